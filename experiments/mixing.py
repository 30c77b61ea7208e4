"""What a second of sampling is worth: effective draws with and without split-merge moves and beside pyhsmm's, and
direct assignment's rows beside a NumPy loop's."""

import timing  # isort: skip

import numpy as np
from common import timed
from timing import GAUSSIAN, WORKLOADS, IterationTimer, sample_one_chain

import bnpts

WARMUP = 150
DRAWS = 400
TRACED = ("log_density", "n_states")
# Given a workload and a number of sweeps, this prints each sweep's seconds, log density and number of states.
PYHSMM_SCRIPT = """
import json, sys, timeit, warnings, numpy, pyhsmm_sweeps
warnings.simplefilter("ignore")
numpy.random.seed(0)
model = pyhsmm_sweeps.WORKLOADS[sys.argv[1]]()
sweeps = []
for _ in range(int(sys.argv[2])):
    seconds = timeit.timeit(model.resample_model, number=1)
    sweeps.append([seconds, float(model.log_likelihood()), len(set(model.stateseqs[0]))])
print(json.dumps(sweeps))
"""


def summarise_chain(seconds, traces):
    """Return one chain's effective draws a second of each traced quantity, and then each one's mean.

    A quantity that never changes has no effective draws.
    """
    import arviz

    traces = np.asarray(traces, dtype=float)
    rates = [float(arviz.ess(trace[None])) / seconds if trace.std() else 0 for trace in traces]
    return [*rates, *traces.mean(axis=1)]


def summarise_our_chain(model, data, split_merge, seed):
    """Run and summarise one of our chains. Warm-up is not timed, for either package."""
    start = sample_one_chain(model, data, 5, warmup=WARMUP, seed=seed)
    fit, seconds = timed(
        sample_one_chain, model, data, DRAWS, warmup=20, init=start, split_merge=split_merge, seed=seed
    )
    posterior = fit.to_arviz().posterior
    return summarise_chain(seconds, [np.ravel(posterior[quantity]) for quantity in TRACED])


def summarise_pyhsmm_chain(workload_name, options):
    """Run and summarise one of pyhsmm's chains, in its own interpreter."""
    command = options.pyhsmm.absolute(), "-Bc", PYHSMM_SCRIPT, workload_name, str(WARMUP + DRAWS)
    sweeps = np.array(timing.json_output(*command, folder=options.bench))
    seconds, *traces = sweeps[WARMUP:].T
    return summarise_chain(seconds.sum(), traces)


def report_effective_draws(name, options):
    """Print a workload's effective draws a second, as a mean over seeds, with split-merge moves and without."""
    workload = WORKLOADS[name]
    data = timing.simulate_workload(options, workload)
    summaries = {}
    for title, split_merge in (("with moves", None), ("without", 0)):
        chains = [summarise_our_chain(workload.model, data, split_merge, seed) for seed in range(options.repeats)]
        summaries[title] = np.mean(chains, axis=0)
    if options.pyhsmm:
        summaries["pyhsmm"] = summarise_pyhsmm_chain(name, options)
    print(f"{name}: effective draws a second of the log density and of the number of states; and the mean of each")
    for title, (density_rate, states_rate, mean_density, mean_states) in summaries.items():
        print(f"  {title:12}{density_rate:10.3f}{states_rate:10.3f}{mean_density:14.1f}{mean_states:7.1f}", flush=True)


def numpy_direct_sweep(rows, labels, rng, alpha=4.0, kappa=20.0, n_states=10):
    """Redraw `labels` in place by direct assignment, written as a plain NumPy loop, to have a speed to compare with.

    The model is a sticky HMM of one column, with a normal-inverse-gamma prior. It makes no new states.
    """
    from scipy.special import gammaln

    transition_counts = np.zeros((n_states, n_states))
    np.add.at(transition_counts, (labels[:-1], labels[1:]), 1)
    statistics = np.array([np.bincount(labels, rows**power, n_states) for power in range(3)])
    counts, sums, sums_of_squares = statistics  # views, which follow the changes below
    for t in range(1, len(rows) - 1):
        # Take row t out of the sufficient statistics.
        previous, old_state, following = labels[t - 1 : t + 2]
        row_statistics = rows[t] ** np.arange(3)
        transition_counts[previous, old_state] -= 1
        transition_counts[old_state, following] -= 1
        statistics[:, old_state] -= row_statistics

        # Each state's posterior predictive density of the row is a Student's t.
        mean_weight = 0.01 + counts
        dof = 3 + counts
        spread = (1 + sums_of_squares - sums**2 / mean_weight) * (1 + 1 / mean_weight)
        log_predictive = gammaln((dof + 1) / 2) - gammaln(dof / 2) - np.log(spread) / 2
        log_predictive -= (dof + 1) / 2 * np.log1p((rows[t] - sums / mean_weight) ** 2 / spread)

        # Weigh it by the transitions into the state and out of it.
        is_previous = np.arange(n_states) == previous
        is_following = np.arange(n_states) == following
        entering = alpha / n_states + kappa * is_previous + transition_counts[previous]
        leaving = alpha / n_states + transition_counts[:, following] + is_following * (kappa + is_previous)
        leaving_total = alpha + kappa + transition_counts.sum(axis=1) + is_previous
        weights = np.exp(log_predictive - log_predictive.max()) * entering * leaving / leaving_total

        cumulative = np.cumsum(weights)
        new_state = cumulative.searchsorted(rng.random() * cumulative[-1])
        labels[t] = new_state
        transition_counts[previous, new_state] += 1
        transition_counts[new_state, following] += 1
        statistics[:, new_state] += row_statistics


def report_direct_assignment(options):
    """Print the rows that direct assignment draws a second, and the NumPy loop's, on ten states that are well apart."""
    rng = np.random.default_rng(0)
    model = bnpts.HDPHMM(GAUSSIAN)
    _, (labels,), _ = timing.simulate(options, 100_000, n_columns=1)
    rows = rng.normal(4.0 * labels)
    start = bnpts.fit_em(bnpts.HMM(GAUSSIAN, n_states=10), rows[:5000], labels=labels[:5000], restarts=1)
    settings = {"method": "direct-assignment", "chains": 1, "warmup": 0, "init": start, "seed": 0}
    bnpts.sample(model, rows[:100], draws=1, **settings)  # so that compiling is not timed

    def our_sweeps(n_sweeps):
        bnpts.sample(model, rows, draws=n_sweeps, **settings)

    def numpy_rows(n_rows):
        numpy_direct_sweep(rows[:n_rows], labels[:n_rows].copy(), rng)

    timers = IterationTimer(our_sweeps, 2, 12), IterationTimer(numpy_rows, len(rows) // 100, len(rows) // 16)
    our_sweep_seconds, numpy_row_seconds = timing.measure_in_turn(timers, options.repeats)
    our_rate = len(rows) / our_sweep_seconds
    numpy_rate = 1 / numpy_row_seconds
    print(
        f"direct assignment: {our_rate:,.0f} rows a second, "
        f"{our_rate / numpy_rate:.0f} × a NumPy loop's {numpy_rate:,.0f}"
    )


def main():
    options = timing.parse_options(__doc__, ["W1", "W4", "W7", "W8", "direct"])
    for name in options.parts:
        if name in WORKLOADS:
            report_effective_draws(name, options)
        else:
            report_direct_assignment(options)


if __name__ == "__main__":
    main()
