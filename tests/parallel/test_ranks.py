import json
import sys

import numpy as np
import pandas as pd
import pytest

import bnpts
from bnpts import emissions
from bnpts.runtime.mpi.shard import plan_shards
from tests.data.test_transforms import poses
from tests.parallel.launching import launch
from tests.reference.scores import hamming, three_levels

THOROUGH = pytest.mark.thorough
FIT = "-m", "bnpts", "fit"


@pytest.mark.parametrize(
    ("ranks", "names"),
    [
        (2, "cut_paths chains new_states hogwild iterates own_family"),
        pytest.param(2, "posterior gaussian", marks=THOROUGH),
        pytest.param(1, "posterior iterates", marks=THOROUGH),
        pytest.param(4, "cut_paths posterior", marks=THOROUGH),
        pytest.param(5, "chains new_states hogwild gaussian iterates", marks=THOROUGH),
    ],
)
def test_the_checks_that_run_on_ranks(ranks, names, effort):
    done = launch(ranks, "-m", "mpi4py", "-m", "tests.parallel.on_ranks", effort(1, 10), *names.split(), timeout=3000)
    assert (done.returncode, done.stdout.count("checked")) == (0, ranks), done.stderr


@pytest.mark.parametrize("lengths", [[1000], [3], [700, 200, 100], [10] * 100, [1, 1]])
@pytest.mark.parametrize("cutting", [False, True])
def test_a_plan_covers_each_row_once_and_evenly(lengths, cutting):
    plan = plan_shards(np.array(lengths), 4, cutting)
    owned = [
        [(window.sequence, row) for window in of_rank for row in range(window.start, window.stop)] for of_rank in plan
    ]
    assert sorted(row for of_rank in owned for row in of_rank) == [
        (k, row) for k, n in enumerate(lengths) for row in range(n)
    ]
    assert max(map(len, owned)) <= max(np.ceil(sum(lengths) / 4 * 1.05), 0 if cutting else max(lengths))


@pytest.fixture
def files(tmp_path):
    rows, labels = three_levels(600)
    for name, part in zip("abc", np.split(rows.ravel(), [50, 500]), strict=True):
        pd.DataFrame({"y": part}).to_csv(tmp_path / f"{name}.csv", index=False)
    return [tmp_path / f"{name}.csv" for name in "abc"], labels


def test_the_command_writes_the_results_once_in_input_order(files, tmp_path):
    options = "--mpi", "exact", "--chains", 2, "--warmup", 60, "--draws", 15, "--seed", 0
    done = launch(2, *FIT, *files[0], "--out", tmp_path / "out", *options)
    assert (done.returncode, done.stdout.count("The report is")) == (0, 1), done.stderr
    states = pd.read_csv(tmp_path / "out/states.csv")
    assert states["sequence"].unique().tolist() == list(map(str, files[0]))
    assert hamming(states["state"].to_numpy(), files[1]) < 0.03
    assert json.loads((tmp_path / "out/summary.json").read_text())["settings"]["ranks"] == 2


def test_an_error_on_one_rank_ends_the_job_with_one_message(files, tmp_path):
    files[0][2].write_text("y\n1\nhigh\n")
    done = launch(2, *FIT, *files[0], "--out", tmp_path / "out", "--mpi", "exact", timeout=120)
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert (done.stderr.count("Error"), done.stderr.count("Error on rank 1: "), "c.csv" in done.stderr) == (1, 1, True)


@pytest.mark.parametrize(
    "fault",
    ["--draws 0", pytest.param("--model absent.toml", marks=THOROUGH), pytest.param("--warmup -1", marks=THOROUGH)],
)
def test_an_error_on_every_rank_is_told_once(fault, files, tmp_path):
    done = launch(3, *FIT, *files[0], "--out", tmp_path / "out", "--mpi", "exact", *fault.split())
    assert (done.returncode, done.stderr.count("Error")) == (2, 1)


@THOROUGH
def test_ranks_without_the_flag_do_not_share_a_folder(files, tmp_path):
    done = launch(2, *FIT, *files[0], "--out", tmp_path / "out", "--chains", 1)
    assert "add --mpi" in done.stderr and done.stdout.count("The report is") <= 1


def test_without_mpi4py_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    with pytest.raises(bnpts.InputError, match="pip install mpi4py"):
        bnpts.sample(bnpts.HDPHMM(emissions.Gaussian()), [1.0, 2], mpi="exact")


def test_ranks_that_read_different_files_learn_the_serial_transform(tmp_path):
    paths = [tmp_path / f"{seed}.csv" for seed in range(3)]
    for seed, path in enumerate(paths):
        poses(seed, doubted=0.1)[0].to_csv(path, index=False)
    options = "--transform", "pose", "--model", "hmm", "--states", 2, "--method", "em", "--restarts", 1, "--seed", 0
    done = launch(2, *FIT, *paths, "--out", tmp_path / "out", "--mpi", "exact", *options)
    assert done.returncode == 0, done.stderr
    spread, serial = bnpts.load(tmp_path / "out").data, bnpts.read(paths, transform="pose")
    np.testing.assert_allclose(spread.values, serial.values, atol=1e-9)
    assert spread.recipe.derivation.consumed == serial.recipe.derivation.consumed
