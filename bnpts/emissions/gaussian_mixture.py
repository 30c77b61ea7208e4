"""A mixture of Gaussians in each state."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bnpts._checks import check_int, set_frozen
from bnpts._estimates import Estimate, dirichlet_evidence, dirichlet_factor, dirichlet_mode
from bnpts._kernels.dispatch import aligned
from bnpts._parameters import Spec, most_typical
from bnpts._random import choose, dirichlet
from bnpts._types import Floats, Ints, Values
from bnpts.data import Dataset, Paths, Responsibilities
from bnpts.emissions import normal
from bnpts.emissions.densities import Densities, tabulated
from bnpts.emissions.protocols import adaptation
from bnpts.emissions.protocols.overriding import default_of
from bnpts.emissions.quantities import Quantities, by_column


@dataclass(frozen=True)
class GaussianMixture(normal.Normal):
    """Real-valued rows of any shape. Parameters: `weights`, `mean`, `covariance`, each states × components × ….

    A state's weights have a flat Dirichlet prior, and each of its components has the prior of `Gaussian`.
    """

    n_components: int = 2

    specs: ClassVar = {
        "weights": Spec(("component",), "probabilities that sum to 1"),
        "mean": Spec(("component", "column")),
        "covariance": Spec(("component", *normal.COVARIANCE.axes), normal.COVARIANCE.rule),
    }
    tolerates_outliers: ClassVar = True

    def __post_init__(self) -> None:
        super().__post_init__()
        set_frozen(self, n_components=check_int("n_components", self.n_components, 1, 100))

    def structure(self) -> Hashable:
        return type(self), self.n_components

    def densities(self, parameters: Values) -> Densities:
        log_weights, size = _log_weights(parameters), len(parameters["weights"])
        parts = list(map(self._densities, self._components(parameters)))

        def fill(rows: Floats, out: Floats) -> None:
            logs = aligned(len(parts) * len(out), out.shape[1], 0).reshape(len(parts), *out.shape)
            for part, own in zip(parts, logs, strict=True):
                part(rows, own)
            terms = logs[..., :size] + log_weights.T[:, None]
            top = terms.max(axis=0).clip(-1e300)
            # Clipping spares the slow path of exp, and changes nothing that a double can hold.
            out[:, :size] = top + np.log(np.exp((terms - top).clip(-60)).sum(axis=0))
            if "log_weights" in parameters:  # a factor's weights sum to less than 1
                out[np.isnan(rows).all(axis=1), :size] = 0

        return fill

    def _components(self, parameters: Values) -> list[Values]:
        names = parameters.keys() & {"mean", "covariance", "spread", "offset"}
        return [{name: parameters[name][:, m] for name in names} for m in range(self.n_components)]

    def _memberships(self, parameters: Values, rows: Floats) -> Floats:
        """Components × rows × states: the chance of each component, given the state and the row's seen cells."""
        size = len(parameters["weights"])
        logs = np.array([tabulated(self._densities(part), rows, size) for part in self._components(parameters)])
        logs += _log_weights(parameters).T[:, None]
        chances = np.exp((logs - logs.max(axis=0)).clip(-200))
        return np.asarray(chances / chances.sum(axis=0))

    def _responsibilities(self, parameters: Values, rows: Floats, states: Ints) -> Floats:
        """The log weight of each component of each row's state, given the row's seen cells (Haensch, Lemma 4.1).

        `_memberships` would do that for every state, at as many times the cost.
        """
        logs = _log_weights(parameters)[states]
        for m in range(self.n_components):
            covariance = parameters["covariance"][:, m]
            logs[:, m] += normal.condition(rows, states, parameters["mean"][:, m], covariance)[3]
            logs[:, m] -= self._rounding_distances(covariance)[states] / 2
        return logs

    def sample_hidden(self, parameters: Values | None, rows: Floats, paths: Paths, rng: Generator) -> Floats:
        """The rows with their components in a last column."""
        states = paths.labels()
        if parameters is None:  # slice each state along a random direction
            rows = self._guessed(rows)
            heights = rows / np.sqrt(np.diag(self.scale)) @ rng.standard_normal(rows.shape[1])
            return np.column_stack([rows, paths.slices(heights, self.n_components)])
        components = choose(self._responsibilities(parameters, rows, states), rng)
        completed, partial = np.column_stack([rows, components]), normal.partial_rows(rows)
        if partial.any():
            labels = (states * self.n_components + components)[partial]
            filled, noise, _, _ = normal.condition(rows[partial], labels, *_flat(parameters), rng)
            completed[partial, :-1] = filled + noise
        return completed

    def statistics(self, rows: Floats, paths: Paths) -> Floats:
        labels = paths.labels() * self.n_components + rows[:, -1].astype(int)
        parts = Paths.from_labels(labels, paths.n_states * self.n_components, paths.offsets)
        return parts.moments(rows[:, :-1], self._centre).reshape(paths.n_states, -1, *self._prior_moments.shape)

    def expected_statistics(self, parameters: Values, rows: Floats, weights: Responsibilities) -> Floats:
        moments = [
            self._expected_moments(rows, weights.times(own), (x["mean"] - self._centre)[..., None], x["covariance"])
            for x, own in zip(self._components(parameters), self._memberships(parameters, rows), strict=True)
        ]
        return np.stack(moments, axis=1)

    def _estimate(self, statistics: Floats, weight: float | None) -> Estimate:
        moments = statistics.reshape(-1, *self._prior_moments.shape)
        counts = statistics[..., 0, 0]
        flat, penalties = self._estimate_normals(moments, counts.ravel(), weight)
        values = {name: x.reshape(*counts.shape, *x.shape[1:]) for name, x in flat.items()}
        if weight is None:
            values["weights"], values["log_weights"], penalty = dirichlet_factor(counts, 1)
        else:
            values["weights"], penalty = dirichlet_mode(counts, 1, weight)
        return values, penalty + penalties.reshape(counts.shape).sum(axis=1)

    def log_evidence(self, statistics: Floats, parameters: Values) -> Floats:
        components = super().log_evidence(statistics.reshape(-1, *self._prior_moments.shape), parameters)
        return np.asarray(
            components.reshape(len(statistics), -1).sum(axis=1) + dirichlet_evidence(statistics[..., 0, 0], 1)
        )

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        moments = statistics.reshape(-1, *self._prior_moments.shape)
        counts = statistics[..., 0, 0]
        mean, covariance = (
            x.reshape(*counts.shape, *x.shape[1:]) for x in self._draw_normals(moments, counts.ravel(), rng)
        )
        return {"weights": dirichlet(1 + counts, rng), "mean": mean, "covariance": covariance}

    def simulate(self, parameters: Values, states: Ints, rng: Generator) -> Floats:
        components = choose(_log_weights(parameters)[states], rng)
        return normal.draw_rows(*_flat(parameters), states * self.n_components + components, rng)

    def impute(self, parameters: Values, data: Dataset, probabilities: Floats, method: str) -> list[NDArray[Any]]:
        chances = (probabilities * self._memberships(parameters, data.values)).transpose(1, 2, 0)
        parts = dict(zip(("mean", "covariance"), _flat(parameters), strict=True))
        return self._imputed(parts, data.values, chances.reshape(len(data), -1), method, self.n_components)

    def n_free_parameters(self, parameters: Values) -> float:
        columns: int = parameters["mean"].shape[2]
        return self.n_components * (columns * (columns + 3) / 2 + 1) - 1

    def _overall(self, parameters: Values) -> tuple[Floats, Floats]:
        """The mixture's mean and standard deviation, which do not depend on the order of its components."""
        weights = parameters["weights"][..., None]
        mean = (weights * parameters["mean"]).sum(axis=1)
        squares = parameters["covariance"].diagonal(0, 2, 3) + (parameters["mean"] - mean[:, None]) ** 2
        return mean, np.sqrt((weights * squares).sum(axis=1))

    def describe(self, parameters: Values, columns: Sequence[str]) -> Quantities:
        mean, sd = self._overall(parameters)
        return by_column(columns, mean=mean, sd=sd)

    def point_estimate(self, draws: Values) -> Values:
        return most_typical(draws, np.hstack([*self._overall(draws), np.sort(draws["weights"])]))

    def check_parameters(self, given: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        sizes["component"] = self.n_components
        return default_of(adaptation.check_parameters)(self, given, sizes)


def _log_weights(parameters: Values) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(parameters.get("log_weights", np.log(parameters["weights"])))


def _flat(parameters: Values) -> tuple[Floats, Floats]:
    """The means and covariances, with every component of every state along one axis."""
    columns = parameters["mean"].shape[2]
    return parameters["mean"].reshape(-1, columns), parameters["covariance"].reshape(-1, columns, columns)
