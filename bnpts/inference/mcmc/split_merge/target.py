"""The posterior that split and merge moves leave invariant, and the proposal of the parameters that move with them.

With the transition rows and the conjugate emission parameters integrated out, the target over the labels z, the shared
weights β and the duration parameters θ is

    p(z, β, θ | y) ∝ p(y | z) · p(z's transitions | β) · p(z's durations | θ) · p(β) · p(θ).

The concentrations, non-conjugate emission parameters and hidden variables are held. A move of the states (a, b) draws
two things afresh along with the labels, from a proposal q that depends on the new labels.

- The share s = β_a / (β_a + β_b), with the sum held. Its prior is Beta(c, c), where c = γ / L for L states. It is
  proposed from Beta(c + m_a, c + m_b), where m_k is about the number of tables that serve state k.
- θ_a and θ_b, which cannot be integrated out, since a censored segment has no conjugate term. They are proposed from
  their posterior given the complete segments alone; or they are kept, if that cannot be drawn from exactly.

The *weight* w of labels and their parameters is the target over q. Up to factors that the move leaves alone,

    w = p(y | z) · p(z's transitions | β) · B(c + m_a, c + m_b) / (s^m_a · (1 − s)^m_b)
        · p(the pair's complete durations) · p(the pair's censored durations | θ).

The complete durations' term is their marginal likelihood if θ is proposed, and their likelihood given θ if it is kept.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import lgamma
from typing import NamedTuple, cast

import numpy as np
from numpy.random import Generator

from bnpts._kernels.dirichlet import draw_rows
from bnpts._parameters import put, take
from bnpts._types import Floats, Ints, Values
from bnpts.data import Paths
from bnpts.durations.base import Duration
from bnpts.emissions.protocols import conjugacy
from bnpts.models import Parameters, Problem
from bnpts.transitions import HDP


class Labelling(NamedTuple):
    """Paths, with each state's sufficient statistics of the emissions, summed over all ranks."""

    paths: Paths
    emission_statistics: Floats


class PairSegments(NamedTuple):
    """Segments of the pair's states. Those of state a have side 0, and those of b side 1."""

    sides: Ints
    lengths: Ints


class PairDurations(NamedTuple):
    """What one labelling says of the durations of the pair's states."""

    complete: PairSegments
    censored: PairSegments
    statistics: Floats  # of the complete segments, summed over all ranks
    log_marginal: float | None  # their marginal likelihood; None if θ cannot be drawn exactly, and so is kept


class Summary(NamedTuple):
    """All that the weight w needs to know of one labelling."""

    emission_statistics: Floats
    transition_counts: Floats
    table_counts: Ints  # (m_a, m_b): the number of other states that lead to each, counting the start as one
    durations: PairDurations | None


@dataclass(frozen=True)
class CollapsedPosterior:
    """Compares two labellings that differ only in the states `pair`. `parameters` are the chain's present ones."""

    problem: Problem
    parameters: Parameters
    pair: Ints
    rng: Generator

    def propose_parameters(self, current: Labelling, proposed: Labelling) -> tuple[Parameters, float]:
        """Draw parameters for the proposed labels, and return them with log w(proposed) − log w(current)."""
        before, after = self._summary(current), self._summary(proposed)
        transition = replace(self.parameters.transition, shared_weights=self._propose_log_beta(after.table_counts))
        parameters = Parameters(transition, self.parameters.emission, self._propose_durations(after.durations))
        return parameters, self._log_weight(after, parameters) - self._log_weight(before, self.parameters)

    def _summary(self, labelling: Labelling) -> Summary:
        transition_counts = self.problem.reducer.allreduce(self.problem.model.transition_statistics(labelling.paths))
        is_entered = transition_counts > 0
        is_entered[self.pair, self.pair] = False
        table_counts = is_entered.sum(axis=0)[self.pair]
        return Summary(labelling.emission_statistics, transition_counts, table_counts, self._durations(labelling.paths))

    def _log_weight(self, summary: Summary, parameters: Parameters) -> float:
        """Return log w, without the terms that the move leaves alone."""
        model = self.problem.model
        log_weight = conjugacy.log_evidence(model.emission, summary.emission_statistics, parameters.emission).sum()
        log_weight += model.transitions.log_evidence(summary.transition_counts, parameters.transition)
        log_weight += self._log_share_weight(summary.table_counts, parameters)
        if summary.durations:
            log_weight += self._log_duration_weight(summary.durations, parameters)
        return float(log_weight)

    # The pair's shares of β.

    @property
    def _prior_shape(self) -> float:
        """The shape c = γ / L of each entry of β under the weak-limit prior."""
        prior = cast(HDP, self.problem.model.transitions)
        gamma = self.parameters.transition.concentrations.get("gamma", prior.gamma or 0)
        return gamma / prior.size

    def _propose_log_beta(self, table_counts: Ints) -> Floats:
        """Return log β with the pair's total shared out anew, by a draw from Beta(c + m_a, c + m_b)."""
        log_shares = np.log(self._prior_shape + table_counts)
        draw_rows(log_shares[None], self.rng)  # the log shapes are replaced by the log of a draw
        assert self.parameters.transition.shared_weights is not None
        log_beta = self.parameters.transition.shared_weights.copy()
        log_beta[self.pair] = np.logaddexp.reduce(log_beta[self.pair]) + log_shares
        return log_beta

    def _log_share_weight(self, table_counts: Ints, parameters: Parameters) -> float:
        """Return the log of the share's prior density over its proposal's."""
        assert parameters.transition.shared_weights is not None
        log_beta = parameters.transition.shared_weights[self.pair]
        log_shares = log_beta - np.logaddexp.reduce(log_beta)
        shape_a, shape_b = (self._prior_shape + table_counts).tolist()
        return lgamma(shape_a) + lgamma(shape_b) - lgamma(shape_a + shape_b) - float(table_counts @ log_shares)

    # The durations.

    @property
    def _duration(self) -> Duration:
        return cast(Duration, self.problem.model.duration)

    def _durations(self, paths: Paths) -> PairDurations | None:
        if self.problem.model.duration is None:
            return None
        states, lengths, is_censored = paths.visits()
        is_b = states == self.pair[1]
        is_in_pair, sides = (states == self.pair[0]) | is_b, is_b.astype(int)
        complete, censored = (
            PairSegments(sides[is_wanted], lengths[is_wanted])
            for is_wanted in (is_in_pair & ~is_censored, is_in_pair & is_censored)
        )
        local_rng = self.problem.reducer.local_rng(self.rng)
        augmented = self._duration.sample_hidden(None, complete.sides, complete.lengths.astype(float), local_rng)
        statistics = self.problem.reducer.allreduce(self._duration.statistics(complete.sides, augmented, 2))
        return PairDurations(complete, censored, statistics, self._duration.log_evidence(statistics))

    def _propose_durations(self, durations: PairDurations | None) -> Values:
        """Return θ with the pair's drawn given its complete segments; or as it was, if no exact draw is known."""
        if durations is None or durations.log_marginal is None:
            return self.parameters.duration
        proposed = {name: value.copy() for name, value in self.parameters.duration.items()}
        put(proposed, self.pair, self._duration.draw(durations.statistics, None, self.rng))
        return proposed

    def _log_duration_weight(self, durations: PairDurations, parameters: Parameters) -> float:
        """Return the durations' part of log w."""
        pair_parameters = take(parameters.duration, self.pair)
        log_weight_here = _total(self._duration.log_survival, pair_parameters, durations.censored)
        if durations.log_marginal is None:
            log_weight_here += _total(self._duration.log_pmf, pair_parameters, durations.complete)
        else:
            log_weight_here += self._duration.log_base(durations.complete.lengths)
        return (durations.log_marginal or 0) + self.problem.reducer.allreduce(log_weight_here)


def _total(log_law: Callable[[Values, Ints], Floats], pair_parameters: Values, segments: PairSegments) -> float:
    """Sum a log pmf or a log survival function over segments, evaluating it once for each distinct length."""
    if not len(segments.sides):
        return 0.0
    distinct_lengths = np.unique(segments.lengths) if len(segments.lengths) > 1 else segments.lengths
    length_index = distinct_lengths.searchsorted(segments.lengths)
    return float(log_law(pair_parameters, distinct_lengths)[segments.sides, length_index].sum())
