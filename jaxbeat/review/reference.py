"""Reference labels beside a result, scored as `jaxbeat evaluate` scores them."""

from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

from jaxbeat import scoring
from jaxbeat.collection.songs import absolute
from jaxbeat.errors import JaxbeatError
from jaxbeat.fingerprint import of_file, same_sound
from jaxbeat.io.audio import find_audio
from jaxbeat.io.export.names import printable
from jaxbeat.io.labels import index_labels, read_events
from jaxbeat.io.limits import MAX_SECONDS
from jaxbeat.results import Beats
from jaxbeat.review.folders import Found


def for_songs(folder: Path, songs: list[Found]) -> dict[Path, Path]:
    """Each song's label file. The closest name wins, and none that may be another sound's."""
    folder, results = absolute(folder), {found.path for found in songs}
    files = {
        name: path for name, path in index_labels(folder, "beats").items() if path not in results
    }
    beside: dict[str, list[Path]] = defaultdict(list)
    for audio in find_audio(folder):
        for name in _with_and_without_extension(audio.relative_to(folder)):
            beside[name].append(audio)
    labels: dict[Path, Path] = {}
    for names in zip(*(_names(found, folder) for found in songs), strict=True):
        claims = defaultdict(list)
        for found, name in zip(songs, names, strict=True):
            if name in files and found.song not in labels:
                claims[name].append(found.song)
        for name, claimants in claims.items():
            owners = beside[name] = beside[name] or claimants
            sure = (song for song in claimants if all(_are_one(song, other) for other in owners))
            labels |= dict.fromkeys(sure, files[name])
    return labels


def _names(found: Found, folder: Path) -> list[str]:
    """What its labels may be called, the closest first."""
    inside = found.song.relative_to(folder) if found.song.is_relative_to(folder) else found.name
    paths = map(Path, (inside, found.name, found.song.name))
    return [name for path in paths for name in _with_and_without_extension(path)]


def _with_and_without_extension(path: Path) -> tuple[str, str]:
    return path.as_posix(), path.with_suffix("").as_posix()


def _are_one(song: Path, other: Path) -> bool:
    with suppress(JaxbeatError):
        return song == other or same_sound(of_file(song), of_file(other))
    return False


def for_page(path: Path) -> dict[str, Any]:
    try:
        labels = read_events(path, "beats")
    except JaxbeatError as error:
        return {"error": printable(str(error))}
    return {
        "beats": labels.times.tolist(),
        "positions": None if labels.positions is None else labels.positions.tolist(),
        "covered": None if labels.covered is None else labels.covered.clip(0, MAX_SECONDS).tolist(),
    }


def scores(path: Path, result: Beats) -> dict[str, float]:
    """The F-measure of the beats, and of the downbeats. Empty if the labels cannot be read."""
    try:
        labels = read_events(path, "beats")
    except JaxbeatError:
        return {}
    found = scoring.Found(result.beats, result.downbeats)
    rows = {
        "beats": scoring.beat_row(labels, found),
        "downbeats": scoring.downbeat_row(labels, found),
    }
    return {name: round(row["f_measure"], 3) for name, row in rows.items() if row}
