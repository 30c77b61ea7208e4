"""What a user may say of a file, what is noted while it is read, and the limits."""

from __future__ import annotations

import codecs
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bnpts._checks import InputError, one_of, settle, warn, whole

MOST_COLUMNS = 2000
LONGEST_LINE = 1_000_000  # bytes
MOST_UNPACKED, MOST_PACKING = (
    200_000_000,
    100,
)  # a packed file may unpack to that many bytes, or to so many times its own
MOST_FILLED = 10_000_000  # rows made by filling gaps
SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}


@dataclass(frozen=True)
class Options:
    columns: Any = None
    time: Any = None
    sequence: str | None = None
    missing: Any = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    header: int | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for name in ("columns", "time", "missing"):
            given = getattr(self, name)
            if given is not None and given is not False:
                items = [given] if isinstance(given, str) or not np.iterable(given) else given
                settle(self, **{name: tuple(map(str, items))})
        if self.separator is not None and self.separator not in SEPARATORS.values():
            settle(self, separator=SEPARATORS[one_of("separator", self.separator.replace("\\t", "tab"), SEPARATORS)])
        if self.decimal is not None:
            marks = {".": ".", ",": ",", "point": ".", "comma": ","}
            settle(self, decimal=marks[one_of("decimal mark", self.decimal, marks)])
        if self.date_order is not None:
            one_of("date order", self.date_order, ("dmy", "mdy", "ymd"))
        if self.header is not None:
            whole("header", self.header, 0)
        try:
            codecs.decode(b"", self.encoding or "utf-8").strip()
        except (LookupError, TypeError):
            raise InputError(f"unknown encoding {self.encoding!r}; give one such as utf-8 or cp1252") from None


@dataclass
class Place:
    """One file, and what has been inferred about it."""

    path: str
    notes: list[str] = field(default_factory=list)

    def note(self, text: str, loudly: bool = False) -> None:
        if text not in self.notes:
            self.notes.append(text)
            if loudly:
                warn(f"{self.path}: {text}")

    def error(self, complaint: str, line: Any = None, column: Any = None) -> InputError:
        parts = [
            self.path,
            *([] if column is None else [f"column {shown(column)}"]),
            *([] if line is None else [f"line {line}"]),
        ]
        return InputError(f"{', '.join(parts)}: {complaint}")

    def column(self, names: Iterable[object], name: str) -> str:
        """The column of that name, in any letter case where that is unambiguous."""
        known = list(map(str, names))
        alike = [column for column in known if column.casefold() == str(name).strip().casefold()]
        try:
            return alike[0] if len(alike) == 1 else one_of("column", name, known)
        except InputError as error:
            raise self.error(str(error)) from None


def shown(value: Any) -> str:
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Iterable[Any], most: int = 5) -> str:
    items = list(map(shown, names))
    return ", ".join(items[:most]) + f" and {len(items) - most:,} more" * (len(items) > most)
