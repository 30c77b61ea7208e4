"""The page's small charts, as coordinates for SVG."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts import durations
from bnpts._checks import InputError
from bnpts._types import Floats
from bnpts.emissions.protocols import prediction
from bnpts.results import tables
from bnpts.results.palette import colour

if TYPE_CHECKING:
    from bnpts.results.fit import Fit

MOST_STATES, MOST_COLUMNS, MOST_POINTS, BINS, SIMULATED = 20, 4, 400, 24, 4000
DASHES = ("", "5 2", "1 2", "6 2 1 2")


@dataclass
class Chart:
    """Coordinates run from 0 to 100 both ways. The ends of the axes are written beside them."""

    title: str
    x: tuple[float, float]
    y: tuple[float, float]
    labels: tuple[str, str] | None = None  # for the ends of x, in place of numbers
    shows_y: bool = False
    marks: list[dict[str, str]] = field(default_factory=list)

    def draw(self, x: Any, y: Any, stroke: str = "none", fill: str = "none", dash: str = "") -> Chart:
        across, up = (
            (np.asarray(own, float) - low) / ((high - low) or 1) * 100
            for own, (low, high) in ((x, self.x), (y, self.y))
        )
        points = " ".join(f"{a:.1f},{100 - b:.1f}" for a, b in zip(across, up, strict=True) if np.isfinite(a + b))
        self.marks.append({"points": points, "stroke": stroke, "fill": fill, "dash": dash})
        return self

    def bars(self, edges: Floats, heights: Floats, **style: str) -> Chart:
        return self.draw(np.repeat(edges, 2), np.concatenate([[0], np.repeat(heights, 2), [0]]), **style)


def details(fit: Fit) -> dict[str, Any]:
    """Each state's charts, the transitions, and the number of states."""
    counts, states = tables.sizes(fit)[0], list[tuple[int, list[Chart]]]()
    shown = [state for state in range(min(fit.n_states, MOST_STATES)) if counts[state]]
    transitions = fit.result.posterior.parameters["transitions"].mean(axis=(0, 1))[np.ix_(shown, shown)]
    leaving = transitions * (1 - np.eye(len(shown)))
    with suppress(InputError):  # the family may not be defined here
        simulated = _simulated(fit)
        states = [(state, [*_emissions(fit, state, simulated), _durations(fit, state)]) for state in shown]
    shares = leaving / np.maximum(leaving.sum(axis=1, keepdims=True), 1e-300)
    return {
        "states": states,
        "shown": shown,
        "transitions": shares.tolist(),
        "number": _number(fit),
        "more": fit.n_states - MOST_STATES,
    }


def _simulated(fit: Fit) -> tuple[Any, Floats]:
    """Rows from the point estimate, along the fit's own segments, which are shortened so that every state has some."""
    process, best, rng = fit.process(), tables.paths(fit), np.random.default_rng(0)
    chosen = np.concatenate(
        [np.flatnonzero(best.states == state)[:40] for state in range(min(fit.n_states, MOST_STATES))]
    )
    labels = np.repeat(best.states[np.sort(chosen)], np.minimum(best.lengths[np.sort(chosen)], 200)).astype(int)
    labels = np.tile(labels, SIMULATED * min(fit.n_states, 6) // len(labels) + 1)
    with np.errstate(all="ignore"):
        rows = np.reshape(
            process.fixed.emission.simulate(process.fixed.parameters.emission, labels, rng), (len(labels), -1)
        )
    return labels, np.array(prediction.decode(process.fixed.emission, rows), dtype=object)


def _emissions(fit: Fit, state: int, simulated: tuple[Any, Floats]) -> list[Chart]:
    charts = []
    for name, made in zip(fit.result.setup.columns[:MOST_COLUMNS], simulated[1], strict=False):
        column = fit.data.values[:, fit.data.columns.index(name)]
        made = made[simulated[0] == state]
        seen = column[(fit._labels == state) & ~np.isnan(column)]
        words = fit.data.categories.get(name)
        if not len(seen) or not len(made):
            continue
        codes = {word: code for code, word in enumerate(words or ())}
        made = np.array([codes.get(str(word), -1) for word in made]) if words else made.astype(float)
        low, high = (0, len(words) - 1) if words else np.quantile(seen, [0.001, 0.999], method="nearest")
        if (seen % 1 == 0).all() and high - low < 1e9:
            width = int((high - low) // BINS + 1)
            edges = np.arange(low - 0.5 - width * (not words), high + width * (1 if words else 2), width)
        else:
            margin = (high - low) / 8 or abs(low) / 100 or 1
            edges = np.linspace(low - margin, high + margin, BINS + 1)
        found, expected = (np.diff(np.sort(own).searchsorted(edges)) / len(own) for own in (seen, made))
        chart = Chart(
            name, (edges[0], edges[-1]), (0, max(found.max(), expected.max())), (words[0], words[-1]) if words else None
        )
        charts.append(chart.bars(edges, found, fill=colour(state)).bars(edges, expected, stroke="#000"))
    return charts


def _durations(fit: Fit, state: int) -> Chart:
    """The share of segments that last at least so long: Kaplan and Meier's estimate, and the model's."""
    best, process, (step, unit) = tables.paths(fit), fit.process(), tables.time_unit(fit)
    lengths = best.lengths[best.states == state]
    censored = best.censored[best.states == state]
    grid = np.unique(np.linspace(1, 1.2 * lengths.max(initial=1) + 1, 60).astype(int))
    ends, deaths = np.unique(lengths[~censored], return_counts=True)
    alive = np.append(1, np.cumprod(1 - deaths / (len(lengths) - np.sort(lengths).searchsorted(ends))))
    stays = process.fixed.parameters.transition.matrix.diagonal()
    family, values = (
        (process.fixed.duration, process.fixed.parameters.duration)
        if process.fixed.duration
        else (durations.Geometric(), {"p": stays})
    )
    with np.errstate(all="ignore"):
        law = np.exp(family.log_survival(values, grid)[state]) if stays[state] < 1 else np.ones(len(grid))
    edges = np.append(0, grid) * step
    found = alive[ends.searchsorted(grid)] * (grid <= lengths.max(initial=0))
    chart = Chart(f"share lasting at least … {unit}", (0, edges[-1]), (0, 1))
    return chart.bars(edges, found, fill=colour(state)).bars(edges, law, stroke="#000")


def _number(fit: Fit) -> list[tuple[int, float]]:
    if fit._trace:
        return []
    numbers, counts = np.unique(fit.result.posterior.scalars["n_states"], return_counts=True)
    return list(zip(numbers.tolist(), (counts / counts.sum()).tolist(), strict=True))


def traces(fit: Fit) -> list[Chart]:
    names = {"log_density": "log density, by draw", "n_states": "states in use, by draw"}
    found = {
        title: fit.result.posterior.scalars[name]
        for name, title in names.items()
        if name in fit.result.posterior.scalars
    }
    charts = []
    for title, chains in ({"objective, by step": fit._trace.objective[None]} if fit._trace else found).items():
        steps = np.unique(np.linspace(0, chains.shape[1] - 1, MOST_POINTS).astype(int))
        charts.append(Chart(title, (1, chains.shape[1]), (chains.min(), chains.max()), shows_y=True))
        for number, chain in enumerate(chains[:8]):
            charts[-1].draw(steps + 1, chain[steps], stroke=colour(number), dash=DASHES[number % len(DASHES)])
    return charts
