"""A result as a tree of labelled arrays, laid out as ArviZ expects. The names here are the stored format."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import singledispatch
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts._version import __version__
from bnpts.data import Dataset
from bnpts.emissions.protocols import reporting
from bnpts.io import description
from bnpts.results.posterior import FactorialResult, Optimum, Result, Setup, SourceResult

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 2
# The fields of a Dataset that are stored as JSON.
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
MAX_PREFIX_LENGTH = 100

Variables = dict[str, Any]
"""Arrays by name, each as xarray takes it: a pair of the names of its axes and its values."""


def source_prefix(number: int, name: str) -> str:
    """Return what the names of a source's draws start with: its name, if NetCDF can take that, or else its number."""
    is_safe = name.isidentifier() and name.isascii() and len(name) < MAX_PREFIX_LENGTH
    return f"{name}." if is_safe else f"source-{number}."


def to_tree(result: Result) -> xr.DataTree:
    """Return the whole result as a tree that shares no memory with it."""
    import xarray as xr

    data = result.data
    draws = _draws(result)
    attributes = {
        "inference_library": "bnpts",
        "inference_library_version": __version__,
        "format_version": FORMAT,
        "record": json.dumps(_record(result)),
    }
    groups = {
        "/": xr.Dataset(attrs=attributes),
        "posterior": draws,
        "observed_data": xr.Dataset({"values": (("row", "column"), data.values)}, {"column": list(data.columns)}),
        "constant_data": xr.Dataset(_row_layout(data) | _constraints(result.setup)),
        "predictions": _predictions(result),
    }
    if optimum := result.posterior.optimum:
        groups["optimum"] = _optimum(optimum, draws)
    for number, source in enumerate(result.sources.values()):
        groups[f"source_{number}"] = _source(source)
    return xr.DataTree.from_dict({name: group.copy(deep=True) for name, group in groups.items()})


def _record(result: Result) -> dict[str, Any]:
    """Return all that is not an array, in the types that JSON has."""
    data = result.data
    record = _model_record(result) | {
        "settings": result.settings,
        "data": {name: getattr(data, name) for name in DATA_DETAILS},
        "recipe": asdict(data.recipe),
        "recordings": data.input_rows.recordings if data.input_rows else None,
        "time_type": None if data.time is None else data.time.dtype.str,
        "streamed": result.is_streamed,
    }
    if result.trace:
        record["trace"] = {name: value for name, value in asdict(result.trace).items() if name != "objective"}
    if result.sources:
        record["sources"] = {name: _model_record(source) for name, source in result.sources.items()}
    return record


def _model_record(result: Result) -> dict[str, Any]:
    """Return the part of the record that each source of a factorial model has too."""
    return {
        "model": description.describe(result.model),
        "adapted": description.describe(result.setup.model),
        "columns": result.setup.columns,
        "agreement": result.posterior.agreement,
        "unreported": result.posterior.unreported,
        "weight": result.setup.likelihood_weight,
        "moves": result.posterior.moves,
        "drift": result.posterior.drift,
    }


def _along(axis: str, **arrays: Any) -> Variables:
    """Name the only axis of each array, and leave out any that is None."""
    return {name: (axis, values) for name, values in arrays.items() if values is not None}


def _row_layout(data: Dataset) -> Variables:
    """Return where the sequences start, where the rows of the user's tables went, and each row's line and time."""
    variables = _along("boundary", offsets=data.offsets)
    if data.input_rows:
        variables |= _along("input", input_row=data.input_rows.positions)
        variables |= _along("input_boundary", input_offsets=data.input_rows.table_offsets)
    return variables | _along("row", line=data.lines, time=data.time, instant=data.instants)


def _constraints(setup: Setup) -> Variables:
    return _along("row", label=setup.constraints.labels, may_change=setup.constraints.may_change)


def _marginals(result: Result) -> xr.Dataset:
    """Return the probabilities of each state, and of a change, at each row."""
    import xarray as xr

    variables = {
        "state_probability": (("row", "state"), result.posterior.probabilities),
        "change_probability": ("row", result.posterior.changes),
    }
    return xr.Dataset(variables, {"state": np.arange(result.n_states)})


@singledispatch
def _predictions(result: Result) -> xr.Dataset:
    return _marginals(result)


@_predictions.register(FactorialResult)
def _factorial_predictions(result: FactorialResult) -> xr.Dataset:
    return _marginals(result).assign(combination=(("state", "source"), result.combinations))


def _source(source: SourceResult) -> xr.Dataset:
    """Return what a source of a factorial model has at each row."""
    signals = {"signal": source.data.values, "low": source.low, "high": source.high}
    variables = {name: (("row", "column"), values) for name, values in signals.items()}
    return _marginals(source).assign(variables | _constraints(source.setup))


def _optimum(optimum: Optimum, draws: xr.Dataset) -> xr.Dataset:
    """Return what an optimiser found. Its estimate has the axes of the draws, less those of chain and draw."""
    import xarray as xr

    variables = _along("step", objective=optimum.trace.objective)
    variables |= _along("state", rows=optimum.rows, segments=optimum.segments)
    variables |= {name: (draws[name].dims[2:], values) for name, values in optimum.estimate.items()}
    return xr.Dataset(variables, draws.drop_vars(["chain", "draw"]).coords)


def _scalar_draws(result: Result) -> tuple[Variables, dict[str, Any]]:
    """Return the draws that do not depend on labels, and the coordinates of their axes."""
    posterior = result.posterior
    variables = {name: (("chain", "draw"), values) for name, values in posterior.scalars.items()}
    return variables, {"chain": np.arange(posterior.n_chains), "draw": np.arange(posterior.n_draws)}


@singledispatch
def _draws(result: Result) -> xr.Dataset:
    """Return the draws, with every axis named and labelled."""
    import xarray as xr

    variables, coordinates = _scalar_draws(result)
    coordinates["state"] = np.arange(result.n_states)
    declared_axes = _parameter_axes(result.setup)
    for name, values in {"occupancy": result.posterior.occupancy, **result.posterior.parameters}.items():
        shape_in_state = values.shape[3:]
        axes = declared_axes.get(name) or {f"{name}_axis{number}": () for number in range(len(shape_in_state))}
        variables[name] = (("chain", "draw", "state", *axes), values)
        for (axis, labels), size in zip(axes.items(), shape_in_state, strict=True):
            coordinates[axis] = list(labels or range(size))
    return xr.Dataset(variables, coordinates)


@_draws.register(FactorialResult)
def _factorial_draws(result: FactorialResult) -> xr.Dataset:
    """Return the draws of all sources together, with each source's prefix before its names."""
    import xarray as xr

    draws = xr.Dataset(*_scalar_draws(result))
    for number, (name, source) in enumerate(result.sources.items()):
        prefix = source_prefix(number, name)
        source_draws = _draws(source)
        new_names = {key: f"{prefix}{key}" for key in source_draws.variables if key not in ("chain", "draw")}
        draws = draws.assign(source_draws.rename(new_names).data_vars)
    return draws


def _parameter_axes(setup: Setup) -> dict[str, Mapping[str, Sequence[str]]]:
    """Return each parameter's axes after that of the state, with their labels. An axis with no labels is numbered."""
    axes: dict[str, Mapping[str, Sequence[str]]] = {"transitions": {"next_state": ()}}
    for name, emission_axes in reporting.axes(setup.model.emission, setup.columns).items():
        axes[f"emission_{name}"] = emission_axes
    if setup.model.duration:
        for name, spec in setup.model.duration.specs.items():
            axes[f"duration_{name}"] = dict.fromkeys(spec.axes, ())
    return axes
