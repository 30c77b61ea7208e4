"""Gives each field of a text table its name, from the rows of the header, and says how if that is not obvious."""

import re
from itertools import pairwise

from bnpts._checks import plural
from bnpts.data.raw import names, spelling
from bnpts.data.raw.dates import looks_timely
from bnpts.data.raw.place import Place, listed, shown
from bnpts.data.reading.records import UNIT, Record, is_title

REMARKS = re.compile(r"(comment|note|remark|annotation|marker|event)s?", re.IGNORECASE)
LEAST_ROWS = 3  # to tell what an unnamed field holds


def column_names(place: Place, header: list[Record], sample: list[Record], width: int) -> list[str]:
    """Return a name, which may be empty, for each field. Any further names are of fields that most rows leave off."""
    rows = [list(record.cells) for record in header]
    if len(rows) == 1:
        return _paired(place, rows[0], [record for record in sample if len(record.cells) == width], width)
    rows = [(row + [""] * width)[:width] for row in rows]
    used = [j for j in range(width) if any(row[j] for row in rows)]
    has_one_heading = len(set(rows[0][1:]) - {""}) == 1 and width > 2
    naming_time = [row for row in rows if _names_the_time(row)]
    likeliest_first = [*naming_time[:1], rows[0], *(rows[-1:] if has_one_heading else [])]
    for row in likeliest_first:
        if _are_distinct([row[j] for j in used if j]):
            index_name = rows[-1][0] if width > 1 and is_title(rows[-1]) else ""
            if skipped := [
                cell
                for further_row in rows
                if further_row is not row
                for cell in further_row
                if cell and cell != index_name
            ]:
                place.note(f"the header's further rows ({listed(skipped)}) are taken for units or notes, and skipped")
            has_name_of_time = row[0] and not names.TIME.fullmatch(index_name) and names.TIME.fullmatch(row[0])
            return [row[0] if has_name_of_time else index_name or row[0], *row[1:]]
    place.note(f"the header has {len(rows)} rows, which are joined into names")
    return joined_names(rows, used)


def _names_the_time(row: list[str]) -> bool:
    """Tell whether a row starts with a name for the time, and not with its unit among other units."""
    has_units = any(map(UNIT.fullmatch, row[1:]))
    return not is_title(row) and bool((names.SURELY_TIME if has_units else names.TIME).fullmatch(row[0]))


def _paired(place: Place, header_cells: list[str], rows: list[Record], width: int) -> list[str]:
    """Pair one row of names with the fields."""
    while len(header_cells) > width and not header_cells[-1]:
        header_cells.pop()
    counts = f"there are {plural(len(header_cells), 'name')} for {plural(width, 'field')}"
    if len(header_cells) > width:
        surplus = header_cells[width:]
        tell = place.note if all(map(REMARKS.fullmatch, surplus)) else place.warn
        tell(f"{counts}, so they are paired from the left, and {listed(surplus)} has none in most rows")
        return header_cells
    padded = header_cells + [""] * (width - len(header_cells))
    if len(header_cells) == width:
        return padded
    if not any(cell for row in rows for cell in row.cells[len(header_cells) :]):
        place.note(f"{counts}, since the rows end in a separator; they are paired from the left")
        return padded
    if len(rows) < LEAST_ROWS:
        problem = f"found {plural(width, 'field')}, but the header has {len(header_cells)}"
        raise place.error(
            f"{problem}; give every column a name, or if that line is a title, pass --header 0", rows[0].line
        )
    if len(header_cells) == width - 1 and _starts_with_row_names(header_cells, rows):
        place.note(
            f"{counts}, so the first field is taken for the row's label, and the second is {shown(header_cells[0])}"
        )
        return ["", *header_cells]
    place.warn(f"{counts}, so they are paired from the left, and the other fields are named by their places")
    return padded


def _starts_with_row_names(header_cells: list[str], rows: list[Record]) -> bool:
    """Tell whether the first field is the unnamed label that R and pandas can write before each row."""
    first, second = ([row.cells[j] for row in rows] for j in (0, 1))
    if names.TIME.fullmatch(header_cells[0]) and not looks_timely(second[0]) and not _rises(second):
        return False
    is_measured = any(spelling.is_number(cell) and not cell.isdigit() for cell in first)
    return _rises(first) if is_measured else len(set(first)) == len(first)


def _rises(cells: list[str]) -> bool:
    """Tell whether the cells are all numbers, each greater than the one before."""
    numbers = [spelling.number(cell, ".") for cell in cells]
    return all(
        earlier is not None and following is not None and earlier < following
        for earlier, following in pairwise(numbers)
    )


def _are_distinct(cells: list[str]) -> bool:
    return all(cells) and len(set(cells)) == len(cells)


def joined_names(rows: list[list[str]], used: list[int]) -> list[str]:
    """Join several rows of names. An empty cell of an upper row goes on with the heading to its left."""
    for row in rows[:-1]:
        for j in used:
            if not row[j] and j > 1:
                row[j] = row[j - 1]
    telling = [row for row in rows if len({row[j] for j in used if j}) > 1] or rows[-1:]
    later = [" ".join(filter(None, cells)) for cells in zip(*telling, strict=True)][1:]
    return [rows[-1][0] or rows[0][0], *later]
