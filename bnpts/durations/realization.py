"""A known duration law, given as a linear system (thesis 4.3 and 4.5)."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from bnpts._checks import InputError, check_finite, check_number, set_frozen
from bnpts._estimates import Estimate
from bnpts._parameters import Spec, take
from bnpts._types import Floats, Ints, Values
from bnpts.durations.base import Duration
from bnpts.durations.protocols import HasEmbedding, HasMeanField, HasMode
from bnpts.durations.segments import Segments
from bnpts.messages import Embedding

CHECKED_LENGTHS = 4096  # how far a law is searched for negative values and for zeros


@dataclass(frozen=True)
class Realization(Duration, HasMode, HasMeanField, HasEmbedding):
    """A known duration law, written as a linear system of S stages.

    For every state::

        P(duration = d) = cᵀ A^(d − 1) b,    d = 1, 2, …

    There is no prior, and nothing is learned. Message passing takes time linear in the rows, however long the segments
    are. Entries may be negative, so long as the law is not, and the law must sum to 1.

    The parameters are `duration_A`, of shape (N, S, S) for N states, and `duration_b` and `duration_c`, of shape
    (N, S). `with_parameters` fills them in from this family, unless you give each state a law of its own.

    Parameters
    ----------
    A : array of shape (S, S)
        For a Markov chain of stages, the probabilities of going from each stage to each. Every eigenvalue must be
        below 1 in size.
    b : array of shape (S,)
        For such a chain, the probability of ending the segment from each stage.
    c : array of shape (S,)
        For such a chain, the probability of starting in each stage.

    Examples
    --------
    Three stages in a line, each of which takes one row, make every segment last exactly 3 rows:

    >>> duration = bnpts.durations.Realization(A=[[0, 1, 0], [0, 0, 1], [0, 0, 0]], b=[0, 0, 1], c=[1, 0, 0])
    >>> process = bnpts.HSMM(bnpts.emissions.Poisson(), duration, n_states=2).with_parameters(
    ...     initial=[1, 0], transitions=[[0, 1], [1, 0]], emission_rate=[1, 9]
    ... )
    >>> rows, states = process.simulate(9, seed=0)
    >>> states.tolist()
    [0, 0, 0, 1, 1, 1, 0, 0, 0]
    """

    A: ArrayLike
    b: ArrayLike
    c: ArrayLike

    specs: ClassVar = {"A": Spec(("stage", "next_stage")), "b": Spec(("stage",)), "c": Spec(("stage",))}

    def __post_init__(self) -> None:
        set_frozen(self, A=check_finite("A", self.A), b=check_finite("b", self.b), c=check_finite("c", self.c))
        size = np.size(self.b)
        if np.shape(self.A) != (size, size) or np.shape(self.b) != (size,) or np.shape(self.c) != (size,):
            raise InputError("A must be a square matrix, and b and c vectors of its size")
        _check_law(self._parameters(n_states=1))

    @classmethod
    def damped_cosine(cls, frequency: float, decay: float = 1.0) -> Self:
        """Make the oscillating law P(duration = d) ∝ (1 + cos((d − 1) · frequency)) · exp(−decay · d).

        Unless frequency / π is rational, no Markov chain of stages has this law. With a decay of 1 it is Example 4.5.10
        of the thesis.

        Parameters
        ----------
        frequency : float
            In radians per row. The law has a peak every 2π / frequency rows.
        decay : float, default 1
            The rate, per row and above 0, at which the peaks fall.

        Returns
        -------
        Realization
            A system of three stages.

        Examples
        --------
        >>> duration = bnpts.durations.Realization.damped_cosine(frequency=1, decay=0.1)
        >>> np.shape(duration.A)
        (3, 3)
        """
        angle = check_number("frequency", frequency)
        damping = np.exp(-check_number("decay", decay, above=0))
        rotation = np.array([[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0], [0, 0, 1]])
        A = damping * rotation
        b = np.ones(3)
        c = np.array([0.5, 0.5, 1])
        total = c @ np.linalg.solve(np.eye(3) - A, b)
        return cls(A, b / total, c)

    def _parameters(self, n_states: int) -> Values:
        """Return this law as the parameters of that many states."""
        system = {"A": self.A, "b": self.b, "c": self.c}
        return {name: np.repeat(np.asarray(value)[None], n_states, axis=0) for name, value in system.items()}

    def structure(self) -> Hashable:
        return type(self), np.size(self.b)

    # The law.

    def log_pmf(self, parameters: Values, lengths: Ints) -> Floats:
        return _log_response(parameters, parameters["b"], lengths)

    def log_survival(self, parameters: Values, lengths: Ints) -> Floats:
        return _log_response(parameters, _survival_vectors(parameters), lengths)

    def mean(self, parameters: Values) -> Floats:
        """Return the sum of the survival function, cᵀ (I − A)⁻² b."""
        return np.asarray(
            (parameters["c"] * _sum_of_powers(parameters["A"], _survival_vectors(parameters))).sum(axis=1)
        )

    @property
    def allows_any_length(self) -> bool:
        log_pmf = self.log_pmf(self._parameters(n_states=1), np.arange(1, CHECKED_LENGTHS))
        return bool(np.isfinite(log_pmf).all())

    def embedding(self, parameters: Values) -> Embedding:
        """Return the same system, with A held as those of its diagonals that are not zero."""
        A = parameters["A"]
        n_stages = A.shape[1]
        stages = np.arange(n_stages)
        diagonals = {}
        for offset in range(1 - n_stages, n_stages):
            if A.diagonal(offset, axis1=1, axis2=2).any():
                targets = stages + offset
                is_inside = (targets >= 0) & (targets < n_stages)
                diagonals[offset] = A[:, stages, targets % n_stages].T * is_inside[:, None]
        survive = _survival_vectors(parameters).T
        is_markov = np.allclose(survive, 1, rtol=1e-13, atol=0)
        return Embedding(parameters["c"].T, diagonals, parameters["b"].T, None if is_markov else survive)

    # Nothing is learned, so there are no statistics, and every estimate is the law itself.

    def statistics(self, states: Ints, segments: Floats, n_states: int) -> Floats:
        return np.empty((n_states, 0))

    def expected_statistics(self, parameters: Values, segments: Segments) -> Floats:
        return np.empty((segments.n_states, 0))

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        return self._parameters(len(statistics))

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        return self._parameters(len(statistics)), np.zeros(len(statistics))

    def mean_field(self, statistics: Floats) -> Estimate:
        return self._parameters(len(statistics)), np.zeros(len(statistics))

    def n_free_parameters(self, parameters: Values) -> float:
        return 0

    def point_estimate(self, draws: Values) -> Values:
        return take(draws, 0)

    def check_parameters(self, parameters: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        """Check a user's parameters. Any that they leave out is this family's own, for every state."""
        defaults = self._parameters(sizes["state"])
        _, arrays = super().check_parameters({**defaults, **parameters}, sizes)
        _check_law(arrays)
        return self, arrays


def _sum_of_powers(A: Floats, vectors: Floats) -> Floats:
    """Return Σ_k A^k v = (I − A)⁻¹ v for each state, where `vectors` has shape (N, S)."""
    identity = np.eye(vectors.shape[1])
    return np.asarray(np.linalg.solve(identity - A, vectors[..., None])[..., 0])


def _survival_vectors(parameters: Values) -> Floats:
    """Return each state's vector s for which P(duration ≥ d) = cᵀ A^(d − 1) s."""
    return _sum_of_powers(parameters["A"], parameters["b"])


def _scaled_response(parameters: Values, vectors: Floats, n_powers: int) -> tuple[Floats, Floats]:
    """Compute cᵀ A^k v for each state's vector v, and for at least the powers k = 0, …, n_powers − 1.

    So that nothing underflows, the result is values and log scales, each of shape (N, powers), and is equal to
    values · exp(log scales). Each round doubles the number of powers, by squaring A.
    """
    power = parameters["A"]  # A^m / exp(log_power_scale), where m is the number of columns so far
    log_power_scale = np.zeros((len(vectors), 1))
    columns = vectors[..., None]  # column k is A^k v / exp(log_scales[k])
    log_scales = np.zeros((len(vectors), 1))
    while columns.shape[2] < n_powers:
        new_columns = power @ columns
        column_sizes = np.maximum(np.abs(new_columns).max(axis=1), 1e-300)
        columns = np.concatenate([columns, new_columns / column_sizes[:, None]], axis=2)
        log_scales = np.hstack([log_scales, log_scales + log_power_scale + np.log(column_sizes)])

        power = power @ power
        power_size = np.maximum(np.abs(power).max(axis=(1, 2)), 1e-300)[:, None]
        power = power / power_size[..., None]
        log_power_scale = 2 * log_power_scale + np.log(power_size)
    return (parameters["c"][:, None] @ columns)[:, 0], log_scales


def _log_response(parameters: Values, vectors: Floats, lengths: Ints) -> Floats:
    """Return log(cᵀ A^(length − 1) v), of shape (N, lengths). A value that rounding has made negative counts as 0."""
    values, log_scales = _scaled_response(parameters, vectors, int(lengths.max()))
    with np.errstate(divide="ignore"):
        log_values = np.log(values.clip(0)) + log_scales
    return np.asarray(log_values[:, lengths - 1])


def _check_law(parameters: Values) -> None:
    """Raise an error unless each state's system gives a probability distribution."""
    spectral_radius = np.abs(np.linalg.eigvals(parameters["A"])).max()
    if spectral_radius >= 1:
        raise InputError(
            f"A has an eigenvalue of size {spectral_radius:g}, so some durations never end; all must be below 1"
        )
    totals = (parameters["c"] * _survival_vectors(parameters)).sum(axis=1)
    if not np.allclose(totals, 1, rtol=1e-6):
        worst_total = totals[np.abs(totals - 1).argmax()]
        raise InputError(f"the law sums to {worst_total:.9g}, not 1; divide b by that")
    values, _ = _scaled_response(parameters, parameters["b"], CHECKED_LENGTHS)
    rounding = 1e-9 * np.abs(parameters["c"]).max()
    is_negative = (values < -rounding).any(axis=0)
    if is_negative.any():
        raise InputError(f"the law is negative at duration {is_negative.argmax() + 1}; check A, b and c")
