"""A simple detector of the rows at which the state may have changed."""

from itertools import pairwise

import numpy as np

from bnpts._checks import check_number
from bnpts._types import Bools, Data, Floats, Ints, PerSequence
from bnpts.data.convert import as_dataset
from bnpts.data.scales import Scales

WINDOWS = (1, 4, 16, 64)  # the numbers of rows on each side whose means are compared


def propose_changepoints(data: Data, *, threshold: float = 3.5) -> PerSequence:
    """Propose the rows at which a new segment may start, for the `changepoints` argument of the methods.

    A row is proposed where some column's mean over the next 1, 4, 16 or 64 rows differs from its mean over as many rows
    before by `threshold` standard errors, and by more than at the rows nearby; or where a column of words changes. The
    detector looks at levels only, so it misses a change of variance or of dynamics.

    Parameters
    ----------
    data : array of shape (T,) or (T, D), table, Dataset, or a list of sequences
        NaN marks a missing cell. A change within a run of missing rows is placed at its end.
    threshold : float, default 3.5
        The size of a shift that counts, in standard errors. A lower threshold proposes more rows. The model can
        ignore a needless one, but can never change state at a row that is not proposed.

    Returns
    -------
    ndarray of int, or a list of them for a list of sequences
        Rising row numbers. Row i stands for a change between rows i − 1 and i.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> levels = rng.normal(np.repeat([0, 10, 0], 30))
    >>> bnpts.propose_changepoints(levels, threshold=5).tolist()
    [30, 60]
    """
    dataset = as_dataset(data)
    threshold = check_number("threshold", threshold, above=0)
    scales = Scales.of(dataset.values, dataset.offsets)
    standardised = (dataset.values - scales.centre) / np.maximum(scales.noise, scales.resolution / 2)
    holds_words = np.array([name in dataset.categories for name in dataset.columns])
    is_proposed = np.zeros(len(dataset), bool)
    for start, stop in pairwise(dataset.offsets):
        is_proposed[start + _proposals(standardised[start:stop], holds_words, threshold)] = True
    marks = dataset.split(is_proposed[dataset.boundary_rows()])
    return [np.flatnonzero(of_table) for of_table in marks] if isinstance(marks, list) else np.flatnonzero(marks)


def _proposals(rows: Floats, holds_words: Bools, threshold: float) -> Ints:
    """Return the proposed rows of one sequence, whose numeric columns have noise of unit standard deviation."""
    from scipy.ndimage import maximum_filter1d

    seen_rows = np.flatnonzero(~np.isnan(rows).all(axis=1))
    rows = rows[seen_rows]
    is_proposed = np.zeros(len(rows), dtype=bool)
    is_proposed[1:] = (np.abs(np.diff(rows[:, holds_words], axis=0)) > 0).any(axis=1)

    numbers = rows[:, ~holds_words]
    after_blank_row = np.vstack([np.full((1, numbers.shape[1]), np.nan), numbers])
    running_sums = np.nancumsum(after_blank_row, axis=0)
    running_counts = np.cumsum(~np.isnan(after_blank_row), axis=0)
    for window in WINDOWS:
        scores = _shift_scores(running_sums, running_counts, window)
        odd_width = 2 * (window // 2) + 1
        is_peak = scores == maximum_filter1d(scores, odd_width)
        is_proposed |= (scores > threshold) & is_peak
    return seen_rows[is_proposed]


def _shift_scores(running_sums: Floats, running_counts: Ints, window: int) -> Floats:
    """Return each row's largest two-sample z-score over the columns, between the windows before it and from it on.

    With m cells before and n after, z = |mean after − mean before| / √(1/m + 1/n). Both parts are multiplied by m n
    here, so that an empty window scores 0. Entry t of the running sums and counts covers the rows before t.
    """
    n_rows = len(running_sums) - 1
    rows = np.arange(n_rows)
    first = np.maximum(rows - window, 0)
    last = np.minimum(rows + window, n_rows)
    n_before = running_counts[rows] - running_counts[first]
    n_after = running_counts[last] - running_counts[rows]
    sum_before = running_sums[rows] - running_sums[first]
    sum_after = running_sums[last] - running_sums[rows]
    contrast = sum_after * n_before - sum_before * n_after
    standard_error = np.sqrt(np.maximum(n_before * n_after * (n_before + n_after), 1))
    return np.asarray((np.abs(contrast) / standard_error).max(axis=1, initial=0))
