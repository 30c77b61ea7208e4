"""The three experiments of thesis 5.5: held-out log density against time, for Figures 5.2, 5.3 and 5.4.

As there, runs start from a draw from the prior, steps are t^−0.6, the truncation is twice the true number of states,
and SVI makes one pass. Unlike there, the density is that of the point estimate, and each point is a run of its own.
A star marks a whole pass from the package's own start.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from scipy import stats

import bnpts
from bnpts import durations, emissions

GAUSSIAN = emissions.Gaussian(mean=0, mean_weight=0.1, scale=1, scale_dof=7)
TIMES = durations.NegativeBinomial(p_prior=(1, 1))
SVI = {"batch_size": 1, "passes": 1, "delay": 0, "forgetting": 0.6}
THESIS = {
    "5.2": "one SVI pass is on a par with batch, and takes about as long as one batch iteration",
    "5.3": "the same, for the HDP-HSMM",
    "5.4": "the sampled update fits as well as the exact one, in much less time",
}


def from_prior(size, duration, rng):
    covariances = stats.invwishart(7, np.eye(2)).rvs(size, random_state=rng)
    rows = rng.dirichlet(np.ones(size), size) * (1 - np.eye(size) * bool(duration))
    values = {
        "initial": np.full(size, 1 / size),
        "transitions": rows / rows.sum(axis=1, keepdims=True),
        "emission_mean": [rng.multivariate_normal([0, 0], own / 0.1) for own in covariances],
        "emission_covariance": covariances,
    }
    if duration is None:
        return bnpts.HMM(GAUSSIAN, n_states=size).with_parameters(**values)
    if duration is TIMES:
        values |= {"duration_r": rng.integers(1, 11, size), "duration_p": rng.random(size)}
    else:
        values |= {"duration_rate": rng.gamma(40, 1 / 2, size)}
    return bnpts.HSMM(GAUSSIAN, duration, n_states=size).with_parameters(**values)


def curve(model, train, test, settings, init, seed):
    """(seconds, held-out nats a row) after ever more sequences for SVI, and ever more passes for batch."""
    points = []
    for share in (1 / 16, 1 / 4, 1) if init else (1,):
        began, some = time.perf_counter(), train[: max(int(share * len(train)), 1)]
        data = (lambda some=some: iter(some)) if "batch_size" in settings else train
        fit = bnpts.fit_variational(model, data, init=init, seed=seed, **{"passes": int(32 * share), **settings})
        points.append((time.perf_counter() - began, fit.log_predictive(test) / sum(map(len, test))))
    return points


def experiment(name, options):
    size, law, count, held, length, methods = {
        "5.2": (10, None, 238, 12, 4000, {"SVI": SVI, "batch": {}}),
        "5.3": (6, TIMES, 50, 5, 2000, {"SVI": SVI, "batch": {}}),
        "5.4": (6, durations.Poisson(), 50, 5, 3000, {"SVI, sampled": SVI | {"samples": 10}, "SVI, exact": SVI}),
    }[name]
    rng, count = np.random.default_rng(0), min(count, options.sequences)
    truth, rows = from_prior(size, law, rng), max(int(length * options.scale), 20)
    sequences = [truth.simulate(rows, seed=seed)[0] for seed in range(count + held)]
    train = sequences[:count]
    test = sequences[count:]
    best = truth.log_likelihood(sequences[count:]) / (held * rows)
    model = bnpts.HDPHSMM(GAUSSIAN, TIMES, max_states=2 * size) if law else bnpts.HDPHMM(GAUSSIAN, max_states=2 * size)
    starts = [from_prior(2 * size, law and TIMES, rng) for _ in range(options.repeats)]
    figure = Figure(figsize=(6.5, 4), layout="constrained")
    panel = figure.subplots()
    print(f"Figure {name}. Thesis: {THESIS[name]}.\n  {'true model':32}{best:8.4f} nats a row")
    for colour, (method, settings) in zip(("#0072b2", "#009e73"), methods.items(), strict=True):
        curves = np.array([curve(model, train, test, settings, init, seed) for seed, init in enumerate(starts)])
        (seconds, scores), spread = curves.mean(axis=0).T, curves[..., 1].std(axis=0)
        panel.errorbar(seconds, scores, spread, color=colour, marker="o", capsize=3, label=method)
        print(f"  {method:32}{scores[-1]:8.4f} ± {spread[-1]:.4f} in {seconds[-1]:5.1f} s")
        if "batch_size" in settings:
            ((taken, score),) = curve(model, train, test, settings | {"delay": None}, None, 0)
            panel.plot(taken, score, "*", color=colour, markersize=13, label=f"{method}, own start")
            print(f"  {method + ', own start':32}{score:8.4f}          in {taken:5.1f} s", flush=True)
    panel.axhline(best, color="0.4", linestyle=":", label="true model")
    panel.set(xscale="log", xlabel="seconds", ylabel="held-out nats a row", title=f"After thesis Figure {name}")
    panel.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter="")
    panel.legend(frameon=False)
    figure.savefig(options.out / f"thesis_{name}.png", dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figures", nargs="*", default=list(THESIS))
    parser.add_argument("--out", type=Path, default=Path("plots"))
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--scale", type=float, default=1, help="of the sequences' length")
    parser.add_argument("--sequences", type=int, default=238, help="the most to fit")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", bnpts.FitWarning)
    for name in options.figures:
        experiment(name, options)


if __name__ == "__main__":
    main()
