"""Groups of columns of different kinds, which are independent given the state.

A Product's encoded rows and its statistics are Bundles with a part for each group. Nearly every method splits its
arguments by group, asks each group's family, and joins the answers.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, chain, pairwise
from typing import Any, Self, TypeVar

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bnpts._checks import InputError, check_choice, set_frozen, warn
from bnpts._estimates import Estimate
from bnpts._factors import Factor, expectations_of, with_expectations
from bnpts._kernels.dispatch import aligned
from bnpts._parameters import strip_prefix
from bnpts._types import Floats, Ints, Values
from bnpts.data import Dataset, Paths, Responsibilities
from bnpts.emissions.base import Emission
from bnpts.emissions.containers.bundle import ArrayOrBundle, Bundle
from bnpts.emissions.containers.densities import Densities, Fill
from bnpts.emissions.containers.predictive import Block
from bnpts.emissions.containers.quantities import Axes, Quantities
from bnpts.emissions.protocols import (
    adaptation,
    capabilities,
    conjugacy,
    hidden_variables,
    likelihood,
    nesting,
    prediction,
    reporting,
)

Result = TypeVar("Result")


@dataclass(frozen=True)
class Product(
    Emission,
    likelihood.EncodesRows,
    hidden_variables.HasHiddenVariables,
    hidden_variables.SamplesMissing,
    conjugacy.HasMode,
    conjugacy.HasMeanField,
    conjugacy.HasMarginalLikelihood,
    conjugacy.Collapsible,
):
    """Groups of columns of different kinds, each with a family of its own.

    The groups share one sequence of states, and are independent given it. Each has its own family's prior. For a row
    y in state k, whose cells in group i are y_i::

        θ_ki     ~ the prior of family i
        p(y | k) = Π_i p_i(y_i | θ_ki)

    Group i's parameters are those of its family, with the same shapes, and with ``i_`` before their names: `0_mean`,
    `1_rate` and so on. A Product works with a fitting method if all of its families do.

    Parameters
    ----------
    groups : list of (columns, family)
        The columns are a name, a position, or a list of them. No column may be in two groups, and one that is in none
        is left out with a warning. A family cannot be another Product, or a SubHMM.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> is_active = np.repeat([0, 1], 50)
    >>> table = pd.DataFrame({"speed": rng.normal(10 * is_active), "calls": rng.poisson(1 + 8 * is_active)})
    >>> family = bnpts.emissions.Product([("speed", bnpts.emissions.Gaussian()), ("calls", bnpts.emissions.Poisson())])
    >>> fit = bnpts.sample(bnpts.HMM(family, n_states=2), table, chains=1, warmup=30, draws=20, cores=1, seed=0)
    >>> [name for name in fit.process().parameters if name.startswith("emission")]
    ['emission_0_mean', 'emission_0_covariance', 'emission_1_rate']
    """

    groups: Sequence[tuple[str | int | Iterable[str | int], Emission]]

    def __post_init__(self) -> None:
        groups = list(self.groups) if isinstance(self.groups, list | tuple) else []
        if not groups or not all(map(_is_group, groups)):
            example = "as in Product([(['x', 'y'], Gaussian()), ('kind', Categorical())])"
            raise InputError(f"Product takes a list of (columns, family), {example}; got {self.groups!r}")
        if any(isinstance(family, Product) for _, family in groups):
            raise InputError("a Product cannot hold another; list all of the groups in one")
        if any(nesting.has_substates(family) for _, family in groups):
            raise InputError("a Product cannot hold a SubHMM; give the SubHMM's substates the Product instead")
        set_frozen(self, groups=tuple((_checked_columns(columns), family) for columns, family in groups))
        all_columns = self.columns
        for column in all_columns:
            if all_columns.count(column) > 1:
                raise InputError(f"column {column!r} is in a Product twice; give each column one family")

    # Splitting by group. Data, rows and names must have their columns in the order of the groups.

    @property
    def columns(self) -> tuple[Any, ...]:
        """The names or positions of the columns of all the groups, in order."""
        return tuple(chain.from_iterable(self._group_columns))

    @property
    def _group_columns(self) -> list[Any]:
        """Each group's columns, as a tuple."""
        return [columns for columns, _ in self.groups]

    @property
    def _families(self) -> list[Emission]:
        return [family for _, family in self.groups]

    @property
    def _column_ranges(self) -> list[tuple[int, int]]:
        """Where each group's columns start and stop, among those of all the groups."""
        return list(pairwise(accumulate(map(len, self._group_columns), initial=0)))

    def _split_parameters(self, parameters: Mapping[str, Any] | None) -> list[Values | None]:
        """Return each group's parameters. The expectations of a factor are a tuple, with those of each group."""
        if parameters is None:
            return [None] * len(self.groups)
        by_group = expectations_of(parameters) or [None] * len(self.groups)
        return [
            with_expectations(strip_prefix(parameters, f"{index}_"), expectations)
            for index, expectations in enumerate(by_group)
        ]

    def _split_data(self, data: Dataset) -> Iterable[Dataset]:
        return (data.select(range(start, stop)) for start, stop in self._column_ranges)

    def _split_names(self, columns: Sequence[str]) -> list[list[str]]:
        return [list(columns[start:stop]) for start, stop in self._column_ranges]

    def _split_cells(self, rows: Floats) -> list[Floats]:
        return [rows[..., start:stop] for start, stop in self._column_ranges]

    def _ask_groups(
        self, function: Callable[..., Result], *by_group: Iterable[Any], shared: tuple[Any, ...] = ()
    ) -> tuple[Result, ...]:
        """Call `function` for each group, with its family, its item of each of `by_group`, and then `shared`."""
        return tuple(function(*arguments, *shared) for arguments in zip(self._families, *by_group, strict=True))

    def _with_families(self, families: Iterable[Emission]) -> Self:
        return replace(self, groups=list(zip(self._group_columns, families, strict=True)))

    def family_lacking(self, protocol: capabilities.Capability[object]) -> str | None:
        """Name the first group that lacks a capability. Hidden variables or drawn cells in one group are enough."""
        if not capabilities.defines(self, protocol):
            return type(self).__name__
        if protocol is likelihood.EncodesRows:
            return None
        names = self._ask_groups(capabilities.family_lacking, shared=(protocol,))
        if protocol in (hidden_variables.HasHiddenVariables, hidden_variables.SamplesMissing) and None in names:
            return None
        return next((name for name in names if name), None)

    # The prior.

    def named_columns(self) -> tuple[str | int, ...]:
        return self.columns

    def choose_columns(self, data: Dataset) -> tuple[Self, tuple[str, ...]]:
        """Give every group its columns by name, less those that its family leaves out."""
        names = [[_column_name(column, data) for column in columns] for columns in self._group_columns]
        named = replace(self, groups=list(zip(names, self._families, strict=True)))
        if unused := [name for name in data.columns if name not in named.columns]:
            warn(f"no group of the Product has the columns {unused}, so they are left out")
        choices = self._ask_groups(adaptation.choose_columns, map(data.select_named, names))
        chosen = replace(self, groups=[(columns, family) for family, columns in choices])
        return chosen, chosen.columns

    def adapt(self, data: Dataset) -> Self:
        adapted = self._ask_groups(lambda family, group_data: family.adapt(group_data), self._split_data(data))
        return self._with_families(adapted)

    def adapt_sparingly(self, data: Dataset) -> Self:
        return self._with_families(self._ask_groups(adaptation.adapt_sparingly, self._split_data(data)))

    def unrounded(self) -> Self:
        return self._with_families(self._ask_groups(adaptation.unrounded))

    def structure(self) -> Hashable:
        return tuple(zip(map(len, self._group_columns), self._ask_groups(adaptation.structure), strict=True))

    def shares_parameters(self) -> bool:
        return any(self._ask_groups(adaptation.shares_parameters))

    def n_free_parameters(self, parameters: Values) -> float:
        return sum(self._ask_groups(adaptation.n_free_parameters, self._split_parameters(parameters)))

    def n_shared_parameters(self, parameters: Values) -> float:
        return sum(self._ask_groups(adaptation.n_shared_parameters, self._split_parameters(parameters)))

    def check_parameters(self, parameters: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        group_numbers = [str(index) for index in range(len(self.groups))]
        for name in parameters:
            if name.split("_")[0] not in group_numbers:
                raise InputError(f"emission_{name} names no group of the Product; write emission_0_{name}, and so on")
        families, checked_parameters = [], []
        for index, (family, columns) in enumerate(zip(self._families, self._group_columns, strict=True)):
            group_sizes = {"state": sizes["state"], "column": len(columns)}
            try:
                family, values = adaptation.check_parameters(family, strip_prefix(parameters, f"{index}_"), group_sizes)
            except InputError as error:
                raise InputError(str(error).replace("emission_", f"emission_{index}_")) from None
            families.append(family)
            checked_parameters.append(values)
        sizes["column"] = len(self.columns)
        return self._with_families(families), _join_parameters(checked_parameters)

    # The local step: from rows to densities and statistics.

    def encode(self, data: Dataset) -> Bundle:
        return Bundle(self._ask_groups(likelihood.encode, self._split_data(data)))

    def n_scored_rows(self, data: Dataset) -> int:
        return max(self._ask_groups(likelihood.n_scored_rows, self._split_data(data)))

    def densities(self, parameters: Values) -> Densities:
        group_densities = self._ask_groups(likelihood.densities, self._split_parameters(parameters))

        def write_log_densities(rows: Bundle, out: Floats) -> None:
            pairs = zip(group_densities, rows.parts, strict=True)
            _write_sum([partial(densities, group_rows) for densities, group_rows in pairs], out)

        return write_log_densities

    def log_potentials(self, parameters: Values, rows: Bundle, offsets: Ints) -> Fill:
        split = self._split_parameters(parameters)
        fills = self._ask_groups(likelihood.log_potentials, split, rows.parts, shared=(offsets,))
        return lambda first, last, out: _write_sum([partial(fill, first, last) for fill in fills], out)

    def sample_missing(self, parameters: Values | None, rows: Bundle, paths: Paths, rng: Generator) -> Bundle:
        split = self._split_parameters(parameters)
        return Bundle(self._ask_groups(hidden_variables.sample_missing, split, rows.parts, shared=(paths, rng)))

    def loosened(self, rows: Bundle, completed: Bundle) -> tuple[Bundle, Bundle]:
        pairs = self._ask_groups(hidden_variables.loosened, rows.parts, completed.parts)
        for_statistics, for_paths = zip(*pairs, strict=True)
        return Bundle(for_statistics), Bundle(for_paths)

    def sample_hidden(self, parameters: Values | None, rows: Bundle, paths: Paths, rng: Generator) -> Bundle:
        split = self._split_parameters(parameters)
        return Bundle(self._ask_groups(hidden_variables.sample_hidden, split, rows.parts, shared=(paths, rng)))

    def statistics(self, rows: Bundle, paths: Paths) -> ArrayOrBundle:
        return Bundle(self._ask_groups(likelihood.statistics, rows.parts, shared=(paths,)))

    def expected_statistics(
        self, parameters: Values, rows: Bundle, responsibilities: Responsibilities
    ) -> ArrayOrBundle:
        split = self._split_parameters(parameters)
        parts = self._ask_groups(hidden_variables.expected_statistics, split, rows.parts, shared=(responsibilities,))
        return Bundle(parts)

    def predictive_blocks(self, rows: Bundle, parameters: Values) -> list[Block]:
        blocks = self._ask_groups(conjugacy.predictive_blocks, rows.parts, self._split_parameters(parameters))
        return list(chain.from_iterable(blocks))

    # The global step: from statistics to parameters.

    def draw(self, statistics: ArrayOrBundle, previous: Values | None, rng: Generator) -> Values:
        groups = zip(self._families, statistics.parts, self._split_parameters(previous), strict=True)
        return _join_parameters(family.draw(sums, group_previous, rng) for family, sums, group_previous in groups)

    def mode(self, statistics: ArrayOrBundle, weight: float) -> Estimate:
        return _join_estimates(self._ask_groups(conjugacy.mode, statistics.parts, shared=(weight,)))

    def mean_field(self, statistics: ArrayOrBundle) -> Estimate:
        by_group = self._ask_groups(conjugacy.mean_field, statistics.parts)
        point, divergence = _join_estimates(by_group)
        return Factor(point, tuple(expectations_of(factor) for factor, _ in by_group)), divergence

    def log_evidence(self, statistics: ArrayOrBundle, parameters: Values) -> Floats:
        split = self._split_parameters(parameters)
        return np.asarray(sum(self._ask_groups(conjugacy.log_evidence, statistics.parts, split)))

    # Prediction and reporting.

    def simulate(self, parameters: Values, states: Ints, rng: Generator) -> Floats:
        split = self._split_parameters(parameters)
        return np.column_stack(self._ask_groups(lambda family, values: family.simulate(values, states, rng), split))

    def continuations(
        self, parameters: Values, past: Dataset, past_states: Ints, states: Ints, rng: Generator
    ) -> Floats:
        split, pasts = self._split_parameters(parameters), self._split_data(past)
        return np.dstack(self._ask_groups(prediction.continuations, split, pasts, shared=(past_states, states, rng)))

    def decode(self, rows: Floats) -> list[NDArray[Any]]:
        return list(chain.from_iterable(self._ask_groups(prediction.decode, self._split_cells(rows))))

    def impute(self, parameters: Values, data: Dataset, probabilities: Floats, method: str) -> list[NDArray[Any]]:
        split = self._split_parameters(parameters)
        columns = self._ask_groups(prediction.impute, split, self._split_data(data), shared=(probabilities, method))
        return list(chain.from_iterable(columns))

    def forecast_summary(self, draws: Floats, columns: Sequence[str], levels: tuple[float, float]) -> Quantities:
        names = self._split_names(columns)
        summaries = self._ask_groups(prediction.forecast_summary, self._split_cells(draws), names, shared=(levels,))
        return {key: values for summary in summaries for key, values in summary.items()}

    def normal_scores(self, parameters: Values, data: Dataset, states: Ints, rng: Generator) -> Floats:
        split = self._split_parameters(parameters)
        return np.hstack(self._ask_groups(reporting.normal_scores, split, self._split_data(data), shared=(states, rng)))

    def axes(self, columns: Sequence[str]) -> Axes:
        """Label each group's parameters. An axis takes its group's number too, since the groups' lengths differ."""
        return {
            f"{index}_{name}": {f"{axis}_{index}": labels for axis, labels in parameter_axes.items()}
            for index, group_axes in enumerate(self._ask_groups(reporting.axes, self._split_names(columns)))
            for name, parameter_axes in group_axes.items()
        }

    def describe(self, parameters: Values, columns: Sequence[str]) -> Quantities:
        names = self._split_names(columns)
        descriptions = self._ask_groups(reporting.describe, self._split_parameters(parameters), names)
        return {
            _key_among_groups(column, quantity, group_names): values
            for group_names, quantities in zip(names, descriptions, strict=True)
            for (column, quantity), values in quantities.items()
        }

    def unwrapped(self, draws: Values) -> Values:
        return _join_parameters(self._ask_groups(reporting.unwrapped, self._split_parameters(draws)))

    def point_estimate(self, draws: Values) -> Values:
        return _join_parameters(self._ask_groups(reporting.point_estimate, self._split_parameters(draws)))


def _is_group(item: Any) -> bool:
    return isinstance(item, list | tuple) and len(item) == 2 and isinstance(item[1], Emission)


def _checked_columns(columns: Any) -> tuple[str | int, ...]:
    """Check one group's columns, and return them as a tuple of plain names or positions."""
    items = [columns] if isinstance(columns, str) or np.ndim(columns) == 0 else list(columns)
    if not items or not all(isinstance(item, str | int | np.integer) for item in items):
        raise InputError(f"a Product's columns are a name, a position, or a list of them; got {columns!r}")
    return tuple(str(item) if isinstance(item, str) else int(item) for item in items)


def _column_name(column: str | int, data: Dataset) -> str:
    """Find a column that was given by name or by position in the data, and return its name."""
    if isinstance(column, str):
        return check_choice("column", column, data.columns)
    if not -len(data.columns) <= column < len(data.columns):
        raise InputError(f"the Product names column {column}, but the data's are 0 to {len(data.columns) - 1}")
    return data.columns[column]


def _key_among_groups(column: str, quantity: str, group_names: Sequence[str]) -> tuple[str, str]:
    """Report a quantity of a whole group under the group's first column, and a numbered one under all its columns."""
    if column in group_names:
        return column, quantity
    if not column:
        return group_names[0], quantity
    return ",".join(group_names), f"{quantity} {column}"


def _join_parameters(by_group: Iterable[Values]) -> Values:
    """Put the groups' parameters in one dict, with each group's number before their names."""
    return {f"{index}_{name}": value for index, values in enumerate(by_group) for name, value in values.items()}


def _join_estimates(by_group: Sequence[Estimate]) -> Estimate:
    """Join the groups' estimates, and add up each state's penalties."""
    parameters, penalties = zip(*by_group, strict=True)
    return _join_parameters(parameters), np.sum(penalties, axis=0)


def _write_sum(writers: Sequence[Callable[[Floats], None]], out: Floats) -> None:
    """Leave in `out` the sum of what each function writes to an array like it. Its padding gains only 0 and −inf."""
    write_first, *later_writers = writers
    write_first(out)
    term = aligned(len(out), out.shape[1], 0)
    for write in later_writers:
        write(term)
        out += term
