"""Independent Markov chains that emit one stream of symbols together."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bnpts._checks import InputError, check_int, set_frozen
from bnpts._types import Floats, Values
from bnpts.data import Dataset
from bnpts.emissions import Categorical
from bnpts.emissions.base import Emission
from bnpts.models.catalogue import HMM, MOST_STATES
from bnpts.models.compositions.derived import Derived
from bnpts.models.process import Process
from bnpts.models.symmetry import Symmetry
from bnpts.transitions import Dirichlet, Transitions


@dataclass(frozen=True, repr=False)
class FactorialHMM(Derived):
    """Independent Markov chains whose probabilities of emitting each symbol are averaged.

    With M chains, of which chain m has the transition matrix A_m and the emission probabilities B_m, the generative
    model is::

        z_mt | z_m(t−1) = j ~ A_m[j]                  for each chain, independently
        p(y_t = v | z_1t, ..., z_Mt) = (1/M) Σ_m B_m[z_mt, v]

    A state of this model is a tuple of the chains' states, which `numpy.unravel_index(state, model.sizes)` gives. Only
    `fit_moments` can fit it. To refine that fit, pass it as `init` to an `HMM` of as many states.

    Parameters
    ----------
    chains : list of HMM
        The chains, which must all have the same `emissions.Categorical` and no `state_emissions`. The product of
        their numbers of states may be at most 2,000.

    See Also
    --------
    Factorial : Has sources of real values, which add up.

    Examples
    --------
    >>> symbols = bnpts.emissions.Categorical()
    >>> model = bnpts.FactorialHMM([bnpts.HMM(symbols, n_states=2), bnpts.HMM(symbols, n_states=3)])
    >>> model.sizes
    (2, 3)
    >>> data = np.repeat(np.random.default_rng(0).integers(4, size=50), 4)
    >>> bnpts.fit_moments(model, data, restarts=1, iterations=10, cores=1, seed=0).n_states
    6
    """

    chains: Sequence[HMM]

    def __post_init__(self) -> None:
        chains = tuple(self.chains) if isinstance(self.chains, list | tuple) else ()
        if not chains or not all(type(chain) is HMM and isinstance(chain.emission, Categorical) for chain in chains):
            raise InputError(
                "FactorialHMM takes a list of HMMs with Categorical emissions; for sources that add, use Factorial"
            )
        emission = chains[0].emission
        if any(chain.emission != emission or chain.state_emissions for chain in chains):
            raise InputError("the chains of a FactorialHMM share their symbols; give all the same Categorical")
        set_frozen(self, chains=chains, emission=emission)
        check_int("the product of the chains' states", math.prod(self.sizes), 1, MOST_STATES)

    @property
    def sizes(self) -> tuple[int, ...]:
        """Each chain's number of states."""
        return tuple(chain.size for chain in self.chains)

    @cached_property
    def transitions(self) -> Transitions:
        """A prior that allows a transition between tuples of states where every chain allows its part of it."""
        matrix = kronecker_product([chain.transitions.allowed[:-1] for chain in self.chains])
        initial = kronecker_product([chain.transitions.allowed[-1] for chain in self.chains])
        return Dirichlet(np.vstack([matrix, initial]))

    @cached_property
    def symmetry(self) -> Symmetry:
        """No state may be relabelled, since its number says which of the chains' states it stands for."""
        return Symmetry(pinned=np.ones(self.size, dtype=bool))

    @property
    def n_transition_parameters(self) -> int:
        """The number of free parameters in all of the chains' transition matrices and initial distributions."""
        return sum(chain.n_transition_parameters for chain in self.chains)

    @cached_property
    def averaging(self) -> Floats:
        """The matrix that takes the chains' emission probabilities, stacked one under another, to each state's.

        Its shape is Π sizes × Σ sizes. A row has 1/M at each of the M chains' states that make up that state.
        """
        states_by_chain = np.unravel_index(np.arange(self.size), self.sizes)
        indicators = [np.eye(size)[states] for size, states in zip(self.sizes, states_by_chain, strict=True)]
        return np.hstack(indicators) / len(self.chains)

    def unsupported_reason(self, method: str) -> str | None:
        """Say why a method cannot fit this model. Only `fit_moments` can, on one rank or on several."""
        if method in ("fit_moments", "exact MPI"):
            return None
        return "the states of a FactorialHMM share their chains' emissions"

    def with_emission(self, emission: Emission) -> Self:
        """Return this model with another emission prior in every chain."""
        return replace(self, chains=[chain.with_emission(emission) for chain in self.chains])

    def adapt(self, data: Dataset) -> Self:
        """Return this model with the data's symbols filled in."""
        return self.with_emission(self.emission.adapt(data))

    def unrounded(self) -> Self:
        """Return this model as it is, since symbols are not rounded."""
        return self

    def with_parameters(self, **parameters: ArrayLike | None) -> Process:
        """Fix the parameters, and return a Process over all tuples of the chains' states.

        Each parameter is a list with an entry for each chain. The flat arrays of `Process.parameters` are also taken.

        Parameters
        ----------
        **parameters : lists of arrays
            - `initial`, a list of arrays of shape (N_m,). Each chain's initial distribution.
            - `transitions`, a list of arrays of shape (N_m, N_m). Each chain's transition matrix.
            - `emission_probs`, a list of arrays of shape (N_m, V). The probabilities of the V symbols in each state of
              each chain.

        Returns
        -------
        Process
            The model with these parameters, which can simulate, score and decode sequences.

        Examples
        --------
        >>> chain = bnpts.HMM(bnpts.emissions.Categorical(), n_states=2)
        >>> process = bnpts.FactorialHMM([chain, chain]).with_parameters(
        ...     initial=[[1, 0], [0.5, 0.5]],
        ...     transitions=[[[0.9, 0.1], [0.1, 0.9]], [[0.5, 0.5], [0.5, 0.5]]],
        ...     emission_probs=[[[1, 0, 0], [0, 1, 0]], [[1, 0, 0], [0, 0, 1]]],
        ... )
        >>> process.parameters["initial"]
        array([0.5, 0.5, 0. , 0. ])
        """
        if _is_list_of_arrays(parameters.get("initial")):
            return super().with_parameters(**self._flatten(parameters))
        return super().with_parameters(**parameters)

    def _flatten(self, parameter_lists: Mapping[str, Any]) -> Values:
        """Check each chain's parameters, and turn them into those of one chain over the tuples of states."""
        for name, entries in parameter_lists.items():
            if not hasattr(entries, "__len__") or len(entries) != len(self.chains):
                raise InputError(f"{name} needs an entry for each of the {len(self.chains)} chains")
        by_chain = [
            chain.with_parameters(**{name: entries[index] for name, entries in parameter_lists.items()}).parameters
            for index, chain in enumerate(self.chains)
        ]
        emission_probs = [parameters["emission_probs"] for parameters in by_chain]
        if len({probs.shape[1:] for probs in emission_probs}) > 1:
            raise InputError("the chains' emission_probs must have the same number of symbols")
        return {
            "initial": kronecker_product([parameters["initial"] for parameters in by_chain]),
            "transitions": kronecker_product([parameters["transitions"] for parameters in by_chain]),
            "emission_probs": np.tensordot(self.averaging, np.concatenate(emission_probs), axes=1),
        }

    def __repr__(self) -> str:
        return f"FactorialHMM({list(self.chains)!r})"


def kronecker_product(factors: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Combine independent chains' initial distributions, or their transition matrices, by the Kronecker product."""
    return reduce(np.kron, factors)


def _is_list_of_arrays(value: object) -> bool:
    """Tell a list with an array for each chain from a flat list of numbers."""
    return isinstance(value, list | tuple | np.ndarray) and any(np.ndim(entry) > 0 for entry in value)
