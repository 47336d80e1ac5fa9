"""Writing results to their destination, and replacing only what may be replaced."""

import os
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from jaxbeat.cli import console
from jaxbeat.cli.console import Fail
from jaxbeat.cli.outputs import Checks, Destination, Output, check_free, make_folder
from jaxbeat.cli.resuming import note_sound
from jaxbeat.collection.saved import json_line
from jaxbeat.collection.songs import Song
from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.io.files import write_bytes


def still_to_do(
    songs: list[Song], target: Destination, output: Output, checks: Checks, fail: Fail
) -> list[Song]:
    """The songs whose results may be written. Creates the folders they go to."""
    if output.skip_existing:
        songs = [song for song in songs if not os.path.lexists(target.of(song) or "")]
    if not songs:
        return []
    shared = [path for path in (target.file, checks.click, checks.plot) if path]
    for path in shared:
        check_not_input(path, [song.path for song in songs])
        check_free(path, output)
    for path in shared:
        make_folder(path.parent)
    if not target.folder:
        return songs
    make_folder(target.folder)
    free = []
    for song in songs:
        try:
            check_free(target.of(song) or target.folder, output)
            free.append(song)
        except JaxbeatError as error:
            fail(str(error))
    return free


def check_not_input(path: Path, inputs: list[Path]) -> None:
    if os.path.realpath(path) in map(os.path.realpath, inputs):
        raise OptionError(f"{path}: is an input, and is never replaced")


def write(
    results: Iterator[tuple[Song, Any]], target: Destination, output: Output, fail: Fail
) -> None:
    if not target.is_collection:
        for song, result in results:
            if path := target.of(song):
                content = b"".join(_kept_at(path, [result], target))
                if save(path, content, output, fail):
                    note_sound(path, result)
            elif content := target.format.one(result):
                console.emit(content)
            else:
                console.say(f"{song.path}: nothing found")
    elif (first := next(results, None)) and target.format.many:
        every = (result for _, result in chain([first], results))
        if target.file:
            save(target.file, b"".join(_kept_at(target.file, every, target)), output, fail)
        else:
            for part in target.format.many(every):
                console.emit(part)


def save(path: Path, content: bytes, output: Output, fail: Fail) -> bool:
    try:
        check_free(path, output)  # again: it may have appeared during a long batch
        write_bytes(path, content)
    except JaxbeatError as error:
        fail(str(error))
        return False
    return True


def _kept_at(path: Path, results: Any, target: Destination) -> Iterator[bytes]:
    """JSON in a file also states the way from there to each song."""
    if target.format.name == "json":
        return (json_line(result, path) for result in results)
    if target.is_collection and target.format.many:
        return target.format.many(results)
    return map(target.format.one, results)
