"""The quick way through a long table that holds only numbers and ISO dates."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bnpts.data import spelling

if TYPE_CHECKING:
    import pandas as pd

LEAST_BYTES, TRIAL_BYTES = 1 << 20, 1 << 14


def uniform_frame(body: bytes, separator: str | None, width: int, decimal: str) -> pd.DataFrame | None:
    """Parse the rows with Arrow, or return None unless every line is a whole row of numbers and dates.

    Quotation marks may hide a line's end, and Arrow reads 0x1 as a number, so files with either take the usual way.
    """
    if len(body) < LEAST_BYTES or separator == " " or any(mark in body for mark in (b'"', b"x", b"X")):
        return None
    import pandas as pd
    import pyarrow as arrow
    from pyarrow import csv

    settings = (
        csv.ReadOptions(column_names=[*map(str, range(width))]),
        csv.ParseOptions(delimiter=separator or "\x1f", ignore_empty_lines=False),
        csv.ConvertOptions(null_values=spelling.MISSING, decimal_point=decimal),
    )
    plain = [arrow.int64(), arrow.float64(), arrow.date32(), arrow.timestamp("s"), arrow.timestamp("ns")]
    try:
        for part in (body[: body.find(b"\n", TRIAL_BYTES)], body):
            table = csv.read_csv(arrow.BufferReader(part), *settings)
            if not all(kind in plain for kind in table.schema.types):
                return None
    except arrow.ArrowException:
        return None
    if width > 1 and table.column(0).null_count and b"\n\n" in body:  # Arrow takes a blank line for a row
        return None
    columns = (column.to_numpy() for column in table.columns)
    cells = [column.astype("M8[us]") if column.dtype in ("M8[D]", "M8[s]") else column for column in columns]
    if sum(column.dtype.kind == "M" for column in cells) > 1:
        return None
    return pd.DataFrame(dict(enumerate(cells)), copy=False)
