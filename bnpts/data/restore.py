"""Gives filled-in data back in the form that it came in."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnpts._checks import warn
from bnpts._types import Bools
from bnpts.data.arrays import as_array, sequences_in
from bnpts.data.convert import DIRECT
from bnpts.data.dataset import Dataset
from bnpts.data.joining import as_text, coded
from bnpts.data.raw.options import Options
from bnpts.data.raw.place import Place, matching_column
from bnpts.data.reading import labelled_arrays
from bnpts.data.reading.frames import names_of_columns
from bnpts.data.reading.memory import as_frame, is_of, is_table, through_narwhals
from bnpts.data.redundancy import completed_by_relation
from bnpts.data.transforms import TRANSFORMS


class Filling(NamedTuple):
    """What one column of the user's table is to be filled with."""

    is_missing: Bools  # which of the table's rows lack it
    cells: NDArray[Any]  # a value for every row

    def of_rows(self, rows: slice) -> Filling:
        return Filling(self.is_missing[rows], self.cells[rows])


Fillings = dict[str, Filling]
"""The fillings of a table, by the names of their columns."""


def with_estimates(original: Any, arranged: Dataset, derived: Dataset, estimates: dict[int, NDArray[Any]]) -> Any:
    """Return a copy of the user's data with its missing cells filled in.

    `arranged` was made from `original`, and `derived` from that. The `estimates` are for columns of `derived`.
    """
    columns = _filled_columns(derived, estimates)
    if derived is not arranged and derived.recipe.derivation and derived.underived:
        columns = _worked_back(derived, columns)
    input_rows = arranged.input_row_map
    fillings: Fillings = {}
    for name, column in columns.items():
        name = matching_column(arranged.columns, name) or _by_position(arranged, derived, name)
        is_missing = np.isnan(input_rows.gather(arranged.values[:, arranged.columns.index(name)]))
        fillings[name] = Filling(is_missing, derived.input_row_map.gather(column))
    items = sequences_in(original)
    if items is None:
        return _filled(original, arranged, fillings)
    assert input_rows.table_offsets is not None
    spans = (slice(start, stop) for start, stop in pairwise(input_rows.table_offsets))
    return [
        _filled(item, arranged, {name: filling.of_rows(rows) for name, filling in fillings.items()})
        for item, rows in zip(items, spans, strict=True)
    ]


def _by_position(arranged: Dataset, derived: Dataset, name: str) -> str:
    """Return the name under which a column came, where it was matched to the fit's by its position."""
    recorded = derived.recipe.derivation.source_columns if derived.recipe.derivation else ()
    names = recorded if len(recorded) == len(arranged.columns) else derived.columns
    return arranged.columns[names.index(name)]


def _filled_columns(data: Dataset, estimates: dict[int, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Fill the modelled columns, and any other that is constant or a linear function of those."""
    is_missing = np.isnan(data.values)
    cells = {j: np.where(is_missing[:, j], column, data.cells(j)) for j, column in estimates.items()}
    numeric_columns = [column for column in cells.values() if column.dtype.kind == "f"]
    sources = np.reshape(numeric_columns, (-1, len(data))).T
    for j, name in enumerate(data.columns):
        if j not in cells and is_missing[:, j].any():
            column = data.values[:, j] if name in data.categories else completed_by_relation(data.values[:, j], sources)
            if np.isnan(column).any():
                warn(f"column {name!r} is not in the model, so its missing cells stay missing")
            else:
                cells[j] = column
    return {data.columns[j]: column for j, column in cells.items()}


def _worked_back(derived: Dataset, columns: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Turn filled columns of derived measurements into filled columns of the recorded ones."""
    recorded, derivation = derived.underived, derived.recipe.derivation
    assert recorded and derivation
    transform = TRANSFORMS[derivation.transform]
    restored = {}
    for name, column in columns.items():
        cells = recorded.values[:, recorded.columns.index(name)] if name in recorded.columns else column
        restored[name] = column if name in recorded.categories else transform.restore(cells, column, recorded.offsets)
    return restored


def _filled_dataset(data: Dataset, fillings: Fillings) -> Dataset:
    """Fill a Dataset, and code its words afresh, since an estimate may be a word that it did not have."""
    if data.underived and not data.recipe.derivation:  # its symbols were changed, to be resampled
        data = data.underived
    values = data.values.copy()
    categories = dict(data.categories)
    for name, (is_missing, cells) in fillings.items():
        j = data.columns.index(name)
        values[:, j], words = coded(np.where(is_missing, cells, data.cells(j)))
        if words:
            categories[name] = words
    return replace(data, values=values, categories=categories)


def _filled(item: Any, data: Dataset, fillings: Fillings) -> Any:
    """Fill one array or table, of which `data` was made, perhaps with others."""
    fillings = {name: filling for name, filling in fillings.items() if filling.is_missing.any()}
    if isinstance(item, Dataset):
        return _filled_dataset(item, fillings)
    if not is_table(item):
        return _filled_array(item, data, fillings)
    place = Place("the data", is_file=False)
    options = replace(DIRECT, **data.recipe.options, measurements=data.columns)
    frame = as_frame(place, item, options)
    names = names_of_columns(frame.columns, options)
    not_measured = {*(options.time or ()), *options.label_columns}
    measured = [j for j, dtype in enumerate(frame.dtypes) if dtype.kind != "M" and names[j] not in not_measured]
    columns = {}
    for name, (is_missing, cells) in fillings.items():
        position = names.index(name) if name in names else measured[data.columns.index(name)]
        columns[position] = _filled_series(frame.iloc[:, position], is_missing, cells)
    return _with_columns(item, columns, place, options)


def _with_columns(table: Any, columns: dict[int, Any], place: Place, options: Options) -> Any:
    """Return a copy of any table, with the columns at these positions replaced by pandas Series."""
    if is_of("pandas", table, "Series"):
        return columns[0].rename(table.name) if columns else table.copy()
    if is_of("pandas", table, "DataFrame"):
        frame = table.copy()
        for position, column in columns.items():
            frame.isetitem(position, column.array)
        return frame
    if isinstance(table, np.ndarray):
        fields = {name: np.asarray(columns.get(j, table[name])) for j, name in enumerate(table.dtype.names or ())}
        records = np.empty(len(table), [(name, field.dtype) for name, field in fields.items()])
        for name, field in fields.items():
            records[name] = field
        return records.view(type(table))
    if is_of("xarray", table, "DataArray", "Dataset"):
        return labelled_arrays.with_columns(place, table, options, columns)
    return _with_columns_by_narwhals(table, columns)


def _with_columns_by_narwhals(table: Any, columns: dict[int, Any]) -> Any:
    """Replace columns of a polars or Arrow table, and return it as the same kind of table, lazy or not."""
    import narwhals

    wrapped = through_narwhals(table)
    frame = wrapped.to_frame() if isinstance(wrapped, narwhals.Series) else wrapped.lazy().collect()
    for position, column in columns.items():
        name = frame.columns[position]
        frame = frame.with_columns(_series_like(frame[name], column))
    if isinstance(wrapped, narwhals.Series):
        native = frame[frame.columns[0]].to_native()
        return native.combine_chunks() if is_of("pyarrow", table, "Array") else native
    native = (frame.lazy() if isinstance(wrapped, narwhals.LazyFrame) else frame).to_native()
    return native.combine_chunks().to_batches()[0] if is_of("pyarrow", table, "RecordBatch") else native


def _series_like(original: Any, filled: Any) -> Any:
    """Turn a filled pandas Series into a narwhals one, of the original's type if that can hold the new cells.

    Its cells must all be of one type. So where an estimate joins decimals or booleans, all become floats, as whole
    numbers do; and where it joins numbers that were written as text, it becomes text.
    """
    import narwhals

    cells = filled.astype(object).where(filled.notna(), None).tolist()
    types = {type(cell) for cell in cells if cell is not None}
    if len(types) > 1 or original.dtype == narwhals.Decimal:
        convert = as_text if any(issubclass(kind, str) for kind in types) else float
        cells = [None if cell is None else convert(cell) for cell in cells]
    series = narwhals.new_series(original.name, cells, backend=original.implementation)
    allowed_words = getattr(original.dtype, "categories", None)  # those of an Enum
    has_new_word = allowed_words is not None and not set(cells) <= {*allowed_words, None}
    keeps_type = original.dtype.is_float() or (series.dtype == narwhals.String and not has_new_word)
    return series.cast(original.dtype) if keeps_type else series


def _filled_array(item: Any, data: Dataset, fillings: Fillings) -> NDArray[Any]:
    """Return a filled copy of an array or a list in its own shape: of floats, or of objects if it has words."""
    is_text = bool(data.categories) or any(cells.dtype.kind not in "iuf" for _, cells in fillings.values())
    array = as_array(item, "the data").astype(object)
    for name, (is_missing, cells) in fillings.items():
        array[is_missing, data.columns.index(name)] = cells[is_missing]
    return (array if is_text else array.astype(float)).reshape(np.shape(item))


def _filled_series(series: Any, is_missing: Bools, estimates: NDArray[Any]) -> Any:
    """Fill a pandas Series. Numbers become floats, and other cells keep their type if no estimate is a new value."""
    if series.dtype.kind in "iuf" and estimates.dtype.kind in "iuf":
        floats = series.astype(series.dtype if series.dtype.kind == "f" else float)
        return floats.mask(is_missing, estimates.astype(getattr(floats.dtype, "numpy_dtype", floats.dtype)))
    known = {as_text(cell): cell for cell in series.dropna().unique()}  # True stays True, and "1" stays text
    replacements = np.array([known.get(as_text(estimate), estimate) for estimate in estimates], dtype=object)
    filled = series.astype(object).mask(is_missing, replacements)
    are_all_known = all(as_text(estimate) in known for estimate in estimates[is_missing])
    return filled.astype(series.dtype) if are_all_known else filled
