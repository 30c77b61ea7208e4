"""Chooses the figure that suits a result."""

from collections.abc import Sequence
from functools import singledispatch

import numpy as np
from matplotlib.figure import Figure

from bnpts._checks import InputError, check_choice
from bnpts.results.plots.sources import plot_sources
from bnpts.results.plots.states import plot_states
from bnpts.results.plots.view import View
from bnpts.results.posterior import FactorialResult, Result

MAX_DEFAULT_COLUMNS = 6


@singledispatch
def plot(result: Result, columns: Sequence[str] | None, sequence: str | int | None) -> Figure:
    """Plot the named columns of one sequence. By default, plot the first few modelled columns of all sequences."""
    names = _names(columns, default=result.setup.columns[:MAX_DEFAULT_COLUMNS])
    return plot_states(result, [_position(result, name) for name in names], View.of(result.data, sequence))


@plot.register(FactorialResult)
def _plot_factorial(result: FactorialResult, columns: Sequence[str] | None, sequence: str | int | None) -> Figure:
    names = _names(columns, default=result.data.columns[:1])
    if len(names) != 1:
        raise InputError("a factorial fit is plotted a column at a time; name one")
    return plot_sources(result, _position(result, names[0]), View.of(result.data, sequence))


def _names(columns: Sequence[str] | None, default: Sequence[str]) -> Sequence[str]:
    """Return the columns that the user asked for, who may also give a bare name, or numbers."""
    return default if columns is None else [str(name) for name in np.atleast_1d(columns)]


def _position(result: Result, name: str) -> int:
    return result.data.columns.index(check_choice("column", name, result.data.columns))
