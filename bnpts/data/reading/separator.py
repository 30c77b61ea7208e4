"""Finds what separates the fields of a text table, from the lines of its body."""

import re
from collections import Counter
from itertools import groupby

from bnpts.data.raw import spelling
from bnpts.data.raw.options import SEPARATORS
from bnpts.data.reading.body import chosen_run
from bnpts.data.reading.records import fields, kind_of

DECIMAL_COMMA = re.compile(r"\s*[-+]?\d+(?:[.,]\d{3})*(?:,\d+(?:[eE][-+]?\d+)?|\.\d+)?\s*")
JUDGED_LINES = 60
JUDGED_FIELDS = 40
LEAST_RUN = 4  # lines; a shorter run of them says too little


def separator_of(lines: list[str], take_first_table: bool) -> str | None:
    """Return the separator, or None for a table of one column. The lines are neither blank nor comments."""
    run = _body_lines(lines, take_first_table)
    above = lines[: run.start]
    body = lines[run.start : run.stop][-JUDGED_LINES:]
    shares = {}  # of the lines that have each separator's usual number of fields
    for separator in SEPARATORS.values():
        width, count = Counter(len(fields(line, separator)) for line in body).most_common(1)[0]
        if width > 1 or (len(lines) < 5 and separator != " " and separator in lines[0]):
            shares[separator] = count / len(body)
    heading = next((line for line in reversed(above) if not _is_number_or_blank(line)), None)
    if "," in shares and _commas_are_decimal(heading, body, shares[","]):
        return None
    if " " in shares and _spaces_are_within_cells(heading or lines[0], body):
        del shares[" "]
    if " " in shares and shares.keys() <= {" ", ","}:
        last = fields(body[-1], " ")
        if all(spelling.is_number(cell) and not cell.endswith(",") for cell in last):
            return " "
    nearly_best = 0.8 * max(shares.values(), default=0)  # among those, SEPARATORS has the least ambiguous first
    return next((separator for separator, share in shares.items() if share >= nearly_best), None)


def _body_lines(lines: list[str], take_first_table: bool) -> range:
    """Find the run of lines that some separator splits alike into fields with values among them.

    Where there is no such run, as in a table of words, the later lines are the least likely to be titles.
    """
    runs = []
    for separator in (None, *SEPARATORS.values()):
        if separator is None or any(separator in line for line in lines):
            start = 0
            for width, group in groupby(_width_with_values(line, separator) for line in lines):
                stop = start + len(list(group))
                if width and stop - start >= LEAST_RUN:
                    runs.append(range(start, stop))
                start = stop
    later = range(min((len(lines) + 2) // 3, len(lines) - 1), len(lines))
    return chosen_run(sorted(runs, key=lambda run: run.start), take_first_table) if runs else later


def _width_with_values(line: str, separator: str | None) -> int:
    """Count a line's fields, or return 0 if the separator does not split it or none of them is a value."""
    if separator is not None and separator not in line:
        return 0
    cells = fields(line, separator)
    return len(cells) if any(kind_of(cell) == "value" for cell in cells[:JUDGED_FIELDS]) else 0


def _is_number_or_blank(line: str) -> bool:
    return bool(DECIMAL_COMMA.fullmatch(line)) or spelling.is_blank(line)


def _commas_are_decimal(heading: str | None, body: list[str], share: float) -> bool:
    """Tell whether lines such as 12,5 are one number each."""
    if not all(map(_is_number_or_blank, body)):
        return False
    if heading is not None:
        return "," not in heading
    return share < 0.95 or any(re.search(r",0\d", line) for line in body)


def _spaces_are_within_cells(heading: str, body: list[str]) -> bool:
    """Tell whether the spaces are those of numbers such as 1 200, or of words."""
    if all(map(spelling.is_number, body)) and not all(map(spelling.is_number, heading.split())):
        return True
    return sum(any(map(spelling.is_number, fields(line, " "))) for line in body) < len(body) / 2
