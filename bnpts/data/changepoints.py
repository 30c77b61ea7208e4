"""A simple detector of rows at which the state may have changed."""

from itertools import pairwise
from typing import Any

import numpy as np

from bnpts._checks import check_number
from bnpts._types import Bools, Floats, Ints
from bnpts.data.convert import as_dataset
from bnpts.data.scales import Scales

WINDOWS = (1, 4, 16, 64)


def propose_changepoints(data: Any, *, threshold: float = 3.5) -> Any:
    """Rows at which a new segment may start, for `changepoints=`: an array, or a list of them for several sequences.

    A row is proposed where some column's mean over the next 1, 4, 16 or 64 rows differs from that over the last as
    many by `threshold` standard errors, or where a text column changes. A lower threshold proposes more. It looks at
    levels only, so it misses a change of variance or of dynamics.
    """
    dataset, limit = as_dataset(data), check_number("threshold", threshold, above=0)
    scales = Scales.of(dataset.values, dataset.offsets)
    text = np.array([name in dataset.categories for name in dataset.columns])
    scaled = (dataset.values - scales.centre) / np.maximum(scales.noise, scales.resolution / 2)
    is_proposed = np.zeros(len(dataset), bool)
    for start, stop in pairwise(dataset.offsets):
        is_proposed[start + _propose(scaled[start:stop], text, limit)] = True
    marked = dataset.split(is_proposed[dataset.boundary_rows()])
    return [np.flatnonzero(marks) for marks in marked] if isinstance(marked, list) else np.flatnonzero(marked)


def _propose(rows: Floats, text: Bools, threshold: float) -> Ints:
    from scipy.ndimage import maximum_filter1d

    seen = np.flatnonzero(~np.isnan(rows).all(axis=1))  # a change within a gap is placed at its end
    rows = rows[seen]
    proposed = np.zeros(len(rows), dtype=bool)
    proposed[1:] = (np.abs(np.diff(rows[:, text], axis=0)) > 0).any(axis=1)
    padded = np.vstack([np.full((1, np.count_nonzero(~text)), np.nan), rows[:, ~text]])
    sums, counts = np.nancumsum(padded, axis=0), np.cumsum(~np.isnan(padded), axis=0)
    here = np.arange(len(rows))
    for window in WINDOWS:
        first, last = np.maximum(here - window, 0), np.minimum(here + window, len(rows))
        before, after = counts[here] - counts[first], counts[last] - counts[here]
        contrast = (sums[last] - sums[here]) * before - (sums[here] - sums[first]) * after
        score = (np.abs(contrast) / np.sqrt(np.maximum(before * after * (before + after), 1))).max(axis=1, initial=0)
        proposed |= (score > threshold) & (score == maximum_filter1d(score, window | 1))
    return seen[proposed]
