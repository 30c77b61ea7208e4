"""The page's small charts, as coordinates for SVG; and the traces of the run, which are the simplest of them."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from bnpts._types import Floats
from bnpts.results.plots.palette import colour
from bnpts.results.posterior import Result

MAX_TRACE_POINTS = 400
MAX_TRACED_CHAINS = 8
TRACE_TITLES = {"log_density": "log density, by draw", "n_states": "states in use, by draw"}
DASHES = ("", "5 2", "1 2", "6 2 1 2")  # SVG dash patterns, which tell chains apart without colour


@dataclass(frozen=True)
class Polyline:
    """The attributes of an SVG polyline, whose coordinates run from 0 to 100 both ways."""

    points: str
    stroke: str
    fill: str
    dash: str


@dataclass
class Chart:
    """A small chart with no ticks. The ends of its horizontal axis are written below it."""

    title: str
    x_limits: tuple[float, float]
    y_limits: tuple[float, float]
    x_labels: tuple[str, str] | None = None  # words for the ends of the horizontal axis, in place of its limits
    shows_y_limits: bool = False  # whether those are written after the title
    polylines: list[Polyline] = field(default_factory=list)

    def add_line(self, x: ArrayLike, y: ArrayLike, stroke: str = "none", fill: str = "none", dash: str = "") -> None:
        """Add a line through those of the points that are finite."""
        pairs = zip(_percent_of(x, self.x_limits), _percent_of(y, self.y_limits), strict=True)
        points = [f"{across:.1f},{100 - up:.1f}" for across, up in pairs if np.isfinite(across + up)]  # SVG's y is down
        self.polylines.append(Polyline(" ".join(points), stroke, fill, dash))

    def add_bars(self, edges: Floats, heights: Floats, stroke: str = "none", fill: str = "none") -> None:
        """Add the outline of a histogram, which starts and ends at zero."""
        self.add_line(np.repeat(edges, 2), np.concatenate([[0], np.repeat(heights, 2), [0]]), stroke, fill)


def _percent_of(values: ArrayLike, limits: tuple[float, float]) -> Floats:
    """Return how far along an axis each value is, from 0 to 100."""
    low, high = limits
    span = (high - low) or 1
    return np.asarray((np.asarray(values, float) - low) / span * 100)


def trace_charts(result: Result) -> list[Chart]:
    """Return the chart of an optimiser's objective, or those of each chain's log density and number of states."""
    if result.trace:
        return [_trace_chart("objective, by step", result.trace.objective[None])]
    scalars = result.posterior.scalars
    return [_trace_chart(title, scalars[name]) for name, title in TRACE_TITLES.items() if name in scalars]


def _trace_chart(title: str, chains: Floats) -> Chart:
    """Return a line for each chain of values of shape (chains, steps)."""
    n_steps = chains.shape[1]
    steps = np.unique(np.linspace(0, n_steps - 1, MAX_TRACE_POINTS).astype(int))
    chart = Chart(title, x_limits=(1, n_steps), y_limits=(chains.min(), chains.max()), shows_y_limits=True)
    for number, chain in enumerate(chains[:MAX_TRACED_CHAINS]):
        chart.add_line(steps + 1, chain[steps], stroke=colour(number), dash=DASHES[number % len(DASHES)])
    return chart
