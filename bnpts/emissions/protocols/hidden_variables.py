"""What a family hides besides the state: a variable at each row, and missing cells that it cannot sum out.

A Gibbs sweep calls `sample_missing`, then `sample_hidden`, and gives the result to `likelihood.statistics`. An E-step
calls `expected_statistics` in place of the last two.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import Protocol

from numpy.random import Generator

from bnpts._types import Floats, Values
from bnpts.data import Paths, Responsibilities
from bnpts.emissions.base import Emission
from bnpts.emissions.containers.densities import Rows
from bnpts.emissions.protocols import likelihood
from bnpts.emissions.protocols.capabilities import supports
from bnpts.emissions.protocols.overriding import overridable


class HasHiddenVariables(Protocol):
    """A family whose densities sum out a variable that its sufficient statistics need.

    Examples are a mixture's component, the weight of a row under Student's t, and a Gaussian's missing cells.
    """

    @abstractmethod
    def sample_hidden(self, parameters: Values | None, rows: Rows, paths: Paths, rng: Generator) -> Rows:
        """Augment the rows with a draw of the hidden variables given the states, for `statistics` to sum.

        At the start of a chain there are no parameters, and any reasonable guess will do.
        """

    @abstractmethod
    def expected_statistics(self, parameters: Values, rows: Rows, responsibilities: Responsibilities) -> Floats:
        """Compute the E-step's expectation of `statistics`, over the states and over the hidden variables."""


class SamplesMissing(Protocol):
    """A family whose densities cannot sum out a missing cell, as when that cell is a regressor of later rows."""

    @abstractmethod
    def sample_missing(self, parameters: Values | None, rows: Rows, paths: Paths, rng: Generator) -> Rows:
        """Complete the rows with a draw of their missing cells given the states, or with no parameters a guess."""

    @abstractmethod
    def loosened(self, rows: Rows, completed: Rows) -> tuple[Rows, Rows]:
        """Return rows for the statistics and rows for the paths, which rest as little as they can on drawn cells.

        `completed` is what `sample_missing` made of `rows`. Drawn cells suit whichever state they were drawn under,
        and so would hold warm-up's search where it is.
        """


@overridable
def sample_hidden(family: Emission, parameters: Values | None, rows: Rows, paths: Paths, rng: Generator) -> Rows:
    """Augment the rows with a draw of the family's hidden variables, if it has any. See `HasHiddenVariables`."""
    return rows


@overridable
def expected_statistics(family: Emission, parameters: Values, rows: Rows, responsibilities: Responsibilities) -> Floats:
    """Compute the expected sufficient statistics of the E-step. See `HasHiddenVariables`."""
    return likelihood.statistics(family, rows, responsibilities)


def samples_missing(family: Emission) -> bool:
    """Tell whether the family, or a part of it, has to draw missing cells because it cannot sum them out."""
    return supports(family, SamplesMissing)


@overridable
def sample_missing(family: Emission, parameters: Values | None, rows: Rows, paths: Paths, rng: Generator) -> Rows:
    """Complete the rows with a draw of any missing cell that the densities cannot sum out. See `SamplesMissing`."""
    return rows


@overridable
def loosened(family: Emission, rows: Rows, completed: Rows) -> tuple[Rows, Rows]:
    """Return rows for the statistics and rows for the paths of warm-up's search. See `SamplesMissing`."""
    return completed, completed
