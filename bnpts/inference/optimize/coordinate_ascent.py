"""How EM and mean field differ: in the global step alone."""

from dataclasses import dataclass

from numpy.random import Generator

from bnpts.data import Paths
from bnpts.emissions.protocols import hidden_variables
from bnpts.messages import Workspace
from bnpts.models import Parameters, Problem, Statistics, VariationalPosterior

# Maximum likelihood is the mode under the prior to this power. Only a state with no rows feels it.
NO_PRIOR = 1e-20


@dataclass(frozen=True)
class Position:
    """A belief, with the statistics and the log weight of its local step."""

    belief: VariationalPosterior
    statistics: Statistics
    log_total: float

    @property
    def objective(self) -> float:
        return float(self.log_total - self.belief.kl_divergence)


@dataclass(frozen=True)
class Steps:
    problem: Problem
    weight: float | None = None  # of the prior, for EM; None for mean field

    def update(
        self, statistics: Statistics, previous: VariationalPosterior | None, refit: bool = True
    ) -> VariationalPosterior:
        if self.weight is None:
            return VariationalPosterior.mean_field(self.problem, statistics, previous, refit)
        return VariationalPosterior.mode(self.problem.model, statistics, self.weight)

    def at(self, belief: VariationalPosterior, workspace: Workspace) -> Position:
        return Position(belief, *belief.e_step(self.problem, workspace))

    def climb(self, position: Position, workspace: Workspace, refit: bool = True) -> Position:
        return self.at(self.update(position.statistics, position.belief, refit), workspace)

    def guess(
        self,
        paths: Paths,
        near: Parameters | None,
        rng: Generator,
        previous: VariationalPosterior | None = None,
        sample: Problem | None = None,
    ) -> VariationalPosterior:
        """From paths, which may be of a sample. The prior always counts here, since EM could never undo a zero."""
        sample = sample or self.problem
        statistics = path_statistics(sample, paths, near, rng) * (self.problem.n_rows / sample.n_rows)
        return Steps(self.problem, self.weight and 1).update(statistics, previous)


def path_statistics(problem: Problem, paths: Paths, near: Parameters | None, rng: Generator) -> Statistics:
    """With what the paths leave unseen drawn under `near`."""
    rows = hidden_variables.sample_missing(
        problem.model.emission, near.emission if near else None, problem.rows, paths, rng
    )
    return problem.statistics(rows, paths, near, rng)
