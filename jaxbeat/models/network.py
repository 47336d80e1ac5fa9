"""What every network shares. A network is a config whose `layers` creates Flax layers inline."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, ClassVar, Literal

import flax.linen as nn
import jax
import jax.numpy as jnp
from flax.core import DenyList
from flax.errors import FlaxError
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from jaxbeat.errors import JaxbeatError
from jaxbeat.kinds import Kind
from jaxbeat.models.chunks import Chunks

Inputs = Float[Array, "frames bands channels"]
Mask = Bool[Array, " frames"]
Outputs = Float[Array, "frames heads"]
Variables = dict[str, Any]

BATCH_AXIS = "batch"  # the name of the `vmap` over which batch normalisation averages
PAST = "past"  # the Flax collection in which a causal network keeps what a stream has heard
EMBEDDING = "embedding"  # the one in which `embedding` leaves its values
LOSSES = "added_losses"  # the one in which `add_loss` leaves its values, by name
EVENT_PRIOR = nn.initializers.constant(-3.0)  # events are rare, so outputs start low
# A first bias. With none, silence is zero in every layer, and each norm multiplies its gradient by
# a thousand.
ABOVE_SILENCE = nn.initializers.normal(0.002)

_running: ContextVar[nn.Module] = ContextVar("running")  # the module around `layers`


class Network(Kind, frozen=True, kw_only=True):
    """Frames to one output for each head. Subclass it with a tag, and write `layers`.

    Its fields are its settings, which a recipe can change and a model stores.
    """

    output: Literal["sigmoid", "linear"] = "sigmoid"  # what turns a logit into an activation

    _keeps_past: ClassVar[bool] = False  # in `PAST`, so that a stream gives it new frames only
    _fits_cache: ClassVar[bool] = False  # so that a CPU trains it fastest one crop at a time

    @property
    def causal(self) -> bool:
        """Whether no output depends on a later frame."""
        return False

    @property
    def context(self) -> int:
        """How many frames on each side an output needs."""
        return 0

    @property
    def stride(self) -> int:
        """A shift of the input by this many frames only shifts the outputs."""
        return 1

    @property
    def chunks(self) -> Chunks | None:
        """For a network whose context has no limit: how inference cuts a clip."""
        return None

    def layers(self, inputs: Inputs, mask: Mask, *, heads: int, train: bool) -> Outputs:
        """One clip's outputs before the sigmoid, from Flax layers that are created inline.

        Those inside `mask` must not depend on what lies outside.
        """
        raise NotImplementedError

    def module(self, heads: int) -> Any:
        """The Flax module, for `init` and `apply`."""
        return _Module(self, heads)

    def activate(self, outputs: Outputs) -> Outputs:
        return jax.nn.sigmoid(outputs) if self.output == "sigmoid" else outputs


class Identity(Network, frozen=True, kw_only=True, tag="identity"):
    """No network: the feature is the activation."""

    output: Literal["sigmoid", "linear"] = "linear"  # what turns a logit into an activation

    def layers(self, inputs: Inputs, mask: Mask, *, heads: int, train: bool) -> Outputs:
        return inputs[:, 0, :heads]


class _Module(nn.Module):
    network: Network
    heads: int

    @nn.compact
    def __call__(self, inputs: Inputs, mask: Mask, *, train: bool = False) -> Outputs:
        with _inside(self):
            return self.network.layers(inputs, mask, heads=self.heads, train=train)


@contextmanager
def _inside(module: nn.Module) -> Iterator[None]:
    token = _running.set(module)
    try:
        yield
    finally:
        _running.reset(token)


def initial_variables(module: nn.Module, key: PRNGKeyArray, inputs: Inputs) -> Variables:
    """The parameters and the state, without what Flax's `sow` has left among them."""
    init = partial(module.init, inputs=inputs, mask=jnp.ones(len(inputs), bool))

    def is_state(collection: str) -> bool:
        """A layer cannot do without its state, whereas `sow` then does nothing."""
        try:
            jax.eval_shape(partial(init, mutable=DenyList(collection)), key)
        except FlaxError:
            return True
        return False

    found = {"params": {}, **init(key)}
    return {n: v for n, v in found.items() if n in ("params", "batch_stats") or is_state(n)}


def embedding(values: Float[Array, "frames width"]) -> Float[Array, "frames width"]:
    """Inside `layers`: mark `values` as what `System.embeddings` gives, and return them."""
    module = _running.get()
    if module.is_mutable_collection(EMBEDDING) and not module.is_initializing():
        module.put_variable(EMBEDDING, "values", values)
    return values


def add_loss(name: str, value: Float[ArrayLike, ""]) -> None:
    """Inside `layers`: add `value` to this crop's loss. Training logs it as `NAME_loss`."""
    if jnp.shape(value):
        raise JaxbeatError(f"add_loss({name!r}, ...) takes one number, not {jnp.shape(value)}")
    module = _running.get()
    if module.is_mutable_collection(LOSSES) and not module.is_initializing():
        total = module.get_variable(LOSSES, name, 0.0) + jnp.asarray(value, jnp.float32)
        module.put_variable(LOSSES, name, total)


def rematerialised(block: Callable[[Array], Array], values: Array) -> Array:
    """`block(values)`, computed again for the gradient. Its parameters keep their names."""

    def run(module: nn.Module, inputs: Array) -> Array:
        with _inside(module):
            return block(inputs)

    return nn.remat(run)(_running.get(), values)


def batch_norm(
    values: Array, *, train: bool, learned: bool = True, name: str | None = None
) -> Array:
    """Standardise the last axis: by the batch in training, and by running statistics after."""
    layer = nn.BatchNorm(
        not train,
        momentum=0.95,
        use_bias=learned,
        use_scale=learned,
        axis_name=BATCH_AXIS,
        name=name,
    )
    return layer(values).astype(values.dtype)


def masked(values: Array, mask: Mask) -> Array:
    """Zero the padding, so that a padded clip looks the same as a clip that ends."""
    return jnp.where(jnp.expand_dims(mask, range(1, values.ndim)), values, 0)
