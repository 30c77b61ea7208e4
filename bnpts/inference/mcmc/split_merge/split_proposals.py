"""The proposals by which a split divides a state's rows, its *members*, between side 0 and side 1.

The sides are drawn from a two-state Markov chain, which can cut any segment, just as a merge can join any. Each run of
consecutive members is a sequence of that chain. There are two kinds of chain. Neither depends on the members' present
labels, so a merge can build the same proposal, and find the probability q(sides) that a split would undo it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.random import Generator

from bnpts import messages
from bnpts._estimates import dirichlet_evidence
from bnpts._types import Floats, Ints
from bnpts.data import Paths
from bnpts.emissions.containers.densities import Rows
from bnpts.emissions.protocols import likelihood
from bnpts.messages import Chain, LogPotentials, Workspace
from bnpts.models import Problem
from bnpts.transitions import TransitionParameters

N_SCANS = 3  # restricted scans; the last of them is the proposal
PSEUDOCOUNT = 0.25  # is added to each of a scan's transition counts

# The Dirichlet shapes of the data-free chain's rows: from side 0, from side 1, and for a run's first member.
DATA_FREE_PRIOR = np.array([[1, 0.3], [0.3, 1], [0.5, 0.5]])


class SplitProposal(Protocol):
    """A distribution q over the ways to give each member a side."""

    def draw(self, workspace: Workspace, rng: Generator) -> Ints:
        """Draw each member's side."""

    def log_probability(self, sides: Ints, workspace: Workspace) -> float:
        """Return log q(sides), as it enters the Metropolis-Hastings ratio. It is at most 0."""


@dataclass(frozen=True)
class RestrictedScanProposal:
    """The posterior of the sides under a two-state HMM that is fitted to the members. It parts states that differ.

    As in Jain and Neal's sampler, scans that are restricted to the two sides lead to a launch state, and one more scan
    is the proposal. Here a scan draws the HMM's emissions given the sides, and then redraws all sides together.

    Side 1 grows from an *anchor*, a member that is held on it. A split picks the anchor evenly among all n members, and
    a merge among the n₁ of side 1. With the odds of those two picks,

        q(sides) = p(sides | members' rows, HMM, anchor on side 1) · n₁ / n.
    """

    problem: Problem
    chain: Chain
    log_densities: Floats  # members × 2
    log_potentials: LogPotentials  # the same, with the runs' offsets and any candidate change points

    @classmethod
    def launch(
        cls,
        problem: Problem,
        rows: Rows,
        augmented: Rows,
        members: Ints,
        anchor: int | None,
        workspace: Workspace,
        rng: Generator,
    ) -> RestrictedScanProposal:
        """Run the scans that lead to the proposal. `anchor` is an index into `members`, or None if on another rank."""
        emission = problem.model.emission
        run_offsets = _run_offsets(problem, members)
        member_rows, augmented_member_rows = rows[members], augmented[members]
        may_change = None if problem.constraints.may_change is None else problem.constraints.may_change[members]

        def fitted_to(sides: Ints) -> RestrictedScanProposal:
            paths = Paths.from_labels(sides, 2, run_offsets)
            statistics, transition_counts = problem.reducer.allreduce(
                (likelihood.statistics(emission, augmented_member_rows, paths), paths.transition_counts(stays=True))
            )
            drawn = emission.draw(problem.weighted([statistics])[0], None, rng)
            log_densities = problem.likelihood_weight * likelihood.log_density_table(emission, drawn, member_rows)
            if anchor is not None:
                log_densities[anchor, 0] = -np.inf

            def fill(first: int, last: int, out: Floats) -> None:
                out[:, :2] = log_densities[first:last]

            smoothed_counts = transition_counts + PSEUDOCOUNT
            probabilities = smoothed_counts / smoothed_counts.sum(axis=1, keepdims=True)
            chain = Chain(initial=probabilities[-1], transitions=probabilities[:-1])
            return cls(problem, chain, log_densities, LogPotentials(fill, run_offsets, may_change))

        proposal = fitted_to(_stretch_about_anchor(run_offsets, anchor, problem.reducer.local_rng(rng)))
        for _ in range(N_SCANS - 1):
            proposal = fitted_to(proposal.draw(workspace, rng))
        return proposal

    def draw(self, workspace: Workspace, rng: Generator) -> Ints:
        """Draw each member's side, by forward filtering and backward sampling."""
        return _sample_sides(self.chain, self.log_potentials, workspace, self.problem.reducer.local_rng(rng))

    def log_probability(self, sides: Ints, workspace: Workspace) -> float:
        """Return log p(rows | sides) + log p(sides) − log p(rows) + log(n₁ / n)."""
        transition_counts = Paths.from_labels(sides, 2, self.log_potentials.offsets).transition_counts(stays=True)
        log_prior = (transition_counts * np.log(np.vstack([self.chain.transitions, self.chain.initial]))).sum()
        log_likelihood = self.log_densities[np.arange(len(sides)), sides].sum()
        log_marginal = messages.log_likelihoods(self.chain, self.log_potentials, workspace).sum() if len(sides) else 0
        log_posterior, n_on_side_1, n_members = self.problem.reducer.allreduce(
            (log_likelihood + log_prior - log_marginal, sides.sum(), len(sides))
        )
        return float(log_posterior + np.log(n_on_side_1 / n_members))


@dataclass(frozen=True)
class DataFreeProposal:
    """A two-state Markov chain that ignores the rows, with a Dirichlet prior on its transitions. It lets copies merge.

    Two copies of one state share its rows in some arbitrary way. No fitted chain would repeat that, so their merge
    would be refused. This chain gives it about the probability that the model does. With the transitions integrated
    out, q(sides) is the Dirichlet-multinomial probability of the sides' transition counts.
    """

    problem: Problem
    steps: Ints  # the members at which the side may change; the chain takes one step for each
    run_offsets: Ints  # counted in steps
    n_members: int

    @classmethod
    def over(cls, problem: Problem, members: Ints) -> DataFreeProposal:
        """Build the proposal for these rows."""
        may_change = problem.constraints.may_change
        steps = np.arange(len(members)) if may_change is None else np.flatnonzero(may_change[members])
        return cls(problem, steps, steps.searchsorted(_run_offsets(problem, members)), len(members))

    def draw(self, workspace: Workspace, rng: Generator) -> Ints:
        """Draw the transitions from their prior, and then each member's side from the chain."""
        transition = TransitionParameters.from_shapes(DATA_FREE_PRIOR, rng)
        chain = Chain(transition.initial, transition.matrix)
        flat_potentials = LogPotentials(lambda first, last, out: out[:, :2].fill(0), self.run_offsets)
        step_sides = _sample_sides(chain, flat_potentials, workspace, self.problem.reducer.local_rng(rng))
        return np.repeat(step_sides, np.diff(self.steps, append=self.n_members))

    def log_probability(self, sides: Ints, workspace: Workspace) -> float:
        """Return the log marginal likelihood of the sides' transitions."""
        transition_counts = Paths.from_labels(sides[self.steps], 2, self.run_offsets).transition_counts(stays=True)
        return float(dirichlet_evidence(self.problem.reducer.allreduce(transition_counts), DATA_FREE_PRIOR).sum())


def _sample_sides(chain: Chain, log_potentials: LogPotentials, workspace: Workspace, rng: Generator) -> Ints:
    """Draw a path of the two-state chain. Under MPI, a rank may have none of the members."""
    if log_potentials.offsets[-1] == 0:
        return np.zeros(0, int)
    paths, _ = messages.sample_paths(chain, log_potentials, workspace, rng)
    return paths.labels()


def _run_offsets(problem: Problem, members: Ints) -> Ints:
    """Return the bounds, as indices into `members`, of the runs of consecutive rows within one sequence."""
    after_gaps = np.flatnonzero(np.diff(members) > 1) + 1
    sequence_bounds = members.searchsorted(problem.data.offsets)
    return np.union1d(after_gaps, sequence_bounds)


def _stretch_about_anchor(run_offsets: Ints, anchor: int | None, rng: Generator) -> Ints:
    """Return the sides that the scans start from: 1 within a log-uniform distance of the anchor in its run, else 0."""
    sides = np.zeros(run_offsets[-1], dtype=int)
    if anchor is None:
        return sides
    run = run_offsets.searchsorted(anchor, "right") - 1
    run_start, run_stop = run_offsets[run], run_offsets[run + 1]
    radius = int(np.exp(rng.uniform(0, np.log(run_stop - run_start) + 1)))
    sides[max(anchor - radius + 1, run_start) : min(anchor + radius, run_stop)] = 1
    return sides
