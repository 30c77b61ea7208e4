"""Posterior predictive checks: does the data look like what the fitted model would produce?

For each of a few draws of the parameters, a path is drawn, and every cell and every segment's length is turned into a
quantile of its own predictive law. In replicated data those are independent and uniform, so each discrepancy's
replicated distribution is known, and needs no simulation.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.random import Generator

from bnpts import messages
from bnpts._checks import InputError
from bnpts._parameters import take
from bnpts._types import Bools, Floats
from bnpts.data import Dataset, Paths, windows
from bnpts.emissions.protocols import reporting
from bnpts.models import Parameters
from bnpts.models.fixed_model import FixedModel
from bnpts.results.caching import once_per_result
from bnpts.results.estimate import duration_law, weighted_estimates
from bnpts.results.posterior import Posterior, Result

if TYPE_CHECKING:
    import pandas as pd

N_CHECKED_DRAWS = 5
EXCERPT_ROWS = 5000  # long data is checked on scattered stretches of this length
OUTLYING_SCORE = 3.0  # a cell is far out beyond this many standard deviations
KOLMOGOROV_MEAN = 0.87  # the mean of √n times the Kolmogorov-Smirnov distance, under the null hypothesis

# On long data every model fails some test. So a check fails only if its p-value is below the significance level, and
# its discrepancy is also above its tolerance.
SIGNIFICANCE_LEVEL = 0.01
TOLERANCES = {"durations": 0.12, "autocorrelation": 0.2, "tails": 0.008}


@dataclass(frozen=True)
class Check:
    """The outcome of one check: the means of its `Discrepancy` over the draws that were checked."""

    name: str
    observed: float
    expected: float
    p_value: float

    @property
    def passed(self) -> bool:
        has_failed = self.p_value < SIGNIFICANCE_LEVEL and abs(self.observed) > TOLERANCES[self.name]
        return not has_failed


class Discrepancy(NamedTuple):
    """A test statistic under one draw: its value in the data, its mean in replicated data, and its p-value."""

    observed: float
    expected: float
    p_value: float


@once_per_result
def predictive_checks(result: Result) -> list[Check]:
    """Check the segments' durations, the autocorrelation within segments, and the tails of the emissions.

    No check can be made if the emission family is a user's that is not defined here, or if no path through the reported
    states fits the data. The seed is fixed, so a result always gets the same verdict.
    """
    if not result.has_predictive_checks:
        return []
    rng = np.random.default_rng(0)
    data = _excerpt_if_long(result, rng)
    try:
        fixed = weighted_estimates(result)[0]
        by_draw = [
            _discrepancies(replace(fixed, parameters=parameters), data, rng)
            for parameters in _checked_draws(result.posterior)
        ]
    except InputError:
        return []
    checks = []
    for name in TOLERANCES:
        observed, expected, p_value = np.mean([discrepancies[name] for discrepancies in by_draw], axis=0)
        checks.append(Check(name, float(observed), float(expected), float(p_value)))
    return checks


def check_table(result: Result) -> pd.DataFrame:
    """Return a row for each check, indexed by its name."""
    import pandas as pd

    columns = ["name", "observed", "expected", "p_value", "passed"]
    rows = [[getattr(check, column) for column in columns] for check in predictive_checks(result)]
    return pd.DataFrame(rows, columns=columns).set_index("name")


def _excerpt_if_long(result: Result, rng: Generator) -> Dataset:
    """Return the data, or stretches of it if it is well over the size of a sample."""
    data = result.data
    if len(data) <= windows.SMALL_ENOUGH * windows.SAMPLE_ROWS:
        return data
    stretches = windows.scattered(np.diff(data.offsets), result.model.left_to_right, rng, stretch=EXCERPT_ROWS)
    excerpt, _ = data.excerpt(stretches)
    return excerpt


def _checked_draws(posterior: Posterior) -> list[Parameters]:
    """Choose a few evenly spaced draws, among those that have the most of the reported states."""
    n_present = posterior.is_present.sum(axis=2)
    candidates = np.argwhere(n_present == n_present.max())
    chosen = np.unique(np.linspace(0, len(candidates) - 1, N_CHECKED_DRAWS).astype(int))
    return [Parameters.from_named(take(posterior.parameters, (chain, draw))) for chain, draw in candidates[chosen]]


def _discrepancies(fixed: FixedModel, data: Dataset, rng: Generator) -> dict[str, Discrepancy]:
    """Draw a path under one draw of the parameters, and compute every check's statistic along it."""
    paths, _ = fixed.pass_messages(partial(messages.sample_paths, rng=rng), data)
    modelled = fixed.encoder.modelled(data)
    scores = reporting.normal_scores(fixed.emission, fixed.parameters.emission, modelled, paths.labels(), rng)
    # The first segment of a stretch from the middle of a sequence began earlier, and so is left out of every check.
    cut_starts = data.offsets[np.flatnonzero(data.origins)]
    began_earlier = np.isin(paths.edges[:-1], cut_starts)
    scores[np.repeat(began_earlier, paths.lengths)] = np.nan
    return {
        "durations": _duration_discrepancy(fixed, paths, began_earlier, rng),
        "autocorrelation": _autocorrelation_discrepancy(scores, paths),
        "tails": _tail_discrepancy(scores),
    }


def _duration_discrepancy(fixed: FixedModel, paths: Paths, began_earlier: Bools, rng: Generator) -> Discrepancy:
    """Return the Kolmogorov-Smirnov distance of the quantiles of the segments' lengths from the uniform law.

    Lengths are whole numbers, so the upper quantile of a length d is drawn uniformly between P(D > d) and P(D ≥ d).
    That of a censored segment is drawn between 0 and P(D ≥ d). An absorbing state has no duration, and is left out.
    """
    from scipy.special import kolmogorov

    family, parameters = duration_law(fixed)
    lengths, length_of_segment = np.unique(paths.lengths, return_inverse=True)
    at_least_as_long = np.exp(family.log_survival(parameters, lengths))[paths.states, length_of_segment]
    longer = np.exp(family.log_survival(parameters, lengths + 1))[paths.states, length_of_segment]
    longer[paths.censored] = 0
    quantiles = longer + rng.random(len(longer)) * (at_least_as_long - longer)

    can_be_left = fixed.parameters.transition.matrix.diagonal() < 1
    quantiles = np.sort(quantiles[can_be_left[paths.states] & ~began_earlier])
    n_segments = max(len(quantiles), 1)
    uniform_midpoints = (np.arange(len(quantiles)) + 0.5) / n_segments
    distance = np.abs(quantiles - uniform_midpoints).max(initial=0) + 0.5 / n_segments
    return Discrepancy(distance, KOLMOGOROV_MEAN / np.sqrt(n_segments), kolmogorov(distance * np.sqrt(n_segments)))


def _autocorrelation_discrepancy(scores: Floats, paths: Paths) -> Discrepancy:
    """Return the correlation of the (T, D) normal scores at neighbouring rows of a segment.

    It is that of the column where it is most significant, and the p-value has Bonferroni's correction for the choice.
    """
    from scipy.special import ndtr

    in_one_segment = np.ones(len(scores) - 1, dtype=bool)
    in_one_segment[paths.edges[1:-1] - 1] = False
    clipped = scores.clip(-OUTLYING_SCORE, OUTLYING_SCORE)  # outliers are the business of the check of the tails
    earlier = clipped[:-1][in_one_segment]
    later = clipped[1:][in_one_segment]
    is_observed = ~np.isnan(earlier + later)
    earlier = np.where(is_observed, earlier, 0)
    later = np.where(is_observed, later, 0)

    sums_of_squares = np.maximum((earlier**2 + later**2).sum(axis=0), 1e-300)
    correlations = 2 * (earlier * later).sum(axis=0) / sums_of_squares
    z_values = np.abs(correlations) * np.sqrt(is_observed.sum(axis=0))
    p_value = min(2 * ndtr(-z_values.max()) * len(z_values), 1)
    return Discrepancy(correlations[z_values.argmax()], 0, p_value)


def _tail_discrepancy(scores: Floats) -> Discrepancy:
    """Return the share of cells whose normal scores are far out, with a binomial test.

    It is that of the column where it is most significant, and the p-value has Bonferroni's correction for the choice.
    """
    from scipy.special import bdtrc, ndtr

    n_outliers = (np.abs(scores) > OUTLYING_SCORE).sum(axis=0)
    n_observed = np.maximum((~np.isnan(scores)).sum(axis=0), 1)
    expected_share = 2 * ndtr(-OUTLYING_SCORE)
    at_least_as_many = bdtrc(np.maximum(n_outliers - 1, 0), n_observed, expected_share)
    p_values = np.where(n_outliers > 0, at_least_as_many, 1)
    shares = n_outliers / n_observed
    return Discrepancy(shares[p_values.argmin()], expected_share, min(p_values.min() * len(p_values), 1))
