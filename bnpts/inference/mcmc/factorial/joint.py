"""An exact move of several sources' paths at once, which lets one take over a load from another.

Paths are drawn from the product chain, with each duration law replaced by the geometric one of the same mean. Wherever
that draw meets the present paths, the two can be crossed without changing their joint chance under it. So each stretch
in which they differ is offered on its own, and is judged by the ratio of the true laws to the geometric ones alone.
"""

from collections import Counter
from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.random import Generator

from bnpts import messages
from bnpts._kernels import crossover
from bnpts._types import Floats, Ints
from bnpts.messages import Chain, Workspace
from bnpts.models import Parameters
from bnpts.models.factorial_problem import FactorialProblem

MOST_STATES = 160  # of the product chain, unless it is of two sources
LIMIT = 1000  # even then


def chosen_sources(problem: FactorialProblem, rng: Generator) -> list[int]:
    """A random set of them, as large as is cheap."""
    chosen, states = list[int](), 1
    for k in rng.permutation(len(problem.sources)).tolist():
        size = problem.sources[k].model.size
        if states * size <= (LIMIT if len(chosen) < 2 else MOST_STATES):
            chosen, states = [*chosen, k], states * size
    return chosen


def moved_together(
    problem: FactorialProblem,
    parameters: Sequence[Parameters],
    labels: Ints,
    moving: list[int],
    workspace: Workspace,
    rng: Generator,
    tally: Counter[str],
) -> Ints:
    """Every source's labels."""
    chains = [parameters[k].markov_chain(problem.sources[k].model.duration) for k in moving]
    product = Chain(*(reduce(np.kron, [getattr(x, name) for x in chains]) for name in ("initial", "transitions")))
    evidence = problem.log_potentials(
        [own.emission for own in parameters], labels, moving, product.transitions.diagonal()
    )
    drawn = messages.sample_paths(product, evidence, workspace, rng)[0].labels()
    other = np.array(np.unravel_index(drawn, [chain.size for chain in chains]), np.int32)
    own = labels[moving]
    weights = np.zeros((len(moving), 2, max(chain.size for chain in chains), np.diff(problem.data.offsets).max()))
    for k, chain, table in zip(moving, chains, weights, strict=True):
        _fill_ratios(problem, k, parameters[k], chain.transitions.diagonal(), table[:, : chain.size])
    offered, taken = crossover.exchange(own, other, problem.blocks.edges, problem.offsets, weights, rng)
    tally.update({"joint moves made": taken, "joint moves refused": offered - taken})
    labels = labels.copy()
    labels[moving] = own
    return labels


def _fill_ratios(problem: FactorialProblem, source: int, parameters: Parameters, stays: Floats, table: Floats) -> None:
    """The log of a source's true law over its geometric one: (whole, censored) × states × lengths."""
    if not (duration := problem.sources[source].model.duration):
        return
    edges, offsets, timed = problem.blocks.edges, problem.offsets, stays < 1
    lengths = np.arange(1, table.shape[2] + 1)
    final = np.unique(np.repeat(edges[offsets[1:]], np.diff(offsets)) - edges[:-1])
    table[0] = duration.log_pmf(parameters.duration, lengths) - np.log1p(-stays * timed)[:, None]
    table[1][:, final - 1] = duration.log_survival(parameters.duration, final)
    table -= np.log(stays)[:, None] * (lengths - 1)
    table[:, ~timed] = 0
