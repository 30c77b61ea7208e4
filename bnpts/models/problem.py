"""A model together with the data that it is asked about."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from numpy.random import Generator

from bnpts import messages
from bnpts._checks import InputError
from bnpts._types import Floats
from bnpts.data import Dataset, Paths, as_dataset
from bnpts.messages import Evidence, NoPath, Workspace
from bnpts.models.model import Model, Parameters


@dataclass(frozen=True)
class Problem:
    """`model` has its defaults filled in, and `rows` is the data as its emission family encodes it."""

    model: Model
    data: Dataset
    rows: Floats

    @classmethod
    def pose(cls, model: Any, data: Any) -> Problem:
        """Check a user's model and data, and scale the default priors."""
        if not isinstance(model, Model):
            raise InputError(
                f"the first argument must be a model, such as HDPHMM(emissions.Gaussian()); got {type(model).__name__}"
            )
        dataset = as_dataset(data)
        adapted = model.adapt(dataset)
        return cls(adapted, dataset, adapted.emission.encode(dataset))

    def evidence(self, parameters: Parameters) -> Evidence:
        densities = self.model.emission.densities(parameters.emission)
        return Evidence(lambda first, last, out: densities(self.rows[first:last], out), self.data.offsets)

    def sample_paths(self, parameters: Parameters, workspace: Workspace, rng: Generator) -> tuple[Paths, float]:
        """Paths drawn given the parameters, and the log density of the data with the paths summed out."""
        try:
            return messages.sample_paths(self.model.chain(parameters), self.evidence(parameters), workspace, rng)
        except NoPath as stuck:
            raise InputError(f"{self.data.place(stuck.row)}: no state can explain this row; check its values") from None
