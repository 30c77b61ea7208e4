"""Robust summaries of each column, to which default priors are scaled. They ignore missing cells."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from bnpts._types import Floats, Ints

MEDIAN_STEP = 0.9539  # the median of |x − y| for independent standard normals
WINSORISED_ONE_IN = 100  # values at each end are pulled in before the spread is measured
FEW_VALUES = 5  # of this many or fewer, none is pulled in


@dataclass(frozen=True)
class Scales:
    """The location and the scales of the data. Each attribute has an entry for each column.

    Attributes
    ----------
    centre : ndarray
        The median.
    spread : ndarray
        The standard deviation across all states, with the wildest values winsorised.
    noise : ndarray
        The standard deviation within a state, judged by the steps between rows. It is at most the spread.
    resolution : ndarray
        The step to which the values were rounded, or zero if they were not.
    """

    centre: Floats
    spread: Floats
    noise: Floats
    resolution: Floats

    @classmethod
    def of(cls, values: Floats, offsets: Ints) -> "Scales":
        """Summarise the T × D values of sequences that start at these offsets."""
        centre, spread, noise, resolution = np.array([_column_scales(column, offsets) for column in values.T]).T
        return cls(centre, spread, noise, resolution)


def _column_scales(column: Floats, offsets: Ints) -> tuple[float, float, float, float]:
    """Return one column's centre, spread, noise and resolution. A constant column is scaled by its own size."""
    ordered = np.sort(column[~np.isnan(column)])
    if len(ordered) == 0 or ordered[0] == ordered[-1]:
        level = ordered[0] if len(ordered) else 0.0
        scale = abs(level) or 1.0
        return level, scale, scale, 0.0
    spacings = np.diff(ordered)
    spacings = spacings[spacings > 0]
    n_pulled_in = ceil(len(ordered) / WINSORISED_ONE_IN) if len(ordered) > FEW_VALUES else 0
    winsorised = ordered.clip(ordered[n_pulled_in], ordered[-1 - n_pulled_in])
    spread = winsorised.std() if winsorised[0] < winsorised[-1] else spacings.min()
    is_rounded = len(spacings) < len(ordered) / 2  # most values repeat another
    resolution = spacings.min() if is_rounded else 0.0
    return ordered[len(ordered) // 2], spread, min(_noise(column, offsets), spread), resolution


def _noise(column: Floats, offsets: Ints) -> float:
    """Estimate the standard deviation within a state from the median step, or return infinity if no step tells."""
    steps = np.abs(np.delete(np.diff(column), offsets[1:-1] - 1))
    nonzero_steps = steps[steps > 0]
    if not len(nonzero_steps):
        return np.inf
    # Where most steps are zero, those that are not are changes of state, and say little of the noise.
    share_nonzero = len(nonzero_steps) / len(steps)
    return float(np.median(nonzero_steps) / MEDIAN_STEP * np.sqrt(share_nonzero))
