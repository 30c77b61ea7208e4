"""CSV files that are safe to open in a spreadsheet."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

PROBABILITY_DECIMALS = 6
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(frame: pd.DataFrame, path: Path, rounded: bool = True) -> None:
    """Write a table without its index. If `rounded`, any column named "probability" is rounded."""
    frame = frame.rename(columns=_inert).round({"probability": PROBABILITY_DECIMALS} if rounded else {})
    for name in frame.select_dtypes(include=["object", "string"]):
        inert_texts = {text: _inert(str(text)) for text in frame[name].dropna().unique()}
        frame[name] = frame[name].map(inert_texts)
    frame.to_csv(path, index=False)


def _inert(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula. A number such as -1.5 needs none."""
    is_number = not text.startswith("=") and text[1:].replace(".", "", 1).isdigit()
    return f"'{text}" if text.startswith(FORMULA_STARTS) and not is_number else text
