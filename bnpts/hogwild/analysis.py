"""Gaussian Hogwild as a linear system, x ← T x + constant + noise (thesis 7.5 to 7.7, and appendix A).

The precision is split as J = W − A, where W has the entries within the blocks and A is the coupling across them. The
formulas use these matrices, each of shape (n, n) and in the `System`'s order:

    W⁻¹                  each block's covariance given the others      `_block_covariance`
    G = W⁻¹A             the block Jacobi update                       `_jacobi_update`
    S                    the update made by a block's local sweeps     `_local_update`
    T = S + (I − S) G    the update made by one Hogwild iteration      `_hogwild_update`

The noise has covariance W⁻¹ − S W⁻¹ Sᵀ, since the local sweeps leave a block's own Gaussian as it is.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bnpts._checks import InputError
from bnpts._types import Floats
from bnpts.hogwild.system import MAX_DENSE_VARIABLES, Matrix, System


class Errors(NamedTuple):
    """The size of the error in a covariance matrix, within the blocks and across them.

    An error E is measured by the Frobenius norm of P E Pᵀ (thesis 7.7.18). P is the upper triangle of J's diagonal
    blocks, with row i divided by √J_ii.

    Attributes
    ----------
    within : float
        The norm over the pairs of variables that are in one block.
    across : float
        The norm over the pairs of variables that are in different blocks.
    """

    within: float
    across: float


def analyze(
    J: Matrix,
    blocks: Iterable[ArrayLike],
    *,
    local_sweeps: int = 1,
    sweep: str = "plain",
    h: ArrayLike | None = None,
) -> Analysis:
    """Work out whether `hogwild.sample` converges with these settings, and to which Gaussian.

    The target is

        p(x) ∝ exp(−xᵀJx / 2 + hᵀx),   that is,   x ~ Normal(J⁻¹h, J⁻¹).

    An iteration of Hogwild on it is a linear map plus Gaussian noise, so the stationary distribution can be computed
    with no sampling. The computation is dense, costs n³, and takes up to 5,000 variables. Only `diagonally_dominant`
    is sparse, and has no such limit.

    Parameters
    ----------
    J : array or SciPy sparse matrix of shape (n, n)
        The precision, which must be symmetric and positive definite.
    blocks : list of arrays of int
        The indices of each block's variables, in the order in which they are swept. Each variable is in one block.
    local_sweeps : int, default 1
        The number of sweeps that a block makes between synchronisations. `numpy.inf` means `sweep="exact"`.
    sweep : {"plain", "symmetric", "exact"}, default "plain"
        A plain sweep draws a block's variables one at a time, in order. A symmetric one goes forwards and then
        backwards. An exact one draws the whole block jointly.
    h : array of shape (n,), optional
        The potential, which is J times the mean. Only the result's `mean` needs it.

    Returns
    -------
    Analysis
        It has `stable`, `spectral_radius`, `diagonally_dominant`, `mean`, `covariance`, `errors`, `leading_errors`,
        `error_bounds` and `correct`. Each is computed when it is first asked for.

    See Also
    --------
    sample : The sampler that is analysed.

    Examples
    --------
    Three strongly correlated variables cannot be sampled in three separate blocks, but they can in two.

    >>> J = 0.3 * np.eye(3) + 0.7
    >>> bnpts.hogwild.analyze(J, [[0], [1], [2]])
    <Hogwild is unstable: spectral radius 1.4>
    >>> bnpts.hogwild.analyze(J, [[0, 1], [2]], sweep="exact").stable
    True
    """
    system = System.from_arguments(J, blocks, local_sweeps, sweep)
    potential = None if h is None else system.check_potential(h)
    return Analysis(system, potential)


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """The stability, mean and covariance of Hogwild Gibbs sampling from Normal(J⁻¹h, J⁻¹). `analyze` makes one.

    An iteration is x ← T x + constant + noise, for an update matrix T. The *coupling* is the part of J that joins
    different blocks; with none, Hogwild would be exact. Vectors and matrices are in the order of the rows of J.

    Examples
    --------
    >>> J = np.array([[1.0, 0.5], [0.5, 1.0]])
    >>> analysis = bnpts.hogwild.analyze(J, [[0], [1]], sweep="exact", h=[2.0, 2.5])
    >>> analysis.stable, round(analysis.spectral_radius, 3), analysis.diagonally_dominant
    (True, 0.5, True)
    >>> analysis.mean.round(3)
    array([1., 2.])

    The draws have the right variances here, but lack the true covariance of −2/3 between the two blocks.

    >>> np.allclose(analysis.covariance, [[4 / 3, 0], [0, 4 / 3]])
    True
    >>> round(analysis.errors.within, 3), round(analysis.errors.across, 3)
    (0.0, 0.943)
    >>> round(analysis.leading_errors.across, 3), round(analysis.error_bounds.across, 3)
    (0.707, 0.707)
    """

    _system: System
    _potential: Floats | None = None

    @cached_property
    def diagonally_dominant(self) -> bool:
        """Whether J is diagonally dominant in the generalised sense, that is, after some scaling of the variables.

        If it is, Hogwild is stable for every partition and every number of sweeps (thesis Theorem 7.6.6).
        """
        return self._system.is_diagonally_dominant()

    @cached_property
    def spectral_radius(self) -> float:
        """The largest modulus of an eigenvalue of the update matrix. The smaller it is, the faster the chain mixes."""
        return float(np.abs(np.linalg.eigvals(self._hogwild_update)).max())

    @property
    def stable(self) -> bool:
        """Whether the draws converge to a stationary distribution, as they do if the spectral radius is below 1."""
        return self.spectral_radius < 1

    @cached_property
    def mean(self) -> Floats | None:
        """The stationary mean of the draws, of shape (n,), or None if the run is unstable. It needs `h`.

        A stable run always has the true mean, J⁻¹h (thesis Proposition 7.6.1).
        """
        if self._potential is None:
            raise InputError("the mean needs h; pass it, as in analyze(J, blocks, h=h)")
        if not self.stable:
            return None
        return np.linalg.solve(self._precision, self._potential)[self._system.inverse_order]

    @cached_property
    def covariance(self) -> Floats | None:
        """The stationary covariance of the draws, of shape (n, n), or None if the run is unstable. It is not J⁻¹."""
        return self._in_users_order(self._stationary_covariance) if self.stable else None

    @cached_property
    def errors(self) -> Errors:
        """How far `covariance` is from J⁻¹, `within` the blocks and `across` them. Both are infinite if unstable."""
        if not self.stable:
            return Errors(np.inf, np.inf)
        return self._error_norms(self._stationary_covariance - np.linalg.inv(self._precision))

    @cached_property
    def leading_errors(self) -> Errors:
        """The lowest terms of `errors`, as a series in the strength of the coupling (thesis 7.7.1).

        They are of the second order `within` the blocks, and of the first order `across` them.
        """
        local_update = self._local_update
        block_covariance = self._block_covariance
        coupling_update = (
            np.eye(len(local_update)) - local_update
        ) @ self._jacobi_update  # T − S, which is linear in A

        # Each order of the stationary covariance solves a Lyapunov equation, which is driven by the lower orders.
        first_order_source = _plus_transpose(coupling_update @ block_covariance @ local_update.T)
        first_order = _solve_lyapunov(local_update, first_order_source)
        cross_terms = _plus_transpose(coupling_update @ first_order @ local_update.T)
        second_order_source = coupling_update @ block_covariance @ coupling_update.T + cross_terms
        second_order = _solve_lyapunov(local_update, second_order_source)

        true_first_order, true_second_order = self._true_covariance_terms()
        return Errors(
            within=self._error_norms(second_order - true_second_order).within,
            across=self._error_norms(first_order - true_first_order).across,
        )

    @cached_property
    def error_bounds(self) -> Errors:
        """The leading errors of a sampler that ignores the coupling altogether, `within` the blocks and `across` them.

        For symmetric sweeps they are upper bounds on `leading_errors` (thesis 7.7.24 and 7.7.30).
        """
        true_first_order, true_second_order = self._true_covariance_terms()
        return Errors(
            within=self._error_norms(true_second_order).within,
            across=self._error_norms(true_first_order).across,
        )

    def correct(self, covariance: ArrayLike) -> Floats:
        """Recover the true covariance J⁻¹ from the covariance of draws that were made with exact sweeps.

        With J = W − A split into its blocks and their coupling, J⁻¹ = (I + W⁻¹A) Σ, where Σ is the stationary
        covariance of the draws (thesis 7.7.33). The analysis must have been made with `sweep="exact"`.

        Parameters
        ----------
        covariance : array of shape (n, n)
            Σ, or an estimate of it such as `numpy.cov(draws.T)`.

        Returns
        -------
        ndarray of shape (n, n)
            The symmetric part of (I + W⁻¹A) times `covariance`.

        Examples
        --------
        >>> J = np.array([[1.0, 0.5], [0.5, 1.0]])
        >>> analysis = bnpts.hogwild.analyze(J, [[0], [1]], sweep="exact")
        >>> analysis.correct(analysis.covariance).round(3)
        array([[ 1.333, -0.667],
               [-0.667,  1.333]])
        """
        matrix = np.asarray(covariance, dtype=float)
        n = self._system.n_variables
        if self._system.sweep != "exact" or matrix.shape != (n, n):
            raise InputError(f'the correction is for sweep="exact", and takes a {n} × {n} covariance')
        order = self._system.order
        reordered = matrix[np.ix_(order, order)]
        corrected = reordered + _plus_transpose(self._jacobi_update @ reordered) / 2
        return self._in_users_order(corrected)

    @cached_property
    def _precision(self) -> Floats:
        """J, as a dense matrix."""
        return np.asarray((self._system.within + self._system.across).toarray())

    @cached_property
    def _block_covariance(self) -> Floats:
        """W⁻¹, the covariance of each block given all the others."""
        from scipy.linalg import block_diag

        if self._system.n_variables > MAX_DENSE_VARIABLES:
            raise InputError(
                f"this is computed densely, for up to {MAX_DENSE_VARIABLES:,} variables; see diagonally_dominant"
            )
        factors = self._system.cholesky_factors(range(self._system.n_blocks))
        inverse_factors = map(np.linalg.inv, factors)
        return np.asarray(block_diag(*(inverse.T @ inverse for inverse in inverse_factors)))

    @cached_property
    def _jacobi_update(self) -> Floats:
        """G = W⁻¹A, which takes the stale values to their part in each block's conditional mean."""
        return np.asarray(-self._block_covariance @ self._system.across)

    @cached_property
    def _local_update(self) -> Floats:
        """S, the Gauss-Seidel matrix of an iteration's local sweeps. An exact draw forgets its start: S = 0."""
        if self._system.sweep == "exact":
            return np.zeros_like(self._block_covariance)
        within = self._system.within.toarray()
        one_sweep = -np.linalg.solve(np.tril(within), np.triu(within, 1))
        if self._system.sweep == "symmetric":
            backward_sweep = -np.linalg.solve(np.triu(within), np.tril(within, -1))
            one_sweep = backward_sweep @ one_sweep
        return np.linalg.matrix_power(one_sweep, self._system.local_sweeps)

    @cached_property
    def _hogwild_update(self) -> Floats:
        """T = S + (I − S) G, the update matrix of a whole iteration."""
        return np.asarray(self._jacobi_update + self._local_update - self._local_update @ self._jacobi_update)

    @cached_property
    def _stationary_covariance(self) -> Floats:
        hogwild_update = self._hogwild_update
        noise_covariance = self._block_covariance - self._local_update @ self._block_covariance @ self._local_update.T
        return _solve_lyapunov(hogwild_update, noise_covariance)

    def _true_covariance_terms(self) -> tuple[Floats, Floats]:
        """Return the terms of the first and second order in the series J⁻¹ = W⁻¹ + G W⁻¹ + G² W⁻¹ + ..."""
        first_order = self._jacobi_update @ self._block_covariance
        return first_order, self._jacobi_update @ first_order

    def _error_norms(self, error: Floats) -> Errors:
        """Measure an error in the covariance, in the norm that `Errors` describes."""
        within = self._system.within.toarray()
        whitening = np.triu(within) / np.sqrt(within.diagonal())[:, None]
        whitened = whitening @ error @ whitening.T
        block_of = self._system.block_of
        is_within = block_of[:, None] == block_of
        return Errors(float(np.linalg.norm(whitened[is_within])), float(np.linalg.norm(whitened[~is_within])))

    def _in_users_order(self, matrix: Floats) -> Floats:
        inverse_order = self._system.inverse_order
        return np.asarray(matrix[np.ix_(inverse_order, inverse_order)])

    def __repr__(self) -> str:
        return f"<Hogwild is {'stable' if self.stable else 'unstable'}: spectral radius {self.spectral_radius:.4g}>"


def _plus_transpose(matrix: Floats) -> Floats:
    return matrix + matrix.T


def _solve_lyapunov(update: Floats, noise: Floats) -> Floats:
    """Solve Σ = update Σ updateᵀ + noise, and remove the asymmetry that rounding leaves in Σ."""
    from scipy.linalg import solve_discrete_lyapunov

    return _plus_transpose(np.asarray(solve_discrete_lyapunov(update, noise))) / 2
