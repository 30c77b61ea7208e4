"""Chooses an emission family for each column, from its name and its values, as `--emission auto` does.

These are rules of thumb. Each choice comes with its reason, so that the user can see it and overrule it.
"""

import re
from dataclasses import dataclass

import numpy as np

from bnpts._checks import InputError
from bnpts._types import Floats
from bnpts.data import Dataset
from bnpts.data.raw.names import angle_period
from bnpts.data.scales import Scales
from bnpts.data.transforms import TRANSFORMS
from bnpts.emissions import Categorical, Emission, Gamma, Gaussian, Poisson, Product, VonMises
from bnpts.emissions.categorical import MOST_CATEGORIES

# Names such as "subject_id", "no." and "tagID".
IDENTIFIER_NAME = re.compile(
    r"(.*[ _.-])?(id|uuid|guid|key|serial)|no\.?|nr|record|row|(?-i:.*[a-z](Id|ID))", re.IGNORECASE
)
# Names such as "n", "photon counts" and "num_visits".
COUNT_NAME = re.compile(
    r"(.*[ _.-])?(n|num|number|counts?|events|cases|spikes|photons|calls|visits)([ _.-].*)?", re.IGNORECASE
)
# The family, and the reason for it, for each kind of column that a transform derives.
FAMILY_OF_DERIVED: dict[str, tuple[Emission, str]] = {
    "length": (Gamma(), "it is a length"),
    "angle": (VonMises(), "it is an angle in radians"),
}
LEAST_ROWS = 20  # to judge a column by its values
LEAST_ROWS_PER_SEQUENCE = 4  # roughly; in shorter sequences, a column may only rise by chance

# Poisson counts have a dispersion of 1. The more else suggests that a column holds counts, the further off it may be.
DISPERSION_IF_NAMED_AS_COUNTS = (0.3, 5.0)
DISPERSION_IF_NEAR_ZERO = (0.6, 2.5)
DISPERSION_OTHERWISE = (0.85, 1.25)
LARGEST_DISPERSION_OF_A_STEP = 20  # a larger step is a change of state, and counts only as this much


@dataclass(frozen=True)
class Choice:
    """The family that was chosen for one column, and why."""

    column: str
    family: Emission | None  # None if the column is left out
    reason: str  # a clause that follows "since"

    def __str__(self) -> str:
        outcome = type(self.family).__name__ if self.family else "left out"
        return f"{self.column!r}: {outcome}, since {self.reason}"


def choices(data: Dataset) -> list[Choice]:
    """Choose a family, or none, for each column of the data."""
    return [_choose(name, column, data) for name, column in zip(data.columns, data.values.T, strict=True)]


def emission_of(chosen: list[Choice]) -> Emission:
    """Join the columns' families into one. All Gaussian columns share a family, and so have a joint covariance."""
    groups: list[tuple[list[str], Emission]] = []
    gaussian_columns: list[str] = []
    for choice in chosen:
        if choice.family == Gaussian():
            if not gaussian_columns:  # their group takes the place of the first, and the others join it there
                groups.append((gaussian_columns, Gaussian()))
            gaussian_columns.append(choice.column)
        elif choice.family:
            groups.append(([choice.column], choice.family))
    if not groups:
        raise InputError(f"no column is left to model ({chosen[0]}); name one with --columns, and give --emission")
    first_columns, first_family = groups[0]
    return first_family if len(first_columns) == len(chosen) else Product(groups)


def _choose(name: str, column: Floats, data: Dataset) -> Choice:
    """Choose for one column of the data, by the first rule that applies. Words are coded as whole numbers."""
    seen = column[~np.isnan(column)]
    n_distinct = len(np.unique(seen))
    is_whole = bool((seen % 1 == 0).all())
    is_text = name in data.categories
    is_only_column = len(data.columns) == 1

    if n_distinct < 2:
        return Choice(name, Gaussian() if is_only_column and not is_text else None, "it never changes")
    derivation = data.recipe.derivation
    derived_kind = TRANSFORMS[derivation.transform].column_kinds.get(name) if derivation else None
    if derived_kind:
        return Choice(name, *FAMILY_OF_DERIVED[derived_kind])
    if is_whole and not is_only_column and IDENTIFIER_NAME.fullmatch(name):
        if n_distinct < len(seen) / 2:
            return Choice(name, None, "it is an identifier; if it names the recordings, give it as --sequence")
        return Choice(name, None, "it is an identifier")
    if is_text:
        if len(seen) >= LEAST_ROWS and n_distinct > min(len(seen) / 2, MOST_CATEGORIES):
            return Choice(name, None, f"its {n_distinct:,} different words look like identifiers or notes")
        return Choice(name, Categorical(), f"it has {n_distinct:,} different words")
    if len(seen) < LEAST_ROWS:
        return Choice(name, Gaussian(), "it has too few values to tell otherwise")
    if not is_only_column and n_distinct > len(seen) / 2 and _only_rises(column, data):
        reason = "it only ever rises, as a running total does; --transform differences would model its steps"
        return Choice(name, None, reason)
    return _choose_for_numbers(name, seen, is_whole, n_distinct)


def _choose_for_numbers(name: str, seen: Floats, is_whole: bool, n_distinct: int) -> Choice:
    """Choose for a numeric column that is worth modelling, and has enough values to be judged by them."""
    is_nonnegative = seen.min() >= 0
    if is_whole and n_distinct == 2 and is_nonnegative and seen.max() <= 2:  # a flag, coded as 0 and 1 or as 1 and 2
        return Choice(name, Categorical(), "it has only two values")
    period = angle_period(name, seen.min(), seen.max())
    if period == 360:
        return Choice(name, VonMises(period=360), "it is an angle in degrees")
    if period:
        return Choice(name, VonMises(), "it is an angle in radians")
    if is_whole:
        if is_nonnegative and _scatters_as_counts(seen, is_named_as_counts=bool(COUNT_NAME.fullmatch(name))):
            return Choice(name, Poisson(), "its whole numbers scatter as counts do")
        return Choice(name, Gaussian(), "its whole numbers look like rounded measurements")
    if is_nonnegative and _is_skewed_and_noisy(seen):
        return Choice(name, Gamma(), "it is positive and skewed, with noise as large as its usual value")
    return Choice(name, Gaussian(), "it is a measurement")


def _only_rises(column: Floats, data: Dataset) -> bool:
    """Tell whether a column never falls within a sequence, in sequences that are long enough for that to matter."""
    steps_between_sequences = data.offsets[1:-1] - 1
    steps = np.delete(np.diff(column), steps_between_sequences)
    return not (steps < 0).any() and len(column) > LEAST_ROWS_PER_SEQUENCE * len(data.offsets)


def _is_skewed_and_noisy(values: Floats) -> bool:
    """Tell whether the median is under half of the mean, and the noise between rows is over half of the median."""
    median = np.median(values)
    (noise,) = Scales.of(values[:, None], np.array([0, len(values)])).noise
    return bool(median < values.mean() / 2 and noise > median / 2)


def _scatters_as_counts(values: Floats, is_named_as_counts: bool) -> bool:
    """Tell whether whole numbers vary from row to row about as much as Poisson counts would.

    For neighbouring counts a and b with the same rate, (a − b)² / (a + b) has mean 1, whatever that rate is.
    """
    sums = values[1:] + values[:-1]
    step_dispersions = np.diff(values)[sums > 0] ** 2 / sums[sums > 0]
    dispersion = np.minimum(step_dispersions, LARGEST_DISPERSION_OF_A_STEP).mean()
    if is_named_as_counts:
        low, high = DISPERSION_IF_NAMED_AS_COUNTS
    elif values.min() <= 1:
        low, high = DISPERSION_IF_NEAR_ZERO
    else:
        low, high = DISPERSION_OTHERWISE
    return bool(low < dispersion < high)
