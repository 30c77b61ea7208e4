"""The rule behind `likelihood_weight="auto"`, which chooses a power on the emissions' likelihood.

Rows that are correlated within a state carry less evidence than the model gives them. If a state's residuals have the
integrated autocorrelation time τ, they are worth about 2/(1 + τ) as many independent rows for learning a covariance,
and that is the weight. Residuals need states, and both mistakes feed on themselves: surplus states hide most of the
correlation, and joined ones add to it. So a search with no weight only tells whether there is any. If there is, a first
guess comes from the steps between rows, which need no states. A few searches correct it, each under the last answer.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import Generator

from bnpts._types import Floats, Values
from bnpts.data import Paths
from bnpts.emissions.protocols import reporting
from bnpts.inference.init.warmup import searched_draw
from bnpts.messages import Workspace
from bnpts.models import Problem
from bnpts.runtime.algorithm import Algorithm, JobState, Phase
from bnpts.runtime.driver import Driver, ProgressLabel
from bnpts.runtime.shard import Shard

ROUNDS, SWEEPS = 5, 100
SETTLED = 0.07  # a round that changes the log of the weight by less is the last; for the first round, by half of it
LEAST_WEIGHT = 0.05
LEAST_ROWS = 80  # that the data is worth after weighting; with fewer, no second state could pay for itself
LEAST_STEPS = 20  # between rows, for a column's smoothness to count
ORDINARY_SHARE = 0.75  # of those steps; the larger ones may be changes of state
LAGS = 50  # more could only take the weight further below its floor
LARGEST_SCORE = 8  # in standard deviations, so that a wild row does not decide
FIRST_LAG_ERRORS, LATER_LAG_ERRORS = 2.5, 1  # the standard errors by which a correlation must pass zero to count


@dataclass(frozen=True)
class PilotState:
    """The weight after some rounds."""

    weight: float = 1.0
    steps: int = 0
    is_finished: bool = False


def with_chosen_weight(shard: Shard, weight: float | str, seed: int, driver: Driver) -> Shard:
    """Apply the weight that the user gave; or for "auto", choose one by pilot searches on a subsample."""
    if not isinstance(weight, str):
        return shard.with_likelihood_weight(weight)
    rng = np.random.default_rng([seed, 1])
    pilot = Algorithm[PilotState, None](None, [Phase(partial(pilot_step, shard.subsample(rng)))])
    label = ProgressLabel(lambda steps_done: "choosing the weight", ROUNDS)
    (job,), _ = driver.run([pilot], [JobState(rng, PilotState())], ROUNDS, label)
    return shard.with_likelihood_weight(round(job.latest.weight, 3))


def pilot_step(problem: Problem, state: PilotState, workspace: Workspace, rng: Generator) -> PilotState:
    """Search for states under the present weight, and take the next weight from their residuals."""
    least_weight = float(np.clip(LEAST_ROWS / len(problem.data), LEAST_WEIGHT, 1))
    draw = searched_draw(replace(problem, likelihood_weight=state.weight), SWEEPS, workspace, rng)
    tau = autocorrelation_time(_residuals(problem, draw.parameters.emission, draw.paths, rng), draw.paths)
    weight = max(2 / (1 + tau), least_weight)
    is_first = state.steps == 0
    has_settled = bool(abs(np.log(weight / state.weight)) < (SETTLED / 2 if is_first else SETTLED))
    if is_first and not has_settled:
        weight = max(min(_weight_without_states(problem, rng), weight), least_weight)
    return PilotState(weight, state.steps + 1, has_settled)


def _weight_without_states(problem: Problem, rng: Generator) -> float:
    """Guess the weight from the residuals of a single state."""
    paths = problem.paths_in_first_state()
    emission = problem.model.sample_emission(problem.path_statistics(paths, None, rng).emission, None, rng)
    return 1 - smoothness(_residuals(problem, emission, paths, rng))


def _residuals(problem: Problem, emission: Values, paths: Paths, rng: Generator) -> Floats:
    """Return each cell's quantile under its state, as a standard normal value."""
    data = problem.data.select_named(problem.columns)
    return reporting.normal_scores(problem.model.emission, emission, data, paths.labels(), rng)


def smoothness(residuals: Floats) -> float:
    """Estimate the correlation ρ of neighbouring rows within a state, averaged over the columns.

    Squared steps over two rows are 1 + ρ times those over one. The largest are left out, as changes of state.
    """
    correlations = []
    for column in residuals.T:
        over_one, over_two = _squared_steps(column, 1), _squared_steps(column, 2)
        if len(over_two) >= LEAST_STEPS:
            near, far = (steps[: int(len(steps) * ORDINARY_SHARE)].mean() for steps in (over_one, over_two))
            correlations.append(np.clip(far / near - 1, 0, 1) if near > 0 else 0)
    return float(np.mean(correlations)) if correlations else 0.0


def _squared_steps(column: Floats, lag: int) -> Floats:
    """Return the squared differences between observed cells that are `lag` rows apart, the smallest first."""
    steps = column[lag:] - column[:-lag]
    return np.sort(steps[~np.isnan(steps)] ** 2)


def autocorrelation_time(residuals: Floats, paths: Paths) -> float:
    """Return 1 + 2 Σ ρ within segments, up to the first lag whose ρ is not clearly positive, averaged over columns.

    Taking out each state's mean lowers every ρ by about τ over the state's rows, which is made up for.
    """
    is_observed = ~np.isnan(residuals)
    labels = paths.labels()
    residuals = np.nan_to_num(residuals).clip(-LARGEST_SCORE, LARGEST_SCORE)
    cells_by_state = np.maximum(paths.sums(is_observed.astype(float)), 1)
    residuals = (residuals - (paths.sums(residuals) / cells_by_state)[labels]) * is_observed
    residuals /= np.sqrt(paths.sums(residuals**2) / cells_by_state + 1e-12)[labels]

    segment_of_row = np.repeat(np.arange(len(paths.states)), paths.lengths)
    n_cells = np.maximum(is_observed.sum(axis=0), 1)
    n_columns = residuals.shape[1]
    tau, n_lags = np.ones(n_columns), np.zeros(n_columns)
    is_still_correlated = np.ones(n_columns, dtype=bool)
    for lag in range(1, min(LAGS + 1, len(residuals))):
        is_same_segment = segment_of_row[lag:] == segment_of_row[:-lag]
        correlations = is_same_segment @ (residuals[lag:] * residuals[:-lag]) / n_cells
        is_still_correlated &= correlations > (FIRST_LAG_ERRORS if lag == 1 else LATER_LAG_ERRORS) / np.sqrt(n_cells)
        tau = tau + 2 * correlations * is_still_correlated
        n_lags = n_lags + is_still_correlated
    n_terms = np.where(n_lags > 0, 2 * n_lags + 1, 0)
    bias = np.minimum(n_terms * np.count_nonzero(paths.counts()) / n_cells, 0.5)
    return float((tau / (1 - bias)).mean())
