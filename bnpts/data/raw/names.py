"""What the name of a column says about it."""

import re
from math import tau

# A word for a time or for a count of the rows, with any unit after it.
TIME = re.compile(
    r"(elapsed|unix|epoch|utc|local)?[ _]?(t|ts|time|timestamp|datetime|date|epoch|elapsed|frames?|year|yr|month|week"
    r"|day|hours?|minutes?|seconds?|secs?|ms|sample|tick|index|zeit|x_value)([ _(\[/].*)?",
    re.IGNORECASE,
)
# A name that could not be a unit, as 'seconds' could.
SURELY_TIME = re.compile(r"(time|date|time[ _]?stamp|date[ _/]?time)\b.*", re.IGNORECASE)
# A name for what tells one recording from another, such as 'subject' or 'tag_id'.
RECORDING = re.compile(
    r"(.*[ _.-])?(id|subject|animal|individual|participant|patient|trial|session|sequence|recording|track|run|series"
    r"|replicate|molecule|trace)s?([ _.-]?(id|name|number|no))?",
    re.IGNORECASE,
)
# Those names in TIME that a measurement is unlikely to have. T may be a temperature, and "hours" a duration.
UNMISTAKABLE_TIME = re.compile(
    r"(elapsed|unix|epoch|utc|local)?[ _]?(ts|time|timestamp|datetime|date|epoch|elapsed|frames?|year|yr|zeit|x_value)"
    r"([ _(\[/].*)?",
    re.IGNORECASE,
)
ONE_LETTER = re.compile(r"[a-z]([ _(\[/].*)?", re.IGNORECASE)
CALENDAR_PART = re.compile(r"date|year|yr|quarter|qtr|month|week|day|hour|hr|minute", re.IGNORECASE)
QUARTER = re.compile(r"(quarter|qtr|q)( \(index\))?", re.IGNORECASE)
COUNTER = re.compile(  # of things that follow each other within a longer time
    r"(trial|session|run|replicate|slot|period|bin|block|shift|step|interval|season|weekday|quarter|qtr|q)s?"
    r"([ _.-]?(id|name|number|no))?",
    re.IGNORECASE,
)
INDIVIDUAL = re.compile(  # of things that are recorded side by side, beyond those in RECORDING
    r"(station|site|sensor|device|meter|machine|user|person|mouse|rat|bird|fish|fly|cell|tag|ticker)s?"
    r"([ _.-]?(name|number|no))?",
    re.IGNORECASE,
)
ANGLE = re.compile(r".*(angle|heading|bearing|direction|azimuth|phase).*", re.IGNORECASE)
DATE_PARTS = {
    "year": ("year", "yr", "yyyy", "yy"),
    "month": ("month", "mon", "mo", "mm"),
    "day": ("day", "dy", "dd"),
    "hour": ("hour", "hr", "hh"),
    "minute": ("minute", "min", "mn", "mm"),
    "second": ("second", "sec", "ss"),
}
UNIT_SPELLINGS = {  # by their length in seconds
    1e-9: "ns nsec nanosecond",
    1e-6: "us µs μs usec microsecond",
    1e-3: "ms msec millisecond",
    1: "s sec second",
    60: "min minute",
    3600: "h hr hour",
    86400: "d day",
    604800: "w week",
}
SECONDS_IN = {word: float(seconds) for seconds, words in UNIT_SPELLINGS.items() for word in words.split()}


def seconds_in(unit: str) -> float | None:
    """Return the length of a unit of time, which may be in the plural, or None if the word is not one."""
    word = unit.casefold()
    return SECONDS_IN.get(word) or (SECONDS_IN.get(word.removesuffix("s")) if len(word) > 2 else None)


def unit_in_name(name: str) -> float | None:
    """Return the length in seconds of the unit that a name such as 'Time (ms)' or 'seconds_elapsed' gives."""
    return next(filter(None, map(seconds_in, re.findall(r"[^\W\d_]+", name))), None)


def date_parts(names: list[str], first_part: str = "year") -> dict[str, str]:
    """Return the names of the year, the month and so on, from `first_part` for as long as the columns have the next."""
    parts = list(DATE_PARTS)
    name_of_part: dict[str, str] = {}
    for part in parts[parts.index(first_part) :]:
        unused = [name for name in names if name not in name_of_part.values()]
        matching = [name for name in unused if name.casefold() in DATE_PARTS[part]]
        if not matching:
            break
        name_of_part[part] = matching[0]
    return name_of_part


def angle_period(name: str, least: float, greatest: float) -> float | None:
    """Return 2π or 360 for a column that is named as an angle and spans a circle, given its extremes."""
    if not ANGLE.fullmatch(name):
        return None
    if greatest - least > 5 and max(-least, greatest) <= tau + 0.01:
        return tau
    return 360.0 if 300 < greatest - least <= 360 and least >= -180 and greatest <= 360 else None
