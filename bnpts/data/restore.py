"""Gives filled-in data back in the form that it came in."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnpts._checks import warn
from bnpts.data.convert import as_text, coded
from bnpts.data.dataset import Dataset
from bnpts.data.redundancy import completed_by_relation


def with_estimates(original: Any, data: Dataset, estimates: dict[int, NDArray[Any]]) -> Any:
    """A copy of `original`, of which `data` was made, with the missing cells of these columns filled in.

    Another column is filled too if it is constant, or a linear function of those.
    """
    missing = np.isnan(data.values)
    cells = {j: np.where(missing[:, j], column, data.cells(j)) for j, column in estimates.items()}
    sources = np.reshape([column for column in cells.values() if column.dtype.kind == "f"], (-1, len(data))).T
    for j, name in enumerate(data.columns):
        if j not in cells and missing[:, j].any():
            column = data.values[:, j] if name in data.categories else completed_by_relation(data.values[:, j], sources)
            if np.isnan(column).any():
                warn(f"column {name!r} is not in the model, so its missing cells stay missing")
            else:
                cells[j] = column
    if isinstance(original, Dataset):
        values, categories = data.values.copy(), dict(data.categories)
        for j, column in cells.items():
            values[:, j], levels = coded(column)
            categories |= {data.columns[j]: levels} if levels else {}
        return replace(data, values=values, categories=categories)
    items = original if data.listed else [original]
    bounds = zip(data.offsets[:-1], data.offsets[1:], strict=True)
    filled = [_filled(item, data, slice(*pair), cells) for item, pair in zip(items, bounds, strict=True)]
    return filled if data.listed else filled[0]


def _filled(item: Any, data: Dataset, rows: slice, cells: dict[int, NDArray[Any]]) -> Any:
    missing, pandas = np.isnan(data.values[rows]), sys.modules.get("pandas")
    cells = {j: column[rows] for j, column in cells.items() if missing[:, j].any()}
    if pandas and isinstance(item, pandas.Series):
        return _filled_series(item, missing[:, 0], cells[0]) if cells else item.copy()
    if pandas and isinstance(item, pandas.DataFrame):
        frame, names = item.copy(), [str(name) for name in item.columns]
        for j, column in cells.items():
            position = names.index(data.columns[j]) if data.columns[j] in names else j
            frame.isetitem(position, _filled_series(item.iloc[:, position], missing[:, j], column))
        return frame
    is_text = bool(data.categories) or any(column.dtype.kind not in "iuf" for column in cells.values())
    array = np.column_stack([data.cells(j)[rows] for j in range(len(data.columns))]).astype(
        object if is_text else float
    )
    for j, column in cells.items():
        array[missing[:, j], j] = column[missing[:, j]]
    return array.reshape(np.shape(item))


def _filled_series(series: Any, missing: NDArray[np.bool_], column: NDArray[Any]) -> Any:
    if series.dtype.kind in "iuf" and column.dtype.kind in "iuf":
        return series.astype(series.dtype if series.dtype.kind == "f" else float).mask(missing, column)
    own = {as_text(value): value for value in series.dropna().unique()}  # True stays True, and "1" stays text
    values = series.astype(object).mask(missing, np.array([own.get(as_text(x), x) for x in column], dtype=object))
    return values.astype(series.dtype) if all(as_text(x) in own for x in column[missing]) else values
