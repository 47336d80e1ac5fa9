"""Migrations of the recipes and runs that earlier releases stored. Importing it imports no JAX."""

import warnings
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxbeat.errors import JaxbeatWarning, OptionError

if TYPE_CHECKING:
    from jaxbeat.data.recordings import Recording
    from jaxbeat.train.clips import Survey
    from jaxbeat.train.corpus import Corpus

Plain = dict[str, Any]


def migrated_recipe(plain: Plain) -> Plain:
    """Version 1 could weigh data folders by their order, and freeze layers by their numbers."""
    data, system, patterns = (plain.get(name) for name in ("data", "system", "freeze"))
    if isinstance(data, dict) and isinstance(repeats := data.get("repeats"), list):
        plain = plain | {"data": data | {"repeats": {f"#{i}": n for i, n in enumerate(repeats, 1)}}}
    if patterns and isinstance(patterns, list) and isinstance(system, dict):
        plain = plain | {"freeze": _by_name(patterns, system.get("network"))}
    return plain


def migrated_record(record: Plain) -> Plain:
    """Version 2 kept the user's changes. Version 1 kept nothing, so only its kinds must agree."""
    if record["format"] == 1:
        return record | {"chosen": [f"system.{p}.kind" for p in ("features", "network", "decoder")]}
    request = record["request"]
    chosen = [field for change in request["changes"] for field in _dotted(change)]
    return record | {"based_on": request["extends"], "chosen": chosen}


def corpus_as_begun(run: Path, record: Plain, found: "Survey") -> "Corpus":
    """The clips that a run began with, less any that are now known to be copies of held-out ones.

    Those releases dealt each clip by itself. Version 2 left out byte-for-byte copies.
    """
    from jaxbeat.data.dataset import with_copies_held_out
    from jaxbeat.systems import seen
    from jaxbeat.train.corpus import corpus_of

    def same_bytes(clips: Any) -> list[Any]:
        return [known.digest if (known := found.contents.get(c.audio)) else object() for c in clips]

    is_first, trained_on = record["format"] == 1, seen.read(run)
    fine_tune = bool(record["inputs"]["init"]) and not is_first
    clips, doubts = found.dealt(lambda clips: range(len(clips)), fine_tune=fine_tune)
    if not is_first:
        kept, _ = with_copies_held_out(clips, same_bytes)
        clips = [new if old.role == "train" else old for old, new in zip(clips, kept, strict=True)]
    begun = corpus_of(found, clips, doubts)
    if is_first:  # it knew no labels for a part of a clip
        begun = replace(begun, train=[*map(_whole, begun.train)], val=[*map(_whole, begun.val)])

    if begun.digest() == record["inputs"]["data"]:
        trained_on |= begun.seen
    elif is_first and (names := set(trained_on.names)):  # it may have misread its lists
        message = "its data or splits are not as they were, so only the clips in seen.txt train"
        warnings.warn(f"{run}: {message}", JaxbeatWarning, stacklevel=2)
        clips = [clip for clip in clips if clip.role != "train" or clip.name in names]
    else:
        raise OptionError(
            f"{run}: an earlier jaxbeat began this run, on other clips, labels or splits than "
            "these. Restore them to resume, or choose another --out"
        )
    clips, copies = with_copies_held_out(clips, found.recordings)
    corpus = corpus_of(found, clips, doubts + copies)
    return replace(corpus, seen=corpus.seen | trained_on)


def _whole(recording: "Recording") -> "Recording":
    return replace(recording, labels=replace(recording.labels, covered=None))


def _dotted(change: Plain, prefix: str = "") -> list[str]:
    return [
        field
        for name, value in change.items()
        for field in (
            _dotted(value, f"{prefix}{name}.") if isinstance(value, dict) else [prefix + name]
        )
    ]


def _by_name(patterns: list[Any], network: Any) -> list[Any]:
    from jaxbeat.kinds import from_plain
    from jaxbeat.models.network import Network
    from jaxbeat.models.numbered import numbered_names

    try:
        numbers = numbered_names(from_plain(network, Network))
    except ValueError:  # the file names no whole network, or reading it will report the fault
        return patterns

    def named(pattern: str) -> list[str]:
        thaw, (layer, slash, rest) = (
            "!" * pattern.startswith("!"),
            pattern.lstrip("!").partition("/"),
        )
        names = [name for name, number in numbers.items() if fnmatchcase(number, layer)]
        is_numbered = names and layer != layer.lower()  # Flax's classes have capitals
        return [thaw + name + slash + rest for name in names] if is_numbered else [pattern]

    return [new for old in patterns for new in (named(old) if isinstance(old, str) else [old])]
