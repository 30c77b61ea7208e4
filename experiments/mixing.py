"""What a second of sampling is worth: effective draws with and without split-merge moves and beside pyhsmm's, and
direct assignment's rows beside a NumPy loop's."""

import time

from timing import GAUSSIAN, WORKLOADS, each, parsed, printed_json, run, simulated  # isort: skip

import numpy as np

import bnpts

WARMUP, DRAWS = 150, 400
WATCHED = "log_density", "n_states"
PYHSMM = """
import json, sys, timeit, warnings, numpy, pyhsmm_sweeps
warnings.simplefilter("ignore")
numpy.random.seed(0)
model, rows = pyhsmm_sweeps.WORKLOADS[sys.argv[1]](), []
for _ in range(int(sys.argv[2])):
    taken = timeit.timeit(model.resample_model, number=1)
    rows.append([taken, float(model.log_likelihood()), len(set(model.stateseqs[0]))])
print(json.dumps(rows))
"""


def worth(taken, traces):
    """Of one chain: its effective draws a second of each quantity, and then each one's mean."""
    import arviz

    traces = np.asarray(traces, dtype=float)
    return [*(float(arviz.ess(own[None])) / taken if own.std() else 0 for own in traces), *traces.mean(axis=1)]


def our_worth(model, data, split_merge, seed):
    """Warm-up is not timed, for either package."""
    start = run(model, data, 5, warmup=WARMUP, seed=seed)
    began = time.perf_counter()
    fit = run(model, data, DRAWS, warmup=20, init=start, split_merge=split_merge, seed=seed)
    taken, posterior = time.perf_counter() - began, fit.to_arviz().posterior
    return worth(taken, [np.ravel(posterior[key]) for key in WATCHED])


def effective_draws(name, options):
    model, *shape, _ = WORKLOADS[name]
    data, found = simulated(options, *shape)[0], {}
    for title, attempts in (("with moves", None), ("without", 0)):
        found[title] = np.mean([our_worth(model, data, attempts, seed) for seed in range(options.repeats)], axis=0)
    if options.pyhsmm:
        command = options.pyhsmm.absolute(), "-Bc", PYHSMM, name, str(WARMUP + DRAWS)
        taken, *traces = np.array(printed_json(*command, folder=options.bench))[WARMUP:].T
        found["pyhsmm"] = worth(taken.sum(), traces)
    print(f"{name}: effective draws a second of the log density and of the number of states; and the mean of each")
    for title, own in found.items():
        print(f"  {title:12}{own[0]:10.3f}{own[1]:10.3f}{own[2]:14.1f}{own[3]:7.1f}", flush=True)


def plain_direct_sweep(rows, labels, rng, alpha=4.0, kappa=20.0, size=10):
    """Direct assignment as a NumPy loop, on ten states, with a normal-inverse-gamma prior and no new state."""
    from scipy.special import gammaln

    counts = np.zeros((size, size))
    sums = np.array([np.bincount(labels, rows**k, size) for k in range(3)])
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
    labels = simulated(options, 100_000, 1)[1][0]
    rows = rng.normal(4.0 * labels)
    settings = {"method": "direct-assignment", "chains": 1, "warmup": 0, "seed": 0}
    settings["init"] = bnpts.fit_em(bnpts.HMM(GAUSSIAN, n_states=10), rows[:5000], labels=labels[:5000], restarts=1)
    bnpts.sample(model, rows[:100], draws=1, **settings)
    ours = each(lambda n: bnpts.sample(model, rows, draws=n, **settings), 2, 12)
    plain = each(lambda n: plain_direct_sweep(rows[:n], labels[:n].copy(), rng), len(rows) // 100, len(rows) // 16)
    return [(len(rows) / ours(), 1 / plain()) for _ in range(options.repeats)][-1]


def main():
    options = parsed(__doc__, ["W1", "W4", "W7", "direct"])
    for name in options.parts:
        if name in WORKLOADS:
            effective_draws(name, options)
        else:
            ours, plain = direct_rates(options)
            print(f"direct assignment: {ours:,.0f} rows a second, {ours / plain:.0f} × a NumPy loop's {plain:,.0f}")


if __name__ == "__main__":
    main()
