import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bnpts
from bnpts.cli import main
from bnpts.cli.options import DURATIONS, EMISSIONS
from tests.reference.scores import hamming, three_levels

QUICK = "--chains 2 --warmup 100 --draws 50 --cores 1 --seed 0"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"t": np.arange(300) / 2, "x": three_levels(300)[0]}).to_csv("data.csv", index=False)

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(f"fit {QUICK} {line}".split())
        return stop.value.code, "".join(capsys.readouterr())

    return run


def test_it_writes_the_five_files(run):
    status, printed = run("data.csv --time t --out results/first")
    out = Path("results/first")
    assert (status, "Found 3 states" in printed) == (0, True)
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
    assert hamming(states["state"].to_numpy(), three_levels(300)[1]) == 0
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
    assert run(f"data.csv --columns x --out out {options}")[0] == 0
    assert bnpts.load("out").model == model


@pytest.mark.parametrize("option", [*(f"--emission {x}" for x in EMISSIONS), *(f"--duration {x}" for x in DURATIONS)])
@pytest.mark.thinned
def test_each_family_is_taken_by_name(run, option):
    Path("levels.csv").write_text("x\n" + "1\n2\n\n1\n" * 9 + "5\n6\n6\n" * 9)
    assert run(f"levels.csv --out out --chains 1 --warmup 20 --draws 5 --max-states 8 {option}")[0] == 0
    kind, name = option[2:].split()
    assert getattr(bnpts.load("out").model, kind) == (EMISSIONS if kind == "emission" else DURATIONS)[name]()


def test_each_method_is_taken_by_name_and_starts_from_the_last(run):
    init = ""
    for method in ("em --restarts 1", "weak-limit", "mean-field", "svi --passes 9"):
        reversible = "--reversible" * (method[0] in "ew")
        out = method[:2]
        status, printed = run(
            f"data.csv --time t --model hmm --states 3 {reversible} --method {method} --out {out} {init}"
        )
        summary, init = json.loads(Path(out, "summary.json").read_text()), f"--init {out}"
        assert (status, summary["n_states"], "kinetics" in summary) == (0, 3, bool(reversible)), printed
        assert ("bic" in summary, "--draws does not apply" in printed) == (out == "em", out != "we")
        assert hamming(pd.read_csv(f"{out}/states.csv")["state"].to_numpy(), three_levels(300)[1]) == 0


def test_the_weight_and_the_budget_reach_the_sampler(run):
    status, printed = run(
        "data.csv --time t --states 3 --likelihood-weight auto --until-converged --max-draws 60 --out out"
    )
    settings = bnpts.load("out").settings
    assert (status, settings["likelihood_weight"], settings["max_draws"], "The chains ran until" in printed) == (
        0,
        "auto",
        60,
        True,
    )


def test_a_refused_run_leaves_no_folder(run):
    status, printed = run("data.csv --method em --out a/b")
    assert (status, "--method variational" in printed, Path("a").exists()) == (2, True, False)


def test_rows_keep_their_order_and_names_stay_text(run):
    Path("two.csv").write_text("id,n\n" + "=1+1,0\nb,90\n" * 20)
    assert run("two.csv --sequence id --emission poisson --out out")[0] == 0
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
    assert (status, message in printed) == (2, True), printed
    assert [file.read_text() for file in Path("out").iterdir()] == ["earlier"]


def test_an_input_is_never_overwritten(run):
    Path("data.csv").rename("states.csv")
    assert "would replace" in run("states.csv --time t --out . --overwrite")[1]


def test_the_command_shows_no_traceback(tmp_path):
    done = subprocess.run([sys.executable, "-m", "bnpts", "fit", "absent.csv", "--out", tmp_path], capture_output=True)
    assert done.returncode == 2
    assert done.stderr.decode().splitlines() == [
        "Error: cannot read absent.csv: No such file or directory; check the name"
    ]


def test_a_model_file_in_the_folder_is_not_replaced_unasked(run):
    Path("model.toml").write_text(text := '[model]\ntype = "HDPHMM"\nemission = { type = "Gaussian" }  # mine\n')
    status, printed = run("data.csv --model model.toml --out .")
    assert (status, "pass --overwrite" in printed, Path("model.toml").read_text()) == (2, True, text)
