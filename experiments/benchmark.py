"""Times whole sweeps, beside a hand-vectorised floor, pyhsmm and hmmlearn.

A sweep's cost is the difference between two calls of `sample` with different numbers of draws, so it includes all
bookkeeping. Machines drift, so each repeat times us and the peers in turn, and the least time of each is kept.
"""

import logging
from functools import partial

import timing  # isort: skip

import numpy as np
from common import sticky_transitions
from timing import GAUSSIAN, WORKLOADS, IterationTimer

import bnpts

SHORT_WORKLOADS = ("W3", "W3u", "W7")  # these have time for more tries
WORKLOADS_WITH_FLOOR = ("W1", "W4")


def sweep_times(name, options):
    """Return the seconds for our sweep, the floor and pyhsmm's sweep on a workload; None for what is not measured."""
    workload = WORKLOADS[name]
    data = timing.simulate_workload(options, workload)
    timer = IterationTimer(partial(timing.sample_one_chain, workload.model, data), 10, 10 + workload.extra_draws)
    floor_times = []
    pyhsmm_times = []
    for _ in range(options.repeats):
        for _ in range(3 if name in SHORT_WORKLOADS else 1):
            our_seconds = timer.measure()
        if options.bench and name in WORKLOADS_WITH_FLOOR:
            floor_times.append(timing.floor_seconds(options.bench, name))
        if options.pyhsmm:
            command = options.pyhsmm.absolute(), "-B", "pyhsmm_sweeps.py", name
            pyhsmm_times.append(timing.json_output(*command, folder=options.bench)[name])
    return our_seconds, min(floor_times, default=None), min(pyhsmm_times, default=None)


def call_timer(function, rows):
    """Make a timer of `function(rows)`, from the time of five calls."""

    def call_repeatedly(n_calls):
        return [function(rows) for _ in range(n_calls)]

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


def report_sweep(name, options):
    """Print the time of a workload's Gibbs sweep, beside those of the peers that were measured."""
    ours, floor, pyhsmm = sweep_times(name, options)
    line = f"{name:4}{1000 * ours:9.2f} ms"
    if pyhsmm:
        line += f"   pyhsmm {1000 * pyhsmm:9.1f} ms, {pyhsmm / ours:6.1f} × its speed"
    if floor:
        line += f"   floor {1000 * floor:.1f} ms, {ours / floor:.2f} × its time"
    print(line, flush=True)


def report_beside_hmmlearn(timer_pairs, repeats):
    """Measure each pair of our timer and hmmlearn's, and print their times."""
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    for name, timers in timer_pairs.items():
        ours, hmmlearn = timing.measure_in_turn(timers, repeats)
        comparison = f"hmmlearn {1000 * hmmlearn:7.1f} ms, {hmmlearn / ours:5.1f} × its speed"
        print(f"{name:14}{1000 * ours:8.2f} ms   {comparison}", flush=True)


def main():
    options = timing.parse_options(__doc__, [*WORKLOADS, "W5", "W6"])
    for name in options.parts:
        if name in WORKLOADS:
            report_sweep(name, options)
    if "W5" in options.parts:
        report_beside_hmmlearn(finite_hmm_timers(options), options.repeats)
    if "W6" in options.parts:
        report_beside_hmmlearn(mean_field_timers(options), options.repeats)


if __name__ == "__main__":
    main()
