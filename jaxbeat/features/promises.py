"""Whether a front end keeps the promises that padding and chunks rely on."""

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxbeat.errors import JaxbeatError
from jaxbeat.features.frontends import Frontend
from jaxbeat.platforms import full_precision

_SPARE = 64  # frames beyond the context, on each side
_TOLERANCE = 1e-3  # of the outputs' spread


def probe_sound(count: int, sample_rate: int) -> Float[np.ndarray, " samples"]:
    """Noise and a gliding tone, struck at many levels. Stored probes need it never to change."""
    times = np.arange(count) / sample_rate
    noise = np.random.RandomState(0).uniform(-1, 1, count)
    tone = np.sin(2 * np.pi * 440 * times + 300 * np.sin(3 * times))
    strokes = np.exp(-12 * (times % 0.37)) * 10 ** -(1 + np.sin(2 * times))
    return ((0.3 * noise + 0.6 * tone) * strokes + 1e-3 * noise).astype(np.float32)


def check_frontend(features: Frontend) -> None:
    """Raise a `JaxbeatError` that names each promise which `features` breaks.

    An excerpt of a sound must give the frames that the whole gives, `context` frames from its ends.
    """
    if (of_audio := features.of_audio) is None:
        return
    hop, name, context = of_audio.hop, type(of_audio).__name__, of_audio.context
    half = 2 * (context + _SPARE)
    sound = probe_sound(4 * half * hop, of_audio.sample_rate)
    compiled = jax.jit(lambda samples, mask: of_audio.finish(of_audio.analyse(samples), mask))

    def run(samples: np.ndarray, frames: int) -> np.ndarray:
        with full_precision():
            return np.asarray(compiled(samples, np.arange(len(samples) // hop) < frames))

    excerpt = sound[half * hop : 3 * half * hop]
    alone, faults = run(excerpt, 2 * half), []
    if alone.ndim != 3 or len(alone) != 2 * half:
        raise JaxbeatError(
            f"{name} breaks its promise on shape: {2 * half} hops of sound gave {alone.shape}, "
            "not (frames, bands, channels) with a frame for each hop"
        )
    if _differ(run(np.pad(excerpt, (0, len(excerpt))), 2 * half)[: 2 * half], alone).any():
        faults.append("padding: frames outside `mask` change those inside it")
    changed = np.flatnonzero(_differ(run(sound, 4 * half)[half : 3 * half], alone))
    reach = 1 + np.minimum(changed, 2 * half - 1 - changed).max(initial=-1)
    if reach > context:
        at_least = "at least " * int(reach >= half)
        faults.append(
            f"context: it is {context}, but a frame depends on sound {at_least}{reach} frames "
            "away. Long files are run in chunks that overlap by `context`"
        )
    if faults:
        raise JaxbeatError(f"{name} breaks its promise on {'; on '.join(faults)}")


def _differ(first: np.ndarray, second: np.ndarray) -> Bool[np.ndarray, " frames"]:
    return np.sqrt(np.square(first - second).mean(axis=(1, 2))) > _TOLERANCE * second.std()
