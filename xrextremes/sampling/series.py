"""A raw series made ready for sampling: in time order, within its season, on a known grid."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.calendars import DAY, holds_dates
from xrextremes.core.geography import find_positions
from xrextremes.core.projection import with_marked_axes
from xrextremes.core.results import Grid, referenced_names, rename_reserved, stage_of
from xrextremes.core.tails import Tail
from xrextremes.sampling import columns, places
from xrextremes.sampling.plain import with_plain_times, with_plain_types
from xrextremes.sampling.time.axis import TimeAxis, find_time, read_axis, without_time_cure
from xrextremes.sampling.time.bounds import SPAN

Data = xr.DataArray | xr.Dataset
_CREDITS = ("source", "institution", "references", "license")
# Standard names and usual names of what can't be negative.
_SPEEDS = re.compile(
    r"(wind|sea_water|current)_speed(_of_gust)?|sea_surface\w*_wave_(significant|maximum)_height"
    r"|(?i:wind_?speed\w*|speed|wspd\w*|ws\d*m?|si\d+|sfcwind\w*|gust|swh|vhm0)"
)
_LIST_CURE = (
    "If they are a list of storm peaks, use .ev.as_peaks(threshold, years=), which the command "
    "has as --sample as-peaks."
)
_FEWEST_PASSES = 12  # a year: a sparser record of one place is no sampling of its weather


@dataclass(frozen=True, kw_only=True)
class SeriesOptions:
    """How to read a series: the arguments that every sampling call takes."""

    var: Hashable | None = None
    dim: Hashable | None = None
    tail: str = "upper"
    months: Any = None
    jitter: float | None = None
    seed: int | None = None
    is_speed: bool = False  # whatever it is called
    direction: Hashable | None = None  # the variable that the directions came from
    memory: float | str | None = None


@dataclass(frozen=True)
class Source:
    """One variable, with the Dataset that holds its coordinates, bounds and grid mapping."""

    dataset: xr.Dataset
    name: Hashable
    attrs: dict[str, Any]
    tail: Tail
    jitter: float
    seed: int
    is_speed: bool
    draws_before: int = 0  # of the jitter, for the earlier part of the record

    @property
    def array(self) -> xr.DataArray:
        return self.dataset[self.name]

    @property
    def label(self) -> str:
        return self.attrs["source_variable"] or "The series"

    @property
    def dtype(self) -> np.dtype:
        """Single precision stays so, unless jitter needs the room."""
        single = self.array.dtype == np.float32 and not self.jitter
        return np.dtype(np.float32 if single else np.float64)

    def time(self, dim: Hashable | None) -> xr.DataArray:
        return self.array[find_time(self.array, dim, self.label)]

    def grid(self, *without: Hashable, **attrs: Any) -> Grid:
        return Grid.around(self.dataset, self.name, self.attrs | attrs, without)

    def noise(self, count: int) -> NDArray | None:
        """The jitter of each row. All cells share it, so no selection or chunking changes it."""
        if not self.jitter:
            return None
        draws = np.random.default_rng(self.seed).random(self.draws_before + count)
        return self.jitter * (draws[self.draws_before :] - 0.5)


def select_source(data: Data, options: SeriesOptions, needs_time: bool = True) -> Source:
    if stage := stage_of(data):
        raise ValueError(f"This is already an xrextremes {stage}. Sample the raw series instead.")
    name: Hashable
    if isinstance(data, xr.DataArray):
        if options.var not in (None, data.name):
            raise ValueError(f"var={options.var!r} picks from a Dataset. Leave it out here.")
        label, credits = data.name, {}
        name = "the series" if label is None or label in data.coords else label
        dataset = with_plain_types(data.to_dataset(name=name))
    else:
        credits = {key: data.attrs[key] for key in _CREDITS if isinstance(data.attrs.get(key), str)}
        dataset = with_plain_types(data)
        dataset = dataset.set_coords([x for x in places.label_names(dataset) if x != options.var])
        if options.var is None:
            dataset = columns.as_stations(dataset)
        along = None if needs_time else options.dim
        name = label = choose_variable(dataset, options.var, along, needs_time)
        if columns.COLUMNS in data.attrs and dataset.variables[name].chunks is None:
            dataset = dataset.assign({name: dataset.variables[name].chunk()})  # as for any file
    variable = dataset.variables[name]
    check_numbers(variable, label or "The series")
    jitter = 0.0 if options.jitter is None else arguments.number("jitter", options.jitter, 0)
    seed = arguments.seed(options.seed)
    attrs = credits | {
        "source_variable": None if label is None else str(label),
        "source_long_name": _text(variable.attrs.get("long_name")),
        "source_units": _text(variable.attrs.get("units")),
        "direction_variable": _text(options.direction),
        "tail": options.tail,
        "jitter": jitter or None,
        "jitter_seed": seed if jitter else None,
    }
    tail = Tail.named(options.tail)
    if tail.is_lower and columns.LIMIT in variable.attrs:
        raise ValueError(
            f"{label or 'The series'} has values that are only known to lie below "
            f"{variable.attrs[columns.LIMIT]:g}, so its minima are unknown. Use a record that "
            "gives them."
        )
    called = str(variable.attrs.get("standard_name", label))
    is_speed = options.is_speed or bool(_SPEEDS.fullmatch(called))
    dataset = _with_precise_missing_value(with_plain_times(dataset, name), name)
    for dim in {x.dims[0] for x in dataset[name].coords.values() if x.ndim == 1 and holds_dates(x)}:
        dataset = places.with_fixed_positions(dataset, dim)
    dataset = rename_reserved(places.in_degrees(with_marked_axes(dataset, name)))
    return Source(dataset, name, attrs, tail, jitter, seed, is_speed)


def check_numbers(variable: xr.Variable, label: Hashable) -> None:
    if variable.dtype.kind not in "iuf":
        raise TypeError(f"{label} holds {variable.dtype}. Extremes need numbers.")
    if variable.size == 0:
        raise ValueError(f"{label} is empty: its sizes are {dict(variable.sizes)}.")
    if {"scale_factor", "add_offset", "_FillValue"} & set(variable.attrs):
        raise ValueError(
            f"{label} is still packed: it has a scale_factor, add_offset or _FillValue attribute. "
            "Decode it with xarray.decode_cf()."
        )


def _with_precise_missing_value(data: xr.Dataset, name: Hashable) -> xr.Dataset:
    """xarray overlooks a `missing_value` whose precision is not the data's."""
    variable = data.variables[name]
    declared = np.ravel(variable.encoding.get("missing_value", []))
    if not declared.size or {declared.dtype.kind, variable.dtype.kind} != {"f"}:
        return data
    missing = np.array([float(str(x)) for x in declared.astype(np.float32)], variable.dtype)
    masked_already = np.append(declared, variable.encoding.get("_FillValue", np.nan))
    if declared.dtype == variable.dtype or np.isin(missing, masked_already).all():
        return data
    masked = variable.copy(data=data[name].where(~data[name].isin(missing)).data, deep=False)
    return data.assign({name: masked})


def _text(value: Any) -> str | None:
    return None if value is None else str(value)


def choose_variable(
    data: xr.Dataset, var: Hashable | None, dim: Hashable | None = None, needs_time: bool = True
) -> Hashable:
    """`var`, or else the only variable along `dim` or along time."""
    if var is not None:
        if var not in data.data_vars:
            raise ValueError(f"There is no variable {var!r}. Choose from {list(data.data_vars)}.")
        return var
    candidates = candidate_variables(data, dim, needs_time)
    if len(candidates) > 1:
        raise ValueError(f"Several variables could be meant: {candidates}. Choose one with var=.")
    return candidates[0]


def candidate_variables(
    data: xr.Dataset, dim: Hashable | None = None, needs_time: bool = True
) -> list[Hashable]:
    """Those along `dim` or along time, without bounds and flags. There is at least one."""
    helpers = {
        name
        for variable in data.variables.values()
        for name in referenced_names(variable, "bounds", "ancillary_variables")
    }
    numeric = {
        x: array for x, array in data.items() if x not in helpers and array.dtype.kind in "iuf"
    }
    numeric = {
        x: array for x, array in numeric.items() if columns.ROLE not in array.attrs
    } or numeric
    candidates = [
        name
        for name, array in numeric.items()
        if (
            dim in array.dims
            if dim
            else any(c.ndim and holds_dates(c) for c in array.coords.values())
        )
    ]
    if not (candidates or dim or needs_time):
        candidates = [name for name, array in numeric.items() if array.ndim]
    if not candidates:
        if dim:
            raise ValueError(f"dim={dim!r} is not a dimension. The data has {tuple(data.dims)}.")
        raise ValueError(
            f"None of {list(data.data_vars)} has a time axis. {without_time_cure(data)}"
        )
    return candidates


@dataclass(frozen=True)
class Series:
    """A source whose cells share one time axis."""

    source: Source
    dim: Hashable
    axis: TimeAxis
    rows: NDArray  # the source's rows that the axis keeps
    grid: Grid
    memory: float | str | None

    @property
    def dtype(self) -> np.dtype:
        return self.source.dtype

    @property
    def attrs(self) -> dict[str, Any]:
        """For a sample, so that later data can be added. Their jitter goes on from the last row."""
        return self.axis.attrs | {"sampled_rows": self.axis.rows if self.source.jitter else None}

    def at(self, is_kept: NDArray) -> "Series":
        """With only some of the axis' rows."""
        axis = self.axis
        axis = replace(axis, seconds=axis.seconds[is_kept], weights=axis.weights[is_kept])
        return replace(self, axis=axis, rows=self.rows[is_kept])


def read_series(
    data: Data, options: SeriesOptions, irregular: bool = False, may_be_maxima: bool = False
) -> Series:
    """`may_be_maxima` admits rows on any day, if there is about one a year."""
    source = select_source(data, options)
    times = source.time(options.dim)
    cure = (
        "so the data cover neither whole blocks nor whole storms. Use .ev.exceedances(), which is "
        "made for satellite passes and other irregular sampling."
    )
    if times.ndim > 1 or source.array.attrs.get("xrextremes_sampling") == "tracks":
        raise ValueError(f"The times differ from cell to cell, as in binned tracks, {cure}")
    dim, coords = times.dims[0], source.array.coords
    places.check_one_station(source.dataset, dim)
    spans = coords[SPAN].values if SPAN in coords and coords[SPAN].dims == (dim,) else None
    axis, rows = read_axis(times.values, arguments.months(options.months), spans)
    is_placed = any(coords[name].dims == (dim,) for name in find_positions(coords))
    if axis.is_list and not is_placed and not (may_be_maxima and axis.step > 360 * DAY):
        per_year = float(len(rows) * 365.25 * DAY / np.ptp(axis.seconds))
        if not irregular or per_year < _FEWEST_PASSES:
            raise ValueError(
                f"The times have no regular step, and there are only {per_year:.2g} a year. "
                + _LIST_CURE
                + " If they are satellite passes, use .ev.exceedances()."
                * (per_year >= _FEWEST_PASSES)
            )
    if np.isnan(axis.step) and not irregular:
        raise ValueError(f"The times have no regular step, {cure} {_LIST_CURE}")
    if not irregular or axis.is_uniform:
        places.check_position(source.dataset, dim, rows)
    months = None if axis.season.is_whole_year else " ".join(map(str, axis.season.months))
    grid = source.grid(dim, months=months, calendar=axis.calendar.name)
    return Series(source, dim, axis, rows, grid, options.memory)
