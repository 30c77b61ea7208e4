"""The hierarchical Dirichlet process (HDP) prior on transitions: plain, sticky, or without self-transitions."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from bnpts._kernels.dirichlet import draw_rows
from bnpts._kernels.hdp import Hierarchy
from bnpts._types import Bools, Floats
from bnpts.transitions import sticks
from bnpts.transitions.base import CountedTransitions, TransitionParameters

# Each concentration's log-normal hyperprior: its median, and the standard deviation of its log.
# An array of log concentrations is in this order, here and in the kernel.
HYPERPRIORS = {"alpha": (4.0, 1.5), "gamma": (1.5, 1.0), "kappa": (20.0, 2.0)}


@dataclass(frozen=True)
class HDP(CountedTransitions):
    """The weak-limit approximation to the HDP, with L states::

        β ~ Dirichlet(γ/L, …, γ/L)        the shared weights: how popular each state is
        π_j ~ Dirichlet(αβ + κδ_j)        row j of the transition matrix
        π_0 ~ Dirichlet(αβ)               the initial distribution

    This is a `Transitions` with `HasMeanField`, which document the methods. It has no mode, so it does not support EM.

    Attributes
    ----------
    size
        The truncation L, which is the most states that can be used.
    hollow
        Whether no state follows itself, as in a semi-Markov model. Entry j is then dropped from row j.
    alpha
        The concentration α: how closely each row follows β. A concentration that is None is learned.
    gamma
        The concentration γ: how evenly β is spread, and so how many states tend to be used.
    kappa
        The stickiness κ: the extra prior count of each self-transition.
    truncated
        If false, β has the stick-breaking prior GEM(γ), and the unused states stand for all that were never seen.
    """

    size: int
    hollow: bool
    alpha: float | None
    gamma: float | None
    kappa: float | None
    truncated: bool = True

    @cached_property
    def allowed(self) -> Bools:
        if self.hollow:
            return ~np.eye(self.size + 1, self.size, dtype=bool)
        return np.ones((self.size + 1, self.size), dtype=bool)

    @property
    def _fixed_concentrations(self) -> dict[str, float | None]:
        return {"alpha": self.alpha, "gamma": self.gamma, "kappa": self.kappa}

    @cached_property
    def _hyperpriors(self) -> Floats:
        """The prior mean and standard deviation of each log concentration, (3, 2). A fixed one has no deviation."""
        pairs = [
            HYPERPRIORS[name] if fixed is None else (fixed, 0) for name, fixed in self._fixed_concentrations.items()
        ]
        medians, deviations = np.array(pairs, dtype=float).T
        with np.errstate(divide="ignore"):  # κ may be 0
            return np.column_stack([np.log(medians), deviations])

    def _beta_and_concentrations(self, transition: TransitionParameters | None) -> tuple[Floats, dict[str, float]]:
        """Return log β, and α, γ and κ by name.

        Where `transition` does not hold them, β is uniform and a learned concentration is at its prior median.
        """
        defaults = {
            name: HYPERPRIORS[name][0] if fixed is None else fixed for name, fixed in self._fixed_concentrations.items()
        }
        if transition is None or transition.shared_weights is None:
            return np.full(self.size, -np.log(self.size)), defaults
        return transition.shared_weights, {
            name: transition.concentrations.get(name, defaults[name]) for name in defaults
        }

    def hyperparameters(self, transition: TransitionParameters | None) -> tuple[Floats, Floats]:
        """Return log β and log (α, γ, κ) as fresh arrays, which the caller may change."""
        log_beta, concentrations = self._beta_and_concentrations(transition)
        with np.errstate(divide="ignore"):  # κ may be 0
            return log_beta.copy(), np.log(list(concentrations.values()))

    def _learned_concentrations(self, log_concentrations: Floats) -> dict[str, float]:
        fixed = self._fixed_concentrations
        values = np.exp(log_concentrations).tolist()
        return {name: value for name, value in zip(HYPERPRIORS, values, strict=True) if fixed[name] is None}

    def prior_shapes(self, transition: TransitionParameters | None) -> Floats:
        """Return the rows' prior Dirichlet shapes αβ + κδ_j, (L + 1, L), under the hyperparameters of `transition`."""
        log_beta, (log_alpha, _, log_kappa) = self.hyperparameters(transition)
        stickiness = np.exp(log_kappa) * np.eye(self.size + 1, self.size)
        return np.asarray((np.exp(log_alpha + log_beta) + stickiness) * self.allowed)

    def compiled(self, previous: TransitionParameters | None, semi_markov: bool) -> Hierarchy:
        """Return this prior's compiled form, which starts from the hyperparameters of `previous`."""
        return Hierarchy(*self._beta_and_concentrations(previous), self._hyperpriors, self.hollow, self.truncated)

    def draw(self, counts: Floats, previous: TransitionParameters | None, rng: Generator) -> TransitionParameters:
        """Take one Gibbs step: the table counts, β and the concentrations with the rows integrated out, then the rows.

        The table counts are the auxiliary variables of the Chinese restaurant franchise, given which β is conjugate.
        """
        return TransitionParameters.from_part(self.compiled(previous, self.hollow).drawn(counts, rng))

    def sample_prior(self, rng: Generator) -> TransitionParameters:
        """Draw the concentrations, β and the rows from the prior."""
        means, deviations = self._hyperpriors.T
        log_concentrations = means + deviations * rng.standard_normal(len(HYPERPRIORS))
        _, log_gamma, _ = log_concentrations
        log_beta = np.full((1, self.size), log_gamma - np.log(self.size))
        draw_rows(log_beta, rng)  # replaces the log shapes by the log of the draw
        no_rows = np.empty(0)
        start = TransitionParameters(no_rows, no_rows, log_beta[0], self._learned_concentrations(log_concentrations))
        return self.draw(np.zeros((self.size + 1, self.size)), start, rng)

    def log_evidence(self, counts: Floats, transition: TransitionParameters) -> float:
        return self.compiled(transition, self.hollow).log_evidence(counts)

    def mean_field(
        self, counts: Floats, previous: TransitionParameters | None, refit: bool
    ) -> tuple[TransitionParameters, float]:
        """Update the rows' Dirichlet factors, and the point estimates of β and the concentrations (see `sticks`).

        Here β has L + 1 entries. The last is the weight of all further states.
        """
        counts = counts * self.allowed
        log_beta, log_concentrations = self.hyperparameters(previous)
        has_estimate = len(log_beta) > self.size  # a draw, or no `previous`, lacks the last entry
        if refit or not has_estimate:
            starts = [np.log(_guess_beta(counts))]
            if has_estimate:
                starts.append(log_beta)
            log_beta, log_concentrations = sticks.improve(
                counts, self._hyperpriors, self.hollow, starts, log_concentrations
            )

        log_alpha, _, log_kappa = log_concentrations
        stickiness = np.diag(np.append(np.full(self.size, np.exp(log_kappa)), 0))
        prior_shapes = np.exp(log_alpha + log_beta.clip(sticks.MIN_LOG_BETA)) + stickiness
        prior_shapes[:, :-1] *= self.allowed
        factor, kl_divergence = TransitionParameters.mean_field_factor(counts, prior_shapes)

        point, _ = sticks.to_point(log_beta, log_concentrations)
        log_hyperprior, _ = sticks.log_prior(point, self._hyperpriors)
        concentrations = self._learned_concentrations(log_concentrations)
        return replace(factor, shared_weights=log_beta, concentrations=concentrations), kl_divergence - log_hyperprior


def _guess_beta(counts: Floats) -> Floats:
    """Guess β, unnormalised, by giving a state one table for each row that leads to it, and all further states one."""
    table_counts = np.minimum(counts, 1).sum(axis=0)
    # Unused states get tiny weights that halve from one to the next, as sticks do, but never underflow.
    tiny_weights = 1e-3 * 0.5 ** np.arange(len(table_counts)).clip(max=500)
    return np.append(table_counts + tiny_weights, 1)
