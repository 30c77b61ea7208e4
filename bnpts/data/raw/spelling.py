"""How people write numbers and missing cells."""

import re
from collections.abc import Iterable

from bnpts.data.raw.place import Place, shown

MISSING = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NAN", "null", "NULL")  # in any column
UNCALCULATED = "(formula with no stored value)"  # stands for such a cell of a workbook
UNCALCULATED_CURE = (
    "this cell is a formula with no stored value; open the workbook in a spreadsheet program, and save it again"
)
BLANKS = {  # among numbers, in any letter case
    *(word.casefold() for word in MISSING),
    *("-", "--", "---", "–", "—", "?", ".", "..", "...", "*"),
    *("none", "nil", "missing", "n.a.", "n.a", "n.d.", "nd", "n/d", "<na>", "nat", "-nan", "\\n"),
    *("#na", "#null!", "#div/0!", "#value!", "#num!", "#ref!", "#nv", "(blank)", UNCALCULATED),
}
MOST_SYMBOLS = 20  # a column with more distinct numbers than this is not one of symbols
TOO_LONG = 400  # characters, for a number
ENOUGH_VOTES = 100  # for one decimal mark with none for the other, after which no more cells are read
GROUPING = " \u00a0\u202f\u2009\u2007'\u2019"  # between thousands: four kinds of space, and two apostrophes
SIGNS = str.maketrans({"−": "-", "–": "-", **dict.fromkeys("$€£¥%")})
NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{thousands_mark}]\d\d)*(?:[{thousands_mark}{GROUPING}]\d{{3}})+)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?|[-+]?inf(?:inity)?",
        re.ASCII | re.IGNORECASE,
    )
    for mark, thousands_mark in ((".", ","), (",", "."))
}
UNGROUPED = {
    mark: str.maketrans({mark: ".", **dict.fromkeys(thousands_mark + GROUPING)})
    for mark, thousands_mark in ((".", ","), (",", "."))
}


def is_blank(cell: str) -> bool:
    """Tell whether a cell among numbers marks a missing one. MM does in buoys' records, but mm is a unit."""
    return cell.strip().casefold() in BLANKS or cell == "MM"


def number(cell: str, decimal: str) -> float | None:
    """Read a cell as a number with this decimal mark, or return None if it is not one.

    It may have a currency or percent sign, and marks between its thousands. Accountants' (5) and 5- are negative.
    """
    text = cell.translate(SIGNS).strip().removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    if text.endswith("-"):
        text = f"-{text[:-1]}"
    if len(text) >= TOO_LONG or not NUMBERS[decimal].fullmatch(text):
        return None
    return float(text.translate(UNGROUPED[decimal]))


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number with either decimal mark."""
    return number(cell, ".") is not None or number(cell, ",") is not None


def decimal_mark(place: Place, cells: Iterable[tuple[int, str, str]], points_are_usual: bool) -> str | None:
    """Find the decimal mark from cells with their lines and columns, or None if no cell tells.

    Cells like 1,234 alone cannot tell, and are refused.
    """
    votes = {".": 0, ",": 0}
    doubtful = None  # the first cell that either mark would read
    for line, column, cell in cells:
        if "," in cell or "." in cell:
            marks = [mark for mark in votes if number(cell, mark) is not None]
            if len(marks) == 1:
                votes[marks[0]] += 1
                if votes[marks[0]] == sum(votes.values()) == ENOUGH_VOTES:
                    break
            elif marks and ("," in cell or not points_are_usual):
                doubtful = doubtful or (line, column, cell)
    if doubtful and not any(votes.values()):
        cure = 'give --decimal point or --decimal comma (decimal="." or "," in Python)'
        line, column, cell = doubtful
        raise place.error(f"the mark in {shown(cell)} could be for decimals or for thousands; {cure}", line, column)
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None
