"""A prior over durations, from examples of them (thesis 6.6.2)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bnpts._checks import InputError, check_number
from bnpts.durations.negative_binomial import NegativeBinomial


def from_examples(lengths: Any, *, strength: float | None = None, r: Sequence[int] = range(1, 11)) -> NegativeBinomial:
    """A negative binomial prior that is the posterior given these segments' lengths, in rows.

    It is worth `strength` segments: by default all of them, up to 20, so that each state can still find its own law.
    """
    try:
        values = np.asarray(lengths, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if (
        values.ndim != 1
        or not len(values)
        or not (np.isfinite(values) & (values >= 1) & (np.floor(values) == values)).all()
    ):
        raise InputError("lengths must be a list of one or more whole numbers of rows, each 1 or more")
    flat = NegativeBinomial(r=r, p_prior=(1, 1))
    worth = check_number("strength", strength, above=0) or min(len(values), 20)
    statistics = flat.statistics(np.zeros(len(values), int), values, 1) * worth / len(values)
    counts, ways = flat._unpacked(statistics)
    logs = flat._log_r_posterior(counts, ways)[0]
    weights = np.exp(logs - logs.max()).clip(1e-300)
    return NegativeBinomial(r=flat.r, p_prior=(1 + counts[0]).tolist(), r_weights=(weights / weights.sum()).tolist())
