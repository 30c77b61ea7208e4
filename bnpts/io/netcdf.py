"""Trees of labelled arrays as NetCDF-4 files, through h5netcdf; or where that is not installed, through netCDF4."""

from __future__ import annotations

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    import xarray as xr


def _engine() -> Literal["h5netcdf", "netcdf4"]:
    """Return xarray's name for the library that is installed."""
    return "h5netcdf" if find_spec("h5netcdf") and find_spec("h5py") else "netcdf4"


def write_tree(tree: xr.DataTree, path: Path) -> None:
    """Write a tree, with a group of the file for each of its nodes."""
    tree.to_netcdf(path, engine=_engine())


def read_tree(path: Path) -> xr.DataTree:
    """Read a whole file into memory, and close it."""
    import xarray as xr

    # xarray's default of nanoseconds cannot hold a date before 1678 or after 2262. It goes finer where the file does.
    time_decoder = xr.coders.CFDatetimeCoder(time_unit="s")
    with xr.open_datatree(path, engine=_engine(), decode_times=time_decoder) as tree:
        return tree.load()


def read_attributes(path: Path) -> dict[str, Any]:
    """Read only the attributes of the root group.

    This avoids xarray, which leaves a broken object behind if that group is damaged.
    """
    if _engine() == "netcdf4":
        import netCDF4

        with netCDF4.Dataset(path.absolute()) as file:
            return dict(vars(file))
    import h5py

    with h5py.File(path) as file:
        return dict(file.attrs)
