"""Run a model over labelled clips, as a user would, and keep one row of scores for each clip."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import jax
import msgspec
import numpy as np

import jaxbeat
from experiments.grids import grid_scores
from experiments.saved import saved_name
from jaxbeat import metrics
from jaxbeat.data.dataset import Clip
from jaxbeat.data.examples import head_times
from jaxbeat.decode.beats import BeatDecoder
from jaxbeat.decode.events import padded_length
from jaxbeat.decode.peaks import Peaks
from jaxbeat.io.audio import stream_audio
from jaxbeat.io.files import write_text
from jaxbeat.io.labels import find_labels, read_tempo
from jaxbeat.run import batch, runner
from jaxbeat.systems import catalog

Row = dict[str, Any]
THRESHOLDS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.75, 0.9)


def score_clips(
    task: str, model: str, clips: Sequence[Clip], saved: Path, *, read: Callable = stream_audio
) -> list[Row]:
    """Rows are kept under `saved`, and made again if the model, the clips or the code change."""
    path = saved / f"{saved_name(catalog.locate(task, model), [*map(_stamp, clips)])}.json"
    if not path.exists():
        system, rows = jaxbeat.load(task, model), []
        systems: Any = dict.fromkeys(("beats", "tempo") if task == "beats" else (task,), system)
        outcomes = batch.run([clip.audio for clip in clips], read=read, **systems)
        for clip, outcome in zip(clips, outcomes, strict=True):
            if outcome.error:
                raise outcome.error
            row = (_beat_row if task == "beats" else _onset_row)(clip, outcome, system)
            rows.append({"name": clip.name, **row})
        write_text(path, json.dumps(rows))
    return json.loads(path.read_text())


def _stamp(clip: Clip) -> list[Any]:
    labels = [None if a is None else a.tolist() for a in (clip.labels.times, clip.labels.positions)]
    return [clip.audio.name, clip.audio.stat().st_size, *labels, _labelled_bpm(clip)]


def _labelled_bpm(clip: Clip) -> float | None:
    stated = find_labels(clip.audio, "tempo")
    return read_tempo(stated) if stated else metrics.median_bpm(clip.labels.times)


def _beat_row(clip: Clip, outcome: batch.Outcome, system: jaxbeat.System) -> Row:
    truth, result = clip.labels.times, outcome.result
    row: Row = {}
    if len(truth):
        row |= metrics.beat_scores(truth, result.beats)
        row |= {"tempo_change": tempo_change(truth), "confidence": result.beat_confidence or 0.0}
        row |= grid_scores(truth, result.grid)
        if flexible := _with_flexible_grid(system):
            activations = np.stack([outcome.activations[head][1] for head in system.heads], axis=1)
            followed = runner.decode(flexible, activations, result.duration).seconds()
            row["flexible_f_measure"] = metrics.beat_f_measure(truth, followed)
    downbeats = head_times(clip.labels, "downbeat")
    if downbeats is not None and result.downbeats is not None:
        row["downbeat_f_measure"] = metrics.beat_f_measure(downbeats, result.downbeats)
    if bpm := _labelled_bpm(clip):
        row |= metrics.tempo_scores(bpm, result.bpm)
        row["tempo_factor"] = (result.bpm or 0) / bpm
    return row


def _with_flexible_grid(system: jaxbeat.System) -> jaxbeat.System | None:
    """None if the system's own grid is flexible."""
    config = system.config
    if not isinstance(config.decoder, BeatDecoder) or config.decoder.grid == "flexible":
        return None
    decoder = msgspec.structs.replace(config.decoder, grid="flexible")
    return replace(system, config=msgspec.structs.replace(config, decoder=decoder))


def tempo_change(beats: np.ndarray) -> float:
    """How much slower the slow four-beat spans are than the fast ones (5th to 95th percentile)."""
    if len(beats) < 6:
        return 0.0
    fast, slow = np.percentile(beats[4:] - beats[:-4], [5, 95])
    return float(slow / fast - 1)


def _onset_row(clip: Clip, outcome: batch.Outcome, system: jaxbeat.System) -> Row:
    def counts(estimate: np.ndarray, window: float = 0.025) -> list[int]:
        found = metrics.onset_counts(clip.labels.times, estimate, window=window)
        return [found.hits, found.estimated, found.labelled]

    row: Row = {"25": counts(outcome.result.onsets), "50": counts(outcome.result.onsets, 0.05)}
    if isinstance(decoder := system.config.decoder, Peaks):
        fps, activation = outcome.activations["onset"]
        padded = np.pad(activation, (0, padded_length(len(activation)) - len(activation)))
        swept = _at_each_threshold(decoder, fps, padded[:, None], len(activation))
        row["curve"] = [counts(estimate) for estimate in swept.seconds()]
    return row


@partial(jax.jit, static_argnums=(0, 1))
def _at_each_threshold(decoder: Peaks, fps: float, activations: Any, length: Any) -> Any:
    def decode(threshold: jax.Array) -> jaxbeat.Events:
        fixed = msgspec.structs.replace(decoder, threshold=threshold, factor=0)
        return fixed(activations, length, fps=fps)

    return jax.vmap(decode)(jax.numpy.array(THRESHOLDS))
