"""A model's families with values for their parameters, as plain data. `Process` is its public face."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

from bnpts._types import PerRowInput
from bnpts.data import Dataset, Encoder
from bnpts.durations.base import Duration
from bnpts.emissions.base import Emission
from bnpts.emissions.protocols import likelihood, nesting
from bnpts.messages import Chain, LogPotentials, Workspace
from bnpts.messages.workspace import borrowed_workspace
from bnpts.models.constraints import Constraints, locating_dead_ends
from bnpts.models.parameters import Parameters

Answer = TypeVar("Answer")


@dataclass(frozen=True, eq=False)
class FixedModel:
    """Everything that is needed to pass messages over new data."""

    emission: Emission
    duration: Duration | None
    parameters: Parameters
    encoder: Encoder  # takes new data to the columns that the emission family scores
    given_shapes: Mapping[str, tuple[int, ...]] = field(default_factory=dict)  # of parameters given with fewer axes
    likelihood_weight: float = 1.0  # the power on the likelihood, so that a fit labels new data as it did its own

    @property
    def n_states(self) -> int:
        """The number of states."""
        return len(self.parameters.transition.initial)

    @cached_property
    def chain(self) -> Chain:
        """The distribution of the hidden states, in the form that message passing takes."""
        return self.parameters.chain(self.duration)

    def pass_messages(
        self,
        algorithm: Callable[[Chain, LogPotentials, Workspace], Answer],
        data: Dataset,
        labels: PerRowInput | None = None,
        changepoints: PerRowInput | None = None,
        threads: int = 1,
    ) -> Answer:
        """Run a function of `bnpts.messages`, such as `viterbi`, on data that is already arranged and derived."""
        constraints = Constraints.from_arguments(data, self.n_states, labels, changepoints)
        rows = likelihood.encode(self.emission, self.encoder.modelled(data))
        fill = likelihood.log_potentials(self.emission, self.parameters.emission, rows, data.offsets)
        substates = nesting.substates(self.emission, self.parameters.emission)
        log_potentials = constraints.log_potentials(fill, data.offsets, self.likelihood_weight, substates)
        with locating_dead_ends(data), borrowed_workspace(threads) as workspace:
            return algorithm(self.chain, log_potentials, workspace)
