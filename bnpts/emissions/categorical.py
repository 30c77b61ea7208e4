"""Categorical emissions, for symbols that are whole numbers or text."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bnpts._checks import InputError, finite, settle
from bnpts._estimates import Estimate, dirichlet_evidence, dirichlet_factor, dirichlet_mode
from bnpts._parameters import Spec, checked
from bnpts._random import dirichlet
from bnpts._types import Floats, Ints, Numbers, Values
from bnpts.data import Dataset, Membership
from bnpts.data.convert import as_text
from bnpts.data.summary import MOST_SYMBOLS, distinct_values
from bnpts.emissions.base import Emission
from bnpts.emissions.densities import Densities
from bnpts.emissions.predictive import Block, Kind
from bnpts.emissions.quantities import Axes, Quantities, by_column
from bnpts.emissions.scores import simulated_scores

MOST_CATEGORIES = MOST_SYMBOLS  # the summary of long data shows no more
MOST_DESCRIBED = 24


@dataclass(frozen=True)
class Categorical(Emission):
    """Symbols, independent across columns. Parameter: `probs`, states × categories, or states × columns × categories.

    `categories` lists the symbols in the order of `probs`; by default, those in the data, sorted. `concentration` is
    the Dirichlet prior's count for every category, or for each. By default they total at most 10.
    """

    categories: Sequence[str | int] | None = None
    _: KW_ONLY
    concentration: Numbers = None

    specs: ClassVar = {"probs": Spec(("column", "category"), "probabilities that sum to 1")}

    def __post_init__(self) -> None:
        settle(self, concentration=finite("concentration", self.concentration, above=0))
        if self.categories is None:
            return
        given = list(self.categories) if isinstance(self.categories, Iterable) else [None]
        if not all(isinstance(x, str) or as_text(x).lstrip("-").isdigit() for x in given):
            raise InputError(f"categories must list whole numbers or text, as in range(4); got {self.categories!r}")
        symbols = tuple(str(x) if isinstance(x, str) else int(x) for x in given)
        settle(self, categories=symbols)
        if not 0 < len(symbols) == len(set(map(str, symbols))) <= MOST_CATEGORIES:
            raise InputError(f"categories must hold 1 to {MOST_CATEGORIES:,} symbols, each once; got {len(symbols):,}")

    @property
    def _symbols(self) -> Sequence[str | int]:
        return self.categories or ()

    def _suits_any_width(self) -> bool:
        return True

    def adapt(self, data: Dataset) -> Self:
        data.refuse(data.values % 1 > 0, "is not a symbol; use whole numbers or text, or a family for real values")
        found = {symbol for j in range(len(data.columns)) for symbol in _levels(data, j)[0]}
        symbols = self.categories or sorted(set(map(str, found)) if data.categories else found) or [0]
        if len(symbols) > MOST_CATEGORIES:
            raise InputError(
                f"there are {len(symbols):,} categories, and the limit is {MOST_CATEGORIES:,}; join the rare ones"
            )
        if np.shape(self.concentration) not in ((), (len(symbols),)):
            raise InputError(f"concentration must be one number, or one for each of the {len(symbols)} categories")
        return replace(self, categories=symbols, concentration=self.concentration or min(1, 10 / len(symbols)))

    def structure(self) -> Hashable:
        return type(self), self.categories

    def encode(self, data: Dataset) -> Ints:
        """Each cell's index in `categories`, or one past the last if it is missing."""
        index = {str(symbol): code for code, symbol in enumerate(self._symbols)}
        codes = np.full(data.values.shape, len(index))
        for j in range(len(data.columns)):
            symbols, own = _levels(data, j)
            codes[~np.isnan(data.values[:, j]), j] = np.array([index.get(str(x), -1) for x in symbols], int)[own]
        cure = "make the cell missing, or fit with Categorical(categories=[...]) listing every symbol"
        data.refuse(codes < 0, f"is not among the model's {len(index)} categories; {cure}")
        return codes

    def is_linear(self, rows: Ints) -> bool:
        return True

    def natural(self, parameters: Values) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(_by_column(parameters)))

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
        return paths.histogram(rows, len(self._symbols) + 1)[..., :-1]

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        probs = dirichlet(statistics + self.concentration, rng)
        return _named(probs)

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        probs, penalty = dirichlet_mode(statistics, self.concentration, weight)
        return _named(probs), penalty.sum(axis=1)

    def mean_field(self, statistics: Floats) -> Estimate:
        probs, logs, divergence = dirichlet_factor(statistics, self.concentration)
        return _named(probs) | {"natural": logs}, divergence.sum(axis=1)

    def log_evidence(self, statistics: Floats, parameters: Values) -> Floats:
        return dirichlet_evidence(statistics, self.concentration)

    def _cells(self, codes: Ints) -> Floats:
        return np.where(codes < len(self._symbols), codes, np.nan)

    def predictive_blocks(self, rows: Ints, parameters: Values) -> list[Block]:
        prior = np.full(len(self._symbols), self.concentration)
        return [Block(Kind.SYMBOL, cells[:, None], np.append(prior, prior.sum())) for cells in self._cells(rows).T]

    def normal_scores(self, parameters: Values, data: Dataset, states: Ints, rng: Generator) -> Floats:
        cells = self._cells(self.encode(data))
        return simulated_scores(lambda own: self.simulate(parameters, own, rng), cells, states, rng)

    def simulate(self, parameters: Values, states: Ints, rng: Generator) -> Floats:
        bounds = _by_column(parameters).cumsum(axis=2)
        rows = rng.random((len(states), bounds.shape[1]))
        for state, j in np.ndindex(bounds.shape[:2]):
            rows[states == state, j] = bounds[state, j, :-1].searchsorted(rows[states == state, j], side="right")
        return rows

    def decode(self, rows: Floats) -> list[NDArray[Any]]:
        symbols = np.array(self._symbols, dtype=object if any(isinstance(x, str) for x in self._symbols) else int)
        return list(symbols[rows.astype(int)].T)

    def impute(self, parameters: Values, data: Dataset, probabilities: Floats, method: str) -> list[NDArray[Any]]:
        """The likeliest symbol, whatever the method."""
        codes = np.zeros(data.values.shape)
        for j, missing in enumerate(np.isnan(data.values).T):
            codes[missing, j] = (probabilities[missing] @ _by_column(parameters)[:, j]).argmax(axis=1)
        return self.decode(codes)

    def outlook(self, draws: Floats, columns: Sequence[str], levels: tuple[float, float]) -> Quantities:
        counts = np.apply_along_axis(np.bincount, 0, draws.astype(int), minlength=len(self._symbols))
        likeliest = np.column_stack(self.decode(counts.argmax(axis=0)))
        return by_column(columns, likeliest=likeliest, probability=counts.max(axis=0) / len(draws))

    def free_parameters(self, parameters: Values) -> float:
        return float(_by_column(parameters).shape[1] * (len(self._symbols) - 1))

    def axes(self, columns: Sequence[str]) -> Axes:
        symbols = self._symbols if len(set(map(type, self._symbols))) == 1 else list(map(str, self._symbols))
        return {"probs": {**({"column": columns} if len(columns) > 1 else {}), "category": symbols}}

    def describe(self, parameters: Values, columns: Sequence[str]) -> Quantities:
        """The chance of each category, or of the commonest ones if there are many."""
        probs = _by_column(parameters)
        shown = np.sort(np.argsort(-probs.mean(axis=(0, 1)), kind="stable")[:MOST_DESCRIBED])
        return by_column(columns, **{f"P({self._symbols[code]})": probs[..., code] for code in shown})

    def fixed(self, given: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        if self.categories:
            sizes["category"] = len(self.categories)
        probs = checked(self.specs, given, "emission_", sizes)["probs"]
        family = replace(self, categories=self.categories or range(probs.shape[2]))
        return family, _named(probs)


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
