"""What a run takes besides its sweeps: time to start, and peak memory; and how a sweep scales with rows and cores."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import timing  # isort: skip

import numpy as np
from common import peak_megabytes, sticky_gaussian
from timing import WORKLOADS, IterationTimer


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


def report_cores(options):
    """Compare the sweep of one chain over many sequences on two cores with that on one."""
    workloads = {
        "W1": WORKLOADS["W1"]._replace(rows=4000, n_sequences=250, extra_draws=30),
        "W2": WORKLOADS["W2"]._replace(extra_draws=15),
    }
    for name, workload in workloads.items():
        data = timing.simulate_workload(options, workload)
        run = partial(timing.sample_one_chain, workload.model, data, warmup=10)
        timers = [IterationTimer(partial(run, cores=cores), 2, 2 + workload.extra_draws) for cores in (1, 2)]
        one_core, two_cores = timing.measure_in_turn(timers, options.repeats)
        print(
            f"one chain of {name}'s model on {len(data)} sequences: "
            f"two cores are {one_core / two_cores:.2f} × as fast as one",
            flush=True,
        )


def main():
    parts = {"start": report_start, "growth": report_growth, "cores": report_cores}
    options = timing.parse_options(__doc__, parts)
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    main()
