"""The negative binomial law, seen as a line of r stages (thesis 4.4.1).

Each of a series of trials is a stay, with probability p, or an advance to the next stage. The duration d is 1 plus
the number of stays before the r-th advance:

    P(d) = C(d + r − 2, d − 1) (1 − p)^r p^(d − 1)

The binomial coefficient counts the "ways" to order those stays and advances. The arguments `stay` and `advance` are p
and 1 − p, or for a mean field factor their geometric means. Like `r` and `p`, they have one entry for each of N states.
"""

from functools import lru_cache

import numpy as np

from bnpts._kernels.stages import line_of_stages, sum_over_advances
from bnpts._types import Floats, Ints
from bnpts.messages import Embedding

MAX_CACHED_ENTRIES = 1 << 17  # in one table of log ways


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
    log_sums, _ = sum_over_advances(r[:, None], advance[:, None], lengths[None])
    return np.asarray(log_sums + _log_stay_powers(stay, lengths - 1))


def embedding(r: Ints, p: Floats) -> Embedding:
    """Return the law as a Markov chain of stages, in which each step takes one row."""
    r, p = np.ascontiguousarray(r, np.int64), np.ascontiguousarray(p, float)
    return Embedding.from_bands(line_of_stages(r, p), cascade=(r, p))
