"""Hogwild as a linear system, x ← T x + noise (thesis 7.5 to 7.7, and appendix A).

With J = W − A split into its blocks and the rest, and S the matrix of a block's local sweeps, T = S + (I − S) W⁻¹A. The
noise has covariance W⁻¹ − S W⁻¹ Sᵀ, since those sweeps leave a block's own Gaussian as it is.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bnpts._checks import InputError
from bnpts._types import Floats
from bnpts.hogwild.system import MOST_DENSE, System


class Errors(NamedTuple):
    """Of a covariance, within the blocks and across them, in the norm of thesis 7.7.18."""

    within: float
    across: float


def analyze(J: Any, blocks: Any, *, local_sweeps: int = 1, sweep: str = "plain", h: Any = None) -> Analysis:
    """What `sample` converges to with these settings, if it does. Each member is computed when first asked for."""
    system = System.of(J, blocks, local_sweeps, sweep)
    return Analysis(system, None if h is None else system.potential(h))


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    _system: System
    _h: Floats | None = None

    @cached_property
    def diagonally_dominant(self) -> bool:
        """In the generalised sense. If so, every partition and number of sweeps is stable (Theorem 7.6.6)."""
        return self._system.is_dominant()

    @cached_property
    def spectral_radius(self) -> float:
        return float(np.abs(np.linalg.eigvals(self._update)).max())

    @property
    def stable(self) -> bool:
        return self.spectral_radius < 1

    @cached_property
    def mean(self) -> Floats | None:
        """J⁻¹h, since a stable run has the right mean (Proposition 7.6.1); None if it is unstable."""
        if self._h is None:
            raise InputError("the mean needs h; pass it, as in analyze(J, blocks, h=h)")
        return np.linalg.solve(self._precision, self._h)[self._system.order.argsort()] if self.stable else None

    @cached_property
    def covariance(self) -> Floats | None:
        """That of the draws, which is not J⁻¹; None if the run is unstable."""
        places = self._system.order.argsort()
        return self._stationary[np.ix_(places, places)] if self.stable else None

    @cached_property
    def errors(self) -> Errors:
        """Of that covariance. They are infinite if the run is unstable."""
        return self._sizes(self._stationary - np.linalg.inv(self._precision)) if self.stable else Errors(np.inf, np.inf)

    @cached_property
    def leading_errors(self) -> Errors:
        """Their lowest terms in A: of the second order within the blocks, and of the first across them (7.7.1)."""
        local = self._local
        rest = np.eye(len(self._local)) - self._local
        first = self._jacobi @ self._own
        pushed = rest @ self._jacobi
        slope = _lyapunov(local, _both_ways(pushed @ self._own @ local.T))
        curve = _lyapunov(local, pushed @ self._own @ pushed.T + _both_ways(pushed @ slope @ local.T))
        return Errors(self._sizes(curve - self._jacobi @ first).within, self._sizes(slope - first).across)

    @cached_property
    def error_bounds(self) -> Errors:
        """The same terms for ignoring A altogether, which bound them for symmetric sweeps (7.7.24 and 7.7.30)."""
        first = self._jacobi @ self._own
        return Errors(self._sizes(self._jacobi @ first).within, self._sizes(first).across)

    def correct(self, covariance: Any) -> Floats:
        """J⁻¹, from the covariance of draws that were made with exact sweeps (7.7.33)."""
        order, given = self._system.order, np.asarray(covariance, dtype=float)
        if self._system.sweep != "exact" or given.shape != order.shape * 2:
            raise InputError(f'the correction is for sweep="exact", and takes a {len(order)} × {len(order)} covariance')
        ordered = given[np.ix_(order, order)]
        return np.asarray((ordered + _both_ways(self._jacobi @ ordered) / 2)[np.ix_(order.argsort(), order.argsort())])

    @cached_property
    def _own(self) -> Floats:
        """W⁻¹."""
        from scipy.linalg import block_diag

        if len(self._system.order) > MOST_DENSE:
            raise InputError(f"this is computed densely, for up to {MOST_DENSE:,} variables; see diagonally_dominant")
        roots = map(np.linalg.inv, self._system.roots(range(len(self._system.bounds) - 1)))
        return np.asarray(block_diag(*(root.T @ root for root in roots)))

    @cached_property
    def _jacobi(self) -> Floats:
        return np.asarray(-self._own @ self._system.across)

    @cached_property
    def _precision(self) -> Floats:
        return np.asarray((self._system.within + self._system.across).toarray())

    @cached_property
    def _local(self) -> Floats:
        if self._system.sweep == "exact":
            return 0 * self._own
        within = self._system.within.toarray()
        one = -np.linalg.solve(np.tril(within), np.triu(within, 1))
        if self._system.sweep == "symmetric":
            one = -np.linalg.solve(np.triu(within), np.tril(within, -1)) @ one
        return np.linalg.matrix_power(one, self._system.local_sweeps)

    @cached_property
    def _update(self) -> Floats:
        return np.asarray(self._jacobi + self._local - self._local @ self._jacobi)

    @cached_property
    def _stationary(self) -> Floats:
        return _lyapunov(self._update, self._own - self._local @ self._own @ self._local.T)

    def _sizes(self, error: Floats) -> Errors:
        within, bounds = self._system.within.toarray(), self._system.bounds
        whitening = np.triu(within) / np.sqrt(within.diagonal())[:, None]
        owners = np.repeat(bounds[1:], np.diff(bounds))
        scaled, inside = whitening @ error @ whitening.T, owners[:, None] == owners
        return Errors(float(np.linalg.norm(scaled[inside])), float(np.linalg.norm(scaled[~inside])))

    def __repr__(self) -> str:
        return f"<Hogwild is {'stable' if self.stable else 'unstable'}: spectral radius {self.spectral_radius:.4g}>"


def _both_ways(matrix: Floats) -> Floats:
    return matrix + matrix.T


def _lyapunov(update: Floats, noise: Floats) -> Floats:
    from scipy.linalg import solve_discrete_lyapunov

    return _both_ways(np.asarray(solve_discrete_lyapunov(update, noise))) / 2
