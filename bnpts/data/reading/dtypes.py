"""Gives pandas' many types of column the few that NumPy has: numbers, dates, elapsed times and objects."""

from typing import Any

JUDGED_CELLS = 1000


def with_plain_type(column: Any) -> Any:
    """Turn a Series or an Index of periods, intervals, date objects or Arrow's types into dates or numbers."""
    import pandas as pd

    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        categories = with_plain_type(dtype.categories)
        if categories.dtype.kind == "O":
            return column
        return pd.Index(pd.api.extensions.take(categories.array, column.array.codes, allow_fill=True))
    if isinstance(dtype, pd.PeriodDtype):
        return pd.PeriodIndex(column).to_timestamp()
    if isinstance(dtype, pd.IntervalDtype) and getattr(dtype.subtype, "kind", "O") in "Mm":
        return pd.IntervalIndex(column).left
    if isinstance(dtype, pd.ArrowDtype):
        return column.array.__arrow_array__().to_pandas(date_as_object=False)
    if isinstance(dtype, pd.SparseDtype):
        return pd.Index(column.array.to_dense())
    if pd.api.types.is_object_dtype(dtype):
        return _from_objects(column)
    return column


def _from_objects(column: Any) -> Any:
    """Convert Python's dates and elapsed times. Those that pandas cannot hold together are left to be read as text."""
    import pandas as pd

    first_cells = column[:JUDGED_CELLS] if isinstance(column, pd.Index) else column.iloc[:JUDGED_CELLS]
    kind = pd.api.types.infer_dtype(first_cells)
    try:
        if kind in ("date", "datetime", "datetime64"):
            return pd.DatetimeIndex(column)
        if kind in ("timedelta", "timedelta64"):
            return pd.TimedeltaIndex(column)
    except (TypeError, ValueError):
        pass
    return column
