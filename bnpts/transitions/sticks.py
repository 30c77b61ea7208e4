"""The point estimate of β and the concentrations, for mean field under the direct truncation (thesis 5.4).

β_k = v_k Π_{j<k} (1 − v_j), with v ~ Beta(1, γ), and what the L sticks leave belongs to states that are never visited.
The thesis maximises a density over β, which has no bound once a state is unused. This one is over the log odds of v,
and is scaled to a peak of 1, so that an unused stick at the end costs nothing and L does not move the bound.

A point is the sticks' log odds, and then the logs of (α, γ, κ). `priors` has the mean and the deviation of each of
those logs; a fixed one has no deviation. Counts are (L + 1) × L, with the states in the order of the sticks.
"""

import numpy as np

from bnpts._types import Floats, Ints

LIMIT = 30.0  # on the log odds and the log concentrations
STEPS = 10


def log_weights(odds: Floats) -> Floats:
    """log β, with the rest last."""
    logs = np.zeros(len(odds) + 1)
    logs[1:] = -np.logaddexp(0, odds).cumsum()
    logs[:-1] -= np.logaddexp(0, -odds)
    return logs


def point_at(log_beta: Floats, logs: Floats) -> tuple[Floats, Ints]:
    """With the order of the sticks, and the rest last. The prior is highest with the largest first."""
    order = np.append(np.argsort(-log_beta[:-1], kind="stable"), len(log_beta) - 1)
    odds = log_beta[order][:-1] - np.logaddexp.accumulate(log_beta[order][::-1])[-2::-1]
    return np.append(odds, logs).clip(-LIMIT, LIMIT), order


def _logs(point: Floats, priors: Floats) -> Floats:
    return np.where(priors[:, 1] > 0, point[-3:], priors[:, 0])


def log_prior(point: Floats, priors: Floats) -> tuple[float, Floats]:
    """With its gradient."""
    odds, learned, gamma = point[:-3], priors[:, 1] > 0, np.exp(_logs(point, priors)[1])
    log_taken, spreads = -np.logaddexp(0, -odds), priors[:, 1] + ~learned
    kept = (log_taken - odds + np.log1p(1 / gamma)).sum()
    scores = np.where(learned, point[-3:] - priors[:, 0], 0) / spreads
    slopes = learned * (np.array([0, gamma * kept, 0]) - scores / spreads)
    value = log_taken.sum() + gamma * kept + len(odds) * np.log1p(gamma) - scores @ scores / 2
    return float(value), np.concatenate([1 - (1 + gamma) * np.exp(log_taken), slopes])


def log_evidence(point: Floats, priors: Floats, counts: Floats, hollow: bool) -> tuple[float, Floats]:
    """The bound's terms in the rows, with each row's factor at its best; and their gradient.

    At that factor this is also the gradient with the factor held, which is the thesis's 5.4.11 and 5.4.13.
    """
    from scipy.special import digamma, expit, gammaln

    alpha, _, kappa = np.exp(_logs(point, priors))
    log_beta = log_weights(point[:-3])[:-1]
    size = counts.shape[1]
    origins, targets = cells = np.nonzero(counts)
    shared = alpha * np.exp(np.maximum(log_beta, -200))
    stays = origins == targets
    masses = np.full(size + 1, alpha)
    if hollow:
        masses[:-1] *= -np.expm1(log_beta)
    shapes = shared[targets] + kappa * stays
    seen = counts[cells]
    leaving = counts.sum(axis=1)
    totals = masses.copy()
    totals[:-1] += kappa
    value = (gammaln(shapes + seen) - gammaln(shapes)).sum() - (gammaln(totals + leaving) - gammaln(totals)).sum()

    gains = digamma(shapes + seen) - digamma(shapes)
    losses = digamma(totals + leaving) - digamma(totals)
    served = shared * np.bincount(targets, gains, size)
    pulls = served + hollow * shared * losses[:-1]  # on each log β
    slopes = (priors[:, 1] > 0) * [served.sum() - masses @ losses, 0, kappa * (gains @ stays - losses[:-1].sum())]
    return float(value), np.concatenate([pulls - expit(point[:-3]) * pulls[::-1].cumsum()[::-1], slopes])


def improved(counts: Floats, priors: Floats, hollow: bool, starts: list[Floats], logs: Floats) -> tuple[Floats, Floats]:
    """log β and the log concentrations, no worse than at any start for log β. Here the counts are in any order."""
    from scipy.optimize import Bounds, minimize

    def loss(point: Floats, ordered: Floats, offset: float = 0) -> tuple[float, Floats]:
        prior = log_prior(point, priors)
        evidence = log_evidence(point, priors, ordered, hollow)
        return -prior[0] - evidence[0] - offset, -prior[1] - evidence[1]

    points = [(point, order, counts[np.ix_(order, order[:-1])]) for point, order in (point_at(x, logs) for x in starts)]
    losses = [loss(point, ordered)[0] for point, _, ordered in points]
    point, order, ordered = points[np.argmin(losses)]
    options = {"maxiter": STEPS, "gtol": 1e-3, "ftol": 1e-6}
    best = minimize(
        loss, point, (ordered, min(losses)), "L-BFGS-B", True, bounds=Bounds(-LIMIT, LIMIT), options=options
    )  # type: ignore[call-overload]
    point = best.x if best.fun < 0 else point
    return log_weights(point[:-3])[order.argsort()], _logs(point, priors)
