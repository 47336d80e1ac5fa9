"""Text as people, spreadsheets and audio editors save it, split into a header and rows."""

import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise, takewhile

from jaxbeat.io.labels.cells import is_header, number, seconds
from jaxbeat.io.labels.parts import OR_FLAG, BadLabels, Document, Table, check_count

Lines = dict[int, str]  # by their numbers

_TOP, _HEAD = 30, 400  # the lines of a file, and the characters of a line, that tell its layout
_SHEET_ERROR = r"\#(N/A|[A-Z/0]+[!?])"
_FILE_AND_TIME = r'.*\.[a-z]\w{2,3}[" ]*[,;\t](?! [a-zA-Z]|\W*$)'  # Sonic Annotator's first row
_NUMBERED_TITLE = r"(?!0 )\d+[-_. ]+(?!sec|days)[^\W\d]{2}|\d+[-/.]\d+[-/.]\d\d"  # 01 Intro; a date
# Also the rule of a Markdown table, and the line that pandas prints below a table.
_EMPTY = re.compile(r"""[\s,;|"']*|[:| ]*+--[-:| ]*|([NL].*, )?dtype: \S+|\[\d+ rows x .*\]""")
# A backslash starts the line on which Audacity keeps a label's frequency range.
_COMMENT = re.compile(rf"""(?=["\s]*+(#|%|//|\\|```))(?!{_SHEET_ERROR}|{_FILE_AND_TIME})""")
_COMMENT_AFTER_NUMBERS = re.compile(r"^([-+\d\s.,;:e]*)\s(#|//).*")
# A spoilt first time, such as `O.5`, must be an error and not pass for a title.
_SPOILT = rf"{_SHEET_ERROR}|(?i:[+-]?(nan?|inf|n/a|null))\b|\w[.,]\d"
_STARTS_WITH_TIME = re.compile(rf"""["' ]*+((?!{_NUMBERED_TITLE})[+-]?\.?\d|{_SPOILT})""")
_STARTS_ROW = re.compile(rf"{_STARTS_WITH_TIME.pattern}|[\t,;]\d")
_HAS_TIME = re.compile(r"(?<![a-zA-Z\d._/-])-?\d+[.,:]\d++(?![a-df-zA-DF-Z_/-]|\.\w)")
_HAS_NUMBER = re.compile(r"""(?<![^\s,;|"'])-?\d+(?![^\s,;|"'.:])""")
_MAY_BE_ROW = re.compile(rf"(?i)^(?!.*(bpm|tempo))(\W*[1-9]\d?( |$)|.*{_HAS_TIME.pattern})")


def read(text: str, given: Sequence[str], *, is_csv: bool) -> Document:
    """`given` names the columns, in place of any header."""
    check_count(text.rstrip().count("\n") + 1, "lines")
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    lines = {
        at: line.strip(" ").removeprefix("|")
        for at, line in enumerate(text.split("\n"), 1)
        if not _EMPTY.fullmatch(line)
    }
    table, doubts = _under_known_header(lines), []
    if table is None:
        table = _under_any_title(_without_comments(lines), given)
        if _starts_with_column_numbers(table.rows, is_csv):
            if len(table.rows[0]) == len(table.rows[1]):
                doubts = [f"line {(at := table.lines[0])}: {lines[at]!r} is taken for a heading"]
            table = Table([], table.rows[1:], table.lines[1:])
    table = table._replace(names=given or table.names)
    for at, row in enumerate(table.rows if table.names else []):
        if any(number(cell) >= 0 for cell in row[len(table.names) :]):
            raise table.fault(at, "has more cells than its columns have names")
    return Document({"events": table}, doubts=doubts)


def _under_known_header(lines: Lines) -> Table | None:
    """A header that names the times or the tempo, or that pandas wrote, gives the delimiter."""
    above = takewhile(lambda at: not _STARTS_WITH_TIME.match(lines[at][:_HEAD]), list(lines)[:_TOP])
    for at in reversed(list(above)):
        header = lines[at].lower()
        delimiter = next((mark for mark in "\t;|," if mark in header), "")
        if not delimiter or (_COMMENT.match(header) and not header.startswith("#,")):  # Reaper's
            continue
        names = _split(header, delimiter)
        if not (is_header(names) or (not names[0] and _are_column_numbers(names[1:]))):
            continue
        below = {later: line for later, line in lines.items() if later > at and line != lines[at]}
        body = _without_comments(below)
        if names[0] and not is_header(names[:1]):  # a name comes first, and may hold a `#`
            has_number = re.compile(rf'[{delimiter}]["\s]*\d').search
            body |= {later: line for later, line in below.items() if has_number(line)}
        if not body or any(delimiter in line for line in body.values()):
            return _table(names, dict(sorted(body.items())), delimiter)
    return None


def _under_any_title(lines: Lines, given: Sequence[str]) -> Table:
    """The rows start with the first time. A line above them must not look like an event."""
    heads = [line[:_HEAD] for line in lines.values()]
    if heads and _STARTS_WITH_TIME.match(heads[-1]):
        tests, may_be_row = [_STARTS_ROW.match], _MAY_BE_ROW
    else:  # a word or a name comes first
        tests, may_be_row = [_HAS_TIME.search, _HAS_NUMBER.search], _HAS_NUMBER
    first = next((at for test in tests for at, head in enumerate(heads) if test(head)), len(heads))
    title, body = heads[first - 1].lower() if first else "", dict(list(lines.items())[first:])
    for at, head in zip(lines, heads[:first], strict=False):
        if may_be_row.search(head) and not is_header(title.split()):
            raise BadLabels(f"{head[:40]!r} may be an event or a title; start a title with #", at)
    delimiter = _delimiter(body, len(given) or (2 if re.search(r"\S,\S", title) else None))
    is_split_alike = delimiter != " " and delimiter in title.rstrip(delimiter)
    names = _split(title, delimiter if is_split_alike else " ")
    names = [title] if is_header([title]) else names  # as `time (ms)` is
    table = _table(names, body, delimiter)
    fits = not body or len(table.names) == max(map(len, table.rows))
    is_title = not (fits and (is_split_alike or is_header(names)))
    return table._replace(names=[], title=title) if is_title else table


def _delimiter(body: Lines, width: int | None) -> str:
    """One for the whole file: what stands beside its times. A header may give the `width`."""
    lines = [re.sub(r'"[^"]*"', "0.0", line[:_HEAD]) for line in list(body.values())[:_TOP]]
    # `0.5, 1` becomes one word, and no number with a decimal comma.
    joined = [re.sub(" *([;|]) *| +(,)|(,) +", r"\1\2\3_", line) for line in lines]
    words = (re.search(r"\S*\d[.,:]\d\S*", line) or re.search(r"\S*\d\S*", line) for line in joined)
    times = [word[0] for word in words if word]
    if marks := [mark for mark in ";|" if any(mark in time for time in times)]:
        return marks[0]
    if all(re.fullmatch(r"[\d:,]+", line) for line in lines) and "," in "".join(lines):
        if width is None and _may_be_columns(lines):
            cause = "a comma may be a decimal mark or may separate columns; add a header"
            raise BadLabels(f"{cause} such as `time,position`, {OR_FLAG}", next(iter(body)))
        return "," if (width or 1) > 1 else " "
    if any("," in time and math.isnan(seconds(time)) for time in times):
        return ","
    return "\t" if lines and all("\t" in line for line in body.values()) else " "


def _may_be_columns(lines: list[str]) -> bool:
    """Whether some line is no number, or the decimals count like the beats of a bar."""
    decimals = [line.partition(",")[2] for line in lines]
    if not all(re.fullmatch("[1-9]", digits) for digits in decimals):
        return any("," in digits for digits in decimals)
    return len(lines) > 2 and all(int(b) in (1, int(a) + 1) for a, b in pairwise(decimals))


def _table(names: list[str], body: Lines, delimiter: str) -> Table:
    table = Table(names, [_split(line, delimiter) for line in body.values()], list(body))
    if body and names and len(table.rows[0]) == len(names) + 1:  # pandas names no row numbers
        has_index = table.column(0) == [str(at) for at in range(len(body))]
        return table._replace(names=["", *names]) if has_index else table
    return table


def _split(line: str, delimiter: str) -> list[str]:
    """Line by line, so that a stray quote cannot swallow the rows below it."""
    line = " ".join(line.split()) if delimiter == " " else line
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip().strip("'") for cell in cells]


def _without_comments(lines: Lines) -> Lines:
    rows = {at: line for at, line in lines.items() if not _COMMENT.match(line)}
    return {at: _COMMENT_AFTER_NUMBERS.sub(r"\1", line).rstrip(" ") for at, line in rows.items()}


def _are_column_numbers(cells: list[str]) -> bool:
    return sorted(cells) in (["0"], ["0", "1"], ["0", "1", "2"])


def _starts_with_column_numbers(rows: list[list[str]], is_csv: bool) -> bool:
    """Whether the first row is what pandas writes above unnamed columns, and no beat at zero."""
    if len(rows) < 2 or not _are_column_numbers(rows[0]):
        return False
    if rows[1][0] == "0":
        return len(rows[0]) < len(rows[1])
    is_only_whole_time = rows[0][0] == "0" and all("." in row[0] for row in rows[1:])
    return is_only_whole_time and (is_csv if len(rows[0]) == 1 else rows[1][1:2] != ["2"])
