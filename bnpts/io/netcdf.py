"""NetCDF-4 files, through h5netcdf; or where that is not installed, through netCDF4."""

from __future__ import annotations

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    import xarray as xr


def _engine() -> Literal["h5netcdf", "netcdf4"]:
    return "h5netcdf" if find_spec("h5netcdf") and find_spec("h5py") else "netcdf4"


def write_tree(tree: xr.DataTree, path: Path) -> None:
    tree.to_netcdf(path, engine=_engine())


def read_tree(path: Path) -> xr.DataTree:
    import xarray as xr

    with xr.open_datatree(path, engine=_engine(), decode_times=xr.coders.CFDatetimeCoder(time_unit="s")) as tree:
        return tree.load()


def read_attributes(path: Path) -> dict[str, Any]:
    """Of the root alone. xarray leaves a broken object behind if that is damaged."""
    if _engine() == "netcdf4":
        import netCDF4

        with netCDF4.Dataset(path.absolute()) as opened:
            return dict(vars(opened))
    import h5py

    with h5py.File(path) as opened:
        return dict(opened.attrs)
