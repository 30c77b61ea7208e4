"""Draws from the priors, written from the models' definitions."""

import numpy as np
from scipy import special


def log_dirichlet(log_shapes, rng):
    """On logs, since small shapes give weights that underflow. A shape of zero gives a weight of zero."""
    shapes = np.exp(log_shapes + max(0, -300 - log_shapes.max()))
    with np.errstate(divide="ignore", over="ignore"):
        logs = np.log(rng.gamma(shapes + 1)) + np.log(rng.random(len(shapes))) / shapes
    logs = np.where(np.isfinite(log_shapes), np.maximum(logs, -1e300), -np.inf)
    return logs - special.logsumexp(logs)


def moves(size, semi_markov, rng, allowed=None, alpha=None, gamma=None, kappa=0.0):
    """The initial distribution, the transition matrix and log β. Without `alpha`, the rows are flat Dirichlet."""
    log_beta = None if alpha is None else log_dirichlet(np.full(size, np.log(gamma / size)), rng)
    base = np.zeros(size) if alpha is None else np.log(alpha) + log_beta
    rows = []
    for state in range(size):
        shapes = base.copy()
        if allowed is not None:
            shapes[~allowed[state]] = -np.inf
        elif semi_markov:
            shapes[state] = -np.inf
        elif kappa:
            shapes[state] = np.logaddexp(shapes[state], np.log(kappa))
        rows.append(np.exp(log_dirichlet(shapes, rng)))
    return np.exp(log_dirichlet(base, rng)), np.array(rows), log_beta


def reversible_moves(size, forbidden, rng):
    """The initial distribution, the transition matrix and the log of its stationary distribution."""
    fluxes = np.triu(rng.exponential(size=(size, size)))
    for pair in forbidden:
        fluxes[min(pair), max(pair)] = 0
    fluxes += np.triu(fluxes, 1).T
    return rng.dirichlet(np.ones(size)), fluxes / fluxes.sum(axis=1)[:, None], np.log(fluxes.sum(axis=1) / fluxes.sum())


def path(initial, transitions, length, rng, duration=lambda state: 1):
    labels, chances = [], initial
    while len(labels) < length:
        state = rng.choice(len(chances), p=chances)
        labels += [state] * min(int(duration(state)), length)
        chances = transitions[state]
    return np.array(labels[:length])
