"""A mixture over whole sequences, which clusters them."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from bnpts._types import Bools
from bnpts.models.compositions.copies import Copies
from bnpts.models.process import Process


@dataclass(frozen=True, repr=False)
class Mixture(Copies):
    """A mixture in which each whole sequence comes from one of several copies of a model.

    With K components, the generative model is::

        w ~ Dirichlet(1, ..., 1)                      the components' weights
        φ_1, ..., φ_K ~ the inner model's prior       each component's parameters
        c_i ~ w                                       for each sequence i
        sequence i | c_i = k ~ model(φ_k)

    If the inner model has N states, then state j of component k is number k · N + j. A fit reports every state under
    its own number, and its `clusters` has each sequence's component. `sample`, `fit_em` and `fit_moments` can fit a
    mixture, if they can fit the inner model.

    Parameters
    ----------
    model : HMM, HSMM, HDPHMM or HDPHSMM
        The inner model, which cannot be another composition.
    n_components : int
        The number of components K. K · N may be at most 2,000.

    See Also
    --------
    SwitchingHMM : Lets the copy change within a sequence.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> sequences = [rng.normal(np.repeat(levels, 20)) for levels in ([0, 10], [30, 40], [10, 0], [40, 30])]
    >>> model = bnpts.Mixture(bnpts.HMM(bnpts.emissions.Gaussian(), n_states=2), n_components=2)
    >>> fit = bnpts.sample(model, sequences, chains=1, warmup=30, draws=20, cores=1, seed=0)
    >>> fit.clusters == fit.clusters[0]  # the sequences that are in the first one's cluster
    array([ True, False,  True, False])
    """

    _: KW_ONLY
    n_components: int

    def __post_init__(self) -> None:
        self.set_up_copies("n_components")

    @property
    def n_copies(self) -> int:
        """The number of components."""
        return self.n_components

    @property
    def allowed_switches(self) -> Bools:
        """A sequence may start in any component, and never leaves it."""
        stay = np.eye(self.n_components, dtype=bool)
        start_anywhere = np.ones(self.n_components, dtype=bool)
        return np.vstack([stay, start_anywhere])

    def with_parameters(self, *, weights: ArrayLike | None = None, **parameters: ArrayLike | None) -> Process:
        """Fix the parameters, and return a Process over all K · N states.

        Parameters
        ----------
        weights : array of shape (K,), optional
            The components' probabilities.
        **parameters : arrays
            Those of the inner model's `with_parameters`. With `weights`, each is stacked over the components and then
            over their states, as K × N × …. Without, each is over all K · N states, as `Process.parameters` has them.

        Returns
        -------
        Process
            The model with these parameters, which can simulate, score and decode sequences.

        Examples
        --------
        >>> model = bnpts.Mixture(bnpts.HMM(bnpts.emissions.Poisson(), n_states=2), n_components=2)
        >>> process = model.with_parameters(
        ...     weights=[0.2, 0.8],
        ...     initial=[[1, 0], [0.5, 0.5]],
        ...     transitions=[[[0.9, 0.1], [0.1, 0.9]], [[0.5, 0.5], [0.5, 0.5]]],
        ...     emission_rate=[[1, 5], [10, 50]],
        ... )
        >>> process.parameters["initial"]
        array([0.2, 0. , 0.4, 0.4])
        """
        never_switch = np.eye(self.n_components)
        return self.process_from(weights, never_switch, parameters)

    def __repr__(self) -> str:
        return f"Mixture({self.model!r}, n_components={self.n_components})"
