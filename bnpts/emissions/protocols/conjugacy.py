"""What a conjugate prior adds: modes, mean field factors and marginal likelihoods."""

from __future__ import annotations

from bnpts._estimates import Estimate
from bnpts._types import Floats, Values
from bnpts.emissions.base import Emission
from bnpts.emissions.densities import Rows
from bnpts.emissions.predictive import Block
from bnpts.emissions.protocols.overriding import overridable


@overridable
def mode(family: Emission, statistics: Floats, weight: float) -> Estimate:
    """The parameters that maximise the likelihood times the prior to the power `weight`.

    With them comes each state's −weight · log prior, up to a constant.
    """
    raise NotImplementedError


@overridable
def mean_field(family: Emission, statistics: Floats) -> Estimate:
    """A point estimate, with what more `log_density` needs to give its own posterior expectation.

    With it comes the divergence of each state's posterior from the prior.
    """
    raise NotImplementedError


@overridable
def log_evidence(family: Emission, statistics: Floats, parameters: Values) -> Floats:
    """Each state's log density of its rows with the parameters integrated out, up to a term in the rows alone.

    Any parameter that `draw` steps from its previous value is instead held at `parameters`.
    """
    raise NotImplementedError


@overridable
def predictive_blocks(family: Emission, rows: Rows, parameters: Values) -> list[Block]:
    """Augmented rows and the prior, in the form that direct assignment compiles."""
    raise NotImplementedError


@overridable
def is_linear(family: Emission, rows: Rows) -> bool:
    """Whether these rows' total log density is their statistics times `natural`, with nothing to draw first."""
    return False


@overridable
def natural(family: Emission, parameters: Values) -> Floats:
    """Each state's natural parameters, in the shape of its statistics."""
    raise NotImplementedError


@overridable
def family_without(family: Emission, method: str) -> str | None:
    """The name of the family that does not define this optional method, if any."""
    return None if callable(getattr(type(family), method, None)) else type(family).__name__
