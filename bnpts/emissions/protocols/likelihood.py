"""How a family scores rows, and sums them into sufficient statistics.

The defaults here wrap a user's `allows`, `log_density` and `features`, and check what those return. The built-in
families replace them with the faster methods of `EncodesRows`.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import Protocol

import numpy as np

from bnpts._checks import InputError
from bnpts._types import Bools, Floats, Ints, Values
from bnpts.data import Dataset, Membership, Paths
from bnpts.emissions.base import Emission
from bnpts.emissions.containers.densities import Densities, Fill, Rows, filling, tabulated
from bnpts.emissions.protocols.overriding import overridable


class EncodesRows(Protocol):
    """A family that keeps the data in a form of its own, and so needs neither `log_density` nor `features`."""

    @abstractmethod
    def encode(self, data: Dataset) -> Rows:
        """Check the data, and convert it once to the rows that the other methods are given."""

    @abstractmethod
    def densities(self, parameters: Values) -> Densities:
        """Prepare a function that writes log p(y_t | θ_k) for some encoded rows. A wholly missing row gets zeros."""

    @abstractmethod
    def statistics(self, rows: Rows, paths: Paths) -> Floats:
        """Sum the rows into sufficient statistics, whose first axis is the state. Those of two sets of rows add.

        A family with hidden variables is given the rows that `sample_hidden` returns. One without must also accept
        Responsibilities in place of `paths`, for the E-step.
        """


@overridable
def encode(family: Emission, data: Dataset) -> Rows:
    """Check the data, and return the rows that the family's other methods are given. See `EncodesRows`."""
    rows = data.numbers()
    is_allowed = family.allows(rows)
    if not np.all(is_allowed):
        is_acceptable = np.logical_or(np.reshape(is_allowed, (len(rows), -1)), np.isnan(rows))
        complaint = f"is not a value that {type(family).__name__} allows; correct it, or make the cell missing"
        data.refuse(~is_acceptable, complaint)
    return rows


@overridable
def densities(family: Emission, parameters: Values) -> Densities:
    """Prepare a function that writes the log densities of some rows under these parameters. See `EncodesRows`."""
    method_name = f"{type(family).__name__}.log_density"

    def write_log_densities(rows: Floats, out: Floats) -> None:
        is_seen = _has_a_seen_cell(rows)
        n_states = count_states(parameters)
        log_densities = np.asarray(family.log_density(parameters, rows[is_seen]))
        if log_densities.shape != (is_seen.sum(), n_states):
            raise InputError(
                f"{method_name} gave shape {log_densities.shape}; it must give {is_seen.sum()} rows × {n_states} states"
            )
        if not (log_densities < np.inf).all():
            raise InputError(
                f"{method_name} gave NaN or +inf; it must sum out any missing cell, and stay finite or -inf"
            )
        out[:, :n_states] = 0
        out[is_seen, :n_states] = log_densities

    return write_log_densities


@overridable
def log_potentials(family: Emission, parameters: Values, rows: Rows, offsets: Ints) -> Fill:
    """Prepare the log-potentials of whole sequences, in which no missing cell has been drawn.

    Sequence s has the rows from `offsets[s]` up to `offsets[s + 1]`. For most families these are the log densities.
    """
    return filling(densities(family, parameters), rows)


@overridable
def statistics(family: Emission, rows: Rows, paths: Membership) -> Floats:
    """Sum the rows into each state's sufficient statistics. See `EncodesRows`."""
    is_seen = _has_a_seen_cell(rows)
    seen_features = np.asarray(family.features(rows[is_seen]), dtype=float)
    if seen_features.ndim != 2 or len(seen_features) != is_seen.sum() or not np.isfinite(seen_features).all():
        raise InputError(
            f"{type(family).__name__}.features must give rows × F finite numbers, with 0 for a missing cell"
        )
    features = np.zeros((len(rows), seen_features.shape[1]))
    features[is_seen] = seen_features
    return np.asarray(paths.sums(features))


@overridable
def weighted(family: Emission, statistics: Floats, weight: float) -> Floats:
    """Return the sufficient statistics of the likelihood raised to the power `weight`."""
    return statistics * weight


@overridable
def n_scored_rows(family: Emission, data: Dataset) -> int:
    """Count the rows that contribute to the likelihood when no missing cell is drawn."""
    return int(_has_a_seen_cell(data.values).sum())


@overridable
def rows_are_independent(family: Emission) -> bool:
    """Tell whether rows are independent given their states, as the method of moments assumes.

    A Product counts as independent, whatever its groups are.
    """
    return True


def log_density_table(family: Emission, parameters: Values, rows: Rows) -> Floats:
    """Return the log density of each row under each state, with shape (T, N)."""
    return tabulated(densities(family, parameters), rows, count_states(parameters))


def count_states(parameters: Values) -> int:
    """Count the states that these parameters are of, which is the length of each one's first axis."""
    return len(next(iter(parameters.values())))


def _has_a_seen_cell(rows: Floats) -> Bools:
    return np.asarray(~np.isnan(rows).all(axis=1))
