"""How a family fills in missing cells and forecasts new rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bnpts._parameters import take
from bnpts._types import Floats, Ints, Values
from bnpts.data import Dataset
from bnpts.emissions.base import Emission
from bnpts.emissions.densities import tabulated
from bnpts.emissions.imputation import shares
from bnpts.emissions.protocols import likelihood
from bnpts.emissions.protocols.overriding import overridable
from bnpts.emissions.quantities import Quantities, by_column

IMPUTING_DRAWS = 2000


@overridable
def impute(
    family: Emission, parameters: Values, data: Dataset, probabilities: Floats, method: str
) -> list[NDArray[Any]]:
    """Each column, with an estimate at every missing cell, given each row's state probabilities."""
    state_means = means(family, parameters)
    return list((imputation_weights(family, parameters, data, probabilities, method, state_means) @ state_means).T)


@overridable
def imputation_weights(
    family: Emission, parameters: Values, data: Dataset, probabilities: Floats, method: str, means: Floats
) -> Floats:
    """How much each state's mean counts at each row, where columns are independent."""

    def log_heights() -> Floats:
        # A user's family need not allow its own mean, so its rows are not checked.
        encode = partial(likelihood.encode, family) if family.specs else Dataset.numbers
        rows = (encode(replace(data, values=np.where(np.isnan(data.values), x, np.nan))) for x in means)
        return np.hstack(
            [tabulated(likelihood.densities(family, take(parameters, [k])), x, 1) for k, x in enumerate(rows)]
        )

    return shares(method, probabilities, log_heights)


@overridable
def means(family: Emission, parameters: Values) -> Floats:
    """Each state's mean row."""
    size = len(next(iter(parameters.values())))
    rows = family.simulate(parameters, np.repeat(np.arange(size), IMPUTING_DRAWS), np.random.default_rng(0))
    return np.asarray(np.reshape(rows, (size, IMPUTING_DRAWS, -1)).mean(axis=1))


@overridable
def continuations(
    family: Emission, parameters: Values, past: Dataset, past_states: Ints, states: Ints, rng: Generator
) -> Floats:
    """Draws × steps × D rows that follow the `past`, for draws × steps `states`."""
    return np.reshape(family.simulate(parameters, states.ravel(), rng), (*states.shape, -1))


@overridable
def decode(family: Emission, rows: Floats) -> list[NDArray[Any]]:
    """The columns of simulated rows, as a user would have written them."""
    return list(rows.T)


@overridable
def forecast_summary(
    family: Emission, draws: Floats, columns: Sequence[str], levels: tuple[float, float]
) -> Quantities:
    """A forecast's columns, from draws × steps × D rows."""
    low, high = np.quantile(draws, levels, axis=0)
    return by_column(columns, mean=draws.mean(axis=0), low=low, high=high)
