"""The data over its states."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bnpts._checks import check_choice
from bnpts._types import Floats, Ints
from bnpts.results import tables
from bnpts.results.palette import colour

if TYPE_CHECKING:
    from bnpts.results.fit import Fit

LEVELS = ("mean", "rate")  # the quantities that are in the units of their column
MOST_COLUMNS = 6
MOST_BINS = 1500  # about one for each pixel
MOST_POINTS = 20_000
MOST_CATEGORIES = 12


@dataclass(frozen=True)
class View:
    """The rows on show. Neighbouring rows share a bin when there are more rows than pixels."""

    rows: slice
    x: Floats  # each row's place
    bins: Ints  # each bin's first row, counted from the first on show
    edges: Floats  # the bins' bounds in x
    breaks: Ints  # the rows that start a later sequence
    timed: bool

    def averaged(self, values: Floats) -> Floats:
        """Each bin's mean of values given for all rows."""
        sums = np.add.reduceat(values[self.rows], self.bins)
        return np.asarray((sums.T / np.diff(self.bins, append=len(self.x))).T)


def plot_states(
    fit: Fit, new_figure: Callable[..., Figure], columns: Sequence[str] | None, sequence: str | int | None
) -> Figure:
    names = fit.result.setup.columns[:MOST_COLUMNS] if columns is None else np.atleast_1d(columns).astype(str).tolist()
    shown = [fit.data.columns.index(check_choice("column", name, fit.data.columns)) for name in names]
    view, height = view_of(fit, sequence), 2.4 if len(shown) < 3 else 1.4
    heights = [height] * len(shown) + [0.9, 0.6]
    figure = new_figure(figsize=(11, sum(heights) + 0.9 + 0.2 * (fit.n_states // 10)), layout="constrained")
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    probabilities = view.averaged(fit.result.posterior.probabilities)
    colours = np.array([to_rgb(colour(state)) for state in range(fit.n_states)])
    levels = {column: draws for (column, name), draws in tables.emission_draws(fit).items() if name in LEVELS}
    for panel, column in zip(panels, shown, strict=False):
        name = fit.data.columns[column]
        _draw_column(panel, fit, view, column, colours)
        if name in levels and name not in fit.data.categories:
            _draw_level(panel, fit, view, tables.quantiles(fit, levels[name])[0])
        tint = (0.85 + 0.15 * probabilities @ colours).clip(0, 1)
        panel.pcolormesh(view.edges, panel.get_ylim(), tint[None], zorder=0, rasterized=True)
    _draw_uncertainty(panels[-2], panels[-1], fit, view, probabilities)
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
        if len(view.breaks) <= 60:
            for row in view.breaks:
                panel.axvline(view.x[row] - 0.5, color="black", linewidth=0.8, linestyle=":")
    label_time(panels[-1], fit, view)
    handles = [Patch(color=colour(state), label=f"state {state}") for state in range(min(fit.n_states, 40))]
    figure.legend(
        handles=handles,
        loc="outside upper center",
        ncols=ceil(len(handles) / ceil(len(handles) / 10)),
        frameon=False,
        fontsize=9,
        columnspacing=1,
    )
    figure.align_ylabels()
    return figure


def view_of(fit: Fit, sequence: str | int | None) -> View:
    offsets, time = fit.data.offsets, fit.data.plotted_time()[0]
    if sequence is not None:
        names = [str(name) for name in fit.data.sequence_names]
        offsets = offsets[names.index(check_choice("sequence", str(sequence), names)) :][:2]
    rows = slice(offsets[0], offsets[-1])
    x: Floats = np.arange(offsets[-1] - offsets[0], dtype=float)
    timed = False
    if time is not None and len(offsets) == 2 and len(x) > 1 and time.dtype.kind in "iufM":
        stamps = np.asarray(dates.date2num(time[rows]) if time.dtype.kind == "M" else time[rows], float)
        timed = bool((np.diff(stamps) >= 0).all() and stamps[-1] > stamps[0])
        x = stamps if timed else x
    half = (x[-1] - x[0]) / (len(x) - 1) / 2 if len(x) > 1 else 0.5
    bounds = np.concatenate([[x[0] - half], (x[1:] + x[:-1]) / 2, [x[-1] + half]])
    bins = np.unique(np.linspace(0, len(x), MOST_BINS, endpoint=False).astype(int))
    return View(rows, x, bins, bounds[np.append(bins, len(x))], offsets[1:-1] - offsets[0], timed)


def _draw_column(panel: Axes, fit: Fit, view: View, column: int, colours: Floats) -> None:
    name, values = fit.data.columns[column], fit.data.values[:, column]
    title = tables.column_title(fit.data, name)
    panel.set_ylabel(title if fit.data.named_columns else f"column {title}", parse_math=False)
    categories = fit.data.categories.get(name, ())
    if categories and len(categories) <= MOST_CATEGORIES and len(view.x) > MOST_BINS:
        coarse = view.bins[:: MOST_BINS // 120]  # single rows would only be noise: show each category's share
        for code, category in enumerate(categories):
            share = np.add.reduceat(values[view.rows] == code, coarse, dtype=float) / np.diff(
                coarse, append=len(view.x)
            )
            panel.plot(view.x[coarse], share, color=colour(code + 7), linewidth=1, label=f" {category}")
        for text in panel.legend(ncols=MOST_CATEGORIES, fontsize=8, loc="upper right").get_texts():
            text.set_parse_math(False)
        return
    values = values[view.rows]
    if len(values) <= MOST_BINS:
        line = (np.insert(series, view.breaks, np.nan) for series in (view.x, values))
        panel.plot(*line, color="0.65", linewidth=0.5)
    else:
        low, high = np.fmin.reduceat(values, view.bins), np.fmax.reduceat(values, view.bins)
        panel.fill_between(view.x[view.bins], low, high, color="0.75", linewidth=0.3, step="post")
    some = slice(None, None, -(-len(values) // MOST_POINTS))
    size = float(np.clip(8000 / len(values), 1.5, 16))
    labels = fit._labels[view.rows][some]
    panel.scatter(view.x[some], values[some], size, colours[labels], linewidths=0, zorder=3, rasterized=True)
    if 0 < len(categories) <= MOST_CATEGORIES:
        panel.set_yticks(range(len(categories)), categories, parse_math=False)


def _draw_level(panel: Axes, fit: Fit, view: View, levels: Floats) -> None:
    """A line at each segment's level, unless there are so many that it would hide the data."""
    labels = fit._labels[view.rows]
    firsts = np.union1d(np.flatnonzero(np.diff(labels, prepend=-1)), view.breaks)
    if len(firsts) <= min(MOST_BINS // 8, len(labels) / 4):
        limits, lasts = panel.get_ylim(), np.append(firsts[1:], len(labels)) - 1
        panel.hlines(levels[labels[firsts]], view.x[firsts], view.x[lasts], color="black", linewidth=1.1, zorder=4)
        panel.set_ylim(limits)


def _draw_uncertainty(upper: Axes, lower: Axes, fit: Fit, view: View, probabilities: Floats) -> None:
    colours = [colour(state) for state in range(fit.n_states)]
    upper.stackplot(view.edges, np.vstack([probabilities, probabilities[-1]]).T, colors=colours, step="post", lw=0)
    upper.set(ylim=(0, 1), ylabel="P(state)")
    # Summed over a bin, a change whose exact row is uncertain still shows at its full height.
    changes = np.add.reduceat(fit.result.posterior.changes[view.rows], view.bins)
    lower.stairs(changes, view.edges, fill=True, color="0.25", linewidth=0.6, edgecolor="0.25")
    binned = len(view.bins) < len(view.x)
    lower.set(ylim=(0, max(1, changes.max())), ylabel="changes" if binned else "P(change)")


def label_time(panel: Axes, fit: Fit, view: View) -> None:
    time, time_title = fit.data.plotted_time()
    panel.set_xlim(view.edges[0], view.edges[-1])
    title = "row, with the sequences end to end" if len(view.breaks) else "row"
    title = "row, in a sample of the source" if fit._is_streamed else title
    if view.timed and time.dtype.kind == "M":
        locator = dates.AutoDateLocator()
        panel.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    elif not view.timed or time.dtype.kind in "iu":
        panel.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    worded = time is not None and time.dtype.kind == "U" and not len(view.breaks)
    if worded:
        marks = np.unique(np.linspace(0, len(view.x) - 1, 8).astype(int))
        panel.set_xticks(marks, time[view.rows][marks], parse_math=False)
    panel.set_xlabel(time_title if view.timed or worded else title, parse_math=False)
