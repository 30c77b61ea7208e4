"""Every emission family, beside a twin written with SciPy. A new family is tested by adding a row to EMISSIONS.

Below, `state` is a dict of one state's parameters, and `parameters` is a dict of those of all states, stacked.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from bnpts import emissions
from tests.conformance.own_family import Exponential

# The fixed prior of the families for real values, and two states that can be told apart.
PRIOR_MEAN = np.array([1, 0])
MEAN_WEIGHT = 0.5
SCALE = np.array([[2, 0.5], [0.5, 1]])
SCALE_DOF = 5
PRIOR = {"mean": PRIOR_MEAN, "mean_weight": MEAN_WEIGHT, "scale": SCALE, "scale_dof": SCALE_DOF, "resolution": 0}
MEANS = np.array([[0.0, 0], [6, -4]])
COVARIANCES = np.array([[[1, 0.6], [0.6, 1]], [[2, -0.5], [-0.5, 0.5]]])


@dataclass
class Row:
    """One family, with an independent implementation of its density, its simulation and its prior."""

    default: emissions.Emission  # the family, with its prior left to the data
    truth: dict  # the parameters of two states that can be told apart
    log_density: Callable  # (state, a sequence's rows, t) → the log density of row t, with missing cells summed out
    simulate: Callable  # (parameters, a sequence's labels, rng) → its rows
    family: emissions.Emission  # the family, with a fixed prior
    prior: Callable  # (the number of states, rng) → parameters drawn from that prior


def of_state(parameters, label):
    return {name: value[label] for name, value in parameters.items()}


def each_state(draw_state):
    """Turn a function `(rng) → state` into a prior over any number of independent states."""

    def prior(n_states, rng):
        states = [draw_state(rng) for _ in range(n_states)]
        return {name: np.array([state[name] for state in states]) for name in states[0]}

    return prior


def each_row(draw_row):
    """Turn a function `(state, rng) → row` into a simulation of rows that are independent given their labels."""

    def simulate(parameters, labels, rng):
        return np.array([draw_row(of_state(parameters, label), rng) for label in labels], float)

    return simulate


def draw_normal(mean, covariance, rng):
    return mean + np.linalg.cholesky(covariance) @ rng.normal(size=len(mean))


def draw_inverse_wishart(rng):
    factors = rng.normal(size=(SCALE_DOF, 2)) @ np.linalg.cholesky(np.linalg.inv(SCALE)).T
    return np.linalg.inv(factors.T @ factors)


def draw_cut_log_normal(median, log_deviation, least, most, rng):
    while True:
        value = median * np.exp(log_deviation * rng.normal())
        if least <= value <= most:
            return value


def seen_log_density(distribution, row, mean, matrix, **options):
    """Return the marginal log density of a row's seen cells, under a multivariate normal or t distribution."""
    is_seen = ~np.isnan(row)
    if not is_seen.any():
        return 0
    return distribution.logpdf(row[is_seen], mean[is_seen], matrix[np.ix_(is_seen, is_seen)], **options)


# Gaussian.


def gaussian_state(covariance, rng):
    """Draw a state's mean from its prior, given its covariance."""
    return {"mean": draw_normal(PRIOR_MEAN, covariance / MEAN_WEIGHT, rng), "covariance": covariance}


def full_gaussian_state(rng):
    return gaussian_state(draw_inverse_wishart(rng), rng)


def diagonal_gaussian_state(rng):
    """Each variance has the inverse Wishart's marginal prior, which for two columns has one degree of freedom less."""
    return gaussian_state(np.diag(np.diag(SCALE) / rng.chisquare(SCALE_DOF - 1, 2)), rng)


def shared_gaussian_prior(n_states, rng):
    covariance = draw_inverse_wishart(rng)
    return each_state(lambda rng: gaussian_state(covariance, rng))(n_states, rng)


def gaussian_log_density(state, rows, t):
    return seen_log_density(stats.multivariate_normal, rows[t], state["mean"], state["covariance"])


def gaussian(covariance_setting, true_covariances, prior):
    return Row(
        default=emissions.Gaussian(covariance_setting),
        truth={"mean": MEANS, "covariance": np.array(true_covariances)},
        log_density=gaussian_log_density,
        simulate=each_row(lambda state, rng: draw_normal(state["mean"], state["covariance"], rng)),
        family=emissions.Gaussian(covariance_setting, **PRIOR),
        prior=prior,
    )


# StudentT.


def student_state(rng):
    normal = full_gaussian_state(rng)
    return {"mean": normal["mean"], "scale": normal["covariance"], "dof": draw_cut_log_normal(5, 0.6, 1, 100, rng)}


def student_log_density(state, rows, t):
    return seen_log_density(stats.multivariate_t, rows[t], state["mean"], state["scale"], df=state["dof"])


def student_row(state, rng):
    return draw_normal(state["mean"], state["scale"] * state["dof"] / rng.chisquare(state["dof"]), rng)


# GaussianMixture, with two components.


def mixture_state(rng):
    return {"weights": rng.dirichlet([1, 1]), **each_state(full_gaussian_state)(2, rng)}


def mixture_log_density(state, rows, t):
    by_component = [gaussian_log_density(of_state(state, component), rows, t) for component in range(2)]
    return special.logsumexp(by_component, b=state["weights"])


def mixture_row(state, rng):
    component = rng.choice(2, p=state["weights"])
    return draw_normal(state["mean"][component], state["covariance"][component], rng)


# AutoRegressive, with two lags.

LAGS = 2
PERSISTENCE = 0.4
COEFFICIENT_WEIGHT = 3


def autoregression_state(rng):
    """Column j of each lag's coefficients has the covariance Σ / (COEFFICIENT_WEIGHT · SCALE[j, j])."""
    covariance = draw_inverse_wishart(rng)
    columns = [
        [draw_normal(np.zeros(2), covariance / (COEFFICIENT_WEIGHT * scale), rng) for scale in np.diag(SCALE)]
        for _ in range(LAGS)
    ]
    coefficients = np.transpose(columns, (0, 2, 1)) + np.array([PERSISTENCE * np.eye(2), np.zeros((2, 2))])
    intercept = draw_normal(PRIOR_MEAN, covariance / MEAN_WEIGHT, rng) - coefficients.sum(axis=0) @ PRIOR_MEAN
    return {"intercept": intercept, "coefficients": coefficients, "covariance": covariance}


def predicted_row(state, rows, t):
    return state["intercept"] + state["coefficients"][0] @ rows[t - 1] + state["coefficients"][1] @ rows[t - 2]


def autoregression_log_density(state, rows, t):
    if t < LAGS:  # The opening rows are conditioned on.
        return 0
    return seen_log_density(stats.multivariate_normal, rows[t], predicted_row(state, rows, t), state["covariance"])


def autoregression_rows(parameters, labels, rng):
    rows = rng.normal(PRIOR_MEAN, np.sqrt(np.diag(SCALE) / MEAN_WEIGHT), (len(labels), 2))  # the opening rows' prior
    for t in range(LAGS, len(labels)):
        state = of_state(parameters, labels[t])
        rows[t] = draw_normal(predicted_row(state, rows, t), state["covariance"], rng)
    return rows


# Categorical.


def one_symbol_log_density(state, rows, t):
    return 0 if np.isnan(rows[t, 0]) else np.log(state["probs"][int(rows[t, 0])])


def symbols_log_density(state, rows, t):
    return sum(np.log(state["probs"][column, int(cell)]) for column, cell in enumerate(rows[t]) if not np.isnan(cell))


# Gamma.

GAMMA_MEAN = 1.5
GAMMA_MEAN_WEIGHT = 2


def gamma_state(rng):
    shape = draw_cut_log_normal(2, 1.5, 1e-2, 1e6, rng)
    mean = GAMMA_MEAN_WEIGHT * GAMMA_MEAN / rng.gamma(GAMMA_MEAN_WEIGHT)
    return {"shape": [shape], "rate": [shape / mean], "zero_probability": [rng.beta(0.5, 2)]}


def gamma_log_density(state, rows, t):
    is_zero = rows[t] == 0
    of_value = stats.gamma.logpdf(np.where(is_zero, 1, rows[t]), state["shape"], scale=1 / state["rate"])
    if_positive = np.log1p(-state["zero_probability"]) + of_value
    return np.nansum(np.where(is_zero, np.log(state["zero_probability"]), if_positive))


def gamma_row(state, rng):
    value = rng.gamma(state["shape"]) / state["rate"] + 1e-300  # A tiny shape must not underflow to an exact zero.
    return np.where(rng.random() > state["zero_probability"], value, 0)


# VonMises.


def von_mises_state(rng):
    return {"mean": [rng.uniform(-np.pi, np.pi)], "concentration": [draw_cut_log_normal(2, 1.5, 1e-3, 1e6, rng)]}


def von_mises_log_density(state, rows, t):
    return np.nansum(stats.vonmises.logpdf(rows[t], state["concentration"], state["mean"]))


# Product.


def product(groups):
    """Make the row of a Product from a list of (column positions, a row of this table)."""

    def of_group(parameters, index):
        prefix = f"{index}_"
        return {name.removeprefix(prefix): value for name, value in parameters.items() if name.startswith(prefix)}

    def joined(by_group):
        return {f"{index}_{name}": value for index, group in enumerate(by_group) for name, value in group.items()}

    def log_density(state, rows, t):
        return sum(
            case.log_density(of_group(state, index), rows[:, columns], t)
            for index, (columns, case) in enumerate(groups)
        )

    def simulate(parameters, labels, rng):
        return np.hstack(
            [case.simulate(of_group(parameters, index), labels, rng) for index, (_, case) in enumerate(groups)]
        )

    return Row(
        default=emissions.Product([(columns, case.default) for columns, case in groups]),
        truth=joined(case.truth for _, case in groups),
        log_density=log_density,
        simulate=simulate,
        family=emissions.Product([(columns, case.family) for columns, case in groups]),
        prior=lambda n_states, rng: joined(case.prior(n_states, rng) for _, case in groups),
    )


EMISSIONS = {
    "full Gaussian": gaussian("full", COVARIANCES, each_state(full_gaussian_state)),
    "diagonal Gaussian": gaussian("diagonal", COVARIANCES * np.eye(2), each_state(diagonal_gaussian_state)),
    "shared Gaussian": gaussian("shared", [COVARIANCES[0]] * 2, shared_gaussian_prior),
    "known Gaussian": gaussian(SCALE, [SCALE] * 2, each_state(lambda rng: gaussian_state(SCALE, rng))),
    "StudentT": Row(
        default=emissions.StudentT(),
        truth={"mean": MEANS, "scale": COVARIANCES, "dof": np.array([3.0, 5])},
        log_density=student_log_density,
        simulate=each_row(student_row),
        family=emissions.StudentT(**PRIOR),
        prior=each_state(student_state),
    ),
    "GaussianMixture": Row(
        default=emissions.GaussianMixture(2),
        truth={
            "weights": np.array([[0.3, 0.7], [0.4, 0.6]]),
            "mean": np.array([MEANS, MEANS + 9]),
            "covariance": np.array([COVARIANCES, COVARIANCES[::-1]]),
        },
        log_density=mixture_log_density,
        simulate=each_row(mixture_row),
        family=emissions.GaussianMixture(2, **PRIOR),
        prior=each_state(mixture_state),
    ),
    "AutoRegressive": Row(
        default=emissions.AutoRegressive(LAGS),
        truth={
            "intercept": np.array([[1.0, 0], [0, -1]]),
            "coefficients": np.array(
                [[[[0.6, 0.5], [-0.5, 0.6]], 0.1 * np.eye(2)], [-0.7 * np.eye(2), [[0, 0.2], [0, 0]]]]
            ),
            "covariance": COVARIANCES,
        },
        log_density=autoregression_log_density,
        simulate=autoregression_rows,
        family=emissions.AutoRegressive(LAGS, persistence=PERSISTENCE, coefficient_weight=COEFFICIENT_WEIGHT, **PRIOR),
        prior=each_state(autoregression_state),
    ),
    "Poisson": Row(
        default=emissions.Poisson(),
        truth={"rate": np.array([[1.0, 9], [6, 3]])},
        log_density=lambda state, rows, t: np.nansum(stats.poisson.logpmf(rows[t], state["rate"])),
        simulate=each_row(lambda state, rng: rng.poisson(state["rate"])),
        family=emissions.Poisson(shape=2, rate=1),
        prior=each_state(lambda rng: {"rate": rng.gamma(2, 1, size=2)}),
    ),
    "Categorical": Row(
        default=emissions.Categorical(),
        truth={"probs": np.array([[0.8, 0.15, 0.05], [0.05, 0.35, 0.6]])},
        log_density=one_symbol_log_density,
        simulate=each_row(lambda state, rng: [rng.choice(3, p=state["probs"])]),
        family=emissions.Categorical(range(3), concentration=[0.5, 1, 2]),
        prior=each_state(lambda rng: {"probs": rng.dirichlet([0.5, 1, 2])}),
    ),
    "Categorical by column": Row(
        default=emissions.Categorical([range(3), range(2)]),
        truth={"probs": np.array([[[0.8, 0.15, 0.05], [0.85, 0.15, 0]], [[0.05, 0.35, 0.6], [0.2, 0.8, 0]]])},
        log_density=symbols_log_density,
        simulate=each_row(lambda state, rng: [rng.choice(3, p=probs) for probs in state["probs"]]),
        family=emissions.Categorical([range(3), range(2)], concentration=0.7),
        prior=each_state(lambda rng: {"probs": [rng.dirichlet([0.7] * 3), [*rng.dirichlet([0.7] * 2), 0]]}),
    ),
    "Gamma": Row(
        default=emissions.Gamma(),
        truth={
            "shape": np.array([[0.8], [6]]),
            "rate": np.array([[2.0], [1.5]]),
            "zero_probability": np.array([[0.2], [0.02]]),
        },
        log_density=gamma_log_density,
        simulate=each_row(gamma_row),
        family=emissions.Gamma(mean=GAMMA_MEAN, mean_weight=GAMMA_MEAN_WEIGHT, zeros=True, resolution=0),
        prior=each_state(gamma_state),
    ),
    "VonMises": Row(
        default=emissions.VonMises(),
        truth={"mean": np.array([[0.2], [3.0]]), "concentration": np.array([[5.0], [2]])},
        log_density=von_mises_log_density,
        simulate=each_row(lambda state, rng: rng.vonmises(state["mean"], state["concentration"])),
        family=emissions.VonMises(resolution=0),
        prior=each_state(von_mises_state),
    ),
    "a user's own": Row(
        default=Exponential(),
        truth={"rate": np.array([0.3, 4])},
        log_density=lambda state, rows, t: np.nansum(stats.expon.logpdf(rows[t], scale=1 / state["rate"])),
        simulate=each_row(lambda state, rng: [rng.exponential(1 / state["rate"])]),
        family=Exponential(2.0),
        prior=each_state(lambda rng: {"rate": rng.exponential(1 / 2)}),
    ),
}
EMISSIONS["Product"] = product([([0, 1], EMISSIONS["StudentT"]), ([2], EMISSIONS["Categorical"])])
