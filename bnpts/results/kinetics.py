"""The equilibrium and the time scales of a Markov chain."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bnpts._checks import InputError
from bnpts._types import Floats
from bnpts.results import tables
from bnpts.transitions.reversible import stationary

if TYPE_CHECKING:
    import pandas as pd

    from bnpts.results.fit import Fit

SLOWEST = 1e-15  # a rate that rounding cannot tell from zero


def quantities(transitions: Floats) -> dict[str, Floats]:
    """For a stack of matrices. A relaxation time is −1 / log |λ|, for each eigenvalue but the first."""
    sizes = np.sort(np.abs(np.linalg.eigvals(transitions)))[:, -2::-1]
    leaving = (transitions * (1 - np.eye(transitions.shape[-1]))).sum(axis=-1)
    return {
        "stationary": stationary(transitions),
        "lifetime": 1 / np.maximum(leaving, SLOWEST),
        "relaxation_time": -1 / np.log(sizes.clip(1e-300, 1 - SLOWEST)),
    }


def kinetics(fit: Fit) -> pd.DataFrame:
    import pandas as pd

    if fit.model.duration:
        raise InputError("kinetics needs a Markov model, HMM or HDPHMM; summary() has this model's mean durations")
    whole = (fit.result.posterior.occupancy > 0).all(axis=2)  # a draw that lacks a state has other time scales
    draws = quantities(fit.result.posterior.parameters["transitions"][whole | ~whole.any()])
    levels = {"estimate": 0.5, **(dict(zip(("low", "high"), tables.INTERVAL, strict=True)) if fit._has_draws else {})}
    frames = {
        name: pd.DataFrame(np.quantile(x, list(levels.values()), axis=0).T, columns=list(levels))
        for name, x in draws.items()
    }
    return pd.concat({name: frame for name, frame in frames.items() if len(frame)}, names=["quantity", "number"])
