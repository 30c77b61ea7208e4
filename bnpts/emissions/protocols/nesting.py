"""Families whose states each hold a chain of substates."""

from __future__ import annotations

from bnpts._estimates import Estimate
from bnpts._types import Floats, Values
from bnpts.emissions.base import Emission
from bnpts.emissions.protocols import conjugacy
from bnpts.emissions.protocols.overriding import overridable
from bnpts.messages import Substates


@overridable
def substates(family: Emission, parameters: Values) -> Substates | None:
    """Where there are any, `potentials` and `impute` have a column for each, and `densities` are only a guide."""
    return None


@overridable
def mean_field_after(family: Emission, statistics: Floats, previous: Values | None, refit: bool) -> Estimate:
    """For a family with hyperparameters to improve, as the transitions have."""
    return conjugacy.mean_field(family, statistics)


def has_substates(family: Emission) -> bool:
    """Tell whether each of this family's states holds a chain of substates."""
    return callable(getattr(type(family), "substates", None))
