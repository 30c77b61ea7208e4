"""How a family fills in missing cells and forecasts new rows. The defaults work by simulation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bnpts._parameters import take
from bnpts._types import Floats, Ints, Values
from bnpts.data import Dataset
from bnpts.emissions.base import Emission
from bnpts.emissions.containers.quantities import Quantities, by_column
from bnpts.emissions.numerics.imputation import estimate_weights
from bnpts.emissions.protocols import likelihood
from bnpts.emissions.protocols.overriding import overridable

DRAWS_FOR_A_MEAN = 2000


@overridable
def impute(
    family: Emission, parameters: Values, data: Dataset, probabilities: Floats, method: str
) -> list[NDArray[Any]]:
    """Estimate the missing cells, given each row's state probabilities, which have shape (T, N).

    Return an array for each column, of which only the entries at missing cells are used. `method` is one of
    `imputation.METHODS`. The default takes the columns to be independent given the state.
    """
    state_means = means(family, parameters)
    weights = imputation_weights(family, parameters, data, probabilities, method, state_means)
    return list((weights @ state_means).T)


@overridable
def imputation_weights(
    family: Emission, parameters: Values, data: Dataset, probabilities: Floats, method: str, state_means: Floats
) -> Floats:
    """Weigh each state's mean at each row, with shape (T, N), for columns that are independent given the state."""

    def log_density_of_mean(state: int) -> Floats:
        """Score the state's mean at each row's missing cells, with its seen cells left out."""
        estimates = replace(data, values=np.where(np.isnan(data.values), state_means[state], np.nan))
        # A user's family, which has no `specs`, need not allow its own mean. So its rows are not checked.
        rows = likelihood.encode(family, estimates) if family.specs else estimates.numbers()
        return likelihood.log_density_table(family, take(parameters, [state]), rows)

    def log_heights() -> Floats:
        return np.hstack([log_density_of_mean(state) for state in range(len(state_means))])

    return estimate_weights(method, probabilities, log_heights)


@overridable
def means(family: Emission, parameters: Values) -> Floats:
    """Compute each state's mean row, with shape (N, D)."""
    n_states = likelihood.count_states(parameters)
    states = np.repeat(np.arange(n_states), DRAWS_FOR_A_MEAN)
    rows = family.simulate(parameters, states, np.random.default_rng(0))
    return np.asarray(np.reshape(rows, (n_states, DRAWS_FOR_A_MEAN, -1)).mean(axis=1))


@overridable
def continuations(
    family: Emission, parameters: Values, past: Dataset, past_states: Ints, states: Ints, rng: Generator
) -> Floats:
    """Simulate rows that follow the `past`, with shape (draws, steps, D), for `states` of shape (draws, steps)."""
    return np.reshape(family.simulate(parameters, states.ravel(), rng), (*states.shape, -1))


@overridable
def decode(family: Emission, rows: Floats) -> list[NDArray[Any]]:
    """Split simulated rows into columns as a user would have written them, such as words in place of their codes."""
    return list(rows.T)


@overridable
def forecast_summary(
    family: Emission, draws: Floats, columns: Sequence[str], levels: tuple[float, float]
) -> Quantities:
    """Summarise simulated rows of shape (draws, steps, D) at each step, by their mean and the quantiles at `levels`."""
    low, high = np.quantile(draws, levels, axis=0)
    return by_column(columns, mean=draws.mean(axis=0), low=low, high=high)
