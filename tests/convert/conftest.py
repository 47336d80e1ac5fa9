import pytest

from jaxbeat.cli.main import main


@pytest.fixture(scope="session")
def exported(tmp_path_factory):
    """The ONNX file that the command writes for these arguments, made once."""
    made = {}

    def export(*arguments):
        if arguments not in made:
            path = tmp_path_factory.mktemp("onnx") / "model.onnx"
            assert main(["convert", *arguments, "-o", str(path)]) == 0
            made[arguments] = path
        return made[arguments]

    return export
