"""From along-track points to one irregular series per box, with one value per pass."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import dask
import dask.array
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.calendars import holds_dates, to_seconds
from xrextremes.core.cells import Arrays, dense
from xrextremes.core.geography import find_coordinate
from xrextremes.kernels.sampling.passes import reduce_passes
from xrextremes.sampling.plain import with_plain_types
from xrextremes.sampling.series import choose_variable
from xrextremes.sampling.time.axis import find_time
from xrextremes.sampling.tracks.boxes import Axis, lay_out
from xrextremes.sampling.tracks.spikes import Witnesses, lone_spikes

_BAND_POINTS = 2**20  # sorted at a time
_BAND_BYTES = 64 * 2**20
_DENSE_BYTES = 256 * 2**20


@dataclass(frozen=True)
class _Band:
    """The passes through some rows of boxes, as far as positions and times tell."""

    shape: tuple[int, int]
    points: NDArray  # by box, then by time
    distances: NDArray
    edges: NDArray  # where in `points` each pass starts
    boxes: NDArray  # of each pass, ascending

    @property
    def most_passes(self) -> int:
        return int(np.bincount(self.boxes).max(initial=0))

    def rows(self, start: int, stop: int) -> "_Band":
        first, last = np.searchsorted(self.boxes, np.array([start, stop]) * self.shape[1])
        own = slice(self.edges[first], self.edges[last])
        edges, boxes = (
            self.edges[first : last + 1] - own.start,
            self.boxes[first:last] - start * self.shape[1],
        )
        return _Band(
            (stop - start, self.shape[1]), self.points[own], self.distances[own], edges, boxes
        )


def bin_tracks(
    data: xr.Dataset | xr.DataArray,
    var: Hashable | None,
    resolution: Any,
    box: Any,
    bounds: Any,
    statistic: str,
    quality: Any,
    spike: float | None,
    pass_gap: arguments.Duration,
) -> xr.Dataset:
    use_median = arguments.choice("statistic", statistic, ("nearest", "median")) == "median"
    limit = math.inf if spike is None else arguments.number("spike", spike, 0)
    gap = arguments.seconds("pass_gap", pass_gap)
    dataset, name = along_track(data, var)
    array = dataset[name]
    times, latitude, longitude = positions_of(dataset, array)
    known = np.flatnonzero(~np.isnat(times) & (np.abs(latitude) <= 90) & (np.abs(longitude) <= 720))
    if not len(known):
        raise ValueError(f"No point of {name!r} has a valid time, latitude and longitude.")
    rows, columns = lay_out(latitude[known], longitude[known], resolution, box, bounds)
    bands = _plan(
        known.astype(np.min_scalar_type(-len(times))),
        times,
        latitude,
        longitude,
        rows,
        columns,
        gap,
    )
    values = _masked(dataset, array, quality)
    witnesses = None if spike is None else Witnesses.of(to_seconds(times), latitude, longitude)
    binned = _lazy_series(bands, values, times, use_median, limit, witnesses)
    dims = ("observation", "lat", "lon")
    attrs = {
        key: array.attrs[key]
        for key in ("standard_name", "long_name", "units")
        if key in array.attrs
    }
    first, last = (x(times[known]).astype("datetime64[Y]").item().year for x in (np.min, np.max))
    own = {"xrextremes_sampling": "tracks", "first_year": first, "last_year": last}
    variables = {
        name: (dims, binned["values"], attrs | own),
        "n_passes": (dims[1:], binned["n_passes"], {"long_name": "number of passes with a value"}),
    }
    if spike is not None:
        variables["n_spikes"] = (
            dims[1:],
            binned["n_spikes"],
            {"long_name": "points removed as spikes"},
        )
        described = {key: attrs[key] for key in ("units",) if key in attrs}
        variables["largest_spike"] = (
            dims[1:],
            binned["largest_spike"],
            described | {"long_name": "largest value removed as a spike"},
        )
    result = xr.Dataset(
        variables,
        {
            "time": (dims, binned["times"], {"standard_name": "time"}),
            "lat": ("lat", rows.centres, {"standard_name": "latitude", "units": "degrees_north"}),
            "lon": (
                "lon",
                columns.centres,
                {"standard_name": "longitude", "units": "degrees_east"},
            ),
        },
        dataset.attrs
        | {
            "box_degrees": [rows.size, columns.size],
            "pass_statistic": statistic,
            "pass_gap": arguments.describe_duration(gap),
        },
    )
    # A fine grid is mostly padding. It stays lazy, so that memory follows the observations.
    is_compact = result.nbytes <= max(_DENSE_BYTES, 40 * len(times))
    return (
        result.compute(scheduler="synchronous") if values.chunks is None and is_compact else result
    )


def along_track(
    data: xr.Dataset | xr.DataArray, var: Hashable | None
) -> tuple[xr.Dataset, Hashable]:
    dataset = data.to_dataset(name=data.name or "value") if isinstance(data, xr.DataArray) else data
    dataset = with_plain_types(dataset)
    positions = [find_coordinate(kind, dataset.variables) for kind in ("latitude", "longitude")]
    dates = [name for name, array in dataset.data_vars.items() if holds_dates(array)]
    dataset = dataset.set_coords([name for name in (*positions, *dates) if name is not None])
    return dataset, choose_variable(dataset, var)


def positions_of(dataset: xr.Dataset, array: xr.DataArray) -> list[NDArray]:
    names = [
        find_time(array),
        *(find_coordinate(k, array.coords) for k in ("latitude", "longitude")),
    ]
    if array.ndim != 1 or any(name is None or array[name].dims != array.dims for name in names):
        raise ValueError(
            f"bin_tracks() needs points along one dimension, each with a time, a latitude and a "
            f"longitude, but {array.name!r} has {array.dims} and {list(array.coords)}. For a "
            "product that is already gridded, call exceedances() directly."
        )
    if array[names[0]].dtype.kind != "M":
        raise TypeError(
            "The times of tracks must be NumPy datetimes. Open them without use_cftime."
        )
    return [np.asarray(x) for x in dask.compute(*(dataset.variables[name].data for name in names))]


def _masked(dataset: xr.Dataset, array: xr.DataArray, quality: Any) -> xr.Variable:
    values = array.variable.to_base_variable()
    if quality is None:
        return values
    if isinstance(quality, str) and quality in dataset.variables:
        quality = dataset[quality]
    if (
        not isinstance(quality, xr.DataArray)
        or quality.dtype != bool
        or quality.sizes != array.sizes
    ):
        raise TypeError(
            "quality must be a boolean DataArray along the points that is True for good ones, such "
            "as tracks.flag.isin([1, 2])."
        )
    return values.where(quality.variable)


def _plan(
    known: NDArray,
    times: NDArray,
    latitude: NDArray,
    longitude: NDArray,
    rows: Axis,
    columns: Axis,
    gap: float,
) -> list[_Band]:
    """Sort a band of rows at a time, so that overlapping boxes don't multiply the memory."""
    cell = np.clip((latitude[known] - rows.edge) // rows.step, -1, rows.count).astype(np.int32)
    order = np.argsort(cell.astype(np.min_scalar_type(-rows.count - 1)), kind="stable")
    known, starts = known[order], np.searchsorted(cell[order], np.arange(-1, rows.count + 2))
    del cell, order
    reach = max(math.ceil(rows.margin / rows.step), 0) + 1
    budget = _BAND_POINTS / max(1.0, rows.size * columns.size / (rows.step * columns.step))
    bands, first = [], 0
    while first < rows.count:
        last = int(
            np.clip(np.searchsorted(starts, starts[first + 1] + budget) - 2, first + 1, rows.count)
        )
        near = known[
            starts[max(first + 1 - reach, 0)] : starts[min(last + 1 + reach, rows.count + 2)]
        ]
        own = Axis(rows.edge + first * rows.step, rows.step, rows.size, last - first, False)
        picked, row, north = own.boxes(np.minimum(latitude[near], 90 - 1e-6, dtype=float))
        again, column, east = columns.boxes(longitude[near[picked]].astype(float))
        points, row = near[picked[again]], row[again]
        distances = north[again] ** 2 + (east * np.cos(np.radians(own.centres))[row]) ** 2
        boxes = row * columns.count + column
        order = np.lexsort((distances, times[points], boxes))
        points, boxes = points[order], boxes[order]
        is_new = np.ones(len(points), bool)
        is_new[1:] = (boxes[1:] != boxes[:-1]) | (
            np.diff(times[points]) / np.timedelta64(1, "s") > gap
        )
        edges = np.append(np.flatnonzero(is_new), len(points))
        shape = (last - first, columns.count)
        bands.append(
            _Band(shape, points, distances[order].astype(np.float32), edges, boxes[is_new])
        )
        first = last
    return bands


def _lazy_series(
    bands: list[_Band],
    values: xr.Variable,
    times: NDArray,
    use_median: bool,
    spike: float,
    witnesses: Witnesses | None,
) -> dict[str, Any]:
    depth, width = max(1, *(band.most_passes for band in bands)), bands[0].shape[1]
    tall = max(1, _BAND_BYTES // (16 * depth * width))
    parts = [
        band.rows(start, min(start + tall, band.shape[0]))
        for band in bands
        for start in range(0, band.shape[0], tall)
    ]
    whole = (
        values.data.rechunk(-1).to_delayed()[0]
        if values.chunks
        else dask.delayed(values.values, traverse=False)
    )
    when, around = (dask.delayed(x, traverse=False) for x in (times, witnesses))
    tasks = [
        dask.delayed(_fill_band)(
            dask.delayed(part, traverse=False), whole, when, depth, use_median, spike, around
        )
        for part in parts
    ]
    kinds = {
        "values": float,
        "times": times.dtype,
        "n_passes": np.int32,
        "n_spikes": np.int32,
        "largest_spike": float,
    }
    return {
        name: dask.array.concatenate(
            [
                dask.array.from_delayed(
                    task[name], (depth,) * (name in ("values", "times")) + part.shape, dtype
                )
                for task, part in zip(tasks, parts, strict=True)
            ],
            axis=-2,
        )
        for name, dtype in kinds.items()
    }


def _fill_band(
    band: _Band,
    values: NDArray,
    times: NDArray,
    depth: int,
    use_median: bool,
    spike: float,
    witnesses: Witnesses | None,
) -> Arrays:
    own, removed = dense(values[band.points]), np.empty(0, int)
    if witnesses is not None and len(own):
        removed = lone_spikes(values, band.points, band.edges, band.boxes, spike, witnesses)
    own[removed] = np.nan
    found, nearest, spikes, largest = reduce_passes(
        own,
        dense(band.distances, np.float32),
        dense(band.edges, np.int64),
        use_median,
        spike,
    )
    passes = np.searchsorted(band.edges, removed, side="right") - 1
    np.add.at(spikes, passes, 1)
    np.fmax.at(largest, passes, values[band.points[removed]])
    cells, kept = math.prod(band.shape), ~np.isnan(found)
    boxes = band.boxes[kept]
    slots = np.arange(len(boxes)) - np.searchsorted(boxes, boxes)
    results = {
        "values": np.full((depth, cells), np.nan),
        "times": np.full((depth, cells), np.datetime64("NaT"), times.dtype),
        "n_passes": np.bincount(boxes, minlength=cells).astype(np.int32),
        "n_spikes": np.bincount(band.boxes, spikes, cells).astype(np.int32),
        "largest_spike": np.full(cells, np.nan),
    }
    results["values"][slots, boxes] = found[kept]
    results["times"][slots, boxes] = times[band.points[nearest[kept]]]
    np.fmax.at(results["largest_spike"], band.boxes, largest)
    return {name: array.reshape(array.shape[:-1] + band.shape) for name, array in results.items()}
