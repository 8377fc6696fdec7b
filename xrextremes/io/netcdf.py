"""Writing a result as NetCDF, whole or not at all.

Only the calling thread touches the file. Workers never do, so no lock is shared with them and
none can be left behind.
"""

import os
import tempfile
from pathlib import Path

import dask
import xarray as xr

from xrextremes.core import arguments
from xrextremes.core.checkpoints import replacing
from xrextremes.core.results import stage_of
from xrextremes.io.conventions import conforming
from xrextremes.io.tiles import through_tiles

_IN_MEMORY_BYTES = 400 * 2**20


def check_target(
    path: str | os.PathLike[str], overwrite: bool, flag: str = "overwrite=True"
) -> Path:
    """The file to write, checked before any work is spent on it."""
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise IsADirectoryError(f"{path} is not a file. Give the name of the file to write.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(f"The folder {target.parent} can't be written to. Choose another.")
    if target.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Choose another name, or replace it with {flag}.")
    return target


def write_netcdf(
    result: xr.Dataset | xr.DataArray, path: str | os.PathLike[str], overwrite: bool
) -> None:
    if stage_of(result) is None:
        raise ValueError(
            "ev.to_netcdf() writes a sample, a fit or maps, but this is a raw series. Use "
            "xarray's own to_netcdf() for it."
        )
    target = check_target(path, arguments.flag("overwrite", overwrite))
    dataset = _as_dataset(result) if isinstance(result, xr.DataArray) else result
    if dataset.nbytes <= _IN_MEMORY_BYTES or not any(x.chunks for x in dataset.data_vars.values()):
        write_stored(dataset.compute(), target)
        return
    with tempfile.TemporaryDirectory(prefix=f".{target.name}.", dir=target.parent) as folder:
        write_stored(through_tiles(dataset, Path(folder)), target)


def write_stored(result: xr.Dataset, target: Path) -> None:
    """Write a result that is in memory or in tiles."""
    with replacing(target) as partial, dask.config.set(scheduler="synchronous"):
        conforming(result).to_netcdf(partial, engine="netcdf4", format="NETCDF4")


def _as_dataset(array: xr.DataArray) -> xr.Dataset:
    """A single map carries the attributes of its file beside its own."""
    own = {
        key: array.attrs[key]
        for key in ("long_name", "units", "grid_mapping")
        if key in array.attrs
    }
    dataset = array.drop_attrs(deep=False).assign_attrs(own).to_dataset()
    return dataset.assign_attrs(
        {key: value for key, value in array.attrs.items() if key not in own}
    )
