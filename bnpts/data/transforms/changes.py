"""Transforms of each numeric column by itself: differences, logarithms and log returns."""

from __future__ import annotations

import re
from abc import abstractmethod
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bnpts._checks import InputError
from bnpts._types import Floats, Ints
from bnpts.data.dataset import Dataset
from bnpts.data.provenance import Derivation
from bnpts.data.raw.place import listed
from bnpts.data.transforms.base import Transform

PRICE = re.compile(r"(.*[ _.])?(close|closing|prices?|nav)([ _./(].*)?", re.IGNORECASE)


class ColumnWise(Transform):
    """A transform that keeps the columns and their names, and leaves words as they are."""

    def learn(self, sample: Dataset, keeps_others: bool) -> Derivation:
        if len(sample.categories) == len(sample.columns):
            raise InputError(
                f"there are no {self.title} of words, and no column holds numbers; leave the transform out"
            )
        return super().learn(sample, keeps_others)

    def derive(self, data: Dataset, derivation: Derivation) -> Dataset:
        numeric = [j for j, name in enumerate(data.columns) if name not in data.categories]
        values = data.values.copy()
        values[:, numeric] = self.of_numbers(data.select(numeric))
        return replace(data, values=values)

    @abstractmethod
    def of_numbers(self, data: Dataset) -> Floats:
        """Transform columns that are all numeric."""


class Differences(ColumnWise):
    """Each row less the one before it. A sequence's first row is missing."""

    name = title = "differences"

    def of_numbers(self, data: Dataset) -> Floats:
        return _differences(data.values, data.offsets)

    def restore(self, recorded: Floats, derived: Floats, offsets: Ints) -> Floats:
        return _bridged(recorded, derived, offsets)


class Log(ColumnWise):
    """The natural logarithm."""

    name = "log"
    title = "logarithms"

    def of_numbers(self, data: Dataset) -> Floats:
        return _logarithms(data)

    def restore(self, recorded: Floats, derived: Floats, offsets: Ints) -> Floats:
        return np.where(np.isnan(recorded), np.exp(derived), recorded)


class Returns(ColumnWise):
    """The differences of the logarithms."""

    name = "returns"
    title = "log returns"

    def of_numbers(self, data: Dataset) -> Floats:
        return _differences(_logarithms(data), data.offsets)

    def restore(self, recorded: Floats, derived: Floats, offsets: Ints) -> Floats:
        return np.where(np.isnan(recorded), np.exp(_bridged(np.log(recorded), derived, offsets)), recorded)

    def advice(self, data: Dataset) -> str | None:
        named = [name for name in data.columns if PRICE.fullmatch(name) and name not in data.categories]
        prices = [name for name in named if np.fmin.reduce(data.values[:, data.columns.index(name)]) > 0]
        return f"{listed(prices)} looks like a price, whose regimes show in its returns" if prices else None


def _differences(values: Floats, offsets: Ints) -> Floats:
    """Return each row less the one before it, with NaN at each sequence's first row."""
    differences = np.diff(values, axis=0, prepend=np.nan)
    differences[offsets[:-1]] = np.nan
    return differences


def _logarithms(data: Dataset) -> Floats:
    """Return the natural logarithms, and refuse the first number that has none."""
    data.refuse(data.values <= 0, "has no logarithm; make the cell missing, or leave the column or the transform out")
    return np.log(data.values)


def _bridged(levels: Floats, differences: Floats, offsets: Ints) -> Floats:
    """Add the differences up across each gap, and spread evenly whatever they lack to meet its far side."""
    filled = levels.copy()
    for start, stop in pairwise(offsets):
        walk = np.cumsum(np.append(0, differences[start + 1 : stop]))
        if len(seen := np.flatnonzero(~np.isnan(levels[start:stop]))):
            filled[start:stop] = walk + np.interp(np.arange(stop - start), seen, (levels[start:stop] - walk)[seen])
    return np.where(np.isnan(levels), filled, levels)
