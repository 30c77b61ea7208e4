"""Parses one delimited file, refusing what it could only guess at."""

from __future__ import annotations

import codecs
import csv
import io
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bnpts._checks import InputError, plural
from bnpts._types import Bools, Ints
from bnpts.data.dataset import is_number

if TYPE_CHECKING:
    import pandas as pd

MISSING = ["", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NAN", "null", "NULL"]


def read_table(path: str, missing: list[str], text: str | None) -> pd.DataFrame:
    """The file's cells, indexed by line number. The column named `text` is kept exactly as it was written."""
    import pandas as pd

    content = _decode(path)
    separator = _separator(content)
    header, lines, blank = _survey(content, separator, path)
    literal = [name for name in header if text and name.casefold() == text.strip().casefold()]
    # In a file of one column, a blank line is that column's empty cell.
    kept = ~blank | (len(header) == 1)
    frame = pd.read_csv(
        io.StringIO(content),
        sep=separator,
        header=0,
        index_col=False,
        names=header,
        usecols=header,
        skiprows=(np.flatnonzero(~kept) + 1).tolist(),
        dtype=dict.fromkeys(literal, str),
        na_values={name: [""] if name in literal else MISSING + missing for name in header},
        keep_default_na=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        low_memory=False,
    )
    return frame.set_axis(lines[kept])


def _separator(content: str) -> str:
    """A tab or a semicolon if the first lines all have one, and otherwise a comma."""
    first = [line for line in content.split("\n", 6)[:6] if line.strip()]
    return next((mark for mark in "\t;" if all(mark in line for line in first)), ",")


def _decode(path: str) -> str:
    try:
        raw = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the name") from None
    try:
        content = raw.decode("utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text; save the file as CSV in UTF-8") from None
    if "\0" in content:
        raise InputError(f"{path} is not UTF-8 text; save the file as CSV in UTF-8")
    return content.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\n ")


def _survey(content: str, separator: str, path: str) -> tuple[list[str], Ints, Bools]:
    """Check the table's shape. Returns the header, and for each record its line and whether it is blank."""
    reader = csv.reader(io.StringIO(content), delimiter=separator, skipinitialspace=True, strict=True)
    lines, blank = [], []
    try:
        header = _header(next(reader, []), path, content)
        for record in reader:
            blank.append(record in ([], [""]))
            if not blank[-1] and (len(record) < len(header) or any(record[len(header) :])):
                raise InputError(
                    f"{path}, line {reader.line_num}: found {plural(len(record), 'field')}, but the header on line 1 "
                    f"has {len(header)}; give every row the header's columns, and write decimals with a point"
                )
            lines.append(reader.line_num)
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}; check the quotation marks") from None
    if not lines:
        raise InputError(f"{path} is empty: it has a header but no rows; add the data")
    return header, np.array(lines), np.array(blank)


def _header(fields: list[str], path: str, content: str) -> list[str]:
    names = [field.strip() for field in fields]
    while names and not names[-1]:
        names.pop()
    if not names:
        raise InputError(f"{path}: {'line 1' if content else 'the file'} is empty; start it with the columns' names")
    if all(map(is_number, names)) and names != [str(j) for j in range(len(names))]:
        raise InputError(f"{path}, line 1: found numbers where the columns' names should be; add a header row")
    if "" in names:
        raise InputError(f"{path}, line 1: column {names.index('') + 1} has no name; name it, or remove it")
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{path}, line 1: two columns are named {name!r}; rename one")
    return names
