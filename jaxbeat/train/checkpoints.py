"""Orbax checkpoints. The newest two are kept, and each appears whole or not at all."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import jax
from orbax.checkpoint import v1 as ocp

from jaxbeat.errors import JaxbeatError
from jaxbeat.models.network import Network
from jaxbeat.models.numbered import named, numbered
from jaxbeat.train.log import say

FORMAT = 3  # 1 had numbered layers; 1 and 2 also held the number of crops drawn
_ORBAX_LOG = logging.getLogger("absl")


@dataclass(frozen=True)
class Progress:
    step: int = 0  # which also places the loader
    best_score: float = -1.0
    stale_validations: int = 0

    def with_scores(self, scores: dict[str, float], name: str) -> "Progress":
        score = math.exp(-scores[name]) if name == "loss" else scores[name]  # from 0 to 1, as F is
        if score > self.best_score:
            return replace(self, best_score=score, stale_validations=0)
        return replace(self, stale_validations=self.stale_validations + 1)

    def is_finished(self, steps: int, patience: int | None) -> bool:
        return self.step >= steps or (patience is not None and self.stale_validations >= patience)


class Checkpoints:
    def __init__(self, run: Path) -> None:
        self.folder = run.absolute() / "checkpoints"
        # Orbax logs a traceback for each failure that it also raises.
        self.log_level = _ORBAX_LOG.level
        _ORBAX_LOG.setLevel(logging.CRITICAL)
        for unfinished in sorted(self.folder.glob("*tmp*")):
            say(f"{unfinished}: this checkpoint was left half-written, and is dropped")
        self.checkpointer = ocp.training.Checkpointer(
            self.folder,
            preservation_policy=ocp.training.preservation_policies.LatestN(2),
            cleanup_tmp_directories=True,
        )
        self.saving: tuple[int, Any] | None = None

    def save(self, arrays: Any, progress: Progress) -> None:
        """Start writing in the background. `arrays` must not be donated afterwards."""
        self.finish()
        record = {"format": FORMAT, **asdict(progress)}
        with self._naming(progress.step):
            response: Any = self.checkpointer.save_async(
                progress.step, arrays, force=True, overwrite=True, custom_metadata=record
            )
        self.saving = progress.step, response

    def finish(self) -> None:
        """Wait for the last save, and raise if it failed."""
        if self.saving:
            (step, outcome), self.saving = self.saving, None
            with self._naming(step):
                outcome.result()

    def restore(self, like: Any, network: Network) -> tuple[Any, Progress]:
        """The newest checkpoint that opens; `like` and no progress, if there is none at all."""
        abstract = jax.tree.map(
            lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=x.sharding), like
        )
        steps = sorted((saved.step for saved in self.checkpointer.checkpoints), reverse=True)
        for step in steps:
            try:
                record = dict(self.checkpointer.metadata(step).custom_metadata)  # type: ignore[arg-type]
                if (version := record.pop("format")) not in (1, 2, FORMAT):
                    raise JaxbeatError(f"{self.folder}: has format {version}: upgrade jaxbeat")
                record.pop("loader_position", None)
                stored = numbered(abstract, network) if version == 1 else abstract
                return named(self.checkpointer.load(step, stored), network), Progress(**record)
            except JaxbeatError:
                raise
            except Exception as error:
                say(f"{self.folder / str(step)}: damaged, so it is skipped ({_cause(error)})")
        if steps:
            raise JaxbeatError(f"{self.folder}: no checkpoint opens; move it away to start anew")
        return like, Progress()

    def close(self) -> None:
        # Either `finish` has reported a failed save, or the run is ending with another error.
        with suppress(Exception):
            self.checkpointer.close()
        _ORBAX_LOG.setLevel(self.log_level)

    @contextmanager
    def _naming(self, step: int) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # TensorStore reports a full disk as a ValueError
            raise JaxbeatError(
                f"{self.folder}: step {step} could not be saved ({_cause(error)}). "
                "Earlier checkpoints are whole: mend the cause and run the same command again"
            ) from error


def _cause(error: BaseException) -> str:
    while error.__cause__ is not None:
        error = error.__cause__
    for known in ("No space left on device", "Disk quota exceeded", "File too large"):
        if known in str(error):
            return known
    return (str(error).splitlines() or [type(error).__name__])[0][:160]
