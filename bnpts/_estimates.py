"""Modes, mean field factors and evidences that several families need, stacked over states.

A mode comes with its penalty, −log prior up to a constant, and a factor with its divergence from the prior. The prior
of a mode is raised to the power `weight`, and is a density over log rates and log odds, so no mode is on a boundary.
"""

from collections.abc import Callable
from functools import cache
from typing import TypeAlias

import numpy as np

from bnpts._types import Floats, Numbers, Values

Estimate: TypeAlias = tuple[Values, Floats]
"""Parameters, perhaps with further entries that only their own family reads; and each state's penalty."""

LogDensity: TypeAlias = Callable[[Floats], Floats]
"""Of many independent scalars, at several points each. The points lie along a new first axis."""

GRID, NODES, DEPTH = 33, 96, 40.0


def dirichlet_mode(counts: Floats, prior: Numbers, weight: float) -> tuple[Floats, Floats]:
    """Along the last axis. An entry with no prior count is ruled out."""
    from scipy.special import xlogy

    shapes = np.where(np.greater(prior, 0), counts + weight * np.asarray(prior), 0)
    probs = shapes / shapes.sum(axis=-1, keepdims=True)
    return probs, -weight * xlogy(prior, probs).sum(axis=-1)


def dirichlet_factor(counts: Floats, prior: Numbers) -> tuple[Floats, Floats, Floats]:
    """The mean, the expected logs and the divergence."""
    from scipy.special import digamma, gammaln

    prior = np.broadcast_to(prior, counts.shape)
    allowed = prior > 0
    shapes, start = np.where(allowed, counts + prior, 1), np.where(allowed, prior, 1)
    total = (shapes * allowed).sum(axis=-1, keepdims=True)
    logs = digamma(shapes) - digamma(total)
    divergence = ((shapes - start) * logs - gammaln(shapes) + gammaln(start)).sum(axis=-1)
    divergence += gammaln(total[..., 0]) - gammaln(prior.sum(axis=-1))
    return shapes * allowed / total, np.where(allowed, logs, -np.inf), divergence


def dirichlet_evidence(counts: Floats, prior: Numbers) -> Floats:
    """Return the log marginal likelihood under Dirichlets along the last axis, summed for each entry of the first.

    An entry with no prior count is ruled out, and must have no count.
    """
    from scipy.special import gammaln

    prior = np.broadcast_to(prior, counts.shape)
    totals = prior.sum(axis=-1)
    prior = np.where(prior > 0, prior, 1)
    logs = (gammaln(counts + prior) - gammaln(prior)).sum(axis=-1) + gammaln(totals)
    return np.asarray((logs - gammaln(totals + counts.sum(axis=-1))).reshape(len(counts), -1).sum(axis=1))


def gamma_evidence(events: Floats, exposure: Floats, shape: Numbers, rate: Numbers) -> Floats:
    """Without the events' factorials."""
    from scipy.special import gammaln

    a = events + shape
    return np.asarray(gammaln(a) - a * np.log(exposure + rate) - gammaln(shape) + np.log(rate) * shape)


def gamma_mode(events: Floats, exposure: Floats, shape: Numbers, rate: Numbers, weight: float) -> tuple[Floats, Floats]:
    """Of a Poisson rate."""
    mode = (events + weight * np.asarray(shape)) / (exposure + weight * np.asarray(rate))
    return mode, weight * (mode * rate - np.log(mode) * shape)


def gamma_factor(events: Floats, exposure: Floats, shape: Numbers, rate: Numbers) -> tuple[Floats, Floats, Floats]:
    """The mean, the expected log and the divergence."""
    from scipy.special import digamma

    a, b = events + shape, exposure + rate
    logs = digamma(a) - np.log(b)
    evidence = gamma_evidence(events, exposure, shape, rate)
    return a / b, logs, events * logs - exposure * a / b - evidence


def argmax(log_density: LogDensity, shape: tuple[int, ...], least: float, most: float) -> Floats:
    """The logs, between those of the limits, at which densities with one peak are highest."""
    low, high = np.full(shape, np.log(least)), np.full(shape, np.log(most))
    for _ in range(8):
        points = np.linspace(low, high, GRID)
        best = np.take_along_axis(points, log_density(points).argmax(axis=0)[None], 0)[0]
        step = points[1] - low
        low, high = np.maximum(best - step, low), np.minimum(best + step, high)
    return np.asarray(best)


def quadrature(
    log_density: LogDensity, shape: tuple[int, ...], least: float, most: float
) -> tuple[Floats, Floats, Floats]:
    """For such densities: nodes, their probabilities, and the log of each integral. The range first closes in."""
    low, high = np.full(shape, np.log(least)), np.full(shape, np.log(most))
    for _ in range(12):
        logs, step = log_density(np.linspace(low, high, GRID)), (high - low) / (GRID - 1)
        matters = logs >= logs.max(axis=0) - DEPTH
        before, after = ((side.argmax(axis=0) - 1).clip(0) for side in (matters, matters[::-1]))
        low, high = low + before * step, high - after * step
        if (before + after < GRID // 3).all():
            break
    places, widths = (np.multiply.outer(x, high - low) for x in _legendre())
    logs = log_density(low + places)
    masses = widths * np.exp(logs - logs.max(axis=0))
    return low + places, masses / masses.sum(axis=0), logs.max(axis=0) + np.log(masses.sum(axis=0))


@cache
def _legendre() -> tuple[Floats, Floats]:
    """On the unit interval."""
    places, widths = np.polynomial.legendre.leggauss(NODES)
    return (places + 1) / 2, widths / 2


def log_normal_mass(median: float, spread: float, least: float, most: float) -> float:
    """The log of the integral of `log_normal`."""
    from scipy.special import ndtr

    low, high = ndtr(np.log([least / median, most / median]) / spread)
    return float(np.log((high - low) * spread * np.sqrt(2 * np.pi)))
