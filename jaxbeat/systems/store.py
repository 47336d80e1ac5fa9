"""A model on disk: its config as JSON, and its parameters as plain arrays."""

import hashlib
import io
import json
import os
import zipfile
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Unpack

import jax
import msgspec
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from jaxbeat.config import to_plain
from jaxbeat.decode import Decoder
from jaxbeat.decode.confidence import Calibration
from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.io.files import naming, replacing, write_text
from jaxbeat.kinds import check_storable, from_plain
from jaxbeat.models.network import Variables
from jaxbeat.models.numbered import named
from jaxbeat.options import Options
from jaxbeat.systems import catalog, probe, seen
from jaxbeat.systems.config import SystemConfig
from jaxbeat.systems.system import System, shape_changes

PARAMS_FILE = "params.npz"
CONFIDENCE = "confidence"  # the calibration's key in the config file
PROBE = "probe"  # that of what a user's steps computed when the model was saved


def load(
    task: str,
    model: str | os.PathLike[str] | System = "default",
    **options: Unpack[Options],
) -> System:
    """A system, whose `infer` and `activations` work under `jax.jit` and `jax.vmap`.

    Args:
        task: "beats", "tempo" or "onsets".
        model: A name from `jaxbeat models`, a training run's folder, or a system.
        options: As for `track_beats` and `detect_onsets`.

    The options are static: under your own `jit`, other values compile again. Hints that change
    from clip to clip go to `System.infer`.

    >>> load("beats", "default", min_bpm=70, max_bpm=180, meter=(3, 4)).heads
    ('beat', 'downbeat')
    """
    if isinstance(model, System):
        return _with_options(model, task, options)
    folder, plain = catalog.resolve(task, model, **options)
    return _read(folder, plain, str(model))


def as_stored(task: str, model: str | os.PathLike[str]) -> System:
    """`task` says only which shipped model a name means: a folder's may have another."""
    folder = catalog.locate(task, model)
    return _read(folder, catalog.read_config(folder)["system"], str(model))


def _with_options(system: System, task: str, options: Options) -> System:
    config, own = system.config, to_plain(system.config.decoder)
    plain = catalog.decoder_for(task, system.name, config.heads, own, **options)
    if plain == own:
        return system
    decoder = from_plain(plain, type(config.decoder) if plain["kind"] == own["kind"] else Decoder)
    return replace(system, config=msgspec.structs.replace(config, decoder=decoder))


def _read(folder: Path, plain: dict[str, Any], name: str) -> System:
    try:
        config, stored = from_plain(plain, SystemConfig), catalog.read_config(folder)
        fit = stored.get(CONFIDENCE)
        calibration = None if fit is None else from_plain(fit, Calibration, CONFIDENCE)
    except ValueError as error:
        raise JaxbeatError(f"{folder / catalog.CONFIG_FILE}: {error}") from error
    path = catalog.weights_folder(folder) / PARAMS_FILE
    with naming(path):
        members, weights = _parameters(path.read_bytes(), path)
    members = named(jax.tree.map(np.copy, members), config.network)
    if probe.is_users(config) or PROBE in stored:
        _refuse_changed_code(stored, members[0], folder)
    clips = seen.read(folder)
    if calibration and calibration.weights != weights:
        calibration = None
    return System(members=members, config=config, name=name, seen=clips, calibration=calibration)


@lru_cache(2)  # one-call functions load their models at each call
def _parameters(content: bytes, path: Path) -> tuple[tuple[Variables, ...], str]:
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            nested = unflatten_dict(dict(arrays), sep="/")
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise JaxbeatError(f"{path}: the parameters cannot be read: {error}") from error
    members = tuple(nested[index] for index in sorted(nested, key=int)) or ({"params": {}},)
    return members, fingerprint(members)


def fingerprint(members: tuple[Variables, ...]) -> str:
    """Tells these weights from any others, whatever their layers are named."""
    values = b"".join(sorted(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(members)))
    return hashlib.sha256(values).hexdigest()[:16]


def _refuse_changed_code(stored: dict[str, Any], variables: Variables, folder: Path) -> None:
    """A user's class may have been edited since it was trained."""
    config = from_plain(stored["system"], SystemConfig)  # without the options of this call
    needed = jax.eval_shape(lambda: config.initial_variables(jax.random.key(0)))
    if changes := shape_changes(variables, needed):
        raise JaxbeatError(
            f"{folder / PARAMS_FILE}: does not fit the code that is imported now: "
            f"{'; '.join(changes[:3])}"
        )
    if PROBE in stored and (
        steps := probe.changed(stored[PROBE], probe.of_system(config, variables))
    ):
        raise JaxbeatError(
            f"{folder}: the code of {' and of '.join(steps)} computes something else than when "
            "this model was saved. Import the code as it was then; a run's folder keeps a copy. "
            f'If the change is meant, delete "{PROBE}" from {catalog.CONFIG_FILE}'
        )


def save_new(system: System, folder: Path, *, description: str) -> None:
    if (folder / catalog.CONFIG_FILE).exists():
        raise OptionError(f"{folder}: already holds a model; choose another folder")
    check_storable(system.config)
    save(system, folder, description=description)


def save(system: System, folder: Path, *, description: str) -> None:
    nested = {str(index): member for index, member in enumerate(system.members)}
    with replacing(folder / PARAMS_FILE) as temporary:
        np.savez(temporary, **flatten_dict(nested, sep="/"))
    seen.write(system.seen, folder)
    stored = {
        "format": catalog.FORMAT,
        "description": description,
        "system": to_plain(system.config),
    }
    if computed := probe.of_system(system.config, jax.device_get(system.members[0])):
        stored[PROBE] = computed
    _write_config(folder, stored, system.calibration)


def save_calibration(calibration: Calibration, folder: Path) -> None:
    _write_config(folder, json.loads((folder / catalog.CONFIG_FILE).read_bytes()), calibration)


def _write_config(folder: Path, stored: dict[str, Any], calibration: Calibration | None) -> None:
    stored = stored | ({CONFIDENCE: to_plain(calibration)} if calibration else {})
    write_text(
        folder / catalog.CONFIG_FILE, json.dumps(stored, indent=2, ensure_ascii=False) + "\n"
    )
