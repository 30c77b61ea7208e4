"""A Markov chain over regimes, each of which is a hidden Markov model."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from bnpts._checks import InputError
from bnpts._types import Bools
from bnpts.models.compositions.copies import Copies
from bnpts.models.process import Process


@dataclass(frozen=True, repr=False)
class SwitchingHMM(Copies):
    """A Markov chain over regimes, each of which is a copy of a hidden Markov model.

    With K regimes, the generative model is::

        w, S_1, ..., S_K ~ Dirichlet(1, ..., 1)       the first regime's weights, and each row of switches
        φ_1, ..., φ_K ~ the inner model's prior       each regime's parameters
        r_1 ~ w,   r_t | r_(t−1) = k ~ S_k
        z_t ~ regime r_t's transitions from z_(t−1)   if r_t = r_(t−1)
        z_t ~ regime r_t's initial distribution       otherwise, so that a regime starts afresh when it is entered
        y_t ~ the emission of state z_t of regime r_t

    If the inner model has N states, then state j of regime k is number k · N + j. A fit reports every state under its
    own number. `sample`, `fit_em` and `fit_moments` can fit this model, if they can fit the inner one.

    Parameters
    ----------
    model : HMM or HDPHMM
        The inner model, which cannot be semi-Markov or another composition.
    n_regimes : int
        The number of regimes K. K · N may be at most 2,000.

    See Also
    --------
    Mixture : Keeps to one copy for a whole sequence.
    SubHMM : In an HSMM, gives regimes that have distributions of durations.

    Examples
    --------
    >>> data = np.random.default_rng(0).normal(np.repeat([0, 10] * 5 + [30, 40] * 5, 5))
    >>> model = bnpts.SwitchingHMM(bnpts.HMM(bnpts.emissions.Gaussian(), n_states=2), n_regimes=2)
    >>> fit = bnpts.sample(model, data, chains=1, warmup=30, draws=20, cores=1, seed=0)
    >>> regimes, states_within = np.divmod(fit.states, 2)
    >>> fit.n_states, regimes.shape
    (4, (100,))
    """

    _: KW_ONLY
    n_regimes: int

    def __post_init__(self) -> None:
        self.set_up_copies("n_regimes")
        if self.duration:
            raise InputError("a SwitchingHMM's regimes are HMMs; for regimes with durations, use an HSMM of SubHMM")

    @property
    def n_copies(self) -> int:
        """The number of regimes."""
        return self.n_regimes

    @property
    def allowed_switches(self) -> Bools:
        """A sequence may start in any regime, and any regime may follow any other."""
        return np.ones((self.n_regimes + 1, self.n_regimes), dtype=bool)

    def with_parameters(
        self, *, weights: ArrayLike | None = None, switches: ArrayLike | None = None, **parameters: ArrayLike | None
    ) -> Process:
        """Fix the parameters, and return a Process over all K · N states.

        Parameters
        ----------
        weights : array of shape (K,), optional
            The probabilities of the first regime.
        switches : array of shape (K, K), optional
            The regimes' transition matrix. It is needed with `weights`, and is not used without.
        **parameters : arrays
            Those of the inner model's `with_parameters`. With `weights`, each is stacked over the regimes and then
            over their states, as K × N × …. Without, each is over all K · N states, as `Process.parameters` has them.

        Returns
        -------
        Process
            The model with these parameters, which can simulate, score and decode sequences.

        Examples
        --------
        >>> model = bnpts.SwitchingHMM(bnpts.HMM(bnpts.emissions.Poisson(), n_states=2), n_regimes=2)
        >>> process = model.with_parameters(
        ...     weights=[0.5, 0.5],
        ...     switches=[[0.9, 0.1], [0.1, 0.9]],
        ...     initial=[[1, 0], [1, 0]],
        ...     transitions=[[[0.5, 0.5], [0.5, 0.5]], [[0, 1], [1, 0]]],
        ...     emission_rate=[[1, 5], [10, 50]],
        ... )
        >>> process.parameters["transitions"][0]
        array([0.45, 0.45, 0.1 , 0.  ])
        """
        return self.process_from(weights, switches, parameters)

    def __repr__(self) -> str:
        return f"SwitchingHMM({self.model!r}, n_regimes={self.n_regimes})"
