"""A model's activations on labelled clips: from audio as a user would, or from stored frames."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import jax
import msgspec
import numpy as np
from jaxtyping import Float
from tqdm import tqdm

from jaxbeat import scoring
from jaxbeat.data import spectrograms
from jaxbeat.decode import Decoder, Events, fields
from jaxbeat.errors import JaxbeatError, JaxbeatWarning
from jaxbeat.forks import refuse_if_forked
from jaxbeat.io.audio import stream_audio
from jaxbeat.io.files import replacing
from jaxbeat.results import Beats, Onsets
from jaxbeat.run import runner
from jaxbeat.run.arrays import arrays_for
from jaxbeat.run.whole import Given
from jaxbeat.study import entries, saved
from jaxbeat.study.data import Clip, Data
from jaxbeat.study.parallel import in_groups, in_parallel
from jaxbeat.study.unseen import assigned
from jaxbeat.systems import store
from jaxbeat.systems.system import System, frame_activations

Read = Callable[[Path, int], runner.Signal]

_GROUP = 8  # clips for one thread
_SHORTEST = 2048  # frames
_activate = jax.jit(frame_activations)


@dataclass(frozen=True, eq=False)
class Output:
    """What a `system` made of a `clip` that lasts `duration` seconds."""

    clip: Clip
    system: System = field(repr=False)
    activations: Float[np.ndarray, "frames heads"] = field(repr=False)
    duration: float
    _events: Events | None = field(default=None, repr=False)  # if they are decoded already

    def result(self, decoder: Decoder | None = None, **options: Any) -> Any:
        """`Beats` or `Onsets`: by the model's own decoder or another, with `load`'s options."""
        system = self.system
        if decoder is not None:
            system = replace(system, config=msgspec.structs.replace(system.config, decoder=decoder))
        if options:
            system = store.load(system.config.task, system, **options)
        events = self._decoded(system)
        about: dict[str, Any] = {"file": str(self.clip.audio), "duration": self.duration}
        if system.config.task == "onsets":
            return Onsets(**about, **fields.of_onsets(system.name, events))
        has_bars = "downbeat" in system.heads
        return Beats(**about, **fields.of_beats(system.name, events, has_bars=has_bars))

    def score(
        self, result: Beats | Onsets | None = None, *, skip: float = scoring.SKIP
    ) -> scoring.Row:
        """The clip's row of scores, for a `result` or for the model's own."""
        result = result or self.result()
        if isinstance(result, Onsets):
            return self.clip.score(result.onsets)
        return self.clip.score(result.beats, downbeats=result.downbeats, bpm=result.bpm, skip=skip)

    def _decoded(self, system: System) -> Events:
        if system is self.system and self._events is not None:
            return self._events
        return runner.decode(system, self.activations, self.duration)


def outputs(
    model: entries.Source, *, data: Data, task: str | None = None, split: str | None = None
) -> list[Output]:
    """A model's `Output` on each clip that it has not seen, for a decoder or a score of your own.

    The arguments are those of `evaluate`. Activations are kept in the cache folder, so a network
    runs once on a clip. A folder of folds gives each clip to the fold that held it out.
    """
    finds = entries.finds_of(task or entries.usual_task([model]))
    entry, _ = entries.only_entry(finds, model)
    found: list[Output] = []
    clips = entries.clips_for(finds, [entry], data, split)
    for member, own in assigned([entry], clips)[1].items():
        found += _outputs_of(member.load(), own)
    return found


def _outputs_of(system: System, clips: list[Clip]) -> Iterator[Output]:
    kept = saved.place_for("activations", system, decoded=False)

    def file_of(clip: Clip) -> Path | None:
        return kept and kept / f"{saved.digest(saved.stamps(clip.audio, system))}.npz"

    def work(group: Sequence[Clip]) -> list[Output]:
        known = {c: _read(path, c, system) for c in group if (path := file_of(c)) and path.exists()}
        for clip, output in run(system, [clip for clip in group if clip not in known]):
            if isinstance(output, JaxbeatError):
                warnings.warn(str(output), JaxbeatWarning, stacklevel=2)
                continue
            known[clip] = output
            if path := file_of(clip):
                with suppress(JaxbeatError), replacing(path) as temporary:
                    np.savez(temporary, values=output.activations, duration=output.duration)
        return [known[clip] for clip in group if clip in known]

    groups = in_groups(clips, _GROUP)
    done = in_parallel(work, groups)
    for group in tqdm(done, Path(system.name).name, len(groups), leave=False, disable=None):
        yield from group


def _read(path: Path, clip: Clip, system: System) -> Output:
    with np.load(path) as kept:
        return Output(clip, system, kept["values"], float(kept["duration"]))


def run(
    system: System, clips: Sequence[Clip], read: Read = stream_audio
) -> Iterator[tuple[Clip, Output | JaxbeatError]]:
    """For each clip that the system can read. A stored spectrogram serves only its front end."""
    refuse_if_forked()

    def signal(clip: Clip) -> runner.Signal:
        """Read lazily, so that errors come with their clip."""
        if (features := system.config.features).precomputed:
            yield Given(str(clip.audio), arrays_for(clip.audio, features))
        if features.of_audio:
            yield from read(clip.audio, system.sample_rate)

    stored = [clip for clip in clips if spectrograms.is_spectrogram(clip.audio)]
    heard = [clip for clip in clips if clip not in stored]
    for clip, tracked in zip(heard, runner.track(system, map(signal, heard)), strict=True):
        if isinstance(tracked, JaxbeatError):
            yield clip, tracked
        else:
            yield clip, Output(clip, system, tracked.activations, tracked.duration, tracked.events)
    for clip in stored if stored and spectrograms.fit(system.config.features) else ():
        try:
            yield clip, _of_frames(system, clip, spectrograms.read_frames(clip.audio))
        except JaxbeatError as error:
            yield clip, error


def _of_frames(system: System, clip: Clip, frames: np.ndarray) -> Output:
    count = len(frames)
    size = max(1 << (count - 1).bit_length(), _SHORTEST)  # few sizes, so few compilations
    padded = np.pad(frames, ((0, size - count), (0, 0), (0, 0)))
    activations = np.asarray(_activate(system, padded, np.arange(size) < count))[:count]
    return Output(clip, system, activations, count / system.fps)
