"""What the experiments share: simulated data, clocks, scores and colours."""

import resource
import runpy
import time

import numpy as np

STAY = 0.98  # the probability of a self-transition in the simulated data, which makes stays average 50 rows
BLUE, VERMILION, GREEN, SKY_BLUE, ORANGE = "#0072b2", "#d55e00", "#009e73", "#56b4e9", "#e69f00"


def sticky_gaussian(length, n_columns=2, n_sequences=1, n_states=10, seed=0):
    """Simulate a sticky HMM with standard normal noise about means that are drawn from Normal(0, 3²).

    Returns a list of sequences of shape (length, n_columns), a list of their true states, and the states' means.
    """
    rng = np.random.default_rng(seed)
    means = 3 * rng.standard_normal((n_states, n_columns))
    paths = []
    for _ in range(n_sequences):
        jumps = rng.integers(1, n_states, length)  # never 0, so no segment has the state of the last
        state_of_segment = np.cumsum(jumps) % n_states
        starts_segment = rng.random(length) > STAY
        segment_of_row = np.cumsum(starts_segment).clip(max=length - 1)
        paths.append(state_of_segment[segment_of_row])
    sequences = [rng.normal(means[path]) for path in paths]
    return sequences, paths, means


def sticky_transitions(n_states):
    """Return the true transition matrix of `sticky_gaussian`."""
    return np.where(np.eye(n_states), STAY, (1 - STAY) / (n_states - 1))


def choose_simulator(bench):
    """Return the reference suite's `sticky_gaussian` if its folder is given, so that peers see the same data."""
    if bench is None:
        return sticky_gaussian
    return runpy.run_path(str(bench / "workloads.py"))["sticky_gaussian"]


def timed(function, *arguments, **options):
    """Call a function, and return its result and the wall-clock seconds that it took."""
    began = time.perf_counter()
    result = function(*arguments, **options)
    return result, time.perf_counter() - began


def least_seconds(call, repeats=1):
    """Make a call `repeats` times, and return the wall-clock seconds of the fastest."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return min(times)


def peak_megabytes():
    """Return the most resident memory that this process has held. Linux reports that in units of 1,024 bytes."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def total_rows(sequences):
    """Count the rows in a list of sequences."""
    return sum(len(sequence) for sequence in sequences)


def hamming_error(estimated_states, true_states):
    """Return the share of rows that are labelled wrongly, after the best one-to-one matching of states."""
    from scipy.optimize import linear_sum_assignment

    confusion = np.zeros((estimated_states.max() + 1, true_states.max() + 1))
    np.add.at(confusion, (estimated_states, true_states), 1)
    matching = linear_sum_assignment(confusion, maximize=True)
    return 1 - confusion[matching].sum() / len(true_states)
