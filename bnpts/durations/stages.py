"""The negative binomial law, seen as a line of r stages (thesis 4.4.1).

Each of a series of trials is a stay, with probability p, or an advance to the next stage. The duration d is 1 plus
the number of stays before the r-th advance:

    P(d) = C(d + r − 2, d − 1) (1 − p)^r p^(d − 1)

The binomial coefficient counts the "ways" to order those stays and advances. The arguments `stay` and `advance` are p
and 1 − p, or for a mean field factor their geometric means. Like `r` and `p`, they have one entry for each of N states.
"""

from functools import lru_cache

import numpy as np
from numpy.random import Generator

from bnpts._random import choose
from bnpts._types import Floats, Ints
from bnpts.messages import Embedding

MAX_CACHED_ENTRIES = 1 << 17  # in one table of log ways
RESCALE_EVERY = 16  # terms of a sum, which is before it can overflow


def log_ways(stays: Floats | Ints, max_r: int) -> Floats:
    """Return log C(stays + r − 1, stays) for r = 1, …, max_r, along a new last axis."""
    result = np.zeros((*stays.shape, max_r))
    log_ratios = np.log1p(stays[..., None] / np.arange(1, max_r))  # from each r to the next
    np.cumsum(log_ratios, axis=-1, out=result[..., 1:])
    return result


@lru_cache(maxsize=16)
def _log_ways_table(n_stays: int, max_r: int) -> Floats:
    """Tabulate the log ways for 0, 1, … stays, in an array of shape (max_r, n_stays)."""
    return np.ascontiguousarray(log_ways(np.arange(n_stays), max_r).T)


def _log_stay_powers(stay: Floats, n_stays: Ints) -> Floats:
    """Return log(stay ** n_stays), of shape (N, len(n_stays)), where 0 ** 0 is 1."""
    if stay.all():  # this is quicker than xlogy, which takes a log for every entry
        return np.asarray(np.log(stay)[:, None] * n_stays.astype(float))
    from scipy.special import xlogy

    return np.asarray(xlogy(n_stays, stay[:, None]))


def log_pmf(r: Ints, stay: Floats, advance: Floats, lengths: Ints) -> Floats:
    """Return log P(duration = length), of shape (N, lengths)."""
    n_stays = lengths - 1
    max_r = int(r.max())
    table_size = 1 << int(lengths.max(initial=1)).bit_length()  # a power of 2, so that few tables serve all calls
    if table_size * max_r > MAX_CACHED_ENTRIES:
        log_coefficients = log_ways(n_stays, max_r).T[r - 1]
    else:
        log_coefficients = _log_ways_table(table_size, max_r)[r - 1].take(n_stays, axis=1)
    return np.asarray(log_coefficients + (r * np.log(advance))[:, None] + _log_stay_powers(stay, n_stays))


def log_survival(r: Ints, stay: Floats, advance: Floats, lengths: Ints) -> Floats:
    """Return log P(duration ≥ length), of shape (N, lengths)."""
    log_sums, _ = sum_over_advances(r[:, None], advance[:, None], lengths)
    return np.asarray(log_sums + _log_stay_powers(stay, lengths - 1))


def sum_over_advances(r: Ints, advance: Floats, lengths: Ints) -> tuple[Floats, Floats]:
    """Sum over j, the unseen number of advances that a segment has made when it reaches a length d.

    It makes its (d − 1)-th stay after exactly j < r advances with probability C(d + j − 2, j) (1 − p)^j p^(d − 1).
    Returns the log of the sum of those terms without their last factor, and the mean of j. The arguments broadcast.
    """
    shape = np.broadcast_shapes(r.shape, advance.shape, lengths.shape)
    term = np.ones(shape)
    total = np.ones(shape)
    total_times_j = np.zeros(shape)
    log_scale = np.zeros(shape)  # the three arrays above are in units of exp(log_scale)
    for j in range(1, r.max()):
        term *= advance * (j < r) * ((lengths + j - 2) / j)
        total += term
        total_times_j += j * term
        if j % RESCALE_EVERY == 0:
            log_scale += np.log(total)
            term /= total
            total_times_j /= total
            total /= total
    return log_scale + np.log(total), total_times_j / total


def sample_at_least(r: Ints, p: Floats, least: Ints, rng: Generator) -> Floats:
    """Draw durations given that each is at least `least`. Here all three arrays have one entry for each segment.

    First comes the number of advances made by then, and then the number of stays before the remaining advances.
    """
    candidates = np.arange(r.max())
    log_weights = log_ways(np.maximum(least - 2, 0), len(candidates)) + candidates * np.log1p(-p)[:, None]
    is_possible = candidates < np.where(least > 1, r, 1)[:, None]  # at its first row, a segment has made none
    advances_made = choose(np.where(is_possible, log_weights, -np.inf), rng)
    # A negative binomial count is a Poisson count whose mean has a Gamma distribution.
    further_stays = rng.poisson(rng.standard_gamma(r - advances_made) * p / (1 - p))
    return np.asarray(least + further_stays, dtype=float)


def embedding(r: Ints, p: Floats) -> Embedding:
    """Return the law as a Markov chain of stages, in which each step takes one row.

    A segment skips Binomial(r − 1, 1 − p) stages as it enters, and then spends at least a row in each that is left.
    """
    stage = np.arange(r.max())[:, None]
    stages_after = r - 1 - stage  # (stages, N); negative for a stage that a state does not have
    advance = 1 - p
    enter = _binomial_coefficients(len(stage))[r - 1].T * advance**stage * p ** np.maximum(stages_after, 0)
    diagonals = {0: p * (stages_after >= 0), 1: advance * (stages_after > 0)}
    leave = advance * (stages_after == 0)
    return Embedding(enter, diagonals, leave, cascade=(r.astype(np.int64), p, advance))


@lru_cache(maxsize=64)
def _binomial_coefficients(size: int) -> Floats:
    """Tabulate C(n, k) for n and k below `size`."""
    from scipy.special import comb

    return np.asarray(comb(np.arange(size)[:, None], np.arange(size)))
