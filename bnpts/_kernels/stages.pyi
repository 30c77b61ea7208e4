"""Negative binomial durations for N states, with R candidates for r."""

from numpy.random import Generator

from bnpts._kernels.parts import Part
from bnpts._types import Floats, Ints, Values

def sample_at_least(r: Ints, p: Floats, least: Ints, rng: Generator) -> Floats:
    """Draw durations given that each is at least `least`. All three arrays have one entry for each segment."""

def sum_over_advances(r: Ints, advance: Floats, lengths: Ints) -> tuple[Floats, Floats]:
    """Sum over the unseen advances of segments of these lengths. Return the log of the sum, and their mean number."""

def line_of_stages(r: Ints, p: Floats) -> Floats:
    """Return each stage's weights to stay, advance, enter and leave, of shape (largest r, 4, N)."""

class NegativeBinomialPart(Part):
    """The posterior of each state's r and p."""

    def __init__(
        self,
        n_states: int,
        previous: Values | None,
        candidates: Ints,
        prior: Floats,
        shapes: Floats,
        log_constants: Floats,
        p_range: tuple[float, float],
    ) -> None:
        """Take the `candidates`, their `prior` and `log_constants`, each (R,), and p's Beta `shapes`, (R, 2)."""

    def statistics_of(self, states: Ints, lengths: Floats) -> Floats:
        """Return the statistics of whole segments with these states and lengths."""

    def log_r_posterior(self, statistics: Floats) -> Floats:
        """Return the unnormalised log posterior of r, of shape (N, R), with p integrated out."""
