"""Posterior modes, mean field factors and marginal likelihoods that several families need, for all states at once.

A mode comes with its penalty, which is −weight · log prior up to a constant. Its prior is raised to the power `weight`,
and is a density over log rates and log odds, so that no mode is on a boundary. A mean field factor comes with its
Kullback-Leibler divergence from the prior. "Evidence" in a name means the log marginal likelihood.

Dirichlet and Gamma priors have closed forms. `argmax` and `quadrature` serve a positive scalar that has none.
"""

from collections.abc import Callable
from functools import cache
from typing import TypeAlias

import numpy as np

from bnpts._types import Floats, Numbers, Values

Estimate: TypeAlias = tuple[Values, Floats]
"""A mode with each state's penalty, or a mean field `Factor` with each state's KL divergence from the prior."""

LogDensity: TypeAlias = Callable[[Floats], Floats]
"""The log densities of many independent scalars, at several points each. The points lie along a new first axis."""

MIN_EXPECTED_LOG = -600  # a factor's E[log x] is raised to this before exp, so that the geometric mean is not zero

GRID_POINTS = 33
ARGMAX_ROUNDS = 8  # each narrows the range 16-fold
MAX_NARROWING_ROUNDS = 12
NEGLIGIBLE_DROP = 40.0  # a density this far below its peak, in logs, adds nothing to an integral
QUADRATURE_NODES = 96


def dirichlet_mode(counts: Floats, prior: Numbers, weight: float) -> tuple[Floats, Floats]:
    """Return the posterior mode of probabilities that lie along the last axis, and its penalty.

    The mode is proportional to counts + weight · prior. An entry whose prior count is zero is ruled out.
    """
    from scipy.special import xlogy

    shapes = np.where(np.greater(prior, 0), counts + weight * np.asarray(prior), 0)
    probabilities = shapes / shapes.sum(axis=-1, keepdims=True)
    penalty = -weight * xlogy(prior, probabilities).sum(axis=-1)
    return probabilities, penalty


def dirichlet_factor(counts: Floats, prior: Numbers) -> tuple[Floats, Floats, Floats]:
    """Return E[p], E[log p] and the KL divergence from the prior, for p ~ Dirichlet(prior + counts).

    The probabilities lie along the last axis. An entry whose prior count is zero is ruled out.
    """
    from scipy.special import digamma, gammaln

    prior = np.broadcast_to(prior, counts.shape)
    allowed = prior > 0
    # An entry that is ruled out gets a shape of 1 on both sides, and so adds nothing to the divergence.
    prior_shapes = np.where(allowed, prior, 1)
    shapes = np.where(allowed, counts + prior, 1)
    total = (shapes * allowed).sum(axis=-1, keepdims=True)
    expected_logs = digamma(shapes) - digamma(total)
    kl_divergence = ((shapes - prior_shapes) * expected_logs - gammaln(shapes) + gammaln(prior_shapes)).sum(axis=-1)
    kl_divergence += gammaln(total[..., 0]) - gammaln(prior.sum(axis=-1))
    return shapes * allowed / total, np.where(allowed, expected_logs, -np.inf), kl_divergence


def dirichlet_evidence(counts: Floats, prior: Numbers) -> Floats:
    """Return the log marginal likelihood under Dirichlets along the last axis, summed for each entry of the first.

    An entry whose prior count is zero is ruled out, and must have no count.
    """
    from scipy.special import gammaln

    prior = np.broadcast_to(prior, counts.shape)
    prior_totals = prior.sum(axis=-1)
    prior_shapes = np.where(prior > 0, prior, 1)
    entry_terms = (gammaln(counts + prior_shapes) - gammaln(prior_shapes)).sum(axis=-1)
    log_marginals = entry_terms + gammaln(prior_totals) - gammaln(prior_totals + counts.sum(axis=-1))
    return np.asarray(log_marginals.reshape(len(counts), -1).sum(axis=1))


def gamma_evidence(events: Floats, exposure: Floats, shape: Numbers, rate: Numbers) -> Floats:
    """Return the log marginal likelihood of Poisson counts whose mean is Gamma(shape, rate), without their factorials.

    `events` is the sum of the counts, and `exposure` is how many counts there are.
    """
    from scipy.special import gammaln

    posterior_shape = events + shape
    posterior_term = gammaln(posterior_shape) - posterior_shape * np.log(exposure + rate)
    return np.asarray(posterior_term - gammaln(shape) + np.log(rate) * shape)


def gamma_mode(events: Floats, exposure: Floats, shape: Numbers, rate: Numbers, weight: float) -> tuple[Floats, Floats]:
    """Return the posterior mode of a Poisson mean whose prior is Gamma(shape, rate), and its penalty."""
    mode = (events + weight * np.asarray(shape)) / (exposure + weight * np.asarray(rate))
    penalty = weight * (mode * rate - np.log(mode) * shape)
    return mode, penalty


def gamma_factor(events: Floats, exposure: Floats, shape: Numbers, rate: Numbers) -> tuple[Floats, Floats, Floats]:
    """Return E[λ], E[log λ] and the KL divergence from the prior, for λ ~ Gamma(shape + events, rate + exposure)."""
    from scipy.special import digamma

    posterior_shape = events + shape
    posterior_rate = exposure + rate
    expected_log = digamma(posterior_shape) - np.log(posterior_rate)
    expected_log_likelihood = events * expected_log - exposure * posterior_shape / posterior_rate
    kl_divergence = expected_log_likelihood - gamma_evidence(events, exposure, shape, rate)
    return posterior_shape / posterior_rate, expected_log, kl_divergence


def argmax(log_density: LogDensity, shape: tuple[int, ...], least: float, most: float) -> Floats:
    """Find the peak of each of an array of unimodal densities over log x, for x from `least` to `most`.

    The result is log x, and has this `shape`. Each round searches a grid around the best point of the round before.
    """
    low = np.full(shape, np.log(least))
    high = np.full(shape, np.log(most))
    for _ in range(ARGMAX_ROUNDS):
        grid = np.linspace(low, high, GRID_POINTS)
        best_index = log_density(grid).argmax(axis=0, keepdims=True)
        best = np.take_along_axis(grid, best_index, axis=0)[0]
        step = grid[1] - low
        low = np.maximum(best - step, low)
        high = np.minimum(best + step, high)
    return np.asarray(best)


def quadrature(
    log_density: LogDensity, shape: tuple[int, ...], least: float, most: float
) -> tuple[Floats, Floats, Floats]:
    """Integrate each of an array of unimodal densities over log x, for x from `least` to `most`, by Gauss-Legendre.

    Returns
    -------
    nodes : array of shape (nodes, *shape)
        Values of log x.
    probabilities : array of shape (nodes, *shape)
        Their normalised weights, so that E[f(log x)] is (probabilities * f(nodes)).sum(axis=0).
    log_integral : array of this shape
        The log of each density's normalising constant.
    """
    low, high = _range_with_mass(log_density, np.full(shape, np.log(least)), np.full(shape, np.log(most)))
    unit_nodes, unit_weights = _gauss_legendre_on_unit_interval()
    nodes = low + np.multiply.outer(unit_nodes, high - low)
    weights = np.multiply.outer(unit_weights, high - low)
    log_densities = log_density(nodes)
    log_peak = log_densities.max(axis=0)
    masses = weights * np.exp(log_densities - log_peak)
    total = masses.sum(axis=0)
    return nodes, masses / total, log_peak + np.log(total)


def _range_with_mass(log_density: LogDensity, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Narrow each density's range, until most of it is within `NEGLIGIBLE_DROP` of the peak."""
    for _ in range(MAX_NARROWING_ROUNDS):
        log_densities = log_density(np.linspace(low, high, GRID_POINTS))
        step = (high - low) / (GRID_POINTS - 1)
        matters = log_densities >= log_densities.max(axis=0) - NEGLIGIBLE_DROP
        # One negligible point is kept at each end.
        cut_below = (matters.argmax(axis=0) - 1).clip(0)
        cut_above = (matters[::-1].argmax(axis=0) - 1).clip(0)
        low = low + cut_below * step
        high = high - cut_above * step
        if (cut_below + cut_above < GRID_POINTS // 3).all():
            break
    return low, high


@cache
def _gauss_legendre_on_unit_interval() -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(QUADRATURE_NODES)
    return (nodes + 1) / 2, weights / 2


def log_normal_mass(median: float, spread: float, least: float, most: float) -> float:
    """Return the log normalising constant of the density that `bnpts._random.log_normal` gives for these settings."""
    from scipy.special import ndtr

    cdf_at_least, cdf_at_most = ndtr(np.log([least / median, most / median]) / spread)
    return float(np.log((cdf_at_most - cdf_at_least) * spread * np.sqrt(2 * np.pi)))
