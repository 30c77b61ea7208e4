"""What `Mixture` and `SwitchingHMM` share: each is one chain over the states of K copies of an inner model."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bnpts._checks import InputError, check_int, set_frozen
from bnpts._types import Bools, Floats
from bnpts.data import Dataset
from bnpts.emissions.base import Emission
from bnpts.models.catalogue import MOST_STATES
from bnpts.models.compositions.derived import Derived, is_basic_model
from bnpts.models.fixed_parameters import as_arrays, build_process, check_probabilities
from bnpts.models.model import Family, Model, StatePriors
from bnpts.models.process import Process
from bnpts.models.symmetry import Symmetry
from bnpts.transitions import Dirichlet, Transitions
from bnpts.transitions.blocks import BlockTransitions, flatten_blocks


@dataclass(frozen=True, repr=False)
class Copies(Derived):
    """K copies of a model of N states, each with parameters of its own, and an outer chain that chooses the copy.

    State j of copy k is number k · N + j.
    """

    model: Model

    @property
    @abstractmethod
    def n_copies(self) -> int:
        """The number of copies, K."""

    @property
    @abstractmethod
    def allowed_switches(self) -> Bools:
        """The transitions that the outer chain allows: (K + 1) × K, with the initial copies in the last row."""

    def set_up_copies(self, count_name: str) -> None:
        """Check the inner model and the field that counts its copies, and take over the inner model's families."""
        if not is_basic_model(self.model):
            raise InputError(f"{type(self).__name__} takes an HMM, HSMM, HDPHMM or HDPHSMM; got {self.model!r}")
        count = check_int(count_name, getattr(self, count_name), 1, MOST_STATES // self.model.size)
        set_frozen(self, **{count_name: count})
        set_frozen(
            self,
            emission=self.model.emission,
            duration=self.model.duration,
            state_emissions=self._in_every_copy(self.model.state_emissions),
            state_durations=self._in_every_copy(self.model.state_durations),
        )

    def _in_every_copy(self, state_priors: StatePriors[Family]) -> StatePriors[Family]:
        """Repeat the priors of the inner model's particular states for those states of every copy."""
        size = self.model.size
        return tuple((copy * size + state, prior) for copy in range(self.n_copies) for state, prior in state_priors)

    @cached_property
    def transitions(self) -> Transitions:
        """The prior over the outer chain, and over the inner chain of each copy."""
        return BlockTransitions(Dirichlet(self.allowed_switches), self.model.transitions)

    @cached_property
    def symmetry(self) -> Symmetry:
        """The copies may change places, and the states within each may be permuted as the inner model's may."""
        none_pinned = np.zeros(self.size, dtype=bool)
        return Symmetry(none_pinned, self.transitions.allowed, inner=self.model.symmetry)

    @property
    def n_transition_parameters(self) -> int:
        """The number of free parameters in the inner chains and the outer one."""
        n_outer = int((self.allowed_switches.sum(axis=1) - 1).sum())
        return self.n_copies * self.model.n_transition_parameters + n_outer

    @property
    def component(self) -> Model:
        """The inner model, whose families and priors decide which methods apply."""
        return self.model

    def unsupported_reason(self, method: str) -> str | None:
        """Say why a method cannot fit copies of any model, or return None if it may."""
        name = type(self).__name__
        if method in ("fit_variational", "direct assignment"):
            return f"the transitions of a {name} are not independent rows"
        if method == "hogwild":
            return f'Hogwild cannot match the states of a {name} across ranks; use mpi="exact"'
        return None

    def with_emission(self, emission: Emission) -> Self:
        """Return this model with another default emission prior in every copy."""
        return replace(self, model=self.model.with_emission(emission))

    def adapt(self, data: Dataset) -> Self:
        """Return this model with the inner model's default priors scaled to the data."""
        return replace(self, model=self.model.adapt(data))

    def unrounded(self) -> Self:
        """Return this model with plain densities, which take no account of rounding."""
        return replace(self, model=self.model.unrounded())

    def process_from(
        self, weights: ArrayLike | None, switches: ArrayLike | None, parameters: Mapping[str, ArrayLike | None]
    ) -> Process:
        """Build a Process from parameters stacked as K × N × … or, if there are no `weights`, as K·N × …."""
        if weights is not None:
            parameters = self._flatten(as_arrays({**parameters, "weights": weights, "switches": switches}))
        return build_process(self.emission, self.duration, self.transitions.allowed, parameters, reversible=False)

    def _flatten(self, by_copy: dict[str, Floats]) -> dict[str, Floats]:
        """Turn the outer chain's parameters and each copy's into those of one chain over all K·N states."""
        n_copies, size = self.n_copies, self.model.size
        chain_shapes = {
            "weights": (n_copies,),
            "switches": (n_copies, n_copies),
            "initial": (n_copies, size),
            "transitions": (n_copies, size, size),
        }
        family_parameters = {name: value for name, value in by_copy.items() if name not in chain_shapes}
        for name, shape in chain_shapes.items():
            if name not in by_copy or by_copy[name].shape != shape:
                raise _shape_error(name, shape, by_copy.get(name))
        for name, value in family_parameters.items():
            if value.shape[:2] != (n_copies, size):
                raise _shape_error(name, (n_copies, size), value)
        for name in chain_shapes:
            check_probabilities(name, by_copy[name])

        # Each of these three has its initial distribution in its last row.
        outer_rows = np.vstack([by_copy["switches"], by_copy["weights"]])
        inner_rows = np.concatenate([by_copy["transitions"], by_copy["initial"][:, None]], axis=1)
        rows = flatten_blocks(outer_rows, inner_rows)
        flat = {name: value.reshape(-1, *value.shape[2:]) for name, value in family_parameters.items()}
        return flat | {"initial": rows[-1], "transitions": rows[:-1]}


def _shape_error(name: str, expected_shape: tuple[int, ...], value: Floats | None) -> InputError:
    """Describe a parameter that is missing, or is not stacked over the copies."""
    fault = "it is missing" if value is None else f"it has shape {value.shape}"
    return InputError(f"with weights, {name} needs the leading shape {expected_shape}; {fault}")
