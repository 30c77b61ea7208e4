"""What a family hides besides the state: latent variables, and missing cells that it cannot sum out."""

from __future__ import annotations

from numpy.random import Generator

from bnpts._types import Floats, Values
from bnpts.data import Paths, Responsibilities
from bnpts.emissions.base import Emission
from bnpts.emissions.densities import Rows
from bnpts.emissions.protocols import likelihood
from bnpts.emissions.protocols.overriding import overridable


@overridable
def sample_hidden(family: Emission, parameters: Values | None, rows: Rows, paths: Paths, rng: Generator) -> Rows:
    """What `statistics` is given: the rows with a draw of any latent variable; with no parameters, a guess."""
    return rows


@overridable
def expected_statistics(family: Emission, parameters: Values, rows: Rows, weights: Responsibilities) -> Floats:
    """The mean of `statistics` over the states, and over what `augment` would draw."""
    return likelihood.statistics(family, rows, weights)


@overridable
def samples_missing(family: Emission) -> bool:
    """Whether `refresh` has missing cells to draw."""
    return False


@overridable
def sample_missing(family: Emission, parameters: Values | None, rows: Rows, paths: Paths, rng: Generator) -> Rows:
    """The rows with a draw of each missing cell that `densities` cannot sum out; with no parameters, a guess."""
    return rows


@overridable
def loosened(family: Emission, rows: Rows, refreshed: Rows) -> tuple[Rows, Rows]:
    """Rows for statistics and rows for paths, which rest as little as they can on the cells that were drawn."""
    return refreshed, refreshed
