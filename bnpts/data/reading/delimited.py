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

from bnpts._checks import plural
from bnpts._types import Ints
from bnpts.data.raw import spelling
from bnpts.data.raw.options import LONGEST_LINE, SEPARATORS, Options
from bnpts.data.raw.place import Place, listed, shown
from bnpts.data.raw.sheet import Sheet
from bnpts.data.reading.declarations import declared_interval, declared_missing, rate_in_first_rows
from bnpts.data.reading.layout import Layout, layout_of
from bnpts.data.reading.pairing import REMARKS
from bnpts.data.reading.records import COMMENTS, fields, is_comment, kind_of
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
    body, names = content[layout.body], layout.names

    def sampled_cells() -> Iterator[Cell]:
        return ((line, name, cell) for line, row in layout.sample for name, cell in zip(names, row, strict=False))

    points_are_usual = layout.separator != ";" or not _mixes_spellings([*islice(sampled_cells(), JUDGED_CELLS)])
    decimal = options.decimal or spelling.decimal_mark(place, _marked(sampled_cells()), points_are_usual)
    frame = _frame(place, body, layout, decimal or ".", options)
    if decimal is None and spelling.decimal_mark(place, _marked(_text_cells(frame, names)), True) == ",":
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
    kept = [
        j
        for j in range(frame.shape[1])
        if (is_named[j] and j < layout.width)
        or (frame[j].notna().any() and not (j >= layout.width and REMARKS.fullmatch(names[j])))
    ] or [0]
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
    start = 0
    while len(content) - start > LONGEST_LINE:
        if (last := content.rfind(b"\n", start, start + LONGEST_LINE + 1)) < 0:
            raise place.error(
                f"it is over {LONGEST_LINE:,} bytes long; each row must be one line", content.count(b"\n", 0, start) + 1
            )
        start = last + 1


def _mixes_spellings(cells: list[Cell]) -> bool:
    """Tell whether a column has both 963 and 1.120, as one with points between its thousands would."""
    return bool(
        {name for _, name, cell in cells if cell.isdigit() and 1 < len(cell) < 4}
        & {name for _, name, cell in cells if "." in cell}
    )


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

    labels = [*(options.sequence or ()), *(options.group or ())]
    labels = [part.strip().casefold() for label in labels for part in (label, *label.split(","))]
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
    text, numbers = _tidied(place, body.decode(), layout)
    settings["names"] = range(len(layout.names))
    try:
        tidy: pd.DataFrame = pd.read_csv(io.StringIO(text), sep="\t", **settings)
    except OverflowError:
        settings["dtype"] = str
        tidy = pd.read_csv(io.StringIO(text), sep="\t", **settings)
    return tidy.set_axis(numbers)


def _whole_rows(body: bytes, layout: Layout, settings: dict[str, Any]) -> pd.DataFrame | None:
    """Parse the rows, or return None if some line may be a comment, a repeat of the header, or of another width."""
    import pandas as pd

    separator, lines = layout.separator or "\x1f", body.count(b"\n") + 1
    is_even = separator == " " or body.count(separator.encode()) == lines * (layout.width - 1)
    if not is_even or any(mark in body and b"\n" + mark in body for mark in map(str.encode, COMMENTS)):
        return None
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            frame: pd.DataFrame = pd.read_csv(
                io.BytesIO(body), sep=r"\s+" if separator == " " else separator, **settings
            )
    except (ValueError, OverflowError, pd.errors.ParserWarning):
        return None
    named = max((j for j, name in enumerate(layout.names[: layout.width]) if name), default=0)
    repeats = layout.has_names and frame[named].dtype.kind == "O" and (frame[named] == layout.names[named]).any()
    if len(frame) != lines or repeats or (separator == " " and frame[layout.width - 1].isna().any()):
        return None
    return frame.set_axis(pd.RangeIndex(layout.start + 1, layout.start + 1 + lines))


def _records(place: Place, body: str, layout: Layout) -> Iterator[tuple[int, list[str]]]:
    """Yield each record with the line on which it starts."""
    separator, lines = layout.separator, body.split("\n")
    if separator in (None, " "):
        yield from ((layout.start + k + 1, fields(line, separator)) for k, line in enumerate(lines))
        return
    reader = csv.reader((x + "\n" for x in lines), delimiter=separator or ",", skipinitialspace=True, strict=True)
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
    names, out, lines = layout.names, io.StringIO(), []
    needed = max([j for j, name in enumerate(names[: layout.width]) if name], default=0) + 1
    headings = {tuple(filter(None, fields(line, layout.separator))) for line in layout.notes} if needed > 1 else set()
    headings = {cells for cells in headings if "word" in map(kind_of, cells)}
    writer = csv.writer(out, delimiter="\t", lineterminator="\n")
    events: list[tuple[int, str]] = []
    last = layout.start + body.count("\n") + 1
    for line, record in _records(place, body, layout):
        is_whole = len(record) >= needed and not "".join(record[len(names) :]).strip()
        if not "".join(record).strip() and (not is_whole or (len(record) < 2 and layout.width > 1)):
            continue
        if record and is_comment(record[0]) and (not is_whole or layout.width == 1 or not any(record[1:])):
            continue
        if headings and tuple(filter(None, map(str.strip, record))) in headings:
            place.note("the header is repeated among the rows, and is skipped there")
            continue
        if len(record) == 1 and needed > 2 and line < last and EVENT.fullmatch(record[0]):
            events.append((line, record[0]))
            continue
        if not is_whole:
            cure = (
                "the file may be truncated, or end in a note; remove that line"
                if line == last
                else "give every row the same columns"
            )
            if len(record) > needed and layout.separator == SEPARATORS["comma"]:
                cure += ", and quote any number that has a comma"
            column = names[len(record)] or len(record) if len(record) < needed else names[needed - 1]
            raise place.error(
                f"found {plural(len(record), 'field')}, where other rows have {needed}; {cure}", line, column
            )
        writer.writerow((record + [""] * len(names))[: len(names)])
        lines.append(line)
    if events:
        found = f"{plural(len(events), 'line')} among the rows, from {shown(events[0][1])} on line {events[0][0]}"
        place.warn(f"{found}, hold only a word or a remark, and are skipped")
    if not lines:
        raise place.error("the file is empty: it has no rows; add the data")
    return out.getvalue(), np.array(lines)
