from numpy.random import Generator

from bnpts._types import Floats, Ints

def cholesky(matrices: Floats) -> Floats: ...
def invert_lower(factors: Floats) -> Floats: ...
def condition(
    rows: Floats, labels: Ints, mean: Floats, covariance: Floats, normals: Floats | None
) -> tuple[Floats, Floats, Floats, Floats]: ...

class Densities:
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
    ) -> None: ...
    def __call__(self, rows: Floats, out: Floats) -> None: ...

def draw_covariance_roots(scale_roots: Floats, dof: Floats, rng: Generator) -> Floats: ...
def draw_coefficients(factor: Floats, inputs: int, roots: Floats, rng: Generator) -> Floats: ...
