"""The data and its states, packed for zoom.js, which knows the keys of what is returned here.

Long data is held as the extremes of each bin of neighbouring rows. Every number is scaled to a code of 16 bits.
"""

import base64
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from bnpts._types import Floats, Ints
from bnpts.data import Dataset
from bnpts.results.plots.palette import PALETTE
from bnpts.results.posterior import Result
from bnpts.results.tables.naming import column_title, time_unit

MAX_COLUMNS = 8
MAX_SOURCES = 16
MAX_CODES = 1_300_000  # in the whole page, which bounds its size
MAX_MARKS = 2000  # the rows whose times are given; the script interpolates between them
MAX_BOUNDARIES = 200  # beyond this many, no lines are drawn between sequences
MAX_WORDS = 12  # a column of more categories is labelled with their numbers
MAX_WORD_LENGTH = 40
MAX_TITLE_LENGTH = 200
TOP_CODE = 65534
MISSING_CODE = TOP_CODE + 1


class Series(NamedTuple):
    """What one panel shows."""

    title: str
    values: Floats  # (T,)
    labelling: int | None  # the number of the labelling that colours it, if any does
    words: tuple[str, ...] = ()  # its categories


def timeline(result: Result) -> dict[str, Any]:
    """Return what the script draws: a panel for each column and each source, and the states that colour them.

    A factorial model has a labelling for each source, and shows only the first column of its total, uncoloured.
    """
    data = result.data
    sources = list(result.sources.items())[:MAX_SOURCES]
    columns = result.setup.columns[: 1 if sources else MAX_COLUMNS]
    series = [_column_series(data, name, labelling=None if sources else 0) for name in columns]
    series += [Series(name, source.data.values[:, 0], number) for number, (name, source) in enumerate(sources)]
    labellings = list(result.sources_or_self.values())[:MAX_SOURCES]

    codes_per_bin = 2 * (len(series) + len(labellings))  # the two extremes of each, or a state and its probability
    bin_size = ceil(len(data) * codes_per_bin / MAX_CODES)
    bin_starts = np.arange(0, len(data), bin_size)
    bin_middles = np.minimum(bin_starts + bin_size // 2, len(data) - 1)
    certainties = [part.posterior.probabilities[bin_middles].max(axis=1) for part in labellings]
    marks = _marked_rows(data)
    return {
        "rows": len(data),
        "bin": bin_size,
        "hidden": len(result.setup.columns) - len(columns),
        "palette": PALETTE,
        "panels": [_panel(one_series, bin_starts) for one_series in series],
        "states": [_packed(part.labels[bin_middles]) for part in labellings],
        "certainty": [_packed(certainty * TOP_CODE) for certainty in certainties],
        "breaks": data.offsets[1:-1].tolist() if len(data.offsets) <= MAX_BOUNDARIES else [],
        "marks": marks.tolist(),
        **_time_axis(result, marks),
    }


def _column_series(data: Dataset, name: str, labelling: int | None) -> Series:
    values = data.values[:, data.columns.index(name)]
    return Series(column_title(data, name), values, labelling, data.categories.get(name, ()))


def _marked_rows(data: Dataset) -> Ints:
    """Choose evenly spaced rows, with both ends of each sequence so that no time is interpolated across two."""
    marks = np.unique(np.linspace(0, len(data) - 1, MAX_MARKS).astype(int))
    n_sequences = len(data.offsets) - 1
    if 1 < n_sequences <= MAX_MARKS:
        return np.union1d(marks, [data.offsets[:-1], data.offsets[1:] - 1])
    return marks


def _packed(codes: Floats | Ints) -> str:
    """Round to unsigned 16-bit integers, and return their little-endian bytes in base 64."""
    return base64.b64encode(np.rint(codes).astype("<u2").tobytes()).decode()


def _panel(series: Series, bin_starts: Ints) -> dict[str, Any]:
    """Pack the lowest and the highest value of each bin, as codes that run from the series' least to its greatest."""
    extremes = np.array([np.fmin.reduceat(series.values, bin_starts), np.fmax.reduceat(series.values, bin_starts)])
    least, greatest = (0.0, 1.0) if np.isnan(extremes).all() else (np.nanmin(extremes), np.nanmax(extremes))
    span = (greatest - least) or 1
    low_codes, high_codes = np.nan_to_num((extremes - least) / span * TOP_CODE, nan=MISSING_CODE)
    is_binned = len(bin_starts) < len(series.values)
    return {
        "name": series.title[:MAX_TITLE_LENGTH],
        "least": least,
        "greatest": greatest,
        "states": series.labelling,
        "words": [word[:MAX_WORD_LENGTH] for word in series.words] if len(series.words) <= MAX_WORDS else [],
        "low": _packed(low_codes),
        "high": _packed(high_codes) if is_binned else None,
    }


def _time_axis(result: Result, marks: Ints) -> dict[str, Any]:
    """Return the `times` of the marked rows, the title of the `axis`, and for dates how fine a `clock` to show."""
    time, title = result.data.plotted_time()
    if time is None or time.dtype.kind not in "iufM" or not np.isfinite(time[marks]).all():
        title = "row, in a sample of the source" if result.is_streamed else "row"
        return {"times": result.data.positions()[marks].tolist(), "clock": None, "axis": title}
    if time.dtype.kind != "M":
        return {"times": time[marks].astype(float).tolist(), "clock": None, "axis": title}
    milliseconds = (time[marks] - np.datetime64(0, "s")) / np.timedelta64(1, "ms")
    unit = time_unit(result).name
    if unit in ("months", "years"):
        clock = "month"
    elif "days" in unit:
        clock = "day"
    else:
        clock = "time"
    return {"times": milliseconds.tolist(), "clock": clock, "axis": title}
