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


@dataclass(frozen=True)
class CollapsedPosterior:
    """Compares two labellings that differ only in the states `pair`. `parameters` are the chain's present ones."""

    problem: Problem
    parameters: Parameters
    pair: Ints
    rng: Generator

    def propose_parameters(self, current: Labelling, proposed: Labelling) -> tuple[Parameters, float]:
        """Draw parameters for the proposed labels, and return them with log w(proposed) − log w(current)."""
        transition = replace(self.parameters.transition, shared_weights=self._propose_log_beta(proposed.paths))
        parameters = replace(self.parameters, transition=transition)
        if duration := self.problem.model.duration:
            parameters = replace(parameters, duration=self._propose_durations(duration, proposed.paths))
        return parameters, self._log_weight(proposed, parameters) - self._log_weight(current, self.parameters)

    def _log_weight(self, labelling: Labelling, parameters: Parameters) -> float:
        """Return log w, without the terms that the move leaves alone."""
        model = self.problem.model
        log_weight = conjugacy.log_evidence(model.emission, labelling.emission_statistics, parameters.emission).sum()
        log_weight += self._log_transition_weight(labelling.paths, parameters)
        if model.duration:
            log_marginal, log_remainder = self._log_duration_terms(model.duration, labelling.paths, parameters)
            log_weight = log_weight + log_marginal + log_remainder
        return float(log_weight)

    # The transitions, and the pair's shares of β.

    @property
    def _prior_shape(self) -> float:
        """The shape c = γ / L of each entry of β under the weak-limit prior."""
        prior = cast(HDP, self.problem.model.transitions)
        gamma = self.parameters.transition.concentrations.get("gamma", prior.gamma or 0)
        return gamma / prior.size

    def _table_counts(self, transition_counts: Floats) -> Ints:
        """Return (m_a, m_b): for each state, the number of other states that lead to it, counting the start as one."""
        is_entered = transition_counts[:, self.pair] > 0
        is_entered[self.pair, [0, 1]] = False  # self-transitions
        return np.asarray(is_entered.sum(axis=0))

    def _propose_log_beta(self, paths: Paths) -> Floats:
        """Return log β with the pair's total shared out anew, by a draw from Beta(c + m_a, c + m_b)."""
        transition_counts = self.problem.reducer.allreduce(paths.transition_counts(stays=False))
        log_shares = np.log(self._prior_shape + self._table_counts(transition_counts))
        draw_rows(log_shares[None], self.rng)  # the log shapes are replaced by the log of a draw
        assert self.parameters.transition.shared_weights is not None
        log_beta = self.parameters.transition.shared_weights.copy()
        log_beta[self.pair] = np.logaddexp(*log_beta[self.pair]) + log_shares
        return log_beta

    def _log_transition_weight(self, paths: Paths, parameters: Parameters) -> float:
        """Return log p(z's transitions | β), plus the log of the share's prior density over its proposal's."""
        from scipy.special import betaln

        model = self.problem.model
        transition_counts = self.problem.reducer.allreduce(model.transition_statistics(paths))
        log_marginal = model.transitions.log_evidence(transition_counts, parameters.transition)

        log_beta = parameters.transition.shared_weights
        assert log_beta is not None
        log_shares = log_beta[self.pair] - np.logaddexp(*log_beta[self.pair])
        table_counts = self._table_counts(transition_counts)
        shape_a, shape_b = self._prior_shape + table_counts
        return float(log_marginal + betaln(shape_a, shape_b) - table_counts @ log_shares)

    # The durations.

    def _segments(self, paths: Paths, censored: bool) -> PairSegments:
        """Return the pair's censored segments, or else its complete ones."""
        states, lengths, is_censored = paths.visits()
        state_a, state_b = self.pair
        is_wanted = ((states == state_a) | (states == state_b)) & (is_censored == censored)
        return PairSegments((states[is_wanted] == state_b).astype(int), lengths[is_wanted])

    def _duration_statistics(self, duration: Duration, complete: PairSegments) -> Floats:
        """Return the sufficient statistics of the two states' complete segments, summed over all ranks."""
        local_rng = self.problem.reducer.local_rng(self.rng)
        augmented = duration.sample_hidden(None, complete.sides, complete.lengths.astype(float), local_rng)
        return self.problem.reducer.allreduce(duration.statistics(complete.sides, augmented, 2))

    def _propose_durations(self, duration: Duration, paths: Paths) -> Values:
        """Return θ with the pair's drawn given its complete segments; or as it was, if no exact draw is known."""
        statistics = self._duration_statistics(duration, self._segments(paths, censored=False))
        if duration.log_evidence(statistics) is None:
            return self.parameters.duration
        proposed = {name: value.copy() for name, value in self.parameters.duration.items()}
        put(proposed, self.pair, duration.draw(statistics, None, self.rng))
        return proposed

    def _log_duration_terms(self, duration: Duration, paths: Paths, parameters: Parameters) -> tuple[float, float]:
        """Return the durations' part of log w as two terms: that of the sufficient statistics, and the remainder."""
        pair_parameters = take(parameters.duration, self.pair)
        complete = self._segments(paths, censored=False)
        log_censored = _total(duration.log_survival, pair_parameters, self._segments(paths, censored=True))
        log_marginal = duration.log_evidence(self._duration_statistics(duration, complete))
        if log_marginal is None:  # θ is kept
            log_marginal = 0.0
            log_remainder = log_censored + _total(duration.log_pmf, pair_parameters, complete)
        else:
            log_remainder = log_censored + duration.log_base(complete.lengths)
        return log_marginal, self.problem.reducer.allreduce(log_remainder)


def _total(log_law: Callable[[Values, Ints], Floats], pair_parameters: Values, segments: PairSegments) -> float:
    """Sum a log pmf or a log survival function over segments, evaluating it once for each distinct length."""
    if not len(segments.sides):
        return 0.0
    distinct_lengths, length_index = np.unique(segments.lengths, return_inverse=True)
    return float(log_law(pair_parameters, distinct_lengths)[segments.sides, length_index].sum())
