"""Samples of block maxima that the user has already."""

import dataclasses
import functools
import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments, variables
from xrextremes.core.calendars import DAY, holds_dates, to_seconds
from xrextremes.core.cells import Arrays, Input, Output, map_cells
from xrextremes.core.kinds import MAXIMA, R_LARGEST
from xrextremes.core.notices import listing, notify
from xrextremes.core.results import SAMPLE
from xrextremes.core.tails import Tail
from xrextremes.sampling.durations import declared_hours, sliding_factor, steps_in
from xrextremes.sampling.maxima import COUNTS, counted
from xrextremes.sampling.series import Data, SeriesOptions, Source, select_source
from xrextremes.sampling.survey import status_of_values
from xrextremes.sampling.time.bounds import SPAN, shares_seen

_WHOLE_BLOCK = 0.8


def as_maxima(
    data: Data,
    options: SeriesOptions,
    per_year: float,
    rank_dim: Hashable | None,
    r: int | None,
    duration_dim: Hashable | None,
    fixed_interval: Any,
) -> xr.Dataset:
    source = select_source(data, options, needs_time=False)
    if duration_dim is not None:
        if duration_dim in (options.dim, rank_dim):
            raise ValueError(f"duration_dim={duration_dim!r} must differ from dim= and rank_dim=.")
        source = _by_duration(source, duration_dim, fixed_interval)
    elif fixed_interval is not None:
        raise ValueError("fixed_interval_correction= only applies with duration_dim=.")
    per_year = arguments.number("per_year", per_year, 0)
    array, dim = source.array, options.dim
    core = (dim,) if rank_dim is None else (dim, rank_dim)
    if len(set(core)) < len(core) or not set(core) <= set(array.dims):
        asked = f"dim={dim!r} must name one of the dimensions"
        if rank_dim is not None:
            asked = f"dim={dim!r} and rank_dim={rank_dim!r} must name different dimensions"
        raise ValueError(f"{asked} of the data, which has {array.dims}.")
    if dim in array.indexes and not array.indexes[dim].is_unique:
        raise ValueError(
            f"{dim!r} has duplicate labels, so some maxima would count twice. Drop them with "
            ".drop_duplicates(), or drop the coordinate if they are different blocks."
        )
    if dim == "row" and "year" in array.coords and array["year"].dims == (dim,):  # a table's list
        _check_years(array["year"].values, per_year)
    if dim in array.coords and holds_dates(array[dim]) and array.sizes[dim] > 2:
        found = 365.25 * DAY / np.median(np.diff(np.sort(to_seconds(array[dim].values))))
        if found > 1.6 * per_year:
            warnings.warn(
                f"The dates along {dim!r} come about {found:.0f} to a year, but "
                f"per_year={per_year:g}. Set per_year=, or take block_maxima() instead.",
                stacklevel=3,
            )
    sizes: dict[Any, int] = {dim: array.sizes[dim]}
    coords = {
        name: coord.variable
        for name, coord in array.coords.items()
        if coord.dims == (dim,) and coord.dtype.kind != "V" and name != SPAN
    }
    if rank_dim is None and r is not None:
        raise ValueError("r= only applies with rank_dim=. Name the dimension of the ranks.")
    if rank_dim is not None:
        ranks = array.sizes[rank_dim]
        ranks = ranks if r is None else arguments.whole_number("r", r, 1, ranks)
        if r != 1:
            sizes["rank"] = ranks
            coords["rank"] = xr.Variable("rank", np.arange(1, ranks + 1, dtype=np.int32))
    noise = source.noise(int(np.prod([array.sizes[x] for x in core])))
    values = array.variable
    if SPAN in array.coords and array[SPAN].dims == (dim,):
        is_partial = shares_seen(array[SPAN].values) < _WHOLE_BLOCK
        if is_partial.any():
            values = values.where(xr.Variable(dim, ~is_partial))
            notify(
                f"By their time bounds, the maxima of {listing(array[dim].values[is_partial])} "
                f"cover under {_WHOLE_BLOCK:.0%} of a block, and are left out."
            )
    found = map_cells(
        functools.partial(_declare, noise, source.tail, source.is_speed, per_year, r),
        {"values": Input(values, core)},
        {"extremes": Output(sizes, source.dtype)} | COUNTS,
    )
    return source.grid(*core).result(
        SAMPLE,
        found,
        coords,
        sample_kind=(R_LARGEST if "rank" in sizes else MAXIMA).name,
        sample_dim=str(dim),
        blocks_per_year=per_year,
    )


def _check_years(years: NDArray, per_year: float) -> None:
    """A few years may have two maxima, if those are of water years."""
    if years.dtype.kind in "iuf" and len(years) > 1.1 * per_year * (span := np.ptp(years) + 1):
        raise ValueError(
            f"The years repeat: there are {len(years):,} maxima in {span:.0f} years. If they are "
            "of several stations or durations, open the table with station= or where=. If a year "
            "has several blocks, give per_year=. If they are storm peaks, use as_peaks()."
        )


def _by_duration(source: Source, dim: Hashable, fixed_interval: Any) -> Source:
    hours, dataset = declared_hours(source.array, dim), source.dataset
    attrs = source.attrs | {"duration_statistic": "given"}
    if fixed_interval is not None:
        step = arguments.seconds("fixed_interval_correction", fixed_interval)
        factors = xr.Variable(dim, sliding_factor(steps_in(hours, step), source.tail))
        variable = dataset.variables[source.name]
        raised = (variable * factors).transpose(*variable.dims).data
        dataset = dataset.assign({source.name: variable.copy(data=raised, deep=False)})
        attrs["fixed_interval"] = arguments.describe_duration(step)
    labels = xr.Variable(dim, hours, variables.attributes("duration", "", None))
    dataset = dataset.assign_coords({dim: labels}).sortby(dim)
    dataset = dataset if dim == "duration" else dataset.rename({dim: "duration"})
    return dataclasses.replace(source, dataset=dataset, attrs=attrs)


def _declare(
    noise: NDArray | None,
    tail: Tail,
    is_speed: bool,
    per_year: float,
    r: int | None,
    values: NDArray,
) -> Arrays:
    status = status_of_values(values, is_speed)
    if noise is not None:
        values = values + noise.reshape(values.shape[1:])
    if values.ndim == 3:
        values = tail.turn(-np.sort(-tail.turn(values.astype(float)), axis=2))
        values = values[..., 0] if r == 1 else values[..., :r]
    if status.any():
        values = np.where(status.reshape(-1, *[1] * (values.ndim - 1)), np.nan, values)
    return counted(values, status, per_year)
