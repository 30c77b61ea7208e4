"""An exact move of several sources' paths at once, which lets one source take over a load from another.

The target is p(z), the posterior of the moving sources' paths given the others' and the parameters. Let g(z) be the
same posterior with each duration law replaced by the geometric one of about the same mean. Under g the moving sources
are one Markov chain on the product of their states, so paths z′ can be drawn from it exactly.

The pair (z, z′) then has the law p(z) g(z′). Where z and z′ meet, they can be crossed over without changing g(z) g(z′).
So each stretch in which they differ is offered for exchange on its own. An exchange that turns z into z* is its own
reverse, and is accepted with probability min(1, r(z*) / r(z)). Here

    r(z) = p(z) / g(z) ∝ Π over z's segments of (the true probability of its duration) / (the geometric one).

For a censored segment those are survival probabilities. A source that is a Markov chain has r = 1.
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
from bnpts.models.compositions.factorial_problem import FactorialProblem

MOST_STATES_OF_PAIR = 1000  # in the product chain of two sources
MOST_STATES = 160  # in that of three or more
COMPLETE, CENSORED = 0, 1  # the kinds of segment, as `crossover.exchange` numbers them


def choose_sources(problem: FactorialProblem, rng: Generator) -> list[int]:
    """Choose a random set of sources, as large as keeps their product chain cheap. It does not depend on the paths."""
    chosen: list[int] = []
    n_product_states = 1
    for source in rng.permutation(len(problem.sources)).tolist():
        n_states = problem.sources[source].model.size
        limit = MOST_STATES_OF_PAIR if len(chosen) < 2 else MOST_STATES
        if n_product_states * n_states <= limit:
            chosen.append(source)
            n_product_states *= n_states
    return chosen


def joint_move(
    problem: FactorialProblem,
    parameters: Sequence[Parameters],
    labels: Ints,
    moving: list[int],
    workspace: Workspace,
    rng: Generator,
    tally: Counter[str],
) -> Ints:
    """Move the sources `moving`, and return all sources' new labels: sources × blocks. `tally` counts the stretches."""
    # Draw z′ from the product of the geometric chains.
    chains = [parameters[source].markov_chain(problem.sources[source].model.duration) for source in moving]
    product = Chain(
        initial=reduce(np.kron, [chain.initial for chain in chains]),
        transitions=reduce(np.kron, [chain.transitions for chain in chains]),
    )
    emissions = [source_parameters.emission for source_parameters in parameters]
    log_potentials = problem.log_potentials(emissions, labels, moving, product.transitions.diagonal())
    product_paths, _ = messages.sample_paths(product, log_potentials, workspace, rng)
    sizes = [chain.size for chain in chains]
    proposed = np.array(np.unravel_index(product_paths.labels(), sizes), np.int32)

    # Tabulate each segment's term in log r: moving sources × (complete, censored) × states × lengths from 1.
    longest_sequence = np.diff(problem.data.offsets).max()
    log_ratios = np.zeros((len(moving), 2, max(sizes), longest_sequence))
    for source, chain, table in zip(moving, chains, log_ratios, strict=True):
        _fill_log_ratios(problem, source, parameters[source], chain.transitions.diagonal(), table[:, : chain.size])

    # Offer each stretch in turn. The kernel changes `current` in place.
    current = labels[moving]
    n_offered, n_taken = crossover.exchange(current, proposed, problem.blocks.edges, problem.offsets, log_ratios, rng)
    tally.update({"joint moves made": n_taken, "joint moves refused": n_offered - n_taken})
    new_labels = labels.copy()
    new_labels[moving] = current
    return new_labels


def _fill_log_ratios(
    problem: FactorialProblem, source: int, parameters: Parameters, stay_probabilities: Floats, table: Floats
) -> None:
    """Write the log of a source's duration law over its geometric one, to a table of zeros.

    The table is (complete, censored) × states × lengths from 1. With a probability p of staying, the geometric law
    gives a length d the probability p^(d − 1) (1 − p), or p^(d − 1) if censored. An absorbing state keeps its zeros.
    """
    duration = problem.sources[source].model.duration
    if not duration:
        return
    is_absorbing = stay_probabilities >= 1
    lengths = np.arange(1, table.shape[2] + 1)
    log_leaving = np.log1p(-np.where(is_absorbing, 0, stay_probabilities))
    table[COMPLETE] = duration.log_pmf(parameters.duration, lengths) - log_leaving[:, None]

    # A censored segment runs from some block's start to its sequence's end, so it can have only these lengths.
    block_edges, block_offsets = problem.blocks.edges, problem.offsets
    sequence_ends = np.repeat(block_edges[block_offsets[1:]], np.diff(block_offsets))
    censored_lengths = np.unique(sequence_ends - block_edges[:-1])
    table[CENSORED][:, censored_lengths - 1] = duration.log_survival(parameters.duration, censored_lengths)

    table -= np.log(stay_probabilities)[:, None] * (lengths - 1)
    table[:, is_absorbing] = 0
