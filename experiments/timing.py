"""What the benchmarks share: the workloads, and how a sweep is timed. Import it before NumPy."""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
for variable in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
    os.environ.pop(variable, None)

import argparse
import json
import subprocess
import sys
import warnings
from pathlib import Path

from common import generator, seconds

import bnpts
from bnpts import durations, emissions

GAUSSIAN = emissions.Gaussian()
# name: (model, rows, columns, sequences, extra draws in the longer call)
WORKLOADS = {
    "W1": (bnpts.HDPHMM(GAUSSIAN), 100_000, 2, 1, 150),
    "W2": (bnpts.HDPHMM(GAUSSIAN, max_states=50), 1000, 39, 100, 20),
    "W3": (bnpts.HDPHSMM(GAUSSIAN, durations.Poisson(longest=200)), 10_000, 2, 1, 100),
    "W3u": (bnpts.HDPHSMM(GAUSSIAN, durations.Poisson()), 5000, 2, 1, 100),
    "W4": (bnpts.HDPHSMM(GAUSSIAN, durations.NegativeBinomial()), 100_000, 2, 1, 100),
    "W7": (bnpts.HDPHMM(GAUSSIAN), 500, 2, 1, 500),
}


def parsed(description, parts):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", default=list(parts), help=f"of {', '.join(parts)}")
    parser.add_argument("--bench", type=Path, help="the folder with floor.py, workloads.py and pyhsmm_sweeps.py")
    parser.add_argument("--pyhsmm", type=Path, help="a Python interpreter that has pyhsmm")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--scale", type=float, default=1, help="of the rows; the floor and pyhsmm need the full size")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {', '.join(parts)}")
    if options.scale != 1 and options.bench:
        parser.error("the reference suite has fixed sizes; leave out --scale or --bench")
    if options.pyhsmm and not options.bench:
        parser.error("pyhsmm is timed by the reference suite; add --bench")
    warnings.simplefilter("ignore", bnpts.FitWarning)
    return options


def simulated(options, rows, columns=2, sequences=1):
    """Lists of observations and of labels, and the states' means."""
    return generator(options.bench)(max(int(rows * options.scale), 20), columns, sequences)


def run(model, data, draws, **options):
    return bnpts.sample(
        model, data, **{"chains": 1, "cores": 1, "warmup": 30, "draws": draws, "seed": 0} | options, progress=False
    )


def each(call, short, long):
    """A function that times one iteration, from calls with two numbers of them. It keeps the least time of each."""
    times = {short: [], long: []}

    def timed():
        for count, own in times.items():
            own.append(seconds(lambda count=count: call(count)))
        return (min(times[long]) - min(times[short])) / (long - short)

    return timed


def printed_json(*command, folder=None):
    return json.loads(subprocess.run(command, cwd=folder, check=True, capture_output=True).stdout)


def floor_seconds(bench, name):
    return printed_json(sys.executable, "-Bc", "import floor, json; print(json.dumps(floor.seconds()))", folder=bench)[
        name
    ]
