"""A model together with the data that it is asked about."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from bnpts import messages
from bnpts._checks import InputError
from bnpts._types import Floats, Ints
from bnpts.data import Dataset, Encoder, Paths, as_dataset
from bnpts.data.summary import summarised
from bnpts.data.windows import SAMPLE_ROWS, Window, counted, scattered
from bnpts.emissions.densities import Rows, filling
from bnpts.emissions.protocols import adaptation, hidden_variables, likelihood, nesting
from bnpts.messages import LogPotentials, Workspace
from bnpts.models.candidates import Candidates
from bnpts.models.constraints import Constraints, held_to_labels, locating_dead_ends
from bnpts.models.model import Model
from bnpts.models.parameters import Parameters
from bnpts.models.reducer import Reducer
from bnpts.models.statistics import Statistics
from bnpts.models.symmetry import Symmetry

SERIAL = Reducer()


@dataclass(frozen=True)
class Problem:
    """`model` has its defaults filled in, and `rows` is the modelled `columns` as its emission family encodes them."""

    model: Model
    data: Dataset
    columns: tuple[str, ...]
    rows: Rows
    constraints: Constraints = field(default_factory=Constraints)
    likelihood_weight: float = 1.0  # the power on the emissions' likelihood
    reducer: Reducer = SERIAL

    @classmethod
    def from_data(cls, model: Model, data: Any, labels: Any = None, changepoints: Any = None) -> Problem:
        """Check a user's data, and scale the default priors."""
        dataset = as_dataset(data)
        knowledge = Constraints.check(dataset, model.size, labels, changepoints)
        summary = summarised(dataset)
        emission, columns = adaptation.choose_columns(model.emission, summary)
        modelled = summary.named(columns)
        if np.isnan(modelled.values).all():
            raise InputError("every cell of the data is missing (NaN); there is nothing to fit")
        adapted = model.with_emission(emission).adapt(modelled)
        problem = cls(
            adapted,
            dataset,
            columns,
            likelihood.encode(adapted.emission, Encoder.of(dataset, columns).modelled(dataset)),
            knowledge,
        )
        problem.check_reachable()
        return problem

    @property
    def encoder(self) -> Encoder:
        return Encoder.of(self.data, self.columns)

    def with_data(self, data: Dataset, knowledge: Constraints | None = None, model: Model | None = None) -> Problem:
        """The same priors, or those of `model`, put to other data."""
        model = model or self.model
        rows = likelihood.encode(model.emission, self.encoder.modelled(data))
        return Problem(model, data, self.columns, rows, knowledge or Constraints(), self.likelihood_weight)

    def with_model(self, model: Model) -> Problem:
        return replace(self, model=model, rows=likelihood.encode(model.emission, self.encoder.modelled(self.data)))

    def excerpt(self, windows: list[Window]) -> Problem:
        """These windows, each as a sequence."""
        data, rows = self.data.excerpt(windows)
        return self.with_data(data, self.constraints.of_rows(rows, data.offsets, counted(windows)))

    def subsample(self, rng: Generator) -> Problem:
        """Scattered stretches of it; or itself if it is small, or has labels, which those might miss."""
        if len(self.data) <= 1.5 * SAMPLE_ROWS or self.constraints.labels is not None:
            return self
        return self.excerpt(scattered(np.diff(self.data.offsets), self.model.left_to_right, rng))

    @cached_property
    def candidates(self) -> Candidates | None:
        opened, labels = self.constraints.may_change, self.constraints.labels
        if opened is None or nesting.has_substates(self.model.emission):
            return None
        return Candidates.pool(self.model, self.rows, self.data.offsets, opened, labels)

    def check_reachable(self) -> None:
        """Whether some path fits depends only on which weights are zero, and any draw has the same zeros."""
        if (
            self.constraints.labels is None
            and self.constraints.may_change is None
            and self.model.symmetry.allowed is None
        ):
            return
        model, offsets, rng = self.model, self.data.offsets, np.random.default_rng(0)
        guess = Paths.from_labels(np.zeros(len(self.data), dtype=int), model.size, offsets)
        rows = hidden_variables.sample_missing(model.emission, None, self.rows, guess, rng)
        chain = model.sample_parameters(self.statistics(rows, guess, None, rng), None, rng).chain(model.duration)
        fill = held_to_labels(self.constraints.labels, lambda first, last, out: out[:, : model.size].fill(0))
        with locating_dead_ends(self.data):
            messages.log_likelihoods(chain, LogPotentials(fill, offsets, self.constraints.may_change), Workspace())

    @cached_property
    def symmetry(self) -> Symmetry:
        own = self.model.symmetry
        return replace(own, pinned=own.pinned | self.constraints.labelled_states(self.model.size))

    def statistics(self, rows: Rows, paths: Paths, previous: Parameters | None, rng: Generator) -> Statistics:
        """The statistics of these paths, once what they leave unseen has been drawn under `previous`."""
        return self.statistics_of(self.sample_hidden(rows, paths, previous, rng), paths, previous, rng)

    def sample_hidden(self, rows: Rows, paths: Paths, previous: Parameters | None, rng: Generator) -> Rows:
        """The rows with a draw of what the emissions hide."""
        if self.candidates and self.candidates.statistics:
            return rows
        return hidden_variables.sample_hidden(
            self.model.emission, previous.emission if previous else None, rows, paths, rng
        )

    def statistics_of(self, augmented: Rows, paths: Paths, previous: Parameters | None, rng: Generator) -> Statistics:
        return self.model.statistics(self.emission_statistics(augmented, paths), paths, previous, rng)

    def emission_statistics(self, augmented: Rows, paths: Paths) -> list[Floats]:
        if self.candidates and self.candidates.statistics:
            return self.weighted(self.candidates.summed_statistics(paths))
        return self.weighted(self.model.emission_statistics(augmented, paths))

    def weighted(self, statistics: list[Floats]) -> list[Floats]:
        return (
            statistics
            if self.likelihood_weight == 1
            else [likelihood.weighted(self.model.emission, x, self.likelihood_weight) for x in statistics]
        )

    def sample_paths(
        self, parameters: Parameters, rows: Rows, workspace: Workspace, rng: Generator
    ) -> tuple[Paths, float]:
        """Paths drawn given the parameters, and the log density of the data with the paths summed out."""
        chain, pooled = parameters.chain(self.model.duration), self.candidates
        if pooled:
            with locating_dead_ends(self.data, pooled.blocks.edges):
                paths, total = messages.sample_paths(
                    chain, pooled.log_potentials(self.model, parameters, rows, self.likelihood_weight), workspace, rng
                )
            return pooled.in_rows(paths), total
        with locating_dead_ends(self.data):
            return messages.sample_paths(chain, self.log_potentials(parameters, rows), workspace, rng)

    def log_potentials(self, parameters: Parameters, rows: Rows = None) -> LogPotentials:
        """Of the data's own rows, or of a completion of them."""
        emission, values, offsets = self.model.emission, parameters.emission, self.data.offsets
        rows, substates = self.rows if rows is None else rows, nesting.substates(emission, values)
        fill = (
            likelihood.log_potentials(emission, values, rows, offsets)
            if substates
            else filling(likelihood.densities(emission, values), rows)
        )
        return self.constraints.log_potentials(fill, offsets, self.likelihood_weight, substates)

    # A problem that is spread over ranks answers these for all of them: see parallel/spread.py.

    @property
    def lengths(self) -> Ints:
        return np.diff(self.data.offsets)

    @property
    def n_rows(self) -> int:
        return int(self.lengths.sum())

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
