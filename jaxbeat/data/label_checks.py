"""Whether a clip's labels fit its sound."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from jaxbeat.data.recordings import StoredFrames
from jaxbeat.features import Frontend, Spectrogram
from jaxbeat.io.labels import Labels

_OVERSHOOT_SECONDS = 0.1  # by which a label may pass the end without comment
_CLOSEST_BEATS_SECONDS = 0.06

_LONG_SECONDS, _LONG_INTERVALS = 5.0, 8  # an unlabelled part must be longer than both
_AUDIBLE = 0.1  # of the labelled part's level
_SAMPLED_FRAMES = 500

_HEARD_SECONDS, _FEWEST_LABELS = 60, 12  # for a comparison with the sound
_NEAR_SECONDS, _FAR_SECONDS = 0.04, 0.24  # from the labels


def checked(
    labels: Labels, kind: str, frames: StoredFrames, features: Frontend
) -> tuple[Labels | None, list[str]]:
    """The labels to train on, and their faults. None, if most lie beyond the clip's end."""
    times, end, faults = labels.times, frames.count / features.fps, []
    if late := int((times > end + _OVERSHOOT_SECONDS).sum()):
        faults.append(f"{late} labels lie past the end, at {end:.2f} s")
        if late > len(times) / 2:
            return None, [f"{faults[0]}; that is most of them, so the clip is left out"]
    if part := _labelled_part(labels, frames, features.fps):
        labels = replace(labels, covered=np.array([part]))
        faults.append(
            f"its {kind} labels span only {times[0]:.1f} to {times[-1]:.1f} s of {end:.1f} s of "
            'sound, so the rest teaches nothing. If it has none, add the line "# covers 0 inf"'
        )
    if kind == "beats" and (close := times[:-1][np.diff(times) < _CLOSEST_BEATS_SECONDS]).size:
        faults.append(
            f"{len(close)} of its beats lie under 60 ms from the next, first at {close[0]:.2f} s"
        )
    if isinstance(features, Spectrogram) and (misfit := _misfit(times, frames, features.fps)):
        faults.append(f"its {kind} labels may not fit the sound: {misfit}")
    return labels, faults


def _misfit(times: np.ndarray, frames: StoredFrames, fps: float) -> str | None:
    """Compares how much the spectrum rises at the labels, and a little off them."""
    near, far = round(_NEAR_SECONDS * fps), round(_FAR_SECONDS * fps)
    start = max(int(times[0] * fps) - far, 0) if len(times) else 0
    count = min(round(_HEARD_SECONDS * fps), frames.count - start)
    places = np.round(times * fps).astype(int) - start
    if len(places := places[(places >= far) & (places < count - far)]) < _FEWEST_LABELS:
        return None
    magnitudes = np.abs(frames.read(start, count))
    levels = np.log1p(magnitudes / (0.3 * magnitudes.mean() + 1e-9))
    rise = np.maximum(np.diff(levels, axis=0, prepend=levels[:1]), 0).mean(axis=(1, 2))
    rise -= uniform_filter1d(rise, 2 * far + 1)

    shifts = np.arange(-far, far + 1)
    around = rise[places[:, None] + shifts] / (rise.std() + 1e-9)
    mean, is_near = around.mean(axis=0), abs(shifts) <= near
    # How many standard errors the mean lies above chance.
    certainty = mean / (around.std(axis=0) + 0.1) * np.sqrt(len(places))
    if certainty[best := mean.argmax()] > 4 and mean[best] > 2 * mean[is_near].max():
        side = "before" if shifts[best] < 0 else "after"
        return f"notes start {1000 * abs(shifts[best]) / fps:.0f} ms {side} them"
    return (
        None if certainty[is_near].max() > 2 else "notes start no more often there than elsewhere"
    )


def _labelled_part(labels: Labels, frames: StoredFrames, fps: float) -> tuple[float, float] | None:
    """Its first and last second, if the labels begin long after the music or end long before it."""
    times, end = labels.times, frames.count / fps
    if labels.covered is not None or len(times) < 2:
        return None
    interval = float(np.median(np.diff(times)))
    first, last = max(times[0] - interval / 2, 0.0), min(times[-1] + interval / 2, end)

    def level(start: float, stop: float) -> float:
        count = min(int((stop - start) * fps) + 1, _SAMPLED_FRAMES)
        middle = int((start + stop) / 2 * fps)
        return float(
            np.median(np.abs(frames.read(max(middle - count // 2, 0), count)).mean((1, 2)))
        )

    def is_unlabelled(start: float, stop: float) -> bool:
        is_long = stop - start > max(_LONG_SECONDS, _LONG_INTERVALS * interval)
        return is_long and first < last and level(start, stop) > _AUDIBLE * level(first, last)

    part = first if is_unlabelled(0, first) else 0.0, last if is_unlabelled(last, end) else end
    return None if part == (0, end) else part
