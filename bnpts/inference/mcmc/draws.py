"""One draw of a chain, and several consecutive ones stacked together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bnpts._parameters import take
from bnpts._types import Values
from bnpts.data import Paths
from bnpts.data.stacked_paths import StackedPaths
from bnpts.emissions.containers.densities import Rows
from bnpts.models import Parameters


@dataclass(frozen=True)
class Draw:
    """The parameters θ and the paths z after a sweep."""

    parameters: Parameters
    paths: Paths
    log_density: float  # log p(y | θ), with the paths summed out
    rows: Rows = None  # the data with the draw of its missing cells that the paths saw; only warm-up's search reads it


@dataclass(frozen=True)
class Draws:
    """What is recorded of some consecutive draws. Handling them together spreads NumPy's cost for each call."""

    parameters: Values  # under their public names, each of shape (draws, N, ...)
    scalars: Values  # the log density and any concentrations, each of shape (draws,)
    paths: StackedPaths

    @classmethod
    def of(cls, draws: Sequence[Draw]) -> Draws:
        """Stack draws that all have the same number of states."""
        parameters = [draw.parameters.named() for draw in draws]
        scalars = [{"log_density": draw.log_density, **draw.parameters.transition.concentrations} for draw in draws]
        return cls(
            {name: np.array([of_draw[name] for of_draw in parameters]) for name in parameters[0]},
            {name: np.array([of_draw[name] for of_draw in scalars], float) for name in scalars[0]},
            StackedPaths.of([draw.paths for draw in draws]),
        )

    @classmethod
    def joined(cls, runs: Sequence[Draws]) -> Draws:
        """Put runs of draws end to end."""
        if len(runs) == 1:
            return runs[0]
        return cls(
            {name: np.concatenate([run.parameters[name] for run in runs]) for name in runs[0].parameters},
            {name: np.concatenate([run.scalars[name] for run in runs]) for name in runs[0].scalars},
            StackedPaths.joined([run.paths for run in runs]),
        )

    def __len__(self) -> int:
        return len(self.paths)

    def between(self, first: int, last: int) -> Draws:
        """Return the draws from number `first` up to `last`."""
        chosen = slice(first, last)
        return Draws(take(self.parameters, chosen), take(self.scalars, chosen), self.paths.between(first, last))
