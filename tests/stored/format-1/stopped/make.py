"""Wrote this folder, under the release that had format 1: a run of each method, killed after one of its checkpoints.

It was run once alone, and once under `mpiexec -n 2` with the argument `ranks`. answer.json has the trace of each run
when it is not disturbed.
"""

import json
import sys
from pathlib import Path

import numpy as np

import bnpts
from bnpts import durations, emissions
from bnpts.inference import run
from bnpts.inference.checkpoints import Checkpoint

rng = np.random.default_rng(0)
levels = np.repeat([0, 1, 2, 0, 2, 1], 20)
rows = rng.normal(3.0 * levels).round(2)
gaussian = emissions.Gaussian()
hdp, three = bnpts.HDPHSMM(gaussian, durations.NegativeBinomial(), max_states=5), bnpts.HMM(gaussian, n_states=3)
mixed = bnpts.HDPHMM(emissions.Product([(0, gaussian), (1, emissions.Poisson())]), max_states=5)
nested = bnpts.HSMM(bnpts.SubHMM(bnpts.HMM(gaussian, n_states=2)), durations.NegativeBinomial(), n_states=2)
both = np.column_stack([rows, rng.poisson(1 + levels)])
kinds = [emissions.StudentT(), emissions.GaussianMixture(n_components=2), emissions.Gamma(), emissions.Categorical()]
of_each_kind = emissions.Product(list(enumerate(kinds)))
four = np.column_stack([rows, -rows, np.exp(rows / 4), levels])
nested_product = bnpts.HDPHSMM(
    bnpts.SubHMM(bnpts.HDPHMM(of_each_kind, max_states=2)), durations.NegativeBinomialMixture(r=[1, 4]), max_states=3
)
lagged = bnpts.HSMM(emissions.AutoRegressive(), durations.Poisson(), n_states=3)
tabled = bnpts.HSMM(emissions.VonMises(), durations.Table(30), n_states=3)
short = {"chains": 2, "warmup": 50, "draws": 10, "cores": 1}
exact = {"tolerance": 0, "cores": 1}
RUNS = {  # the method, the model, the data, the options, and the checkpoint after which the run is killed
    "warm-up": (bnpts.sample, hdp, rows, short, 22),
    "sampling": (bnpts.sample, hdp, rows, short, 55),
    "direct-assignment": (bnpts.sample, hdp, rows, short | {"method": "direct-assignment"}, 55),
    "factorial-warm-up": (bnpts.sample, bnpts.Factorial({"a": three, "b": three}), rows, short, 42),
    "factorial": (bnpts.sample, bnpts.Factorial({"a": three, "b": three}), rows, short, 55),
    "sub-hmm": (bnpts.sample, nested, rows, short, 55),
    "mixture": (bnpts.sample, bnpts.Mixture(three, n_components=2), np.split(rows, 4), short, 55),
    "em": (bnpts.fit_em, three, rows, exact | {"restarts": 2, "iterations": 8}, 4),
    "mean-field": (bnpts.fit_variational, mixed, both, exact | {"passes": 12}, 3),
    "mean-field-nested": (bnpts.fit_variational, nested_product, four, exact | {"passes": 6}, 3),
    "mean-field-lagged": (bnpts.fit_variational, lagged, rows, exact | {"passes": 6}, 3),
    "mean-field-tabled": (bnpts.fit_variational, tabled, rows / 4, exact | {"passes": 6}, 3),
    "svi": (bnpts.fit_variational, three, rows, {"batch_size": 1, "window": 30, "passes": 3, "cores": 1}, 6),
    "moments": (bnpts.fit_moments, three, rows, exact | {"restarts": 2, "iterations": 12, "bins": 5}, 5),
}
ON_RANKS = {
    "ranks-exact": (bnpts.sample, hdp, rows, short | {"mpi": "exact"}, 55),
    "ranks-hogwild": (bnpts.sample, hdp, rows, short | {"mpi": "hogwild", "local_sweeps": 2}, 55),
}


def save_until(last, save=Checkpoint.save):
    def saving(checkpoint, *arguments):
        if checkpoint.generation < last:
            save(checkpoint, *arguments)

    return saving


run.ROUND_SECONDS = 0
for name, (method, model, data, options, last) in (ON_RANKS if sys.argv[1:] else RUNS).items():
    Checkpoint.save = save_until(last)  # which leaves the folder as a kill would
    fit = method(model, data, seed=0, checkpoint=name, checkpoint_every=0, **options)
    trace = fit.objective if fit.objective is not None else fit._posterior.scalars["log_density"]
    Path(name, "answer.json").write_text(json.dumps(trace.tolist()) + "\n")
    for spare in (Path(name, "lock"), *Path(name).glob(f"state-{last - 1}-*")):
        spare.unlink(missing_ok=True)
