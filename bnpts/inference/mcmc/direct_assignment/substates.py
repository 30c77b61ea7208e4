"""What substates add to a row's update (thesis 6.4.1). Their transitions are integrated out too.

A row's state decides whether its substate, and the next row's, follows the one before or starts a segment.
"""

import math
from typing import NamedTuple

import numpy as np

from bnpts._compiled import compiled
from bnpts._types import Floats, Ints
from bnpts.inference.mcmc.direct_assignment.predictives import Blocks, add_densities


class Nest(NamedTuple):
    """With no substates, `labels` is empty. Leaf k · substates + j is substate j of slot k."""

    labels: Ints
    shapes: Floats  # slots × (substates + 1) × substates: the prior plus the counts, with the first substates last
    chances: Floats  # slots × substates: work space
    leaves: Ints  # substates: likewise

    @classmethod
    def of(cls, labels: Ints, shapes: Floats) -> "Nest":
        return cls(labels, shapes, np.empty(shapes[:, 0].shape), np.empty(shapes.shape[2], np.int64))


@compiled
def count_steps(nest: Nest, t: int, left: int, state: int, right: int, sign: float) -> None:
    labels, shapes, size = nest.labels, nest.shapes, len(nest.leaves)
    shapes[state, labels[t - 1] if left == state else size, labels[t]] += sign
    if right >= 0:
        shapes[right, labels[t] if right == state else size, labels[t + 1]] += sign


@compiled
def _chance(row: Floats, target: int, own: float, others: float) -> float:
    """With a count more for the target, and for the row."""
    return float(max(row[target] + own, 1e-200) / max(row.sum() + others, 1e-200))


@compiled
def weigh_substates(
    blocks: Blocks, totals: Floats, nest: Nest, t: int, left: int, k: int, right: int, work: Floats
) -> float:
    """The log of their total weight in slot k. Leaves their cumulative shares in its row of `chances`."""
    labels = nest.labels
    shapes = nest.shapes
    logs = nest.chances[k]
    size = len(nest.leaves)
    origin = labels[t - 1] if left == k else size
    for j in range(size):
        chance, nest.leaves[j] = _chance(shapes[k, origin], j, 0.0, 0.0), k * size + j
        logs[j] = math.log(chance)
        if right == k:
            again = 1.0 * (origin == j)
            logs[j] += math.log(_chance(shapes[k, j], labels[t + 1], again * (labels[t + 1] == j), again))
        elif right >= 0:
            logs[j] += math.log(_chance(shapes[right, size], labels[t + 1], 0.0, 0.0))
    add_densities(blocks, totals, nest.leaves, size, t, logs, work)
    top, total = logs.max(), 0.0
    for j in range(size):
        total += math.exp(logs[j] - top)
        logs[j] = total
    logs /= total
    return float(top + math.log(total))
