"""Thesis 3.5.1, Figures 3.11 to 3.14: Hamming error and number of states against sweeps.

As there, chains start at random and make plain sweeps, with no search and no split-merge moves. Lines are the median
chain and bands the 10th to 90th percentile. The thesis does not give its data's parameters, so these are our own.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from common import hamming
from matplotlib.figure import Figure

import bnpts
from bnpts import durations, emissions

GAUSSIAN, MIXTURE, SIZE = emissions.Gaussian(), emissions.GaussianMixture(2), 10
DIRECT = {"method": "direct-assignment"}
GEOMETRIC = bnpts.HDPHSMM(GAUSSIAN, durations.Geometric(), max_states=SIZE)
EVEN = {"initial": np.full(4, 0.25), "transitions": (1 - np.eye(4)) / 3}


def markov(means):
    moves = EVEN | {"transitions": 0.93 * np.eye(4) + 0.07 * EVEN["transitions"]}
    return bnpts.HMM(GAUSSIAN, n_states=4).with_parameters(
        **moves, emission_mean=means, emission_covariance=1 + 0 * means
    )


def semi_markov(rng):
    """The states' emissions overlap, so their regular durations matter."""
    return bnpts.HSMM(MIXTURE, durations.Poisson(), n_states=4).with_parameters(
        **EVEN,
        emission_weights=np.full((4, 2), 0.5),
        emission_mean=rng.normal(0, 1.6, (4, 2, 2)),
        emission_covariance=np.tile(np.eye(2), (4, 2, 1, 1)),
        duration_rate=[10, 20, 30, 40],
    )


# figure: (the truth, rows, what the thesis found, {sampler: (model, settings)})
FIGURES = {
    "3.11": (
        lambda rng: markov(3.0 * np.arange(4) + rng.normal(0, 0.3, 4)),
        500,
        "the two direct assignment samplers are alike, and the weak limit mixes much faster",
        {
            "HDPHMM, direct": (bnpts.HDPHMM(GAUSSIAN, max_states=SIZE), DIRECT),
            "HDPHSMM, direct": (GEOMETRIC, DIRECT),
            "HDPHSMM, weak limit": (GEOMETRIC, {}),
        },
    ),
    "3.12-3.13": (
        semi_markov,
        1000,
        "the HDP-HSMM finds the four states; the HDP-HMM's error stays high, and its number of states is often wrong",
        {
            "HDPHMM": (bnpts.HDPHMM(MIXTURE, max_states=SIZE, kappa=0), {}),
            "HDPHSMM": (bnpts.HDPHSMM(MIXTURE, durations.Poisson(2, 0.08), max_states=SIZE), {}),
        },
    ),
    "3.14": (
        lambda rng: markov(rng.normal(0, 1, (4, 10))),
        1000,
        "on Markov data the HDP-HSMM is only slightly slower to mix",
        {
            "HDPHMM": (bnpts.HDPHMM(GAUSSIAN, max_states=SIZE), {}),
            "HDPHSMM": (bnpts.HDPHSMM(GAUSSIAN, durations.NegativeBinomial(range(1, 7)), max_states=SIZE), {}),
        },
    ),
}


def trace(model, settings, rows, labels, sweeps, seed):
    """One seed gives one chain, so each point is a longer run of it."""
    rows = rows.reshape(len(rows), -1)
    start = bnpts.HMM(emissions.StudentT(30), n_states=SIZE).with_parameters(
        initial=np.full(SIZE, 1 / SIZE),
        transitions=0.8 * np.eye(SIZE) + 0.2 / SIZE,
        emission_mean=np.random.default_rng(seed).choice(rows, SIZE),
        emission_scale=np.tile(rows.var(axis=0), (SIZE, 1)),
    )
    options = {"chains": 1, "draws": 1, "init": start, "split_merge": 0, "seed": seed, **settings}
    fits = [bnpts.sample(model, rows, warmup=count - 1, **options) for count in sweeps]
    return [(hamming(fit.states, labels), fit.n_states) for fit in fits]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figures", nargs="*", default=list(FIGURES))
    parser.add_argument("--out", type=Path, default=Path("plots"))
    parser.add_argument("--repeats", type=int, default=5, help="data sets, and chains on each")
    parser.add_argument("--sweeps", type=int, default=256)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", bnpts.FitWarning)
    sweeps = np.unique(np.geomspace(1, options.sweeps, 5).round().astype(int))
    repeats = range(options.repeats)
    for name in options.figures:
        truth, length, finding, samplers = FIGURES[name]
        sets = [truth(np.random.default_rng(seed)).simulate(length, seed=seed) for seed in repeats]
        figure = Figure(figsize=(10, 3.8), layout="constrained")
        panels = figure.subplots(1, 2)
        print(f"Figure {name}. Thesis: {finding}.")
        for colour, (sampler, own) in zip(("#0072b2", "#d55e00", "#009e73"), samplers.items(), strict=False):
            traces = [trace(*own, *data, sweeps, seed) for data in sets for seed in repeats]
            low, middle, high = np.quantile(traces, [0.1, 0.5, 0.9], axis=0)
            print(
                f"  {sampler:20} median error {middle[:, 0].round(2)} at {sweeps} sweeps; {middle[-1, 1]:.0f} states",
                flush=True,
            )
            for j, (panel, title) in enumerate(
                zip(panels, ("Hamming error", "states, of which 4 are true"), strict=True)
            ):
                panel.plot(sweeps, middle[:, j], color=colour, marker="o", label=sampler)
                panel.fill_between(sweeps, low[:, j], high[:, j], color=colour, alpha=0.15, linewidth=0)
                panel.set(xscale="log", xlabel="sweeps", ylabel=title)
        panels[0].legend(frameon=False)
        figure.suptitle(f"After thesis Figure {name}")
        figure.savefig(options.out / f"thesis_{name}.png", dpi=100)


if __name__ == "__main__":
    main()
