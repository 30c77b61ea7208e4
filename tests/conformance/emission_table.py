"""Every emission family, beside a twin written with SciPy. A new family is tested by adding a row."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from bnpts import emissions
from tests.conformance.own_family import Exponential

SCALE = np.array([[2, 0.5], [0.5, 1]])
PRIOR = {"mean": [1, 0], "mean_weight": 0.5, "scale": SCALE, "scale_dof": 5, "resolution": 0}
MEANS = np.array([[0.0, 0], [6, -4]])
COVARIANCES = np.array([[[1, 0.6], [0.6, 1]], [[2, -0.5], [-0.5, 0.5]]])


@dataclass
class Row:
    default: emissions.Emission  # with its prior left to the data
    truth: dict  # two states that can be told apart
    log_density: Callable  # (one state's parameters, a sequence, t) → that row's, with missing cells summed out
    simulate: Callable  # (parameters, a sequence's labels, rng) → its rows
    family: emissions.Emission  # with a fixed prior
    prior: Callable  # (states, rng) → parameters from that prior


def each_state(draw):
    def prior(size, rng):
        states = [draw(rng) for _ in range(size)]
        return {name: np.array([state[name] for state in states]) for name in states[0]}

    return prior


def each_row(draw):
    return lambda values, labels, rng: np.array(
        [draw({k: x[s] for k, x in values.items()}, rng) for s in labels], float
    )


def normal(mean, covariance, rng):
    return mean + np.linalg.cholesky(covariance) @ rng.normal(size=len(mean))


def inverse_wishart(rng):
    factors = rng.normal(size=(5, 2)) @ np.linalg.cholesky(np.linalg.inv(SCALE)).T
    return np.linalg.inv(factors.T @ factors)


def with_mean(covariance, rng):
    return {"mean": normal([1, 0], 2 * covariance, rng), "covariance": covariance}


def seen_density(law, row, mean, matrix, **options):
    seen = ~np.isnan(row)
    return law.logpdf(row[seen], mean[seen], matrix[np.ix_(seen, seen)], **options) if seen.any() else 0


def gaussian(kind, covariances, prior):
    return Row(
        emissions.Gaussian(kind),
        {"mean": MEANS, "covariance": np.array(covariances)},
        lambda p, y, t: seen_density(stats.multivariate_normal, y[t], p["mean"], p["covariance"]),
        each_row(lambda p, rng: normal(p["mean"], p["covariance"], rng)),
        emissions.Gaussian(kind, **PRIOR),
        prior,
    )


def shared_prior(size, rng):
    covariance = inverse_wishart(rng)
    return each_state(lambda rng: with_mean(covariance, rng))(size, rng)


def cut_log_normal(median, spread, least, most, rng):
    while not least <= (value := median * np.exp(spread * rng.normal())) <= most:
        pass
    return value


def student_prior(rng):
    mean, scale = with_mean(inverse_wishart(rng), rng).values()
    return {"mean": mean, "scale": scale, "dof": cut_log_normal(5, 0.6, 1, 100, rng)}


def mixture_prior(rng):
    return {"weights": rng.dirichlet([1, 1]), **each_state(lambda rng: with_mean(inverse_wishart(rng), rng))(2, rng)}


def mixture_density(p, y, t):
    parts = [seen_density(stats.multivariate_normal, y[t], *x) for x in zip(p["mean"], p["covariance"], strict=True)]
    return special.logsumexp(parts, b=p["weights"])


def mixture_row(p, rng):
    component = rng.choice(2, p=p["weights"])
    return normal(p["mean"][component], p["covariance"][component], rng)


def autoregression_prior(rng):
    """Two lags. Each column of the coefficients has covariance Σ / (3 × the scale of the column that it multiplies)."""
    covariance, centre = inverse_wishart(rng), np.array([1, 0])
    columns = [[normal(np.zeros(2), covariance / (3 * s), rng) for s in np.diag(SCALE)] for _ in range(2)]
    coefficients = np.transpose(columns, (0, 2, 1)) + np.array([0.4 * np.eye(2), np.zeros((2, 2))])
    intercept = normal(centre, 2 * covariance, rng) - coefficients.sum(axis=0) @ centre
    return {"intercept": intercept, "coefficients": coefficients, "covariance": covariance}


def predicted(p, y, t):
    return p["intercept"] + p["coefficients"][0] @ y[t - 1] + p["coefficients"][1] @ y[t - 2]


def autoregression_rows(values, labels, rng):
    rows = rng.normal([1, 0], np.sqrt(2 * np.diag(SCALE)), (len(labels), 2))  # the opening rows' prior
    for t in range(2, len(labels)):
        p = {name: value[labels[t]] for name, value in values.items()}
        rows[t] = normal(predicted(p, rows, t), p["covariance"], rng)
    return rows


def gamma_prior(rng):
    shape, mean = cut_log_normal(2, 1.5, 1e-2, 1e6, rng), 2 * 1.5 / rng.gamma(2)
    return {"shape": [shape], "rate": [shape / mean], "zero_probability": [rng.beta(0.5, 2)]}


def gamma_density(p, y, t):
    positive = np.log1p(-p["zero_probability"]) + stats.gamma.logpdf(
        y[t] + (y[t] == 0), p["shape"], scale=1 / p["rate"]
    )
    return np.nansum(np.where(y[t] == 0, np.log(p["zero_probability"]), positive))


def product(first, second, widths):
    """Of two rows of this table."""
    parts, columns = (first, second), np.split(np.arange(sum(widths)), widths[:1])

    def own(values, i):
        return {name[2:]: value for name, value in values.items() if name.startswith(f"{i}_")}

    def joined(values):
        return {f"{i}_{name}": value for i, part in enumerate(values) for name, value in part.items()}

    return Row(
        emissions.Product([(c, part.default) for c, part in zip(columns, parts, strict=True)]),
        joined(part.truth for part in parts),
        lambda p, y, t: sum(part.log_density(own(p, i), y[:, columns[i]], t) for i, part in enumerate(parts)),
        lambda p, labels, rng: np.hstack([part.simulate(own(p, i), labels, rng) for i, part in enumerate(parts)]),
        emissions.Product([(c, part.family) for c, part in zip(columns, parts, strict=True)]),
        lambda size, rng: joined(part.prior(size, rng) for part in parts),
    )


EMISSIONS = {
    "full Gaussian": gaussian("full", COVARIANCES, each_state(lambda rng: with_mean(inverse_wishart(rng), rng))),
    "diagonal Gaussian": gaussian(
        "diagonal",
        COVARIANCES * np.eye(2),
        each_state(lambda rng: with_mean(np.diag(np.diag(SCALE) / rng.chisquare(4, 2)), rng)),
    ),
    "shared Gaussian": gaussian("shared", [COVARIANCES[0]] * 2, shared_prior),
    "known Gaussian": gaussian(SCALE, [SCALE] * 2, each_state(lambda rng: with_mean(SCALE, rng))),
    "StudentT": Row(
        emissions.StudentT(),
        {"mean": MEANS, "scale": COVARIANCES, "dof": np.array([3.0, 5])},
        lambda p, y, t: seen_density(stats.multivariate_t, y[t], p["mean"], p["scale"], df=p["dof"]),
        each_row(lambda p, rng: normal(p["mean"], p["scale"] * p["dof"] / rng.chisquare(p["dof"]), rng)),
        emissions.StudentT(**PRIOR),
        each_state(student_prior),
    ),
    "GaussianMixture": Row(
        emissions.GaussianMixture(2),
        {
            "weights": np.array([[0.3, 0.7], [0.4, 0.6]]),
            "mean": np.array([MEANS, MEANS + 9]),
            "covariance": np.array([COVARIANCES, COVARIANCES[::-1]]),
        },
        mixture_density,
        each_row(mixture_row),
        emissions.GaussianMixture(2, **PRIOR),
        each_state(mixture_prior),
    ),
    "AutoRegressive": Row(
        emissions.AutoRegressive(2),
        {
            "intercept": np.array([[1.0, 0], [0, -1]]),
            "coefficients": np.array(
                [[[[0.6, 0.5], [-0.5, 0.6]], 0.1 * np.eye(2)], [-0.7 * np.eye(2), [[0, 0.2], [0, 0]]]]
            ),
            "covariance": COVARIANCES,
        },
        lambda p, y, t: t > 1 and seen_density(stats.multivariate_normal, y[t], predicted(p, y, t), p["covariance"]),
        autoregression_rows,
        emissions.AutoRegressive(2, persistence=0.4, coefficient_weight=3, **PRIOR),
        each_state(autoregression_prior),
    ),
    "Poisson": Row(
        emissions.Poisson(),
        {"rate": np.array([[1.0, 9], [6, 3]])},
        lambda p, y, t: np.nansum(stats.poisson.logpmf(y[t], p["rate"])),
        each_row(lambda p, rng: rng.poisson(p["rate"])),
        emissions.Poisson(shape=2, rate=1),
        each_state(lambda rng: {"rate": rng.gamma(2, 1, 2)}),
    ),
    "Categorical": Row(
        emissions.Categorical(),
        {"probs": np.array([[0.8, 0.15, 0.05], [0.05, 0.35, 0.6]])},
        lambda p, y, t: 0 if np.isnan(y[t, 0]) else np.log(p["probs"][int(y[t, 0])]),
        each_row(lambda p, rng: [rng.choice(3, p=p["probs"])]),
        emissions.Categorical(range(3), concentration=[0.5, 1, 2]),
        each_state(lambda rng: {"probs": rng.dirichlet([0.5, 1, 2])}),
    ),
    "Categorical by column": Row(
        emissions.Categorical([range(3), range(2)]),
        {"probs": np.array([[[0.8, 0.15, 0.05], [0.85, 0.15, 0]], [[0.05, 0.35, 0.6], [0.2, 0.8, 0]]])},
        lambda p, y, t: sum(np.log(p["probs"][j, int(cell)]) for j, cell in enumerate(y[t]) if not np.isnan(cell)),
        each_row(lambda p, rng: [rng.choice(3, p=probs) for probs in p["probs"]]),
        emissions.Categorical([range(3), range(2)], concentration=0.7),
        each_state(lambda rng: {"probs": [rng.dirichlet([0.7] * 3), [*rng.dirichlet([0.7] * 2), 0]]}),
    ),
    "Gamma": Row(
        emissions.Gamma(),
        {
            "shape": np.array([[0.8], [6]]),
            "rate": np.array([[2.0], [1.5]]),
            "zero_probability": np.array([[0.2], [0.02]]),
        },
        gamma_density,
        each_row(lambda p, rng: (rng.gamma(p["shape"]) / p["rate"] + 1e-300) * (rng.random() > p["zero_probability"])),
        emissions.Gamma(mean=1.5, mean_weight=2, zeros=True, resolution=0),
        each_state(gamma_prior),
    ),
    "VonMises": Row(
        emissions.VonMises(),
        {"mean": np.array([[0.2], [3.0]]), "concentration": np.array([[5.0], [2]])},
        lambda p, y, t: np.nansum(stats.vonmises.logpdf(y[t], p["concentration"], p["mean"])),
        each_row(lambda p, rng: rng.vonmises(p["mean"], p["concentration"])),
        emissions.VonMises(resolution=0),
        each_state(
            lambda rng: {
                "mean": [rng.uniform(-np.pi, np.pi)],
                "concentration": [cut_log_normal(2, 1.5, 1e-3, 1e6, rng)],
            }
        ),
    ),
    "a user's own": Row(
        Exponential(),
        {"rate": np.array([0.3, 4])},
        lambda p, y, t: np.nansum(stats.expon.logpdf(y[t], scale=1 / p["rate"])),
        each_row(lambda p, rng: [rng.exponential(1 / p["rate"])]),
        Exponential(2.0),
        each_state(lambda rng: {"rate": rng.exponential(1 / 2)}),
    ),
}
EMISSIONS["Product"] = product(EMISSIONS["StudentT"], EMISSIONS["Categorical"], (2, 1))
