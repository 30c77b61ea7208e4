"""The `bnpts fit` command: its files, its flags, and what it refuses."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bnpts
from bnpts.cli.model_choice import DURATIONS, EMISSIONS
from tests.cli import commands
from tests.reference.scores import hamming, three_levels

QUICK = "--chains 2 --warmup 100 --draws 50 --cores 1 --seed 0"
ROWS, TRUE_STATES = three_levels(300)
FAMILIES = {"emission": EMISSIONS, "duration": DURATIONS}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """A function that runs a short `bnpts fit` in a folder that has data.csv, and returns its status and its text."""
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"t": np.arange(300) / 2, "x": ROWS}).to_csv("data.csv", index=False)

    def run_fit(line):
        status = commands.run("fit", *QUICK.split(), *line.split())
        return status, "".join(capsys.readouterr())

    return run_fit


def test_it_writes_the_five_files(run):
    status, printed = run("data.csv --time t --out results/first")
    out = Path("results/first")
    assert status == 0
    assert "Found 3 states" in printed
    assert {file.name for file in out.iterdir()} == {
        "states.csv",
        "segments.csv",
        "summary.json",
        "fit.nc",
        "report.html",
        "model.toml",
        "checkpoint",
    }
    states = pd.read_csv(out / "states.csv")
    assert list(states) == ["sequence", "t", "state", "probability"]
    assert hamming(states["state"].to_numpy(), TRUE_STATES) == 0
    assert json.loads((out / "summary.json").read_text())["n_states"] == 3
    assert (bnpts.load(out / "fit.nc").states == states["state"]).all()
    assert len(pd.read_csv(out / "segments.csv")) == 1 + np.count_nonzero(np.diff(states["state"]))


@pytest.mark.parametrize(
    ("options", "model"),
    [
        ("--model hdp-hmm --max-states 9", bnpts.HDPHMM(bnpts.emissions.Gaussian(), max_states=9)),
        ("--model hmm --states 3", bnpts.HMM(bnpts.emissions.Gaussian(), n_states=3)),
        (
            "--states 3 --duration Geometric",
            bnpts.HSMM(bnpts.emissions.Gaussian(), bnpts.durations.Geometric(), n_states=3),
        ),
    ],
)
def test_options_choose_the_model(run, options, model):
    status, _ = run(f"data.csv --columns x --out out {options}")
    assert status == 0
    assert bnpts.load("out").model == model


@pytest.mark.parametrize(("kind", "name"), [(kind, name) for kind, families in FAMILIES.items() for name in families])
def test_each_family_is_taken_by_name(run, kind, name):
    Path("levels.csv").write_text("x\n" + "1\n2\n\n1\n" * 9 + "5\n6\n6\n" * 9)
    status, _ = run(f"levels.csv --out out --chains 1 --warmup 20 --draws 5 --max-states 8 --{kind} {name}")
    assert status == 0
    assert getattr(bnpts.load("out").model, kind) == FAMILIES[kind][name]()


def test_each_method_is_taken_by_name_and_starts_from_the_last(run):
    flags_by_method = {
        "em": "--reversible --restarts 1",
        "weak-limit": "--reversible --init em",
        "mean-field": "--init weak-limit",
        "svi": "--passes 9 --init mean-field",
    }
    for method, flags in flags_by_method.items():
        status, printed = run(f"data.csv --time t --model hmm --states 3 --method {method} --out {method} {flags}")
        assert status == 0, printed
        summary = json.loads(Path(method, "summary.json").read_text())
        assert summary["n_states"] == 3
        assert ("kinetics" in summary) == ("--reversible" in flags)
        assert ("bic" in summary) == (method == "em")
        assert ("--draws does not apply" in printed) == (method != "weak-limit")
        assert hamming(pd.read_csv(f"{method}/states.csv")["state"].to_numpy(), TRUE_STATES) == 0


def test_the_weight_and_the_budget_reach_the_sampler(run):
    status, printed = run(
        "data.csv --time t --states 3 --likelihood-weight auto --until-converged --max-draws 60 --out out"
    )
    assert status == 0
    settings = bnpts.load("out").settings
    assert settings["likelihood_weight"] == "auto"
    assert settings["max_draws"] == 60
    assert "The chains ran until" in printed


def test_a_refused_run_leaves_no_folder(run):
    status, printed = run("data.csv --method em --out a/b")
    assert status == 2
    assert "--method variational" in printed
    assert not Path("a").exists()


def test_rows_keep_their_order_and_names_stay_text(run):
    Path("two.csv").write_text("id,n\n" + "=1+1,0\nb,90\n" * 20)
    status, _ = run("two.csv --sequence id --emission poisson --out out")
    assert status == 0
    states = pd.read_csv("out/states.csv")
    assert states["sequence"].tolist() == ["'=1+1", "b"] * 20
    assert states["row"].tolist() == np.repeat(range(20), 2).tolist()


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", "", "empty"),
        ("x\n1\ninf\n", "", "line 3: inf is infinite"),
        ("x\n1\nhigh\n", "", "line 3: 'high' is not a number"),
        ("x\n1\n-1\n", "--emission poisson", "line 3: -1 is negative"),
        ("x\n1\n", "--columns y", "unknown column 'y'"),
        ("x,z\n1,2\n", "data.csv", "same columns"),
        ("x\n1\n", "absent.csv", "cannot read absent.csv"),
        ("x\n1\n", "--chains 0", "chains must be"),
        ("x\n1\n", "--model hmm", "needs --states"),
        ("x\n1\n", "--model hdp-hmm --states 2", "use --max-states"),
        ("x\n1\n", "--model hdp-hmm --duration geometric", "use --model hdp-hsmm"),
        ("x\n1\n", "--emission cauchy", "gaussian"),
        ("x\n1\n", "", "pass --overwrite"),
        ("x\n1\n", "--out bad.csv", "cannot make the folder"),
    ],
)
@pytest.mark.filterwarnings("ignore::bnpts.FitWarning")
def test_bad_input_exits_with_2_and_leaves_earlier_output(run, content, options, message):
    Path("out").mkdir()
    Path("out/states.csv").write_text("earlier")
    Path("bad.csv").write_text(content)
    status, printed = run(f"bad.csv --out out {options}")
    assert status == 2, printed
    assert message in printed
    assert [file.read_text() for file in Path("out").iterdir()] == ["earlier"]


def test_an_input_is_never_overwritten(run):
    Path("data.csv").rename("states.csv")
    _, printed = run("states.csv --time t --out . --overwrite")
    assert "would replace" in printed


def test_the_command_shows_no_traceback(tmp_path):
    command = [sys.executable, "-m", "bnpts", "fit", "absent.csv", "--out", tmp_path]
    finished = subprocess.run(command, capture_output=True)
    assert finished.returncode == 2
    assert finished.stderr.decode().splitlines() == [
        "Error: cannot read absent.csv: No such file or directory; check the name"
    ]


def test_a_model_file_in_the_folder_is_not_replaced_unasked(run):
    text = '[model]\ntype = "HDPHMM"\nemission = { type = "Gaussian" }  # mine\n'
    Path("model.toml").write_text(text)
    status, printed = run("data.csv --model model.toml --out .")
    assert status == 2
    assert "pass --overwrite" in printed
    assert Path("model.toml").read_text() == text
