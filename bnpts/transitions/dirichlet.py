"""Independent flat Dirichlet rows, for a known number of states."""

from dataclasses import dataclass

from numpy.random import Generator

from bnpts._estimates import dirichlet_mode
from bnpts._types import Bools, Floats
from bnpts.transitions.base import TransitionParameters


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """Each row is uniform over its allowed entries. Counts of other moves, from warm-up's guesses, are ignored."""

    allowed: Bools  # (N + 1) × N, with the first states last

    @property
    def size(self) -> int:
        return int(self.allowed.shape[1])

    def draw(self, counts: Floats, previous: TransitionParameters | None, rng: Generator) -> TransitionParameters:
        return TransitionParameters.from_shapes((1 + counts) * self.allowed, rng)

    def mode(self, counts: Floats, weight: float) -> tuple[TransitionParameters, float]:
        rows, penalties = dirichlet_mode(counts, self.allowed * 1.0, weight)
        return TransitionParameters(rows[-1], rows[:-1]), float(penalties.sum())

    def mean_field(
        self, counts: Floats, previous: TransitionParameters | None, refit: bool
    ) -> tuple[TransitionParameters, float]:
        return TransitionParameters.factor(counts, self.allowed * 1.0)

    def log_evidence(self, counts: Floats, moves: TransitionParameters) -> float:
        from scipy.special import gammaln

        options, counts = self.allowed.sum(axis=1), counts * self.allowed
        return float(gammaln(1 + counts).sum() + (gammaln(options) - gammaln(options + counts.sum(axis=1))).sum())
