"""Samples of block maxima: taken from a series, or declared by the user."""

import functools
import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.calendars import DAY, holds_dates, to_seconds
from xrextremes.core.cells import Arrays, Input, Output, map_cells
from xrextremes.core.flags import Status, first_failure
from xrextremes.core.results import SAMPLE
from xrextremes.sampling.blocks import Blocks, cut_blocks
from xrextremes.sampling.series import Data, Reading, Series, read_series, select_source
from xrextremes.sampling.stream import match_source, reduce_series
from xrextremes.sampling.survey import Survey, status_of_values

BLOCK = "__block__"  # the blocks' dimension until it takes the name of the series' time
_COUNTS = {
    "status": Output(dtype=np.int8),
    "n_extremes": Output(dtype=np.int32),
    "record_years": Output(),
}


def block_maxima(
    data: Data, reading: Reading, block: Any, start_month: int | None, min_coverage: float
) -> xr.Dataset:
    series = read_series(data, reading)
    blocks = cut_blocks(series.axis, block, start_month)
    found = reduce_series(series, [survey_of(series, blocks)])
    return block_sample(series, blocks, found, Input(found["maxima"], (BLOCK,)), min_coverage)


def survey_of(series: Series, blocks: Blocks, needs_companion: bool = False) -> Survey:
    return Survey(blocks.of_row, series.axis.weights, BLOCK, series.dtype, needs_companion)


def block_sample(
    series: Series,
    blocks: Blocks,
    surveyed: Mapping[str, xr.Variable],
    highest: Input,
    min_coverage: float,
    coords: Mapping[str, Any] | None = None,
    **attrs: Any,
) -> xr.Dataset:
    """The sample of the `highest` values in the blocks that each cell has seen enough of."""
    min_coverage = arguments.number("min_coverage", min_coverage, 0, 1, closed=True)
    needed = np.maximum(blocks.expected * (min_coverage - 1e-9), 0.5)
    core = {
        series.dim if dim == BLOCK else dim: highest.variable.sizes[dim] for dim in highest.core
    }
    variables = map_cells(
        functools.partial(_drop_incomplete, needed, series.source.sign, blocks.per_year),
        {
            "highest": highest,
            "observed": Input(surveyed["observed"], (BLOCK,)),
            "status": Input(surveyed["status"]),
        },
        {"extremes": Output(core, series.dtype)} | _COUNTS,
    )
    starts = series.axis.calendar.times(blocks.starts)
    described = {"standard_name": "time", "long_name": "start of the block"}
    sample = series.grid.result(
        SAMPLE,
        variables,
        {series.dim: xr.Variable(series.dim, starts, described), **(coords or {})},
        **{"sample_kind": "maxima"} | attrs,
        sample_dim=str(series.dim),
        block=blocks.name,
        blocks_per_year=blocks.per_year,
        start_month=blocks.start_month,
        min_coverage=min_coverage,
    )
    return match_source(series, sample)


def _drop_incomplete(
    needed: NDArray,
    sign: int,
    per_year: float,
    highest: NDArray,
    observed: NDArray,
    status: NDArray,
) -> Arrays:
    complete = (observed >= needed) & (status == Status.OK)[:, None]
    kept = complete.reshape(complete.shape + (1,) * (highest.ndim - 2)) & (highest > -np.inf)
    return _counted(np.where(kept, sign * highest, np.nan), status, per_year)


def _counted(extremes: NDArray, status: NDArray, per_year: float) -> Arrays:
    present = ~np.isnan(extremes).reshape(*extremes.shape[:2], -1)
    count = present.sum(axis=(1, 2))
    return {
        "extremes": extremes,
        "status": first_failure(status, (count == 0, Status.TOO_SHORT)),
        "n_extremes": count,
        "record_years": present.any(axis=2).sum(axis=1) / per_year,
    }


def as_maxima(
    data: Data, reading: Reading, per_year: float, rank_dim: Hashable | None
) -> xr.Dataset:
    source = select_source(data, reading, needs_time=False)
    per_year = arguments.number("per_year", per_year, 0)
    array, dim = source.array, reading.dim
    core = (dim,) if rank_dim is None else (dim, rank_dim)
    if len(set(core)) < len(core) or not set(core) <= set(array.dims):
        raise ValueError(
            f"dim={dim!r}{'' if rank_dim is None else f' and rank_dim={rank_dim!r}'} must name "
            f"different dimensions of the data, which has {array.dims}."
        )
    if dim in array.indexes and not array.indexes[dim].is_unique:
        raise ValueError(
            f"{dim!r} has duplicate labels, so some maxima would count twice. Drop them with "
            ".drop_duplicates(), or drop the coordinate if they are different blocks."
        )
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
        if coord.dims == (dim,) and coord.dtype.kind != "V"
    }
    if rank_dim is not None:
        sizes["rank"] = array.sizes[rank_dim]
        coords["rank"] = xr.Variable("rank", np.arange(1, sizes["rank"] + 1, dtype=np.int32))
    noise = source.noise(int(np.prod(list(sizes.values()))))
    dtype = np.float32 if array.dtype == np.float32 and noise is None else np.float64
    variables = map_cells(
        functools.partial(_declare, noise, source.sign, per_year),
        {"values": Input(array.variable, core)},
        {"extremes": Output(sizes, dtype)} | _COUNTS,
    )
    return source.grid(*core).result(
        SAMPLE,
        variables,
        coords,
        sample_kind="maxima" if rank_dim is None else "r_largest",
        sample_dim=str(dim),
        blocks_per_year=per_year,
    )


def _declare(noise: NDArray | None, sign: int, per_year: float, values: NDArray) -> Arrays:
    status = status_of_values(values)
    if noise is not None:
        values = values + noise.reshape(values.shape[1:])
    if values.ndim == 3:
        values = -sign * np.sort(-sign * values.astype(float), axis=2)
    if status.any():
        values = np.where(status.reshape(-1, *[1] * (values.ndim - 1)), np.nan, values)
    return _counted(values, status, per_year)
