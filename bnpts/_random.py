"""Draws that several families need, stacked over states."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from bnpts._kernels.dirichlet import draw_rows
from bnpts._types import Floats, Ints

WIDTH = 12.0  # on a log scale; a bracket that is too wide costs only its logarithm in steps


def slice_step(log_density: Callable[[Floats], Floats], start: Floats, rng: Generator) -> Floats:
    """A slice-sampling step (Neal, 2003) for many independent scalars, whose log densities are computed together."""
    level = log_density(start) - rng.standard_exponential(start.shape)
    low = start - WIDTH * rng.random(start.shape)
    high, point, pending = low + WIDTH, start, np.ones(start.shape, dtype=bool)
    for _ in range(100):
        point = np.where(pending, low + (high - low) * rng.random(start.shape), point)
        pending &= ~(log_density(point) >= level)
        if not pending.any():
            break
        low, high = np.where(point < start, point, low), np.where(point < start, high, point)
    return np.where(pending, start, point)


def log_normal(logs: Floats, median: float, spread: float, least: float, most: float) -> Floats:
    """The log density, up to a constant, of the log of a log-normal variable that is cut off at both ends."""
    inside = (logs >= np.log(least) - 1e-12) & (logs <= np.log(most) + 1e-12)
    return np.where(inside, -0.5 * ((logs - np.log(median)) / spread) ** 2, -np.inf)


def choose(logs: Floats, rng: Generator) -> Ints:
    """An index along the last axis, drawn by its log weight."""
    return np.asarray((logs + rng.gumbel(size=logs.shape)).argmax(axis=-1))


def dirichlet(shapes: Floats, rng: Generator) -> Floats:
    """A draw along the last axis, in which no probability underflows to zero."""
    logs = np.log(shapes).reshape(-1, shapes.shape[-1]).copy()
    draw_rows(logs, rng)
    return np.exp(np.maximum(logs, -300)).reshape(shapes.shape)
