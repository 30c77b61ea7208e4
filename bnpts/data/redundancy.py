"""Finds columns that say nothing new: constants, copies, and exact linear functions of earlier columns."""

import numpy as np

from bnpts._types import Floats
from bnpts.data.dataset import Dataset

LEAST_ROWS = 8  # with fewer, columns can match by chance
TOLERANCE = 1e-6  # of a column's spread


def redundant_columns(data: Dataset, linear: bool) -> dict[int, str]:
    """{column: why it is redundant}. A column that is seen where its sources are missing is not."""
    found: dict[int, str] = {}
    if len(data) < LEAST_ROWS:
        return found
    values, seen = np.asfortranarray(data.values), ~np.isnan(data.values)
    glimpse = values[:: max(len(data) // 500, 1)]  # rules out most pairs cheaply
    for j, column in enumerate(values.T):
        own = column[seen[:, j]]
        if len(own) == 0 or (own == own[0]).all():
            found[j] = "is constant" if len(own) else "is empty"
            continue
        alike = ((glimpse[:, :j] == glimpse[:, [j]]) | np.isnan(glimpse[:, [j]])).all(axis=0)
        for i in np.flatnonzero(alike):
            if i not in found and (values[seen[:, j], i] == own).all():
                found[j] = f"repeats column {data.columns[i]!r}"
                break
    if linear:
        kept = [j for j in range(len(data.columns)) if j not in found]
        for j, sources in _linear_functions(values[:, kept]).items():
            names = ", ".join(repr(data.columns[kept[i]]) for i in sources)
            found[kept[j]] = f"is a linear function of {names}"
    return found


def _linear_functions(values: Floats) -> dict[int, list[int]]:
    missing = np.isnan(values)
    complete = values[~missing.any(axis=1)]
    if values.shape[1] < 2 or len(complete) < 2 * values.shape[1] + LEAST_ROWS:
        return {}
    low, centre, high = np.quantile(complete[:: max(len(complete) // 5000, 1)], [0.05, 0.5, 0.95], axis=0)
    scaled = (complete - centre) / np.where(high > low, high - low, np.ptp(complete, axis=0) + 1e-300)
    scaled -= scaled.mean(axis=0)
    gram, found, kept = scaled.T @ scaled, {}, [0]
    for j in range(1, values.shape[1]):
        weights = np.linalg.lstsq(gram[np.ix_(kept, kept)], gram[kept, j])[0]
        sources = [i for i, weight in zip(kept, weights, strict=True) if abs(weight) > 1e-5]
        # The Gram matrix only nominates: one wild row makes any two columns look proportional in it.
        if (
            sources
            and gram[j, j] - weights @ gram[kept, j] < 1e-9 * gram[j, j]
            and np.abs(scaled[:, kept] @ weights - scaled[:, j]).max() < TOLERANCE
            and not (missing[:, sources].any(axis=1) & ~missing[:, j]).any()
        ):
            found[j] = sources
        else:
            kept.append(j)
    return found


def completed_by_relation(column: Floats, sources: Floats) -> Floats:
    """Fill a column's missing cells if its seen ones are constant, or an exact linear function of `sources`."""
    seen = ~np.isnan(column)
    if seen.any() and np.ptp(column[seen]) == 0:
        return np.full_like(column, column[seen][0])
    if seen.sum() < 2 * sources.shape[1] + LEAST_ROWS:
        return column
    design = np.column_stack([np.ones(len(column)), (sources - sources.mean(axis=0)) / (sources.std(axis=0) + 1e-300)])
    fitted = design @ np.linalg.lstsq(design[seen], column[seen])[0]
    exact = np.abs(fitted - column)[seen].max() < TOLERANCE * np.ptp(column[seen])
    return np.where(seen, column, fitted) if exact else column
