"""How a family's parameters are labelled, summarised and checked against the data."""

from __future__ import annotations

from collections.abc import Sequence

from numpy.random import Generator

from bnpts._parameters import COLUMN_AXES, averaged
from bnpts._types import Floats, Ints, Values
from bnpts.data import Dataset
from bnpts.emissions.base import Emission
from bnpts.emissions.containers.quantities import Axes, Quantities, by_column
from bnpts.emissions.numerics.residuals import quantile_residuals
from bnpts.emissions.protocols import adaptation
from bnpts.emissions.protocols.overriding import overridable


@overridable
def axes(family: Emission, columns: Sequence[str]) -> Axes:
    """Name and label the axes of each parameter after the state. An axis with no labels will be numbered."""
    return {
        name: {axis: columns if axis in COLUMN_AXES else () for axis in spec.axes}
        for name, spec in adaptation.declared_specs(family).items()
    }


@overridable
def describe(family: Emission, parameters: Values, columns: Sequence[str]) -> Quantities:
    """Compute the quantities that a table of the states shows, each with a value for every state.

    The default shows every parameter: by column if that is its only axis, and otherwise with its entries numbered.
    """
    declared_axes = axes(family, columns)
    quantities: Quantities = {}
    for name, value in parameters.items():
        entries = value.reshape(len(value), -1)
        n_entries = entries.shape[1]
        if list(declared_axes.get(name, {})) == ["column"]:
            quantities |= by_column(columns, **{name: entries})
        elif n_entries == 1:
            quantities["", name] = entries[:, 0]
        else:
            quantities |= {(str(index), name): entries[:, index] for index in range(n_entries)}
    return quantities


@overridable
def normal_scores(family: Emission, parameters: Values, data: Dataset, states: Ints, rng: Generator) -> Floats:
    """Compute residuals of shape (T, D), which are standard normal if the model is right.

    Each is the cell's quantile under its row's state, as a standard normal value. It is NaN for a cell that has none.
    """
    return quantile_residuals(lambda labels: family.simulate(parameters, labels, rng), data.values, states, rng)


@overridable
def unwrapped(family: Emission, draws: Values) -> Values:
    """Rewrite draws of shape (draws, N, ...) so that equivalent values, such as angles a turn apart, are alike."""
    return draws


@overridable
def point_estimate(family: Emission, draws: Values) -> Values:
    """Reduce the draws of one state's parameters, which lie along the first axis, to a point estimate."""
    return averaged(draws)
