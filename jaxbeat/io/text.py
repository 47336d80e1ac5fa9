"""Text files that people write by hand, in whichever encoding their editor chose."""

from pathlib import Path

from jaxbeat.errors import JaxbeatError
from jaxbeat.io.tables import BadLabels, decode


def read_text(path: Path) -> str:
    """The text, with every line ending as a newline."""
    try:
        return "\n".join(decode(path.read_bytes()).splitlines())
    except OSError as error:
        raise JaxbeatError(f"{path}: cannot be read: {error.strerror}") from error
    except BadLabels as error:
        raise JaxbeatError(f"{path}: is not a text file") from error
