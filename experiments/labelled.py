"""Scores the states found in three recordings against their published labels, which are used for nothing else."""

import argparse
import json
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import hamming_error

import bnpts
from bnpts import durations, emissions

ROOM_SENSORS = ["Temperature", "Humidity", "Light", "CO2"]
MARGIN = 5  # rows by which a change point may be off, and still count


class Recording(NamedTuple):
    """A labelled recording, the emission family to fit to it, and how the fitted states are scored."""

    sequences: list
    emission: emissions.Emission
    score_name: str
    score: Callable  # of the states of all sequences, end to end


def count_true_positives(true_points, detected_points):
    """Count the true change points that are detected. Each takes the nearest unmatched one within the margin."""
    unmatched = set(detected_points)
    for true_point in sorted(true_points):
        nearby = [(abs(point - true_point), point) for point in unmatched if abs(point - true_point) <= MARGIN]
        if nearby:
            _, nearest = min(nearby)
            unmatched.remove(nearest)
    return len(detected_points) - len(unmatched)


def f_measure(states, annotations):
    """Score a path's change points by the F1 of van den Burg and Williams (2020).

    Precision is against all annotators' points together, and recall is the mean over annotators. Row 0 always counts
    as a change point.
    """
    detected = {0, *(np.flatnonzero(np.diff(states)) + 1)}
    by_annotator = [{0, *points} for points in annotations.values()]
    precision = count_true_positives(set().union(*by_annotator), detected) / len(detected)
    recall = np.mean([count_true_positives(points, detected) / len(points) for points in by_annotator])
    return 2 * precision * recall / (precision + recall)


def purity(states, labels):
    """Return the share of rows that are right when each state is given its commonest label."""
    return pd.crosstab(states, labels).max(axis=1).sum() / len(labels)


def read_recordings(folder):
    """Read the three recordings, and return them by name."""
    motion = pd.read_csv(folder / "mocap6.csv")
    run_log = pd.read_csv(folder / "run_log.csv")
    room = pd.read_csv(folder / "occupancy.csv")
    motions = [rows.drop(columns=["sequence", "label"]) for _, rows in motion.groupby("sequence", sort=False)]
    exercises, _ = pd.factorize(motion["label"])
    annotations = json.loads((folder / "run_log_changepoints.json").read_text())
    gaussian = emissions.Gaussian()
    return {
        "mocap6": Recording(
            motions, emissions.AutoRegressive(), "Hamming error", lambda states: hamming_error(states, exercises)
        ),
        "run_log": Recording([run_log[["pace"]]], gaussian, "F1", lambda states: f_measure(states, annotations)),
        "occupancy": Recording(
            [room[ROOM_SENSORS]], gaussian, "rows right", lambda states: purity(states, room["Occupancy"])
        ),
    }


def report_scores(name, recording, weight, options):
    """Fit an HDP-HSMM with this likelihood weight once for each seed, print the scores, and return the fits."""
    model = bnpts.HDPHSMM(recording.emission, durations.NegativeBinomial())
    began = time.perf_counter()
    fits = [
        bnpts.sample(model, recording.sequences, likelihood_weight=weight, draws=options.draws, seed=seed)
        for seed in range(options.seeds)
    ]
    scores = [recording.score(np.concatenate(fit.states)) for fit in fits]
    seconds = (time.perf_counter() - began) / len(fits)
    print(f"{name}, weight {weight}: median {recording.score_name} {np.median(scores):.3f}; {seconds:.0f} s a fit")
    for fit, score in zip(fits, scores, strict=True):
        figures = f"{fit.n_states} states, agreement {fit.diagnostics.agreement:.2f}"
        print(f"  {score:.3f}: weight {fit.likelihood_weight:.3f}, {figures}", flush=True)
    return fits


def likelihood_weight(text):
    """Parse a value of --weights, which is a number or "auto"."""
    return text if text == "auto" else float(text)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["mocap6", "run_log", "occupancy"])
    parser.add_argument("--data", type=Path, required=True, help="the folder with the recordings")
    parser.add_argument("--out", type=Path, default=Path("plots"))
    parser.add_argument("--weights", nargs="+", type=likelihood_weight, default=["auto"])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--draws", type=int, default=1000)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", bnpts.FitWarning)
    recordings = read_recordings(options.data)
    for name in options.names:
        for weight in options.weights:
            fits = report_scores(name, recordings[name], weight, options)
        fits[0].plot().savefig(options.out / f"{name}.png", dpi=100)


if __name__ == "__main__":
    main()
