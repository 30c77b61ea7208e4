"""The global and the local step of EM and of mean field."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from numpy.random import Generator

from bnpts import messages
from bnpts._estimates import Estimate
from bnpts._parameters import put, take
from bnpts._types import Bools, Floats, Ints
from bnpts.data import Paths
from bnpts.durations.base import Segments
from bnpts.emissions.protocols import hidden_variables, nesting
from bnpts.messages import Expected, LogPotentials, Workspace
from bnpts.models.constraints import locating_dead_ends
from bnpts.models.model import Model
from bnpts.models.parameters import Parameters
from bnpts.models.problem import Problem
from bnpts.models.statistics import Statistics
from bnpts.transitions import TransitionParameters

EMPTY = 1e-10  # expected rows


@dataclass(frozen=True)
class VariationalPosterior:
    """Parameters, or mean field factors in their form. The objective is their log-likelihood less the penalty.

    They are those of the `active` states. Paths keep to these, which is the direct truncation of thesis 5.4.
    """

    parameters: Parameters
    active: Ints
    kl_divergence: float = 0.0
    statistics: Statistics | None = None  # those that it was estimated from

    @classmethod
    def mode(cls, model: Model, statistics: Statistics, weight: float) -> VariationalPosterior:
        moves = model.transitions.mode(statistics.transition, weight)
        return cls._joined(model, statistics, np.arange(model.size), *moves, lambda part, own: part.mode(own, weight))

    @classmethod
    def mean_field(
        cls, problem: Problem, statistics: Statistics, previous: VariationalPosterior | None, refit: bool
    ) -> VariationalPosterior:
        model = problem.model
        kept = (statistics.occupancy > EMPTY) | (not model.learns_states)
        kept[: np.flatnonzero(problem.symmetry.pinned).max(initial=-1) + 1] = True  # so they keep their numbers
        moves = model.transitions.mean_field(
            statistics.transition, previous.parameters.transition if previous else None, refit
        )
        before = (
            take(previous.padded(model.size).emission, kept)
            if previous and nesting.has_substates(model.emission)
            else None
        )

        def factor(part: Any, own: Floats) -> Any:
            return (
                nesting.mean_field_after(part, own, before, refit) if part is model.emission else part.mean_field(own)
            )

        return cls._joined(model, statistics, np.flatnonzero(kept), *moves, factor)

    @classmethod
    def _joined(
        cls,
        model: Model,
        statistics: Statistics,
        active: Ints,
        moves: TransitionParameters,
        penalty: float,
        estimate: Callable[[Any, Floats], Estimate],
    ) -> VariationalPosterior:
        def by_prior(default: Any, special: Sequence[tuple[int, Any]], own: list[Floats]) -> Estimate:
            if default is None:
                return {}, np.zeros(1)
            values, penalties = estimate(default, own[0][active])
            for (state, prior), alone in zip(special, own[1:], strict=True):
                changed, (penalties[state],) = estimate(prior, alone[[state]])
                put(values, [state], changed)
            return values, penalties

        emission, first = by_prior(model.emission, model.state_emissions, statistics.emission)
        duration, second = by_prior(model.duration, model.state_durations, statistics.duration)
        parameters = Parameters(moves.among(active), emission, duration)
        return cls(parameters, active, penalty + first.sum() + second.sum(), statistics)

    def e_step(self, problem: Problem, workspace: Workspace, counted: Bools | None = None) -> tuple[Statistics, float]:
        """The expected statistics of the rows that count, and the log weight of all rows."""
        chain = self.parameters.chain(problem.model.duration)
        evidence = problem.log_potentials(self.parameters)

        def of_share(share: LogPotentials, own: Workspace) -> tuple[Statistics, float]:
            return self.gather(problem, messages.forward_backward(chain, share, own, counted))

        def own() -> tuple[Statistics, float]:
            with locating_dead_ends(problem.data):
                statistics, totals = zip(*workspace.each(of_share, evidence.shares(chain.size)), strict=True)
            return reduce(add, statistics), sum(totals)

        return problem.reducer.allreduce_result(own)

    def gather(self, problem: Problem, groups: Iterable[Expected]) -> tuple[Statistics, float]:
        model, values, total = problem.model, self.parameters, 0.0

        def statistics(found: Expected) -> Statistics:
            nonlocal total
            total += found.log_likelihoods.sum()
            rows, segments = problem.rows[found.rows], Segments.of(found.segments)
            emission = [
                hidden_variables.expected_statistics(part, values.emission, rows, found.responsibilities)
                for part in model.emissions
            ]
            duration = [part.expected_statistics(values.duration, segments) for part in model.durations]
            occupied = (
                np.ones(len(rows)) @ found.responsibilities.values
                if model.duration
                else found.transition_counts.sum(axis=0)
            )
            return Statistics(found.transition_counts, problem.weighted(emission), duration, occupied)

        return reduce(add, map(statistics, groups)).among(self.active, model.size), float(total)

    def marginals(self, problem: Problem, workspace: Workspace) -> tuple[Floats, Floats]:
        """Rows × active state probabilities, and each row's chance of a change."""
        with locating_dead_ends(problem.data):
            chain = self.parameters.chain(problem.model.duration)
            return messages.marginals(chain, problem.log_potentials(self.parameters), workspace)

    def sample_paths(self, problem: Problem, workspace: Workspace, rng: Generator) -> Paths:
        """Over all of the model's states."""
        chain = self.parameters.chain(problem.model.duration)
        paths, _ = messages.sample_paths(chain, problem.log_potentials(self.parameters), workspace, rng)
        return paths.renumbered(self.active, problem.model.size)

    def padded(self, size: int) -> Parameters:
        """With a copy of some active state standing for each of the others."""
        return self.parameters.inherited(self.active.searchsorted(np.arange(size)) % len(self.active))

    def plain(self, model: Model, statistics: Statistics) -> Parameters:
        """The families' own parameters, without what more an estimate has. A draw tells which those are."""
        rng = np.random.default_rng(0)
        drawn = (
            model.sample_emission(statistics.emission, None, rng),
            model.sample_duration(statistics.duration, None, rng),
        )
        return self.parameters.like(Parameters(self.parameters.transition, *drawn))

    def draw(self, model: Model, previous: Parameters, rng: Generator) -> Parameters:
        """From the factors. A scalar with no conjugate prior steps from `previous`."""
        statistics, shapes = self.statistics, self.parameters.transition.shapes
        assert statistics and shapes is not None, "only factors can be drawn from"
        emission, duration = ([own[self.active] for own in part] for part in (statistics.emission, statistics.duration))
        return Parameters(
            TransitionParameters.from_shapes(shapes, rng),
            model.sample_emission(emission, previous.emission, rng),
            model.sample_duration(duration, previous.duration, rng),
        )
