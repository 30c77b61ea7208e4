"""A fit as a tree of labelled arrays, and as a NetCDF file. docs/formats.md describes the format."""

from __future__ import annotations

import hashlib
import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts._checks import InputError
from bnpts._version import __version__
from bnpts.data import Dataset
from bnpts.data.provenance import InputRows
from bnpts.emissions.protocols import reporting
from bnpts.io import description
from bnpts.io.files import staged
from bnpts.io.netcdf import write_tree

if TYPE_CHECKING:
    import xarray as xr

    from bnpts.results.fit import Fit

FORMAT = 2
SEAL = b"bnpts-sha256"  # after the NetCDF content, which readers ignore, and before its digest
DATA_DETAILS = (
    "sequence_names",
    "categories",
    "time_name",
    "named_columns",
    "listed",
    "files",
    "origins",
    "notes",
    "groups",
    "time_zone",
)


def source_prefix(number: int, name: str) -> str:
    """What the names of a source's draws start with. NetCDF cannot take just any text."""
    return f"{name}." if name.isidentifier() and name.isascii() and len(name) < 100 else f"source-{number}."


def to_tree(fit: Fit) -> xr.DataTree:
    import xarray as xr

    data, draws = fit.data, _draws(fit)
    record: dict[str, Any] = _record(fit) | {
        "settings": fit.settings,
        "data": {name: getattr(data, name) for name in DATA_DETAILS},
        "recipe": asdict(data.recipe),
        "recordings": data.input_rows and data.input_rows.recordings,
        "time_type": None if data.time is None else data.time.dtype.str,
        "streamed": fit._is_streamed,
    }
    constants = _constants(data) | _knowledge(fit)
    groups = {
        "posterior": draws,
        "observed_data": xr.Dataset({"values": (("row", "column"), data.values)}, {"column": list(data.columns)}),
        "constant_data": xr.Dataset(constants),
        "predictions": _labelling(fit),
    }
    if optimum := fit.result.posterior.optimum:
        record["trace"] = {name: value for name, value in asdict(optimum.trace).items() if name != "objective"}
        estimate = {name: (draws[name].dims[2:], values) for name, values in optimum.estimate.items()}
        expected = {"rows": ("state", optimum.rows), "segments": ("state", optimum.segments)}
        variables = {"objective": ("step", optimum.trace.objective), **expected, **estimate}
        groups["optimum"] = xr.Dataset(variables, draws.drop_vars(["chain", "draw"]).coords)
    for number, (name, part) in enumerate(fit.components.items()):
        record.setdefault("sources", {})[name] = _record(part)
        own, prefix = _draws(part), source_prefix(number, name)
        own = own.rename({key: f"{prefix}{key}" for key in own.variables if key not in ("chain", "draw")})
        groups["posterior"] = groups["posterior"].assign(own.data_vars)
        signals = zip(("signal", "low", "high"), (part.data.values, *part._interval), strict=True)
        extras = {key: (("row", "column"), values) for key, values in signals} | _knowledge(part)
        groups[f"source_{number}"] = _labelling(part).assign(extras)
    if fit.components:
        groups["predictions"]["combination"] = ("state", "source"), vars(fit)["_combinations"]
    attributes = {
        "inference_library": "bnpts",
        "inference_library_version": __version__,
        "format_version": FORMAT,
        "record": json.dumps(record),
    }
    groups = {"/": xr.Dataset(attrs=attributes), **groups}
    return xr.DataTree.from_dict({name: group.copy(deep=True) for name, group in groups.items()})


def _constants(data: Dataset) -> dict[str, Any]:
    """Return where the sequences start, each row's time and line, and where the rows of the user's tables went."""
    given = data.input_rows or InputRows(None, None, ())
    arrays = {
        "offsets": ("boundary", data.offsets),
        "input_row": ("input", given.positions),
        "input_offsets": ("input_boundary", given.table_offsets),
    }
    known = {name: (axis, values) for name, (axis, values) in arrays.items() if values is not None}
    return known | _by_row(line=data.lines, time=data.time, instant=data.instants)


def _record(fit: Fit) -> dict[str, Any]:
    return {
        "model": description.describe(fit.model),
        "adapted": description.describe(fit.result.setup.model),
        "columns": fit.result.setup.columns,
        "agreement": fit.result.posterior.agreement,
        "unreported": fit.result.posterior.unreported,
        "weight": fit.result.setup.likelihood_weight,
        "moves": fit.result.posterior.moves,
        "drift": fit.result.posterior.drift,
    }


def _by_row(**arrays: Any) -> dict[str, Any]:
    return {name: ("row", values) for name, values in arrays.items() if values is not None}


def _knowledge(fit: Fit) -> dict[str, Any]:
    return _by_row(label=fit.result.setup.constraints.labels, may_change=fit.result.setup.constraints.may_change)


def _labelling(fit: Fit) -> xr.Dataset:
    import xarray as xr

    probabilities = {"state_probability": (("row", "state"), fit.result.posterior.probabilities)}
    variables = probabilities | _by_row(change_probability=fit.result.posterior.changes)
    return xr.Dataset(variables, {"state": np.arange(fit.n_states)})


def _draws(fit: Fit) -> xr.Dataset:
    import xarray as xr

    posterior = fit.result.posterior
    lead = ("chain", "draw", "state")
    coordinates: dict[str, Any] = dict(zip(lead, map(np.arange, posterior.occupancy.shape), strict=True))
    variables: dict[str, Any] = {name: (lead[:2], values) for name, values in posterior.scalars.items()}
    if fit.components:
        return xr.Dataset(variables, {axis: coordinates[axis] for axis in lead[:2]})
    model = fit.result.setup.model
    axes: dict[str, Any] = {
        f"emission_{name}": own for name, own in reporting.axes(model.emission, fit.result.setup.columns).items()
    }
    axes["transitions"] = {"next_state": ()}
    for name, spec in model.duration.specs.items() if model.duration else ():
        axes[f"duration_{name}"] = dict.fromkeys(spec.axes, ())
    for name, values in {"occupancy": posterior.occupancy, **posterior.parameters}.items():
        own = axes.get(name) or {f"{name}_axis{i}": () for i in range(values.ndim - 3)}
        variables[name] = (*lead, *own), values
        coordinates |= {axis: list(own[axis] or range(size)) for axis, size in zip(own, values.shape[3:], strict=True)}
    return xr.Dataset(variables, coordinates)


def write(fit: Fit, path: str | os.PathLike[str]) -> None:
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file, such as {path / 'fit.nc'}")
    with staged(path.parent) as scratch:
        write_tree(to_tree(fit), scratch / path.name)
        with open(scratch / path.name, "rb+") as written:
            written.write(SEAL + hashlib.file_digest(written, "sha256").digest())
