"""A folder of another system's predictions: a label file for each clip, under the clip's name."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from jaxbeat import metrics
from jaxbeat.errors import JaxbeatError
from jaxbeat.io.labels import index_labels, read_downbeats, read_events, read_tempo
from jaxbeat.scoring import Row
from jaxbeat.study.data import Clip


def holds_predictions(folder: Path, task: str) -> bool:
    return folder.is_dir() and bool(index_labels(folder, task))


def score(folder: Path, clips: Sequence[Clip], skip: float) -> dict[Clip, Row | JaxbeatError]:
    """For each clip that has a file."""
    task = clips[0].task
    kinds = (task, "downbeats", "tempo") if task == "beats" else (task,)
    files, *more = (_paired(index_labels(folder, kind), clips) for kind in kinds)
    if not files:
        raise JaxbeatError(
            f"{folder}: no file has the name of a clip, such as {clips[0].name}.{task}"
        )
    rows: dict[Clip, Row | JaxbeatError] = {}
    for clip, path in files.items():
        try:
            times = read_events(path, task, bars=False).times
            if task != "beats":
                rows[clip] = clip.score(times)
                continue
            bars, tempo = (others.get(clip, path) for others in more)
            downbeats = read_downbeats(bars, is_estimate=bars != path)
            bpm = metrics.median_bpm(times) if (bpm := read_tempo(tempo)) is None else bpm or None
            rows[clip] = clip.score(times, downbeats=downbeats, bpm=bpm, skip=skip)
        except JaxbeatError as error:
            rows[clip] = error
    return rows


def _paired(files: dict[str, Path], clips: Sequence[Clip]) -> dict[Clip, Path]:
    """By the longest ending of their paths that one clip and one file share, and no other."""

    def endings(parts: Sequence[str]) -> list[str]:
        return ["/".join(parts[first:]) for first in range(len(parts))]

    of_clips = {clip: endings([*clip.audio.absolute().parent.parts, clip.name]) for clip in clips}
    of_files = [(end, path) for name, path in files.items() for end in endings(name.split("/"))]
    uses = Counter(end for ends in of_clips.values() for end in ends)
    uses.update(end for end, _ in of_files)
    by_ending = {end: path for end, path in of_files if uses[end] == 2}
    found = {c: [by_ending[e] for e in ends if e in by_ending] for c, ends in of_clips.items()}
    return {clip: paths[0] for clip, paths in found.items() if paths}
