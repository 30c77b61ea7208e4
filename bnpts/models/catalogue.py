"""The four basic models: HMM, HSMM, HDPHMM and HDPHSMM, with the checks of their arguments.

They differ only in their transition prior, and in whether they have a duration family.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bnpts._checks import InputError, check_int, check_number, set_frozen
from bnpts._types import Bools
from bnpts.durations.base import Duration
from bnpts.emissions.base import Emission
from bnpts.emissions.protocols import nesting
from bnpts.models.model import Model, StatePriors
from bnpts.models.symmetry import Symmetry
from bnpts.transitions import HDP, Dirichlet, Reversible, Transitions

MOST_STATES = 2000
BASE_CLASS_OF_PART: dict[str, type] = {"emission": Emission, "duration": Duration}
EXAMPLE_OF_PART = {"emission": "emissions.Gaussian()", "duration": "durations.Geometric()"}

ForbiddenTransitions: TypeAlias = ArrayLike | set[tuple[int, int]] | None
"""A user gives (from, to) pairs or a boolean matrix, and a model holds a sorted tuple of pairs."""


@dataclass(frozen=True, repr=False, kw_only=True)
class Finite(Model):
    """A model with a known number of states, and flat Dirichlet priors over the transitions that are allowed."""

    n_states: int
    forbidden: ForbiddenTransitions = ()
    left_to_right: bool = False
    absorbing: bool = False

    learns_states: ClassVar = False

    def __post_init__(self) -> None:
        _check_settings(self, size_name="n_states")
        set_frozen(self, forbidden=_forbidden_pairs(self.forbidden, self.n_states))
        set_frozen(self, left_to_right=bool(self.left_to_right), absorbing=bool(self.absorbing))
        dead_ends = np.flatnonzero(~self.transitions.allowed.any(axis=1))
        if len(dead_ends):
            raise InputError(f"every move from state {dead_ends[0]} is forbidden; allow one, if only staying")

    @cached_property
    def transitions(self) -> Transitions:
        """The prior over the initial distribution and the transition matrix."""
        allowed = self._allowed_by_settings()
        matrix = allowed[:-1]  # a view, which leaves out the initial distribution
        if self.reversible:
            matrix &= matrix.T
            return Reversible(allowed)
        if self.duration:
            # In a semi-Markov model, only a state with nowhere else to go follows itself, and it does so for ever.
            np.fill_diagonal(matrix, False)
            np.fill_diagonal(matrix, ~matrix.any(axis=1))
        return Dirichlet(allowed)

    def _allowed_by_settings(self) -> Bools:
        """Mark what `left_to_right`, `absorbing` and `forbidden` allow: (N + 1) × N, with the initial states last."""
        size = self.n_states
        stay = np.eye(size, dtype=bool)
        if self.left_to_right:
            matrix = stay | np.eye(size, k=1, dtype=bool)
            initial = np.arange(size) == 0
        else:
            matrix = np.ones((size, size), dtype=bool)
            initial = np.ones(size, dtype=bool)
        if self.absorbing:
            matrix[-1] = stay[-1]
        for origin, destination in np.asarray(self.forbidden):
            matrix[origin, destination] = False
        return np.vstack([matrix, initial])

    @cached_property
    def symmetry(self) -> Symmetry:
        """The permutations of the states that leave this prior unchanged, which must keep what is forbidden."""
        is_restricted = self.forbidden or self.left_to_right or self.absorbing
        return Symmetry(super().symmetry.pinned, self.transitions.allowed if is_restricted else None)


@dataclass(frozen=True, repr=False)
class HMM(Finite):
    """A hidden Markov model with a known number of states.

    With N states, the generative model is::

        π_0, π_1, ..., π_N ~ Dirichlet(1, ..., 1)     the initial distribution, and each row of transitions
        θ_k ~ the emission family's prior
        z_1 ~ π_0,   z_t | z_(t−1) = j ~ π_j
        y_t | z_t = k ~ emission(θ_k)

    Each Dirichlet is over just the entries that are allowed. A model that forbids any transition reports all of its
    states in a fit, under their own numbers.

    Parameters
    ----------
    emission : Emission
        The family of a row's distribution in each state, with its prior, such as `emissions.Gaussian()`.
    state_emissions : dict of int to Emission, optional
        Other priors, of the same family, for particular states. Those states keep their numbers in a fit.
    n_states : int
        The number of states N, from 1 to 2,000.
    forbidden : list of (int, int), or boolean array of shape (N, N), optional
        The (from, to) transitions that never happen.
    left_to_right : bool, default False
        Whether the chain starts in state 0, and either stays or goes on to the next state.
    absorbing : bool, default False
        Whether the last state is never left.
    reversible : bool, default False
        Whether the chain obeys detailed balance. A transition that is forbidden one way is then forbidden both ways,
        and the prior is over the symmetric fluxes between states instead of the rows. It cannot be combined with
        `left_to_right` or `absorbing`.

    See Also
    --------
    HDPHMM : Learns the number of states.
    HSMM : Gives each state a distribution of durations.

    Examples
    --------
    >>> data = np.random.default_rng(0).normal(np.repeat([0, 10, 0], [40, 30, 30]))
    >>> model = bnpts.HMM(bnpts.emissions.Gaussian(), n_states=2)
    >>> fit = bnpts.sample(model, data, chains=1, warmup=30, draws=20, cores=1, seed=0)
    >>> np.flatnonzero(np.diff(fit.states)) + 1  # the rows at which the state changes
    array([40, 70])
    """

    _: KW_ONLY
    reversible: bool = False

    def __post_init__(self) -> None:
        set_frozen(self, reversible=bool(self.reversible))
        if self.reversible and (self.left_to_right or self.absorbing):
            raise InputError("a reversible chain can return to every state; drop left_to_right and absorbing, or it")
        super().__post_init__()
        if self.reversible and self.forbidden:
            from scipy.sparse.csgraph import connected_components

            n_classes, _ = connected_components(self.transitions.allowed[:-1])
            if n_classes > 1:
                raise InputError("the forbidden moves cut a reversible chain's states in two; allow a move across")


@dataclass(frozen=True, repr=False)
class HSMM(Finite):
    """A hidden semi-Markov model with a known number of states, each of which lasts for a drawn duration.

    With N states, and segments numbered by s, the generative model is::

        π_0, π_1, ..., π_N ~ Dirichlet(1, ..., 1)     with π_jj = 0, so that no state follows itself
        θ_k ~ the emission family's prior,   ω_k ~ the duration family's prior
        z_1 ~ π_0,   z_s | z_(s−1) = j ~ π_j
        d_s | z_s = k ~ duration(ω_k)                 1 or more
        y_t ~ emission(θ_k)                           for each of the d_s rows of the segment

    Each sequence starts a fresh segment, and its last segment is right-censored. Each Dirichlet is over just the
    entries that are allowed, and a state with nowhere to go lasts for ever. A model that forbids any transition
    reports all of its states in a fit, under their own numbers.

    Parameters
    ----------
    emission : Emission
        The family of a row's distribution in each state, with its prior, such as `emissions.Gaussian()`.
    duration : Duration
        The family of a segment's length in each state, with its prior, such as `durations.NegativeBinomial()`.
    state_emissions : dict of int to Emission, optional
        Other priors, of the same family, for particular states. Those states keep their numbers in a fit.
    n_states : int
        The number of states N, from 2 to 2,000.
    forbidden : list of (int, int), or boolean array of shape (N, N), optional
        The (from, to) transitions that never happen.
    left_to_right : bool, default False
        Whether the chain starts in state 0, and goes on only to the next state.
    absorbing : bool, default False
        Whether the last state is never left.
    state_durations : dict of int to Duration, optional
        Other duration priors for particular states, as `state_emissions` has emission priors.

    See Also
    --------
    HDPHSMM : Learns the number of states.
    HMM : Has geometric durations.

    Examples
    --------
    >>> data = np.random.default_rng(0).normal(np.repeat([0, 10, 20], [40, 30, 30]))
    >>> model = bnpts.HSMM(bnpts.emissions.Gaussian(), bnpts.durations.Poisson(), n_states=3, left_to_right=True)
    >>> fit = bnpts.sample(model, data, chains=1, warmup=30, draws=20, cores=1, seed=0)
    >>> np.bincount(fit.states)  # the rows in each state
    array([40, 30, 30])
    """

    duration: Duration = field()  # a bare annotation would inherit None as its default
    _: KW_ONLY
    state_durations: StatePriors[Duration] = ()


@dataclass(frozen=True, repr=False)
class HDPHMM(Model):
    """A hidden Markov model that learns its number of states: the sticky hierarchical Dirichlet process HMM.

    In the weak-limit approximation with L = `max_states`, the generative model is::

        β ~ Dirichlet(γ/L, ..., γ/L)                  the states' overall popularity
        π_0 ~ Dirichlet(αβ),   π_j ~ Dirichlet(αβ + κδ_j)
        θ_k ~ the emission family's prior
        z_1 ~ π_0,   z_t | z_(t−1) = j ~ π_j
        y_t | z_t = k ~ emission(θ_k)

    A concentration that is left at None is learned, under a log-normal prior.

    Parameters
    ----------
    emission : Emission
        The family of a row's distribution in each state, with its prior, such as `emissions.Gaussian()`.
    state_emissions : dict of int to Emission, optional
        Other priors, of the same family, for particular states. Those states keep their numbers in a fit.
    max_states : int, default 20
        The truncation L, from 1 to 2,000. It should be well above the number of states that the data needs.
    alpha : float, optional
        The concentration α, above 0. More of it makes the states' transitions more alike. Its prior has median 4.
    gamma : float, optional
        The concentration γ, above 0. More of it favours more states. Its prior has median 1.5.
    kappa : float, optional
        The stickiness κ, 0 or more. More of it favours longer stays, and 0 gives the plain HDP-HMM. Its prior has
        median 20.

    See Also
    --------
    HDPHSMM : Gives each state a distribution of durations.
    HMM : Has a known number of states.

    Examples
    --------
    >>> data = np.random.default_rng(0).normal(np.repeat([0, 10, 20, 0], 40))
    >>> model = bnpts.HDPHMM(bnpts.emissions.Gaussian(), max_states=8)
    >>> bnpts.sample(model, data, chains=1, warmup=30, draws=20, cores=1, seed=0).n_states
    3
    """

    _: KW_ONLY
    max_states: int = 20
    alpha: float | None = None
    gamma: float | None = None
    kappa: float | None = None

    def __post_init__(self) -> None:
        _check_settings(self, size_name="max_states", concentration_names=("alpha", "gamma"))
        set_frozen(self, kappa=check_number("kappa", self.kappa, least=0))

    @cached_property
    def transitions(self) -> Transitions:
        """The prior over the initial distribution and the transition matrix."""
        forbids_self_transitions = False
        return HDP(self.max_states, forbids_self_transitions, self.alpha, self.gamma, self.kappa)


@dataclass(frozen=True, repr=False)
class HDPHSMM(Model):
    """A hidden semi-Markov model that learns its number of states: the hierarchical Dirichlet process HSMM.

    In the weak-limit approximation with L = `max_states`, and with segments numbered by s, the generative model is::

        β ~ Dirichlet(γ/L, ..., γ/L)                  the states' overall popularity
        π_0, π_1, ..., π_L ~ Dirichlet(αβ)
        θ_k ~ the emission family's prior,   ω_k ~ the duration family's prior
        z_1 ~ π_0,   z_s | z_(s−1) = j ~ π_j          without entry j, so that no state follows itself
        d_s | z_s = k ~ duration(ω_k)                 1 or more
        y_t ~ emission(θ_k)                           for each of the d_s rows of the segment

    Each sequence starts a fresh segment, and its last segment is right-censored. A concentration that is left at None
    is learned, under a log-normal prior.

    Parameters
    ----------
    emission : Emission
        The family of a row's distribution in each state, with its prior, such as `emissions.Gaussian()`.
    duration : Duration
        The family of a segment's length in each state, with its prior, such as `durations.NegativeBinomial()`.
    state_emissions : dict of int to Emission, optional
        Other priors, of the same family, for particular states. Those states keep their numbers in a fit.
    state_durations : dict of int to Duration, optional
        Other duration priors for particular states, as `state_emissions` has emission priors.
    max_states : int, default 20
        The truncation L, from 2 to 2,000. It should be well above the number of states that the data needs.
    alpha : float, optional
        The concentration α, above 0. More of it makes the states' transitions more alike. Its prior has median 4.
    gamma : float, optional
        The concentration γ, above 0. More of it favours more states. Its prior has median 1.5.

    See Also
    --------
    HDPHMM : Has geometric durations.
    HSMM : Has a known number of states.

    Examples
    --------
    >>> data = np.random.default_rng(0).normal(np.repeat([0, 10, 20, 0], 40))
    >>> model = bnpts.HDPHSMM(bnpts.emissions.Gaussian(), bnpts.durations.NegativeBinomial(), max_states=8)
    >>> bnpts.sample(model, data, chains=1, warmup=30, draws=20, cores=1, seed=0).n_states
    3
    """

    duration: Duration = field()  # a bare annotation would inherit None as its default
    _: KW_ONLY
    state_durations: StatePriors[Duration] = ()
    max_states: int = 20
    alpha: float | None = None
    gamma: float | None = None

    def __post_init__(self) -> None:
        _check_settings(self, size_name="max_states", concentration_names=("alpha", "gamma"))

    @cached_property
    def transitions(self) -> Transitions:
        """The prior over the initial distribution and the transition matrix."""
        forbids_self_transitions = True
        return HDP(self.max_states, forbids_self_transitions, self.alpha, self.gamma, kappa=0)


def _check_settings(model: Model, size_name: str, concentration_names: tuple[str, ...] = ()) -> None:
    """Check the number of states, the concentrations and the families, and store them in a hashable form."""
    is_semi_markov = any(setting.name == "duration" for setting in fields(model))
    size = check_int(size_name, getattr(model, size_name), 1, MOST_STATES)
    if is_semi_markov and size < 2:
        raise InputError(
            f"{size_name} must be 2 or more, since no state of an HSMM follows itself; for one, use an HMM"
        )
    concentrations = {name: check_number(name, getattr(model, name), above=0) for name in concentration_names}
    set_frozen(model, **{size_name: size}, **concentrations)

    _check_family("emission", model.emission)
    set_frozen(model, state_emissions=_checked_state_priors("emission", model.state_emissions, size))
    if model.state_emissions and nesting.has_substates(model.emission):
        raise InputError("the states of a model with SubHMM emissions must all have one prior; drop state_emissions")

    if is_semi_markov:
        _check_family("duration", model.duration)
        set_frozen(model, state_durations=_checked_state_priors("duration", model.state_durations, size))


def _check_family(part: str, family: object) -> None:
    """Raise an error unless this is a family of the kind that `part` names, which is "emission" or "duration"."""
    base_class = BASE_CLASS_OF_PART[part]
    if isinstance(family, type) and issubclass(family, base_class):
        raise InputError(f"the {part} is the class {family.__name__}; call it: {part}s.{family.__name__}()")
    if not isinstance(family, base_class):
        raise InputError(
            f"the {part} must be a family from bnpts.{part}s, such as {EXAMPLE_OF_PART[part]}; got {family!r}"
        )


def _checked_state_priors(part: str, state_priors: Any, size: int) -> tuple[tuple[int, Any], ...]:
    """Turn a user's `state_emissions` or `state_durations` into (state, family) pairs, in order of state."""
    argument = f"state_{part}s"
    try:
        unchecked = dict(state_priors or ())
    except (TypeError, ValueError):
        raise InputError(f"{argument} must map states to families, as in {{0: {EXAMPLE_OF_PART[part]}}}") from None
    priors = {}
    for key, prior in unchecked.items():
        state = check_int(f"a state in {argument}", key, 0, size - 1)
        _check_family(part, prior)
        priors[state] = prior
    return tuple(sorted(priors.items()))


def _forbidden_pairs(forbidden: ForbiddenTransitions, size: int) -> tuple[tuple[int, int], ...]:
    """Turn a user's list, set or boolean matrix of forbidden transitions into distinct, sorted (from, to) pairs."""
    if forbidden is None:
        return ()
    pairs = np.asarray(sorted(forbidden) if isinstance(forbidden, set) else forbidden)
    if pairs.dtype == bool and pairs.shape == (size, size):
        pairs = np.argwhere(pairs)
    if pairs.size == 0:
        return ()
    are_integer_pairs = pairs.dtype.kind in "iu" and pairs.shape[1:] == (2,)
    if not are_integer_pairs or pairs.min() < 0 or pairs.max() >= size:
        raise InputError(
            f"forbidden must list (from, to) pairs of states from 0 to {size - 1}, or be a square boolean matrix"
        )
    return tuple(sorted({(origin, destination) for origin, destination in pairs.tolist()}))
