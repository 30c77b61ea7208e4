"""The conjugate prior of a Gaussian linear model, y ~ Normal(B x, Σ). A plain Gaussian has x = 1.

The prior is matrix-normal-inverse-Wishart. It and the data are both held as moment matrices, which are sums of z zᵀ for
z = (x, y), so the posterior's matrix is their sum. Its Cholesky factor [[A, 0], [C, S]] holds everything: B has mean
C A⁻¹ and column precision A Aᵀ, and Σ has the scale matrix S Sᵀ. The entries of x are called inputs.
"""

import numpy as np
from numpy.random import Generator

from bnpts._checks import InputError
from bnpts._kernels.gaussian import cholesky, draw_regressions, invert_lower
from bnpts._parameters import is_covariance
from bnpts._types import Floats, Numbers


def covariance_matrix(name: str, value: Numbers, n_columns: int) -> Floats:
    """Check a covariance that was given as one variance, a variance for each column or a matrix; return the matrix."""
    array = np.asarray(value, dtype=float)
    if array.shape not in ((), (n_columns,), (n_columns, n_columns)):
        raise InputError(f"{name} has shape {array.shape}; for {n_columns} columns give a number, a vector or a matrix")
    matrix = array if array.ndim == 2 else np.diag(np.full(n_columns, array))
    if not is_covariance(matrix):
        raise InputError(f"{name} must be symmetric and positive definite; got {value!r}")
    return matrix


def draw_regression(posterior_moments: Floats, n_inputs: int, dof: Floats, rng: Generator) -> tuple[Floats, Floats]:
    """Draw each state's B and Σ, given its posterior's moment matrix and degrees of freedom."""
    coefficients, covariance_roots = draw_regressions(cholesky(posterior_moments), n_inputs, dof, rng)
    return coefficients, covariance_roots @ covariance_roots.mT


def residual_map(slopes: Floats, covariance: Floats) -> Floats:
    """Return each state's matrix that takes (x, y) to the whitened residual L⁻¹ (y − slopes · x), where Σ = L Lᵀ."""
    whitening = invert_lower(cholesky(covariance))
    return np.concatenate([-whitening @ slopes, whitening], axis=2)
