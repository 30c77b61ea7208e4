"""The greedy search that opens warm-up.

Gibbs sweeps rarely join two states or part one, so warm-up tries such moves and keeps those that raise an estimate of
the evidence. That is not a valid sampler, and need not be: exact sweeps follow, and only their draws are kept.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from bnpts._types import Floats
from bnpts.data import Paths
from bnpts.inference import proposals
from bnpts.inference.gibbs import Draw, sweep
from bnpts.messages import Workspace
from bnpts.models import Parameters, Problem

TRIAL_SWEEPS = 4
STEP_SWEEPS = TRIAL_SWEEPS + 1  # the most that one step takes; proposing a split costs about a sweep
TRANSITIONS_SAVED = 5  # a rough figure for the log evidence that one state's transitions cost
PROMISING = 1.5  # the largest ratio of a merge's cost to its saving at which it joins others in one trial


@dataclass
class Search:
    """A current draw and its score. Each step tries one move, and takes a few sweeps."""

    problem: Problem
    draw: Draw
    score: float | None = None
    steps: int = 0
    refused: set[tuple[int, int]] = field(default_factory=set)  # merges that failed
    split_tries: dict[int, int] = field(default_factory=dict)
    merging: bool = True  # merges go on until one fails; then it is the turn of splits
    one_at_a_time: bool = False  # several merges together have just failed

    def step(self, workspace: Workspace, rng: Generator) -> int:
        """Returns the sweeps that it took."""
        self.steps += 1
        if self.score is None or self.steps % 6 == 0:  # the draw improves on its own, so its score goes stale
            self.draw, self.score = self._trial(self.draw.paths, self.draw.parameters, workspace, rng)
            return TRIAL_SWEEPS
        if self.steps % 3 == 1 and self.problem.model.size > 1 and self.problem.model.distinct_states().any():
            return self._swap(workspace, rng)
        counts = self.draw.paths.counts()
        if counts.all() or self.merging:
            pairs = self._promising_merges(counts, rng)
            if pairs:
                return self._merge(pairs, workspace, rng)
        if counts.all():
            self.score = None
            self.refused.clear()
            return 0
        return self._split(counts, workspace, rng)

    def _promising_merges(self, counts: Floats, rng: Generator) -> list[tuple[int, int]]:
        """Disjoint pairs that look as if they would gain; failing that, the likeliest one not yet refused."""
        penalty = self._state_penalties
        saved = np.add.outer(penalty(counts), penalty(counts)) - penalty(np.add.outer(counts, counts))
        ratios = proposals.merge_costs(self.problem, self.draw, rng) / (saved + TRANSITIONS_SAVED)
        pairs: list[tuple[int, int]] = []
        for index in np.argsort(ratios, axis=None):
            pair = divmod(int(index), len(counts))
            if ratios[pair] > (PROMISING if pairs else np.inf) or ratios[pair] == np.inf:
                break
            if pair not in self.refused and not set(pair) & {state for chosen in pairs for state in chosen}:
                pairs.append(pair)
                if self.one_at_a_time:
                    break
        return pairs

    def _merge(self, pairs: list[tuple[int, int]], workspace: Workspace, rng: Generator) -> int:
        paths, counts = self.draw.paths, self.draw.paths.counts()
        target, anchored = np.arange(paths.n_states), self.problem.anchored_states()
        for pair in pairs:
            smaller, larger = sorted(pair, key=lambda state: (anchored[state], counts[state]))
            target[smaller] = larger
        if self._offer(paths.renamed(target), self.draw.parameters, workspace, rng):
            self._forget({state for pair in pairs for state in pair})
            self.one_at_a_time = False
        elif len(pairs) > 1:
            self.one_at_a_time = True
        else:
            self.refused.add(pairs[0])
            self.merging = False
        return TRIAL_SWEEPS

    def _split(self, counts: Floats, workspace: Workspace, rng: Generator) -> int:
        tries = np.array([self.split_tries.get(state, 0) for state in range(len(counts))])
        state, spare = (
            int((np.sqrt(counts) / (1 + tries + rng.random(len(counts))) ** 2).argmax()),
            int(counts.argmin()),
        )
        self.split_tries[state] = tries[state] + 1
        parents = np.arange(len(counts))
        parents[spare] = state
        paths = proposals.split(self.problem, self.draw, state, spare, rng)
        if self._offer(paths, self.draw.parameters.inherited(parents), workspace, rng):
            self._forget({state, spare})
        self.merging = tries.sum() % 2 == 1
        return STEP_SWEEPS

    def _swap(self, workspace: Workspace, rng: Generator) -> int:
        """Where the model tells states apart, the right rows may have found the wrong state."""
        names = np.arange(self.problem.model.size)
        first = rng.choice(names[self.problem.model.distinct_states()])
        used = names[(self.draw.paths.counts() > 0) & (names != first)]
        second = rng.choice(used if len(used) else names[names != first])
        names[[first, second]] = second, first
        if self._offer(self.draw.paths.renamed(names), None, workspace, rng):
            self._forget({int(first), int(second)})
        return TRIAL_SWEEPS

    def _forget(self, states: set[int]) -> None:
        self.refused = {pair for pair in self.refused if not states & set(pair)}
        self.split_tries = {state: tries for state, tries in self.split_tries.items() if state not in states}

    def _offer(self, paths: Paths, parameters: Parameters | None, workspace: Workspace, rng: Generator) -> bool:
        draw, score = self._trial(paths, parameters, workspace, rng)
        if accepted := self.score is None or score > self.score:
            self.draw, self.score = draw, score
        return accepted

    def _trial(
        self, paths: Paths, parameters: Parameters | None, workspace: Workspace, rng: Generator
    ) -> tuple[Draw, float]:
        scores = []
        for _ in range(TRIAL_SWEEPS):
            draw = sweep(self.problem, paths, parameters, workspace, rng)
            paths, parameters = draw.paths, draw.parameters
            scores.append(self._score(draw))
        return draw, float(np.mean(scores[1:]))

    def _score(self, draw: Draw) -> float:
        """The log density, less what the parameters have cost to learn.

        That cost is exact for the transitions, and half a log count for each other number, as in BIC. Unlike the
        joint density of data and paths, this does not punish states for overlapping.
        """
        model, paths, moves = self.problem.model, draw.paths, draw.parameters.moves
        counts = paths.moves(stays=not model.duration)
        timing = model.duration.free_parameters(draw.parameters.duration) if model.duration else 0
        fitted = counts[counts > 0] @ np.log(np.vstack([moves.transitions, moves.initial])[counts > 0])
        durations = timing * np.log1p(np.bincount(paths.states)).sum() / 2
        penalty = self._state_penalties(paths.counts()).sum() + durations
        return float(draw.log_density + model.transitions.log_evidence(counts, moves) - fitted - penalty)

    def _state_penalties(self, counts: Floats) -> Floats:
        return self.problem.model.emission.free_parameters(self.draw.parameters.emission) * np.log1p(counts) / 2
