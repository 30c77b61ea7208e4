"""Draws from the priors, written from the models' definitions and with none of the package's code."""

import numpy as np
from scipy import special

TINY_LOG_SHAPE = -300  # if all shapes are below this, the draw is a corner, and only their ratios matter
LEAST_LOG_WEIGHT = -1e300  # stands for the log of a positive weight that even a log cannot hold


def log_dirichlet(log_shapes, rng):
    """Return the log of a Dirichlet draw, since small shapes give weights that underflow.

    A shape of zero gives a weight of zero.
    """
    shapes = np.exp(log_shapes + max(0, TINY_LOG_SHAPE - log_shapes.max()))
    with np.errstate(divide="ignore", over="ignore"):
        # Gamma(a) is Gamma(a + 1) times Uniform^(1/a).
        log_gammas = np.log(rng.gamma(shapes + 1)) + np.log(rng.random(len(shapes))) / shapes
    log_gammas = np.where(np.isfinite(log_shapes), np.maximum(log_gammas, LEAST_LOG_WEIGHT), -np.inf)
    return log_gammas - special.logsumexp(log_gammas)


def transitions(size, semi_markov, rng, allowed=None, alpha=None, gamma=None, kappa=0.0):
    """Draw the initial distribution, the transition matrix and log β of a weak-limit HDP with `size` states.

    Without `alpha`, the rows are flat Dirichlet and log β is None. `allowed` marks the transitions that can happen.
    """
    if alpha is None:
        log_beta = None
        shared_log_shapes = np.zeros(size)
    else:
        log_beta = log_dirichlet(np.full(size, np.log(gamma / size)), rng)
        shared_log_shapes = np.log(alpha) + log_beta
    rows = []
    for state in range(size):
        log_shapes = shared_log_shapes.copy()
        if allowed is not None:
            log_shapes[~allowed[state]] = -np.inf
        elif semi_markov:
            log_shapes[state] = -np.inf
        elif kappa:
            log_shapes[state] = np.logaddexp(log_shapes[state], np.log(kappa))
        rows.append(np.exp(log_dirichlet(log_shapes, rng)))
    initial = np.exp(log_dirichlet(shared_log_shapes, rng))
    return initial, np.array(rows), log_beta


def reversible_transitions(size, forbidden, rng):
    """Draw a reversible chain's initial distribution, transition matrix and log stationary distribution."""
    fluxes = np.triu(rng.exponential(size=(size, size)))
    for pair in forbidden:
        fluxes[min(pair), max(pair)] = 0
    fluxes += np.triu(fluxes, 1).T
    outflows = fluxes.sum(axis=1)
    initial = rng.dirichlet(np.ones(size))
    return initial, fluxes / outflows[:, None], np.log(outflows / fluxes.sum())


def path(initial, transitions, length, rng, duration=lambda state: 1):
    """Draw the states of `length` rows. `duration(state)` draws the length of a segment."""
    labels = []
    next_state_probabilities = initial
    while len(labels) < length:
        state = rng.choice(len(next_state_probabilities), p=next_state_probabilities)
        labels += [state] * min(int(duration(state)), length)
        next_state_probabilities = transitions[state]
    return np.array(labels[:length])
