"""The base of exponential families with independent columns, whose log density is linear in features of each cell.

With F features for each cell, the encoded rows, the statistics and the natural parameters all have F · D columns: the
first feature of every column of the data, then the second, and so on.
"""

from collections.abc import Sequence

import numpy as np

from bnpts._factors import Factor
from bnpts._types import Bools, Floats, Values
from bnpts.data import Membership
from bnpts.emissions.base import Emission
from bnpts.emissions.containers.densities import Densities
from bnpts.emissions.protocols.conjugacy import ExponentialFamily, HasMarginalLikelihood, HasMeanField, HasMode
from bnpts.emissions.protocols.likelihood import EncodesRows


class Linear(Emission, EncodesRows, ExponentialFamily, HasMode, HasMeanField, HasMarginalLikelihood):
    """A family for which log p(y | θ) = features(y) · natural(θ). Poisson, Gamma and VonMises derive from it.

    `encode` gives the features, with zeros for a missing cell, which sums that cell out. A mean field factor's
    expectations are those of the natural parameters.
    """

    def is_linear(self, rows: Floats) -> bool:
        return True

    def densities(self, parameters: Values) -> Densities:
        natural = parameters.expectations if isinstance(parameters, Factor) else self.natural(parameters)
        n_states = len(natural)

        def write_log_densities(rows: Floats, out: Floats) -> None:
            np.matmul(rows, natural.T, out=out[:, :n_states])

        return write_log_densities

    def statistics(self, rows: Floats, paths: Membership) -> Floats:
        return paths.sums(rows)


def stacked_features(cells: Floats, features: Sequence[Floats]) -> Floats:
    """Put F features of shape (T, D) side by side, with zeros wherever a cell is missing."""
    return np.hstack([np.where(np.isnan(cells), 0, feature) for feature in features])


def ruling_out(densities: Densities, feature: int, is_impossible: Bools) -> Densities:
    """Make the log density −inf wherever a cell has a positive feature that is impossible under the state.

    `feature` is that feature's number, and `is_impossible` has shape (N, D). A natural parameter of −inf would not do,
    since it would turn the rows in which the feature is zero into NaN.
    """
    n_states, n_columns = is_impossible.shape
    feature_columns = slice(feature * n_columns, (feature + 1) * n_columns)

    def write_log_densities(rows: Floats, out: Floats) -> None:
        densities(rows, out)
        is_ruled_out = rows[:, feature_columns] @ is_impossible.T > 0
        out[:, :n_states][is_ruled_out] = -np.inf

    return write_log_densities if is_impossible.any() else densities
