"""Finds the boundaries of phones in CMU ARCTIC's speaker slt, as in thesis 6.6, with labels from ten utterances."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import ORANGE, SKY_BLUE, timed, total_rows
from matplotlib import pyplot
from scipy.signal import savgol_filter

import bnpts
from bnpts import durations, emissions

N_LABELLED = 10  # the first utterances, whose phones the models are told
N_HELD_OUT = 20  # the last utterances, on which they are scored
N_CEPSTRA = 13
TOLERANCE = 2  # frames of 10 ms by which a boundary may be off, and still count
LIKELIHOOD_WEIGHT = 0.3  # a frame overlaps its neighbours, and its derivatives are made from them
# The thesis's figures, for the same columns as are printed here.
THESIS = {"Sub-HMM": (22.0, 31.9, -44.0, 110), "Sub-GMM": (21.9, 35.0, -47.6, 67), "HDP-HMM": (24, 59.8, -47.9, 10)}
DIFFERENCES = """\
The thesis has 6,300 utterances of 630 speakers, 158 of them labelled by experts, and a detector of change
points. This has 200 of one speaker, with machine alignments, and no detector. With so few labels, the covariances'
prior is worth 100 frames more than the thesis's. That and the weight were chosen on utterances 161 to 180."""


def time_derivative(frames):
    """Estimate each column's slope from a line through five frames."""
    return savgol_filter(frames, 5, 1, deriv=1, axis=0, mode="nearest")


def features_of(utterances):
    """Return the cepstra and their first two derivatives, centred and whitened on the utterances not held out."""
    features = []
    for utterance in utterances:
        cepstra = utterance.filter(regex=r"^c\d").to_numpy()
        deltas = time_derivative(cepstra)
        features.append(np.hstack([cepstra, deltas, time_derivative(deltas)]))
    training_frames = np.vstack(features[:-N_HELD_OUT])
    centre = training_frames.mean(axis=0)
    whitening = np.linalg.inv(np.linalg.cholesky(np.cov(training_frames.T)))
    return [(frames - centre) @ whitening.T for frames in features]


def boundaries(labels):
    """Return the frames whose label differs from that of the frame before."""
    return np.flatnonzero(labels[1:] != labels[:-1]) + 1


def error_rates(detected_boundaries, true_boundaries):
    """Return the shares of true boundaries that are missed, and of detected ones that are false.

    Both arguments have an array for each utterance. A true boundary takes the earliest detected one within the
    tolerance that is not yet taken.
    """
    n_hits = 0
    for detected, truth in zip(detected_boundaries, true_boundaries, strict=True):
        unmatched = set(detected)
        for true_frame in truth:
            nearby = [frame for frame in unmatched if abs(frame - true_frame) <= TOLERANCE]
            if nearby:
                unmatched.remove(min(nearby))
                n_hits += 1
    return 1 - n_hits / sum(map(len, true_boundaries)), 1 - n_hits / sum(map(len, detected_boundaries))


def make_models(labels, max_states):
    """Return the thesis's three models, with a prior on durations that is fitted to the labelled phones' lengths."""
    phone_lengths = np.concatenate([np.diff(boundaries(path), prepend=0, append=len(path)) for path in labels])
    duration = durations.from_examples(phone_lengths)
    prior = {"mean": 0, "mean_weight": 0.5, "scale": 50, "scale_dof": 140}
    gaussian = emissions.Gaussian(**prior)
    inner = bnpts.HMM(gaussian, n_states=3, left_to_right=True)
    return {
        "Sub-HMM": bnpts.HDPHSMM(bnpts.SubHMM(inner), duration, max_states=max_states),
        "Sub-GMM": bnpts.HDPHSMM(emissions.GaussianMixture(3, **prior), duration, max_states=max_states),
        "HDP-HMM": bnpts.HDPHMM(gaussian, max_states=max_states),
    }


def fit_semi_supervised(model, train, labels, seed):
    """Fit the labelled utterances by mean field, and from there make one SVI pass over all the training utterances."""
    settings = {"likelihood_weight": LIKELIHOOD_WEIGHT, "seed": seed}
    start = bnpts.fit_variational(model, train[:N_LABELLED], labels=labels, passes=10, **settings)
    partial_labels = labels + [None] * (len(train) - N_LABELLED)
    return bnpts.fit_variational(model, train, labels=partial_labels, init=start, batch_size=20, passes=1, **settings)


def plot_utterance(panel, frames, true_boundaries, detected_boundaries):
    """Show an utterance's cepstra, with the true boundaries in the upper half and the detected ones in the lower."""
    extent = (0, len(frames), 0, N_CEPSTRA)
    panel.imshow(frames[:, :N_CEPSTRA].T, aspect="auto", cmap="gray", origin="lower", extent=extent)
    panel.vlines(true_boundaries, N_CEPSTRA / 2, N_CEPSTRA, color=SKY_BLUE, label="phones")
    panel.vlines(detected_boundaries, 0, N_CEPSTRA / 2, color=ORANGE, label="found")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds speech/")
    parser.add_argument("--out", type=Path, default=Path("plots"))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", bnpts.FitWarning)
    table = pd.read_csv(options.data / "speech/arctic_slt_mfcc.csv")
    utterances = [utterance for _, utterance in table.groupby("utterance", sort=False)]
    features = features_of(utterances)
    train = features[:-N_HELD_OUT]
    test = features[-N_HELD_OUT:]
    phones = pd.Index(pd.concat(utterances[:N_LABELLED])["phone"].unique())
    labels = [phones.get_indexer(utterance["phone"]) for utterance in utterances[:N_LABELLED]]
    true_boundaries = [boundaries(utterance["phone"].to_numpy()) for utterance in utterances[-N_HELD_OUT:]]
    models = make_models(labels, max_states=len(phones) + 3)

    figure, panels = pyplot.subplots(3, figsize=(11, 6), sharex=True, layout="constrained")
    print("model    missed %  false %  nats a frame  minutes   in the thesis")
    for panel, (name, model) in zip(panels, models.items(), strict=True):
        fit, seconds = timed(fit_semi_supervised, model, train, labels, options.seed)
        detected_boundaries = [boundaries(states) for states in fit.predict(test)]
        missed, false = error_rates(detected_boundaries, true_boundaries)
        nats_a_frame = fit.log_predictive(test) / total_rows(test)
        figures = f"{100 * missed:8.1f}  {100 * false:7.1f}  {nats_a_frame:12.2f}  {seconds / 60:7.1f}"
        print(f"{name}  {figures}  ", *THESIS[name], flush=True)
        plot_utterance(panel, test[0], true_boundaries[0], detected_boundaries[0])
        panel.set(title=name, ylabel="cepstrum")
    panels[-1].set_xlabel("frame")
    figure.legend(*panels[-1].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    figure.savefig(options.out / "speech.png", dpi=100)
    print(DIFFERENCES)


if __name__ == "__main__":
    main()
