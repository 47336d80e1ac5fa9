"""`jaxbeat convert`: a model from one program's format to another's."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from jaxbeat.cli import console, inference
from jaxbeat.cli.commands import ANY_TEMPO, Meter, Sensitivity, TempoRange, parse_meters
from jaxbeat.cli.imports import Imports
from jaxbeat.cli.outputs import need_extra
from jaxbeat.errors import OptionError
from jaxbeat.io.files import write_bytes
from jaxbeat.systems import catalog


def convert(
    model: str,
    /,
    *,
    out: Annotated[Path, Parameter(name=["--out", "-o"])],
    task: Literal["beats", "onsets"] | None = None,
    tempi: TempoRange = ANY_TEMPO,
    meter: Meter = None,
    sensitivity: Sensitivity = None,
    dbn: bool = False,
    modules: Imports = None,
) -> None:
    """Turn a model into one ONNX file, or a checkpoint of Beat This! into a model.

    Args:
        model: A name from `jaxbeat models` or a training run's folder; or else a checkpoint of
            Beat This!, such as final0.ckpt.
        out: The file to write, ending in .onnx. For a checkpoint, the folder to write; one that
            holds a model is not replaced.
        task: What the ONNX file finds. Default: beats, or onsets if the model finds only those.
        dbn: Give a checkpoint jaxbeat's DBN and grids, in place of their peak picking.
    """
    options = asdict(tempi) | {"meter": parse_meters(meter), "sensitivity": sensitivity}
    is_checkpoint = Path(model).is_file() and not catalog.is_shipped(model)
    if out.suffix.lower() == ".onnx":
        if is_checkpoint:
            raise OptionError(f"{model}: turn a checkpoint into a model first, with -o FOLDER")
        if dbn:
            raise OptionError("--dbn applies only to a checkpoint")
        _to_onnx(model, out, task or catalog.own_task(model), options, modules)
    elif not is_checkpoint and (catalog.is_shipped(model) or Path(model).is_dir()):
        raise OptionError(f"{out}: to export the model {model}, give a name that ends in .onnx")
    elif given := [name for name, value in (options | {"task": task}).items() if value is not None]:
        raise OptionError(f"--{given[0].replace('_', '-')} applies only to an ONNX file")
    else:
        _from_checkpoint(Path(model), out, dbn=dbn)


def _to_onnx(model: str, out: Path, task: str, options: dict[str, Any], modules: Imports) -> None:
    options |= {"grid": "flexible"} if task == "beats" else {}
    catalog.check(task, model, **options)
    for library in ("onnx", "onnxruntime"):
        need_extra("an ONNX file", library, extra="onnx")
    inference.set_up(modules)
    from jaxbeat.onnx.checked import onnx_bytes
    from jaxbeat.systems import store

    system = store.load(task, model, **options)
    write_bytes(out, onnx_bytes(system))
    console.say(f"wrote {out}; it finds {task} in mono samples at {system.sample_rate} Hz")


def _from_checkpoint(checkpoint: Path, out: Path, *, dbn: bool) -> None:
    inference.set_up(None)
    from jaxbeat.convert import from_checkpoint
    from jaxbeat.systems import store

    description = f"Beat This!, converted from {checkpoint.name}"
    store.save_new(from_checkpoint(checkpoint, dbn=dbn), out, description=description)
    console.say(f"wrote {out}; use it with --model {out}")
