"""The file or table that is being read: its notes, and errors that say where in it something is wrong."""

from __future__ import annotations

import shlex
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from bnpts._checks import InputError, check_choice, warn

LONGEST_SHOWN = 60  # characters of a user's text, in a message


@dataclass
class Place:
    """One file or one table in memory, and what has been inferred about it.

    Positions are always given to it as lines, counted from 1. It speaks of a table in memory by rows, counted from 0.
    """

    name: str
    is_file: bool = True
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        """Record something that was inferred."""
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        """Record something that may be a mistake, and warn of it."""
        if text not in self.notes:
            self.notes.append(text)
            warn(f"{self.name}: {text}")

    def error(self, complaint: str, line: Any = None, column: Any = None) -> InputError:
        """Return an error that starts with the file, the column and the line."""
        parts = [self.name]
        if column is not None:
            parts.append(f"column {shown(column)}")
        if line is not None:
            parts.append(self.line(line))
        return InputError(f"{', '.join(parts)}: {complaint}")

    def line(self, line: Any) -> str:
        """Name a position as the user would count it."""
        return f"line {line}" if self.is_file else f"row {line - 1}"

    def option(self, name: str, value: str | None = None) -> str:
        """Spell a reading option as a flag for a file, and as an argument of `read` for a table in memory."""
        if self.is_file:
            flag = f"--{name.replace('_', '-')}"
            return flag if value is None else f"{flag} {shlex.quote(value)}"
        argument = {None: "...", "none": "False"}.get(value, repr(value))
        return f"bnpts.read(table, {name}={argument})"

    def column(self, names: Iterable[object], name: str) -> str:
        """Return the column of that name, in any letter case where that is unambiguous."""
        known = list(map(str, names))
        try:
            return matching_column(known, name) or check_choice("column", name, known)
        except InputError as error:
            raise self.error(str(error)) from None


def matching_column(names: Iterable[str], wanted: str) -> str | None:
    """Return the name that is `wanted`, or the only one that differs from it just in letter case, if there is one."""
    alike = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
    if wanted in alike:
        return wanted
    return alike[0] if len(alike) == 1 else None


def shown(value: Any) -> str:
    """Quote a user's text for a message, cut short if it is long."""
    text = str(value)
    return repr(text if len(text) <= LONGEST_SHOWN else text[: LONGEST_SHOWN - 3] + "...")


def listed(names: Iterable[Any], most: int = 5) -> str:
    """Quote the first few of some names for a message."""
    items = list(map(shown, names))
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more
