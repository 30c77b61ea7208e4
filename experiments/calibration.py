"""Simulation-based calibration (Talts et al., 2018) of both HDP models, with a split-merge move in every sweep.

Each replicate draws parameters from the prior and data from those. If the sampler is right, the true value's rank among
the posterior's draws is uniform.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import arviz  # noqa: F401  # once here, and not once in every worker
import numpy as np
from matplotlib.figure import Figure
from scipy import special, stats

import bnpts
from bnpts import durations, emissions

SIZE, ROWS, KEPT, THINNING, DISCARDED, BINS = 4, 30, 19, 8, 50, 5
COUNTS = emissions.Poisson(2, 0.3)
TIMES = durations.NegativeBinomial(range(1, 4), (4, 2))
MODELS = {"HDPHMM": bnpts.HDPHMM(COUNTS, max_states=SIZE), "HDPHSMM": bnpts.HDPHSMM(COUNTS, TIMES, max_states=SIZE)}
HYPERPRIORS = {"alpha": (4, 1.5), "gamma": (1.5, 1), "kappa": (20, 2)}


def log_dirichlet(logs, rng):
    """On logs, since small shapes give weights that underflow."""
    shapes = np.exp(logs + np.maximum(-200 - logs.max(axis=-1, keepdims=True), 0))
    with np.errstate(divide="ignore", over="ignore"):
        draws = np.log(rng.gamma(shapes + 1)) + np.log(rng.random(shapes.shape)) / shapes
    return special.log_softmax(np.where(logs > -np.inf, np.maximum(draws, -1e300), -np.inf), axis=-1)


def ranks(name, seed):
    rng, model = np.random.default_rng(seed), MODELS[name]
    truth = {
        key: median * np.exp(spread * rng.normal())
        for key, (median, spread) in HYPERPRIORS.items()
        if hasattr(model, key)
    }
    shapes = np.tile(
        np.log(truth["alpha"]) + log_dirichlet(np.log(np.full(SIZE, truth["gamma"] / SIZE)), rng), (SIZE + 1, 1)
    )
    np.fill_diagonal(shapes, -np.inf if model.duration else np.logaddexp(shapes[0], np.log(truth["kappa"])))
    rows = np.exp(log_dirichlet(shapes, rng))
    times = {"duration_r": rng.integers(1, 4, SIZE), "duration_p": rng.beta(4, 2, SIZE)} if model.duration else {}
    process = model.with_parameters(
        initial=rows[-1], transitions=rows[:-1], emission_rate=rng.gamma(2, 1 / 0.3, SIZE), **times
    )
    data, states = process.simulate(ROWS, seed=rng)
    truth |= {"n_states": len(set(states)), "log_density": process.log_likelihood(data)}
    warnings.simplefilter("ignore")
    fit = bnpts.sample(model, data, chains=1, warmup=0, draws=DISCARDED + KEPT * THINNING, split_merge=1, seed=seed)
    posterior = fit.to_arviz().posterior
    draws = {key: np.asarray(posterior[key])[0, DISCARDED::THINNING] for key in truth}
    return {key: (draws[key] < x).sum() + rng.integers((draws[key] == x).sum() + 1) for key, x in truth.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("plots"))
    parser.add_argument("--replicates", type=int, default=200)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    figure = Figure(figsize=(12, 5), layout="constrained")
    band = stats.binom.interval(0.99, options.replicates, 1 / BINS)
    for name, panels in zip(MODELS, figure.subplots(2, 5, sharey=True), strict=True):
        with ProcessPoolExecutor() as pool:
            found = list(pool.map(partial(ranks, name), range(options.replicates)))
        for panel, key in zip(panels, [*found[0], None], strict=False):
            if key is None:
                panel.set_visible(False)
                continue
            counts, edges = np.histogram([own[key] for own in found], BINS, (0, KEPT + 1))
            panel.axhspan(*band, color="0.88", zorder=0)
            panel.stairs(counts, edges, color="#0072b2", linewidth=2)
            panel.set(title=f"{name}: {key}", xlabel="rank of the true value")
            print(f"{name:8}{key:12} {counts}  p = {stats.chisquare(counts).pvalue:.2f}", flush=True)
    figure.suptitle("Each step should be within the grey band 99 times in 100")
    figure.savefig(options.out / "calibration.png", dpi=100)


if __name__ == "__main__":
    main()
