"""The work that `beats`, `onsets`, `tempo` and `analyze` share: inputs to results to files."""

import sys
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxbeat.cli import console, inference
from jaxbeat.cli.console import Fail
from jaxbeat.cli.inputs import STDIN, find_songs, is_folder, parse_shard, seekable
from jaxbeat.cli.outputs import Checks, Destination, Output, destination
from jaxbeat.cli.resuming import make_way
from jaxbeat.cli.writing import still_to_do, write
from jaxbeat.collection.songs import Song
from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.fingerprint.files import remember, stamp
from jaxbeat.io.export.click import write_click
from jaxbeat.io.export.plot import write_plot
from jaxbeat.systems import catalog

# For each task, a model's name and its options.
Models = dict[str, tuple[str, dict[str, Any]]]


def run(
    command: str,
    inputs: list[Path],
    models: Models,
    output: Output,
    checks: Checks,
    modules: list[str] | None,
) -> int:
    """The exit status: 1 if any input failed."""
    for task, (model, options) in models.items():
        catalog.check(task, model, **options)
    shard = parse_shard(output.shard) if output.shard is not None else slice(None)
    target = destination(command, output, checks, is_batch=len(inputs) > 1 or is_folder(inputs[0]))
    if STDIN in inputs:
        _check_standard_input(target)
    inference.set_up(modules)
    fail = console.Failures()
    songs = find_songs(inputs, fail)[shard]
    if output.skip_existing:
        make_way(songs, target)
    if songs := still_to_do(songs, target, output, checks, fail):
        with closing(_results(songs, models, checks, fail)) as results:
            write(results, target, output, fail)
    return fail.status


def _check_standard_input(target: Destination) -> None:
    if target.format.name == "rekordbox":
        raise OptionError("rekordbox needs each song's location, which standard input lacks")
    if sys.stdin is None or sys.stdin.isatty():
        raise OptionError("- reads audio from a pipe, and standard input is not one")


def _results(
    songs: list[Song], models: Models, checks: Checks, fail: Fail
) -> Generator[tuple[Song, Any], None, None]:
    """Each song that could be analysed, with its result."""
    with seekable([song.path for song in songs]) as paths, console.Progress(len(songs)) as progress:
        copies = {str(path): str(song.path) for song, path in zip(songs, paths, strict=True)}
        copies = {copy: given for copy, given in copies.items() if copy != given}

        stamps = {path: stamp(path) for path in paths if str(path) not in copies}

        def as_given(message: str) -> str:
            name, colon, rest = message.partition(": ")
            return copies.get(name, name) + colon + rest

        with console.one_line_warnings(as_given), closing(_analyse(paths, models, progress)) as run:
            for song, outcome in zip(songs, run, strict=True):
                try:
                    if outcome.error:
                        raise outcome.error
                    result = replace(outcome.result, file=str(song.path))
                    # So that no later command need decode it again.
                    if song.path in stamps and result.fingerprint:
                        remember(song.path, stamps[song.path], result.fingerprint)
                    yield song, result
                    if checks.click:
                        write_click(checks.click, outcome.path, result)
                    if checks.plot:
                        write_plot(checks.plot, outcome.path, result, outcome.activations)
                except JaxbeatError as error:
                    fail(as_given(str(error)))
                progress.add_file()


def _analyse(
    paths: list[Path], models: Models, progress: console.Progress
) -> Generator[Any, None, None]:
    import jaxbeat
    from jaxbeat.run import batch, compile_cache

    compile_cache.enable()
    systems: dict[str, Any] = {
        task: jaxbeat.load(task, name, **options) for task, (name, options) in models.items()
    }
    if len(systems) > 1:
        systems["tempo"] = systems["beats"]
    yield from batch.run(paths, on_progress=progress.add_audio, **systems)
