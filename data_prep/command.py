"""How the commands of data_prep end."""

import sys
from typing import NoReturn

import cyclopts

from jaxbeat.errors import JaxbeatError, OptionError


def run(app: cyclopts.App) -> NoReturn:
    """Exit with 0 when all is done, 1 for bad input and 2 for wrong usage."""
    try:
        app(sys.argv[1:], exit_on_error=False)
    except cyclopts.CycloptsError:
        sys.exit(2)
    except JaxbeatError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, OptionError) else 1)
    sys.exit(0)
