"""The one way from new data to the rows that a fitted model scores."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bnpts._checks import InputError, check_choice, plural, warn
from bnpts.data.arranging import Interval, resampled
from bnpts.data.convert import as_dataset
from bnpts.data.dataset import NO_RECIPE, Dataset
from bnpts.data.pipeline import averages, derived
from bnpts.data.provenance import Derivation, Recipe
from bnpts.data.raw.options import Options
from bnpts.data.raw.place import Place, listed, matching_column, shown


@dataclass(frozen=True)
class Encoder:
    """What a fit knows of its data: how that was arranged and derived, and which of its columns are modelled."""

    columns: tuple[str, ...] | None  # None where only a user's family knows how many there are
    positional: tuple[str, ...] | None  # every column, in the order of an array that has no names
    by_name: bool = False
    flat: bool = False  # its one column was given with no axis, and is simulated so
    recipe: Recipe = NO_RECIPE

    @classmethod
    def of(cls, data: Dataset, columns: tuple[str, ...]) -> Encoder:
        """Return the encoder of a model that is fitted to these columns of the data."""
        return cls(columns, data.columns, by_name=data.named_columns, recipe=data.recipe)

    def dataset(self, data: Any) -> Dataset:
        """Arrange, resample and derive new data as the fitted data was."""
        return self.derived(self.arranged(data))

    def modelled(self, data: Dataset) -> Dataset:
        """Return the modelled columns of derived data, in the model's order."""
        return data.select(self.column_positions(data))

    def column_positions(self, data: Dataset) -> list[int]:
        """Return the positions of the modelled columns: by name where both sides have names, and else by number."""
        if self.columns is None or self.positional is None:
            return list(range(len(data.columns)))
        is_derived_here = self.recipe.derivation is not None and data.underived is not None
        has_names = (self.by_name and data.named_columns) or is_derived_here
        is_single_column = len(data.columns) == len(self.positional) == 1  # which matches whatever its name
        if has_names and not is_single_column:
            known = data.columns
            return [
                known.index(matching_column(known, name) or check_choice("column", name, known))
                for name in self.columns
            ]
        for names in (self.positional, self.columns):
            if len(names) == len(data.columns):
                return [names.index(name) for name in self.columns]
        if (without_time := self._columns_beside_the_time(data)) is not None:
            return [without_time[self.positional.index(name)] for name in self.columns]
        cure = "pass rows × columns, with the model's columns"
        if self.by_name:
            cure += f": an array of just {listed(self.positional, 10)}, or a table that has those names"
        raise InputError(
            f"the data has {plural(len(data.columns), 'column')}, but the model has {len(self.positional)}; {cure}"
        )

    def _columns_beside_the_time(self, data: Dataset) -> list[int] | None:
        """Return the positions of the measurements in an array that still has the fitted table's column of time.

        A fit does not store where that column stood, so it must be the only one that runs strictly one way.
        """
        time = self.recipe.time or ()
        if data.named_columns or len(time) != 1 or len(data.columns) != len(self.positional or ()) + 1:
            return None
        steps = np.delete(np.diff(data.values, axis=0), data.offsets[1:-1] - 1, axis=0)
        runs_one_way = (steps > 0).all(axis=0) | (steps < 0).all(axis=0)
        if np.count_nonzero(runs_one_way) != 1:
            return None
        warn(f"column {runs_one_way.argmax()} of the array is taken for the fit's time, {shown(time[0])}, and left out")
        return np.flatnonzero(~runs_one_way).tolist()

    @property
    def recorded(self) -> Encoder:
        """The encoder of the columns that must be recorded, as they are before any transform."""
        if (derivation := self.recipe.derivation) is None or self.columns is None:
            return self
        is_needed = {*derivation.consumed, *self.columns}
        is_numbered = derivation.source_columns == tuple(map(str, range(len(derivation.source_columns))))
        needed = tuple(name for name in derivation.source_columns if name in is_needed and self._is_source(name))
        return Encoder(needed, derivation.source_columns, by_name=self.by_name and not is_numbered)

    def _is_source(self, name: str) -> bool:
        """Tell a recorded column that is used from one that merely shares its name with a derived column."""
        derivation = self.recipe.derivation
        assert derivation
        return not derivation.consumed or name in derivation.consumed or name in derivation.learned["kept"]

    def arranged(self, data: Any) -> Dataset:
        """Take in new data with the options that the fitted data was read with, where it has their columns."""
        recorded = self.recorded
        options = self.recipe.options
        derivation = self.recipe.derivation
        # A table with other names than a track's or a pose's columns may well hold what is derived from those.
        is_matched_by_position = recorded.by_name and not (derivation and derivation.consumed)
        return as_dataset(
            data,
            Options(
                **options,
                inherited=frozenset(options),
                transform=derivation.transform if derivation else None,
                is_direct=True,
                measurements=(recorded.columns or ()) if recorded.by_name else (),
                width=None if recorded.by_name or recorded.positional is None else len(recorded.positional),
            ),
            fitted_columns=(recorded.positional or ()) if is_matched_by_position else (),
        )

    def derived(self, data: Dataset) -> Dataset:
        """Resample and transform arranged data, unless that has been done to it already."""
        every, derivation = self.recipe.every, self.recipe.derivation
        needs_resampling = every is not None and data.recipe.every != every
        if not needs_resampling and (derivation is None or self._is_derived(data, derivation)):
            return data
        if derivation and data.recipe.derivation:
            if data.underived is None:
                raise InputError(
                    f"the data was derived by another {data.recipe.derivation.transform!r} transform than the fit's; "
                    "read it with no transform, and the fit applies its own"
                )
            data = replace(data.underived, input_rows=data.input_rows, sequence_names=data.sequence_names)
        if needs_resampling:
            place = Place(data.files[0] if data.files else "the data", is_file=bool(data.files))
            data = resampled(place, data, Interval.of(every), averages(derivation.transform if derivation else None))
        if derivation is None:
            return data
        recorded = self.recorded
        return derived(recorded.modelled(data).renamed(recorded.columns or data.columns), derivation)

    def _is_derived(self, data: Dataset, derivation: Derivation) -> bool:
        """Tell whether data was transformed in the same way, or has the new columns and not those that they replace."""
        if (applied := data.recipe.derivation) is not None:
            return applied.transform == derivation.transform and applied.learned == derivation.learned
        has_results = data.named_columns and set(self.columns or ()) <= set(data.columns)
        return has_results and not set(derivation.consumed) <= set(data.columns)
