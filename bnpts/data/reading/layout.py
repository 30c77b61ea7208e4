"""Finds a text table's separator, header and first row, from its first lines."""

from __future__ import annotations

import csv
import re
from collections import Counter
from dataclasses import dataclass

from bnpts._checks import plural
from bnpts.data.reading import spelling
from bnpts.data.reading.dates import looks_timely
from bnpts.data.reading.options import MOST_COLUMNS, SEPARATORS, Options, Place, listed

COMMENTS = ("#", "%", "//", "!")
MOST_HEADER_ROWS = 4
DECIMAL_COMMA = re.compile(r"\s*[-+]?\d+(?:[.,]\d{3})*(?:,\d+(?:[eE][-+]?\d+)?|\.\d+)?\s*")
UNIT = re.compile(r"[(\[].*[)\]]|\S{1,3}|.*[/°%^²³].*|units?")


@dataclass(frozen=True)
class Layout:
    separator: str | None  # None for one column
    start: int  # the lines before the first row
    names: list[str]  # an empty one where a column has none
    width: int  # of a row, with any trailing empty fields
    sample: list[tuple[int, list[str]]]  # the first rows, with their lines
    has_header: bool


def fields(line: str, separator: str | None) -> list[str]:
    if separator is None:
        text = line.strip()
        return [text[1:-1].replace('""', '"') if len(text) > 1 and text[0] == text[-1] == '"' else text]
    if separator == " ":
        line = line.replace("\t", " ").strip()
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def is_comment(line: str) -> bool:
    first = re.split(r"[,;\t|]", line, maxsplit=1)[0]
    return line.lstrip(' "').startswith(COMMENTS) and not spelling.is_blank(first)


def layout_of(place: Place, lines: list[str], options: Options) -> Layout:
    hinted = re.fullmatch(r'"?sep=([,;|\t])"?\s*', lines[0], re.IGNORECASE)
    numbered = [
        (k, line)
        for k, line in enumerate(lines)
        if line.strip() and k >= max(options.header or 1, 1 + bool(hinted)) - 1
    ]
    plain = [(k, line) for k, line in numbered if not is_comment(line)]
    plain = plain if len(plain) > len(numbered) / 1000 else numbered
    if not plain:
        raise place.error("the file is empty; add a table")
    separator = options.separator or (hinted[1] if hinted else _separator([line for _, line in plain]))
    records = [(k, row) for k, line in plain if any(row := fields(line, separator))]
    if not records:
        raise place.error("the file is empty, but for separators; add a table")
    if (width := _usual([len(row) for _, row in records])) > MOST_COLUMNS:
        raise place.error(f"it has {width:,} columns, and the limit is {MOST_COLUMNS:,}; each row must be one time")
    first = {0: 0, None: None}.get(options.header, 1)
    first = _first_row([row for _, row in records], width, options.missing or ()) if first is None else first
    if first >= len(records):
        raise place.error("the file is empty: it has a header but no rows; add the data")
    rows = _header_rows(records[:first], width)
    sample = [(k + 1, row) for k, row in records[first:]]
    comments = [(k, line) for k, line in numbered if k < records[first][0] and is_comment(line)]
    if comments and options.header != 0 and not rows:
        rows = _commented_header(*comments[-1], separator, width)
    if (
        options.header is None
        and not rows
        and first
        and len(records[first - 1][1]) > 1
        and not _is_title(records[first - 1][1])
    ):
        above, found = records[first - 1], plural(len(records[first][1]), "field")
        if above[0] + 1 == records[first][0] and separator != " ":
            cure = "give every row the header's columns; or if that line is a title, pass --header 0"
            raise place.error(f"found {found}, but line {above[0] + 1} has {len(above[1])}; {cure}", sample[0][0])
    if separator:
        place.note(f"fields are separated by {next(name for name in SEPARATORS if SEPARATORS[name] == separator)}s")
    if skipped := (rows[0][0] if rows else records[first][0]):
        place.note(f"the table starts on line {skipped + 1}")
    if not rows:
        place.note(
            "there is no header, so the columns are numbered from 0; if there is one, give its line with --header"
        )
    start = (
        records[first][0]
        if not rows or separator
        else max(rows[-1][0] + 1, 1 + max([k for k, _ in comments], default=-1))
    )
    names = _names(place, [row for _, row in rows], width) if rows else [str(j) for j in range(width)]
    return Layout(separator, start, names, width, sample, bool(rows))


def _usual(counts: list[int]) -> int:
    """The commonest among the later lines, which are least likely to be titles. A tie goes to the first of them."""
    return Counter(counts[len(counts) // 3 :]).most_common(1)[0][0]


def _separator(lines: list[str]) -> str | None:
    lines = lines[:40] + lines[-60:] if len(lines) > 100 else lines
    later, found = lines[(len(lines) + 2) // 3 :] or lines, {}
    for separator in SEPARATORS.values():
        counts = [len(fields(line, separator)) for line in later]
        if (width := Counter(counts).most_common(1)[0][0]) > 1 or (
            len(lines) < 5 and separator != " " and separator in lines[0]
        ):
            found[separator] = counts.count(width) / len(counts)
    if "," in found and all(DECIMAL_COMMA.fullmatch(line) or spelling.is_blank(line) for line in later):
        head = [line for line in lines if not DECIMAL_COMMA.fullmatch(line)]
        if "," not in head[-1] if head else found[","] < 0.95 or any(re.search(r",0\d", line) for line in later):
            return None
    if " " in found:
        rows = [fields(line, " ") for line in later]
        are_values = all(map(spelling.is_number, later)) and not all(map(spelling.is_number, lines[0].split()))
        if are_values or sum(any(map(spelling.is_number, row)) for row in rows) < len(rows) / 2:
            del found[" "]
        elif (
            all(map(spelling.is_number, rows[-1]))
            and not any(cell.endswith(",") for cell in rows[-1])
            and found.keys() <= {" ", ","}
        ):
            return " "
    return next((separator for separator, share in found.items() if share >= 0.8 * max(found.values())), None)


def _first_row(rows: list[list[str]], width: int, missing: tuple[str, ...]) -> int:
    """The first that is like the later ones."""

    def fits(cell: str) -> bool | None:
        return None if spelling.is_blank(cell) or cell in missing else spelling.is_number(cell) or looks_timely(cell)

    later = [row for row in rows[(len(rows) + 2) // 3 :][-60:] or rows if len(row) == width]
    kinds = [Counter(fits(row[j]) for row in later) for j in range(width)]
    typed = [j for j, kind in enumerate(kinds) if kind[True] and kind[True] >= kind[False]]
    if not typed:
        return _first_text_row(rows, width)
    for k, row in enumerate(rows):
        found = Counter(fits(row[j]) for j in typed if j < len(row))
        after = rows[k + 1 : k + 3]
        has_header = any(len(own) >= width - 1 and not (width > 1 and _is_title(own)) for own in rows[:k])
        if (len(row) < width and not (has_header and len(row) > 1)) or (
            _is_title(row) and not has_header and not found[True]
        ):
            continue
        if k == 0 and _counts_columns(row, later):
            continue
        if has_header and any(row) and all(map(spelling.is_blank, row)) and any(map(looks_timely, later[0])):
            continue  # units, such as a dash; a missing reading would still have its time
        is_metadata = (
            any(len(own) == width and all(fits(own[j]) is False for j in typed) for own in after) and width > 1
        )
        if (not found[False] and not (is_metadata and not has_header)) or (
            has_header and found[True] >= found[False] and not is_metadata
        ):
            return k
    return len(rows)


def _first_text_row(rows: list[list[str]], width: int) -> int:
    """Symbols recur, and names do not."""
    full = [k for k, row in enumerate(rows) if len(row) >= width and not (width > 1 and _is_title(row))] or [0]
    counts = Counter((j, cell) for row in rows for j, cell in enumerate(row))
    if len(rows) < 20 or len(counts) > len(rows) * width / 4:
        return full[0] + 1
    return next(
        (k for k in full[: MOST_HEADER_ROWS + 6] if any(counts[cell] > 1 for cell in enumerate(rows[k]))), full[0] + 1
    )


def _counts_columns(row: list[str], later: list[list[str]]) -> bool:
    """Whether it is the header 0, 1, 2… that pandas writes for an array."""
    cells = row[1:] if not row[0] else row
    is_count = cells == [str(j) for j in range(len(cells))] and bool(cells)
    return is_count and (not row[0] or len(cells) > 3 or not any(cell.isdigit() for own in later for cell in own))


def _is_title(row: list[str]) -> bool:
    return not any(row[1:])


def _header_rows(above: list[tuple[int, list[str]]], width: int) -> list[tuple[int, list[str]]]:
    rows: list[tuple[int, list[str]]] = []
    for number, (k, row) in reversed(list(enumerate(above))):
        extent = max(j for j, cell in enumerate(row) if cell) + 1
        if rows and (
            k + 1 < rows[0][0]
            or len(rows) == MOST_HEADER_ROWS
            or row[0].endswith(":")
            or any(map(spelling.is_number, row))
        ):
            break
        if width == 1:
            if extent > 1 or (
                rows and not (len(rows) == 1 and UNIT.fullmatch(rows[0][1][0]) and len(row[0].split()) < 3)
            ):
                break
        elif _is_title(row) and not (width == 2 and len(row) == 1 and not rows and number == 0):
            if rows or not number or _is_title(above[number - 1][1]):  # else it names the index, as pandas writes it
                break
        elif (
            extent > width
            or len(row) < min(width - 1, extent + 1) - (extent < len(row))
            or (rows and len(row) < width - 1)
        ):
            break
        rows.insert(0, (k, row))
    return rows


def _commented_header(k: int, line: str, separator: str | None, width: int) -> list[tuple[int, list[str]]]:
    row = fields(line.lstrip("#%/! \t"), separator)
    is_header = len(row) == width and all(row) and not any(map(spelling.is_number, row)) and ":" not in line
    return [(k, row)] if is_header and (width > 1 or len(row[0].split()) == 1) else []


def _names(place: Place, rows: list[list[str]], width: int) -> list[str]:
    """The first row, if it names every column and each once. Otherwise the rows that tell them apart are joined."""
    rows = [["", *row] if len(row) == width - 1 and len(rows) == 1 else row for row in rows]
    rows = [(row + [""] * width)[:width] for row in rows]
    used = [j for j in range(width) if any(row[j] for row in rows)]
    for row in rows[:1] + rows[-1:] * (len(set(rows[0][1:]) - {""}) == 1 and width > 2):
        named = [row[j] for j in used if j]
        if len(rows) == 1 or (all(named) and len({*named}) == len(named)):
            if others := [cell for other in rows if other is not row for cell in other if cell]:
                place.note(f"the header's further rows ({listed(others)}) are taken for units or notes, and skipped")
            return [row[0] or rows[-1][0] * _is_title(rows[-1]), *row[1:]]
    place.note(f"the header has {len(rows)} rows, which are joined into names")
    for row in rows[:-1]:
        for j in used:
            row[j] = row[j] or row[j - 1] * (j > 1)
    telling = [row for row in rows if len({row[j] for j in used if j}) > 1] or rows[-1:]
    return [rows[-1][0] or rows[0][0], *(" ".join(filter(None, (row[j] for row in telling))) for j in range(1, width))]
