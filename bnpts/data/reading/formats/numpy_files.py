"""NumPy's arrays and archives, and Parquet."""

import io
import zipfile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnpts.data.raw.options import Options
from bnpts.data.raw.place import Place
from bnpts.data.raw.sheet import Sheet, check_shape
from bnpts.data.reading.formats.unpacking import check_unpacked, opening
from bnpts.data.reading.formats.variables import sheet_of_arrays
from bnpts.data.reading.frames import sheet_of_frame


def parse_npy(place: Place, raw: bytes, options: Options) -> Sheet:
    """Parse one array."""
    with opening(place, "a NumPy array"):
        return sheet_of_arrays(place, {"": _array(place, raw)}, options, is_numpy=True)


def parse_npz(place: Place, raw: bytes, options: Options) -> Sheet:
    """Parse an archive of arrays."""
    with opening(place, "a NumPy archive"), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        arrays = {name.removesuffix(".npy"): _array(place, archive.read(name)) for name in archive.namelist()}
        return sheet_of_arrays(place, arrays, options, is_numpy=True)


def _array(place: Place, raw: bytes) -> NDArray[Any]:
    """Read an array, having checked that the file holds as much as its header claims."""
    opened = io.BytesIO(raw)
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(opened) == (1, 0) else npy.read_array_header_2_0
    shape, fortran, dtype = read_header(opened)
    if dtype.hasobject:
        raise place.error("it holds pickled objects, which could run code; save plain numbers or text")
    if np.prod(shape, dtype=float) * max(dtype.itemsize, 1) > len(raw) - opened.tell():
        raise place.error(f"it is truncated: it should hold an array of shape {shape}; save it again")
    array = np.frombuffer(raw, dtype, int(np.prod(shape)), opened.tell()).reshape(shape, order="F" if fortran else "C")
    return array.astype(str if dtype.kind == "S" else dtype.newbyteorder("="))


def parse_parquet(place: Place, raw: bytes, options: Options) -> Sheet:
    """Parse a Parquet file, with any index that pandas stored in it."""
    from pyarrow import parquet

    with opening(place, "Parquet"):
        opened = parquet.ParquetFile(io.BytesIO(raw))
        check_shape(place, opened.metadata.num_rows, opened.metadata.num_columns)
        check_unpacked(place, opened.metadata.num_rows * opened.metadata.num_columns, len(raw))
        frame = opened.read().to_pandas(date_as_object=False)
    if frame.index.nlevels == 1 and frame.index.name is None and frame.index.dtype.kind in "iu":
        frame = frame.reset_index(drop=True)
    return sheet_of_frame(place, frame.rename(columns=lambda name: str(name).strip()), options)
