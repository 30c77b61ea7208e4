"""Times whole sweeps, beside a hand-vectorised floor, pyhsmm and hmmlearn.

A sweep's cost is the difference between two calls of `sample` with different numbers of draws, so it includes all
bookkeeping. Machines drift, so each repeat times us and the peers in turn, and the least time of each is kept.
"""

import logging

from timing import GAUSSIAN, WORKLOADS, each, floor_seconds, parsed, printed_json, run, simulated  # isort: skip

import numpy as np
from common import STAY

import bnpts


def sweep_times(name, options):
    """Seconds for our sweep, the floor and pyhsmm's sweep; None for what cannot be measured."""
    model, *shape, extra = WORKLOADS[name]
    data, floor, peer = simulated(options, *shape)[0], [], []
    timed = each(lambda draws: run(model, data, draws), 10, 10 + extra)
    for _ in range(options.repeats):
        for _ in range(3 if name in ("W3", "W3u", "W7") else 1):  # the short ones have time for more tries
            ours = timed()
        if options.bench and name in ("W1", "W4"):
            floor.append(floor_seconds(options.bench, name))
        if options.pyhsmm:
            peer.append(
                printed_json(options.pyhsmm.absolute(), "-B", "pyhsmm_sweeps.py", name, folder=options.bench)[name]
            )
    return ours, min(floor, default=None), min(peer, default=None)


def finite_times(options):
    """W5 and W6: {part: (our seconds, hmmlearn's)}."""
    from hmmlearn import hmm, vhmm

    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    (rows,), _, means = simulated(options, 100_000)
    model = bnpts.HMM(GAUSSIAN, n_states=10)
    moves = np.where(np.eye(10), STAY, (1 - STAY) / 9)
    given = np.full(10, 0.1), moves, means + 0.5, np.tile(2 * np.eye(2), (10, 1, 1))
    names = "initial", "transitions", "emission_mean", "emission_covariance"
    ours = model.with_parameters(**dict(zip(names, given, strict=True)))

    def peer(count=1):
        made = hmm.GaussianHMM(10, "full", n_iter=count, tol=-np.inf, init_params="", implementation="scaling")
        made.startprob_, made.transmat_, made.means_, made.covars_ = given
        return made

    def peer_mean_field(count):
        """Its k-means start would swamp the iterations, so that is made on one sequence."""
        made = vhmm.VariationalGaussianHMM(20, "full", n_iter=1, implementation="scaling", random_state=0).fit(
            np.vstack(many)[:4000]
        )
        made.init_params = ""
        made.n_iter = count
        made.monitor_.n_iter = count
        made.monitor_.tol = -np.inf
        made.fit(np.vstack(many), [*map(len, many)])
        assert made.monitor_.iter == count

    many, wide = simulated(options, 4000, 2, 250)[0], bnpts.HMM(GAUSSIAN, n_states=20)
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


def main():
    options = parsed(__doc__, [*WORKLOADS, "W5", "W6"])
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


if __name__ == "__main__":
    main()
