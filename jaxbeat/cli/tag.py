"""`tag`: the BPM of saved results, into their songs' tags. The signature is the flags."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from jaxbeat.cli import console
from jaxbeat.cli.outputs import need_extra
from jaxbeat.collection.saved import one_for_each_song, read_all
from jaxbeat.errors import JaxbeatError
from jaxbeat.io.export.names import printable
from jaxbeat.io.files import naming
from jaxbeat.results import Beats, Rhythm, Tempo


def tag(
    inputs: Annotated[list[Path], Parameter(name="RESULTS")],
    /,
    *,
    dry_run: bool = False,
    force: bool = False,
    audio: Path | None = None,
) -> int:
    """Write the BPM into the tags of MP3, M4A, FLAC, Ogg, Opus, AIFF and WAV files.

    A song with a doubtful tempo is left alone, until it is corrected or checked in `review`. So is
    one in which tagging would change anything else.

    Args:
        inputs: JSON results, or folders of them.
        dry_run: Say what would be done, and change nothing.
        force: Replace a BPM that a song has already.
        audio: A folder in which to look for songs that were moved.
    """
    need_extra("tag", "mutagen", extra="tags")
    fail, found = console.Failures(), []
    for saved in (
        saved for given in dict.fromkeys(inputs) for saved in read_all(given, fail, audio)
    ):
        if isinstance(saved.result, Beats | Tempo):
            found.append(saved)
        else:
            console.say(f"warning: {saved.path}: holds no tempo")
    for saved in one_for_each_song(found):
        try:
            song = saved.needed_song()
            with _stopping_tidily():
                outcome = _tagged(song, saved.result, dry_run=dry_run, force=force)
        except JaxbeatError as error:
            fail(str(error))
        else:
            console.emit(f"{printable(f'{song}: {outcome}')}\n".encode())
    return fail.status


@contextmanager
def _stopping_tidily() -> Iterator[None]:
    """`kill` and a closed terminal act as Ctrl-C does, so that a song's copy is cleared away."""
    stops = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    stops = [stop for stop in stops if signal.getsignal(stop) == signal.SIG_DFL]
    try:
        for stop in stops:
            signal.signal(stop, signal.default_int_handler)
        yield
    finally:
        for stop in stops:
            signal.signal(stop, signal.SIG_DFL)


def _tagged(song: Path, result: Any, *, dry_run: bool, force: bool) -> str:
    """What was done, in words."""
    from jaxbeat.collection import tags

    if result.bpm is None:
        return "left alone: it has no pulse"
    if doubt := _doubt_of_tempo(result):
        return f"left alone: doubtful, as {doubt}"
    try:
        with naming(song):
            stated, new = tags.stated_bpms(song), tags.text_to_write(song, result.bpm)
        old = " and ".join(stated)
        if new in stated and tags.agree(stated, result.bpm):
            return f"has {new} already"
        if old and not force:
            return f"keeps {old}; --force would write {new}"
        tags.write_bpm(song, result.bpm, dry_run=dry_run)
    except tags.Unsafe as cause:
        return f"left alone: {cause}"
    return f"{'would write' if dry_run else 'wrote'} {new}" + (f" in place of {old}" if old else "")


def _doubt_of_tempo(result: Beats | Tempo) -> str | None:
    """Doubtful bar lines do not make the tempo so."""
    if not (result.doubt and isinstance(result, Beats)):
        return result.doubt
    of_tempo = super(Rhythm, result).doubt if isinstance(result, Rhythm) else None
    return replace(result, bar_confidence=None).doubt or of_tempo
