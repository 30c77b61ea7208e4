"""The automatic choice of an emission family for each column."""

import numpy as np
import pandas as pd

from bnpts import emissions
from bnpts.apps import choosing
from bnpts.data import as_dataset


def test_each_column_gets_a_family_that_suits_it():
    rng = np.random.default_rng(0)
    state = np.arange(600) // 100 % 2
    left_out = type(None)
    cases = [
        ("a", rng.normal(5 * state), emissions.Gaussian),
        ("temperature", rng.normal(18 + 6 * state, 1.5).round(), emissions.Gaussian),
        ("flow", rng.normal(900, 130, 600).round(), emissions.Gaussian),
        ("b", rng.poisson(1 + 9 * state), emissions.Poisson),
        ("count", rng.poisson(200 + 90 * state), emissions.Poisson),
        ("open", state, emissions.Categorical),
        ("wind", rng.choice(["N", "S"], 600), emissions.Categorical),
        ("heading", rng.uniform(0, 360, 600), emissions.VonMises),
        ("rain", rng.gamma(0.4, size=600), emissions.Gamma),
        ("subject_id", state + 7, left_out),
        ("note", [f"r{row}" for row in range(600)], left_out),
        ("odometer", rng.random(600).cumsum(), left_out),
    ]
    table = pd.DataFrame({name: column for name, column, _ in cases})
    choices = choosing.choices(as_dataset(table))
    assert [type(choice.family) for choice in choices] == [family for _, _, family in cases]
    assert choosing.emission_of(choices).groups[0] == (("a", "temperature", "flow"), emissions.Gaussian())
