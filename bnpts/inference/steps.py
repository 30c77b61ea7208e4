"""How EM and mean field differ: in the global step alone."""

from dataclasses import dataclass

from numpy.random import Generator

from bnpts.data import Paths
from bnpts.messages import Workspace
from bnpts.models import Belief, Parameters, Problem, Statistics

# Maximum likelihood is the mode under the prior to this power. Only a state with no rows feels it.
NO_PRIOR = 1e-20


@dataclass(frozen=True)
class Position:
    """A belief, with the statistics and the log weight of its local step."""

    belief: Belief
    statistics: Statistics
    log_total: float

    @property
    def objective(self) -> float:
        return float(self.log_total - self.belief.penalty)


@dataclass(frozen=True)
class Steps:
    problem: Problem
    weight: float | None = None  # of the prior, for EM; None for mean field

    def update(self, statistics: Statistics, previous: Belief | None, refit: bool = True) -> Belief:
        if self.weight is None:
            return Belief.mean_field(self.problem, statistics, previous, refit)
        return Belief.mode(self.problem.model, statistics, self.weight)

    def at(self, belief: Belief, workspace: Workspace) -> Position:
        return Position(belief, *belief.expect(self.problem, workspace))

    def climb(self, position: Position, workspace: Workspace, refit: bool = True) -> Position:
        return self.at(self.update(position.statistics, position.belief, refit), workspace)

    def guess(
        self,
        paths: Paths,
        near: Parameters | None,
        rng: Generator,
        previous: Belief | None = None,
        sample: Problem | None = None,
    ) -> Belief:
        """From paths, which may be of a sample. The prior always counts here, since EM could never undo a zero."""
        sample = sample or self.problem
        statistics = path_statistics(sample, paths, near, rng) * (self.problem.length / sample.length)
        return Steps(self.problem, self.weight and 1).update(statistics, previous)


def path_statistics(problem: Problem, paths: Paths, near: Parameters | None, rng: Generator) -> Statistics:
    """With what the paths leave unseen drawn under `near`."""
    rows = problem.model.emission.refresh(near.emission if near else None, problem.rows, paths, rng)
    return problem.statistics(rows, paths, near, rng)
