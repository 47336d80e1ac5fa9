"""The clips that shaped a model, which no score of it may count.

A model's folder names them in `seen.txt`, and gives their fingerprints in `seen.json`. The shipped
models share one `seen.json`, which lies beside their folders.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from jaxbeat.errors import JaxbeatError
from jaxbeat.fingerprint import Fingerprint, Index, same_sound
from jaxbeat.io.files import naming, write_bytes
from jaxbeat.systems import catalog

NAMES_FILE = "seen.txt"
SOUNDS_FILE = "seen.json"
FORMAT = 1

_NO_SOUND = ""  # in place of the fingerprint of a clip that is known only by its name
_SHIPPED = "*"  # in place of those in the shared file, which inference need not read
Sounds = dict[str, list[str]]  # the fingerprints of the clips of each name


@dataclass(frozen=True)
class Seen:
    """`Seen()` is of a model that has seen nothing, and `Seen(complete=False)` of a stranger's."""

    text: str = field(default="{}", repr=False)  # `Sounds` as JSON, which `jit` compares quickly
    complete: bool = True  # whether it can have seen no others

    @classmethod
    def of(cls, clips: Iterable[tuple[str, Fingerprint | None]]) -> "Seen":
        """From each clip's name and fingerprint."""
        return _joined(
            {name: [_NO_SOUND if sound is None else str(sound)]} for name, sound in clips
        )

    def __or__(self, other: "Seen") -> "Seen":
        return _joined([self._sounds, other._sounds], self.complete and other.complete)

    @property
    def names(self) -> list[str]:
        return list(self._sounds)

    @property
    def has_sounds(self) -> bool:
        """Whether `holds` has any use for a fingerprint."""
        return any(map(any, self._sounds.values()))

    def holds(self, name: str, sound: Fingerprint | None) -> bool:
        """Whether a clip has been seen: by its sound, or by its name where a sound is not known."""
        namesakes = self._sounds.get(name, [])
        if sound is None or _NO_SOUND in namesakes:
            return bool(namesakes)
        # A click track has too little to be found by, but enough to be told from its namesake.
        is_namesake = any(same_sound(sound, Fingerprint.parse(text)) for text in namesakes)
        return is_namesake or bool(self._index.matches(sound))

    @cached_property
    def _sounds(self) -> Sounds:
        sounds: Sounds = json.loads(self.text)
        if names := [name for name, texts in sounds.items() if texts[0] == _SHIPPED]:
            shipped, _ = _read_sounds(catalog.SHIPPED / SOUNDS_FILE)
            sounds |= {name: shipped.get(name, [_NO_SOUND]) + sounds[name][1:] for name in names}
        return sounds

    @cached_property
    def _index(self) -> Index:
        texts = {text for texts in self._sounds.values() for text in texts} - {_NO_SOUND}
        return Index([Fingerprint.parse(text) for text in sorted(texts)])


def read(model: Path) -> Seen:
    folder = catalog.weights_folder(model)
    with naming(path := folder / NAMES_FILE, UnicodeError):
        names = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    if (folder / SOUNDS_FILE).exists():
        sounds, complete = _read_sounds(folder / SOUNDS_FILE)
        return _joined([{name: [_NO_SOUND] for name in names} | sounds], complete)
    # A model without fingerprints of its own has often been fine-tuned from a shipped one. But its
    # names may also be those of other clips, so they go on counting.
    texts = [_SHIPPED] if folder.is_relative_to(catalog.SHIPPED) else [_SHIPPED, _NO_SOUND]
    return Seen(json.dumps(dict.fromkeys(names, texts)))


def write(seen: Seen, folder: Path) -> None:
    names = "".join(f"{name}\n" for name in seen.names)
    write_bytes(folder / NAMES_FILE, names.encode(errors="backslashreplace"))
    stored = {"format": FORMAT, "complete": seen.complete, "clips": seen._sounds}
    write_bytes(folder / SOUNDS_FILE, f"{json.dumps(stored, indent=0)}\n".encode())


def _read_sounds(path: Path) -> tuple[Sounds, bool]:
    with naming(path, ValueError, KeyError, TypeError):
        stored = json.loads(path.read_bytes())
        if (version := stored["format"]) != FORMAT:
            raise JaxbeatError(
                f"{path}: has format {version}, and this jaxbeat reads {FORMAT}: upgrade"
            )
        return dict(stored["clips"]), stored["complete"]


def _joined(parts: Iterable[Sounds], complete: bool = True) -> Seen:
    sounds: dict[str, set[str]] = {}
    for part in parts:
        for name, texts in part.items():
            sounds.setdefault(name, set()).update(texts)
    text = json.dumps({name: sorted(sounds[name]) for name in sorted(sounds)})
    return Seen(text, complete)
