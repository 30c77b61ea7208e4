import numpy as np
from scipy.optimize import linear_sum_assignment


def hamming(found, true):
    """The share of rows labelled wrongly, after the best one-to-one matching of states."""
    table = np.zeros((found.max() + 1, true.max() + 1))
    np.add.at(table, (found, true), 1)
    return 1 - table[linear_sum_assignment(table, maximize=True)].sum() / len(true)


def sticky_labels(length, states, rng, stay=0.96):
    return np.cumsum(np.where(rng.random(length) < stay, 0, rng.integers(1, states, length))) % states


def three_levels(length=500, seed=0, columns=1):
    """Rows from three states that are eight standard deviations apart, and their labels."""
    rng = np.random.default_rng(seed)
    labels = sticky_labels(length, 3, rng)
    rows = 8.0 * labels[:, None] + rng.normal(size=(length, columns))
    return (rows[:, 0] if columns == 1 else rows), labels
