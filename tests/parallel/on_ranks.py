"""Checks that run on every rank of a job: python -m mpi4py -m tests.parallel.on_ranks EFFORT NAME..."""

import itertools
import sys
import warnings
from collections import Counter
from dataclasses import replace

import numpy as np
from mpi4py import MPI
from scipy import special, stats

import bnpts
from bnpts import durations, emissions
from bnpts.data import Paths, summary, windows
from bnpts.inference.mcmc import gibbs
from bnpts.inference.mcmc.hogwild import reconcile_new_states
from bnpts.messages import Workspace
from bnpts.models import Problem
from bnpts.runtime.mpi.communicator import MPICommunicator
from bnpts.runtime.mpi.distributed_data import DistributedData
from bnpts.runtime.mpi.shard import MPIShard, plan_shards
from tests.conformance.own_family import Exponential
from tests.reference import enumeration
from tests.reference.scores import hamming, three_levels

GAUSSIAN, TIMES, RANKS = emissions.Gaussian(), durations.NegativeBinomial(), MPICommunicator()


def shard_of(model, data, may_cut):
    whole = Problem.from_data(model, data)
    return MPIShard.of(whole, None, RANKS, plan_shards(whole.lengths, RANKS.size, may_cut))


def cut_paths(effort):
    """With fixed parameters: the chance of every path of eight rows, and the statistics of those drawn."""
    counts, rates = np.array([1, 2, 3, 1, 2, 4, 2, 3]), np.array([1.5, 3])
    times = {"duration_r": [4, 2], "duration_p": [0.4, 0.3], "transitions": [[0, 1], [1, 0]]}
    cases = [
        (bnpts.HMM(emissions.Poisson(), n_states=2), {"transitions": [[0.8, 0.2], [0.4, 0.6]]}, None),
        (bnpts.HSMM(emissions.Poisson(), TIMES, n_states=2), times, [stats.nbinom(4, 0.6, 1), stats.nbinom(2, 0.7, 1)]),
    ]
    for model, given, laws in cases:
        shard = shard_of(model, counts, may_cut=True)
        parameters = model.with_parameters(initial=[0.3, 0.7], emission_rate=rates, **given).fixed.parameters
        paths, workspace, rng = shard.problem.paths_in_first_state(), Workspace(), np.random.default_rng(0)
        local_labels, local_statistics = [], []
        for _ in range(1500 * effort):
            paths, _ = shard.resample_across_cuts(parameters, shard.problem.rows, paths, workspace, rng)
            local_labels.append(paths.labels())
            local_statistics.append((paths.transition_counts(stays=True), sorted(zip(*paths.visits(), strict=True))))
        drawn = np.hstack(RANKS.allgather(np.array(local_labels)))
        statistics_by_draw = zip(*RANKS.allgather(local_statistics[:200]), strict=True)
        for labels, by_rank in zip(drawn, statistics_by_draw, strict=False):
            whole = Paths.single(labels, 2)
            np.testing.assert_array_equal(sum(counts for counts, _ in by_rank), whole.transition_counts(stays=True))
            segments = sorted(segment for _, of_rank in by_rank for segment in of_rank)
            assert segments == sorted(zip(*whole.visits(), strict=True))

        log_densities = stats.poisson.logpmf(counts[:, None], rates)
        log_weights = enumeration.log_weights([0.3, 0.7], np.array(given["transitions"]), log_densities, laws)
        chances, seen = enumeration.probabilities(log_weights), Counter(map(tuple, drawn.tolist()))
        for row in range(7):  # each pair of neighbours
            for pair in itertools.product((0, 1), repeat=2):
                errors = [
                    seen[path] / len(drawn) - chance for path, chance in chances.items() if path[row : row + 2] == pair
                ]
                assert abs(sum(errors)) < 0.11 / np.sqrt(effort), (model, row, pair, sum(errors))


def log_weight_of_path(path, rows, offsets, beta_draws):
    """Return log p(path, rows) under the model of `posterior`, with β integrated out by Monte Carlo."""
    segments_by_sequence = [enumeration.runs(of_sequence) for of_sequence in np.split(path, offsets[1:-1])]
    first_counts = np.bincount([segments[0][0] for segments in segments_by_sequence], minlength=2)
    shapes = 2 * np.array([beta_draws, 1 - beta_draws])
    log_weight = np.log(np.exp(special.betaln(*shapes + first_counts[:, None]) - special.betaln(*shapes)).mean())
    for state in (0, 1):
        in_state = rows[np.equal(path, state)]
        log_weight += special.gammaln(2 + in_state.sum()) - (2 + in_state.sum()) * np.log(0.5 + len(in_state))
        lengths = [length for segments in segments_by_sequence for label, length in segments if label == state]
        n_censored = sum(segments[-1][0] == state for segments in segments_by_sequence)
        log_weight += special.betaln(2 + sum(lengths) - len(lengths), 2 + len(lengths) - n_censored)
    return log_weight


def posterior(effort):
    """An HDP-HSMM of two states with many split-merge moves, on one sequence that is cut and on several."""
    for sequences in ([[1, 1, 5, 6, 2, 4]], [[1, 5], [6], [1, 2], [4, 2]]):
        data = [np.array(sequence) for sequence in sequences]
        rows, offsets = np.concatenate(data), np.cumsum([0, *map(len, data)])
        beta_draws = np.random.default_rng(0).beta(2, 2, 4000)
        all_paths = itertools.product((0, 1), repeat=len(rows))
        log_weights = {path: log_weight_of_path(path, rows, offsets, beta_draws) for path in all_paths}
        chances = enumeration.probabilities(log_weights)
        changes = sum(chance * (np.diff(path, prepend=0) != 0) for path, chance in chances.items())
        changes[offsets[:-1]] = 0
        model = bnpts.HDPHSMM(emissions.Poisson(2, 0.5), durations.Geometric((2, 2)), max_states=2, alpha=2, gamma=4)
        fit = bnpts.sample(model, data, mpi="exact", chains=1, warmup=0, draws=400 * effort, split_merge=1, seed=0)
        np.testing.assert_allclose(np.concatenate(fit.change_probabilities), changes, atol=0.13 / np.sqrt(effort))
        assert min(fit.diagnostics.moves[name] for name in ("splits made", "merges made")) > 0


def iterates(effort):
    """Small limits make the starts come from a sample, and the priors from a summary, as they do on long data."""
    windows.SAMPLE_ROWS = 300
    summary.MOST_ROWS, summary.STRETCH, summary.LONG_STRETCH = 200, 50, 20
    rows = three_levels(700)[0].ravel()
    kinds = np.where(np.arange(700) == 611, "rare", np.where(rows > 2, "b", "a"))
    data = np.split(np.column_stack([rows.astype(object), kinds.astype(object)]), [90, 400, 430])
    family = emissions.Product([(0, GAUSSIAN), (1, emissions.Categorical())])
    readers = min(RANKS.size, len(data))
    parts = {k: bnpts.data.as_dataset([sequence]) for k, sequence in enumerate(data) if (k + 1) % readers == RANKS.rank}
    calls = [
        (bnpts.fit_em, bnpts.HMM(family, n_states=3), {"restarts": 2, "iterations": 8}),
        (bnpts.fit_variational, bnpts.HDPHSMM(family, TIMES, max_states=5), {"passes": 15}),
        (bnpts.fit_variational, bnpts.HMM(family, n_states=3), {"batch_size": 1, "passes": 9}),
        (bnpts.fit_moments, bnpts.HMM(family, n_states=3), {"restarts": 2, "iterations": 8, "bins": 5}),
    ]
    for number, (method, model, options) in enumerate(calls):
        fits = [
            method(model, given, mpi="exact", seed=0, **options)
            for given in (data, DistributedData.of(RANKS, parts))[: 1 + (number == 0)]
        ]
        if RANKS.rank == 0:
            serial = method(model, data, seed=0, **options)
            for fit in fits:
                np.testing.assert_allclose(fit.objective, serial.objective, rtol=1e-10)
                assert fit.result.setup.model == serial.result.setup.model
                for name, value in serial.process().parameters.items():
                    np.testing.assert_allclose(fit.process().parameters[name], value, atol=1e-10, rtol=1e-10)
        RANKS.barrier()


def chains(effort):
    model, rows, options = (
        bnpts.HDPHMM(GAUSSIAN),
        three_levels(200)[0],
        {"chains": 3, "warmup": 20, "draws": 10, "seed": 0},
    )
    serial, spread = bnpts.sample(model, rows, cores=1, **options), bnpts.sample(model, rows, mpi="chains", **options)
    np.testing.assert_array_equal(serial.state_probabilities, spread.state_probabilities)


def new_states(effort):
    """Each rank has its own names for two new levels, and the last has a third. The old level keeps its name."""
    levels = np.repeat([[0, 1, 2, 3 * (rank == RANKS.size - 1)] for rank in range(RANKS.size)], 20, axis=1)
    problem = shard_of(bnpts.HDPHMM(GAUSSIAN), list(np.random.default_rng(0).normal(30.0 * levels)), False).problem
    local_levels, rng = np.rint(problem.data.values[:, 0] / 30).astype(int), np.random.default_rng(RANKS.rank)
    names = np.append(7, np.roll([1, 2, 3], RANKS.rank))
    paths = Paths.single(names[local_levels], 20)
    draw = gibbs.gibbs_step(problem, paths, None, Workspace(), np.random.default_rng(1))
    after, _ = reconcile_new_states(problem, RANKS, replace(draw, paths=paths), draw.parameters, np.eye(20)[7], rng)
    pairs = set().union(*RANKS.allgather(set(zip(local_levels, after.paths.labels(), strict=True))))
    assert (0, 7) in pairs and len(pairs) == len({name for _, name in pairs}) == 4, pairs


def hogwild(effort):
    """The start lacks two levels. One is on every rank, and the other only on the last.

    The stays are geometric, since a Markov model's posterior fits regular ones with several states for a level.
    """
    rng, model = np.random.default_rng(1), bnpts.HDPHMM(emissions.Gaussian(1, mean=20, mean_weight=0.01))
    labels = np.append(np.repeat(np.tile([0, 1, 2], 12), rng.geometric(1 / 25, 36)), [3] * 60)
    given = {"initial": [0.5, 0.5], "transitions": [[0.9, 0.1], [0.1, 0.9]], "emission_mean": [0, 9]}
    options = {"chains": 1, "warmup": 400, "draws": 30, "split_merge": 1, "seed": 0}
    rows = rng.normal(9.0 * labels)
    fit = bnpts.sample(model, rows, mpi="hogwild", local_sweeps=4, init=model.with_parameters(**given), **options)
    assert hamming(fit.states, labels) < 0.01
    assert fit.diagnostics.moves["new states reconciled"] > 1
    assert "approximate" in fit.diagnostics.verdict and abs(fit.diagnostics.drift) < 0.05
    assert fit.change_probabilities.sum() < 40


def own_family(effort):
    labels = np.repeat([0, 1, 0, 1], 60)
    rows, model = np.random.default_rng(0).exponential(200.0**labels), bnpts.HDPHSMM(Exponential(), TIMES, max_states=5)
    for mode in ("exact", "hogwild"):
        assert hamming(bnpts.sample(model, rows, mpi=mode, chains=1, warmup=60, draws=20, seed=0).states, labels) < 0.05


def gaussian(effort):
    J, blocks = np.eye(7) * 3 + np.ones((7, 7)) / 3, [[4, 0], [1, 2, 6], [3, 5]]
    for sweep in ("symmetric", "exact"):
        options = {"local_sweeps": 2, "draws": 20, "sweep": sweep, "seed": 0}
        spread = bnpts.hogwild.sample(J, np.arange(7), blocks, comm=MPI.COMM_WORLD, **options)
        np.testing.assert_allclose(spread, bnpts.hogwild.sample(J, np.arange(7), blocks, **options), atol=1e-12)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bnpts.FitWarning)
    for name in sys.argv[2:]:
        globals()[name](int(sys.argv[1]))
    print("checked")
