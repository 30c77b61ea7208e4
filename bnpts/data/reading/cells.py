"""Turns a column's cells into numbers, or leaves them as words."""

from __future__ import annotations

import re
import unicodedata
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bnpts._types import Floats
from bnpts.data.reading import spelling
from bnpts.data.reading.options import Place, listed, shown

if TYPE_CHECKING:
    import pandas as pd

CODE = re.compile(r"-?9{3,}(\.9+)?|-99(\.9+)?|-200|-32768|-?1e\+(30|38)|-?8{4,}")
UNIT = re.compile(r"[-+−]?[\d.,]*\d\s*([^\d\s.,].{0,9})")
MOST_SYMBOLS = 20  # a column with more distinct numbers than this is not one of symbols


def values_of(
    place: Place, column: pd.Series[Any], decimal: str, missing: tuple[str, ...], strict: bool
) -> NDArray[Any]:
    """Floats; or objects, with None for a missing cell. If `strict`, a stray word among numbers is refused."""
    import pandas as pd

    codes = [
        own for word in missing if (own := spelling.number(word, ".") or spelling.number(word, decimal)) is not None
    ]
    if column.dtype.kind in "biuf":
        values = column.to_numpy(dtype=float, na_value=np.nan)
        return np.where(np.isin(values, codes), np.nan, values) if codes else values
    if column.dtype.kind != "O":
        raise place.error(
            f"it holds {column.dtype}, which cannot be modelled; leave it out with --columns", column=column.name
        )
    index, distinct = pd.factorize(column.astype(str).where(column.notna()))
    words = [word.strip() for word in distinct.tolist()]
    counts = np.bincount(index + 1, minlength=len(distinct) + 1)[1:]
    numbers = np.array([np.nan if (own := spelling.number(word, decimal)) is None else own for word in words])
    absent = np.array([word in missing or word in spelling.MISSING for word in words], dtype=bool) | np.isin(
        numbers, codes
    )
    odd = np.isnan(numbers) & ~absent & ~np.array([*map(spelling.is_blank, words)], dtype=bool)
    good, bad = counts[~np.isnan(numbers)].sum(), counts[odd].sum()
    if not bad and (good or absent.all() or len(words) == 1):
        if blanks := [
            word for word, own, known in zip(words, numbers, absent, strict=True) if np.isnan(own) and not known
        ]:
            place.note(f"{listed(blanks)} in column {shown(column.name)} is taken as missing")
        return np.append(np.where(absent, np.nan, numbers), np.nan)[index]
    if strict and bad and good >= bad and (bad == 1 or good >= 9 * bad or np.isfinite(numbers).sum() > MOST_SYMBOLS):
        line = column.index[int(np.append(odd, False)[index].argmax())]
        word = words[odd.argmax()]
        raise place.error(
            f"{shown(word)} is not a number; correct it, or if it marks a missing cell, give it as --missing",
            line,
            column.name,
        )
    if strict and good > bad > 0:
        found = f"column {shown(column.name)} is mostly numbers, but {shown(words[odd.argmax()])} is not"
        place.note(f"{found}, so all are taken as words; if it marks a missing cell, give it as --missing", True)
    elif strict:
        _point_out_words(place, column.name, [word for word, gone in zip(words, absent, strict=True) if not gone])
    return np.append(np.where(absent, None, np.array(words, dtype=object)), None)[index]  # type: ignore[call-overload, no-any-return]


def _point_out_words(place: Place, column: Any, words: list[str]) -> None:
    """Words that were probably meant as numbers, or as one word. Only the user can tell, so they are kept."""
    units = {match[1] if (match := UNIT.fullmatch(word)) else None for word in words}
    if len(words) > 2 and len(units) == 1 and (unit := units.pop()):
        found = f"the cells of column {shown(column)} end in {shown(unit)}, so they are taken as words"
        place.note(f"{found}; if they are measurements, remove the unit", True)
    first: dict[str, str] = {}
    for word in words:
        if (earlier := first.setdefault(unicodedata.normalize("NFKC", word).casefold().rstrip("."), word)) != word:
            found = f"{shown(earlier)} and {shown(word)} in column {shown(column)} are taken as different words"
            place.note(f"{found}; if they are one, spell them alike", True)
            return


def point_out_codes(place: Place, columns: dict[str, NDArray[Any]]) -> None:
    found: dict[str, list[str]] = {}
    for name, values in columns.items():
        if values.dtype.kind == "f" and not np.isnan(values).all():
            for extreme in {np.nanmin(values), np.nanmax(values)}:
                if CODE.fullmatch(code := f"{extreme:.10g}") and _stands_apart(values, extreme):
                    found.setdefault(code, []).append(name)
    for code, names in found.items():
        place.note(
            f"{code} in {listed(names)} looks like a code for a missing cell; if it is, pass --missing {code}", True
        )


def _stands_apart(values: Floats, extreme: float) -> bool:
    others = values[(values != extreme) & ~np.isnan(values)]
    if not len(others):
        return True
    gap = np.abs(others - extreme).min()
    return bool(gap > 0.5 * np.ptp(others) or (extreme < 0 and gap > abs(extreme) / 2))
