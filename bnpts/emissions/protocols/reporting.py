"""How a family's parameters are summarised, labelled and checked against the data."""

from __future__ import annotations

from collections.abc import Sequence

from numpy.random import Generator

from bnpts._parameters import COLUMN_AXES, averaged
from bnpts._types import Floats, Ints, Values
from bnpts.data import Dataset
from bnpts.emissions.base import Emission
from bnpts.emissions.protocols import adaptation
from bnpts.emissions.protocols.overriding import overridable
from bnpts.emissions.quantities import Axes, Quantities, by_column
from bnpts.emissions.scores import simulated_scores


@overridable
def axes(family: Emission, columns: Sequence[str]) -> Axes:
    """An axis with no labels is numbered."""
    specs = adaptation.declared_specs(family).items()
    return {name: {axis: columns if axis in COLUMN_AXES else () for axis in spec.axes} for name, spec in specs}


@overridable
def describe(family: Emission, parameters: Values, columns: Sequence[str]) -> Quantities:
    """The numbers that a table of states shows."""
    found: Quantities = {}
    for name, value in parameters.items():
        own, entries = axes(family, columns).get(name, {}), value.reshape(len(value), -1).T
        if list(own) == ["column"]:
            found |= by_column(columns, **{name: entries.T})
        else:
            found |= {(str(i) * (len(entries) > 1), name): entry for i, entry in enumerate(entries)}
    return found


@overridable
def normal_scores(family: Emission, parameters: Values, data: Dataset, states: Ints, rng: Generator) -> Floats:
    """Each cell's quantile under its state, as a standard normal value; NaN where it has none."""
    return simulated_scores(lambda own: family.simulate(parameters, own, rng), data.values, states, rng)


@overridable
def unwrapped(family: Emission, draws: Values) -> Values:
    """Draws (draws × states × …) with a value that has several spellings, as an angle has, always spelled alike."""
    return draws


@overridable
def point_estimate(family: Emission, draws: Values) -> Values:
    """One state's point estimate from its draws."""
    return averaged(draws)
