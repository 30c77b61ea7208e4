"""The `bnpts fit` command, which reads files, fits a model by any method, and writes the results to a folder."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click

from bnpts._checks import InputError, check_choice, check_int, warn
from bnpts.cli.model_choice import MODEL_OPTIONS, ModelChoice
from bnpts.cli.options import (
    READING_OPTIONS,
    LenientChoice,
    flag_of,
    pop_options,
    pop_reading_options,
    print_notes,
    with_options,
)
from bnpts.cli.output import why_not_writable, write_results
from bnpts.cli.running import checkpointed_job, read_input, reporting_errors_once
from bnpts.data import Dataset
from bnpts.data.dataset import is_number
from bnpts.inference import em, fit_em, fit_moments, fit_variational, sample, sampling
from bnpts.inference.settings import ESTIMATES, LOCAL_SWEEPS, MOST_DRAWS, SAMPLERS
from bnpts.io.checkpoints import Checkpoint
from bnpts.models import Factorial, Model, Problem
from bnpts.results import Fit, load
from bnpts.runtime.driver import MPI_MODES
from bnpts.runtime.mpi.communicator import Communicator


class Method(NamedTuple):
    """A value of --method: the function that fits, the options that it takes, and whether it takes --init."""

    function: Callable[..., Fit]
    options: tuple[str, ...]
    takes_init: bool = True


COMMON_OPTIONS = ("cores", "seed", "mpi")
SAMPLING_OPTIONS = (
    *COMMON_OPTIONS,
    "likelihood_weight",
    "chains",
    "warmup",
    "draws",
    "split_merge",
    "until_converged",
    "max_draws",
    "max_seconds",
    "local_sweeps",
)
VARIATIONAL_OPTIONS = (*COMMON_OPTIONS, "likelihood_weight", "passes", "batch_size")
EM_OPTIONS = (*COMMON_OPTIONS, "likelihood_weight", "restarts", "iterations", "estimate")
MOMENTS_OPTIONS = (*COMMON_OPTIONS, "order", "bins", "restarts", "iterations")
METHODS = {
    **{name: Method(partial(sample, method=name), SAMPLING_OPTIONS) for name in SAMPLERS},
    "variational": Method(fit_variational, VARIATIONAL_OPTIONS),
    "svi": Method(partial(fit_variational, batch_size=1), VARIATIONAL_OPTIONS),
    "em": Method(fit_em, EM_OPTIONS),
    "moments": Method(fit_moments, MOMENTS_OPTIONS, takes_init=False),
}
# These must be 1 or more. The methods check that too, but only after the files have been read.
COUNT_OPTIONS = ("chains", "draws", "cores", "passes", "batch_size", "restarts", "iterations")


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--out", required=True, type=Path, metavar="DIR", help="The folder for the results.")
@with_options(READING_OPTIONS)
@with_options(MODEL_OPTIONS)
@click.option("--method", type=LenientChoice(METHODS), help="[default: weak-limit]")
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
@click.option("--estimate", type=LenientChoice(ESTIMATES), help="For em.  [default: likelihood]")
@click.option("--order", type=int, metavar="N", help="For moments: the symbols in a window, 1 to 4.  [default: 3]")
@click.option("--bins", type=int, metavar="N", help="For moments: the symbols to quantise measurements to.")
@click.option("--cores", type=int, metavar="N", help="[default: all]")
@click.option(
    "--mpi", type=LenientChoice(MPI_MODES), help="Under mpiexec: spread the chains, or the rows, over the ranks."
)
@click.option("--local-sweeps", type=int, metavar="Q", help=f"For --mpi hogwild.  [default: {LOCAL_SWEEPS}]")
@click.option("--checkpoint-every", type=float, metavar="SECONDS", help="[default: 60]")
@click.option("--seed", type=int, metavar="N", help="Repeats a run exactly.  [default: a fresh one, which is stored]")
@click.option("--overwrite", is_flag=True, help="Replace an earlier fit in DIR.")
def fit(files: tuple[str, ...], out: Path, overwrite: bool, **options: Any) -> None:
    """Fit a model to text, Excel, JSON, Parquet, NumPy, MATLAB, NetCDF, HDF5, WAV or EDF files.

    Prints the states, and writes states.csv, segments.csv, summary.json, fit.nc, model.toml and report.html to DIR.
    Ctrl-C stops early, and writes what there is. `bnpts resume DIR` goes on with a run that was stopped or killed.
    """
    init_folder = options.pop("init")
    checkpoint_every = options.pop("checkpoint_every")
    with reporting_errors_once(options["mpi"]):
        model_choice = ModelChoice(options)
        reading = pop_reading_options(options, model_choice.stored_reading)
        requested = _requested_settings(options, model_choice.stored_settings)
        method, settings = _choose_method(requested)
        if init_folder is not None and not method.takes_init:
            raise InputError("--method moments makes its own starts; leave --init out")

    mpi_mode = settings.get("mpi")
    checkpoint = Checkpoint(out / "checkpoint", overwrite=overwrite)
    with checkpointed_job(mpi_mode) as communicator:
        inputs = read_input(communicator, mpi_mode, list(files), reading)
        init_argument = {} if init_folder is None else {"init": load(init_folder)}
        model, column_choices = model_choice.build(inputs.representative_rows)
        if communicator.rank == 0:
            print_notes(column_choices)
        failure = _output_obstacle(communicator, out, files, overwrite)
        if failure:
            _check_data_suits_model(model, inputs.whole_dataset)  # a fault in the data is reported first
            raise InputError(failure)
        checkpoint.origin = {
            "directory": os.getcwd(),
            "files": files,
            "options": reading,
            "settings": _settings_to_repeat(requested, method),
            "init": None if init_folder is None else str(init_folder),
        }
        result = method.function(
            model,
            inputs.data,
            **init_argument,
            comm=communicator if mpi_mode else None,
            checkpoint=checkpoint,
            checkpoint_every=checkpoint_every,
            **settings,
        )
    write_results(result, out, checkpoint.origin)


def _requested_settings(options: dict[str, Any], stored: dict[str, Any]) -> dict[str, Any]:
    """Merge a model file's [settings] with the flags that are left in `options`, which override them."""
    names = list(options)
    for key in stored:
        check_choice("key of [settings]", key, names)
    return stored | pop_options(options, names)


def _choose_method(requested: dict[str, Any]) -> tuple[Method, dict[str, Any]]:
    """Return the requested method and the settings that it takes, and warn of those that it does not take."""
    name = check_choice("method", requested.get("method", "weak-limit"), METHODS)
    method = METHODS[name]
    for option in sorted(requested.keys() - {"method", *method.options}):
        warn(f"{flag_of(option)} does not apply to --method {name}, so it is ignored")
    settings = {option: value for option, value in requested.items() if option in method.options}
    for option in COUNT_OPTIONS:
        if option in settings:
            check_int(option, settings[option], 1)
    weight = settings.get("likelihood_weight")
    if isinstance(weight, str) and is_number(weight):  # the flag is text, since it may also be "auto"
        settings["likelihood_weight"] = float(weight)
    return method, settings


def _settings_to_repeat(requested: dict[str, Any], method: Method) -> dict[str, Any]:
    """Return the settings to store in model.toml. The number of cores is left out, since it never changes a result."""
    kept = {"method", *method.options} - {"cores"}
    return {option: value for option, value in requested.items() if option in kept}


def _output_obstacle(communicator: Communicator, out: Path, files: tuple[str, ...], overwrite: bool) -> str | None:
    """Tell every rank why the first rank, which alone writes the results, could not write them; or None if it could."""
    failure = why_not_writable(out, files, overwrite) if communicator.rank == 0 else None
    return communicator.broadcast(failure)


def _check_data_suits_model(model: Model | Factorial, data: Dataset | None) -> None:
    """Raise any InputError that fitting would raise for the data, unless it is spread or the model is factorial."""
    if data is not None and isinstance(model, Model):
        Problem.from_data(model, data)
