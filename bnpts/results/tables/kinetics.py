"""The table of a Markov chain's equilibrium and time scales."""

from __future__ import annotations

from functools import singledispatch
from typing import TYPE_CHECKING

import numpy as np

from bnpts._checks import InputError
from bnpts._types import Floats
from bnpts.results.posterior import INTERVAL, FactorialResult, Result
from bnpts.transitions.reversible import stationary

if TYPE_CHECKING:
    import pandas as pd

SLOWEST_RATE = 1e-15  # rounding cannot tell a slower rate from zero


@singledispatch
def kinetics_table(result: Result) -> pd.DataFrame:
    """Return the posterior median, and any interval, of each stationary probability, lifetime and relaxation time."""
    import pandas as pd

    if result.model.duration:
        raise InputError("kinetics needs a Markov model, HMM or HDPHMM; summary() has this model's mean durations")
    # A draw that lacks a state has other time scales, and so is used only if every draw lacks one.
    has_all_states = result.posterior.is_present.all(axis=2)
    is_used = has_all_states | ~has_all_states.any()
    levels = {"estimate": 0.5}
    if result.has_intervals:
        levels["low"], levels["high"] = INTERVAL
    tables = {}
    for name, draws in _kinetic_quantities(result.posterior.parameters["transitions"][is_used]).items():
        if draws.size:  # a chain of one state has no relaxation time
            tables[name] = pd.DataFrame(np.quantile(draws, list(levels.values()), axis=0).T, columns=list(levels))
    return pd.concat(tables, names=["quantity", "number"])


@kinetics_table.register(FactorialResult)
def _refuse_factorial(result: FactorialResult) -> pd.DataFrame:
    raise InputError("kinetics is of one chain; use fit.components[name].kinetics()")


def _kinetic_quantities(transitions: Floats) -> dict[str, Floats]:
    """Return the quantities of each of a stack of transition matrices, of shape (draws, K, K).

    A state's lifetime is one over its probability of being left. There are K − 1 relaxation times, the longest first:
    −1 / log |λ| for each eigenvalue λ but the largest, which is 1.
    """
    ascending_moduli = np.sort(np.abs(np.linalg.eigvals(transitions)))
    moduli = ascending_moduli[:, :-1][:, ::-1]
    off_diagonal = 1 - np.eye(transitions.shape[-1])
    leaving = (transitions * off_diagonal).sum(axis=-1)
    return {
        "stationary": stationary(transitions),
        "lifetime": 1 / np.maximum(leaving, SLOWEST_RATE),
        "relaxation_time": -1 / np.log(moduli.clip(1e-300, 1 - SLOWEST_RATE)),
    }
