"""Where a mixture's chains start. From a scattered start, one component tends to take every sequence."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from bnpts import messages
from bnpts._types import Floats, Ints
from bnpts.data import Paths
from bnpts.data.windows import Window
from bnpts.inference.mcmc.gibbs import Draw
from bnpts.messages import Workspace
from bnpts.models import Mixture, Problem
from bnpts.models.constraints import locating_dead_ends

SEEDS = 4  # for each component
SEED_ROWS = 2000
SHORT_SWEEPS, ROUNDS, LEAST_SWEEPS = 6, 2, 40

Search = Callable[[Problem, int, Workspace, Generator], Draw]


def clustered_start(
    problem: Problem, mixture: Mixture, search: Search, sweeps: int, workspace: Workspace, rng: Generator
) -> Paths:
    """Single sequences are fitted, and those that together explain the others best seed a few rounds of k-means."""
    inner, lengths = problem.with_data(problem.data, model=mixture.model), problem.lengths

    def fitted(members: Ints, sweeps: int, most: int = inner.n_rows) -> tuple[Draw, Floats]:
        draw = search(
            inner.excerpt([Window.whole(k, 0, min(lengths[k], most)) for k in members]), sweeps, workspace, rng
        )
        with locating_dead_ends(inner.data):
            chain = draw.parameters.chain(mixture.duration)
            return draw, messages.log_likelihoods(chain, inner.log_potentials(draw.parameters), workspace)

    seeds = rng.permutation(len(lengths))[: SEEDS * mixture.copies + 4]
    scores = np.array([fitted(seed, SHORT_SWEEPS, SEED_ROWS)[1] for seed in seeds[:, None]])
    scores = scores[_covering(scores, mixture.copies)]
    for effort in [SHORT_SWEEPS] * ROUNDS + [max(sweeps, LEAST_SWEEPS)]:
        clusters = _filled(scores, lengths)
        groups = {int(k): np.flatnonzero(clusters == k) for k in np.unique(clusters)}
        found = {k: fitted(members, effort) for k, members in groups.items()}
        scores = np.array([own for _, own in found.values()])
    labels, owners = np.empty(len(problem.data), dtype=int), np.repeat(clusters, lengths)
    for k, (draw, _) in found.items():
        labels[owners == k] = draw.paths.labels() + k * mixture.model.size
    return Paths.from_labels(labels, mixture.size, problem.data.offsets)


def _covering(scores: Floats, count: int) -> list[int]:
    """The rows whose largest entries have the largest sum, chosen greedily and then exchanged one at a time."""
    chosen: list[int] = []
    for _ in range(3 * count):
        chosen = chosen[1:] if len(chosen) >= min(count, len(scores)) else chosen
        totals = np.maximum(scores, scores[chosen].max(axis=0, initial=-np.inf)).sum(axis=1)
        totals[chosen] = -np.inf
        chosen.append(int(totals.argmax()))
    return chosen


def _filled(scores: Floats, lengths: Ints) -> Ints:
    """Each sequence's best row. A row that wins none takes the sequence that is explained worst."""
    clusters, worst = scores.argmax(axis=0), np.argsort(scores.max(axis=0) / lengths)
    empty = np.setdiff1d(np.arange(len(scores)), clusters)
    clusters[worst[: len(empty)]] = empty
    return np.asarray(clusters)
