"""A mixture of M Gaussians in each state.

A state's sufficient statistics are a moment matrix for each of its components. Where the components of all states lie
along one axis, component m of state k has the number k · M + m.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bnpts._checks import check_int, set_frozen
from bnpts._estimates import Estimate, dirichlet_evidence, dirichlet_factor, dirichlet_mode
from bnpts._factors import Factor, components_of, map_arrays, mixture_factor, mixture_log_weights
from bnpts._kernels.dispatch import aligned
from bnpts._kernels.normal import GaussianPart
from bnpts._parameters import Spec, most_typical, take
from bnpts._random import choose, dirichlet
from bnpts._types import Floats, Ints, Values
from bnpts.data import Dataset, Paths, Responsibilities
from bnpts.emissions.containers.bundle import grouped, ungrouped
from bnpts.emissions.containers.densities import Densities, tabulated
from bnpts.emissions.containers.quantities import Quantities, by_column
from bnpts.emissions.normal import COVARIANCE_SPEC, Normal, n_covariance_entries, row_counts
from bnpts.emissions.numerics.normal_rows import condition, draw_rows, partial_rows
from bnpts.emissions.protocols import adaptation
from bnpts.emissions.protocols.hidden_variables import HasHiddenVariables
from bnpts.emissions.protocols.overriding import default_of

MOST_COMPONENTS = 100
WEIGHT_CONCENTRATION = 1  # The Dirichlet prior on a state's weights is flat.

# Log ratios to the likeliest component are raised to these floors, which spares the slow path of exp. The first is for
# a sum, and changes nothing that a double can hold. The second is for a component's own probability.
LEAST_LOG_TERM = -60
LEAST_LOG_PROBABILITY = -200
LEAST_LOG_DENSITY = -1e300  # This stands for −inf where that would be subtracted from itself.


@dataclass(frozen=True)
class GaussianMixture(Normal, HasHiddenVariables):
    """Real-valued rows whose distribution in a state may be skewed or have several peaks.

    Each state is a mixture of M Gaussian components, and every row picks its component afresh. For component m of
    state k, and a row y in that state::

        π_k  ~ Dirichlet(1, ..., 1)
        Σ_km ~ InverseWishart(scale_dof, scale)
        μ_km ~ Normal(mean, Σ_km / mean_weight)
        y    ~ Σ_m π_km Normal(μ_km, Σ_km)

    With N states and D columns, the parameters are `weights` (π), of shape (N, M), `mean` (μ), of shape (N, M, D), and
    `covariance` (Σ), of shape (N, M, D, D). Any setting that is left at None is scaled to the data, as for `Gaussian`.
    All but `n_components` are given by keyword.

    Parameters
    ----------
    n_components : int, default 2
        The number M of components in each state, from 1 to 100.
    mean : float or array of shape (D,), optional
        The prior mean of every component's mean. By default it is each column's median.
    mean_weight : float, optional
        The number of rows that the prior on a mean is worth. By default a mean may lie anywhere in the data.
    scale : float, or array of shape (D,) or (D, D), optional
        The scale matrix of the prior on a covariance. By default it is diagonal, with each column's noise variance.
    scale_dof : float, optional
        The degrees of freedom of that prior, which must be D or more. By default they are D + 2.
    resolution : float or array of shape (D,), optional
        The step to which the values were rounded. By default it is found from the data, and 0 ignores rounding.
    least_variance : float or array of shape (D,), optional
        The floor at which `fit_em` holds the variances.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> rows = rng.normal(np.repeat([0, 50], 60) + rng.choice([-4, 4], 120))
    >>> model = bnpts.HMM(bnpts.emissions.GaussianMixture(n_components=2), n_states=2)
    >>> fit = bnpts.sample(model, rows, chains=1, warmup=30, draws=20, cores=1, seed=0)
    >>> fit.process().parameters["emission_mean"].shape
    (2, 2, 1)
    """

    n_components: int = 2

    specs: ClassVar = {
        "weights": Spec(("component",), "probabilities that sum to 1"),
        "mean": Spec(("component", "column")),
        "covariance": Spec(("component", *COVARIANCE_SPEC.axes), COVARIANCE_SPEC.rule),
    }
    tolerates_outliers: ClassVar = True

    def __post_init__(self) -> None:
        super().__post_init__()
        set_frozen(self, n_components=check_int("n_components", self.n_components, 1, MOST_COMPONENTS))

    # The prior.

    def structure(self) -> Hashable:
        return type(self), self.n_components

    def n_free_parameters(self, parameters: Values) -> float:
        n_columns: int = parameters["mean"].shape[2]
        n_free_weights = self.n_components - 1
        return self.n_components * (n_columns + n_covariance_entries(n_columns)) + n_free_weights

    def check_parameters(self, parameters: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        sizes["component"] = self.n_components
        return default_of(adaptation.check_parameters)(self, parameters, sizes)

    # The local step: from rows to densities and statistics.

    def densities(self, parameters: Values) -> Densities:
        log_weights = mixture_log_weights(parameters)
        n_states = len(log_weights)
        component_densities = [self.normal_densities(component) for component in self._components(parameters)]

        def write_log_densities(rows: Floats, out: Floats) -> None:
            by_component = aligned(self.n_components * len(out), out.shape[1], 0).reshape(self.n_components, *out.shape)
            for densities, component_out in zip(component_densities, by_component, strict=True):
                densities(rows, component_out)
            terms = by_component[..., :n_states] + log_weights.T[:, None]
            largest = terms.max(axis=0).clip(min=LEAST_LOG_DENSITY)
            out[:, :n_states] = largest + np.log(np.exp((terms - largest).clip(min=LEAST_LOG_TERM)).sum(axis=0))
            if isinstance(parameters, Factor):  # Its weights sum to less than 1, which a missing row must not pay.
                out[np.isnan(rows).all(axis=1), :n_states] = 0

        return write_log_densities

    def _components(self, parameters: Values) -> list[Values]:
        """Split the parameters, or a mean field factor, into those of a Gaussian for each component."""
        components = components_of(parameters)
        return [take(components, np.s_[:, component]) for component in range(self.n_components)]

    def _component_probabilities(self, parameters: Values, rows: Floats) -> Floats:
        """Compute each component's probability given each state and each row's seen cells, with shape (M, T, N)."""
        n_states = len(parameters["weights"])
        log_joint = np.array(
            [tabulated(self.normal_densities(component), rows, n_states) for component in self._components(parameters)]
        )
        log_joint += mixture_log_weights(parameters).T[:, None]
        unnormalised = np.exp((log_joint - log_joint.max(axis=0)).clip(min=LEAST_LOG_PROBABILITY))
        return np.asarray(unnormalised / unnormalised.sum(axis=0))

    def _component_log_odds(self, parameters: Values, rows: Floats, states: Ints) -> Floats:
        """Compute unnormalised log probabilities of the components of each row's own state, with shape (T, M).

        They are conditional on the row's seen cells (Haensch, Lemma 4.1). `_component_probabilities` would give them
        for every state, at N times the cost.
        """
        log_odds = mixture_log_weights(parameters)[states]
        for index, component in enumerate(self._components(parameters)):
            log_odds[:, index] += condition(rows, states, component["mean"], component["covariance"]).log_density
            log_odds[:, index] -= self.rounding_distances(component["covariance"])[states] / 2
        return log_odds

    def sample_hidden(self, parameters: Values | None, rows: Floats, paths: Paths, rng: Generator) -> Floats:
        """Draw each row's component, and then its missing cells. The components are a last column."""
        if parameters is None:
            return self._guess_components(rows, paths, rng)
        states = paths.labels()
        components = choose(self._component_log_odds(parameters, rows, states), rng)
        augmented = np.column_stack([rows, components])
        is_partial = partial_rows(rows)
        if is_partial.any():
            labels = (states * self.n_components + components)[is_partial]
            mean, covariance = _all_components(parameters)
            conditioned = condition(rows[is_partial], labels, mean, covariance, rng)
            augmented[is_partial, :-1] = conditioned.drawn
        return augmented

    def _guess_components(self, rows: Floats, paths: Paths, rng: Generator) -> Floats:
        """Start a chain by cutting each state's rows into equal slices along a random direction."""
        filled = self.filled_with_centre(rows)
        projections = filled / np.sqrt(np.diag(self.scale)) @ rng.standard_normal(filled.shape[1])
        return np.column_stack([filled, paths.quantile_groups(projections, self.n_components)])

    def statistics(self, rows: Floats, paths: Paths) -> Floats:
        cells, components = rows[:, :-1], rows[:, -1].astype(int)
        labels = paths.labels() * self.n_components + components
        component_paths = Paths.from_labels(labels, paths.n_states * self.n_components, paths.offsets)
        return np.asarray(grouped(component_paths.moments(cells, self.centre), paths.n_states))

    def expected_statistics(self, parameters: Values, rows: Floats, responsibilities: Responsibilities) -> Floats:
        probabilities = self._component_probabilities(parameters, rows)
        moments = []
        for component, probability in zip(self._components(parameters), probabilities, strict=True):
            intercepts = (component["mean"] - self.centre)[..., None]
            joint = responsibilities.scaled_by(probability)
            moments.append(self.expected_moments(rows, joint, intercepts, component["covariance"]))
        return np.stack(moments, axis=1)

    # The global step: from statistics to parameters.

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        counts, n_states = row_counts(statistics), len(statistics)
        components = GaussianPart(self, counts.size, None).drawn(ungrouped(statistics), rng)
        weights = dirichlet(WEIGHT_CONCENTRATION + counts, rng)
        return {"weights": weights, **{name: grouped(values, n_states) for name, values in components.items()}}

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        counts = row_counts(statistics)
        estimate, penalty = self._by_state(self.regression_mode(ungrouped(statistics), counts.ravel(), weight))
        weights, weights_penalty = dirichlet_mode(counts, WEIGHT_CONCENTRATION, weight)
        return {**estimate, "weights": weights}, weights_penalty + penalty

    def mean_field(self, statistics: Floats) -> Estimate:
        counts = row_counts(statistics)
        factor, divergence = self._by_state(self.regression_factor(ungrouped(statistics), counts.ravel()))
        weights, log_weights, weights_divergence = dirichlet_factor(counts, WEIGHT_CONCENTRATION)
        return mixture_factor(weights, log_weights, factor), weights_divergence + divergence

    def _by_state(self, of_components: Estimate) -> Estimate:
        """Group the regressions of all components by state, and add up each state's penalties."""
        regression, penalties = of_components
        n_states = len(penalties) // self.n_components
        estimate = map_arrays(lambda values: grouped(values, n_states), self.with_mean(regression))
        return estimate, grouped(penalties, n_states).sum(axis=1)

    def log_evidence(self, statistics: Floats, parameters: Values) -> Floats:
        counts = row_counts(statistics)
        of_components = self.regression_log_evidence(ungrouped(statistics), counts.ravel()).reshape(counts.shape)
        return np.asarray(of_components.sum(axis=1) + dirichlet_evidence(counts, WEIGHT_CONCENTRATION))

    # Prediction and reporting.

    def simulate(self, parameters: Values, states: Ints, rng: Generator) -> Floats:
        components = choose(mixture_log_weights(parameters)[states], rng)
        mean, covariance = _all_components(parameters)
        return draw_rows(mean, covariance, states * self.n_components + components, rng)

    def impute(self, parameters: Values, data: Dataset, probabilities: Floats, method: str) -> list[NDArray[Any]]:
        joint = probabilities * self._component_probabilities(parameters, data.values)
        joint = np.moveaxis(joint, 0, -1).reshape(len(data), -1)
        mean, covariance = _all_components(parameters)
        normals = {"mean": mean, "covariance": covariance}
        return self.impute_from_normals(normals, data.values, joint, method, self.n_components)

    def describe(self, parameters: Values, columns: Sequence[str]) -> Quantities:
        mean, deviation = _mean_and_deviation(parameters)
        return by_column(columns, mean=mean, sd=deviation)

    def point_estimate(self, draws: Values) -> Values:
        """Pick the most typical draw, since label switching among the components rules out an average."""
        mean, deviation = _mean_and_deviation(draws)
        return most_typical(draws, np.hstack([mean, deviation, np.sort(draws["weights"])]))


def _all_components(parameters: Values) -> tuple[Floats, Floats]:
    """Return the means and the covariances, with every component of every state along one axis."""
    return ungrouped(parameters["mean"]), ungrouped(parameters["covariance"])


def _mean_and_deviation(parameters: Values) -> tuple[Floats, Floats]:
    """Return each mixture's mean and standard deviation, which do not depend on the order of its components."""
    weights = parameters["weights"][..., None]
    mean = (weights * parameters["mean"]).sum(axis=1)
    mean_squares = parameters["covariance"].diagonal(axis1=2, axis2=3) + (parameters["mean"] - mean[:, None]) ** 2
    return mean, np.sqrt((weights * mean_squares).sum(axis=1))
