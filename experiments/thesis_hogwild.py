"""Figures 7.2 and 7.6 of the thesis: Gaussian Hogwild's stability, and the errors in its covariance."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib import pyplot

from bnpts import hogwild

SWEEPS, STRENGTHS = (1, 2, 3, 4, 100), np.linspace(0, 0.1, 6)


def stability(panel, models, rng, size=24, count=4):
    blocks, radii = np.array_split(np.arange(size), count), []
    for _ in range(models):
        factor = rng.normal(size=(size, size))
        J = factor @ factor.T + size * rng.uniform(0.5, 1) * np.eye(size)
        radii.append([hogwild.analyze(J, blocks, sweep=sweep).spectral_radius for sweep in ("plain", "exact")])
    one, many = np.array(radii).T
    panel.scatter(one, many, s=4)
    panel.axvline(1, color="#d55e00")
    panel.axhline(1, color="#d55e00")
    panel.set(xlabel="spectral radius, one local sweep", ylabel="with exact local draws", title="Figure 7.2")
    shares = np.mean((one < 1) & (many >= 1)), np.mean((one >= 1) & (many < 1))
    print("Stable only with one sweep: {:.1%}; only with exact draws: {:.1%}. The thesis finds both.".format(*shares))


def errors(panels, models, rng, size, count=3):
    blocks = np.array_split(np.arange(size), count)
    inside = np.kron(np.eye(count), np.ones((size // count,) * 2)) > 0
    found = np.empty((models, len(SWEEPS), len(STRENGTHS), 2))
    ignoring = np.empty((models, len(STRENGTHS), 2))
    for model in range(models):
        factor = rng.normal(size=(size, size))
        for k, strength in enumerate(STRENGTHS):
            J = factor @ factor.T * np.where(inside, 1, strength)
            analyses = [hogwild.analyze(J, blocks, local_sweeps=sweeps, sweep="symmetric") for sweeps in SWEEPS]
            found[model, :, k] = [own.errors for own in analyses]
            ignoring[model, k] = analyses[0].error_bounds
    for part, (panel, title) in enumerate(zip(panels, ("7.6a: within blocks", "7.6b: across blocks"), strict=True)):
        for sweeps, own in zip(SWEEPS, found[..., part].swapaxes(0, 1), strict=True):
            panel.errorbar(STRENGTHS, own.mean(axis=0), own.std(axis=0), label=f"{sweeps} sweeps")
        panel.plot(STRENGTHS, ignoring[..., part].mean(axis=0), "k--", label="ignoring the coupling")
        panel.set(xlabel="strength of the coupling", ylabel="error", title=f"Figure {title}")
        print(f"{title}, by sweeps {SWEEPS}:", found[:, :, -1, part].mean(axis=0).round(4), end="; ")
        print(f"ignoring the coupling, {ignoring[:, -1, part].mean():.4f}")
    panel.legend()
    print("In the thesis the first falls with the sweeps and the second rises, and both start below ignoring it.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("plots"))
    parser.add_argument("--models", type=int, default=10, help="for Figure 7.6; Figure 7.2 has a hundred times as many")
    parser.add_argument("--block", type=int, default=50, help="the size of each block, for Figure 7.6")
    options, rng = parser.parse_args(), np.random.default_rng(0)
    options.out.mkdir(parents=True, exist_ok=True)
    figure, panels = pyplot.subplots(1, 3, figsize=(13, 4), layout="constrained")
    stability(panels[0], 100 * options.models, rng)
    errors(panels[1:], options.models, rng, 3 * options.block)
    figure.savefig(options.out / "thesis_hogwild.png", dpi=100)


if __name__ == "__main__":
    main()
