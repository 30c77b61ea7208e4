"""Rank-normalised split R-hat and bulk effective sample size (Vehtari et al., 2021).

Both take the draws of one quantity, with shape (chains, draws). ArviZ computes the same, and the tests compare with it;
but it takes seconds to import, and every fit needs these.
"""

import numpy as np

from bnpts._types import Floats

MIN_DRAWS = 4  # in each chain, so that each half of it has a variance
MIN_WITHIN_VARIANCE = 1e-4  # keeps R-hat finite when each chain is stuck at a value of its own


def r_hat(draws: Floats) -> float:
    """Return the larger of the R-hats of the draws (the bulk) and of their distances from the median (the tails)."""
    halves = _split_in_halves(draws)
    folded = np.abs(halves - np.median(halves))
    return max(_scale_reduction(_rank_normalised(halves)), _scale_reduction(_rank_normalised(folded)))


def effective_size(draws: Floats) -> float:
    """Return the number of independent draws that would estimate the centre of the distribution as well as these."""
    scores = _rank_normalised(_split_in_halves(draws))
    if np.ptp(scores) == 0:
        return float(scores.size)
    length = scores.shape[1]
    centred = scores - scores.mean(axis=1, keepdims=True)
    spectrum = np.fft.rfft(centred, 2 * length)
    autocovariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / length
    within_variance = autocovariance[0] * length / (length - 1)
    total_variance = autocovariance[0] + scores.mean(axis=1).var(ddof=1)
    autocorrelation = np.append(1, 1 - (within_variance - autocovariance[1:]) / total_variance)

    # Geyer's initial monotone sequence: add pairs of lags while they are positive, and let none exceed the one before.
    pair_sums = autocorrelation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    autocorrelation_time = 2 * np.minimum.accumulate(pair_sums).clip(0).sum() - 1
    shortest_time = 1 / np.log10(scores.size)  # bounds the estimate for chains that are negatively correlated
    return float(scores.size / max(autocorrelation_time, shortest_time))


def _split_in_halves(draws: Floats) -> Floats:
    """Make two chains of each, so that a trend within one shows as a difference between them."""
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _rank_normalised(draws: Floats) -> Floats:
    """Replace each draw by Blom's normal score of its rank, Φ⁻¹((rank − 3/8) / (n + 1/4)). Ties share a mean rank."""
    from scipy.special import ndtri

    _, value_of_draw, n_tied = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(n_tied) - (n_tied - 1) / 2
    scores = ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))
    return np.asarray(scores[value_of_draw].reshape(draws.shape))


def _scale_reduction(scores: Floats) -> float:
    """Return Gelman and Rubin's R-hat: the root of the ratio of the total variance to that within chains."""
    if np.ptp(scores) == 0:
        return 1.0
    length = scores.shape[1]
    within_variance = max(scores.var(axis=1, ddof=1).mean(), MIN_WITHIN_VARIANCE)
    variance_of_means = scores.mean(axis=1).var(ddof=1)
    return float(np.sqrt((length - 1) / length + variance_of_means / within_variance))
