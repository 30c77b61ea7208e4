"""Models whose states are groups or tuples of other models' states. Each is one chain over all of them."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, ClassVar, Self

import numpy as np

from bnpts._checks import InputError, check_int, set_frozen
from bnpts._types import Bools, Floats
from bnpts.data import Dataset
from bnpts.durations.base import Duration
from bnpts.emissions import Categorical
from bnpts.emissions.base import Emission
from bnpts.models.catalogue import HMM, MOST_STATES
from bnpts.models.fixed_parameters import as_arrays, build_process, check_chances
from bnpts.models.model import Model
from bnpts.models.process import Process
from bnpts.models.symmetry import Symmetry
from bnpts.transitions import Dirichlet, Transitions
from bnpts.transitions.blocks import Blocks, flattened


@dataclass(frozen=True, repr=False)
class Derived(Model):
    """It takes its families from the models that it is made of."""

    emission: Emission = field(init=False)
    state_emissions: Any = field(init=False, default=())

    learns_states: ClassVar = False


@dataclass(frozen=True, repr=False)
class Copies(Derived):
    """Copies of one model, each with parameters of its own. State j of copy k is number k · model.size + j."""

    model: Model

    def _settle(self, name: str) -> None:
        if not isinstance(self.model, Model) or isinstance(self.model, Derived):
            raise InputError(f"{type(self).__name__} takes an HMM, HSMM, HDPHMM or HDPHSMM; got {self.model!r}")
        set_frozen(self, **{name: check_int(name, getattr(self, name), 1, MOST_STATES // self.model.size)})
        set_frozen(self, emission=self.model.emission, state_emissions=self._repeated(self.model.state_emissions))

    def _repeated(self, priors: Any) -> Any:
        return tuple((k * self.model.size + state, prior) for k in range(self.copies) for state, prior in priors)

    @property
    def copies(self) -> int:
        return len(self._outer) - 1

    @property
    def _outer(self) -> Bools:
        """The moves between copies that are allowed, with the first ones last."""
        raise NotImplementedError

    @property
    def duration(self) -> Duration | None:
        return self.model.duration

    @property
    def state_durations(self) -> Any:
        return self._repeated(self.model.state_durations)

    @cached_property
    def transitions(self) -> Transitions:
        return Blocks(Dirichlet(self._outer), self.model.transitions)

    @cached_property
    def symmetry(self) -> Symmetry:
        return Symmetry(np.zeros(self.size, dtype=bool), self.transitions.allowed, self.model.symmetry)

    @property
    def n_transition_parameters(self) -> int:
        return self.copies * self.model.n_transition_parameters + int((self._outer.sum(axis=1) - 1).sum())

    def with_emission(self, emission: Emission) -> Self:
        return replace(self, model=self.model.with_emission(emission))

    def adapt(self, data: Dataset) -> Self:
        return replace(self, model=self.model.adapt(data))

    def unrounded(self) -> Self:
        return replace(self, model=self.model.unrounded())

    def _fixed(self, weights: Any, switches: Any, given: dict[str, Any]) -> Process:
        if weights is not None:
            given = as_arrays(given | {"weights": weights, "switches": switches})
            size = self.model.size
            lead = {"weights": (), "switches": (self.copies,), "initial": (size,), "transitions": (size, size)}
            for name in {*given, *lead}:
                shape, wanted = np.shape(given.get(name, 0)), (self.copies, *lead.get(name, (size,)))
                if (shape if name in lead else shape[:2]) != wanted:
                    found = f"it has shape {shape}" if name in given else "it is missing"
                    raise InputError(f"with weights, {name} needs the leading shape {wanted}; {found}")
            weights, switches, initial, transitions = (check_chances(name, given.pop(name)) for name in lead)
            rows = flattened(np.vstack([switches, weights]), np.concatenate([transitions, initial[:, None]], axis=1))
            given = {name: own.reshape(-1, *own.shape[2:]) for name, own in given.items()}
            given |= {"initial": rows[-1], "transitions": rows[:-1]}
        return build_process(self.emission, self.duration, self.transitions.allowed, given, False)


@dataclass(frozen=True, repr=False)
class Mixture(Copies):
    """Each whole sequence comes from one of `n_components` copies of `model`. A fit's `clusters` says which."""

    _: KW_ONLY
    n_components: int

    def __post_init__(self) -> None:
        self._settle("n_components")

    @property
    def _outer(self) -> Bools:
        return np.vstack([np.eye(self.n_components), np.ones(self.n_components)]) > 0

    def with_parameters(self, *, weights: Any = None, **parameters: Any) -> Process:
        """With the components' `weights`, the others are stacked over components and then over states."""
        return self._fixed(weights, np.eye(self.copies), parameters)

    def __repr__(self) -> str:
        return f"Mixture({self.model!r}, n_components={self.n_components})"


@dataclass(frozen=True, repr=False)
class SwitchingHMM(Copies):
    """A Markov chain of `n_regimes` regimes, each a copy of `model`, which starts afresh when it is entered."""

    _: KW_ONLY
    n_regimes: int

    def __post_init__(self) -> None:
        self._settle("n_regimes")
        if self.duration:
            raise InputError("a SwitchingHMM's regimes are HMMs; for regimes with durations, use an HSMM of SubHMM")

    @property
    def _outer(self) -> Bools:
        return np.ones((self.n_regimes + 1, self.n_regimes), dtype=bool)

    def with_parameters(self, *, weights: Any = None, switches: Any = None, **parameters: Any) -> Process:
        """With the first regime's `weights` and the regimes' transitions, `switches`, the others are stacked as for
        a Mixture."""
        return self._fixed(weights, switches, parameters)

    def __repr__(self) -> str:
        return f"SwitchingHMM({self.model!r}, n_regimes={self.n_regimes})"


@dataclass(frozen=True, repr=False)
class FactorialHMM(Derived):
    """Independent `chains` of symbols, whose emission probabilities are averaged.

    `numpy.unravel_index(state, sizes)` gives each chain's own state.
    """

    chains: Any

    def __post_init__(self) -> None:
        chains = tuple(self.chains) if isinstance(self.chains, list | tuple) else ()
        if not chains or not all(type(own) is HMM and isinstance(own.emission, Categorical) for own in chains):
            raise InputError(
                "FactorialHMM takes a list of HMMs with Categorical emissions; for sources that add, use Factorial"
            )
        if any(own.emission != chains[0].emission or own.state_emissions for own in chains):
            raise InputError("the chains of a FactorialHMM share their symbols; give all the same Categorical")
        set_frozen(self, chains=chains, emission=chains[0].emission)
        check_int("the product of the chains' states", int(np.prod(self.sizes, dtype=object)), 1, MOST_STATES)

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(own.size for own in self.chains)

    @cached_property
    def transitions(self) -> Transitions:
        allowed = [own.transitions.allowed for own in self.chains]
        return Dirichlet(np.vstack([product([x[:-1] for x in allowed]), product([x[-1] for x in allowed])]))

    @cached_property
    def symmetry(self) -> Symmetry:
        return Symmetry(np.ones(self.size, dtype=bool))

    @property
    def n_transition_parameters(self) -> int:
        return sum(own.n_transition_parameters for own in self.chains)

    @cached_property
    def averaging(self) -> Floats:
        """The matrix that takes the chains' emission rows, one under another, to each state's."""
        own = np.unravel_index(np.arange(self.size), self.sizes)
        return np.hstack([np.eye(size)[states] for size, states in zip(self.sizes, own, strict=True)]) / len(own)

    def with_emission(self, emission: Emission) -> Self:
        return replace(self, chains=[own.with_emission(emission) for own in self.chains])

    def adapt(self, data: Dataset) -> Self:
        return self.with_emission(self.emission.adapt(data))

    def unrounded(self) -> Self:
        return self

    def with_parameters(self, **parameters: Any) -> Process:
        """`initial`, `transitions` and `emission_probs`, each as a list with an entry for each chain."""
        if not isinstance(first := parameters.get("initial"), list | tuple | np.ndarray) or not any(
            map(np.ndim, first)
        ):
            return super().with_parameters(**parameters)
        for name, given in parameters.items():
            if not hasattr(given, "__len__") or len(given) != len(self.chains):
                raise InputError(f"{name} needs an entry for each of the {len(self.chains)} chains")
        parts = [
            chain.with_parameters(**{name: given[k] for name, given in parameters.items()}).parameters
            for k, chain in enumerate(self.chains)
        ]
        if len({own["emission_probs"].shape[1:] for own in parts}) > 1:
            raise InputError("the chains' emission_probs must have the same number of symbols")
        probs = np.tensordot(self.averaging, np.concatenate([own["emission_probs"] for own in parts]), 1)
        moves = {name: product([own[name] for own in parts]) for name in ("initial", "transitions")}
        return super().with_parameters(**moves, emission_probs=probs)

    def __repr__(self) -> str:
        return f"FactorialHMM({list(self.chains)!r})"


def product(parts: list[Any]) -> Any:
    """The weights of independent chains, taken together."""
    return reduce(np.kron, parts)
