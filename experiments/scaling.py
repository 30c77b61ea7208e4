"""For every family, the cost of a sweep at ten times the rows; and what candidate change points save."""

import argparse
import warnings

from timing import GAUSSIAN, sample_one_chain  # isort: skip

import numpy as np
from common import least_seconds, sticky_gaussian

import bnpts
from bnpts import durations, emissions

N_CANDIDATES = 200


def unchanged(values):
    """Return the values as they are, for a family that takes any real numbers."""
    return values


def with_a_tenth_missing(values):
    """Hide about a tenth of the cells, which are chosen by their late decimal digits."""
    return np.where(values * 1e4 % 1 < 0.1, np.nan, values)


NEGATIVE_BINOMIAL = durations.NegativeBinomial()
# Each family, with a function that makes data of its kind from two real columns.
EMISSIONS = {
    "Gaussian": (GAUSSIAN, unchanged),
    "Gaussian, a tenth missing": (GAUSSIAN, with_a_tenth_missing),
    "Gaussian, diagonal": (emissions.Gaussian("diagonal"), unchanged),
    "Gaussian, shared": (emissions.Gaussian("shared"), unchanged),
    "Gaussian, 1.0": (emissions.Gaussian(1.0), unchanged),
    "GaussianMixture": (emissions.GaussianMixture(2), unchanged),
    "StudentT": (emissions.StudentT(), unchanged),
    "AutoRegressive": (emissions.AutoRegressive(), unchanged),
    "AutoRegressive, a tenth missing": (emissions.AutoRegressive(), with_a_tenth_missing),
    "Poisson": (emissions.Poisson(), lambda values: np.round(2 * np.abs(values))),
    "Categorical": (emissions.Categorical(), np.round),
    "Gamma": (emissions.Gamma(), lambda values: np.exp(values / 3)),
    "VonMises": (emissions.VonMises(), lambda values: values / 3 % (2 * np.pi)),
    "Product": (emissions.Product([(0, GAUSSIAN), (1, emissions.Gamma())]), np.abs),
}
DURATIONS = {
    "Geometric": durations.Geometric(),
    "NegativeBinomial": NEGATIVE_BINOMIAL,
    "NegativeBinomialMixture": durations.NegativeBinomialMixture(2),
    "Poisson": durations.Poisson(),
    "Poisson, to 200": durations.Poisson(longest=200),
    "AtLeast": durations.AtLeast(5, NEGATIVE_BINOMIAL),
    "Table": durations.Table(200),
    "Realization": durations.Realization.damped_cosine(1, decay=0.02),
}


def sweep_seconds(model, data, budget=1.0, **options):
    """Time a sweep by the difference between a run of one draw and one with about `budget` seconds of extra draws."""
    short_run = least_seconds(lambda: sample_one_chain(model, data, 1, **options), repeats=2)
    sweeps_in_short_run = 40  # roughly, with its warm-up and its start
    extra_draws = int(np.clip(budget * sweeps_in_short_run / short_run, 15, 1000))
    long_run = least_seconds(lambda: sample_one_chain(model, data, 1 + extra_draws, **options), repeats=2)
    return (long_run - short_run) / extra_draws


def sweep_seconds_with_candidates(data):
    """Time an HDP-HSMM's sweep when states may change only at 200 evenly spaced rows."""
    candidates = np.arange(0, len(data), len(data) // N_CANDIDATES)
    return sweep_seconds(bnpts.HDPHSMM(GAUSSIAN, NEGATIVE_BINOMIAL), data, changepoints=candidates)


def print_row(name, small_seconds, large_seconds):
    """Print the milliseconds of a sweep at both sizes, and their ratio."""
    ratio = large_seconds / small_seconds
    print(f"{name:44}{1000 * small_seconds:14.2f}{1000 * large_seconds:15.2f}{ratio:8.1f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="?", default="", help="the cases that have this in their name")
    parser.add_argument("--rows", type=int, default=5000, help="the smaller size, from 200 up")
    options = parser.parse_args()
    warnings.simplefilter("ignore", bnpts.FitWarning)
    n_rows = options.rows
    (values,), _, _ = sticky_gaussian(10 * n_rows)
    cases = {}
    for name, (family, make_data) in EMISSIONS.items():
        cases[f"{name} emissions"] = bnpts.HDPHMM(family), make_data(values)
    for name, family in DURATIONS.items():
        cases[f"{name} durations"] = bnpts.HDPHSMM(GAUSSIAN, family), values

    print(f"{'ms a sweep':44}{n_rows:>9,} rows {10 * n_rows:>9,} rows   ratio")
    for name, (model, data) in cases.items():
        if options.only in name:
            print_row(name, sweep_seconds(model, data[:n_rows]), sweep_seconds(model, data))
    print_row(
        f"NegativeBinomial, {N_CANDIDATES} candidates",
        sweep_seconds_with_candidates(values[:n_rows]),
        sweep_seconds_with_candidates(values),
    )


if __name__ == "__main__":
    main()
