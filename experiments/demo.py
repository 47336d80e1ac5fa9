"""`make demo`: track a song; without one, track synthesised music and show the truth beside it."""

import subprocess
import sys
from pathlib import Path

import numpy as np

import jaxbeat
from experiments.script import run_script
from experiments.synthetic import synth
from experiments.synthetic.songs import write_song
from jaxbeat import metrics

_BPM, _METER, _BEATS_SHOWN = 124.0, 4, 12


def demo(audio: Path | None = None, *, out: Path = Path("build/demo")) -> None:
    """Track AUDIO, or a synthesised song."""
    if audio is not None:
        # The summary comes last, so that the list of beats does not scroll it away.
        sys.exit(_command("beats", audio) or _command("analyze", audio))
    song = synth.song(bpm=_BPM, meter=_METER, seconds=30, sample_rate=44_100)
    path = write_song(song, out / "song.wav")
    found = jaxbeat.analyze(path)
    assert found.positions is not None and found.downbeats is not None

    print(f"Synthesised {path}\n\n{'':8}{'truth':>14}{'found':>14}")
    print(f"{'BPM':8}{_BPM:14.2f}{found.bpm:14.2f}\n{'meter':8}{_METER:14}{found.meter:14}")
    print(f"{'beats':8}{len(song.beats):14}{len(found.beats):14}\n")
    for time, position in list(zip(song.beats, song.positions, strict=True))[:_BEATS_SHOWN]:
        nearest = np.abs(found.beats - time).argmin()
        ours = f"{found.beats[nearest]:9.3f} s  {found.positions[nearest]}"
        print(f"{'':8}{time:9.3f} s  {position}{ours}")
    beats = metrics.beat_scores(song.beats, found.beats, skip=0)["f_measure"]
    firsts = song.beats[song.positions == 1]
    downbeats = metrics.beat_scores(firsts, found.downbeats, skip=0)["f_measure"]
    onsets = metrics.onset_scores(song.onsets, found.onsets)["f_measure"]
    print(f"\nF-measure: beats {beats:.3f}, downbeats {downbeats:.3f}, onsets {onsets:.3f}")
    print("Try your own music: make demo AUDIO=song.mp3")


def _command(name: str, audio: Path) -> int:
    return subprocess.call([sys.executable, "-m", "jaxbeat", name, "--", audio])


if __name__ == "__main__":
    run_script(demo)
