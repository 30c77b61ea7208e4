"""Finds a text table's separator, header and first row, from its first lines."""

import re
from collections import Counter
from dataclasses import dataclass

from bnpts._checks import plural
from bnpts.data.reading import header
from bnpts.data.reading.options import MOST_COLUMNS, SEPARATORS, Options, Place
from bnpts.data.reading.records import Record, fields, is_comment, separator_of


@dataclass(frozen=True)
class Layout:
    separator: str | None  # None for one column
    start: int  # the lines before the first row
    names: list[str]  # an empty one where a column has none
    width: int  # of a row, with any trailing empty fields
    sample: list[Record]  # the first rows
    has_header: bool


def layout_of(place: Place, lines: list[str], options: Options) -> Layout:
    hinted = re.fullmatch(r'"?sep=([,;|\t])"?\s*', lines[0], re.IGNORECASE)
    earliest = max(options.header or 1, 1 + bool(hinted))
    numbered = {number: line for number, line in enumerate(lines, 1) if line.strip() and number >= earliest}
    separator, records = _records(place, numbered, options.separator or (hinted[1] if hinted else None))
    width = _width(place, records)
    above, sample = _parted(place, records, width, options)

    rows = header.header_rows(above, width)
    comments = [number for number, line in numbered.items() if number < sample[0].line and is_comment(line)]
    if comments and options.header != 0 and not rows:
        rows = header.commented_header(comments[-1], numbered[comments[-1]], separator, width)
    if options.header is None and not rows and above and separator != " ":
        _refuse_other_width(place, above[-1], sample[0])
    _note(place, separator, rows, sample)
    # With one column, the blank lines under the header are missing cells.
    start = max([rows[-1].line, *comments]) if rows and not separator else sample[0].line - 1
    names = header.column_names(place, rows, width) if rows else [*map(str, range(width))]
    return Layout(separator, start, names, width, sample, bool(rows))


def _records(place: Place, lines: dict[int, str], separator: str | None) -> tuple[str | None, list[Record]]:
    """The separator, and the lines that are neither comments nor empty."""
    plain = {number: line for number, line in lines.items() if not is_comment(line)}
    plain = plain if len(plain) > len(lines) / 1000 else lines
    if not plain:
        raise place.error("the file is empty; add a table")
    separator = separator or separator_of([*plain.values()])
    records = [Record(number, cells) for number, line in plain.items() if any(cells := fields(line, separator))]
    if not records:
        raise place.error("the file is empty, but for separators; add a table")
    return separator, records


def _width(place: Place, records: list[Record]) -> int:
    """The commonest among the later lines, which are least likely to be titles. A tie goes to the first of them."""
    width = Counter(len(record.cells) for record in records[len(records) // 3 :]).most_common(1)[0][0]
    if width > MOST_COLUMNS:
        raise place.error(f"it has {width:,} columns, and the limit is {MOST_COLUMNS:,}; each row must be one time")
    return width


def _parted(place: Place, records: list[Record], width: int, options: Options) -> tuple[list[Record], list[Record]]:
    """Those above the first row, and the others."""
    if options.header is None:
        first = header.first_row([record.cells for record in records], width, options.missing or ())
    else:
        first = min(options.header, 1)
    if first >= len(records):
        raise place.error("the file is empty: it has a header but no rows; add the data")
    return records[:first], records[first:]


def _refuse_other_width(place: Place, above: Record, first: Record) -> None:
    """A line just above the first row that is no title must be a header, of the wrong width."""
    if above.line + 1 == first.line and not header.is_title(above.cells):
        found = f"found {plural(len(first.cells), 'field')}, but line {above.line} has {len(above.cells)}"
        cure = "give every row the header's columns; or if that line is a title, pass --header 0"
        raise place.error(f"{found}; {cure}", first.line)


def _note(place: Place, separator: str | None, rows: list[Record], sample: list[Record]) -> None:
    if separator:
        place.note(f"fields are separated by {next(name for name in SEPARATORS if SEPARATORS[name] == separator)}s")
    if (line := (rows or sample)[0].line) > 1:
        place.note(f"the table starts on line {line}")
    if not rows:
        place.note(
            "there is no header, so the columns are numbered from 0; if there is one, give its line with --header"
        )
