"""`review`: serve the page on which beats are heard and corrected. The signature is the flags."""

import os
import threading
import webbrowser
from functools import partial
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from jaxbeat.cli import console, inference
from jaxbeat.cli.commands import Model
from jaxbeat.cli.imports import Imports
from jaxbeat.cli.inputs import is_folder
from jaxbeat.cli.outputs import make_folder, need_extra
from jaxbeat.collection.saved import SUFFIXES
from jaxbeat.collection.songs import absolute
from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.io.export.names import printable
from jaxbeat.systems import catalog


def review(
    music: Path,
    /,
    *,
    output: Annotated[Path | None, Parameter(alias="-o")] = None,
    labels: Path | None = None,
    model: Model = "default",
    port: int = 0,
    no_browser: bool = False,
    modules: Imports = None,
) -> int:
    """Listen to beats and correct them, on a page in the browser. Ctrl-C ends it.

    Args:
        music: A folder of songs, one song, or a folder of JSON results.
        output: The folder of JSON results. Default: jaxbeat-results, inside the music's folder
            or one above it.
        labels: A folder of reference labels, to show beside the results, worst score first.
        port: The port on this machine. Default: any free one.
        no_browser: Only print the page's address.
    """
    need_extra("review", "flask", extra="review")
    from jaxbeat.review.analyst import Analyst, Tracker
    from jaxbeat.review.folders import Folders
    from jaxbeat.review.library import Library
    from jaxbeat.review.server import listen

    catalog.check("beats", model)
    _check(music, labels, port)
    inference.set_up(modules)
    from jaxbeat.run import compile_cache

    compile_cache.enable()
    folders, analyst = Folders.of(music, output), Analyst(partial(inference.set_up, modules))
    library = Library(folders, labels, analyst, Tracker(model))
    if not library.entries:
        raise JaxbeatError(f"{music}: has no audio files, and no results whose songs can be found")
    if labels and not any(entry.labels for entry in library.entries):
        raise JaxbeatError(f"{labels}: has no beat labels that belong to any of the songs")
    if not all(entry.summary for entry in library.entries):
        make_folder(folders.results)
        console.say(f"new results go to {folders.results}")

    about = {"folder": printable(absolute(music).name), "labels": bool(labels)}
    server, address = listen(library, about, port)
    library.start()
    console.emit(f"{address}\n".encode())
    console.say("open that address. Each change is saved at once, and Ctrl-C ends the review")
    if not no_browser:  # on a thread, since some browsers return only when they are closed
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
    try:
        server.serve_forever()  # which returns at Ctrl-C
    finally:
        library.close()
        analyst.close()
    return 0


def _check(music: Path, labels: Path | None, port: int) -> None:
    if not 0 <= port < 2**16:
        raise OptionError(f"--port {port}: give a number up to 65535")
    if labels and not is_folder(labels):
        raise OptionError(f"--labels {labels}: no such folder")
    if not os.path.exists(music):  # noqa: PTH110  Path.exists can raise
        raise JaxbeatError(f"{music}: cannot be read: No such file or directory")
    if music.suffix.lower() in SUFFIXES and not is_folder(music):
        raise OptionError(f"{music}: give the folder that holds this result, or its song")
