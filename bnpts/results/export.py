"""The files that a command leaves."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from bnpts.io.files import staged
from bnpts.results import tables
from bnpts.results.fit import Fit
from bnpts.results.report import report


def export(fit: Fit, folder: Path, model_file: str | None = None, command: str | None = None) -> None:
    """Write all of the files, or leave the folder as it was."""
    summary = {
        "n_states": fit.n_states,
        "rows": len(fit.data),
        "sequences": len(fit.data.sequence_names),
        "columns": fit.result.setup.columns,
        **asdict(fit.diagnostics),
        "states": _records(fit.summary()),
        "likelihood_weight": fit.likelihood_weight,
        "checks": _records(fit.checks()),
        **_optimum(fit),
        "model": repr(fit.model),
        "settings": fit.settings,
        "notes": fit.data.notes,
    }
    frames = {"states": tables.rows(fit), "segments": fit.segments()}
    if fit.components:
        summary["sources"] = {name: _records(part.summary()) for name, part in fit.components.items()}
        frames["components"] = tables.signals(fit)
    elif fit.model.reversible:
        summary["kinetics"] = _records(fit.kinetics())
    if (chances := fit.cluster_probabilities) is not None:
        best = {"cluster": chances.argmax(axis=1), "probability": chances.max(axis=1)}
        frames["clusters"] = pd.DataFrame({"sequence": fit.data.sequence_names, **best})
    if (energy := tables.energy(fit)) is not None:
        summary["energy"], frames["energy"] = _records(energy), energy.reset_index()
    with staged(folder) as scratch:
        fit.save(scratch / "fit.nc")
        for name, frame in frames.items():
            write_csv(frame, scratch / f"{name}.csv")
        (scratch / "summary.json").write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", encoding="utf-8")
        (scratch / "report.html").write_text(report(fit, command), encoding="utf-8")
        if model_file:
            (scratch / "model.toml").write_text(model_file, encoding="utf-8")


def _records(frame: pd.DataFrame) -> Any:
    return frame.reset_index().to_dict("records")


def _optimum(fit: Fit) -> dict[str, Any]:
    if fit.objective is None:
        return {}
    criteria = {name: getattr(fit, name) for name in ("log_likelihood", "aic", "bic", "repairs")}
    return {"objective": fit.objective[-1], **({} if fit.aic is None else criteria)}


def write_csv(frame: pd.DataFrame, path: Path, rounded: bool = True) -> None:
    frame = frame.rename(columns=_inert).round({"probability": 6} if rounded else {})
    for name in frame.select_dtypes(include=["object", "string"]):
        frame[name] = frame[name].map({text: _inert(str(text)) for text in frame[name].dropna().unique()})
    frame.to_csv(path, index=False)


def _inert(text: str) -> str:
    """Text that a spreadsheet will show, and not run as a formula."""
    is_formula = text.startswith(("=", "+", "-", "@", "\t", "\r")) and not text[1:].replace(".", "", 1).isdigit()
    return f"'{text}" if is_formula or text.startswith("=") else text
