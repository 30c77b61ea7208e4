"""A precision matrix and its partition, checked, and with each block's variables made neighbours."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bnpts._checks import InputError, check_choice, check_int
from bnpts._types import Floats, Ints

SWEEPS = ("plain", "symmetric", "exact")
MOST_DENSE = 5000  # variables in a matrix that is held dense


@dataclass(frozen=True, eq=False)
class System:
    """J = within + across, as SciPy CSR arrays. Variable k here is the user's `order[k]`."""

    within: Any
    across: Any
    order: Ints
    bounds: Ints  # of the blocks
    sweep: str
    local_sweeps: int

    @classmethod
    def of(cls, J: Any, blocks: Any, local_sweeps: Any, sweep: str) -> System:
        from scipy import sparse

        if isinstance(local_sweeps, float) and local_sweeps == np.inf:
            local_sweeps, sweep = 1, "exact"
        settings = check_choice("sweep", sweep, SWEEPS), check_int("local_sweeps", local_sweeps, 1)
        matrix = _checked_matrix(J)
        order, bounds = _checked_blocks(blocks, matrix.shape[0])
        cells = matrix[order][:, order].tocoo()
        owners = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
        inside = owners[cells.row] == owners[cells.col]
        parts = [
            sparse.csr_array((cells.data[x], (cells.row[x], cells.col[x])), cells.shape) for x in (inside, ~inside)
        ]
        return cls(parts[0], parts[1], order, bounds, *settings)

    def potential(self, h: Any) -> Floats:
        try:
            vector = np.asarray(h, dtype=float)
        except (TypeError, ValueError):
            vector = np.empty(0)
        if vector.shape != self.order.shape or not np.isfinite(vector).all():
            raise InputError(f"h must be {len(self.order):,} finite numbers, one for each row of J")
        return np.asarray(vector[self.order])

    def roots(self, blocks: range) -> list[Floats]:
        """The Cholesky factors of those blocks."""
        if np.diff(self.bounds).max() > MOST_DENSE:
            raise InputError(f"exact sweeps take blocks of up to {MOST_DENSE:,} variables; use more blocks")
        try:
            parts = (slice(*self.bounds[k : k + 2]) for k in blocks)
            return [np.linalg.cholesky(self.within[own, own].toarray()) for own in parts]
        except np.linalg.LinAlgError:
            raise InputError("J is not positive definite, so it is the precision of no Gaussian; check it") from None

    def is_dominant(self) -> bool:
        """Whether some r > 0 has r_i J_ii > Σ_j r_j |J_ij|. If so, one solves that with a slack of 1."""
        from scipy import sparse
        from scipy.sparse.linalg import cg

        scale = sparse.diags_array(self.within.diagonal() ** -0.5)
        sizes = scale @ abs(self.within + self.across) @ scale
        compared = 2 * sparse.eye_array(len(self.order)) - sizes
        with np.errstate(all="ignore"):
            weights = cg(compared, np.ones(len(self.order)), rtol=0, atol=0.1, maxiter=2000)[0]
        return bool((weights > 0).all() and (compared @ weights > 1e-12 * weights).all())


def _checked_matrix(J: Any) -> Any:
    from scipy import sparse

    try:
        given: Any = J if sparse.issparse(J) else np.asarray(J, dtype=float)
        matrix: Any = sparse.csr_array(given).astype(float)
    except (TypeError, ValueError):
        raise InputError("J must be a square array of numbers, dense or SciPy sparse") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise InputError(f"J must be square; it has shape {matrix.shape}")
    if not np.isfinite(matrix.data).all() or (matrix.diagonal() <= 0).any():
        raise InputError("J must be finite, with a positive diagonal, as a precision matrix is")
    if abs(matrix - matrix.T).max() > 1e-8 * matrix.diagonal().max():
        raise InputError("J must be symmetric; if only rounding spoils that, pass (J + J.T) / 2")
    return matrix


def _checked_blocks(blocks: Any, size: int) -> tuple[Ints, Ints]:
    try:
        parts = [part for part in map(np.asarray, blocks) if part.size]
    except (TypeError, ValueError):
        parts = []
    if not parts or any(part.ndim != 1 or part.dtype.kind not in "iu" for part in parts):
        raise InputError("blocks must be a list of arrays of indices, such as numpy.array_split(numpy.arange(n), 4)")
    order = np.concatenate([part.astype(int) for part in parts])
    if not 0 <= order.min() <= order.max() < size:
        raise InputError(f"the blocks' indices must be from 0 to {size - 1}")
    for index in np.flatnonzero((counts := np.bincount(order, minlength=size)) != 1)[:1]:
        raise InputError(f"variable {index} is in {counts[index]} blocks; put each in exactly one")
    return order, np.cumsum([0, *map(len, parts)])
