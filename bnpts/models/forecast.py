"""The predictive distribution of the rows that follow the end of a sequence, under fixed parameters."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from bnpts import messages
from bnpts._types import Floats
from bnpts.data import Dataset
from bnpts.emissions.protocols import likelihood, nesting, prediction
from bnpts.messages import LogPotentials, Workspace
from bnpts.models.fixed_model import FixedModel

if TYPE_CHECKING:
    import pandas as pd


def forecast(
    model: FixedModel, past: Dataset, steps: int, quantiles: tuple[float, float], draws: int, rng: Generator
) -> pd.DataFrame:
    """Tabulate the next `steps` rows after one sequence, with an interval between the two `quantiles`.

    The future is treated as missing rows. The states' probabilities are exact, and the rest comes from `draws`
    simulated futures. Any missing rows at the end of the past are simulated along with them.
    """
    import pandas as pd

    rows_with_data = np.flatnonzero(~np.isnan(past.values).all(axis=1))
    n_observed = int(rows_with_data.max(initial=0)) + 1
    n_unobserved = len(past) - n_observed + steps
    observed = replace(past, values=past.values[:n_observed], offsets=np.array([0, n_observed]))

    log_potentials = _padded_log_potentials(model, observed, n_unobserved)
    probabilities = messages.smoothed(model.chain, log_potentials, Workspace())
    past_states = probabilities[:n_observed].argmax(axis=1)
    future_states = messages.sample_endings(model.chain, log_potentials, n_unobserved, draws, rng)
    futures = prediction.continuations(
        model.emission, model.parameters.emission, observed, past_states, future_states, rng
    )

    summary = prediction.forecast_summary(model.emission, futures[:, -steps:], observed.columns, quantiles)
    table = {f"{quantity}[{column}]": by_step for (column, quantity), by_step in summary.items()}
    for state, by_step in enumerate(probabilities[-steps:].T):
        table[f"probability[state {state}]"] = by_step
    return pd.DataFrame(table, index=pd.RangeIndex(1, steps + 1, name="step"))


def _padded_log_potentials(model: FixedModel, observed: Dataset, n_unobserved: int) -> LogPotentials:
    """Return the log-potentials of one sequence, followed by rows of zeros that favour no state."""
    emission, parameters = model.emission, model.parameters.emission
    substates = nesting.substates(emission, parameters)
    n_columns = substates.initial.size if substates else model.n_states
    rows = likelihood.encode(emission, observed)
    fill_observed = likelihood.log_potentials(emission, parameters, rows, observed.offsets)

    def fill(first: int, last: int, out: Floats) -> None:
        n_observed_here = max(min(len(observed), last) - first, 0)
        if n_observed_here:
            fill_observed(first, first + n_observed_here, out[:n_observed_here])
        out[n_observed_here:, :n_columns] = 0

    return LogPotentials(fill, np.array([0, len(observed) + n_unobserved]), substates=substates)
