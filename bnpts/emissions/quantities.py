"""How a family names what it reports."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from numpy.typing import NDArray

Axes: TypeAlias = dict[str, dict[str, Sequence[Any]]]
"""For each parameter, the names and labels of its axes after the state."""

Quantities: TypeAlias = dict[tuple[str, str], NDArray[Any]]
"""Arrays by (column, quantity). A column's most telling quantity comes first."""


def by_column(columns: Sequence[str], **quantities: NDArray[Any]) -> Quantities:
    """From arrays whose second axis is the column."""
    return {(column, name): values[:, j] for j, column in enumerate(columns) for name, values in quantities.items()}
