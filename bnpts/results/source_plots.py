"""A factorial fit's sources, stacked under their total."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from bnpts._checks import InputError, one_of
from bnpts.results.plots import colour, label_time, view_of

if TYPE_CHECKING:
    from bnpts.results.factorial import FactorialFit


def plot_sources(
    fit: FactorialFit, new_figure: Callable[..., Figure], columns: Sequence[str] | None, sequence: str | int | None
) -> Figure:
    """The total, filled with its sources; and below it each source with its interval."""
    names = fit.data.columns[:1] if columns is None else np.atleast_1d(columns).astype(str).tolist()
    if len(names) != 1:
        raise InputError("a factorial fit is plotted a column at a time; name one")
    column, view = fit.data.columns.index(one_of("column", names[0], fit.data.columns)), view_of(fit, sequence)
    figure = new_figure(figsize=(11, 2.9 + 1.2 * len(fit._parts)), layout="constrained")
    total, *panels = figure.subplots(1 + len(fit._parts), sharex=True, height_ratios=[2] + [1] * len(fit._parts))
    signals = [view.averaged(part.data.values[:, column]) for part in fit._parts.values()]
    colours = [colour(k) for k in range(len(signals))]
    total.stackplot(view.edges, [np.append(own, own[-1]) for own in signals], colors=colours, step="post", lw=0)
    total.stairs(view.averaged(fit.data.values[:, column]), view.edges, baseline=None, color="black", linewidth=0.5)
    total.set_ylabel(names[0] if fit.data.named_columns else "total", parse_math=False)
    for panel, (name, part), signal, shade in zip(panels, fit._parts.items(), signals, colours, strict=True):
        low, high = (view.averaged(own[:, column]) for own in part._interval)
        panel.stairs(high, view.edges, baseline=low, fill=True, color=shade, alpha=0.3, linewidth=0)
        panel.stairs(signal, view.edges, baseline=None, color=shade, linewidth=1)
        panel.set_ylabel(name, parse_math=False)
    for panel in (total, *panels):
        panel.spines[["top", "right"]].set_visible(False)
        panel.use_sticky_edges = False
    label_time(panels[-1], fit, view)
    figure.align_ylabels()
    return figure
