"""The compiled local Gibbs sweeps of Gaussian Hogwild (thesis Algorithms 7.1 and 7.2)."""

from bnpts._compiled import compiled
from bnpts._types import Floats, Ints

CSRArrays = tuple[Ints, Ints, Floats]
"""A sparse matrix as SciPy's CSR format holds it: the bounds of the rows, and each entry's column and value."""


@compiled
def sweep_locally(
    within: CSRArrays,
    across: CSRArrays,
    diagonal: Floats,
    h: Floats,
    x: Floats,
    first: int,
    noise: Floats,
    symmetric: bool,
    out: Floats,
) -> None:
    """Make Hogwild iterations on the m variables from `first` on, which must be one or more whole blocks.

    An iteration holds the variables of other blocks at their stale values, and makes Gibbs sweeps, in which
    x_i ← x_i + (h_i − Σ_j J_ij x_j + √J_ii ε) / J_ii. No entry of `within` joins two blocks, so several blocks can
    share one sweep.

    Parameters
    ----------
    within, across : CSRArrays
        The entries of J within the blocks, with the diagonal, and across them.
    diagonal, h, x : arrays of shape (n,)
        The diagonal of J, the potential, and all variables at the last synchronisation. `x` is not changed.
    first : int
        The first variable to update.
    noise : array of shape (iterations, sweeps, m)
        The standard normal draws ε. More than one iteration is possible only if m = n.
    symmetric : bool
        Whether every other sweep runs backwards.
    out : array of shape (iterations, m)
        Receives the variables after each iteration.
    """
    within_bounds, within_columns, within_values = within
    across_bounds, across_columns, across_values = across
    n_iterations, n_sweeps, n_updated = noise.shape
    local_potential = h[first : first + n_updated].copy()
    for iteration in range(n_iterations):
        stale = x if iteration == 0 else out[iteration - 1]
        current = out[iteration]

        # Condition on the other blocks' stale values, which moves their terms into the potential.
        for i in range(n_updated):
            row = first + i
            current[i] = stale[row]
            local_potential[i] = h[row]
            for entry in range(across_bounds[row], across_bounds[row + 1]):
                local_potential[i] -= across_values[entry] * stale[across_columns[entry]]

        for sweep in range(n_sweeps):
            is_backward = symmetric and sweep % 2 == 1
            for position in range(n_updated):
                i = n_updated - 1 - position if is_backward else position
                row = first + i
                residual = local_potential[i] + noise[iteration, sweep, i] * diagonal[row] ** 0.5
                for entry in range(within_bounds[row], within_bounds[row + 1]):
                    residual -= within_values[entry] * current[within_columns[entry] - first]
                current[i] += residual / diagonal[row]
