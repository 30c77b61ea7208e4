"""The Gibbs update of Gaussian and Student's t emissions, for N states, T rows and D columns."""

from typing import Any

from numpy.random import Generator

from bnpts._kernels.parts import EmissionPart
from bnpts._types import Floats, Values

def has_partial_rows(rows: Floats) -> bool:
    """Tell whether any row has some cells missing, but not all."""

class GaussianPart(EmissionPart):
    """The normal-inverse-Wishart posterior of each state's mean and covariance."""

    def __init__(self, family: Any, n_states: int, previous: Values | None) -> None:
        """Take an adapted `Normal` family, and the parameters to start from."""

    def augment(self, rows: Floats, paths: Any, rng: Generator) -> Floats:
        """Return the (T, D) rows with a draw of what is hidden, given the `Paths`. Any weights are a last column."""

class StudentTPart(GaussianPart):
    """The posterior of each state's mean, scale and degrees of freedom."""

    def __init__(self, family: Any, n_states: int, previous: Values | None, dof_prior: Any) -> None:
        """Take also the prior of the degrees of freedom."""

    def statistics_of(self, augmented: Floats, paths: Any) -> Floats:
        """Return the statistics of rows that `augment` has returned."""
