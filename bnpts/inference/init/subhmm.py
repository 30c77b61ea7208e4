"""Where a chain starts if its states have substates.

Such states may share every level, and differ only in how they move between them. So one flat chain is fitted to all of
the data, windows are clustered by its transitions within them, and each cluster's inner chain is fitted to its windows.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from bnpts._estimates import dirichlet_evidence
from bnpts._types import Ints, Values
from bnpts.data import Paths
from bnpts.data.windows import Window
from bnpts.emissions.protocols import nesting
from bnpts.emissions.protocols.nesting import HasSubstates
from bnpts.inference import tuning
from bnpts.inference.init.score import Score
from bnpts.inference.mcmc.agglomeration import agglomerate
from bnpts.inference.mcmc.draws import Draw
from bnpts.inference.mcmc.gibbs import gibbs_step
from bnpts.messages import Workspace
from bnpts.models import HDPHMM, Problem, SubHMM
from bnpts.models.constraints import Constraints

Search: TypeAlias = Callable[[Problem, int, Workspace, Generator, Draw | None], Draw]
"""Fits a flat model by a search of that many sweeps, from a given first draw or from the usual one."""


def nested_start(whole: Problem, search: Search, workspace: Workspace, rng: Generator) -> Draw:
    """Return a first draw. Its parameters are found on a subsample, and its paths are of all rows."""
    problem = whole.subsample(rng)
    family = problem.model.emission
    assert nesting.has_substates(family)
    n_flat_states = int(np.clip(problem.model.size * family.n_substates, 2, tuning.MOST_FLAT_STATES))
    flat = replace(problem, model=HDPHMM(family.hmm.emission, max_states=n_flat_states), constraints=Constraints())
    flat_draw = _better_of_two_searches(search, flat, tuning.FLAT_SWEEPS, workspace, rng)
    _, levels = np.unique(flat_draw.paths.labels(), return_inverse=True)

    draws = []
    for window_rows in tuning.WINDOW_ROWS:
        paths = _clustered_windows(problem, levels, int(window_rows * rng.uniform(*tuning.WINDOW_JITTER)), rng)
        parameters = gibbs_step(problem, paths, None, workspace, rng).parameters
        parameters = replace(parameters, emission=_inner_chains(problem, family, paths, search, workspace, rng))
        for _ in range(tuning.NESTED_SWEEPS):
            draw = gibbs_step(problem, paths, parameters, workspace, rng)
            paths, parameters = draw.paths, draw.parameters
        draws.append(draw)

    parameters = _best(problem, draws, rng).parameters
    paths, log_density = whole.sample_paths(parameters, whole.rows, workspace, rng)
    return Draw(parameters, paths, log_density, whole.rows)


def _best(problem: Problem, draws: list[Draw], rng: Generator) -> Draw:
    return max(draws, key=partial(Score.of(problem, draws[0], rng), problem))


def _better_of_two_searches(
    search: Search, problem: Problem, n_sweeps: int, workspace: Workspace, rng: Generator
) -> Draw:
    """Search from the usual start, which suits states that last, and from slices of the values, which suits others."""
    model, offsets = problem.model, problem.data.offsets
    one_state = Paths.from_labels(np.zeros(offsets[-1], int), 1, offsets)
    slices = Paths.from_labels(SubHMM(model).guess(problem.rows, one_state, rng), model.size, offsets)
    first_draws = None, gibbs_step(problem, slices, None, workspace, rng)
    return _best(problem, [search(problem, n_sweeps, workspace, rng, first) for first in first_draws], rng)


def _clustered_windows(problem: Problem, levels: Ints, window_rows: int, rng: Generator) -> Paths:
    """Cut the data into windows, and give one state to those in which the flat chain makes like transitions."""
    model, offsets = problem.model, problem.data.offsets
    n_levels = int(levels.max()) + 1
    edges_by_sequence = [
        np.linspace(start, stop, max((stop - start) // window_rows, 1) + 1).astype(int)
        for start, stop in pairwise(offsets)
    ]
    edges = np.unique(np.concatenate(edges_by_sequence))
    n_windows = len(edges) - 1
    windows = Paths(edges, np.arange(n_windows, dtype=np.int32), n_windows, offsets)
    transition_codes = np.roll(levels, 1) * n_levels + levels
    counts = windows.histogram(transition_codes[:, None], n_levels**2)  # windows × 1 × transitions

    pseudocount = 0.5 / n_levels
    chosen = rng.permutation(n_windows)[: tuning.MOST_WINDOWS]
    least_clusters = 2 if model.learns_states else model.size
    log_marginal_likelihood = partial(dirichlet_evidence, prior=pseudocount)
    clusters = agglomerate(counts[chosen], log_marginal_likelihood, least_clusters, model.size)
    totals = np.array([counts[chosen[clusters == cluster], 0].sum(axis=0) for cluster in range(clusters.max() + 1)])
    totals += pseudocount
    log_probabilities = np.log(totals / totals.sum(axis=1, keepdims=True))
    likeliest_clusters = (counts[:, 0] @ log_probabilities.T).argmax(axis=1)
    return replace(windows, n_states=model.size).relabelled(likeliest_clusters)


def _inner_chains(
    problem: Problem, family: HasSubstates, paths: Paths, search: Search, workspace: Workspace, rng: Generator
) -> Values:
    """Fit each state's chain of substates to its segments. A state with no rows copies one that has some."""
    sequences = paths.offsets.searchsorted(paths.edges[:-1], "right") - 1
    starts = paths.edges[:-1] - paths.offsets[sequences]
    segments = np.column_stack([sequences, starts, starts + paths.lengths])
    fitted = {}
    for state in np.unique(paths.states).tolist():
        data, _ = problem.data.excerpt([Window.whole(*segment) for segment in segments[paths.states == state].tolist()])
        inner = problem.with_data(data, model=family.hmm)
        fitted[state] = _better_of_two_searches(search, inner, tuning.INNER_SWEEPS, workspace, rng).parameters
    stand_in = fitted[int(paths.states[0])]
    by_state = [fitted.get(state, stand_in) for state in range(paths.n_states)]
    leaves = {name: np.concatenate([inner.emission[name] for inner in by_state]) for name in stand_in.emission}
    return family.stacked([inner.transition for inner in by_state], leaves)
