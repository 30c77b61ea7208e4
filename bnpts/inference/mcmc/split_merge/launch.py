"""How a split relabels a state's rows: by a two-state Markov chain, which can cut any segment, as a merge can join any.

There are two kinds of chain. Each depends on the merged rows alone, so a merge can find its chance of being undone.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bnpts import messages
from bnpts._estimates import dirichlet_evidence
from bnpts._types import Bools, Floats, Ints
from bnpts.data import Paths
from bnpts.emissions.densities import Rows
from bnpts.emissions.protocols import conjugacy, likelihood
from bnpts.messages import Chain, LogPotentials, Workspace
from bnpts.models import Problem
from bnpts.transitions import TransitionParameters

SCANS = 3
BLIND_PRIOR = np.array([[1, 0.3], [0.3, 1], [0.5, 0.5]])


@dataclass(frozen=True)
class Fitted:
    """A chain that is fitted to the rows, and parts states that differ. It grows from an anchor on the second side.

    A split picks the anchor among all of the rows, and a merge among those of the second side.
    """

    problem: Problem
    chain: Chain
    logs: Floats  # rows × 2
    breaks: Ints
    open: Bools | None

    @classmethod
    def launched(
        cls,
        problem: Problem,
        rows: Rows,
        augmented: Rows,
        members: Ints,
        anchor: int | None,
        workspace: Workspace,
        rng: Generator,
    ) -> Fitted:
        """It may depend on the members and on the anchor among them, but not on their present labels."""
        emission, opened = problem.model.emission, problem.constraints.may_change
        breaks = _breaks(problem, members)
        rows = rows[members]
        augmented = augmented[members]
        sides = _seeded(breaks, anchor, problem.reducer.local_rng(rng))
        for scan in range(SCANS):
            paths = Paths.from_labels(sides, 2, breaks)
            statistics, counts = problem.reducer.allreduce(
                (likelihood.statistics(emission, augmented, paths), paths.transition_counts(stays=True))
            )
            values, _ = conjugacy.mean_field(emission, problem.weighted([statistics])[0])
            logs = problem.likelihood_weight * likelihood.log_density_table(emission, values, rows)
            if anchor is not None:
                logs[anchor, 0] = -np.inf
            chances = (counts + 0.25) / (counts + 0.25).sum(axis=1, keepdims=True)
            chain = Chain(chances[2], chances[:2])
            proposal = cls(problem, chain, logs, breaks, None if opened is None else opened[members])
            sides = proposal.draw(workspace, rng) if scan < SCANS - 1 else sides
        return proposal

    @property
    def _evidence(self) -> LogPotentials:
        return LogPotentials(
            lambda first, last, out: np.copyto(out[:, :2], self.logs[first:last]), self.breaks, self.open
        )

    def draw(self, workspace: Workspace, rng: Generator) -> Ints:
        return _drawn(self.chain, self._evidence, workspace, self.problem.reducer.local_rng(rng))

    def log_chance(self, sides: Ints, workspace: Workspace) -> float:
        """With the odds of the anchor."""
        counts = Paths.from_labels(sides, 2, self.breaks).transition_counts(stays=True)
        moves = (counts * np.log(np.vstack([self.chain.transitions, self.chain.initial]))).sum()
        total = messages.log_likelihoods(self.chain, self._evidence, workspace).sum() if len(sides) else 0
        own = self.logs[np.arange(len(sides)), sides].sum() + moves - total
        chance, second, rows = self.problem.reducer.allreduce((own, sides.sum(), len(sides)))
        return float(chance + np.log(second / rows))


@dataclass(frozen=True)
class Blind:
    """A chain that ignores the rows, and whose Dirichlet rows are integrated out.

    Two copies of one state share its rows in some arbitrary way. No fitted chain would repeat that, but this one gives
    it about the chance that the model does, so they can merge.
    """

    problem: Problem
    steps: Ints  # the rows at which the side may change
    breaks: Ints  # counted in steps
    length: int

    @classmethod
    def over(cls, problem: Problem, members: Ints) -> Blind:
        opened = problem.constraints.may_change
        steps = np.arange(len(members)) if opened is None else np.flatnonzero(opened[members])
        return cls(problem, steps, steps.searchsorted(_breaks(problem, members)), len(members))

    def draw(self, workspace: Workspace, rng: Generator) -> Ints:
        moves = TransitionParameters.from_shapes(BLIND_PRIOR, rng)
        silent = LogPotentials(lambda first, last, out: out[:, :2].fill(0), self.breaks)
        sides = _drawn(Chain(moves.initial, moves.matrix), silent, workspace, self.problem.reducer.local_rng(rng))
        return np.repeat(sides, np.diff(self.steps, append=self.length))

    def log_chance(self, sides: Ints, workspace: Workspace) -> float:
        counts = Paths.from_labels(sides[self.steps], 2, self.breaks).transition_counts(stays=True)
        return float(dirichlet_evidence(self.problem.reducer.allreduce(counts), BLIND_PRIOR).sum())


def _drawn(chain: Chain, evidence: LogPotentials, workspace: Workspace, rng: Generator) -> Ints:
    """A rank may have none of the rows."""
    return (
        messages.sample_paths(chain, evidence, workspace, rng)[0].labels() if evidence.offsets[-1] else np.zeros(0, int)
    )


def _breaks(problem: Problem, members: Ints) -> Ints:
    """The bounds of the runs of members. Each run is a sequence of the chain."""
    return np.union1d(np.flatnonzero(np.diff(members) > 1) + 1, members.searchsorted(problem.data.offsets))


def _seeded(breaks: Ints, anchor: int | None, rng: Generator) -> Ints:
    """A stretch about the anchor, of a random length."""
    if anchor is None:
        return np.zeros(breaks[-1], dtype=int)
    first, last = breaks[breaks.searchsorted(anchor, "right") - 1 :][:2]
    sides = np.zeros(breaks[-1], dtype=int)
    reach = int(np.exp(rng.uniform(0, np.log(last - first) + 1)))
    sides[max(anchor - reach + 1, first) : min(anchor + reach, last)] = 1
    return sides
