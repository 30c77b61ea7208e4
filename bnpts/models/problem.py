"""A model together with the data that it is asked about."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from bnpts import messages
from bnpts._checks import InputError
from bnpts.data import Dataset, Paths, as_dataset
from bnpts.emissions.base import Rows
from bnpts.messages import Evidence, Workspace
from bnpts.models.candidates import Candidates
from bnpts.models.knowledge import Knowledge, held_to, naming_dead_ends
from bnpts.models.model import Model, Statistics
from bnpts.models.parameters import Parameters
from bnpts.models.symmetry import Symmetry


@dataclass(frozen=True)
class Problem:
    """`model` has its defaults filled in, and `rows` is the modelled `columns` as its emission family encodes them."""

    model: Model
    data: Dataset
    columns: tuple[str, ...]
    rows: Rows
    knowledge: Knowledge = field(default_factory=Knowledge)
    candidates: Candidates | None = None

    @classmethod
    def pose(cls, model: Any, data: Any, labels: Any = None, changepoints: Any = None) -> Problem:
        """Check a user's model and data, and scale the default priors."""
        if not isinstance(model, Model):
            raise InputError(
                f"the first argument must be a model, such as HDPHMM(emissions.Gaussian()); got {type(model).__name__}"
            )
        dataset = as_dataset(data)
        knowledge = Knowledge.check(dataset, model.size, labels, changepoints)
        emission, columns = model.emission.choose(dataset)
        modelled = dataset.named(columns)
        if np.isnan(modelled.values).all():
            raise InputError("every cell of the data is missing (NaN); there is nothing to fit")
        adapted = replace(model, emission=emission).adapt(modelled)
        problem = cls(adapted, dataset, columns, adapted.emission.encode(modelled), knowledge)
        if labels is not None or changepoints is not None or model.symmetry.allowed is not None:
            problem._check_reachable()
        if knowledge.open is None:
            return problem
        pooled = Candidates.pool(adapted, problem.rows, dataset.offsets, knowledge.open, knowledge.labels)
        return replace(problem, candidates=pooled)

    def _check_reachable(self) -> None:
        """Whether some path fits depends only on which weights are zero, and any draw has the same zeros."""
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
        model = self.model
        if self.candidates and self.candidates.statistics:
            emission = self.candidates.summed_statistics(paths)
        else:
            augmented = model.emission.augment(previous.emission if previous else None, rows, paths, rng)
            emission = model.emission_statistics(augmented, paths)
        return model.statistics(emission, paths, previous, rng)

    def sample_paths(
        self, parameters: Parameters, rows: Rows, workspace: Workspace, rng: Generator
    ) -> tuple[Paths, float]:
        """Paths drawn given the parameters, and the log density of the data with the paths summed out."""
        chain, pooled = parameters.chain(self.model.duration), self.candidates
        if pooled:
            with naming_dead_ends(self.data, pooled.blocks.edges):
                paths, total = messages.sample_paths(
                    chain, pooled.evidence(self.model, parameters, rows), workspace, rng
                )
            return pooled.in_rows(paths), total
        densities = self.model.emission.densities(parameters.emission)
        fill = held_to(self.knowledge.labels, lambda first, last, out: densities(rows[first:last], out))
        with naming_dead_ends(self.data):
            return messages.sample_paths(chain, Evidence(fill, self.data.offsets), workspace, rng)
