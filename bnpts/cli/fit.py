"""`bnpts fit`."""

import os
from functools import partial
from pathlib import Path
from typing import Any

import click

from bnpts import durations, emissions
from bnpts._checks import InputError, warn, whole
from bnpts.cli.output import obstacle
from bnpts.cli.running import job, read_share, write_results
from bnpts.data import Dataset
from bnpts.data.dataset import is_number
from bnpts.inference import em, fit_em, fit_variational, sample, sampling
from bnpts.inference.checkpoints import Checkpoint
from bnpts.inference.run import MODES
from bnpts.models import HDPHMM, HDPHSMM, HMM, HSMM, Model, Problem
from bnpts.results import load

MODELS: dict[str, Any] = {"hdp-hsmm": HDPHSMM, "hdp-hmm": HDPHMM, "hsmm": HSMM, "hmm": HMM}
EMISSIONS: dict[str, Any] = {
    "gaussian": emissions.Gaussian,
    "diagonal-gaussian": partial(emissions.Gaussian, "diagonal"),
    "shared-gaussian": partial(emissions.Gaussian, "shared"),
    "gaussian-mixture": emissions.GaussianMixture,
    "student-t": emissions.StudentT,
    "autoregressive": emissions.AutoRegressive,
    "poisson": emissions.Poisson,
    "categorical": emissions.Categorical,
    "gamma": emissions.Gamma,
    "von-mises": emissions.VonMises,
}
DURATIONS: dict[str, Any] = {
    "negative-binomial": durations.NegativeBinomial,
    "negative-binomial-mixture": durations.NegativeBinomialMixture,
    "geometric": durations.Geometric,
    "poisson": durations.Poisson,
}
SAMPLING = (
    "chains",
    "warmup",
    "draws",
    "cores",
    "split_merge",
    "until_converged",
    "max_draws",
    "max_seconds",
    "local_sweeps",
)
VARIATIONAL = "passes", "batch_size"
METHODS: dict[str, tuple[Any, tuple[str, ...]]] = {  # each with the options that it takes
    **{name: (partial(sample, method=name), SAMPLING) for name in sampling.METHODS},
    "variational": (fit_variational, VARIATIONAL),
    "svi": (partial(fit_variational, batch_size=1), VARIATIONAL),
    "em": (fit_em, ("restarts", "iterations", "estimate", "cores")),
}
SYNONYMS = {"sample": "weak-limit", "gibbs": "weak-limit", "meanfield": "variational"}


class Name(click.Choice[str]):
    """A choice that also takes the Python spelling: NegativeBinomial or negative_binomial for negative-binomial."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        letters = SYNONYMS | {choice.replace("-", ""): choice for choice in self.choices}
        return super().convert(letters.get(value.lower().replace("-", "").replace("_", ""), value), param, ctx)


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--out", required=True, type=Path, metavar="DIR", help="The folder for the results.")
@click.option("--columns", metavar="A,B", help="The columns to model.  [default: all but the time and the sequence]")
@click.option("--time", metavar="COL", help="The column that holds the time.")
@click.option("--sequence", metavar="COL", help="The column that says which recording each row belongs to.")
@click.option("--missing", metavar="CODE", multiple=True, help="A code for a missing cell. May be repeated.")
@click.option("--model", type=Name(MODELS), help="[default: hdp-hsmm; with --states, hsmm; with --reversible, hmm]")
@click.option("--emission", type=Name(EMISSIONS), default="gaussian", show_default=True)
@click.option("--duration", type=Name(DURATIONS), help="For hdp-hsmm and hsmm.  [default: negative-binomial]")
@click.option("--max-states", type=int, metavar="N", help="For hdp-hsmm and hdp-hmm.  [default: 20]")
@click.option("--states", type=int, metavar="N", help="The number of states, for hsmm and hmm.")
@click.option("--reversible", is_flag=True, help="For hmm: obey detailed balance.")
@click.option("--method", type=Name(METHODS), default="weak-limit", show_default=True)
@click.option("--likelihood-weight", default="1", metavar="W", help="A power up to 1, or auto, for data that misfits.")
@click.option("--init", type=Path, metavar="DIR", help="Start from the fit in this folder.")
@click.option("--chains", type=int, metavar="N", help=f"[default: {sampling.CHAINS}]")
@click.option("--warmup", type=int, metavar="N", help=f"Sweeps to discard.  [default: {sampling.WARMUP}]")
@click.option("--draws", type=int, metavar="N", help=f"Sweeps to keep.  [default: {sampling.DRAWS}]")
@click.option("--until-converged", is_flag=True, default=None, help="Double the draws until the diagnostics pass.")
@click.option("--max-draws", type=int, metavar="N", help=f"A limit on that.  [default: {sampling.MOST_DRAWS} × draws]")
@click.option("--max-seconds", type=float, metavar="S", help="Another limit on that.")
@click.option("--split-merge", type=float, metavar="N", help="Moves to try in a sweep.  [default: by the data's size]")
@click.option("--passes", type=int, metavar="N", help="For variational and svi: passes over the data.")
@click.option("--batch-size", type=int, metavar="N", help="For svi: sequences in a minibatch.  [default: 1]")
@click.option("--restarts", type=int, metavar="N", help=f"For em.  [default: {em.RESTARTS}, or 1 with --init]")
@click.option("--iterations", type=int, metavar="N", help=f"For em: the most to make.  [default: {em.ITERATIONS}]")
@click.option("--estimate", type=Name(em.ESTIMATES), help="For em.  [default: likelihood]")
@click.option("--cores", type=int, metavar="N", help="[default: all]")
@click.option("--mpi", type=Name(MODES), help="Under mpiexec: spread the chains, or the rows, over the ranks.")
@click.option("--local-sweeps", type=int, metavar="Q", help=f"For --mpi hogwild.  [default: {sampling.LOCAL_SWEEPS}]")
@click.option("--checkpoint-every", type=float, metavar="SECONDS", help="[default: 60]")
@click.option("--seed", type=int, metavar="N", help="Repeats a run exactly.  [default: a fresh one, which is stored]")
@click.option("--overwrite", is_flag=True, help="Replace an earlier fit in DIR.")
def fit(files: tuple[str, ...], out: Path, overwrite: bool, **options: Any) -> None:
    """Fit a model to CSV files, each with one header row.

    Prints the states, and writes states.csv, segments.csv, summary.json, fit.nc and report.html to DIR.
    Ctrl-C stops early, and writes what there is. `bnpts resume DIR` goes on with a run that was stopped or killed.
    """

    def taken(*names: str) -> dict[str, Any]:
        return {name: options.pop(name) for name in names}

    model = _model(**taken("model", "emission", "duration", "max_states", "states", "reversible"))
    columns, name, init, seed = taken("columns", "method", "init", "seed").values()
    weight, mode, every = taken("likelihood_weight", "mpi", "checkpoint_every").values()
    reading, (method, own) = taken("time", "sequence", "missing"), METHODS[name]
    given = {option: value for option, value in options.items() if value is not None}
    for option in sorted(given.keys() - {*own, "cores"}):
        warn(f"--{option.replace('_', '-')} does not apply to --method {name}, so it is ignored")
    settings = {option: value for option, value in given.items() if option in own}
    for option in settings.keys() & {"chains", "draws", "cores", "passes", "batch_size", "restarts", "iterations"}:
        whole(option, settings[option], 1)
    reading["columns"] = None if columns is None else [name.strip() for name in columns.split(",")]
    settings |= {"likelihood_weight": float(weight) if is_number(weight) else weight, "seed": seed}
    checkpoint = Checkpoint(out / "checkpoint", overwrite=overwrite)
    checkpoint.origin = {"directory": os.getcwd(), "files": files, "options": reading}
    with job(mode) as ranks:
        data, start = read_share(ranks, mode, list(files), reading), None if init is None else load(init)
        if failure := ranks.broadcast(None if ranks.rank else obstacle(out, files, overwrite)):
            if isinstance(data, Dataset):
                Problem.pose(model, data)  # a fault in the data comes first
            raise InputError(failure)
        running = {"mpi": mode, "comm": ranks if mode else None, "checkpoint": checkpoint, "checkpoint_every": every}
        result = method(model, data, init=start, **running, **settings)
    write_results(result, out)


def _model(
    model: str | None, emission: str, duration: str | None, max_states: int | None, states: int | None, reversible: bool
) -> Model:
    name = model or ("hmm" if reversible else "hdp-hsmm" if states is None else "hsmm")
    if reversible and name != "hmm":
        raise InputError(f"--model {name} cannot be --reversible; use --model hmm --states N")
    learns_states, semi_markov = name.startswith("hdp"), name.endswith("hsmm")
    if learns_states and states is not None:
        raise InputError(f"--model {name} learns its number of states; use --max-states, or --model {name[4:]}")
    if not learns_states and (states is None or max_states is not None):
        raise InputError(f"--model {name} needs --states, and takes no --max-states; or use --model hdp-{name}")
    if duration and not semi_markov:
        raise InputError(f"--model {name} has no duration family; drop --duration, or use --model {name[:-2]}smm")
    parts = [EMISSIONS[emission](), *([DURATIONS[duration or "negative-binomial"]()] if semi_markov else [])]
    sizes = {"max_states": max_states, "n_states": states, "reversible": reversible or None}
    built: Model = MODELS[name](*parts, **{key: size for key, size in sizes.items() if size is not None})
    return built
