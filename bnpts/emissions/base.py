"""The core that every emission family provides. The package `protocols` has what a family may add to it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar, Self

import numpy as np
from numpy.random import Generator

from bnpts._parameters import Spec
from bnpts._types import Bools, Floats, Ints, Values
from bnpts.data import Dataset


class Emission(ABC):
    """The base class of emission families. Subclass it to model a new kind of measurement.

    A family is a likelihood p(y | θ) for one row y, with a prior p(θ). Each state k draws its own parameters from that
    prior, and each row comes from the distribution of its state z_t::

        θ_k ~ p(θ)
        y_t | z_t = k  ~  p(y | θ_k)

    Write a family as a frozen dataclass whose fields are the prior's settings, which must be numbers, text or tuples of
    them so that a fit can store them. It holds no data, no current draw and no random state, since several threads may
    call it at once. Parameters are passed to it as a dict of arrays whose first axis is the state.

    Four methods are enough for `sample` and for a `Process`: `log_density`, `features`, `draw` and `simulate`. Override
    `adapt` to scale the prior to the data, and `allows` to have impossible values refused.

    Attributes
    ----------
    shapes : dict of str to tuple of str, optional
        A class attribute that gives, for each parameter, the names of its axes after the state. With it,
        `with_parameters` checks names and shapes, and a parameter whose axes are ``("column",)`` is reported by column.

    Notes
    -----
    Three more methods are optional, and each lets the family work with more of the package. In them, `statistics` holds
    each state's sums of `features`, with shape (N, F).

    ``mode(statistics, weight)``, for `fit_em` and `fit_moments`
        The M-step. Return the parameters that maximise the likelihood times the prior to the power `weight`, and each
        state's −weight · log prior, up to a constant. For maximum likelihood `weight` is tiny and not zero, so that an
        empty state has an answer.
    ``mean_field(statistics)``, for `fit_variational`
        The variational update. Return a point estimate, with any further entries by which `log_density` gives the
        posterior expectation of the log density; and the Kullback-Leibler divergence of each state's posterior from
        the prior.
    ``log_evidence(statistics, parameters)``, for split-merge moves
        Return each state's log marginal likelihood, up to a constant. Any parameter that `draw` steps from its
        previous value is not integrated out, but held at `parameters`.

    The package calls no other method of your class, so you may name helper methods as you like.

    Examples
    --------
    Waiting times that are exponential, with a rate whose prior is Gamma(1, 1):

    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class WaitingTimes(bnpts.emissions.Emission):
    ...     shapes = {"rate": ()}
    ...
    ...     def log_density(self, parameters, rows):
    ...         return np.log(parameters["rate"]) - parameters["rate"] * rows
    ...
    ...     def features(self, rows):
    ...         return np.column_stack([np.ones(len(rows)), rows])
    ...
    ...     def draw(self, statistics, previous, rng):
    ...         count, total = statistics.T
    ...         return {"rate": rng.gamma(1 + count) / (1 + total)}
    ...
    ...     def simulate(self, parameters, states, rng):
    ...         return rng.exponential(1 / parameters["rate"][states])[:, None]
    >>> waits = np.random.default_rng(0).exponential(np.repeat([1, 100], 50))
    >>> model = bnpts.HMM(WaitingTimes(), n_states=2)
    >>> fit = bnpts.sample(model, waits, chains=1, warmup=30, draws=20, cores=1, seed=0)
    >>> bool(fit.states[10] != fit.states[90])
    True
    """

    shapes: ClassVar[dict[str, tuple[str, ...]]] = {}

    # The built-in families declare their parameters here and not in `shapes`, to add a rule for each one's values.
    specs: ClassVar[dict[str, Spec]] = {}

    # Whether a column that is a linear function of other columns makes the density degenerate.
    linear_redundancy: ClassVar[bool] = False

    def log_density(self, parameters: Values, rows: Floats) -> Floats:
        """Compute log p(y_t | θ_k) for every row t and every state k.

        Parameters
        ----------
        parameters : dict of str to ndarray
            The parameters of N states, stacked along the first axis.
        rows : ndarray of shape (T, D)
            A wholly missing row never comes here. In a partly missing one the cell is NaN, and must be summed out.

        Returns
        -------
        ndarray of shape (T, N)
            Each entry is finite, or −inf for a row that the state cannot emit.
        """
        raise NotImplementedError(f"{type(self).__name__} must define log_density(parameters, rows)")

    def features(self, rows: Floats) -> Floats:
        """Compute the numbers whose sums over a state's rows are its sufficient statistics.

        Parameters
        ----------
        rows : ndarray of shape (T, D)
            A wholly missing row never comes here. In a partly missing one the cell is NaN.

        Returns
        -------
        ndarray of shape (T, F)
            Finite numbers, which are zero for a missing cell.
        """
        raise NotImplementedError(f"{type(self).__name__} must define features(rows)")

    @abstractmethod
    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        """Draw every state's parameters from their posterior, as a step of the Gibbs sampler.

        Where no exact draw is known, a step from `previous` that leaves the posterior invariant will do.

        Parameters
        ----------
        statistics : ndarray of shape (N, F)
            Each state's sums of `features`. A state with no rows has zeros, and must be drawn from the prior.
        previous : dict of str to ndarray, or None
            The chain's last draw, or None at its start.
        rng : numpy.random.Generator
            The source of all randomness.

        Returns
        -------
        dict of str to ndarray
            The parameters of the N states, stacked along the first axis.
        """

    @abstractmethod
    def simulate(self, parameters: Values, states: Ints, rng: Generator) -> Floats:
        """Draw the rows of one sequence, given its states.

        Parameters
        ----------
        parameters : dict of str to ndarray
            The parameters of every state, stacked along the first axis.
        states : ndarray of shape (T,)
            The state of each row.
        rng : numpy.random.Generator
            The source of all randomness.

        Returns
        -------
        ndarray of shape (T, D)
            The simulated rows.
        """

    def adapt(self, data: Dataset) -> Self:
        """Fill in the settings that were left to the data. By default, nothing changes.

        Parameters
        ----------
        data : Dataset
            Its `values` are the rows of all sequences, with shape (T, D), in the columns that this family models.

        Returns
        -------
        Emission
            A copy of this family whose prior is fully specified.
        """
        return self

    def allows(self, rows: Floats) -> Bools:
        """Tell which cells hold a value that this family can model. By default, all do.

        Any other cell, in fitted or in new data, is an error that names its place.

        Parameters
        ----------
        rows : ndarray of shape (T, D)
            The data, with NaN for a missing cell.

        Returns
        -------
        ndarray of bool, of shape (T, D)
            True for a possible value. The entries of missing cells are ignored.
        """
        return np.ones(1, dtype=bool)
