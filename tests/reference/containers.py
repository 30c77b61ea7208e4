"""A DataFrame whose first column is the time, as each kind of table in memory; and back."""

import pandas as pd
import polars as pl
import pyarrow as pa
import xarray as xr


def _arrow(frame):
    return pa.Table.from_pandas(frame, preserve_index=False)


CONTAINERS = {
    "pandas": lambda frame: frame,
    "pandas with an index": lambda frame: frame.set_index(frame.columns[0]),
    "pandas on Arrow": lambda frame: _arrow(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.from_pandas,
    "lazy polars": lambda frame: pl.from_pandas(frame).lazy(),
    "Arrow": _arrow,
    "Arrow batch": lambda frame: _arrow(frame).to_batches()[0],
    "xarray": lambda frame: frame.set_index(frame.columns[0]).to_xarray(),
    "records": lambda frame: frame.to_records(index=False),
}


def as_pandas(table):
    table = table.collect() if isinstance(table, pl.LazyFrame) else table
    if isinstance(table, xr.Dataset):
        return table.to_dataframe()
    return table.to_pandas() if hasattr(table, "to_pandas") else pd.DataFrame(table)
