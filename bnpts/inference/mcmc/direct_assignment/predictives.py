"""Each state's predictive density of a row, compiled. A state's totals are its prior plus its rows, block by block."""

import math
from typing import NamedTuple

import numpy as np

from bnpts._compiled import compiled
from bnpts._types import Floats, Ints
from bnpts.emissions.predictive import Block, Kind

REGRESSION, UNIT_NORMAL, POISSON, SYMBOL = map(int, Kind)


class Blocks(NamedTuple):
    layout: Ints  # a row a block: its kind, first cell, cells, inputs, first total, and totals
    cells: Floats  # rows × cells
    rounding: Floats  # for each cell
    prior: Floats
    weight: float


def packed(blocks: list[Block], weight: float) -> Blocks:
    """A regression's totals are followed by room for what its predictive density needs, which is as large again."""
    layout, priors, rounding, cell, total = [], [], [], 0, 0
    for block in blocks:
        width = block.cells.shape[1]
        priors.append(np.append(block.prior, np.zeros((width**2 + 1) * (block.kind == Kind.REGRESSION))))
        rounding.append(np.zeros(width))
        if block.rounding is not None:
            rounding[-1][block.inputs :] = block.rounding
        layout.append([block.kind, cell, width, block.inputs, total, len(priors[-1])])
        cell, total = cell + width, total + len(priors[-1])
    cells = np.ascontiguousarray(np.hstack([block.cells for block in blocks]), dtype=float)
    return Blocks(
        np.array(layout, dtype=np.int64), cells, np.concatenate(rounding), np.concatenate(priors), float(weight)
    )


@compiled
def _is_missing(cells: Floats, t: int, first: int, width: int) -> bool:
    total = 0.0
    for j in range(first, first + width):
        total += cells[t, j]
    return math.isnan(total)


@compiled
def count_row(blocks: Blocks, totals: Floats, state: int, t: int, sign: float) -> None:
    layout, cells, w = blocks.layout, blocks.cells, sign * blocks.weight
    for b in range(len(layout)):
        kind, first, width, at = layout[b, 0], layout[b, 1], layout[b, 2], layout[b, 4]
        if _is_missing(cells, t, first, width):
            continue
        if kind == REGRESSION:
            for i in range(width):
                totals[state, at + i * width + i] += w * blocks.rounding[first + i]
                for j in range(i + 1):
                    totals[state, at + i * width + j] += w * cells[t, first + i] * cells[t, first + j]
            totals[state, at + width * width] += w
        elif kind == UNIT_NORMAL:
            totals[state, at] += w
            for j in range(width):
                totals[state, at + 1 + j] += w * cells[t, first + j]
        elif kind == POISSON:
            totals[state, at] += w * cells[t, first]
            totals[state, at + 1] += w
        else:
            totals[state, at + int(cells[t, first])] += w
            totals[state, at + layout[b, 5] - 1] += w


@compiled
def _factor(blocks: Blocks, totals: Floats, k: int, b: int, ahead: float) -> tuple[float, float]:
    """Writes the Cholesky factor of the moments with `ahead` rows' rounding. Returns the logs of its two volumes."""
    first = blocks.layout[b, 1]
    width = blocks.layout[b, 2]
    inputs = blocks.layout[b, 3]
    at = blocks.layout[b, 4]
    root, lead, tail = at + width * width + 1, 0.0, 0.0
    for i in range(width):
        for j in range(i + 1):
            value = totals[k, at + i * width + j]
            for m in range(j):
                value -= totals[k, root + i * width + m] * totals[k, root + j * width + m]
            if j < i:
                totals[k, root + i * width + j] = value * totals[k, root + j * width + j]
                continue
            value = max(value + ahead * blocks.rounding[first + i], 1e-14 * abs(totals[k, at + i * width + i]))
            totals[k, root + i * width + i] = 1 / math.sqrt(value)  # the diagonal is held inverted
            if i < inputs:
                lead += math.log(value) / 2
            else:
                tail += math.log(value) / 2
    return lead, tail


@compiled
def refresh(blocks: Blocks, totals: Floats, state: int) -> None:
    """After a state's totals have changed: each regression's factor, and its density's constant."""
    layout, w = blocks.layout, blocks.weight
    for b in range(len(layout)):
        if layout[b, 0] != REGRESSION:
            continue
        first, width, inputs, at = layout[b, 1], layout[b, 2], layout[b, 3], layout[b, 4]
        dof = totals[state, at + width * width]
        lead, tail = _factor(blocks, totals, state, b, 0.0)
        constant, rounded = dof * tail, 0.0
        for j in range(width - inputs):
            constant += math.lgamma((dof + w - j) / 2) - math.lgamma((dof - j) / 2)
            rounded += blocks.rounding[first + inputs + j]
        if rounded > 0:
            lead, tail = _factor(blocks, totals, state, b, w)
        if inputs == 1:  # the row's leverage is then the same for every row
            constant -= (width - 1) / 2 * math.log1p(w * math.exp(-2 * lead))
        totals[state, at + layout[b, 5] - 1] = constant - (dof + w) * tail


@compiled
def add_densities(blocks: Blocks, totals: Floats, states: Ints, count: int, t: int, logs: Floats, work: Floats) -> None:
    """Adds row t's log density under each of the first `count` states, up to a constant, to `logs`."""
    layout, cells, w = blocks.layout, blocks.cells, blocks.weight
    for b in range(len(layout)):
        kind = layout[b, 0]
        first = layout[b, 1]
        width = layout[b, 2]
        inputs = layout[b, 3]
        at = layout[b, 4]
        if _is_missing(cells, t, first, width):
            continue
        last, root, y = at + layout[b, 5] - 1, at + width * width + 1, cells[t, first]
        for n in range(count):
            k, leverage, distance = states[n], 1.0, 0.0
            if kind == REGRESSION:
                for i in range(width):
                    value = cells[t, first + i]
                    for j in range(i):
                        value -= totals[k, root + i * width + j] * work[j]
                    work[i] = value = value * totals[k, root + i * width + i]
                    if i < inputs:
                        leverage += w * value * value
                    else:
                        distance += w * value * value
                logs[n] += totals[k, last] - (totals[k, root - 1] + w) / 2 * math.log(1 + distance / leverage)
                if inputs > 1:
                    logs[n] -= (width - inputs) / 2 * math.log(leverage)
            elif kind == UNIT_NORMAL:
                leverage += w / totals[k, at]
                for j in range(width):
                    distance += w * (cells[t, first + j] - totals[k, at + 1 + j] / totals[k, at]) ** 2
                logs[n] -= (width * math.log(leverage) + distance / leverage) / 2
            elif kind == POISSON:
                shape = max(totals[k, at], blocks.prior[at])
                rate = max(totals[k, last], blocks.prior[last])
                logs[n] += math.lgamma(shape + w * y) - math.lgamma(shape)
                logs[n] += shape * math.log(rate) - (shape + w * y) * math.log(rate + w)
            else:
                own, whole = max(totals[k, at + int(y)], blocks.prior[at + int(y)]), totals[k, last]
                logs[n] += math.lgamma(own + w) - math.lgamma(own) - math.lgamma(whole + w) + math.lgamma(whole)


@compiled
def tally(blocks: Blocks, labels: Ints, totals: Floats) -> None:
    """Adds every row to totals that hold the prior."""
    for t in range(len(labels)):
        count_row(blocks, totals, labels[t], t, 1.0)
    for state in range(len(totals)):
        refresh(blocks, totals, state)
