"""What the experiments share."""

import time

import numpy as np

STAY = 0.98


def sticky_gaussian(length, dimension=2, sequences=1, states=10, seed=0):
    """Lists of observations and of labels, and the states' means. Noise is standard normal; stays average 50."""
    rng = np.random.default_rng(seed)
    means = 3 * rng.standard_normal((states, dimension))
    labels = []
    for _ in range(sequences):
        visits = np.cumsum(rng.integers(1, states, length)) % states
        labels.append(visits[np.cumsum(rng.random(length) > STAY).clip(max=length - 1)])
    return [rng.normal(means[path]) for path in labels], labels, means


def generator(bench):
    """The reference suite's generator if its folder is given, so that peers see the same data; otherwise ours."""
    if bench is None:
        return sticky_gaussian
    import runpy

    return runpy.run_path(str(bench / "workloads.py"))["sticky_gaussian"]


def seconds(call, repeats=1):
    """The least of that many."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return min(times)


def hamming(found, true):
    """The share of rows labelled wrongly, after the best one-to-one matching of states."""
    from scipy.optimize import linear_sum_assignment

    table = np.zeros((found.max() + 1, true.max() + 1))
    np.add.at(table, (found, true), 1)
    return 1 - table[linear_sum_assignment(table, maximize=True)].sum() / len(true)
