"""MPI runs: their speed-up, Hogwild's error and speed, a cost model, and runs that are killed and resumed.

The script starts its own ranks, with the `mpiexec` beside this Python unless --launcher gives another command.
"""

import argparse
import json
import os
import shlex
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

from timing import each  # isort: skip

import numpy as np
from common import hamming, sticky_gaussian

import bnpts

MODEL, LOCAL_SWEEPS = bnpts.HDPHMM(bnpts.emissions.Gaussian()), (1, 5, 20)
KILLED = "--model hdp-hmm --chains 2 --warmup 150 --draws 400 --seed 0 --checkpoint-every 0.2"
MPIEXEC = str(Path(sys.executable).with_name("mpiexec"))


def timed_sweep(rows, sequences, extra, repeats, **options):
    """Seconds. With an MPI mode, it is called on every rank."""
    data = sticky_gaussian(rows // sequences, sequences=sequences)[0]
    settings = {"chains": 1, "cores": 1, "warmup": 0, "seed": 0, **options}
    settings["init"] = bnpts.sample(MODEL, data[0][:5000], chains=1, warmup=100, draws=5, seed=0).process()
    timed = each(lambda draws: bnpts.sample(MODEL, data, draws=draws, **settings), 20, 20 + extra)
    return [timed() for _ in range(repeats)][-1]


def error(seeds, rows=8000, **options):
    found = []
    for seed in range(seeds):
        data, labels, _ = sticky_gaussian(rows // 4, sequences=4, seed=seed)
        fit = bnpts.sample(MODEL, data, chains=1, warmup=300, draws=200, seed=seed, **options)
        found.append(hamming(np.concatenate(fit.states), np.concatenate(labels)))
    return float(np.mean(found))


def traffic(**options):
    """The collective calls in a sweep, and the bytes that a rank sends in them."""
    from mpi4py import MPI

    class Counting(MPI.Intracomm):
        calls = size = 0

        def Allreduce(self, sent, received, *rest):
            Counting.calls, Counting.size = Counting.calls + 1, Counting.size + received.nbytes
            super().Allreduce(sent, received, *rest)

        def Allgather(self, sent, received):
            Counting.calls, Counting.size = Counting.calls + 1, Counting.size + sent.nbytes
            super().Allgather(sent, received)

    data, found = sticky_gaussian(500, sequences=8)[0], []
    for draws in (20, 420):
        Counting.calls = Counting.size = 0
        bnpts.sample(MODEL, data, chains=1, warmup=100, draws=draws, seed=0, comm=Counting(MPI.COMM_WORLD), **options)
        found.append((Counting.calls, Counting.size))
    return (np.diff(found, axis=0)[0] / 400).tolist()


def start(launcher, ranks, function, **arguments):
    prefix = [*shlex.split(launcher), "-n", str(ranks)] if ranks else []
    call = [sys.executable, __file__, "--call", json.dumps([function.__name__, arguments])]
    return subprocess.Popen([*prefix, *call], stdout=subprocess.PIPE)


def result(process):
    return json.loads(process.communicate()[0].splitlines()[0])


def modes():
    return {"exact": {"mpi": "exact"}} | {f"hogwild {q}": {"mpi": "hogwild", "local_sweeps": q} for q in LOCAL_SWEEPS}


def speed(options):
    size = {"rows": options.rows, "extra": 40, "repeats": options.repeats}
    one = result(start(None, 0, timed_sweep, sequences=10, **size))
    halves = [start(None, 0, timed_sweep, sequences=5, **size | {"rows": options.rows // 2}) for _ in range(2)]
    apart = max(map(result, halves))
    print(f"one process: {1000 * one:.1f} ms a sweep; two independent ones, on half each: {one / apart:.2f} × as fast")
    for name, sequences in (("exact", 10), ("hogwild 5", 10), ("exact", 1)):
        own = result(start(options.launcher, 2, timed_sweep, sequences=sequences, **size, **modes()[name]))
        print(
            f"{name}, {sequences} sequences, 2 ranks: {one / own:.2f} × as fast, and {apart / own:.0%} of that",
            flush=True,
        )


def sweeps(options):
    size = {
        "rows": max(options.rows // 50, 100),
        "sequences": 4,
        "extra": min(600, options.rows // 20),
        "repeats": min(options.repeats, 2),
    }
    found = {
        name: result(start(options.launcher, options.ranks, timed_sweep, **size, **own))
        for name, own in modes().items()
    }
    print(*(f"{name}: {1000 * own:.1f} ms a sweep" for name, own in found.items()), sep="; ", flush=True)
    return found


def hogwild(options):
    from matplotlib import pyplot

    serial, times = result(start(None, 0, error, seeds=options.repeats)), sweeps(options)
    errors = {
        name: result(start(options.launcher, options.ranks, error, seeds=options.repeats, **own))
        for name, own in modes().items()
    }
    print(f"Hamming error, serial: {serial:.4f};", *(f"{name}: {own:.4f};" for name, own in errors.items()))
    figure, panels = pyplot.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
    speeds = {name: 1 / own for name, own in times.items()}
    for panel, found, label in zip(panels, (errors, speeds), ("Hamming error", "sweeps a second"), strict=True):
        panel.semilogx(LOCAL_SWEEPS, [*found.values()][1:], "o-", label="Hogwild")
        panel.axhline(found["exact"], color="gray", linestyle="--", label="exact")
        panel.set(xlabel="local sweeps", ylabel=label, ylim=(0, 1.3 * max(found.values())))
        panel.set_xticks(LOCAL_SWEEPS, LOCAL_SWEEPS)
    panels[0].axhline(serial, color="black", linestyle=":", label="serial")
    panels[0].legend()
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "hogwild.png", dpi=100)


def cost(options, rows=1e9, bandwidth=1e9):
    """A sweep is a + b · rows / ranks, and each collective call log₂ ranks steps of latency and transfer."""
    sizes = [2000, 50_000, 200_000]
    b, a = np.polyfit(sizes, [timed_sweep(n, 2, 40, options.repeats) for n in sizes], 1, w=1 / np.sqrt(sizes))
    print(f"measured: {1000 * a:.2f} ms + {1e9 * b:.0f} ns a row. Projected efficiency on 1,000 ranks:")
    for name, own in modes().items():
        calls, size = result(start(options.launcher, 2, traffic, **own))
        print(f"{name:11} {calls:5.2f} calls, {size:6.0f} bytes a sweep", end="")
        for total, latency in ((rows / 100, 5e-6), (rows / 100, 2e-4), (rows, 5e-6), (rows, 2e-4)):
            taken = a + b * total / 1000 + np.log2(1000) * (calls * latency + size / bandwidth)
            print(f" | {total:.0e} rows, {1e6 * latency:.0f} µs: {(a + b * total) / 1000 / taken:.0%}", end="")
        print(flush=True)


def kills(options):
    """Each run is killed up to twice, at random moments after it has recorded its settings."""
    folder, rng, same = Path(tempfile.mkdtemp()), np.random.default_rng(0), 0
    np.savetxt(folder / "rows.csv", sticky_gaussian(3000)[0][0], delimiter=",", header="a,b", comments="")
    kinds = [(0, []), *((2, ["--mpi", mode]) for mode in ("exact", "hogwild", "chains"))]
    for number in range(-len(kinds), options.runs):
        ranks, flags = kinds[number % len(kinds)]
        out = folder / str(number)
        prefix = [*([MPIEXEC, "-n", "2"] if ranks else []), sys.executable, "-m", "bnpts"]
        command = [*prefix, "fit", folder / "rows.csv", "--out", out, *shlex.split(KILLED), *flags]
        for delay in [*rng.uniform(0, 2.5, rng.integers(1, 3) * (number >= 0)), None]:
            process = subprocess.Popen(
                command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, start_new_session=True
            )
            while not (out / "checkpoint/run.json").exists() and process.poll() is None:
                time.sleep(0.01)
            try:
                process.wait(delay and delay + ("resume" in command))
            except subprocess.TimeoutExpired:
                for victim in _family(process.pid):
                    subprocess.run(["kill", f"-{int(signal.SIGKILL)}", str(victim)], capture_output=True)
                process.wait()
            command = [*prefix, "resume", out]
        if number >= 0:
            ours, whole = (bnpts.load(folder / str(k)).to_arviz() for k in (number, number % len(kinds) - len(kinds)))
            same += ours.posterior.equals(whole.posterior) and ours.predictions.equals(whole.predictions)
    print(f"{same} of {options.runs} killed runs gave the draws of an undisturbed one")


def _family(pid):
    children = subprocess.run(["pgrep", "-P", str(pid)], capture_output=True, text=True).stdout.split()
    return [pid, *(own for child in children for own in _family(int(child)))]


def main():
    parts = {part.__name__: part for part in (speed, sweeps, hogwild, cost, kills)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["speed", "hogwild", "cost", "kills"], help=", ".join(parts))
    parser.add_argument("--launcher", default=shlex.quote(MPIEXEC))
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--rows", type=int, default=10**6)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--out", type=Path, default=Path("plots"))
    parser.add_argument("--call", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", bnpts.FitWarning)
    if options.call:
        os.write(1, f"{json.dumps(globals()[options.call[0]](**options.call[1]))}\n".encode())
    for name in () if options.call else options.parts:
        parts[name](options)


if __name__ == "__main__":
    main()
