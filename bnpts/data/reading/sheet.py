"""A file of any kind, as a table of cells."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts.data.reading import binary, delimited, unpacking
from bnpts.data.reading.options import MOST_COLUMNS, Options, Place, listed, shown

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Sheet:
    """A file's cells, indexed by line, with nothing made of them yet."""

    place: Place
    frame: pd.DataFrame
    has_header: bool
    decimal: str
    arrays: Any = None  # for each row, the name of its array, where the file has several


def read_sheet(path: str, options: Options) -> Sheet:
    import pandas as pd

    raw, arrays = unpacking.content(place := Place(path)), None
    if (kind := binary.kind_of(place, raw)) == "excel":
        text = binary.sheet_as_text(place, raw, options.sheet)
        frame, has_header, decimal = delimited.parse(
            place, text, replace(options, separator="\t" if b"\t" in text else None)
        )
        place.notes[:] = [note for note in place.notes if "separated by" not in note]
    elif kind == "text":
        frame, has_header, decimal = delimited.parse(place, unpacking.as_utf8(place, raw, options.encoding), options)
    else:
        parts, has_header = binary.frames(place, raw, kind)
        decimal = options.decimal or "."
        if len({tuple(part.columns) for part in parts.values()}) > 1:
            raise place.error(f"its arrays {listed(parts)} have different columns; save one table in a file")
        frame = pd.concat(parts.values()).set_axis(pd.RangeIndex(1, 1 + sum(map(len, parts.values()))))
        arrays = np.repeat(list(parts), [*map(len, parts.values())]) if len(parts) > 1 else None
    if not frame.size or frame.shape[1] > MOST_COLUMNS:
        raise place.error(
            f"it has {len(frame):,} rows and {frame.shape[1]:,} columns; the limit is 1 to {MOST_COLUMNS:,} columns"
        )
    return Sheet(place, _named(place, frame, has_header), has_header, decimal, arrays)


def _named(place: Place, frame: pd.DataFrame, has_header: bool) -> pd.DataFrame:
    """Without empty columns that have no name. Any other unnamed one but the first is named by its place."""
    names = [str(name).strip() for name in frame.columns]
    kept = [j for j, name in enumerate(names) if (name and has_header) or frame.iloc[:, j].notna().any()] or [0]
    names = [names[j] or (str(j) if j else "") for j in kept]
    for name in names if len(set(names)) < len(names) else ():
        if names.count(name) > 1:
            raise place.error(f"two columns are named {shown(name)}; rename one")
    return (frame if len(kept) == frame.shape[1] else frame.iloc[:, kept]).set_axis(names, axis=1)
