"""Groups sets of rows by their marginal likelihood. Warm-up does so to segments, and Hogwild to new states."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from bnpts._types import Floats, Ints
from bnpts.inference.tuning import STATE_COST

LogMarginal: TypeAlias = Callable[[Floats], Floats]
"""Takes groups' sufficient statistics, along the first axis, and returns each one's log marginal likelihood."""


def agglomerate(statistics: Floats, log_marginal: LogMarginal, least: int, most: int) -> Ints:
    """Cluster units bottom-up, and return each one's group, numbered from 0. `statistics` is overwritten.

    The pair of groups that gains most is joined, for as long as that gains or there are more than `most` groups. At
    least `least` are left.
    """
    n_units = len(statistics)
    groups = np.arange(n_units)  # a group goes by the number of one of its units
    is_alive = np.ones(n_units, dtype=bool)
    log_marginals = log_marginal(statistics)
    # A join leaves one group empty, whose log marginal likelihood need not be 0, and saves the cost of a state.
    saving = log_marginal(statistics[[0]] * 0)[0] + STATE_COST
    gains = np.full((n_units, n_units), -np.inf)

    def compute_gains(group: int, partners: Ints) -> None:
        if len(partners):
            log_marginals_joined = log_marginal(statistics[[group]] + statistics[partners])
            gains[group, partners] = log_marginals_joined - log_marginals[group] - log_marginals[partners] + saving

    for unit in range(n_units):
        compute_gains(unit, np.arange(unit + 1, n_units))
    for n_groups in range(n_units, least, -1):
        kept, absorbed = divmod(int(gains.argmax()), n_units)
        if n_groups <= most and gains[kept, absorbed] < 0:
            break
        statistics[[kept]] = statistics[[kept]] + statistics[[absorbed]]
        log_marginals[kept] = log_marginal(statistics[[kept]])[0]
        groups[groups == absorbed] = kept
        is_alive[absorbed] = False
        gains[[kept, absorbed], :] = -np.inf
        gains[:, [kept, absorbed]] = -np.inf
        compute_gains(kept, np.setdiff1d(np.flatnonzero(is_alive), kept))
    return np.unique(groups, return_inverse=True)[1]
