"""A checkpoint of Beat This! as an ordinary model. Only reading the file needs PyTorch."""

import pickle
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path, PurePath
from typing import Any

import jax
import numpy as np
from flax.traverse_util import unflatten_dict

from jaxbeat.decode.beat_peaks import BeatPeaks
from jaxbeat.decode.decoder import Decoder
from jaxbeat.decode.foreign import DEFAULT_DECODER
from jaxbeat.errors import JaxbeatError
from jaxbeat.features.frontends import BeatThisSpectrogram
from jaxbeat.io.files import naming
from jaxbeat.kinds import from_plain
from jaxbeat.models.beat_this import FRONT_BLOCKS, ROTARY_BASE, BeatThis
from jaxbeat.models.network import Variables
from jaxbeat.systems.config import SystemConfig
from jaxbeat.systems.seen import Seen
from jaxbeat.systems.system import System, shape_changes

Tensors = dict[str, np.ndarray]
Take = Callable[[str], np.ndarray]  # one of their tensors, by its name
Entries = Iterator[tuple[str, np.ndarray]]  # ours, under names such as `params/join/kernel`

# Their hyper-parameters, and our network's fields. Both have the same defaults.
_FIELDS = {
    "stem_dim": "stem_channels",
    "transformer_dim": "width",
    "n_layers": "depth",
    "head_dim": "head_size",
    "ff_mult": "widening",
    "partial_transformers": "partial_transformers",
    "sum_head": "sum_head",
}
_DROPOUTS = {"frontend": "front_dropout", "transformer": "dropout"}
# A checkpoint straight from their training also holds a folder's name, and NumPy's floats.
_HARMLESS: list[Any] = [
    *((PurePath, f"pathlib{m}.{os}Path") for m in ("", "._local") for os in ("Posix", "Windows")),
    *((np.float64().__reduce__()[0], f"numpy.{m}.multiarray.scalar") for m in ("core", "_core")),
    np.dtype,
    np.dtypes.Float64DType,
]
_FEATURES = BeatThisSpectrogram(mirror_end=True)


def from_checkpoint(path: Path, *, dbn: bool = False) -> System:
    """With their peak picking, or with the `dbn` and grids that suit any network's peaks."""
    settings, tensors = _read(path)
    try:
        config = _config(settings, DEFAULT_DECODER if dbn else BeatPeaks())
        variables = variables_of(tensors, config.network)
        needed = jax.eval_shape(config.initial_variables, jax.random.key(0))
        if changes := shape_changes(needed, variables):
            raise ValueError(f"its weights do not fit its hyper-parameters: {changes[0]}")
    except (ValueError, TypeError, IndexError) as error:
        raise JaxbeatError(f"{path}: is no checkpoint of Beat This!: {error}") from None
    if not all(np.isfinite(values).all() for values in tensors.values()):
        raise JaxbeatError(f"{path}: holds weights that are not finite")
    return System(members=(variables,), config=config, name=path.name, seen=Seen(complete=False))


def _read(path: Path) -> tuple[dict[str, Any], Tensors]:
    """The hyper-parameters, and the tensors under the names of their bare network."""
    try:
        import torch
    except ImportError:
        raise JaxbeatError("convert needs PyTorch: install jaxbeat's torch extra") from None
    with naming(path), path.open("rb") as file:
        if not zipfile.is_zipfile(file):
            raise JaxbeatError(f"{path}: is no PyTorch checkpoint, or only part of one")
        file.seek(0)
        try:
            with (
                torch.serialization.safe_globals(_HARMLESS),
                warnings.catch_warnings(action="ignore"),
            ):
                content = torch.load(file, map_location="cpu", weights_only=True)
        except pickle.UnpicklingError:
            raise JaxbeatError(
                f"{path}: holds more than weights and settings, and reading it could run code"
            ) from None
        except Exception as error:  # PyTorch has no one kind of error for a damaged file
            raise JaxbeatError(f"{path}: is no readable PyTorch checkpoint: {error}") from None
    parts = ("hyper_parameters", "state_dict")
    if not (isinstance(content, dict) and all(isinstance(content.get(p), dict) for p in parts)):
        raise JaxbeatError(
            f"{path}: is no checkpoint of Beat This!: it needs {' and '.join(parts)}"
        )
    # Lightning adds the first prefix, and `torch.compile` the second, at any depth.
    return content["hyper_parameters"], {
        str(name).replace("_orig_mod.", "").removeprefix("model."): tensor.detach().float().numpy()
        for name, tensor in content["state_dict"].items()
        if isinstance(tensor, torch.Tensor)
    }


def _config(settings: dict[str, Any], decoder: Decoder) -> SystemConfig:
    for name, ours in (("spect_dim", _FEATURES.bands), ("fps", _FEATURES.fps)):
        if settings.get(name, ours) != ours:
            raise ValueError(
                f"its {name} is {settings[name]}, where their spectrogram has {ours:g}"
            )
    fields = {ours: settings[name] for name, ours in _FIELDS.items() if name in settings}
    rates = dict(settings.get("dropout", {}))
    fields |= {ours: rates[name] for name, ours in _DROPOUTS.items() if name in rates}
    network = from_plain(fields, BeatThis)
    return SystemConfig(
        heads=("beat", "downbeat"), features=_FEATURES, network=network, decoder=decoder
    )


def variables_of(tensors: Tensors, network: Any) -> Variables:
    """Only reorders values, so it serves for gradients too. Raises `ValueError`."""
    left = dict(tensors)

    def take(name: str) -> np.ndarray:
        if name not in left:
            raise ValueError(f"it lacks {name}")
        return left.pop(name)

    entries = {name: np.ascontiguousarray(values) for name, values in _network(take, network)}
    speeds = ROTARY_BASE ** (-np.arange(0, network.head_size, 2) / network.head_size)
    for name, values in left.items():
        is_usual = name.endswith("rotary_embed.freqs") and np.allclose(values, speeds, rtol=1e-2)
        if not (is_usual or name.endswith(("num_batches_tracked", "loss.pos_weight"))):
            raise ValueError(f"their network has no such {name}")
    return unflatten_dict(entries, sep="/")


def _network(take: Take, network: BeatThis) -> Entries:
    size = network.head_size
    yield from _batch_norm(take, "frontend.stem.bn1d", "input_norm")
    yield from _conv(take, "frontend.stem.conv2d", "stem_conv")
    yield from _batch_norm(take, "frontend.stem.bn2d", "stem_norm")
    for i in range(FRONT_BLOCKS):
        theirs = f"frontend.blocks.{i}"
        for letter, axis in (("F", "bands"), ("T", "time")) * network.partial_transformers:
            parts = f"{theirs}.partial.attn{letter}", f"{theirs}.partial.ff{letter}"
            yield from _block(take, *parts, f"front{i}_{axis}", size)
        yield from _conv(take, f"{theirs}.conv2d", f"front{i}_conv")
        yield from _batch_norm(take, f"{theirs}.norm", f"front{i}_norm")

    # Their rows go channel by channel, and ours band by band.
    join, channels = take("frontend.linear.weight").T, network.stem_channels * 2**FRONT_BLOCKS
    by_channel = join.reshape(channels, -1, join.shape[1])
    yield "params/join/kernel", by_channel.swapaxes(0, 1).reshape(join.shape)
    yield "params/join/bias", take("frontend.linear.bias")
    for i in range(network.depth):
        theirs = f"transformer_blocks.layers.{i}"
        yield from _block(take, f"{theirs}.0", f"{theirs}.1", f"block{i}", size)
    yield "params/norm/scale", take("transformer_blocks.norm.gamma")
    yield from _dense(take, "task_heads.beat_downbeat_lin", "output")


def _block(take: Take, attention: str, feed_forward: str, ours: str, size: int) -> Entries:
    query, key, value = np.split(take(f"{attention}.to_qkv.weight").T, 3, axis=1)
    for name, kernel in (("query", query), ("key", key)):
        # They turn neighbouring channels together; we turn a head's two halves.
        pairs = kernel.reshape(len(kernel), -1, size // 2, 2)
        yield f"params/{ours}/{name}/kernel", pairs.swapaxes(2, 3).reshape(kernel.shape)
    yield f"params/{ours}/value/kernel", value
    yield f"params/{ours}/attention_norm/scale", take(f"{attention}.norm.gamma")
    yield f"params/{ours}/attention_out/kernel", take(f"{attention}.to_out.0.weight").T
    yield from _dense(take, f"{attention}.to_gates", f"{ours}/gates")
    yield f"params/{ours}/widen_norm/scale", take(f"{feed_forward}.net.0.gamma")
    yield from _dense(take, f"{feed_forward}.net.1", f"{ours}/widen")
    yield from _dense(take, f"{feed_forward}.net.4", f"{ours}/narrow")


def _dense(take: Take, theirs: str, ours: str) -> Entries:
    yield f"params/{ours}/kernel", take(f"{theirs}.weight").T
    yield f"params/{ours}/bias", take(f"{theirs}.bias")


def _conv(take: Take, theirs: str, ours: str) -> Entries:
    kernel = take(f"{theirs}.weight")  # (outputs, channels, bands, taps)
    yield f"params/{ours}/kernel", kernel.T.reshape(-1, len(kernel))


def _batch_norm(take: Take, theirs: str, ours: str) -> Entries:
    yield f"params/{ours}/scale", take(f"{theirs}.weight")
    yield f"params/{ours}/bias", take(f"{theirs}.bias")
    yield f"batch_stats/{ours}/mean", take(f"{theirs}.running_mean")
    yield f"batch_stats/{ours}/var", take(f"{theirs}.running_var")
