"""`make peers`: the default models and their peers, scored on the same clips by the same method."""

import hashlib
import subprocess
from pathlib import Path

import numpy as np

from experiments.evaluation.sets import held_out_parts
from experiments.evaluation.summary import Row, plain, table, with_interval
from experiments.files import write_text
from experiments.script import run_script
from jaxbeat import JaxbeatError, study
from jaxbeat.study import Clip

_PEERS = {"beats": ("madmom", "madmom-downbeats", "librosa"), "onsets": ("madmom-onsets",)}
_PEERS_SCRIPT = Path(__file__).parents[1] / "bench" / "peers.py"
_HEADER = ("Set", "System", "Clips", "F (95% interval)", "CMLt", "Downbeat F")


def compare(
    *data: Path, peers: Path, only: list[str] | None = None, out: Path = Path("build/peers")
) -> None:
    """Score the peers beside the default models. An interrupted run goes on where it stopped.

    Parameters
    ----------
    data
        Data sets, or folders of them.
    peers
        The Python of an environment that has librosa and madmom.
    only
        Just these peers.
    out
        Where the table and the peers' results go.
    """
    known = [name for names in _PEERS.values() for name in names]
    if unknown := set(only or ()) - set(known):
        raise JaxbeatError(f"unknown peer {min(unknown)!r}: choose from {', '.join(known)}")
    lines = []
    for task, names in _PEERS.items():
        wanted = [name for name in names if name in (only or known)]
        for part, held_out in held_out_parts(data, task).items() if wanted else ():
            labelled = [clip for clip in held_out if len(clip.times)]
            if not (ours := study.outputs("default", data=labelled, task=task)):
                continue
            clips, scores = [one.clip for one in ours], {"jaxbeat": [one.score() for one in ours]}
            for name in wanted:
                scores[name] = [*map(_row, clips, _results(peers, name, clips, out / name))]
            lines += [_line(task, part, name, rows) for name, rows in scores.items()]
    if not lines:
        raise JaxbeatError(f"{', '.join(map(str, data))}: no labelled audio to score")
    write_text(out / "report.md", table(_HEADER, lines))
    print(table(_HEADER, lines))


def _results(python: Path, peer: str, clips: list[Clip], saved: Path) -> list[np.ndarray]:
    """What a peer finds in each clip. It is kept by the audio's content, since madmom is slow."""
    paths = [saved / f"{hashlib.sha256(c.audio.read_bytes()).hexdigest()[:24]}.npy" for c in clips]
    missing = [(c.audio, path) for c, path in zip(clips, paths, strict=True) if not path.exists()]
    saved.mkdir(parents=True, exist_ok=True)
    for first in range(0, len(missing), 100):  # a command line has a greatest length
        files = [path for pair in missing[first : first + 100] for path in pair]
        done = subprocess.run([python, _PEERS_SCRIPT, "save", peer, *files], capture_output=True)
        if done.returncode:
            raise JaxbeatError(f"{peer} failed: {done.stderr.decode(errors='replace')}")
    return [np.load(path) for path in paths]


def _row(clip: Clip, found: np.ndarray) -> Row:
    """`found` holds times, or times and positions in the bar."""
    if found.ndim == 1:
        return clip.score(found)
    return clip.score(found[:, 0], downbeats=found[found[:, 1] == 1, 0])


def _line(task: str, part: str, system: str, rows: list[Row]) -> list[object]:
    if task == "onsets":
        return [f"{part} onsets", system, len(rows), with_interval(rows), "", ""]
    others = (plain(rows, key) for key in ("cmlt", "downbeat_f_measure"))
    return [part, system, len(rows), with_interval(rows), *others]


if __name__ == "__main__":
    run_script(compare)
