"""Checks that a change of the code's structure leaves every seeded result as it was.

Run it with `record FILE` before the change, and with `compare FILE` after it, on one machine. It uses only the public
interface, so it also runs on an older checkout. Under `mpiexec -n 2`, `--mpi` runs the cases that need ranks.
"""

import argparse
import re
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bnpts
from bnpts import HDPHMM, HDPHSMM, HMM, HSMM, Mixture, SubHMM, durations, emissions

rng = np.random.default_rng(0)
LEVELS = np.repeat(rng.integers(3, size=16), 15)
NUMBERS = rng.normal(3.0 * LEVELS[:, None] * [1, -0.5])
GAPPY = np.where(rng.random(NUMBERS.shape) < 0.05, np.nan, NUMBERS)
COUNTS = rng.poisson(1 + 4.0 * LEVELS)
WORDS = pd.DataFrame({"word": np.array(list("abcde"))[LEVELS + rng.integers(3, size=len(LEVELS))]})
LONG = rng.normal(3.0 * np.repeat(rng.integers(3, size=1200), 100))
WIDE = rng.normal(2.0 * LEVELS[:, None], size=(len(LEVELS), 6))
LABELS, CHANGES = np.where(np.arange(len(LEVELS)) % 40 == 0, LEVELS, -1), np.arange(0, len(LEVELS), 5)

GAUSSIAN, STAYS = emissions.Gaussian(), durations.NegativeBinomial()
THREE, TWO = HMM(GAUSSIAN, n_states=3), HMM(GAUSSIAN, n_states=2)
STICKY, SEMI = HDPHMM(GAUSSIAN, max_states=6), HDPHSMM(GAUSSIAN, STAYS, max_states=6)
START = TWO.with_parameters(
    initial=[0.5, 0.5], transitions=[[0.9, 0.1], [0.1, 0.9]], emission_mean=[0, 4], emission_covariance=[1, 2]
)
EMISSIONS = {
    "Gaussian": (GAUSSIAN, GAPPY),
    "diagonal": (emissions.Gaussian(covariance="diagonal"), GAPPY),
    "shared": (emissions.Gaussian(covariance="shared"), NUMBERS.round()),
    "AutoRegressive": (emissions.AutoRegressive(), GAPPY),
    "GaussianMixture": (emissions.GaussianMixture(), GAPPY),
    "StudentT": (emissions.StudentT(), GAPPY),
    "Poisson": (emissions.Poisson(), COUNTS),
    "Categorical": (emissions.Categorical(), WORDS),
    "Gamma": (emissions.Gamma(), np.exp(GAPPY / 3)),
    "VonMises": (emissions.VonMises(period=10), GAPPY % 10),
    "Product": (emissions.Product([(0, GAUSSIAN), (1, emissions.Poisson())]), np.column_stack([GAPPY[:, 0], COUNTS])),
    "SubHMM": (SubHMM(TWO), NUMBERS[:, 0]),
}
DURATIONS = {
    "Geometric": durations.Geometric(),
    "NegativeBinomial": STAYS,
    "NegativeBinomialMixture": durations.NegativeBinomialMixture(),
    "Poisson": durations.Poisson(),
    "Table": durations.Table(80),
    "AtLeast": durations.AtLeast(2, durations.Geometric()),
    "Realization": durations.Realization([[0.9]], [0.1], [1]),
}

sample = partial(bnpts.sample, chains=2, warmup=33, draws=12, cores=1, seed=0)
direct = partial(sample, method="direct-assignment", chains=1)
fit_em = partial(bnpts.fit_em, restarts=2, iterations=12, cores=1, seed=0)
mean_field = partial(bnpts.fit_variational, passes=30, cores=1, seed=0)
svi = partial(bnpts.fit_variational, batch_size=1, window=40, passes=8, cores=1, seed=0)
moments = partial(bnpts.fit_moments, restarts=2, iterations=15, cores=1, seed=0)


def family_cases():
    for name, (family, data) in EMISSIONS.items():
        yield f"emission {name} sample", partial(sample, HDPHMM(family, max_states=4), data, split_merge=0.5)
        yield f"emission {name} em", partial(fit_em, HMM(family, n_states=3), data, restarts=1)
        yield f"emission {name} mean field", partial(mean_field, HDPHMM(family, max_states=4), data)
    for name in ("Gaussian", "AutoRegressive", "Categorical", "Product"):
        family, data = EMISSIONS[name]
        yield f"emission {name} direct", partial(direct, HDPHMM(family, max_states=4), data)
    for name, family in DURATIONS.items():
        learned, finite = HDPHSMM(GAUSSIAN, family, max_states=4), HSMM(GAUSSIAN, family, n_states=3)
        yield f"duration {name} sample", partial(sample, learned, NUMBERS, split_merge=0.5)
        yield f"duration {name} em", partial(fit_em, finite, NUMBERS, restarts=1)
        yield f"duration {name} mean field", partial(mean_field, learned, NUMBERS)


def model_cases():
    pieces, column = np.split(NUMBERS, 4), NUMBERS[:, 0]
    symbols = HMM(emissions.Categorical(), n_states=2)
    finite = {
        "reversible": (HMM(GAUSSIAN, n_states=3, reversible=True), NUMBERS),
        "left to right": (HSMM(GAUSSIAN, STAYS, n_states=3, left_to_right=True), pieces),
        "state priors": (HMM(GAUSSIAN, n_states=3, state_emissions={1: emissions.Gaussian(mean=6)}), column),
        "mixture": (Mixture(TWO, n_components=2), pieces),
        "switching": (bnpts.SwitchingHMM(TWO, n_regimes=2), NUMBERS),
    }
    for name, (model, data) in finite.items():
        yield f"model {name} sample", partial(sample, model, data, warmup=60)
        yield f"model {name} em", partial(fit_em, model, data)
    sources = bnpts.Factorial({"a": TWO, "b": HSMM(GAUSSIAN, STAYS, n_states=2)})
    nested = HDPHSMM(SubHMM(HDPHMM(GAUSSIAN, max_states=3)), STAYS, max_states=3)
    watts = np.abs(60 * column)
    yield "model factorial sample", partial(sample, sources, GAPPY, warmup=100)
    yield "model factorial changepoints", partial(sample, sources, column, changepoints=CHANGES, warmup=3)
    yield "model nested sample", partial(sample, nested, column, chains=1)
    yield "model nested direct", partial(direct, nested, column)
    yield "model disaggregate", partial(bnpts.disaggregate, watts, ["refrigerator"], period=20, **sample.keywords)
    yield "model mixture moments", partial(moments, Mixture(symbols, n_components=2), [WORDS[:99], WORDS[99:]])
    yield "model FactorialHMM moments", partial(moments, bnpts.FactorialHMM([symbols, symbols]), WORDS)


def method_cases():
    column = NUMBERS[:, 0]
    for name, method, model in [
        ("sample", sample, SEMI),
        ("em", fit_em, THREE),
        ("mean field", mean_field, STICKY),
        ("svi", svi, SEMI),
    ]:
        yield f"method {name} labels", partial(method, model, NUMBERS, labels=LABELS)
        yield f"method {name} changepoints", partial(method, model, NUMBERS, changepoints=CHANGES)
        yield f"method {name} init", partial(method, model, column, init=START)
    yield "method sample weight", partial(sample, STICKY, column.cumsum(), likelihood_weight="auto")
    yield "method sample regrouping", partial(sample, SEMI, WIDE, warmup=90)
    yield "method sample long", partial(sample, HDPHMM(GAUSSIAN), LONG[:4000], chains=1, warmup=60, draws=70)
    yield "method sample no warm-up", partial(sample, SEMI, NUMBERS, warmup=0)
    yield "method sample converged", partial(sample, STICKY, NUMBERS, until_converged=True, max_draws=40)
    yield "method direct durations", partial(direct, SEMI, NUMBERS)
    yield "method direct init", partial(direct, STICKY, column, init=START)
    yield "method em surplus", partial(fit_em, HMM(emissions.Poisson(), n_states=9), 50 * LEVELS, iterations=60)
    yield "method em mode", partial(fit_em, THREE, NUMBERS, estimate="mode", likelihood_weight=0.5, iterations=200)
    yield "method mean field to the end", partial(mean_field, SEMI, WIDE, passes=400)
    yield "method mean field long", partial(mean_field, STICKY, LONG, passes=3)
    yield "method mean field samples", partial(mean_field, SEMI, NUMBERS, samples=2, passes=6)
    yield "method svi source", partial(svi, STICKY, lambda: iter(np.split(NUMBERS, 6)), passes=None)
    yield "method svi births", partial(svi, STICKY, np.append(column, column + 20), init=START)
    yield "method moments numbers", partial(moments, THREE, NUMBERS, bins=6)
    yield "method moments words", partial(moments, HMM(emissions.Categorical(), n_states=3), WORDS, iterations=300)


def mpi_cases():
    pieces = np.split(NUMBERS, 4)
    for mode in ("chains", "exact", "hogwild"):
        yield f"{mode} cut", partial(sample, SEMI, NUMBERS, mpi=mode, split_merge=0.5)
        yield f"{mode} pieces", partial(sample, STICKY, pieces, mpi=mode, labels=np.split(LABELS, 4))
        yield f"{mode} init", partial(sample, STICKY, NUMBERS[:, 0], mpi=mode, init=START, split_merge=1)
    for mode in ("chains", "exact"):
        yield f"{mode} em", partial(fit_em, THREE, pieces, mpi=mode, likelihood_weight=0.5)
        yield f"{mode} moments", partial(moments, THREE, pieces, mpi=mode, bins=6)
    yield "exact mean field", partial(mean_field, SEMI, pieces, mpi="exact")
    yield "exact svi", partial(svi, STICKY, pieces, mpi="exact", samples=1)


def results_of(fit):
    """Return what a user can see of a fit, as arrays and text by name."""
    results = {"printed": str(fit), "settings": repr(sorted(fit.settings.items())), "objective": fit.objective}
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder, "fit.nc"))
        results["printed after loading"] = str(bnpts.load(Path(folder, "fit.nc")))
    for source, part in (fit.components or {"": fit}).items():
        results |= {f"{source} {name}": value for name, value in part.process().parameters.items()}
        results[f"{source} summary"] = part.summary().select_dtypes("number").to_numpy(float)
    if not fit.components and len(fit.data) < 1000 and "svi" not in fit.settings["method"]:
        results["probabilities"] = np.vstack(fit.state_probabilities)
        results["changes"] = np.hstack(fit.change_probabilities)
        results["log predictive"] = fit.log_predictive(fit.data)
        results["imputed"] = fit.impute(fit.data).values
        results["forecast"] = str(fit.process().forecast(fit.data, 2, draws=20))
    return {name: np.asarray(value) for name, value in results.items() if value is not None}


def is_same(before, after):
    if before is None or after is None or before.shape != after.shape:
        return False
    if before.dtype.kind == "U":
        return bool((before == after).all())
    return np.allclose(before, after, rtol=1e-9, atol=1e-12, equal_nan=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("file", type=Path, help="an .npz file")
    parser.add_argument("--only", default="", help="a regular expression for the names of the cases to run")
    parser.add_argument("--mpi", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", bnpts.FitWarning)
    cases = dict(mpi_cases() if options.mpi else [*family_cases(), *model_cases(), *method_cases()])
    fits = {case: run() for case, run in cases.items() if re.search(options.only, case)}
    if options.mpi:
        from mpi4py import MPI

        if MPI.COMM_WORLD.rank:
            return
    found = {f"{case}: {name}": value for case, fit in fits.items() for name, value in results_of(fit).items()}
    if options.action == "record":
        np.savez(options.file, **found)
        print(f"recorded {len(found)} results of {len(fits)} fits")
        return
    recorded = {name: value for name, value in np.load(options.file).items() if name.split(": ")[0] in fits}
    changed = [name for name in sorted(recorded | found) if not is_same(recorded.get(name), found.get(name))]
    print(*changed, f"{len(changed)} of the {len(recorded)} results of {len(fits)} fits have changed", sep="\n")
    sys.exit(bool(changed))


if __name__ == "__main__":
    main()
