"""What a fit holds."""

from dataclasses import dataclass, field
from typing import Any

from bnpts._types import Floats, Values
from bnpts.data import Dataset
from bnpts.models import Model, Problem
from bnpts.models.constraints import Constraints


@dataclass(frozen=True, eq=False)
class Setup:
    """What was fitted, beyond the model as it was given."""

    model: Model  # with every default filled in
    columns: tuple[str, ...]  # those that were modelled
    constraints: Constraints
    likelihood_weight: float = 1.0  # on the emissions' likelihood

    @classmethod
    def of(cls, problem: Problem) -> "Setup":
        return cls(problem.model, problem.columns, problem.constraints, problem.likelihood_weight)


@dataclass(frozen=True, eq=False)
class Trace:
    """How a run of EM or mean field went. All after `converged` is of EM alone."""

    objective: Floats
    converged: bool
    agreeing: int | None = None  # the restarts that reached the same objective
    log_likelihood: float | None = None
    n_parameters: int | None = None
    observations: int | None = None
    repairs: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Optimum:
    """What such a run found. Its posterior has one chain: of the estimate alone, or of draws from the factors."""

    estimate: Values  # K × ...
    trace: Trace
    rows: Floats  # K: expected, in all of the data
    segments: Floats  # K: likewise


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws and their averages, with labels aligned, for the K states that are reported."""

    probabilities: Floats  # rows × K
    changes: Floats  # rows
    scalars: Values  # chains × draws each: whatever does not depend on labels
    parameters: Values  # chains × draws × K × ...; where a draw lacks a state, those of the state that stands in
    occupancy: Floats  # chains × draws × K: the share of rows, which is zero where a draw lacks the state
    agreement: float  # the share of rows that the most unusual chain labels as the others do
    unreported: float  # the share of rows that draws give to states too passing to report
    optimum: Optimum | None = None
    moves: dict[str, int] = field(default_factory=dict)  # the split-merge moves that were made and refused
    drift: float | None = None  # of a Hogwild run, in nats a row


@dataclass(frozen=True, eq=False)
class Result:
    """All that a fit holds."""

    model: Model
    data: Dataset
    settings: dict[str, Any]
    setup: Setup
    posterior: Posterior
