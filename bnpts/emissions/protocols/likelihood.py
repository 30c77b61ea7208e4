"""How a family scores rows and sums them into sufficient statistics."""

from __future__ import annotations

from typing import Any

import numpy as np

from bnpts._checks import InputError
from bnpts._types import Bools, Floats, Ints, Values
from bnpts.data import Dataset
from bnpts.emissions.base import Emission
from bnpts.emissions.densities import Densities, Fill, Rows, filling, tabulated
from bnpts.emissions.protocols.overriding import overridable


@overridable
def encode(family: Emission, data: Dataset) -> Rows:
    """Check the data, and return the rows that the other methods are given."""
    rows = data.numbers()
    if not np.all(allowed := family.allows(rows)):
        complaint = f"is not a value that {type(family).__name__} allows; correct it, or make the cell missing"
        data.refuse(~np.logical_or(np.reshape(allowed, (len(rows), -1)), np.isnan(rows)), complaint)
    return rows


@overridable
def densities(family: Emission, parameters: Values) -> Densities:
    """The log densities under these parameters."""

    def fill(rows: Floats, out: Floats) -> None:
        seen, size = _seen(rows), len(next(iter(parameters.values())))
        logs = np.asarray(family.log_density(parameters, rows[seen]))
        name = f"{type(family).__name__}.log_density"
        if logs.shape != (seen.sum(), size):
            raise InputError(f"{name} gave shape {logs.shape}; it must give {seen.sum()} rows × {size} states")
        if not (logs < np.inf).all():
            raise InputError(f"{name} gave NaN or +inf; it must sum out any missing cell, and stay finite or -inf")
        out[:, :size] = 0
        out[seen, :size] = logs

    return fill


@overridable
def log_potentials(family: Emission, parameters: Values, rows: Rows, offsets: Ints) -> Fill:
    """The log densities of rows that may have missing cells, with nothing drawn."""
    return filling(densities(family, parameters), rows)


@overridable
def statistics(family: Emission, rows: Rows, paths: Any) -> Floats:
    """Sufficient statistics, with a first axis of states. Those of two sets of rows add.

    `paths` is Paths; or Weights, unless the family defines `expected_statistics`.
    """
    seen = _seen(rows)
    found = np.asarray(family.features(rows[seen]), dtype=float)
    if found.ndim != 2 or len(found) != seen.sum() or not np.isfinite(found).all():
        raise InputError(
            f"{type(family).__name__}.features must give rows × F finite numbers, with 0 for a missing cell"
        )
    features = np.zeros((len(rows), found.shape[1]))
    features[seen] = found
    return np.asarray(paths.sums(features))


@overridable
def weighted(family: Emission, statistics: Floats, weight: float) -> Floats:
    """Under a likelihood weight."""
    return statistics * weight


@overridable
def n_scored_rows(family: Emission, data: Dataset) -> int:
    """How many rows count when no missing cell is drawn."""
    return int(_seen(data.values).sum())


def _seen(rows: Floats) -> Bools:
    return np.asarray(~np.isnan(rows).all(axis=1))


def log_density_table(family: Emission, parameters: Values, rows: Rows) -> Floats:
    """Return the log density of each row under each state, as rows × states."""
    return tabulated(densities(family, parameters), rows, len(next(iter(parameters.values()))))
