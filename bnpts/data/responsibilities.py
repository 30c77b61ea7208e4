"""A probability for every state at every row, and the statistics that it gives. It stands wherever Paths do."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from bnpts._kernels import weighted
from bnpts._types import Floats, Ints
from bnpts.data.paths import Paths


@dataclass(frozen=True, eq=False)
class Responsibilities:
    padded: Floats  # rows × the number of states rounded up to a multiple of 8
    n_states: int

    @property
    def values(self) -> Floats:
        return self.padded[:, : self.n_states]

    def times(self, factors: Floats) -> Responsibilities:
        """Scaled by rows × states factors."""
        padded = np.zeros_like(self.padded)
        np.multiply(self.values, factors, out=padded[:, : self.n_states])
        return Responsibilities(padded, self.n_states)

    def sums(self, features: Floats) -> Floats:
        return self.values.T @ features

    def histogram(self, codes: Ints, bins: int) -> Floats:
        return weighted.histogram(self.padded, self.n_states, self._checked(codes), bins).transpose(2, 0, 1)

    def moments(self, rows: Floats, centre: Floats) -> tuple[Floats, int]:
        """As those of Paths, over the rows with no missing cell; and the number of other rows."""
        centre = np.ascontiguousarray(centre, dtype=float).reshape(rows.shape[1])
        return weighted.moments(self.padded, self.n_states, np.ascontiguousarray(self._checked(rows)), centre)

    def _checked(self, rows: np.ndarray) -> np.ndarray:
        if len(rows) != len(self.padded):
            raise ValueError(f"expected a value for each of {len(self.padded)} rows; got {len(rows)}")
        return rows


@dataclass(frozen=True, eq=False)
class NestedResponsibilities(Responsibilities):
    """Of states that have substates."""

    leaves: Responsibilities  # of every substate of every state
    transition_counts: (
        Floats  # expected between substates: states × (substates + 1) × substates, with the first ones last
    )


Membership: TypeAlias = Paths | Responsibilities
