"""Undoes label switching between chains, and pools their draws into one posterior.

Relabelling (relabelling.py) gives each chain labels that keep their meaning from draw to draw. But chains start apart,
so one chain's label 0 may be another's label 5. `align_chains` deals with that in three steps.

1. The labels of the chain with the highest mean log density become the *pooled labels*. Each other chain's labels are
   matched one to one with them, so that they share as many rows as they can, and its counts are added to the pool.
2. The pooled labels that are the likeliest at some row become the K *reported states*, the most used first.
3. Each draw's parameters are put in the order of the reported states.

Throughout, "counts" have shape (labels, T), and are the numbers of draws that give each label to each row.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import reduce
from typing import NamedTuple

import numpy as np

from bnpts._parameters import put, take
from bnpts._types import Bools, Floats, Ints, Values
from bnpts.inference.mcmc.relabelling import RelabelledDraws, Relabeller
from bnpts.models.symmetry import Symmetry
from bnpts.results.posterior import Posterior
from bnpts.transitions.base import renormalise_kept_states

CHUNK_ROWS = 32768  # counts are worked through in chunks, so that no temporary array is as large as they are
MAX_DOUBLES = 1 << 26  # this many probabilities are kept in single precision, which is far finer than their error
MIN_SHARED = 0.2  # a chain's label counts as a reported state if they share this much of the smaller one's rows


class ChainDraws(NamedTuple):
    """One chain's draws, in the order of the reported states."""

    parameters: Values  # (draws, K, ...)
    rows: Floats  # (draws, K): the number of rows in each state


def align_chains(relabellers: Sequence[Relabeller]) -> Posterior:
    """Match the chains' labels with each other, choose the states to report, and pool the draws.

    If the chains have different numbers of draws, the probabilities use all of them, and the draws of parameters are
    cut to the length of the shortest chain.
    """
    n_labels = max(relabeller.size for relabeller in relabellers)
    for relabeller in relabellers:
        relabeller.widen(n_labels)
    with ExitStack() as stack:
        chain_counts = [stack.enter_context(relabeller.counts()) for relabeller in relabellers]
        return _pooled_posterior(relabellers, chain_counts)


def _pooled_posterior(relabellers: Sequence[Relabeller], chain_counts: list[Ints]) -> Posterior:
    symmetry = relabellers[0].symmetry
    chain_scalars = [chain.scalars() for chain in relabellers]
    mean_log_densities = [scalars["log_density"].mean() for scalars in chain_scalars]
    pooled_counts, matchings = _pool_counts(chain_counts, int(np.argmax(mean_log_densities)), symmetry)
    reported = _reported_labels(pooled_counts, symmetry.numbered)
    probabilities = _state_probabilities(pooled_counts, reported)

    n_rows = len(probabilities)
    n_pooled_draws = sum(chain.n_draws for chain in relabellers)
    reported_count = sum(pooled_counts[reported, rows].sum() for rows in _chunks(pooled_counts))
    changes = reduce(np.add, (chain.segment_starts for chain in relabellers)) / n_pooled_draws
    changes[relabellers[0].offsets[:-1]] = 0

    n_draws = min(chain.n_draws for chain in relabellers)
    chains = []
    agreements = []
    for chain, counts, matching in zip(relabellers, chain_counts, matchings, strict=True):
        ordered = _in_reported_order(chain, counts, matching[reported], symmetry.numbered[reported], probabilities)
        chains.append(ChainDraws(take(ordered.parameters, slice(n_draws)), ordered.rows[:n_draws]))
        agreements.append(_agreement(counts, matching, pooled_counts))
    scalars = {name: np.array([of_chain[name][:n_draws] for of_chain in chain_scalars]) for name in chain_scalars[0]}
    return Posterior(
        probabilities=probabilities,
        changes=changes,
        scalars=scalars,
        parameters={name: np.stack([chain.parameters[name] for chain in chains]) for name in chains[0].parameters},
        occupancy=np.stack([chain.rows for chain in chains]) / n_rows,
        agreement=min(agreements),
        unreported=float(1 - reported_count / n_rows / n_pooled_draws),
    )


def _chunks(counts: Ints) -> Iterator[slice]:
    return (slice(start, start + CHUNK_ROWS) for start in range(0, counts.shape[1], CHUNK_ROWS))


def _shared_rows(left: Floats | Ints, right: Ints) -> Floats:
    """Return left @ right.T, which measures how much each label of one has the same rows as each label of the other."""
    return np.asarray(sum(left[:, rows].astype(float) @ right[:, rows].T.astype(float) for rows in _chunks(right)))


def _pool_counts(chain_counts: list[Ints], best_chain: int, symmetry: Symmetry) -> tuple[Ints, list[Ints]]:
    """Match each chain with the pool of those before it, starting from the best, and add it to the pool.

    Return the pooled counts and each chain's matching, which holds its own label for each pooled label.
    """
    identity = np.arange(len(chain_counts[best_chain]))
    if len(chain_counts) == 1:
        return chain_counts[0], [identity]
    pooled_counts = chain_counts[best_chain].astype(np.int32)
    matchings: list[Ints] = []
    for chain, counts in enumerate(chain_counts):
        if chain == best_chain:
            matchings.append(identity)
            continue
        matching = symmetry.best_permutation(_shared_rows(pooled_counts, counts), identity)
        for pooled_label, label in enumerate(matching):
            pooled_counts[pooled_label] += counts[label]
        matchings.append(matching)
    return pooled_counts, matchings


def _reported_labels(pooled_counts: Ints, is_numbered: Bools) -> Ints:
    """Return the pooled label of each reported state, in order of the rows that each wins by being the likeliest.

    States whose numbers mean something keep them, even if that leaves some states empty. A tied row goes to the earlier
    state, so sorting changes the wins, and is repeated until they are in order.
    """
    n_labels = len(pooled_counts)
    order = np.arange(n_labels)
    free = np.flatnonzero(~is_numbered)
    for _ in range(n_labels**2):
        wins = np.zeros(n_labels, dtype=int)
        for rows in _chunks(pooled_counts):
            wins += np.bincount(pooled_counts[order, rows].argmax(axis=0), minlength=n_labels)
        if (np.diff(wins[free]) <= 0).all():
            break
        order[free] = order[free][np.argsort(-wins[free], kind="stable")]
    last_needed = np.flatnonzero((wins > 0) | is_numbered).max()
    return order[: last_needed + 1]


def _state_probabilities(pooled_counts: Ints, reported: Ints) -> Floats:
    """Return the (T, K) probabilities of the reported states, given that a row is in one of them."""
    n_rows = pooled_counts.shape[1]
    precision = float if n_rows * len(reported) < MAX_DOUBLES else np.float32
    probabilities = np.empty((n_rows, len(reported)), precision)
    for rows in _chunks(pooled_counts):
        counts = pooled_counts[reported, rows]
        probabilities[rows] = (counts / counts.sum(axis=0)).T
    return probabilities


def _n_draws(counts: Ints) -> int:
    """Return the number of draws that were counted, each of which gave the first row one label."""
    return int(counts[:, 0].sum())


def _agreement(counts: Ints, matching: Ints, pooled_counts: Ints) -> float:
    """Return one less the mean total variation between one chain's state probabilities and the other chains'."""
    n_draws = _n_draws(counts)
    n_other_draws = _n_draws(pooled_counts) - n_draws
    if n_other_draws == 0:
        return 1.0
    shared = 0.0
    for rows in _chunks(pooled_counts):
        matched_counts = counts[matching, rows]
        other_counts = pooled_counts[:, rows] - matched_counts
        shared += np.minimum(matched_counts / n_draws, other_counts / n_other_draws).sum()
    return float(shared / pooled_counts.shape[1])


def _in_reported_order(
    chain: Relabeller, counts: Ints, labels: Ints, is_numbered: Bools, probabilities: Floats
) -> ChainDraws:
    """Put one chain's draws in the order of the reported states, given the chain's label for each of those.

    A draw may lack a reported state. The state of the draw that shares most rows with it then stands in, so that no
    parameter is missing; but it is given no rows, and no transition leads to it.
    """
    n_states = len(labels)
    states = np.arange(n_states)
    affinity = _shared_rows(probabilities.T, counts) / _n_draws(counts)  # (K, labels): the rows that they share
    # A matching pairs every state with some label, even if this chain never found that state.
    smaller_size = np.minimum(affinity.sum(axis=1), affinity.sum(axis=0)[labels])
    chain_has_state = (affinity[states, labels] >= MIN_SHARED * smaller_size) | is_numbered
    affinity[states[chain_has_state], labels[chain_has_state]] = np.inf  # so a state's own label is its first choice

    parameters = {}
    for name, values in chain.draws[0].parameters.items():
        shape_in_state = (n_states,) if name == "transitions" else values.shape[1:]
        parameters[name] = np.empty((chain.n_draws, n_states, *shape_in_state), values.dtype)
    rows = np.empty((chain.n_draws, n_states))
    is_present = np.empty((chain.n_draws, n_states), dtype=bool)
    stop = 0
    for draws in chain.draws:
        numbers = slice(stop, stop := stop + len(draws.sizes))
        chosen, chosen_parameters = _closest_states(draws, affinity)
        put(parameters, numbers, chosen_parameters)
        is_present[numbers] = chain_has_state & (draws.labels[chosen] == labels)
        rows[numbers] = draws.occupancy[chosen] * is_present[numbers]
    parameters["initial"] = renormalise_kept_states(parameters["initial"] * is_present)
    parameters["transitions"] = renormalise_kept_states(parameters["transitions"] * is_present[:, None])
    return ChainDraws(parameters, rows)


def _closest_states(draws: RelabelledDraws, affinity: Floats) -> tuple[Ints, Values]:
    """Choose in each draw, for each of K reported states, the used state whose label has most `affinity` with it.

    Return their places in `draws.labels`, of shape (draws, K), and their parameters.
    """
    sizes = np.asarray(draws.sizes)[:, None]
    first_places = np.cumsum(sizes)[:, None] - sizes
    # A draw with fewer states than the most has its last repeated, which argmax never prefers.
    places = first_places + np.minimum(np.arange(sizes.max()), sizes - 1)
    in_draw = affinity[:, draws.labels[places]].argmax(axis=2).T
    chosen = first_places + in_draw
    first_entries = np.cumsum(sizes**2)[:, None] - sizes**2
    entries = (first_entries + in_draw * sizes)[:, :, None] + in_draw[:, None, :]
    return chosen, {
        name: values[entries if name == "transitions" else chosen] for name, values in draws.parameters.items()
    }
