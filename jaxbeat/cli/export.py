"""`export`: saved results or label files, in any format. The signature is the flags."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from jaxbeat.cli import console
from jaxbeat.cli.console import Fail
from jaxbeat.cli.gathering import Found, gather
from jaxbeat.cli.inputs import is_folder
from jaxbeat.cli.outputs import Checks, Destination, FormatName, Output, destination
from jaxbeat.cli.resuming import delete_outdated
from jaxbeat.cli.writing import check_not_input, still_to_do, write
from jaxbeat.collection.dataset import DataSet
from jaxbeat.collection.saved import (
    Saved,
    one_for_each_song,
)
from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.fingerprint import Fingerprint
from jaxbeat.io.export.click import write_click
from jaxbeat.io.export.plot import write_plot
from jaxbeat.results import Analysis, Beats, Onsets, Result, Tempo

_KINDS: dict[str, type] = {"analyze": Analysis, "beats": Beats, "tempo": Tempo, "onsets": Onsets}
_NO_CHECKS = Checks()


def export(
    inputs: Annotated[list[Path], Parameter(name="RESULTS")],
    /,
    *,
    output: Annotated[Path | None, Parameter(alias="-o")] = None,
    format: Literal[FormatName, "dataset"] | None = None,
    task: Literal["beats", "tempo", "onsets"] | None = None,
    force: bool = False,
    skip_existing: bool = False,
    replace_corrected: bool = False,
    checks: Checks = _NO_CHECKS,
    audio: Path | None = None,
) -> int:
    """Write saved results in any format, without analysing again.

    Args:
        inputs: JSON results, folders of them, or label files.
        output: A file, if it ends in a format's extension; otherwise a folder. Default: standard
            output.
        format: Default: by the extension of --output, or else text. A dataset is a folder for
            `train`, of the songs that were checked in `review`.
        task: Write only this part of each result, as the command of that name would.
        force: Replace files that exist.
        skip_existing: Pass over results whose export exists.
        replace_corrected: Replace JSON results that were corrected or checked.
        audio: The song of one result or label file, if it is not found by itself; or a folder in
            which to look for songs that were moved.
    """
    options = Output(
        output=output, force=force, skip_existing=skip_existing, replace_corrected=replace_corrected
    )
    fail = console.Failures()
    if format == "dataset":
        if not output or task or checks != _NO_CHECKS:
            raise OptionError("--format dataset takes -o FOLDER, and no --task, --click or --plot")
        _write_dataset(gather(inputs, "beats", audio, fail), output, options, fail)
        return fail.status
    found = gather(inputs, task, audio, fail)
    options = replace(options, format=format)
    is_batch = len(found) > 1 or len(inputs) > 1 or is_folder(inputs[0])
    target = destination(task or "analyze", options, checks, is_batch=is_batch)
    for path in filter(None, (target.file, checks.click, checks.plot)):
        check_not_input(path, [saved.song for saved in found.values() if saved.song])
        check_not_input(path, [saved.path for saved in found.values()])
    if output or format or checks == _NO_CHECKS:
        _write_results(_fitted(found, task, target, fail), target, options, fail)
    if checks != _NO_CHECKS:
        no_results = replace(target, file=None, folder=None)
        for song in still_to_do(list(found), no_results, options, checks, fail):
            _write_checks(found[song], task, checks)
    return fail.status


def _fitted(found: Found, task: str | None, target: Destination, fail: Fail) -> Found:
    """Each result cut down to the most that is asked for, and that the destination can take."""
    allowed = target.format.collects if target.is_collection else target.format.commands
    wanted = [task] if task else [command for command in _KINDS if command in allowed]
    fitted = {}
    for song, saved in found.items():
        part = next(filter(None, (_part(saved.result, each) for each in wanted)), None)
        if not part:
            fail(f"{saved.path}: holds no {task or wanted[-1]}, so it is left out")
        elif target.format.would_mislead(part):
            cause = (
                f"covers only part of its song, which the format {target.format.name} cannot say"
            )
            fail(f"{saved.path}: {cause}; use text, csv, json or jams")
        else:
            fitted[song] = replace(saved, result=part)
    return _once_each(fitted) if target.is_collection and target.format.name != "json" else fitted


def _part(result: Any, command: str) -> Any:
    """What that command would have given; None if the result does not hold it."""
    kind = _KINDS[command]
    if isinstance(result, kind):
        return kind(**{field.name: getattr(result, field.name) for field in fields(kind)})
    if kind is Tempo and isinstance(result, Beats):
        known = {name: getattr(result, name) for name in ("file", "duration", "fingerprint", "bpm")}
        return Tempo(**known, tempo_model=result.beat_model, tempo_confidence=None, other_bpm=None)
    return None


def _once_each(found: Found) -> Found:
    kept = set(map(id, one_for_each_song(found.values())))
    return {song: saved for song, saved in found.items() if id(saved) in kept}


def _write_results(found: Found, target: Destination, options: Output, fail: Fail) -> None:
    if target.format.name == "rekordbox":
        for saved in found.values():
            if not saved.song:
                console.say(f"warning: {saved.song_is_lost()}, so rekordbox may not find it either")
    batches = {target: list(found)}
    if target.folder:  # text has an extension for each kind of result
        batches = {}
        for song, saved in found.items():
            command = next(name for name, kind in _KINDS.items() if type(saved.result) is kind)
            own = replace(target, suffix=target.format.suffix(command))
            if path := own.of(song):
                check_not_input(path, [saved.path])
            batches.setdefault(own, []).append(song)
    for own, songs in batches.items():
        if options.skip_existing:
            delete_outdated(songs, own, lambda song: _sound(found[song].result), reviewed=True)
        free = still_to_do(songs, own, options, _NO_CHECKS, fail)
        write(((song, found[song].result) for song in free), own, options, fail)


def _sound(result: Result) -> Fingerprint | None:
    return Fingerprint.parse(result.fingerprint) if result.fingerprint else None


def _write_checks(saved: Saved, task: str | None, checks: Checks) -> None:
    result = _part(saved.result, task) if task else saved.result
    if not isinstance(result, Beats | Onsets):
        raise JaxbeatError(f"{saved.path}: holds no {task or 'beats or onsets'} to hear or draw")
    if not saved.song:
        raise JaxbeatError(f"{saved.song_is_lost()}; name it with --audio")
    if checks.click:
        write_click(checks.click, saved.song, result)
    if checks.plot:
        write_plot(checks.plot, saved.song, result, {})


def _write_dataset(found: Found, folder: Path, options: Output, fail: Fail) -> None:
    """What is there already and is the same is left alone, so a data set can grow."""
    results = {
        song.name: replace(saved, result=beats)
        for song, saved in _once_each(found).items()
        if (beats := _part(saved.result, "beats"))
    }
    data, has_withdrawn = DataSet(folder, results, force=options.force), False
    for name, saved in results.items():
        try:
            if saved.result.checked:
                if not (options.skip_existing and data.has_labels(name)):
                    data.add(name)
            elif done := data.withdraw(name):
                console.say(done)
                has_withdrawn = True
        except JaxbeatError as error:
            fail(str(error))
    checked = sum(bool(saved.result.checked) for saved in results.values())
    if found and not (checked or has_withdrawn):
        fail("no song is checked yet; accept some in `jaxbeat review`")
    elif checked < len(found):
        console.say(f"{checked} of {len(found)} songs are checked; the others are left out")
