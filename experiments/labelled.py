"""Scores the states found in three recordings against their published labels, which are used for nothing else."""

import argparse
import json
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import hamming

import bnpts
from bnpts import durations, emissions

ROOM = ["Temperature", "Humidity", "Light", "CO2"]
MARGIN = 5


def true_positives(truth, found):
    """Each true change point takes the nearest found one within the margin that is not yet taken."""
    free = set(found)
    for point in sorted(truth):
        if near := [x for x in free if abs(x - point) <= MARGIN]:
            free.remove(min(near, key=lambda x, point=point: (abs(x - point), x)))
    return len(found) - len(free)


def f_measure(states, annotations):
    """Van den Burg and Williams (2020): precision against all annotators, and their mean recall, with row 0."""
    found = {0, *(np.flatnonzero(np.diff(states)) + 1)}
    truths = [{0, *points} for points in annotations.values()]
    precision = true_positives(set().union(*truths), found) / len(found)
    recall = np.mean([true_positives(truth, found) / len(truth) for truth in truths])
    return 2 * precision * recall / (precision + recall)


def recordings(folder):
    """{name: (data, emission, what is scored, its score for the states end to end)}."""
    motion, run, room = (pd.read_csv(folder / f"{name}.csv") for name in ("mocap6", "run_log", "occupancy"))
    sequences = [part.drop(columns=["sequence", "label"]) for _, part in motion.groupby("sequence", sort=False)]
    exercises = pd.factorize(motion["label"])[0]
    annotations = json.loads((folder / "run_log_changepoints.json").read_text())
    return {
        "mocap6": (sequences, emissions.AutoRegressive(), "Hamming error", lambda states: hamming(states, exercises)),
        "run_log": ([run[["pace"]]], emissions.Gaussian(), "F1", lambda states: f_measure(states, annotations)),
        "occupancy": (
            [room[ROOM]],
            emissions.Gaussian(),
            "rows right",
            lambda states: pd.crosstab(states, room["Occupancy"]).max(axis=1).sum() / len(room),
        ),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["mocap6", "run_log", "occupancy"])
    parser.add_argument("--data", type=Path, required=True, help="the folder with the recordings")
    parser.add_argument("--out", type=Path, default=Path("plots"))
    parser.add_argument("--weights", nargs="+", type=lambda x: x if x == "auto" else float(x), default=["auto"])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--draws", type=int, default=1000)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", bnpts.FitWarning)
    for name in options.names:
        data, emission, measure, score = recordings(options.data)[name]
        model = bnpts.HDPHSMM(emission, durations.NegativeBinomial())
        for weight in options.weights:
            began = time.perf_counter()
            settings = {"likelihood_weight": weight, "draws": options.draws}
            fits = [bnpts.sample(model, data, seed=seed, **settings) for seed in range(options.seeds)]
            scores = [score(np.concatenate(fit.states)) for fit in fits]
            taken = (time.perf_counter() - began) / len(fits)
            print(f"{name}, weight {weight}: median {measure} {np.median(scores):.3f}; {taken:.0f} s a fit")
            for fit, own in zip(fits, scores, strict=True):
                figures = f"{fit.n_states} states, agreement {fit.diagnostics.agreement:.2f}"
                print(f"  {own:.3f}: weight {fit.likelihood_weight:.3f}, {figures}", flush=True)
        fits[0].plot().savefig(options.out / f"{name}.png", dpi=100)


if __name__ == "__main__":
    main()
