"""What follows the end of a sequence."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from bnpts import messages
from bnpts._types import Values
from bnpts.data import Dataset
from bnpts.emissions.base import Emission
from bnpts.emissions.protocols import likelihood, nesting, prediction
from bnpts.messages import Chain, LogPotentials, Workspace

if TYPE_CHECKING:
    import pandas as pd


def forecast(
    emission: Emission,
    parameters: Values,
    chain: Chain,
    past: Dataset,
    steps: int,
    levels: tuple[float, float],
    draws: int,
    rng: Generator,
) -> pd.DataFrame:
    """The future is missing rows. So are any that end the past, and they are simulated along with it."""
    import pandas as pd

    known = int(np.flatnonzero(~np.isnan(past.values).all(axis=1)).max(initial=0)) + 1
    unknown = len(past) - known + steps
    past = replace(past, values=past.values[:known], offsets=np.array([0, known]))
    substates = nesting.substates(emission, parameters)
    seen = likelihood.log_potentials(emission, parameters, likelihood.encode(emission, past), past.offsets)

    def fill(first: int, last: int, out: np.ndarray) -> None:
        split = min(max(known - first, 0), last - first)
        if split:
            seen(first, first + split, out[:split])
        out[split:, : substates.initial.size if substates else chain.size] = 0

    evidence = LogPotentials(fill, np.array([0, known + unknown]), substates=substates)
    probabilities = messages.smoothed(chain, evidence, Workspace())
    states = messages.sample_endings(chain, evidence, unknown, draws, rng)
    rows = prediction.continuations(emission, parameters, past, probabilities[:known].argmax(axis=1), states, rng)
    table = {
        f"{name}[{column}]": x
        for (column, name), x in prediction.forecast_summary(emission, rows[:, -steps:], past.columns, levels).items()
    }
    table |= {f"probability[state {state}]": x for state, x in enumerate(probabilities[-steps:].T)}
    return pd.DataFrame(table, index=pd.RangeIndex(1, steps + 1, name="step"))
