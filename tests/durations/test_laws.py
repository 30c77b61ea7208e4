import numpy as np
import pytest
from scipy import stats

from bnpts import durations

FAMILIES = {
    "geometric": (durations.Geometric(), {"p": np.array([0.2, 0.9])}, [stats.geom(0.8), stats.geom(0.1)]),
    "negative binomial": (
        durations.NegativeBinomial(),
        {"r": np.array([1, 4, 10]), "p": np.array([0.5, 0.3, 0.8])},
        [stats.nbinom(1, 0.5, loc=1), stats.nbinom(4, 0.7, loc=1), stats.nbinom(10, 0.2, loc=1)],
    ),
}
each_family = pytest.mark.parametrize(("family", "parameters", "laws"), FAMILIES.values(), ids=FAMILIES)


@each_family
def test_the_law_is_scipys(family, parameters, laws):
    lengths = np.array([1, 2, 3, 10, 50, 200])
    np.testing.assert_allclose(family.log_pmf(parameters, lengths), [x.logpmf(lengths) for x in laws], atol=1e-9)
    survival = [law.logsf(lengths - 1) for law in laws]
    np.testing.assert_allclose(family.log_survival(parameters, lengths), survival, atol=1e-9)
    np.testing.assert_allclose(family.mean(parameters), [law.mean() for law in laws])


@each_family
@pytest.mark.parametrize("least", [1, 2, 12])
def test_censored_durations_are_extended_from_the_tail(family, parameters, laws, least):
    rng = np.random.default_rng(0)
    for state, law in enumerate(laws):
        drawn = family.extend(parameters, np.full(20_000, state), np.full(20_000, least), rng)
        lengths = least + np.arange(-1, 80)
        tail = (drawn[:, None] > lengths).mean(axis=0)
        np.testing.assert_allclose(tail, law.sf(lengths) / law.sf(least - 1), atol=0.015)


def test_r_and_p_are_learned():
    rng, family = np.random.default_rng(0), durations.NegativeBinomial()
    lengths = np.concatenate([stats.nbinom(r, 0.2, loc=1).rvs(3000, random_state=rng) for r in (1, 6)])
    drawn = family.draw(family.statistics(np.repeat([0, 1], 3000), lengths.astype(float), 2), None, rng)
    assert drawn["r"].tolist() == [1, 6]
    np.testing.assert_allclose(drawn["p"], 0.8, atol=0.02)
