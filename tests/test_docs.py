"""The examples in the README and the docs run, and the command line's page is complete."""

import io
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

from experiments import reference
from experiments.synthetic import synth
from jaxbeat.cli.main import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Commands on the other pages install, train or measure.
COMMAND_PAGES = [
    ROOT / "docs" / name for name in ("cli.md", "exports.md", "grids.md", "scoring.md")
]
COMMANDS = ["beats", "tempo", "onsets", "analyze", "live", "train", "prepare", "models"]
COMMANDS += ["sweep", "compare", "review", "export", "tag", "convert"]
COMMANDS += [f"evaluate {task}" for task in ("beats", "downbeats", "tempo", "onsets")]


def examples(page, language):
    """Each block's first line number and its text."""
    text = page.read_text(encoding="utf-8")
    blocks = re.finditer(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    return [(text.count("\n", 0, block.start(1)), block[1]) for block in blocks]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """`song.mp3`, and a folder `music` of two labelled songs."""
    folder = tmp_path_factory.mktemp("examples")
    song = synth.song(seconds=12.0)
    soundfile.write(folder / "song.mp3", song.samples, song.sample_rate)
    (folder / "music/a").mkdir(parents=True)
    for name in ("music/a/one", "music/two"):
        shutil.copy(folder / "song.mp3", folder / f"{name}.mp3")
        np.savetxt(folder / f"{name}.beats", np.column_stack([song.beats, song.positions]))
        np.savetxt(folder / f"{name}.onsets", song.onsets)
    return folder


@pytest.fixture
def in_folder(original, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(original, tmp_path / "here"))
    monkeypatch.setattr("jaxbeat.run.compile_cache.enable", lambda: None)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page, "python")], ids=lambda page: page.name
)
@pytest.mark.slow
def test_python_examples_run(page, in_folder):
    """A page's blocks share their names, as they would for a reader who types them in."""
    names = {"__name__": "example"}
    if page.name == "onnx.md":  # its Python reads what its first command wrote
        assert main(shlex.split(examples(page, "sh")[0][1].splitlines()[0], comments=True)[1:]) == 0
    for line, code in examples(page, "python"):
        exec(compile("\n" * line + code, page, "exec"), names)


@pytest.mark.parametrize("page", COMMAND_PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_shell_examples_run(page, in_folder, monkeypatch):
    for _, block in examples(page, "sh"):
        for line in block.splitlines():
            command, _, source = line.partition(" < ")
            if source:
                stdin = io.TextIOWrapper(io.BytesIO(Path(source).read_bytes()))
                monkeypatch.setattr("sys.stdin", stdin)
            program, *arguments = shlex.split(command, comments=True)
            assert (program, main(arguments)) == ("jaxbeat", 0), line


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_documented(command, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    assert main([*command.split(), "--help"]) == 0
    flag = re.compile(r"--[a-z][a-z-]*")
    name = "scoring.md" if command.startswith("evaluate") else "cli.md"
    page = (ROOT / "docs" / name).read_text(encoding="utf-8")
    assert set(flag.findall(capsys.readouterr().out)) <= set(flag.findall(page))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_reference_of_recipes_is_current_and_explains_every_field():
    assert reference.PAGE.read_text(encoding="utf-8") == reference.page()
    assert not re.findall(r"^\| (\S+) .*\|  \|$", reference.page(), re.MULTILINE)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}
