"""Data sets by name: each is rendered, downloaded, or else has to be brought."""

from collections.abc import Collection
from pathlib import Path

from data_prep import excerpts
from data_prep.download import catalog
from data_prep.download.folder import get_sets
from data_prep.render import sets
from jaxbeat.errors import JaxbeatError

OPEN_MUSIC, OPEN_EXCERPTS = "open-music", "open-excerpts"


def supply(data: Path, names: Collection[str]) -> None:
    """Make each `data/NAME` whole. The folder of a set that is not rendered is taken as it is."""
    rendered = [name for name in names if name in sets.SETS]
    absent = [name for name in names if name not in rendered and not (data / name).is_dir()]
    if lacking := [name for name in absent if name != OPEN_EXCERPTS and not _is_published(name)]:
        raise JaxbeatError(
            f"{data}: lacks {', '.join(lacking)}, which nobody offers for download; "
            "docs/model-card.md says what to bring"
        )
    get_sets(data, [public for name in (*rendered, *absent) for public in downloads_of(name)])
    sets.render_sets(data, rendered)
    if OPEN_EXCERPTS in absent:
        excerpts.cut_folder(data / OPEN_MUSIC, unfinished := data / f".{OPEN_EXCERPTS}")
        unfinished.rename(data / OPEN_EXCERPTS)


def is_made_here(name: str) -> bool:
    return name in sets.SETS or name == OPEN_EXCERPTS


def downloads_of(name: str) -> list[str]:
    """What a set is made from, as `make data` names it."""
    if name in sets.SETS:
        return [f"midi/{collection}" for collection in sorted(sets.SETS[name].collections)]
    return [OPEN_MUSIC if name == OPEN_EXCERPTS else name]


def _is_published(name: str) -> bool:
    return name in catalog.SETS and not catalog.SETS[name].bring
