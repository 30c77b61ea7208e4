"""Groups of columns of different kinds, independent given the state."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bnpts._checks import InputError, check_choice, set_frozen, warn
from bnpts._estimates import Estimate
from bnpts._kernels.dispatch import aligned
from bnpts._parameters import prefixed
from bnpts._types import Floats, Ints, Values
from bnpts.data import Dataset, Paths, Responsibilities
from bnpts.emissions.base import Emission
from bnpts.emissions.bundle import Bundle
from bnpts.emissions.densities import Densities, Fill, Rows
from bnpts.emissions.predictive import Block
from bnpts.emissions.protocols import (
    adaptation,
    conjugacy,
    hidden_variables,
    likelihood,
    nesting,
    prediction,
    reporting,
)
from bnpts.emissions.quantities import Axes, Quantities


@dataclass(frozen=True)
class Product(Emission):
    """`groups` is a list of (columns, family), with columns given by name or by position.

    Group i's parameters are its family's, with `i_` before their names.
    """

    groups: Sequence[tuple[Any, Emission]]

    def __post_init__(self) -> None:
        example = "as in Product([(['x', 'y'], Gaussian()), ('kind', Categorical())])"
        groups = list(self.groups) if isinstance(self.groups, list | tuple) else []
        if not groups or not all(
            isinstance(g, list | tuple) and len(g) == 2 and isinstance(g[1], Emission) for g in groups
        ):
            raise InputError(f"Product takes a list of (columns, family), {example}; got {self.groups!r}")
        if any(isinstance(family, Product) for _, family in groups):
            raise InputError("a Product cannot hold another; list all of the groups in one")
        if any(nesting.has_substates(family) for _, family in groups):
            raise InputError("a Product cannot hold a SubHMM; give the SubHMM's substates the Product instead")
        set_frozen(self, groups=tuple((_listed(columns), family) for columns, family in groups))
        self._check_disjoint()

    def _check_disjoint(self) -> None:
        for column in self.columns:
            if self.columns.count(column) > 1:
                raise InputError(f"column {column!r} is in a Product twice; give each column one family")

    @property
    def columns(self) -> tuple[Any, ...]:
        return tuple(column for columns, _ in self.groups for column in columns)

    def named_columns(self) -> tuple[str | int, ...]:
        return self.columns

    def _each(self, parameters: Values | None) -> Iterator[tuple[Emission, Any]]:
        for i, (_, family) in enumerate(self.groups):
            yield family, None if parameters is None else prefixed(parameters, f"{i}_")

    def _data(self, data: Dataset) -> Iterator[Dataset]:
        """Each group's part of data whose columns are in the order of the groups."""
        bounds = np.cumsum([0, *(len(columns) for columns, _ in self.groups)])
        return (data.select(range(first, last)) for first, last in pairwise(bounds))

    def _columns(self, columns: Sequence[str]) -> Iterator[Sequence[str]]:
        names = iter(columns)
        return ([next(names) for _ in own] for own, _ in self.groups)

    def _split(self, rows: Floats) -> list[Floats]:
        return np.split(rows, np.cumsum([len(columns) for columns, _ in self.groups])[:-1], axis=-1)

    def choose_columns(self, data: Dataset) -> tuple[Self, tuple[str, ...]]:
        named = replace(self, groups=[([_name(c, data) for c in columns], family) for columns, family in self.groups])
        if unused := [name for name in data.columns if name not in named.columns]:
            warn(f"no group of the Product has the columns {unused}, so they are left out")
        chosen = replace(
            self,
            groups=[adaptation.choose_columns(family, data.named(columns))[::-1] for columns, family in named.groups],
        )
        return chosen, chosen.columns

    def adapt(self, data: Dataset) -> Self:
        return self._adapted(data, lambda family, own: family.adapt(own))

    def adapt_sparingly(self, data: Dataset) -> Self:
        return self._adapted(data, lambda family, own: adaptation.adapt_sparingly(family, own))

    def _adapted(self, data: Dataset, adapt: Callable[[Emission, Dataset], Emission]) -> Self:
        parts = zip(self.groups, self._data(data), strict=True)
        return replace(self, groups=[(columns, adapt(family, own)) for (columns, family), own in parts])

    def structure(self) -> Hashable:
        return tuple((len(columns), adaptation.structure(family)) for columns, family in self.groups)

    def shares_parameters(self) -> bool:
        return any(adaptation.shares_parameters(family) for _, family in self.groups)

    def samples_missing(self) -> bool:
        return any(hidden_variables.samples_missing(family) for _, family in self.groups)

    def encode(self, data: Dataset) -> Bundle:
        return Bundle(
            tuple(
                likelihood.encode(family, own) for (_, family), own in zip(self.groups, self._data(data), strict=True)
            )
        )

    def sample_missing(self, parameters: Values | None, rows: Bundle, paths: Paths, rng: Generator) -> Bundle:
        parts = zip(self._each(parameters), rows.parts, strict=True)
        return Bundle(
            tuple(hidden_variables.sample_missing(family, own, part, paths, rng) for (family, own), part in parts)
        )

    def loosened(self, rows: Bundle, refreshed: Bundle) -> tuple[Bundle, Bundle]:
        parts = zip(self.groups, rows.parts, refreshed.parts, strict=True)
        counted, scored = zip(
            *(hidden_variables.loosened(family, given, drawn) for (_, family), given, drawn in parts), strict=True
        )
        return Bundle(counted), Bundle(scored)

    def sample_hidden(self, parameters: Values | None, rows: Bundle, paths: Paths, rng: Generator) -> Bundle:
        parts = zip(self._each(parameters), rows.parts, strict=True)
        return Bundle(
            tuple(hidden_variables.sample_hidden(family, own, part, paths, rng) for (family, own), part in parts)
        )

    def densities(self, parameters: Values) -> Densities:
        parts = [likelihood.densities(family, own) for family, own in self._each(parameters)]
        return lambda rows, out: _add_up([(part, (own,)) for part, own in zip(parts, rows.parts, strict=True)], out)

    def log_potentials(self, parameters: Values, rows: Rows, offsets: Ints) -> Fill:
        groups = zip(self._each(parameters), rows.parts, strict=True)
        parts = [likelihood.log_potentials(family, own, part, offsets) for (family, own), part in groups]
        return lambda first, last, out: _add_up([(part, (first, last)) for part in parts], out)

    def statistics(self, rows: Bundle, paths: Paths) -> Any:
        return Bundle(
            tuple(
                likelihood.statistics(family, own, paths)
                for (_, family), own in zip(self.groups, rows.parts, strict=True)
            )
        )

    def draw(self, statistics: Any, previous: Values | None, rng: Generator) -> Values:
        parts = zip(self._each(previous), statistics.parts, strict=True)
        return _joined(family.draw(part, own, rng) for (family, own), part in parts)

    def expected_statistics(self, parameters: Values, rows: Bundle, weights: Responsibilities) -> Any:
        parts = zip(self._each(parameters), rows.parts, strict=True)
        return Bundle(
            tuple(hidden_variables.expected_statistics(family, own, part, weights) for (family, own), part in parts)
        )

    def mode(self, statistics: Any, weight: float) -> Estimate:
        return self._estimate(statistics, lambda family, part: conjugacy.mode(family, part, weight))

    def mean_field(self, statistics: Any) -> Estimate:
        return self._estimate(statistics, lambda family, part: conjugacy.mean_field(family, part))

    def _estimate(self, statistics: Bundle, estimate: Callable[[Emission, Floats], Estimate]) -> Estimate:
        found = [estimate(family, part) for (_, family), part in zip(self.groups, statistics.parts, strict=True)]
        return _joined(values for values, _ in found), np.sum([penalty for _, penalty in found], axis=0)

    def log_evidence(self, statistics: Any, parameters: Values) -> Floats:
        parts = zip(self._each(parameters), statistics.parts, strict=True)
        return np.asarray(sum(conjugacy.log_evidence(family, part, own) for (family, own), part in parts))

    def predictive_blocks(self, rows: Bundle, parameters: Values) -> list[Block]:
        parts = zip(self._each(parameters), rows.parts, strict=True)
        return [block for (family, own), part in parts for block in conjugacy.predictive_blocks(family, part, own)]

    def normal_scores(self, parameters: Values, data: Dataset, states: Ints, rng: Generator) -> Floats:
        parts = zip(self._each(parameters), self._data(data), strict=True)
        return np.hstack([reporting.normal_scores(family, own, part, states, rng) for (family, own), part in parts])

    def family_without(self, method: str) -> str | None:
        return next(filter(None, (conjugacy.family_without(family, method) for _, family in self.groups)), None)

    def simulate(self, parameters: Values, states: Ints, rng: Generator) -> Floats:
        return np.column_stack([family.simulate(own, states, rng) for family, own in self._each(parameters)])

    def continuations(
        self, parameters: Values, past: Dataset, past_states: Ints, states: Ints, rng: Generator
    ) -> Floats:
        parts = zip(self._each(parameters), self._data(past), strict=True)
        return np.dstack(
            [prediction.continuations(family, own, part, past_states, states, rng) for (family, own), part in parts]
        )

    def decode(self, rows: Floats) -> list[NDArray[Any]]:
        return [
            x
            for (_, family), part in zip(self.groups, self._split(rows), strict=True)
            for x in prediction.decode(family, part)
        ]

    def impute(self, parameters: Values, data: Dataset, probabilities: Floats, method: str) -> list[NDArray[Any]]:
        parts = zip(self._each(parameters), self._data(data), strict=True)
        return [
            column
            for (family, own), part in parts
            for column in prediction.impute(family, own, part, probabilities, method)
        ]

    def forecast_summary(self, draws: Floats, columns: Sequence[str], levels: tuple[float, float]) -> Quantities:
        parts = zip(self.groups, self._split(draws), self._columns(columns), strict=True)
        return {
            key: x
            for (_, family), part, names in parts
            for key, x in prediction.forecast_summary(family, part, names, levels).items()
        }

    def n_free_parameters(self, parameters: Values) -> float:
        return sum(adaptation.n_free_parameters(family, own) for family, own in self._each(parameters))

    def n_scored_rows(self, data: Dataset) -> int:
        return max(
            likelihood.n_scored_rows(family, own)
            for (_, family), own in zip(self.groups, self._data(data), strict=True)
        )

    def n_shared_parameters(self, parameters: Values) -> float:
        return sum(adaptation.n_shared_parameters(family, own) for family, own in self._each(parameters))

    def axes(self, columns: Sequence[str]) -> Axes:
        return {
            f"{i}_{name}": {f"{axis}_{i}": labels for axis, labels in axes.items()}
            for i, ((_, family), names) in enumerate(zip(self.groups, self._columns(columns), strict=True))
            for name, axes in reporting.axes(family, names).items()
        }

    def describe(self, parameters: Values, columns: Sequence[str]) -> Quantities:
        return {
            _placed(column, quantity, names): values
            for (family, own), names in zip(self._each(parameters), self._columns(columns), strict=True)
            for (column, quantity), values in reporting.describe(family, own, names).items()
        }

    def unwrapped(self, draws: Values) -> Values:
        return _joined(reporting.unwrapped(family, own) for family, own in self._each(draws))

    def point_estimate(self, draws: Values) -> Values:
        return _joined(reporting.point_estimate(family, own) for family, own in self._each(draws))

    def unrounded(self) -> Self:
        return replace(self, groups=[(columns, adaptation.unrounded(family)) for columns, family in self.groups])

    def check_parameters(self, given: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        for name in given:
            if name.split("_")[0] not in map(str, range(len(self.groups))):
                raise InputError(f"emission_{name} names no group of the Product; write emission_0_{name}, and so on")
        groups, parameters = [], []
        for i, ((columns, _), (family, own)) in enumerate(zip(self.groups, self._each(dict(given)), strict=True)):
            try:
                family, own = adaptation.check_parameters(
                    family, own, {"state": sizes["state"], "column": len(columns)}
                )
            except InputError as error:
                raise InputError(str(error).replace("emission_", f"emission_{i}_")) from None
            groups.append((columns, family))
            parameters.append(own)
        sizes["column"] = len(self.columns)
        return replace(self, groups=groups), _joined(iter(parameters))


def _placed(column: str, quantity: str, names: Sequence[str]) -> tuple[str, str]:
    """A quantity of a whole group goes under its first column, and a numbered one under all of them."""
    if column in names:
        return column, quantity
    return (",".join(names), f"{quantity} {column}") if column else (names[0], quantity)


def _listed(columns: Any) -> tuple[str | int, ...]:
    items = [columns] if isinstance(columns, str) or np.ndim(columns) == 0 else list(columns)
    if not items or not all(isinstance(x, str | int | np.integer) for x in items):
        raise InputError(f"a Product's columns are a name, a position, or a list of them; got {columns!r}")
    return tuple(str(x) if isinstance(x, str) else int(x) for x in items)


def _name(column: str | int, data: Dataset) -> str:
    if isinstance(column, str):
        return check_choice("column", column, data.columns)
    if not -len(data.columns) <= column < len(data.columns):
        raise InputError(f"the Product names column {column}, but the data's are 0 to {len(data.columns) - 1}")
    return data.columns[column]


def _joined(groups: Iterator[Values]) -> Values:
    return {f"{i}_{name}": value for i, values in enumerate(groups) for name, value in values.items()}


def _add_up(calls: list[tuple[Any, tuple[Any, ...]]], out: Floats) -> None:
    """Sum what each call writes. The padding gains only zeros and −inf."""
    (first, arguments), *others = calls
    first(*arguments, out)
    spare = aligned(len(out), out.shape[1], 0)
    for call, arguments in others:
        call(*arguments, spare)
        out += spare
