"""Plain arrays and lists, which have no names and no times, and the containers that are refused."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnpts._checks import InputError
from bnpts.data.joining import Table
from bnpts.data.raw.options import Options
from bnpts.data.raw.place import Place
from bnpts.data.reading.formats import LAYOUT_OPTIONS
from bnpts.data.reading.memory import is_table


def sequences_in(data: Any) -> list[Any] | None:
    """Return the items of a list of sequences, or of an array that holds arrays. Anything else is one sequence."""
    is_ragged = isinstance(data, np.ndarray) and data.dtype == object and data.ndim == 1
    if (isinstance(data, list | tuple) or is_ragged) and any(map(_is_sequence, data)):
        return list(data)
    return None


def _is_sequence(item: Any) -> bool:
    """Tell whether an item of a list is a whole sequence, and not one cell."""
    if item is None or isinstance(item, str | bytes | int | float | np.generic):
        return False
    if isinstance(item, list | tuple) or is_table(item):
        return True
    return hasattr(item, "__len__") and getattr(item, "ndim", 1) > 0


def refuse_unsupported(place: Place, source: Any, options: Options) -> None:
    """Refuse the options that only a file has a use for."""
    for name in LAYOUT_OPTIONS:
        if getattr(options, name) is not None:
            raise place.error(f"{name} applies to files, and this is a {type(source).__name__}; leave it out")


def as_array(item: Any, title: str) -> NDArray[Any]:
    """Return one sequence as rows × columns of floats or of objects. `title` names it in any error."""
    if isinstance(item, Mapping):
        cure = "if it holds columns, pass pandas.DataFrame(data), and if sequences, list(data.values())"
        raise InputError(f"{title} is a {type(item).__name__}; {cure}")
    if np.ma.is_masked(item):
        cells = item.data.astype(float if item.dtype.kind in "biuf" else object)
        item = np.where(item.mask, np.nan, cells)
    try:
        array = np.asarray(item)
    except ValueError:
        raise InputError(f"{title} has rows of different lengths; give every row the same columns") from None
    except (TypeError, RuntimeError) as error:
        raise InputError(f"{title} is a {type(item).__name__} that gives no array ({error}); convert it") from None
    if array.dtype.kind == "U" and not isinstance(item, np.ndarray) and array.ndim:
        array = np.array(item, dtype=object)  # keeps a NaN among text from turning into the word
    if array.ndim not in (1, 2):
        problem = f"is a {type(item).__name__}" if array.ndim == 0 else f"has shape {array.shape}"
        raise InputError(f"{title} {problem}; pass rows × columns, or a list of such arrays for several sequences")
    if not array.size:
        raise InputError(f"{title} is empty: it has no {'columns' if len(array) else 'rows'}; give at least one")
    if array.dtype.kind not in "biufOUST":
        raise InputError(f"{title} holds {array.dtype}; convert it to real numbers or text")
    if array.dtype.kind == "S":
        array = np.char.decode(array, errors="replace")
    array = array.astype(float if array.dtype.kind in "biuf" else object, copy=False)
    return array[:, None] if array.ndim == 1 else array


def array_table(item: Any, title: str) -> Table:
    """Return one sequence as a Table, or refuse it in an error that starts with `title`."""
    return Table(list(as_array(item, title).T))
