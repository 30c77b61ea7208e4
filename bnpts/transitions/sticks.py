"""The point estimate of β and the concentrations, for mean field under the direct truncation (thesis 5.4).

β_k = v_k Π_{j<k} (1 − v_j), with v ~ Beta(1, γ), and what the L sticks leave belongs to states that are never visited.
The thesis maximises a density over β, which has no bound once a state is unused. This one is over the log odds of v,
and is scaled to a peak of 1, so that an unused stick at the end costs nothing and L does not move the bound.
"""

from dataclasses import dataclass

import numpy as np

from bnpts._types import Floats

LIMIT = 30.0  # on the log odds and the log concentrations
STEPS = 15


@dataclass(frozen=True)
class Sticks:
    """A point is the sticks' log odds, and then the logs of (α, γ, κ). The states are in the order of the sticks."""

    counts: Floats  # (L + 1) × L
    priors: Floats  # the mean and the deviation of each log concentration; a fixed one has no deviation
    hollow: bool

    def objective(self, point: Floats) -> tuple[float, Floats]:
        """The bound's terms in the point, with each row's factor at its best; and their gradient.

        At that factor this is also the gradient with the factor held, which is the thesis's 5.4.11 and 5.4.13.
        """
        from scipy.special import digamma, expit, gammaln

        size, learned = self.counts.shape[1], self.priors[:, 1] > 0
        odds, logs = point[:size], np.where(learned, point[size:], self.priors[:, 0])
        (alpha, gamma, kappa), log_beta, taken = np.exp(logs), log_weights(odds), expit(odds)
        shared = alpha * np.exp(log_beta[:-1].clip(-200))
        origins, targets = cells = np.nonzero(self.counts)
        shapes, counts, stays = shared[targets] + kappa * (origins == targets), self.counts[cells], origins == targets
        masses = np.append(-alpha * np.expm1(log_beta[:-1]) if self.hollow else np.full(size, alpha), alpha)
        totals, leaving = masses + kappa * (np.arange(size + 1) < size), self.counts.sum(axis=1)
        value = (gammaln(shapes + counts) - gammaln(shapes)).sum() - (gammaln(totals + leaving) - gammaln(totals)).sum()

        gains, losses = digamma(shapes + counts) - digamma(shapes), digamma(totals + leaving) - digamma(totals)
        served = shared * np.bincount(targets, gains, size)
        pulls = served + self.hollow * shared * losses[:-1]  # on each log β
        later = pulls[::-1].cumsum()[::-1] - pulls
        kept, peak = -np.logaddexp(0, odds).sum(), -np.log1p(1 / gamma)
        value += -np.logaddexp(0, -odds).sum() + gamma * kept - size * (gamma * peak - np.log1p(gamma))
        slopes = (
            served.sum() - masses @ losses,
            gamma * (kept - size * peak),
            kappa * (gains @ stays - losses[:-1].sum()),
        )

        spreads = np.where(learned, self.priors[:, 1], 1)
        scores = np.where(learned, point[size:] - np.nan_to_num(self.priors[:, 0], neginf=0), 0) / spreads
        gradient = (pulls + 1) * (1 - taken) - (later + gamma) * taken, learned * (slopes - scores / spreads)
        return float(value - scores @ scores / 2), np.concatenate(gradient)

    def improved(self, point: Floats, value: float) -> Floats:
        """A point that is no worse than this one, whose objective is `value`."""
        from scipy.optimize import Bounds, minimize

        def loss(x: Floats) -> tuple[float, Floats]:
            found, gradient = self.objective(x)
            return value - found, -gradient

        options = {"maxiter": STEPS, "gtol": 1e-4, "ftol": 1e-8}
        best = minimize(loss, point, jac=True, method="L-BFGS-B", bounds=Bounds(-LIMIT, LIMIT), options=options)  # type: ignore[call-overload]
        return np.asarray(best.x if best.fun < 0 else point)


def log_weights(odds: Floats) -> Floats:
    """log β, with the rest last."""
    left = np.append(0, -np.logaddexp(0, odds).cumsum())
    return np.asarray(left + np.append(-np.logaddexp(0, -odds), 0))


def log_odds(log_beta: Floats) -> Floats:
    """The inverse of `log_weights`."""
    return np.asarray(log_beta[:-1] - np.logaddexp.accumulate(log_beta[::-1])[::-1][1:]).clip(-LIMIT, LIMIT)
