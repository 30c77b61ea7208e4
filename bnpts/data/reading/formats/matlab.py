"""MATLAB files up to version 7. Those of version 7.3 are HDF5."""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnpts.data.raw.options import Options
from bnpts.data.raw.place import Place
from bnpts.data.raw.sheet import Sheet
from bnpts.data.reading.formats.unpacking import check_unpacked, opening
from bnpts.data.reading.formats.variables import sheet_of_arrays

HEADER_BYTES = 128  # of which the last two show the byte order
CHUNK_BYTES = 1 << 16

# The MAT-file format's codes for the types of data elements.
MATRIX = 14
COMPRESSED = 15
NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}

# Its codes for the classes of arrays.
CONTAINER_CLASSES = range(1, 4)
PLAIN_CLASSES = range(4, 16)
CHARACTERS = 4
SPARSE = 5
COMPLEX_FLAG = 0x800


def parse(place: Place, raw: bytes, options: Options) -> Sheet:
    """Parse the numeric variables, the fields of structures, and the cells of cell arrays."""
    from scipy.io import loadmat

    with opening(place, "a MATLAB file"):
        if raw.startswith(b"MATLAB"):
            _check_variables(place, raw)
        source: Any = io.BytesIO(raw)
        variables = {name: value for name, value in loadmat(source).items() if not name.startswith("__")}
        arrays = {path: array for name, value in variables.items() for path, array in _leaves(name, value)}
        if any(type(value).__name__ == "MatlabOpaque" for value in variables.values()):
            complaint = "it holds a table, a datetime or another object that only MATLAB can open"
            if not any(array.size > 1 for array in arrays.values()):
                raise place.error(f"{complaint}; export it with writetable, or save plain arrays")
            place.warn(f"{complaint}, which is left out")
        return sheet_of_arrays(place, arrays, options)


def _check_variables(place: Place, raw: bytes) -> None:
    """Check each variable's size and structure, since SciPy would unpack it whole and can crash on a damaged one."""
    order = "<" if raw[HEADER_BYTES - 2 : HEADER_BYTES] == b"IM" else ">"
    size = 0
    for kind, content in _elements(memoryview(raw)[HEADER_BYTES:], order):
        if kind != COMPRESSED:
            _check_matrix(kind, content, order)
            continue
        unpacker = zlib.decompressobj()
        unpacked = bytearray()
        for start in range(0, len(content), CHUNK_BYTES):
            unpacked += unpacker.decompress(content[start : start + CHUNK_BYTES])
            check_unpacked(place, size + len(unpacked), len(raw))
        size += len(unpacked)
        for inner_kind, inner in _elements(memoryview(unpacked), order):
            _check_matrix(inner_kind, inner, order)


def _elements(block: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Yield the type and the content of each data element in a block."""
    position = 0
    while position < len(block):
        kind, length = struct.unpack_from(f"{order}II", block, position)
        if kind >> 16:  # up to four bytes of content are packed into the tag
            yield kind & 0xFFFF, block[position + 4 : position + 4 + min(kind >> 16, 4)]
            position += 8
            continue
        if position + 8 + length > len(block):
            raise ValueError("a variable runs past its end")
        yield kind, block[position + 8 : position + 8 + length]
        padding = 0 if kind == COMPRESSED else -length % 8
        position += 8 + length + padding


def _check_matrix(kind: int, content: memoryview, order: str) -> None:
    """Check that a variable has the parts that its class calls for, each of a type that exists."""
    parts = list(_elements(content, order)) if kind == MATRIX else []
    if kind == MATRIX and not parts:
        return
    if len(parts) < 3 or len(parts[0][1]) != 8:
        raise ValueError("a variable has no heading")
    flag_bytes, shape_bytes = (part for _, part in parts[:2])
    (flags,) = struct.unpack_from(f"{order}I", flag_bytes)
    array_class = flags & 0xFF
    if array_class in PLAIN_CLASSES:
        n_parts = (
            6 if array_class == SPARSE else 4
        )  # the flags, the shape, the name, any two of indices, and the values
        if flags & COMPLEX_FLAG and array_class != CHARACTERS:
            n_parts += 1
        if len(parts) != n_parts or any(part_kind not in NUMBER_TYPES for part_kind, _ in parts):
            raise ValueError("a variable's parts are not those of its class")
    elif array_class in CONTAINER_CLASSES:
        n_cells = np.prod(np.frombuffer(shape_bytes, f"{order}i4"), dtype=float)
        if n_cells > len(content):
            raise ValueError("a variable has more cells than bytes")
    for part_kind, part in parts:
        if part_kind not in NUMBER_TYPES:
            _check_matrix(part_kind, part, order)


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
