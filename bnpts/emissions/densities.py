"""How a family's log densities reach the kernels: written to a padded array, some rows at a time."""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np

from bnpts._types import Floats
from bnpts.messages import padded_width

Rows: TypeAlias = Any
"""The data as a family encodes it: an array with a row for each of the data's, or anything that indexes like one."""

Densities: TypeAlias = Callable[[Rows, Floats], None]
"""Takes some rows and an output with a padded state axis, and writes their log densities to its first columns."""

Fill: TypeAlias = Callable[[int, int, Floats], None]
"""The same, for the rows from a first up to a last."""

CHUNK_ROWS = 8192


def chunks(densities: Densities, rows: Rows, size: int) -> Iterator[tuple[int, Floats]]:
    """The first row of each chunk of rows, and their log densities under `size` states."""
    for first in range(0, len(rows), CHUNK_ROWS):
        chunk = rows[first : first + CHUNK_ROWS]
        densities(chunk, out := np.zeros((len(chunk), padded_width(size))))
        yield first, out[:, :size]


def tabulated(densities: Densities, rows: Rows, size: int) -> Floats:
    """Rows × states."""
    return np.vstack([np.empty((0, size)), *(logs for _, logs in chunks(densities, rows, size))])


def filling(densities: Densities, rows: Rows) -> Fill:
    return lambda first, last, out: densities(rows[first:last], out)


def raised(fill: Fill, power: float) -> Fill:
    """The log densities times a power."""

    def weighted(first: int, last: int, out: Floats) -> None:
        fill(first, last, out)
        out *= power

    return fill if power == 1 else weighted
