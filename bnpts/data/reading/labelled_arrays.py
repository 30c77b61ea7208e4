"""Turns xarray's objects into DataFrames: one dimension is the time, and the others are columns or sequences."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts.data.raw import names
from bnpts.data.raw.options import Options
from bnpts.data.raw.place import Place, listed, matching_column
from bnpts.data.raw.sheet import check_shape

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Column:
    """Where a column of the table is in the xarray object."""

    name: Any
    variable: Hashable | None  # None in a DataArray
    selection: dict[Hashable, int]  # its position along the dimensions that are not rows


def frame_of_xarray(place: Place, labelled: Any, options: Options) -> pd.DataFrame:
    """Make a table whose rows run through each sequence in turn, indexed by the coordinates."""
    import pandas as pd

    row_dims = row_dimensions(place, labelled, options)
    sizes = {dim: labelled.sizes[dim] for dim in row_dims}
    cells = {}
    for column in columns_of(place, labelled, row_dims, options):
        array = labelled if column.variable is None else labelled[column.variable]
        values = array.variable.isel(column.selection).set_dims(sizes).to_numpy().reshape(-1)
        cells[column.name] = values.astype(str if values.dtype.kind == "S" else values.dtype.newbyteorder("="))
    indexes = [_index(labelled, dim) for dim in row_dims]
    return pd.DataFrame(cells, pd.MultiIndex.from_product(indexes) if indexes[1:] else indexes[0], copy=False)


def _index(labelled: Any, dim: Hashable) -> Any:
    """Return a dimension's coordinate; or where it has none, any dates that lie along it, or else its positions."""
    import pandas as pd

    if dim in labelled.indexes:
        return labelled.indexes[dim]
    along = [name for name, coordinate in labelled.coords.items() if coordinate.dims == (dim,)]
    timely = [name for name in along if name == dim or _is_time(labelled, name)]
    if timely:
        return pd.Index(labelled[timely[0]].to_numpy(), name=timely[0])
    return pd.RangeIndex(labelled.sizes[dim], name=dim if names.RECORDING.fullmatch(str(dim)) else None)


def _is_time(labelled: Any, name: Hashable) -> bool:
    has_dates = name in labelled.coords and labelled.coords[name].dtype.kind in "Mm"
    return has_dates or bool(names.TIME.fullmatch(str(name)))


def row_dimensions(place: Place, labelled: Any, options: Options) -> list[Hashable]:
    """Return the dimensions that tell sequences apart, and then that of the time."""
    dims = {str(dim): dim for dim in labelled.sizes}
    if not dims:
        raise place.error("it is a single value; pass an array along time")
    labels = [*(options.sequence or ()), *(options.group or ())]
    given = [dims[found] for name in labels if (found := matching_column(dims, name))]
    free = [dim for dim in dims.values() if dim not in given] or list(dims.values())
    named = [dims[found] for name in options.time or () if (found := matching_column(dims, name))]
    timely = sorted((dim for dim in free if _is_time(labelled, dim)), key=lambda dim: -labelled.sizes[dim])
    if hasattr(labelled, "data_vars"):
        weights: Counter[Hashable] = Counter()
        for variable in labelled.data_vars.values():
            weights.update({dim: size for dim, size in variable.sizes.items() if dim in free})
        usual = [dim for dim, _ in weights.most_common(1)]
    else:
        usual = [dim for dim in free if not names.RECORDING.fullmatch(str(dim))]
    time = [*named, *timely, *usual, *free][0]
    recordings = [dim for dim in dims.values() if dim != time and (dim in given or names.RECORDING.fullmatch(str(dim)))]
    return [*recordings, time]


def columns_of(place: Place, labelled: Any, row_dims: list[Hashable], options: Options) -> list[Column]:
    """List the columns: each variable along time, once for each position on any other dimension that it has."""
    if hasattr(labelled, "data_vars"):
        bounds = {variable.attrs.get("bounds") for variable in labelled.variables.values()}
        variables = {name: x for name, x in labelled.data_vars.items() if row_dims[-1] in x.dims and name not in bounds}
        if others := [name for name in labelled.data_vars if name not in variables]:
            place.note(f"{listed(others)}: not measured along {row_dims[-1]!r}, so left out")
    else:
        variables = {None: labelled}
    count = sum(x.size // np.prod([x.sizes.get(dim, 1) or 1 for dim in row_dims]) for x in variables.values())
    check_shape(place, labelled.sizes[row_dims[-1]], count)
    columns = [
        column
        for name, variable in variables.items()
        for column in _columns(place, name, variable, row_dims, len(variables))
    ]
    for label in [*(options.sequence or ()), *(options.group or ())]:
        extras = [*labelled.coords, *getattr(labelled, "data_vars", ())]
        found = matching_column(map(str, extras), label)
        if found and found not in (*row_dims, *variables) and set(labelled[found].dims) <= set(row_dims):
            columns.append(Column(found, found, {}))
    return columns


def _columns(place: Place, name: Any, variable: Any, row_dims: list[Hashable], n_variables: int) -> Iterator[Column]:
    others = [dim for dim in variable.dims if dim not in row_dims]
    wide = [dim for dim in others if variable.sizes[dim] > 1]
    if len(wide) > 1:
        place.warn(
            f"each combination of {listed(wide)} is taken as a column; if one of those tells recordings apart, "
            f"name it with {place.option('sequence')}"
        )
    is_labelled = any(dim in variable.coords for dim in wide)
    for number, positions in enumerate(np.ndindex(*(variable.sizes[dim] for dim in others))):
        selection = dict(zip(others, positions, strict=True))
        labels = [str(variable[dim].to_numpy()[selection[dim]]) for dim in wide]
        if not wide:
            title = variable.name if variable.name is not None else 0
        elif name is None or (n_variables == 1 and is_labelled):
            title = " ".join(labels) if is_labelled else number
        else:
            title = " ".join([str(name), *labels])
        yield Column(title, name, selection)


def with_columns(place: Place, labelled: Any, options: Options, replacements: dict[int, Any]) -> Any:
    """Return a copy in which the columns at these positions of `frame_of_xarray`'s table have new cells."""
    import xarray as xr

    row_dims = row_dimensions(place, labelled, options)
    columns = columns_of(place, labelled, row_dims, options)
    copy = labelled.copy(deep=True)
    for position, cells in replacements.items():
        column, values = columns[position], np.asarray(cells).reshape([labelled.sizes[dim] for dim in row_dims])
        variable = (copy if column.variable is None else copy[column.variable]).variable
        if not np.can_cast(values.dtype, variable.dtype, "same_kind"):
            variable.data = variable.to_numpy().astype(values.dtype)
        filled = xr.Variable(row_dims, values)
        variable[column.selection] = filled.isel({dim: 0 for dim in row_dims if dim not in variable.dims})
    return copy
