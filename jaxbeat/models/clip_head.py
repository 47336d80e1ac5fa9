"""Heads that say one thing about a whole clip."""

from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxbeat.config import Count
from jaxbeat.kinds import Kind, tag_of
from jaxbeat.models.network import Mask, masked

if TYPE_CHECKING:
    from pathlib import Path


class ClipHead(Kind, frozen=True, kw_only=True):
    """One answer for a clip, such as its tempo. Subclass it with a tag, which is also its name.

    Any network can carry one: it is asked for `size` more outputs, which are pooled over time.
    """

    size: Count = 1  # how many numbers it gives for a clip

    @property
    def name(self) -> str:
        return tag_of(type(self))

    def target(self, times: Float[np.ndarray, " events"], audio: "Path") -> ArrayLike | None:
        """The truth about a clip, from its first head's labels or its file; None if unknown."""
        raise NotImplementedError

    def pool(self, outputs: Float[Array, "frames size"], mask: Mask) -> Float[Array, " size"]:
        return masked(outputs, mask).sum(axis=0) / jnp.maximum(mask.sum(), 1)

    def loss(
        self, outputs: Float[Array, " size"], target: Array, *, speed: Float[Array, ""]
    ) -> Float[Array, ""]:
        """The loss of one crop, which augmentation has played `speed` times as fast."""
        raise NotImplementedError
