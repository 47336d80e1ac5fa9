"""Which clips of the data sets are scored."""

from collections.abc import Sequence
from pathlib import Path

from data_prep.render.folder import SETTINGS
from jaxbeat import study
from jaxbeat.study import Clip


def held_out_parts(
    roots: Sequence[Path], task: str, fold: int | None = None
) -> dict[str, list[Clip]]:
    """By title: the `val` and `test` parts of a set that names them, or its `fold`; else all of it.

    A set that was rendered for training is scored only if it is one of the `roots`.
    """
    parts: dict[str, list[Clip]] = {}
    for clip in (clip for root in roots for clip in study.clips(root, task, fold=fold)):
        splits = clip.folder / "splits"
        title = f"{clip.data_set} spectrograms" if clip.audio.suffix == ".npy" else clip.data_set
        if fold is not None and any(splits.glob("*.fold")):
            title = f"{title} fold {fold}" if clip.split == "test" else ""
        elif named := [split for split in ("val", "test") if (splits / f"{split}.txt").exists()]:
            title = f"{title} {clip.split}" if clip.split in named else ""
        elif (clip.folder / SETTINGS).exists() and not splits.exists() and clip.folder not in roots:
            title = ""
        if title:
            parts.setdefault(title, []).append(clip)
    return dict(sorted(parts.items()))
