"""A switching vector autoregression with fixed parameters, and the lagged rows that it is a regression on.

A lagged row is the row's lags, oldest first, followed by the row itself: (y_{t−p}, ..., y_{t−1}, y_t), with (p + 1) · D
entries. The first p rows of a sequence, which lack lags, are called its opening rows.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bnpts._types import Bools, Floats, Ints
from bnpts.emissions.numerics.normal_rows import draw_rows

LEAST_REVERSION = 1e-3  # A state that is pulled back more weakly than this is taken to have no fixed point.


@dataclass(frozen=True)
class Autoregression:
    """In each state, y − centre = drift + slopes · (the lags, each less the centre) + Normal(0, covariance).

    A sequence's opening rows are Normal(centre, opening_variance), whatever the state.
    """

    centre: Floats  # (D,)
    opening_variance: Floats  # (D,)
    drift: Floats  # (N, D)
    slopes: Floats  # (N, D, p · D), with the oldest lag first
    covariance: Floats  # (N, D, D)

    @property
    def n_columns(self) -> int:
        """The number D of columns."""
        return len(self.centre)

    @property
    def lags(self) -> int:
        """The number p of earlier rows that each row depends on."""
        return int(self.slopes.shape[2] // self.n_columns)

    def fixed_point(self, state: int) -> Floats:
        """Find the row at which a state would rest if there were no noise, or the centre if it has none."""
        summed_slopes = self.slopes[state].reshape(self.n_columns, -1, self.n_columns).sum(axis=1)
        reversion = np.eye(self.n_columns) - summed_slopes
        if np.linalg.eigvals(reversion).real.min() > LEAST_REVERSION:
            return self.centre + np.linalg.solve(reversion, self.drift[state])
        return self.centre

    def simulate(self, history: Floats, states: Ints, rng: Generator) -> Floats:
        """Draw rows of shape (draws, steps, D) for `states` of shape (draws, steps), after the p rows in `history`."""
        n_draws, n_steps = states.shape
        lags = self.lags
        innovations = draw_rows(self.drift, self.covariance, states.ravel(), rng)
        start = np.broadcast_to(history - self.centre, (n_draws, lags, self.n_columns))
        centred = np.hstack([start, innovations.reshape(n_draws, n_steps, self.n_columns)])
        for step in range(n_steps):
            regressors = centred[:, step : step + lags].reshape(n_draws, -1, 1)
            centred[:, step + lags] += (self.slopes[states[:, step]] @ regressors)[..., 0]
        return centred[:, lags:] + self.centre


def opening_rows(offsets: Ints, lags: int) -> Bools:
    """Mark the first `lags` rows of each sequence."""
    position_in_sequence = np.arange(offsets[-1]) - np.repeat(offsets[:-1], np.diff(offsets))
    return np.asarray(position_in_sequence < lags)


def sliding_windows(values: Floats, lags: int) -> Floats:
    """Put each row after its lags, whatever sequence those belong to. Zeros stand before the very first row."""
    padded = np.vstack([np.zeros((lags, values.shape[1]), values.dtype), values])
    return np.hstack([padded[shift : shift + len(values)] for shift in range(lags + 1)])


def lagged_rows(values: Floats, offsets: Ints, lags: int) -> Floats:
    """Put each row after its lags. The opening rows of a sequence have NaN for all of theirs."""
    rows = sliding_windows(values, lags)
    rows[opening_rows(offsets, lags), : -values.shape[1]] = np.nan
    return rows
