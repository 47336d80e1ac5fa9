"""What a run shows: messages, progress and TensorBoard curves, from its first process."""

import sys
import time
from contextlib import suppress
from pathlib import Path

from tensorboardX.proto.event_pb2 import Event, SessionLog
from tensorboardX.record_writer import RecordWriter
from tensorboardX.summary import scalar
from tqdm import tqdm

from jaxbeat.errors import JaxbeatError
from jaxbeat.train import cluster

_LOG_SECONDS = (5, 300)  # the shortest and the longest pause between lines of progress


def say(message: str) -> None:
    if cluster.index() == 0:
        tqdm.write(message, file=sys.stderr)


class Meter:
    """A bar on a terminal. In a batch log, a line now and then, less often as time passes."""

    def __init__(self, unit: str, *, total: int, done: int = 0) -> None:
        self.unit, self.total, self.done, self.first = unit, total, done, done + 1
        self.started = self.logged = time.monotonic()
        disable = None if cluster.index() == 0 else True
        self.bar = tqdm(total=total, initial=done, unit=unit, leave=False, disable=disable)

    def advance(self, remark: str = "") -> None:
        self.done += 1
        self.bar.set_postfix_str(remark, refresh=False)
        self.bar.update()
        now, (shortest, longest) = time.monotonic(), _LOG_SECONDS
        if self.done == self.first:
            self.started = now  # the first includes compiling, which would spoil the estimate
        pause = min(max((now - self.started) / 3, shortest), longest)
        if self.bar.disable and (self.done == self.first or now - self.logged >= pause):
            self.log(remark)

    def log(self, remark: str) -> None:
        self.logged, parts = time.monotonic(), [f"{self.unit} {self.done}/{self.total}", remark]
        if self.done > self.first:
            pace = (self.logged - self.started) / (self.done - self.first)
            parts.append(f"{tqdm.format_interval(pace * (self.total - self.done))} left")
        say("  ".join(filter(None, parts)))

    def close(self) -> None:
        self.bar.close()


class Monitor:
    """Events are written on this thread, so that a full disk is an error here and not a hang."""

    def __init__(self, folder: Path, *, first_step: int, steps: int) -> None:
        self.leader = cluster.index() == 0
        self.path = folder / f"events.out.tfevents.{time.time_ns()}"
        self.meter = Meter("step", total=steps, done=first_step)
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
        self.meter.advance(f"loss {loss:.4f}")
        if len(self.events) > 100:
            self.flush()

    def validation(self, step: int, scores: dict[str, float]) -> None:
        self._record(step, {f"val/{name}": value for name, value in scores.items()})
        self.meter.log(f"loss {sum(self.losses) / len(self.losses):.5f}  {format_scores(scores)}")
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
        self.meter.close()
        if self.writer:
            with suppress(OSError):  # `flush` has reported it
                self.writer.close()

    def _record(self, step: int, values: dict[str, float]) -> None:
        for name, value in values.items():
            self.events.append(Event(wall_time=time.time(), step=step, summary=scalar(name, value)))


def format_scores(scores: dict[str, float]) -> str:
    return "  ".join(
        f"validation loss {value:.5f}" if name == "loss" else f"{name} {value:.3f}"
        for name, value in scores.items()
    )
