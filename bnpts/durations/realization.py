"""A known duration law, given as a linear system (thesis 4.3 and 4.5)."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator

from bnpts._checks import InputError, check_finite, check_number, set_frozen
from bnpts._estimates import Estimate
from bnpts._parameters import Spec, take
from bnpts._types import Floats, Ints, Numbers, Values
from bnpts.durations.base import Duration, Segments
from bnpts.messages import Embedding

CHECKED_LENGTHS = 4096


@dataclass(frozen=True)
class Realization(Duration):
    """P(duration = d) = cᵀ A^(d − 1) b, with messages in linear time. Nothing is learned. Parameters: `A`, `b`, `c`.

    Entries may be negative, so long as the law is not. For a Markov chain of stages, c holds the chances of entering
    at each, A those of moving among them, and b those of leaving.
    """

    A: Numbers
    b: Numbers
    c: Numbers

    specs: ClassVar = {"A": Spec(("stage", "next_stage")), "b": Spec(("stage",)), "c": Spec(("stage",))}
    log_concave: ClassVar = False

    def __post_init__(self) -> None:
        set_frozen(self, **{name: check_finite(name, getattr(self, name)) for name in self.specs})
        if np.ndim(self.b) != 1 or np.shape(self.A) != np.shape(self.b) * 2 or np.shape(self.c) != np.shape(self.b):
            raise InputError("A must be a square matrix, and b and c vectors of its size")
        _check_law(self._stacked(1))

    @classmethod
    def damped_cosine(cls, frequency: float, decay: float = 1.0) -> Self:
        """P(d) ∝ (1 + cos((d − 1)·frequency))·exp(−decay·d): thesis Example 4.5.10, which has decay 1.

        Unless frequency/π is rational, no Markov chain of stages has this law.
        """
        angle = check_number("frequency", frequency)
        shrink = np.exp(-check_number("decay", decay, above=0))
        a = shrink * np.array([[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0], [0, 0, 1]])
        b, c = np.ones(3), np.array([0.5, 0.5, 1])
        return cls(a, b / (c @ np.linalg.solve(np.eye(3) - a, b)), c)

    @property
    def allows_any_length(self) -> bool:
        return bool(np.isfinite(self.log_pmf(self._stacked(1), np.arange(1, CHECKED_LENGTHS))).all())

    def structure(self) -> Hashable:
        return type(self), len(self.b)

    def _stacked(self, n_states: int) -> Values:
        return {name: np.repeat([getattr(self, name)], n_states, axis=0) for name in self.specs}

    def log_pmf(self, parameters: Values, lengths: Ints) -> Floats:
        return _logs(*_response(parameters, parameters["b"], int(lengths.max())))[:, lengths - 1]

    def log_survival(self, parameters: Values, lengths: Ints) -> Floats:
        return _logs(*_response(parameters, _summed(parameters, parameters["b"]), int(lengths.max())))[:, lengths - 1]

    def mean(self, parameters: Values) -> Floats:
        return np.asarray((parameters["c"] * _summed(parameters, _summed(parameters, parameters["b"]))).sum(axis=1))

    def embedding(self, parameters: Values) -> Embedding:
        a, survive = parameters["A"], _summed(parameters, parameters["b"]).T
        stages, diagonals = np.arange(a.shape[1]), {}
        for k in range(1 - len(stages), len(stages)):
            if a.diagonal(k, 1, 2).any():
                diagonals[k] = a[:, stages, (stages + k) % len(stages)].T * np.isin(stages + k, stages)[:, None]
        is_markov = np.allclose(survive, 1, rtol=1e-13, atol=0)
        return Embedding(parameters["c"].T, diagonals, parameters["b"].T, None if is_markov else survive)

    def statistics(self, states: Ints, segments: Floats, n_states: int) -> Floats:
        return np.empty((n_states, 0))

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        return self._stacked(len(statistics))

    def expected_statistics(self, parameters: Values, segments: Segments) -> Floats:
        return np.empty((segments.n_states, 0))

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        return self.mean_field(statistics)

    def mean_field(self, statistics: Floats) -> Estimate:
        return self._stacked(len(statistics)), np.zeros(len(statistics))

    def n_free_parameters(self, parameters: Values) -> float:
        return 0

    def point_estimate(self, draws: Values) -> Values:
        return take(draws, 0)

    def check_parameters(self, given: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        _, parameters = super().check_parameters({**self._stacked(sizes["state"]), **given}, sizes)
        _check_law(parameters)
        return self, parameters


def _summed(parameters: Values, vectors: Floats) -> Floats:
    """(I − A)⁻¹ v, the sum of A^k v over all k."""
    return np.asarray(np.linalg.solve(np.eye(vectors.shape[1]) - parameters["A"], vectors[..., None])[..., 0])


def _response(parameters: Values, vectors: Floats, count: int) -> tuple[Floats, Floats]:
    """cᵀ A^k v for k below `count`, as values times exp(scales). Each step doubles the number of powers."""
    power, log_power = parameters["A"], np.zeros((len(vectors), 1))
    columns, scales = vectors[..., None], log_power
    while columns.shape[2] < count:
        later = power @ columns
        sizes = np.maximum(np.abs(later).max(axis=1), 1e-300)
        columns = np.concatenate([columns, later / sizes[:, None]], axis=2)
        scales = np.hstack([scales, scales + log_power + np.log(sizes)])
        power = power @ power
        size = np.maximum(np.abs(power).max(axis=(1, 2)), 1e-300)[:, None]
        power, log_power = power / size[..., None], 2 * log_power + np.log(size)
    return (parameters["c"][:, None] @ columns)[:, 0], scales


def _logs(values: Floats, scales: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(values.clip(0)) + scales)


def _check_law(parameters: Values) -> None:
    radius = np.abs(np.linalg.eigvals(parameters["A"])).max()
    if radius >= 1:
        raise InputError(f"A has an eigenvalue of size {radius:g}, so some durations never end; all must be below 1")
    totals = (parameters["c"] * _summed(parameters, parameters["b"])).sum(axis=1)
    if not np.allclose(totals, 1, rtol=1e-6):
        raise InputError(f"the law sums to {totals[np.abs(totals - 1).argmax()]:.9g}, not 1; divide b by that")
    values, _ = _response(parameters, parameters["b"], CHECKED_LENGTHS)
    if (negative := (values < -1e-9 * np.abs(parameters["c"]).max()).any(axis=0)).any():
        raise InputError(f"the law is negative at duration {negative.argmax() + 1}; check A, b and c")
