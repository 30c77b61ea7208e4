"""Guesses at good paths: where a chain starts, and the merges and splits that warm-up tries.

They see an emission family only through its statistics, draws and densities, so they serve every family.
"""

import numpy as np
from numpy.random import Generator

from bnpts._types import Floats, Ints, Values
from bnpts.data import Paths
from bnpts.emissions.base import Emission
from bnpts.inference.gibbs import Draw
from bnpts.messages import Chain, Evidence, Workspace, padded_width, sample_paths
from bnpts.models import Problem
from bnpts.models.model import take

SAMPLE_ROWS = 4000  # enough to compare states
CHUNK_ROWS = 8192


def scattered_start(problem: Problem, workspace: Workspace, rng: Generator) -> Paths:
    """Fit each state to a short stretch chosen at random, and label the data with those under sticky transitions."""
    size, length = problem.model.size, len(problem.rows)
    window = int(np.clip(length // (2 * size), 1, rng.integers(5, 20)))
    firsts = ((np.arange(size) + rng.random(size)) / size * (length - window + 1)).astype(int)
    seeds = problem.rows[(firsts[:, None] + np.arange(window)).ravel()]
    emission = _fitted(problem.model.emission, seeds, np.repeat(np.arange(size), window), size, rng)
    densities = problem.model.emission.densities(emission)
    evidence = Evidence(lambda first, last, out: densities(problem.rows[first:last], out), problem.data.offsets)
    return sample_paths(Chain(np.full(size, 1 / size), 0.9 * np.eye(size) + 0.1 / size), evidence, workspace, rng)[0]


def merge_costs(problem: Problem, draw: Draw, rng: Generator) -> Floats:
    """About how much log density each pair of states would lose as one. Pairs that cannot merge cost infinity.

    For states a symmetric divergence J apart, that is J/2 · n₁n₂/(n₁ + n₂).
    """
    size, counts, labels = problem.model.size, draw.paths.counts(), draw.paths.labels()
    used = np.flatnonzero(counts)
    chosen = np.flatnonzero(rng.random(len(labels)) * counts[labels] < SAMPLE_ROWS / len(used))
    logs = _log_densities(problem.model.emission, take(draw.parameters.emission, used), problem.rows[chosen])
    members = labels[chosen] == used[:, None]
    means = members @ np.maximum(logs, -1e200) / np.maximum(members.sum(axis=1), 1)[:, None]
    divergence = means.diagonal()[:, None] - means
    costs = np.full((size, size), np.inf)
    costs[np.ix_(used, used)] = (divergence + divergence.T) / 2 / np.add.outer(1 / counts[used], 1 / counts[used])
    costs[np.tril_indices(size)] = np.inf
    return costs


def split(problem: Problem, paths: Paths, state: int, spare: int, rng: Generator) -> Paths:
    """Move part of a state to a spare one, by clustering pieces of its segments in two.

    The pieces are of a random size, from single rows, which find states that alternate, to whole segments.
    """
    labels, emission = paths.labels(), problem.model.emission
    members, lengths = np.flatnonzero(labels == state), paths.lengths[paths.states == state]
    position = np.arange(len(members)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    piece_rows = int(np.exp(rng.uniform(-0.5, np.log(lengths.max()) + 0.5))) or 1
    starts = np.flatnonzero(position % piece_rows == 0)
    sizes, rows = np.diff(starts, append=len(members)), problem.rows[members]

    def fits(sides: Ints) -> Floats:
        values = _fitted(emission, rows, np.repeat(sides, sizes), 2, rng)
        return np.add.reduceat(np.maximum(_log_densities(emission, values, rows), -1e200), starts)

    # Seed the new state with a piece that the old one explains badly, and its neighbours if it is tiny.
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


def _fitted(emission: Emission, rows: Floats, labels: Ints, size: int, rng: Generator) -> Values:
    paths = Paths.from_labels(labels, size, np.array([0, len(labels)]))
    return emission.draw(emission.statistics(rows, paths), None, rng)


def _log_densities(emission: Emission, values: Values, rows: Floats) -> Floats:
    size = len(next(iter(values.values())))
    densities, logs = emission.densities(values), np.empty((len(rows), size))
    for first in range(0, len(rows), CHUNK_ROWS):
        chunk = rows[first : first + CHUNK_ROWS]
        densities(chunk, out := np.empty((len(chunk), padded_width(size))))
        logs[first : first + CHUNK_ROWS] = out[:, :size]
    return logs
