"""How close does one pass of stochastic variational inference come to the true model, and in how much memory?"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from common import choose_simulator, peak_megabytes, sticky_transitions, timed, total_rows

import bnpts

GAUSSIAN = bnpts.emissions.Gaussian()
MODELS = {"HDPHMM": bnpts.HDPHMM(GAUSSIAN), "HMM": bnpts.HMM(GAUSSIAN, n_states=20)}
N_TRAIN = 250  # sequences
N_TEST = 12


def true_process(means):
    """Return the process that `sticky_gaussian` simulates, given its states' means."""
    n_states = len(means)
    return bnpts.HMM(GAUSSIAN, n_states=n_states).with_parameters(
        initial=np.full(n_states, 1 / n_states),
        transitions=sticky_transitions(n_states),
        emission_mean=means,
        emission_covariance=np.ones_like(means),
    )


def report_one_pass(options):
    """Make one SVI pass a sequence at a time, and print how far the held-out log density is behind the truth's."""
    simulate = choose_simulator(options.bench)
    print("seed", *(f"{name:>7}: nats a row behind, states, seconds" for name in MODELS))
    for seed in range(options.seeds):
        sequences, _, means = simulate(options.length, 2, N_TRAIN + N_TEST, seed=seed)
        train = sequences[:N_TRAIN]
        test = sequences[N_TRAIN:]
        true_log_density = true_process(means).log_likelihood(test)
        cells = []
        for model in MODELS.values():
            fit, seconds = timed(bnpts.fit_variational, model, train, batch_size=1, passes=1, seed=seed)
            shortfall = (true_log_density - fit.log_predictive(test)) / total_rows(test)
            cells.append(f"{shortfall:26.4f} {fit.n_states:7} {seconds:8.2f}")
        print(f"{seed:4}", *cells, flush=True)


def report_memory(options):
    """Make one SVI pass over sequences that are simulated as they are needed, and print the peak memory."""
    truth = true_process(np.random.default_rng(0).normal(0, 3, (10, 2)))
    length = 100_000

    def simulate_sequence(seed):
        rows, _ = truth.simulate(length, seed=seed)
        return rows

    def stream_of_sequences():
        return (simulate_sequence(seed) for seed in range(1, options.rows // length + 1))

    began = time.perf_counter()
    test = simulate_sequence(seed=0)
    fit = bnpts.fit_variational(MODELS["HDPHMM"], stream_of_sequences, batch_size=8, passes=1, seed=0)
    peak = peak_megabytes()
    print(f"{fit}\n{time.perf_counter() - began:.0f} s, peak {peak:.0f} MB")
    shortfall = (truth.log_likelihood(test) - fit.log_predictive(test)) / length
    print(f"{shortfall:.4f} nats a row behind the true model")


def main():
    parts = {"one-pass": report_one_pass, "memory": report_memory}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=list(parts))
    parser.add_argument("--bench", type=Path, help="the reference suite's folder, for its data")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--rows", type=int, default=10**8, help="for memory")
    parser.add_argument("--length", type=int, default=4000, help="of each sequence, for one-pass")
    options = parser.parse_args()
    warnings.simplefilter("ignore", bnpts.FitWarning)
    parts[options.part](options)


if __name__ == "__main__":
    main()
