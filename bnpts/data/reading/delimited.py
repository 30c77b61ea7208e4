"""Parses a text table with pandas, and checks what pandas would let pass."""

from __future__ import annotations

import csv
import io
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts._checks import plural
from bnpts._types import Ints
from bnpts.data.reading import spelling
from bnpts.data.reading.layout import Layout, layout_of
from bnpts.data.reading.options import LONGEST_LINE, SEPARATORS, Options, Place
from bnpts.data.reading.records import COMMENTS, fields, is_comment
from bnpts.data.reading.uniform import uniform_frame

if TYPE_CHECKING:
    import pandas as pd

SURVEYED_LINES, SURVEYED_BYTES = 1200, 1 << 21
JUDGED_CELLS = 3000


def parse(place: Place, content: bytes, options: Options) -> tuple[pd.DataFrame, bool, str]:
    """The cells, indexed by line; whether they had a header; and the decimal mark of any that are still text."""
    _check_lines(place, content)
    head = content[:SURVEYED_BYTES].split(b"\n", SURVEYED_LINES)
    head = head if len(content) <= SURVEYED_BYTES and len(head) <= SURVEYED_LINES else head[:-1]
    layout = layout_of(place, [line.decode() for line in head], options)
    offset, end = sum(len(line) + 1 for line in head[: layout.start]), len(content)
    while end > offset and content[end - 1] in b"\n ":
        end -= 1
    body, names = content[offset:end], layout.names
    cells = [(line, name, cell) for line, row in layout.sample for name, cell in zip(names, row, strict=False)]
    usual = layout.separator != ";" or not _mixes_spellings(cells[:JUDGED_CELLS])
    decimal = options.decimal or spelling.decimal_mark(place, _marked(cells), usual)
    frame = _frame(place, body, layout, decimal or ".", options)
    if decimal is None and spelling.decimal_mark(place, _marked(_text_cells(frame, names)), True) == ",":
        frame = _frame(place, body, layout, decimal := ",", options)
    if decimal == ",":
        place.note("decimals are written with a comma")
    return frame.set_axis(names, axis=1), layout.has_header, decimal or "."


def _check_lines(place: Place, content: bytes) -> None:
    start = 0
    while len(content) - start > LONGEST_LINE:
        if (last := content.rfind(b"\n", start, start + LONGEST_LINE + 1)) < 0:
            raise place.error(
                f"it is over {LONGEST_LINE:,} bytes long; each row must be one line", content.count(b"\n", 0, start) + 1
            )
        start = last + 1


def _mixes_spellings(cells: list[tuple[int, str, str]]) -> bool:
    """Whether a column has both 963 and 1.120, as one with points between its thousands would."""
    return bool(
        {name for _, name, cell in cells if cell.isdigit() and 1 < len(cell) < 4}
        & {name for _, name, cell in cells if "." in cell}
    )


def _marked(cells: Any) -> list[tuple[int, str, str]]:
    marked = (own for own in cells if "," in own[2] or "." in own[2])
    return [own for own, _ in zip(marked, range(JUDGED_CELLS), strict=False)]


def _text_cells(frame: pd.DataFrame, names: list[str]) -> Iterator[tuple[int, str, str]]:
    for name, (_, column) in zip(names, frame.items(), strict=True):
        if column.dtype.kind == "O" and spelling.is_number(str(column.iloc[0])):
            yield from ((line, name, str(cell)) for line, cell in column.drop_duplicates().items())  # type: ignore[misc]


def _frame(place: Place, body: bytes, layout: Layout, decimal: str, options: Options) -> pd.DataFrame:
    """At once, if every line is a whole row. If not, a slower pass tidies them or says what is wrong."""
    import pandas as pd

    literal = [
        j for j, name in enumerate(layout.names) if name.casefold() == (options.sequence or "\n").strip().casefold()
    ]
    if not literal and (quick := uniform_frame(body, layout.separator, layout.width, decimal)) is not None:
        return quick.set_axis(pd.RangeIndex(layout.start + 1, layout.start + 1 + len(quick)))
    settings: dict[str, Any] = {
        "header": None,
        "names": range(layout.width),
        "index_col": False,
        "dtype": dict.fromkeys(literal, str),
        "na_values": {j: [""] if j in literal else spelling.MISSING for j in range(layout.width)},
        "decimal": decimal,
        "keep_default_na": False,
        "skip_blank_lines": False,
        "skipinitialspace": True,
        "low_memory": False,
    }
    if (whole := _whole_rows(body, layout, settings)) is not None:
        return whole
    text, numbers = _tidied(place, body.decode(), layout)
    try:
        tidy: pd.DataFrame = pd.read_csv(io.StringIO(text), sep="\t", **settings)
    except OverflowError:
        settings["dtype"] = str
        tidy = pd.read_csv(io.StringIO(text), sep="\t", **settings)
    return tidy.set_axis(numbers)


def _whole_rows(body: bytes, layout: Layout, settings: dict[str, Any]) -> pd.DataFrame | None:
    """None if some line may be a comment, a repeat of the header, or of another width."""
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
    last = frame[layout.width - 1]
    repeats = layout.has_header and last.dtype.kind == "O" and (last == layout.names[-1]).any()
    if len(frame) != lines or repeats or (separator == " " and last.isna().any()):
        return None
    return frame.set_axis(pd.RangeIndex(layout.start + 1, layout.start + 1 + lines))


def _records(place: Place, body: str, layout: Layout) -> Iterator[tuple[int, list[str]]]:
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
    """Without blank lines, comments and repeats of the header. With one column, a blank line is an empty cell."""
    names, out, lines = layout.names, io.StringIO(), []
    needed = max([j for j, name in enumerate(names) if name], default=0) + 1
    writer = csv.writer(out, delimiter="\t", lineterminator="\n")
    last = layout.start + body.count("\n") + 1
    for line, record in _records(place, body, layout):
        is_whole = len(record) >= needed and not "".join(record[layout.width :]).strip()
        if not "".join(record).strip() and (not is_whole or (len(record) < 2 and layout.width > 1)):
            continue
        if record and is_comment(record[0]) and (not is_whole or layout.width == 1 or not any(record[1:])):
            continue
        if layout.has_header and layout.width > 1 and [cell.strip() for cell in record[:needed]] == names[:needed]:
            place.note("the header is repeated among the rows, and is skipped there")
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
        writer.writerow((record + [""] * layout.width)[: layout.width])
        lines.append(line)
    if not lines:
        raise place.error("the file is empty: it has no rows; add the data")
    return out.getvalue(), np.array(lines)
