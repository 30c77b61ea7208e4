"""What a run takes besides its sweeps: time to start, and peak memory; and how a sweep scales with rows and cores."""

import resource
import sys
import tempfile
import time
from pathlib import Path

from timing import WORKLOADS, each, parsed, printed_json, run, simulated  # isort: skip

import numpy as np
from common import sticky_gaussian

UNTIL_SWEEP = """
import os, sys, time
from bnpts.cli import main
from bnpts.inference.chain import Chain
Chain.advance = lambda *_: (print(time.time(), flush=True), os._exit(0))
main(sys.argv[1:])
"""


def start(options):
    def importing(statement):
        code = f"import time; t = time.perf_counter(); {statement}; print(time.perf_counter() - t)"
        return min(printed_json(sys.executable, "-c", code) for _ in range(options.repeats))

    numpy, ours, whole = map(importing, ("import numpy", "import bnpts", "from bnpts import *"))
    print(f"import bnpts: {ours / numpy:.2f} × NumPy's {1000 * numpy:.0f} ms; with every name, {whole / numpy:.2f} ×")
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "rows.csv"), simulated(options, 5000)[0][0], delimiter=",", header="a,b", comments="")
        command = sys.executable, "-c", UNTIL_SWEEP, "fit", "rows.csv", "--out", "out", "--overwrite", "--cores", "1"
        taken = min(-time.time() + printed_json(*command, folder=folder) for _ in range(options.repeats))
    print(f"from `bnpts fit` to its first sweep: {taken:.2f} s")


def measured(name, rows):
    """Called in a fresh process, which simulates the rows, fits them, and takes their states."""
    data = sticky_gaussian(rows)[0]
    sweep = each(lambda draws: run(WORKLOADS[name][0], data, draws).states, 2, 32)()
    print([sweep, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6])


def growth(options):
    for name, sizes in (("W1", (10**6, 10**7)), ("W4", (10**6,))):
        before = None
        for rows in (max(int(size * options.scale), 20) for size in sizes):
            code = f"import footprint; footprint.measured({name!r}, {rows})"
            sweep, peak = printed_json(sys.executable, "-c", code, folder=Path(__file__).parent)
            ratio, before = f", {sweep / before:.1f} × the last" if before else "", sweep
            print(f"{name} on {rows:,} rows: peaks at {peak:.0f} MB; {1000 * sweep:.0f} ms a sweep{ratio}", flush=True)


def cores(options):
    for name, shape, extra in (("W1", (4000, 2, 250), 30), ("W2", WORKLOADS["W2"][1:-1], 15)):
        model, data = WORKLOADS[name][0], simulated(options, *shape)[0]
        timers = [
            each(
                lambda draws, count=count, given=(model, data): run(*given, draws, cores=count, warmup=10), 2, 2 + extra
            )
            for count in (1, 2)
        ]
        one, two = [[timed() for timed in timers] for _ in range(options.repeats)][-1]
        print(
            f"one chain of {name}'s model on {len(data)} sequences: two cores are {one / two:.2f} × as fast as one",
            flush=True,
        )


def main():
    parts = {part.__name__: part for part in (start, growth, cores)}
    options = parsed(__doc__, parts)
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    main()
