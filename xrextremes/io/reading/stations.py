"""Rows of several stations, as in CF's ragged arrays and in long tables, put side by side."""

import functools
from collections.abc import Hashable
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.calendars import to_seconds
from xrextremes.core.chunking import loaded
from xrextremes.core.geography import find_positions
from xrextremes.core.notices import notify
from xrextremes.io.reading.sources import Source
from xrextremes.sampling.places import station_label

ROW = "__row_in_file__"  # a coordinate, since rows without a time are gone by now
_CHUNK_VALUES = 2**23


def by_station(source: Source, data: xr.Dataset) -> xr.Dataset:
    """Series along (time, station), if the rows belong to more than one station."""
    is_track = str(data.attrs.get("featureType")).lower().startswith("traj")
    if is_track or (found := _stations_of_rows(data)) is None:
        return _with_single_name(data)
    data, dim, station = found
    if len(stray := np.flatnonzero((station < 0) | (station >= data.sizes[dim]))):
        if station.max() >= data.sizes[dim]:
            raise ValueError(
                f"The rows of {source} don't fit its {data.sizes[dim]} stations: their indices "
                "must run from 0, and their counts must add up to the rows. Correct the file."
            )
        notify(f"{len(stray):,} rows of {source} name no station, and are left out.")
    times = data["time"].values
    _, first, row = np.unique(to_seconds(times), return_index=True, return_inverse=True)
    known = np.flatnonzero((station >= 0) & (station < data.sizes[dim]))
    index = np.full((len(first), data.sizes[dim]), -1, np.min_scalar_type(-len(times) - 1))
    index[row[known], station[known]] = known
    repeats = known[index[row[known], station[known]] != known]
    arranged = {}
    for name, array in data.items():
        if "time" not in array.dims or array.dtype.kind not in "iuf":
            continue
        values = array.variable.transpose("time", ...)
        if len(repeats):
            pair = [loaded(values[x]) for x in (repeats, index[row[repeats], station[repeats]])]
            differs = ((pair[0] != pair[1]) & (pair[0].notnull() | pair[1].notnull())).values
            if differs.any():
                at = repeats[np.argwhere(differs)[0, 0]]
                raise ValueError(
                    f"{source} gives {dim} {data[dim].values[station[at]]} two values of "
                    f"{name!r} at {times[at]}. Remove one of those rows."
                )
        dims = ("time", dim, *values.dims[1:])
        arranged[name] = xr.Variable(dims, _arranged(values.data, index), array.attrs)
    kept = {x: data.variables[x][first] for x in data.coords if str(x).startswith("__")}
    return (
        data.drop_dims("time")
        .assign(arranged)
        .assign_coords(kept | {"time": ("time", times[first], data["time"].attrs)})
    )


def _with_single_name(data: xr.Dataset) -> xr.Dataset:
    """The name that all rows share, once, so that files of different stations are told apart."""
    for name, x in data.coords.variables.items():
        if x.attrs.get("cf_role") == "timeseries_id" and x.dims == ("time",):
            return data.assign_coords({name: x.to_base_variable()[0]})
    return data


def _stations_of_rows(data: xr.Dataset) -> tuple[xr.Dataset, Hashable, NDArray] | None:
    """The data with a dimension of stations, its name, and each row's place along it."""
    for name, variable in data.variables.items():
        if "instance_dimension" in variable.attrs and variable.dims == ("time",):
            dim = variable.attrs["instance_dimension"]
            station = np.nan_to_num(loaded(variable).values, nan=-1).astype(int)
            data = data.drop_vars([name])
            if dim not in data.dims:
                data = data.assign_coords({dim: np.arange(station.max() + 1)})
            return data, dim, station
        if "sample_dimension" in variable.attrs and variable.ndim == 1:
            counts = np.nan_to_num(loaded(variable).values).astype(int)
            station = np.repeat(np.arange(len(counts)), counts)
            # Rows beyond the counts get a station that doesn't exist.
            beyond = max(data[ROW].values.max() + 1 - len(station), 0)
            station = np.append(station, np.full(beyond, len(counts)))
            return data, variable.dims[0], station[data[ROW].values]
    if (label := station_label(data, "time")) is None:
        return None
    station, names = pd.factorize(loaded(data.variables[label]).values)
    first = np.unique(station[station >= 0], return_index=True)[1]
    first = np.flatnonzero(station >= 0)[first]
    coords: dict[Hashable, Any] = {
        name: ("station", loaded(data.variables[name]).values[first], data[name].attrs)
        for name in find_positions(data.coords, ("time",))
        if data[name].ndim
    }
    coords["station"] = ("station", np.asarray(names), {"cf_role": "timeseries_id"})
    data = data.drop_vars([label, *coords], errors="ignore").assign_coords(coords)
    return data, "station", station


def _arranged(values: Any, index: NDArray) -> Any:
    """`values[index]`, and NaN where the index is -1."""
    dtype = np.result_type(values.dtype, np.float32)
    width = max(1, _CHUNK_VALUES // len(index))
    positions = dask.array.from_array(index, chunks=(-1, width), name=False)
    cells = tuple(range(3, values.ndim + 2))
    return dask.array.blockwise(
        functools.partial(_take, dtype),
        (0, 1, *cells),
        dask.array.asarray(values).rechunk({0: -1}),
        (2, *cells),
        positions,
        (0, 1),
        concatenate=True,
        meta=np.empty((0,) * (values.ndim + 1), dtype),
    )


def _take(dtype: np.dtype, values: NDArray, index: NDArray) -> NDArray:
    taken = values[index].astype(dtype)
    taken[index < 0] = np.nan
    return taken
