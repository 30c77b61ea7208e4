"""Families whose states each hold a Markov chain of substates, as those of SubHMM do (thesis chapter 6).

With N states of S substates each, substate j of state k is called a leaf, and has the number k · S + j. The leaves are
the states of an ordinary family, which emits the rows.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol

from numpy.random import Generator

from bnpts._estimates import Estimate
from bnpts._types import Floats, Ints, Values
from bnpts.data import Paths
from bnpts.emissions.base import Emission
from bnpts.emissions.containers.densities import Rows
from bnpts.emissions.protocols import conjugacy
from bnpts.emissions.protocols.capabilities import defines
from bnpts.emissions.protocols.overriding import overridable
from bnpts.messages import Substates

if TYPE_CHECKING:
    from typing_extensions import TypeIs  # Unlike TypeGuard, it lets the narrowed family remain an Emission too.


class HasSubstates(Protocol):
    """A family in which each state runs its own copy of an inner model, afresh with each of its segments.

    Its parameters have the leading shape (N, S). Its `log_potentials`, and the probabilities that its `impute` takes,
    have a column for each leaf. Its `densities` have one for each state, and are only a guide for warm-up's guesses.
    """

    hmm: Any
    """The inner model, an HMM or HDPHMM. Those classes are in a higher layer, and so cannot be named here."""

    @property
    @abstractmethod
    def family(self) -> Emission:
        """The family that the leaves emit from."""

    @property
    @abstractmethod
    def n_substates(self) -> int:
        """The number S of substates in each state, which for an HDPHMM is its truncation."""

    @abstractmethod
    def substates(self, parameters: Values) -> Substates:
        """Return each state's initial distribution and transition matrix over its substates, for message passing."""

    @abstractmethod
    def leaves(self, parameters: Values) -> Values:
        """Return the parameters of the leaves' family, with a first axis of length N · S."""

    @abstractmethod
    def stacked(self, transitions: Sequence[Any], leaves: Values) -> Values:
        """Assemble this family's parameters from each state's inner TransitionParameters and the leaves' parameters."""

    @abstractmethod
    def path_within(self, parameters: Values, rows: Rows, paths: Paths, rng: Generator | None) -> Ints:
        """Draw each row's substate given the paths of the states. With no generator, find the likeliest substates."""

    @abstractmethod
    def guess(self, rows: Rows, paths: Paths, rng: Generator) -> Ints:
        """Guess each row's substate at the start of a chain, when there are no parameters yet."""

    @abstractmethod
    def drawn_substates(self, augmented: Rows) -> Ints:
        """Return each row's substate, from the rows that `sample_hidden` has augmented."""

    @abstractmethod
    def step_counts(self, substates: Ints, paths: Paths) -> Floats:
        """Count each state's transitions between substates, with shape (N, S + 1, S).

        A state's last row counts the substates with which its segments start.
        """

    @abstractmethod
    def prior_shapes(self, parameters: Values) -> Floats:
        """Return the Dirichlet parameters of the prior on the inner transitions, which broadcast with `step_counts`."""

    @abstractmethod
    def mean_field_after(self, statistics: Floats, previous: Values | None, refit: bool) -> Estimate:
        """Compute the variational factors, as `mean_field` does, with an ELBO no lower than that of `previous`.

        The inner transitions' hyperparameters are held at those of `previous`, unless `refit` asks to improve them.
        """


def has_substates(family: object) -> TypeIs[HasSubstates]:
    """Tell whether each of this family's states holds a chain of substates."""
    return defines(family, HasSubstates)


@overridable
def substates(family: Emission, parameters: Values) -> Substates | None:
    """Return the chains of substates under these parameters, or None if the family has none. See `HasSubstates`."""
    return None


@overridable
def mean_field_after(family: Emission, statistics: Floats, previous: Values | None, refit: bool) -> Estimate:
    """Compute any family's variational factors. Only one with substates needs `previous`: see `HasSubstates`."""
    return conjugacy.mean_field(family, statistics)
