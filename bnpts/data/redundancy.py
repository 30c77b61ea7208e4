"""Finds columns that say nothing new: constants, copies, and exact linear functions of earlier columns."""

import numpy as np

from bnpts._types import Floats
from bnpts.data.dataset import Dataset

LEAST_ROWS = 8  # with fewer, columns can match by chance
TOLERANCE = 1e-6  # the largest residual of an exact relation, as a share of the column's spread
UNEXPLAINED_SHARE = 1e-9  # of a column's sum of squares, below which its relation is checked row by row
LEAST_WEIGHT = 1e-5  # a standardised column with a smaller coefficient is not part of a relation
GLIMPSE_ROWS = 500  # evenly spread rows, which rule out most pairs of columns cheaply
QUANTILE_ROWS = 5000  # evenly spread rows, from which the columns are standardised
TINY = 1e-300  # keeps a constant column from being divided by zero


def redundant_columns(data: Dataset, linear: bool) -> dict[int, str]:
    """Return the position of each redundant column, with a phrase that says why, such as "is constant".

    Linear functions are looked for only if `linear`. A column that is seen where its sources are missing is not
    redundant.
    """
    if len(data) < LEAST_ROWS:
        return {}
    values = np.asfortranarray(data.values)
    reasons = _constants_and_copies(values, data.columns)
    if linear:
        remaining = [j for j in range(len(data.columns)) if j not in reasons]
        for target, sources in _linear_functions(values[:, remaining]).items():
            names = ", ".join(repr(data.columns[remaining[source]]) for source in sources)
            reasons[remaining[target]] = f"is a linear function of {names}"
    return reasons


def _constants_and_copies(values: Floats, names: tuple[str, ...]) -> dict[int, str]:
    """Return the reason for each column that is empty or constant, or equals an earlier one wherever it is seen."""
    reasons: dict[int, str] = {}
    glimpse = values[:: max(len(values) // GLIMPSE_ROWS, 1)]
    for j, column in enumerate(values.T):
        is_seen = ~np.isnan(column)
        seen_cells = column[is_seen]
        if len(seen_cells) == 0 or (seen_cells == seen_cells[0]).all():
            reasons[j] = "is constant" if len(seen_cells) else "is empty"
            continue
        agrees_in_glimpse = ((glimpse[:, :j] == glimpse[:, [j]]) | np.isnan(glimpse[:, [j]])).all(axis=0)
        for earlier in np.flatnonzero(agrees_in_glimpse):
            if earlier not in reasons and (values[is_seen, earlier] == seen_cells).all():
                reasons[j] = f"repeats column {names[earlier]!r}"
                break
    return reasons


def _linear_functions(values: Floats) -> dict[int, list[int]]:
    """Regress each column on the independent ones before it, and return the sources of each that is fitted exactly."""
    n_columns = values.shape[1]
    is_missing = np.isnan(values)
    complete_rows = values[~is_missing.any(axis=1)]
    if n_columns < 2 or len(complete_rows) < 2 * n_columns + LEAST_ROWS:
        return {}
    scaled = _standardised(complete_rows)
    gram = scaled.T @ scaled
    sources_of: dict[int, list[int]] = {}
    independent = [0]
    for j in range(1, n_columns):
        weights = np.linalg.lstsq(gram[np.ix_(independent, independent)], gram[independent, j])[0]
        sources = [source for source, weight in zip(independent, weights, strict=True) if abs(weight) > LEAST_WEIGHT]
        # The Gram matrix only nominates: one wild row makes any two columns look proportional in it.
        is_nominated = bool(sources) and gram[j, j] - weights @ gram[independent, j] < UNEXPLAINED_SHARE * gram[j, j]
        is_exact = is_nominated and np.abs(scaled[:, independent] @ weights - scaled[:, j]).max() < TOLERANCE
        if is_exact and not (is_missing[:, sources].any(axis=1) & ~is_missing[:, j]).any():
            sources_of[j] = sources
        else:
            independent.append(j)
    return sources_of


def _standardised(rows: Floats) -> Floats:
    """Centre each column, and divide it by the width of its middle 90%, or by its range if that width is zero."""
    low, median, high = np.quantile(rows[:: max(len(rows) // QUANTILE_ROWS, 1)], [0.05, 0.5, 0.95], axis=0)
    scaled: Floats = (rows - median) / np.where(high > low, high - low, np.ptp(rows, axis=0) + TINY)
    scaled -= scaled.mean(axis=0)
    return scaled


def completed_by_relation(column: Floats, sources: Floats) -> Floats:
    """Fill a column's missing cells if its seen ones are constant, or an exact linear function of the T × D `sources`.

    Any other column is returned as it is.
    """
    is_seen = ~np.isnan(column)
    seen_cells = column[is_seen]
    if len(seen_cells) and np.ptp(seen_cells) == 0:
        return np.full_like(column, seen_cells[0])
    if len(seen_cells) < 2 * sources.shape[1] + LEAST_ROWS:
        return column
    standardised = (sources - sources.mean(axis=0)) / (sources.std(axis=0) + TINY)
    design = np.column_stack([np.ones(len(column)), standardised])
    fitted = design @ np.linalg.lstsq(design[is_seen], seen_cells)[0]
    is_exact = np.abs(fitted[is_seen] - seen_cells).max() < TOLERANCE * np.ptp(seen_cells)
    return np.where(is_seen, column, fitted) if is_exact else column
