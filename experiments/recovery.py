"""How much worse than decoding under the true parameters are the default models, on ten states that partly overlap?"""

import argparse
from pathlib import Path

import numpy as np
from common import STAY, generator, hamming
from hmmlearn.hmm import GaussianHMM

import bnpts
from bnpts import durations, emissions

MODELS = [bnpts.HDPHMM(emissions.Gaussian()), bnpts.HDPHSMM(emissions.Gaussian(), durations.NegativeBinomial())]


def true_decoding(rows, means):
    size = len(means)
    truth = GaussianHMM(size, "spherical")
    truth.startprob_ = np.full(size, 1 / size)
    truth.means_ = means
    truth.covars_ = np.ones(size)
    truth.transmat_ = np.where(np.eye(size), STAY, (1 - STAY) / (size - 1))
    return truth.predict(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bench", type=Path, help="the reference suite's folder, for its data")
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    print("seed  true parameters  HDPHMM excess (states)  HDPHSMM excess (states)")
    excess = []
    for seed in range(options.seeds):
        (rows,), (labels,), means = generator(options.bench)(5000, seed=seed)
        best = hamming(true_decoding(rows, means), labels)
        fits = [bnpts.sample(model, rows, seed=seed, progress=False) for model in MODELS]
        excess.append([hamming(fit.states, labels) - best for fit in fits])
        print(
            f"{seed:4} {best:16.3f}",
            *(f"{x:18.3f} ({fit.n_states:2})" for x, fit in zip(excess[-1], fits, strict=True)),
        )
    print("mean excess: HDPHMM {:.3f}, HDPHSMM {:.3f}".format(*np.mean(excess, axis=0)))


if __name__ == "__main__":
    main()
