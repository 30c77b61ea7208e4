"""The names of quantities, columns and units of time, which tables, plots and the report share."""

from typing import NamedTuple

from bnpts.data import Dataset
from bnpts.data.transforms import TRANSFORMS
from bnpts.results.posterior import Result


class TimeUnit(NamedTuple):
    """The unit in which durations are shown: one row lasts `per_row` of them."""

    per_row: float
    name: str


def time_unit(result: Result) -> TimeUnit:
    """Return the unit of the data's times if they are evenly spaced, and otherwise rows."""
    if "period" in result.settings:  # `disaggregate` records the seconds between a power meter's readings
        return TimeUnit(result.settings["period"], "seconds")
    data = result.data
    per_row, name = data.step or (1, "rows")
    # A time that is a plain number has no known unit, and `name` is then that of its column.
    names_a_unit = data.time is None or data.time.dtype.kind in "Mm" or name in ("rows", "seconds")
    return TimeUnit(per_row, name if names_a_unit else f"units of {name}")


def quantity_name(column: str, quantity: str) -> str:
    """Return a name such as `mean[flow]`, or just the quantity if it belongs to no column."""
    return f"{quantity}[{column}]" if column else quantity


def column_title(data: Dataset, name: str) -> str:
    """Return a column's name for an axis, with the transform that replaced its numbers but kept its name."""
    derivation = data.recipe.derivation
    if derivation is None or derivation.consumed or name in data.categories:
        return name
    return f"{name}, {TRANSFORMS[derivation.transform].title}"
