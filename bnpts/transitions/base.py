"""What a transition prior provides, and the parameters that it is a prior over.

The initial distribution is treated as one more row of the transition matrix. So with N states, counts, masks and
Dirichlet shapes all have shape (N + 1, N): entry (j, k) is for the transition from j to k, and the last row is for
the first state of a sequence.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.random import Generator

from bnpts._estimates import dirichlet_factor
from bnpts._kernels.dirichlet import LEAST_PROBABILITY, IndependentRows
from bnpts._types import Bools, Floats, Ints, Values
from bnpts.data import Paths
from bnpts.messages import Chain, DurationLaw, ExpectedCounts


@dataclass(frozen=True)
class TransitionParameters:
    """The initial distribution and the transition matrix, with the hyperparameters that they were drawn under.

    A mean field factor has the same form. Its `initial` and `matrix` hold the geometric means exp(E[log π]), which sum
    to less than 1, and which forward-backward uses just as it does probabilities.

    Attributes
    ----------
    initial : array of shape (N,)
        The probability of each first state.
    matrix : array of shape (N, N)
        Entry (j, k) is π_jk, the probability that state k follows state j.
    shared_weights : array of shape (N,), or None
        For an HDP, the log of the weights β that all rows share; a mean field factor has one more entry, for all
        further states. For a reversible chain, the log of the stationary distribution.
    concentrations : dict
        Those of an HDP's "alpha", "gamma" and "kappa" that are learned.
    shapes : array of shape (N + 1, N), or None
        For a mean field factor, the parameters of each row's Dirichlet distribution.
    """

    initial: Floats
    matrix: Floats
    shared_weights: Floats | None = None
    concentrations: dict[str, float] = field(default_factory=dict)
    shapes: Floats | None = None

    @classmethod
    def from_part(cls, drawn: Values) -> TransitionParameters:
        """Take over a compiled part's parameters: its "rows", any "shared_weights", and any concentrations."""
        concentrations = {name: float(value) for name, value in drawn.items() if value.ndim == 0}
        return cls(drawn["rows"][-1], drawn["rows"][:-1], drawn.get("shared_weights"), concentrations)

    @classmethod
    def from_shapes(cls, shapes: Floats, rng: Generator) -> TransitionParameters:
        """Draw each row from a Dirichlet distribution. `shapes` is (N + 1, N), and a zero in it rules an entry out."""
        return cls.from_part(IndependentRows(shapes).drawn(0, rng))

    @classmethod
    def mean_field_factor(cls, counts: Floats, prior: Floats) -> tuple[TransitionParameters, float]:
        """Return the mean field factor of independent Dirichlet rows, and its KL divergence from the prior.

        `prior` holds the rows' Dirichlet shapes. It may have one more column than `counts`, for all further states.
        """
        n_states = counts.shape[1]
        padded_counts = np.pad(counts, ((0, 0), (0, prior.shape[1] - n_states)))
        _, expected_logs, kl_divergences = dirichlet_factor(padded_counts, prior)
        prior_shapes = prior[:, :n_states]
        shapes = (prior_shapes + counts) * (prior_shapes > 0)
        logs = expected_logs[:, :n_states]
        geometric_means = np.maximum(np.exp(logs), LEAST_PROBABILITY) * (logs > -np.inf)
        return cls(geometric_means[-1], geometric_means[:-1], shapes=shapes), float(kl_divergences.sum())

    def potentials(self, durations: DurationLaw | None = None) -> Chain:
        """Return these weights as message passing takes them: a Markov chain, or with `durations` a semi-Markov one."""
        return Chain(self.initial, self.matrix, durations)

    def restricted_to(self, states: Ints) -> TransitionParameters:
        """Keep only the rows and columns of `states`, without renormalising. The hyperparameters stay whole."""
        shapes = self.shapes
        if shapes is not None:
            states_and_initial_row = np.append(states, -1)
            shapes = shapes[np.ix_(states_and_initial_row, states)]
        return replace(self, initial=self.initial[states], matrix=self.matrix[np.ix_(states, states)], shapes=shapes)


class Transitions(Protocol):
    """A prior over `TransitionParameters`. It holds no data, no current draw and no random state.

    These members are all that Gibbs sampling needs. EM also needs `HasMode`, and mean field `HasMeanField`. The
    sufficient statistics are the transition counts, of shape (N + 1, N), with the first states in the last row.
    """

    @property
    def size(self) -> int:
        """The number of states, N."""

    @property
    def allowed(self) -> Bools:
        """Which transitions and first states can have any probability: an array of shape (N + 1, N)."""

    def statistics(self, paths: Paths, semi_markov: bool) -> Floats:
        """Return the sufficient statistics of these paths. Those of two sets of sequences add."""

    def expected_statistics(self, expected: ExpectedCounts) -> Floats:
        """Return the expectation of `statistics`, from the result of forward-backward."""

    def draw(self, counts: Floats, previous: TransitionParameters | None, rng: Generator) -> TransitionParameters:
        """Draw from the posterior, or take a step from `previous` that leaves it invariant. At first that is None."""

    def log_evidence(self, counts: Floats, transition: TransitionParameters) -> float:
        """Return the log marginal likelihood of a path with these counts.

        The rows are integrated out, and any hyperparameters are held at their values in `transition`.
        """


class CountedTransitions:
    """The statistics of a prior whose matrix is the same at every row, which are the counts of its transitions."""

    def statistics(self, paths: Paths, semi_markov: bool) -> Floats:
        """Count the transitions. A Markov chain makes one at every row, and a semi-Markov one only between segments."""
        return paths.transition_counts(stays=not semi_markov)

    def expected_statistics(self, expected: ExpectedCounts) -> Floats:
        """Return the expected counts."""
        return expected.transition_counts


@runtime_checkable
class HasMode(Protocol):
    """A transition prior that supports EM."""

    def mode(self, counts: Floats, weight: float) -> tuple[TransitionParameters, float]:
        """Take the M-step: maximise the likelihood of expected counts, times the prior to the power `weight`.

        Returns the maximiser and its penalty, which is −weight · log prior up to a constant.
        """


@runtime_checkable
class HasMeanField(Protocol):
    """A transition prior that supports mean field, in which each row's factor is a Dirichlet distribution."""

    def mean_field(
        self, counts: Floats, previous: TransitionParameters | None, refit: bool
    ) -> tuple[TransitionParameters, float]:
        """Update the factor from expected counts, so that the ELBO is no lower than with `previous`.

        Any hyperparameters of `previous` are held, unless `refit`. Returns the factor and what it subtracts from the
        ELBO: its KL divergence from the prior, less the log prior of any point estimates of hyperparameters.
        """


def renormalise_kept_states(weights: Floats) -> Floats:
    """Renormalise probabilities along the last axis, once the states that a fit does not report have been dropped.

    An array with three axes is a stack of transition matrices, and any other holds initial distributions. A row with
    no weight left becomes uniform: in a transition matrix, over the other states.
    """
    n_states = weights.shape[-1]
    are_matrices = weights.ndim == 3
    uniform = 1 - np.eye(n_states) if are_matrices and n_states > 1 else np.ones(n_states)
    weights = np.where(weights.any(axis=-1, keepdims=True), weights, uniform)
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))
