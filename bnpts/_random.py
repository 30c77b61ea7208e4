"""Random draws that several families need. Each works on all states at once."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from bnpts._kernels.dirichlet import draw_rows
from bnpts._types import Floats, Ints

SLICE_WIDTH = 12.0  # on a log scale; a bracket that is too wide costs only its logarithm in steps
MAX_SHRINKS = 100  # a scalar whose slice is not hit in this many tries stays where it is
MIN_LOG_PROBABILITY = -300


def slice_step(log_density: Callable[[Floats], Floats], start: Floats, rng: Generator) -> Floats:
    """Take one slice-sampling step (Neal, 2003) from `start`, for each of many independent scalars.

    `log_density` maps an array of the shape of `start` to each scalar's log density, up to a constant. A bracket of
    fixed width is placed at random around each scalar, and shrinks towards it until a point lies in the slice.
    """
    log_level = log_density(start) - rng.standard_exponential(start.shape)
    low = start - SLICE_WIDTH * rng.random(start.shape)
    high = low + SLICE_WIDTH
    point = start
    pending = np.ones(start.shape, dtype=bool)
    for _ in range(MAX_SHRINKS):
        point = np.where(pending, low + (high - low) * rng.random(start.shape), point)
        in_slice = log_density(point) >= log_level  # false for NaN
        pending &= ~in_slice
        if not pending.any():
            break
        is_below_start = point < start
        low = np.where(is_below_start, point, low)
        high = np.where(is_below_start, high, point)
    return np.where(pending, start, point)


def log_normal_density(logs: Floats, median: float, spread: float, least: float, most: float) -> Floats:
    """Return the log density of log x at `logs`, up to a constant, for a log-normal x cut off at `least` and `most`.

    `spread` is the standard deviation of log x. `bnpts._estimates.log_normal_mass` gives the missing constant.
    """
    rounding = 1e-12  # so that the limits themselves count as inside
    inside = (logs >= np.log(least) - rounding) & (logs <= np.log(most) + rounding)
    return np.where(inside, -0.5 * ((logs - np.log(median)) / spread) ** 2, -np.inf)


def choose(logs: Floats, rng: Generator) -> Ints:
    """Draw an index along the last axis, with probability proportional to exp(logs), by the Gumbel-max trick."""
    return np.asarray((logs + rng.gumbel(size=logs.shape)).argmax(axis=-1))


def dirichlet(shapes: Floats, rng: Generator) -> Floats:
    """Draw from Dirichlet distributions whose shapes lie along the last axis. No probability underflows to zero."""
    log_rows = np.log(shapes).reshape(-1, shapes.shape[-1]).copy()
    draw_rows(log_rows, rng)  # replaces the log shapes by the log of the draw
    return np.exp(np.maximum(log_rows, MIN_LOG_PROBABILITY)).reshape(shapes.shape)
