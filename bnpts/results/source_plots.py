"""A factorial fit's sources, stacked under their total."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from bnpts._checks import InputError, check_choice
from bnpts._types import Floats
from bnpts.results.palette import colour
from bnpts.results.plots import label_time, view_of

if TYPE_CHECKING:
    from bnpts.results.factorial import FactorialFit


def plot_sources(
    fit: FactorialFit, new_figure: Callable[..., Figure], columns: Sequence[str] | None, sequence: str | int | None
) -> Figure:
    """The total, filled with its sources; and below it each source with its interval."""
    names = fit.data.columns[:1] if columns is None else np.atleast_1d(columns).astype(str).tolist()
    if len(names) != 1:
        raise InputError("a factorial fit is plotted a column at a time; name one")
    column = fit.data.columns.index(check_choice("column", names[0], fit.data.columns))
    view = view_of(fit, sequence)
    figure = new_figure(figsize=(11, 2.9 + 1.2 * len(fit._parts)), layout="constrained")
    total, *panels = figure.subplots(1 + len(fit._parts), sharex=True, height_ratios=[2] + [1] * len(fit._parts))

    def steps(values: Floats) -> Floats:
        return np.append(binned := view.averaged(values[:, column]), binned[-1])

    signals = [steps(part.data.values) for part in fit._parts.values()]
    colours = [*map(colour, range(len(panels)))]
    total.stackplot(view.edges, signals, colors=colours, step="post", lw=0)
    total.step(view.edges, steps(fit.data.values), where="post", color="black", linewidth=0.5)
    total.set_ylabel(names[0] if fit.data.named_columns else "total", parse_math=False)
    for panel, (name, part), signal, shade in zip(panels, fit._parts.items(), signals, colours, strict=True):
        low, high = map(steps, part._interval)
        panel.fill_between(view.edges, low, high, step="post", color=shade, alpha=0.3, linewidth=0)
        panel.step(view.edges, signal, where="post", color=shade, linewidth=1)
        panel.set_ylabel(name, parse_math=False)
    for panel in (total, *panels):
        panel.spines[["top", "right"]].set_visible(False)
        panel.use_sticky_edges = False
    label_time(panels[-1], fit, view)
    figure.align_ylabels()
    return figure
