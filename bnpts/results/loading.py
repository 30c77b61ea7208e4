"""`load`: from the file that storage.py writes back to a fit."""

from __future__ import annotations

import hashlib
import json
import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts._checks import InputError
from bnpts._parameters import prefixed
from bnpts._types import Values
from bnpts.data import Dataset
from bnpts.data.provenance import InputRows, Recipe
from bnpts.io import description
from bnpts.io.netcdf import read_attributes, read_tree
from bnpts.models.constraints import Constraints
from bnpts.results.factorial import Component, FactorialFit
from bnpts.results.fit import Fit
from bnpts.results.posterior import Optimum, Posterior, Setup, Trace
from bnpts.results.storage import FORMAT, SEAL, source_prefix
from bnpts.results.streamed import StreamedFit

if TYPE_CHECKING:
    import xarray as xr


def load(path: str | os.PathLike[str]) -> Fit:
    """Restore a fit that `Fit.save` or `bnpts fit` wrote. Loading runs no code from the file."""
    path = Path(path, "fit.nc") if Path(path).is_dir() else Path(path)
    if not path.exists():
        raise InputError(f"cannot read {path}: there is no such file; check the name")
    try:
        _check_seal(path)
        if (version := np.ravel(read_attributes(path)["format_version"])[0]) > FORMAT:
            raise InputError(f"{path} has format {version}, but this bnpts reads up to {FORMAT}; upgrade it")
        fit = _from_tree(read_tree(path))
        _check_shapes(fit)
        return fit
    except InputError:
        raise
    except (OSError, LookupError, TypeError, ValueError, RuntimeError, AttributeError) as error:
        raise InputError(f"{path} is not a bnpts fit, or is damaged ({error}); restore it, or fit again") from None


def _check_seal(path: Path) -> None:
    """HDF5 can hang or crash on damage. A file that another program rewrote has no seal, and is taken on trust."""
    with open(path, "rb") as opened:
        left = opened.seek(max(path.stat().st_size - len(SEAL) - 32, 0))
        if (ending := opened.read()).startswith(SEAL):
            found = hashlib.sha256()
            opened.seek(0)
            while left > 0 and (chunk := opened.read(min(left, 1 << 20))):
                found.update(chunk)
                left -= len(chunk)
            if found.digest() != ending[len(SEAL) :]:
                raise ValueError("its checksum is wrong")


def _arrays(tree: xr.DataTree, group: str) -> Values:
    return {str(name): variable.to_numpy() for name, variable in tree[group].data_vars.items()}


def _check_shapes(fit: Fit) -> None:
    """The kernels trust these."""
    offsets, rows, posterior = fit.data.offsets, len(fit.data), fit.result.posterior
    sizes = {offsets[-1], len(posterior.probabilities), len(posterior.changes), rows}
    if len(sizes) > 1 or offsets[0] or offsets.dtype != np.int64 or (np.diff(offsets) < 1).any():
        raise ValueError("its arrays disagree on the rows")
    positions = fit.data.as_given.positions
    if positions is not None and not 0 <= positions.min() <= positions.max() < rows:
        raise ValueError("its arrays disagree on the rows of the input")
    if any(
        own.shape[:3] != posterior.occupancy.shape or own.shape[2] != fit.n_states
        for own in posterior.parameters.values()
    ):
        raise ValueError("its arrays disagree on the states")


def _from_tree(tree: xr.DataTree) -> Fit:
    record, draws = json.loads(tree.attrs["record"]), _arrays(tree, "posterior")
    rows = _arrays(tree, "constant_data") | _arrays(tree, "predictions")
    data, settings, parts = _dataset(tree, record, rows), record["settings"], {}
    for number, (name, own) in enumerate(record.get("sources", {}).items()):
        arrays = _arrays(tree, f"source_{number}")
        own_draws = prefixed(draws, source_prefix(number, name))
        model, setup, posterior = _restored(own, own_draws, arrays)
        signal = replace(data, values=arrays["signal"])
        interval = np.array([arrays["low"], arrays["high"]])
        parts[name] = Component(model, signal, settings, setup, posterior, interval)
    if parts:
        draws = {"log_density": draws["log_density"], "occupancy": draws["log_density"][..., None][..., :0]}
    model, setup, posterior = _restored(record, draws, rows)
    if "trace" in record:
        posterior = replace(posterior, optimum=_optimum(_arrays(tree, "optimum"), record["trace"]))
    if parts:
        return FactorialFit(model, data, settings, setup, posterior, parts, rows["combination"])
    return (StreamedFit if record["streamed"] else Fit)(model, data, settings, setup, posterior)


def _dataset(tree: xr.DataTree, record: dict[str, Any], rows: Values) -> Dataset:
    details = record["data"]
    details |= {
        name: tuple(details.get(name, ())) for name in ("sequence_names", "files", "origins", "notes", "groups")
    }
    if "recipe" in record:  # format 1 has none, and none of what follows
        details["recipe"] = Recipe.from_record(record["recipe"])
    if record.get("recordings"):
        details["input_rows"] = InputRows(rows.get("input_row"), rows.get("input_offsets"), tuple(record["recordings"]))
    if "instant" in rows:
        details["instants"] = rows["instant"].astype(record["time_type"])
    details["categories"] = {name: tuple(levels) for name, levels in details["categories"].items()}
    return Dataset(
        np.ascontiguousarray(tree["observed_data/values"]),
        rows["offsets"],
        tuple(map(str, tree["observed_data/column"].to_numpy())),
        time=rows["time"].astype(record["time_type"]) if "time" in rows else None,
        lines=rows.get("line"),
        **details,
    )


def _restored(record: dict[str, Any], draws: Values, rows: Values) -> tuple[Any, Setup, Posterior]:
    posterior = Posterior(
        probabilities=rows["state_probability"],
        changes=rows["change_probability"],
        occupancy=draws.pop("occupancy"),
        scalars={name: values for name, values in draws.items() if values.ndim == 2},
        parameters={name: values for name, values in draws.items() if values.ndim > 2},
        agreement=record["agreement"],
        unreported=record["unreported"],
        moves=record["moves"],
        drift=record["drift"],
    )
    knowledge = Constraints(rows.get("label"), rows.get("may_change"))
    setup = Setup(description.restore(record["adapted"]), tuple(record["columns"]), knowledge, record["weight"])
    return description.restore(record["model"]), setup, posterior


def _optimum(arrays: Values, details: dict[str, Any]) -> Optimum:
    details["repairs"] = tuple(details["repairs"])
    trace = Trace(arrays.pop("objective"), **details)
    rows, segments = arrays.pop("rows"), arrays.pop("segments")
    return Optimum(arrays, trace, rows, segments)
