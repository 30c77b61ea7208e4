"""The point estimate of an HDP's β and concentrations, for mean field under the direct truncation (thesis 5.4).

The shared weights come from stick breaking: β_k = v_k Π_{j<k} (1 − v_j), where each fraction v is Beta(1, γ). What
the L sticks leave, "the rest", belongs to states that are never visited.

The thesis maximises a density over β, which has no bound once a state is unused. This one is over the log odds of v,
and is scaled to a peak of 1, so that an unused stick at the end costs nothing and L does not change the ELBO.

The functions share these arguments:

point : array of shape (L + 3,)
    What the optimiser varies: the log odds of each v, and then the logs of (α, γ, κ).
priors : array of shape (3, 2)
    The prior mean and standard deviation of each of those three logs. One with no deviation is fixed at its mean.
counts : array of shape (L + 1, L)
    ExpectedCounts transition counts, with the first states in the last row.
hollow : bool
    Whether no state follows itself.
"""

import numpy as np

from bnpts._types import Bools, Floats, Ints

N_CONCENTRATIONS = 3
POINT_LIMIT = 30.0  # on the size of the log odds and of the log concentrations
MIN_LOG_BETA = -200  # keeps the Dirichlet shapes αβ above zero
LBFGS_OPTIONS = {"maxiter": 10, "gtol": 1e-3, "ftol": 1e-6}


def log_weights(log_odds: Floats) -> Floats:
    """Return log β, of shape (L + 1,) with the rest last, from the log odds of the L sticks."""
    log_beta = np.zeros(len(log_odds) + 1)
    log_beta[1:] = -np.logaddexp(0, log_odds).cumsum()  # Σ_{j<k} log(1 − v_j)
    log_beta[:-1] -= np.logaddexp(0, -log_odds)  # adds log v_k
    return log_beta


def to_point(log_beta: Floats, log_concentrations: Floats) -> tuple[Floats, Ints]:
    """Return the point for a log β that need not be normalised, and the state of each stick, with the rest last.

    The sticks are ordered from the largest weight to the smallest, since the prior is highest that way.
    """
    order = np.append(np.argsort(-log_beta[:-1], kind="stable"), len(log_beta) - 1)
    ordered = log_beta[order]
    log_tail_sums = np.logaddexp.accumulate(ordered[::-1])[::-1]
    log_odds = ordered[:-1] - log_tail_sums[1:]
    return np.append(log_odds, log_concentrations).clip(-POINT_LIMIT, POINT_LIMIT), order


def _is_learned(priors: Floats) -> Bools:
    _, deviations = priors.T
    return np.asarray(deviations > 0)


def _split(point: Floats, priors: Floats) -> tuple[Floats, Floats]:
    """Return a point's log odds and log concentrations. A fixed concentration comes from `priors` instead."""
    means, deviations = priors.T
    return point[:-N_CONCENTRATIONS], np.where(deviations > 0, point[-N_CONCENTRATIONS:], means)


def log_prior(point: Floats, priors: Floats) -> tuple[float, Floats]:
    """Return the log prior density of a point, and its gradient.

    A stick's log odds have a density proportional to v (1 − v)^γ, whose peak is at v = 1 / (1 + γ).
    """
    log_odds, log_concentrations = _split(point, priors)
    _, gamma, _ = np.exp(log_concentrations)
    log_fractions = -np.logaddexp(0, -log_odds)  # log v
    log_remainders = (log_fractions - log_odds + np.log1p(1 / gamma)).sum()  # Σ log(1 − v), less that at the peak
    stick_terms = log_fractions.sum() + gamma * log_remainders + len(log_odds) * np.log1p(gamma)

    means, deviations = priors.T
    is_learned = _is_learned(priors)
    deviations = np.where(is_learned, deviations, 1)
    z_scores = np.where(is_learned, point[-N_CONCENTRATIONS:] - means, 0) / deviations

    odds_gradient = 1 - (1 + gamma) * np.exp(log_fractions)
    concentration_gradient = is_learned * (np.array([0, gamma * log_remainders, 0]) - z_scores / deviations)
    return float(stick_terms - z_scores @ z_scores / 2), np.concatenate([odds_gradient, concentration_gradient])


def log_evidence(point: Floats, priors: Floats, counts: Floats, hollow: bool) -> tuple[float, Floats]:
    """Return the ELBO's terms in the transition rows, with each row's factor at its best, and their gradient.

    They are the Dirichlet-multinomial log marginal likelihood of `counts`, whose states are in the order of the
    sticks. At the best factor this is also the gradient with the factor held, which is thesis 5.4.11 and 5.4.13.
    """
    from scipy.special import digamma, expit, gammaln

    log_odds, log_concentrations = _split(point, priors)
    alpha, _, kappa = np.exp(log_concentrations)
    log_beta = log_weights(log_odds)[:-1]
    alpha_beta = alpha * np.exp(np.maximum(log_beta, MIN_LOG_BETA))
    n_states = counts.shape[1]

    # Each cell that has a count adds log Γ(shape + count) − log Γ(shape), where its shape is αβ_k + κδ_jk.
    origins, targets = np.nonzero(counts)
    is_self_transition = origins == targets
    cell_counts = counts[origins, targets]
    cell_shapes = alpha_beta[targets] + kappa * is_self_transition
    cell_terms = gammaln(cell_shapes + cell_counts) - gammaln(cell_shapes)
    cell_slopes = digamma(cell_shapes + cell_counts) - digamma(cell_shapes)

    # Each row subtracts the same function of its total shape, α + κ, and its total count.
    row_alphas = np.full(n_states + 1, alpha)
    if hollow:
        row_alphas[:-1] *= -np.expm1(log_beta)  # α (1 − β_j)
    row_counts = counts.sum(axis=1)
    row_shapes = row_alphas.copy()
    row_shapes[:-1] += kappa
    row_terms = gammaln(row_shapes + row_counts) - gammaln(row_shapes)
    row_slopes = digamma(row_shapes + row_counts) - digamma(row_shapes)

    table_counts = alpha_beta * np.bincount(targets, cell_slopes, n_states)  # each state's, expected
    log_beta_gradient = table_counts + alpha_beta * row_slopes[:-1] if hollow else table_counts
    # Raising stick k's log odds adds 1 − v_k to log β_k, and takes v_k from each later log β.
    odds_gradient = log_beta_gradient - expit(log_odds) * log_beta_gradient[::-1].cumsum()[::-1]
    log_alpha_slope = table_counts.sum() - row_alphas @ row_slopes
    log_kappa_slope = kappa * (cell_slopes @ is_self_transition - row_slopes[:-1].sum())
    concentration_gradient = _is_learned(priors) * np.array([log_alpha_slope, 0, log_kappa_slope])
    return float(cell_terms.sum() - row_terms.sum()), np.concatenate([odds_gradient, concentration_gradient])


def improve(
    counts: Floats, priors: Floats, hollow: bool, starts: list[Floats], log_concentrations: Floats
) -> tuple[Floats, Floats]:
    """Raise the ELBO by a few steps of L-BFGS from the best of `starts`, each of which is a log β.

    Returns log β and the log concentrations, which are no worse than at any start. Here the states of `counts`, of the
    starts and of the result are in the model's order, and not in that of the sticks.
    """
    from scipy.optimize import Bounds, minimize

    def loss_and_gradient(point: Floats, ordered_counts: Floats, baseline: float = 0) -> tuple[float, Floats]:
        prior_term, prior_gradient = log_prior(point, priors)
        row_term, row_gradient = log_evidence(point, priors, ordered_counts, hollow)
        return -prior_term - row_term - baseline, -prior_gradient - row_gradient

    candidates = []
    losses = []
    for log_beta in starts:
        point, order = to_point(log_beta, log_concentrations)
        ordered_counts = counts[np.ix_(order, order[:-1])]  # the index of the rest is that of the first states' row
        loss, _ = loss_and_gradient(point, ordered_counts)
        candidates.append((point, order, ordered_counts))
        losses.append(loss)
    point, order, ordered_counts = candidates[np.argmin(losses)]

    # The loss is measured from the start's, so that the relative tolerance does not loosen as the data grows.
    result = minimize(  # type: ignore[call-overload]
        loss_and_gradient,
        point,
        args=(ordered_counts, min(losses)),
        method="L-BFGS-B",
        jac=True,
        bounds=Bounds(-POINT_LIMIT, POINT_LIMIT),
        options=LBFGS_OPTIONS,
    )
    if result.fun < 0:
        point = result.x
    log_odds, log_concentrations = _split(point, priors)
    return log_weights(log_odds)[order.argsort()], log_concentrations
