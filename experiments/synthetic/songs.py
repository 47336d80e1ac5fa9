"""A labelled data set of synthesised songs, for when no real music is at hand."""

from pathlib import Path

import numpy as np
import soundfile

from experiments.files import replacing, write_text
from experiments.synthetic import synth


def write_song(song: synth.Song, path: Path) -> Path:
    with replacing(path) as temporary:
        soundfile.write(temporary, song.samples, song.sample_rate)
    rows = zip(song.beats, song.positions, strict=True)
    write_text(path.with_suffix(".beats"), "".join(f"{time:.4f}\t{bar}\n" for time, bar in rows))
    write_text(path.with_suffix(".onsets"), "".join(f"{time:.4f}\n" for time in song.onsets))
    return path


def write_songs(
    folder: Path,
    *,
    count: int,
    seconds: float = 30.0,
    sample_rate: int = 44_100,
    suffix: str = ".flac",
) -> Path:
    for seed in range(count):
        if (path := folder / f"synthetic-{seed:03}{suffix}").with_suffix(".onsets").exists():
            continue
        song = synth.song(
            bpm=np.random.default_rng(seed).uniform(75, 160),
            meter=3 if seed % 4 == 3 else 4,
            seconds=seconds,
            seed=seed,
            sample_rate=sample_rate,
            drift=(0, 0.005, 0.02)[seed % 3],
        )
        write_song(song, path)
    return folder
