"""Excel workbooks. A sheet is turned into text, so that its table is found as a text file's is."""

from __future__ import annotations

import csv
import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, repeat
from typing import Any

from bnpts._checks import check_choice
from bnpts.data.raw.options import MOST_CELLS, MOST_COLUMNS, Options
from bnpts.data.raw.place import Place, listed, shown
from bnpts.data.raw.sheet import Sheet
from bnpts.data.raw.spelling import UNCALCULATED
from bnpts.data.reading import delimited
from bnpts.data.reading.body import like_runs
from bnpts.data.reading.formats.unpacking import opening
from bnpts.data.reading.records import kind_of

SURVEYED_ROWS = 300
SURVEYED_SHEETS = 50
ROW_COST = 10  # cells that each row counts for beside its own, so that endless empty rows reach the limit too
TABLE_ROWS = 10  # a sheet with this many like rows holds a table, and no later sheet is preferred to it
EMPTY_FORMULA = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^<>]*/>)(?!\s*<(?:\w+:)?v>[^<])")
DAY_ZERO = datetime.datetime(1899, 12, 31)


def parse(place: Place, raw: bytes, options: Options) -> Sheet:
    """Parse the sheet that the user named, or else the first that holds a table."""
    import openpyxl

    with opening(place, "an Excel workbook"):
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        titles = [sheet.title for sheet in book.worksheets]
        if not titles:
            raise place.error("the workbook has no sheet of cells; save the table again")
        formulas = openpyxl.load_workbook(io.BytesIO(raw), read_only=True) if _may_lack_values(raw) else None
        tops = {
            title: list(islice(_rows(place, book, formulas, title), SURVEYED_ROWS))
            for title in (titles[:SURVEYED_SHEETS] if len(titles) > 1 else ())
        }
        if options.sheet is None:
            chosen = max(tops, key=lambda title: _likeness_to_a_table(tops[title]), default=titles[0])
        else:
            chosen = check_choice("sheet", options.sheet, titles)
        text = _as_text(list(_rows(place, book, formulas, chosen)))
    if len(titles) > 1:
        tell = place.warn if options.sheet is None else place.note
        tell(f"of the sheets {listed(titles)}, {shown(chosen)} is read; --sheet names another")
    note_sheets = (rows for title, rows in tops.items() if title != chosen and _likeness_to_a_table(rows) < TABLE_ROWS)
    notes = [" ".join(row) for rows in note_sheets for row in rows]
    sheet = delimited.parse(place, text, replace(options, separator="\t" if b"\t" in text else None), notes)
    place.notes[:] = [note for note in place.notes if "separated by" not in note]
    return sheet


def _may_lack_values(raw: bytes) -> bool:
    """Tell whether some formula has no result stored with it, as when a program wrote the file."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
        return any(EMPTY_FORMULA.search(archive.read(name)) for name in sheets)


def _rows(place: Place, book: Any, formulas: Any, title: str) -> Iterator[list[str]]:
    """Yield the text of a sheet's cells. `formulas` is the same workbook, opened to show those, or None."""
    sheets = [opened[title] for opened in (book, formulas) if opened]
    for sheet in sheets:
        sheet.reset_dimensions()
    n_cells = 0
    for cells, sources in zip(sheets[0].rows, sheets[1].rows if formulas else repeat(()), strict=False):
        n_cells += len(cells) + ROW_COST
        if n_cells > MOST_CELLS:
            raise place.error(f"the sheet has over {MOST_CELLS:,} cells; save it as CSV")
        row = [_cell_text(_value(cell)) for cell in cells[: MOST_COLUMNS + 1]]
        for j, source in enumerate(sources[: len(row)]):
            if source.data_type == "f" and cells[j].value is None and cells[j].data_type == "n":
                row[j] = UNCALCULATED
        yield row


def _value(cell: Any) -> Any:
    """Return a cell's value. One that is shown as a time of day, but has passed 24 hours, comes as a date in 1900."""
    value = cell.value
    if isinstance(value, datetime.datetime) and value.year == 1900 and not re.search("[dy]", cell.number_format, re.I):
        return value - DAY_ZERO + datetime.timedelta(days=value.month > 2)  # Excel counts a 29 February in 1900
    return value


def _cell_text(value: Any) -> str:
    """Spell a cell. An elapsed time is given in hours, however long it is."""
    if isinstance(value, datetime.timedelta) and value >= datetime.timedelta():
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{int(minutes // 60):02}:{int(minutes % 60):02}:{seconds:06.3f}".removesuffix(".000")
    return "" if value is None else " ".join(str(value).replace("\0", "").split())


def _likeness_to_a_table(rows: list[list[str]]) -> float:
    """Count the like rows of a sheet, up to the number that makes a table. A list of settings counts for little."""
    width = max(map(len, rows), default=0)
    full = [row + [""] * (width - len(row)) for row in rows if any(row)]
    run = max(like_runs(full), key=len, default=range(0))
    filled = [[cell for cell in full[k] if cell] for k in run]
    keys = {row[0] for row in filled if kind_of(row[0]) == "word" and len(row) <= 3}
    if len(keys) == len(run):  # words alone, or a different word before each value
        has_symbols = len(full) >= TABLE_ROWS and len(set(map(tuple, full))) <= len(full) / 2
        return TABLE_ROWS if has_symbols else len(full) / (len(full) + 1)
    return min(len(run), TABLE_ROWS)


def _as_text(rows: list[list[str]]) -> bytes:
    """Write the rows with tabs between the cells, without the empty columns on either side."""
    used = sorted({j for row in rows for j, cell in enumerate(row) if cell}) or [0]
    first, last = used[0], used[-1] + 1
    out = io.StringIO()
    padded = ((row + [""] * last)[first:last] if any(row) or last - first > 1 else [] for row in rows)
    csv.writer(out, delimiter="\t", lineterminator="\n").writerows(padded)
    return out.getvalue().encode()
