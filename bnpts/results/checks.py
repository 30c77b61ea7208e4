"""Posterior predictive checks: does the data look like what the fitted model would produce?

For each of a few draws of the parameters, a path is drawn, and every cell and every segment's length is turned into a
quantile of its own predictive law. In replicated data those are independent and uniform, so each discrepancy's
replicated distribution is known, and needs no simulation.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from bnpts import durations, emissions, messages
from bnpts._checks import InputError
from bnpts._parameters import take
from bnpts._types import Bools, Floats
from bnpts.data import Dataset, Paths, windows
from bnpts.emissions.protocols import reporting
from bnpts.models import Parameters, Process

if TYPE_CHECKING:
    from bnpts.results.fit import Fit

DRAWS = 5
LARGEST_P = 0.01
FAR = 3.0  # standard deviations
# On long data every model fails some test, so a check fails only if the discrepancy is this large too.
LEAST = {"durations": 0.12, "autocorrelation": 0.2, "tails": 0.008}
OTHERWISE = "more states, or making the outliers missing"


@dataclass(frozen=True)
class Check:
    name: str
    observed: float
    expected: float
    p_value: float

    @property
    def passed(self) -> bool:
        return not (self.p_value < LARGEST_P and abs(self.observed) > LEAST[self.name])


def run_checks(fit: Fit) -> list[Check]:
    """None can be made if the family is not defined here, or if no path of the reported states fits the data."""
    rng, data, parameters = np.random.default_rng(0), fit.data, fit.result.posterior.parameters
    if len(data) > 1.5 * windows.SAMPLE_ROWS:
        data = data.excerpt(windows.scattered(np.diff(data.offsets), fit.model.left_to_right, rng, stretch=5000))[0]
    whole = (fit.result.posterior.occupancy > 0).sum(axis=2)
    indices = np.argwhere(whole == whole.max())
    try:
        chosen = indices[np.unique(np.linspace(0, len(indices) - 1, DRAWS).astype(int))]
        draws = (Parameters.from_named(take(parameters, tuple(index))) for index in chosen)
        found = np.mean(
            [_discrepancies(Process(replace(fit._labellers[0].fixed, parameters=own)), data, rng) for own in draws],
            axis=0,
        )
    except InputError:
        return []
    return [Check(name, *map(float, row)) for name, row in zip(LEAST, found, strict=True)]


def _discrepancies(process: Process, data: Dataset, rng: Generator) -> list[tuple[float, float, float]]:
    paths, _ = process.fixed.pass_messages(partial(messages.sample_paths, rng=rng), data)
    scores = reporting.normal_scores(
        process.fixed.emission,
        process.fixed.parameters.emission,
        process.fixed.encoder.modelled(data),
        paths.labels(),
        rng,
    )
    begun = np.isin(paths.edges[:-1], data.offsets[np.flatnonzero(data.origins)])  # before an excerpt's first row
    scores[np.repeat(begun, paths.lengths)] = np.nan
    return [_durations(process, paths, begun, rng), _autocorrelation(scores, paths), _tails(scores)]


def _durations(process: Process, paths: Paths, begun: Bools, rng: Generator) -> tuple[float, float, float]:
    """The Kolmogorov-Smirnov distance of the segments' quantiles from uniform."""
    from scipy.special import kolmogorov

    stays = process.fixed.parameters.transition.matrix.diagonal()
    family, values = (
        (process.fixed.duration, process.fixed.parameters.duration)
        if process.fixed.duration
        else (durations.Geometric(), {"p": stays})
    )
    distinct, index = np.unique(paths.lengths, return_inverse=True)
    lasting, longer = (np.exp(family.log_survival(values, distinct + k))[paths.states, index] for k in (0, 1))
    longer[paths.censored] = 0
    quantiles = np.sort((longer + rng.random(len(index)) * (lasting - longer))[(stays[paths.states] < 1) & ~begun])
    count = max(len(quantiles), 1)
    distance = np.abs(quantiles - (np.arange(len(quantiles)) + 0.5) / count).max(initial=0) + 0.5 / count
    return distance, 0.87 / np.sqrt(count), kolmogorov(distance * np.sqrt(count))


def _autocorrelation(scores: Floats, paths: Paths) -> tuple[float, float, float]:
    """Between neighbouring rows of a segment, in the column where it is clearest."""
    from scipy.special import ndtr

    inside, tamed = np.ones(len(scores) - 1, dtype=bool), scores.clip(-FAR, FAR)
    inside[paths.edges[1:-1] - 1] = False
    first, second = tamed[:-1][inside], tamed[1:][inside]
    seen = ~np.isnan(first + second)
    first, second = np.where(seen, first, 0), np.where(seen, second, 0)
    correlations = 2 * (first * second).sum(axis=0) / np.maximum((first**2 + second**2).sum(axis=0), 1e-300)
    errors = np.abs(correlations) * np.sqrt(seen.sum(axis=0))
    return correlations[errors.argmax()], 0, min(2 * ndtr(-errors.max()) * len(errors), 1)


def _tails(scores: Floats) -> tuple[float, float, float]:
    """The share of cells that are far out, in the column where it is least likely."""
    from scipy.special import bdtrc, ndtr

    far = (np.abs(scores) > FAR).sum(axis=0)
    seen = (~np.isnan(scores)).sum(axis=0)
    expected = 2 * ndtr(-FAR)
    chances = np.where(far > 0, bdtrc(np.maximum(far - 1, 0), np.maximum(seen, 1), expected), 1)
    return (far / np.maximum(seen, 1))[chances.argmin()], expected, min(chances.min() * len(chances), 1)


def advice(fit: Fit, check: Check) -> str:
    """What a failed check means, and what to try."""
    emission, duration = fit.model.emission, fit.model.duration
    is_plain = isinstance(emission, emissions.Gaussian | emissions.StudentT | emissions.GaussianMixture)
    cures = ['likelihood_weight="auto"'] if fit.likelihood_weight == 1 else []
    if check.name == "durations":
        finding = "The segments' lengths do not follow the model's law"
        other = "NegativeBinomialMixture" if isinstance(duration, durations.NegativeBinomial) else "NegativeBinomial"
        cures = [f"{other} durations" if duration else "a semi-Markov model, such as HDPHSMM"]
    elif check.name == "autocorrelation":
        finding = f"Rows within a state are correlated ({check.observed:.2f}), which can split states"
        if isinstance(emission, emissions.AutoRegressive):
            cures.append(f"AutoRegressive(lags={emission.lags + 1})")
        cures += ["AutoRegressive emissions"] * is_plain
        if cures and fit.likelihood_weight < 1:
            return f"{finding}; the likelihood weight allows for that, and {cures[0]} would model it."
    else:
        finding = f"{check.observed:.1%} of cells are far out, where the model expects {check.expected:.1%}"
        return f"{finding}; try {'StudentT emissions' if isinstance(emission, emissions.Gaussian) else OTHERWISE}."
    return f"{finding}; try {', or '.join(cures)}." if cures else f"{finding}; the likelihood weight allows for that."
