"""Results as the bytes of each output format."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from jaxbeat.io.export import jams, midi, plain, rekordbox
from jaxbeat.io.export.covers import has_unknown_passages
from jaxbeat.io.labels import TASK_SUFFIXES
from jaxbeat.results import Result

_ALL = ("beats", "onsets", "tempo", "analyze")
_WITH_BEATS = ("beats", "analyze")
_ROW_A_SONG = ("tempo", "analyze")


@dataclass(frozen=True)
class Format:
    """`one` renders a result of any of `commands`. `many` renders several of `collects` as one."""

    name: str
    suffixes: tuple[str, ...]
    commands: tuple[str, ...]
    one: Callable[[Any], bytes]
    collects: tuple[str, ...] = ()
    many: Callable[[Iterable[Any]], Iterator[bytes]] | None = None
    holds_covers: bool = True  # can say that its events are those of some passages only

    def would_mislead(self, result: Result) -> bool:
        return not self.holds_covers and has_unknown_passages(result)

    def suffix(self, command: str) -> str:
        return TASK_SUFFIXES.get(command, ".txt") if self.name == "text" else self.suffixes[0]


FORMATS = {
    format.name: format
    for format in (
        Format(
            "text", (".txt", *TASK_SUFFIXES.values()), _ALL, plain.text, _ROW_A_SONG, plain.listing
        ),
        Format("json", (".json", ".jsonl"), _ALL, plain.json_line, _ALL, plain.json_lines),
        Format("csv", (".csv",), _ALL, plain.csv_file, _ROW_A_SONG, plain.csv_table),
        Format("audacity", (".txt",), _ALL, plain.audacity, holds_covers=False),
        Format("jams", (".jams",), _ALL, jams.document),
        Format("midi", (".mid", ".midi"), _WITH_BEATS, midi.tempo_map, holds_covers=False),
        Format(
            "rekordbox",
            (".xml",),
            _WITH_BEATS,
            rekordbox.single,
            _WITH_BEATS,
            rekordbox.collection,
            holds_covers=False,
        ),
    )
}


def format_of(suffix: str) -> Format | None:
    return next((format for format in FORMATS.values() if suffix.lower() in format.suffixes), None)
