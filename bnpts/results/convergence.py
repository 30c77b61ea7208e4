"""Rank-normalised split R-hat and bulk effective sample size (Vehtari et al., 2021), for chains × draws.

ArviZ computes the same, and the tests compare with it; but it takes seconds to import, and every fit needs these.
"""

import numpy as np

from bnpts._types import Floats

LEAST_DRAWS = 4


def r_hat(draws: Floats) -> float:
    """The larger of the values for the draws and for their distances from the median."""
    halves = _halves(draws)
    return max(_variance_ratio(_normal_scores(x)) for x in (halves, np.abs(halves - np.median(halves))))


def effective_size(draws: Floats) -> float:
    scores = _normal_scores(_halves(draws))
    length = scores.shape[1]
    if np.ptp(scores) == 0:
        return float(scores.size)
    spectrum = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / length
    within = covariance[0] * length / (length - 1)
    overall = covariance[0] + scores.mean(axis=1).var(ddof=1)
    correlation = np.append(1, 1 - (within - covariance[1:]) / overall)
    # Geyer's rule: add pairs of lags while they are positive, and make them fall.
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs).clip(0).sum() - 1
    return float(scores.size / max(time, 1 / np.log10(scores.size)))


def _halves(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Floats) -> Floats:
    from scipy.special import ndtri

    _, index, ties = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(ties) - (ties - 1) / 2
    return np.asarray(ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[index].reshape(draws.shape))


def _variance_ratio(scores: Floats) -> float:
    length, within = scores.shape[1], max(scores.var(axis=1, ddof=1).mean(), 1e-4)
    return (
        1.0 if np.ptp(scores) == 0 else float(np.sqrt((length - 1) / length + scores.mean(axis=1).var(ddof=1) / within))
    )
