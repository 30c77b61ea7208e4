"""What a user may say about how to read a table, and the limits on what is read."""

from __future__ import annotations

import codecs
from dataclasses import dataclass
from typing import Any

import numpy as np

from bnpts._checks import InputError, check_choice, check_int, set_frozen

MOST_COLUMNS = 2000
MOST_CELLS = 50_000_000  # of a workbook's sheet, or of a table that is built from JSON
LONGEST_LINE = 1_000_000  # bytes
MOST_UNPACKED = 200_000_000  # the bytes to which any packed file may unpack
MOST_PACKING = 100  # a larger file may unpack to this many times its own size
MOST_FILLED = 10_000_000  # rows made by filling gaps
SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
DECIMAL_MARKS = {".": ".", ",": ",", "point": ".", "comma": ","}


@dataclass(frozen=True)
class Options:
    """The arguments of `read`, checked, with every list of names as a tuple.

    The last four fields are set by the package, and not by users.
    """

    columns: Any = None
    time: Any = None  # an empty tuple for no time
    sequence: Any = None
    missing: Any = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    header: int | None = None
    sheet: str | None = None
    group: Any = None
    every: Any = None
    transform: str | None = None

    inherited: frozenset[str] = frozenset()  # the options that come from a fit, and lapse if their columns are absent
    is_direct: bool = False  # the table was passed straight to a method, whose user had no options to give
    measurements: tuple[str | int, ...] = ()  # columns that a model names, which are therefore never the time
    width: int | None = None  # the number of columns that a model takes by position

    def __post_init__(self) -> None:
        if self.time is False:
            set_frozen(self, time=())
        for name in ("columns", "time", "sequence", "group", "missing"):
            if (value := getattr(self, name)) is not None:
                items = [value] if isinstance(value, str) or not np.iterable(value) else value
                set_frozen(self, **{name: tuple(map(str, items))})
        if self.separator is not None and self.separator not in SEPARATORS.values():
            name = str(self.separator).replace("\\t", "tab")
            set_frozen(self, separator=SEPARATORS[check_choice("separator", name, SEPARATORS)])
        if self.decimal is not None:
            set_frozen(self, decimal=DECIMAL_MARKS[check_choice("decimal mark", self.decimal, DECIMAL_MARKS)])
        if self.date_order is not None:
            check_choice("date order", self.date_order, ("dmy", "mdy", "ymd"))
        if self.header is not None:
            check_int("header", self.header, 0)
        try:
            codecs.decode(b"", self.encoding or "utf-8").strip()
        except (LookupError, TypeError):
            raise InputError(f"unknown encoding {self.encoding!r}; give one such as utf-8 or cp1252") from None

    @property
    def label_columns(self) -> tuple[str, ...]:
        """The columns that are named as those of the sequence or of the group."""
        return (*(self.sequence or ()), *(self.group or ()))
