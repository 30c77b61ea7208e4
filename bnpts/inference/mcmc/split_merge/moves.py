"""Metropolis-Hastings moves that split one state in two, or merge two into one.

A split gives some of state a's rows to a spare state b, which is one that has no rows. A merge is its reverse, and
gives all of b's rows to a. Each kind is attempted with probability 1/2. A split is accepted with probability min(1, R),
and the merge that would undo it with min(1, 1/R), where

    R = w(split) / w(merged) · m(a, b) / (1 / (U · S)) · 1 / q(sides).

- w is the collapsed posterior over the density with which the pair's parameters are proposed; see `target.py`.
- m(a, b) is the probability that a merge picks the ordered pair (a, b). It favours states that overlap under a draw of
  their parameters given the split paths. Both moves make that draw, so its density cancels.
- 1 / (U · S) is the probability that a split picks it, evenly among the U used and S spare states of the merged paths.
- q(sides) is the probability that a split divides the rows in just this way; see `split_proposals.py`.

A pinned state, which has known labels or a prior of its own, is never picked.
"""

from collections import Counter
from dataclasses import dataclass, field
from math import log

import numpy as np
from numpy.random import Generator

from bnpts._types import Floats, Ints
from bnpts.data import Paths
from bnpts.emissions.containers.densities import Rows
from bnpts.emissions.protocols import likelihood
from bnpts.emissions.protocols.capabilities import supports
from bnpts.emissions.protocols.conjugacy import HasMarginalLikelihood
from bnpts.inference.mcmc.split_merge.split_proposals import DataFreeProposal, RestrictedScanProposal, SplitProposal
from bnpts.inference.mcmc.split_merge.target import CollapsedPosterior, Labelling
from bnpts.messages import Workspace
from bnpts.models import Model, Parameters, Problem

COMPARED_ROWS = 500  # the most rows on which the overlap of two states is measured
LEAST_LOG_RESPONSIBILITY = -30  # relative to a row's likeliest state; it keeps every state's overlap defined
EVEN_MERGE_WEIGHT = 0.05  # is spread over each state's partners, so that any pair may be picked

FEWEST_ATTEMPTS, MOST_ATTEMPTS = 1 / 20, 1 / 10  # in a sweep, by default
STEPS_PER_ATTEMPT = 100_000  # between those bounds
ROWS_PER_STEP = 10  # with candidate change points further apart than this, the attempts fall in proportion


def supports_split_merge(model: Model) -> bool:
    """Tell whether the moves suit a model: it must learn its number of states, and have conjugate emissions."""
    return model.learns_states and supports(model.emission, HasMarginalLikelihood)


def default_attempts(problem: Problem) -> float:
    """Return the mean number of moves to attempt in a sweep, so that they take a modest share of its time.

    Part of a move's cost is the same on any data, so short data gets fewer. So does data with few candidate change
    points, since a sweep then takes one step for each of those, whereas a move still visits the rows.
    """
    may_change = problem.constraints.may_change
    n_steps = problem.n_rows if may_change is None else int(problem.reducer.allreduce(may_change.sum()))
    attempts = np.clip(n_steps / STEPS_PER_ATTEMPT, FEWEST_ATTEMPTS, MOST_ATTEMPTS)
    relative_sweep_cost = min(ROWS_PER_STEP * n_steps / problem.n_rows, 1)
    return float(attempts * relative_sweep_cost)


@dataclass
class SplitMerge:
    """The step of a Gibbs sweep that attempts `attempts` moves. `tally` counts those that are made and refused."""

    problem: Problem
    attempts: int
    workspace: Workspace
    rng: Generator
    tally: Counter[str] = field(default_factory=Counter)

    def __call__(self, rows: Rows, augmented: Rows, paths: Paths, parameters: Parameters) -> tuple[Paths, Parameters]:
        """Return the paths and the parameters after the moves.

        `augmented` is the rows with a draw of the emissions' hidden variables, which the moves hold fixed. The
        transition rows and emission parameters that come back are stale, and must be redrawn before they are used.
        """
        for _ in range(self.attempts):
            used, spare = self._used_and_spare_states(paths)
            attempt = MoveAttempt(
                self.problem, rows, augmented, paths, parameters, used, spare, self.workspace, self.rng
            )
            is_split = self.rng.random() < 0.5
            if is_split and len(used) >= 1 and len(spare) >= 1:
                kind, outcome = "splits", attempt.split()
            elif not is_split and len(used) >= 2:
                kind, outcome = "merges", attempt.merge()
            else:
                continue
            if outcome is None:
                self.tally[f"{kind} refused"] += 1
            else:
                self.tally[f"{kind} made"] += 1
                paths, parameters = outcome
        return paths, parameters

    def _used_and_spare_states(self, paths: Paths) -> tuple[Ints, Ints]:
        """Return the states that have rows and those that have none, leaving out the pinned ones."""
        has_rows = self.problem.reducer.allreduce(paths.counts()) > 0
        is_free = ~self.problem.symmetry.pinned
        return (is_free & has_rows).nonzero()[0], (is_free & ~has_rows).nonzero()[0]


@dataclass(frozen=True)
class MoveAttempt:
    """One attempt to split or to merge, from the chain's present paths and parameters.

    `pair` is the states (a, b), `members` the rows that are in either, and `sides` has 0 for each member of a and 1 for
    each of b. The log of a uniform variable is drawn as minus a standard exponential one.
    """

    problem: Problem
    rows: Rows
    augmented: Rows
    paths: Paths
    parameters: Parameters
    used: Ints  # the states that may be picked and have rows
    spare: Ints  # those that have none
    workspace: Workspace
    rng: Generator

    def split(self) -> tuple[Paths, Parameters] | None:
        """Propose a split, and return the new paths and parameters if it is accepted."""
        # Pick the pair, and divide a's rows.
        pair = np.array([states[self.rng.integers(len(states))] for states in (self.used, self.spare)])
        labels = self.paths.labels()
        members = np.flatnonzero(labels == pair[0])
        proposal = self._choose_split_proposal(members, possible_anchors=np.arange(len(members)))
        sides = proposal.draw(self.workspace, self.rng)
        side_sizes = self.problem.reducer.allreduce(np.bincount(sides, minlength=2))
        if not side_sizes.all():  # no merge could undo this
            return None
        labels[members] = pair[sides]
        split_paths = self.problem.reducer.connect(Paths.from_labels(labels, self.paths.n_states, self.paths.offsets))

        # Propose the pair's parameters.
        merged, split = self._labelling(self.paths), self._labelling(split_paths)
        posterior = CollapsedPosterior(self.problem, self.parameters, pair, self.rng)
        parameters, log_weight_ratio = posterior.propose_parameters(current=merged, proposed=split)

        # Accept with probability min(1, R). The dear factor, m(a, b), is at most 1, so it is computed only if the split
        # would be accepted without it.
        log_ratio = log_weight_ratio + log(len(self.used) * len(self.spare))
        log_uniform = -self.rng.standard_exponential()
        margin = log_ratio - proposal.log_probability(sides, self.workspace) - log_uniform
        if not margin > 0:
            return None
        used = np.union1d(self.used, pair)
        margin += log(self._merge_probabilities(split, used)[tuple(used.searchsorted(pair))])
        return (split.paths, parameters) if margin > 0 else None

    def merge(self) -> tuple[Paths, Parameters] | None:
        """Propose a merge, and return the new paths and parameters if it is accepted."""
        # Pick the pair, and give b's rows to a.
        split = self._labelling(self.paths)
        merge_probabilities = self._merge_probabilities(split, self.used).ravel()
        picked = int(self.rng.multinomial(1, merge_probabilities).argmax())
        staying, leaving = (self.used[place] for place in divmod(picked, len(self.used)))
        new_names = np.arange(self.paths.n_states)
        new_names[leaving] = staying
        merged = self._labelling(self.problem.reducer.connect(self.paths.relabelled(new_names)))

        # Propose the pair's parameters.
        posterior = CollapsedPosterior(self.problem, self.parameters, np.array([staying, leaving]), self.rng)
        parameters, log_weight_ratio = posterior.propose_parameters(current=split, proposed=merged)

        # Accept with probability min(1, 1/R). The dear factor, q(sides), is at most 1, so it is computed only if the
        # merge would be accepted without it.
        log_pick_odds = log(merge_probabilities[picked] * (len(self.used) - 1) * (len(self.spare) + 1))
        log_uniform = -self.rng.standard_exponential()
        margin = log_weight_ratio - log_pick_odds - log_uniform
        if not margin > 0:
            return None
        labels = self.paths.labels()
        members = np.flatnonzero((labels == staying) | (labels == leaving))
        sides = (labels[members] == leaving).astype(int)
        reverse_proposal = self._choose_split_proposal(members, possible_anchors=np.flatnonzero(sides))
        margin += reverse_proposal.log_probability(sides, self.workspace)
        return (merged.paths, parameters) if margin > 0 else None

    def _labelling(self, paths: Paths) -> Labelling:
        """Pair paths with their emission statistics under the default prior, which every unpinned state has."""
        statistics = self.problem.emission_statistics(self.augmented, paths)[0]
        return Labelling(paths, self.problem.reducer.allreduce(statistics))

    def _choose_split_proposal(self, members: Ints, possible_anchors: Ints) -> SplitProposal:
        """Choose either kind with probability 1/2. Splits and merges choose alike, so that cancels from R."""
        if self.rng.random() < 0.5:
            return DataFreeProposal.over(self.problem, members)
        anchor = self.problem.reducer.choose(possible_anchors, self.rng)
        return RestrictedScanProposal.launch(
            self.problem, self.rows, self.augmented, members, anchor, self.workspace, self.rng
        )

    def _merge_probabilities(self, labelling: Labelling, used: Ints) -> Floats:
        """Return m(a, b), the probability that a merge picks each ordered pair of the `used` states, as a matrix.

        It is mostly in proportion to the cosine between the two states' responsibilities for some evenly spaced rows.
        """
        emission = self.problem.model.emission
        stride = len(self.rows) // COMPARED_ROWS + 1
        compared_rows = self.rows[np.arange(0, len(self.rows), stride)]
        drawn = emission.draw(labelling.emission_statistics[used], None, self.rng)
        log_densities = likelihood.log_density_table(emission, drawn, compared_rows).T.copy()

        responsibilities = np.exp(np.maximum(log_densities - log_densities.max(axis=0), LEAST_LOG_RESPONSIBILITY))
        responsibilities /= responsibilities.sum(axis=0)
        products = self.problem.reducer.allreduce(responsibilities @ responsibilities.T)
        norms = np.sqrt(products.diagonal())
        weights = products / norms / norms[:, None] + EVEN_MERGE_WEIGHT / len(used)
        np.fill_diagonal(weights, 0)
        return np.asarray(weights / weights.sum())
