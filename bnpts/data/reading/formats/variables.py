"""Makes one table of the named arrays that a NumPy archive, a MATLAB file or an HDF5 file holds."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bnpts._checks import check_choice
from bnpts.data.raw import names
from bnpts.data.raw.options import Options
from bnpts.data.raw.place import Place, listed, matching_column, shown
from bnpts.data.raw.sheet import Sheet, check_shape
from bnpts.data.reading.declarations import declared_missing

if TYPE_CHECKING:
    import pandas as pd

Arrays = dict[str, NDArray[Any]]

RATE = re.compile(r"(.*[./])?(fs|sr|srate|sfreq|sampl(e|ing)[ _]?(rate|freq\w*)(_hz)?)", re.IGNORECASE)
UNNAMED = re.compile(r"|arr_\d+")
DWARFED = 5  # arrays that are this many times shorter than the longest are settings, and not data
WIDE = 10  # a matrix with this many times more columns than rows has a channel in each row


def sheet_of_arrays(place: Place, arrays: Arrays, options: Options, *, is_numpy: bool = False) -> Sheet:
    """Take arrays of one length as columns, and a series of like arrays as sequences.

    NumPy's arrays are rows × columns, and are all data. Other programs store a matrix either way round, and
    store settings beside it.
    """
    import pandas as pd

    single = {name: array.reshape(()) for name, array in arrays.items() if array.size == 1 and not array.dtype.names}
    single = {name: value for name, value in single.items() if not is_numpy or (name and not arrays[name].ndim)}
    arrays = {name: array for name, array in arrays.items() if name not in single and (is_numpy or array.size)}
    arrays = _selected(place, arrays, options)
    if single:
        place.note(f"{listed(single)} are single values, and are left out")
    if not is_numpy:
        arrays = _without_settings(place, _upright(place, arrays))
    if _are_columns(arrays):
        if len(arrays) > 1:
            place.note("its arrays are taken as columns")
        frame = _side_by_side(place, arrays)
        has_names = True
        labels = None
    else:
        parts = _sequences(place, arrays, is_numpy)
        frames = [pd.DataFrame(array).rename(columns=str) for array in parts.values()]
        if len({tuple(frame.columns) for frame in frames}) > 1:
            raise place.error(f"its arrays {listed(parts)} have different columns; name one with --sheet")
        frame = pd.concat(frames)
        has_names = all(array.dtype.names for array in parts.values())
        labels = np.repeat(list(parts), [*map(len, frames)]) if len(parts) > 1 else None
    rates = {float(value) for name, value in single.items() if RATE.fullmatch(name) and value.dtype.kind in "iuf"}
    return Sheet(
        place,
        _with_text_decoded(frame.set_axis(pd.RangeIndex(1, len(frame) + 1))),
        has_names,
        decimal=options.decimal or ".",
        missing=declared_missing(place, (f"{name}: {value}" for name, value in single.items())),
        interval=1 / rates.pop() if len(rates) == 1 and min(rates) > 0 else None,
        arrays=labels,
    )


def _with_text_decoded(frame: pd.DataFrame) -> pd.DataFrame:
    """Decode any columns of bytes, in place."""
    for name, column in frame.items():
        if column.dtype.kind in "OS" and len(column) and isinstance(column.iloc[0], bytes):
            frame[name] = [cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in column]
    return frame


def _selected(place: Place, arrays: Arrays, options: Options) -> Arrays:
    """Keep the array or group that --sheet names, or the arrays that are as long as those that --columns names."""
    if options.sheet is not None:
        wanted = options.sheet.strip("/")
        inside = {
            name[len(wanted) + 1 :]: array
            for name, array in arrays.items()
            if name.startswith((f"{wanted}/", f"{wanted}."))
        }
        try:
            arrays = inside or {wanted: arrays[check_choice("array or group", wanted, arrays)]}
        except ValueError as error:
            raise place.error(str(error)) from None
    if not arrays:
        raise place.error("it holds no array of numbers or words; export the table as CSV")
    folders = {name[: max(name.rfind("/"), name.rfind(".")) + 1] for name in arrays}
    if len(folders) == 1 and (folder := folders.pop()).endswith("/"):
        arrays = {name.removeprefix(folder): array for name, array in arrays.items()}
    named = [match for name in options.columns or () if (match := matching_column(arrays, name))]
    if named:
        return {name: array for name, array in arrays.items() if arrays[named[0]].size in array.shape}
    return arrays


def _upright(place: Place, arrays: Arrays) -> Arrays:
    """Make vectors flat, and turn each matrix so that its rows are times."""
    arrays = {name: np.atleast_1d(array.squeeze()) for name, array in arrays.items()}
    lengths = {len(array) for array in arrays.values() if array.ndim == 1}
    for name, array in arrays.items():
        if array.ndim == 2 and array.shape[1] > array.shape[0]:
            matches_vector = array.shape[1] in lengths
            if matches_vector or array.shape[1] >= WIDE * array.shape[0]:
                tell = place.note if matches_vector else place.warn
                tell(f"{shown(name)} has shape {array.shape}, so each of its rows is taken as a channel")
                arrays[name] = array.T
    return arrays


def _without_settings(place: Place, arrays: Arrays) -> Arrays:
    """Leave out arrays that are far shorter than the data, unless they are numbered as its other recordings are."""
    lengths = {name: max(array.shape[:2]) if array.ndim > 2 else len(array) for name, array in arrays.items()}
    longest = max(lengths, key=lambda name: lengths[name], default="")
    short = [name for name in arrays if DWARFED * lengths[name] <= lengths[longest] and _stem(name) != _stem(longest)]
    if short:
        place.note(f"{listed(short)} are far shorter than {shown(longest)}, and are left out")
    return {name: array for name, array in arrays.items() if name not in short}


def _stem(name: str) -> str:
    """Return a name without its digits, so that trial1 and trial2 are alike."""
    return re.sub(r"\d+", "", name)


def _are_columns(arrays: Arrays) -> bool:
    """Tell whether the arrays are named, are of one length, and are not a numbered series of like matrices."""
    dimensions = {array.ndim for array in arrays.values()}
    if all(map(UNNAMED.fullmatch, arrays)) or any(array.dtype.names for array in arrays.values()):
        return False
    is_mixed = dimensions == {2} and len({array.shape[1] for array in arrays.values()}) > 1
    is_series = len(arrays) > 1 and all(names.RECORDING.fullmatch(_stem(name).rstrip("_")) for name in arrays)
    is_series |= all(name.endswith("}") for name in arrays)  # the cells of a MATLAB cell array
    is_numbered_series = is_series and any(map(str.isdigit, "".join(arrays)))
    has_one_length = dimensions <= {1, 2} and len(set(map(len, arrays.values()))) == 1
    return has_one_length and (1 in dimensions or is_mixed) and not is_numbered_series


def _side_by_side(place: Place, arrays: Arrays) -> pd.DataFrame:
    """Make a table with a column for each vector, and for each column of each matrix."""
    import pandas as pd

    check_shape(place, len(next(iter(arrays.values()))), sum(array[:1].size for array in arrays.values()))
    columns = [
        pd.DataFrame(array, columns=[name]) if array.ndim == 1 else pd.DataFrame(array).add_prefix(f"{name} ")
        for name, array in arrays.items()
    ]
    return pd.concat(columns, axis=1)


def _sequences(place: Place, arrays: Arrays, is_numpy: bool) -> Arrays:
    """Return each sequence as rows, or as rows × columns."""
    described = ", ".join(f"{shown(name)} {array.shape}" for name, array in list(arrays.items())[:6])
    if len(arrays) == 1 and (stacked := next(iter(arrays.values()))).ndim == 3:
        arrays = {str(number): array for number, array in enumerate(stacked)}
    if not arrays or any(array.ndim not in (1, 2) or not array.size for array in arrays.values()):
        raise place.error(f"its arrays have the shapes {described}; each must be rows, or rows × columns")
    if not is_numpy and len(set(map(_stem, arrays))) > 1:
        raise place.error(
            f"its arrays do not make one table ({described}); name one with --sheet, or several with --columns"
        )
    if len(arrays) > 1:
        place.note(f"its {len(arrays):,} arrays are taken as sequences")
    check_shape(place, 1, max(array[0].size for array in arrays.values()))
    return arrays
