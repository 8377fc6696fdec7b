"""A raw series made ready for sampling: in time order, within its season, on a known grid."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.calendars import holds_dates
from xrextremes.core.results import Grid, referenced_names, rename_reserved, stage_of
from xrextremes.sampling.timeaxis import TimeAxis, find_time, read_axis, with_plain_times

Data = xr.DataArray | xr.Dataset
_CREDITS = ("source", "institution", "references", "license")


@dataclass(frozen=True)
class Reading:
    """How to read a series: the arguments that every sampling call takes."""

    var: Hashable | None = None
    dim: Hashable | None = None
    tail: str = "upper"
    months: Any = None
    jitter: float | None = None
    seed: int | None = None


@dataclass(frozen=True)
class Source:
    """One variable, with the Dataset that holds its coordinates, bounds and grid mapping."""

    dataset: xr.Dataset
    name: Hashable
    attrs: dict[str, Any]
    sign: int
    jitter: float
    seed: int

    @property
    def array(self) -> xr.DataArray:
        return self.dataset[self.name]

    def grid(self, *without: Hashable, **attrs: Any) -> Grid:
        return Grid.around(self.dataset, self.name, self.attrs | attrs, without)

    def noise(self, count: int) -> NDArray | None:
        """The jitter of each row. All cells share it, so no selection or chunking changes it."""
        if not self.jitter:
            return None
        return self.jitter * (np.random.default_rng(self.seed).random(count) - 0.5)


def select_source(data: Data, reading: Reading, needs_time: bool = True) -> Source:
    if stage := stage_of(data):
        raise ValueError(f"This is already an xrextremes {stage}. Sample the raw series instead.")
    name: Hashable
    if isinstance(data, xr.DataArray):
        if reading.var not in (None, data.name):
            raise ValueError(f"var={reading.var!r} picks from a Dataset. Leave it out here.")
        name, label, credits = "__series__", data.name, {}
        dataset = data.to_dataset(name=name)
    else:
        name = label = choose_variable(data, reading.var, None if needs_time else reading.dim)
        credits = {key: data.attrs[key] for key in _CREDITS if isinstance(data.attrs.get(key), str)}
        dataset = data
    variable = dataset.variables[name]
    if variable.dtype.kind not in "iuf":
        raise TypeError(f"{label or 'The series'} holds {variable.dtype}. Extremes need numbers.")
    if variable.size == 0:
        raise ValueError(f"{label or 'The series'} is empty: its sizes are {dict(variable.sizes)}.")
    if {"scale_factor", "add_offset", "_FillValue"} & set(variable.attrs):
        raise ValueError(
            f"{label or 'The series'} is still packed: it has a scale_factor, add_offset or "
            "_FillValue attribute. Decode it with xarray.decode_cf()."
        )
    jitter = 0.0 if reading.jitter is None else arguments.number("jitter", reading.jitter, 0)
    seed = arguments.seed(reading.seed)
    attrs = credits | {
        "source_variable": None if label is None else str(label),
        "source_long_name": _text(variable.attrs.get("long_name")),
        "source_units": _text(variable.attrs.get("units")),
        "tail": reading.tail,
        "jitter": jitter or None,
        "jitter_seed": seed if jitter else None,
    }
    sign = arguments.tail_sign(reading.tail)
    return Source(with_plain_times(rename_reserved(dataset)), name, attrs, sign, jitter, seed)


def _text(value: Any) -> str | None:
    return None if value is None else str(value)


def choose_variable(
    data: xr.Dataset, var: Hashable | None, dim: Hashable | None = None
) -> Hashable:
    """`var`, or else the only variable along `dim` or along time."""
    if var is not None:
        if var not in data.data_vars:
            raise ValueError(f"There is no variable {var!r}. Choose from {list(data.data_vars)}.")
        return var
    helpers = {
        name
        for variable in data.variables.values()
        for name in referenced_names(variable, "bounds", "ancillary_variables")
    }
    candidates = [
        name
        for name, array in data.data_vars.items()
        if name not in helpers
        and array.dtype.kind in "iuf"
        and (
            dim in array.dims
            if dim
            else any(c.ndim and holds_dates(c) for c in array.coords.values())
        )
    ]
    if not candidates:
        if dim:
            raise ValueError(f"dim={dim!r} is not a dimension. The data has {tuple(data.dims)}.")
        raise ValueError(
            f"None of {list(data.data_vars)} has a time axis. Decode or assign one. For maxima "
            "that you have already, call .ev.as_maxima(dim)."
        )
    if len(candidates) > 1:
        raise ValueError(f"Several variables could be meant: {candidates}. Choose one with var=.")
    return candidates[0]


@dataclass(frozen=True)
class Series:
    """A source whose cells share one time axis."""

    source: Source
    dim: Hashable
    axis: TimeAxis
    rows: NDArray  # the source's rows that the axis keeps
    grid: Grid

    @property
    def dtype(self) -> np.dtype:
        """Single precision stays so, unless jitter needs the room."""
        single = self.source.array.dtype == np.float32 and not self.source.jitter
        return np.dtype(np.float32 if single else np.float64)


def read_series(data: Data, reading: Reading, irregular: bool = False) -> Series:
    source = select_source(data, reading)
    times = source.array[find_time(source.array, reading.dim)]
    cure = (
        "so blocks and storms can't be seen whole. Use .ev.exceedances(), which is made for "
        "satellite passes and other irregular sampling."
    )
    if times.ndim > 1 or source.array.attrs.get("xrextremes_sampling") == "tracks":
        raise ValueError(f"The times differ from cell to cell, as in binned tracks, {cure}")
    axis, rows = read_axis(times.values, arguments.months(reading.months))
    if np.isnan(axis.step) and not irregular:
        raise ValueError(f"The times have no regular step, {cure}")
    months = None if axis.season.is_whole_year else " ".join(map(str, axis.season.months))
    grid = source.grid(times.dims[0], months=months, calendar=axis.calendar.name)
    return Series(source, times.dims[0], axis, rows, grid)
