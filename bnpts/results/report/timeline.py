"""The data and its states, packed for the page's script. Long data is held as each bin's extremes."""

from __future__ import annotations

import base64
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts._types import Floats
from bnpts.results import tables
from bnpts.results.palette import PALETTE

if TYPE_CHECKING:
    from bnpts.results.fit import Fit

MOST_PANELS, MOST_NUMBERS, MOST_MARKS, MOST_WORDS = 8, 1_300_000, 2000, 12
TOP = 65534  # the next code is for a missing cell


def timeline(fit: Fit) -> dict[str, Any]:
    data, parts = fit.data, fit.components
    columns = [data.columns.index(name) for name in fit.result.setup.columns][: 1 if parts else MOST_PANELS]
    series = [
        (
            tables.column_title(data, data.columns[j]),
            data.values[:, j],
            None if parts else 0,
            data.categories.get(data.columns[j], ()),
        )
        for j in columns
    ]
    series += [(name, part.data.values[:, 0], k, ()) for k, (name, part) in enumerate(parts.items())][: 2 * MOST_PANELS]
    labelled = list(parts.values())[: 2 * MOST_PANELS] or [fit]
    size = -(-len(data) * 2 * (len(series) + len(labelled)) // MOST_NUMBERS)
    firsts = np.arange(0, len(data), size)
    marks = np.unique(np.linspace(0, len(data) - 1, MOST_MARKS).astype(int))
    middles = np.minimum(firsts + size // 2, len(data) - 1)
    if 1 < len(data.offsets) - 1 <= MOST_MARKS:  # so that no time is interpolated across two sequences
        marks = np.union1d(marks, [data.offsets[:-1], data.offsets[1:] - 1])
    return {
        "rows": len(data),
        "bin": size,
        "hidden": len(fit.result.setup.columns) - len(columns),
        "palette": PALETTE,
        "panels": [_panel(*own, firsts) for own in series],
        "states": [_packed(own._labels[middles]) for own in labelled],
        "certainty": [_packed(own.result.posterior.probabilities[middles].max(axis=1) * TOP) for own in labelled],
        "breaks": data.offsets[1:-1].tolist() if len(data.offsets) <= 200 else [],
        "marks": marks.tolist(),
        **_times(fit, marks),
    }


def _packed(codes: Any) -> str:
    return base64.b64encode(np.rint(codes).astype("<u2").tobytes()).decode()


def _panel(name: str, values: Floats, states: int | None, words: tuple[str, ...], firsts: Any) -> dict[str, Any]:
    extremes = np.array([np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)])
    least, greatest = (0.0, 1.0) if np.isnan(extremes).all() else (np.nanmin(extremes), np.nanmax(extremes))
    codes = np.nan_to_num((extremes - least) / ((greatest - least) or 1) * TOP, nan=TOP + 1)
    packed = {"low": _packed(codes[0]), "high": _packed(codes[1]) if len(firsts) < len(values) else None}
    shown = [word[:40] for word in words] if len(words) <= MOST_WORDS else []
    return {"name": name[:200], "least": least, "greatest": greatest, "states": states, "words": shown, **packed}


def _times(fit: Fit, marks: Any) -> dict[str, Any]:
    time, title = fit.data.plotted_time()
    if time is None or time.dtype.kind not in "iufM" or not np.isfinite(time[marks]).all():
        name = "row, in a sample of the source" if fit._is_streamed else "row"
        return {"times": fit.data.positions()[marks].tolist(), "clock": None, "axis": name}
    if time.dtype.kind != "M":
        return {"times": time[marks].astype(float).tolist(), "clock": None, "axis": title}
    milliseconds = (time[marks] - np.datetime64(0, "s")) / np.timedelta64(1, "ms")
    unit = tables.time_unit(fit)[1]
    return {
        "times": milliseconds.tolist(),
        "clock": "month" if unit in ("months", "years") else "day" if "days" in unit else "time",
        "axis": title,
    }
