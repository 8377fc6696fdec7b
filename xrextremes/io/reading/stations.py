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
from xrextremes.sampling.places import ONE_SITE_KM, spread_km, station_label

ROW = "__row_in_file__"  # a coordinate, since rows without a time are gone by now
NAMES_STATION = {"cf_role": "timeseries_id"}
STATION_LABEL = "station_label"  # marks a coordinate that is the same in all rows of a station
CHUNK_VALUES = 2**23


def name_key(name: Any) -> str:
    """The same for names that differ only in case, spacing or a last full stop."""
    text = name.decode(errors="replace") if isinstance(name, bytes) else str(name)
    return " ".join(text.strip("\0").casefold().split()).rstrip(".")


def by_station(source: Source, data: xr.Dataset, overlap: str) -> xr.Dataset:
    """Series along (time, station), if the rows belong to more than one station."""
    is_track = str(data.attrs.get("featureType")).lower().startswith("traj")
    if is_track or (found := _stations_of_rows(source, data)) is None:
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
    order = known[::-1] if overlap == "first" else known  # the last to be put in its place stays
    index[row[order], station[order]] = order
    repeats = known[index[row[known], station[known]] != known]
    arranged = {}
    for name, array in data.data_vars.variables.items():
        if "time" not in array.dims or array.dtype.kind not in "iuf":
            continue
        values = array.transpose("time", ...)
        if len(repeats):
            pair = [loaded(values[x]) for x in (repeats, index[row[repeats], station[repeats]])]
            differs = ((pair[0] != pair[1]) & (pair[0].notnull() | pair[1].notnull())).values
            if differs.any():
                at = repeats[np.argwhere(differs)[0, 0]]
                conflict = (
                    f"{source} gives {dim} {data[dim].values[station[at]]} two values of "
                    f"{name!r} at {times[at]}."
                )
                if overlap == "error":
                    raise ValueError(
                        f"{conflict} If a column tells such rows apart, select by it with where=. "
                        'If one row corrects the other, keep one with overlap="first" or '
                        'overlap="last".'
                    )
                notify(f"{conflict} The {overlap} of each such pair was kept.")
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
    along_rows = {name: x for name, x in data.coords.variables.items() if x.dims == ("time",)}
    station = np.zeros(data.sizes["time"], int)
    labels = {
        name: _first_known(x, station, ())
        for name, x in along_rows.items()
        if x.attrs.get("cf_role") == "timeseries_id" or STATION_LABEL in x.attrs
    }
    return data.assign_coords(labels) if labels else data


def _first_known(label: xr.Variable, station: NDArray, dims: tuple[Hashable, ...]) -> xr.Variable:
    """Each station's first value of a label that is not missing."""
    first = pd.Series(loaded(label).values).groupby(station).first().drop(-1, errors="ignore")
    values = (
        first.to_numpy(label.dtype) if label.dtype != object else first.fillna("").to_numpy(str)
    )
    return xr.Variable(dims, values if dims else values[0], label.attrs)


def _check_fixed(source: Source, data: xr.Dataset, station: NDArray, names: NDArray) -> None:
    positions = [x for x in find_positions(data.coords, ("time",)) if data[x].ndim]
    if len(positions) < 2:
        return
    places = pd.DataFrame(
        {"station": station} | {x: loaded(data.variables[x]).values for x in positions}
    ).dropna()
    moving = places.drop_duplicates().loc[lambda x: x["station"].duplicated(keep=False), "station"]
    for index, own in places[places["station"].isin(set(moving) - {-1})].groupby("station"):
        if (spread := spread_km(*(own[x].to_numpy() for x in positions))) > ONE_SITE_KM:
            raise ValueError(
                f"The positions of {names[index]} in {source} spread over {spread:,.0f} km, so it "
                "is no fixed station. Name a column that tells the stations apart with station=. "
                'For tracks, give station="file" and use bin_tracks().'
            )


def _stations_of_rows(
    source: Source, data: xr.Dataset
) -> tuple[xr.Dataset, Hashable, NDArray] | None:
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
    _check_fixed(source, data, station, names)
    labels = [name for name, x in data.coords.variables.items() if STATION_LABEL in x.attrs]
    coords: dict[Hashable, Any] = {
        name: _first_known(data.variables[name], station, ("station",))
        for name in (*find_positions(data.coords, ("time",)), *labels)
        if data[name].ndim
    }
    names = np.asarray(names, str if names.dtype == object and isinstance(names[0], str) else None)
    coords["station"] = ("station", names, NAMES_STATION)
    data = data.drop_vars([label, *coords], errors="ignore").assign_coords(coords)
    return data, "station", station


def _arranged(values: Any, index: NDArray) -> Any:
    """`values[index]`, and NaN where the index is -1."""
    dtype = np.result_type(values.dtype, np.float32)
    width = max(1, CHUNK_VALUES // len(index))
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


def on_times(piece: xr.Dataset, times: pd.Index) -> xr.Dataset:
    """With NaN at the times that it lacks. xarray would cut each station at other places."""
    index = piece.indexes["time"].get_indexer(times).astype(np.int32)[:, None]
    padded = {}
    for name, x in piece.variables.items():
        if "time" in x.dims and name != "time":
            rows = x.transpose("time", ...)
            values = _arranged(rows.data, index)[:, 0]
            padded[name] = xr.Variable(rows.dims, values, x.attrs).transpose(*x.dims)
    coords = {name: loaded(x) for name, x in padded.items() if name in piece.coords}
    labels = {"time": ("time", times.to_numpy(), piece["time"].attrs)}
    series = {name: x for name, x in padded.items() if name not in coords}
    return piece.drop_dims("time").assign_coords(labels | coords).assign(series)


def _take(dtype: np.dtype, values: NDArray, index: NDArray) -> NDArray:
    taken = values[index].astype(dtype)
    taken[index < 0] = np.nan
    return taken
