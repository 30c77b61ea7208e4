"""Disaggregates nine days of REDD (Kolter and Johnson, 2011) from the total and the devices' names (thesis 3.5.2)."""

import argparse
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import bnpts

THESIS = {"1": (69.0, 82.1), "2": (70.7, 84.8), "3": (67.3, 81.5), "mean": (67.2, 81.5)}
DIFFERENCES = """The thesis has 18 days of four houses, with lighting, and scores single draws. These nine days have no
lighting, and their total is the sum of the devices scored, so the two are not comparable. The priors were set with
these days in view."""


def sticky(source):
    """The same emission priors, with the self-transition bias that gives the modes' typical mean duration."""
    stays = [prior.r[0] * prior.p_prior[0] / prior.p_prior[1] for _, prior in source.state_durations]
    settings = {"max_states": source.max_states, "state_emissions": source.state_emissions}
    return bnpts.HDPHMM(source.emission, alpha=4, kappa=4 * float(np.exp(np.mean(np.log(stays)))), **settings)


def accuracy(fit, day):
    return (
        1 - sum(np.abs(part.signal - day[name]).sum() for name, part in fit.components.items()) / 2 / day["total"].sum()
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds redd/")
    parser.add_argument("--out", type=Path, default=Path("plots"))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", bnpts.FitWarning)
    scores = {}
    for path in sorted((options.data / "redd").glob("house*_day*.csv")):
        day, began = pd.read_csv(path), time.perf_counter()
        fit = bnpts.disaggregate(day["total"], list(day.columns[1:]), period=20, seed=options.seed)
        taken = time.perf_counter() - began
        markov = replace(fit.model, sources={n: sticky(x) for n, x in fit.model.sources})
        both = accuracy(bnpts.disaggregate(day["total"], markov, period=20, seed=options.seed), day), accuracy(fit, day)
        scores[path.stem] = both
        print(f"{path.stem}: sticky HDP-HMM {both[0]:.3f}, HDP-HSMM {both[1]:.3f} in {taken:.0f} s", flush=True)
        figure = fit.plot()
        for panel, name in zip(figure.axes[1:], fit.components, strict=True):
            panel.plot(day[name], color="black", linewidth=0.4)
        figure.savefig(options.out / f"{path.stem}.png", dpi=100)
    print("house  HDP-HMM  HDP-HSMM   in the thesis")
    for house, published in THESIS.items():
        own = 100 * np.mean([both for name, both in scores.items() if house in ("mean", name[5])] or [[np.nan] * 2], 0)
        print(f"{house:>5}  {own[0]:7.1f}  {own[1]:8.1f}   {published[0]}, {published[1]}")
    print(DIFFERENCES)


if __name__ == "__main__":
    main()
