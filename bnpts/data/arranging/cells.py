"""Turns a column's cells into numbers, or leaves them as words."""

from __future__ import annotations

import re
import unicodedata
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bnpts._types import Floats, Ints
from bnpts.data.joining import as_text, factorized
from bnpts.data.raw import spelling
from bnpts.data.raw.options import Options
from bnpts.data.raw.place import Place, listed, shown
from bnpts.data.raw.sheet import Sheet

if TYPE_CHECKING:
    import pandas as pd

# Numbers that instruments often write for a missing cell.
CODE = re.compile(r"-?9{3,}(\.9+)?|-99(\.9+)?|-200|-32768|-?1e\+(30|38)|-?8{4,}")
# A number that is followed by a unit, such as "5.0 pN".
UNIT = re.compile(r"[-+−]?[\d.,]*\d\s*([^\d\s.,].{0,9})")
NUMBERS_FOR_A_STRAY = 9  # with this many numbers to each word, the words are faults and not symbols
LARGEST_SINGLE = 1e38  # about the largest number in single precision
CONTAINERS = (list, tuple, dict, set, np.ndarray)


def cells_of(sheet: Sheet, frame: pd.DataFrame, names: list[str], options: Options) -> dict[str, NDArray[Any]]:
    """Return these columns by name, each as floats, or as objects with None for a missing cell."""
    place = sheet.place
    missing = (*(options.missing or ()), *sheet.missing)
    if not names:
        raise place.error(f"no column is left to model; name one with {place.option('columns')}")
    cells = {name or "0": _column_cells(sheet, frame[name], missing, options.is_direct) for name in names}
    if len(cells) < len(names):
        raise place.error("a column is named twice; name each once")
    if not options.is_direct and (sheet.is_text or not sheet.interval):  # a signal may well touch −32768
        _point_out_codes(place, cells)
    return cells


def _column_cells(sheet: Sheet, column: pd.Series[Any], missing: tuple[str, ...], is_direct: bool) -> NDArray[Any]:
    """Return one column's cells, of which any that is spelled as in `missing`, or is the same number, is missing."""
    place = sheet.place
    readings = (spelling.number(word, ".") or spelling.number(word, sheet.decimal) for word in missing)
    missing_numbers = [number for number in readings if number is not None]
    if column.dtype.kind in "biuf":
        return _numeric_cells(column, missing_numbers)
    first_cell = column.iloc[int(column.notna().argmax())]
    if column.dtype.kind != "O" or isinstance(first_cell, CONTAINERS):
        content = column.dtype if column.dtype.kind != "O" else f"a {type(first_cell).__name__} in each cell"
        cure = f"convert it to numbers, or leave it out with {place.option('columns')}"
        raise place.error(f"it holds {content}, which cannot be modelled; {cure}", column=column.name)
    indices, distinct = factorized(column, place.name)
    if is_direct or all(isinstance(cell, bool | np.bool_) for cell in distinct):  # its words are just what they are
        return _objects([None if as_text(cell) in missing else cell for cell in distinct], indices)
    words = [as_text(cell).strip() for cell in distinct]
    if spelling.UNCALCULATED in words:
        line = column.index[int(np.argmax(indices == words.index(spelling.UNCALCULATED)))]
        raise place.error(spelling.UNCALCULATED_CURE, line, column.name)
    return _spelled_cells(sheet, column, indices, words, missing, missing_numbers)


def _numeric_cells(column: pd.Series[Any], missing_numbers: list[float]) -> Floats:
    """Return a column of numbers or booleans as floats, with NaN in place of these codes."""
    values: Floats = column.to_numpy(dtype=float, na_value=np.nan)
    if not missing_numbers:
        return values
    codes = list(missing_numbers)
    if getattr(column.dtype, "itemsize", 8) == 4:  # in single precision, −999.99 is another number
        codes += [float(np.float32(code)) for code in missing_numbers if abs(code) < LARGEST_SINGLE]
    return np.where(np.isin(values, codes), np.nan, values)


def _objects(distinct: list[Any], indices: Ints) -> NDArray[Any]:
    """Return `distinct[indices]` as an array of objects, with None where the index is −1."""
    return np.asarray(np.array([*distinct, None], dtype=object)[indices])


def _spelled_cells(
    sheet: Sheet,
    column: pd.Series[Any],
    indices: Ints,
    words: list[str],
    missing: tuple[str, ...],
    missing_numbers: list[float],
) -> NDArray[Any]:
    """Read a column whose cells are `words[indices]` as numbers, if they are. A stray word among numbers is refused."""
    place = sheet.place
    # Each of these arrays has an entry for each distinct text.
    counts = np.bincount(indices + 1, minlength=len(words) + 1)[1:]
    numbers = np.array([spelling.number(word, sheet.decimal) for word in words], dtype=float)
    marks = spelling.MISSING if sheet.is_text else ("",)  # other sources have their own way to leave a cell empty
    is_absent = np.array([word in missing or word in marks for word in words], bool) | np.isin(numbers, missing_numbers)
    is_word = np.isnan(numbers) & ~is_absent & ~np.array([spelling.is_blank(word) for word in words], bool)

    n_numbers = counts[~np.isnan(numbers)].sum()
    n_words = counts[is_word].sum()
    if not n_words and (n_numbers or is_absent.all() or len(words) == 1):
        if blanks := [words[k] for k in np.flatnonzero(np.isnan(numbers) & ~is_absent)]:
            place.note(f"{listed(blanks)} among numbers is taken as missing")
        return np.append(np.where(is_absent, np.nan, numbers), np.nan)[indices]
    stray = shown(words[int(is_word.argmax())])
    as_missing = f"if it marks a missing cell, give it as {place.option('missing')}"
    are_words_rare = n_words == 1 or n_numbers >= NUMBERS_FOR_A_STRAY * n_words
    is_measured = are_words_rare or np.isfinite(numbers).sum() > spelling.MOST_SYMBOLS
    if n_numbers >= n_words > 0 and is_measured:
        line = column.index[int(np.append(is_word, False)[indices].argmax())]
        raise place.error(f"{stray} is not a number; correct it, or {as_missing}", line, column.name)
    if n_numbers > n_words > 0:
        problem = f"column {shown(column.name)} is mostly numbers, but {stray} is not"
        place.warn(f"{problem}, so all are taken as words; {as_missing}")
    else:
        _point_out_words(place, column.name, [words[k] for k in np.flatnonzero(~is_absent)])
    return _objects([None if absent else word for word, absent in zip(words, is_absent, strict=True)], indices)


def _point_out_words(place: Place, column: Any, words: list[str]) -> None:
    """Warn of words that were probably meant as numbers, or as one word. Only the user can tell, so they are kept."""
    units = {match[1] if (match := UNIT.fullmatch(word)) else None for word in words}
    if len(words) > 2 and len(units) == 1 and (unit := units.pop()):
        problem = f"the cells of column {shown(column)} end in {shown(unit)}, so they are taken as words"
        place.warn(f"{problem}; if they are measurements, remove the unit")
    if pair := first_spelled_twice(words):
        problem = f"{shown(pair[0])} and {shown(pair[1])} in column {shown(column)} are taken as different words"
        place.warn(f"{problem}; if they are one, spell them alike")


def first_spelled_twice(words: list[str]) -> tuple[str, str] | None:
    """Return the first two words that differ only in letter case, in a full stop or in their Unicode form."""
    first_spelling: dict[str, str] = {}
    for word in words:
        plain_form = unicodedata.normalize("NFKC", word).casefold().rstrip(".")
        earlier = first_spelling.setdefault(plain_form, word)
        if earlier != word:
            return earlier, word
    return None


def _point_out_codes(place: Place, columns: dict[str, NDArray[Any]]) -> None:
    """Warn of an extreme such as −999 that stands far from a column's other values."""
    columns_with_code: dict[str, list[str]] = {}
    for name, values in columns.items():
        if values.dtype.kind == "f":
            for extreme in {np.fmin.reduce(values), np.fmax.reduce(values)}:
                if CODE.fullmatch(code := f"{extreme:.10g}") and _stands_apart(values, extreme):
                    columns_with_code.setdefault(code, []).append(name)
    for code, names in columns_with_code.items():
        cure = f"if it is, pass {place.option('missing', code)}"
        place.warn(f"{code} in {listed(names)} looks like a code for a missing cell; {cure}")


def _stands_apart(values: Floats, extreme: float) -> bool:
    """Tell whether an extreme is further from the other values than half their range, or if negative, half its size."""
    readings = values[(values != extreme) & ~np.isnan(values)]
    if not len(readings):
        return True
    gap = np.abs(readings - extreme).min()
    return bool(gap > 0.5 * np.ptp(readings) or (extreme < 0 and gap > abs(extreme) / 2))
