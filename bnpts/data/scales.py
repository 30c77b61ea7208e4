"""Robust summaries of each column, to which default priors are scaled. They ignore missing cells."""

from dataclasses import dataclass

import numpy as np

from bnpts._types import Floats, Ints

MEDIAN_STEP = 0.9539  # the median of |x − y| for independent standard normals


@dataclass(frozen=True)
class Scales:
    centre: Floats
    spread: Floats  # the standard deviation across states, without the wildest values
    noise: Floats  # the standard deviation within a state, judged by the steps between rows
    resolution: Floats  # the step to which the values were rounded; near zero if they were not

    @classmethod
    def of(cls, values: Floats, offsets: Ints) -> "Scales":
        return cls(*np.array([_column_scales(column, offsets) for column in values.T]).T)


def _column_scales(column: Floats, offsets: Ints) -> tuple[float, float, float, float]:
    seen = np.sort(column[~np.isnan(column)])
    if len(seen) == 0 or seen[0] == seen[-1]:
        level = seen[0] if len(seen) else 0.0
        return level, abs(level) or 1.0, abs(level) or 1.0, 0.0
    cut = -(-len(seen) // 100) if len(seen) > 5 else 0
    tamed = seen.clip(seen[cut], seen[-1 - cut])
    gaps = np.diff(seen)
    gaps = gaps[gaps > 0]
    spread = tamed.std() if tamed[0] < tamed[-1] else gaps.min()
    steps = np.abs(np.delete(np.diff(column), offsets[1:-1] - 1))
    moving = steps[steps > 0]
    # Where most steps are zero, those that are not are changes of state, and say nothing of the noise.
    noise = np.median(moving) / MEDIAN_STEP * np.sqrt(len(moving) / len(steps)) if len(moving) else spread
    resolution = gaps.min() if len(gaps) < len(seen) / 2 else 0.0
    return seen[len(seen) // 2], spread, min(noise, spread), resolution
