"""The quick way through a long table whose every line is a whole row."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from bnpts.data.raw import spelling
from bnpts.data.reading.records import NO_SEPARATOR, is_comment

if TYPE_CHECKING:
    import pandas as pd

LEAST_BYTES = 1 << 20  # a smaller table is not worth loading Arrow's parser for
TRIAL_BYTES = 1 << 14  # from which the columns' types are first judged
TRUTHS = {"true_values": ["True", "TRUE", "true"], "false_values": ["False", "FALSE", "false"]}  # as pandas has them


def uniform_frame(
    body: bytes, separator: str | None, width: int, decimal: str, literal: list[int]
) -> pd.DataFrame | None:
    """Parse the rows with Arrow, or return None if they might not come out as they would by the usual way.

    The columns in `literal` stay text. A column that has a stray word, or a repeat of the header, is not of one type
    in the first rows and in all of them, which gives it away.
    """
    if len(body) < LEAST_BYTES or separator == " " or _may_mislead_arrow(body):
        return None
    import pandas as pd
    import pyarrow as arrow
    from pyarrow import csv

    def parsed(part: bytes, text_columns: list[int]) -> Any:
        types = {str(j): arrow.string() for j in text_columns}
        return csv.read_csv(
            arrow.BufferReader(part),
            csv.ReadOptions(column_names=[*map(str, range(width))]),
            csv.ParseOptions(delimiter=separator or NO_SEPARATOR, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=types, null_values=spelling.MISSING, decimal_point=decimal, **TRUTHS),
        )

    numeric = [arrow.int64(), arrow.float64(), arrow.null()]
    dated = [arrow.date32(), arrow.timestamp("s"), arrow.timestamp("ns")]
    typed = [*numeric, *dated, arrow.bool_()]
    try:
        kinds = parsed(body[: body.find(b"\n", TRIAL_BYTES)], literal).schema.types
        text = [j for j, kind in enumerate(kinds) if kind not in typed]
        table = parsed(body, text) if len(text) < width else None
    except arrow.ArrowException:
        return None
    if table is None or any(j not in text and kind not in typed for j, kind in enumerate(table.schema.types)):
        return None
    if not _has_a_row_for_each_line(body, table, has_text=bool(text)):
        return None
    columns = {
        j: _text_cells(column, j in literal) if j in text else _cells(column) for j, column in enumerate(table.columns)
    }
    return pd.DataFrame(columns, copy=False)


def _may_mislead_arrow(body: bytes) -> bool:
    """Tell whether Arrow might take 0x1 for a number, or a quotation mark after a space for part of a cell."""
    return any(last in body and first + last in body for first, last in ((b"0", b"x"), (b"0", b"X"), (b" ", b'"')))


def _has_a_row_for_each_line(body: bytes, table: Any, has_text: bool) -> bool:
    """Tell that no quoted cell hid a line's end, and that no blank line or comment was taken for a row."""
    import pyarrow.compute

    if b'"' in body and body.count(b"\n") + 1 != table.num_rows:
        return False
    typed = [column for column in table.columns if column.type != "string"]
    if table.num_columns > 1 and all(column.null_count for column in typed):
        if b"\n\n" in body:
            return False
        if has_text and table.column(0).type == "string":
            return not any(map(is_comment, pyarrow.compute.unique(table.column(0)).to_pylist()))
    return True


def _cells(column: Any) -> Any:
    """Return an Arrow column of numbers, booleans or dates in the type that pandas' own parser would give."""
    values = column.cast("float64").to_numpy() if column.type == "null" else column.to_numpy()
    return values.astype("M8[us]") if values.dtype in ("M8[D]", "M8[s]") else values


def _text_cells(column: Any, is_literal: bool) -> Any:
    """Return an Arrow column of text with its missing cells marked. In a literal one, only an empty cell is missing."""
    import pandas as pd
    import pyarrow as arrow
    import pyarrow.compute

    is_missing = pyarrow.compute.is_in(column, arrow.array([""] if is_literal else spelling.MISSING))
    if pyarrow.compute.any(is_missing).as_py():
        column = pyarrow.compute.if_else(is_missing, None, column)
    return column.to_pandas(types_mapper=lambda _: pd.StringDtype("pyarrow")).array
