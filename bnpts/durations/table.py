"""Durations from a free table of probabilities, and the functions that read any law from a table."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from bnpts._checks import InputError, check_finite, check_int, set_frozen
from bnpts._estimates import Estimate, dirichlet_evidence, dirichlet_factor, dirichlet_mode
from bnpts._factors import Factor
from bnpts._parameters import Spec
from bnpts._random import dirichlet
from bnpts._types import Floats, Ints, Numbers, Values
from bnpts.durations.base import MAX_LENGTH_SETTING, Duration
from bnpts.durations.protocols import HasMarginalLikelihood, HasMeanField, HasMode
from bnpts.durations.segments import Segments

MAX_DEFAULT_PRIOR_COUNT = 20  # segments, over all lengths


def look_up(log_table: Floats, lengths: Ints) -> Floats:
    """Return the columns for `lengths` of a table of logs whose first column is length 1. Past its end is −inf."""
    return np.where(lengths <= log_table.shape[1], log_table.take(lengths - 1, axis=1, mode="clip"), -np.inf)


def log_survival_table(log_pmf: Floats) -> Floats:
    """Turn a whole table of log P(duration = length), of shape (N, lengths), into one of log P(duration ≥ length)."""
    return np.asarray(np.logaddexp.accumulate(log_pmf[:, ::-1], axis=1)[:, ::-1])


@dataclass(frozen=True)
class Table(Duration, HasMode, HasMeanField, HasMarginalLikelihood):
    """Durations with any law up to a longest one: each length has a probability of its own.

    For each state::

        probs ~ Dirichlet(concentration)
        P(duration = d) = probs[d − 1],    d = 1, …, longest

    The one parameter is `duration_probs`, of shape (N, longest) for N states. Neighbouring lengths share nothing, so
    this family suits short durations of which the data holds many.

    Parameters
    ----------
    longest : int
        The longest duration, in rows, from 1 to 1,000,000.
    concentration : float or array of shape (longest,), optional
        The prior's count for every length, or for each. By default it is 1, or less so that they total at most 20.

    Examples
    --------
    A state that lasts 1 row or 3, and one that always lasts 2:

    >>> model = bnpts.HSMM(bnpts.emissions.Poisson(), bnpts.durations.Table(longest=3), n_states=2)
    >>> process = model.with_parameters(
    ...     initial=[1, 0],
    ...     transitions=[[0, 1], [1, 0]],
    ...     emission_rate=[1, 20],
    ...     duration_probs=[[0.5, 0, 0.5], [0, 1, 0]],
    ... )
    >>> process.smooth([1, 22, 18, 0, 2, 1, 19]).argmax(axis=1)
    array([0, 1, 1, 0, 0, 0, 1])
    """

    longest: int
    concentration: ArrayLike | None = None

    specs: ClassVar = {"probs": Spec(("extra_row",), "probabilities that sum to 1")}  # the axis counts duration − 1

    def __post_init__(self) -> None:
        longest = check_int("longest", self.longest, 1, MAX_LENGTH_SETTING)
        concentration = check_finite("concentration", self.concentration, above=0)
        if np.shape(concentration) not in ((), (longest,)):
            raise InputError(f"concentration must be one number, or one for each of the {longest} lengths")
        set_frozen(self, longest=longest, concentration=concentration)

    @property
    def _prior_counts(self) -> Numbers:
        if self.concentration is None:
            return min(1, MAX_DEFAULT_PRIOR_COUNT / self.longest)
        return self.concentration

    @property
    def max_length(self) -> int:
        return self.longest

    def structure(self) -> Hashable:
        return type(self), self.longest

    def log_pmf(self, parameters: Values, lengths: Ints) -> Floats:
        return look_up(_log_pmf_table(parameters), lengths)

    def log_survival(self, parameters: Values, lengths: Ints) -> Floats:
        return look_up(log_survival_table(_log_pmf_table(parameters)), lengths)

    def mean(self, parameters: Values) -> Floats:
        return np.asarray(parameters["probs"] @ np.arange(1.0, self.longest + 1))

    def statistics(self, states: Ints, segments: Floats, n_states: int) -> Floats:
        """Count each state's segments of each length, in shape (N, longest). One that is too long counts as longest."""
        columns = np.minimum(segments, self.longest).astype(int) - 1
        cells = states.astype(int) * self.longest + columns
        return np.bincount(cells, minlength=n_states * self.longest).reshape(n_states, -1).astype(float)

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        return {"probs": dirichlet(statistics + self._prior_counts, rng)}

    def expected_statistics(self, parameters: Values, segments: Segments) -> Floats:
        """Count the expected segments of each length.

        A segment that is censored at length c adds P(duration = d) / P(duration ≥ c) to each length d ≥ c.
        """
        counts = np.zeros((2, segments.n_states, self.longest))
        np.add.at(counts, (segments.censored.astype(int), segments.states, segments.lengths - 1), segments.counts)
        whole_counts, censored_counts = counts

        log_pmf = _log_pmf_table(parameters)
        with np.errstate(divide="ignore"):
            log_ratios = np.log(censored_counts) - np.where(censored_counts > 0, log_survival_table(log_pmf), 0)
        log_cumulative_ratios = np.logaddexp.accumulate(log_ratios, axis=1)  # over c ≤ d
        return np.asarray(whole_counts + np.exp(log_pmf + log_cumulative_ratios))

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        probs, penalty = dirichlet_mode(statistics, self._prior_counts, weight)
        return {"probs": probs}, penalty

    def mean_field(self, statistics: Floats) -> Estimate:
        """Return the Dirichlet factor of the table. Its expectations are E[log probs]."""
        means, expected_logs, kl_divergence = dirichlet_factor(statistics, self._prior_counts)
        return Factor({"probs": means}, expected_logs), kl_divergence

    def log_evidence(self, statistics: Floats) -> float | None:
        return float(dirichlet_evidence(statistics, self._prior_counts).sum())

    def log_base(self, lengths: Ints) -> float:
        """Rule out lengths beyond the table, which `statistics` counts as if they were the longest."""
        return 0 if (lengths <= self.longest).all() else -np.inf

    def check_parameters(self, parameters: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        return super().check_parameters(parameters, sizes | {"extra_row": self.longest})

    def n_free_parameters(self, parameters: Values) -> float:
        return self.longest - 1


def _log_pmf_table(parameters: Values) -> Floats:
    """Return the log of the probabilities, or for a mean field factor their expected logs."""
    if isinstance(parameters, Factor):
        return np.asarray(parameters.expectations)
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(parameters["probs"]))
