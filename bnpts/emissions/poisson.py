"""Poisson emissions, under a Gamma prior. The features of a count y are (y, 1, log y!)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bnpts._checks import check_finite, per_column, set_frozen
from bnpts._estimates import Estimate, gamma_evidence, gamma_factor, gamma_mode
from bnpts._factors import Factor
from bnpts._parameters import Spec
from bnpts._types import Floats, Ints, Numbers, Values
from bnpts.data import Dataset
from bnpts.emissions.containers.densities import Densities
from bnpts.emissions.containers.predictive import Block, Kind
from bnpts.emissions.containers.quantities import Quantities, by_column
from bnpts.emissions.linear import Linear, ruling_out, stacked_features
from bnpts.emissions.protocols import prediction
from bnpts.emissions.protocols.conjugacy import Collapsible
from bnpts.emissions.protocols.overriding import default_of

FEATURES = ("count", "is_seen", "log_factorial")
DEFAULT_SHAPE = 0.5
LEAST_DRAWN_RATE = 1e-300  # A rate that underflowed to zero would rule out every positive count.


@dataclass(frozen=True)
class Poisson(Linear, Collapsible):
    """Counts, which are Poisson with a rate for each state, independently in each column.

    For state k, and a cell y in that state and in column d::

        λ_kd ~ Gamma(shape, rate)
        y    ~ Poisson(λ_kd)

    With N states and D columns, the one parameter is `rate` (λ), of shape (N, D).

    Parameters
    ----------
    shape : float or array of shape (D,), optional
        The shape of the Gamma prior, which is the number of events that it is worth. By default it is 0.5.
    rate : float or array of shape (D,), optional
        The rate of the Gamma prior, which is the number of rows that it is worth. By default it is such that the
        prior's mean is the column's mean count at an event, Σ y² / Σ y.

    Examples
    --------
    >>> model = bnpts.HMM(bnpts.emissions.Poisson(), n_states=2)
    >>> counts = [1, 0, 2, 1, 0, 2, 19, 22, 20, 17, 21, 21]
    >>> fit = bnpts.fit_em(model, np.array(counts), restarts=2, cores=1, seed=0)
    >>> np.sort(fit.process().parameters["emission_rate"].ravel()).round()
    array([ 1., 20.])
    """

    shape: Numbers = None
    rate: Numbers = None

    specs: ClassVar = {"rate": Spec(("column",), "0 or more")}

    def __post_init__(self) -> None:
        set_frozen(
            self, shape=check_finite("shape", self.shape, above=0), rate=check_finite("rate", self.rate, above=0)
        )

    def adapt(self, data: Dataset) -> Self:
        counts = _checked_counts(data)
        n_columns = len(data.columns)
        # The mean count at an event, unlike that at a row, is not dragged down by long silences.
        typical_count = np.maximum(np.nansum(counts**2, axis=0), 1) / np.maximum(np.nansum(counts, axis=0), 1)
        shape = per_column("shape", self.shape or DEFAULT_SHAPE, n_columns)
        return replace(self, shape=shape, rate=per_column("rate", self.rate or shape / typical_count, n_columns))

    # The local step: from rows to densities and statistics.

    def encode(self, data: Dataset) -> Floats:
        from scipy.special import gammaln

        counts = _checked_counts(data)
        return stacked_features(counts, [counts, np.ones_like(counts), gammaln(counts + 1)])

    def natural(self, parameters: Values) -> Floats:
        rate = parameters["rate"]
        return _natural_parameters(rate, log_rate=np.log(np.where(rate > 0, rate, 1)))

    def densities(self, parameters: Values) -> Densities:
        return ruling_out(super().densities(parameters), FEATURES.index("count"), parameters["rate"] == 0)

    def predictive_blocks(self, rows: Floats, parameters: Values) -> list[Block]:
        counts, is_seen = _events_and_exposure(rows)
        cells = np.where(is_seen > 0, counts, np.nan)
        return [
            Block(Kind.POISSON, column[:, None], np.array([shape, rate]))
            for column, shape, rate in zip(cells.T, self.shape, self.rate, strict=True)
        ]

    # The global step: from statistics to parameters.

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        events, exposure = _events_and_exposure(statistics)
        rate = rng.standard_gamma(events + self.shape) / (exposure + self.rate)
        return {"rate": np.maximum(rate, LEAST_DRAWN_RATE)}

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        events, exposure = _events_and_exposure(statistics)
        rate, penalty = gamma_mode(events, exposure, self.shape, self.rate, weight)
        return {"rate": rate}, penalty.sum(axis=1)

    def mean_field(self, statistics: Floats) -> Estimate:
        events, exposure = _events_and_exposure(statistics)
        rate, expected_log_rate, divergence = gamma_factor(events, exposure, self.shape, self.rate)
        return Factor({"rate": rate}, _natural_parameters(rate, expected_log_rate)), divergence.sum(axis=1)

    def log_evidence(self, statistics: Floats, parameters: Values) -> Floats:
        events, exposure = _events_and_exposure(statistics)
        return np.asarray(gamma_evidence(events, exposure, self.shape, self.rate).sum(axis=1))

    # Prediction and reporting.

    def simulate(self, parameters: Values, states: Ints, rng: Generator) -> Floats:
        return np.asarray(rng.poisson(parameters["rate"][states]), dtype=float)

    def means(self, parameters: Values) -> Floats:
        return parameters["rate"]

    def imputation_weights(
        self, parameters: Values, data: Dataset, probabilities: Floats, method: str, state_means: Floats
    ) -> Floats:
        """Weigh the states as usual, but score each at its likeliest count, since its mean need not be a count."""
        likeliest_counts = np.floor(state_means)
        weigh = default_of(prediction.imputation_weights)
        return weigh(self, parameters, data, probabilities, method, likeliest_counts)

    def decode(self, rows: Floats) -> list[NDArray[Any]]:
        return list(rows.astype(int).T)

    def describe(self, parameters: Values, columns: Sequence[str]) -> Quantities:
        return by_column(columns, rate=parameters["rate"])


def _natural_parameters(rate: Floats, log_rate: Floats) -> Floats:
    """Return the coefficients of the features in log p(y) = y · log rate − rate − log y!."""
    return np.hstack([log_rate, -rate, -np.ones_like(rate)])


def _events_and_exposure(sums: Floats) -> tuple[Floats, Floats]:
    """Return each column's total count and its number of seen cells, from statistics or from encoded rows."""
    events, exposure, _ = np.hsplit(sums, len(FEATURES))
    return events, exposure


def _checked_counts(data: Dataset) -> Floats:
    counts = data.numbers()
    cure = "but Poisson emissions need whole counts of 0 or more; correct it, or use Gaussian emissions"
    data.refuse(counts < 0, f"is negative, {cure}")
    data.refuse(counts > np.floor(counts), f"is fractional, {cure}")
    return counts
