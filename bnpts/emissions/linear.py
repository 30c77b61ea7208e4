"""Families with independent columns, whose log density is linear in a few features of each cell."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from bnpts._types import Bools, Floats, Values
from bnpts.data import Membership
from bnpts.emissions.base import Emission
from bnpts.emissions.densities import Densities


class Linear(Emission):
    """`encode` gives the features, with zeros for a missing cell, which sums it out.

    A mean field factor has its expected natural parameters under `natural`.
    """

    @abstractmethod
    def natural(self, parameters: Values) -> Floats: ...

    def is_linear(self, rows: Floats) -> bool:
        return True

    def densities(self, parameters: Values) -> Densities:
        weights = (parameters["natural"] if "natural" in parameters else self.natural(parameters)).T

        def fill(rows: Floats, out: Floats) -> None:
            np.matmul(rows, weights, out=out[:, : weights.shape[1]])

        return fill

    def _ruling_out(self, parameters: Values, feature: int, barred: Bools) -> Densities:
        """The densities, with −inf where a feature is positive in a column that a state (states × columns) bars."""
        linear, (size, columns) = Linear.densities(self, parameters), barred.shape

        def fill(rows: Floats, out: Floats) -> None:
            linear(rows, out)
            out[:, :size][rows[:, feature * columns : (feature + 1) * columns] @ barred.T > 0] = -np.inf

        return fill if barred.any() else linear

    def statistics(self, rows: Floats, paths: Membership) -> Floats:
        return paths.sums(rows)


def stacked_features(cells: Floats, features: Sequence[Floats]) -> Floats:
    """Rows × (features · columns), with zeros where a cell is missing."""
    return np.hstack([np.where(np.isnan(cells), 0, feature) for feature in features])
