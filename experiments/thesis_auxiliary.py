"""Thesis appendix B: a Dirichlet under two multinomials that each lack a component.

That is the problem that an HDP-HSMM's missing self-transitions pose for β. It is sampled with the geometric auxiliary
variables, and by Metropolis-Hastings with Dirichlet proposals. The thesis gives no counts, so these are our own.
"""

import argparse
from pathlib import Path

import numpy as np
from common import BLUE, VERMILION
from matplotlib.figure import Figure
from scipy import linalg, special

PRIOR = 2  # the symmetric Dirichlet prior's concentration for each component
PROPOSAL_CONCENTRATION = {10: 160, 20: 900}  # of Metropolis-Hastings, for each number of components
N_CHAINS = 50
LAGS = np.arange(60)


def sample_dirichlet(shapes, rng):
    """Draw from a Dirichlet along the last axis, with no weight exactly zero."""
    gammas = np.maximum(rng.standard_gamma(shapes), 1e-300)
    return gammas / gammas.sum(axis=-1, keepdims=True)


def auxiliary_step(beta, counts, rng):
    """Draw the counts that each multinomial lacks, given which β has a Dirichlet posterior, and then draw β.

    `beta` is chains × components. `counts` is 2 × components, and its row j lacks component j.
    """
    hidden_counts = np.zeros_like(beta)
    hidden_counts[:, :2] = rng.negative_binomial(counts.sum(axis=1), 1 - beta[:, :2])
    return sample_dirichlet(PRIOR + counts.sum(axis=0) + hidden_counts, rng)


def metropolis_step(beta, counts, rng):
    """Propose β from a Dirichlet about its present value, and accept or reject it, in each chain."""
    n_chains, n_components = beta.shape
    concentration = PROPOSAL_CONCENTRATION[n_components]

    def log_target(point):
        return np.log(point) @ (PRIOR - 1 + counts.sum(axis=0)) - np.log1p(-point[:, :2]) @ counts.sum(axis=1)

    def log_proposal(origin, destination):
        shapes = concentration * origin
        return ((shapes - 1) * np.log(destination) - special.gammaln(shapes)).sum(axis=1)

    proposed = sample_dirichlet(concentration * beta, rng)
    log_backward = log_target(proposed) + log_proposal(proposed, beta)
    log_forward = log_target(beta) + log_proposal(beta, proposed)
    is_accepted = np.log(rng.random(n_chains)) < log_backward - log_forward
    return np.where(is_accepted[:, None], proposed, beta)


def run_chains(step, n_components, n_draws, rng):
    """Run a sampler's chains from draws from the prior, and return an array of draws × chains × components."""
    counts = np.zeros((2, n_components))
    counts[0, 1:3] = 5
    counts[1, 2:4] = 5
    draws = np.empty((n_draws, N_CHAINS, n_components))
    draws[0] = sample_dirichlet(np.full((N_CHAINS, n_components), PRIOR), rng)
    for t in range(1, n_draws):
        draws[t] = step(draws[t - 1], counts, rng)
    return draws


def autocorrelations(draws):
    """Return each chain's autocorrelation at each of the `LAGS`, for an array of draws × chains."""
    centred = draws - draws.mean(axis=0)
    lagged_products = np.array([(centred[lag:] * centred[: len(centred) - lag]).sum(axis=0) for lag in LAGS])
    return lagged_products / (centred**2).sum(axis=0)


def scale_reduction(draws):
    """Return Brooks and Gelman's multivariate scale reduction factor, for draws × chains × simplex components."""
    n_draws, n_chains, _ = draws.shape
    free_components = draws[..., 1:]  # the first follows from the others
    within = np.mean([np.cov(chain.T) for chain in free_components.swapaxes(0, 1)], axis=0)
    between = np.cov(free_components.mean(axis=0).T)
    pooled = (n_draws - 1) / n_draws * within + (1 + 1 / n_chains) * between
    return linalg.eigvalsh(pooled, within)[-1]


def report_mixing(name, draws, panels, colour):
    """Plot the first two components' autocorrelations and the scale reduction factor, and print a summary.

    Each is measured on the second half of the draws so far. A band runs from the 10th to the 90th percentile of chains.
    """
    n_draws, _, n_components = draws.shape
    kept = draws[n_draws // 2 :]
    *correlation_panels, factor_panel = panels
    for component, panel in enumerate(correlation_panels):
        correlations = autocorrelations(kept[..., component])
        low, high = np.quantile(correlations, [0.1, 0.9], axis=1)
        panel.plot(LAGS, correlations.mean(axis=1), color=colour, label=name)
        panel.fill_between(LAGS, low, high, color=colour, alpha=0.2, lw=0)
        panel.set(xlabel="lag", ylabel="autocorrelation", title=f"n = {n_components}, component {component + 1}")

    run_lengths = np.linspace(0, n_draws, 26).astype(int)[1:]
    factors = [scale_reduction(draws[length // 2 : length]) for length in run_lengths]
    factor_panel.plot(run_lengths, factors, color=colour)
    factor_panel.set(xlabel="draws", ylabel="scale reduction factor", yscale="log", title=f"n = {n_components}")

    acceptance_rate = (np.diff(draws[..., 0], axis=0) != 0).mean()
    at_lag_10 = autocorrelations(kept[..., 0])[10].mean()
    print(
        f"n = {n_components}, {name:10}: moves {acceptance_rate:4.0%}, lag-10 autocorrelation {at_lag_10:5.2f}, "
        f"factor {factors[-1]:.3f}, first mean {kept[..., 0].mean():.4f}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("plots"))
    parser.add_argument("--draws", type=int, default=5000)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(0)
    figure = Figure(figsize=(12, 6.5), layout="constrained")
    print("Thesis: the auxiliary sampler has far less autocorrelation, converges sooner, and gains with the dimension.")
    for n_components, panels in zip(PROPOSAL_CONCENTRATION, figure.subplots(2, 3), strict=True):
        for name, step, colour in (("auxiliary", auxiliary_step, BLUE), ("metropolis", metropolis_step, VERMILION)):
            draws = run_chains(step, n_components, options.draws, rng)
            report_mixing(name, draws, panels, colour)
        panels[0].legend(frameon=False)
    figure.savefig(options.out / "thesis_B.png", dpi=100)


if __name__ == "__main__":
    main()
