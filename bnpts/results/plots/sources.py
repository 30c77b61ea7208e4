"""The figure of a factorial model's sources, stacked under their total."""

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

from bnpts._types import Floats
from bnpts.results.plots.palette import colour
from bnpts.results.plots.view import FIGURE_WIDTH, View, label_time_axis
from bnpts.results.posterior import FactorialResult


def plot_sources(result: FactorialResult, column: int, view: View) -> Figure:
    """Plot one column of the total, filled with its sources, and below it each source with its interval."""

    def steps(values: Floats) -> Floats:
        """Return the column's mean in each bin, with the last one repeated at the right edge."""
        means = view.bin_means(values[:, column])
        return np.append(means, means[-1])

    data = result.data
    n_sources = len(result.sources)
    figure = pyplot.figure(figsize=(FIGURE_WIDTH, 2.9 + 1.2 * n_sources), layout="constrained")
    total_panel, *source_panels = figure.subplots(1 + n_sources, sharex=True, height_ratios=[2] + [1] * n_sources)
    edges = view.bin_edges
    signals = [steps(source.data.values) for source in result.sources.values()]
    colours = [colour(number) for number in range(n_sources)]

    total_panel.stackplot(edges, signals, colors=colours, step="post", lw=0)
    total_panel.step(edges, steps(data.values), where="post", color="black", linewidth=0.5)
    total_panel.set_ylabel(data.columns[column] if data.named_columns else "total", parse_math=False)
    for number, (name, source) in enumerate(result.sources.items()):
        panel = source_panels[number]
        low, high = steps(source.low), steps(source.high)
        panel.fill_between(edges, low, high, step="post", color=colours[number], alpha=0.3, linewidth=0)
        panel.step(edges, signals[number], where="post", color=colours[number], linewidth=1)
        panel.set_ylabel(name, parse_math=False)
    for panel in (total_panel, *source_panels):
        panel.spines[["top", "right"]].set_visible(False)
        panel.use_sticky_edges = False
    label_time_axis(source_panels[-1], result, view)
    figure.align_ylabels()
    return figure
