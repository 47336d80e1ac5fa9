"""Run the benchmarks, one after another, and print a table."""

import os
from pathlib import Path

from experiments.bench import inference, live, portable, training
from experiments.bench.measure import Setup
from experiments.evaluation.summary import table
from experiments.script import run_script
from experiments.synthetic.songs import write_songs
from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.io.audio import find_audio
from jaxbeat.io.files import write_text

_CLIPS = 200
_PARTS = {
    "dbn": inference.dbn,
    "folder": inference.folder,
    "onsets": inference.onsets,
    "song": inference.song,
    "long": inference.long_file,
    "profile": inference.profile,
    "compilations": inference.compilations,
    "hints": inference.hints,
    "onnx": portable.onnx_file,
    "live": live.cost,
    "endurance": live.endurance,
    "prepare": training.preparing,
    "restart": training.restart,
    "step": training.step,
    "loader": training.loader,
    "memory": training.memory,
}


def bench(
    *parts: str, peers: Path, data: Path | None = None, out: Path = Path("build/bench")
) -> None:
    """Measure speed and memory. Keep the machine otherwise idle.

    Parameters
    ----------
    parts
        Some of dbn, folder, onsets, song, long, profile, compilations, hints, onnx, live,
        endurance, prepare, restart, step, loader and memory. Default: all.
    peers
        The Python of an environment that has librosa and madmom.
    data
        Music to run on: its gtzan folder, if it has one. Without it, songs are synthesised.
    out
        Where the table and the test files go.
    """
    if unknown := set(parts) - set(_PARTS):
        raise OptionError(f"unknown part {min(unknown)!r}: choose from {', '.join(_PARTS)}")
    scratch = out / ("real" if data else "synthetic")
    music = data or write_songs(scratch / "clips", count=_CLIPS)
    clips = find_audio(music / "gtzan" if (music / "gtzan").is_dir() else music)
    if not clips:
        raise JaxbeatError(f"{music}: holds no audio")
    scratch.mkdir(parents=True, exist_ok=True)
    setup = Setup(clips[:: max(len(clips) // _CLIPS, 1)][:_CLIPS], peers, scratch)

    print(f"{os.cpu_count()} cores, {scratch.name} music")
    lines = []
    for part in parts or _PARTS:
        for line in _PARTS[part](setup):
            print(*line, sep=": ", flush=True)
            lines.append(line)
    write_text(out / "report.md", table(["Work", "Measured"], lines))


if __name__ == "__main__":
    run_script(bench)
