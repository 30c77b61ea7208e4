"""Dunn and Smyth's randomised quantile residuals, for any distribution that can be simulated."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from bnpts._types import Floats, Ints

DRAWS = 10_000  # rows simulated from each state
LEAST_TIE_BREAK = 1e-9  # keeps a quantile above zero, whose residual would be infinite


def quantile_residuals(simulate: Callable[[Ints], Floats], cells: Floats, states: Ints, rng: Generator) -> Floats:
    """Rank each cell among those simulated from its row's state, and express that rank as a standard normal value.

    `simulate` takes a state for each row to be simulated. Ties are broken at random, so discrete values too have
    normal residuals. A missing cell's residual is NaN.
    """
    from scipy.special import ndtri

    residuals = np.empty(cells.shape)
    for state in np.unique(states):
        is_in_state = states == state
        simulated = np.sort(np.reshape(simulate(np.full(DRAWS, state)), (DRAWS, -1)), axis=0)
        for column, values in enumerate(cells[is_in_state].T):
            n_below = simulated[:, column].searchsorted(values, "left")
            n_tied = simulated[:, column].searchsorted(values, "right") - n_below
            ranks = n_below + (n_tied + 1) * rng.uniform(LEAST_TIE_BREAK, 1, len(values))
            residuals[is_in_state, column] = ndtri(ranks / (DRAWS + 1))
    return np.where(np.isnan(cells), np.nan, residuals)
