"""Simulated sequences whose states are known, and the score of a labelling against those states."""

import numpy as np
from scipy.optimize import linear_sum_assignment


def hamming(labels, true_labels):
    """Return the share of rows labelled wrongly, after the best one-to-one matching of states."""
    confusion = np.zeros((labels.max() + 1, true_labels.max() + 1))
    np.add.at(confusion, (labels, true_labels), 1)
    matched_pairs = linear_sum_assignment(confusion, maximize=True)
    return 1 - confusion[matched_pairs].sum() / len(true_labels)


def sticky_labels(length, states, rng, stay=0.96):
    """Draw a Markov chain that stays with probability `stay`, and otherwise jumps to any other of `states` states."""
    is_staying = rng.random(length) < stay
    jumps = np.where(is_staying, 0, rng.integers(1, states, length))
    return np.cumsum(jumps) % states


def three_levels(length=500, seed=0, columns=1):
    """Return rows from three states that are eight standard deviations apart, and their labels."""
    rng = np.random.default_rng(seed)
    labels = sticky_labels(length, 3, rng)
    rows = 8.0 * labels[:, None] + rng.normal(size=(length, columns))
    if columns == 1:
        rows = rows[:, 0]
    return rows, labels
