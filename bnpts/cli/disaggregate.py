"""The `bnpts disaggregate` command, which splits a power meter's readings by device, and `bnpts devices`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from bnpts._checks import InputError
from bnpts.apps import disaggregation
from bnpts.apps.devices import built_in, household
from bnpts.cli.options import READING_OPTIONS, pop_reading_options, print_notes, with_options
from bnpts.cli.output import why_not_writable, write_results
from bnpts.data import read

DEFAULTS = disaggregation.SETTINGS
WATTS_PER_KILOWATT = 1000


@click.command()
@click.argument("file")
@click.option("--column", metavar="COL", help="The meter's total, in watts.  [default: the only column]")
@click.option("--devices", required=True, metavar="A,B", help="Built-in devices, or TOML files: see `bnpts devices`.")
@click.option("--out", required=True, type=Path, metavar="DIR", help="The folder for the results.")
@click.option("--period", type=float, metavar="SECONDS", help="Between readings.  [default: from the times, or 20]")
@click.option("--other", is_flag=True, help="Add a source for the load that no named device explains.")
@click.option("--kilowatts", is_flag=True, help="The readings are in kilowatts. The results are still in watts.")
@with_options(READING_OPTIONS, "columns", "transform")
@click.option("--chains", type=int, metavar="N", default=DEFAULTS["chains"], show_default=True)
@click.option("--warmup", type=int, metavar="N", default=DEFAULTS["warmup"], show_default=True)
@click.option("--draws", type=int, metavar="N", default=DEFAULTS["draws"], show_default=True)
@click.option("--cores", type=int, metavar="N", help="[default: all]")
@click.option("--seed", type=int, metavar="N", help="Repeats a run exactly.  [default: a fresh one, which is stored]")
@click.option("--overwrite", is_flag=True, help="Replace an earlier fit in DIR.")
def disaggregate(file: str, column: str | None, devices: str, out: Path, overwrite: bool, **options: Any) -> None:
    """Share a power meter's readings out among devices.

    Prints each device's energy, and writes components.csv and energy.csv to DIR, with the files of `bnpts fit`.
    """
    device_names = _split_devices(devices)
    # The model is built here only so that a fault in the devices is reported before any in the data.
    household(device_names, disaggregation.USUAL_PERIOD, other=False)
    data = read(file, columns=column, **pop_reading_options(options))
    print_notes(data.notes)
    if options.pop("kilowatts"):
        data = replace(data, values=WATTS_PER_KILOWATT * data.numbers())
    failure = why_not_writable(out, [file], overwrite)
    if failure:
        raise InputError(failure)
    fit = disaggregation.disaggregate(data, device_names, **options)
    write_results(fit, out)


def _split_devices(text: str) -> list[str]:
    """Split the value of --devices at its commas, unless it is the name of one file."""
    if Path(text).is_file():
        return [text]
    return [name.strip() for name in text.split(",") if name.strip()]


@click.command()
def devices() -> None:
    """Print the built-in devices' priors, as a TOML file to copy and extend."""
    click.echo(built_in(), nl=False)
