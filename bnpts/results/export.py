"""The files that a command leaves, for callers that hold a Fit."""

from pathlib import Path

from bnpts.results.files.folder import write_folder
from bnpts.results.files.spreadsheets import write_csv
from bnpts.results.fit import Fit

__all__ = ["export", "write_csv"]


def export(fit: Fit, folder: Path, model_file: str | None = None, command: str | None = None) -> None:
    """Write all of the files, or leave the folder as it was.

    `model_file` is the text of `model.toml`, and `command` is the command line that the report shows.
    """
    write_folder(fit.result, folder, model_file, command)
