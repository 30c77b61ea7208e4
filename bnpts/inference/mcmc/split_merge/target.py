"""The posterior of two labellings that differ in a pair of states.

Transition rows and emission parameters are integrated out. How the pair shares its part of β is proposed along with
the labels, and so are its duration parameters, since a censored segment has no conjugate term.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from bnpts._kernels.dirichlet import draw_rows
from bnpts._parameters import put, take
from bnpts._types import Floats, Ints, Values
from bnpts.data import Paths
from bnpts.emissions.protocols import conjugacy
from bnpts.models import Parameters, Problem
from bnpts.transitions import HDP


@dataclass(frozen=True)
class Target:
    problem: Problem
    parameters: Parameters
    pair: Ints
    rng: Generator

    def proposed(self, old_paths: Paths, before: Floats, paths: Paths, after: Floats) -> tuple[Parameters, float]:
        """Parameters for the new paths; and the log ratio of the targets, over that of the parameters' proposals.

        `before` and `after` are the emission statistics of the old paths and the new.
        """
        model, old = self.problem.model, self.parameters
        new = replace(old, transition=replace(old.transition, shared_weights=self._shared_out(paths)))
        if model.duration:
            new = replace(new, duration=self._timed(paths))
        return new, self._log_weight(paths, after, new) - self._log_weight(old_paths, before, old)

    def _shapes(self, counts: Floats) -> tuple[float, Floats]:
        """The pair's prior shape in β, and about how many tables each has."""
        prior = self.problem.model.transitions
        assert isinstance(prior, HDP)
        entries = counts[:, self.pair] * (np.arange(len(counts))[:, None] != self.pair)
        return self.parameters.transition.concentrations.get("gamma", prior.gamma or 0) / prior.size, (entries > 0).sum(
            axis=0
        )

    def _shared_out(self, paths: Paths) -> Floats:
        assert self.parameters.transition.shared_weights is not None
        log_beta = self.parameters.transition.shared_weights.copy()
        draw_rows(
            shares := np.log(
                np.add(*self._shapes(self.problem.reducer.allreduce(paths.transition_counts(stays=False))))
            )[None],
            self.rng,
        )
        log_beta[self.pair] = np.logaddexp(*log_beta[self.pair]) + shares[0]
        return log_beta

    def _segments(self, paths: Paths, censored: bool) -> tuple[Ints, Ints]:
        """The sides and the lengths of the pair's segments of one kind."""
        states, lengths, last = paths.visits()
        own = ((states == self.pair[0]) | (states == self.pair[1])) & (last == censored)
        return (states[own] == self.pair[1]).astype(int), lengths[own]

    def _duration_statistics(self, paths: Paths) -> Floats:
        family = self.problem.model.duration
        sides, lengths = self._segments(paths, censored=False)
        assert family
        segments = family.sample_hidden(None, sides, lengths.astype(float), self.problem.reducer.local_rng(self.rng))
        return self.problem.reducer.allreduce(family.statistics(sides, segments, 2))

    def _timed(self, paths: Paths) -> Values:
        """From the posterior given the whole segments; or as they were, if that cannot be drawn from."""
        family, values = self.problem.model.duration, self.parameters.duration
        assert family
        if family.log_evidence(statistics := self._duration_statistics(paths)) is None:
            return values
        values = {name: value.copy() for name, value in values.items()}
        put(values, self.pair, family.draw(statistics, None, self.rng))
        return values

    def _log_weight(self, paths: Paths, emission: Floats, parameters: Parameters) -> float:
        """The log of the target over the proposal of the parameters, without the terms that the move leaves alone."""
        from scipy.special import betaln

        model, log_beta = self.problem.model, parameters.transition.shared_weights
        assert log_beta is not None
        total = conjugacy.log_evidence(model.emission, emission, parameters.emission).sum()
        counts = self.problem.reducer.allreduce(paths.transition_counts(stays=not model.duration))
        prior, tables = self._shapes(counts)
        shares = log_beta[self.pair] - np.logaddexp(*log_beta[self.pair])
        total += (
            model.transitions.log_evidence(counts, parameters.transition) + betaln(*prior + tables) - tables @ shares
        )
        if not model.duration:
            return float(total)
        values = take(parameters.duration, self.pair)
        whole = self._segments(paths, censored=False)
        evidence = model.duration.log_evidence(self._duration_statistics(paths))
        own = 0.0 if evidence is None else model.duration.log_base(whole[1])
        laws = [(model.duration.log_survival, self._segments(paths, censored=True))]
        for law, (sides, lengths) in laws if evidence is not None else [*laws, (model.duration.log_pmf, whole)]:
            distinct, index = np.unique(lengths, return_inverse=True)
            own += law(values, distinct)[sides, index].sum() if len(sides) else 0
        return float(total + (evidence or 0) + self.problem.reducer.allreduce(own))
