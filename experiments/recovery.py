"""How much worse than decoding under the true parameters are the default models, on ten states that partly overlap?"""

import argparse
from pathlib import Path

import numpy as np
from common import choose_simulator, hamming_error, sticky_transitions
from hmmlearn.hmm import GaussianHMM

import bnpts
from bnpts import durations, emissions

MODELS = [bnpts.HDPHMM(emissions.Gaussian()), bnpts.HDPHSMM(emissions.Gaussian(), durations.NegativeBinomial())]


def decode_with_true_parameters(rows, means):
    """Return the Viterbi path under the parameters that simulated the rows, as hmmlearn finds it."""
    n_states = len(means)
    truth = GaussianHMM(n_states, "spherical")
    truth.startprob_ = np.full(n_states, 1 / n_states)
    truth.means_ = means
    truth.covars_ = np.ones(n_states)
    truth.transmat_ = sticky_transitions(n_states)
    return truth.predict(rows)


def report_excess_errors(simulate, seed):
    """Print and return by how much each model's Hamming error exceeds the true parameters', on one data set."""
    (rows,), (true_states,), means = simulate(5000, seed=seed)
    best_error = hamming_error(decode_with_true_parameters(rows, means), true_states)
    excess_errors = []
    cells = []
    for model in MODELS:
        fit = bnpts.sample(model, rows, seed=seed, progress=False)
        excess = hamming_error(fit.states, true_states) - best_error
        excess_errors.append(excess)
        cells.append(f"{excess:18.3f} ({fit.n_states:2})")
    print(f"{seed:4} {best_error:16.3f}", *cells)
    return excess_errors


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bench", type=Path, help="the reference suite's folder, for its data")
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    print("seed  true parameters  HDPHMM excess (states)  HDPHSMM excess (states)")
    simulate = choose_simulator(options.bench)
    excess_errors = [report_excess_errors(simulate, seed) for seed in range(options.seeds)]
    hmm_excess, hsmm_excess = np.mean(excess_errors, axis=0)
    print(f"mean excess: HDPHMM {hmm_excess:.3f}, HDPHSMM {hsmm_excess:.3f}")


if __name__ == "__main__":
    main()
