"""`jaxbeat convert`: a model from one program's format to another's."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from jaxbeat.cli import console, inference


def convert(
    source: Path, /, *, out: Annotated[Path, Parameter(name=["--out", "-o"])], dbn: bool = False
) -> None:
    """Turn a checkpoint of Beat This! into a model, which then needs no PyTorch.

    Args:
        source: The checkpoint, such as final0.ckpt.
        out: The folder to write. One that holds a model is not replaced.
        dbn: Find the beats with jaxbeat's DBN and grids, in place of their peak picking.
    """
    inference.set_up(None)
    from jaxbeat.convert import from_checkpoint
    from jaxbeat.systems import store

    description = f"Beat This!, converted from {source.name}"
    store.save_new(from_checkpoint(source, dbn=dbn), out, description=description)
    console.say(f"wrote {out}; use it with --model {out}")
