"""Thesis appendix B: a Dirichlet under two multinomials that each lack a component.

That is the problem that an HDP-HSMM's missing self-transitions pose for β. It is sampled with the geometric auxiliary
variables, and by Metropolis-Hastings with Dirichlet proposals. The thesis gives no counts, so these are our own.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import linalg, special

PRIOR, TUNING = 2, {10: 160, 20: 900}


def dirichlet(shapes, rng):
    draws = np.maximum(rng.standard_gamma(shapes), 1e-300)
    return draws / draws.sum(axis=-1, keepdims=True)


def auxiliary(points, counts, rng):
    hidden = np.zeros_like(points)
    hidden[:, :2] = rng.negative_binomial(counts.sum(axis=1), 1 - points[:, :2])
    return dirichlet(PRIOR + counts.sum(axis=0) + hidden, rng)


def metropolis(points, counts, rng):
    tuning = TUNING[points.shape[1]]
    proposed = dirichlet(tuning * points, rng)

    def log_weight(new, old):
        target = np.log(new) @ (PRIOR - 1 + counts.sum(axis=0)) - np.log1p(-new[:, :2]) @ counts.sum(axis=1)
        return target + ((tuning * new - 1) * np.log(old) - special.gammaln(tuning * new)).sum(axis=1)

    accepted = np.log(rng.random(len(points))) < log_weight(proposed, points) - log_weight(points, proposed)
    return np.where(accepted[:, None], proposed, points)


def scale_reduction(draws):
    """Brooks and Gelman's multivariate factor, for draws × chains × components on the simplex."""
    (count, chains, _), free = draws.shape, draws[..., 1:]
    within = np.mean([np.cov(own.T) for own in free.swapaxes(0, 1)], axis=0)
    between = np.cov(free.mean(axis=0).T)
    return linalg.eigvalsh((count - 1) / count * within + (1 + 1 / chains) * between, within)[-1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("plots"))
    parser.add_argument("--draws", type=int, default=5000)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(0)
    figure = Figure(figsize=(12, 6.5), layout="constrained")
    lags, ends = np.arange(60), np.linspace(0, options.draws, 26).astype(int)[1:]
    print("Thesis: the auxiliary sampler has far less autocorrelation, converges sooner, and gains with the dimension.")
    for size, panels in zip(TUNING, figure.subplots(2, 3), strict=True):
        counts = np.zeros((2, size))
        counts[0, 1:3], counts[1, 2:4] = 5, 5
        for step, colour in ((auxiliary, "#0072b2"), (metropolis, "#d55e00")):
            draws = np.tile(dirichlet(np.full((50, size), PRIOR), rng), (options.draws, 1, 1))
            for t in range(1, options.draws):
                draws[t] = step(draws[t - 1], counts, rng)
            kept = draws[options.draws // 2 :, :, :2] - draws[options.draws // 2 :, :, :2].mean(axis=0)
            correlations = np.array([(kept[k:] * kept[: len(kept) - k]).sum(axis=0) for k in lags]) / (kept**2).sum(
                axis=0
            )
            for j, panel in enumerate(panels[:2]):
                panel.plot(lags, correlations[..., j].mean(axis=1), color=colour, label=step.__name__)
                panel.fill_between(
                    lags, *np.quantile(correlations[..., j], [0.1, 0.9], axis=1), color=colour, alpha=0.2, lw=0
                )
                panel.set(xlabel="lag", ylabel="autocorrelation", title=f"n = {size}, component {j + 1}")
            factors = [scale_reduction(draws[end // 2 : end]) for end in ends]
            panels[2].plot(ends, factors, color=colour)
            panels[2].set(xlabel="draws", ylabel="scale reduction factor", yscale="log", title=f"n = {size}")
            moved = (np.diff(draws[..., 0], axis=0) != 0).mean()
            tenth = correlations[10, :, 0].mean()
            print(
                f"n = {size}, {step.__name__:10}: moves {moved:4.0%}, lag-10 autocorrelation {tenth:5.2f}, "
                f"factor {factors[-1]:.3f}, first mean {draws[options.draws // 2 :, :, 0].mean():.4f}"
            )
        panels[0].legend(frameon=False)
    figure.savefig(options.out / "thesis_B.png", dpi=100)


if __name__ == "__main__":
    main()
