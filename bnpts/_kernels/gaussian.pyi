"""Gaussian densities and triangular algebra, for N states, T rows and D columns."""

from numpy.random import Generator

from bnpts._kernels.parts import Potentials
from bnpts._types import Floats, Ints

def cholesky(matrices: Floats) -> Floats:
    """Return the lower Cholesky factors of (N, D, D) matrices, with each pivot at least its rounding error."""

def invert_lower(factors: Floats) -> Floats:
    """Return the inverses of (N, D, D) lower triangular matrices."""

def condition(
    rows: Floats, labels: Ints, mean: Floats, covariance: Floats, rng: Generator | None
) -> tuple[Floats, Floats, Floats]:
    """Return the rows with conditional means and with draws, each (T, D), and the seen cells' log densities, (T,)."""

class RowDensities(Potentials):
    """The log densities of some rows."""

    def raised(self, power: float) -> RowDensities:
        """Return the same with the densities raised to a power."""

class Densities:
    """The log densities of rows (x, y) under each state's Normal(mean + slopes · x, covariance), or Student's t."""

    def __init__(
        self,
        centre: Floats | None,
        mean: Floats,
        slopes: Floats | None,
        covariance: Floats,
        rounding: Floats | None,
        dof: Floats | None,
        spread: Floats | None,
        offset: Floats | None,
    ) -> None:
        """Take `mean` (N, D), `slopes` (N, D, inputs), `covariance` (N, D, D), `rounding` (D,) and three of (N,)."""

    def __call__(self, rows: Floats, out: Floats) -> None:
        """Write the log densities of `rows`, (T, inputs + D), to `out`, (T, padded width)."""

    def over(self, rows: Floats) -> RowDensities:
        """Bind these densities to some rows."""

def draw_regressions(factors: Floats, inputs: int, dof: Floats, rng: Generator) -> tuple[Floats, Floats]:
    """Draw coefficients, (N, D, inputs), and covariances' roots, (N, D, D), given the moments' Cholesky factors."""
