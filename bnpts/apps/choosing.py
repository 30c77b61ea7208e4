"""Chooses an emission family for each column, from its name and its values."""

import re
from dataclasses import dataclass

import numpy as np

from bnpts import emissions
from bnpts._checks import InputError
from bnpts._types import Floats
from bnpts.data import Dataset
from bnpts.data.raw.names import angle_period
from bnpts.data.scales import Scales
from bnpts.data.transforms import TRANSFORMS
from bnpts.emissions import Emission

IDENTIFIER = re.compile(r"(.*[ _.-])?(id|uuid|guid|key|serial)|no\.?|nr|record|row|(?-i:.*[a-z](Id|ID))", re.IGNORECASE)
COUNT = re.compile(
    r"(.*[ _.-])?(n|num|number|counts?|events|cases|spikes|photons|calls|visits)([ _.-].*)?", re.IGNORECASE
)
DERIVED = {
    "length": (emissions.Gamma(), "it is a length"),
    "angle": (emissions.VonMises(), "it is an angle in radians"),
}
LEAST_ROWS = 20  # to judge a column by its values


@dataclass(frozen=True)
class Choice:
    column: str
    family: Emission | None  # None if the column is left out
    reason: str

    def __str__(self) -> str:
        return f"{self.column!r}: {type(self.family).__name__ if self.family else 'left out'}, since {self.reason}"


def choices(data: Dataset) -> list[Choice]:
    return [Choice(name, *_choice(name, data, data.values[:, j])) for j, name in enumerate(data.columns)]


def emission_of(chosen: list[Choice]) -> Emission:
    """Gaussian columns share one family, and so a covariance."""
    groups: list[tuple[list[str], Emission]] = []
    for own in chosen:
        if own.family and (alike := [x for x in groups if x[1] == own.family == emissions.Gaussian()]):
            alike[0][0].append(own.column)
        elif own.family:
            groups.append(([own.column], own.family))
    if not groups:
        raise InputError(f"no column is left to model ({chosen[0]}); name one with --columns, and give --emission")
    return groups[0][1] if len(groups[0][0]) == len(chosen) else emissions.Product(groups)


def _choice(name: str, data: Dataset, column: Floats) -> tuple[Emission | None, str]:
    seen = column[~np.isnan(column)]
    distinct = len(np.unique(seen))
    is_whole = bool((seen % 1 == 0).all())
    is_alone = len(data.columns) == 1
    if distinct < 2:
        return (emissions.Gaussian() if is_alone and name not in data.categories else None), "it never changes"
    if data.recipe.derivation and (kind := TRANSFORMS[data.recipe.derivation.transform].column_kinds.get(name)):
        return DERIVED[kind]
    if is_whole and not is_alone and IDENTIFIER.fullmatch(name):
        advice = "; if it names the recordings, give it as --sequence" * (distinct < len(seen) / 2)
        return None, f"it is an identifier{advice}"
    if name in data.categories:
        if len(seen) >= LEAST_ROWS and distinct > min(len(seen) / 2, emissions.categorical.MOST_CATEGORIES):
            return None, f"its {distinct:,} different words look like identifiers or notes"
        return emissions.Categorical(), f"it has {distinct:,} different words"
    if len(seen) < LEAST_ROWS:
        return emissions.Gaussian(), "it has too few values to tell otherwise"
    if not is_alone and distinct > len(seen) / 2 and _only_rises(column, data):
        return None, "it only ever rises, as a running total does; --transform differences would model its steps"
    return _numeric_choice(name, seen, is_whole, distinct)


def _numeric_choice(name: str, seen: Floats, is_whole: bool, distinct: int) -> tuple[Emission, str]:
    if is_whole and distinct == 2 and seen.min() >= 0 and seen.max() <= 2:
        return emissions.Categorical(), "it has only two values"
    if (period := angle_period(name, seen.min(), seen.max())) == 360:
        return emissions.VonMises(period=360), "it is an angle in degrees"
    if period:
        return emissions.VonMises(), "it is an angle in radians"
    if is_whole and seen.min() >= 0 and _scatters_as_counts(seen, bool(COUNT.fullmatch(name))):
        return emissions.Poisson(), "its whole numbers scatter as counts do"
    scales = Scales.of(seen[:, None], np.array([0, len(seen)]))
    if not is_whole and seen.min() >= 0 and np.median(seen) < seen.mean() / 2 and scales.noise[0] > np.median(seen) / 2:
        return emissions.Gamma(), "it is positive and skewed, with noise as large as its usual value"
    return (
        emissions.Gaussian(),
        "its whole numbers look like rounded measurements" if is_whole else "it is a measurement",
    )


def _only_rises(column: Floats, data: Dataset) -> bool:
    return not (np.delete(np.diff(column), data.offsets[1:-1] - 1) < 0).any() and len(column) > 4 * len(data.offsets)


def _scatters_as_counts(values: Floats, is_named: bool) -> bool:
    """Neighbouring Poisson counts a and b have (a − b)² near a + b. The largest gaps are changes of state."""
    sums = values[1:] + values[:-1]
    ratios = np.diff(values)[sums > 0] ** 2 / sums[sums > 0]
    dispersion = np.minimum(ratios, 20).mean()
    low, high = (0.3, 5) if is_named else (0.6, 2.5) if values.min() <= 1 else (0.85, 1.25)
    return bool(low < dispersion < high)
