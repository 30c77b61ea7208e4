"""What the benchmarks share: the workloads, and how a sweep is timed.

Import it before NumPy, since it holds BLAS to one thread.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
for variable in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
    os.environ.pop(variable, None)

import argparse
import json
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import choose_simulator, least_seconds

import bnpts
from bnpts import durations, emissions
from bnpts.models import Model


class Workload(NamedTuple):
    """A model, and the size of the simulated data on which its sweep is timed."""

    model: Model
    rows: int  # in each sequence
    extra_draws: int  # by which the longer of the two timed calls exceeds the shorter
    n_columns: int = 2
    n_sequences: int = 1
    n_true_states: int = 10
    missing_share: float = 0  # of the cells


GAUSSIAN = emissions.Gaussian()
SEMI_MARKOV = bnpts.HDPHSMM(GAUSSIAN, durations.NegativeBinomial())
WORKLOADS = {
    "W1": Workload(bnpts.HDPHMM(GAUSSIAN), rows=100_000, extra_draws=150),
    "W2": Workload(bnpts.HDPHMM(GAUSSIAN, max_states=50), rows=1000, extra_draws=20, n_columns=39, n_sequences=100),
    "W3": Workload(bnpts.HDPHSMM(GAUSSIAN, durations.Poisson(longest=200)), rows=10_000, extra_draws=100),
    "W3u": Workload(bnpts.HDPHSMM(GAUSSIAN, durations.Poisson()), rows=5000, extra_draws=100),
    "W4": Workload(SEMI_MARKOV, rows=100_000, extra_draws=100),
    "W4missing": Workload(SEMI_MARKOV, rows=100_000, extra_draws=100, missing_share=0.1),
    "W4student": Workload(SEMI_MARKOV.with_emission(emissions.StudentT()), rows=100_000, extra_draws=100),
    "W4short": Workload(SEMI_MARKOV, rows=10, extra_draws=100, n_sequences=10_000),
    "W7": Workload(bnpts.HDPHMM(GAUSSIAN), rows=500, extra_draws=2000),
    "W8": Workload(SEMI_MARKOV, rows=200, extra_draws=2000, n_columns=1, n_true_states=3),
}

# The `bnpts` command, changed so that it prints the time and exits when a chain is first asked to sweep.
COMMAND_UNTIL_FIRST_SWEEP = """
import os, sys, time
from bnpts.cli import main
from bnpts.runtime import algorithm

def print_time_and_exit(*_):
    print(time.time(), flush=True)
    os._exit(0)

algorithm.advance = print_time_and_exit
main(sys.argv[1:])
"""


def parse_options(description, parts):
    """Parse the command line of a benchmark that has these parts, and silence the warnings of its short fits."""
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


def scaled_rows(options, rows):
    """Apply --scale to a number of rows, but do not take it below 20."""
    return max(int(rows * options.scale), min(rows, 20))


def simulate(options, rows, n_columns=2, n_sequences=1, n_states=10):
    """Return what `sticky_gaussian` does, with the rows scaled by --scale, and from the simulator of --bench if any."""
    return choose_simulator(options.bench)(scaled_rows(options, rows), n_columns, n_sequences, n_states)


def simulate_workload(options, workload):
    """Return a workload's data, as a list of sequences."""
    sequences, _, _ = simulate(options, workload.rows, workload.n_columns, workload.n_sequences, workload.n_true_states)
    rng = np.random.default_rng(0)
    return [np.where(rng.random(rows.shape) < workload.missing_share, np.nan, rows) for rows in sequences]


def sample_one_chain(model, data, draws, **options):
    """Run one seeded chain on one core with a short warm-up, unless the options say otherwise."""
    settings = {"chains": 1, "cores": 1, "warmup": 30, "seed": 0} | options
    return bnpts.sample(model, data, draws=draws, progress=False, **settings)


class IterationTimer:
    """Times one iteration of `call(n_iterations)`, by the difference between a short call and a long one.

    The difference leaves out what a call spends on starting and finishing. The least time of each call so far is kept,
    so every measurement improves on the one before.
    """

    def __init__(self, call, short, long):
        self.call = call
        self.short = short
        self.long = long
        self.best_seconds = {short: float("inf"), long: float("inf")}

    def measure(self):
        """Make both calls once more, and return the seconds that an iteration takes."""
        for n_iterations in (self.short, self.long):
            seconds = least_seconds(partial(self.call, n_iterations))
            self.best_seconds[n_iterations] = min(self.best_seconds[n_iterations], seconds)
        return (self.best_seconds[self.long] - self.best_seconds[self.short]) / (self.long - self.short)


def measure_in_turn(timers, repeats):
    """Return each timer's seconds after `repeats` rounds. They take turns, so a drift in speed falls on all alike."""
    for _ in range(repeats):
        seconds = [timer.measure() for timer in timers]
    return seconds


def json_output(*command, folder=None):
    """Run a command in a folder, and parse what it prints as JSON."""
    finished = subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return json.loads(finished.stdout)


def floor_seconds(bench, workload_name):
    """Time the reference suite's hand-vectorised floor for a workload's sweep, in a fresh process."""
    code = "import floor, json; print(json.dumps(floor.seconds()))"
    return json_output(sys.executable, "-Bc", code, folder=bench)[workload_name]


def seconds_to_first_sweep(arguments, folder):
    """Time the `bnpts` command with these arguments, from the launch of its process until it is about to sweep."""
    launched = time.time()
    first_sweep = json_output(sys.executable, "-c", COMMAND_UNTIL_FIRST_SWEEP, *arguments, folder=folder)
    return first_sweep - launched
