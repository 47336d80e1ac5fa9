"""What a sweep's data holds, wherever it lies, and how that has changed."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from jaxbeat import fingerprint
from jaxbeat.data.contents import content_of
from jaxbeat.data.dataset import NO_AUDIO, Clip, find_clips, label_kind
from jaxbeat.errors import JaxbeatError
from jaxbeat.features import Precomputed
from jaxbeat.fingerprint import Fingerprint, same_sound
from jaxbeat.run.arrays import path_of
from jaxbeat.study.parallel import in_parallel
from jaxbeat.study.saved import digest, label_values

if TYPE_CHECKING:
    from jaxbeat.train.config import Recipe


class Inventory(msgspec.Struct, frozen=True, kw_only=True):
    """A file is named by its folder's number and its path there."""

    labels: dict[str, str] = {}  # for each kind, a digest of the clips' names, labels and splits
    sized: dict[str, str] = {}  # the same with the clips' sizes: all that a sweep of format 1 has
    sounds: dict[str, str] = {}  # each clip's fingerprint
    arrays: dict[str, str] = {}  # a digest of each precomputed array

    def __or__(self, new: "Inventory") -> "Inventory":
        return Inventory(**{f: getattr(new, f) | getattr(self, f) for f in self.__struct_fields__})


def of(folders: Sequence[Path], recipes: Sequence["Recipe"]) -> Inventory:
    parts = {part.name: part for recipe in recipes for part in recipe.system.features.precomputed}
    kinds = sorted({label_kind(head) for recipe in recipes for head in recipe.system.heads})
    tasks = [*kinds, *[None] * any(recipe.data.unlabelled for recipe in recipes)]
    found = {
        task or "unlabelled": [find_clips(folder, task, arrays=[*parts])[0] for folder in folders]
        for task in tasks
    }
    files = {
        Path(str(number), clip.audio.relative_to(folders[number])): clip.audio
        for lists in found.values()
        for number, clips in enumerate(lists)
        for clip in clips
    }
    if not files:
        names = ", ".join(map(str, folders))
        raise JaxbeatError(f"{names}: no audio with {' or '.join(kinds)} labels")

    def digests(*, sized: bool) -> dict[str, str]:
        def stamp(clip: Clip) -> list:
            size = [clip.audio.stat().st_size] if sized and clip.audio.exists() else []
            return [clip.audio.name, *size, clip.role, label_values(clip.labels)]

        return {kind: digest([[*map(stamp, c)] for c in lists]) for kind, lists in found.items()}

    sounds = zip(files, in_parallel(_sound, files.values()), strict=True)
    return Inventory(
        labels=digests(sized=False),
        sized=digests(sized=True),
        sounds={name.as_posix(): sound for name, sound in sounds},
        arrays={
            path_of(name, part).as_posix(): _array(audio, part)
            for part in parts.values()
            for name, audio in files.items()
        },
    )


def changes(old: Inventory, new: Inventory) -> Iterator[str]:
    for kind in new.labels:
        was, now = (old.labels, new.labels) if kind in old.labels else (old.sized, new.sized)
        if was.get(kind, now[kind]) != now[kind]:
            yield "the clips, labels or splits of --data differ"
            return
    for name, sound in new.sounds.items():
        both = old.sounds.get(name, sound), sound
        if both[0] != sound and not (all(both) and same_sound(*map(Fingerprint.parse, both))):
            yield f"the sound of {name.partition('/')[2]} has changed"
    for name, array in new.arrays.items():
        if old.arrays.get(name, array) != array:
            yield f"{name.partition('/')[2]} has changed"


def _sound(audio: Path) -> str:
    with suppress(JaxbeatError):  # each run reports a file that it cannot read
        return str(fingerprint.of_file(audio))
    return ""


def _array(audio: Path, part: Precomputed) -> str:
    with suppress(JaxbeatError):
        return content_of(audio.with_suffix(NO_AUDIO), part).digest
    return ""
