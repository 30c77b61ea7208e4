"""What a conjugate prior adds to a family: modes, mean field factors, marginal likelihoods and predictive densities.

Each protocol documents its methods. The function of the same name calls that method on any `Emission`.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import Protocol

from bnpts._estimates import Estimate
from bnpts._types import Floats, Values
from bnpts.emissions.base import Emission
from bnpts.emissions.containers.densities import Rows
from bnpts.emissions.containers.predictive import Block
from bnpts.emissions.protocols.overriding import missing_method, overridable


class HasMode(Protocol):
    """A family with an M-step, which EM and the method of moments need."""

    @abstractmethod
    def mode(self, statistics: Floats, weight: float) -> Estimate:
        """Find the parameters that maximise the likelihood times the prior to the power `weight`.

        Return them with each state's −weight · log prior, up to a constant. The parameters may have a further entry,
        `collapsed`: the number of rows in each state whose spread had to be held at a limit, and 0 for the others.
        """


class HasMeanField(Protocol):
    """A family with a variational update, which mean field and SVI need."""

    @abstractmethod
    def mean_field(self, statistics: Floats) -> Estimate:
        """Compute each state's variational factor q(θ), given its expected sufficient statistics.

        Return a `Factor`, under which the family's log density is E_q[log p(y | θ)], with each state's KL(q ‖ prior).
        A user's family returns a dict instead, as `Emission` documents, and only that family reads it.
        """


class HasMarginalLikelihood(Protocol):
    """A family whose parameters can be integrated out, which split-merge moves and warm-up's regrouping need."""

    @abstractmethod
    def log_evidence(self, statistics: Floats, parameters: Values) -> Floats:
        """Compute each state's log marginal likelihood, up to a term that depends on the rows alone.

        Any parameter that `draw` steps from its previous value is not integrated out, but held at `parameters`.
        """


class Collapsible(Protocol):
    """A family whose posterior predictive density has a compiled form, which direct assignment needs."""

    @abstractmethod
    def predictive_blocks(self, rows: Rows, parameters: Values) -> list[Block]:
        """Express the rows and the prior as independent blocks of columns, each of a kind that is compiled.

        The rows are those that `sample_hidden` returns. Whatever cannot be integrated out is held at `parameters`.
        """


class ExponentialFamily(Protocol):
    """A family whose log density is the inner product of its statistics and its natural parameters.

    The rows between two candidate change points can then be scored from their statistics, without being read again.
    """

    @abstractmethod
    def is_linear(self, rows: Rows) -> bool:
        """Tell whether that inner product is these rows' total log density, with nothing to be drawn first."""

    @abstractmethod
    def natural(self, parameters: Values) -> Floats:
        """Compute each state's natural parameters, in the shape of its statistics."""


@overridable
def mode(family: Emission, statistics: Floats, weight: float) -> Estimate:
    """Find the posterior mode of each state's parameters, and its penalty. See `HasMode`."""
    raise missing_method(family, "mode")


@overridable
def mean_field(family: Emission, statistics: Floats) -> Estimate:
    """Compute each state's variational factor, and its KL divergence from the prior. See `HasMeanField`."""
    raise missing_method(family, "mean_field")


@overridable
def log_evidence(family: Emission, statistics: Floats, parameters: Values) -> Floats:
    """Compute each state's log marginal likelihood. See `HasMarginalLikelihood`."""
    raise missing_method(family, "log_evidence")


@overridable
def predictive_blocks(family: Emission, rows: Rows, parameters: Values) -> list[Block]:
    """Express the rows and the prior in the form that direct assignment compiles. See `Collapsible`."""
    raise missing_method(family, "predictive_blocks")


@overridable
def is_linear(family: Emission, rows: Rows) -> bool:
    """Tell whether these rows' total log density is their statistics times `natural`. See `ExponentialFamily`."""
    return False


@overridable
def natural(family: Emission, parameters: Values) -> Floats:
    """Compute each state's natural parameters. See `ExponentialFamily`."""
    raise missing_method(family, "natural")
