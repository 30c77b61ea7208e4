"""The figure of the data over its states.

Text from the data is always drawn with `parse_math=False`, so that a "$" in a name is not taken for a formula.
"""

from collections.abc import Sequence
from math import ceil

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bnpts._types import Floats
from bnpts.results.plots.palette import OKABE_ITO, colour
from bnpts.results.plots.view import FIGURE_WIDTH, MAX_BINS, View, label_time_axis
from bnpts.results.posterior import Result
from bnpts.results.tables.naming import column_title
from bnpts.results.tables.states import emission_draws, state_quantiles

LEVELS = ("mean", "rate")  # the emission quantities that are in the units of their column
MAX_POINTS = 20_000
MAX_CATEGORIES = 12
MAX_SEQUENCE_LINES = 60
MAX_LEGEND_STATES = 40
LEGEND_ROW_STATES = 10
N_CATEGORY_BINS = 120


def plot_states(result: Result, columns: Sequence[int], view: View) -> Figure:
    """Plot a panel for each of these columns of the data, and below them the probabilities of states and of changes."""
    figure, panels = _empty_figure(len(columns), result.n_states)
    *column_panels, state_panel, change_panel = panels
    probabilities = view.bin_means(result.posterior.probabilities)
    colours = np.array([to_rgb(colour(state)) for state in range(result.n_states)])
    background = (0.85 + 0.15 * probabilities @ colours).clip(0, 1)  # a pale blend of the states' colours
    levels = {name: draws for (name, quantity), draws in emission_draws(result).items() if quantity in LEVELS}

    for panel, column in zip(column_panels, columns, strict=True):
        name = result.data.columns[column]
        _draw_column(panel, result, view, column, colours)
        if name in levels and name not in result.data.categories:
            _draw_levels(panel, result, view, state_quantiles(result, levels[name]).median)
        panel.pcolormesh(view.bin_edges, panel.get_ylim(), background[None], zorder=0, rasterized=True)
    _draw_state_probabilities(state_panel, view, probabilities)
    _draw_changes(change_panel, view, result.posterior.changes)

    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
        if len(view.sequence_starts) <= MAX_SEQUENCE_LINES:
            for row in view.sequence_starts:
                panel.axvline(view.positions[row] - 0.5, color="black", linewidth=0.8, linestyle=":")
    label_time_axis(change_panel, result, view)
    _draw_legend(figure, result.n_states)
    figure.align_ylabels()
    return figure


def _empty_figure(n_columns: int, n_states: int) -> tuple[Figure, list[Axes]]:
    """Return a figure with a panel for each column, one for the states and one for the changes. Sizes are in inches."""
    column_height = 2.4 if n_columns < 3 else 1.4
    heights = [column_height] * n_columns + [0.9, 0.6]
    margins = 0.9
    further_legend_rows = 0.2 * (n_states // LEGEND_ROW_STATES)
    figure = pyplot.figure(figsize=(FIGURE_WIDTH, sum(heights) + margins + further_legend_rows), layout="constrained")
    return figure, list(figure.subplots(len(heights), sharex=True, height_ratios=heights))


def _draw_legend(figure: Figure, n_states: int) -> None:
    handles = [Patch(color=colour(state), label=f"state {state}") for state in range(min(n_states, MAX_LEGEND_STATES))]
    n_legend_rows = ceil(len(handles) / LEGEND_ROW_STATES)
    figure.legend(
        handles=handles,
        loc="outside upper center",
        ncols=ceil(len(handles) / n_legend_rows),
        frameon=False,
        fontsize=9,
        columnspacing=1,
    )


def _draw_column(panel: Axes, result: Result, view: View, column: int, colours: Floats) -> None:
    """Draw one column of the data as a grey line or band, under points in the colours of their states."""
    data = result.data
    name = data.columns[column]
    values = data.values[view.rows, column]
    title = column_title(data, name)
    panel.set_ylabel(title if data.named_columns else f"column {title}", parse_math=False)
    categories = data.categories.get(name, ())
    has_few_categories = 0 < len(categories) <= MAX_CATEGORIES
    is_binned = view.n_rows > MAX_BINS
    if has_few_categories and is_binned:
        _draw_category_shares(panel, view, values, categories)
        return

    if is_binned:
        lowest = np.fmin.reduceat(values, view.bin_starts)
        highest = np.fmax.reduceat(values, view.bin_starts)
        panel.fill_between(view.positions[view.bin_starts], lowest, highest, color="0.75", linewidth=0.3, step="post")
    else:  # a NaN breaks the line between sequences
        broken_positions = np.insert(view.positions, view.sequence_starts, np.nan)
        broken_values = np.insert(values, view.sequence_starts, np.nan)
        panel.plot(broken_positions, broken_values, color="0.65", linewidth=0.5)

    thinned = slice(None, None, ceil(view.n_rows / MAX_POINTS))
    point_area = float(np.clip(8000 / view.n_rows, 1.5, 16))  # the more points there are, the smaller they get
    point_colours = colours[result.labels[view.rows][thinned]]
    panel.scatter(
        view.positions[thinned], values[thinned], point_area, point_colours, linewidths=0, zorder=3, rasterized=True
    )
    if has_few_categories:
        panel.set_yticks(range(len(categories)), categories, parse_math=False)


def _draw_category_shares(panel: Axes, view: View, codes: Floats, categories: Sequence[str]) -> None:
    """Draw each category's share of the rows in wide bins, since so many single rows would only look like noise."""
    bin_starts = view.bin_starts[:: MAX_BINS // N_CATEGORY_BINS]
    bin_sizes = np.diff(bin_starts, append=view.n_rows)
    for code, category in enumerate(categories):
        shares = np.add.reduceat(codes == code, bin_starts, dtype=float) / bin_sizes
        unlike_first_states = colour(len(OKABE_ITO) + code)
        # Matplotlib leaves a label that starts with "_" out of the legend, hence the space.
        panel.plot(view.positions[bin_starts], shares, color=unlike_first_states, linewidth=1, label=f" {category}")
    for text in panel.legend(ncols=MAX_CATEGORIES, fontsize=8, loc="upper right").get_texts():
        text.set_parse_math(False)


def _draw_levels(panel: Axes, result: Result, view: View, levels: Floats) -> None:
    """Draw a line at the level of each segment's state, unless there are so many that they would hide the data."""
    labels = result.labels[view.rows]
    first_rows = np.union1d(np.flatnonzero(np.diff(labels, prepend=-1)), view.sequence_starts)
    max_segments = min(MAX_BINS // 8, view.n_rows / 4)  # on average, 8 pixels and 4 rows long
    if len(first_rows) > max_segments:
        return
    last_rows = np.append(first_rows[1:], view.n_rows) - 1
    limits_of_data = panel.get_ylim()
    left, right = view.positions[first_rows], view.positions[last_rows]
    panel.hlines(levels[labels[first_rows]], left, right, color="black", linewidth=1.1, zorder=4)
    panel.set_ylim(limits_of_data)


def _draw_state_probabilities(panel: Axes, view: View, probabilities: Floats) -> None:
    """Stack the (bins, K) probabilities of the states."""
    colours = [colour(state) for state in range(probabilities.shape[1])]
    at_edges = np.vstack([probabilities, probabilities[-1]])
    panel.stackplot(view.bin_edges, at_edges.T, colors=colours, step="post", lw=0)
    panel.set(ylim=(0, 1), ylabel="P(state)")


def _draw_changes(panel: Axes, view: View, changes: Floats) -> None:
    """Draw the expected number of changes in each bin, so that one whose exact row is uncertain has its full height."""
    changes_in_bin = np.add.reduceat(changes[view.rows], view.bin_starts)
    panel.stairs(changes_in_bin, view.bin_edges, fill=True, color="0.25", linewidth=0.6, edgecolor="0.25")
    is_binned = len(view.bin_starts) < view.n_rows
    panel.set(ylim=(0, max(1, changes_in_bin.max())), ylabel="changes" if is_binned else "P(change)")
