"""Where a mixture's chains start. From a scattered start, one component tends to take every sequence."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from bnpts import messages
from bnpts._types import Floats, Ints
from bnpts.data import Paths
from bnpts.data.windows import Window
from bnpts.inference import tuning
from bnpts.inference.mcmc.draws import Draw
from bnpts.messages import Workspace
from bnpts.models import Mixture, Problem
from bnpts.models.constraints import locating_dead_ends

Search: TypeAlias = Callable[[Problem, int, Workspace, Generator], Draw]
"""Fits a plain model by a search of that many sweeps."""


def clustered_paths(
    problem: Problem, mixture: Mixture, search: Search, n_sweeps: int, workspace: Workspace, rng: Generator
) -> Paths:
    """Cluster the sequences by k-means, in which a cluster's centre is one component fitted to its sequences.

    The first centres are fits of single sequences, chosen so that together they explain the others best.
    """
    one_component = problem.with_data(problem.data, model=mixture.model)
    lengths = problem.lengths

    def fit_to(sequences: Ints, n_sweeps: int, most_rows: int = problem.n_rows) -> Draw:
        windows = [Window.whole(sequence, 0, min(lengths[sequence], most_rows)) for sequence in sequences]
        return search(one_component.excerpt(windows), n_sweeps, workspace, rng)

    def log_likelihoods_under(draw: Draw) -> Floats:
        with locating_dead_ends(one_component.data):
            chain = draw.parameters.chain(mixture.duration)
            return messages.log_likelihoods(chain, one_component.log_potentials(draw.parameters), workspace)

    seeds = rng.permutation(len(lengths))[: tuning.SEEDS_PER_COMPONENT * mixture.n_components + tuning.SPARE_SEEDS]
    seed_fits = [fit_to(seed, tuning.QUICK_SWEEPS, tuning.SEED_ROWS) for seed in seeds[:, None]]
    log_likelihoods = np.array([log_likelihoods_under(draw) for draw in seed_fits])
    log_likelihoods = log_likelihoods[_best_cover(log_likelihoods, mixture.n_components)]

    final_sweeps = max(n_sweeps, tuning.LEAST_FINAL_SWEEPS)
    for sweeps_in_round in [tuning.QUICK_SWEEPS] * tuning.K_MEANS_ROUNDS + [final_sweeps]:
        clusters = _assigned(log_likelihoods, lengths)
        fits = {
            cluster: fit_to(np.flatnonzero(clusters == cluster), sweeps_in_round)
            for cluster in np.unique(clusters).tolist()
        }
        log_likelihoods = np.array([log_likelihoods_under(draw) for draw in fits.values()])

    labels = np.empty(len(problem.data), dtype=int)
    cluster_of_row = np.repeat(clusters, lengths)
    for cluster, draw in fits.items():
        labels[cluster_of_row == cluster] = draw.paths.labels() + cluster * mixture.model.size
    return Paths.from_labels(labels, mixture.size, problem.data.offsets)


def _best_cover(log_likelihoods: Floats, n_chosen: int) -> list[int]:
    """Choose among fits × sequences the fits whose best likelihoods have the largest sum.

    They are chosen greedily, and then exchanged one at a time.
    """
    chosen: list[int] = []
    for _ in range(tuning.EXCHANGE_ROUNDS * n_chosen):
        if len(chosen) >= min(n_chosen, len(log_likelihoods)):
            chosen = chosen[1:]
        best_so_far = log_likelihoods[chosen].max(axis=0, initial=-np.inf)
        totals = np.maximum(log_likelihoods, best_so_far).sum(axis=1)
        totals[chosen] = -np.inf
        chosen.append(int(totals.argmax()))
    return chosen


def _assigned(log_likelihoods: Floats, lengths: Ints) -> Ints:
    """Give each sequence to its best fit. A fit that wins none takes the sequence that is explained worst."""
    clusters = log_likelihoods.argmax(axis=0)
    worst_first = np.argsort(log_likelihoods.max(axis=0) / lengths)
    empty = np.setdiff1d(np.arange(len(log_likelihoods)), clusters)
    clusters[worst_first[: len(empty)]] = empty
    return np.asarray(clusters)
