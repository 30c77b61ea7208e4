"""Guesses at good paths: where a chain starts, and the merges and splits that a search tries.

They see an emission family only through its statistics, draws and densities, so they serve every family.
"""

import numpy as np
from numpy.random import Generator

from bnpts._parameters import take
from bnpts._types import Floats, Ints, Values
from bnpts.data import Paths
from bnpts.emissions.base import Emission
from bnpts.emissions.densities import Rows, filling
from bnpts.emissions.protocols import hidden_variables, likelihood
from bnpts.inference.mcmc.gibbs import Draw
from bnpts.messages import Chain, LogPotentials, Workspace, sample_paths
from bnpts.models import Parameters, Problem, VariationalPosterior
from bnpts.models.constraints import held_to_labels, locating_dead_ends

SAMPLE_ROWS = 4000  # enough to compare states


def scattered_start(problem: Problem, workspace: Workspace, rng: Generator) -> Paths:
    """Fit each state to a short stretch chosen at random, and label the data with those under sticky transitions."""
    model, offsets, size = problem.model, problem.data.offsets, problem.model.size
    if model.left_to_right:
        progress = problem.data.positions() / np.repeat(np.diff(offsets), np.diff(offsets))
        cuts = (np.arange(1, size) + rng.uniform(-0.3, 0.3, size - 1)) / size
        return Paths.from_labels(cuts.searchsorted(progress), size, offsets)
    rows = hidden_variables.sample_missing(
        model.emission, None, problem.rows, Paths.from_labels(np.zeros(offsets[-1], int), 1, offsets), rng
    )
    seeds = _seeds(problem, rng)
    chosen = rows[np.concatenate(seeds)]
    paths = Paths.single(np.repeat(range(size + 1), [*map(len, seeds)]), size + 1)
    statistics = model.emission_statistics(
        hidden_variables.sample_hidden(model.emission, None, chosen, paths, rng), paths
    )
    densities = likelihood.densities(model.emission, take(model.sample_emission(statistics, None, rng), slice(size)))
    sticky = Chain(np.full(size, 1 / size), 0.9 * np.eye(size) + 0.1 / size)
    evidence = LogPotentials(held_to_labels(problem.constraints.labels, filling(densities, rows)), offsets)
    with locating_dead_ends(problem.data):
        return sample_paths(sticky, evidence, workspace, rng)[0]


def _seeds(problem: Problem, rng: Generator) -> list[Ints]:
    """Each state's stretch, and a row for a spare state so that there is always one.

    A state with labelled rows has those instead, and one with its own prior has none.
    """
    size = problem.model.size
    seen = np.flatnonzero(~np.isnan(problem.data.values).all(axis=1))
    seen = seen if len(seen) else np.arange(len(problem.data))  # an excerpt may be all gaps
    window = int(np.clip(len(seen) // (2 * size), 1, rng.integers(5, 20)))
    firsts = ((np.arange(size) + rng.random(size)) / size * (len(seen) - window + 1)).astype(int)
    seeds = [*seen[firsts[:, None] + np.arange(window)], seen[:1]]
    for state, _ in problem.model.state_emissions:
        seeds[state] = seen[:0]
    for state in np.flatnonzero(problem.constraints.labelled_states(size)):
        seeds[state] = np.flatnonzero(problem.constraints.labels == state)
    return seeds


def drawn_under(problem: Problem, belief: VariationalPosterior, workspace: Workspace, rng: Generator) -> Draw:
    """What the proposals need, from a position of EM or mean field."""
    paths = belief.sample_paths(problem, workspace, rng)
    parameters = belief.padded(problem.model.size)
    return Draw(
        parameters,
        paths,
        np.nan,
        hidden_variables.sample_missing(problem.model.emission, parameters.emission, problem.rows, paths, rng),
    )


def born(problem: Problem, draw: Draw, spare: int, rng: Generator) -> tuple[Paths, Parameters]:
    """The paths with a spare state given the short stretch that is fitted worst, and parameters that roughly suit."""
    labels, size = draw.paths.labels(), problem.model.size
    logs = likelihood.log_density_table(problem.model.emission, draw.parameters.emission, draw.rows)[
        np.arange(len(labels)), labels
    ]
    length = min(int(rng.integers(4, 16)), len(labels))
    first = int(np.lib.stride_tricks.sliding_window_view(logs, length).max(axis=1).argmin())
    parents = np.where(np.arange(size) == spare, labels[first], range(size))
    labels[first : first + length] = spare
    return Paths.from_labels(labels, size, draw.paths.offsets), draw.parameters.inherited(parents)


def merged(problem: Problem, paths: Paths, pairs: list[tuple[int, int]]) -> Paths:
    """Each pair takes the name of its pinned state, or else of its larger one."""
    counts, names = paths.counts(), np.arange(paths.n_states)
    for pair in pairs:
        leaving, staying = sorted(pair, key=lambda state: (problem.symmetry.pinned[state], counts[state]))
        names[leaving] = staying
    return paths.renamed(names)


def merge_costs(problem: Problem, draw: Draw, rng: Generator) -> Floats:
    """About how much log density each pair of states would lose as one. Pairs that cannot merge cost infinity.

    For states a symmetric divergence J apart, that is J/2 · n₁n₂/(n₁ + n₂).
    """
    size, counts, labels = problem.model.size, draw.paths.counts(), draw.paths.labels()
    used = np.flatnonzero(counts)
    chosen = np.flatnonzero(rng.random(len(labels)) * counts[labels] < SAMPLE_ROWS / len(used))
    logs = likelihood.log_density_table(problem.model.emission, take(draw.parameters.emission, used), draw.rows[chosen])
    members = labels[chosen] == used[:, None]
    means = members @ np.maximum(logs, -1e200) / np.maximum(members.sum(axis=1), 1)[:, None]
    divergence = means.diagonal()[:, None] - means
    costs = np.full((size, size), np.inf)
    costs[np.ix_(used, used)] = (divergence + divergence.T) / 2 / np.add.outer(1 / counts[used], 1 / counts[used])
    costs *= problem.likelihood_weight
    labelled = problem.constraints.labelled_states(size)
    costs[np.tri(size, dtype=bool) | (labelled & labelled[:, None])] = np.inf
    return costs


def split(
    problem: Problem, draw: Draw, paths: Paths, state: int, spare: int, rng: Generator
) -> tuple[Paths, Parameters | None]:
    """The paths with part of a state moved to a spare one, and parameters that roughly suit them."""
    paths = _divided(problem.model.emission, draw.rows, paths, state, spare, rng)
    if problem.model.left_to_right:
        return _in_order_of_time(problem, paths), None
    return paths, draw.parameters.inherited(np.where(np.arange(paths.n_states) == spare, state, range(paths.n_states)))


def _divided(emission: Emission, all_rows: Rows, paths: Paths, state: int, spare: int, rng: Generator) -> Paths:
    """Clusters pieces of the state's segments in two.

    The pieces are of a random size, from single rows, which find states that alternate, to whole segments.
    """
    labels = paths.labels()
    members = np.flatnonzero(labels == state)
    lengths = paths.lengths[paths.states == state]
    position = np.arange(len(members)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    piece_rows = int(np.exp(rng.uniform(-0.5, np.log(lengths.max()) + 0.5))) or 1
    starts = np.flatnonzero(position % piece_rows == 0)
    sizes, rows = np.diff(starts, append=len(members)), all_rows[members]

    def fits(sides: Ints) -> Floats:
        values = _fitted(emission, rows, np.repeat(sides, sizes), 2, rng)
        return np.add.reduceat(np.maximum(likelihood.log_density_table(emission, values, rows), -1e200), starts)

    # Seed the new state with a piece that the old one explains badly. Its first step takes at least a tenth.
    sides = np.zeros(len(starts), dtype=int)
    per_row = fits(sides)[:, 0] / sizes
    weights = sizes * np.minimum(per_row.max() - per_row, 1e100) ** rng.integers(1, 4) + 1e-300
    sides[rng.choice(len(starts), p=weights / weights.sum())] = 1
    for step in range(5):
        logs = fits(sides)
        gain = logs[:, 1] - logs[:, 0]
        sides = (gain >= min(0, np.quantile(gain, 0.9 if step == 0 else 1))).astype(int)
    labels[members[np.repeat(sides, sizes) == 1]] = spare
    return Paths.from_labels(labels, paths.n_states, paths.offsets)


def _in_order_of_time(problem: Problem, paths: Paths) -> Paths:
    """The states renamed by their mean position in a sequence, as a left-to-right chain needs them."""
    counts = paths.counts()
    positions = np.where(counts > 0, paths.sums(problem.data.positions()[:, None] * 1.0)[:, 0] / counts.clip(1), np.inf)
    return paths.renamed(positions.argsort().argsort())


def _fitted(emission: Emission, rows: Rows, labels: Ints, size: int, rng: Generator) -> Values:
    paths = Paths.single(labels, size)
    return emission.draw(
        likelihood.statistics(emission, hidden_variables.sample_hidden(emission, None, rows, paths, rng), paths),
        None,
        rng,
    )
