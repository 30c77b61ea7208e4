"""Thesis 3.5.1, Figures 3.11 to 3.14: Hamming error and number of states against sweeps.

As there, chains start at random and make plain sweeps, with no search and no split-merge moves. Lines are the median
chain and bands the 10th to 90th percentile. The thesis does not give its data's parameters, so these are our own.
"""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import BLUE, GREEN, VERMILION, hamming_error
from matplotlib.figure import Figure

import bnpts
from bnpts import durations, emissions

MAX_STATES = 10
GAUSSIAN = emissions.Gaussian()
MIXTURE = emissions.GaussianMixture(2)
GAUSSIAN_HDPHMM = bnpts.HDPHMM(GAUSSIAN, max_states=MAX_STATES)
GEOMETRIC_HDPHSMM = bnpts.HDPHSMM(GAUSSIAN, durations.Geometric(), max_states=MAX_STATES)
DIRECT = {"method": "direct-assignment"}
# Every true process has four states, and treats them alike in its transitions.
UNIFORM_INITIAL = np.full(4, 0.25)
UNIFORM_JUMPS = (1 - np.eye(4)) / 3


def markov_process(means):
    """Return a sticky HMM with these means and unit variances."""
    return bnpts.HMM(GAUSSIAN, n_states=4).with_parameters(
        initial=UNIFORM_INITIAL,
        transitions=0.93 * np.eye(4) + 0.07 * UNIFORM_JUMPS,
        emission_mean=means,
        emission_covariance=np.ones_like(means),
    )


def semi_markov_process(rng):
    """Draw an HSMM whose states' emissions overlap, so that their regular durations matter."""
    return bnpts.HSMM(MIXTURE, durations.Poisson(), n_states=4).with_parameters(
        initial=UNIFORM_INITIAL,
        transitions=UNIFORM_JUMPS,
        emission_weights=np.full((4, 2), 0.5),
        emission_mean=rng.normal(0, 1.6, (4, 2, 2)),
        emission_covariance=np.tile(np.eye(2), (4, 2, 1, 1)),
        duration_rate=[10, 20, 30, 40],
    )


class Experiment(NamedTuple):
    """What one of the thesis's figures compares."""

    make_truth: Callable  # from a random generator
    n_rows: int
    thesis_finding: str
    samplers: dict  # by name, each a model and its options of `bnpts.sample`


FIGURES = {
    "3.11": Experiment(
        make_truth=lambda rng: markov_process(3.0 * np.arange(4) + rng.normal(0, 0.3, 4)),
        n_rows=500,
        thesis_finding="the two direct assignment samplers are alike, and the weak limit mixes much faster",
        samplers={
            "HDPHMM, direct": (GAUSSIAN_HDPHMM, DIRECT),
            "HDPHSMM, direct": (GEOMETRIC_HDPHSMM, DIRECT),
            "HDPHSMM, weak limit": (GEOMETRIC_HDPHSMM, {}),
        },
    ),
    "3.12-3.13": Experiment(
        make_truth=semi_markov_process,
        n_rows=1000,
        thesis_finding=(
            "the HDP-HSMM finds the four states; the HDP-HMM's error stays high, "
            "and its number of states is often wrong"
        ),
        samplers={
            "HDPHMM": (bnpts.HDPHMM(MIXTURE, max_states=MAX_STATES, kappa=0), {}),
            "HDPHSMM": (bnpts.HDPHSMM(MIXTURE, durations.Poisson(2, 0.08), max_states=MAX_STATES), {}),
        },
    ),
    "3.14": Experiment(
        make_truth=lambda rng: markov_process(rng.normal(0, 1, (4, 10))),
        n_rows=1000,
        thesis_finding="on Markov data the HDP-HSMM is only slightly slower to mix",
        samplers={
            "HDPHMM": (GAUSSIAN_HDPHMM, {}),
            "HDPHSMM": (bnpts.HDPHSMM(GAUSSIAN, durations.NegativeBinomial(range(1, 7)), max_states=MAX_STATES), {}),
        },
    ),
}


def random_start(rows, seed):
    """Return a process whose states are centred on random rows, each as wide as all the data."""
    return bnpts.HMM(emissions.StudentT(30), n_states=MAX_STATES).with_parameters(
        initial=np.full(MAX_STATES, 1 / MAX_STATES),
        transitions=0.8 * np.eye(MAX_STATES) + 0.2 / MAX_STATES,
        emission_mean=np.random.default_rng(seed).choice(rows, MAX_STATES),
        emission_scale=np.tile(rows.var(axis=0), (MAX_STATES, 1)),
    )


def trace_chain(model, settings, rows, true_states, sweep_counts, seed):
    """Return a chain's Hamming error and its number of states after each of those numbers of sweeps.

    One seed gives one chain, so each point is the last draw of a longer run of it.
    """
    rows = rows.reshape(len(rows), -1)
    options = {"chains": 1, "draws": 1, "init": random_start(rows, seed), "split_merge": 0, "seed": seed, **settings}
    fits = [bnpts.sample(model, rows, warmup=count - 1, **options) for count in sweep_counts]
    return [(hamming_error(fit.states, true_states), fit.n_states) for fit in fits]


def plot_percentiles(panel, sweep_counts, by_chain, colour, label):
    """Plot the median of an array of chains × sweep counts, in a band from the 10th to the 90th percentile."""
    low, median, high = np.quantile(by_chain, [0.1, 0.5, 0.9], axis=0)
    panel.plot(sweep_counts, median, color=colour, marker="o", label=label)
    panel.fill_between(sweep_counts, low, high, color=colour, alpha=0.15, linewidth=0)


def report_figure(name, options):
    """Run several chains of each of a figure's samplers on several data sets, and print and plot how they converge."""
    experiment = FIGURES[name]
    sweep_counts = np.unique(np.geomspace(1, options.sweeps, 5).round().astype(int))
    seeds = range(options.repeats)
    data_sets = [
        experiment.make_truth(np.random.default_rng(seed)).simulate(experiment.n_rows, seed=seed) for seed in seeds
    ]
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    error_panel, states_panel = figure.subplots(1, 2)
    print(f"Figure {name}. Thesis: {experiment.thesis_finding}.")
    colours = (BLUE, VERMILION, GREEN)
    for colour, (sampler, (model, settings)) in zip(colours, experiment.samplers.items(), strict=False):
        traces = [
            trace_chain(model, settings, rows, true_states, sweep_counts, seed)
            for rows, true_states in data_sets
            for seed in seeds
        ]
        errors, state_counts = np.moveaxis(traces, -1, 0)
        median_errors = np.quantile(errors, 0.5, axis=0)
        final_states = np.quantile(state_counts[:, -1], 0.5)
        print(
            f"  {sampler:20} median error {median_errors.round(2)} at {sweep_counts} sweeps; {final_states:.0f} states",
            flush=True,
        )
        plot_percentiles(error_panel, sweep_counts, errors, colour, sampler)
        plot_percentiles(states_panel, sweep_counts, state_counts, colour, sampler)
    error_panel.set(xscale="log", xlabel="sweeps", ylabel="Hamming error")
    states_panel.set(xscale="log", xlabel="sweeps", ylabel="states, of which 4 are true")
    error_panel.legend(frameon=False)
    figure.suptitle(f"After thesis Figure {name}")
    figure.savefig(options.out / f"thesis_{name}.png", dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figures", nargs="*", default=list(FIGURES))
    parser.add_argument("--out", type=Path, default=Path("plots"))
    parser.add_argument("--repeats", type=int, default=5, help="data sets, and chains on each")
    parser.add_argument("--sweeps", type=int, default=256)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", bnpts.FitWarning)
    for name in options.figures:
        report_figure(name, options)


if __name__ == "__main__":
    main()
