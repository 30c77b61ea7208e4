"""Times whole sweeps, beside a hand-vectorised floor, pyhsmm and hmmlearn; and measures import time and peak memory.

A sweep's cost is the difference between two calls of `sample` with different numbers of draws, so it includes all
bookkeeping. Machines drift, so each repeat times us and the peers in turn, and the least time of each is kept.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
for variable in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
    os.environ.pop(variable, None)

import argparse
import json
import logging
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from common import STAY, generator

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
    "W7": (bnpts.HDPHMM(GAUSSIAN), 500, 2, 1, 1000),
}
OTHERS = "moves", "direct", "import", "memory"
WATCHED = "log_density", "n_states", "alpha", "gamma"
FLOOR = "import floor, json; print(json.dumps(floor.seconds()))"


def seconds(call):
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def run(model, data, draws, **options):
    return bnpts.sample(model, data, chains=1, cores=1, warmup=30, draws=draws, seed=0, progress=False, **options)


def printed_json(*command, folder=None):
    return json.loads(subprocess.run(command, cwd=folder, check=True, capture_output=True).stdout)


def sweep_times(name, options):
    """Seconds for our sweep, the floor and pyhsmm's sweep; None for what cannot be measured."""
    model, rows, columns, sequences, extra = WORKLOADS[name]
    data = generator(options.bench)(rows, columns, sequences)[0]
    short, long, floor, peer = [], [], [], []
    for _ in range(options.repeats):
        short.append(seconds(lambda: run(model, data, 10)))
        long.append(seconds(lambda: run(model, data, 10 + extra)))
        if options.bench and name in ("W1", "W4"):
            floor.append(printed_json(sys.executable, "-Bc", FLOOR, folder=options.bench)[name])
        if options.bench and options.pyhsmm:
            peer.append(
                printed_json(options.pyhsmm.absolute(), "-B", "pyhsmm_sweeps.py", name, folder=options.bench)[name]
            )
    return (min(long) - min(short)) / extra, min(floor, default=None), min(peer, default=None)


def each(call, short, long):
    """A function that times one iteration, from calls with two numbers of them. It keeps the least time of each."""
    times = {short: [], long: []}

    def timed():
        for count, own in times.items():
            own.append(seconds(lambda count=count: call(count)))
        return (min(times[long]) - min(times[short])) / (long - short)

    return timed


def finite_times(options):
    """W5 and W6: {part: (our seconds, hmmlearn's)}."""
    from hmmlearn import hmm, vhmm

    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    (rows,), _, means = generator(options.bench)(100_000)
    model, moves = bnpts.HMM(GAUSSIAN, n_states=10), np.where(np.eye(10), STAY, (1 - STAY) / 9)
    given = np.full(10, 0.1), moves, means + 0.5, np.tile(2 * np.eye(2), (10, 1, 1))
    names = "initial", "transitions", "emission_mean", "emission_covariance"
    ours = model.with_parameters(**dict(zip(names, given, strict=True)))

    def peer(count=1):
        made = hmm.GaussianHMM(10, "full", n_iter=count, tol=-np.inf, init_params="", implementation="scaling")
        made.startprob_, made.transmat_, made.means_, made.covars_ = given
        return made

    def peer_mean_field(count):
        """Its k-means start would swamp the iterations, so that is made on one sequence."""
        made = vhmm.VariationalGaussianHMM(20, "full", n_iter=1, implementation="scaling", random_state=0).fit(many[0])
        made.init_params, made.n_iter, made.monitor_.n_iter, made.monitor_.tol = "", count, count, -np.inf
        made.fit(np.vstack(many), [4000] * 250)
        assert made.monitor_.iter == count

    many, wide = generator(options.bench)(4000, 2, 250)[0], bnpts.HMM(GAUSSIAN, n_states=20)
    start = bnpts.fit_variational(wide, many[:5], passes=1, seed=0) if "W6" in options.parts else None
    parts = {
        "W5 EM": (
            each(lambda n: bnpts.fit_em(model, rows, init=ours, iterations=n, tolerance=0), 2, 42),
            each(lambda n: peer(n).fit(rows), 1, 6),
        ),
        "W5 Viterbi": tuple(
            each(lambda n, f=f: [f(rows) for _ in range(n)], 0, 5) for f in (ours.viterbi, peer().predict)
        ),
        "W5 likelihood": tuple(
            each(lambda n, f=f: [f(rows) for _ in range(n)], 0, 5) for f in (ours.log_likelihood, peer().score)
        ),
        "W6": (
            each(lambda n: bnpts.fit_variational(wide, many, init=start, passes=n, tolerance=0, seed=0), 2, 14),
            each(peer_mean_field, 1, 2),
        ),
    }
    for name, timers in parts.items():
        if name[:2] in options.parts:
            yield name, [[timed() for timed in timers] for _ in range(options.repeats)][-1]


def moves(name, options):
    """What the default split-merge moves cost, and what they give. Both chains start from one warmed-up fit."""
    import arviz

    model, rows, columns, sequences, _ = WORKLOADS[name]
    data = generator(options.bench)(rows, columns, sequences)[0]
    settings = {
        "chains": 1,
        "warmup": 20,
        "draws": 500,
        "init": bnpts.sample(model, data, chains=1, warmup=150, draws=5, seed=0),
    }
    found = {0: [], None: []}
    for seed in range(options.repeats):
        for attempts, own in found.items():
            began, fit = time.perf_counter(), bnpts.sample(model, data, split_merge=attempts, seed=seed, **settings)
            taken, posterior = time.perf_counter() - began, fit.to_arviz().posterior
            draws = [np.asarray(posterior[key], dtype=float) for key in WATCHED]
            own.append([taken, *(float(arviz.ess(x)) if x.std() else 0 for x in draws)])
    plain, moved = (np.array(own) for own in found.values())
    added = moved[:, 0].min() / plain[:, 0].min() - 1
    print(f"{name}: the moves add {added:.0%} to a sweep. Effective draws a second, without and with:")
    for j, key in enumerate(WATCHED, 1):
        print(f"  {key:12}", *(f"{own[:, j].mean() / own[:, 0].min():8.2f}" for own in (plain, moved)), flush=True)


def plain_direct_sweep(rows, labels, rng, alpha=4.0, kappa=20.0, size=10):
    """Direct assignment as a NumPy loop, on ten states, with a normal-inverse-gamma prior and no new state."""
    from scipy.special import gammaln

    counts, sums = np.zeros((size, size)), np.array([np.bincount(labels, rows**k, size) for k in range(3)])
    np.add.at(counts, (labels[:-1], labels[1:]), 1)
    for t in range(1, len(rows) - 1):
        (left, old, right), powers = labels[t - 1 : t + 2], rows[t] ** np.arange(3)
        counts[left, old] -= 1
        counts[old, right] -= 1
        sums[:, old] -= powers
        weight, dof, is_left = 0.01 + sums[0], 3 + sums[0], np.arange(size) == left
        spread = (1 + sums[2] - sums[1] ** 2 / weight) * (1 + 1 / weight)
        logs = gammaln((dof + 1) / 2) - gammaln(dof / 2) - np.log(spread) / 2
        logs -= (dof + 1) / 2 * np.log1p((rows[t] - sums[1] / weight) ** 2 / spread)
        chances = np.exp(logs - logs.max()) * (alpha / size + kappa * is_left + counts[left])
        chances *= alpha / size + counts[:, right] + (np.arange(size) == right) * (kappa + is_left)
        chances = np.cumsum(chances / (alpha + kappa + counts.sum(axis=1) + is_left))
        new = labels[t] = chances.searchsorted(rng.random() * chances[-1])
        counts[left, new] += 1
        counts[new, right] += 1
        sums[:, new] += powers


def direct_rates(options):
    """Rows a second, ours and the plain loop's, from ten states that are well apart."""
    rng, model = np.random.default_rng(0), bnpts.HDPHMM(GAUSSIAN)
    labels = generator(options.bench)(100_000, 1)[1][0]
    rows, settings = rng.normal(4.0 * labels), {"method": "direct-assignment", "chains": 1, "warmup": 0, "seed": 0}
    settings["init"] = bnpts.fit_em(bnpts.HMM(GAUSSIAN, n_states=10), rows[:5000], labels=labels[:5000], restarts=1)
    bnpts.sample(model, rows[:100], draws=1, **settings)
    ours = each(lambda n: bnpts.sample(model, rows, draws=n, **settings), 2, 12)
    plain = each(lambda n: plain_direct_sweep(rows[:n], labels[:n].copy(), rng), 1000, 6000)
    return [(len(rows) / ours(), 1 / plain()) for _ in range(options.repeats)][-1]


def import_times():
    """Of NumPy, of the package, and of all of its names, which load on first use."""

    def once(statement):
        code = f"import time; t = time.perf_counter(); {statement}; print(time.perf_counter() - t)"
        return printed_json(sys.executable, "-c", code)

    statements = "import numpy", "import bnpts", "from bnpts import *"
    return map(min, zip(*(map(once, statements) for _ in range(10)), strict=True))


def peak_megabytes(name, draws):
    """Of a fresh process that simulates 10⁶ rows and fits them."""
    code = (
        f"import resource, benchmark as b; b.run(b.WORKLOADS[{name!r}][0], b.generator(None)(10**6)[0], {draws});"
        "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6)"
    )
    return printed_json(sys.executable, "-c", code, folder=Path(__file__).parent)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*WORKLOADS, "W5", "W6", *OTHERS], help=f"workloads, or {OTHERS}")
    parser.add_argument("--bench", type=Path, help="the folder with floor.py, workloads.py and pyhsmm_sweeps.py")
    parser.add_argument("--pyhsmm", type=Path, help="a Python interpreter that has pyhsmm")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore", bnpts.FitWarning)
    for name in filter(WORKLOADS.__contains__, options.parts):
        ours, floor, peer = sweep_times(name, options)
        line = f"{name:4}{1000 * ours:9.2f} ms"
        line += f"   pyhsmm {1000 * peer:9.1f} ms, {peer / ours:6.1f} × its speed" if peer else ""
        line += f"   floor {1000 * floor:.1f} ms, {ours / floor:.2f} × its time" if floor else ""
        print(line, flush=True)
    for name, (ours, peer) in finite_times(options) if {"W5", "W6"} & set(options.parts) else ():
        print(
            f"{name:14}{1000 * ours:8.2f} ms   hmmlearn {1000 * peer:7.1f} ms, {peer / ours:5.1f} × its speed",
            flush=True,
        )
    for name in ("W1", "W4") if "moves" in options.parts else ():
        moves(name, options)
    if "direct" in options.parts:
        ours, plain = direct_rates(options)
        print(f"direct assignment: {ours:,.0f} rows a second, {ours / plain:.0f} × a NumPy loop's {plain:,.0f}")
    if "import" in options.parts:
        numpy, ours, whole = import_times()
        print(
            f"import bnpts: {ours / numpy:.2f} × NumPy's {1000 * numpy:.0f} ms; with every name, {whole / numpy:.2f} ×"
        )
    for name in ("W1", "W4") if "memory" in options.parts else ():
        print(f"{name} on 10⁶ rows peaks at", *(f"{peak_megabytes(name, n):.0f} MB with {n} draws;" for n in (20, 200)))


if __name__ == "__main__":
    main()
