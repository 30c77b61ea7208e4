"""The Metropolis-Hastings moves. A merge gives state b's rows to state a, and a split is its reverse.

A split picks a used state and a spare one evenly. A merge favours pairs that overlap.
"""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from bnpts._types import Floats, Ints
from bnpts.data import Paths
from bnpts.emissions.densities import Rows
from bnpts.emissions.protocols import conjugacy, likelihood
from bnpts.inference.mcmc.split_merge.launch import Blind, Fitted
from bnpts.inference.mcmc.split_merge.target import Target
from bnpts.messages import Workspace
from bnpts.models import Model, Parameters, Problem

COMPARED_ROWS = 500


def can_move(model: Model) -> bool:
    return model.learns_states and not any(
        conjugacy.family_without(model.emission, method) for method in ("log_evidence", "mean_field")
    )


def usual_attempts(problem: Problem) -> float:
    """In each sweep, so that they take about a tenth of its time. Part of a move's cost is the same on any data."""
    opened = problem.constraints.may_change
    steps = problem.n_rows if opened is None else int(problem.reducer.allreduce(opened.sum()))
    return float(np.clip(steps / 100_000, 1 / 20, 1 / 10) * min(10 * steps / problem.n_rows, 1))


@dataclass
class SplitMerge:
    """Makes `attempts` moves at each call, and tallies them."""

    problem: Problem
    attempts: int
    workspace: Workspace
    rng: Generator
    tally: Counter[str] = field(default_factory=Counter)

    def __call__(self, rows: Rows, augmented: Rows, paths: Paths, previous: Parameters) -> tuple[Paths, Parameters]:
        paths = self.problem.reducer.connect(paths)
        for _ in range(self.attempts):
            move = Move(self.problem, rows, augmented, paths, previous, self.workspace, self.rng)
            (used, spare), splitting = move.free_states(paths), self.rng.random() < 0.5
            if min(len(used), len(spare)) < 1 if splitting else len(used) < 2:
                continue
            moved = move.split() if splitting else move.merge()
            self.tally[("split" if splitting else "merge") + ("s made" if moved else "s refused")] += 1
            paths, previous = moved or (paths, previous)
        return paths, previous


@dataclass(frozen=True)
class Move:
    problem: Problem
    rows: Rows
    augmented: Rows
    paths: Paths
    parameters: Parameters
    workspace: Workspace
    rng: Generator

    def free_states(self, paths: Paths) -> tuple[Ints, Ints]:
        """The used ones and the spare ones."""
        counts, free = self.problem.reducer.allreduce(paths.counts()), ~self.problem.symmetry.pinned
        return np.flatnonzero(free & (counts > 0)), np.flatnonzero(free & (counts == 0))

    def split(self) -> tuple[Paths, Parameters] | None:
        labels = self.paths.labels()
        pair = np.array([self.rng.choice(own) for own in self.free_states(self.paths)])
        members = np.flatnonzero(labels == pair[0])
        proposal = self._proposal(members, np.arange(len(members)))
        sides = proposal.draw(self.workspace, self.rng)
        if not self.problem.reducer.allreduce(np.bincount(sides, minlength=2)).all():
            return None
        labels[members] = pair[sides]
        paths = self.problem.reducer.connect(Paths.from_labels(labels, self.paths.n_states, self.paths.offsets))
        before, after = self._statistics(self.paths), self._statistics(paths)
        parameters, gain = Target(self.problem, self.parameters, pair, self.rng).proposed(
            self.paths, before, paths, after
        )
        picks = self._log_picks(self.paths, self._merge_chances(paths, after)[pair[0], pair[1]])
        ratio = gain + picks - proposal.log_chance(sides, self.workspace)
        return (paths, parameters) if ratio > -self.rng.standard_exponential() else None

    def merge(self) -> tuple[Paths, Parameters] | None:
        before = self._statistics(self.paths)
        names = np.arange(self.paths.n_states)
        labels = self.paths.labels()
        chances = self._merge_chances(self.paths, before)
        pair = np.array(divmod(self.rng.choice(chances.size, p=chances.ravel()), len(chances)))
        names[pair[1]] = pair[0]
        members = np.flatnonzero((labels == pair[0]) | (labels == pair[1]))
        sides = (labels[members] == pair[1]).astype(int)
        paths = self.problem.reducer.connect(self.paths.renamed(names))
        target = Target(self.problem, self.parameters, pair, self.rng)
        parameters, gain = target.proposed(self.paths, before, paths, self._statistics(paths))
        slack = gain - self._log_picks(paths, chances[pair[0], pair[1]]) + self.rng.standard_exponential()
        if not slack > 0:  # it fails even if the split were certain, so the chain need not be fitted
            return None
        proposal = self._proposal(members, np.flatnonzero(sides))
        return (paths, parameters) if slack + proposal.log_chance(sides, self.workspace) > 0 else None

    def _log_picks(self, merged: Paths, chance: float) -> float:
        """The log odds of picking this merge over this split."""
        used, spare = self.free_states(merged)
        return float(np.log(chance * len(used) * len(spare)))

    def _merge_chances(self, paths: Paths, statistics: Floats) -> Floats:
        """Of each ordered pair: mostly the cosine of the two states' memberships of some fixed rows."""
        used, emission = self.free_states(paths)[0], self.problem.model.emission
        some = self.rows[np.arange(0, len(self.rows), len(self.rows) // COMPARED_ROWS + 1)]
        logs = likelihood.log_density_table(emission, conjugacy.mean_field(emission, statistics[used])[0], some)
        shares = np.exp((logs - logs.max(axis=1, keepdims=True)).clip(-30))
        shares /= shares.sum(axis=1, keepdims=True)
        products = self.problem.reducer.allreduce(shares.T @ shares)
        cosines = products / np.sqrt(np.outer(products.diagonal(), products.diagonal()))
        chances = np.zeros((paths.n_states, paths.n_states))
        chances[np.ix_(used, used)] = (cosines + 0.05 / len(used)) * (1 - np.eye(len(used)))
        return np.asarray(chances / chances.sum())

    def _statistics(self, paths: Paths) -> Floats:
        return self.problem.reducer.allreduce(self.problem.emission_statistics(self.augmented, paths)[0])

    def _proposal(self, members: Ints, anchors: Ints) -> Blind | Fitted:
        if self.rng.random() < 0.5:
            return Blind.over(self.problem, members)
        anchor = self.problem.reducer.choose(anchors, self.rng)
        return Fitted.launched(self.problem, self.rows, self.augmented, members, anchor, self.workspace, self.rng)
