"""One Gibbs sweep of a factorial model."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from bnpts import messages
from bnpts._types import Ints, Values
from bnpts.data import Paths
from bnpts.inference.mcmc.factorial.joint import chosen_sources, moved_together
from bnpts.messages import Workspace
from bnpts.models import Parameters
from bnpts.models.constraints import locating_dead_ends
from bnpts.models.factorial_problem import FactorialProblem


@dataclass(frozen=True)
class FactorialDraw:
    parameters: list[Parameters]
    labels: Ints  # sources × blocks

    @property
    def emissions(self) -> list[Values]:
        return [own.emission for own in self.parameters]

    def paths(self, problem: FactorialProblem) -> list[Paths]:
        return [problem.paths(own, source.model.size) for own, source in zip(self.labels, problem.sources, strict=True)]


def from_prior(problem: FactorialProblem, rng: Generator) -> FactorialDraw:
    """With every source in its first state, which no sweep need keep."""
    labels = np.zeros((len(problem.sources), len(problem.moments)), np.int32)
    parameters = []
    for source in problem.sources:
        whole = Paths.from_labels(np.zeros(len(problem.data), int), source.model.size, problem.data.offsets)
        parameters.append(
            source.model.sample_parameters(source.statistics_of(problem.rows, whole, None, rng) * 0, None, rng)
        )
    return FactorialDraw(parameters, labels)


def sweep(
    problem: FactorialProblem,
    state: FactorialDraw,
    workspace: Workspace,
    rng: Generator,
    joint: int,
    tally: Counter[str],
) -> FactorialDraw:
    """Each source's path, then `joint` moves of several at once, and then the parameters."""
    problem = problem.completed(state.emissions, state.labels, rng)
    labels = state.labels.copy()
    for k in rng.permutation(len(labels)).tolist():
        labels[k] = source_path(problem, FactorialDraw(state.parameters, labels), k, workspace, rng)
    for _ in range(joint):
        if len(moving := chosen_sources(problem, rng)) > 1:
            labels = moved_together(problem, state.parameters, labels, moving, workspace, rng, tally)
    return FactorialDraw(_parameters(problem, FactorialDraw(state.parameters, labels), rng), labels)


def source_path(
    problem: FactorialProblem, state: FactorialDraw, source: int, workspace: Workspace, rng: Generator
) -> Ints:
    """One source's label for each block, given the others' states."""
    chain = state.parameters[source].chain(problem.sources[source].model.duration)
    stays = np.ones(chain.size) if chain.dwell else chain.transitions.diagonal()
    with locating_dead_ends(problem.data, problem.blocks.edges):
        evidence = problem.log_potentials(state.emissions, state.labels, [source], stays)
        return messages.sample_paths(chain, evidence, workspace, rng)[0].labels()


def _parameters(problem: FactorialProblem, state: FactorialDraw, rng: Generator) -> list[Parameters]:
    """A covariance is learned from a draw of its source's signal. The means need none, and mix better without."""
    emissions = problem.with_means(state.emissions, state.labels, rng)[0]
    all_paths = state.paths(problem)
    drawn = []
    learning = [any(isinstance(vars(x)["covariance"], str) for x in own.model.emissions) for own in problem.sources]
    if any(learning):
        signals = problem.signals(emissions, state.labels, rng)[1]
        signals[:, np.isnan(problem.data.values).all(axis=1)] = np.nan
    for k, (source, paths, before) in enumerate(zip(problem.sources, all_paths, state.parameters, strict=True)):
        model = source.model
        if learning[k]:
            found = replace(source, likelihood_weight=problem.likelihood_weight).weighted(
                model.emission_statistics(signals[k], paths)
            )
            emissions[k] = model.sample_emission(found, emissions[k], rng)
        statistics = model.statistics([], paths, before, rng)
        moves = model.transitions.draw(statistics.transition, before.transition, rng)
        drawn.append(Parameters(moves, emissions[k], model.sample_duration(statistics.duration, before.duration, rng)))
    return drawn


def score(problem: FactorialProblem, state: FactorialDraw, rng: Generator) -> float:
    """The log density of the data and the paths, with the means and the transitions integrated out."""
    total = problem.with_means(state.emissions, state.labels, rng)[1]
    for source, paths, own in zip(problem.sources, state.paths(problem), state.parameters, strict=True):
        model = source.model
        total += model.transitions.log_evidence(paths.transition_counts(stays=not model.duration), own.transition)
        if model.duration:
            timed = own.transition.matrix.diagonal() == 0
            lengths, index = np.unique(paths.lengths, False, True)
            laws = np.array(
                [law(own.duration, lengths) for law in (model.duration.log_pmf, model.duration.log_survival)]
            )
            total += laws[paths.censored.astype(int), paths.states, index][timed[paths.states]].sum()
    return float(total)
