"""What can be said of a state whatever the order of its substates, which label switching changes from draw to draw."""

import numpy as np

from bnpts._types import Floats, Values
from bnpts.emissions.containers.bundle import grouped
from bnpts.emissions.containers.quantities import Quantities

DESCRIBED_ROWS = 32  # A state is described by this many of a segment's first rows.


def average_over_substates(parameters: Values, leaf_quantities: Quantities) -> Quantities:
    """Average the quantities that describe each substate, by how much of its state's time it takes.

    Where a column has a mean and a standard deviation, the state's deviation also counts the differences between its
    substates' means, and the column's autocorrelation at lag 1 is added.
    """
    occupancy = _occupancy(parameters)
    by_substate = {key: grouped(values, len(occupancy)) for key, values in leaf_quantities.items()}
    averages = {}
    for (column, name), values in by_substate.items():
        averages[column, name] = (occupancy * values).sum(axis=1)
        if name == "sd" and (column, "mean") in by_substate:
            deviations = by_substate[column, "mean"] - averages[column, "mean"][:, None]
            variance = (occupancy * (deviations**2 + values**2)).sum(axis=1)
            autocovariance = np.einsum("si,sij,sj->s", occupancy * deviations, parameters["transitions"], deviations)
            averages[column, "sd"] = np.sqrt(variance)
            averages[column, "autocorrelation"] = autocovariance / variance
    return averages


def order_free_summaries(draws: Values, leaf_draws: list[Floats]) -> Floats:
    """Summarise each draw of one state's parameters by numbers that do not depend on the order of its substates.

    They are the first two moments, over the substates, of the probability of staying and of every entry of
    `leaf_draws`, whose arrays have the shape (draws, S, ...).
    """
    occupancy = _occupancy(draws)
    stay_probabilities = draws["transitions"].diagonal(axis1=1, axis2=2)
    entries = [values.reshape(*occupancy.shape, -1) for values in (stay_probabilities, *leaf_draws)]
    by_substate = np.concatenate(entries, axis=2)
    return np.hstack([(occupancy[..., None] * by_substate**power).sum(axis=1) for power in (1, 2)])


def _occupancy(parameters: Values) -> Floats:
    """Return the expected share of a segment's first rows that is spent in each substate, with shape (N, S)."""
    marginals = [parameters["initial"]]
    for _ in range(DESCRIBED_ROWS - 1):
        marginals.append(np.einsum("si,sij->sj", marginals[-1], parameters["transitions"]))
    return np.asarray(np.mean(marginals, axis=0))
