"""Missing cells in a switching autoregression, where each is also a regressor of the rows that follow."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bnpts._kernels.gaussian import cholesky, invert_lower
from bnpts._types import Bools, Floats, Ints
from bnpts.emissions.normal import draw_rows
from bnpts.emissions.regression_estimates import residual_map

RIDGE = 1e-9  # of the opening rows' prior precision; it keeps a long gap under an explosive state solvable
CHUNK_CELLS = 1 << 22


@dataclass(frozen=True)
class System:
    """In each state, y − centre = drift + slopes · (the lags, oldest first, each less the centre) + noise.

    A sequence's opening rows, which lack lags, are Normal(centre, variance) whatever the state.
    """

    centre: Floats
    variance: Floats
    drift: Floats
    slopes: Floats
    covariance: Floats

    @property
    def lags(self) -> int:
        return int(self.slopes.shape[2] // len(self.centre))

    def rest(self, state: int) -> Floats:
        columns = len(self.centre)
        pull = np.eye(columns) - self.slopes[state].reshape(columns, -1, columns).sum(axis=1)
        return self.centre + (
            np.linalg.solve(pull, self.drift[state]) if np.linalg.eigvals(pull).real.min() > 1e-3 else 0
        )

    def run(self, history: Floats, states: Ints, rng: Generator) -> Floats:
        """Draws × steps × D rows, for draws × steps `states`, after the flattened lags in `history`."""
        columns, lags = len(self.centre), self.lags
        noise = draw_rows(self.drift, self.covariance, states.ravel(), rng).reshape(*states.shape, columns)
        rows = np.hstack(
            [np.broadcast_to(history.reshape(lags, columns) - self.centre, (len(states), lags, columns)), noise]
        )
        for t, now in enumerate(states.T):
            rows[:, t + lags] += (self.slopes[now] @ rows[:, t : t + lags].reshape(len(states), -1, 1))[..., 0]
        return rows[:, lags:] + self.centre


def _opening(offsets: Ints, lags: int) -> Bools:
    return np.asarray(np.arange(offsets[-1]) - np.repeat(offsets[:-1], np.diff(offsets)) < lags)


def _windows(values: Floats, lags: int) -> Floats:
    """Each row after its lags, oldest first, whatever sequence those belong to."""
    padded = np.vstack([np.zeros((lags, values.shape[1]), values.dtype), values])
    return np.hstack([padded[k : k + len(values)] for k in range(lags + 1)])


def lagged(values: Floats, offsets: Ints, lags: int) -> Floats:
    """Each row after its lags, oldest first. The opening rows of a sequence have NaN for theirs."""
    rows = _windows(values, lags)
    rows[_opening(offsets, lags), : -values.shape[1]] = np.nan
    return rows


def interpolated(values: Floats, centre: Floats) -> Floats:
    rows, filled = np.arange(len(values)), np.where(np.isnan(values), centre, values)
    for column, seen in zip(filled.T, ~np.isnan(values).T, strict=True):
        if seen.any():
            column[:] = np.interp(rows, rows[seen], column[seen])
    return filled


def bridged(system: System, values: Floats, offsets: Ints, states: Ints, rng: Generator | None) -> Floats:
    """The values with all missing cells drawn jointly, given the states; or, with no generator, at their means.

    Each row ties together only the cells within its lags, so their precision matrix is banded.
    """
    from scipy.linalg import cholesky_banded, lapack

    missing, columns, lags = np.isnan(values), values.shape[1], system.lags
    if not missing.any():
        return values
    cells, opening = np.flatnonzero(missing), _opening(offsets, lags)
    touched = np.flatnonzero(_windows(missing, lags).any(axis=1) & ~opening)
    reach = (touched[:, None] - lags) * columns + np.arange((lags + 1) * columns)
    unknown = np.where(missing.ravel()[reach], np.cumsum(missing.ravel())[reach] - 1, -1)
    known = np.nan_to_num(values - system.centre).ravel()[reach]

    residual = residual_map(system.slopes, system.covariance)
    whitening = residual[..., -columns:]
    precision = residual.mT @ residual
    pull = (residual.mT @ whitening @ system.drift[..., None])[..., 0]
    bands = np.zeros((max((unknown >= 0).sum(axis=1).max(initial=1), 1), len(cells)))
    bands[0] = np.where(opening[cells // columns], 1, RIDGE) / system.variance[cells % columns]
    linear, step = np.zeros(len(cells)), max(CHUNK_CELLS // precision[0].size, 1)
    for first in range(0, len(touched), step):
        index, state = unknown[first : first + step], states[touched[first : first + step]]
        row, i = np.nonzero(index >= 0)
        lines = precision[state[row], i]
        np.add.at(linear, index[row, i], pull[state[row], i] - (lines * known[first + row]).sum(axis=1))
        pair, j = np.nonzero(index[row] >= index[row, i][:, None])
        np.add.at(bands, (index[row[pair], j] - index[row, i][pair], index[row, i][pair]), lines[pair, j])

    bands[0] *= 1 + 1e-13  # rounding must not cost a positive pivot
    factor = cholesky_banded(bands, lower=True, check_finite=False)
    half = lapack.dtbtrs(factor, linear[:, None], uplo="L")[0]
    half += 0 if rng is None else rng.standard_normal(half.shape)
    filled = values.copy()
    filled[missing] = system.centre[cells % columns] + lapack.dtbtrs(factor, half, uplo="L", trans="T")[0][:, 0]
    return filled


def filtered_densities(system: System, values: Floats, offsets: Ints) -> tuple[Ints, Floats]:
    """The rows that have a missing lag, and their log densities under each state, given the rows before them.

    Each state carries a Kalman filter across the gap as if it had held throughout. That is exact unless the state
    changes while a lag is missing; summing over such changes would take time exponential in the gap.
    """
    (size, columns, inputs), lags = system.slopes.shape, system.lags
    rows, opening = _windows(values - system.centre, lags), _opening(offsets, lags)
    affected = np.flatnonzero(np.isnan(rows[:, :inputs]).any(axis=1) & ~opening)
    logs = np.zeros((len(affected), size))
    grow = np.hstack([np.tile(np.eye(inputs), (size, 1, 1)), system.slopes])

    def advance(mean: Floats, covariance: Floats, row: Floats) -> tuple[Floats, Floats, Floats]:
        mean, covariance = (grow @ mean[..., None])[..., 0], grow @ covariance @ grow.mT
        mean[:, inputs:] += system.drift
        covariance[:, inputs:, inputs:] += system.covariance
        seen = inputs + np.flatnonzero(~np.isnan(row[inputs:]))
        whitening = invert_lower(cholesky(covariance[:, seen[:, None], seen]))
        surprise = whitening @ (row[seen] - mean[:, seen])[..., None]
        gain = whitening @ covariance[:, seen]
        log_density = (np.log(whitening.diagonal(0, 1, 2) / np.sqrt(2 * np.pi)) - surprise[..., 0] ** 2 / 2).sum(axis=1)
        mean, covariance = mean + (gain.mT @ surprise)[..., 0], covariance - gain.mT @ gain
        mean[:, seen], covariance[:, seen], covariance[:, :, seen] = row[seen], 0, 0
        return mean[:, columns:].clip(-1e70, 1e70), _tamed(covariance[:, columns:, columns:]), log_density

    for index, t in enumerate(affected):
        if index == 0 or affected[index - 1] != t - 1:
            lag_row = rows[t if opening[t - 1] else t - 1, :inputs]
            mean = np.tile(np.nan_to_num(lag_row), (size, 1))
            covariance = np.tile(np.diag(np.isnan(lag_row) * np.tile(system.variance, lags)), (size, 1, 1))
            if not opening[t - 1]:
                mean, covariance, _ = advance(mean, covariance, rows[t - 1])
        mean, covariance, logs[index] = advance(mean, covariance, rows[t])
    return affected, logs


def _tamed(covariance: Floats) -> Floats:
    """Scaled down where an explosive state would overflow it in a long gap; such a state is hopeless there anyway."""
    return np.asarray(covariance / np.maximum(np.abs(covariance).max(axis=(1, 2), keepdims=True) / 1e140, 1))
