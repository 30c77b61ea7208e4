"""What a transform provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np

from bnpts._checks import InputError
from bnpts._types import Floats, Ints
from bnpts.data.dataset import Dataset
from bnpts.data.provenance import Derivation


class Transform(ABC):
    """A rule that derives measurements. It holds nothing: what it learns from data goes into a Derivation."""

    name: ClassVar[str]
    title: ClassVar[str]  # what a fit says that it was fitted to
    averages: ClassVar[bool] = True  # whether resampling may average the rows that it takes
    column_kinds: ClassVar[Mapping[str, str]] = {}  # "length" or "angle", for derived columns that are always so

    def learn(self, sample: Dataset, keeps_others: bool) -> Derivation:
        """Choose the columns to take, and learn what is needed from a sample of the rows.

        `keeps_others` says that the user chose the columns, so that none of them may be dropped.
        """
        return Derivation(self.name, sample.columns)

    @abstractmethod
    def derive(self, data: Dataset, derivation: Derivation) -> Dataset:
        """Return the derived measurements, with a row for each row."""

    def describe(self, derivation: Derivation) -> str:
        """Say what was derived, for the notes."""
        return f"the numbers are replaced by their {self.title}"

    def advice(self, data: Dataset) -> str | None:
        """Say why the data plainly wants this transform, if it does."""
        return None

    def restore(self, recorded: Floats, derived: Floats, offsets: Ints) -> Floats:
        """Fill the missing cells of a recorded column, from its derived column with none missing."""
        raise InputError(
            f"missing cells cannot be worked back from {self.title}; to fill those themselves, pass "
            f"bnpts.read(table, transform={self.name!r})"
        )


def replaced(data: Dataset, derivation: Derivation, columns: dict[str, Floats]) -> Dataset:
    """Put new columns in place of those that were consumed, followed by the others that are to be kept."""
    kept = [name for name in data.columns if name in derivation.learned["kept"]]
    if clashes := [name for name in kept if name in columns]:
        raise InputError(
            f"the transform makes a column {clashes[0]!r}, and the data has one; rename it, or leave it out"
        )
    values = np.column_stack([*columns.values(), *(data.values[:, data.columns.index(name)] for name in kept)])
    categories = {name: words for name, words in data.categories.items() if name in kept}
    return replace(data, values=values, columns=(*columns, *kept), categories=categories, named_columns=True)
