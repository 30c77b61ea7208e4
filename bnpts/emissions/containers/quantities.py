"""The forms in which a family labels its parameters, and names the numbers that it reports."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from numpy.typing import NDArray

Axes: TypeAlias = dict[str, dict[str, Sequence[Any]]]
"""For each parameter, the names and the labels of its axes after the state."""

Quantities: TypeAlias = dict[tuple[str, str], NDArray[Any]]
"""Arrays by (column, quantity), such as ("speed", "mean"). A column's most telling quantity comes first.

A quantity that belongs to no one column has the empty string, or its number among its like, in the column's place.
"""


def by_column(columns: Sequence[str], **quantities: NDArray[Any]) -> Quantities:
    """Split arrays whose second axis is the column into a quantity for each column."""
    return {
        (column, name): values[:, index] for index, column in enumerate(columns) for name, values in quantities.items()
    }
