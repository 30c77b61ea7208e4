"""A probability for every state at every row, and the expected sufficient statistics that those give."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bnpts._kernels import weighted
from bnpts._types import Floats, Ints
from bnpts.data.paths import Paths


@dataclass(frozen=True, eq=False)
class Responsibilities:
    """The probabilities q(z_t = k) from an E-step. They stand in for `Paths` when a family gathers its statistics.

    Attributes
    ----------
    padded : ndarray of shape (T, N rounded up to a multiple of 8)
        The probabilities, with further columns so that each row fills whole vectors in the kernels.
    n_states : int
        The number N of states.
    """

    padded: Floats
    n_states: int

    @property
    def values(self) -> Floats:
        """The T × N probabilities, without their padding."""
        return self.padded[:, : self.n_states]

    def write_normalised(self, out: Floats) -> None:
        """Write the T × N probabilities to `out`, with what rounding has done to each row's sum put right."""
        weighted.normalise(self.padded, self._checked(out))

    def scaled_by(self, factors: Floats) -> Responsibilities:
        """Multiply each probability by its entry in the T × N `factors`."""
        padded = np.zeros_like(self.padded)
        np.multiply(self.values, factors, out=padded[:, : self.n_states])
        return Responsibilities(padded, self.n_states)

    def sums(self, features: Floats) -> Floats:
        """Return each state's expected sum of the rows of the T × F `features`, as an N × F array."""
        return self.values.T @ features

    def histogram(self, codes: Ints, bins: int) -> Floats:
        """Return each state's expected count of each code in each of the D columns, as an N × D × `bins` array."""
        with_states_last = weighted.histogram(self.padded, self.n_states, self._checked(codes), bins)
        return with_states_last.transpose(2, 0, 1)

    def moments(self, rows: Floats, centre: Floats) -> tuple[Floats, int]:
        """Return the expectation of `Paths.moments` over the complete rows, and the number of rows that lack a cell."""
        centre = np.ascontiguousarray(centre, dtype=float).reshape(rows.shape[1])
        return weighted.moments(self.padded, self.n_states, np.ascontiguousarray(self._checked(rows)), centre)

    def _checked(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Check that there is an entry for each row, since the kernels check nothing."""
        if len(rows) != len(self.padded):
            raise ValueError(f"expected a value for each of {len(self.padded)} rows; got {len(rows)}")
        return rows


@dataclass(frozen=True, eq=False)
class NestedResponsibilities(Responsibilities):
    """The responsibilities of N states that each have S substates.

    Attributes
    ----------
    leaves : Responsibilities
        Those of every substate of every state, N · S in all.
    transition_counts : ndarray of shape (N, S + 1, S)
        The expected transitions between each state's substates. The last row counts the substates that start a segment.
    """

    leaves: Responsibilities
    transition_counts: Floats


Membership: TypeAlias = Paths | Responsibilities
"""Which state each row belongs to: for certain, as in a Gibbs draw, or by probabilities, as in an E-step."""
