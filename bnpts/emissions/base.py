"""What an emission family provides. docs/extending.md names the part of this that is public."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar, Self

import numpy as np
from numpy.random import Generator

from bnpts._parameters import Spec
from bnpts._types import Bools, Floats, Ints, Values
from bnpts.data import Dataset


class Emission(ABC):
    """A prior over one state's distribution of rows. It holds no data, no current draw and no random state.

    A new family is a frozen dataclass that defines `log_density`, `features`, `draw` and `simulate`. Every other
    method has a default built on those, but for `mode`, `mean_field` and `log_evidence`, which are optional.
    Parameters are a dict of arrays whose first axis is the state.
    """

    shapes: ClassVar[dict[str, tuple[str, ...]]] = {}  # a user's names for each parameter's axes after the state
    specs: ClassVar[dict[str, Spec]] = {}  # the same, with a rule for the values
    linear_redundancy: ClassVar[bool] = False  # a linear function of other columns makes the density degenerate

    def log_density(self, parameters: Values, rows: Floats) -> Floats:
        """T × N, for T × D rows. Wholly missing rows never come here; a missing cell is NaN, to be summed out."""
        raise NotImplementedError(f"{type(self).__name__} must define log_density(parameters, rows)")

    def features(self, rows: Floats) -> Floats:
        """T × F numbers, whose sums over a state's rows are all that `draw` needs."""
        raise NotImplementedError(f"{type(self).__name__} must define features(rows)")

    @abstractmethod
    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        """A draw from the posterior, or a step from `previous` that leaves it invariant."""

    @abstractmethod
    def simulate(self, parameters: Values, states: Ints, rng: Generator) -> Floats:
        """T × D rows, for one sequence of T states."""

    def adapt(self, data: Dataset) -> Self:
        """This prior with its defaults filled in from the data."""
        return self

    def allows(self, rows: Floats) -> Bools:
        """Which cells hold a value that this family can model. Missing ones are ignored."""
        return np.ones(1, dtype=bool)
