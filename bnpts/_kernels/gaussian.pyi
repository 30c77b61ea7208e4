"""Gaussian densities and triangular algebra, for N states, T rows and D columns."""

from numpy.random import Generator

from bnpts._types import Floats, Ints

def cholesky(matrices: Floats) -> Floats:
    """Return the lower Cholesky factors of (N, D, D) matrices, with each pivot at least its rounding error."""

def invert_lower(factors: Floats) -> Floats:
    """Return the inverses of (N, D, D) lower triangular matrices."""

def condition(
    rows: Floats, labels: Ints, mean: Floats, covariance: Floats, normals: Floats | None
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the rows with conditional means and the noise, (T, D), and squared distances and log densities, (T,)."""

class Densities:
    """The log densities of rows (x, y) under each state's Normal(mean + slopes · x, covariance), or Student's t."""

    def __init__(
        self,
        centre: Floats,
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

def draw_covariance_roots(scale_roots: Floats, dof: Floats, rng: Generator) -> Floats:
    """Draw (N, D, D) roots R such that R Rᵀ ~ InverseWishart(dof, S Sᵀ), for lower triangular `scale_roots` S."""

def draw_coefficients(factor: Floats, inputs: int, roots: Floats, rng: Generator) -> Floats:
    """Draw (N, D, inputs) regression coefficients, given the moments' Cholesky `factor` and the noise's `roots`."""
