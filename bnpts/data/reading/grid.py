"""Puts a sequence's rows in order of time, and deals with its gaps."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnpts._checks import plural
from bnpts._types import Ints
from bnpts.data.reading.options import MOST_FILLED, Place
from bnpts.data.steps import Steps, inserted

LONG_GAP = (100, 1000)  # rows; between these, a gap is long if it is over a tenth of the sequence
OTHERWISE = (
    "if a new recording starts here, name the column that says so with --sequence; "
    "to ignore the times, give --time none"
)


def pieces(place: Place, rows: Ints, time: NDArray[Any], lines: Ints, name: str) -> list[tuple[Ints, NDArray[Any]]]:
    """The sequence between its long gaps: each piece's rows, with −1 for those that fill a gap, and its times."""
    time = time[rows]
    if time.dtype.kind not in "iufM" or len(rows) < 2:
        return [(rows, time)]
    if np.count_nonzero(time[1:] < time[:-1]) > len(rows) / 2 - 0.5:
        rows, time = rows[::-1], time[::-1]
        place.note("the newest row is first, so the order is reversed")
    for k in np.flatnonzero(time[1:] <= time[:-1])[:1]:
        first, second = sorted(lines[rows[k : k + 2]])
        found = (
            f"the time repeats that of line {first}; remove one"
            if time[k] == time[k + 1]
            else "the time runs backwards; sort the rows"
        )
        raise place.error(f"{found}. Or {OTHERWISE}", second, name)
    if (steps := Steps.of(time)) is None or not steps.is_even:
        place.note(
            "the times are not evenly spaced, but the rows are modelled as if they were; resample them if that matters",
            True,
        )
        return [(rows, time)]
    place.note(f"rows are {steps.size:g}{f' {steps.unit}'.rstrip().removesuffix('s' * (steps.size == 1))} apart")
    counts = np.maximum(steps.counts, 1)
    if counts.max() == 1:
        return [(rows, time)]
    is_long = counts - 1 > np.clip(len(rows) / 10, *LONG_GAP)
    counts[is_long] = 1
    if (made := int((counts - 1).sum())) > MOST_FILLED:
        raise place.error(
            f"filling its gaps would add {made:,} rows, and the limit is {MOST_FILLED:,}; give --time none", column=name
        )
    if made:
        first = lines[rows[(counts > 1).argmax()]]
        place.note(
            f"{plural(int((counts > 1).sum()), 'gap')} in time, the first after line {first}: "
            f"filled with {plural(made, 'missing row')}"
        )
    if is_long.any():
        place.note(
            f"{plural(int(is_long.sum()), 'long gap')} in time, "
            f"the first after line {lines[rows[is_long.argmax()]]}: each starts a new sequence"
        )
    places, filled = np.append(0, np.cumsum(counts)), np.full(len(rows) + made, -1)
    filled[places], cuts = rows, places[1:][is_long]
    return list(zip(np.split(filled, cuts), np.split(inserted(time, steps, counts), cuts), strict=True))
