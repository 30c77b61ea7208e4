"""A family's variational factor q(θ), and the operations that treat factors and plain parameters alike."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from bnpts._types import Floats, Values

Stacked = TypeVar("Stacked")


@dataclass(frozen=True, eq=False)
class Factor(Mapping[str, NDArray[Any]]):
    """The variational factor q(θ) of each state's parameters.

    It reads as its point estimate, so it can stand wherever parameters do. Given a factor, a family's log density or
    duration law is the ELBO's term, such as E_q[log p(y | θ)].

    Attributes
    ----------
    point
        A point estimate of the parameters, by name.
    expectations
        The expectations under q that those terms need. Each family says which: they are an array, or a named tuple of
        them, with the state along the first axis.
    """

    point: Values
    expectations: Any

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.point[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.point)

    def __len__(self) -> int:
        return len(self.point)


class MixtureExpectations(NamedTuple):
    """The expectations of a factor in which each of N states is a mixture of M components."""

    log_weights: Floats  # (N, M): E[log weights]
    components: Any  # those of the components' family, with the leading shape (N, M)


def expectations_of(parameters: Values | None) -> Any:
    """Return a factor's expectations, or None for plain parameters."""
    return parameters.expectations if isinstance(parameters, Factor) else None


def with_expectations(point: Values, expectations: Any) -> Values:
    """Make a factor of a point estimate and its expectations. If they are None, the parameters stay plain."""
    return point if expectations is None else Factor(point, expectations)


def components_of(mixture: Values) -> Values:
    """Return the parameters or the factor of a mixture's components, with the leading shape (N, M)."""
    point = {name: value for name, value in mixture.items() if name != "weights"}
    return Factor(point, mixture.expectations.components) if isinstance(mixture, Factor) else point


def mixture_log_weights(mixture: Values) -> Floats:
    """Return the logs of a mixture's weights or, for a factor, their expected logs."""
    if isinstance(mixture, Factor):
        return cast(MixtureExpectations, mixture.expectations).log_weights
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(mixture["weights"]))


def mixture_factor(weights: Floats, expected_log_weights: Floats, components: Values) -> Factor:
    """Join the factor of a mixture's weights with that of its components."""
    expectations = MixtureExpectations(expected_log_weights, expectations_of(components))
    return Factor({"weights": weights, **components}, expectations)


def map_arrays(function: Callable[..., Any], stacked: Stacked, *others: Any) -> Stacked:
    """Apply a function to each array of some parameters or of a factor, and to its like in each of `others`."""
    mapped: Any
    if stacked is None:
        mapped = None
    elif isinstance(stacked, dict):
        mapped = {
            name: map_arrays(function, value, *(other[name] for other in others)) for name, value in stacked.items()
        }
    elif isinstance(stacked, tuple):
        items = [map_arrays(function, *alike) for alike in zip(stacked, *others, strict=True)]
        mapped = getattr(stacked, "_make", tuple)(items)
    elif isinstance(stacked, Factor):
        mapped = Factor(
            map_arrays(function, stacked.point, *others),
            map_arrays(function, stacked.expectations, *map(expectations_of, others)),
        )
    else:
        mapped = function(stacked, *others)
    return cast(Stacked, mapped)
