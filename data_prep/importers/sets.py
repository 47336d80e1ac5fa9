"""Which files of each public set belong together. Only names count, not where they were put."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from data_prep.importers import formats
from jaxbeat.io.audio import AUDIO_EXTENSIONS

GTZAN_CLIP = r"(?:gtzan_)?([a-z]+)[._](\d{5})"
Label = tuple[Path, Callable[[str], str]]  # a file, and what turns its text into ours


@dataclass(frozen=True)
class Track:
    name: str
    audio: Sequence[Path]  # every candidate: none, one, or copies
    labels: Mapping[str, Label]  # by our extension
    meta: Path | None = None  # states the duration that the audio must have
    former_name: str = ""  # under which an earlier release imported it


@dataclass(frozen=True)
class Found:
    tracks: list[Track]
    splits: Mapping[str, Path] = field(default_factory=dict)  # by our file name


def ballroom(files: Sequence[Path]) -> Found:
    audio, tempos = _audio(files), _by_stem(files, ".bpm")
    tracks = []
    for name, path in _by_stem(files, ".beats").items():
        labels: dict[str, Label] = {".beats": (path, formats.ballroom_beats)}
        if name in tempos:
            labels[".bpm"] = (tempos[name], formats.bpm)
        tracks.append(Track(name, audio[name], labels))
    return Found(tracks)


def beatles(files: Sequence[Path]) -> Found:
    """The audio is the user's own, under any names, so it is matched by song title."""
    audio = _audio(files, key=_title)
    return Found(
        [
            Track(
                _beatles_name(path.parent.name, path.stem),
                audio[_title(path.stem)],
                {".beats": (path, formats.beatles_beats)},
                former_name=f"{path.parent.name}__{path.stem}",
            )
            for path in files
            if path.match("beat/The Beatles/*/*.txt")
        ]
    )


def tapcorrect(files: Sequence[Path]) -> Found:
    """The audio is the user's own, and is matched by the YouTube id in its name."""
    audio = [path for paths in _audio(files).values() for path in paths]
    return Found(
        [
            Track(
                path.parent.name,
                [a for a in audio if path.parent.name.split("_youtube_")[1] in a.stem],
                {".beats": (path, formats.tapcorrect_beats)},
                meta=path.with_name("00-meta.csv"),
            )
            for path in files
            if path.match("*_youtube_*/03-fully_corrected_taps.csv")
        ]
    )


def gtzan(files: Sequence[Path]) -> Found:
    """IRCAM's JAMS files, or else the text edition of them that mirdata downloads."""
    labels: dict[str, dict[str, Label]] = defaultdict(dict)
    for theirs, ours, parse in (
        (".bpm", ".bpm", formats.bpm),
        (".beats", ".beats", formats.gtzan_beats),
        (".jams", ".beats", formats.gtzan_jams),
    ):
        for stem, path in _by_stem(files, theirs).items():
            if name := _gtzan_name(stem):
                labels[name][ours] = (path, parse)
    audio, lists = _audio(files, key=_gtzan_name), _by_stem(files, ".txt")
    splits = {
        f"{ours}.txt": lists[f"{theirs}_filtered"]
        for ours, theirs in (("train", "train"), ("val", "valid"), ("test", "test"))
        if f"{theirs}_filtered" in lists
    }
    return Found([Track(name, audio[name], labels[name]) for name in sorted(labels)], splits)


def guitarset(files: Sequence[Path]) -> Found:
    """The microphone's recordings; the pickups' are the same performances."""
    audio = _audio(files)
    return Found(
        [
            Track(name, audio[f"{name}_mic"], {".beats": (path, formats.guitarset_beats)})
            for name, path in _by_stem(files, ".jams").items()
        ]
    )


def boeck(files: Sequence[Path]) -> Found:
    audio = _audio(files)
    tracks = [
        Track(name, audio[name], {".onsets": (path, formats.onsets)})
        for name, path in _by_stem(files, ".onsets").items()
    ]
    return Found(tracks, {path.name: path for path in _by_stem(files, ".fold").values()})


# Each set's finder, and the label files that it looks for.
SETS: dict[str, tuple[Callable[[Sequence[Path]], Found], str]] = {
    "ballroom": (ballroom, "NAME.beats"),
    "beatles": (beatles, "beat/The Beatles/ALBUM/SONG.txt"),
    "tapcorrect": (tapcorrect, "NNN_youtube_ID/03-fully_corrected_taps.csv"),
    "gtzan": (gtzan, "GENRE.NNNNN.wav.jams or gtzan_GENRE_NNNNN.beats"),
    "guitarset": (guitarset, "NAME.jams"),
    "boeck": (boeck, "NAME.onsets"),
}


def split_names(text: str) -> list[str]:
    """The names in a list, which may give them as `blues/blues.00029.wav`."""
    paths = (Path(line.strip()) for line in text.splitlines() if line.strip())
    return [path.stem if path.suffix in AUDIO_EXTENSIONS else path.name for path in paths]


def _by_stem(files: Iterable[Path], suffix: str) -> dict[str, Path]:
    return {path.stem: path for path in files if path.suffix == suffix}


def _audio(files: Iterable[Path], key: Callable[[str], str] = str) -> dict[str, list[Path]]:
    found = defaultdict(list)
    for path in files:
        if path.suffix.lower() in AUDIO_EXTENSIONS:
            found[key(path.stem)].append(path)
    return found


def _gtzan_name(stem: str) -> str:
    """`blues.00029`, however a copy spells it; empty for any other file."""
    match = re.fullmatch(rf"{GTZAN_CLIP}(?:\.\w+)?", stem)
    return ".".join(match.groups()) if match else ""


def _beatles_name(album: str, song: str) -> str:
    """As in the shipped models' lists of what they have seen."""
    name = f"beatles_{album.replace('CD', '_CD')}_{re.sub(r'^CD._-_', '', song)}"
    return re.sub(r"\W", "", name.replace("_-_", "_"))


def _title(stem: str) -> str:
    """`CD1_-_02_-_Dear_Prudence` and `1-02 Dear Prudence` both give `dearprudence`."""
    return re.sub(r"^(cd)?\d+", "", re.sub(r"[^a-z0-9]", "", stem.lower()))
