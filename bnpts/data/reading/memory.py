"""Tables in memory: pandas, xarray, NumPy's records, and whatever narwhals knows, such as polars and Arrow."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts.data.raw.options import Options
from bnpts.data.raw.place import Place
from bnpts.data.raw.sheet import Sheet
from bnpts.data.reading.frames import sheet_of_frame
from bnpts.data.reading.labelled_arrays import frame_of_xarray, sheet_of_xarray

if TYPE_CHECKING:
    import pandas as pd

PLAIN = (np.ndarray, np.generic, list, tuple, str, bytes, int, float, range, dict, type(None))


def is_of(library: str, item: Any, *class_names: str) -> bool:
    """Tell whether an item is of one of a library's classes. If the library is not loaded, it cannot be."""
    module = sys.modules.get(library)
    return module is not None and isinstance(item, tuple(getattr(module, name) for name in class_names))


def is_table(item: Any) -> bool:
    """Tell whether an item is a table or a column of some library, as opposed to a plain array or list."""
    if isinstance(item, PLAIN):
        return isinstance(item, np.ndarray) and item.dtype.names is not None
    if is_of("pandas", item, "DataFrame", "Series") or is_of("xarray", item, "DataArray", "Dataset"):
        return True
    return through_narwhals(item) is not None


def is_columnar(item: Any) -> bool:
    """Tell whether an item is a table of polars, Arrow or the like, as opposed to one of pandas, xarray or NumPy."""
    if isinstance(item, PLAIN) or is_of("pandas", item, "DataFrame", "Series"):
        return False
    return through_narwhals(item) is not None


def through_narwhals(item: Any) -> Any:
    """Wrap a table or a column in narwhals' own class, or return None if it knows no such type."""
    import narwhals

    if is_of("pyarrow", item, "RecordBatch"):
        item = sys.modules["pyarrow"].Table.from_batches([item])
    elif is_of("pyarrow", item, "Array"):
        item = sys.modules["pyarrow"].chunked_array([item])
    wrapped = narwhals.from_native(item, allow_series=True, pass_through=True)
    return wrapped if isinstance(wrapped, narwhals.DataFrame | narwhals.LazyFrame | narwhals.Series) else None


def sheet_of_table(place: Place, table: Any, options: Options) -> Sheet:
    """Parse any table in memory."""
    if is_of("xarray", table, "DataArray", "Dataset"):
        return sheet_of_xarray(place, table, options)
    return sheet_of_frame(place, as_frame(place, table, options), options)


def as_frame(place: Place, table: Any, options: Options) -> pd.DataFrame:
    """Return any table as a DataFrame, sharing its memory where that can be done."""
    import pandas as pd

    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, pd.Series):
        return table.to_frame()
    if isinstance(table, np.ndarray):
        if table.dtype.names and (table.ndim != 1 or any(table.dtype[name].shape for name in table.dtype.names)):
            raise place.error(f"its records, of shape {table.shape}, are not one table; pass a row for each time")
        return pd.DataFrame(table)
    if is_of("xarray", table, "DataArray", "Dataset"):
        return frame_of_xarray(place, table, options)
    import narwhals

    wrapped = through_narwhals(table)
    if isinstance(wrapped, narwhals.Series):
        column = wrapped.to_arrow().to_pandas(date_as_object=False)
        return pd.DataFrame({wrapped.name or 0: column})
    arrow = (wrapped.collect() if isinstance(wrapped, narwhals.LazyFrame) else wrapped).to_arrow()
    frame: pd.DataFrame = arrow.to_pandas(date_as_object=False, split_blocks=True)
    return frame
