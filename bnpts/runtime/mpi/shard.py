"""Deals the rows of a problem out to the ranks, cutting sequences where that is needed and exact."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.random import Generator

from bnpts._types import Ints
from bnpts.data import Paths, windows
from bnpts.data.windows import Window
from bnpts.emissions.containers.densities import Rows
from bnpts.emissions.protocols import hidden_variables, nesting
from bnpts.messages import Workspace
from bnpts.models import Model, Parameters, Problem
from bnpts.models.constraints import Constraints
from bnpts.runtime.mpi.communicator import MPICommunicator
from bnpts.runtime.mpi.cuts import Cuts
from bnpts.runtime.mpi.distributed_data import DistributedData, assign_to_ranks
from bnpts.runtime.mpi.reducer import MPIReducer
from bnpts.runtime.shard import Shard

MOST_OVERLAP = 1000  # the most rows that a cut moves, and that a family looks back
MOST_IMBALANCE = 1.05  # of an even share; sequences are cut only if some rank would otherwise have more


def can_cut(problem: Problem) -> bool:
    """Tell whether the state at a cut is all that its two sides share, and any paths of the pieces join into a path."""
    model = problem.model
    samples_gaps = hidden_variables.samples_missing(model.emission) and np.isnan(problem.data.values).any()
    allows_any_path = all(family.allows_any_length for family in model.durations) and model.symmetry.allowed is None
    has_candidates = problem.constraints.may_change is not None
    return allows_any_path and not (has_candidates or nesting.has_substates(model.emission) or samples_gaps)


def plan_shards(lengths: Ints, n_ranks: int, may_cut: bool) -> list[list[Window]]:
    """Return the windows of each rank that gets any. The other ranks are left idle."""
    owners = assign_to_ranks(lengths.tolist(), n_ranks)
    is_balanced = np.bincount(owners, lengths).max() <= MOST_IMBALANCE * lengths.sum() / n_ranks
    if may_cut and not is_balanced:
        return _plan_with_cuts(lengths, n_ranks)
    return [
        [Window.whole(sequence, 0, int(lengths[sequence])) for sequence in np.flatnonzero(owners == rank).tolist()]
        for rank in range(owners.max() + 1)
    ]


def _plan_with_cuts(lengths: Ints, n_ranks: int) -> list[list[Window]]:
    """Give each rank an equal run of all rows. A piece that ends at a cut borrows up to half of the next piece."""
    offsets = np.cumsum([0, *lengths])
    rank_edges = np.unique(np.arange(n_ranks + 1) * offsets[-1] // n_ranks)
    piece_edges = np.union1d(offsets, rank_edges).tolist()
    plan: list[list[Window]] = [[] for _ in rank_edges[1:]]
    for piece, (first_row, end_row) in enumerate(pairwise(piece_edges)):
        sequence = int(offsets.searchsorted(first_row, "right")) - 1
        rank = int(rank_edges.searchsorted(first_row, "right")) - 1
        ends_at_cut = end_row < offsets[sequence + 1]
        borrowed = min(MOST_OVERLAP, (piece_edges[piece + 2] - end_row) // 2) if ends_at_cut else 0
        start = first_row - int(offsets[sequence])
        stop = end_row - int(offsets[sequence])
        plan[rank].append(Window(sequence, max(start - MOST_OVERLAP, 0), start, stop, stop + borrowed))
    return plan


@dataclass(frozen=True)
class MPIShard(Shard):
    """One rank's rows. Its `problem` carries the reducer by which the serial algorithms sum over all ranks."""

    ranks: MPICommunicator
    whole: Problem  # of all of the data; or, where that is `distributed`, of the summary that set the priors
    distributed: DistributedData | None
    plan: list[list[Window]]
    cuts: Cuts | None = None
    extended: Problem | None = None  # this rank's rows with those that it borrows across a cut

    @classmethod
    def of(
        cls, whole: Problem, distributed: DistributedData | None, ranks: MPICommunicator, plan: list[list[Window]]
    ) -> MPIShard:
        """Fetch this rank's windows of the plan."""
        lengths = whole.lengths if distributed is None else distributed.lengths
        my_windows = plan[ranks.rank]
        with_margins = [Window.whole(window.sequence, window.first, window.last) for window in my_windows]
        local = _fetch(whole, distributed, ranks, with_margins)
        cuts = extended = None
        if any(rank_windows[0].start > 0 for rank_windows in plan):
            cuts = _cuts_of(plan, lengths, ranks)
            n_lag_rows = my_windows[0].start - my_windows[0].first
            extended = _trimmed(local, n_lag_rows, len(local.data))
            local = _trimmed(local, n_lag_rows, len(local.data) - cuts.borrowed)
        local = replace(
            local,
            reducer=MPIReducer(ranks, cuts),
            n_rows_elsewhere=int(lengths.sum()) - len(local.data),
            labelled_elsewhere=whole.constraints.labelled_states(whole.model.size),
        )
        return cls(local, ranks, whole, distributed, plan, cuts, extended)

    @property
    def lengths(self) -> Ints:
        return self.whole.lengths if self.distributed is None else self.distributed.lengths

    def with_likelihood_weight(self, weight: float) -> Self:
        return replace(
            super().with_likelihood_weight(weight),
            whole=replace(self.whole, likelihood_weight=weight),
            extended=self.extended and replace(self.extended, likelihood_weight=weight),
        )

    def with_model(self, model: Model) -> Self:
        assert self.cuts is None, "the rows after a cut cannot be encoded again without those before it"
        return replace(super().with_model(model), whole=self.whole.with_model(model))

    def subsample(self, rng: Generator) -> Problem:
        if self.distributed is None or self.problem.is_small:
            return self.whole.subsample(rng)
        return self.excerpt(windows.scattered(self.lengths, self.problem.model.left_to_right, rng))

    def excerpt(self, windows: list[Window]) -> Problem:
        return _fetch(self.whole, self.distributed, self.ranks, windows)

    def local_excerpt(self, windows: list[Window]) -> tuple[Problem | None, list[Window]]:
        local_numbers = {window.sequence: number for number, window in enumerate(self.plan[self.ranks.rank])}
        here = [
            window._replace(sequence=local_numbers[window.sequence])
            for window in windows
            if window.sequence in local_numbers
        ]
        return self.problem.excerpt(here) if here else None, here

    def gather(self) -> Problem | None:
        is_first = self.ranks.rank == 0
        if self.distributed is None:
            return self.whole if is_first else None
        sequences = [Window.whole(sequence, 0, length) for sequence, length in enumerate(self.lengths.tolist())]
        data = self.distributed.fetch(self.ranks, sequences if is_first else [])
        return self.whole.with_data(replace(data, origins=())) if data else None

    def resample_across_cuts(
        self, parameters: Parameters, rows: Rows, paths: Paths, workspace: Workspace, rng: Generator
    ) -> tuple[Paths, float]:
        """Update the paths of sequences that are cut, by a step that leaves their posterior invariant.

        The `rows` are not needed, since a model that samples missing cells is never cut.
        """
        assert self.cuts and self.extended
        chain = parameters.chain(self.problem.model.duration)
        log_potentials = self.extended.log_potentials(parameters)
        return self.cuts.resample_paths(
            paths, chain, log_potentials, workspace, rng, self.problem.reducer.local_rng(rng)
        )

    def rows_of_rank(self, rank: int) -> Ints:
        """Return where a rank's rows stand among all rows."""
        offsets = np.cumsum([0, *self.lengths])
        return np.concatenate(
            [offsets[window.sequence] + np.arange(window.start, window.stop) for window in self.plan[rank]]
        )


def _cuts_of(plan: list[list[Window]], lengths: Ints, ranks: MPICommunicator) -> Cuts:
    """Describe the cuts at the two ends of this rank's rows."""
    first, last = plan[ranks.rank][0], plan[ranks.rank][-1]
    before_first = plan[ranks.rank - 1][-1]
    return Cuts(
        ranks,
        at_start=first.start > 0,
        at_end=bool(last.stop < lengths[last.sequence]),
        lent=before_first.last - before_first.stop,
        borrowed=last.last - last.stop,
        shortest=min(sum(window.stop - window.start for window in rank_windows) for rank_windows in plan),
    )


def _fetch(
    whole: Problem, distributed: DistributedData | None, ranks: MPICommunicator, windows: list[Window]
) -> Problem:
    """Return the problem of these windows, from the ranks that have read them if this one has not."""
    if distributed is None:
        return whole.excerpt(windows)
    data = distributed.fetch(ranks, windows)
    assert data, "every rank asks for some rows"
    return whole.with_data(data)


def _trimmed(problem: Problem, first_row: int, end_row: int) -> Problem:
    """Drop the earliest and the latest rows, but keep the others encoded as they were, with their lags."""
    kept_windows = [
        Window.whole(sequence, max(first_row - start, 0), min(stop, end_row) - start)
        for sequence, (start, stop) in enumerate(pairwise(problem.data.offsets))
    ]
    data, _ = problem.data.excerpt(kept_windows)
    labels = problem.constraints.labels
    constraints = Constraints(None if labels is None else labels[first_row:end_row])
    return replace(problem, data=data, rows=problem.rows[first_row:end_row], constraints=constraints)
