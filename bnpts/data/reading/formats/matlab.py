"""MATLAB files up to version 7. Those of version 7.3 are HDF5."""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnpts.data.options import Options
from bnpts.data.place import Place
from bnpts.data.reading.formats.unpacking import check_unpacked, opening
from bnpts.data.reading.formats.variables import sheet_of_arrays
from bnpts.data.sheet import Sheet

HEADER_BYTES, COMPRESSED = 128, 15  # the second is the type of a variable that is packed with zlib


def parse(place: Place, raw: bytes, options: Options) -> Sheet:
    """Parse the numeric variables, the fields of structures, and the cells of cell arrays."""
    from scipy.io import loadmat

    with opening(place, "a MATLAB file"):
        if raw.startswith(b"MATLAB"):
            _check_unpacked_size(place, raw)
        source: Any = io.BytesIO(raw)
        variables = {name: value for name, value in loadmat(source).items() if not name.startswith("__")}
        arrays = {path: array for name, value in variables.items() for path, array in _leaves(name, value)}
        if any(type(value).__name__ == "MatlabOpaque" for value in variables.values()):
            complaint = "it holds a table, a datetime or another object that only MATLAB can open"
            if not any(array.size > 1 for array in arrays.values()):
                raise place.error(f"{complaint}; export it with writetable, or save plain arrays")
            place.warn(f"{complaint}, which is left out")
        return sheet_of_arrays(place, arrays, options)


def _check_unpacked_size(place: Place, raw: bytes) -> None:
    """Unpack each variable a little at a time, since SciPy would unpack it whole."""
    tag = struct.Struct("<II" if raw[126:128] == b"IM" else ">II")
    position, size = HEADER_BYTES, 0
    while position + tag.size <= len(raw):
        kind, length = tag.unpack_from(raw, position)
        position += tag.size
        unpacker = zlib.decompressobj()
        for start in range(position, min(position + length, len(raw)), 1 << 16) if kind == COMPRESSED else ():
            size += len(unpacker.decompress(raw[start : min(start + (1 << 16), position + length)]))
            check_unpacked(place, size, len(raw))
        position += length


def _leaves(path: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    """Yield the plain arrays inside a variable, named as MATLAB would reach them."""
    if type(value) is not np.ndarray:  # a sparse matrix, a function or an object
        return
    if value.dtype.names:
        for index, record in enumerate(value.flat, 1):
            prefix = path if value.size == 1 else f"{path}({index})"
            for name in value.dtype.names:
                yield from _leaves(f"{prefix}.{name}", record[name])
    elif value.dtype.kind != "O":
        yield path, np.char.strip(value) if value.dtype.kind == "U" else value.astype(value.dtype.newbyteorder("="))
    elif all(isinstance(cell, np.ndarray) and cell.dtype.kind == "U" and cell.size <= 1 for cell in value.flat):
        yield path, np.array([cell.item() if cell.size else None for cell in value.flat], dtype=object)
    else:
        for index, cell in enumerate(value.flat, 1):
            yield from _leaves(f"{path}{{{index}}}", cell)
