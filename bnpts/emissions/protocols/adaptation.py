"""How a prior is fitted out for the data and for given parameters, and how many numbers it learns."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, TypeVar

import numpy as np

from bnpts._checks import InputError, warn
from bnpts._parameters import Spec, checked
from bnpts._types import Values
from bnpts.data import Dataset
from bnpts.data.redundancy import redundant_columns
from bnpts.emissions.base import Emission
from bnpts.emissions.protocols.overriding import overridable

Family = TypeVar("Family", bound=Emission)


@overridable
def adapt_sparingly(family: Family, data: Dataset) -> Family:
    """The same as `adapt`, for a model that learns how many states there are."""
    return family.adapt(data)


@overridable
def choose_columns(family: Family, data: Dataset) -> tuple[Family, tuple[str, ...]]:
    """This prior, and the columns that it will model. Those that add nothing would only swamp the others."""
    found = redundant_columns(data, family.linear_redundancy) if len(data.columns) > 1 else {}
    if len(found) == len(data.columns):
        found.pop(0)
    can_drop = suits_any_width(family)
    for column, reason in found.items():
        outcome = "so it is left out" if can_drop else "which can distort the states; leave it out"
        warn(f"column {data.columns[column]!r} {reason}, {outcome}")
    return family, tuple(name for j, name in enumerate(data.columns) if j not in found or not can_drop)


@overridable
def named_columns(family: Emission) -> tuple[str | int, ...]:
    """The columns that this prior asks for by name or by position, which reading must leave as measurements."""
    return ()


@overridable
def suits_any_width(family: Emission) -> bool:
    """False for a user's family, and for settings that are given column by column."""
    return bool(family.specs) and not any(isinstance(value, tuple) for value in vars(family).values())


@overridable
def structure(family: Emission) -> Hashable:
    """What two priors must share to serve states of one model."""
    return type(family)


@overridable
def shares_parameters(family: Emission) -> bool:
    """Whether the states share a parameter, so that none can have a prior of its own."""
    return False


@overridable
def unrounded(family: Family) -> Family:
    """This family with its plain density, which takes no account of rounding."""
    return family


@overridable
def declared_specs(family: Emission) -> dict[str, Spec]:
    return family.specs or {
        name: Spec((axes,) if isinstance(axes, str) else axes) for name, axes in family.shapes.items()
    }


@overridable
def check_parameters(family: Family, given: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Family, Values]:
    """The family and the checked parameters for `with_parameters`. `sizes` gains the number of columns."""
    unnamed = {name: Spec(tuple(f"{name} axis{i} value" for i in range(np.ndim(x) - 1))) for name, x in given.items()}
    if not (specs := declared_specs(family) or unnamed):
        raise InputError(f"the parameters of {type(family).__name__} are missing; give each as emission_<name>")
    return family, checked(specs, given, "emission_", sizes)


@overridable
def n_free_parameters(family: Emission, parameters: Values) -> float:
    """How many numbers one state learns."""
    return sum(np.size(value[0]) for value in parameters.values())


@overridable
def n_shared_parameters(family: Emission, parameters: Values) -> float:
    """How many more the states learn together."""
    return 0
