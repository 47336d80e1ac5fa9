"""Beat This! here and in its authors' package, with the same random weights, on one song.

    python -m experiments.bench.beat_this SONG

docs/beat-this.md says how to install that package.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

import jax
import librosa
import numpy as np
import torch

import jaxbeat
from experiments.script import run_script
from jaxbeat.convert import from_checkpoint
from jaxbeat.io.audio import read_audio

RATE = 22_050
WIDTHS = {"beat-this-small": 128, "beat-this": 512}


class MelSpectrogram(torch.nn.Module):
    """Stands in for torchaudio's, with the settings that their package gives it."""

    def __init__(self, *, n_fft: int, hop_length: int, **given: Any) -> None:
        super().__init__()
        self.size, self.hop = n_fft, hop_length
        bands = {"n_mels": given["n_mels"], "fmin": given["f_min"], "fmax": given["f_max"]}
        self.filters = torch.tensor(librosa.filters.mel(sr=RATE, n_fft=n_fft, norm=None, **bands))

    def forward(self, samples: torch.Tensor) -> torch.Tensor:
        window = torch.hann_window(self.size)
        options: Any = {"window": window, "normalized": True, "return_complex": True}
        return self.filters @ torch.stft(samples, self.size, self.hop, **options).abs()


def their_inference() -> Any:
    """The module `beat_this.inference`. torchaudio has no build for every release of torch."""
    if "torchaudio" not in sys.modules and not find_spec("torchaudio"):
        stub: Any = ModuleType("torchaudio")
        stub.transforms = SimpleNamespace(MelSpectrogram=MelSpectrogram)
        sys.modules["torchaudio"] = stub
    from beat_this import inference

    return inference


def random_checkpoint(**settings: Any) -> dict[str, Any]:
    """Every weight and statistic matters, and attention is far from even, unlike at the start."""
    torch.manual_seed(0)
    tensors = their_inference().BeatThis(**settings).state_dict()
    for name, values in tensors.items():
        if values.ndim > 1:
            values.normal_(0, values[0].numel() ** -0.5)
        elif values.ndim == 1 and not name.endswith("freqs"):
            values.add_(0.6 * torch.rand_like(values) - 0.3)
    return {
        "state_dict": {f"model.{name}": values for name, values in tensors.items()},
        "hyper_parameters": {"fps": 50, "lr": 0.0008, **settings},
    }


def cpu_seconds(*works: Callable[[], object], runs: int) -> list[float]:
    """The least of each one's runs, which take turns."""
    times = np.zeros((runs, len(works)))
    for run, index in np.ndindex(times.shape):
        started = time.process_time()
        works[index]()
        times[run, index] = time.process_time() - started
    return times.min(axis=0).tolist()


def main(song: Path, /, *, runs: int = 3, sizes: tuple[str, ...] = tuple(WIDTHS)) -> None:
    """Print how far the logits differ, and the CPU time from samples to beats once compiled."""
    samples = read_audio(song, RATE)
    for name in sizes:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "random.ckpt")
            torch.save(random_checkpoint(transformer_dim=WIDTHS[name]), path)
            system, theirs = from_checkpoint(path), their_inference().Audio2Beats(str(path))
        expected = np.stack(theirs.spect2frames(theirs.signal2spect(samples, RATE)), axis=1)
        error = np.abs(jax.jit(jaxbeat.System.logits)(system, samples) - expected).max()
        ours = partial(jaxbeat.track_beats, samples, sample_rate=RATE, model=system)
        ours()
        here, there = cpu_seconds(ours, partial(theirs, samples, RATE), runs=runs)
        print(
            f"{name}, {len(samples) / RATE:.0f} s of sound: logits (spread {expected.std():.2f}) "
            f"differ by at most {error:.1e}; {here:.2f} s of CPU here, {there:.2f} s there",
            flush=True,
        )


if __name__ == "__main__":
    run_script(main)
