"""How close does one pass of stochastic variational inference come to the true model, and in how much memory?"""

import argparse
import resource
import time
import warnings
from pathlib import Path

import numpy as np
from common import STAY, generator

import bnpts

MODELS = {"HDPHMM": bnpts.HDPHMM(bnpts.emissions.Gaussian()), "HMM": bnpts.HMM(bnpts.emissions.Gaussian(), n_states=20)}


def true_process(means):
    size = len(means)
    return bnpts.HMM(bnpts.emissions.Gaussian(), n_states=size).with_parameters(
        initial=np.full(size, 1 / size),
        transitions=np.where(np.eye(size), STAY, (1 - STAY) / (size - 1)),
        emission_mean=means,
        emission_covariance=np.ones_like(means),
    )


def one_pass(options):
    print("seed", *(f"{name:>7}: nats a row behind, states, seconds" for name in MODELS))
    for seed in range(options.seeds):
        sequences, _, means = generator(options.bench)(options.length, 2, 262, seed=seed)
        train, test, cells = sequences[:250], sequences[250:], []
        for model in MODELS.values():
            began = time.perf_counter()
            fit = bnpts.fit_variational(model, train, batch_size=1, passes=1, seed=seed)
            taken = time.perf_counter() - began
            gap = true_process(means).log_likelihood(test) - fit.log_predictive(test)
            cells.append(f"{gap / (options.length * len(test)):26.4f} {fit.n_states:7} {taken:8.2f}")
        print(f"{seed:4}", *cells, flush=True)


def memory(options):
    truth, length = true_process(np.random.default_rng(0).normal(0, 3, (10, 2))), 100_000

    def source():
        return (truth.simulate(length, seed=seed)[0] for seed in range(1, options.rows // length + 1))

    began, test = time.perf_counter(), truth.simulate(length, seed=0)[0]
    fit = bnpts.fit_variational(MODELS["HDPHMM"], source, batch_size=8, passes=1, seed=0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    print(f"{fit}\n{time.perf_counter() - began:.0f} s, peak {peak:.0f} MB")
    print(f"{(truth.log_likelihood(test) - fit.log_predictive(test)) / length:.4f} nats a row behind the true model")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["one-pass", "memory"])
    parser.add_argument("--bench", type=Path, help="the reference suite's folder, for its data")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--rows", type=int, default=10**8, help="for memory")
    parser.add_argument("--length", type=int, default=4000, help="of each sequence, for one-pass")
    options = parser.parse_args()
    warnings.simplefilter("ignore", bnpts.FitWarning)
    (memory if options.part == "memory" else one_pass)(options)


if __name__ == "__main__":
    main()
