"""A fit of data that is not in memory."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from bnpts import messages
from bnpts._checks import InputError
from bnpts._types import Floats
from bnpts.data import Paths
from bnpts.data.provenance import InputRows
from bnpts.data.source import Source
from bnpts.results import tables
from bnpts.results.fit import Fit

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class StreamedFit(Fit):
    """`data` is only the sample from which the run started. Each result for all rows takes a pass over the source."""

    _source: Source | None = None  # a stored fit has none

    _is_streamed: ClassVar = True

    @property
    def states(self) -> Any:
        return self._as_given(lambda probabilities, _: probabilities.argmax(axis=1))

    @property
    def state_probabilities(self) -> Any:
        return self._as_given(lambda probabilities, _: probabilities)

    @property
    def change_probabilities(self) -> Any:
        return self._as_given(lambda _, changes: changes)

    def segments(self) -> pd.DataFrame:
        best = self._for_each_sequence(
            lambda chances, _: np.column_stack([chances.argmax(axis=1), chances.max(axis=1)])
        )
        labels, chances = np.vstack(best).T
        paths = Paths.from_labels(labels.astype(int), self.n_states, np.cumsum([0, *map(len, best)]))
        return tables.segments_of(paths, chances, range(len(best)), None)

    def _first_probabilities(self) -> Floats:
        return np.array([rows[0] for rows in self._for_each_sequence(lambda probabilities, _: probabilities[:1])])

    def _as_given(self, keep: Callable[[Floats, Floats], NDArray[Any]]) -> Any:
        """Return what is kept for each row, as an array for each item of the source, in that item's own order."""
        items: list[InputRows] = []
        sequences = self._for_each_sequence(keep, items)
        remaining = iter(sequences)
        given = [item.gather(np.concatenate([next(remaining) for _ in item.recordings])) for item in items]
        return given or sequences if self._source and self._source.listed else sequences[0]

    def _for_each_sequence(
        self, keep: Callable[[Floats, Floats], NDArray[Any]], items: list[InputRows] | None = None
    ) -> list[NDArray[Any]]:
        """What is kept of the state and the change probabilities, at the point estimate."""
        source, process = self._source, self._labellers[0]
        if source is None or source.single_use:
            raise InputError("this fit cannot read its data again; label each sequence with fit.predict(sequence)")
        found = []
        for _, reads in groupby(source.windows(self.settings["window"], None, items), lambda read: read[0].sequence):
            parts = []
            for window, table in reads:
                rows = slice(window.start - window.first, window.stop - window.first)
                probabilities, changes = process.fixed.pass_messages(
                    messages.marginals, source.joined([(window, table)])
                )
                parts.append(keep(probabilities[rows], changes[rows]))
            found.append(np.concatenate(parts))
        return found
