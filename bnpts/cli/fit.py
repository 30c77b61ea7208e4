"""`bnpts fit`."""

import os
from functools import partial
from pathlib import Path
from typing import Any

import click

from bnpts._checks import InputError, check_choice, check_int, warn
from bnpts.cli.options import MODELLING, READING, ModelChoice, Name, reading_options, taken, tell, with_options
from bnpts.cli.output import obstacle
from bnpts.cli.running import job, read_share, telling_once, write_results
from bnpts.data import Dataset
from bnpts.data.dataset import is_number
from bnpts.inference import em, fit_em, fit_moments, fit_variational, sample, sampling
from bnpts.inference.settings import ESTIMATES, LOCAL_SWEEPS, MOST_DRAWS
from bnpts.io.checkpoints import Checkpoint
from bnpts.models import Model, Problem
from bnpts.results import load
from bnpts.runtime.driver import MPI_MODES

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
VARIATIONAL = "passes", "batch_size", "cores"
METHODS: dict[str, tuple[Any, tuple[str, ...]]] = {  # each with the options that it takes
    **{name: (partial(sample, method=name), SAMPLING) for name in sampling.METHODS},
    "variational": (fit_variational, VARIATIONAL),
    "svi": (partial(fit_variational, batch_size=1), VARIATIONAL),
    "em": (fit_em, ("restarts", "iterations", "estimate", "cores")),
    "moments": (fit_moments, ("order", "bins", "restarts", "iterations", "cores")),
}


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--out", required=True, type=Path, metavar="DIR", help="The folder for the results.")
@with_options(READING)
@with_options(MODELLING)
@click.option("--method", type=Name(METHODS), help="[default: weak-limit]")
@click.option("--likelihood-weight", metavar="W", help="A power up to 1, or auto, for data that misfits.")
@click.option("--init", type=Path, metavar="DIR", help="Start from the fit in this folder.")
@click.option("--chains", type=int, metavar="N", help=f"[default: {sampling.CHAINS}]")
@click.option("--warmup", type=int, metavar="N", help=f"Sweeps to discard.  [default: {sampling.WARMUP}]")
@click.option("--draws", type=int, metavar="N", help=f"Sweeps to keep.  [default: {sampling.DRAWS}]")
@click.option("--until-converged", is_flag=True, default=None, help="Double the draws until the diagnostics pass.")
@click.option("--max-draws", type=int, metavar="N", help=f"A limit on that.  [default: {MOST_DRAWS} × draws]")
@click.option("--max-seconds", type=float, metavar="S", help="Another limit on that.")
@click.option("--split-merge", type=float, metavar="N", help="Moves to try in a sweep.  [default: by the data's size]")
@click.option("--passes", type=int, metavar="N", help="For variational and svi: passes over the data.")
@click.option("--batch-size", type=int, metavar="N", help="For svi: sequences in a minibatch.  [default: 1]")
@click.option("--restarts", type=int, metavar="N", help=f"For em, moments.  [default: {em.RESTARTS}; 1 with --init]")
@click.option("--iterations", type=int, metavar="N", help=f"For em and moments: the most.  [default: {em.ITERATIONS}]")
@click.option("--estimate", type=Name(ESTIMATES), help="For em.  [default: likelihood]")
@click.option("--order", type=int, metavar="N", help="For moments: the symbols in a window, 1 to 4.  [default: 3]")
@click.option("--bins", type=int, metavar="N", help="For moments: the symbols to quantise measurements to.")
@click.option("--cores", type=int, metavar="N", help="[default: all]")
@click.option("--mpi", type=Name(MPI_MODES), help="Under mpiexec: spread the chains, or the rows, over the ranks.")
@click.option("--local-sweeps", type=int, metavar="Q", help=f"For --mpi hogwild.  [default: {LOCAL_SWEEPS}]")
@click.option("--checkpoint-every", type=float, metavar="SECONDS", help="[default: 60]")
@click.option("--seed", type=int, metavar="N", help="Repeats a run exactly.  [default: a fresh one, which is stored]")
@click.option("--overwrite", is_flag=True, help="Replace an earlier fit in DIR.")
def fit(files: tuple[str, ...], out: Path, overwrite: bool, **options: Any) -> None:
    """Fit a model to text, Excel, JSON, Parquet, NumPy, MATLAB, NetCDF, HDF5, WAV or EDF files.

    Prints the states, and writes states.csv, segments.csv, summary.json, fit.nc, model.toml and report.html to DIR.
    Ctrl-C stops early, and writes what there is. `bnpts resume DIR` goes on with a run that was stopped or killed.
    """
    init, every = options.pop("init"), options.pop("checkpoint_every")
    with telling_once(options["mpi"]):
        choice = ModelChoice(options)
        reading, known = reading_options(options, choice.reading), list(options)
        given = {check_choice("key of [settings]", key, known): x for key, x in choice.settings.items()}
        given |= taken(options, known)
        method, settings = _method(given)
        if init and method is fit_moments:
            raise InputError("--method moments makes its own starts; leave --init out")
    mode = settings.get("mpi")
    checkpoint = Checkpoint(out / "checkpoint", overwrite=overwrite)
    with job(mode) as ranks:
        data = read_share(ranks, mode, list(files), reading)
        start = None if init is None else load(init)
        model, chosen = choice.model(lambda: data if isinstance(data, Dataset) else data.summary(ranks))
        tell([] if ranks.rank else chosen)
        if failure := ranks.broadcast(None if ranks.rank else obstacle(out, files, overwrite)):
            if isinstance(data, Dataset) and isinstance(model, Model):
                Problem.from_data(model, data)  # a fault in the data comes first
            raise InputError(failure)
        repeated = {key: value for key, value in given.items() if key in ("method", *settings) and key != "cores"}
        checkpoint.origin = {
            "directory": os.getcwd(),
            "files": files,
            "options": reading,
            "settings": repeated,
            "init": init and str(init),
        }
        running = {"comm": ranks if mode else None, "checkpoint": checkpoint, "checkpoint_every": every}
        result = method(model, data, **({"init": start} if start else {}), **running, **settings)
    write_results(result, out, checkpoint.origin)


def _method(given: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The function, and those of the options that it takes."""
    method, own = METHODS[name := check_choice("method", given.get("method", "weak-limit"), METHODS)]
    own = (*own, "seed", "mpi", *(() if method is fit_moments else ("likelihood_weight",)))
    for option in sorted(given.keys() - {*own, "cores", "method"}):
        warn(f"--{option.replace('_', '-')} does not apply to --method {name}, so it is ignored")
    settings = {option: value for option, value in given.items() if option in own}
    for option in settings.keys() & {"chains", "draws", "cores", "passes", "batch_size", "restarts", "iterations"}:
        check_int(option, settings[option], 1)
    if isinstance(weight := settings.get("likelihood_weight"), str) and is_number(weight):
        settings["likelihood_weight"] = float(weight)
    return method, settings
