"""Dunn and Smyth's randomised quantile residuals, from simulation."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from bnpts._types import Floats, Ints

DRAWS = 10_000


def simulated_scores(simulate: Callable[[Ints], Floats], cells: Floats, states: Ints, rng: Generator) -> Floats:
    """Each cell's rank among its state's simulated ones, with ties broken at random, as a standard normal value."""
    from scipy.special import ndtri

    scores = np.empty(cells.shape)
    for state in np.unique(states):
        members = states == state
        draws = np.sort(np.reshape(simulate(np.full(DRAWS, state)), (DRAWS, -1)), axis=0)
        for j, column in enumerate(cells[members].T):
            below, through = (draws[:, j].searchsorted(column, side) for side in ("left", "right"))
            scores[members, j] = ndtri(
                (below + (through - below + 1) * rng.uniform(1e-9, 1, len(column))) / (DRAWS + 1)
            )
    return np.where(np.isnan(cells), np.nan, scores)
