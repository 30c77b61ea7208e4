"""The three experiments of thesis 5.5: held-out log density against time, for Figures 5.2, 5.3 and 5.4.

As there, runs start from a draw from the prior, steps are t^−0.6, the truncation is twice the true number of states,
and SVI makes one pass. Unlike there, the density is that of the point estimate, and each point is a run of its own.
A star marks a whole pass from the package's own start.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import BLUE, GREEN, timed, total_rows
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from scipy import stats

import bnpts
from bnpts import durations, emissions
from bnpts.durations.base import Duration

MEAN_WEIGHT = 0.1
SCALE_DOF = 7
GAUSSIAN = emissions.Gaussian(mean=0, mean_weight=MEAN_WEIGHT, scale=1, scale_dof=SCALE_DOF)
NEGATIVE_BINOMIAL = durations.NegativeBinomial(p_prior=(1, 1))
SVI = {"batch_size": 1, "passes": 1, "delay": 0, "forgetting": 0.6}
BATCH_PASSES = 32


class Experiment(NamedTuple):
    """The true model and the data behind one of the thesis's figures, and the methods that it compares."""

    n_states: int
    duration: Duration | None  # None for an HMM
    n_train: int  # sequences
    n_test: int
    length: int
    methods: dict  # by name, each as its options of `fit_variational`
    thesis_finding: str


FIGURES = {
    "5.2": Experiment(
        n_states=10,
        duration=None,
        n_train=238,
        n_test=12,
        length=4000,
        methods={"SVI": SVI, "batch": {}},
        thesis_finding="one SVI pass is on a par with batch, and takes about as long as one batch iteration",
    ),
    "5.3": Experiment(
        n_states=6,
        duration=NEGATIVE_BINOMIAL,
        n_train=50,
        n_test=5,
        length=2000,
        methods={"SVI": SVI, "batch": {}},
        thesis_finding="the same, for the HDP-HSMM",
    ),
    "5.4": Experiment(
        n_states=6,
        duration=durations.Poisson(),
        n_train=50,
        n_test=5,
        length=3000,
        methods={"SVI, sampled": SVI | {"samples": 10}, "SVI, exact": SVI},
        thesis_finding="the sampled update fits as well as the exact one, in much less time",
    ),
}


def sample_from_prior(n_states, duration, rng):
    """Draw a process with two Gaussian columns: an HMM if `duration` is None, and otherwise an HSMM."""
    covariances = stats.invwishart(SCALE_DOF, np.eye(2)).rvs(n_states, random_state=rng)
    transition_weights = rng.dirichlet(np.ones(n_states), n_states)
    if duration is not None:
        np.fill_diagonal(transition_weights, 0)
    parameters = {
        "initial": np.full(n_states, 1 / n_states),
        "transitions": transition_weights / transition_weights.sum(axis=1, keepdims=True),
        "emission_mean": [rng.multivariate_normal([0, 0], covariance / MEAN_WEIGHT) for covariance in covariances],
        "emission_covariance": covariances,
    }
    if duration is None:
        return bnpts.HMM(GAUSSIAN, n_states=n_states).with_parameters(**parameters)
    if duration is NEGATIVE_BINOMIAL:
        parameters["duration_r"] = rng.integers(1, 11, n_states)
        parameters["duration_p"] = rng.random(n_states)
    else:
        parameters["duration_rate"] = rng.gamma(40, 1 / 2, n_states)
    return bnpts.HSMM(GAUSSIAN, duration, n_states=n_states).with_parameters(**parameters)


def simulate_data(truth, experiment, options):
    """Simulate an experiment's training and test sequences, at the size that the options allow."""
    n_train = min(experiment.n_train, options.sequences)
    length = max(int(experiment.length * options.scale), 20)
    simulations = [truth.simulate(length, seed=seed) for seed in range(n_train + experiment.n_test)]
    sequences = [rows for rows, _ in simulations]
    return sequences[:n_train], sequences[n_train:]


def is_stochastic(settings):
    """Say whether these options of `fit_variational` ask for SVI, and not for batch mean field."""
    return "batch_size" in settings


def time_and_score(model, train, test, settings, init, seed, share=1):
    """Do a share of a run, and return its seconds and its held-out nats a row.

    For SVI that is a share of the sequences, and for batch mean field a share of the passes.
    """
    if is_stochastic(settings):
        n_sequences = max(int(share * len(train)), 1)
        data = partial(iter, train[:n_sequences])  # a source that streams them
    else:
        data = train
        settings = {"passes": int(BATCH_PASSES * share)} | settings
    fit, seconds = timed(bnpts.fit_variational, model, data, init=init, seed=seed, **settings)
    return seconds, fit.log_predictive(test) / total_rows(test)


def learning_curves(model, train, test, settings, starts):
    """Return the seconds and the held-out scores of ever longer runs from each start, each as starts × 3."""
    points = [
        [time_and_score(model, train, test, settings, start, seed, share) for share in (1 / 16, 1 / 4, 1)]
        for seed, start in enumerate(starts)
    ]
    return np.moveaxis(points, -1, 0)


def report_figure(name, options):
    """Print and plot each method's held-out log density against its time, beside that of the true model."""
    experiment = FIGURES[name]
    rng = np.random.default_rng(0)
    truth = sample_from_prior(experiment.n_states, experiment.duration, rng)
    train, test = simulate_data(truth, experiment, options)
    true_score = truth.log_likelihood(test) / total_rows(test)
    max_states = 2 * experiment.n_states
    if experiment.duration is None:
        model = bnpts.HDPHMM(GAUSSIAN, max_states=max_states)
        starts = [sample_from_prior(max_states, None, rng) for _ in range(options.repeats)]
    else:
        model = bnpts.HDPHSMM(GAUSSIAN, NEGATIVE_BINOMIAL, max_states=max_states)
        starts = [sample_from_prior(max_states, NEGATIVE_BINOMIAL, rng) for _ in range(options.repeats)]

    figure = Figure(figsize=(6.5, 4), layout="constrained")
    panel = figure.subplots()
    print(f"Figure {name}. Thesis: {experiment.thesis_finding}.\n  {'true model':32}{true_score:8.4f} nats a row")
    for colour, (method, settings) in zip((BLUE, GREEN), experiment.methods.items(), strict=True):
        times, scores = learning_curves(model, train, test, settings, starts)
        mean_times = times.mean(axis=0)
        mean_scores = scores.mean(axis=0)
        score_sds = scores.std(axis=0)
        panel.errorbar(mean_times, mean_scores, score_sds, color=colour, marker="o", capsize=3, label=method)
        print(f"  {method:32}{mean_scores[-1]:8.4f} ± {score_sds[-1]:.4f} in {mean_times[-1]:5.1f} s")
        if is_stochastic(settings):
            seconds, score = time_and_score(model, train, test, settings | {"delay": None}, init=None, seed=0)
            label = f"{method}, own start"
            panel.plot(seconds, score, "*", color=colour, markersize=13, label=label)
            print(f"  {label:32}{score:8.4f}          in {seconds:5.1f} s", flush=True)
    panel.axhline(true_score, color="0.4", linestyle=":", label="true model")
    panel.set(xscale="log", xlabel="seconds", ylabel="held-out nats a row", title=f"After thesis Figure {name}")
    panel.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter="")
    panel.legend(frameon=False)
    figure.savefig(options.out / f"thesis_{name}.png", dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figures", nargs="*", default=list(FIGURES))
    parser.add_argument("--out", type=Path, default=Path("plots"))
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--scale", type=float, default=1, help="of the sequences' length")
    parser.add_argument("--sequences", type=int, default=238, help="the most to fit")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", bnpts.FitWarning)
    for name in options.figures:
        report_figure(name, options)


if __name__ == "__main__":
    main()
