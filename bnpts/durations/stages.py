"""The negative binomial law, P(d) = C(d + r − 2, d − 1) (1 − p)^r p^(d − 1), as a line of r stages (thesis 4.4.1).

d − 1 counts the stays, of chance p each, before the r-th advance. `r` and `p` hold one entry a state.
"""

from functools import lru_cache

import numpy as np
from numpy.random import Generator

from bnpts._random import choose
from bnpts._types import Floats, Ints
from bnpts.messages import Embedding

MOST_CACHED = 1 << 17  # numbers in one table of ways


def log_ways(stays: Floats | Ints, most: int) -> Floats:
    """log C(stays + r − 1, stays) for r = 1 … most, along a new last axis."""
    out = np.zeros((*stays.shape, most))
    np.cumsum(np.log1p(stays[..., None] / np.arange(1, most)), axis=-1, out=out[..., 1:])
    return out


def log_pmf(r: Ints, stay: Floats, advance: Floats, lengths: Ints) -> Floats:
    """`stay` is p and `advance` is 1 − p; or for a mean field factor, their geometric means."""
    stays, size = lengths - 1, 1 << int(lengths.max(initial=1)).bit_length()
    if size * r.max() > MOST_CACHED:
        logs = log_ways(stays, int(r.max())).T[r - 1]
    else:
        logs = _ways_table(size, int(r.max()))[r - 1].take(stays, axis=1)
    return np.asarray(logs + (r * np.log(advance))[:, None] + _log_powers(stay, stays))


@lru_cache(maxsize=16)
def _ways_table(size: int, most: int) -> Floats:
    return np.ascontiguousarray(log_ways(np.arange(size), most).T)


def _log_powers(stay: Floats, stays: Ints) -> Floats:
    if stay.all():
        return np.asarray(np.log(stay)[:, None] * stays.astype(float))
    from scipy.special import xlogy

    return np.asarray(xlogy(stays, stay[:, None]))


def log_survival(r: Ints, stay: Floats, advance: Floats, lengths: Ints) -> Floats:
    return np.asarray(log_progress(r[:, None], advance[:, None], lengths)[0] + _log_powers(stay, lengths - 1))


def log_progress(r: Ints, advance: Floats, lengths: Ints) -> tuple[Floats, Floats]:
    """Reaching d − 1 stays after exactly j < r advances has chance C(d + j − 2, j) (1 − p)^j p^(d − 1).

    This is the log of the sum of those chances without their last factor, and the mean of j. The arguments broadcast.
    """
    term = np.ones(np.broadcast_shapes(r.shape, advance.shape, lengths.shape))
    total, made, scale = term.copy(), 0 * term, 0 * term
    for j in range(1, r.max()):
        term *= advance * (j < r) * ((lengths + j - 2) / j)
        total += term
        made += j * term
        if j % 16 == 0:  # before it can overflow
            scale = scale + np.log(total)
            term = term / total
            made = made / total
            total = total / total
    return scale + np.log(total), made / total


def extend(r: Ints, p: Floats, least: Ints, rng: Generator) -> Floats:
    """Draw d ≥ least: first the advances made by then, and then the stays before the remaining ones."""
    made = np.arange(r.max())
    logs = log_ways(np.maximum(least - 2, 0), len(made)) + made * np.log1p(-p)[:, None]
    possible = made < np.where(least > 1, r, 1)[:, None]
    advances = choose(np.where(possible, logs, -np.inf), rng)
    return np.asarray(least + rng.poisson(rng.standard_gamma(r - advances) * p / (1 - p)), float)


def embedding(r: Ints, p: Floats) -> Embedding:
    """A segment skips Binomial(r − 1, 1 − p) stages as it enters, and then spends at least a row in each."""
    stage = np.arange(r.max())[:, None]
    left = r - 1 - stage
    enter = _binomials(len(stage))[r - 1].T * (1 - p) ** stage * p ** np.maximum(left, 0)
    diagonals = {0: p * (left >= 0), 1: (1 - p) * (left > 0)}
    return Embedding(enter, diagonals, (1 - p) * (left == 0), cascade=(r.astype(np.int64), p, 1 - p))


@lru_cache(maxsize=64)
def _binomials(size: int) -> Floats:
    from scipy.special import comb

    return np.asarray(comb(np.arange(size)[:, None], np.arange(size)))
