"""The folder of files that a command leaves."""

from __future__ import annotations

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bnpts.io.files import staged
from bnpts.results.diagnostics.checks import check_table
from bnpts.results.diagnostics.verdict import diagnose
from bnpts.results.files import fit_file
from bnpts.results.files.spreadsheets import write_csv
from bnpts.results.labelling import cluster_probabilities
from bnpts.results.posterior import Result, Trace
from bnpts.results.report.page import report
from bnpts.results.tables.energy import energy_table
from bnpts.results.tables.kinetics import kinetics_table
from bnpts.results.tables.rows import row_table, signal_table
from bnpts.results.tables.segments import segment_table
from bnpts.results.tables.states import state_table

if TYPE_CHECKING:
    import pandas as pd


def write_folder(result: Result, folder: Path, model_file: str | None, command: str | None) -> None:
    """Write all of the files, or leave the folder as it was.

    `model_file` is the text of `model.toml`, and `command` is the command line that the report shows.
    """
    summary = _summary(result)
    tables = _tables(result)
    with staged(folder) as scratch:
        fit_file.write(result, scratch / "fit.nc")
        for name, table in tables.items():
            write_csv(table, scratch / f"{name}.csv")
        (scratch / "summary.json").write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", encoding="utf-8")
        (scratch / "report.html").write_text(report(result, command), encoding="utf-8")
        if model_file:
            (scratch / "model.toml").write_text(model_file, encoding="utf-8")


def _summary(result: Result) -> dict[str, Any]:
    """Return the content of `summary.json`."""
    summary = {
        "n_states": result.n_states,
        "rows": len(result.data),
        "sequences": len(result.data.sequence_names),
        "columns": result.setup.columns,
        **asdict(diagnose(result)),
        "states": _records(state_table(result)),
        "likelihood_weight": result.setup.likelihood_weight,
        "checks": _records(check_table(result)),
        **_optimiser_summary(result.trace),
        "model": repr(result.model),
        "settings": result.settings,
        "notes": result.data.notes,
    }
    if result.sources:
        summary["sources"] = {name: _records(state_table(source)) for name, source in result.sources.items()}
    elif result.model.reversible:
        summary["kinetics"] = _records(kinetics_table(result))
    if (energy := energy_table(result)) is not None:
        summary["energy"] = _records(energy)
    return summary


def _optimiser_summary(trace: Trace | None) -> dict[str, Any]:
    if trace is None:
        return {}
    summary: dict[str, Any] = {"objective": trace.objective[-1]}
    if trace.log_likelihood is not None:
        summary.update(log_likelihood=trace.log_likelihood, aic=trace.aic, bic=trace.bic, repairs=trace.repairs)
    return summary


def _records(table: pd.DataFrame) -> Any:
    """Return a table as a list with a dictionary for each row, index included."""
    return table.reset_index().to_dict("records")


def _tables(result: Result) -> dict[str, pd.DataFrame]:
    """Return the content of each CSV file, by the stem of its name."""
    import pandas as pd

    tables = {"states": row_table(result), "segments": segment_table(result)}
    if result.sources:
        tables["components"] = signal_table(result)
    if (probabilities := cluster_probabilities(result)) is not None:
        likeliest = {"cluster": probabilities.argmax(axis=1), "probability": probabilities.max(axis=1)}
        tables["clusters"] = pd.DataFrame({"sequence": result.data.sequence_names, **likeliest})
    if (energy := energy_table(result)) is not None:
        tables["energy"] = energy.reset_index()
    return tables
