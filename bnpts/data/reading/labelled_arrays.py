"""Turns xarray's objects into DataFrames: one dimension is the time, and the others are columns or sequences."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts.data.raw import names
from bnpts.data.raw.options import Options
from bnpts.data.raw.place import Place, listed, matching_column
from bnpts.data.raw.sheet import Sheet, check_shape
from bnpts.data.reading.frames import sheet_of_frame

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Column:
    """Where a column of the table is in the xarray object."""

    name: Any
    variable: Hashable | None  # None in a DataArray
    selection: dict[Hashable, int]  # its position along the dimensions that are not rows


def sheet_of_xarray(place: Place, labelled: Any, options: Options) -> Sheet:
    """Parse a DataArray or a Dataset."""
    time_dim, row_dims = _row_dimensions(place, labelled, options)
    recording_levels = [number for number, dim in enumerate(row_dims) if dim != time_dim]
    return sheet_of_frame(place, frame_of_xarray(place, labelled, options), options, recording_levels)


def frame_of_xarray(place: Place, labelled: Any, options: Options) -> pd.DataFrame:
    """Make a table that is indexed by the coordinates of the time and of any sequences.

    Its rows are in the array's own order, so that a result for each row can be reshaped to line up with the array.
    """
    import pandas as pd

    time_dim, row_dims = _row_dimensions(place, labelled, options)
    sizes = {dim: labelled.sizes[dim] for dim in row_dims}
    cells = {}
    for column in _columns_of(place, labelled, time_dim, row_dims, options):
        array = labelled if column.variable is None else labelled[column.variable]
        values = array.variable.isel(column.selection).set_dims(sizes).to_numpy().reshape(-1)
        cells[column.name] = values.astype(str if values.dtype.kind == "S" else values.dtype.newbyteorder("="))
    indexes = [_index(labelled, dim, options) for dim in row_dims]
    index = pd.MultiIndex.from_product(indexes) if len(indexes) > 1 else indexes[0]
    return pd.DataFrame(cells, index, copy=False)


def _index(labelled: Any, dim: Hashable, options: Options) -> Any:
    """Return a dimension's coordinate; or where it has none, any dates that lie along it, or else its positions."""
    import pandas as pd

    if dim in labelled.indexes:
        return labelled.indexes[dim]
    along = [name for name, coordinate in labelled.coords.items() if coordinate.dims == (dim,)]
    timely = [name for name in along if name == dim or _is_time(labelled, name)]
    if timely:
        return pd.Index(labelled[timely[0]].to_numpy(), name=timely[0])
    is_asked_for = matching_column([*(options.time or ()), *options.label_columns], str(dim))
    return pd.RangeIndex(labelled.sizes[dim], name=dim if is_asked_for or _names_recordings(dim) else None)


def _names_recordings(dim: Hashable) -> bool:
    return bool(names.RECORDING.fullmatch(str(dim)))


def _is_time(labelled: Any, name: Hashable) -> bool:
    has_dates = name in labelled.coords and labelled.coords[name].dtype.kind in "Mm"
    return has_dates or bool(names.TIME.fullmatch(str(name)))


def _row_dimensions(place: Place, labelled: Any, options: Options) -> tuple[Hashable, list[Hashable]]:
    """Return the dimension of the time; and that with those that tell sequences apart, in the array's own order."""
    dims = {str(dim): dim for dim in labelled.sizes}
    if not dims:
        raise place.error("it is a single value; pass an array along time")
    named_as_labels = [dims[match] for name in options.label_columns if (match := matching_column(dims, name))]
    named_as_time = [dims[match] for name in options.time or () if (match := matching_column(dims, name))]
    free = [dim for dim in dims.values() if dim not in named_as_labels] or list(dims.values())
    timely = sorted((dim for dim in free if _is_time(labelled, dim)), key=lambda dim: -labelled.sizes[dim])
    is_dataset = hasattr(labelled, "data_vars")
    if not is_dataset and len(dims) == 2 and not (named_as_labels or named_as_time or timely):
        return labelled.dims[0], [labelled.dims[0]]  # rows × columns, as any other matrix is
    usual = _fullest_dimension(labelled, free) if is_dataset else [dim for dim in free if not _names_recordings(dim)]
    time_dim = [*named_as_time, *timely, *usual, *free][0]
    row_dims = [dim for dim in dims.values() if dim == time_dim or dim in named_as_labels or _names_recordings(dim)]
    for variable in labelled.data_vars.values() if is_dataset else ():
        if set(row_dims) <= set(variable.dims):
            return time_dim, [dim for dim in variable.dims if dim in row_dims]
    return time_dim, row_dims


def _fullest_dimension(dataset: Any, candidates: list[Hashable]) -> list[Hashable]:
    """Return, as a list of at most one, the candidate whose length adds up to the most over the variables."""
    total_lengths: Counter[Hashable] = Counter()
    for variable in dataset.data_vars.values():
        total_lengths.update({dim: size for dim, size in variable.sizes.items() if dim in candidates})
    return [dim for dim, _ in total_lengths.most_common(1)]


def _columns_of(
    place: Place, labelled: Any, time_dim: Hashable, row_dims: list[Hashable], options: Options
) -> list[Column]:
    """List the columns: each variable along time, once for each position on any other dimension that it has."""
    variables = _variables_along(place, labelled, time_dim)
    n_columns = 0
    for variable in variables.values():
        n_rows = prod(variable.sizes.get(dim, 1) or 1 for dim in row_dims)
        n_columns += variable.size // n_rows
    check_shape(place, labelled.sizes[time_dim], n_columns)
    columns: list[Column] = []
    for name, variable in variables.items():
        columns += _columns_of_variable(place, name, variable, row_dims, is_only_variable=len(variables) == 1)
    all_names = [str(name) for name in (*labelled.coords, *getattr(labelled, "data_vars", ()))]
    for label in options.label_columns:
        name = matching_column(all_names, label)
        if name and name not in (*row_dims, *variables) and set(labelled[name].dims) <= set(row_dims):
            columns.append(Column(name, name, {}))
    return columns


def _variables_along(place: Place, labelled: Any, time_dim: Hashable) -> dict[Any, Any]:
    """Return a Dataset's measurements along the time by their names, or a DataArray under the name None."""
    if not hasattr(labelled, "data_vars"):
        return {None: labelled}
    bounds = {variable.attrs.get("bounds") for variable in labelled.variables.values()}
    variables = {
        name: variable
        for name, variable in labelled.data_vars.items()
        if time_dim in variable.dims and name not in bounds
    }
    if left_out := [name for name in labelled.data_vars if name not in variables]:
        place.note(f"{listed(left_out)}: not measured along {time_dim!r}, so left out")
    return variables


def _columns_of_variable(
    place: Place, name: Any, variable: Any, row_dims: list[Hashable], is_only_variable: bool
) -> Iterator[Column]:
    """Yield a column for each combination of positions on the dimensions that are not rows."""
    column_dims = [dim for dim in variable.dims if dim not in row_dims]
    wide = [dim for dim in column_dims if variable.sizes[dim] > 1]
    if len(wide) > 1:
        place.warn(
            f"each combination of {listed(wide)} is taken as a column; if one of those tells recordings apart, "
            f"name it with {place.option('sequence')}"
        )
    is_labelled = any(dim in variable.coords for dim in wide)
    for number, positions in enumerate(np.ndindex(*(variable.sizes[dim] for dim in column_dims))):
        selection = dict(zip(column_dims, positions, strict=True))
        labels = [str(variable[dim].to_numpy()[selection[dim]]) for dim in wide]
        if not wide:
            title = variable.name if variable.name is not None else 0
        elif name is None or (is_only_variable and is_labelled):
            title = " ".join(labels) if is_labelled else number
        else:
            title = " ".join([str(name), *labels])
        yield Column(title, name, selection)


def with_columns(place: Place, labelled: Any, options: Options, replacements: dict[int, Any]) -> Any:
    """Return a copy in which the columns at these positions of `frame_of_xarray`'s table have new cells."""
    import xarray as xr

    time_dim, row_dims = _row_dimensions(place, labelled, options)
    columns = _columns_of(place, labelled, time_dim, row_dims, options)
    copy = labelled.copy(deep=True)
    for position, cells in replacements.items():
        column = columns[position]
        values = np.asarray(cells).reshape([labelled.sizes[dim] for dim in row_dims])
        variable = (copy if column.variable is None else copy[column.variable]).variable
        if not np.can_cast(values.dtype, variable.dtype, "same_kind"):
            variable.data = variable.to_numpy().astype(values.dtype)
        filled = xr.Variable(row_dims, values)
        variable[column.selection] = filled.isel({dim: 0 for dim in row_dims if dim not in variable.dims})
    return copy
