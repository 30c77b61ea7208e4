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
from common import BLUE
from matplotlib.figure import Figure
from scipy import special, stats

import bnpts
from bnpts import durations, emissions

N_STATES = 4
N_ROWS = 30
BURN_IN = 50  # sweeps
THINNING = 8
KEPT_DRAWS = 19  # so that a rank has 20 possible values
N_BINS = 5

EMISSION = emissions.Poisson(2, 0.3)
DURATION = durations.NegativeBinomial(range(1, 4), (4, 2))
MODELS = {
    "HDPHMM": bnpts.HDPHMM(EMISSION, max_states=N_STATES),
    "HDPHSMM": bnpts.HDPHSMM(EMISSION, DURATION, max_states=N_STATES),
}
# Each concentration's log-normal prior, as its median and the standard deviation of its logarithm.
HYPERPRIORS = {"alpha": (4, 1.5), "gamma": (1.5, 1), "kappa": (20, 2)}


def sample_log_dirichlet(log_shapes, rng):
    """Draw the logarithms of Dirichlet weights along the last axis, since small shapes give weights that underflow.

    A Gamma(a) variable is drawn as Gamma(a + 1) × U^(1/a). A shape of zero gives a weight of zero.
    """
    boost = np.maximum(-200 - log_shapes.max(axis=-1, keepdims=True), 0)  # keeps the largest shape from underflowing
    shapes = np.exp(log_shapes + boost)
    with np.errstate(divide="ignore", over="ignore"):
        log_gammas = np.log(rng.gamma(shapes + 1)) + np.log(rng.random(shapes.shape)) / shapes
    log_gammas = np.where(log_shapes > -np.inf, np.maximum(log_gammas, -1e300), -np.inf)
    return special.log_softmax(log_gammas, axis=-1)


def sample_from_prior(model, rng):
    """Draw a model's concentrations and parameters from its prior, without the sampler's code, and return both."""
    concentrations = {
        name: median * np.exp(log_sd * rng.normal())
        for name, (median, log_sd) in HYPERPRIORS.items()
        if hasattr(model, name)
    }
    log_beta = sample_log_dirichlet(np.log(np.full(N_STATES, concentrations["gamma"] / N_STATES)), rng)
    log_alpha_beta = np.log(concentrations["alpha"]) + log_beta

    # There is a row for the transitions out of each state, and a last one for the initial distribution.
    log_shapes = np.tile(log_alpha_beta, (N_STATES + 1, 1))
    if model.duration:
        np.fill_diagonal(log_shapes, -np.inf)
    else:
        np.fill_diagonal(log_shapes, np.logaddexp(log_alpha_beta, np.log(concentrations["kappa"])))
    probabilities = np.exp(sample_log_dirichlet(log_shapes, rng))

    parameters = {"initial": probabilities[-1], "transitions": probabilities[:-1]}
    if model.duration:
        parameters["duration_r"] = rng.integers(1, 4, N_STATES)
        parameters["duration_p"] = rng.beta(4, 2, N_STATES)
    parameters["emission_rate"] = rng.gamma(2, 1 / 0.3, N_STATES)
    return concentrations, model.with_parameters(**parameters)


def ranks_of_truth(model_name, seed):
    """Run one replicate, and return each quantity's true rank among its thinned draws. Ties are broken at random."""
    rng = np.random.default_rng(seed)
    model = MODELS[model_name]
    concentrations, process = sample_from_prior(model, rng)
    data, states = process.simulate(N_ROWS, seed=rng)
    truth = concentrations | {"n_states": len(set(states)), "log_density": process.log_likelihood(data)}

    warnings.simplefilter("ignore")
    fit = bnpts.sample(model, data, chains=1, warmup=0, draws=BURN_IN + KEPT_DRAWS * THINNING, split_merge=1, seed=seed)
    posterior = fit.to_arviz().posterior
    ranks = {}
    for quantity, true_value in truth.items():
        draws = np.asarray(posterior[quantity])[0, BURN_IN::THINNING]
        n_ties = (draws == true_value).sum()
        ranks[quantity] = (draws < true_value).sum() + rng.integers(n_ties + 1)
    return ranks


def report_ranks(model_name, replicates, panels):
    """Plot each quantity's histogram of ranks, and print a chi-squared test of whether it is uniform."""
    band = stats.binom.interval(0.99, len(replicates), 1 / N_BINS)
    quantities = list(replicates[0])
    for panel, quantity in zip(panels, quantities, strict=False):
        counts, edges = np.histogram([ranks[quantity] for ranks in replicates], N_BINS, (0, KEPT_DRAWS + 1))
        panel.axhspan(*band, color="0.88", zorder=0)
        panel.stairs(counts, edges, color=BLUE, linewidth=2)
        panel.set(title=f"{model_name}: {quantity}", xlabel="rank of the true value")
        print(f"{model_name:8}{quantity:12} {counts}  p = {stats.chisquare(counts).pvalue:.2f}", flush=True)
    for spare_panel in panels[len(quantities) :]:
        spare_panel.set_visible(False)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("plots"))
    parser.add_argument("--replicates", type=int, default=200)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    figure = Figure(figsize=(12, 5), layout="constrained")
    for model_name, panels in zip(MODELS, figure.subplots(2, 5, sharey=True), strict=True):
        with ProcessPoolExecutor() as pool:
            replicates = list(pool.map(partial(ranks_of_truth, model_name), range(options.replicates)))
        report_ranks(model_name, replicates, panels)
    figure.suptitle("Each step should be within the grey band 99 times in 100")
    figure.savefig(options.out / "calibration.png", dpi=100)


if __name__ == "__main__":
    main()
