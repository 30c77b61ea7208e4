"""The core that every duration family provides. docs/new-duration.md shows how to add one."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any, ClassVar, Literal, Self, cast

import numpy as np
from numpy.random import Generator

from bnpts._parameters import Spec, averaged, check_parameter_values
from bnpts._types import Floats, Ints, Values
from bnpts.data import Dataset
from bnpts.durations.protocols import HasEmbedding, HasMeanField, HasMode
from bnpts.messages import DurationLaw

MAX_LENGTH_SETTING = 1_000_000  # rows; the limit of settings such as `longest` and `minimum`
FIRST_TAIL_LENGTHS = 256  # how far past the longest censored segment the survival function is tabulated at first
MOST_TABLED_LENGTHS = 1 << 16  # past which that table stops doubling
LONGEST_DRAW = 1 << 53  # up to which a float holds every whole number


class Duration(ABC):
    """A prior over the law of a state's segment lengths. It holds no data, no current draw and no random state.

    A family is a frozen dataclass whose fields are the prior's settings. For Gibbs sampling it needs only `specs`, the
    law (`log_pmf`, `log_survival` and `mean`), `statistics` and `draw`. Every other method here has a default. EM, mean
    field, a marginal likelihood and an embedding are optional: see `bnpts.durations.protocols`.

    Parameters are a dict of arrays whose first axis is the state, of which there are N. Lengths are in rows, from 1 up.
    They are floats where they may have been drawn, since a tail can pass any integer type.

    Warm-up guesses paths freely, so `sample_censored_lengths`, `sample_hidden` and `statistics` must put up with
    lengths that the law rules out.

    Attributes
    ----------
    specs
        The name of each parameter, with its axes after the state and the rule for its values.
    log_concave
        Whether `log_pmf` is concave in the length, for all parameters. Message passing then drops unlikely segments
        without examining the law first. False is always safe.
    """

    specs: ClassVar[dict[str, Spec]]
    log_concave: ClassVar[bool] = False

    # The core, which every family defines.

    @abstractmethod
    def log_pmf(self, parameters: Values, lengths: Ints) -> Floats:
        """Return log P(duration = length), of shape (N, lengths)."""

    @abstractmethod
    def log_survival(self, parameters: Values, lengths: Ints) -> Floats:
        """Return log P(duration ≥ length), of shape (N, lengths)."""

    @abstractmethod
    def mean(self, parameters: Values) -> Floats:
        """Return each state's mean duration, of shape (N,)."""

    @abstractmethod
    def statistics(self, states: Ints, segments: Floats, n_states: int) -> Floats:
        """Return the sufficient statistics of whole segments. Their first axis is the state, and they must add.

        `states` holds each segment's state, and `segments` what `sample_hidden` returned: by default, their lengths.
        """

    @abstractmethod
    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        """Draw parameters from the posterior, or take a step from `previous` that leaves it invariant.

        `previous` is None at the start. A state with no segments has statistics of zero, and follows the prior.
        """

    # The prior's settings.

    def adapt(self, data: Dataset) -> Self:
        """Return this prior with its defaults filled in from the data."""
        return self

    def structure(self) -> Hashable:
        """Return what two priors must have in common to serve different states of one model."""
        return type(self)

    def supports(self, method: Literal["mode", "mean_field"]) -> bool:
        """Say whether this family has what EM needs ("mode"), or what mean field needs ("mean_field").

        Ask this rather than `isinstance`, since a family that wraps another can do only what that one can.
        """
        protocol = {"mode": HasMode, "mean_field": HasMeanField}[method]
        return isinstance(self, protocol)

    # The law, as message passing takes it.

    @property
    def max_length(self) -> int | None:
        """The longest duration that the law allows, or None if it has no limit."""
        return None

    @property
    def allows_any_length(self) -> bool:
        """Whether every length from 1 up has some probability, which direct assignment needs."""
        return self.max_length is None

    def law(self, parameters: Values) -> DurationLaw:
        """Return the law under these parameters, in the form that message passing takes."""
        has_embedding = issubclass(type(self), HasEmbedding)  # cached, unlike isinstance; every sweep comes here
        return DurationLaw(
            partial(self.log_pmf, parameters),
            partial(self.log_survival, parameters),
            embedding=cast(HasEmbedding, self).embedding(parameters) if has_embedding else None,
            longest=self.max_length,
            log_concave=self.log_concave,
        )

    # What a Gibbs sweep draws before `statistics`, in this order.

    def sample_censored_lengths(self, parameters: Values, states: Ints, least: Ints, rng: Generator) -> Floats:
        """Draw the whole duration of each censored segment, given its state and that it is at least `least`.

        This default inverts the survival function, in a table that doubles until it reaches every draw. A draw that
        lies beyond the largest table, as one from a heavy tail or a vague prior may, is found by bisection.
        """
        # A segment ends when its cumulative hazard, −log survival, has grown by an Exponential(1) variable.
        increments = rng.standard_exponential(len(states))
        n_lengths = int(least.max()) + FIRST_TAIL_LENGTHS
        while True:
            cumulative_hazards = -self.log_survival(parameters, np.arange(1, n_lengths + 1))
            thresholds = cumulative_hazards[states, least - 1] + increments
            is_beyond = cumulative_hazards[states, -1] < thresholds
            if not is_beyond.any() or n_lengths > MOST_TABLED_LENGTHS:
                break
            n_lengths *= 2
        lengths = np.empty(len(states))
        for state in np.unique(states):
            in_state = states == state
            lengths[in_state] = np.searchsorted(cumulative_hazards[state], thresholds[in_state])
        if is_beyond.any():
            lengths[is_beyond] = self._bisect_lengths(parameters, states[is_beyond], thresholds[is_beyond], n_lengths)
        return np.maximum(lengths, least)

    def _bisect_lengths(self, parameters: Values, states: Ints, thresholds: Floats, least: int) -> Ints:
        """Find for each segment the last length, from `least` up, whose cumulative hazard is below its threshold."""
        low, high = np.full(len(states), least), np.full(len(states), LONGEST_DRAW)
        while (high - low > 1).any():
            middle = (low + high) // 2
            is_below = -self.log_survival(parameters, middle)[states, np.arange(len(states))] < thresholds
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        return low

    def sample_hidden(self, parameters: Values | None, states: Ints, lengths: Floats, rng: Generator) -> Floats:
        """Draw any latent variables of whole segments, and return what `statistics` takes for each segment.

        By default that is just its length. `parameters` is None before the first draw, and if there are no segments.
        """
        return lengths

    # The answers of a family that is no `HasMarginalLikelihood`.

    def log_evidence(self, statistics: Floats) -> float | None:
        """Return None, to say that the parameters cannot be integrated out."""
        return None

    def log_base(self, lengths: Ints) -> float:
        """Return the log base measure of these lengths, which is 0 unless a family says otherwise."""
        return 0

    # Parameters, as a user gives and sees them.

    def check_parameters(self, parameters: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        """Check what a user gave to `with_parameters`, and return the family to use and the parameters as arrays.

        `sizes` holds the sizes of the axes that are already known, such as "state".
        """
        return self, check_parameter_values(self.specs, parameters, "duration_", sizes)

    def n_free_parameters(self, parameters: Values) -> float:
        """Count the numbers that one state learns, for information criteria and for warm-up's comparisons."""
        return sum(np.size(value[0]) for value in parameters.values())

    def point_estimate(self, draws: Values) -> Values:
        """Summarise one state's draws, which are stacked along the first axis. The default is their mean."""
        return averaged(draws)
