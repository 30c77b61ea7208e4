"""A model together with the data that it is asked about."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from bnpts import messages
from bnpts._checks import InputError
from bnpts._types import Floats, Ints
from bnpts.data import Dataset, Encoder, Paths, as_dataset
from bnpts.data.summary import summarised
from bnpts.data.windows import SAMPLE_ROWS, Window, counted, scattered
from bnpts.emissions.densities import Rows, filling
from bnpts.messages import Evidence, Workspace
from bnpts.models.candidates import Candidates
from bnpts.models.knowledge import Knowledge, held_to, naming_dead_ends
from bnpts.models.model import Model
from bnpts.models.parameters import Parameters
from bnpts.models.statistics import Statistics
from bnpts.models.symmetry import Symmetry

Value = TypeVar("Value")


@dataclass(frozen=True)
class Problem:
    """`model` has its defaults filled in, and `rows` is the modelled `columns` as its emission family encodes them."""

    model: Model
    data: Dataset
    columns: tuple[str, ...]
    rows: Rows
    knowledge: Knowledge = field(default_factory=Knowledge)
    weight: float = 1.0  # the power on the emissions' likelihood

    @classmethod
    def pose(cls, model: Model, data: Any, labels: Any = None, changepoints: Any = None) -> Problem:
        """Check a user's data, and scale the default priors."""
        dataset = as_dataset(data)
        knowledge = Knowledge.check(dataset, model.size, labels, changepoints)
        summary = summarised(dataset)
        emission, columns = model.emission.choose(summary)
        modelled = summary.named(columns)
        if np.isnan(modelled.values).all():
            raise InputError("every cell of the data is missing (NaN); there is nothing to fit")
        adapted = model.with_emission(emission).adapt(modelled)
        problem = cls(
            adapted, dataset, columns, Encoder.of(dataset, columns).encode(adapted.emission, dataset), knowledge
        )
        problem.check_reachable()
        return problem

    @property
    def encoder(self) -> Encoder:
        return Encoder.of(self.data, self.columns)

    def about(self, data: Dataset, knowledge: Knowledge | None = None, model: Model | None = None) -> Problem:
        """The same priors, or those of `model`, put to other data."""
        model = model or self.model
        rows = self.encoder.encode(model.emission, data)
        return Problem(model, data, self.columns, rows, knowledge or Knowledge(), self.weight)

    def with_model(self, model: Model) -> Problem:
        return replace(self, model=model, rows=self.encoder.encode(model.emission, self.data))

    def excerpt(self, windows: list[Window]) -> Problem:
        """These windows, each as a sequence."""
        data, rows = self.data.excerpt(windows)
        return self.about(data, self.knowledge.of_rows(rows, data.offsets, counted(windows)))

    def sample(self, rng: Generator) -> Problem:
        """Scattered stretches of it; or itself if it is small, or has labels, which those might miss."""
        if len(self.data) <= 1.5 * SAMPLE_ROWS or self.knowledge.labels is not None:
            return self
        return self.excerpt(scattered(np.diff(self.data.offsets), self.model.left_to_right, rng))

    @cached_property
    def candidates(self) -> Candidates | None:
        opened, labels = self.knowledge.open, self.knowledge.labels
        if opened is None or self.model.emission.nests:
            return None
        return Candidates.pool(self.model, self.rows, self.data.offsets, opened, labels)

    def check_reachable(self) -> None:
        """Whether some path fits depends only on which weights are zero, and any draw has the same zeros."""
        if self.knowledge.labels is None and self.knowledge.open is None and self.model.symmetry.allowed is None:
            return
        model, offsets, rng = self.model, self.data.offsets, np.random.default_rng(0)
        guess = Paths.from_labels(np.zeros(len(self.data), dtype=int), model.size, offsets)
        rows = model.emission.refresh(None, self.rows, guess, rng)
        chain = model.draw(self.statistics(rows, guess, None, rng), None, rng).chain(model.duration)
        fill = held_to(self.knowledge.labels, lambda first, last, out: out[:, : model.size].fill(0))
        with naming_dead_ends(self.data):
            messages.log_likelihoods(chain, Evidence(fill, offsets, self.knowledge.open), Workspace())

    @cached_property
    def symmetry(self) -> Symmetry:
        own = self.model.symmetry
        return replace(own, pinned=own.pinned | self.knowledge.labelled_states(self.model.size))

    def statistics(self, rows: Rows, paths: Paths, previous: Parameters | None, rng: Generator) -> Statistics:
        """The statistics of these paths, once what they leave unseen has been drawn under `previous`."""
        return self.statistics_of(self.augmented(rows, paths, previous, rng), paths, previous, rng)

    def augmented(self, rows: Rows, paths: Paths, previous: Parameters | None, rng: Generator) -> Rows:
        """The rows with a draw of what the emissions hide."""
        if self.candidates and self.candidates.statistics:
            return rows
        return self.model.emission.augment(previous.emission if previous else None, rows, paths, rng)

    def statistics_of(self, augmented: Rows, paths: Paths, previous: Parameters | None, rng: Generator) -> Statistics:
        return self.model.statistics(self.emission_statistics(augmented, paths), paths, previous, rng)

    def emission_statistics(self, augmented: Rows, paths: Paths) -> list[Floats]:
        if self.candidates and self.candidates.statistics:
            return self.weighted(self.candidates.summed_statistics(paths))
        return self.weighted(self.model.emission_statistics(augmented, paths))

    def weighted(self, statistics: list[Floats]) -> list[Floats]:
        return statistics if self.weight == 1 else [self.model.emission.weighted(x, self.weight) for x in statistics]

    def sample_paths(
        self, parameters: Parameters, rows: Rows, workspace: Workspace, rng: Generator
    ) -> tuple[Paths, float]:
        """Paths drawn given the parameters, and the log density of the data with the paths summed out."""
        chain, pooled = parameters.chain(self.model.duration), self.candidates
        if pooled:
            with naming_dead_ends(self.data, pooled.blocks.edges):
                paths, total = messages.sample_paths(
                    chain, pooled.evidence(self.model, parameters, rows, self.weight), workspace, rng
                )
            return pooled.in_rows(paths), total
        with naming_dead_ends(self.data):
            return messages.sample_paths(chain, self.evidence(parameters, rows), workspace, rng)

    def evidence(self, parameters: Parameters, rows: Rows = None) -> Evidence:
        """Of the data's own rows, or of a completion of them."""
        emission, values, offsets = self.model.emission, parameters.emission, self.data.offsets
        rows, substates = self.rows if rows is None else rows, emission.substates(values)
        fill = emission.potentials(values, rows, offsets) if substates else filling(emission.densities(values), rows)
        return self.knowledge.evidence(fill, offsets, self.weight, substates)

    # A problem that is spread over ranks answers these for all of them: see parallel/spread.py.

    @property
    def lengths(self) -> Ints:
        return np.diff(self.data.offsets)

    @property
    def length(self) -> int:
        return int(self.lengths.sum())

    def total(self, value: Value) -> Value:
        """The sum over the ranks."""
        return value

    def summed(self, compute: Callable[[], Value]) -> Value:
        """The same, for what may raise an InputError. That is then raised on all."""
        return compute()

    def local(self, rng: Generator) -> Generator:
        """For draws that belong to this rank's rows."""
        return rng

    def pick(self, options: Ints, rng: Generator) -> int | None:
        """One of all ranks' options, if it is this rank's."""
        return int(rng.choice(options))

    def joined(self, paths: Paths) -> Paths:
        """With their moves and visits right across any cut."""
        return paths

    def next_paths(
        self, parameters: Parameters, rows: Rows, paths: Paths, workspace: Workspace, rng: Generator
    ) -> tuple[Paths, float]:
        """A step that leaves the paths' posterior invariant."""
        return self.sample_paths(parameters, rows, workspace, rng)

    def part(self, chosen: list[Window]) -> tuple[Problem | None, list[Window]]:
        """This rank's part of an excerpt, and its windows."""
        return self.excerpt(chosen), chosen

    def gathered(self) -> Problem | None:
        """All of it, on the first rank."""
        return self
