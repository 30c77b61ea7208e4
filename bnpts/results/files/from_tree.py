"""A result from the tree that to_tree.py makes, or that an earlier release made."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts._parameters import strip_prefix
from bnpts._types import Values
from bnpts.data import Dataset
from bnpts.data.provenance import InputRows, Recipe
from bnpts.io import description
from bnpts.models.constraints import Constraints
from bnpts.results.files.to_tree import source_prefix
from bnpts.results.posterior import (
    FactorialResult,
    Optimum,
    Posterior,
    Result,
    Setup,
    SourceResult,
    StreamedResult,
    Trace,
)

if TYPE_CHECKING:
    import xarray as xr

Record = dict[str, Any]
"""The part of a stored result that is JSON."""


def from_tree(tree: xr.DataTree) -> Result:
    """Restore a result. A damaged tree raises whichever built-in error its damage leads to."""
    record = json.loads(tree.attrs["record"])
    draws = _arrays(tree, "posterior")
    arrays = {**_arrays(tree, "constant_data"), **_arrays(tree, "predictions")}
    data = _dataset(tree, record, arrays)
    if record.get("sources"):
        result: Result = _factorial_result(tree, record, draws, arrays, data)
    else:
        setup = _setup(record, arrays)
        posterior = _posterior(record, draws, arrays)
        if "trace" in record:
            posterior = replace(posterior, optimum=_optimum(record["trace"], _arrays(tree, "optimum")))
        result_class = StreamedResult if record["streamed"] else Result
        result = result_class(description.restore(record["model"]), data, record["settings"], setup, posterior)
    _check_shapes(result)
    return result


def _arrays(tree: xr.DataTree, group: str) -> Values:
    return {str(name): variable.to_numpy() for name, variable in tree[group].data_vars.items()}


def _factorial_result(
    tree: xr.DataTree, record: Record, draws: Values, arrays: Values, data: Dataset
) -> FactorialResult:
    sources = {}
    for number, (name, source_record) in enumerate(record["sources"].items()):
        source_arrays = _arrays(tree, f"source_{number}")
        source_draws = strip_prefix(draws, source_prefix(number, name))
        sources[name] = SourceResult(
            model=description.restore(source_record["model"]),
            data=replace(data, values=source_arrays["signal"]),
            settings=record["settings"],
            setup=_setup(source_record, source_arrays),
            posterior=_posterior(source_record, source_draws, source_arrays),
            low=source_arrays["low"],
            high=source_arrays["high"],
        )
    log_density = draws["log_density"]
    joint_draws = {"log_density": log_density, "occupancy": np.zeros((*log_density.shape, 0))}
    return FactorialResult(
        model=description.restore(record["model"]),
        data=data,
        settings=record["settings"],
        setup=_setup(record, arrays),
        posterior=_posterior(record, joint_draws, arrays),
        sources=sources,
        combinations=arrays["combination"],
    )


def _dataset(tree: xr.DataTree, record: Record, arrays: Values) -> Dataset:
    details = dict(record["data"])
    for name in ("sequence_names", "files", "origins", "notes", "groups"):  # JSON has made lists of these
        details[name] = tuple(details.get(name, ()))
    details["categories"] = {name: tuple(levels) for name, levels in details["categories"].items()}
    # Format 1 has none of the next three.
    if "recipe" in record:
        details["recipe"] = Recipe.from_record(record["recipe"])
    if record.get("recordings"):
        recordings = tuple(record["recordings"])
        details["input_rows"] = InputRows(arrays.get("input_row"), arrays.get("input_offsets"), recordings)
    if "instant" in arrays:
        details["instants"] = arrays["instant"].astype(record["time_type"])
    return Dataset(
        values=np.ascontiguousarray(tree["observed_data/values"]),
        offsets=arrays["offsets"],
        columns=tuple(map(str, tree["observed_data/column"].to_numpy())),
        time=arrays["time"].astype(record["time_type"]) if "time" in arrays else None,
        lines=arrays.get("line"),
        **details,
    )


def _setup(record: Record, arrays: Values) -> Setup:
    constraints = Constraints(arrays.get("label"), arrays.get("may_change"))
    return Setup(description.restore(record["adapted"]), tuple(record["columns"]), constraints, record["weight"])


def _posterior(record: Record, draws: Values, arrays: Values) -> Posterior:
    """Restore a posterior. Its scalars are the draws that have no axes but those of chain and draw."""
    return Posterior(
        probabilities=arrays["state_probability"],
        changes=arrays["change_probability"],
        occupancy=draws["occupancy"],
        scalars={name: values for name, values in draws.items() if values.ndim == 2},
        parameters={name: values for name, values in draws.items() if values.ndim > 2 and name != "occupancy"},
        agreement=record["agreement"],
        unreported=record["unreported"],
        moves=record["moves"],
        drift=record["drift"],
    )


def _optimum(trace_record: Record, arrays: Values) -> Optimum:
    trace_fields: Record = trace_record | {"repairs": tuple(trace_record["repairs"])}
    estimate = {name: values for name, values in arrays.items() if name not in ("objective", "rows", "segments")}
    return Optimum(estimate, Trace(arrays["objective"], **trace_fields), arrays["rows"], arrays["segments"])


def _check_shapes(result: Result) -> None:
    """Refuse arrays that disagree, since the compiled kernels trust them and would read out of bounds."""
    offsets = result.data.offsets
    posterior = result.posterior
    n_rows = len(result.data)
    has_one_length = offsets[-1] == len(posterior.probabilities) == len(posterior.changes) == n_rows
    has_valid_offsets = offsets[0] == 0 and offsets.dtype == np.int64 and (np.diff(offsets) >= 1).all()
    if not (has_one_length and has_valid_offsets):
        raise ValueError("its arrays disagree on the rows")
    positions = result.data.input_row_map.positions
    if positions is not None and not 0 <= positions.min() <= positions.max() < n_rows:
        raise ValueError("its arrays disagree on the rows of the input")
    for values in posterior.parameters.values():
        if values.shape[:3] != posterior.occupancy.shape or values.shape[2] != result.n_states:
            raise ValueError("its arrays disagree on the states")
