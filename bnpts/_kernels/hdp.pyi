"""The Gibbs update of a weak-limit hierarchical Dirichlet process with L states."""

from numpy.random import Generator

from bnpts._kernels.parts import TransitionPart
from bnpts._types import Floats

def table_count(weight: float, rival: float, customers: float, rng: Generator) -> float:
    """Draw the number of tables that a Chinese restaurant's customers fill with a dish of this weight."""

class Hierarchy(TransitionPart):
    """The posterior of the shared weights β, the concentrations (α, γ, κ) and the transition rows."""

    def __init__(
        self, log_beta: Floats, concentrations: dict[str, float], priors: Floats, hollow: bool, truncated: bool
    ) -> None:
        """Take `log_beta` (L,), the three `concentrations` by name, and the `priors` (3, 2) of their logs."""

    def log_evidence(self, counts: Floats) -> float:
        """Return the log marginal likelihood log p(transitions | β, α, κ) of the counts, (L + 1, L)."""
