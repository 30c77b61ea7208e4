"""Exact posteriors of a short sequence, by visiting every path one at a time.

A path is a tuple of states. `weights` is a dictionary from each path to its log weight, as `log_weights` returns it.
"""

import itertools
from collections import Counter

import numpy as np
from scipy import special, stats

WHOLE, CENSORED = 0, 1  # the first axis of the counts of segments
IMPOSSIBLE = 1e-12  # a path with a smaller probability must never be drawn
LEAST_EXPECTED_COUNT = 10  # the chi-squared test pools the paths that are expected less often
SIGNIFICANCE = 1e-5


def runs(path):
    """Return the state and the length of each of a path's segments."""
    return [(state, len(list(rows))) for state, rows in itertools.groupby(path)]


def log_weights(initial, transitions, potentials, laws=None, opened=None):
    """Return {path: log p(z_1:T, y_1:T)}, given log-potentials of shape (T, N).

    `laws` has a SciPy distribution of durations for each state, or is None for an HMM. A state with a self-transition
    of 1 lasts for ever. `opened` marks the only rows at which the state may change.
    """
    n_rows, n_states = potentials.shape
    with np.errstate(divide="ignore"):
        log_initial = np.log(initial)
        log_transitions = np.log(transitions)
    if laws:
        log_pmf, log_survival = _duration_tables(laws, transitions, n_rows)

    weights = {}
    for path in itertools.product(range(n_states), repeat=n_rows):
        log_weight = log_initial[path[0]] + potentials[np.arange(n_rows), path].sum()
        visited_states = path
        if laws:
            *whole_segments, (last_state, last_length) = runs(path)
            log_whole = sum(log_pmf[state][length] for state, length in whole_segments)
            log_weight += log_whole + log_survival[last_state][last_length]
            visited_states = [state for state, _ in runs(path)]
        if opened is not None and np.diff(path)[~opened[1:n_rows]].any():
            log_weight = -np.inf
        weights[path] = log_weight + sum(log_transitions[i, j] for i, j in itertools.pairwise(visited_states))
    return weights


def _duration_tables(laws, transitions, longest):
    """Return log P(duration = d) and log P(duration ≥ d), each indexed by the state and then by d from 0."""
    lengths = np.arange(longest + 1)
    with np.errstate(divide="ignore"):
        log_pmf = [law.logpmf(lengths) for law in laws]
        log_survival = [law.logsf(lengths - 1) for law in laws]
    for absorbing_state in np.flatnonzero(np.diag(transitions) == 1):
        log_pmf[absorbing_state] = np.full(len(lengths), -np.inf)
        log_survival[absorbing_state] = np.zeros(len(lengths))
    return log_pmf, log_survival


def log_total(weights):
    """Return the log-likelihood log p(y_1:T)."""
    return special.logsumexp(list(weights.values()))


def probabilities(weights):
    """Return {path: p(z_1:T | y_1:T)}."""
    log_likelihood = log_total(weights)
    return {path: np.exp(log_weight - log_likelihood) for path, log_weight in weights.items()}


def marginals(weights, size):
    """Return p(z_t = k | y_1:T) for `size` states, of shape (T, size)."""
    return sum(probability * np.eye(size)[list(path)] for path, probability in probabilities(weights).items())


def expected_counts(weights, n_states, transitions=None, counted=None):
    """Return the expected transitions, (N + 1, N), and segments, (2, N, T), and p(z_t ≠ z_t−1 | y_1:T), (T,).

    Given `transitions`, the chain is semi-Markov. Its absorbing states then count self-transitions, and no segments.
    `counted` marks the rows that count.
    """
    n_rows = len(next(iter(weights)))
    if counted is None:
        counted = np.ones(n_rows)
    has_duration = np.zeros(n_states, bool) if transitions is None else np.diag(transitions) == 0
    before_first_row = n_states  # first states are counted as transitions from here
    transition_counts = np.zeros((n_states + 1, n_states))
    segments = np.zeros((2, n_states, n_rows))
    changes = np.zeros(n_rows)
    for path, probability in probabilities(weights).items():
        changes[1:] += probability * (np.diff(path) != 0)
        for t, (previous, state) in enumerate(itertools.pairwise((before_first_row, *path))):
            if previous != state or not has_duration[state]:
                transition_counts[previous, state] += probability * counted[t]
        start = 0
        for state, length in runs(path):
            if has_duration[state]:
                kind = CENSORED if start + length == n_rows else WHOLE
                segments[kind, state, length - 1] += probability * counted[start]
            start += length
    return transition_counts, segments, changes


def assert_drawn_from(paths, weights):
    """Check the frequencies of whole paths by a chi-squared test, with the rare paths pooled."""
    posterior = probabilities(weights)
    counts = Counter(map(tuple, paths))
    n_draws = len(paths)
    assert all(posterior[path] > IMPOSSIBLE for path in counts)
    common_paths = [path for path, probability in posterior.items() if probability * n_draws >= LEAST_EXPECTED_COUNT]
    observed = [counts[path] for path in common_paths]
    expected = [posterior[path] * n_draws for path in common_paths]
    observed.append(n_draws - sum(observed))
    expected.append(max(n_draws - sum(expected), 1))
    statistic = ((np.array(observed) - expected) ** 2 / expected).sum()
    assert stats.chi2.sf(statistic, len(common_paths)) > SIGNIFICANCE
