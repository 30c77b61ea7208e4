"""Every experiment runs to its last line, on a few rows and with its fits cut short. The figures mean nothing here."""

import importlib
import re
import sys
from pathlib import Path

import pytest

import bnpts
from tests.reference import stand_ins

FOLDER = Path(__file__).parents[1] / "experiments"
# The options that cut each method's fits short, whatever an experiment asks for.
LIMITS = {
    "sample": {"cores": 1, "warmup": 4, "draws": 4},
    "disaggregate": {"chains": 1, "warmup": 4, "draws": 4},
    "fit_em": {"restarts": 1, "iterations": 2},
    "fit_variational": {"passes": 1},
    "fit_moments": {"restarts": 1, "iterations": 5},
}
# The command, and what it must print. Those that take --out must save a plot.
QUICK_RUNS = {
    "benchmark W1 W3 W4 W4missing W5 --scale 0.002 --repeats 1": r"W4 +-?[\d.]+ ms.*W5 likelihood.*hmmlearn",
    "benchmark_composed day speech --frames 300": r"day: [\d.]+ s.*speech: [\d.]+ s",
    "calibration --replicates 1 --out OUT": r"HDPHSMM log_density",
    "cluster sweeps --ranks 1 --rows 400 --repeats 1": r"hogwild 20: -?[\d.]+ ms",
    "files reading --rows 3000": r"ten times the rows: \d",
    "footprint cores sequence threads --scale 0.002 --repeats 1": r"W2's model on 100 ×.*smoothing.*as threads",
    "fuzz --seconds 0": r"load: 1 cases, 0 kinds",
    "imputations --data DATA --states 2": r"wind directions right",
    "labelled run_log occupancy --data DATA --out OUT --seeds 1 --weights 1": r"median F1 [01]\.\d+.*rows right [01]",
    "mixing W7 --scale 0.2 --repeats 1": r"without +[\d.]+",
    "molecule --data DATA --out OUT --states 2": r"lifetime",
    "moments tradeoff speed --rows 4000 --out OUT": r"EM from order 3: -\d.*EM, one start: -\d",
    "recordings nile imputation --data DATA --out OUT": r"== nile.*baseline: \d",
    "recovery --seeds 1": r"mean excess: HDPHMM -?\d",
    "redd --data DATA --out OUT": r"house1_day0: sticky HDP-HMM -?\d",
    "scaling Table --rows 200": r"Table durations.*200 candidates",
    "speech --data DATA --out OUT": r"HDP-HMM +\d",
    "stochastic one-pass --seeds 1 --length 20": r"\n +0 +-?\d+\.\d{4}",
    "thesis_auxiliary --draws 200 --out OUT": r"n = 20, metropolis",
    "thesis_hogwild --models 1 --block 4 --out OUT": r"7.6b: across blocks",
    "thesis_samplers 3.14 --repeats 1 --sweeps 2 --out OUT": r"HDPHSMM +median error",
    "thesis_svi 5.4 --repeats 1 --scale 0.01 --sequences 2 --out OUT": r"SVI, exact, own start",
}
THOROUGH_RUNS = {
    "benchmark W2 W3u W4student W4short W7 W8 W6 W9 --scale 0.02 --repeats 1": r"W6 .*hmmlearn",
    "benchmark_composed source": r"source: [\d.]+ s",
    "cluster speed hogwild cost kills --rows 2000 --repeats 1 --runs 1 --out OUT": r"1 of 1 killed runs",
    "files reports limits --rows 3000": r"the report of 3,000 rows: [\d.]+ MB.*memory: status 2",
    "footprint start growth --scale 0.001 --repeats 1": r"first sweep.*W4 on 1,000 rows",
    "labelled mocap6 --data DATA --out OUT --seeds 1": r"Hamming error 0",
    "mixing direct --scale 0.02 --repeats 1": r"a NumPy loop",
    "moments clustering tradeoff --problems 1 --em --rows 4000 --data DATA --out OUT": r"lambda phage, 4 states: EM",
    "recordings --data DATA --out OUT": r"== mocap6",
    "scaling --rows 200": r"Realization durations",
    "stochastic memory --rows 100000": r"behind the true model",
    "thesis_samplers --repeats 1 --sweeps 2 --out OUT": r"Figure 3.14",
    "thesis_svi --repeats 1 --scale 0.01 --sequences 4 --out OUT": r"Figure 5.4",
}


@pytest.fixture
def import_script(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    return importlib.import_module


def cut_short(method, limits):
    """Wrap a fitting method so that the limits override its options."""

    def limited_method(*arguments, **options):
        return method(*arguments, **(options | limits))

    return limited_method


@pytest.mark.filterwarnings("ignore::bnpts.FitWarning")
@pytest.mark.parametrize(
    "line", [*QUICK_RUNS, *(pytest.param(line, marks=pytest.mark.thorough) for line in THOROUGH_RUNS)]
)
def test_an_experiment_runs_at_a_tiny_size(line, import_script, monkeypatch, tmp_path, capsys):
    for name, limits in LIMITS.items():
        monkeypatch.setattr(bnpts, name, cut_short(getattr(bnpts, name), limits))
    folders = {"DATA": str(stand_ins.write(tmp_path)), "OUT": str(tmp_path / "plots")}
    script_name, *arguments = (folders.get(word, word) for word in line.split())
    monkeypatch.setattr(sys, "argv", [script_name, *arguments])
    import_script(script_name).main()
    expected_output = (QUICK_RUNS | THOROUGH_RUNS)[line]
    assert re.search(expected_output, capsys.readouterr().out, re.DOTALL)
    assert any(tmp_path.glob("plots/*.png")) == ("OUT" in line)


def test_the_one_command_and_these_tests_leave_out_no_experiment(import_script):
    everything = import_script("everything")
    scripts = {path.stem for path in FOLDER.glob("*.py")} - {"common", "timing", "everything", "hosts"}
    assert {line.split(".")[0] for line in everything.SIMULATED + everything.RECORDED} == scripts
    assert {line.split()[0] for line in QUICK_RUNS} == scripts
