"""Chains whose rows are spread over ranks: exact, or Hogwild (thesis Algorithm 7.1)."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from numpy.random import Generator

from bnpts._parameters import put, take
from bnpts._types import Floats, Ints
from bnpts.data import Paths
from bnpts.emissions.protocols import adaptation, conjugacy, hidden_variables
from bnpts.inference.chain import SEARCH_SHARE, Chain, Progress
from bnpts.inference.init.regroup import agglomerated
from bnpts.inference.mcmc.gibbs import Draw
from bnpts.inference.mcmc.reachable_states import Reach
from bnpts.messages import Workspace
from bnpts.models import Parameters, Process, Statistics
from bnpts.runtime.mpi.shard import Shard

MOST_COMPARED = 200  # new states, the largest first; the others keep their labels


def spread_starts(problem: Shard, warmup: int, init: Process | None, rngs: list[Generator]) -> list[Progress]:
    """The search is made on a sample of the data, each chain's on one rank. Exact sweeps take the rest of warm-up."""
    ranks = problem.ranks
    sweeps = 0 if init else int(SEARCH_SHARE * warmup)
    workspace = Workspace()
    found = {}
    searches = [(problem.subsample(rng), np.random.default_rng(rng.integers(2**63))) for rng in rngs]
    for number, (sample, rng) in list(enumerate(searches))[ranks.rank :: ranks.size]:
        (chain := Chain(sample, warmup, Progress(rng), init)).advance(sweeps, workspace)
        found[number] = chain.progress.draw and chain.progress.draw.parameters
    ranks.barrier()
    states = []
    for number, rng in enumerate(rngs):
        parameters = ranks.broadcast(found.get(number), number % ranks.size)
        own = problem.reducer.local_rng(rng)
        assert parameters
        nothing = Paths.from_labels(np.zeros(len(problem.data), int), problem.model.size, problem.data.offsets)
        rows = hidden_variables.sample_missing(problem.model.emission, None, problem.rows, nothing, own)
        states.append(
            Progress(rng, sweeps, Draw(parameters, *problem.sample_paths(parameters, rows, workspace, own), rows))
        )
    return states


@dataclass
class HogwildChain(Chain):
    """Each rank draws parameters of its own, given its rows and the others' statistics at the last synchronisation.

    A cut is ignored between synchronisations. What is recorded with each sweep's paths is a draw from all statistics.
    """

    problem: Shard
    _: KW_ONLY
    local_sweeps: int
    steps: int  # in the whole run

    def advance(self, until: int, workspace: Workspace) -> bool:
        problem, own = self.problem, self.progress
        while own.sweeps < until:
            assert own.draw
            draw, count = own.draw, min(self.local_sweeps, self.steps - own.sweeps)
            paths, previous, rng = draw.paths, draw.parameters, problem.reducer.local_rng(own.rng)
            rows, augmented = self._completed(paths, previous, rng)
            if moves := self._moves(count):
                paths, previous = moves(rows, augmented, paths, previous)
            mine = problem.statistics_of(augmented, problem.reducer.connect(paths), previous, rng)
            total, shared, draws = problem.reducer.allreduce(mine), previous, list[Draw]()
            others, statistics = _others(total, mine), total
            for sweep in range(count):
                if sweep:
                    rows, augmented = self._completed(paths, previous, rng)
                    statistics = others + problem.statistics_of(augmented, paths, previous, rng)
                previous = problem.model.sample_parameters(statistics, previous, rng)
                reach = Reach.of(
                    problem, previous.transition, statistics.occupancy, self._has_settled(own.sweeps + sweep)
                )
                paths, log_density = problem.sample_paths(reach.parameters(previous), rows, workspace, rng)
                paths = reach.widened(paths)
                if sweep == count - 1 or own.sweeps + sweep >= self.warmup:
                    shared = problem.model.sample_parameters(total, shared, own.rng)
                draws.append(Draw(shared, paths, log_density, rows))
            own.draw = draws[-1] = self._reconciled(draws[-1], previous, total.occupancy, rng)
            if kept := draws[max(self.warmup - own.sweeps, 0) :]:
                own.drift += [draw.log_density - draws[0].log_density] * (own.sweeps >= self.warmup)
                self._record(kept)
            own.sweeps += count
        return False

    def _completed(self, paths: Paths, previous: Parameters, rng: Generator) -> tuple[Floats, Floats]:
        rows = hidden_variables.sample_missing(
            self.problem.model.emission, previous.emission, self.problem.rows, paths, rng
        )
        return rows, self.problem.sample_hidden(rows, paths, previous, rng)

    def _reconciled(self, draw: Draw, own: Parameters, before: Floats, rng: Generator) -> Draw:
        """States that were empty may now mean something else on each rank. They are pooled, and grouped afresh."""
        problem = self.problem
        emission = self.problem.model.emission
        counts = draw.paths.counts()
        free = np.flatnonzero((before == 0) & ~problem.symmetry.numbered)
        born = free[counts[free] > 0]
        if not len(free) or problem.reducer.allreduce(len(born)) == 0:
            return draw
        statistics = problem.emission_statistics(self._completed(draw.paths, own, rng)[1], draw.paths)[0]
        units = problem.ranks.allgather([(counts[k], int(k), statistics[[k]], take(own.emission, [k])) for k in born])
        listed = sorted(((rank, *unit) for rank, found in enumerate(units) for unit in found), key=lambda x: -x[1])
        listed, names = listed[:MOST_COMPARED], np.arange(draw.paths.n_states)
        groups = np.arange(len(listed)) % len(free)
        if not conjugacy.family_without(emission, "log_evidence") and not adaptation.shares_parameters(emission):
            pooled = statistics[np.zeros(len(listed), int)]
            held = take(listed[0][4], np.zeros(len(listed), int))
            for number, unit in enumerate(listed):
                pooled[[number]] = unit[3]
            groups = agglomerated(
                pooled, lambda x: conjugacy.log_evidence(emission, x, take(held, slice(len(x)))), 1, len(free)
            )
        values = {name: value.copy() for name, value in draw.parameters.emission.items()}
        for (rank, _, state, _, fitted), label in zip(listed[::-1], free[groups][::-1], strict=True):
            names[state] = label if rank == problem.ranks.rank else names[state]
            put(values, [label], fitted)
        self.progress.moves.update({"new states reconciled": len(listed)})
        return replace(draw, parameters=replace(draw.parameters, emission=values), paths=draw.paths.renamed(names))


def _others(total: Statistics, own: Statistics) -> Statistics:
    """Rounding must leave nothing in a state that only this rank uses."""
    others = total + own * -1
    used: Ints = np.flatnonzero(others.occupancy > 0.5)
    emptied = [part * 0 for part in others.emission]
    for target, source in zip(emptied, others.emission, strict=True):
        target[used] = source[used]
    return replace(others, emission=emptied)
