"""Categorical emissions, for symbols that are whole numbers or text.

A column's symbols, in order, are its alphabet, and a symbol's place in that is its code. The encoded rows are codes,
and the sufficient statistics are counts of shape (N, D, K), where K is the length of the longest alphabet.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bnpts._checks import InputError, check_finite, plural, set_frozen
from bnpts._estimates import Estimate, dirichlet_evidence, dirichlet_factor, dirichlet_mode
from bnpts._factors import Factor
from bnpts._parameters import Spec, check_parameter_values
from bnpts._random import dirichlet
from bnpts._types import Bools, Floats, Ints, Numbers, Values
from bnpts.data import Dataset, Membership
from bnpts.data.joining import as_text
from bnpts.data.summary import MOST_SYMBOLS, distinct_values
from bnpts.emissions.base import Emission
from bnpts.emissions.containers.densities import Densities
from bnpts.emissions.containers.predictive import Block, Kind
from bnpts.emissions.containers.quantities import Axes, Quantities, by_column
from bnpts.emissions.numerics.residuals import quantile_residuals
from bnpts.emissions.protocols.conjugacy import (
    Collapsible,
    ExponentialFamily,
    HasMarginalLikelihood,
    HasMeanField,
    HasMode,
)
from bnpts.emissions.protocols.likelihood import EncodesRows

MOST_CATEGORIES = MOST_SYMBOLS  # The summary of long data shows no more.
MOST_DESCRIBED = 24  # A table of the states shows at most this many categories.
MOST_PRIOR_ROWS = 10  # The default prior is worth a row for each category, up to this many in all.
UNKNOWN = -1  # This is the code of a symbol that is not in its column's alphabet.

Alphabet: TypeAlias = tuple[str | int, ...]


@dataclass(frozen=True)
class Categorical(Emission, EncodesRows, HasMode, HasMeanField, HasMarginalLikelihood, Collapsible, ExponentialFamily):
    """Symbols, which are whole numbers or words, independently in each column.

    For state k, and a cell y in that state and in column d::

        p_kd ~ Dirichlet(concentration)
        y    ~ Categorical(p_kd)

    With N states and K categories, the one parameter is `probs` (p), of shape (N, K) for one column and (N, D, K) for
    D of them. Where a column's alphabet is shorter than the longest, its probabilities end in zeros. All settings but
    `categories` are given by keyword.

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
    >>> model = bnpts.HMM(bnpts.emissions.Categorical(["rain", "sun"]), n_states=2)
    >>> process = model.with_parameters(
    ...     initial=[0.5, 0.5], transitions=[[0.9, 0.1], [0.1, 0.9]], emission_probs=[[0.9, 0.1], [0.2, 0.8]]
    ... )
    >>> process.viterbi(pd.DataFrame({"sky": ["rain", "rain", "rain", "sun", "sun", "sun"]}))
    array([0, 0, 0, 1, 1, 1])

    Two columns may each have an alphabet of their own:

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
        # A setting that is no list at all becomes a list of one invalid symbol, which the check below refuses.
        items: list[Any] = list(self.categories) if isinstance(self.categories, Iterable) else [None]
        is_by_column = bool(items) and all(isinstance(item, Iterable) and not isinstance(item, str) for item in items)
        if not is_by_column:
            set_frozen(self, categories=_checked_alphabet(items, self.categories))
        elif self.shared:
            raise InputError("with shared=True the columns have one alphabet, so give categories as one list")
        else:
            set_frozen(self, categories=tuple(_checked_alphabet(item, self.categories) for item in items))

    # The alphabets.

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
    def _n_categories(self) -> int:
        """The number K of symbols in the longest alphabet, which is also the code of a missing cell."""
        return int(self._is_symbol.shape[1])

    # The prior.

    @cached_property
    def _prior_counts(self) -> Floats:
        """The Dirichlet prior's counts, which are zero at a place that holds no symbol."""
        return np.where(self._is_symbol, self.concentration, 0.0)

    def suits_any_width(self) -> bool:
        return not self._is_by_column

    def adapt(self, data: Dataset) -> Self:
        data.refuse(data.values % 1 > 0, "is not a symbol; use whole numbers or text, or a family for real values")
        adapted = self if self.categories else replace(self, categories=self._categories_in(data))
        n_categories = adapted._n_categories
        if np.shape(self.concentration) not in ((), (n_categories,)):
            raise InputError(f"concentration must be one number, or one for each of the {n_categories} categories")
        return replace(adapted, concentration=self.concentration or min(1, MOST_PRIOR_ROWS / n_categories))

    def _categories_in(self, data: Dataset) -> Any:
        """Return the data's symbols, as one alphabet or as one for each column."""
        symbol_sets = [set(_distinct_symbols(data, column)[0]) for column in range(len(data.columns))]
        has_words = bool(data.categories)
        must_share = self.shared or np.ndim(self.concentration) > 0
        is_shared = must_share or _use_one_alphabet(symbol_sets, are_numbers=not has_words)
        if is_shared:
            all_symbols = set().union(*symbol_sets)
            symbol_sets = [set(map(str, all_symbols)) if has_words else all_symbols]
        longest = max(map(len, symbol_sets))
        if longest > MOST_CATEGORIES:
            raise InputError(
                f"there are {longest:,} categories, and the limit is {MOST_CATEGORIES:,}; join the rare ones"
            )
        alphabets = [sorted(symbols) or [0] for symbols in symbol_sets]  # Even a wholly missing column needs a symbol.
        return alphabets[0] if is_shared else alphabets

    def structure(self) -> Hashable:
        return type(self), self.categories

    def n_free_parameters(self, parameters: Values) -> float:
        n_columns = _probs_by_column(parameters).shape[1]
        return float(sum(len(alphabet) - 1 for alphabet in self._alphabets(n_columns)))

    def check_parameters(self, parameters: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        """Check fixed parameters. If no categories were given, the symbols are the whole numbers from 0."""
        if self.categories:
            sizes["category"] = self._n_categories
            if self._is_by_column:
                sizes["column"] = len(self.categories)
        probs = check_parameter_values(self.specs, parameters, "emission_", sizes)["probs"]
        family = replace(self, categories=self.categories or range(probs.shape[2]))
        if (probs * ~family._is_symbol).any():
            raise InputError("emission_probs must be 0 past the end of a column's categories")
        return family, _as_parameters(probs)

    # The local step: from rows to densities and statistics.

    def encode(self, data: Dataset) -> Ints:
        """Return each cell's code, or K if it is missing."""
        codes = np.full(data.values.shape, self._n_categories)
        for column, alphabet in enumerate(self._alphabets(len(data.columns))):
            code_of = {str(symbol): code for code, symbol in enumerate(alphabet)}
            symbols, indices = _distinct_symbols(data, column)
            symbol_codes = np.array([code_of.get(str(symbol), UNKNOWN) for symbol in symbols], int)
            codes[~np.isnan(data.values[:, column]), column] = symbol_codes[indices]
            if UNKNOWN in symbol_codes:
                cure = "make the cell missing, or fit with Categorical(categories=[...]) listing every symbol"
                data.refuse(codes == UNKNOWN, f"is not among the model's {len(alphabet)} categories; {cure}")
        return codes

    def _with_nan_for_missing(self, codes: Ints) -> Floats:
        return np.where(codes < self._n_categories, codes, np.nan)

    def is_linear(self, rows: Ints) -> bool:
        return True

    def natural(self, parameters: Values) -> Floats:
        with np.errstate(divide="ignore"):
            return np.where(self._is_symbol, np.log(_probs_by_column(parameters)), 0)

    def densities(self, parameters: Values) -> Densities:
        log_probs = parameters.expectations if isinstance(parameters, Factor) else self.natural(parameters)
        n_states = len(log_probs)
        with_missing_code = np.pad(log_probs, ((0, 0), (0, 0), (0, 1)))  # A missing cell adds zero.
        tables = np.moveaxis(with_missing_code, 0, -1).copy()  # For each column, this is codes × states.

        def write_log_densities(rows: Ints, out: Floats) -> None:
            total = tables[0].take(rows[:, 0], axis=0)
            for table, codes in zip(tables[1:], rows.T[1:], strict=True):
                total += table.take(codes, axis=0)
            out[:, :n_states] = total

        return write_log_densities

    def statistics(self, rows: Ints, paths: Membership) -> Floats:
        with_missing_code = paths.histogram(rows, self._n_categories + 1)
        return with_missing_code[..., :-1]

    def predictive_blocks(self, rows: Ints, parameters: Values) -> list[Block]:
        priors = np.broadcast_to(self._prior_counts, (rows.shape[1], self._n_categories))
        return [
            Block(Kind.SYMBOL, codes[:, None], np.append(prior, prior.sum()))
            for codes, prior in zip(self._with_nan_for_missing(rows).T, priors, strict=True)
        ]

    # The global step: from statistics to parameters.

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        with np.errstate(divide="ignore"):  # A place that holds no symbol has a count of zero.
            return _as_parameters(dirichlet(statistics + self._prior_counts, rng) * self._is_symbol)

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        probs, penalty = dirichlet_mode(statistics, self._prior_counts, weight)
        return _as_parameters(probs), penalty.sum(axis=1)

    def mean_field(self, statistics: Floats) -> Estimate:
        probs, expected_log_probs, divergence = dirichlet_factor(statistics, self._prior_counts)
        factor = Factor(_as_parameters(probs), np.where(self._is_symbol, expected_log_probs, 0))
        return factor, divergence.sum(axis=1)

    def log_evidence(self, statistics: Floats, parameters: Values) -> Floats:
        return dirichlet_evidence(statistics, self._prior_counts)

    # Prediction and reporting.

    def simulate(self, parameters: Values, states: Ints, rng: Generator) -> Floats:
        """Draw codes, which `decode` turns into symbols, by inverting each cumulative distribution."""
        cumulative = _probs_by_column(parameters).cumsum(axis=2)
        n_states, n_columns, _ = cumulative.shape
        uniforms = rng.random((len(states), n_columns))
        codes = np.empty_like(uniforms)
        alphabets = self._alphabets(n_columns)
        for state in range(n_states):
            is_in_state = states == state
            for column, alphabet in enumerate(alphabets):
                thresholds = cumulative[state, column, : len(alphabet) - 1]
                codes[is_in_state, column] = thresholds.searchsorted(uniforms[is_in_state, column], side="right")
        return codes

    def decode(self, rows: Floats) -> list[NDArray[Any]]:
        columns = []
        for alphabet, codes in zip(self._alphabets(rows.shape[1]), rows.astype(int).T, strict=True):
            has_words = any(isinstance(symbol, str) for symbol in alphabet)
            columns.append(np.array(alphabet, dtype=object if has_words else int)[codes])
        return columns

    def impute(self, parameters: Values, data: Dataset, probabilities: Floats, method: str) -> list[NDArray[Any]]:
        """Give the likeliest symbol, whatever the method."""
        probs = _probs_by_column(parameters)
        codes = np.zeros(data.values.shape)
        for column, is_missing in enumerate(np.isnan(data.values).T):
            codes[is_missing, column] = (probabilities[is_missing] @ probs[:, column]).argmax(axis=1)
        return self.decode(codes)

    def forecast_summary(self, draws: Floats, columns: Sequence[str], levels: tuple[float, float]) -> Quantities:
        """Report the likeliest symbol at each step, with its probability."""
        counts = np.apply_along_axis(np.bincount, 0, draws.astype(int), minlength=self._n_categories)
        likeliest = np.column_stack(self.decode(counts.argmax(axis=0)))
        return by_column(columns, likeliest=likeliest, probability=counts.max(axis=0) / len(draws))

    def normal_scores(self, parameters: Values, data: Dataset, states: Ints, rng: Generator) -> Floats:
        codes = self._with_nan_for_missing(self.encode(data))
        return quantile_residuals(lambda labels: self.simulate(parameters, labels, rng), codes, states, rng)

    def axes(self, columns: Sequence[str]) -> Axes:
        symbols: Any = () if self._is_by_column else self.categories or ()
        are_of_one_type = len(set(map(type, symbols))) == 1
        labels = symbols if are_of_one_type else list(map(str, symbols))
        column_axis = {"column": columns} if len(columns) > 1 else {}
        return {"probs": {**column_axis, "category": labels}}

    def describe(self, parameters: Values, columns: Sequence[str]) -> Quantities:
        """Report the probability of each category, or of the commonest ones if there are many."""
        probs = _probs_by_column(parameters)
        commonest_first = np.argsort(-probs.mean(axis=(0, 1)), kind="stable")
        shown_codes = np.sort(commonest_first[:MOST_DESCRIBED])
        alphabets = self._alphabets(len(columns))
        return {
            (name, f"P({alphabets[column][code]})"): probs[:, column, code]
            for column, name in enumerate(columns)
            for code in shown_codes
            if code < len(alphabets[column])
        }


def _checked_alphabet(symbols: Iterable[Any], setting: Any) -> Alphabet:
    """Check one alphabet of the user's `categories`. An error shows the whole `setting`."""
    listed = list(symbols)
    if not all(isinstance(symbol, str) or as_text(symbol).lstrip("-").isdigit() for symbol in listed):
        raise InputError(f"categories must list whole numbers or text, as in range(4); got {setting!r}")
    alphabet = tuple(str(symbol) if isinstance(symbol, str) else int(symbol) for symbol in listed)
    has_repeats = len(set(map(str, alphabet))) < len(alphabet)
    if has_repeats or not 0 < len(alphabet) <= MOST_CATEGORIES:
        raise InputError(f"categories must hold 1 to {MOST_CATEGORIES:,} symbols, each once; got {len(alphabet):,}")
    return alphabet


def _use_one_alphabet(symbol_sets: list[set[Any]], are_numbers: bool) -> bool:
    """Tell whether one column has every symbol of the others, or all are numbers that have a value in common.

    Other columns are kept apart, since every state would pay for the symbols that a column can never show.
    """
    spelled = [set(map(str, symbols)) for symbols in symbol_sets if symbols] or [set()]
    is_nested = max(map(len, spelled)) == len(set.union(*spelled))
    return is_nested or (are_numbers and bool(set.intersection(*spelled)))


def _as_parameters(probs: Floats) -> Values:
    """Name probabilities of shape (N, D, K), and drop the axis of columns if there is only one."""
    return {"probs": probs[:, 0] if probs.shape[1] == 1 else probs}


def _probs_by_column(parameters: Values) -> Floats:
    """Return the probabilities with shape (N, D, K), even if there is only one column."""
    probs = parameters["probs"]
    return probs[:, None] if probs.ndim == 2 else probs


def _distinct_symbols(data: Dataset, column: int) -> tuple[list[Any], Ints]:
    """Return a column's distinct symbols, and the index among them of each cell that is not missing."""
    values = data.values[:, column]
    distinct, indices = distinct_values(values[~np.isnan(values)])
    words = data.categories.get(data.columns[column])
    if words:
        return [words[int(value)] for value in distinct], indices
    return [int(value) if value % 1 == 0 else value for value in distinct], indices
