"""Guesses at good paths: where a chain starts, and the births, merges and splits that a greedy search tries.

None of these is a valid MCMC move, and none need be. They see an emission family only through its statistics, draws and
densities, so they serve every family.
"""

from math import ceil

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator

from bnpts._parameters import take
from bnpts._types import Floats, Ints
from bnpts.data import Paths
from bnpts.emissions.base import Emission
from bnpts.emissions.containers.densities import Rows, filling
from bnpts.emissions.protocols import hidden_variables, likelihood
from bnpts.inference import tuning
from bnpts.inference.mcmc.draws import Draw
from bnpts.messages import Chain, LogPotentials, Workspace, sample_paths
from bnpts.models import Parameters, Problem, VariationalPosterior
from bnpts.models.constraints import held_to_labels, locating_dead_ends

LEAST_LOG_DENSITY = -1e200  # stands for −∞, so that sums and differences stay defined


# The start.


def scattered_start(problem: Problem, workspace: Workspace, rng: Generator) -> Paths:
    """Fit each state to a short stretch chosen at random, and label the data with those under sticky transitions."""
    model, offsets, n_states = problem.model, problem.data.offsets, problem.model.size
    if model.left_to_right:
        return _even_stages(problem, rng)
    one_state = Paths.from_labels(np.zeros(offsets[-1], int), 1, offsets)
    rows = hidden_variables.sample_missing(model.emission, None, problem.rows, one_state, rng)

    seeds = _seed_rows(problem, rng)
    seed_labels = np.repeat(np.arange(len(seeds)), [len(seed) for seed in seeds])
    seed_paths = Paths.single(seed_labels, len(seeds))
    augmented = hidden_variables.sample_hidden(model.emission, None, rows[np.concatenate(seeds)], seed_paths, rng)
    emissions = model.sample_emission(model.emission_statistics(augmented, seed_paths), None, rng)

    densities = likelihood.densities(model.emission, take(emissions, slice(n_states)))
    log_potentials = LogPotentials(held_to_labels(problem.constraints.labels, filling(densities, rows)), offsets)
    sticky_chain = Chain(
        np.full(n_states, 1 / n_states), tuning.STAY_WEIGHT * np.eye(n_states) + tuning.JUMP_WEIGHT / n_states
    )
    with locating_dead_ends(problem.data):
        paths, _ = sample_paths(sticky_chain, log_potentials, workspace, rng)
    return paths


def _even_stages(problem: Problem, rng: Generator) -> Paths:
    """Cut each sequence into about equal stretches, one for each state in order."""
    offsets, n_states = problem.data.offsets, problem.model.size
    lengths = np.diff(offsets)
    elapsed_share = problem.data.positions() / np.repeat(lengths, lengths)
    boundaries = (np.arange(1, n_states) + rng.uniform(-tuning.CUT_JITTER, tuning.CUT_JITTER, n_states - 1)) / n_states
    return Paths.from_labels(boundaries.searchsorted(elapsed_share), n_states, offsets)


def _seed_rows(problem: Problem, rng: Generator) -> list[Ints]:
    """Return the rows to fit each state to: a short stretch from its own share of the data.

    A state with labelled rows has those instead, and one with a prior of its own has none. Last comes one row for an
    extra state, so that there is always some row.
    """
    n_states = problem.model.size
    observed = np.flatnonzero(~np.isnan(problem.data.values).all(axis=1))
    if not len(observed):  # an excerpt may be all gaps
        observed = np.arange(len(problem.data))
    longest = rng.integers(tuning.SEED_LENGTHS.start, tuning.SEED_LENGTHS.stop)
    length = int(np.clip(len(observed) // (2 * n_states), 1, longest))
    stratified_uniforms = (np.arange(n_states) + rng.random(n_states)) / n_states
    starts = (stratified_uniforms * (len(observed) - length + 1)).astype(int)
    seeds = [observed[start : start + length] for start in starts]
    for state, _ in problem.model.state_emissions:
        seeds[state] = observed[:0]
    for state in np.flatnonzero(problem.constraints.labelled_states(n_states)):
        seeds[state] = np.flatnonzero(problem.constraints.labels == state)
    return [*seeds, observed[:1]]


def draw_from_estimate(problem: Problem, posterior: VariationalPosterior, workspace: Workspace, rng: Generator) -> Draw:
    """Draw paths and missing cells under an EM or mean field estimate, so that the proposals can start from it.

    The draw's log density is NaN, since no proposal reads it.
    """
    paths = posterior.sample_paths(problem, workspace, rng)
    parameters = posterior.padded(problem.model.size)
    rows = hidden_variables.sample_missing(problem.model.emission, parameters.emission, problem.rows, paths, rng)
    return Draw(parameters, paths, np.nan, rows)


# Births.


def propose_birth(problem: Problem, draw: Draw, spare: int, rng: Generator) -> tuple[Paths, Parameters]:
    """Give the state `spare` the short stretch that is fitted worst, as judged by the stretch's best row.

    Returns the paths, and parameters that roughly suit them.
    """
    labels = draw.paths.labels()
    log_densities = likelihood.log_density_table(problem.model.emission, draw.parameters.emission, draw.rows)
    row_log_densities = log_densities[np.arange(len(labels)), labels]
    length = min(int(rng.integers(tuning.BIRTH_LENGTHS.start, tuning.BIRTH_LENGTHS.stop)), len(labels))
    start = int(sliding_window_view(row_log_densities, length).max(axis=1).argmin())
    parameters = _with_copy(draw.parameters, problem.model.size, parent=labels[start], child=spare)
    labels[start : start + length] = spare
    return Paths.from_labels(labels, problem.model.size, draw.paths.offsets), parameters


def _with_copy(parameters: Parameters, n_states: int, parent: int, child: int) -> Parameters:
    """Give the state `child` the emission and duration parameters of the state `parent`."""
    parents = np.arange(n_states)
    parents[child] = parent
    return parameters.inherited(parents)


# Merges.


def merge_states(problem: Problem, paths: Paths, pairs: list[tuple[int, int]]) -> Paths:
    """Join each pair of states, under the number of its pinned state, or else of its larger one."""
    occupancy, new_names = paths.counts(), np.arange(paths.n_states)
    for pair in pairs:
        leaving, staying = sorted(pair, key=lambda state: (problem.symmetry.pinned[state], occupancy[state]))
        new_names[leaving] = staying
    return paths.relabelled(new_names)


def merge_costs(problem: Problem, draw: Draw, rng: Generator) -> Floats:
    """Estimate how much log likelihood each pair of states would lose as one: N × N.

    For states of n₁ and n₂ rows, that is J/2 · n₁n₂/(n₁ + n₂), where J is the sum of their two Kullback-Leibler
    divergences. J is estimated from a sample of each state's rows. Only pairs (i, j) with i < j have a finite cost, and
    only if they can merge: both must be used, and at most one may have known labels.
    """
    n_states, occupancy, labels = problem.model.size, draw.paths.counts(), draw.paths.labels()
    used = np.flatnonzero(occupancy)
    rows_per_state = tuning.COMPARED_ROWS / len(used)
    sampled = np.flatnonzero(rng.random(len(labels)) * occupancy[labels] < rows_per_state)
    emissions = take(draw.parameters.emission, used)
    log_densities = likelihood.log_density_table(problem.model.emission, emissions, draw.rows[sampled])

    # Entry (i, j) is the mean log density of state i's rows under state j.
    is_member = labels[sampled] == used[:, None]
    n_sampled = np.maximum(is_member.sum(axis=1), 1)
    mean_log_densities = is_member @ np.maximum(log_densities, LEAST_LOG_DENSITY) / n_sampled[:, None]
    divergences = mean_log_densities.diagonal()[:, None] - mean_log_densities

    costs = np.full((n_states, n_states), np.inf)
    inverse_sizes = 1 / occupancy[used]
    costs[np.ix_(used, used)] = (divergences + divergences.T) / 2 / np.add.outer(inverse_sizes, inverse_sizes)
    costs *= problem.likelihood_weight
    is_labelled = problem.constraints.labelled_states(n_states)
    costs[np.outer(is_labelled, is_labelled)] = np.inf
    costs[np.tri(n_states, dtype=bool)] = np.inf
    return costs


# Splits.


def propose_split(
    problem: Problem, draw: Draw, paths: Paths, state: int, spare: int, rng: Generator, grain: float | None = None
) -> tuple[Paths, Parameters | None]:
    """Move part of `state` to the state `spare`. Returns the paths, and parameters that roughly suit them.

    `paths` need not be the draw's own. A left-to-right model's states are then renumbered, so it gets no parameters.
    `grain` is as for `_cut_into_pieces`, and by default is uniform.
    """
    grain = rng.random() if grain is None else grain
    paths = _divide_state(problem.model.emission, draw.rows, paths, state, spare, grain, rng)
    if problem.model.left_to_right:
        return _in_order_of_time(problem, paths), None
    return paths, _with_copy(draw.parameters, paths.n_states, parent=state, child=spare)


def _divide_state(
    emission: Emission, rows: Rows, paths: Paths, state: int, spare: int, grain: float, rng: Generator
) -> Paths:
    """Cluster pieces of a state's segments in two, much as k-means would, and give side 1 to the state `spare`."""
    labels = paths.labels()
    members = np.flatnonzero(labels == state)
    member_rows = rows[members]
    piece_starts = _cut_into_pieces(paths.lengths[paths.states == state], grain)
    piece_edges = np.append(piece_starts, len(members))
    piece_lengths, offsets = piece_edges[1:] - piece_starts, piece_edges[[0, -1]]

    def log_likelihoods_after_fitting(sides: Ints) -> Floats:
        """Fit a state to each side's pieces, and score every piece under both: pieces × 2."""
        pieces = Paths(piece_edges, sides.astype(np.int32), 2, offsets)
        augmented = hidden_variables.sample_hidden(emission, None, member_rows, pieces, rng)
        emissions = emission.draw(likelihood.statistics(emission, augmented, pieces), None, rng)
        log_densities = likelihood.log_density_table(emission, emissions, member_rows)
        return np.add.reduceat(np.maximum(log_densities, LEAST_LOG_DENSITY), piece_starts)

    sides = np.zeros(len(piece_starts), dtype=int)
    undivided_log_likelihoods = log_likelihoods_after_fitting(sides)[:, 0]
    sides[_choose_ill_fitted_piece(undivided_log_likelihoods, piece_lengths, rng)] = 1
    for step in range(tuning.CLUSTERING_STEPS):
        log_likelihoods = log_likelihoods_after_fitting(sides)
        gains = log_likelihoods[:, 1] - log_likelihoods[:, 0]
        # Side 1 takes the pieces that it fits better. It keeps at least its best piece, and at first its best tenth.
        forced_above = gains.max() if step else np.sort(gains)[ceil(tuning.FIRST_STEP_QUANTILE * (len(gains) - 1))]
        sides, earlier_sides = (gains >= min(0, forced_above)).astype(int), sides
        if (sides == earlier_sides).all():
            break
    labels[members[np.repeat(sides, piece_lengths) == 1]] = spare
    return Paths.from_labels(labels, paths.n_states, paths.offsets)


def _cut_into_pieces(segment_lengths: Ints, grain: float) -> Ints:
    """Cut segments that lie end to end into pieces of one length, and return the row at which each starts.

    As `grain` goes from 0 to 1, the length grows from single rows, which find states that alternate, to whole segments.
    """
    log_length = grain * (np.log(segment_lengths.max()) + 1) - 0.5
    piece_length = max(int(np.exp(log_length)), 1)
    segment_starts = np.cumsum(segment_lengths) - segment_lengths
    position_in_segment = np.arange(segment_lengths.sum()) - np.repeat(segment_starts, segment_lengths)
    return np.flatnonzero(position_in_segment % piece_length == 0)


def _choose_ill_fitted_piece(log_likelihoods: Floats, lengths: Ints, rng: Generator) -> int:
    """Choose a piece, in proportion to its length and to a random power of how far it is behind the best, per row."""
    per_row = log_likelihoods / lengths
    shortfalls = np.minimum(per_row.max() - per_row, 1e100)  # so that a cube is finite
    power = rng.integers(1, 4)
    cumulative = (lengths * shortfalls**power + 1e-300).cumsum()  # all may fit alike
    return int(cumulative.searchsorted(rng.random() * cumulative[-1]))


def _in_order_of_time(problem: Problem, paths: Paths) -> Paths:
    """Renumber the states by their mean position in a sequence, as a left-to-right chain needs. Unused ones go last."""
    occupancy = paths.counts()
    position_sums = paths.sums(problem.data.positions()[:, None].astype(float))[:, 0]
    mean_positions = np.where(occupancy > 0, position_sums / occupancy.clip(1), np.inf)
    ranks = mean_positions.argsort().argsort()
    return paths.relabelled(ranks)
