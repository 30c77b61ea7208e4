"""What every method of inference ends with, as plain data.

In shapes, T is the number of rows in all sequences together, D the number of columns, and K the number of states that
are reported, which may be far fewer than the model has room for.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bnpts._types import Bools, Floats, Ints, Values
from bnpts.data import Dataset, Encoder, Paths
from bnpts.data.source import Source
from bnpts.models import Model, Problem
from bnpts.models.constraints import Constraints

INTERVAL = (0.05, 0.95)  # the quantiles at the ends of every credible interval that is reported
MIN_AGREEMENT = 0.9  # chains whose `Posterior.agreement` is lower have found different answers


@dataclass(frozen=True, eq=False)
class Setup:
    """What was fitted, beyond the model as the user gave it.

    Attributes
    ----------
    model : Model
        The model with every default prior scaled to the data.
    columns : tuple of str
        The columns of the data that were modelled.
    constraints : Constraints
        The known labels and the candidate change points.
    likelihood_weight : float
        The power on the emissions' likelihood.
    """

    model: Model
    columns: tuple[str, ...]
    constraints: Constraints
    likelihood_weight: float = 1.0

    @classmethod
    def of(cls, problem: Problem) -> Setup:
        """Return the part of a problem that a result keeps."""
        return cls(problem.model, problem.columns, problem.constraints, problem.likelihood_weight)


@dataclass(frozen=True, eq=False)
class Trace:
    """How a run of an optimiser went: of EM, of mean field or of the method of moments.

    Mean field sets only the first two attributes.

    Attributes
    ----------
    objective : ndarray of shape (steps,)
        What was optimised, after each step. For mean field it is the ELBO.
    converged : bool
        Whether the objective stopped improving.
    agreeing : int or None
        The number of restarts that reached the same objective as the best one.
    log_likelihood : float or None
        The log-likelihood at the estimate.
    n_parameters, observations : int or None
        The numbers of free parameters and of observed rows, for the information criteria.
    repairs : tuple of str
        A sentence on each empty or collapsing state that EM repaired.
    """

    objective: Floats
    converged: bool
    agreeing: int | None = None
    log_likelihood: float | None = None
    n_parameters: int | None = None
    observations: int | None = None
    repairs: tuple[str, ...] = ()

    @property
    def aic(self) -> float | None:
        """Akaike's information criterion, if there is a log-likelihood."""
        return self._information_criterion(penalty_per_parameter=2)

    @property
    def bic(self) -> float | None:
        """The Bayesian information criterion, if there is a log-likelihood."""
        return self._information_criterion(penalty_per_parameter=np.log(self.observations or 1))

    def _information_criterion(self, penalty_per_parameter: float) -> float | None:
        if self.log_likelihood is None:
            return None
        return float(penalty_per_parameter * (self.n_parameters or 0) - 2 * self.log_likelihood)


@dataclass(frozen=True, eq=False)
class Optimum:
    """What an optimiser found.

    Attributes
    ----------
    estimate : dict of ndarray of shape (K, ...)
        The point estimate of each parameter, under its public name.
    trace : Trace
        How the run went.
    rows, segments : ndarray of shape (K,)
        The expected numbers of rows and of segments in each state, over all of the data.
    """

    estimate: Values
    trace: Trace
    rows: Floats
    segments: Floats


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws and their averages for the K reported states, with label switching undone.

    An optimiser's answer has the same form, with one chain. That holds the estimate as its only draw, or for mean field
    it holds draws from the variational posterior.

    Attributes
    ----------
    probabilities : ndarray of shape (T, K)
        The probability of each state at each row, given that the row is in one of the K.
    changes : ndarray of shape (T,)
        The probability that each row's state differs from that of the row before.
    scalars : dict of ndarray of shape (chains, draws)
        The quantities that do not depend on labels, such as "log_density" and "n_states".
    parameters : dict of ndarray of shape (chains, draws, K, ...)
        Each parameter, under its public name. A draw that lacks a state has the values of the state that took its rows.
    occupancy : ndarray of shape (chains, draws, K)
        The share of rows in each state, which is zero where a draw lacks the state.
    agreement : float
        The share of rows that the most unusual chain labels as the other chains do.
    unreported : float
        The share of rows that draws give to states too fleeting to be among the K.
    optimum : Optimum or None
        What an optimiser found. It is None for a sampler.
    moves : dict of int
        How many split-merge or joint moves of each kind were made, and how many were refused.
    drift : float or None
        In a Hogwild run, the log density that a rank's rows lose at a synchronisation, in nats a row.
    """

    probabilities: Floats
    changes: Floats
    scalars: Values
    parameters: Values
    occupancy: Floats
    agreement: float
    unreported: float
    optimum: Optimum | None = None
    moves: dict[str, int] = field(default_factory=dict)
    drift: float | None = None

    @property
    def n_chains(self) -> int:
        return int(self.occupancy.shape[0])

    @property
    def n_draws(self) -> int:
        """The number of draws in each chain."""
        return int(self.occupancy.shape[1])

    @property
    def is_present(self) -> Bools:
        """Whether each draw has each state, with shape (chains, draws, K)."""
        return self.occupancy > 0


class StateSizes(NamedTuple):
    """The number of rows and the number of segments in each of the K states."""

    rows: Ints
    segments: Ints


@dataclass(frozen=True, eq=False)
class Result:
    """All that a fit holds.

    Attributes
    ----------
    model : Model
        The model as the user gave it.
    data : Dataset
        The data that was fitted, sorted and with its gaps filled.
    settings : dict
        The settings of the run and how it ended. The method that made the result may add to them before it returns.
    setup : Setup
        What was fitted, with the defaults filled in.
    posterior : Posterior
        What was learned.
    sources : dict of SourceResult
        The result for each source of a factorial model, by name. Other models have none.
    """

    model: Model
    data: Dataset
    settings: dict[str, Any]
    setup: Setup
    posterior: Posterior
    sources: dict[str, SourceResult] = field(default_factory=dict, kw_only=True)

    is_streamed: ClassVar[bool] = False  # whether `data` is only a sample of what was fitted
    has_predictive_checks: ClassVar[bool] = True  # whether `data` can be compared with the emissions of its states

    @property
    def n_states(self) -> int:
        """K, the number of reported states."""
        return int(self.posterior.probabilities.shape[1])

    @property
    def trace(self) -> Trace | None:
        """How the optimiser's run went, or None if the posterior was sampled."""
        return self.posterior.optimum.trace if self.posterior.optimum else None

    @property
    def has_intervals(self) -> bool:
        """Whether there are draws from which to take credible intervals, and not only a point estimate."""
        return self.trace is None or self.trace.log_likelihood is None

    @property
    def encoder(self) -> Encoder:
        """The way from new data to rows like those that were fitted."""
        return Encoder.of(self.data, self.setup.columns)

    @cached_property
    def labels(self) -> Ints:
        """The likeliest state at each row of `data`. The array is shared, and must not be changed."""
        return np.asarray(self.posterior.probabilities.argmax(axis=1))

    @property
    def paths(self) -> Paths:
        """The same labels, as segments."""
        return Paths.from_labels(self.labels, self.n_states, self.data.offsets)

    @property
    def state_sizes(self) -> StateSizes:
        """The numbers of rows and of segments at which each state is the likeliest."""
        paths = self.paths
        return StateSizes(paths.counts().astype(int), np.bincount(paths.states, minlength=self.n_states))

    @property
    def n_fitted_rows(self) -> int:
        """The number of rows that the model was fitted to."""
        return len(self.data)

    @property
    def sources_or_self(self) -> dict[str, Result]:
        """The results whose states are shown, by title: each source, or else this one with no title."""
        return dict(self.sources) if self.sources else {"": self}


@dataclass(frozen=True, eq=False)
class SourceResult(Result):
    """The result for one source of a factorial model. Its `data` is the posterior mean of the source's signal.

    Attributes
    ----------
    low, high : ndarray of shape (T, D)
        The ends of the signal's credible interval.
    """

    low: Floats
    high: Floats

    has_predictive_checks: ClassVar[bool] = False


@dataclass(frozen=True, eq=False)
class FactorialResult(Result):
    """The result for a whole factorial model, in which a state is a combination of the sources' states.

    Its models are `Factorial`s. The parameters belong to `sources`, so its own posterior has none, and no occupancy.

    Attributes
    ----------
    combinations : ndarray of shape (K, sources)
        The state of each source in each reported combination.
    """

    combinations: Ints

    has_predictive_checks: ClassVar[bool] = False


@dataclass(frozen=True, eq=False)
class StreamedResult(Result):
    """The result for data that is not in memory. Its `data` is only the sample from which the run started.

    Attributes
    ----------
    data_source : Source or None
        Where all of the data can be read again. A result that was loaded from a file has none.
    """

    data_source: Source | None = None

    is_streamed: ClassVar[bool] = True

    @property
    def state_sizes(self) -> StateSizes:
        """The expected numbers of rows and of segments in each state, over all of the data."""
        optimum = self.posterior.optimum
        if optimum is None:
            return super().state_sizes
        return StateSizes(optimum.rows.round().astype(int), optimum.segments.round().astype(int))

    @property
    def n_fitted_rows(self) -> int:
        """An estimate of the number of rows in all of the data."""
        return max(len(self.data), int(self.state_sizes.rows.sum()))
