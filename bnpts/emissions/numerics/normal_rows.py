"""Multivariate normal rows, each under the mean and the covariance of its label: conditioning and simulation."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bnpts._kernels import gaussian, normal
from bnpts._types import Bools, Floats, Ints


class Conditioned(NamedTuple):
    """The result of conditioning each row's missing cells on its seen ones."""

    filled: Floats  # (T, D): the rows, with each missing cell at its conditional mean
    drawn: Floats  # (T, D): the rows, with a draw of each missing cell
    log_density: Floats  # (T,): the log density of the seen cells


def partial_rows(rows: Floats) -> Bools:
    """Mark the rows that have some cells missing, but not all. A wholly missing row adds no statistic at all."""
    if not normal.has_partial_rows(rows):
        return np.zeros(len(rows), bool)
    is_missing = np.isnan(rows)
    return np.asarray(is_missing.any(axis=1) & ~is_missing.all(axis=1))


def condition(
    rows: Floats, labels: Ints, mean: Floats, covariance: Floats, rng: Generator | None = None
) -> Conditioned:
    """Condition each row's missing cells on its seen ones. With no generator, their draws are their means."""
    rows, mean = np.ascontiguousarray(rows), np.ascontiguousarray(mean)
    return Conditioned(*gaussian.condition(rows, labels.astype(np.int32), mean, covariance, rng))


def draw_rows(mean: Floats, covariance: Floats, labels: Ints, rng: Generator) -> Floats:
    """Draw a row from Normal(mean[label], covariance[label]) for each of the labels."""
    rows = rng.standard_normal((len(labels), mean.shape[1]))
    for label, root in enumerate(gaussian.cholesky(covariance)):
        has_label = labels == label
        rows[has_label] = mean[label] + rows[has_label] @ root.T
    return rows


def standard_deviations(covariance: Floats) -> Floats:
    """Return the square roots of the diagonal of each covariance matrix."""
    return np.asarray(np.sqrt(covariance.diagonal(axis1=-2, axis2=-1)))
