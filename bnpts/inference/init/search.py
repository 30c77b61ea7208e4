"""The greedy search that opens warm-up.

Gibbs sweeps rarely join two states or part one, so warm-up tries such moves and keeps those that raise an estimate of
the evidence. That is not a valid sampler, and need not be: exact sweeps follow, and only their draws are kept.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from bnpts.data import Paths
from bnpts.inference.init import proposals
from bnpts.inference.init.regroup import can_regroup, regrouped
from bnpts.inference.init.score import Score
from bnpts.inference.mcmc.gibbs import Draw, sweep
from bnpts.messages import Workspace
from bnpts.models import Parameters, Problem

TRIAL_SWEEPS = 4
STEP_SWEEPS = TRIAL_SWEEPS + 1  # the most that one step takes; proposing a split costs about a sweep
PROMISING = 1.5  # the largest ratio of a merge's cost to its saving at which it joins others in one trial


@dataclass
class Search:
    """A current draw and its score. Each step tries one move, and takes a few sweeps."""

    problem: Problem
    draw: Draw
    score: Score
    best: float = -np.inf
    steps: int = 0
    refused: set[tuple[int, int]] = field(default_factory=set)  # merges that failed
    split_tries: dict[int, int] = field(default_factory=dict)
    merging: bool = True  # merges go on until one fails; then it is the turn of splits
    one_at_a_time: bool = False  # several merges together have just failed

    def step(self, workspace: Workspace, rng: Generator) -> int:
        """Returns the sweeps that it took."""
        turn, model = self.steps % 6, self.problem.model
        self.steps += 1
        if turn == 0 or model.size == 1:  # the draw improves on its own, so its score goes stale
            self.best = -np.inf
            self._offer(self.draw.paths, self.draw.parameters, workspace, rng)
        elif turn in (2, 5) and model.symmetry.numbered.any():
            self._swap(workspace, rng)
        elif turn == 3 and can_regroup(self.problem, self.score.emission_size):
            if self._offer(regrouped(self.problem, self.draw, self.steps % 12 > 6, rng), None, workspace, rng):
                self._forget(set(range(model.size)))
            return STEP_SWEEPS
        elif model.learns_states and self.merging and (pairs := self._promising_merges(rng)):
            self._merge(pairs, workspace, rng)
        else:
            self._split(workspace, rng)
            return STEP_SWEEPS
        return TRIAL_SWEEPS

    def _promising_merges(self, rng: Generator) -> list[tuple[int, int]]:
        """Disjoint pairs that look as if they would gain; failing that, the likeliest one not yet refused."""
        counts, cost = self.draw.paths.counts(), self.score.state_costs
        saved = np.add.outer(cost(counts), cost(counts)) - cost(np.add.outer(counts, counts))
        ratios = proposals.merge_costs(self.problem, self.draw, rng) / np.maximum(saved, 1)
        pairs: list[tuple[int, int]] = []
        for index in np.argsort(ratios, axis=None):
            pair = divmod(int(index), len(counts))
            if ratios[pair] == np.inf or (pairs and (self.one_at_a_time or ratios[pair] > PROMISING)):
                break
            if pair not in self.refused and not set(pair) & {state for chosen in pairs for state in chosen}:
                pairs.append(pair)
        return pairs

    def _merge(self, pairs: list[tuple[int, int]], workspace: Workspace, rng: Generator) -> None:
        if self._offer(proposals.merged(self.problem, self.draw.paths, pairs), self.draw.parameters, workspace, rng):
            self._forget({state for pair in pairs for state in pair})
        elif len(pairs) > 1:
            self.one_at_a_time = True
        else:
            self.refused.add(pairs[0])
            self.merging = False

    def _split(self, workspace: Workspace, rng: Generator) -> None:
        """Large states, and those not yet tried, go first. If no state is spare, the closest two merge to free one."""
        paths, size = self.draw.paths, self.problem.model.size
        if paths.counts().all():
            costs = proposals.merge_costs(self.problem, self.draw, rng)
            paths = proposals.merged(self.problem, paths, [divmod(int(costs.argmin()), size)])
        counts = paths.counts()
        tries = np.array([self.split_tries.get(state, 0) for state in range(size)])
        state = int((np.sqrt(counts) / (1 + tries + rng.random(size)) ** 2).argmax())
        spare = int((counts + self.problem.symmetry.pinned / 2).argmin())
        self.split_tries[state], self.merging = tries[state] + 1, tries.sum() % 2 == 1
        if self._offer(*proposals.split(self.problem, self.draw, paths, state, spare, rng), workspace, rng):
            self._forget({state, spare})

    def _swap(self, workspace: Workspace, rng: Generator) -> None:
        """Where the model tells states apart, the right rows may have found the wrong state."""
        names = np.arange(self.problem.model.size)
        first = rng.choice(names[self.problem.model.symmetry.numbered])
        used = names[(self.draw.paths.counts() > 0) & (names != first)]
        second = rng.choice(used if len(used) else names[names != first])
        names[[first, second]] = second, first
        if self._offer(self.draw.paths.renamed(names), None, workspace, rng):
            self._forget({int(first), int(second)})

    def _forget(self, states: set[int]) -> None:
        self.refused = {pair for pair in self.refused if not states & set(pair)}
        self.one_at_a_time = False
        self.split_tries = {state: tries for state, tries in self.split_tries.items() if state not in states}

    def _offer(self, paths: Paths, parameters: Parameters | None, workspace: Workspace, rng: Generator) -> bool:
        """Sweep a few times from these paths, and move there if the score is higher."""
        draw, scores = sweep(self.problem, paths, parameters, workspace, rng, loose=True), []
        for _ in range(TRIAL_SWEEPS - 1):
            draw = sweep(self.problem, draw.paths, draw.parameters, workspace, rng, loose=True)
            scores.append(self.score(draw))
        if accepted := float(np.mean(scores)) >= self.best:
            self.draw, self.best = draw, float(np.mean(scores))
        return accepted
