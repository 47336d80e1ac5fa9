"""What a run shows: messages, a progress bar and TensorBoard curves, from its first process."""

import sys
import time
from contextlib import suppress
from pathlib import Path

import jax
from tensorboardX.proto.event_pb2 import Event, SessionLog
from tensorboardX.record_writer import RecordWriter
from tensorboardX.summary import scalar
from tqdm import tqdm

from jaxbeat.errors import JaxbeatError


def say(message: str) -> None:
    if jax.process_index() == 0:
        tqdm.write(message, file=sys.stderr)


class Monitor:
    """Events are written on this thread, so that a full disk is an error here and not a hang."""

    def __init__(self, folder: Path, *, first_step: int, steps: int) -> None:
        self.leader = jax.process_index() == 0
        self.path = folder / f"events.out.tfevents.{time.time_ns()}"
        self.bar = tqdm(
            total=steps, initial=first_step, unit="step", disable=None if self.leader else True
        )
        self.started, self.first_step, self.steps = time.monotonic(), first_step, steps
        self.losses: list[float] = []
        self.writer: RecordWriter | None = None
        # This mark makes TensorBoard forget what a killed run wrote after its last checkpoint.
        self.events = [
            Event(file_version="brain.Event:2"),
            Event(step=first_step + 1, session_log=SessionLog(status=SessionLog.START)),
        ]

    def step(self, step: int, loss: float) -> None:
        self.losses.append(loss)
        self._record(step, {"train/loss": loss})
        self.bar.set_postfix(loss=f"{loss:.4f}", refresh=False)
        self.bar.update()
        if len(self.events) > 100:
            self.flush()

    def validation(self, step: int, scores: dict[str, float]) -> None:
        self._record(step, {f"val/{name}": value for name, value in scores.items()})
        pace = (time.monotonic() - self.started) / (step - self.first_step)
        say(
            f"step {step}/{self.steps}  loss {sum(self.losses) / len(self.losses):.5f}  "
            f"{format_scores(scores)}  {tqdm.format_interval(pace * (self.steps - step))} left"
        )
        self.losses.clear()

    def flush(self) -> None:
        events, self.events = self.events, []
        if not (self.leader and events):
            return
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.writer = self.writer or RecordWriter(str(self.path))
            for event in events:
                self.writer.write(event.SerializeToString())
            self.writer.flush()
        except OSError as error:
            raise JaxbeatError(f"{self.path}: cannot be written: {error.strerror}") from error

    def close(self) -> None:
        self.bar.close()
        if self.writer:
            with suppress(OSError):  # `flush` has reported it
                self.writer.close()

    def _record(self, step: int, values: dict[str, float]) -> None:
        for name, value in values.items():
            self.events.append(Event(wall_time=time.time(), step=step, summary=scalar(name, value)))


def format_scores(scores: dict[str, float]) -> str:
    return "  ".join(f"{name} {value:.3f}" for name, value in scores.items())
