"""How often the fingerprint misses a copy, or joins different songs: docs/fingerprints.md."""

import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import jax
import numpy as np
import scipy.signal
from numpy.typing import NDArray

from experiments.script import run_script
from jaxbeat.features.frontends import BeatThisSpectrogram
from jaxbeat.fingerprint import Fingerprint, Index, groups, of_file, of_samples, same_sound
from jaxbeat.fingerprint.spectrum import RATE, of_beat_this
from jaxbeat.io.audio import find_audio, read_audio

Samples = NDArray[np.float32]

_CLIP = 30 * RATE
_CODECS = {  # extension, encoder, sample rate, bits a second, gain
    "MP3, 32 kb/s, 16 kHz": ("mp3", "libmp3lame", 16_000, 32_000, 0.7),
    "MP3, 128 kb/s, 44.1 kHz": ("mp3", "libmp3lame", 44_100, 128_000, 0.7),
    "AAC, 64 kb/s, 48 kHz": ("m4a", "aac", 48_000, 64_000, 0.7),
    "Opus, 32 kb/s, 20 dB quieter": ("opus", "libopus", 48_000, 32_000, 0.1),
}


def main(folders: list[Path], *, sample: int = 40, clips: int = 100_000) -> None:
    """Print the matches among all songs, the misses among changed copies, and the time to match.

    Args:
        folders: Of real music.
        sample: Songs from each folder to make copies of.
        clips: The largest number of made-up fingerprints to match.
    """
    random, collections = np.random.default_rng(0), list(map(find_audio, folders))
    songs = [song for collection in collections for song in collection]
    fingerprints = list(map(of_file, songs))
    index, hours = Index(fingerprints), sum(each.duration for each in fingerprints) / 3600
    print(f"{len(songs)} songs, {hours:.1f} hours. Matches, and their waveforms' correlation:")
    found = ((at, other) for at, each in enumerate(fingerprints) for other in index.matches(each))
    for a, b in sorted({(min(pair), max(pair)) for pair in found if pair[0] != pair[1]}):
        print(f"{_correlation(songs[a], songs[b]):.2f}  {songs[a]}  {songs[b]}")

    made, same, recording = Counter[str](), Counter[str](), Counter[str]()
    for collection in collections:
        for at in random.permutation(len(collection))[:sample]:
            whole = read_audio(collection[at], RATE)
            clip = whole[random.integers(max(len(whole) - _CLIP, 0) + 1) :][:_CLIP]
            own, place = of_samples(clip, RATE), songs.index(collection[at])
            for change, copy in _copies(clip):
                made[change] += 1
                same[change] += same_sound(own, copy)
                recording[change] += place in index.matches(copy)
    print("\n| Copy | Clips | Same sound | Same recording |\n|---|---|---|---|")
    for change, count in made.items():
        print(f"| {change} | {count} | {same[change]} | {recording[change]} |")

    for count in (clips // 10, clips):
        made_up, start = _made_up(fingerprints, count, random), time.process_time()
        joined = count - len(set(groups(made_up)))
        print(f"{count} clips: {time.process_time() - start:.0f} s, {joined} joined")


def _copies(clip: Samples) -> Iterator[tuple[str, Fingerprint]]:
    for name, settings in _CODECS.items():
        yield name, of_samples(_coded(clip, *settings), RATE)
    features = BeatThisSpectrogram()
    frames = _analyse(np.pad(clip, (0, _CLIP - len(clip))))[: features.count(len(clip)), :, 0]
    yield "Beat This! spectrogram", of_beat_this(np.log1p(features.gain * frames).astype("f2"))
    yield "first 30 ms cut off", of_samples(clip[662:], RATE)
    if len(clip) > 20 * RATE:
        yield "10 s from the middle", of_samples(clip[5 * RATE + 220 :][: 10 * RATE], RATE)
        changed = clip.copy()
        changed[10 * RATE : 13 * RATE] = clip[10 * RATE : 13 * RATE][::-1]
        yield "3 s played backwards", of_samples(changed, RATE)


_analyse = jax.jit(BeatThisSpectrogram().analyse)


def _coded(clip: Samples, suffix: str, codec: str, rate: int, bits: int, gain: float) -> Samples:
    with tempfile.TemporaryDirectory() as folder:
        with av.open(path := f"{folder}/copy.{suffix}", "w") as file:
            stream: Any = file.add_stream(codec, rate=rate, layout="mono", bit_rate=bits)
            frame = av.AudioFrame.from_ndarray(gain * clip[None], "fltp", "mono")
            frame.rate, frame.pts, frame.time_base = RATE, 0, Fraction(1, RATE)
            file.mux(stream.encode(frame) + stream.encode(None))
        return read_audio(Path(path), RATE)


def _correlation(a: Path, b: Path, rate: int = 4000) -> float:
    """A check that needs no fingerprint: the best of any two seconds of `a`, anywhere in `b`."""
    first, second, size = read_audio(a, rate), read_audio(b, rate), 2 * rate
    energy = scipy.signal.fftconvolve(second.astype(float) ** 2, np.ones(size), "valid")
    norms = np.sqrt(energy + 1e-3 * energy.mean())
    return max(
        np.abs(scipy.signal.correlate(second, part, "valid") / norms).max() / np.linalg.norm(part)
        for part in first[: len(first) // size * size].reshape(-1, size)
        if part.any()
    )


def _made_up(real: list[Fingerprint], count: int, random: np.random.Generator) -> list[Fingerprint]:
    """Clips of 60 real marks in any order. Their bits collide more often than new music's would."""
    words = np.frombuffer(b"".join(each.words for each in real), ">u4")
    rows = words[random.integers(len(words), size=(count, 60))]
    return [Fingerprint(int((row >> 24).sum()), row.tobytes()) for row in rows]


if __name__ == "__main__":
    run_script(main)
