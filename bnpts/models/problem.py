"""A model together with the data that it is fitted to. This is what every algorithm is given."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from bnpts import messages
from bnpts._checks import InputError
from bnpts._types import Bools, Floats, Ints
from bnpts.data import Dataset, Encoder, Paths, as_dataset, windows
from bnpts.data.summary import prior_sample
from bnpts.data.windows import Window
from bnpts.emissions.containers.densities import Rows, filling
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
    """The model with its default priors filled in, the data, and what the user knows of the states.

    Under MPI it holds one rank's rows, and the last three fields say what it must know of the others.
    """

    model: Model
    data: Dataset
    columns: tuple[str, ...]  # those that are modelled
    rows: Rows  # those columns, as the emission family encodes them
    constraints: Constraints = field(default_factory=Constraints)
    likelihood_weight: float = 1.0  # the power on the emissions' likelihood
    reducer: Reducer = SERIAL
    n_rows_elsewhere: int = 0
    labelled_elsewhere: Bools | None = None  # for each state, whether any rank has a row that is labelled with it

    # Making problems.

    @classmethod
    def from_data(cls, model: Model, data: Any, labels: Any = None, changepoints: Any = None) -> Problem:
        """Check a user's data, labels and change points, and scale the default priors to the data."""
        dataset = as_dataset(data)
        constraints = Constraints.from_arguments(dataset, model.size, labels, changepoints)
        summary = prior_sample(dataset)
        emission, columns = adaptation.choose_columns(model.emission, summary)
        modelled = summary.select_named(columns)
        if np.isnan(modelled.values).all():
            raise InputError("every cell of the data is missing (NaN); there is nothing to fit")
        adapted = model.with_emission(emission).adapt(modelled)
        rows = likelihood.encode(adapted.emission, Encoder.of(dataset, columns).modelled(dataset))
        problem = cls(adapted, dataset, columns, rows, constraints)
        problem.check_reachable()
        return problem

    def with_data(self, data: Dataset, constraints: Constraints | None = None, model: Model | None = None) -> Problem:
        """Put the same priors, or those of `model`, to other data, all of which is on this rank."""
        model = model or self.model
        rows = likelihood.encode(model.emission, self.encoder.modelled(data))
        return Problem(model, data, self.columns, rows, constraints or Constraints(), self.likelihood_weight)

    def with_model(self, model: Model) -> Problem:
        """Put another model, whose priors are already scaled, to the same data."""
        return replace(self, model=model, rows=likelihood.encode(model.emission, self.encoder.modelled(self.data)))

    def excerpt(self, chosen: list[Window]) -> Problem:
        """Return the problem of these windows, each as a sequence."""
        data, row_numbers = self.data.excerpt(chosen)
        return self.with_data(data, self.constraints.of_rows(row_numbers, data.offsets, windows.counted(chosen)))

    def subsample(self, rng: Generator) -> Problem:
        """Return scattered stretches of the data; or all of it if it is small, or has labels that those might miss."""
        if self.is_small or self.constraints.labels is not None:
            return self
        return self.excerpt(windows.scattered(self.lengths, self.model.left_to_right, rng))

    # What follows from the data.

    @property
    def encoder(self) -> Encoder:
        """The way from new data to the modelled columns."""
        return Encoder.of(self.data, self.columns)

    @property
    def lengths(self) -> Ints:
        """The lengths of the sequences that are here."""
        return np.diff(self.data.offsets)

    @property
    def n_rows(self) -> int:
        """The number of rows on all ranks."""
        return len(self.data) + self.n_rows_elsewhere

    @property
    def is_small(self) -> bool:
        """Whether a subsample would save too little to be worth taking."""
        return self.n_rows <= windows.SMALL_ENOUGH * windows.SAMPLE_ROWS

    @cached_property
    def candidates(self) -> Candidates | None:
        """The rows between candidate change points, pooled into blocks, if the model allows that."""
        may_change = self.constraints.may_change
        if may_change is None or nesting.has_substates(self.model.emission):
            return None
        return Candidates.pool(self.model, self.rows, self.data.offsets, may_change, self.constraints.labels)

    @cached_property
    def symmetry(self) -> Symmetry:
        """The relabellings that leave the posterior as it is. A state with labelled rows keeps its number."""
        pinned = self.model.symmetry.pinned | self.constraints.labelled_states(self.model.size)
        if self.labelled_elsewhere is not None:
            pinned |= self.labelled_elsewhere
        return replace(self.model.symmetry, pinned=pinned)

    def paths_in_first_state(self) -> Paths:
        """Return paths that never leave state 0, which serve wherever any guess will do."""
        return Paths.from_labels(np.zeros(len(self.data), dtype=int), self.model.size, self.data.offsets)

    def spare_state(self, occupancy: Floats, least_rows: float = 1) -> int:
        """Return the emptiest state, to be put to a new use. Of those under `least_rows`, pinned ones come last."""
        return int((occupancy + self.symmetry.pinned * least_rows / 2).argmin())

    def check_reachable(self) -> None:
        """Refuse constraints that no path can meet.

        That depends only on which weights are zero, and any draw of the parameters has the same zeros.
        """
        model, constraints = self.model, self.constraints
        if constraints.labels is None and constraints.may_change is None and model.symmetry.allowed is None:
            return
        rng = np.random.default_rng(0)
        statistics = self.path_statistics(self.paths_in_first_state(), None, rng)
        chain = model.sample_parameters(statistics, None, rng).chain(model.duration)
        no_emissions = held_to_labels(constraints.labels, lambda first, last, out: out[:, : model.size].fill(0))
        log_potentials = LogPotentials(no_emissions, self.data.offsets, constraints.may_change)
        with locating_dead_ends(self.data):
            messages.log_likelihoods(chain, log_potentials, Workspace())

    # From paths to sufficient statistics. With no `previous` parameters, whatever is unobserved is guessed.

    def sample_missing(self, paths: Paths, previous: Parameters | None, rng: Generator) -> Rows:
        """Return the rows with a draw of the missing cells that the family cannot sum out, such as missing lags."""
        emission_parameters = previous.emission if previous else None
        return hidden_variables.sample_missing(self.model.emission, emission_parameters, self.rows, paths, rng)

    def sample_hidden(self, rows: Rows, paths: Paths, previous: Parameters | None, rng: Generator) -> Rows:
        """Return the rows augmented with a draw of the family's latent variables, such as mixture components."""
        if self.candidates and self.candidates.statistics:
            return rows
        emission_parameters = previous.emission if previous else None
        return hidden_variables.sample_hidden(self.model.emission, emission_parameters, rows, paths, rng)

    def emission_statistics(self, augmented: Rows, paths: Paths) -> list[Floats]:
        """Sum the augmented rows by state, for each of the model's emission priors."""
        if self.candidates and self.candidates.statistics:
            return self.weighted(self.candidates.summed_statistics(paths))
        return self.weighted(self.model.emission_statistics(augmented, paths))

    def statistics_of(self, augmented: Rows, paths: Paths, previous: Parameters | None, rng: Generator) -> Statistics:
        """Return the statistics of every part, having drawn the full length of each censored segment."""
        return self.model.statistics(self.emission_statistics(augmented, paths), paths, previous, rng)

    def path_statistics(self, paths: Paths, previous: Parameters | None, rng: Generator) -> Statistics:
        """Return the statistics of these paths, having drawn all that they leave unobserved."""
        rows = self.sample_missing(paths, previous, rng)
        return self.statistics_of(self.sample_hidden(rows, paths, previous, rng), paths, previous, rng)

    def weighted(self, statistics: list[Floats]) -> list[Floats]:
        """Apply the likelihood weight to emission statistics."""
        if self.likelihood_weight == 1:
            return statistics
        return [likelihood.weighted(self.model.emission, of_prior, self.likelihood_weight) for of_prior in statistics]

    # From parameters to paths.

    def log_potentials(self, parameters: Parameters, rows: Rows = None) -> LogPotentials:
        """Return log p(y_t | z_t), weighted and constrained, for the data or for `rows` with missing cells drawn."""
        family, offsets = self.model.emission, self.data.offsets
        rows = self.rows if rows is None else rows
        substates = nesting.substates(family, parameters.emission)
        if substates:
            fill = likelihood.log_potentials(family, parameters.emission, rows, offsets)
        else:
            fill = filling(likelihood.densities(family, parameters.emission), rows)
        return self.constraints.log_potentials(fill, offsets, self.likelihood_weight, substates)

    def sample_paths(
        self, parameters: Parameters, rows: Rows, workspace: Workspace, rng: Generator
    ) -> tuple[Paths, float]:
        """Draw paths given the parameters, by forward filtering and backward sampling.

        With them comes the log density of the data, with the paths summed out.
        """
        chain = parameters.chain(self.model.duration)
        candidates = self.candidates
        if candidates is None:
            with locating_dead_ends(self.data):
                return messages.sample_paths(chain, self.log_potentials(parameters, rows), workspace, rng)
        with locating_dead_ends(self.data, candidates.blocks.edges):
            block_potentials = candidates.log_potentials(self.model, parameters, rows, self.likelihood_weight)
            block_paths, log_density = messages.sample_paths(chain, block_potentials, workspace, rng)
        return candidates.in_rows(block_paths), log_density
