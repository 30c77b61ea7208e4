"""The greedy search over sets of states that opens warm-up.

Gibbs sweeps rarely join two states or part one, so warm-up tries such moves and keeps those that raise an estimate of
the marginal likelihood. That is not a valid sampler, and need not be: only the exact sweeps that follow are kept.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from bnpts.data import Paths
from bnpts.inference import tuning
from bnpts.inference.init import proposals
from bnpts.inference.init.loose_sweep import loose_sweeps
from bnpts.inference.init.regroup import can_regroup, regroup_segments
from bnpts.inference.init.score import Score
from bnpts.inference.mcmc.chain import ChainState
from bnpts.inference.mcmc.draws import Draw
from bnpts.messages import Workspace
from bnpts.models import Parameters, Problem

Pair = tuple[int, int]


@dataclass(frozen=True)
class SearchState:
    """The best draw so far, and what has been tried on it."""

    draw: Draw
    score: Score
    best_score: float = -np.inf
    n_trials: int = 0
    refused_merges: frozenset[Pair] = frozenset()
    split_tries: dict[int, int] = field(default_factory=dict)  # by state
    is_merging: bool = True  # merges go on until one fails; then it is the turn of splits
    merges_singly: bool = False  # since several merges together have just failed

    def forgetting(self, changed_states: set[int]) -> "SearchState":
        """Forget what was tried on states that have changed."""
        return replace(
            self,
            refused_merges=frozenset(pair for pair in self.refused_merges if changed_states.isdisjoint(pair)),
            split_tries={state: tries for state, tries in self.split_tries.items() if state not in changed_states},
            merges_singly=False,
        )


def search_step(problem: Problem, state: ChainState, workspace: Workspace, rng: Generator) -> ChainState:
    """Try one change to the set of states. That counts as a few of the chain's sweeps."""
    model = problem.model
    search: SearchState = state.search or SearchState(state.draw, Score.of(problem, state.draw, rng))
    cycle, turn = divmod(search.n_trials, tuning.CYCLE_STEPS)
    search = replace(search, n_trials=search.n_trials + 1)
    n_sweeps = tuning.TRIAL_SWEEPS
    if turn == tuning.RESCORE_TURN or model.size == 1:
        search = _rescore(problem, search, workspace, rng)
    elif turn in tuning.SWAP_TURNS and model.symmetry.numbered.any():
        search = _try_swap(problem, search, workspace, rng)
    elif turn == tuning.REGROUP_TURN and can_regroup(problem, search.score.emission_size):
        search = _try_regrouping(problem, search, cycle % 2 == 1, workspace, rng)
        n_sweeps = tuning.MOST_STEP_SWEEPS
    elif model.learns_states and search.is_merging and (pairs := _promising_merges(problem, search, rng)):
        search = _try_merges(problem, search, pairs, workspace, rng)
    else:
        search = _try_split(problem, search, workspace, rng)
        n_sweeps = tuning.MOST_STEP_SWEEPS
    return ChainState(search.draw, state.steps + n_sweeps, state.move_counts, search)


def _trial(
    problem: Problem,
    search: SearchState,
    paths: Paths,
    parameters: Parameters | None,
    workspace: Workspace,
    rng: Generator,
) -> SearchState | None:
    """Sweep a few times from these paths. Return the search moved there if it scores no less, and otherwise None."""
    _, *scored = loose_sweeps(problem, paths, parameters, tuning.TRIAL_SWEEPS, workspace, rng)
    mean_score = sum(search.score(problem, draw) for draw in scored) / len(scored)
    return replace(search, draw=scored[-1], best_score=mean_score) if mean_score >= search.best_score else None


def _rescore(problem: Problem, search: SearchState, workspace: Workspace, rng: Generator) -> SearchState:
    """Sweep with no proposal. The draw improves by itself, so its score goes stale."""
    search = replace(search, best_score=-np.inf)
    return _trial(problem, search, search.draw.paths, search.draw.parameters, workspace, rng) or search


def _promising_merges(problem: Problem, search: SearchState, rng: Generator) -> list[Pair]:
    """Choose disjoint pairs that look as if they would gain; or failing that, the likeliest one not yet refused."""
    occupancy = search.draw.paths.counts()
    apart = search.score.state_costs(problem, occupancy)
    savings = np.add.outer(apart, apart) - search.score.state_costs(problem, np.add.outer(occupancy, occupancy))
    cost_ratios = proposals.merge_costs(problem, search.draw, rng) / np.maximum(savings, 1)
    pairs: list[Pair] = []
    taken: set[int] = set()
    for index in np.argsort(cost_ratios, axis=None):
        pair = divmod(int(index), len(occupancy))
        if cost_ratios[pair] == np.inf:
            break
        if pairs and (search.merges_singly or cost_ratios[pair] > tuning.PROMISING):
            break
        if pair not in search.refused_merges and taken.isdisjoint(pair):
            pairs.append(pair)
            taken.update(pair)
    return pairs


def _try_merges(
    problem: Problem, search: SearchState, pairs: list[Pair], workspace: Workspace, rng: Generator
) -> SearchState:
    """Merge all of these pairs in one trial."""
    paths = proposals.merge_states(problem, search.draw.paths, pairs)
    if accepted := _trial(problem, search, paths, search.draw.parameters, workspace, rng):
        return accepted.forgetting({state for pair in pairs for state in pair})
    if len(pairs) > 1:
        return replace(search, merges_singly=True)
    return replace(search, refused_merges=search.refused_merges | {pairs[0]}, is_merging=False)


def _try_split(problem: Problem, search: SearchState, workspace: Workspace, rng: Generator) -> SearchState:
    """Split a state, taking large and untried ones first. If no state is spare, the closest two merge to free one."""
    paths, n_states = search.draw.paths, problem.model.size
    if paths.counts().all():
        closest_pair = divmod(int(proposals.merge_costs(problem, search.draw, rng).argmin()), n_states)
        paths = proposals.merge_states(problem, paths, [closest_pair])
    occupancy = paths.counts()
    tries = np.array([search.split_tries.get(state, 0) for state in range(n_states)])
    priorities = np.sqrt(occupancy) / (1 + tries + rng.random(n_states)) ** 2
    state = int(priorities.argmax())
    spare = problem.spare_state(occupancy)
    search = replace(
        search,
        split_tries=search.split_tries | {state: int(tries[state]) + 1},
        is_merging=bool(tries.sum() % 2),  # merges get their turn after every second split
    )
    grain = (search.n_trials * tuning.GRAIN_STEP + rng.uniform(0, tuning.GRAIN_JITTER)) % 1
    paths, parameters = proposals.propose_split(problem, search.draw, paths, state, spare, rng, grain)
    accepted = _trial(problem, search, paths, parameters, workspace, rng)
    return accepted.forgetting({state, spare}) if accepted else search


def _try_swap(problem: Problem, search: SearchState, workspace: Workspace, rng: Generator) -> SearchState:
    """Swap two states' rows. Where the model tells states apart, the right rows may have found the wrong state."""
    states = np.arange(problem.model.size)
    first = rng.choice(states[problem.model.symmetry.numbered])
    other_states = states[states != first]
    used = other_states[search.draw.paths.counts()[other_states] > 0]
    second = rng.choice(used if len(used) else other_states)
    states[[first, second]] = second, first
    accepted = _trial(problem, search, search.draw.paths.relabelled(states), None, workspace, rng)
    return accepted.forgetting({int(first), int(second)}) if accepted else search


def _try_regrouping(
    problem: Problem, search: SearchState, afresh: bool, workspace: Workspace, rng: Generator
) -> SearchState:
    """Give whole segments to the states that predict them best."""
    accepted = _trial(problem, search, regroup_segments(problem, search.draw, afresh, rng), None, workspace, rng)
    return accepted.forgetting(set(range(problem.model.size))) if accepted else search
