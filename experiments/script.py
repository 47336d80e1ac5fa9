"""The command line of each script here."""

import sys
import warnings
from collections.abc import Callable

import cyclopts
import jax

from jaxbeat import JaxbeatError


def run_script(command: Callable) -> None:
    jax.config.update("jax_compilation_cache_dir", "build/compiled")
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    try:
        cyclopts.run(command)
    except JaxbeatError as error:
        sys.exit(str(error))
