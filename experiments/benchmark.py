"""Times whole sweeps, beside a hand-vectorised floor, pyhsmm, hmmlearn and deeptime.

A sweep's cost is the difference between two calls of `sample` with different numbers of draws, so it includes all
bookkeeping. Machines drift, so each repeat times us and the peers in turn, and the least time of each is kept.
"""

import logging
from functools import partial
from importlib.util import find_spec

import timing  # isort: skip

import numpy as np
from common import sticky_transitions
from timing import GAUSSIAN, WORKLOADS, IterationTimer

import bnpts

SHORT_WORKLOADS = ("W3", "W3u", "W7", "W8")  # these have time for more tries
FLOORS = {"W1": "W1", "W4": "W4", "W8": "W4"}  # the workload whose floor each is compared with
VARIED_WORKLOADS = ("W4missing", "W4student", "W4short")  # these are compared with our own W4, and not with pyhsmm


def sweep_timer(name, options):
    """Make a timer of our sweep on a workload."""
    workload = WORKLOADS[name]
    data = timing.simulate_workload(options, workload)
    extra_draws = max(int(workload.extra_draws * min(options.scale, 1)), 10)
    return IterationTimer(partial(timing.sample_one_chain, workload.model, data), 10, 10 + extra_draws)


def sweep_times(name, options):
    """Return the seconds for our sweep, the floor and pyhsmm's sweep on a workload; None for what is not measured."""
    timer = sweep_timer(name, options)
    floor_times = []
    pyhsmm_times = []
    for _ in range(options.repeats):
        for _ in range(3 if name in SHORT_WORKLOADS else 1):
            our_seconds = timer.measure()
        if options.bench and name in FLOORS:
            floor_times.append(timing.floor_seconds(options.bench, FLOORS[name]))
        if options.pyhsmm:
            command = options.pyhsmm.absolute(), "-B", "pyhsmm_sweeps.py", name
            pyhsmm_times.append(timing.json_output(*command, folder=options.bench)[name])
    return our_seconds, min(floor_times, default=None), min(pyhsmm_times, default=None)


def call_timer(function, rows):
    """Make a timer of `function(rows)`, from the time of five calls."""

    def call_repeatedly(n_calls):
        for _ in range(n_calls):
            function(rows)

    return IterationTimer(call_repeatedly, 0, 5)


def finite_hmm_timers(options):
    """W5: an EM iteration, Viterbi and the likelihood of a ten-state HMM, each as (our timer, hmmlearn's).

    Both packages start from the same parameters, which are near the truth.
    """
    from hmmlearn.hmm import GaussianHMM

    n_states = 10
    (rows,), _, true_means = timing.simulate(options, 100_000)
    initial = np.full(n_states, 1 / n_states)
    transitions = sticky_transitions(n_states)
    means = true_means + 0.5
    covariances = np.tile(2 * np.eye(2), (n_states, 1, 1))
    model = bnpts.HMM(GAUSSIAN, n_states=n_states)
    process = model.with_parameters(
        initial=initial, transitions=transitions, emission_mean=means, emission_covariance=covariances
    )

    def hmmlearn_model(n_iterations=1):
        peer = GaussianHMM(n_states, "full", n_iter=n_iterations, tol=-np.inf, init_params="", implementation="scaling")
        peer.startprob_ = initial
        peer.transmat_ = transitions
        peer.means_ = means
        peer.covars_ = covariances
        return peer

    def our_em(n_iterations):
        bnpts.fit_em(model, rows, init=process, iterations=n_iterations, tolerance=0)

    def hmmlearn_em(n_iterations):
        hmmlearn_model(n_iterations).fit(rows)

    return {
        "W5 EM": (IterationTimer(our_em, 2, 42), IterationTimer(hmmlearn_em, 1, 6)),
        "W5 Viterbi": (call_timer(process.viterbi, rows), call_timer(hmmlearn_model().predict, rows)),
        "W5 likelihood": (call_timer(process.log_likelihood, rows), call_timer(hmmlearn_model().score, rows)),
    }


def mean_field_timers(options):
    """W6: a mean field pass of a 20-state HMM over 250 sequences, as (our timer, hmmlearn's)."""
    from hmmlearn.vhmm import VariationalGaussianHMM

    n_states, length = 20, 4000
    sequences, _, _ = timing.simulate(options, length, n_sequences=250)
    model = bnpts.HMM(GAUSSIAN, n_states=n_states)
    start = bnpts.fit_variational(model, sequences[:5], passes=1, seed=0)

    def our_mean_field(n_passes):
        bnpts.fit_variational(model, sequences, init=start, passes=n_passes, tolerance=0, seed=0)

    def hmmlearn_mean_field(n_passes):
        rows = np.vstack(sequences)
        # Its k-means start would swamp the iterations, so that is made on one sequence.
        peer = VariationalGaussianHMM(n_states, "full", n_iter=1, implementation="scaling", random_state=0)
        peer.fit(rows[:length])
        peer.init_params = ""
        peer.n_iter = n_passes
        peer.monitor_.n_iter = n_passes
        peer.monitor_.tol = -np.inf
        peer.fit(rows, [len(sequence) for sequence in sequences])
        assert peer.monitor_.iter == n_passes

    return {"W6": (IterationTimer(our_mean_field, 2, 14), IterationTimer(hmmlearn_mean_field, 1, 2))}


def few_state_timers(options):
    """W9: the likelihood, smoothing and Viterbi of a three-state HMM, each as (our timer, deeptime's).

    Ours is the public call. For deeptime it is the compiled kernels alone, with the densities that they need.
    """
    from deeptime.markov.hmm import GaussianOutputModel
    from deeptime.markov.hmm._hmm_bindings import util

    n_states = 3
    (rows,), _, means = timing.simulate(options, 100_000, n_columns=1, n_states=n_states)
    rows, means = rows.ravel(), means.ravel()
    initial, transitions, deviations = np.full(n_states, 1 / n_states), sticky_transitions(n_states), np.ones(n_states)
    process = bnpts.HMM(GAUSSIAN, n_states=n_states).with_parameters(
        initial=initial, transitions=transitions, emission_mean=means, emission_covariance=deviations**2
    )
    densities = GaussianOutputModel(n_states, means, deviations).to_state_probability_trajectory
    forward, backward, smoothed = np.empty((3, len(rows), n_states))
    counts = np.empty((n_states, n_states))

    def their_likelihood(rows):
        return util.forward(transitions, densities(rows), initial, forward)

    def their_smoothing(rows):
        util.forward_backward(transitions, densities(rows), initial, forward, backward, smoothed, counts, len(rows))

    def their_viterbi(rows):
        return util.viterbi(transitions, densities(rows), initial)

    pairs = {
        "W9 likelihood": (process.log_likelihood, their_likelihood),
        "W9 smoothing": (partial(process.smooth, cores=1), their_smoothing),
        "W9 Viterbi": (process.viterbi, their_viterbi),
    }
    return {name: (call_timer(ours, rows), call_timer(theirs, rows)) for name, (ours, theirs) in pairs.items()}


def report_sweep(name, options):
    """Print the time of a workload's Gibbs sweep, beside those of the peers that were measured."""
    ours, floor, pyhsmm = sweep_times(name, options)
    line = f"{name:14}{1000 * ours:8.3f} ms"
    if pyhsmm:
        line += f"   pyhsmm {1000 * pyhsmm:9.1f} ms, {pyhsmm / ours:6.1f} × its speed"
    if floor:
        line += f"   {FLOORS[name]}'s floor {1000 * floor:.1f} ms, {ours / floor:.3f} × its time"
    print(line, flush=True)


def report_varied(names, options):
    """Print the times of the sweeps that vary W4, beside that of W4 itself."""
    timers = [sweep_timer(name, options) for name in ("W4", *names)]
    plain, *varied = timing.measure_in_turn(timers, options.repeats)
    for name, ours in zip(names, varied, strict=True):
        print(f"{name:14}{1000 * ours:8.3f} ms   W4 {1000 * plain:.2f} ms, {ours / plain:.2f} × its time", flush=True)


def report_beside_peer(peer_name, timer_pairs, repeats):
    """Measure each pair of our timer and a peer's, and print their times."""
    for name, timers in timer_pairs.items():
        ours, peer = timing.measure_in_turn(timers, repeats)
        comparison = f"{peer_name} {1000 * peer:7.1f} ms, {peer / ours:5.1f} × its speed"
        print(f"{name:14}{1000 * ours:8.3f} ms   {comparison}", flush=True)


def main():
    beside_peers = {
        "W5": ("hmmlearn", finite_hmm_timers),
        "W6": ("hmmlearn", mean_field_timers),
        "W9": ("deeptime", few_state_timers),
    }
    options = timing.parse_options(__doc__, [*WORKLOADS, *beside_peers])
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    for name in options.parts:
        if name in WORKLOADS and name not in VARIED_WORKLOADS:
            report_sweep(name, options)
    if varied := [name for name in options.parts if name in VARIED_WORKLOADS]:
        report_varied(varied, options)
    for name, (peer_name, make_timers) in beside_peers.items():
        if name in options.parts and find_spec(peer_name):
            report_beside_peer(peer_name, make_timers(options), options.repeats)
        elif name in options.parts:
            print(f"{name} is left out, since it needs: pip install {peer_name}")


if __name__ == "__main__":
    main()
