"""Splits a text table's lines into fields, and finds what separates them."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from bnpts.data.reading import spelling
from bnpts.data.reading.options import SEPARATORS

COMMENTS = ("#", "%", "//", "!")
DECIMAL_COMMA = re.compile(r"\s*[-+]?\d+(?:[.,]\d{3})*(?:,\d+(?:[eE][-+]?\d+)?|\.\d+)?\s*")


class Record(NamedTuple):
    line: int  # from 1
    cells: list[str]


def fields(line: str, separator: str | None) -> list[str]:
    if separator is None:
        text = line.strip()
        return [text[1:-1].replace('""', '"') if len(text) > 1 and text[0] == text[-1] == '"' else text]
    if separator == " ":
        line = line.replace("\t", " ").strip()
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def is_comment(line: str) -> bool:
    first = re.split(r"[,;\t|]", line, maxsplit=1)[0]
    return line.lstrip(' "').startswith(COMMENTS) and not spelling.is_blank(first)


def separator_of(lines: list[str]) -> str | None:
    """None for a table of one column."""
    lines = lines[:40] + lines[-60:] if len(lines) > 100 else lines
    later = lines[(len(lines) + 2) // 3 :] or lines
    shares = {}  # of the lines that have each separator's usual number of fields
    for separator in SEPARATORS.values():
        width, count = Counter(len(fields(line, separator)) for line in later).most_common(1)[0]
        if width > 1 or (len(lines) < 5 and separator != " " and separator in lines[0]):
            shares[separator] = count / len(later)
    if "," in shares and _commas_are_decimal(lines, later, shares[","]):
        return None
    if " " in shares and _spaces_are_within_cells(lines[0], later):
        del shares[" "]
    if " " in shares and shares.keys() <= {" ", ","}:
        last = fields(later[-1], " ")
        if all(spelling.is_number(cell) and not cell.endswith(",") for cell in last):
            return " "
    return next((separator for separator, share in shares.items() if share >= 0.8 * max(shares.values())), None)


def _commas_are_decimal(lines: list[str], later: list[str], share: float) -> bool:
    if not all(DECIMAL_COMMA.fullmatch(line) or spelling.is_blank(line) for line in later):
        return False
    if head := [line for line in lines if not DECIMAL_COMMA.fullmatch(line)]:
        return "," not in head[-1]
    return share < 0.95 or any(re.search(r",0\d", line) for line in later)


def _spaces_are_within_cells(first: str, later: list[str]) -> bool:
    """As in 1 200, or in words."""
    if all(map(spelling.is_number, later)) and not all(map(spelling.is_number, first.split())):
        return True
    return sum(any(map(spelling.is_number, fields(line, " "))) for line in later) < len(later) / 2
