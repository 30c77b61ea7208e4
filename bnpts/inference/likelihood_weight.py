"""`likelihood_weight`: a power on the emissions' likelihood, and the rule that chooses it.

Rows that are correlated within a state carry less evidence than the model gives them. If a state's residuals have the
integrated autocorrelation time τ, they are worth about 2/(1 + τ) as many independent rows for learning a covariance,
and that is the weight. Residuals need states, and both mistakes feed on themselves: surplus states hide most of the
correlation, and joined ones add to it. So a search with no weight only tells whether there is any. If there is, a first
guess comes from the steps between rows, which need no states. A few searches correct it, each under the last answer.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from bnpts._checks import InputError
from bnpts._types import Floats, Values
from bnpts.data import Paths
from bnpts.emissions.protocols import reporting
from bnpts.inference.chain import searched_draw
from bnpts.inference.optimize.coordinate_ascent import path_statistics
from bnpts.inference.run import Run
from bnpts.messages import Workspace
from bnpts.models import Problem

ROUNDS, SWEEPS = 5, 100
SETTLED = 0.07  # a round that changes the log of the weight by less is the last
LEAST_WEIGHT = 0.05
LEAST_ROWS = 80  # that the data is worth after weighting; with fewer, no second state could pay for itself
LEAST_STEPS, ORDINARY = 20, 0.75
LAGS = 50  # more could only take the weight further below its floor


def checked_weight(weight: Any) -> float | str:
    if isinstance(weight, str) and weight == "auto":
        return weight
    if isinstance(weight, bool) or not isinstance(weight, int | float | np.number) or not 0 < weight <= 1:
        raise InputError(f'likelihood_weight must be above 0 and at most 1, or "auto" to choose it; got {weight!r}')
    return float(weight)


def weighted(problem: Problem, settings: dict[str, Any], run: Run) -> Problem:
    """Under the weight that the settings give, or that is chosen."""
    weight = settings["likelihood_weight"]
    if weight == "auto":
        rng = np.random.default_rng([settings["seed"], 1])
        (weight,), _ = run.advance([Pilot(problem.subsample(rng), rng)], ROUNDS, lambda done: "choosing the weight")
    return replace(problem, likelihood_weight=weight)


@dataclass
class Pilot:
    problem: Problem
    rng: Generator
    weight: float = 1.0
    rounds: int = 0

    def advance(self, until: int, workspace: Workspace) -> bool:
        problem = self.problem
        least = float(np.clip(LEAST_ROWS / len(problem.data), LEAST_WEIGHT, 1))
        while self.rounds < until:
            draw = searched_draw(replace(problem, likelihood_weight=self.weight), SWEEPS, workspace, self.rng)
            time = autocorrelation_time(self._scores(draw.parameters.emission, draw.paths), draw.paths)
            before, self.weight, self.rounds = self.weight, max(2 / (1 + time), least), self.rounds + 1
            if abs(np.log(self.weight / before)) < (SETTLED / 2 if self.rounds == 1 else SETTLED):
                return True
            if self.rounds == 1:
                self.weight = max(min(self._guess(), self.weight), least)
        return False

    def _guess(self) -> float:
        problem, rng = self.problem, self.rng
        whole = Paths.from_labels(np.zeros(len(problem.data), int), problem.model.size, problem.data.offsets)
        values = problem.model.sample_emission(path_statistics(problem, whole, None, rng).emission, None, rng)
        return 1 - smoothness(self._scores(values, whole))

    def _scores(self, values: Values, paths: Paths) -> Floats:
        data = self.problem.data.named(self.problem.columns)
        return reporting.normal_scores(self.problem.model.emission, values, data, paths.labels(), self.rng)

    def state(self) -> None: ...

    def finish(self) -> float:
        return round(self.weight, 3)


def smoothness(scores: Floats) -> float:
    """About the correlation ρ of neighbouring rows within a state, averaged over the columns.

    Squared steps over two rows are 1 + ρ times those over one. The largest are left out, as changes of state.
    """
    found = []
    for column in scores.T:
        one, two = (np.sort(x[~np.isnan(x)] ** 2) for x in (column[1:] - column[:-1], column[2:] - column[:-2]))
        if len(two) >= LEAST_STEPS:
            near, far = (steps[: int(len(steps) * ORDINARY)].mean() for steps in (one, two))
            found.append(np.clip(far / near - 1, 0, 1) if near > 0 else 0)
    return float(np.mean(found or 0))


def autocorrelation_time(scores: Floats, paths: Paths) -> float:
    """1 + 2 Σ ρ within segments, up to the first lag whose ρ is not clearly positive; averaged over the columns.

    Taking out each state's mean lowers every ρ by about τ over the state's rows, which is made up for.
    """
    seen, labels = ~np.isnan(scores), paths.labels()
    scores = np.nan_to_num(scores).clip(-8, 8)
    counts = np.maximum(paths.sums(seen * 1.0), 1)
    scores = (scores - (paths.sums(scores) / counts)[labels]) * seen
    scores /= np.sqrt(paths.sums(scores**2) / counts + 1e-12)[labels]
    segments = np.repeat(np.arange(len(paths.states)), paths.lengths)
    rows = np.maximum(seen.sum(axis=0), 1)
    times, going = np.ones(scores.shape[1]), np.ones(scores.shape[1], dtype=bool)
    lags = np.zeros(scores.shape[1])
    for lag in range(1, min(LAGS + 1, len(scores))):
        correlations = (segments[lag:] == segments[:-lag]) @ (scores[lag:] * scores[:-lag]) / rows
        going &= correlations > (2.5 if lag == 1 else 1) / np.sqrt(rows)
        times, lags = times + 2 * correlations * going, lags + going
    bias = np.minimum((2 * lags + 1) * (lags > 0) * np.count_nonzero(paths.counts()) / rows, 0.5)
    return float((times / (1 - bias)).mean())
