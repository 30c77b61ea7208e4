"""Models are written to TOML files and read back, and a faulty file gets an error that says where."""

import pytest

import bnpts
from bnpts import durations, emissions
from bnpts.io.model_files import model_file_text
from tests.reference import compatibility

GAUSSIAN = emissions.Gaussian([[2, 1], [1, 3]], mean=[0, 1])
RESTRICTED_HSMM = bnpts.HSMM(
    GAUSSIAN, durations.from_examples([3, 9]), n_states=3, forbidden=[(0, 1)], state_emissions={2: GAUSSIAN}
)
HDPHMM_HEADER = '[model]\ntype = "HDPHMM"\n'


def test_every_model_is_written_and_read_back(tmp_path):
    factorial = bnpts.Factorial({"a.b": RESTRICTED_HSMM, "c": RESTRICTED_HSMM})
    for model in (*compatibility.cells().values(), RESTRICTED_HSMM, factorial):
        (tmp_path / "model.toml").write_text(model_file_text(model, {"seed": 1}, {}))
        assert bnpts.load_model(tmp_path / "model.toml") == model


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", r"\[model\] must be a table with a type"),
        ("format = 2", "format 2.*upgrade"),
        (HDPHMM_HEADER, "'emission' is missing"),
        (
            HDPHMM_HEADER + 'emission = {type = "Gausian"}',
            r"\[model.emission\]: unknown type 'Gausian'; did you mean 'Gaussian'",
        ),
        (HDPHMM_HEADER + 'emission = {type = "Poisson", shape = -1}', r"\[model.emission\]: shape must be above 0"),
        (HDPHMM_HEADER + 'max_states = 99999\nemission = {type = "Poisson"}', "at most 2,000"),
        (HDPHMM_HEADER + "alpha = " + "[" * 40 + "]" * 40, "nested more than"),
        pytest.param(HDPHMM_HEADER + "alpha = " + "[" * 9000, "nested more than", id="very deep"),
    ],
)
def test_an_error_names_the_fault_and_its_table(text, message, tmp_path):
    (tmp_path / "model.toml").write_text(text)
    with pytest.raises(bnpts.InputError, match=message):
        bnpts.load_model(tmp_path / "model.toml")
