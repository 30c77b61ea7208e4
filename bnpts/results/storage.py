"""A fit as a tree of labelled arrays, and as a NetCDF file. docs/files.md describes the format."""

from __future__ import annotations

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from bnpts._checks import InputError
from bnpts._version import __version__
from bnpts.data import Dataset
from bnpts.models import Model, description
from bnpts.models.knowledge import Knowledge
from bnpts.results.files import staged
from bnpts.results.posterior import Optimum, Posterior, Setup, Trace

if TYPE_CHECKING:
    import xarray as xr

    from bnpts.results.fit import Fit

FORMAT = 1
DATA_DETAILS = ("sequence_names", "categories", "time_name", "named_columns", "listed", "files", "origins")

Stored: TypeAlias = tuple[tuple[Model, Dataset, dict[str, Any], Setup, Posterior], bool]
"""A fit's fields, and whether its data is only a sample of a source."""


def to_tree(fit: Fit) -> xr.DataTree:
    import xarray as xr

    posterior, data = fit._posterior, fit.data
    record = {
        "model": description.describe(fit.model),
        "adapted": description.describe(fit._setup.model),
        "columns": fit._setup.columns,
        "settings": fit.settings,
        "data": {name: getattr(data, name) for name in DATA_DETAILS},
        "time_type": None if data.time is None else data.time.dtype.str,
        "agreement": posterior.agreement,
        "unreported": posterior.unreported,
        "weight": fit._setup.weight,
        "moves": posterior.moves,
        "streamed": fit._is_streamed,
    }
    if fit._trace:
        record["trace"] = {name: value for name, value in asdict(fit._trace).items() if name != "objective"}
    attributes = {
        "inference_library": "bnpts",
        "inference_library_version": __version__,
        "format_version": FORMAT,
        "record": json.dumps(record),
    }
    constants: dict[str, Any] = {"offsets": ("boundary", data.offsets)}
    if data.lines is not None:
        constants["line"] = "row", data.lines
    if data.time is not None:
        constants["time"] = "row", data.time
    if fit._setup.knowledge.labels is not None:
        constants["label"] = "row", fit._setup.knowledge.labels
    if fit._setup.knowledge.open is not None:
        constants["may_change"] = "row", fit._setup.knowledge.open
    labelling = {
        "state_probability": (("row", "state"), posterior.probabilities),
        "change_probability": ("row", posterior.changes),
    }
    groups = {
        "/": xr.Dataset(attrs=attributes),
        "posterior": _draws(fit),
        "observed_data": xr.Dataset({"values": (("row", "column"), data.values)}, {"column": list(data.columns)}),
        "constant_data": xr.Dataset(constants),
        "predictions": xr.Dataset(labelling, {"state": np.arange(fit.n_states)}),
    }
    if optimum := posterior.optimum:
        axes = {name: groups["posterior"][name].dims[2:] for name in optimum.estimate}
        estimate = {name: (axes[name], values) for name, values in optimum.estimate.items()}
        expected = {"rows": ("state", optimum.rows), "segments": ("state", optimum.segments)}
        coordinates = groups["posterior"].drop_vars(["chain", "draw"]).coords
        groups["optimum"] = xr.Dataset(
            {"objective": ("step", optimum.trace.objective), **expected, **estimate}, coordinates
        )
    return xr.DataTree.from_dict({name: group.copy(deep=True) for name, group in groups.items()})


def _draws(fit: Fit) -> xr.Dataset:
    import xarray as xr

    posterior = fit._posterior
    lead = ("chain", "draw", "state")
    coordinates: dict[str, Any] = dict(zip(lead, map(np.arange, posterior.occupancy.shape), strict=True))
    model = fit._setup.model
    axes: dict[str, Any] = {f"emission_{name}": own for name, own in model.emission.axes(fit._setup.columns).items()}
    axes["transitions"] = {"next_state": ()}
    for name, spec in model.duration.specs.items() if model.duration else ():
        axes[f"duration_{name}"] = dict.fromkeys(spec.axes, ())
    variables: dict[str, Any] = {name: (lead[:2], values) for name, values in posterior.scalars.items()}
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
        to_tree(fit).to_netcdf(scratch / path.name, engine="h5netcdf")


def read(path: str | os.PathLike[str]) -> Stored:
    import xarray as xr

    path = Path(path, "fit.nc") if Path(path).is_dir() else Path(path)
    if not path.exists():
        raise InputError(f"cannot read {path}: there is no such file; check the name")
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_times=xr.coders.CFDatetimeCoder(time_unit="s")) as tree:
            if tree.attrs["format_version"] > FORMAT:
                raise InputError(
                    f"{path} has format {tree.attrs['format_version']}, but this bnpts reads up to {FORMAT}; upgrade it"
                )
            return _from_tree(tree.load())
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} is not a bnpts fit, or is damaged ({error}); restore it, or fit again") from None


def _from_tree(tree: xr.DataTree) -> Stored:
    record = json.loads(tree.attrs["record"])
    draws, constants, labelling = (
        {str(name): variable.to_numpy() for name, variable in tree[group].data_vars.items()}
        for group in ("posterior", "constant_data", "predictions")
    )
    details = record["data"]
    details |= {name: tuple(details.get(name, ())) for name in ("sequence_names", "files", "origins")}
    details["categories"] = {name: tuple(levels) for name, levels in details["categories"].items()}
    time = constants.get("time")
    data = Dataset(
        np.ascontiguousarray(tree["observed_data/values"]),
        constants["offsets"],
        tuple(map(str, tree["observed_data/column"].to_numpy())),
        time=None if time is None else time.astype(record["time_type"]),
        lines=constants.get("line"),
        **details,
    )
    occupancy = draws.pop("occupancy")
    posterior = Posterior(
        probabilities=labelling["state_probability"],
        changes=labelling["change_probability"],
        scalars={name: values for name, values in draws.items() if values.ndim == 2},
        parameters={name: values for name, values in draws.items() if values.ndim > 2},
        occupancy=occupancy,
        agreement=record["agreement"],
        unreported=record["unreported"],
        moves=record.get("moves", {}),
        optimum=_optimum(tree, record["trace"]) if "trace" in record else None,
    )
    knowledge = Knowledge(constants.get("label"), constants.get("may_change"))
    setup = Setup(
        description.restore(record["adapted"]), tuple(record["columns"]), knowledge, record.get("weight", 1.0)
    )
    parts = description.restore(record["model"]), data, record["settings"], setup, posterior
    return parts, record.get("streamed", False)


def _optimum(tree: xr.DataTree, details: dict[str, Any]) -> Optimum:
    arrays = {str(name): variable.to_numpy() for name, variable in tree["optimum"].data_vars.items()}
    details["repairs"] = tuple(details["repairs"])
    trace = Trace(arrays.pop("objective"), **details)
    rows, segments = arrays.pop("rows"), arrays.pop("segments")
    return Optimum(arrays, trace, rows, segments)
