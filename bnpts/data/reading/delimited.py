"""Parses a text table with pandas, and checks what pandas would let pass."""

from __future__ import annotations

import csv
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts._checks import InputError, plural
from bnpts._types import Ints
from bnpts.data.raw import spelling
from bnpts.data.raw.options import LONGEST_LINE, SEPARATORS, Options
from bnpts.data.raw.place import Place, listed, shown
from bnpts.data.raw.sheet import Sheet
from bnpts.data.reading.declarations import declared_interval, declared_missing, rate_in_first_rows
from bnpts.data.reading.layout import Layout, layout_of
from bnpts.data.reading.pairing import REMARKS
from bnpts.data.reading.records import COMMENTS, NO_SEPARATOR, fields, is_comment, kind_of
from bnpts.data.reading.uniform import uniform_frame

if TYPE_CHECKING:
    import pandas as pd

JUDGED_CELLS = 3000
EVENT = re.compile(r"[-=*<\[ ]*[^\W\d]{2}\D*")  # as a logger writes between rows
MOST_SIDE_NOTES = 60  # rows

Cell = tuple[int, str, str]  # its line, its column's name, and its text


def parse(place: Place, content: bytes, options: Options, other_notes: Sequence[str] = ()) -> Sheet:
    """Parse text in UTF-8 with plain line ends. The `other_notes` are any that came with it, as on another sheet."""
    _check_lines(place, content)
    layout = layout_of(place, content, options)
    body = content[layout.body]
    names = layout.names

    def sampled_cells() -> Iterator[Cell]:
        return ((line, name, cell) for line, row in layout.sample for name, cell in zip(names, row, strict=False))

    points_are_usual = layout.separator != ";" or not _mixes_spellings([*islice(sampled_cells(), JUDGED_CELLS)])
    decimal = options.decimal or spelling.decimal_mark(place, _marked(sampled_cells()), points_are_usual)
    frame = _frame(place, body, layout, decimal or ".", options)
    if (
        decimal is None
        and spelling.decimal_mark(place, _marked(_text_cells(frame, names)), points_are_usual=True) == ","
    ):
        decimal = ","
        frame = _frame(place, body, layout, decimal, options)
    if decimal == ",":
        place.note("decimals are written with a comma")
    notes = [*layout.notes, *other_notes]
    rate = None if layout.has_names else rate_in_first_rows(place, layout.sample)
    return Sheet(
        place,
        _named(place, frame.iloc[2:] if rate else frame, layout),
        layout.has_names,
        is_text=True,
        decimal=decimal or ".",
        missing=declared_missing(place, notes),
        interval=1 / rate if rate else declared_interval(notes),
    )


def _named(place: Place, frame: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """Keep the columns that belong to the table, and name them. An unnamed one but the first is named by its place."""
    names = layout.names
    is_named = [layout.has_names and bool(name) for name in names]

    def belongs(j: int) -> bool:
        if j < layout.width:
            return is_named[j] or bool(frame[j].notna().any())
        return bool(frame[j].notna().any()) and not REMARKS.fullmatch(names[j])

    kept = [j for j in range(frame.shape[1]) if belongs(j)] or [0]
    if beside := _side_notes(frame, [j for j in kept if not is_named[j]], len(kept)):
        place.note(f"fields {listed(beside)} hold settings beside the first rows, and are left out")
        kept = [j for j in kept if j not in beside]
    frame = frame if len(kept) == frame.shape[1] else frame.iloc[:, kept]
    return frame.set_axis([names[j] or (str(j) if j else "") for j in kept], axis=1)


def _side_notes(frame: pd.DataFrame, unnamed: list[int], n_columns: int) -> list[int]:
    """Find unnamed columns that list different settings and their values beside the top rows, and are then empty."""
    reach = min(MOST_SIDE_NOTES, int(0.8 * len(frame)))
    if not any(frame[j].dtype.kind == "O" for j in unnamed):
        return []
    short = [j for j in unnamed if frame[j].iloc[reach:].isna().all()]
    if not 0 < len(short) < n_columns:
        return []
    keys = frame[short[0]].dropna().astype(str)
    return short if keys.is_unique and all(kind_of(key) == "word" for key in keys) else []


def _check_lines(place: Place, content: bytes) -> None:
    """Refuse a line that is over the limit, without looking at every line."""
    start = 0
    while len(content) - start > LONGEST_LINE:
        if (last := content.rfind(b"\n", start, start + LONGEST_LINE + 1)) < 0:
            raise place.error(
                f"it is over {LONGEST_LINE:,} bytes long; each row must be one line", content.count(b"\n", 0, start) + 1
            )
        start = last + 1


def _mixes_spellings(cells: list[Cell]) -> bool:
    """Tell whether a column has both 963 and 1.120, as one with points between its thousands would."""
    with_short_numbers = {name for _, name, cell in cells if cell.isdigit() and 1 < len(cell) < 4}
    with_points = {name for _, name, cell in cells if "." in cell}
    return bool(with_short_numbers & with_points)


def _marked(cells: Iterator[Cell]) -> Iterator[Cell]:
    """Yield the first cells that have a point or a comma."""
    return islice(((line, name, text) for line, name, text in cells if "," in text or "." in text), JUDGED_CELLS)


def _text_cells(frame: pd.DataFrame, names: list[str]) -> Iterator[Cell]:
    """Yield the distinct cells of each column that starts with a number but was not parsed as numbers."""
    for name, (_, column) in zip(names, frame.items(), strict=False):
        if column.dtype.kind == "O" and spelling.is_number(str(column.iloc[0])):
            yield from ((line, name, str(cell)) for line, cell in column.drop_duplicates().items())  # type: ignore[misc]


def _frame(place: Place, body: bytes, layout: Layout, decimal: str, options: Options) -> pd.DataFrame:
    """Parse the rows at once if every line is a whole one. If not, tidy them first, or say what is wrong."""
    import pandas as pd

    labels = [part.strip().casefold() for label in options.label_columns for part in (label, *label.split(","))]
    literal = [j for j, name in enumerate(layout.names) if name.casefold() in labels]  # so that 007 is not 7
    if (quick := uniform_frame(body, layout.separator, layout.width, decimal, literal)) is not None:
        return quick.set_axis(pd.RangeIndex(layout.start + 1, layout.start + 1 + len(quick)))
    settings: dict[str, Any] = {
        "header": None,
        "names": range(layout.width),
        "index_col": False,
        "dtype": dict.fromkeys(literal, str),
        "na_values": {j: [""] if j in literal else spelling.MISSING for j in range(len(layout.names))},
        "decimal": decimal,
        "keep_default_na": False,
        "skip_blank_lines": False,
        "skipinitialspace": True,
        "low_memory": False,
    }
    if (whole := _whole_rows(body, layout, settings)) is not None:
        return whole
    text, lines = _tidied(place, body.decode(), layout)
    settings["names"] = range(len(layout.names))
    try:
        tidy: pd.DataFrame = pd.read_csv(io.StringIO(text), sep="\t", **settings)
    except OverflowError:
        settings["dtype"] = str
        tidy = pd.read_csv(io.StringIO(text), sep="\t", **settings)
    return tidy.set_axis(lines)


def _whole_rows(body: bytes, layout: Layout, settings: dict[str, Any]) -> pd.DataFrame | None:
    """Parse the rows, or return None if some line may be a comment, a repeat of the header, or of another width."""
    import pandas as pd

    separator = layout.separator or NO_SEPARATOR
    n_lines = body.count(b"\n") + 1
    is_even = separator == " " or body.count(separator.encode()) == n_lines * (layout.width - 1)
    if not is_even or any(mark in body and b"\n" + mark in body for mark in map(str.encode, COMMENTS)):
        return None
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            frame: pd.DataFrame = pd.read_csv(
                io.BytesIO(body), sep=r"\s+" if separator == " " else separator, **settings
            )
    except (ValueError, OverflowError, pd.errors.ParserWarning):
        return None
    last_named = max((j for j, name in enumerate(layout.names[: layout.width]) if name), default=0)
    repeats_header = (
        layout.has_names
        and frame[last_named].dtype.kind == "O"
        and (frame[last_named] == layout.names[last_named]).any()
    )
    if len(frame) != n_lines or repeats_header or (separator == " " and frame[layout.width - 1].isna().any()):
        return None
    return frame.set_axis(pd.RangeIndex(layout.start + 1, layout.start + 1 + n_lines))


def _records(place: Place, body: str, layout: Layout) -> Iterator[tuple[int, list[str]]]:
    """Yield each record with the line on which it starts."""
    separator = layout.separator
    lines = body.split("\n")
    if separator in (None, " "):
        yield from ((layout.start + k + 1, fields(line, separator)) for k, line in enumerate(lines))
        return
    reader = csv.reader((text + "\n" for text in lines), delimiter=separator or ",", skipinitialspace=True, strict=True)
    line = 1
    try:
        for record in reader:
            yield layout.start + line, record
            line = reader.line_num + 1
    except csv.Error as error:
        raise place.error(
            f"{error}; check the quotation marks, and that the file is not truncated", layout.start + line
        ) from None


def _tidied(place: Place, body: str, layout: Layout) -> tuple[str, Ints]:
    """Rewrite the rows with tabs, without blank lines, comments and repeats of the header, and return their lines.

    With one column, a blank line is an empty cell.
    """
    names = layout.names
    n_needed = max([j for j, name in enumerate(names[: layout.width]) if name], default=0) + 1
    headings = _headings(layout) if n_needed > 1 else set()
    last_line = layout.start + body.count("\n") + 1
    out = io.StringIO()
    writer = csv.writer(out, delimiter="\t", lineterminator="\n")
    lines = []
    remarks: list[tuple[int, str]] = []
    for line, record in _records(place, body, layout):
        is_whole = len(record) >= n_needed and not "".join(record[len(names) :]).strip()
        if _is_blank_or_comment(record, is_whole, layout.width):
            continue
        if headings and tuple(filter(None, map(str.strip, record))) in headings:
            place.note("the header is repeated among the rows, and is skipped there")
        elif len(record) == 1 and n_needed > 2 and line < last_line and EVENT.fullmatch(record[0]):
            remarks.append((line, record[0]))
        elif is_whole:
            writer.writerow((record + [""] * len(names))[: len(names)])
            lines.append(line)
        else:
            raise _wrong_width(place, layout, line, len(record), n_needed, is_last=line == last_line)
    if remarks:
        line, text = remarks[0]
        skipped = f"{plural(len(remarks), 'line')} among the rows, from {shown(text)} on line {line}"
        place.warn(f"{skipped}, hold only a word or a remark, and are skipped")
    if not lines:
        raise place.error("the file is empty: it has no rows; add the data")
    return out.getvalue(), np.array(lines)


def _headings(layout: Layout) -> set[tuple[str, ...]]:
    """Return the filled fields of each line outside the body that has a word, so that a repeat of it can be known."""
    filled_fields = (tuple(filter(None, fields(line, layout.separator))) for line in layout.notes)
    return {cells for cells in filled_fields if "word" in map(kind_of, cells)}


def _is_blank_or_comment(record: list[str], is_whole: bool, width: int) -> bool:
    """Tell a line that is no row from a whole row that is empty, or whose first cell only starts as a comment does."""
    if not "".join(record).strip():
        return not is_whole or (len(record) < 2 and width > 1)
    return is_comment(record[0]) and (not is_whole or width == 1 or not any(record[1:]))


def _wrong_width(place: Place, layout: Layout, line: int, n_fields: int, n_needed: int, is_last: bool) -> InputError:
    """Return the error for a row with too few fields or too many, placed at the first that it lacks or at its last."""
    cure = "give every row the same columns"
    if is_last:
        cure = "the file may be truncated, or end in a note; remove that line"
    if n_fields > n_needed and layout.separator == SEPARATORS["comma"]:
        cure += ", and quote any number that has a comma"
    column = (layout.names[n_fields] or n_fields) if n_fields < n_needed else layout.names[n_needed - 1]
    return place.error(f"found {plural(n_fields, 'field')}, where other rows have {n_needed}; {cure}", line, column)
