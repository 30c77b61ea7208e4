"""Excel, Parquet and NumPy files. None is ever unpickled, and no macro or formula is run."""

from __future__ import annotations

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts._checks import InputError, one_of
from bnpts.data.reading.options import MOST_COLUMNS, Place, listed, shown
from bnpts.data.reading.unpacking import check_unpacked

if TYPE_CHECKING:
    import pandas as pd

MOST_CELLS = 50_000_000  # of a sheet


@contextmanager
def _opening(place: Place, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except InputError:
        raise
    except Exception as error:  # each library has its own, for each way that a file can be broken
        raise place.error(
            f"it cannot be read as {kind} ({shown(error)}); it may be truncated, so save it again"
        ) from None


def kind_of(place: Place, raw: bytes) -> str:
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise place.error("this is an old or a locked Excel file; save it as .xlsx with no password, or as CSV")
    if not raw.startswith(b"PK\x03\x04"):
        return "parquet" if raw.startswith(b"PAR1") else "npy" if raw.startswith(b"\x93NUMPY") else "text"
    with _opening(place, "a zip file"), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_unpacked(place, sum(member.file_size for member in archive.infolist()), len(raw))
        names = archive.namelist()
    if all(name.endswith(".npy") for name in names):
        return "npz"
    if not any(name.startswith("xl/") for name in names):
        raise place.error("this zip file is neither .xlsx nor .npz; unpack it, or save the table as CSV")
    return "excel"


def sheet_as_text(place: Place, raw: bytes, wanted: str | None) -> bytes:
    """With tabs between the cells, so that its header is found as a text file's is."""
    import openpyxl

    with _opening(place, "an Excel workbook"):
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        names = [sheet.title for sheet in book.worksheets]
        if not names:
            raise place.error("the workbook has no sheet of cells; save the table again")
        for name in names if wanted is None else [one_of("sheet", wanted, names)]:
            book[name].reset_dimensions()
            rows, cells = [], 0
            for row in book[name].iter_rows(values_only=True):
                rows.append([_cell(own) for own in row[: MOST_COLUMNS + 1]])
                if (cells := cells + len(row) + 10) > MOST_CELLS:
                    raise place.error(f"the sheet has over {MOST_CELLS:,} cells; save it as CSV")
            if any(map(any, rows)):
                break
    if len(names) > 1:
        place.note(f"of the sheets {listed(names)}, {shown(name)} is read; --sheet names another", wanted is None)
    used = np.flatnonzero([any(row[j] for row in rows if j < len(row)) for j in range(max(map(len, rows), default=0))])
    first = used.min(initial=MOST_COLUMNS)
    last = used.max(initial=0) + 1
    out = io.StringIO()
    padded = ((row + [""] * last)[first:last] if any(row) or last - first > 1 else [] for row in rows)
    csv.writer(out, delimiter="\t", lineterminator="\n").writerows(padded)
    return out.getvalue().encode()


def _cell(value: Any) -> str:
    return "" if value is None else " ".join(str(value).replace("\0", "").split())


def frames(place: Place, raw: bytes, kind: str) -> tuple[dict[str, pd.DataFrame], bool]:
    """A table for each sequence, and whether their columns have names."""
    import pandas as pd

    with _opening(place, kind):
        if kind == "parquet":
            return {"": _parquet(place, raw)}, True
        if kind == "npy":
            arrays = {"": _array(place, raw)}
        else:
            with zipfile.ZipFile(io.BytesIO(raw)) as archive:
                arrays = {name[:-4]: _array(place, archive.read(name)) for name in archive.namelist()}
    if single := [name for name, array in arrays.items() if array.ndim == 0 and name]:
        place.note(f"{listed(single)} are single values, and are left out")
        arrays = {name: array for name, array in arrays.items() if name not in single}
    if _are_columns(arrays):
        place.note("its arrays are taken as columns")
        parts = [
            pd.DataFrame(x, columns=[name]) if x.ndim == 1 else pd.DataFrame(x).add_prefix(f"{name} ")
            for name, x in arrays.items()
        ]
        return {"": pd.concat(parts, axis=1)}, True
    arrays = _sequences(place, arrays)
    with _opening(place, kind):
        found = {name: pd.DataFrame(array) for name, array in arrays.items()}
    return found, all(array.dtype.names for array in arrays.values())


def _are_columns(arrays: dict[str, Any]) -> bool:
    """Whether they are named, of one length, and some are flat."""
    is_named = not all(name == "" or name.startswith("arr_") for name in arrays)
    dimensions = {array.ndim for array in arrays.values()}
    return is_named and dimensions in ({1}, {1, 2}) and len(set(map(len, arrays.values()))) == 1


def _sequences(place: Place, arrays: dict[str, Any]) -> dict[str, Any]:
    """Each as rows, or rows × columns."""
    shapes = {array.shape for array in arrays.values()}
    if len(arrays) == 1 and len(next(iter(shapes))) == 3:
        arrays = {str(k): own for k, own in enumerate(next(iter(arrays.values())))}
    if not arrays or any(array.ndim not in (1, 2) or not array.size for array in arrays.values()):
        raise place.error(f"its arrays have the shapes {sorted(shapes)[:5]}; each must be rows, or rows × columns")
    if len(arrays) > 1:
        place.note(f"its {len(arrays):,} arrays are taken as sequences")
    if (widest := max(array.shape[-1] * (array.ndim - 1) for array in arrays.values())) > MOST_COLUMNS:
        raise place.error(f"it has {widest:,} columns, and the limit is {MOST_COLUMNS:,}; each row must be one time")
    return arrays


def _array(place: Place, raw: bytes) -> Any:
    opened, form = io.BytesIO(raw), np.lib.format
    header = form.read_array_header_1_0 if form.read_magic(opened) == (1, 0) else form.read_array_header_2_0
    shape, fortran, dtype = header(opened)
    if dtype.hasobject:
        raise place.error("it holds pickled objects, which could run code; save plain numbers or text")
    if np.prod(shape, dtype=float) * max(dtype.itemsize, 1) > len(raw) - opened.tell():
        raise place.error(f"it is truncated: it should hold an array of shape {shape}; save it again")
    array = np.frombuffer(raw, dtype, int(np.prod(shape)), opened.tell()).reshape(shape, order="F" if fortran else "C")
    return array.astype(str if dtype.kind == "S" else dtype.newbyteorder("="))


def _parquet(place: Place, raw: bytes) -> pd.DataFrame:
    from pyarrow import parquet

    opened = parquet.ParquetFile(io.BytesIO(raw))
    check_unpacked(place, opened.metadata.num_rows * opened.metadata.num_columns, len(raw))
    frame: pd.DataFrame = opened.read().to_pandas()
    return frame.reset_index(drop=not any(frame.index.names) and frame.index.dtype.kind != "M")
