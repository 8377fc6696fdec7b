"""Bringing one file to the common form: lazy, checked series along a dimension `time`."""

import contextlib
import dataclasses
import functools
import re
from collections.abc import Collection, Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.calendars import holds_dates, to_seconds
from xrextremes.core.chunking import loaded
from xrextremes.core.geography import find_positions
from xrextremes.core.notices import notify
from xrextremes.io.reading.chunks import decoded
from xrextremes.io.reading.detection import TABLE
from xrextremes.io.reading.grib import span_name
from xrextremes.io.reading.labels import KNOWN, PROBLEM
from xrextremes.io.reading.options import ReadOptions
from xrextremes.io.reading.quality import mention_flags, with_good_values
from xrextremes.io.reading.sources import Source
from xrextremes.io.reading.stations import ROW, by_station
from xrextremes.sampling.places import with_fixed_positions
from xrextremes.sampling.time.axis import find_time, time_score
from xrextremes.sampling.time.bounds import bounds_of, is_summed

_FORECAST = ("step", "valid_time", "expver", "forecast_period", "leadtime")
_YEARS = re.compile(r"(\w+_)?(years?|yr)", re.I)
_MOST_LAZY_COLUMNS = 20
_START, _END = "__start__", "__end__"


@dataclass(frozen=True)
class Part:
    """A file's series that share a time axis, and what does not change with time."""

    source: Source
    data: xr.Dataset
    axis: Hashable  # what `time` is called in the end: a second axis and `year` keep their names
    steps: dict[Hashable, float]  # of each variable's packing
    bounds: NDArray | None  # (rows, 2), in seconds
    starts: dict[Hashable, NDArray]  # of each sum: the second at which a row's sum began
    # The parts that were made from one template share this token, and so their cells.
    cells: object = dataclasses.field(default_factory=object)

    @functools.cached_property
    def series(self) -> list[Hashable]:
        return [name for name in self.data.data_vars if "time" in self.data.variables[name].dims]

    @property
    def times(self) -> NDArray:
        return self.data.variables["time"].values

    @property
    def is_track(self) -> bool:
        return "lat" in self.data.coords and self.data.variables["lat"].dims == ("time",)

    def with_times(self, times: NDArray) -> "Part":
        labels = xr.Variable("time", times, self.data.variables["time"].attrs)
        data = with_variables(self.data, {"time": labels}, self.data.attrs)
        return dataclasses.replace(self, data=data)


def with_variables(
    data: xr.Dataset, variables: dict[Hashable, xr.Variable], attrs: dict[Any, Any]
) -> xr.Dataset:
    """With some variables replaced, and not indexed. `assign` would take ten times as long."""
    indexes = {name: x for name, x in data.xindexes.items() if name not in variables}
    return data._replace_with_new_dims({**data.variables, **variables}, None, attrs, indexes)


def with_values(source: Source, data: xr.Dataset, options: ReadOptions) -> xr.Dataset:
    numeric = [
        name
        for name, x in data.data_vars.variables.items()
        if x.ndim and x.size and x.dtype.kind in "iuf"
    ]
    # Dask spends a millisecond on each array, which is more than a column takes to read.
    is_eager = source.kind == TABLE and len(numeric) > _MOST_LAZY_COLUMNS
    return data.assign(
        {x: decoded(source, x, data.variables[x], options, is_eager) for x in numeric}
    )


def time_axes(data: xr.Dataset) -> dict[Hashable, list[Hashable]]:
    """The series along each coordinate that holds times or years, the main one first."""
    axes: dict[Hashable, list[Hashable]] = {}
    arrays = {name: x for name, x in data.data_vars.variables.items() if x.dtype.kind in "iufb"}
    arrays = {name: x for name, x in arrays.items() if x.ndim} or arrays
    by_dims = {x.dims: name for name, x in arrays.items()}  # which settle a variable's coordinates
    # Scalars go with every variable, but one time a file is a time axis only for want of another.
    for find in (_dated_axis, _yearly_axis, _single_time):
        found = {dims: find(data[name]) for dims, name in by_dims.items()}
        for name, array in sorted(arrays.items(), key=lambda item: -item[1].ndim):
            if (axis := found[array.dims]) is not None:
                axes.setdefault(axis, []).append(name)
        if axes:
            break
    return axes


def _dated_axis(array: xr.DataArray) -> Hashable | None:
    if any(x.ndim and holds_dates(x) for x in array.coords.values()):
        with contextlib.suppress(ValueError):  # two time axes, which only dim= can choose between
            return find_time(array)
    return next((x for x in array.dims if x in array.coords and PROBLEM in array[x].encoding), None)


def _yearly_axis(array: xr.DataArray) -> Hashable | None:
    years = [x for x in array.indexes if _YEARS.fullmatch(str(x)) and array[x].dtype.kind in "iuf"]
    return next(iter(years), None)


def _single_time(array: xr.DataArray) -> Hashable | None:
    scores = {
        name: time_score(name, coord) + (name == "valid_time") if holds_dates(coord) else -9
        for name, coord in array.coords.items()
        if not coord.ndim and (holds_dates(coord) or _YEARS.fullmatch(str(name)))
    }
    return max(scores, key=lambda name: scores[name], default=None)


def parts_of(
    source: Source,
    data: xr.Dataset,
    options: ReadOptions,
    chosen: Collection[Hashable] | None,
    axes: dict[Hashable, list[Hashable]],
) -> Iterator[Part]:
    """One for each of the `time_axes` that a chosen series has."""
    every = [name for names in axes.values() for name in names]
    kept = {
        axis: [x for x in names if chosen is None or x in chosen] for axis, names in axes.items()
    }
    kept = {axis: names for axis, names in kept.items() if names}
    unreadable = [axis for axis in kept if PROBLEM in data[axis].encoding]
    for axis in unreadable:
        problem = f"{axis!r} in {source} is no time axis: {data[axis].encoding[PROBLEM]}."
        if chosen is not None or len(unreadable) == len(kept):
            raise ValueError(f"{problem} Give it CF units, such as 'days since 1990-01-01'.")
        notify(f"{problem} So {kept.pop(axis)} is left out.")
    for index, (axis, names) in enumerate(kept.items()):
        if chosen is not None:
            mention_flags(data, names, options)
        dims = {dim for name in names for dim in data.variables[name].dims}
        others = {dim for other in axes for dim in data[other].dims} - dims
        own = data.drop_vars(set(every) - {*names, *options.quality}).drop_dims(
            others & set(data.dims)
        )
        if not all(own.sizes[dim] for dim in dims):
            raise ValueError(f"{source} is empty: its sizes are {dict(own.sizes)}. Leave it out.")
        called = axis if not holds_dates(data[axis]) else "time"
        if index and (called := data[axis].dims[0] if data[axis].ndim else axis) == "time":
            called = f"time_{index + 1}"
        own = with_good_values(source, with_values(source, own, options), names, options)
        yield _part(
            source,
            own.drop_vars(set(every) - set(names), errors="ignore"),
            axis,
            names,
            called,
            options.overlap,
        )


def _part(
    source: Source,
    data: xr.Dataset,
    axis: Hashable,
    names: list[Hashable],
    called: Hashable,
    overlap: str,
) -> Part:
    steps = {name: data.variables[name].encoding.get("packing_step", 0.0) for name in names}
    data = _without_others_scalars(data, names, axis)
    if (bounds := bounds_of(data, axis)) is not None:
        dims = data[axis].dims
        data = data.assign_coords({_START: (dims, bounds[..., 0]), _END: (dims, bounds[..., 1])})
    data = by_station(source, _with_own_positions(_along_time(source, data, axis, names)), overlap)
    try:
        data = with_fixed_positions(data, "time")
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None
    rows = {name: x.values for name, x in data.coords.items() if str(name).startswith("__")}
    bounds = np.stack([rows[_START], rows[_END]], axis=1) if _START in rows else None
    starts = {
        name: to_seconds(data["time"].values) - rows[span_name(name)]
        for name in names
        if span_name(name) in rows
    }
    if bounds is not None:
        sums = [x for x in names if is_summed(data.variables[x].attrs)]
        starts |= dict.fromkeys(sums, bounds[:, 0])
    positions = find_positions(data.coords, ("time",))
    is_track = bool(positions) and all(data[name].dims == ("time",) for name in positions)
    kept = {"time", *names, *(positions if is_track else ())}
    passing = [name for name, x in data.variables.items() if "time" in x.dims and name not in kept]
    data = data.drop_vars([*passing, *rows], errors="ignore")
    if is_track:
        data = data.rename(dict(zip(positions, ("lat", "lon"), strict=True)))
    if "expver" in data.dims:
        data = _merge_versions(data.sortby("expver"))
    return Part(source, data.drop_vars(_FORECAST, errors="ignore"), called, steps, bounds, starts)


def _without_others_scalars(data: xr.Dataset, names: list[Hashable], axis: Hashable) -> xr.Dataset:
    """xarray gives every variable all scalar coordinates, such as the height of another."""
    listed = [data.variables[name].encoding.get("coordinates") for name in names]
    if None in listed:
        return data
    own = {axis, *" ".join(map(str, listed)).split()}
    heights = [
        name
        for name, x in data.coords.items()
        if not x.ndim and name not in own and x.attrs.keys() & {"positive", "axis"}
    ]
    return data.drop_vars(heights)


def _along_time(
    source: Source, data: xr.Dataset, axis: Hashable, names: list[Hashable]
) -> xr.Dataset:
    times = data.variables[axis].to_base_variable()
    known = xr.Variable(times.dims, times.encoding.get(KNOWN, np.ones(times.shape, bool)))
    dated = [
        name
        for name, x in data.coords.items()
        if name in ("time", axis) or (holds_dates(x) and (x.ndim or not times.ndim))
    ]
    data = data.drop_vars(dated)
    rows = [name for name in data.coords if str(name).startswith("__")]
    if not times.ndim:  # one time per file
        data = data.assign({x: data.variables[x].set_dims(("time", *data[x].dims)) for x in names})
        data = data.assign_coords({x: ("time", data[x].values[None]) for x in rows})
    elif times.ndim > 1:
        is_forecast = any(re.search("step|lead|period|offset", str(dim)) for dim in times.dims)
        is_forecast |= all(
            str(dim).lower().startswith(("time", "ref", "run")) for dim in times.dims
        )
        if not is_forecast:  # each station has times of its own, as in CF's incomplete arrays
            times, known = (
                x.transpose(*sorted(x.dims, key=x.sizes.__getitem__)) for x in (times, known)
            )
            data = _with_station_of_each_row(source, data, times.dims, names)
        data = data.assign_coords(
            {x: data.variables[x].set_dims(times.sizes) for x in rows}
        ).drop_vars([dim for dim in times.dims if is_forecast], errors="ignore")
        data = _flattened(data, times, keeps=() if is_forecast else times.dims[:1])
    else:
        data = data.assign_coords({x: data.variables[x].set_dims(times.sizes) for x in rows})
        if times.dims != ("time",):
            data = data.drop_vars(times.dims, errors="ignore").rename_dims({times.dims[0]: "time"})
    marks = {"standard_name": "time", "axis": "T"} if holds_dates(times) else times.attrs
    data = data.assign_coords(time=("time", times.values.ravel(), marks))
    data = data.assign_coords({ROW: ("time", np.arange(times.size))})
    if known.values.all():
        return data
    if times.ndim == 1:
        count = np.count_nonzero(~known.values)
        notify(f"{count:,} of the {known.size:,} rows of {source} have no time, and are left out.")
    return data.isel(time=np.flatnonzero(known.values))


def _with_station_of_each_row(
    source: Source, data: xr.Dataset, dims: tuple[Hashable, ...], names: list[Hashable]
) -> xr.Dataset:
    if len(dims) > 2 or not any(x.dims == dims[:1] for x in data.coords.values()):
        raise ValueError(
            f"The times of {names[0]!r} in {source} differ from cell to cell, along {dims}. Open "
            "it with xarray, and take its exceedances()."
        )
    station = np.indices([data.sizes[dim] for dim in dims])[0]
    return data.assign_coords(station_index=(dims, station, {"instance_dimension": dims[0]}))


def _flattened(data: xr.Dataset, times: xr.Variable, keeps: tuple[Hashable, ...]) -> xr.Dataset:
    """With the dimensions of `times` as one. What lies along `keeps` alone stays as it is."""
    moved = [
        name for name, x in data.variables.items() if set(x.dims) & set(times.dims) - set(keeps)
    ]
    flat = {}
    for name in moved:
        variable = data.variables[name].to_base_variable()
        whole = variable.set_dims(dict(times.sizes) | dict(variable.sizes))
        stacked = whole.stack(__row__=times.dims).transpose("__row__", ...)
        flat[name] = xr.Variable(("time", *stacked.dims[1:]), stacked.data, variable.attrs)
    coords = [name for name in moved if name in data.coords]
    return data.drop_vars(moved).assign(flat).set_coords(coords)


def _with_own_positions(data: xr.Dataset) -> xr.Dataset:
    """In-situ files may keep the positions of a series on dimensions that nothing else uses."""
    used = {dim for x in data.data_vars.variables.values() if "time" in x.dims for dim in x.dims}
    if find_positions(data.coords, tuple(used)):
        return data
    for name in find_positions(data.coords):
        variable = loaded(data.variables[name])
        if variable.ndim == 1 and variable.size in (1, data.sizes["time"]):
            values = np.broadcast_to(variable.values, data.sizes["time"]).copy()
            data = data.drop_vars([name]).drop_dims(variable.dims, errors="ignore")
            data = data.assign_coords({name: ("time", values, variable.attrs)})
    return data


def _merge_versions(data: xr.Dataset) -> xr.Dataset:
    """ERA5 (version 1) wherever it has a value, and the preliminary ERA5T (5) elsewhere."""
    merged = data.isel(expver=0, drop=True)
    for name, array in data.items():
        if "expver" in array.dims:
            versions = [array.variable.isel(expver=i) for i in range(data.sizes["expver"])]
            merged[name] = functools.reduce(xr.Variable.fillna, versions)
            merged[name].attrs = array.attrs
    return merged
