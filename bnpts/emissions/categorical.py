"""Categorical emissions, for symbols that are whole numbers or text."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bnpts._checks import InputError, check_finite, plural, set_frozen
from bnpts._estimates import Estimate, dirichlet_evidence, dirichlet_factor, dirichlet_mode
from bnpts._parameters import Spec, checked
from bnpts._random import dirichlet
from bnpts._types import Bools, Floats, Ints, Numbers, Values
from bnpts.data import Dataset, Membership
from bnpts.data.joining import as_text
from bnpts.data.summary import MOST_SYMBOLS, distinct_values
from bnpts.emissions.base import Emission
from bnpts.emissions.densities import Densities
from bnpts.emissions.predictive import Block, Kind
from bnpts.emissions.quantities import Axes, Quantities, by_column
from bnpts.emissions.scores import simulated_scores

MOST_CATEGORIES = MOST_SYMBOLS  # the summary of long data shows no more
MOST_DESCRIBED = 24

Alphabet: TypeAlias = tuple[str | int, ...]


@dataclass(frozen=True)
class Categorical(Emission):
    """Symbols, which are whole numbers or words, independent across columns.

    The parameter is `probs`, of shape states × categories, or states × columns × categories. Where a column's alphabet
    is shorter than the longest, its probabilities end in zeros.

    Parameters
    ----------
    categories : list of symbols, or a list of them for each column, optional
        The symbols, in the order of `probs`. By default they are those in the data, sorted. Columns then share one
        alphabet if they plainly use the same one, and otherwise each has its own.
    concentration : float, or a list with one for each category of a shared alphabet, optional
        The count of the Dirichlet prior. By default it is 1 for each category, or 10 in all if there are more.
    shared : bool, default False
        Give all columns one alphabet, of every symbol in the data, however little they have in common.

    Examples
    --------
    >>> bnpts.emissions.Categorical([["open", "shut"], ["rain", "snow", "sun"]]).categories
    (('open', 'shut'), ('rain', 'snow', 'sun'))
    """

    categories: Sequence[str | int] | Sequence[Sequence[str | int]] | None = None
    _: KW_ONLY
    concentration: Numbers = None
    shared: bool = False

    specs: ClassVar = {"probs": Spec(("column", "category"), "probabilities that sum to 1")}

    def __post_init__(self) -> None:
        set_frozen(
            self, concentration=check_finite("concentration", self.concentration, above=0), shared=bool(self.shared)
        )
        if self.categories is None:
            return
        given: list[Any] = list(self.categories) if isinstance(self.categories, Iterable) else [None]
        if not given or not all(isinstance(item, Iterable) and not isinstance(item, str) for item in given):
            set_frozen(self, categories=_checked_alphabet(given, self.categories))
        elif self.shared:
            raise InputError("with shared=True the columns have one alphabet, so give categories as one list")
        else:
            set_frozen(self, categories=tuple(_checked_alphabet(item, self.categories) for item in given))

    @property
    def _is_by_column(self) -> bool:
        """Whether each column has an alphabet of its own."""
        return bool(self.categories and isinstance(self.categories[0], tuple))

    def _alphabets(self, n_columns: int) -> list[Alphabet]:
        """Return the symbols of each column."""
        categories: Any = self.categories or ()
        if not self._is_by_column:
            return [categories] * n_columns
        if len(categories) != n_columns:
            raise InputError(
                f"categories lists the symbols of {plural(len(categories), 'column')}, but there are {n_columns}; "
                "give a list for each column, or one list for all"
            )
        return list(categories)

    @cached_property
    def _is_symbol(self) -> Bools:
        """Which places on the axis of categories hold a symbol: a row for each column, or one for all."""
        categories: Any = self.categories or ()
        sizes = np.array([len(alphabet) for alphabet in categories] if self._is_by_column else [len(categories)])
        return np.asarray(np.arange(sizes.max()) < sizes[:, None])

    @property
    def _size(self) -> int:
        """The number of symbols in the longest alphabet, which is also the code of a missing cell."""
        return int(self._is_symbol.shape[1])

    @cached_property
    def _prior_counts(self) -> Floats:
        return np.where(self._is_symbol, self.concentration, 0.0)

    def suits_any_width(self) -> bool:
        return not self._is_by_column

    def adapt(self, data: Dataset) -> Self:
        data.refuse(data.values % 1 > 0, "is not a symbol; use whole numbers or text, or a family for real values")
        adapted = self if self.categories else replace(self, categories=self._categories_in(data))
        size = adapted._size
        if np.shape(self.concentration) not in ((), (size,)):
            raise InputError(f"concentration must be one number, or one for each of the {size} categories")
        return replace(adapted, concentration=self.concentration or min(1, 10 / size))

    def _categories_in(self, data: Dataset) -> Any:
        """Return the data's symbols, as one alphabet or as one for each column."""
        found = [set(_levels(data, column)[0]) for column in range(len(data.columns))]
        must_share = self.shared or np.ndim(self.concentration) > 0
        is_shared = must_share or _use_one_alphabet(found, are_numbers=not data.categories)
        if is_shared:
            symbols = set().union(*found)
            found = [set(map(str, symbols)) if data.categories else symbols]
        if (most := max(map(len, found))) > MOST_CATEGORIES:
            raise InputError(f"there are {most:,} categories, and the limit is {MOST_CATEGORIES:,}; join the rare ones")
        alphabets = [sorted(symbols) or [0] for symbols in found]
        return alphabets[0] if is_shared else alphabets

    def structure(self) -> Hashable:
        return type(self), self.categories

    def encode(self, data: Dataset) -> Ints:
        """Return each cell's index in its alphabet, or one past the longest alphabet's last if it is missing."""
        codes = np.full(data.values.shape, self._size)
        for column, alphabet in enumerate(self._alphabets(len(data.columns))):
            code_of = {str(symbol): code for code, symbol in enumerate(alphabet)}
            symbols, indices = _levels(data, column)
            is_seen = ~np.isnan(data.values[:, column])
            codes[is_seen, column] = np.array([code_of.get(str(symbol), -1) for symbol in symbols], int)[indices]
            if not code_of.keys() >= set(map(str, symbols)):
                cure = "make the cell missing, or fit with Categorical(categories=[...]) listing every symbol"
                data.refuse(codes < 0, f"is not among the model's {len(alphabet)} categories; {cure}")
        return codes

    def is_linear(self, rows: Ints) -> bool:
        return True

    def natural(self, parameters: Values) -> Floats:
        with np.errstate(divide="ignore"):
            return np.where(self._is_symbol, np.log(_by_column(parameters)), 0)

    def densities(self, parameters: Values) -> Densities:
        natural = parameters["natural"] if "natural" in parameters else self.natural(parameters)
        tables = np.pad(natural, ((0, 0), (0, 0), (0, 1))).transpose(1, 2, 0).copy()

        def fill(rows: Ints, out: Floats) -> None:
            total = tables[0].take(rows[:, 0], axis=0)
            for table, codes in zip(tables[1:], rows.T[1:], strict=True):
                total += table.take(codes, axis=0)
            out[:, : total.shape[1]] = total

        return fill

    def statistics(self, rows: Ints, paths: Membership) -> Floats:
        return paths.histogram(rows, self._size + 1)[..., :-1]

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        with np.errstate(divide="ignore"):  # a place that holds no symbol has a count of zero
            return _named(dirichlet(statistics + self._prior_counts, rng) * self._is_symbol)

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        probs, penalty = dirichlet_mode(statistics, self._prior_counts, weight)
        return _named(probs), penalty.sum(axis=1)

    def mean_field(self, statistics: Floats) -> Estimate:
        probs, logs, divergence = dirichlet_factor(statistics, self._prior_counts)
        return _named(probs) | {"natural": np.where(self._is_symbol, logs, 0)}, divergence.sum(axis=1)

    def log_evidence(self, statistics: Floats, parameters: Values) -> Floats:
        return dirichlet_evidence(statistics, self._prior_counts)

    def _cells(self, codes: Ints) -> Floats:
        return np.where(codes < self._size, codes, np.nan)

    def predictive_blocks(self, rows: Ints, parameters: Values) -> list[Block]:
        priors = np.broadcast_to(self._prior_counts, (rows.shape[1], self._size))
        return [
            Block(Kind.SYMBOL, cells[:, None], np.append(prior, prior.sum()))
            for cells, prior in zip(self._cells(rows).T, priors, strict=True)
        ]

    def normal_scores(self, parameters: Values, data: Dataset, states: Ints, rng: Generator) -> Floats:
        cells = self._cells(self.encode(data))
        return simulated_scores(lambda own: self.simulate(parameters, own, rng), cells, states, rng)

    def simulate(self, parameters: Values, states: Ints, rng: Generator) -> Floats:
        bounds = _by_column(parameters).cumsum(axis=2)
        rows = rng.random((len(states), bounds.shape[1]))
        sizes = [len(alphabet) for alphabet in self._alphabets(bounds.shape[1])]
        for state, j in np.ndindex(bounds.shape[:2]):
            inner_bounds = bounds[state, j, : sizes[j] - 1]
            rows[states == state, j] = inner_bounds.searchsorted(rows[states == state, j], side="right")
        return rows

    def decode(self, rows: Floats) -> list[NDArray[Any]]:
        return [
            np.array(alphabet, dtype=object if any(isinstance(symbol, str) for symbol in alphabet) else int)[codes]
            for alphabet, codes in zip(self._alphabets(rows.shape[1]), rows.astype(int).T, strict=True)
        ]

    def impute(self, parameters: Values, data: Dataset, probabilities: Floats, method: str) -> list[NDArray[Any]]:
        """The likeliest symbol, whatever the method."""
        codes = np.zeros(data.values.shape)
        for j, missing in enumerate(np.isnan(data.values).T):
            codes[missing, j] = (probabilities[missing] @ _by_column(parameters)[:, j]).argmax(axis=1)
        return self.decode(codes)

    def forecast_summary(self, draws: Floats, columns: Sequence[str], levels: tuple[float, float]) -> Quantities:
        counts = np.apply_along_axis(np.bincount, 0, draws.astype(int), minlength=self._size)
        likeliest = np.column_stack(self.decode(counts.argmax(axis=0)))
        return by_column(columns, likeliest=likeliest, probability=counts.max(axis=0) / len(draws))

    def n_free_parameters(self, parameters: Values) -> float:
        return float(sum(len(alphabet) - 1 for alphabet in self._alphabets(_by_column(parameters).shape[1])))

    def axes(self, columns: Sequence[str]) -> Axes:
        symbols: Any = () if self._is_by_column else self.categories or ()
        labels = symbols if len(set(map(type, symbols))) == 1 else list(map(str, symbols))
        return {"probs": {**({"column": columns} if len(columns) > 1 else {}), "category": labels}}

    def describe(self, parameters: Values, columns: Sequence[str]) -> Quantities:
        """The chance of each category, or of the commonest ones if there are many."""
        probs = _by_column(parameters)
        shown = np.sort(np.argsort(-probs.mean(axis=(0, 1)), kind="stable")[:MOST_DESCRIBED])
        alphabets = self._alphabets(len(columns))
        return {
            (name, f"P({alphabets[column][code]})"): probs[:, column, code]
            for column, name in enumerate(columns)
            for code in shown
            if code < len(alphabets[column])
        }

    def check_parameters(self, given: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        if self.categories:
            sizes["category"] = self._size
        if self.categories and self._is_by_column:
            sizes["column"] = len(self.categories)
        probs = checked(self.specs, given, "emission_", sizes)["probs"]
        family = replace(self, categories=self.categories or range(probs.shape[2]))
        if (probs * ~family._is_symbol).any():
            raise InputError("emission_probs must be 0 past the end of a column's categories")
        return family, _named(probs)


def _checked_alphabet(symbols: Iterable[Any], given: Any) -> Alphabet:
    listed = list(symbols)
    if not all(isinstance(symbol, str) or as_text(symbol).lstrip("-").isdigit() for symbol in listed):
        raise InputError(f"categories must list whole numbers or text, as in range(4); got {given!r}")
    alphabet = tuple(str(symbol) if isinstance(symbol, str) else int(symbol) for symbol in listed)
    if not 0 < len(alphabet) == len(set(map(str, alphabet))) <= MOST_CATEGORIES:
        raise InputError(f"categories must hold 1 to {MOST_CATEGORIES:,} symbols, each once; got {len(alphabet):,}")
    return alphabet


def _use_one_alphabet(found: list[set[Any]], are_numbers: bool) -> bool:
    """Tell whether one column has every symbol of the others, or all are numbers that have a value in common.

    Other columns are kept apart, since every state would pay for the symbols that a column can never show.
    """
    spelled = [set(map(str, symbols)) for symbols in found if symbols] or [set()]
    is_nested = max(map(len, spelled)) == len(set.union(*spelled))
    return is_nested or (are_numbers and bool(set.intersection(*spelled)))


def _named(probs: Floats) -> Values:
    return {"probs": probs[:, 0] if probs.shape[1] == 1 else probs}


def _by_column(parameters: Values) -> Floats:
    probs = parameters["probs"]
    return probs[:, None] if probs.ndim == 2 else probs


def _levels(data: Dataset, column: int) -> tuple[list[Any], Ints]:
    """A column's distinct symbols, and the index among them of each cell that is not missing."""
    values, words = data.values[:, column], data.categories.get(data.columns[column])
    distinct, index = distinct_values(values[~np.isnan(values)])
    return [words[int(x)] if words else int(x) if x % 1 == 0 else x for x in distinct], index
