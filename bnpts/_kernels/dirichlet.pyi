"""Dirichlet draws, and the Gibbs update of a weak-limit hierarchical Dirichlet process with L states."""

from numpy.random import Generator

from bnpts._types import Floats

def draw_rows(log_shapes: Floats, rng: Generator) -> None:
    """Replace each row of a matrix of log shapes by the log of a Dirichlet draw."""

def table_count(weight: float, rival: float, customers: float, rng: Generator) -> float:
    """Draw the number of tables that a Chinese restaurant's customers fill with a dish of this weight."""

class Hierarchy:
    """The posterior of the shared weights β, the concentrations (α, γ, κ) and the transition rows."""

    def __init__(
        self, counts: Floats, log_beta: Floats, logs: Floats, priors: Floats, hollow: bool, truncated: bool
    ) -> None:
        """Take `counts` (L + 1, L), `log_beta` (L,), the concentrations' `logs` (3,) and their `priors` (3, 2)."""

    def update(self, rng: Generator) -> Floats:
        """Redraw `log_beta` and `logs` in place, and return the logs of a draw of the rows, (L + 1, L)."""

    def log_evidence(self) -> float:
        """Return the log marginal likelihood log p(transitions | β, α, κ), with the rows integrated out."""
