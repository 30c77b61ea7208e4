"""How a family's log densities reach the message kernels.

They are never all held at once. A family gives a function that writes those of a few rows to the kernel's own array,
whose state axis is padded to a whole number of SIMD vectors.
"""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np

from bnpts._kernels import gaussian
from bnpts._types import Floats
from bnpts.messages import padded_width

Rows: TypeAlias = Any
"""The data as a family encodes it: an array with a row for each of the data's, or anything that indexes like one."""

Densities: TypeAlias = Callable[[Rows, Floats], None]
"""A function `(rows, out)` that writes the rows' log densities under N states to the first N columns of `out`."""

Fill: TypeAlias = Callable[[int, int, Floats], None]
"""A function `(first, last, out)` that writes the log-potentials of the rows from `first` up to `last` to `out`."""

CHUNK_ROWS = 8192


def chunks(densities: Densities, rows: Rows, n_states: int) -> Iterator[tuple[int, Floats]]:
    """Score the rows a chunk at a time. Yield the number of each chunk's first row, and its log densities."""
    for first in range(0, len(rows), CHUNK_ROWS):
        chunk = rows[first : first + CHUNK_ROWS]
        padded = np.zeros((len(chunk), padded_width(n_states)))
        densities(chunk, padded)
        yield first, padded[:, :n_states]


def tabulated(densities: Densities, rows: Rows, n_states: int) -> Floats:
    """Return the log densities of all the rows as one array, with shape (T, N)."""
    tables = [log_densities for _, log_densities in chunks(densities, rows, n_states)]
    return np.concatenate(tables) if tables else np.empty((0, n_states))


def filling(densities: Densities, rows: Rows) -> Fill:
    """Bind the densities to these rows, so that a kernel can ask for any range of them by number."""
    if isinstance(densities, gaussian.Densities):  # These need no GIL.
        return densities.over(rows)
    return lambda first, last, out: densities(rows[first:last], out)


def raised(fill: Fill, power: float) -> Fill:
    """Raise the densities to a power, as a likelihood weight does, by multiplying their logs."""

    def fill_raised(first: int, last: int, out: Floats) -> None:
        fill(first, last, out)
        out *= power

    if power == 1:
        return fill
    return fill.raised(power) if isinstance(fill, gaussian.RowDensities) else fill_raised
