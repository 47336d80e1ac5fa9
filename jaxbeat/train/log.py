"""What a run reports, from its first process: messages, progress, curves and a trace."""

import json
import sys
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import jax
from tensorboardX.proto.event_pb2 import Event, SessionLog
from tensorboardX.record_writer import RecordWriter
from tensorboardX.summary import scalar
from tqdm import tqdm

from jaxbeat.errors import JaxbeatError, JaxbeatWarning
from jaxbeat.io.files import naming, write_bytes
from jaxbeat.train import distributed

Line = dict[str, float]  # one step's figures

METRICS_FILE = "metrics.jsonl"
_VALIDATION = "val_"  # in front of a score's name
_WARM_UP, _TRACED = 10, 5  # steps before a trace, and in it
_LOG_SECONDS = (5, 300)  # the shortest and the longest pause between lines of progress
_WRITE_SECONDS = 2
_STEPS_JUDGED = 20  # for the share of time that the devices wait
_SLIGHT_WAIT = 0.005  # seconds in a step: a tiny model outruns any feed


def say(message: str) -> None:
    if distributed.index() == 0:
        tqdm.write(message, file=sys.stderr)


class Meter:
    """A bar on a terminal. In a batch log, a line now and then, less often as time passes."""

    def __init__(self, unit: str, *, total: int, done: int = 0) -> None:
        self.unit, self.total, self.done, self.first = unit, total, done, done + 1
        self.started = self.logged = time.monotonic()
        disable = None if distributed.index() == 0 else True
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


class Log:
    """The steps' figures. A failure to report them is kept as `fault`, and raised by `confirm`,
    since all the processes of a run must stop at the same step."""

    def __init__(
        self,
        folder: Path,
        done: int,
        steps: int,
        batch: int,
        watcher: Callable[[Line], object] | None,
    ) -> None:
        with distributed.apart():
            self.curves = _Curves(folder, done) if distributed.index() == 0 else None
        self.batch, self.watcher = batch, watcher if self.curves else None
        self.meter, self.written = Meter("step", total=steps, done=done), time.monotonic()
        self.fault: Exception | None = None
        self.unwritten: list[Line] = []
        self.losses: list[float] = []
        self.paces: deque[tuple[float, float]] | None = deque(maxlen=_STEPS_JUDGED)

    def add(self, lines: list[Line], scores: dict[str, float] | None = None) -> None:
        """`scores` are those of a validation after the last of these steps."""
        try:
            for line in () if self.fault else lines:
                self._add(line, (scores or {}) if line is lines[-1] else {})
        except Exception as error:
            self.fault = error

    def confirm(self) -> None:
        """Write all that is left, before a checkpoint says that it has been."""
        with distributed.apart():
            if self.fault:
                raise self.fault
            self._flush()

    def close(self) -> None:
        self.meter.close()
        with suppress(JaxbeatError):  # lines are left only if another error is ending the run
            self._flush()
        if self.curves:
            self.curves.close()

    def _add(self, line: Line, scores: dict[str, float]) -> None:
        line = line | {_VALIDATION + name: value for name, value in scores.items()}
        self.unwritten.append(line)
        self.losses.append(line["loss"])
        self.meter.advance(f"loss {line['loss']:.4f}")
        if scores:
            mean = sum(self.losses) / len(self.losses)
            self.meter.log(f"loss {mean:.5f}  {format_scores(scores)}")
            self.losses.clear()
        self._judge(line)
        if time.monotonic() > self.written + _WRITE_SECONDS:
            self._flush()
        if self.watcher:
            self.watcher(dict(line))

    def _flush(self) -> None:
        lines, self.unwritten, self.written = self.unwritten, [], time.monotonic()
        if self.curves:
            self.curves.write(lines)

    def _judge(self, line: Line) -> None:
        """Warn, once, if the devices mostly wait."""
        if self.paces is None:
            return
        self.paces.append((self.batch / line["crops_per_second"], line["data_wait"]))
        waited = sum(seconds * wait for seconds, wait in self.paces)
        share = waited / sum(seconds for seconds, _ in self.paces)
        if (
            len(self.paces) == _STEPS_JUDGED
            and share > 0.5
            and waited > _STEPS_JUDGED * _SLIGHT_WAIT
        ):
            self.paces = None
            warnings.warn(
                f"the devices wait for data {share:.0%} of the time. If the corpus streams, give "
                "more --workers, put JAXBEAT_CACHE on a faster disk, or --set data.on_devices=true",
                JaxbeatWarning,
                stacklevel=2,
            )


def format_scores(scores: dict[str, float]) -> str:
    return "  ".join(
        f"validation loss {value:.5f}" if name == "loss" else f"{name} {value:.3f}"
        for name, value in scores.items()
    )


class Profiler:
    """A JAX trace of a few warm steps, if it is `wanted`. A short run is traced sooner."""

    def __init__(self, folder: Path, done: int, steps: int, wanted: bool) -> None:
        self.folder, self.tracing = folder / "profile" if wanted else None, False
        self.first = min(done + _WARM_UP + 1, max(steps - _TRACED + 1, done + 2), steps)
        self.last = min(self.first + _TRACED - 1, steps)

    @contextmanager
    def step(self, step: int, wait_for_devices: Callable[[], None]) -> Iterator[None]:
        if self.folder and step == self.first:
            wait_for_devices()
            jax.profiler.start_trace(self.folder, create_perfetto_trace=True)
            self.tracing = True
        with jax.profiler.StepTraceAnnotation("step", step_num=step):
            yield
        if self.tracing and step == self.last:
            wait_for_devices()
            self.close()

    def close(self) -> None:
        if self.tracing:
            self.tracing = False
            jax.profiler.stop_trace()
            say(f"A trace from step {self.first} on is in {self.folder}")


class _Curves:
    """`metrics.jsonl`, and the same for TensorBoard. No thread writes them, or a full disk would
    hang it."""

    def __init__(self, folder: Path, done: int) -> None:
        """What a killed run wrote after step `done`, that of its last checkpoint, is dropped."""
        self.folder, self.path = folder, folder / METRICS_FILE
        write_bytes(self.path, b"".join(_lines_until(self.path, done)))
        self.writer: RecordWriter | None = None
        self.marks = [
            Event(file_version="brain.Event:2"),
            Event(step=done + 1, session_log=SessionLog(status=SessionLog.START)),
        ]

    def write(self, lines: list[Line]) -> None:
        events, self.marks = self.marks + [e for line in lines for e in _events(line)], []
        try:
            with self.path.open("a", encoding="utf-8", newline="\n") as file:
                file.writelines(json.dumps(line) + "\n" for line in lines)
            if not self.writer:
                (board := self.folder / "tensorboard").mkdir(exist_ok=True)
                self.writer = RecordWriter(str(board / f"events.out.tfevents.{time.time_ns()}"))
            for event in events:
                self.writer.write(event.SerializeToString())
            self.writer.flush()
        except OSError as error:
            raise JaxbeatError(f"{self.folder}: cannot be written: {error.strerror}") from error

    def close(self) -> None:
        if self.writer:
            with suppress(OSError):  # `write` has reported it
                self.writer.close()


def _lines_until(path: Path, step: int) -> list[bytes]:
    kept = []
    with naming(path), suppress(FileNotFoundError):
        for line in path.read_bytes().splitlines():
            with suppress(ValueError, KeyError, TypeError):  # a line that was cut short
                kept += [line + b"\n"] * (json.loads(line)["step"] <= step)
    return kept


def _events(line: Line) -> list[Event]:
    def tag(name: str) -> str:
        is_score = name.startswith(_VALIDATION)
        return f"val/{name.removeprefix(_VALIDATION)}" if is_score else f"train/{name}"

    values = [scalar(tag(name), value).value[0] for name, value in line.items() if name != "step"]
    return [Event(wall_time=time.time(), step=int(line["step"]), summary={"value": values})]
