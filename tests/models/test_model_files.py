import numpy as np
import pandas as pd
import pytest

import bnpts
from bnpts import durations, emissions
from bnpts.apps import choosing
from bnpts.data import as_dataset
from bnpts.io.model_files import model_file
from tests.reference import compatibility

GAUSSIAN = emissions.Gaussian([[2, 1], [1, 3]], mean=[0, 1])
SPECIAL = bnpts.HSMM(
    GAUSSIAN, durations.from_examples([3, 9]), n_states=3, forbidden=[(0, 1)], state_emissions={2: GAUSSIAN}
)
START = '[model]\ntype = "HDPHMM"\n'


def test_every_model_is_written_and_read_back(tmp_path):
    for model in (*compatibility.cells().values(), SPECIAL, bnpts.Factorial({"a.b": SPECIAL, "c": SPECIAL})):
        (tmp_path / "model.toml").write_text(model_file(model, {"seed": 1}, {}))
        assert bnpts.load_model(tmp_path / "model.toml") == model


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", r"\[model\] must be a table with a type"),
        ("format = 2", "format 2.*upgrade"),
        (START, "'emission' is missing"),
        (
            START + 'emission = {type = "Gausian"}',
            r"\[model.emission\]: unknown type 'Gausian'; did you mean 'Gaussian'",
        ),
        (START + 'emission = {type = "Poisson", shape = -1}', r"\[model.emission\]: shape must be above 0"),
        (START + 'max_states = 99999\nemission = {type = "Poisson"}', "at most 2,000"),
        (START + "alpha = " + "[" * 40 + "]" * 40, "nested more than"),
        pytest.param(START + "alpha = " + "[" * 9000, "nested more than", id="very deep"),
    ],
)
def test_faults_are_placed(text, words, tmp_path):
    (tmp_path / "model.toml").write_text(text)
    with pytest.raises(bnpts.InputError, match=words):
        bnpts.load_model(tmp_path / "model.toml")


def test_each_column_gets_a_family_that_suits_it():
    rng, level = np.random.default_rng(0), np.arange(600) // 100 % 2
    columns = {
        "a": (rng.normal(5 * level), "Gaussian"),
        "temperature": (rng.normal(18 + 6 * level, 1.5).round(), "Gaussian"),
        "flow": (rng.normal(900, 130, 600).round(), "Gaussian"),
        "b": (rng.poisson(1 + 9 * level), "Poisson"),
        "count": (rng.poisson(200 + 90 * level), "Poisson"),
        "open": (level, "Categorical"),
        "wind": (rng.choice(["N", "S"], 600), "Categorical"),
        "heading": (rng.uniform(0, 360, 600), "VonMises"),
        "rain": (rng.gamma(0.4, size=600), "Gamma"),
        "subject_id": (level + 7, "NoneType"),
        "note": ([f"r{k}" for k in range(600)], "NoneType"),
        "odometer": (rng.random(600).cumsum(), "NoneType"),
    }
    chosen = choosing.choices(as_dataset(pd.DataFrame({name: own for name, (own, _) in columns.items()})))
    assert [type(own.family).__name__ for own in chosen] == [name for _, name in columns.values()]
    assert choosing.emission_of(chosen).groups[0] == (("a", "temperature", "flow"), emissions.Gaussian())
