"""`jaxbeat convert`: a model from one program's format to another's."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from jaxbeat.cli import console, inference


def convert(source: Path, /, *, out: Annotated[Path, Parameter(name=["--out", "-o"])]) -> None:
    """Turn a checkpoint of Beat This! into a model, which then needs no PyTorch.

    Args:
        source: The checkpoint, such as final0.ckpt.
        out: The folder to write. One that holds a model is not replaced.
    """
    inference.set_up(None)
    from jaxbeat.convert import from_checkpoint
    from jaxbeat.systems import store

    description = f"Beat This!, converted from {source.name}"
    store.save_new(from_checkpoint(source), out, description=description)
    console.say(f"wrote {out}; use it with --model {out}")
