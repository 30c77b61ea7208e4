"""What the page shows of each state: its data and its durations, against what the model expects of them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnpts._checks import InputError
from bnpts._types import Bools, Floats, Ints
from bnpts.emissions.protocols import prediction
from bnpts.results.estimate import duration_law, point_estimates
from bnpts.results.plots.palette import colour
from bnpts.results.posterior import Result
from bnpts.results.report.charts import Chart
from bnpts.results.tables.naming import time_unit

MAX_CHARTED_STATES = 20
MAX_CHARTED_COLUMNS = 4
N_BINS = 24
N_DURATION_POINTS = 60
MODEL_COLOUR = "#000"

# The model's histograms come from a simulation along the first segments of each state, each cut short.
MAX_SIMULATED_SEGMENTS = 40
MAX_SIMULATED_LENGTH = 200
SIMULATED_ROWS_PER_STATE = 4000
MAX_SIMULATED_ROWS = 24_000


@dataclass(frozen=True)
class StateDetails:
    """What the page shows under a table of states."""

    states: list[int]  # those that are shown: the first few that are the likeliest at some row
    charts: dict[int, list[Chart]]  # for each of them
    next_state_probabilities: list[list[float]]  # among them, given that a state is left
    n_states_distribution: dict[int, float]  # the share of draws that use each number of states
    n_hidden: int  # how many states are beyond the first few


class Simulation(NamedTuple):
    """Rows that were drawn from the point estimate."""

    labels: Ints  # (rows,)
    columns: NDArray[Any]  # (modelled columns, rows): numbers or words, as a user would have written them


def state_details(result: Result) -> StateDetails:
    """Return each state's charts, the transitions among the states, and the posterior of their number."""
    n_rows = result.state_sizes.rows
    states = [state for state in range(min(result.n_states, MAX_CHARTED_STATES)) if n_rows[state]]
    transitions = result.posterior.parameters["transitions"].mean(axis=(0, 1))[np.ix_(states, states)]
    leaving = transitions * (1 - np.eye(len(states)))
    next_state_probabilities = leaving / np.maximum(leaving.sum(axis=1, keepdims=True), 1e-300)
    try:
        simulation = _simulate(result)
        charts = {
            state: [*_emission_charts(result, state, simulation), _duration_chart(result, state)] for state in states
        }
    except InputError:  # the family is a user's, and is not defined here
        charts = {}
    return StateDetails(
        states=states,
        charts=charts,
        next_state_probabilities=next_state_probabilities.tolist(),
        n_states_distribution=_n_states_distribution(result),
        n_hidden=max(result.n_states - MAX_CHARTED_STATES, 0),
    )


def _n_states_distribution(result: Result) -> dict[int, float]:
    """Return the share of a sampler's draws that use each number of states. An optimiser has no such distribution."""
    if result.trace:
        return {}
    numbers, counts = np.unique(result.posterior.scalars["n_states"], return_counts=True)
    return dict(zip(numbers.tolist(), (counts / counts.sum()).tolist(), strict=True))


def _simulate(result: Result) -> Simulation:
    """Draw rows from the point estimate along the fit's own segments, shortened so that every state gets its share."""
    fixed = point_estimates(result)[0].fixed
    paths = result.paths
    first_segments = [
        np.flatnonzero(paths.states == state)[:MAX_SIMULATED_SEGMENTS]
        for state in range(min(result.n_states, MAX_CHARTED_STATES))
    ]
    segments = np.sort(np.concatenate(first_segments))
    labels = np.repeat(paths.states[segments], np.minimum(paths.lengths[segments], MAX_SIMULATED_LENGTH)).astype(int)
    n_wanted = min(SIMULATED_ROWS_PER_STATE * result.n_states, MAX_SIMULATED_ROWS)
    labels = np.tile(labels, n_wanted // len(labels) + 1)
    with np.errstate(all="ignore"):  # an unstable autoregression overflows
        rows = fixed.emission.simulate(fixed.parameters.emission, labels, np.random.default_rng(0))
    columns = prediction.decode(fixed.emission, np.reshape(rows, (len(labels), -1)))
    return Simulation(labels, np.array(columns, dtype=object))


def _emission_charts(result: Result, state: int, simulation: Simulation) -> list[Chart]:
    """Return, for each of the first few columns, a histogram of the state's cells under that of simulated ones."""
    data = result.data
    charts = []
    for name, simulated_column in zip(result.setup.columns[:MAX_CHARTED_COLUMNS], simulation.columns, strict=False):
        column = data.values[:, data.columns.index(name)]
        observed = column[(result.labels == state) & ~np.isnan(column)]
        simulated = simulated_column[simulation.labels == state]
        if len(observed) == 0 or len(simulated) == 0:
            continue
        words = data.categories.get(name)
        if words:
            codes = {word: code for code, word in enumerate(words)}
            simulated = np.array([codes.get(str(word), -1) for word in simulated])
            edges = _category_edges(len(words))
        else:
            simulated = simulated.astype(float)
            edges = _number_edges(observed)
        observed_shares = _shares_in_bins(observed, edges)
        expected_shares = _shares_in_bins(simulated, edges)
        chart = Chart(
            title=name,
            x_limits=(edges[0], edges[-1]),
            y_limits=(0, max(observed_shares.max(), expected_shares.max())),
            x_labels=(words[0], words[-1]) if words else None,
        )
        chart.add_bars(edges, observed_shares, fill=colour(state))
        chart.add_bars(edges, expected_shares, stroke=MODEL_COLOUR)
        charts.append(chart)
    return charts


def _category_edges(n_categories: int) -> Floats:
    """Return the edges of bins over the codes of categories, which share bins only if they are many."""
    last_code = n_categories - 1
    width = last_code // N_BINS + 1
    return np.arange(-0.5, last_code + width, width)


def _number_edges(values: Floats) -> Floats:
    """Return the edges of bins over all but the most extreme values, with a margin at each end.

    Whole numbers get bins of a whole width, with edges halfway between them.
    """
    low, high = np.quantile(values, [0.001, 0.999], method="nearest")
    if (values % 1 == 0).all() and high - low < 1e9:
        width = int((high - low) // N_BINS + 1)
        return np.asarray(np.arange(low - 0.5 - width, high + 2 * width, width))
    margin = (high - low) / 8
    if margin == 0:
        margin = abs(low) / 100 or 1
    return np.asarray(np.linspace(low - margin, high + margin, N_BINS + 1))


def _shares_in_bins(values: Floats, edges: Floats) -> Floats:
    return np.diff(np.sort(values).searchsorted(edges)) / len(values)


def _duration_chart(result: Result, state: int) -> Chart:
    """Return the share of a state's segments that last at least so long, in the data and under the model."""
    paths = result.paths
    lengths = paths.lengths[paths.states == state]
    is_censored = paths.censored[paths.states == state]
    grid = np.unique(np.linspace(1, 1.2 * lengths.max(initial=1) + 1, N_DURATION_POINTS).astype(int))

    fixed = point_estimates(result)[0].fixed
    family, parameters = duration_law(fixed)
    can_be_left = fixed.parameters.transition.matrix[state, state] < 1
    with np.errstate(all="ignore"):
        expected = np.exp(family.log_survival(parameters, grid)[state]) if can_be_left else np.ones(len(grid))

    unit = time_unit(result)
    edges = np.append(0, grid) * unit.per_row
    chart = Chart(f"share lasting at least … {unit.name}", x_limits=(0, edges[-1]), y_limits=(0, 1))
    chart.add_bars(edges, _kaplan_meier(lengths, is_censored, grid), fill=colour(state))
    chart.add_bars(edges, expected, stroke=MODEL_COLOUR)
    return chart


def _kaplan_meier(lengths: Ints, is_censored: Bools, grid: Ints) -> Floats:
    """Return Kaplan and Meier's estimate of P(D ≥ d) at each d of the grid, and zero beyond the longest segment."""
    end_lengths, n_ending = np.unique(lengths[~is_censored], return_counts=True)
    n_at_risk = len(lengths) - np.sort(lengths).searchsorted(end_lengths)
    survival = np.append(1, np.cumprod(1 - n_ending / n_at_risk))
    return np.where(grid <= lengths.max(initial=0), survival[end_lengths.searchsorted(grid)], 0)
