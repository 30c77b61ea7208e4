"""Finds the boundaries of phones in CMU ARCTIC's speaker slt, as in thesis 6.6, with labels from ten utterances."""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy.signal import savgol_filter

import bnpts
from bnpts import durations, emissions

LABELLED, HELD_OUT, TOLERANCE = 10, 20, 2  # utterances, utterances, and frames of 10 ms
WEIGHT = 0.3  # a frame overlaps its neighbours, and its derivatives are made from them
THESIS = {"Sub-HMM": (22.0, 31.9, -44.0, 110), "Sub-GMM": (21.9, 35.0, -47.6, 67), "HDP-HMM": (24, 59.8, -47.9, 10)}
DIFFERENCES = """\
The thesis has 6,300 utterances of 630 speakers, 158 of them labelled by experts, and a detector of change
points. This has 200 of one speaker, with machine alignments, and no detector. With so few labels, the covariances'
prior is worth 100 frames more than the thesis's. That and the weight were chosen on utterances 161 to 180."""


def features(utterances):
    """The 13 cepstra and their first two derivatives, centred and whitened on the utterances that are not held out."""

    def slope(rows):
        return savgol_filter(rows, 5, 1, deriv=1, axis=0, mode="nearest")

    cepstra = [own.filter(regex=r"^c\d").to_numpy() for own in utterances]
    rows = [np.hstack([own, slope(own), slope(slope(own))]) for own in cepstra]
    known = np.vstack(rows[:-HELD_OUT])
    whitening = np.linalg.inv(np.linalg.cholesky(np.cov(known.T)))
    return [(own - known.mean(axis=0)) @ whitening.T for own in rows]


def boundaries(labels):
    return np.flatnonzero(labels[1:] != labels[:-1]) + 1


def error_rates(found, truths):
    """The shares of true boundaries that are missed, and of found ones that are false. Each matches at most one."""
    hits = 0
    for own, truth in zip(found, truths, strict=True):
        free = set(own)
        for point in truth:
            if near := [x for x in free if abs(x - point) <= TOLERANCE]:
                free.remove(min(near))
                hits += 1
    return 1 - hits / sum(map(len, truths)), 1 - hits / sum(map(len, found))


def models(lengths, size):
    prior = {"mean": 0, "mean_weight": 0.5, "scale": 50, "scale_dof": 140}
    gaussian, times = emissions.Gaussian(**prior), durations.from_examples(lengths)
    inner = bnpts.HMM(gaussian, n_states=3, left_to_right=True)
    return {
        "Sub-HMM": bnpts.HDPHSMM(bnpts.SubHMM(inner), times, max_states=size),
        "Sub-GMM": bnpts.HDPHSMM(emissions.GaussianMixture(3, **prior), times, max_states=size),
        "HDP-HMM": bnpts.HDPHMM(gaussian, max_states=size),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds speech/")
    parser.add_argument("--out", type=Path, default=Path("plots"))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", bnpts.FitWarning)
    table = pd.read_csv(options.data / "speech/arctic_slt_mfcc.csv")
    utterances = [own for _, own in table.groupby("utterance", sort=False)]
    rows = features(utterances)
    phones = pd.Index(pd.concat(utterances[:LABELLED])["phone"].unique())
    labels = [phones.get_indexer(own["phone"]) for own in utterances[:LABELLED]]
    lengths = np.concatenate([np.diff(boundaries(own), prepend=0, append=len(own)) for own in labels])
    training = rows[:-HELD_OUT]
    test = rows[-HELD_OUT:]
    settings = {"likelihood_weight": WEIGHT, "seed": options.seed}
    truths = [boundaries(own["phone"].to_numpy()) for own in utterances[-HELD_OUT:]]
    figure, panels = pyplot.subplots(3, figsize=(11, 6), sharex=True, layout="constrained")
    print("model    missed %  false %  nats a frame  minutes   in the thesis")
    for panel, (name, model) in zip(panels, models(lengths, len(phones) + 3).items(), strict=True):
        began, known = time.perf_counter(), labels + [None] * (len(training) - LABELLED)
        start = bnpts.fit_variational(model, rows[:LABELLED], labels=labels, passes=10, **settings)
        fit = bnpts.fit_variational(model, training, labels=known, init=start, batch_size=20, passes=1, **settings)
        taken = (time.perf_counter() - began) / 60
        found = [boundaries(own) for own in fit.predict(test)]
        missed, false = error_rates(found, truths)
        predictive = fit.log_predictive(test) / sum(map(len, test))
        print(
            f"{name}  {100 * missed:8.1f}  {100 * false:7.1f}  {predictive:12.2f}  {taken:7.1f}  ",
            *THESIS[name],
            flush=True,
        )
        panel.imshow(test[0][:, :13].T, aspect="auto", cmap="gray", origin="lower", extent=(0, len(test[0]), 0, 13))
        panel.vlines(truths[0], 6.5, 13, color="#56b4e9", label="phones")
        panel.vlines(found[0], 0, 6.5, color="#e69f00", label="found")
        panel.set(title=name, ylabel="cepstrum")
    panel.set_xlabel("frame")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside upper right", ncols=2)
    figure.savefig(options.out / "speech.png", dpi=100)
    print(DIFFERENCES)


if __name__ == "__main__":
    main()
