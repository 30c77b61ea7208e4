"""The table with a row for each state, and the posterior quantities that fill it."""

from __future__ import annotations

from functools import singledispatch
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bnpts._parameters import strip_prefix
from bnpts._types import Floats, Values
from bnpts.emissions.protocols import reporting
from bnpts.results.posterior import INTERVAL, FactorialResult, Result
from bnpts.results.tables.naming import quantity_name, time_unit

if TYPE_CHECKING:
    import pandas as pd


class StateQuantiles(NamedTuple):
    """A quantity's posterior median and the ends of its credible interval, each with shape (K,)."""

    median: Floats
    low: Floats
    high: Floats


def state_quantiles(result: Result, draws: Floats) -> StateQuantiles:
    """Summarise a quantity of shape (chains, draws, K), for each state over the draws that have that state."""
    is_present = result.posterior.is_present
    is_present |= ~is_present.any(axis=(0, 1))  # a state that no draw has is described by those that stand in for it
    by_state = [
        np.quantile(draws[..., state][is_present[..., state]], [0.5, *INTERVAL]) for state in range(result.n_states)
    ]
    return StateQuantiles(*np.array(by_state).T)


def emission_draws(result: Result) -> dict[tuple[str, str], Floats]:
    """Return what the emission family says of each state, by (column, quantity), with shape (chains, draws, K)."""
    setup = result.setup
    quantities = reporting.describe(setup.model.emission, _as_states(result, "emission_"), setup.columns)
    return {key: values.reshape(result.posterior.occupancy.shape) for key, values in quantities.items()}


def mean_duration_draws(result: Result) -> Floats:
    """Return each state's mean duration in rows, with shape (chains, draws, K).

    It is capped at the length of the data, since only the prior says anything of longer durations.
    """
    longest = result.n_fitted_rows
    self_transitions = result.posterior.parameters["transitions"].diagonal(axis1=2, axis2=3)
    family = result.setup.model.duration
    if not family:
        return np.asarray(1 / np.maximum(1 - self_transitions, 1 / longest))
    means = family.mean(_as_states(result, "duration_")).reshape(result.posterior.occupancy.shape)
    is_absorbing = self_transitions == 1
    return np.where(is_absorbing, longest, np.minimum(means, longest))


def _as_states(result: Result, prefix: str) -> Values:
    """Return a family's parameters with chains, draws and states on one axis, which the family takes for its states."""
    parameters = strip_prefix(result.posterior.parameters, prefix)
    return {name: values.reshape(-1, *values.shape[3:]) for name, values in parameters.items()}


@singledispatch
def state_table(result: Result) -> pd.DataFrame:
    """Return a row for each state: its size, and the medians and intervals of its mean duration and its emissions."""
    columns: dict[str, Any] = {}
    if not result.trace:
        columns["presence"] = result.posterior.is_present.mean(axis=(0, 1))

    unit = time_unit(result)
    duration_in_rows = mean_duration_draws(result)
    durations = {("", "duration"): duration_in_rows}
    if unit.name != "rows":
        durations[unit.name.removeprefix("units of "), "duration"] = unit.per_row * duration_in_rows

    for (column, quantity), draws in (durations | emission_draws(result)).items():
        quantiles = state_quantiles(result, draws)
        columns[quantity_name(column, quantity)] = quantiles.median
        if result.has_intervals:
            columns[quantity_name(column, f"{quantity}_low")] = quantiles.low
            columns[quantity_name(column, f"{quantity}_high")] = quantiles.high
    return _after_sizes(result, columns)


@state_table.register(FactorialResult)
def _combination_table(result: FactorialResult) -> pd.DataFrame:
    """Return a row for each combination: its size, and each source's state in it."""
    source_states = zip(result.sources, result.combinations.T, strict=True)
    return _after_sizes(result, {f"state[{name}]": states for name, states in source_states})


def _after_sizes(result: Result, columns: dict[str, Any]) -> pd.DataFrame:
    """Return a table of each state's size, followed by these columns."""
    import pandas as pd

    sizes = result.state_sizes
    leading = {"rows": sizes.rows, "share": sizes.rows / sizes.rows.sum(), "segments": sizes.segments}
    return pd.DataFrame(leading | columns, index=pd.RangeIndex(result.n_states, name="state"))
