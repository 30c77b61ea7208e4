"""Missing cells in a switching autoregression, where each is also a regressor of the rows that follow it.

Given the states, the missing cells are jointly normal, and `fill_gaps` draws them. When the states are not known,
`filtered_log_densities` sums the cells out approximately, with a Kalman filter for each state.
"""

import numpy as np
from numpy.random import Generator

from bnpts._kernels.gaussian import cholesky, invert_lower
from bnpts._types import Floats, Ints
from bnpts.emissions.numerics.autoregression import Autoregression, opening_rows, sliding_windows
from bnpts.emissions.numerics.regression import residual_map

RIDGE = 1e-9  # This share of the opening rows' prior precision keeps a long gap under an explosive state solvable.
PIVOT_MARGIN = 1e-13  # The precision's diagonal is raised by this share, so that rounding cannot cost a positive pivot.
CHUNK_CELLS = 1 << 22  # The precision matrix is assembled from at most about this many entries at a time.
SEEN = -1  # This stands in place of a cell's number among the missing ones, if it is not missing.

# An explosive state would overflow the filter in a long gap. It is hopeless there anyway, so it is held within these.
LARGEST_MEAN = 1e70
LARGEST_COVARIANCE = 1e140


def interpolate(values: Floats, centre: Floats) -> Floats:
    """Guess the missing cells by linear interpolation in each column. A column with no seen cell gets its centre."""
    times = np.arange(len(values))
    filled = np.where(np.isnan(values), centre, values)
    for column, is_seen in zip(filled.T, ~np.isnan(values).T, strict=True):
        if is_seen.any():
            column[:] = np.interp(times, times[is_seen], column[is_seen])
    return filled


def fill_gaps(process: Autoregression, values: Floats, offsets: Ints, states: Ints, rng: Generator | None) -> Floats:
    """Draw all missing cells jointly, given the states and the seen cells. With no generator, use their means.

    With precision J = L Lᵀ and information vector h, a draw is L⁻ᵀ (L⁻¹ h + ε) for standard normal ε.
    """
    from scipy.linalg import cholesky_banded, lapack

    is_missing = np.isnan(values)
    if not is_missing.any():
        return values
    precision_bands, information = _posterior_of_missing_cells(process, values, offsets, states)
    root_bands = cholesky_banded(precision_bands, lower=True, check_finite=False)
    whitened, _ = lapack.dtbtrs(root_bands, information[:, None], uplo="L")
    if rng is not None:
        whitened += rng.standard_normal(whitened.shape)
    centred, _ = lapack.dtbtrs(root_bands, whitened, uplo="L", trans="T")
    _, missing_columns = np.nonzero(is_missing)
    filled = values.copy()
    filled[is_missing] = process.centre[missing_columns] + centred[:, 0]
    return filled


def _posterior_of_missing_cells(
    process: Autoregression, values: Floats, offsets: Ints, states: Ints
) -> tuple[Floats, Floats]:
    """Return the precision matrix J and the information vector h = J · mean of the missing cells, less the centre.

    The cells are numbered row by row. A row ties together only the cells in its window, which holds it and its lags,
    so J is banded. It is in LAPACK's lower form, where entry (i − j, j) holds J[i, j].
    """
    n_columns, lags = process.n_columns, process.lags
    is_missing = np.isnan(values)
    is_opening = opening_rows(offsets, lags)
    missing_rows, missing_columns = np.nonzero(is_missing)

    # The windows that hold a missing cell. For each place in them: its number if it is missing, or else its value.
    window_rows = np.flatnonzero(sliding_windows(is_missing, lags).any(axis=1) & ~is_opening)
    window_cells = (window_rows[:, None] - lags) * n_columns + np.arange((lags + 1) * n_columns)
    cell_numbers = np.where(is_missing.ravel(), np.cumsum(is_missing.ravel()) - 1, SEEN)[window_cells]
    seen_values = np.nan_to_num(values - process.centre).ravel()[window_cells]

    # Under a state, a window w has the log density −½ wᵀ · state_precision · w + wᵀ · state_information + a constant.
    to_residual = residual_map(process.slopes, process.covariance)
    whitening = to_residual[..., -n_columns:]
    state_precision = to_residual.mT @ to_residual
    state_information = (to_residual.mT @ whitening @ process.drift[..., None])[..., 0]

    n_bands = (cell_numbers != SEEN).sum(axis=1).max(initial=1)
    bands = np.zeros((n_bands, len(missing_rows)))
    bands[0] = np.where(is_opening[missing_rows], 1, RIDGE) / process.opening_variance[missing_columns]
    information = np.zeros(len(missing_rows))
    windows_per_chunk = max(CHUNK_CELLS // state_precision[0].size, 1)
    for first in range(0, len(window_rows), windows_per_chunk):
        chunk = slice(first, first + windows_per_chunk)
        # There is a term for each missing cell of each window, with a row of that window's precision.
        window, place = np.nonzero(cell_numbers[chunk] != SEEN)
        cell = cell_numbers[chunk][window, place]
        state = states[window_rows[chunk]][window]
        precision_rows = state_precision[state, place]
        due_to_seen_cells = (precision_rows * seen_values[chunk][window]).sum(axis=1)
        np.add.at(information, cell, state_information[state, place] - due_to_seen_cells)

        # The lower triangle pairs each term's cell with itself and with the later missing cells of its window.
        neighbours = cell_numbers[chunk][window]
        term, later_place = np.nonzero(neighbours >= cell[:, None])
        band = neighbours[term, later_place] - cell[term]
        np.add.at(bands, (band, cell[term]), precision_rows[term, later_place])
    bands[0] *= 1 + PIVOT_MARGIN
    return bands, information


def filtered_log_densities(process: Autoregression, values: Floats, offsets: Ints) -> tuple[Ints, Floats]:
    """Find the rows that have a missing lag, and their log densities under each state given the rows before them.

    Each state carries a Kalman filter across the gap as if it had held throughout. That is exact unless the state
    changes while a lag is missing; summing over such changes would take time exponential in the gap.
    """
    n_states, _, n_inputs = process.slopes.shape
    windows = sliding_windows(values - process.centre, process.lags)
    is_opening = opening_rows(offsets, process.lags)
    affected_rows = np.flatnonzero(np.isnan(windows[:, :n_inputs]).any(axis=1) & ~is_opening)
    log_densities = np.zeros((len(affected_rows), n_states))
    lags_to_window = np.hstack([np.tile(np.eye(n_inputs), (n_states, 1, 1)), process.slopes])

    for index, t in enumerate(affected_rows):
        starts_a_gap = index == 0 or affected_rows[index - 1] != t - 1
        if starts_a_gap and is_opening[t - 1]:
            mean, covariance = _start_filter(process, windows[t, :n_inputs])
        elif starts_a_gap:  # The row before has all of its lags, and holds the first missing cell.
            mean, covariance = _start_filter(process, windows[t - 1, :n_inputs])
            mean, covariance, _ = _filter_step(process, lags_to_window, mean, covariance, windows[t - 1])
        mean, covariance, log_densities[index] = _filter_step(process, lags_to_window, mean, covariance, windows[t])
    return affected_rows, log_densities


def _start_filter(process: Autoregression, centred_lags: Floats) -> tuple[Floats, Floats]:
    """Return each state's mean and covariance of some lags, of which a missing one has the opening rows' prior."""
    n_states = len(process.drift)
    variances = np.isnan(centred_lags) * np.tile(process.opening_variance, process.lags)
    return np.tile(np.nan_to_num(centred_lags), (n_states, 1)), np.tile(np.diag(variances), (n_states, 1, 1))


def _filter_step(
    process: Autoregression, lags_to_window: Floats, lag_mean: Floats, lag_covariance: Floats, window: Floats
) -> tuple[Floats, Floats, Floats]:
    """Advance each state's Kalman filter over the row that ends a window.

    Return the mean and the covariance of the next row's lags, and the log predictive density of this row's seen cells.
    """
    _, n_columns, n_inputs = process.slopes.shape

    # Predict the whole window from its lags.
    mean = (lags_to_window @ lag_mean[..., None])[..., 0]
    covariance = lags_to_window @ lag_covariance @ lags_to_window.mT
    mean[:, n_inputs:] += process.drift
    covariance[:, n_inputs:, n_inputs:] += process.covariance

    # Score the row's seen cells.
    seen = n_inputs + np.flatnonzero(~np.isnan(window[n_inputs:]))
    whitening = invert_lower(cholesky(covariance[:, seen[:, None], seen]))
    innovation = whitening @ (window[seen] - mean[:, seen])[..., None]
    log_normalisers = np.log(whitening.diagonal(axis1=1, axis2=2) / np.sqrt(2 * np.pi))
    log_density = (log_normalisers - innovation[..., 0] ** 2 / 2).sum(axis=1)

    # Condition on them. They are then known exactly, which rounding must not blur.
    gain = whitening @ covariance[:, seen]
    mean = mean + (gain.mT @ innovation)[..., 0]
    covariance = covariance - gain.mT @ gain
    mean[:, seen] = window[seen]
    covariance[:, seen] = 0
    covariance[:, :, seen] = 0

    # Drop the oldest lag.
    next_mean = mean[:, n_columns:].clip(-LARGEST_MEAN, LARGEST_MEAN)
    next_covariance = covariance[:, n_columns:, n_columns:]
    excess = np.abs(next_covariance).max(axis=(1, 2), keepdims=True) / LARGEST_COVARIANCE
    return next_mean, next_covariance / np.maximum(excess, 1), log_density
