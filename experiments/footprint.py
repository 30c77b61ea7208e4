"""What a run takes besides its sweeps: time to start, and peak memory; and how a sweep scales with rows and cores."""

import sys
import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import timing  # isort: skip

import numpy as np
from common import peak_megabytes, sticky_gaussian
from timing import WORKLOADS, IterationTimer

import bnpts


def import_seconds(statement, repeats):
    """Return the least time that an import statement takes in a fresh process."""
    code = f"import time; began = time.perf_counter(); {statement}; print(time.perf_counter() - began)"
    return min(timing.json_output(sys.executable, "-c", code) for _ in range(repeats))


def report_start(options):
    """Time the import of the package beside NumPy's, and `bnpts fit` on a small file until its first sweep."""
    numpy_seconds = import_seconds("import numpy", options.repeats)
    lazy_ratio = import_seconds("import bnpts", options.repeats) / numpy_seconds
    full_ratio = import_seconds("from bnpts import *", options.repeats) / numpy_seconds
    print(
        f"import bnpts: {lazy_ratio:.2f} × NumPy's {1000 * numpy_seconds:.0f} ms; with every name, {full_ratio:.2f} ×"
    )
    (rows,), _, _ = timing.simulate(options, 5000)
    arguments = ["fit", "rows.csv", "--out", "out", "--overwrite", "--cores", "1"]
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "rows.csv"), rows, delimiter=",", header="a,b", comments="")
        seconds = min(timing.seconds_to_first_sweep(arguments, folder) for _ in range(options.repeats))
    print(f"from `bnpts fit` to its first sweep: {seconds:.2f} s")


def print_sweep_time_and_peak_memory(workload_name, n_rows):
    """Simulate rows, fit them and take their states; then print the seconds of a sweep and the peak megabytes.

    It is called in a fresh process, so that the peak is that of this work alone.
    """
    data, _, _ = sticky_gaussian(n_rows)
    model = WORKLOADS[workload_name].model
    timer = IterationTimer(lambda draws: timing.sample_one_chain(model, data, draws).states, 2, 32)
    seconds = timer.measure()
    print([seconds, peak_megabytes()])


def report_growth(options):
    """Measure the peak memory and the time of a sweep on millions of rows."""
    for name, sizes in (("W1", (10**6, 10**7)), ("W4", (10**6,))):
        previous_seconds = None
        for size in sizes:
            n_rows = timing.scaled_rows(options, size)
            code = f"import footprint; footprint.print_sweep_time_and_peak_memory({name!r}, {n_rows})"
            seconds, peak = timing.json_output(sys.executable, "-c", code, folder=Path(__file__).parent)
            line = f"{name} on {n_rows:,} rows: peaks at {peak:.0f} MB; {1000 * seconds:.0f} ms a sweep"
            if previous_seconds:
                line += f", {seconds / previous_seconds:.1f} × the last"
            print(line, flush=True)
            previous_seconds = seconds


def report_speed_up(title, run, extra_draws, options):
    """Print how much faster a sweep of `run(draws, cores)` is on two cores than on one."""
    timers = [IterationTimer(partial(run, cores=cores), 2, 2 + extra_draws) for cores in (1, 2)]
    one_core, two_cores = timing.measure_in_turn(timers, options.repeats)
    print(f"{title}: {1000 * one_core:.3g} ms; two cores are {one_core / two_cores:.2f} × as fast as one", flush=True)


def report_cores(options):
    """Compare the sweep of one chain on two cores with that on one, over many sequences and over one."""
    for name, changes in (
        ("W1", {"rows": 4000, "n_sequences": 250}),
        ("W2", {}),
        ("W1", {"rows": 10**6}),
        ("W4", {"rows": 10**6}),
    ):
        workload = WORKLOADS[name]._replace(**changes)
        data = timing.simulate_workload(options, workload)
        run = partial(timing.sample_one_chain, workload.model, data, warmup=10)
        report_speed_up(f"one chain of {name}'s model on {len(data)} × {len(data[0]):,} rows", run, 20, options)


def report_one_sequence(options):
    """Compare EM and smoothing of one long sequence on two cores with those on one."""
    (rows,), _, _ = timing.simulate(options, 10**6)
    model = bnpts.HMM(timing.GAUSSIAN, n_states=10)
    process = bnpts.fit_em(model, rows[:5000], restarts=1, seed=0).process()

    def em(n_iterations, cores):
        bnpts.fit_em(model, rows, init=process, iterations=n_iterations, tolerance=0, cores=cores)

    def smooth(n_calls, cores):
        for _ in range(n_calls):
            process.smooth(rows, cores=cores)

    report_speed_up(f"EM on {len(rows):,} rows", em, 20, options)
    report_speed_up(f"smoothing of {len(rows):,} rows", smooth, 5, options)


def report_threads(options):
    """Compare four chains on two threads with the same on one, as where workers are not forked."""
    data, _, _ = timing.simulate(options, 1000)
    for name in ("W1", "W4"):
        run = partial(timing.sample_one_chain, WORKLOADS[name].model, data, chains=4)
        with mock.patch("bnpts.runtime.workers.FORKS", new=False):
            title = f"four chains of {name}'s model as threads on {len(data[0]):,} rows"
            report_speed_up(title, run, timing.scaled_rows(options, 1000), options)


def main():
    parts = {
        "start": report_start,
        "growth": report_growth,
        "cores": report_cores,
        "sequence": report_one_sequence,
        "threads": report_threads,
    }
    options = timing.parse_options(__doc__, parts)
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    main()
