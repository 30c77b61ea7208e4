"""Where EM and mean field start. On large data, a start is found on a scattered sample."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from bnpts.data import Paths
from bnpts.inference.chain import searched_draw
from bnpts.inference.init import proposals
from bnpts.inference.init.earlier_result import initial_belief, initial_paths
from bnpts.inference.optimize.cavi import Ascent, Climb
from bnpts.inference.optimize.coordinate_ascent import Steps
from bnpts.messages import Workspace
from bnpts.models import Process, VariationalPosterior
from bnpts.transitions import TransitionParameters

SEARCH_SWEEPS, SAMPLE_PASSES, SAMPLE_TOLERANCE = 150, 150, 1e-4
MIXTURE_ITERATIONS, MIXTURE_TOLERANCE = 100, 1e-4


def given(steps: Steps, init: Process, rng: Generator) -> VariationalPosterior:
    return initial_belief(init, steps.problem) or steps.guess(initial_paths(init, steps.problem, rng), None, rng)


def searched(steps: Steps, sweeps: int, workspace: Workspace, rng: Generator) -> VariationalPosterior:
    """From the sampler's warm-up, which merges and splits states. With few sweeps, it is a random start."""
    draw = searched_draw(steps.problem, sweeps, workspace, rng)
    return steps.guess(draw.paths, draw.parameters, rng)


def mixture(steps: Steps, even: bool, workspace: Workspace, rng: Generator) -> VariationalPosterior:
    """From a mixture that ignores time, fitted by EM. The moves are counted by its neighbouring rows' memberships.

    A mixture is a chain whose rows are all alike. With `even`, it starts from quantiles of the first column.
    """
    problem, size = steps.problem, steps.problem.model.size
    if even:
        ranks = problem.data.named(problem.columns[:1]).values[:, 0].argsort(kind="stable").argsort()
        paths = Paths.from_labels(ranks * size // len(ranks), size, problem.data.offsets)
    else:
        paths = proposals.scattered_start(problem, workspace, rng)
    belief = steps.guess(paths, None, rng)
    shares = (paths.counts() + 1) / (len(problem.data) + size)
    for _ in range(MIXTURE_ITERATIONS):
        alike = replace(belief.parameters, transition=TransitionParameters(shares, np.tile(shares, (size, 1))))
        statistics, _ = replace(belief, parameters=alike).e_step(problem, workspace)
        belief = VariationalPosterior.mode(problem.model, statistics, 1)
        before = shares
        shares = statistics.occupancy / len(problem.data)
        if np.linalg.norm(shares - before) < MIXTURE_TOLERANCE * np.linalg.norm(shares):
            break
    return belief


@dataclass
class Start:
    """Mean field's start, as a job, so that Ctrl-C waits for it. A `refined` one then climbs on the sample."""

    steps: Steps
    init: Process | None
    refined: bool
    rng: Generator
    belief: VariationalPosterior = field(init=False)

    STEPS: ClassVar = 2

    def advance(self, until: int, workspace: Workspace) -> bool:
        if self.init:
            self.belief = given(self.steps, self.init, self.rng)
        elif until == 1:
            self.belief = searched(self.steps, SEARCH_SWEEPS, workspace, self.rng)
        elif self.refined:
            ascent = Ascent(self.steps, lambda *_: self.belief, SAMPLE_TOLERANCE, Climb(self.rng))
            ascent.advance(SAMPLE_PASSES, workspace)
            self.belief = ascent.finish().position.belief
        return self.init is not None

    def state(self) -> None: ...

    def finish(self) -> VariationalPosterior:
        return self.belief
