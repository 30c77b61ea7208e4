"""Figures 7.2 and 7.6 of the thesis: Gaussian Hogwild's stability, and the errors in its covariance."""

import argparse
from pathlib import Path

import numpy as np
from common import VERMILION
from matplotlib import pyplot

from bnpts import hogwild

LOCAL_SWEEPS = (1, 2, 3, 4, 100)
COUPLING_STRENGTHS = np.linspace(0, 0.1, 6)


def report_stability(panel, n_models, rng, n_variables=24, n_blocks=4):
    """Figure 7.2: plot the spectral radius with one local sweep against that with exact draws, for random J."""
    blocks = np.array_split(np.arange(n_variables), n_blocks)
    one_sweep = np.empty(n_models)
    exact = np.empty(n_models)
    for model in range(n_models):
        factor = rng.normal(size=(n_variables, n_variables))
        J = factor @ factor.T + n_variables * rng.uniform(0.5, 1) * np.eye(n_variables)
        one_sweep[model] = hogwild.analyze(J, blocks, sweep="plain").spectral_radius
        exact[model] = hogwild.analyze(J, blocks, sweep="exact").spectral_radius
    panel.scatter(one_sweep, exact, s=4)
    panel.axvline(1, color=VERMILION)
    panel.axhline(1, color=VERMILION)
    panel.set(xlabel="spectral radius, one local sweep", ylabel="with exact local draws", title="Figure 7.2")
    only_one_sweep = np.mean((one_sweep < 1) & (exact >= 1))
    only_exact = np.mean((one_sweep >= 1) & (exact < 1))
    print(
        f"Stable only with one sweep: {only_one_sweep:.1%}; only with exact draws: {only_exact:.1%}. "
        "The thesis finds both."
    )


def covariance_errors(n_models, block_size, rng, n_blocks=3):
    """Measure the error in Hogwild's covariance on random precisions, whose coupling is scaled to each strength.

    Returns the errors, as models × sweeps × strengths × 2, and those of ignoring the coupling, as models × strengths
    × 2. The last axis has the error within the blocks and the error across them.
    """
    n_variables = n_blocks * block_size
    blocks = np.array_split(np.arange(n_variables), n_blocks)
    block_of = np.repeat(np.arange(n_blocks), block_size)
    is_within = block_of[:, None] == block_of
    errors = np.empty((n_models, len(LOCAL_SWEEPS), len(COUPLING_STRENGTHS), 2))
    bounds = np.empty((n_models, len(COUPLING_STRENGTHS), 2))
    for model in range(n_models):
        factor = rng.normal(size=(n_variables, n_variables))
        for index, strength in enumerate(COUPLING_STRENGTHS):
            J = factor @ factor.T * np.where(is_within, 1, strength)
            analyses = [hogwild.analyze(J, blocks, local_sweeps=count, sweep="symmetric") for count in LOCAL_SWEEPS]
            errors[model, :, index] = [analysis.errors for analysis in analyses]
            bounds[model, index] = analyses[0].error_bounds  # they are the same for any number of sweeps
    return errors, bounds


def report_errors(panel, title, errors, bounds):
    """Figure 7.6: plot one kind of error against the coupling, and print its means at the strongest coupling."""
    for index, count in enumerate(LOCAL_SWEEPS):
        by_model = errors[:, index]
        panel.errorbar(COUPLING_STRENGTHS, by_model.mean(axis=0), by_model.std(axis=0), label=f"{count} sweeps")
    panel.plot(COUPLING_STRENGTHS, bounds.mean(axis=0), "k--", label="ignoring the coupling")
    panel.set(xlabel="strength of the coupling", ylabel="error", title=f"Figure {title}")
    print(f"{title}, by sweeps {LOCAL_SWEEPS}:", errors[..., -1].mean(axis=0).round(4), end="; ")
    print(f"ignoring the coupling, {bounds[:, -1].mean():.4f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("plots"))
    parser.add_argument("--models", type=int, default=10, help="for Figure 7.6; Figure 7.2 has a hundred times as many")
    parser.add_argument("--block", type=int, default=50, help="the size of each block, for Figure 7.6")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(0)
    figure, (stability_panel, within_panel, across_panel) = pyplot.subplots(1, 3, figsize=(13, 4), layout="constrained")
    report_stability(stability_panel, 100 * options.models, rng)

    errors, bounds = covariance_errors(options.models, options.block, rng)
    within_errors, across_errors = np.moveaxis(errors, -1, 0)
    within_bounds, across_bounds = np.moveaxis(bounds, -1, 0)
    report_errors(within_panel, "7.6a: within blocks", within_errors, within_bounds)
    report_errors(across_panel, "7.6b: across blocks", across_errors, across_bounds)
    across_panel.legend()
    print("In the thesis the first falls with the sweeps and the second rises, and both start below ignoring it.")
    figure.savefig(options.out / "thesis_hogwild.png", dpi=100)


if __name__ == "__main__":
    main()
