"""Bringing one file to the common form: a dimension `time`, and lazy variables that are checked."""

import functools
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.calendars import holds_dates
from xrextremes.core.geography import find_coordinate
from xrextremes.core.results import referenced_names
from xrextremes.io.reading import lazy_and_checked
from xrextremes.sampling.timeaxis import find_time, with_plain_times

_FORECAST = ("step", "valid_time", "expver")


@dataclass(frozen=True)
class Part:
    """One file's series, and what does not change with time."""

    path: Path
    data: xr.Dataset
    precision: dict[Hashable, float]  # the packing step of each variable
    is_track: bool

    @property
    def series(self) -> list[Hashable]:
        return [name for name, array in self.data.data_vars.items() if "time" in array.dims]


def has_time(data: xr.Dataset) -> bool:
    return any(holds_dates(variable) for variable in data.variables.values())


def common_form(path: Path, data: xr.Dataset, fill_values: NDArray) -> Part:
    if not has_time(data):
        raise ValueError(f"{path} has no time axis: none of its variables holds dates.")
    if any(size == 0 for size in data.sizes.values()):
        raise ValueError(f"{path} is empty: its sizes are {dict(data.sizes)}. Leave it out.")
    data = with_plain_times(data).set_coords(
        [name for name, x in data.items() if "cf_role" in x.attrs]
    )
    precision = {name: abs(float(x.encoding.get("scale_factor", 0))) for name, x in data.items()}
    bounds = {name for x in data.variables.values() for name in referenced_names(x, "bounds")}
    data = data.set_coords([name for name, x in data.items() if holds_dates(x) or name in bounds])
    data = data.drop_vars(
        [name for name in bounds if name in data.coords and holds_dates(data[name])]
    )
    positions = [find_coordinate(kind, data.variables) for kind in ("latitude", "longitude")]
    data = lazy_and_checked(
        path, data.set_coords([x for x in positions if x is not None]), fill_values
    )
    data = _along_time(path, data)
    is_track = all(name is not None and data[name].dims == ("time",) for name in positions)
    if (
        is_track
        and data.sizes["time"] > 100
        and not any(np.ptp(data[name].values) for name in positions)
    ):
        is_track = False  # a mooring that repeats its position
        data = data.assign_coords({name: data.variables[name][0] for name in positions})
    if is_track:
        data = data.rename(dict(zip(positions, ("lat", "lon"), strict=True)))
    kept = ("time", "lat", "lon") if is_track else ("time",)
    passing = [name for name, x in data.coords.items() if "time" in x.dims and name not in kept]
    texts = [name for name, x in data.items() if "time" in x.dims and x.dtype.kind not in "iufb"]
    data = data.drop_vars(passing + texts)
    data["time"].attrs = {"standard_name": "time", "axis": "T"}
    if "expver" in data.dims:
        data = _merge_versions(data.sortby("expver"))
    return Part(path, data.drop_vars(_FORECAST, errors="ignore"), precision, is_track)


def _along_time(path: Path, data: xr.Dataset) -> xr.Dataset:
    dated = {name: x for name, x in data.coords.items() if holds_dates(x)}
    if all(coord.ndim == 0 for coord in dated.values()):  # one time per file
        name = "valid_time" if "valid_time" in dated else next(iter(dated))
        maps = [key for key, array in data.items() if array.ndim]
        data = data.drop_vars(list(dated)).assign(
            {key: data[key].variable.set_dims(("time", *data[key].dims)) for key in maps}
        )
        return data.assign_coords(time=dated[name].values[None])
    widest = max(data.data_vars.values(), key=lambda array: array.ndim, default=None)
    if widest is None:
        raise ValueError(f"{path} holds no variable, only coordinates.")
    try:
        times = data[find_time(widest)].variable
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    data = data.drop_vars([name for name, x in dated.items() if x.ndim or name == "time"])
    if times.ndim > 1:
        if "step" not in times.dims:
            raise ValueError(f"The times in {path} differ from cell to cell. Open it with xarray.")
        data = data.drop_vars(times.dims, errors="ignore").stack(
            __time__=times.dims, create_index=False
        )
        data, times = data.transpose("__time__", ...), times.stack(__time__=times.dims)
    if times.dims != ("time",):
        data = data.drop_vars(times.dims, errors="ignore").rename_dims({times.dims[0]: "time"})
    return data.assign_coords(time=times.values)


def _merge_versions(data: xr.Dataset) -> xr.Dataset:
    """ERA5 (version 1) wherever it has a value, and the preliminary ERA5T (5) elsewhere."""
    merged = data.isel(expver=0, drop=True)
    for name, array in data.items():
        if "expver" in array.dims:
            versions = [array.variable.isel(expver=i) for i in range(data.sizes["expver"])]
            merged[name] = functools.reduce(xr.Variable.fillna, versions)
            merged[name].attrs = array.attrs
    return merged
