"""A problem whose sequences are spread over ranks. The code that uses it runs on all of them in step.

Its generators are the same on every rank, and so are the parameters that they draw. `local` gives one for the rows.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from bnpts._types import Ints
from bnpts.data import Dataset, Paths, windows
from bnpts.data.windows import Window
from bnpts.emissions.densities import Rows
from bnpts.emissions.protocols import hidden_variables, nesting
from bnpts.messages import Workspace
from bnpts.models import Model, Parameters, Problem
from bnpts.models.constraints import Constraints
from bnpts.models.symmetry import Symmetry
from bnpts.runtime.mpi.communicator import MPICommunicator
from bnpts.runtime.mpi.cuts import Cuts
from bnpts.runtime.mpi.distributed_data import DistributedData, balanced
from bnpts.runtime.mpi.reducer import MPIReducer

Value = TypeVar("Value")
REACH = 1000  # the most rows that a cut moves, and that a family looks back
UNEVEN = 1.05  # of an even share; sequences are cut only if some rank would otherwise have more


def can_cut(problem: Problem) -> bool:
    """The state at a cut must be all that its two sides share, and any path of the pieces must be a path."""
    model, emission = problem.model, problem.model.emission
    has_gaps = hidden_variables.samples_missing(emission) and np.isnan(problem.data.values).any()
    is_free = all(family.allows_any_length for family in model.durations) and model.symmetry.allowed is None
    return is_free and problem.constraints.may_change is None and not nesting.has_substates(emission) and not has_gaps


def plan(lengths: Ints, count: int, cutting: bool) -> list[list[Window]]:
    """Each rank's windows; there may be fewer ranks than `count`."""
    owners, offsets = balanced(lengths.tolist(), count), np.cumsum([0, *lengths])
    if not cutting or np.bincount(owners, lengths).max() <= UNEVEN * offsets[-1] / count:
        each = (np.flatnonzero(owners == rank).tolist() for rank in range(owners.max() + 1))
        return [[Window.whole(sequence, 0, int(lengths[sequence])) for sequence in own] for own in each]
    cuts = np.unique(np.arange(count + 1) * offsets[-1] // count)
    edges = np.union1d(offsets, cuts)
    planned = list[list[Window]]([] for _ in cuts[1:])
    for k, (start, stop) in enumerate(zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)):
        sequence = int(offsets.searchsorted(start, "right")) - 1
        reach = 0 if stop == offsets[sequence + 1] else min(REACH, int(edges[k + 2] - stop) // 2)
        start, stop, rank = (
            start - int(offsets[sequence]),
            stop - int(offsets[sequence]),
            cuts.searchsorted(start, "right"),
        )
        planned[rank - 1].append(Window(sequence, max(start - REACH, 0), start, stop, stop + reach))
    return planned


@dataclass(frozen=True, kw_only=True)
class Shard(Problem):
    """`data` and `rows` are this rank's own."""

    ranks: MPICommunicator
    base: Problem  # of all of the data; or, with a `share`, of its summary
    share: DistributedData | None
    planned: list[list[Window]]
    cuts: Cuts | None = None
    extended: Problem | None = None  # with the rows that are borrowed across a cut

    @classmethod
    def of(
        cls, base: Problem, share: DistributedData | None, ranks: MPICommunicator, planned: list[list[Window]]
    ) -> Shard:
        own = planned[ranks.rank]
        lengths = np.diff(base.data.offsets) if share is None else share.lengths
        whole = _fetched(base, share, ranks, [Window.whole(x.sequence, x.first, x.last) for x in own])
        assert whole
        given: dict[str, Any] = {"ranks": ranks, "base": base, "share": share, "planned": planned}
        if any(windows[0].start for windows in planned):
            earlier, first = planned[ranks.rank - 1][-1], own[0].start - own[0].first
            ends = own[0].start > 0, bool(own[-1].stop < lengths[own[-1].sequence])
            shortest = min(sum(x.stop - x.start for x in windows) for windows in planned)
            given["cuts"] = Cuts(ranks, *ends, earlier.last - earlier.stop, own[-1].last - own[-1].stop, shortest)
            given["extended"] = _between(whole, first, len(whole.data))
            whole = _between(whole, first, len(whole.data) - given["cuts"].borrowed)
        given["reducer"] = MPIReducer(ranks, given.get("cuts"))
        return cls(
            whole.model, whole.data, whole.columns, whole.rows, whole.constraints, whole.likelihood_weight, **given
        )

    @property
    def lengths(self) -> Ints:
        return np.diff(self.base.data.offsets) if self.share is None else self.share.lengths

    @cached_property
    def symmetry(self) -> Symmetry:
        return self.base.symmetry

    def with_model(self, model: Model) -> Problem:
        return replace(super().with_model(model), base=self.base.with_model(model))  # type: ignore[call-arg]

    def excerpt(self, windows: list[Window]) -> Problem:
        """On every rank."""
        fetched = _fetched(
            replace(self.base, likelihood_weight=self.likelihood_weight), self.share, self.ranks, windows
        )
        assert fetched
        return fetched

    def part(self, chosen: list[Window]) -> tuple[Problem | None, list[Window]]:
        numbers = {own.sequence: number for number, own in enumerate(self.planned[self.ranks.rank])}
        own = [x._replace(sequence=numbers[x.sequence]) for x in chosen if x.sequence in numbers]
        return super().excerpt(own) if own else None, own

    def subsample(self, rng: Generator) -> Problem:
        if self.share is None or self.n_rows <= 1.5 * windows.SAMPLE_ROWS:
            return replace(self.base, likelihood_weight=self.likelihood_weight).subsample(rng)
        return self.excerpt(windows.scattered(self.lengths, self.model.left_to_right, rng))

    def gathered(self) -> Problem | None:
        whole = replace(self.base, likelihood_weight=self.likelihood_weight)
        if self.share:
            every = [Window.whole(sequence, 0, length) for sequence, length in enumerate(self.lengths.tolist())]
            data = self.share.fetch(self.ranks, every if self.ranks.rank == 0 else [])
            whole = whole.with_data(replace(data, origins=())) if data else whole
        return whole if self.ranks.rank == 0 else None

    def next_paths(
        self, parameters: Parameters, rows: Rows, paths: Paths, workspace: Workspace, rng: Generator
    ) -> tuple[Paths, float]:
        if not self.cuts or not self.extended:
            return self.sample_paths(parameters, rows, workspace, self.reducer.local_rng(rng))
        evidence = replace(self.extended, likelihood_weight=self.likelihood_weight).log_potentials(parameters)
        return self.cuts.resampled(
            paths, parameters.chain(self.model.duration), evidence, workspace, rng, self.reducer.local_rng(rng)
        )

    def places(self, rank: int) -> Ints:
        """Of that rank's own rows, among all rows."""
        offsets = np.cumsum([0, *self.lengths])
        return np.concatenate([offsets[own.sequence] + np.arange(own.start, own.stop) for own in self.planned[rank]])


def _fetched(
    base: Problem, share: DistributedData | None, ranks: MPICommunicator, chosen: list[Window]
) -> Problem | None:
    if share is None:
        return base.excerpt(chosen)
    data: Dataset | None = share.fetch(ranks, chosen)
    return base.with_data(data) if data else None


def _between(problem: Problem, first: int, last: int) -> Problem:
    """Without the first sequence's earliest rows and the last one's latest, but encoded as they were with them."""
    offsets, labels = problem.data.offsets, problem.constraints.labels
    kept = [Window.whole(k, max(first - a, 0), min(b, last) - a) for k, (a, b) in enumerate(pairwise(offsets))]
    known = Constraints(None if labels is None else labels[first:last])
    return replace(problem, data=problem.data.excerpt(kept)[0], rows=problem.rows[first:last], constraints=known)
