"""Fills short gaps in time with missing rows, and starts a new sequence after a long one."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bnpts._checks import plural
from bnpts._types import Bools, Ints
from bnpts.data.dataset import Dataset
from bnpts.data.raw.options import MOST_FILLED
from bnpts.data.raw.place import Place
from bnpts.data.steps import Steps, inserted
from bnpts.data.times import ORDERED_KINDS

# Between these numbers of rows, a gap is long if it is over a tenth of its sequence.
NEVER_LONG = 100
ALWAYS_LONG = 1000
TELLING_STEPS = 10  # a sequence with fewer may seem to have another step by chance
JUDGED_ROWS = 100  # of times that are all equally far apart


def with_gaps_filled(place: Place, data: Dataset) -> Dataset:
    """Find the step of each sequence, whose times must rise, and lay its rows out on it."""
    assert data.timeline
    axis = data.timeline.axis
    if axis.dtype.kind not in ORDERED_KINDS or len(axis) == len(data.sequence_names):
        return data
    gaps = np.diff(axis)
    first = int(data.offsets[np.diff(data.offsets).argmax()])  # of the longest sequence
    gaps[data.offsets[1:-1] - 1] = gaps[first]  # so that those between sequences pass the next test
    if (gaps == gaps[first]).all():
        steps = Steps.of(axis[first:][: min(np.diff(data.offsets).max(), JUDGED_ROWS)])
        _tell_steps(place, [steps] if steps else [], data.time_name)
        return data
    sequence_steps = [Steps.of(axis[start:stop]) for start, stop in pairwise(data.offsets)]
    even = [steps for steps in sequence_steps if steps and steps.is_even]
    if len(even) < sum(steps is not None for steps in sequence_steps):
        cure = f"to resample them, give {place.option('every')}"
        place.warn(f"the times are not evenly spaced, but the rows are modelled as if they were; {cure}")
    _tell_steps(place, even, data.time_name)
    sequence_steps = [steps if steps and steps.is_even else None for steps in sequence_steps]
    return laid_out(place, data, sequence_steps, data.timeline.follows_calendar)


def _tell_steps(place: Place, sequence_steps: list[Steps], time_name: str) -> None:
    """Note the usual step, and warn if a sequence that is long enough to tell has quite another."""
    if not sequence_steps:
        return
    usual = max(sequence_steps, key=lambda steps: len(steps.counts))
    unit = " seconds" if time_name == "seconds" and not usual.unit else ""
    place.note(f"rows are {usual}{unit} apart")
    for steps in sequence_steps:
        is_like_usual = steps.unit == usual.unit and 0.8 < steps.size / usual.size < 1.25
        if len(steps.counts) >= TELLING_STEPS and not is_like_usual:
            cure = f"to give them one step, give {place.option('every')}"
            place.warn(f"rows are {steps} apart in another sequence, but stays are counted in rows; {cure}")
            return


def laid_out(place: Place, data: Dataset, sequence_steps: list[Steps | None], by_calendar: bool) -> Dataset:
    """Insert the rows that each sequence's steps pass over, and cut it at its long gaps.

    A sequence with no steps is left as it is. The steps are on the local clock if `by_calendar`.
    """
    assert data.timeline and data.input_rows
    counts, is_long = _steps_after_each_row(data, sequence_steps)
    if counts.max() == 1 and not is_long.any():
        return data
    if (n_made := int(counts.sum()) - len(data)) > MOST_FILLED:
        cure = f"give {place.option('time', 'none')}, or a longer step with {place.option('every')}"
        complaint = f"filling its gaps would add {n_made:,} rows, and the limit is {MOST_FILLED:,}; {cure}"
        raise place.error(complaint, column=data.time_name)
    _tell_gaps(place, data, counts, is_long)

    new_rows = np.cumsum(counts) - counts
    anchors = np.repeat(np.arange(len(data)), counts)  # the last row that was there, at each new one
    starts = np.union1d(data.offsets[:-1], np.flatnonzero(is_long) + 1)
    sequences = data.offsets.searchsorted(starts, "right") - 1
    values = np.full((len(anchors), len(data.columns)), np.nan)
    values[new_rows] = data.values
    values.flags.writeable = False
    lines = np.zeros(len(anchors), int)
    lines[new_rows] = data.positions() + 1 if data.lines is None else data.lines
    axis = data.timeline.clock if by_calendar else data.timeline.steady
    filled_axis = [
        inserted(axis[start:stop], steps, counts[start : stop - 1]) if steps else axis[start:stop]
        for steps, (start, stop) in zip(sequence_steps, pairwise(data.offsets), strict=True)
    ]
    times = data.timeline.at(np.concatenate(filled_axis), anchors, by_calendar)
    return replace(
        data.take_rows(slice(0), sequences, np.append(new_rows[starts], len(anchors))).with_timeline(times),
        values=values,
        lines=lines,
        sequence_names=_piece_names(data.sequence_names, sequences),
        listed=data.listed or len(starts) > 1,
        input_rows=data.input_rows.moved(new_rows, sequences),
    )


def _steps_after_each_row(data: Dataset, sequence_steps: list[Steps | None]) -> tuple[Ints, Bools]:
    """Return how many steps on each row's next one is, and which rows are instead followed by a long gap."""
    counts = np.ones(len(data), int)
    is_long = np.zeros(len(data), bool)
    for steps, (start, stop) in zip(sequence_steps, pairwise(data.offsets), strict=True):
        if steps:
            most_filled = np.clip((stop - start) / 10, NEVER_LONG, ALWAYS_LONG)
            is_long[start : stop - 1] = steps.counts - 1 > most_filled
            counts[start : stop - 1] = np.where(is_long[start : stop - 1], 1, np.maximum(steps.counts, 1))
    return counts, is_long


def _tell_gaps(place: Place, data: Dataset, counts: Ints, is_long: Bools) -> None:
    """Note how many gaps are filled and how many start a sequence, with the first of each."""

    def first_of(marked: Bools) -> str:
        row = int(marked.argmax())
        return f"the first after {place.line(row + 1 if data.lines is None else data.lines[row])}"

    if (is_filled := counts > 1).any():
        made = plural(int(counts.sum()) - len(data), "missing row")
        place.note(f"{plural(int(is_filled.sum()), 'gap')} in time, {first_of(is_filled)}: filled with {made}")
    if is_long.any():
        place.note(f"{plural(int(is_long.sum()), 'long gap')} in time, {first_of(is_long)}: each starts a new sequence")


def _piece_names(names: tuple[str | int, ...], sequences: Ints) -> tuple[str | int, ...]:
    """Number the pieces of each sequence that was cut, from 1."""
    totals = Counter(sequences.tolist())
    seen: Counter[int] = Counter()
    pieces: list[str | int] = []
    for sequence in sequences.tolist():
        seen[sequence] += 1
        pieces.append(f"{names[sequence]}:{seen[sequence]}" if totals[sequence] > 1 else names[sequence])
    return tuple(pieces)
