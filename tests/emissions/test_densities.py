"""The Gaussian family's compiled densities and draws, against SciPy and against the textbook's formulas."""

import numpy as np
import pytest
from scipy import stats

from bnpts import emissions
from bnpts.data import Paths, as_dataset
from bnpts.emissions.protocols import likelihood
from bnpts.messages import padded_width


def gaussian_log_densities(means, covariances, rows):
    family, n_states = emissions.Gaussian(), len(means)
    out = np.empty((len(rows), padded_width(n_states)))
    densities = likelihood.densities(family, {"mean": means, "covariance": covariances})
    densities(likelihood.encode(family, as_dataset(rows)), out)
    return out[:, :n_states]


def random_problem(n_states, n_rows, n_columns):
    """Return the states' means and covariances, and some rows."""
    rng = np.random.default_rng(0)
    means = rng.normal(size=(n_states, n_columns))
    rows = rng.normal(size=(n_rows, n_columns))
    roots = rng.normal(size=(n_states, n_columns, n_columns))
    return means, roots @ roots.mT + np.eye(n_columns), rows


@pytest.mark.parametrize(("n_states", "n_columns"), [(1, 1), (3, 2), (9, 3), (20, 13)])
def test_gaussian(n_states, n_columns, instruction_set):
    means, covariances, rows = random_problem(n_states, 19, n_columns)
    rows[3] = means[0] + 300 * np.linalg.cholesky(covariances[0])[:, 0]  # 300σ from the first state
    expected = [stats.multivariate_normal.logpdf(rows, means[state], covariances[state]) for state in range(n_states)]
    # At −1e6, SciPy's own rounding passes 1e-9.
    np.testing.assert_allclose(
        gaussian_log_densities(means, covariances, rows), np.transpose(expected), atol=1e-9, rtol=2e-14
    )


@pytest.mark.parametrize(("n_columns", "n_rows"), [(4, 9), (5, 1), (6, 257), (7, 530)])
def test_many_columns_with_missing_cells(n_columns, n_rows, instruction_set):
    """The sizes are just off those of the kernel's tiles."""
    means, covariances, rows = random_problem(5, n_rows, n_columns)
    lacks_first_cell = np.arange(n_rows) % 50 == 6
    expected = []
    for mean, covariance in zip(means, covariances, strict=True):
        of_all_cells = stats.multivariate_normal.logpdf(rows, mean, covariance)
        of_later_cells = stats.multivariate_normal.logpdf(rows[:, 1:], mean[1:], covariance[1:, 1:])
        expected.append(np.where(lacks_first_cell, of_later_cells, of_all_cells))
    rows[lacks_first_cell, 0] = np.nan
    np.testing.assert_allclose(
        gaussian_log_densities(means, covariances, rows), np.transpose(expected), atol=1e-10, rtol=0
    )


def test_gaussian_draws_have_the_textbook_posterior():
    rng = np.random.default_rng(0)
    n_rows, n_columns = 6, 2
    mean_weight, scale_dof = 2, 5
    prior_mean = np.array([1.0, -1])
    scale = np.array([[2, 0.5], [0.5, 1]])
    rows = rng.normal(3, 2, (n_rows, n_columns))
    family = emissions.Gaussian(mean=prior_mean, mean_weight=mean_weight, scale=scale, scale_dof=scale_dof)
    family = family.adapt(as_dataset(rows))
    statistics = likelihood.statistics(family, rows, Paths.single(np.zeros(n_rows, int), 1))
    draws = family.draw(np.repeat(statistics, 200_000, axis=0), None, rng)

    total_weight = mean_weight + n_rows
    shift = rows.mean(axis=0) - prior_mean
    scatter = (n_rows - 1) * np.cov(rows.T) + mean_weight * n_rows / total_weight * np.outer(shift, shift)
    covariance = (scale + scatter) / (scale_dof + n_rows - n_columns - 1)
    np.testing.assert_allclose(draws["covariance"].mean(axis=0), covariance, rtol=0.01)
    np.testing.assert_allclose(draws["mean"].mean(axis=0), prior_mean + n_rows / total_weight * shift, atol=0.01)
    np.testing.assert_allclose(np.cov(draws["mean"].T), covariance / total_weight, rtol=0.02)
