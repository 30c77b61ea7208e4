"""The conjugate prior of a Gaussian linear model, y ~ Normal(B x, Σ). A plain Gaussian has x = 1.

The prior and the data are both moment matrices of (x, y), so the posterior's is their sum. Its Cholesky factor
[[A, 0], [C, S]] holds everything: B has mean C A⁻¹ and column precision A Aᵀ, and Σ has scale matrix S Sᵀ.
"""

import numpy as np
from numpy.random import Generator

from bnpts._checks import InputError
from bnpts._kernels.gaussian import cholesky, draw_coefficients, draw_covariance_roots
from bnpts._parameters import is_covariance
from bnpts._types import Floats, Numbers


def covariance_matrix(name: str, value: Numbers, columns: int) -> Floats:
    """A covariance given as one variance, a variance for each column, or a matrix."""
    array = np.asarray(value, dtype=float)
    if array.shape not in ((), (columns,), (columns, columns)):
        raise InputError(f"{name} has shape {array.shape}; for {columns} columns give a number, a vector or a matrix")
    matrix = array if array.ndim == 2 else np.diag(np.full(columns, array))
    if not is_covariance(matrix):
        raise InputError(f"{name} must be symmetric and positive definite; got {value!r}")
    return matrix


def draw_regression(moments: Floats, inputs: int, dof: Floats, rng: Generator) -> tuple[Floats, Floats]:
    """Each state's B and Σ, given the sum of the prior's moments and the data's. x has `inputs` entries."""
    factor = cholesky(moments)
    roots = draw_covariance_roots(factor[:, inputs:, inputs:], dof, rng)
    return draw_coefficients(factor, inputs, roots, rng), roots @ roots.mT
