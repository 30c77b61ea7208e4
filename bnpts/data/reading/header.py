"""Tells a table's titles, names and units from its first row."""

import re
from collections import Counter

from bnpts.data.reading import spelling
from bnpts.data.reading.dates import looks_timely
from bnpts.data.reading.options import Place, listed
from bnpts.data.reading.records import Record, fields

MOST_HEADER_ROWS = 4
UNIT = re.compile(r"[(\[].*[)\]]|\S{1,3}|.*[/°%^²³].*|units?")


def first_row(rows: list[list[str]], width: int, missing: tuple[str, ...]) -> int:
    """The first that is like the later ones."""

    def fits(cell: str) -> bool | None:
        return None if spelling.is_blank(cell) or cell in missing else spelling.is_number(cell) or looks_timely(cell)

    def has_names(row: list[str]) -> bool:
        return len(row) == width and all(fits(row[j]) is False for j in typed)

    later = [row for row in rows[(len(rows) + 2) // 3 :][-60:] or rows if len(row) == width]
    typed = [j for j in range(width) if _is_mostly(Counter(fits(row[j]) for row in later))]
    if not typed:
        return _first_text_row(rows, width)
    for k, row in enumerate(rows):
        found = Counter(fits(row[j]) for j in typed if j < len(row))
        has_header = any(_could_name(own, width) for own in rows[:k])
        is_metadata = width > 1 and any(map(has_names, rows[k + 1 : k + 3]))
        if has_header:
            is_first = not (len(row) < min(width, 2) or _is_blank_units(row, later))
            is_first &= not found[False] or (found[True] >= found[False] and not is_metadata)
        else:
            is_first = not (len(row) < width or found[False] or is_metadata or (is_title(row) and not found[True]))
        if is_first and not (k == 0 and _counts_columns(row, later)):
            return k
    return len(rows)


def _is_mostly(votes: Counter[bool | None]) -> bool:
    return votes[True] >= max(votes[False], 1)


def _could_name(row: list[str], width: int) -> bool:
    return len(row) >= width - 1 and not (width > 1 and is_title(row))


def _is_blank_units(row: list[str], later: list[list[str]]) -> bool:
    """Such as dashes. A missing reading would still have its time."""
    return any(row) and all(map(spelling.is_blank, row)) and any(map(looks_timely, later[0]))


def _first_text_row(rows: list[list[str]], width: int) -> int:
    """Symbols recur, and names do not."""
    full = [k for k, row in enumerate(rows) if len(row) >= width and not (width > 1 and is_title(row))] or [0]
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


def is_title(row: list[str]) -> bool:
    return not any(row[1:])


def header_rows(above: list[Record], width: int) -> list[Record]:
    """The last of the records above the first row, which hold names and units."""
    rows: list[Record] = []
    for number, record in reversed(list(enumerate(above))):
        if rows and not _adjoins(record, rows):
            break
        if width == 1:
            belongs = _names_one_column(record.cells, rows)
        elif is_title(record.cells) and not (width == 2 and len(record.cells) == 1 and not rows and number == 0):
            belongs = not rows and number > 0 and not is_title(above[number - 1].cells)  # pandas' name for the index
        else:
            belongs = _spans(record.cells, width) and not (rows and len(record.cells) < width - 1)
        if not belongs:
            break
        rows.insert(0, record)
    return rows


def _adjoins(record: Record, rows: list[Record]) -> bool:
    is_metadata = record.cells[0].endswith(":") or any(map(spelling.is_number, record.cells))
    return record.line + 1 >= rows[0].line and len(rows) < MOST_HEADER_ROWS and not is_metadata


def _names_one_column(row: list[str], below: list[Record]) -> bool:
    is_above_unit = len(below) == 1 and bool(UNIT.fullmatch(below[0].cells[0])) and len(row[0].split()) < 3
    return is_title(row) and (not below or is_above_unit)


def _spans(row: list[str], width: int) -> bool:
    extent = max(j for j, cell in enumerate(row) if cell) + 1
    return extent <= width and len(row) >= min(width - 1, extent + 1) - (extent < len(row))


def commented_header(number: int, line: str, separator: str | None, width: int) -> list[Record]:
    row = fields(line.lstrip("#%/! \t"), separator)
    is_header = len(row) == width and all(row) and not any(map(spelling.is_number, row)) and ":" not in line
    return [Record(number, row)] if is_header and (width > 1 or len(row[0].split()) == 1) else []


def column_names(place: Place, header: list[Record], width: int) -> list[str]:
    """The first row, if it names every column and each once. Otherwise the rows that tell them apart are joined."""
    rows = [record.cells for record in header]
    if len(rows) == 1 and len(rows[0]) == width - 1:
        rows = [["", *rows[0]]]
    rows = [(row + [""] * width)[:width] for row in rows]
    used = [j for j in range(width) if any(row[j] for row in rows)]
    has_one_heading = len(set(rows[0][1:]) - {""}) == 1 and width > 2
    for row in rows[:1] + rows[-1:] * has_one_heading:
        if len(rows) == 1 or _are_distinct([row[j] for j in used if j]):
            if others := [cell for other in rows if other is not row for cell in other if cell]:
                place.note(f"the header's further rows ({listed(others)}) are taken for units or notes, and skipped")
            return [row[0] or rows[-1][0] * is_title(rows[-1]), *row[1:]]
    place.note(f"the header has {len(rows)} rows, which are joined into names")
    return _joined_names(rows, used)


def _are_distinct(names: list[str]) -> bool:
    return all(names) and len(set(names)) == len(names)


def _joined_names(rows: list[list[str]], used: list[int]) -> list[str]:
    """An empty cell of an upper row goes on with the heading to its left."""
    for row in rows[:-1]:
        for j in used:
            row[j] = row[j] or row[j - 1] * (j > 1)
    telling = [row for row in rows if len({row[j] for j in used if j}) > 1] or rows[-1:]
    later = [" ".join(filter(None, cells)) for cells in zip(*telling, strict=True)][1:]
    return [rows[-1][0] or rows[0][0], *later]
