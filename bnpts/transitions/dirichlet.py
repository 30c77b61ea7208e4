"""Independent flat Dirichlet rows, for a known number of states."""

from dataclasses import dataclass

from numpy.random import Generator

from bnpts._estimates import dirichlet_mode
from bnpts._kernels.dirichlet import IndependentRows
from bnpts._types import Bools, Floats
from bnpts.transitions.base import CountedTransitions, TransitionParameters


@dataclass(frozen=True, eq=False)
class Dirichlet(CountedTransitions):
    """Each row, and the initial distribution, is Dirichlet(1, …, 1) over its allowed entries.

    This is a `Transitions` with `HasMode` and `HasMeanField`, which document the methods. Warm-up's guessed paths may
    make transitions that are not allowed, and their counts are ignored.
    """

    allowed: Bools  # (N + 1, N), with the first states in the last row

    @property
    def size(self) -> int:
        return int(self.allowed.shape[1])

    def compiled(self, previous: TransitionParameters | None, semi_markov: bool) -> IndependentRows:
        """Return this prior's compiled form."""
        return IndependentRows(self.allowed, semi_markov)

    def draw(self, counts: Floats, previous: TransitionParameters | None, rng: Generator) -> TransitionParameters:
        return TransitionParameters.from_part(IndependentRows(self.allowed).drawn(counts, rng))

    def log_evidence(self, counts: Floats, transition: TransitionParameters) -> float:
        from scipy.special import gammaln

        counts = counts * self.allowed
        n_allowed = self.allowed.sum(axis=1)
        row_terms = gammaln(n_allowed) - gammaln(n_allowed + counts.sum(axis=1))
        return float(gammaln(1 + counts).sum() + row_terms.sum())

    def mode(self, counts: Floats, weight: float) -> tuple[TransitionParameters, float]:
        rows, penalties = dirichlet_mode(counts, self.allowed.astype(float), weight)
        return TransitionParameters(initial=rows[-1], matrix=rows[:-1]), float(penalties.sum())

    def mean_field(
        self, counts: Floats, previous: TransitionParameters | None, refit: bool
    ) -> tuple[TransitionParameters, float]:
        return TransitionParameters.mean_field_factor(counts, self.allowed.astype(float))
