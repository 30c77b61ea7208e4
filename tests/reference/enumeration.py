"""Every path of a short sequence, one at a time."""

import itertools
from collections import Counter

import numpy as np
from scipy import special, stats


def runs(path):
    return [(state, len(list(rows))) for state, rows in itertools.groupby(path)]


def log_weights(initial, transitions, potentials, laws=None, opened=None):
    """{path: its log weight}. `laws` has a SciPy distribution of durations for each state, or is None for an HMM.

    A state with a self-transition of 1 lasts for ever. `opened` marks the only rows at which the state may change.
    """
    length, size = potentials.shape
    with np.errstate(divide="ignore"):
        log_initial, log_moves = np.log(initial), np.log(transitions)
        tables = [(law.logpmf(np.arange(length + 1)), law.logsf(np.arange(length + 1) - 1)) for law in laws or []]
    for state in np.flatnonzero(np.diag(transitions) == 1) if laws else ():
        tables[state] = np.full(length + 1, -np.inf), np.zeros(length + 1)
    weights = {}
    for path in itertools.product(range(size), repeat=length):
        total = log_initial[path[0]] + potentials[np.arange(length), path].sum()
        visits = path
        if laws:
            *whole, (last, seen) = runs(path)
            total += sum(tables[state][0][duration] for state, duration in whole) + tables[last][1][seen]
            visits = [state for state, _ in runs(path)]
        if opened is not None and np.diff(path)[~opened[1:length]].any():
            total = -np.inf
        weights[path] = total + sum(log_moves[a, b] for a, b in itertools.pairwise(visits))
    return weights


def log_total(weights):
    return special.logsumexp(list(weights.values()))


def probabilities(weights):
    total = log_total(weights)
    return {path: np.exp(weight - total) for path, weight in weights.items()}


def marginals(weights, size):
    """Rows × states."""
    return sum(chance * np.eye(size)[list(path)] for path, chance in probabilities(weights).items())


def expected_counts(weights, size, transitions=None, counted=None):
    """Moves, segments and changes. Given `transitions`, the chain is semi-Markov, and absorbing states are untimed."""
    length = len(next(iter(weights)))
    counted = np.ones(length) if counted is None else counted
    moves, segments, changes = np.zeros((size + 1, size)), np.zeros((2, size, length)), np.zeros(length)
    for path, chance in probabilities(weights).items():
        changes[1:] += chance * (np.diff(path) != 0)
        for t, (before, state) in enumerate(itertools.pairwise((size, *path))):
            if before != state or transitions is None or transitions[state, state]:
                moves[before, state] += chance * counted[t]
        t = 0
        for state, rows in runs(path) if transitions is not None else ():
            segments[int(t + rows == length), state, rows - 1] += chance * counted[t] * (not transitions[state, state])
            t += rows
    return moves, segments, changes


def assert_drawn_from(paths, weights):
    """A chi-squared test of whole paths, with the rare ones pooled."""
    chances, counts = probabilities(weights), Counter(map(tuple, paths))
    assert all(chances[path] > 1e-12 for path in counts)
    common = [path for path, chance in chances.items() if chance * len(paths) >= 10]
    seen, expected = [counts[path] for path in common], [chances[path] * len(paths) for path in common]
    seen.append(len(paths) - sum(seen))
    expected.append(max(len(paths) - sum(expected), 1))
    statistic = ((np.array(seen) - expected) ** 2 / expected).sum()
    assert stats.chi2.sf(statistic, len(common)) > 1e-5
