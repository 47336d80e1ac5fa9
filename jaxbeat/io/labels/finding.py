"""Label files by their names: which one belongs to a song, and to a task."""

import re
from collections import Counter
from pathlib import Path

from jaxbeat.errors import OptionError
from jaxbeat.io.files import find_files, naming
from jaxbeat.io.labels import documents
from jaxbeat.io.labels.parts import BadLabels

TASK_SUFFIXES = {"beats": ".beats", "onsets": ".onsets", "tempo": ".bpm"}
_READ_SUFFIXES = TASK_SUFFIXES | {"downbeats": ".downbeats"}  # no command writes only those
# Those that do not say which task they are for; the first is preferred.
_OTHER_SUFFIXES = (
    *(".jams", ".json", ".jsonl", ".csv", ".tsv", ".txt", ".lab", ".svl", ".mid", ".xml"),
    *(".yaml", ".yml", ".npy", ".npz", ".n3"),
)
_ANNOTATOR_ENDING = re.compile(r"_vamp_[^/]*$")  # Sonic Annotator adds the plugin's name


def find_labels(audio: Path, task: str) -> Path | None:
    """`song.beats`, `song.beats.txt` and the like beside `song.mp3`, or `song.jams`."""
    for suffix in _own_suffixes(task):
        for name in (audio.name + suffix, audio.stem + suffix, audio.stem + suffix.upper()):
            if (path := audio.with_name(name)).is_file():
                return path
    if task in _READ_SUFFIXES and (path := audio.with_suffix(".jams")).is_file():
        with naming(path, BadLabels):
            held = documents.read(path)
        if held.bpm is not None if task == "tempo" else task in held.tables:
            return path
    return None


def label_suffix(task: str) -> str:
    if not re.fullmatch(r"[\w-]+", task):
        raise OptionError(f"{task!r}: name a kind of event with letters, digits, _ and - only")
    return _READ_SUFFIXES.get(task, f".{task}")


def label_extensions(task: str) -> set[str]:
    """Every extension that a label file may have, for this task or a built-in one."""
    return {label_suffix(task).lower(), *_READ_SUFFIXES.values(), *_OTHER_SUFFIXES}


def index_labels(folder: Path, task: str) -> dict[str, Path]:
    """The task's label files below `folder`, by relative name without extension.

    Where a name has several, the task's own extension wins. Beats also serve for downbeats and
    tempo.
    """
    suffixes = _own_suffixes(task)
    if task in ("downbeats", "tempo"):
        suffixes += _own_suffixes("beats")
    files = [(path.relative_to(folder).as_posix(), path) for path in find_files(folder)]
    for_other_tasks = {path for _, path in files if named_task(path)}
    found: dict[str, Path] = {}
    for suffix in (*suffixes, *_OTHER_SUFFIXES):
        for name, path in files:
            is_foreign = path in for_other_tasks or name.startswith("splits/")
            if name.lower().endswith(suffix) and (suffix in suffixes or not is_foreign):
                found.setdefault(name[: -len(suffix)], path)
    return dict(sorted(_by_song(found).items()))


def _by_song(found: dict[str, Path]) -> dict[str, Path]:
    """Without Sonic Annotator's endings, unless they are needed to tell two files apart."""
    songs = {name: _ANNOTATOR_ENDING.sub("", name) for name in found}
    uses = Counter(songs.values())
    return {songs[name] if uses[songs[name]] == 1 else name: path for name, path in found.items()}


def _own_suffixes(task: str) -> list[str]:
    extras = ("", ".txt", ".csv", ".svl", ".json", ".jsonl", ".npy")
    suffixes = [label_suffix(task), *[".bars"] * (task == "downbeats")]
    return [suffix + extra for suffix in suffixes for extra in extras]


def named_task(path: Path) -> str | None:
    name = path.name.lower()
    tasks = (task for task in _READ_SUFFIXES if name.endswith(tuple(_own_suffixes(task))))
    return next(tasks, None)
