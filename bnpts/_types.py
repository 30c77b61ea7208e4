"""Type names used throughout the package."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Bools: TypeAlias = NDArray[np.bool_]

Values: TypeAlias = Mapping[str, NDArray[Any]]
"""One part's parameters by name. The first axis of each is the state."""

Numbers: TypeAlias = Any
"""A setting that is a number, or an array of them. Parts hold it as a float or as nested tuples."""


class Table(Protocol):
    """A table or labelled array from pandas, polars, Arrow or xarray, or a Dataset."""

    def __len__(self) -> int: ...


Data: TypeAlias = ArrayLike | Table | Iterable[ArrayLike | Table]
"""One recording as an array of shape (T,) or (T, D) or as a table, a list of such recordings, or a Dataset."""

PerRowInput: TypeAlias = ArrayLike | Sequence[ArrayLike | None]
"""Something that the user says about rows: one array for one sequence or table, and a list of them for a list."""

PerSequence: TypeAlias = NDArray[Any] | list[NDArray[Any]]
"""A result for each row: one array for one sequence or table, and a list of arrays for a list."""

Seed: TypeAlias = "int | np.random.Generator | None"
"""A whole number or a generator. None asks for fresh randomness."""
