"""How a prior is fitted out for the data or for fixed parameters, and how many numbers it learns."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, TypeVar

import numpy as np

from bnpts._checks import InputError, warn
from bnpts._parameters import Spec, check_parameter_values
from bnpts._types import Values
from bnpts.data import Dataset
from bnpts.data.redundancy import redundant_columns
from bnpts.emissions.base import Emission
from bnpts.emissions.protocols.overriding import overridable

Family = TypeVar("Family", bound=Emission)


@overridable
def adapt_sparingly(family: Family, data: Dataset) -> Family:
    """Fill in the prior's defaults, as `Emission.adapt` does, for a model that learns how many states there are.

    A family may override this to make each further state cost more.
    """
    return family.adapt(data)


@overridable
def choose_columns(family: Family, data: Dataset) -> tuple[Family, tuple[str, ...]]:
    """Choose the columns to model, and return the family for them with their names.

    A column that is constant, or follows from others, adds nothing and would swamp the rest. It is warned of, and is
    left out if the family's settings allow that.
    """
    reasons = redundant_columns(data, family.linear_redundancy) if len(data.columns) > 1 else {}
    if len(reasons) == len(data.columns):
        del reasons[0]  # One column must remain.
    can_drop = suits_any_width(family)
    outcome = "so it is left out" if can_drop else "which can distort the states; leave it out"
    for column, reason in reasons.items():
        warn(f"column {data.columns[column]!r} {reason}, {outcome}")
    dropped = reasons if can_drop else {}
    return family, tuple(name for column, name in enumerate(data.columns) if column not in dropped)


@overridable
def named_columns(family: Emission) -> tuple[str | int, ...]:
    """Return the columns that the family asks for by name or by position, which reading must leave as measurements."""
    return ()


@overridable
def suits_any_width(family: Emission) -> bool:
    """Tell whether the family is known to work with any number of columns.

    A user's family is not, and nor is one with a setting that was given column by column.
    """
    is_built_in = bool(family.specs)
    return is_built_in and not any(isinstance(setting, tuple) for setting in vars(family).values())


@overridable
def structure(family: Emission) -> Hashable:
    """Return what two priors must have in common to serve states of one model, such as their class and their lags."""
    return type(family)


@overridable
def shares_parameters(family: Emission) -> bool:
    """Tell whether the states share a parameter, so that none of them can have a prior of its own."""
    return False


@overridable
def unrounded(family: Family) -> Family:
    """Return the family with its plain density, which takes no account of how the values were rounded."""
    return family


def declared_specs(family: Emission) -> dict[str, Spec]:
    """Return the axes of each parameter that the family declares, whether in `specs` or in `shapes`."""
    if family.specs:
        return family.specs
    return {name: Spec((axes,) if isinstance(axes, str) else axes) for name, axes in family.shapes.items()}


@overridable
def check_parameters(family: Family, parameters: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Family, Values]:
    """Check the parameters that a user gave to `with_parameters`, and return the family for them with their arrays.

    `sizes` has the length of each axis that is known so far, by its name. It gains the others, such as "column".
    """
    specs = declared_specs(family) or {name: _spec_of_any_shape(name, value) for name, value in parameters.items()}
    if not specs:
        raise InputError(f"the parameters of {type(family).__name__} are missing; give each as emission_<name>")
    return family, check_parameter_values(specs, parameters, "emission_", sizes)


def _spec_of_any_shape(name: str, value: Any) -> Spec:
    """Give an undeclared parameter axes of its own, so that only its number of states is checked."""
    return Spec(tuple(f"{name} axis{axis} value" for axis in range(np.ndim(value) - 1)))


@overridable
def n_free_parameters(family: Emission, parameters: Values) -> float:
    """Count the numbers that one state learns."""
    return sum(np.size(value[0]) for value in parameters.values())


@overridable
def n_shared_parameters(family: Emission, parameters: Values) -> float:
    """Count the further numbers that the states learn together, such as those of a shared covariance."""
    return 0
