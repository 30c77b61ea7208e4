"""What an emission family provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Self, TypeAlias

import numpy as np
from numpy.random import Generator

from bnpts._types import Floats, Values
from bnpts.data import Dataset, Paths

Densities: TypeAlias = Callable[[Floats, Floats], None]
"""Takes some rows and an output with a padded state axis, and writes their log densities to its first columns."""

Axes: TypeAlias = dict[str, dict[str, Sequence[str] | Sequence[int]]]
"""For each parameter, the names and labels of its axes after the state."""


class Emission(ABC):
    """A prior over one state's distribution of rows. It holds no data, no current draw and no random state."""

    def adapt(self, data: Dataset) -> Self:
        """This prior with its defaults filled in from the data."""
        return self

    def encode(self, data: Dataset) -> Floats:
        """Check the data, and return the rows that the other methods are given."""
        return data.numbers()

    @abstractmethod
    def densities(self, parameters: Values) -> Densities:
        """The log densities under these parameters."""

    @abstractmethod
    def statistics(self, rows: Floats, paths: Paths) -> Floats:
        """Sufficient statistics, with a first axis of states. Those of two sets of rows must add."""

    @abstractmethod
    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        """A draw from the posterior, or a step from `previous` that leaves it invariant."""

    def free_parameters(self, parameters: Values) -> float:
        """How many numbers one state learns."""
        return sum(np.size(value[0]) for value in parameters.values())

    @abstractmethod
    def axes(self, columns: Sequence[str]) -> Axes:
        """Names for the axes of the parameters."""

    @abstractmethod
    def describe(self, parameters: Values, columns: Sequence[str]) -> dict[tuple[str, str], Floats]:
        """The numbers that a table of states shows, by (column, quantity). A column's level comes first."""
