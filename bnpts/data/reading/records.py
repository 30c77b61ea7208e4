"""Splits a text table's lines into fields, and says what kind of thing each field holds."""

import csv
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Literal, NamedTuple

from bnpts.data.raw import spelling
from bnpts.data.raw.dates import looks_timely

COMMENTS = ("#", "%", "//", "!")
OPENING_QUOTE = re.compile(r'(^|[,;\t|]) *"[^"]*$')
UNIT = re.compile(r"[(\[].*[)\]]|\S{1,3}|.*[/°%^²³].*|units?")
MOST_LINES_IN_A_CELL = 20
NO_SEPARATOR = "\x1f"  # a character that text does not have, for a parser that needs a separator for one column

Kind = Literal["value", "word", "blank"]


class Record(NamedTuple):
    """The fields of one line."""

    line: int  # from 1
    cells: list[str]


def fields(line: str, separator: str | None) -> list[str]:
    """Split a line, or with no separator take it whole, and remove its quotation marks."""
    if separator is None:
        text = line.strip()
        is_quoted = len(text) > 1 and text[0] == text[-1] == '"'
        return [text[1:-1].replace('""', '"') if is_quoted else text]
    if '"' not in line:
        return line.split() if separator == " " else [cell.strip() for cell in line.split(separator)]
    if separator == " ":
        line = line.replace("\t", " ").strip()
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def numbered_lines(lines: list[str], first_number: int = 1) -> Iterator[tuple[int, str]]:
    """Yield the lines that are not blank, with their numbers. Those that one quoted cell spans are joined."""
    index = 0
    while index < len(lines):
        length = 1
        if lines[index].count('"') % 2 and OPENING_QUOTE.search(lines[index]):
            following = lines[index + 1 : index + MOST_LINES_IN_A_CELL]
            length = next((count for count, line in enumerate(following, 2) if line.count('"') % 2), 1)
        if (text := " ".join(lines[index : index + length])).strip():
            yield first_number + index, text
        index += length


def is_comment(line: str) -> bool:
    """Tell whether a line starts with a comment mark that is not part of a missing cell such as #N/A."""
    if not line.lstrip(' "').startswith(COMMENTS):
        return False
    return not spelling.is_blank(re.split(r"[,;\t|]", line, maxsplit=1)[0])


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> Kind:
    """Tell a number or a time, which is a value, from a word and from a missing cell."""
    if spelling.is_blank(cell):
        return "blank"
    return "value" if spelling.is_number(cell) or looks_timely(cell) else "word"


def is_title(cells: list[str]) -> bool:
    """Tell whether a line has nothing after its first field."""
    return not any(cells[1:])


def is_setting(cells: list[str]) -> bool:
    """Tell whether a line has the form 'Name:, value', as an instrument's settings do."""
    return cells[0].endswith((":", "=")) and not all(cell.endswith(":") for cell in cells if cell)


def extent_of(cells: list[str]) -> int:
    """Count the fields up to the last that is not empty."""
    return next((count for count in range(len(cells), 0, -1) if cells[count - 1]), 0)
