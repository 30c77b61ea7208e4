"""Lets EM or mean field try another set of states. A trial is proposed on a subsample, and judged on all rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from bnpts._checks import InputError
from bnpts.data import Paths
from bnpts.inference.init import proposals
from bnpts.inference.mcmc.draws import Draw
from bnpts.inference.optimize.coordinate_ascent import Ascent, AscentState, CoordinateAscent
from bnpts.messages import Workspace
from bnpts.models import Parameters, Problem

TRIAL_PASSES = 8


@dataclass(frozen=True)
class Trials:
    """Each method returns the state with the passes that it took, and whether the trial was accepted."""

    ascent: CoordinateAscent
    subsample: Callable[[Generator], Problem]
    most_passes: int  # of the whole run; a trial that would pass them is given up

    def draw(self, state: AscentState, workspace: Workspace, rng: Generator) -> tuple[Problem, Draw]:
        """Return a subsample, and a draw of its paths from which to propose."""
        subsample = self.subsample(rng)
        return subsample, proposals.draw_from_estimate(subsample, state.iterate.posterior, workspace, rng)

    def split(
        self, state: Ascent, parent: int, spare: int, margin: float, workspace: Workspace, rng: Generator
    ) -> tuple[Ascent, bool]:
        """Try giving part of one state's rows to a spare state."""
        subsample, draw = self.draw(state, workspace, rng)
        if draw.paths.counts()[parent] < 2:
            return state, False
        paths, nearby = proposals.propose_split(subsample, draw, draw.paths, parent, spare, rng)
        return self.from_paths(state, subsample, paths, nearby, margin, workspace, rng)

    def from_paths(
        self,
        state: Ascent,
        subsample: Problem,
        paths: Paths,
        nearby: Parameters | None,
        margin: float,
        workspace: Workspace,
        rng: Generator,
    ) -> tuple[Ascent, bool]:
        """Ascend from these paths for as long as they may catch up, and accept them if they gain `margin` nats."""
        target = state.iterate.objective + margin
        try:
            posterior = self.ascent.from_paths(paths, nearby, rng, state.iterate.posterior, subsample)
            trial = self.ascent.e_step(posterior, workspace)
        except InputError:  # too few states are left for any path to fit
            return state, False
        passes = state.steps + 1
        for passes_left in range(TRIAL_PASSES, 0, -1):
            if passes >= self.most_passes:
                return replace(state, steps=passes), False
            objective_before = trial.objective
            trial = self.ascent.next_iterate(trial, workspace, refit=False)
            passes += 1
            if trial.objective > target:
                return replace(state, iterate=trial, steps=passes, previous_objective=-np.inf, converged=False), True
            can_catch_up = (trial.objective - objective_before) * passes_left >= target - trial.objective
            if not can_catch_up:
                break
        return replace(state, steps=passes), False
