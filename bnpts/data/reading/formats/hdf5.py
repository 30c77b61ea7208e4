"""HDF5, with the formats that are built on it: NetCDF 4, and MATLAB's version 7.3. And classic NetCDF."""

from __future__ import annotations

import io
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np

from bnpts._checks import check_choice
from bnpts.data.raw.options import Options
from bnpts.data.raw.place import Place, listed, shown
from bnpts.data.raw.sheet import Sheet
from bnpts.data.reading.formats.unpacking import check_unpacked, opening
from bnpts.data.reading.formats.variables import Arrays, sheet_of_arrays
from bnpts.data.reading.labelled_arrays import sheet_of_xarray

MISSING_ATTRIBUTES = ("_FillValue", "missing_value")


def parse(place: Place, raw: bytes, options: Options) -> Sheet:
    """Parse an HDF5 file. Nothing outside it is opened, whatever it links to."""
    if not find_spec("h5py"):  # it has no wheels for the newest Python, where netCDF4 is installed instead
        return _parse_netcdf(place, raw, options, "netcdf4")
    import h5py

    with opening(place, "HDF5"), h5py.File(io.BytesIO(raw)) as opened:
        members = dict(_members(place, opened, "", set()))
        if any("pandas_type" in member.attrs for member in members.values()):
            cure = "if you trust it, pass pandas.read_hdf(file) to bnpts.read, or save that as Parquet"
            raise place.error(f"this is a pandas HDF5 store, whose names are pickled and could run code; {cure}")
        datasets = {name: member for name, member in members.items() if isinstance(member, h5py.Dataset)}
        check_unpacked(
            place, sum((dataset.size or 0) * dataset.dtype.itemsize for dataset in datasets.values()), len(raw)
        )
        if not any("DIMENSION_LIST" in dataset.attrs for dataset in datasets.values()):
            arrays = _arrays(place, datasets, is_matlab=raw.startswith(b"MATLAB"))
            return sheet_of_arrays(place, arrays | _single_attributes({"": opened, **members}), options)
    return _parse_netcdf(place, raw, options, "h5netcdf")


def _members(place: Place, group: Any, prefix: str, seen: set[Any]) -> Iterator[tuple[str, Any]]:
    """Yield the groups and datasets under a group, each once, and refuse any that lives in another file."""
    import h5py

    for name in group:
        link = group.get(name, getlink=True)
        member = group[name] if isinstance(link, h5py.HardLink) else None
        is_elsewhere = isinstance(member, h5py.Dataset) and (member.external or member.is_virtual)
        if is_elsewhere or isinstance(link, h5py.ExternalLink):
            raise place.error(f"{shown(prefix + name)} is stored in another file, which is never opened; read that one")
        if member is not None and member.id not in seen and not name.startswith("#"):  # "#refs#" is MATLAB's own
            seen.add(member.id)
            yield prefix + name, member
            if isinstance(member, h5py.Group):
                yield from _members(place, member, f"{prefix}{name}/", seen)


def _arrays(place: Place, datasets: dict[str, Any], is_matlab: bool) -> Arrays:
    """Read the datasets of numbers and words, with the cells that their attributes mark as missing made NaN."""
    import h5py

    arrays = {}
    for name, dataset in datasets.items():
        if h5py.check_string_dtype(dataset.dtype) and dataset.size:
            arrays[name] = np.asarray(dataset.asstr(errors="replace")[()], dtype=object)
        elif dataset.dtype.kind in "biufV" and dataset.size and dataset.attrs.get("MATLAB_class") != b"char":
            array = np.asarray(dataset[()]).astype(dataset.dtype.newbyteorder("="))
            codes = _missing_codes(dataset.attrs)
            if codes and array.dtype.kind in "iuf":
                _note_missing_codes(place, codes)
                array = np.where(np.isin(array, np.array(codes, dtype=array.dtype)), np.nan, array)
            arrays[name] = array.T if is_matlab else array  # MATLAB stores its axes in reverse
    return arrays


def _single_attributes(members: dict[str, Any]) -> Arrays:
    """Return the attributes that are one number, such as a sampling rate, but for the codes already applied."""
    attributes = {
        f"{path}.{name}".lstrip("."): np.asarray(member.attrs[name])
        for path, member in members.items()
        for name in member.attrs
        if not (path and name in MISSING_ATTRIBUTES) and member.attrs.get_id(name).dtype.kind in "iuf"
    }
    return {name: value for name, value in attributes.items() if value.size == 1}


def _missing_codes(attributes: Any) -> list[Any]:
    """Return the values that a variable's attributes declare to mark a missing cell."""
    return [code for key in MISSING_ATTRIBUTES for code in np.ravel(attributes.get(key, ()))]


def _note_missing_codes(place: Place, codes: list[Any]) -> None:
    numbers = [code for code in codes if isinstance(code, int | float | np.number) and not np.isnan(code)]
    if spelled := dict.fromkeys(f"{code:g}" for code in numbers):
        place.note(f"its attributes declare {listed(spelled)} to mark a missing cell, and that is honoured")


def parse_classic_netcdf(place: Place, raw: bytes, options: Options) -> Sheet:
    """Parse a NetCDF 3 file."""
    return _parse_netcdf(place, raw, options, "scipy")


def _parse_netcdf(place: Place, raw: bytes, options: Options, engine: Any) -> Sheet:
    """Parse the group or the variable that --sheet names, or else the group with the most data."""
    import xarray as xr

    with opening(place, "NetCDF"):
        source: Any = raw if engine == "netcdf4" else io.BytesIO(raw)
        settings: dict[str, Any] = {"engine": engine, "decode_cf": False, "create_default_indexes": False}
        if engine == "h5netcdf":
            settings["phony_dims"] = "sort"
        groups = {"/": xr.open_dataset(source, **settings)} if engine == "scipy" else xr.open_groups(source, **settings)
        try:
            check_unpacked(place, sum(group.nbytes for group in groups.values()), len(raw))
            dataset = _decoded(_chosen_group(place, groups, options.sheet).load())
        finally:
            for group in groups.values():
                group.close()
        encodings = (variable.encoding for variable in dataset.data_vars.values())
        _note_missing_codes(place, [code for encoding in encodings for code in _missing_codes(encoding)])
        return sheet_of_xarray(place, dataset, options)


def _chosen_group(place: Place, groups: dict[str, Any], wanted: str | None) -> Any:
    """Return the group that is `wanted`, or one with only the wanted variable, or else the largest."""
    choices = {path.strip("/") or "/": group for path, group in groups.items() if group.data_vars}
    if not choices:
        raise place.error("it holds no variable; export the table as CSV")
    if wanted is None:
        largest = max(choices, key=lambda path: choices[path].nbytes)
        if len(choices) > 1:
            place.warn(f"of the groups {listed(choices)}, {shown(largest)} is read; --sheet names another")
        return choices[largest]
    for path, group in groups.items():
        for name in set(group.data_vars) - set(group.dims):
            siblings = [sibling for sibling in group.data_vars if sibling != name and sibling not in group.dims]
            choices.setdefault(f"{path}/{name}".strip("/"), group.drop_vars(siblings))
    return choices[check_choice("group or variable", wanted.strip("/") or "/", choices)]


def _decoded(dataset: Any) -> Any:
    """Apply the file's scales, missing codes and dates. Times on a calendar that NumPy lacks stay numbers."""
    import xarray as xr

    try:
        dates = xr.coders.CFDatetimeCoder(use_cftime=False, time_unit="s")
        return xr.decode_cf(dataset, decode_times=dates, decode_timedelta=False).load()
    except (ValueError, OverflowError):
        return xr.decode_cf(dataset, decode_times=False, decode_timedelta=False).load()
