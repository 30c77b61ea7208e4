"""JSON and JSON Lines: records, columns, or a table that is nested among notes."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Any

from bnpts._checks import check_choice
from bnpts.data.raw.options import MOST_CELLS, Options
from bnpts.data.raw.place import Place, listed, shown
from bnpts.data.raw.sheet import Sheet, check_shape
from bnpts.data.reading.declarations import declared_interval, declared_missing
from bnpts.data.reading.formats.unpacking import as_utf8, opening
from bnpts.data.reading.frames import sheet_of_frame
from bnpts.data.reading.records import kind_of

if TYPE_CHECKING:
    import pandas as pd

DEEPEST = 12  # levels of nesting that are searched
NAME_KEYS = ("columns", "fields", "header", "headers", "names")


def parse(place: Place, raw: bytes, options: Options) -> Sheet:
    """Parse the table that --sheet names by its path of keys, or else the longest. A record counts as a line."""
    document = _document(place, as_utf8(place, raw, options.encoding).decode())
    tables = dict(_tables(document, "", DEEPEST))
    if not tables:
        raise place.error("this JSON holds no list of records or of values; export the table as CSV")
    with opening(place, "a table in JSON"):
        path = _chosen_path(place, tables, options.sheet)
        frame = _frame(place, tables[path], path)
    notes = [f"{key}: {value}" for key, value in _flattened(document, DEEPEST) if value is not None]
    notes = notes if isinstance(document, dict) and len(notes) < frame.size else []
    sheet = sheet_of_frame(place, frame, options)
    return replace(sheet, missing=declared_missing(place, notes), interval=declared_interval(notes))


def _chosen_path(place: Place, tables: dict[str, Any], wanted: str | None) -> str:
    """Return the path of the table that is `wanted`, where "." is the whole document, or else that of the longest."""
    lengths = {path: _length(table) for path, table in tables.items()}
    if wanted is None:
        path = max(lengths, key=lengths.__getitem__)
    else:
        path = check_choice("table", wanted, [key or "." for key in tables])
        path = path if path in tables else ""
    n_sizeable = sum(length > lengths[path] / 10 + 1 for length in lengths.values())
    if wanted is None and n_sizeable > 1:
        place.warn(f"of the tables {listed(tables)}, {shown(path)} is read; --sheet names another")
    elif path:
        place.note(f"the table is under {shown(path)}")
    return path


def _document(place: Place, text: str) -> Any:
    """Return the one value in the text, or the list of those on its lines."""
    decoder = json.JSONDecoder()
    values = []
    position = len(text) - len(text.lstrip())
    try:
        while position < len(text):
            value, position = decoder.raw_decode(text, position)
            values.append(value)
            while position < len(text) and text[position].isspace():
                position += 1
    except RecursionError:
        raise place.error("this JSON is nested too deeply; export the table as CSV") from None
    except ValueError as error:
        complaint = f"this is not valid JSON ({getattr(error, 'msg', 'a number is too long')}); it may be truncated"
        raise place.error(complaint, getattr(error, "lineno", None)) from None
    return values[0] if len(values) == 1 else values


def _tables(value: Any, path: str, depth: int) -> Iterator[tuple[str, Any]]:
    """Yield whatever could be a table, with its path of keys."""
    if not depth:
        return
    if isinstance(value, list) and len(value) == 1 and (inner := dict(_tables(value[0], path, depth - 1))):
        yield from inner.items()
    elif isinstance(value, list) and value:
        yield path, value
    elif isinstance(value, dict):
        if _is_split(value) or _is_keyed(value) or _columns(value):
            yield path, value
        if not _is_split(value) and not _is_keyed(value):
            columns = _columns(value)
            for key in [key for key in value if key not in columns]:
                yield from _tables(value[key], f"{path}.{key}".lstrip("."), depth - 1)


def _is_split(value: dict[str, Any]) -> bool:
    """Tell whether an object holds a list of names beside its rows."""
    rows = value.get("data")
    has_rows = isinstance(rows, list) and bool(rows) and isinstance(rows[0], list)
    return has_rows and any(isinstance(value.get(key), list) for key in NAME_KEYS)


def _is_keyed(value: dict[str, Any]) -> bool:
    """Tell whether an object's keys, or those of each object in it, are times or row numbers."""
    return _has_row_keys(value) or (bool(value) and all(map(_has_row_keys, value.values())))


def _has_row_keys(value: Any) -> bool:
    """Tell whether this is an object whose first keys are all numbers or times."""
    return isinstance(value, dict) and len(value) > 1 and all(kind_of(key) == "value" for key in islice(value, 20))


def _columns(value: dict[str, Any]) -> dict[str, list[Any]]:
    """Return the lists of single values in an object that have the greatest length."""
    lists = {
        key: item
        for key, item in value.items()
        if isinstance(item, list) and item and not isinstance(item[0], dict | list)
    }
    longest = max(map(len, lists.values()), default=0)
    return {key: cells for key, cells in lists.items() if len(cells) == longest}


def _length(table: Any) -> int:
    """Count the rows of a table in any of its forms."""
    if isinstance(table, list):
        return len(table)
    if _is_split(table):
        return len(table["data"])
    if all(map(_has_row_keys, table.values())):
        return max(map(len, table.values()))
    return len(table) if _has_row_keys(table) else max(map(len, _columns(table).values()))


def _flattened(value: Any, depth: int, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the single values in nested objects, with their keys joined by points."""
    if isinstance(value, dict) and depth:
        for key, item in value.items():
            yield from _flattened(item, depth - 1, f"{prefix}.{key}" if prefix else key)
    elif not isinstance(value, dict | list):
        yield prefix, value


def _frame(place: Place, table: Any, path: str) -> pd.DataFrame:
    """Make a DataFrame of a table in any of its forms: a list, names beside rows, columns, or keyed by rows."""
    import pandas as pd

    if isinstance(table, list):
        return _frame_of_list(place, table, path)
    if _is_split(table):
        names = next(table[key] for key in NAME_KEYS if isinstance(table.get(key), list))
        check_shape(place, len(table["data"]), len(names))
        frame = pd.DataFrame(table["data"], columns=list(map(str, names)))
        return _indexed(frame, table["index"]) if "index" in table else frame
    if not _is_keyed(table):
        columns = _columns(table)
        check_shape(place, 1, len(columns))
        shorter = [key for key, item in table.items() if isinstance(item, list) and key not in columns]
        if shorter:
            place.warn(f"{listed(shorter)}: not lists of as many values as the others have, so left out")
        return pd.DataFrame(columns)
    rows = table
    if all(map(_has_row_keys, table.values())):  # a column in each
        keys = dict.fromkeys(key for column in table.values() for key in column)
        _check_size(place, len(keys), len(table))
        rows = {key: {name: column.get(key) for name, column in table.items()} for key in keys}
    return _indexed(_frame_of_list(place, list(rows.values()), path), list(rows))


def _frame_of_list(place: Place, items: list[Any], path: str) -> pd.DataFrame:
    """Make a table of a list of records, of rows, or of single values."""
    import pandas as pd

    kinds = Counter(type(item) if isinstance(item, dict | list) else None for item in items if item is not None)
    if len(kinds) > 1:
        raise place.error("its list mixes records, rows and single values; give every item the same form")
    if dict in kinds:
        records = [dict(_flattened(item, DEEPEST)) for item in items]
        names = dict.fromkeys(name for record in records for name in record)
        if nested := [key for key, value in (items[0] or {}).items() if isinstance(value, list)]:
            place.warn(f"{listed(nested)}: a list in each record, so left out")
        _check_size(place, len(records), len(names))
        return pd.DataFrame(records, columns=list(names))
    if list not in kinds:
        return pd.DataFrame({path.rsplit(".", 1)[-1] or 0: items})
    if len({len(row or ()) for row in items}) > 1:
        raise place.error("its rows have different lengths; give every row the same columns")
    check_shape(place, len(items), len(items[0]))
    has_names = len(items) > 1 and all(isinstance(cell, str) and kind_of(cell) == "word" for cell in items[0])
    if has_names and any(kind_of(str(cell)) == "value" for cell in items[1]):
        return pd.DataFrame(items[1:], columns=items[0])
    return pd.DataFrame(items)


def _check_size(place: Place, n_rows: int, n_columns: int) -> None:
    check_shape(place, n_rows, n_columns)
    if n_rows * n_columns > MOST_CELLS:
        raise place.error(f"its table has over {MOST_CELLS:,} cells; save it as CSV or Parquet")


def _indexed(frame: pd.DataFrame, keys: list[Any]) -> pd.DataFrame:
    """Index a table by its keys, unless they just count its rows."""
    import pandas as pd

    numbers = pd.to_numeric(pd.Index(keys), errors="coerce")
    if not numbers.hasnans and numbers.min() < 1000 and (numbers % 1 == 0).all():
        return frame
    return frame.set_axis(pd.Index(keys if numbers.hasnans else numbers, name=None if "time" in frame else "time"))
