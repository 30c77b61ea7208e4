"""The base class of the models, which joins a transition prior, an emission family and any duration family.

A model is a prior. It holds no data, no draw and no random state. Its methods are the parts of a Gibbs sweep that do
not depend on which model it is: the sufficient statistics of a path, and the draw of the parameters given those.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self, TypeAlias, TypeVar, cast

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from bnpts._checks import InputError
from bnpts._parameters import put, take
from bnpts._types import Floats, Values
from bnpts.data import Dataset, Paths
from bnpts.durations.base import Duration
from bnpts.emissions.base import Emission
from bnpts.emissions.containers.densities import Rows
from bnpts.emissions.protocols import adaptation, likelihood
from bnpts.models.fixed_parameters import build_process
from bnpts.models.parameters import Parameters
from bnpts.models.process import Process
from bnpts.models.statistics import Statistics
from bnpts.models.symmetry import Symmetry
from bnpts.transitions import Transitions

Family = TypeVar("Family")

StatePriors: TypeAlias = Mapping[Any, Family] | Sequence[tuple[int, Family]]
"""Priors for particular states. A user gives {state: family}, and a model holds sorted (state, family) pairs."""


class Composition:
    """A model that is made of other models and, unlike a `Model`, is not one chain of states."""

    named_columns: ClassVar[tuple[str | int, ...]] = ()

    def unsupported_reason(self, method: str) -> str | None:
        """Say why the way in which this model is composed rules a method out, as `Model.unsupported_reason` does."""
        return None


class OptionalSettings:
    """The settings that only some models take, with the values that they have in all the others.

    This is not a dataclass, so a setting is an argument only of the models that declare it again as a field.
    """

    duration: Duration | None = None
    state_durations: StatePriors[Duration] = ()
    left_to_right: bool = False
    reversible: bool = False


@dataclass(frozen=True, repr=False)
class Model(OptionalSettings, ABC):
    """An immutable prior over sequences that follow one chain of hidden states.

    A Markov model has no duration family, and a semi-Markov model has one.
    """

    emission: Emission
    _: KW_ONLY
    state_emissions: StatePriors[Emission] = ()

    learns_states: ClassVar[bool] = True  # whether the number of states is inferred, as in the HDP models

    @property
    @abstractmethod
    def transitions(self) -> Transitions:
        """The prior over the initial distribution and the transition matrix."""

    @property
    def size(self) -> int:
        """The number of states, which in an HDP model is the truncation."""
        return self.transitions.size

    @property
    def named_columns(self) -> tuple[str | int, ...]:
        """The columns that the emission family asks for by name or by position."""
        return adaptation.named_columns(self.emission)

    @property
    def emissions(self) -> list[Emission]:
        """The default emission prior, followed by that of each state that has one of its own."""
        return [self.emission, *(prior for _, prior in self.state_emissions)]

    @property
    def durations(self) -> list[Duration]:
        """The default duration prior, followed by those of particular states. A Markov model has none."""
        if not self.duration:
            return []
        return [self.duration, *(prior for _, prior in self.state_durations)]

    @property
    def n_transition_parameters(self) -> int:
        """The number of free parameters in a finite model's transition matrix and initial distribution."""
        allowed = self.transitions.allowed
        if self.reversible:
            # The matrix is determined by the symmetric fluxes π_i A_ij, which sum to 1.
            n_fluxes = np.triu(allowed[:-1]).sum()
            n_initial_states = allowed[-1].sum()
            return int((n_fluxes - 1) + (n_initial_states - 1))
        return int((allowed.sum(axis=1) - 1).sum())

    @cached_property
    def symmetry(self) -> Symmetry:
        """The permutations of the states that leave this prior unchanged."""
        states_with_priors = [state for state, _ in (*self.state_emissions, *self.state_durations)]
        return Symmetry(pinned=np.isin(np.arange(self.size), states_with_priors))

    @property
    def component(self) -> Model:
        """The model whose families and priors decide which methods apply, once `unsupported_reason` has passed.

        It is this model itself, unless this one is made of copies of an inner model.
        """
        return self

    def unsupported_reason(self, method: str) -> str | None:
        """Say why the way in which this model is composed rules a method out, or return None if it does not.

        `method` is "sample", "direct assignment", "fit_variational", "fit_em", "fit_moments", "hogwild" or
        "exact MPI". The reason for one of the first five is a clause that follows "cannot fit this model:", and that
        for one of the last two is a whole message. The families and priors of `component` may still rule it out.
        """
        return None

    def with_parameters(self, **parameters: ArrayLike | None) -> Process:
        """Fix the parameters, and return a Process that can simulate, score and decode sequences.

        Every parameter is stacked over the N states. An HDP model takes any N, whatever its `max_states`.

        Parameters
        ----------
        **parameters : arrays
            - `initial`, of shape (N,): the probabilities p(z_1 = k).
            - `transitions`, of shape (N, N): row j has the probabilities of the state that follows state j. In a
              semi-Markov model the diagonal is 0, or 1 for a state that is never left.
            - `emission_<name>`, of shape (N, ...): each parameter of the emission family, such as `emission_mean`.
              With one column, the column axes may be left out. A covariance of shape (N, D) holds variances, a shared
              one may be given once, and a known one may be left out.
            - `duration_<name>`, of shape (N, ...): each parameter of a semi-Markov model's duration family, such as
              `duration_rate`.

        Returns
        -------
        Process
            The model with these parameters, which can simulate, score and decode sequences.

        Raises
        ------
        InputError
            If a parameter is missing, unknown, of the wrong shape or out of range, or if it gives probability to a
            transition that the model rules out.

        Examples
        --------
        >>> model = bnpts.HSMM(bnpts.emissions.Gaussian(), bnpts.durations.Poisson(), n_states=2)
        >>> model.with_parameters(
        ...     initial=[0.5, 0.5],
        ...     transitions=[[0, 1], [1, 0]],
        ...     emission_mean=[0, 3],
        ...     emission_covariance=[1, 1],
        ...     duration_rate=[20, 5],
        ... )
        <Process: 2 states, Gaussian emissions, Poisson durations>
        """
        allowed = None if self.learns_states else self.transitions.allowed
        return build_process(self.emission, self.duration, allowed, parameters, self.reversible)

    def with_emission(self, emission: Emission) -> Self:
        """Return this model with another default emission prior."""
        return replace(self, emission=emission)

    def adapt(self, data: Dataset) -> Self:
        """Return this model with its default priors scaled to the data, which holds just the modelled columns."""
        emission = adaptation.adapt_sparingly(self.emission, data) if self.learns_states else self.emission.adapt(data)
        duration = self.duration.adapt(data) if self.duration else None
        changes: dict[str, Any] = {
            "emission": emission,
            "state_emissions": _adapt_state_priors("emission", emission, self.state_emissions, data),
        }
        if duration:
            changes["duration"] = duration
            changes["state_durations"] = _adapt_state_priors("duration", duration, self.state_durations, data)
        return replace(self, **changes)

    def resized(self, size: int) -> Self:
        """Return this HDP model with another truncation. A finite model accepts only the size that it has."""
        if size == self.size:
            return self
        changes: dict[str, Any] = {"max_states": size}
        return replace(self, **changes)

    def unrounded(self) -> Self:
        """Return this model with plain densities, which take no account of rounding."""
        state_emissions = {state: adaptation.unrounded(prior) for state, prior in self.state_emissions}
        return replace(self, emission=adaptation.unrounded(self.emission), state_emissions=state_emissions)

    def emission_statistics(self, rows: Rows, paths: Paths) -> list[Floats]:
        """Compute the sufficient statistics for each prior in `emissions`.

        The rows must already hold a draw of any hidden variables that the emission family has.
        """
        return [likelihood.statistics(prior, rows, paths) for prior in self.emissions]

    def statistics(
        self, emission: list[Floats], paths: Paths, previous: Parameters | None, rng: Generator
    ) -> Statistics:
        """Join the `emission` statistics with those of the paths themselves: transition counts and durations.

        What the paths leave unseen of the durations is drawn under the `previous` parameters.
        """
        duration = self._duration_statistics(paths, previous, rng)
        return Statistics(self.transition_statistics(paths), emission, duration, paths.counts())

    def transition_statistics(self, paths: Paths) -> Floats:
        """Return what the transition prior needs to know of these paths."""
        return self.transitions.statistics(paths, semi_markov=self.duration is not None)

    def _duration_statistics(self, paths: Paths, previous: Parameters | None, rng: Generator) -> list[Floats]:
        """Compute the sufficient statistics for each prior in `durations`.

        Each sequence's last segment is right-censored. Drawing its full length first keeps the durations conjugate.
        """
        if not self.duration:
            return []
        states, lengths, is_censored = paths.visits()
        # The only state that may follow itself is an absorbing one, which has no duration.
        has_duration = ~self.transitions.allowed.diagonal()[states]
        states, lengths, is_censored = states[has_duration], lengths[has_duration], is_censored[has_duration]

        parameters = previous.duration if previous else None
        full_lengths = lengths.astype(float)
        if parameters and is_censored.any():
            full_lengths[is_censored] = self.duration.sample_censored_lengths(
                parameters, states[is_censored], lengths[is_censored], rng
            )
        segments = self.duration.sample_hidden(parameters if len(states) else None, states, full_lengths, rng)
        return [prior.statistics(states, segments, self.size) for prior in self.durations]

    def sample_parameters(self, statistics: Statistics, previous: Parameters | None, rng: Generator) -> Parameters:
        """Make a Gibbs update of every parameter, given the sufficient statistics.

        Parameters with no conjugate prior take a step from their `previous` values.
        """
        transition = self.transitions.draw(statistics.transition, previous.transition if previous else None, rng)
        emission = self.sample_emission(statistics.emission, previous.emission if previous else None, rng)
        duration = self.sample_duration(statistics.duration, previous.duration if previous else None, rng)
        return Parameters(transition, emission, duration)

    def compiled_parts(self, previous: Parameters) -> tuple[Any, Any, Any]:
        """Return the compiled forms of the transitions, the emissions and any durations, which all must have one."""
        transitions, emission, duration = cast(Any, (self.transitions, self.emission, self.duration))
        return (
            transitions.compiled(previous.transition, semi_markov=duration is not None),
            emission.compiled(self.size, previous.emission),
            duration.compiled(self.size, previous.duration) if duration else None,
        )

    def sample_emission(self, statistics: list[Floats], previous: Values | None, rng: Generator) -> Values:
        """Make a Gibbs update of every state's emission parameters."""
        return _sample_by_prior(self.emission, self.state_emissions, statistics, previous, rng)

    def sample_duration(self, statistics: list[Floats], previous: Values | None, rng: Generator) -> Values:
        """Make a Gibbs update of every state's duration parameters, of which a Markov model has none."""
        if not self.duration:
            return {}
        return _sample_by_prior(self.duration, self.state_durations, statistics, previous, rng)

    def __repr__(self) -> str:
        """Return the call that makes this model, without the settings that are at their defaults."""
        arguments = [repr(family) for family in (self.emission, self.duration) if family]
        for setting in fields(self):
            value = getattr(self, setting.name)
            if not setting.kw_only or value == setting.default:
                continue
            if setting.name in ("state_emissions", "state_durations"):
                value = dict(value)
            arguments.append(f"{setting.name}={value!r}")
        return f"{type(self).__name__}({', '.join(arguments)})"


def _adapt_state_priors(part: str, default: Any, state_priors: StatePriors[Any], data: Dataset) -> dict[int, Any]:
    """Scale particular states' priors to the data, and check that they can stand beside the adapted `default`.

    `part` is "emission" or "duration", and the priors are families of that kind.
    """
    adapted = {state: prior.adapt(data) for state, prior in state_priors}
    for state, prior in adapted.items():
        shares_parameters = adaptation.shares_parameters(prior) or adaptation.shares_parameters(default)
        if adaptation.structure(prior) != adaptation.structure(default) or shares_parameters:
            raise InputError(
                f"state {state}'s {part} must be the same family as the model's, and differ only in its prior; "
                "a shared covariance can have only one prior"
            )
    return adapted


def _sample_by_prior(
    default: Emission | Duration,
    state_priors: StatePriors[Emission | Duration],
    statistics: list[Floats],
    previous: Values | None,
    rng: Generator,
) -> Values:
    """Draw every state's parameters under the default prior, and then redraw those of states with their own prior.

    That is valid because the states are independent given their statistics.
    """
    default_statistics, *state_statistics = statistics
    parameters = default.draw(default_statistics, previous, rng)
    for (state, prior), prior_statistics in zip(state_priors, state_statistics, strict=True):
        previous_of_state = None if previous is None else take(previous, [state])
        put(parameters, [state], prior.draw(prior_statistics[[state]], previous_of_state, rng))
    return parameters
