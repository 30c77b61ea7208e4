"""What a file's own notes declare: a code for missing cells, and the time between rows."""

import re
from collections.abc import Iterable

from bnpts.data.raw import names, spelling
from bnpts.data.raw.place import Place, listed
from bnpts.data.reading.records import Record
from bnpts.data.times import UNIX_SECONDS

NUMBER = r"[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
CODE = rf"""["'(]?(?P<code>{NUMBER}|(?<=["'])[^\s"',]{{1,8}}(?=["'])|(?-i:\b[A-Z]{{1,4}}\b))["')]?"""
ABSENT = r"(?:missing|no[ _-]?data|not available|fill[ _]?value|bad[ _]?(?:flag|value|data)|null value)"
MEANS = r"(?:=|:|means|marks|denotes|indicates|represents|signifies|stands for|is used for|is|for)"
MARKED = r"(?:denoted|indicated|marked|flagged|coded|represented|given|shown|set|filled|replaced|reported|recorded)"
CODE_FIRST = re.compile(rf"(?<![\w.:/-]){CODE}\s*{MEANS}\s*(?:an? )?{ABSENT}", re.IGNORECASE)
CODE_LAST = re.compile(rf"{ABSENT}(?P<between>[^\d]{{0,100}}?)(?<![\w.-]){CODE}(?![\w%/-]|\.\d|\s*%)", re.IGNORECASE)
PLAINLY_A_MARK = re.compile(rf".*\b(?:{MARKED} (?:by|as|with|to)|code|flag|marker|indicator)\W*", re.IGNORECASE)
LIKE_A_CODE = re.compile(r"-\d.*|9{3,}(\.\d+)?|99\.9+|\d(\.\d+)?e\+?[23]\d", re.IGNORECASE)
COUNTING = re.compile(r"\b(number|count|total|percent\w*|fraction|no\.) ", re.IGNORECASE)

RATE = re.compile(
    rf"sampl(?:e|ing)[ _]?(?:rate|freq\w*)\W*(?:(?P<before>k?Hz)\W*)?(?P<size>{NUMBER})\W*(?P<after>k?Hz)?",
    re.IGNORECASE,
)
INTERVAL = re.compile(rf"sampl(?:e|ing)[ _]?(?:interval|period)\W*(?P<size>{NUMBER})\W*(?P<unit>\w+)", re.IGNORECASE)
LABVIEW_INTERVAL = re.compile(r"Delta_X[\t,](\d+[.,]?\d*(?:E[-+]?\d+)?)(?:[\t,]|$)")
HIGHEST_RATE = 1e5  # Hz
LONGEST_NOTE = 500  # characters; the rest of a line is not searched


def declared_missing(place: Place, notes: Iterable[str]) -> tuple[str, ...]:
    """Find the codes that notes such as '-999.99 = no data' or 'Missing values are marked as M' declare."""
    codes: dict[str, None] = {}
    for note in notes:
        text = note[:LONGEST_NOTE].replace("−", "-")
        for match in CODE_FIRST.finditer(text):
            if LIKE_A_CODE.fullmatch(match["code"]) or "=" in match[0] or not match["code"][-1].isdigit():
                codes[match["code"]] = None
        for match in CODE_LAST.finditer(text):
            is_count = COUNTING.search(text[: match.start("code")])
            if not is_count and (LIKE_A_CODE.fullmatch(match["code"]) or PLAINLY_A_MARK.fullmatch(match["between"])):
                codes[match["code"]] = None
    if codes:
        place.note(f"its own notes declare {listed(codes)} to mark a missing cell, and that is honoured")
    return tuple(codes)


def declared_interval(notes: Iterable[str]) -> float | None:
    """Find the seconds between rows, where the notes give them or a rate with its unit, and do not disagree."""
    intervals = set()
    for note in notes:
        text = note[:LONGEST_NOTE]
        if match := LABVIEW_INTERVAL.match(text):
            intervals.add(float(match[1].replace(",", ".")))
        elif (match := RATE.search(text)) and (unit := match["before"] or match["after"]) and float(match["size"]):
            hertz_in_unit = 1000 if unit.casefold() == "khz" else 1
            intervals.add(1 / float(match["size"]) / hertz_in_unit)
        elif (match := INTERVAL.search(text)) and (seconds := names.seconds_in(match["unit"])):
            intervals.add(float(match["size"]) * seconds)
    interval = intervals.pop() if len(intervals) == 1 else 0
    return interval if 0 < interval < 1e12 else None


def rate_in_first_rows(place: Place, rows: list[Record]) -> float | None:
    """Return the rate of a file whose every column starts with a Unix time and a rate, as some wearables write."""
    if len(rows) < 5 or any(len(set(row.cells)) > 1 for row in rows[:2]):
        return None
    start, rate, *readings = (spelling.number(row.cells[0], ".") or 0.0 for row in rows[:20])
    earliest, latest = UNIX_SECONDS
    dwarfs_readings = max(map(abs, readings)) <= start / 1000
    if not (earliest < start < latest and 0 < rate < HIGHEST_RATE and dwarfs_readings):
        return None
    place.warn(
        f"its first two rows are taken for the time of the start and a rate of {rate:g} Hz, and not for readings"
    )
    return rate
