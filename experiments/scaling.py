"""For every family, the cost of a sweep at ten times the rows; and what candidate change points save."""

import argparse
import warnings

from timing import run  # isort: skip

import numpy as np
from common import seconds, sticky_gaussian

import bnpts
from bnpts import durations, emissions

GAUSSIAN, TIMES = emissions.Gaussian(), durations.NegativeBinomial()
# Each family, with a function that makes data of its kind from two real columns.
EMISSIONS = {
    "Gaussian": (GAUSSIAN, lambda y: y),
    "Gaussian, a tenth missing": (GAUSSIAN, lambda y: np.where(y * 1e4 % 1 < 0.1, np.nan, y)),
    **{f"Gaussian, {kind}": (emissions.Gaussian(kind), lambda y: y) for kind in ("diagonal", "shared", 1.0)},
    "GaussianMixture": (emissions.GaussianMixture(2), lambda y: y),
    "StudentT": (emissions.StudentT(), lambda y: y),
    "AutoRegressive": (emissions.AutoRegressive(), lambda y: y),
    "AutoRegressive, a tenth missing": (emissions.AutoRegressive(), lambda y: np.where(y * 1e4 % 1 < 0.1, np.nan, y)),
    "Poisson": (emissions.Poisson(), lambda y: np.round(2 * np.abs(y))),
    "Categorical": (emissions.Categorical(), np.round),
    "Gamma": (emissions.Gamma(), lambda y: np.exp(y / 3)),
    "VonMises": (emissions.VonMises(), lambda y: y / 3 % (2 * np.pi)),
    "Product": (emissions.Product([(0, GAUSSIAN), (1, emissions.Gamma())]), np.abs),
}
DURATIONS = {
    "Geometric": durations.Geometric(),
    "NegativeBinomial": TIMES,
    "NegativeBinomialMixture": durations.NegativeBinomialMixture(2),
    "Poisson": durations.Poisson(),
    "Poisson, to 200": durations.Poisson(longest=200),
    "AtLeast": durations.AtLeast(5, TIMES),
    "Table": durations.Table(200),
    "Realization": durations.Realization.damped_cosine(1, decay=0.02),
}


def sweep_seconds(model, data, budget=1.0, **options):
    """By the benchmark's method, with about `budget` seconds of extra draws."""
    short = seconds(lambda: run(model, data, 1, **options), 2)
    extra = int(np.clip(budget * 40 / short, 15, 1000))
    return (seconds(lambda: run(model, data, 1 + extra, **options), 2) - short) / extra


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="?", default="", help="the cases that have this in their name")
    parser.add_argument("--rows", type=int, default=5000, help="the smaller size, from 200 up")
    only, rows = vars(parser.parse_args()).values()
    warnings.simplefilter("ignore", bnpts.FitWarning)
    (data,), _, _ = sticky_gaussian(10 * rows)
    cases = {f"{name} emissions": (bnpts.HDPHMM(family), make(data)) for name, (family, make) in EMISSIONS.items()}
    cases |= {f"{name} durations": (bnpts.HDPHSMM(GAUSSIAN, family), data) for name, family in DURATIONS.items()}
    print(f"{'ms a sweep':44}{rows:>9,} rows {10 * rows:>9,} rows   ratio")
    for name, (model, own) in ((name, case) for name, case in cases.items() if only in name):
        small, large = (sweep_seconds(model, part) for part in (own[:rows], own))
        print(f"{name:44}{1000 * small:14.2f}{1000 * large:15.2f}{large / small:8.1f}", flush=True)
    model = bnpts.HDPHSMM(GAUSSIAN, TIMES)
    small, large = (sweep_seconds(model, data[:n], changepoints=np.arange(0, n, n // 200)) for n in (rows, 10 * rows))
    print(f"{'NegativeBinomial, 200 candidates':44}{1000 * small:14.2f}{1000 * large:15.2f}{large / small:8.1f}")


if __name__ == "__main__":
    main()
