import numpy as np
import pytest
from scipy import stats

from bnpts import emissions
from bnpts.data import Paths, as_dataset
from bnpts.emissions.protocols import likelihood
from bnpts.messages import padded_width


def log_densities(emission, parameters, rows, size):
    out = np.empty((len(rows), padded_width(size)))
    likelihood.densities(emission, parameters)(likelihood.encode(emission, as_dataset(rows)), out)
    return out[:, :size]


@pytest.mark.parametrize(("size", "columns"), [(1, 1), (3, 2), (9, 3), (20, 13)])
def test_gaussian(size, columns, instruction_set):
    rng = np.random.default_rng(0)
    mean, rows = rng.normal(size=(size, columns)), rng.normal(size=(19, columns))
    roots = rng.normal(size=(size, columns, columns))
    covariance = roots @ roots.mT + np.eye(columns)
    rows[3] = mean[0] + 300 * np.linalg.cholesky(covariance[0])[:, 0]  # 300σ from the first state
    expected = np.transpose(
        [stats.multivariate_normal.logpdf(rows, *pair) for pair in zip(mean, covariance, strict=True)]
    )
    found = log_densities(emissions.Gaussian(), {"mean": mean, "covariance": covariance}, rows, size)
    np.testing.assert_allclose(found, expected, atol=1e-9, rtol=2e-14)  # at −1e6, SciPy's own rounding passes 1e-9


@pytest.mark.parametrize(("columns", "count"), [(4, 9), (5, 1), (6, 257), (7, 530)])
def test_many_columns_with_missing_cells(columns, count, instruction_set):
    """The sizes are just off those of the kernel's tiles."""
    rng = np.random.default_rng(0)
    mean, rows, roots = (rng.normal(size=(*lead, columns)) for lead in ([5], [count], [5, columns]))
    covariance, gaps = roots @ roots.mT + np.eye(columns), np.arange(count) % 50 == 6
    laws = [
        (stats.multivariate_normal(m, c), stats.multivariate_normal(m[1:], c[1:, 1:]))
        for m, c in zip(mean, covariance, strict=True)
    ]
    expected = np.transpose([np.where(gaps, part.logpdf(rows[:, 1:]), whole.logpdf(rows)) for whole, part in laws])
    rows[gaps, 0] = np.nan
    found = log_densities(emissions.Gaussian(), {"mean": mean, "covariance": covariance}, rows, 5)
    np.testing.assert_allclose(found, expected, atol=1e-10, rtol=0)


def test_gaussian_draws_have_the_textbook_posterior():
    rng = np.random.default_rng(0)
    rows, prior_mean, scale = rng.normal(3, 2, (6, 2)), np.array([1.0, -1]), np.array([[2, 0.5], [0.5, 1]])
    family = emissions.Gaussian(mean=prior_mean, mean_weight=2, scale=scale, scale_dof=5).adapt(as_dataset(rows))
    statistics = likelihood.statistics(family, rows, Paths.from_labels(np.zeros(6, int), 1, np.array([0, 6])))
    draws = family.draw(np.repeat(statistics, 200_000, axis=0), None, rng)
    gap = rows.mean(axis=0) - prior_mean
    covariance = (scale + 5 * np.cov(rows.T) + 2 * 6 / 8 * np.outer(gap, gap)) / (5 + 6 - 3)
    np.testing.assert_allclose(draws["covariance"].mean(axis=0), covariance, rtol=0.01)
    np.testing.assert_allclose(draws["mean"].mean(axis=0), prior_mean + 6 / 8 * gap, atol=0.01)
    np.testing.assert_allclose(np.cov(draws["mean"].T), covariance / 8, rtol=0.02)
