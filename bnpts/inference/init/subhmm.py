"""Where a chain starts if its states have substates.

Such states may share every level, and differ only in how they move between them. So one plain chain is fitted to all of
the data, windows are grouped by its moves within them, and each group's own chain is then fitted to its windows.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from bnpts._estimates import dirichlet_evidence
from bnpts._types import Ints, Values
from bnpts.data import Paths
from bnpts.data.windows import Window
from bnpts.inference.init.regroup import agglomerated
from bnpts.inference.init.score import Score
from bnpts.inference.mcmc.gibbs import Draw, sweep
from bnpts.messages import Workspace
from bnpts.models import HDPHMM, Problem, SubHMM
from bnpts.models.constraints import Constraints

Searcher: TypeAlias = Callable[[Problem, int, Workspace, Generator, Draw | None], Draw]

WINDOWS = (12, 40, 130)  # rows; a start is made with each, and the best is kept
MOST_WINDOWS = 120
PLAIN_SWEEPS, INNER_SWEEPS, TRIAL_SWEEPS = 60, 25, 8


def nested_start(whole: Problem, search: Searcher, workspace: Workspace, rng: Generator) -> Draw:
    problem = whole.subsample(rng)
    family, size = problem.model.emission, problem.model.size
    assert isinstance(family, SubHMM)
    plain = replace(problem, model=HDPHMM(family.family, max_states=max(min(size * family.hmm.size, 16), 2)))
    found = _best_of_two(search, replace(plain, constraints=Constraints()), PLAIN_SWEEPS, workspace, rng)
    labels, draws = np.unique(found.paths.labels(), return_inverse=True)[1], []
    for window in WINDOWS:
        paths = _grouped_windows(problem, labels, int(window * rng.uniform(0.8, 1.25)), rng)
        draw = sweep(problem, paths, None, workspace, rng)
        emission = _fitted_chains(problem, family, paths, search, workspace, rng)
        draw = replace(draw, paths=paths, parameters=replace(draw.parameters, emission=emission))
        for _ in range(TRIAL_SWEEPS):
            draw = sweep(problem, draw.paths, draw.parameters, workspace, rng)
        draws.append(draw)
    best = max(draws, key=Score.of(problem, draws[0], rng))
    return Draw(best.parameters, *whole.sample_paths(best.parameters, whole.rows, workspace, rng), whole.rows)


def _best_of_two(search: Searcher, problem: Problem, sweeps: int, workspace: Workspace, rng: Generator) -> Draw:
    """The usual start suits states that last. One from slices of the values suits those that change at every row."""
    model, offsets = problem.model, problem.data.offsets
    whole = Paths.from_labels(np.zeros(offsets[-1], int), 1, offsets)
    paths = Paths.from_labels(SubHMM(model).guess(problem.rows, whole, rng), model.size, offsets)
    starts = None, sweep(problem, paths, None, workspace, rng)
    draws = [search(problem, sweeps, workspace, rng, start) for start in starts]
    return max(draws, key=Score.of(problem, draws[0], rng))


def _grouped_windows(problem: Problem, labels: Ints, window: int, rng: Generator) -> Paths:
    model, offsets, levels = problem.model, problem.data.offsets, int(labels.max()) + 1
    cuts = [np.linspace(a, b, max((b - a) // window, 1) + 1).astype(int) for a, b in pairwise(offsets)]
    edges = np.unique(np.concatenate(cuts))
    each = Paths(edges, np.arange(len(edges) - 1, dtype=np.int32), len(edges) - 1, offsets)
    counts = each.histogram((np.roll(labels, 1) * levels + labels)[:, None], levels**2)
    chosen = rng.permutation(len(counts))[:MOST_WINDOWS]
    least = 2 if model.learns_states else model.size
    groups = agglomerated(counts[chosen], lambda own: dirichlet_evidence(own, 0.5 / levels), least, model.size)
    totals = np.array([counts[chosen[groups == k], 0].sum(axis=0) for k in range(groups.max() + 1)]) + 0.5 / levels
    names = (counts[:, 0] @ np.log(totals / totals.sum(axis=1, keepdims=True)).T).argmax(axis=1)
    return replace(each, n_states=model.size).renamed(names)


def _fitted_chains(
    problem: Problem, family: SubHMM, paths: Paths, search: Searcher, workspace: Workspace, rng: Generator
) -> Values:
    """A state with no rows copies one that has some."""
    sequences, fitted = paths.offsets.searchsorted(paths.edges[:-1], "right") - 1, {}
    bounds = np.column_stack([sequences, paths.edges[:-1], paths.edges[1:]])
    bounds[:, 1:] -= paths.offsets[sequences, None]
    for state in np.unique(paths.states).tolist():
        data, _ = problem.data.excerpt([Window.whole(*own) for own in bounds[paths.states == state].tolist()])
        fitted[state] = _best_of_two(
            search, problem.with_data(data, model=family.hmm), INNER_SWEEPS, workspace, rng
        ).parameters
    own = [fitted.get(state, fitted[int(paths.states[0])]) for state in range(paths.n_states)]
    leaves = {name: np.concatenate([x.emission[name] for x in own]) for name in own[0].emission}
    return family.stacked([x.transition for x in own], leaves)
