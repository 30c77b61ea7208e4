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

from timing import IterationTimer, measure_in_turn  # isort: skip

import numpy as np
from common import hamming_error, sticky_gaussian

import bnpts

MODEL = bnpts.HDPHMM(bnpts.emissions.Gaussian())
LOCAL_SWEEPS = (1, 5, 20)
# The options of `bnpts.sample` for each way of spreading the rows over the ranks.
MODES = {
    "exact": {"mpi": "exact"},
    **{f"hogwild {count}": {"mpi": "hogwild", "local_sweeps": count} for count in LOCAL_SWEEPS},
}
KILLED_RUN_FLAGS = "--model hdp-hmm --chains 2 --warmup 150 --draws 400 --seed 0 --checkpoint-every 0.2"
MPIEXEC = str(Path(sys.executable).with_name("mpiexec"))


def sweep_seconds(rows, n_sequences, extra_draws, repeats, **options):
    """Time a sweep over that many rows in all, from a fitted start. Under MPI, every rank calls this."""
    data, _, _ = sticky_gaussian(rows // n_sequences, n_sequences=n_sequences)
    start = bnpts.sample(MODEL, data[0][:5000], chains=1, warmup=100, draws=5, seed=0).process()
    settings = {"chains": 1, "cores": 1, "warmup": 0, "seed": 0, "init": start, **options}
    timer = IterationTimer(lambda draws: bnpts.sample(MODEL, data, draws=draws, **settings), 20, 20 + extra_draws)
    (seconds,) = measure_in_turn([timer], repeats)
    return seconds


def mean_hamming_error(n_seeds, rows=8000, **options):
    """Fit a simulated data set of four sequences for each seed, and return the mean Hamming error of the states."""
    errors = []
    for seed in range(n_seeds):
        data, true_states, _ = sticky_gaussian(rows // 4, n_sequences=4, seed=seed)
        fit = bnpts.sample(MODEL, data, chains=1, warmup=300, draws=200, seed=seed, **options)
        errors.append(hamming_error(np.concatenate(fit.states), np.concatenate(true_states)))
    return float(np.mean(errors))


def traffic_per_sweep(**options):
    """Count the collective calls in a sweep and the bytes that a rank sends in them, from runs of two lengths."""
    from mpi4py import MPI

    totals = {"calls": 0, "bytes": 0}

    class CountingCommunicator(MPI.Intracomm):
        def Allreduce(self, sent, received, *rest):
            totals["calls"] += 1
            totals["bytes"] += received.nbytes  # the reduction is in place, so this is also what is sent
            super().Allreduce(sent, received, *rest)

        def Allgather(self, sent, received):
            totals["calls"] += 1
            totals["bytes"] += sent.nbytes
            super().Allgather(sent, received)

    data, _, _ = sticky_gaussian(500, n_sequences=8)

    def traffic_of_run(draws):
        totals.update(calls=0, bytes=0)
        comm = CountingCommunicator(MPI.COMM_WORLD)
        bnpts.sample(MODEL, data, chains=1, warmup=100, draws=draws, seed=0, comm=comm, **options)
        return np.array([totals["calls"], totals["bytes"]])

    extra_draws = 400
    short_run = traffic_of_run(20)
    long_run = traffic_of_run(20 + extra_draws)
    return ((long_run - short_run) / extra_draws).tolist()


# What this script can be asked to do in other processes, through its hidden --call option.
MEASUREMENTS = {function.__name__: function for function in (sweep_seconds, mean_hamming_error, traffic_per_sweep)}


def on_ranks(options, n_ranks):
    """Return the words that start a command on that many ranks."""
    return [*shlex.split(options.launcher), "-n", str(n_ranks)]


def launch(measurement, launcher=(), **arguments):
    """Start one of the `MEASUREMENTS` in a fresh process, or on the ranks that the words in `launcher` start."""
    call = json.dumps([measurement.__name__, arguments])
    return subprocess.Popen([*launcher, sys.executable, __file__, "--call", call], stdout=subprocess.PIPE)


def result_of(process):
    """Wait for a launched measurement, and return the result of the first rank that printed one."""
    printed, _ = process.communicate()
    return json.loads(printed.splitlines()[0])


def measure(measurement, launcher=(), **arguments):
    """Launch a measurement, and wait for its result."""
    return result_of(launch(measurement, launcher, **arguments))


def report_speed_up(options):
    """Compare a sweep on two ranks with one on one process.

    Two independent processes, each on half of the rows, show the most that this machine can give.
    """
    settings = {"extra_draws": 40, "repeats": options.repeats}
    serial = measure(sweep_seconds, rows=options.rows, n_sequences=10, **settings)
    halves = [launch(sweep_seconds, rows=options.rows // 2, n_sequences=5, **settings) for _ in range(2)]
    independent = max(result_of(process) for process in halves)
    print(
        f"one process: {1000 * serial:.1f} ms a sweep; "
        f"two independent ones, on half each: {serial / independent:.2f} × as fast"
    )
    for mode, n_sequences in (("exact", 10), ("hogwild 5", 10), ("exact", 1)):
        parallel = measure(
            sweep_seconds, on_ranks(options, 2), rows=options.rows, n_sequences=n_sequences, **settings, **MODES[mode]
        )
        print(
            f"{mode}, {n_sequences} sequences, 2 ranks: "
            f"{serial / parallel:.2f} × as fast, and {independent / parallel:.0%} of that",
            flush=True,
        )


def report_sweep_times(options):
    """Print and return the seconds of a sweep in each mode, on so few rows that communication matters."""
    settings = {
        "rows": max(options.rows // 50, 100),
        "n_sequences": 4,
        "extra_draws": min(600, options.rows // 20),
        "repeats": min(options.repeats, 2),
    }
    launcher = on_ranks(options, options.ranks)
    times = {mode: measure(sweep_seconds, launcher, **settings, **MODES[mode]) for mode in MODES}
    print(*(f"{mode}: {1000 * seconds:.1f} ms a sweep" for mode, seconds in times.items()), sep="; ", flush=True)
    return times


def report_hogwild(options):
    """Plot Hogwild's Hamming error and its speed against the number of local sweeps, beside the exact sampler's."""
    from matplotlib import pyplot

    serial_error = measure(mean_hamming_error, n_seeds=options.repeats)
    speeds = {mode: 1 / seconds for mode, seconds in report_sweep_times(options).items()}
    launcher = on_ranks(options, options.ranks)
    errors = {mode: measure(mean_hamming_error, launcher, n_seeds=options.repeats, **MODES[mode]) for mode in MODES}
    print(f"Hamming error, serial: {serial_error:.4f};", *(f"{mode}: {error:.4f};" for mode, error in errors.items()))

    figure, (error_panel, speed_panel) = pyplot.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
    for panel, by_mode, label in ((error_panel, errors, "Hamming error"), (speed_panel, speeds, "sweeps a second")):
        panel.semilogx(LOCAL_SWEEPS, [by_mode[f"hogwild {count}"] for count in LOCAL_SWEEPS], "o-", label="Hogwild")
        panel.axhline(by_mode["exact"], color="gray", linestyle="--", label="exact")
        panel.set(xlabel="local sweeps", ylabel=label, ylim=(0, 1.3 * max(by_mode.values())))
        panel.set_xticks(LOCAL_SWEEPS, LOCAL_SWEEPS)
    error_panel.axhline(serial_error, color="black", linestyle=":", label="serial")
    error_panel.legend()
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "hogwild.png", dpi=100)


def report_projected_efficiency(options):
    """Project the efficiency of each mode on 1,000 ranks, from a sweep's measured time and traffic.

    A sweep takes a fixed time, plus a time for each of a rank's rows. Each collective call adds log₂(ranks) steps of
    latency and transfer. The efficiency is the serial time, divided by the ranks and by the parallel time.
    """
    n_ranks = 1000
    bytes_a_second = 1e9
    sizes = [2000, 50_000, 200_000]
    times = [sweep_seconds(rows, n_sequences=2, extra_draws=40, repeats=options.repeats) for rows in sizes]
    row_seconds, fixed_seconds = np.polyfit(sizes, times, 1, w=1 / np.sqrt(sizes))
    print(
        f"measured: {1000 * fixed_seconds:.2f} ms + {1e9 * row_seconds:.0f} ns a row. "
        f"Projected efficiency on {n_ranks:,} ranks:"
    )
    for mode, mode_options in MODES.items():
        n_calls, n_bytes = measure(traffic_per_sweep, on_ranks(options, 2), **mode_options)
        print(f"{mode:11} {n_calls:5.2f} calls, {n_bytes:6.0f} bytes a sweep", end="")
        for rows in (1e7, 1e9):
            for latency in (5e-6, 2e-4):
                communication = np.log2(n_ranks) * (n_calls * latency + n_bytes / bytes_a_second)
                parallel = fixed_seconds + row_seconds * rows / n_ranks + communication
                serial = fixed_seconds + row_seconds * rows
                print(f" | {rows:.0e} rows, {1e6 * latency:.0f} µs: {serial / n_ranks / parallel:.0%}", end="")
        print(flush=True)


def report_killed_runs(options):
    """Count the runs that give the draws of an undisturbed one, after being killed at random once or twice.

    The runs take turns to be serial and in each MPI mode.
    """
    folder = Path(tempfile.mkdtemp())
    data_file = folder / "rows.csv"
    (rows,), _, _ = sticky_gaussian(3000)
    np.savetxt(data_file, rows, delimiter=",", header="a,b", comments="")
    mpi_modes = [None, "exact", "hogwild", "chains"]
    references = {mode: folder / f"undisturbed-{mode or 'serial'}" for mode in mpi_modes}
    for mode, out in references.items():
        fit_with_kills(data_file, out, mode, delays=[])

    rng = np.random.default_rng(0)
    n_same = 0
    for number in range(options.runs):
        mode = mpi_modes[number % len(mpi_modes)]
        out = folder / str(number)
        n_kills = rng.integers(1, 3)
        fit_with_kills(data_file, out, mode, delays=rng.uniform(0, 2.5, n_kills))
        resumed = bnpts.load(out).to_arviz()
        undisturbed = bnpts.load(references[mode]).to_arviz()
        if resumed.posterior.equals(undisturbed.posterior) and resumed.predictions.equals(undisturbed.predictions):
            n_same += 1
    print(f"{n_same} of {options.runs} killed runs gave the draws of an undisturbed one")


def fit_with_kills(data_file, out, mpi_mode, delays):
    """Run `bnpts fit` to its end, but kill it after each of the delays, in seconds, and go on with `bnpts resume`."""
    program = [sys.executable, "-m", "bnpts"]
    flags = shlex.split(KILLED_RUN_FLAGS)
    if mpi_mode:
        program = [MPIEXEC, "-n", "2", *program]
        flags += ["--mpi", mpi_mode]
    command = [*program, "fit", data_file, "--out", out, *flags]
    start_up_seconds = 0
    for delay in delays:
        run_until_killed(command, out, start_up_seconds + delay)
        command = [*program, "resume", out]
        start_up_seconds = 1  # a resumed run's settings are there already, so its clock starts at its launch
    run_until_killed(command, out, None)


def run_until_killed(command, out, seconds):
    """Run a command, and kill it with its children if it outlasts `seconds` from when its settings are recorded."""
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, start_new_session=True)
    while not (out / "checkpoint/run.json").exists() and process.poll() is None:
        time.sleep(0.01)
    try:
        process.wait(seconds)
    except subprocess.TimeoutExpired:
        for pid in process_tree(process.pid):
            subprocess.run(["kill", f"-{int(signal.SIGKILL)}", str(pid)], capture_output=True)
        process.wait()


def process_tree(pid):
    """List the ids of a process and of all its descendants."""
    children = subprocess.run(["pgrep", "-P", str(pid)], capture_output=True, text=True).stdout.split()
    return [pid, *(descendant for child in children for descendant in process_tree(int(child)))]


def main():
    parts = {
        "speed": report_speed_up,
        "sweeps": report_sweep_times,
        "hogwild": report_hogwild,
        "cost": report_projected_efficiency,
        "kills": report_killed_runs,
    }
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
        name, arguments = options.call
        result = MEASUREMENTS[name](**arguments)
        os.write(1, f"{json.dumps(result)}\n".encode())  # in one piece, so that the ranks' lines do not interleave
        return
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    main()
