"""Hogwild Gibbs sampling over MPI ranks (thesis Algorithm 7.1), which is approximate.

Between two synchronisations each rank makes several sweeps with parameters that it draws alone, given its rows and the
other ranks' statistics at the last synchronisation. A cut in a sequence is ignored meanwhile. What is recorded with
each sweep's paths is a draw of the parameters from all ranks' statistics.
"""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator

from bnpts._parameters import put, take
from bnpts._types import Floats, Ints, Values
from bnpts.data import Paths
from bnpts.emissions.containers.densities import Rows
from bnpts.emissions.protocols import adaptation, conjugacy
from bnpts.emissions.protocols.capabilities import supports
from bnpts.inference.mcmc.agglomeration import agglomerate
from bnpts.inference.mcmc.chain import SplitMergeSchedule
from bnpts.inference.mcmc.draws import Draw
from bnpts.inference.mcmc.reachable_states import ReachableStates, may_prune
from bnpts.messages import Workspace
from bnpts.models import Parameters, Problem, Statistics
from bnpts.runtime.mpi.communicator import Communicator

MOST_COMPARED = 200  # new states, the largest first; the others keep their labels


@dataclass(frozen=True)
class HogwildState:
    """All that one rank's part of a Hogwild chain needs to go on from a synchronisation."""

    draw: Draw
    steps: int  # the sweeps that it has made
    move_counts: Counter[str] = field(default_factory=Counter)
    drift: tuple[float, ...] = ()  # how far this rank's log density fell at each synchronisation after warm-up
    new_draws: tuple[Draw, ...] = ()  # those of the last step that came after warm-up

    is_finished: ClassVar[bool] = False


@dataclass(frozen=True)
class HogwildStep:
    """One synchronisation, and the local sweeps that follow it."""

    problem: Problem
    ranks: Communicator
    schedule: SplitMergeSchedule
    search_ends: float
    warmup: int
    local_sweeps: int
    total_sweeps: int  # of the whole run

    def __call__(self, state: HogwildState, workspace: Workspace, rng: Generator) -> HogwildState:
        problem, model = self.problem, self.problem.model
        n_sweeps = min(self.local_sweeps, self.total_sweeps - state.steps)
        local_rng = problem.reducer.local_rng(rng)

        # Synchronise: make the exact moves that are due, and sum the statistics.
        paths, parameters = problem.reducer.connect(state.draw.paths), state.draw.parameters
        rows, augmented = _sample_unobserved(problem, paths, parameters, local_rng)
        split_merge, move_counts = self.schedule.due(state.steps, n_sweeps, state.move_counts, rng)
        if split_merge:
            paths, parameters = split_merge(rows, augmented, paths, parameters)
        local_statistics = problem.statistics_of(augmented, paths, parameters, local_rng)
        synchronised = problem.reducer.allreduce(local_statistics)
        stale = _of_other_ranks(synchronised, local_statistics)

        # Sweep alone. Only `shared_parameters` is the same on every rank.
        statistics, shared_parameters = synchronised, parameters
        draws: list[Draw] = []
        for sweep in range(state.steps, state.steps + n_sweeps):
            if draws:
                rows, augmented = _sample_unobserved(problem, paths, parameters, local_rng)
                statistics = stale + problem.statistics_of(augmented, paths, parameters, local_rng)
            parameters = model.sample_parameters(statistics, parameters, local_rng)
            prune = may_prune(sweep, self.search_ends)
            states = ReachableStates.of(problem, parameters.transition, statistics.occupancy, prune)
            paths, log_density = problem.sample_paths(states.parameters(parameters), rows, workspace, local_rng)
            paths = states.widened(paths)
            if sweep >= self.warmup or len(draws) == n_sweeps - 1:
                shared_parameters = model.sample_parameters(synchronised, shared_parameters, rng)
            draws.append(Draw(shared_parameters, paths, log_density))

        draws[-1], n_new_states = reconcile_new_states(
            problem, self.ranks, draws[-1], parameters, synchronised.occupancy, local_rng
        )
        if n_new_states:
            move_counts = move_counts + Counter({"new states reconciled": n_new_states})
        drift = state.drift
        if state.steps >= self.warmup:
            drift += (state.draw.log_density - draws[0].log_density,)
        after_warmup = tuple(draws[max(self.warmup - state.steps, 0) :])
        return HogwildState(draws[-1], state.steps + n_sweeps, move_counts, drift, after_warmup)


def _sample_unobserved(problem: Problem, paths: Paths, parameters: Parameters, rng: Generator) -> tuple[Rows, Rows]:
    """Return the rows with their missing cells drawn, and those rows augmented with the family's latent variables."""
    rows = problem.sample_missing(paths, parameters, rng)
    return rows, problem.sample_hidden(rows, paths, parameters, rng)


def _of_other_ranks(total: Statistics, local: Statistics) -> Statistics:
    """Subtract this rank's statistics. Rounding must leave nothing in a state that only this rank uses."""
    others = total + local * -1
    used_elsewhere = np.flatnonzero(others.occupancy > 0.5)
    emission = [of_prior * 0 for of_prior in others.emission]
    for cleaned, rounded in zip(emission, others.emission, strict=True):
        cleaned[used_elsewhere] = rounded[used_elsewhere]
    return replace(others, emission=emission)


class _NewState(NamedTuple):
    """A state that was empty at the last synchronisation, and has since gained rows on one rank."""

    rank: int
    label: int
    n_rows: float
    statistics: Floats
    parameters: Values


def reconcile_new_states(
    problem: Problem,
    ranks: Communicator,
    draw: Draw,
    local_parameters: Parameters,
    synchronised_occupancy: Floats,
    rng: Generator,
) -> tuple[Draw, int]:
    """Give the states that were empty one meaning again, and count those that were new.

    Each rank may have put such a label to another use. So all ranks' new states are pooled, and grouped afresh.
    """
    occupancy = draw.paths.counts()
    free_labels = np.flatnonzero((synchronised_occupancy == 0) & ~problem.symmetry.numbered)
    born = free_labels[occupancy[free_labels] > 0]
    if not len(free_labels) or problem.reducer.allreduce(len(born)) == 0:
        return draw, 0

    _, augmented = _sample_unobserved(problem, draw.paths, local_parameters, rng)
    statistics = problem.emission_statistics(augmented, draw.paths)[0]
    born_here = [
        _NewState(ranks.rank, label, occupancy[label], statistics[[label]], take(local_parameters.emission, [label]))
        for label in born.tolist()
    ]
    new_states = [new_state for of_rank in ranks.allgather(born_here) for new_state in of_rank]
    new_states = sorted(new_states, key=lambda new_state: -new_state.n_rows)[:MOST_COMPARED]
    new_labels = free_labels[_grouped(problem, new_states, len(free_labels))]

    renaming = np.arange(draw.paths.n_states)
    emission = {name: value.copy() for name, value in draw.parameters.emission.items()}
    for new_state, label in zip(new_states[::-1], new_labels[::-1], strict=True):  # a group's largest comes last
        if new_state.rank == ranks.rank:
            renaming[new_state.label] = label
        put(emission, [label], new_state.parameters)
    parameters = replace(draw.parameters, emission=emission)
    return replace(draw, parameters=parameters, paths=draw.paths.relabelled(renaming)), len(new_states)


def _grouped(problem: Problem, new_states: list[_NewState], most_groups: int) -> Ints:
    """Group new states by their marginal likelihood; or if the family has none, deal them out in turn."""
    family = problem.model.emission
    has_marginal_likelihood = supports(family, conjugacy.HasMarginalLikelihood)
    if not has_marginal_likelihood or adaptation.shares_parameters(family):
        return np.arange(len(new_states)) % most_groups
    repeats = np.zeros(len(new_states), int)
    statistics = new_states[0].statistics[repeats]
    for number, new_state in enumerate(new_states):
        statistics[[number]] = new_state.statistics
    held_parameters = take(new_states[0].parameters, repeats)

    def log_marginal_likelihood(of_groups: Floats) -> Floats:
        return conjugacy.log_evidence(family, of_groups, take(held_parameters, slice(len(of_groups))))

    return agglomerate(statistics, log_marginal_likelihood, 1, most_groups)
