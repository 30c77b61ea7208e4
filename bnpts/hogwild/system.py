"""A precision matrix and its partition into blocks, checked, and reordered so that each block is contiguous."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bnpts._checks import InputError, check_choice, check_int
from bnpts._types import Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import sparray, spmatrix

Matrix: TypeAlias = "ArrayLike | sparray | spmatrix"
"""A matrix that is dense or SciPy sparse."""

SWEEPS = ("plain", "symmetric", "exact")
MAX_DENSE_VARIABLES = 5000  # in any matrix that is held dense
SYMMETRY_TOLERANCE = 1e-8  # relative to the largest entry on J's diagonal


@dataclass(frozen=True, eq=False)
class System:
    """The precision J = within + across of n variables, and how Hogwild sweeps over it.

    Attributes
    ----------
    within, across : SciPy CSR arrays of shape (n, n)
        The entries of J that join two variables of one block, and those that join variables of different blocks.
    order : array of shape (n,)
        Variable k here is the user's variable `order[k]`.
    bounds : array of shape (blocks + 1,)
        Block b has the variables from `bounds[b]` up to `bounds[b + 1]`.
    sweep : str
        The kind of local sweep, which is one of `SWEEPS`.
    local_sweeps : int
        The number of sweeps that a block makes between synchronisations.
    """

    within: Any
    across: Any
    order: Ints
    bounds: Ints
    sweep: str
    local_sweeps: int

    @classmethod
    def from_arguments(cls, J: Matrix, blocks: Iterable[ArrayLike], local_sweeps: float, sweep: str) -> System:
        """Check the user's arguments and split J. Infinitely many local sweeps amount to one exact draw."""
        from scipy import sparse

        if isinstance(local_sweeps, float) and local_sweeps == np.inf:
            local_sweeps = 1
            sweep = "exact"
        sweep = check_choice("sweep", sweep, SWEEPS)
        n_sweeps = check_int("local_sweeps", local_sweeps, 1)
        precision = _check_precision(J)
        order, bounds = _check_blocks(blocks, precision.shape[0])

        entries = precision[order][:, order].tocoo()
        block_of = _block_of_each_variable(bounds)
        is_within = block_of[entries.row] == block_of[entries.col]
        within, across = (
            sparse.csr_array((entries.data[is_kept], (entries.row[is_kept], entries.col[is_kept])), entries.shape)
            for is_kept in (is_within, ~is_within)
        )
        return cls(within, across, order, bounds, sweep, n_sweeps)

    @property
    def n_variables(self) -> int:
        return len(self.order)

    @property
    def n_blocks(self) -> int:
        return len(self.bounds) - 1

    @property
    def block_of(self) -> Ints:
        """The number of the block that each variable is in."""
        return _block_of_each_variable(self.bounds)

    @property
    def inverse_order(self) -> Ints:
        """The indices that put a vector back in the user's order."""
        return self.order.argsort()

    def check_potential(self, h: ArrayLike) -> Floats:
        """Check the user's potential h, and return it in this system's order."""
        try:
            potential = np.asarray(h, dtype=float)
        except (TypeError, ValueError):
            potential = np.empty(0)
        if potential.shape != (self.n_variables,) or not np.isfinite(potential).all():
            raise InputError(f"h must be {self.n_variables:,} finite numbers, one for each row of J")
        return np.asarray(potential[self.order])

    def cholesky_factors(self, blocks: range) -> list[Floats]:
        """Return, for each of those blocks, the dense lower triangular L for which LLᵀ is the block's precision."""
        if np.diff(self.bounds).max() > MAX_DENSE_VARIABLES:
            raise InputError(f"exact sweeps take blocks of up to {MAX_DENSE_VARIABLES:,} variables; use more blocks")
        spans = [slice(self.bounds[block], self.bounds[block + 1]) for block in blocks]
        try:
            return [np.linalg.cholesky(self.within[span, span].toarray()) for span in spans]
        except np.linalg.LinAlgError:
            raise InputError("J is not positive definite, so it is the precision of no Gaussian; check it") from None

    def is_diagonally_dominant(self) -> bool:
        """Say whether some weights r > 0 have r_i J_ii > Σ_{j≠i} r_j |J_ij| in every row i.

        With J scaled to a unit diagonal, that is C r > 0 for the comparison matrix C = 2I − |J|. If any weights satisfy
        it, then so does the solution of C r = 1. So it is enough to solve that roughly, and to check the answer.
        """
        from scipy import sparse
        from scipy.sparse.linalg import cg

        scale = sparse.diags_array(self.within.diagonal() ** -0.5)
        magnitudes = scale @ abs(self.within + self.across) @ scale
        comparison = 2 * sparse.eye_array(self.n_variables) - magnitudes
        with np.errstate(all="ignore"):
            weights, _ = cg(comparison, np.ones(self.n_variables), rtol=0, atol=0.1, maxiter=2000)
        rounding_margin = 1e-12 * weights
        return bool((weights > 0).all() and (comparison @ weights > rounding_margin).all())


def _block_of_each_variable(bounds: Ints) -> Ints:
    return np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))


def _check_precision(J: Matrix) -> Any:
    """Return J as a CSR array, if it is square, finite and symmetric, and has a positive diagonal."""
    from scipy import sparse

    try:
        array: Any = J if sparse.issparse(J) else np.asarray(J, dtype=float)
        matrix: Any = sparse.csr_array(array).astype(float)
    except (TypeError, ValueError):
        raise InputError("J must be a square array of numbers, dense or SciPy sparse") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise InputError(f"J must be square; it has shape {matrix.shape}")
    if not np.isfinite(matrix.data).all() or (matrix.diagonal() <= 0).any():
        raise InputError("J must be finite, with a positive diagonal, as a precision matrix is")
    if abs(matrix - matrix.T).max() > SYMMETRY_TOLERANCE * matrix.diagonal().max():
        raise InputError("J must be symmetric; if only rounding spoils that, pass (J + J.T) / 2")
    return matrix


def _check_blocks(blocks: Iterable[ArrayLike], n_variables: int) -> tuple[Ints, Ints]:
    """Return a `System`'s order and bounds, if each variable is in exactly one block. Empty blocks are dropped."""
    try:
        index_arrays = [indices for indices in map(np.asarray, blocks) if indices.size]
    except (TypeError, ValueError):
        index_arrays = []
    if not index_arrays or any(indices.ndim != 1 or indices.dtype.kind not in "iu" for indices in index_arrays):
        raise InputError("blocks must be a list of arrays of indices, such as numpy.array_split(numpy.arange(n), 4)")
    order = np.concatenate([indices.astype(int) for indices in index_arrays])
    if order.min() < 0 or order.max() >= n_variables:
        raise InputError(f"the blocks' indices must be from 0 to {n_variables - 1}")
    memberships = np.bincount(order, minlength=n_variables)
    misplaced = np.flatnonzero(memberships != 1)
    if len(misplaced):
        variable = misplaced[0]
        raise InputError(f"variable {variable} is in {memberships[variable]} blocks; put each in exactly one")
    bounds = np.cumsum([0, *map(len, index_arrays)])
    return order, bounds
