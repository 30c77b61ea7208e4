"""One random recording gives one Dataset and one fit, as a file in a random dialect and as every table in memory."""

import numpy as np
import pytest

import bnpts
from bnpts import emissions
from tests.reference import dialects
from tests.reference.containers import CONTAINERS

pytestmark = pytest.mark.filterwarnings("ignore::bnpts.FitWarning")


def fitted(data, columns):
    groups = [(name, emissions.Categorical() if name == "kind" else emissions.Gaussian()) for name in columns]
    return bnpts.sample(
        bnpts.HDPHMM(emissions.Product(groups), max_states=3), data, chains=1, warmup=4, draws=3, seed=0
    )


def assert_same(data, expected):
    for name in ("columns", "categories", "sequence_names", "groups", "step", "listed"):
        assert getattr(data, name) == getattr(expected, name)
    for name in ("values", "offsets", "time"):
        np.testing.assert_array_equal(getattr(data, name), getattr(expected, name))


@pytest.mark.parametrize(
    "seed", [*range(40), *(pytest.param(seed, marks=pytest.mark.thorough) for seed in range(40, 80))]
)
def test_every_form_of_a_recording_gives_the_same_dataset_and_fit(seed, tmp_path, effort):
    rng = np.random.default_rng(seed)
    written, whole = dialects.recording(rng)
    path = tmp_path / "recording"
    path.write_bytes(dialects.spelled(written, rng))
    options = {"sequence": "animal"} if "animal" in written else {}
    from_file = bnpts.read(path, **options)
    frame = from_file.to_frame()
    assert frame.to_csv(index=False) == whole.to_csv(index=False)
    assert frame.index.tolist() == whole.index.tolist()

    for container in CONTAINERS.values():
        assert_same(bnpts.read(container(written), **options), from_file)
    if seed % effort(4, 1):
        return
    fit = fitted(from_file, list(whole))
    given_rows = whole.index.get_indexer(written.set_index([*options.values(), "time"]).index)
    expected = np.vstack(fit.state_probabilities)[given_rows]
    predicted = np.hstack(fit.predict(from_file))[given_rows]
    for container in CONTAINERS.values():
        np.testing.assert_array_equal(fit.predict(container(written)), predicted)
    tables = [written.set_index(["animal", "time"])] if options else [make(written) for make in CONTAINERS.values()]
    for table in tables:
        np.testing.assert_array_equal(fitted(table, list(whole)).state_probabilities, expected)
