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
from xrextremes.core.cells import Arrays, Input, Output, dense, map_cells
from xrextremes.core.flags import Status, first_failure
from xrextremes.core.kinds import MAXIMA, R_LARGEST
from xrextremes.core.notices import listing, notify
from xrextremes.core.results import SAMPLE
from xrextremes.core.tails import Tail
from xrextremes.sampling.blocks import Blocks, cut_blocks
from xrextremes.sampling.bounds import SPAN, shares_seen
from xrextremes.sampling.cadence import Cadence
from xrextremes.sampling.gaps import Gaps
from xrextremes.sampling.series import Data, Series, SeriesOptions, read_series, select_source
from xrextremes.sampling.streaming import match_source, reduce_series
from xrextremes.sampling.streaming.reducers import Reducer
from xrextremes.sampling.survey import Survey, status_of_values
from xrextremes.sampling.totals import Totals

BLOCK = "__block__"  # the blocks' dimension until it takes the name of the series' time
_WHOLE_BLOCK = 0.8
_COUNTS = {
    "status": Output(dtype=np.int8),
    "n_extremes": Output(dtype=np.int32),
    "record_years": Output(),
}


def block_maxima(
    data: Data, options: SeriesOptions, block: Any, start_month: int | None, min_coverage: float
) -> xr.Dataset:
    series = read_series(data, options, may_be_maxima=True)
    blocks = cut_blocks(series.axis, block, start_month)
    found = reduce_series(series, surveys_of(series, blocks, min_coverage))
    return block_sample(series, blocks, found, Input(found["maxima"], (BLOCK,)), min_coverage)


def surveys_of(
    series: Series, blocks: Blocks, min_coverage: float = 0.0, needs_companion: bool = False
) -> list[Reducer]:
    """What every sampler finds out: `maxima` and `observed` by block, `status` and cautions."""
    axis, least = series.axis, arguments.number("min_coverage", min_coverage, 0, 1, closed=True)
    gaps = Gaps.of(axis, blocks, least)
    cadence = Cadence(dense(axis.seconds), dense(axis.weights), blocks.of_row, gaps.slot_of_row)
    survey = Survey(cadence, gaps, BLOCK, series.dtype, series.source.is_speed, needs_companion)
    return [survey, Totals(len(series.rows))]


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
    needed = np.maximum(blocks.expected * (min_coverage - 1e-9), 1e-4)
    core = {
        series.dim if dim == BLOCK else dim: highest.variable.sizes[dim] for dim in highest.core
    }
    variables = series.source.tail.map_cells(
        functools.partial(_drop_incomplete, needed, blocks.per_year),
        {
            "highest": highest,
            "observed": Input(surveyed["observed"], (BLOCK,)),
            "status": Input(surveyed["status"]),
            "caution": Input(surveyed["caution"]),
            "gap_caution": Input(surveyed["gap_caution"]),
        },
        {"extremes": Output(core, series.dtype)}
        | _COUNTS
        | dict.fromkeys(("n_incomplete", "caution"), Output(dtype=np.int32)),
    )
    starts = series.axis.calendar.times(blocks.starts)
    described = {"standard_name": "time", "long_name": "start of the block"}
    sample = series.grid.result(
        SAMPLE,
        variables,
        {series.dim: xr.Variable(series.dim, starts, described), **(coords or {})},
        **{"sample_kind": MAXIMA.name} | attrs,
        sample_dim=str(series.dim),
        block=blocks.name,
        blocks_per_year=blocks.per_year,
        start_month=blocks.start_month,
        min_coverage=min_coverage,
    )
    return match_source(series, sample)


def _drop_incomplete(
    needed: NDArray,
    per_year: float,
    highest: NDArray,
    observed: NDArray,
    status: NDArray,
    caution: NDArray,
    gap_caution: NDArray,
) -> Arrays:
    complete = (observed >= needed) & (status == Status.OK)[:, None]
    kept = complete.reshape(complete.shape + (1,) * (highest.ndim - 2)) & (highest > -np.inf)
    return _counted(np.where(kept, highest, np.nan), status, per_year) | {
        "n_incomplete": ((observed > 0) & (observed < needed)).sum(axis=1),
        "caution": caution | gap_caution,
    }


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
    data: Data, options: SeriesOptions, per_year: float, rank_dim: Hashable | None
) -> xr.Dataset:
    source = select_source(data, options, needs_time=False)
    per_year = arguments.number("per_year", per_year, 0)
    array, dim = source.array, options.dim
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
        if coord.dims == (dim,) and coord.dtype.kind != "V" and name != SPAN
    }
    if rank_dim is not None:
        sizes["rank"] = array.sizes[rank_dim]
        coords["rank"] = xr.Variable("rank", np.arange(1, sizes["rank"] + 1, dtype=np.int32))
    noise = source.noise(int(np.prod(list(sizes.values()))))
    values = array.variable
    if SPAN in array.coords and array[SPAN].dims == (dim,):
        is_partial = shares_seen(array[SPAN].values) < _WHOLE_BLOCK
        if is_partial.any():
            values = values.where(xr.Variable(dim, ~is_partial))
            notify(
                f"By their time bounds, the maxima of {listing(array[dim].values[is_partial])} "
                f"cover under {_WHOLE_BLOCK:.0%} of a block, and are left out."
            )
    variables = map_cells(
        functools.partial(_declare, noise, source.tail, source.is_speed, per_year),
        {"values": Input(values, core)},
        {"extremes": Output(sizes, source.dtype)} | _COUNTS,
    )
    return source.grid(*core).result(
        SAMPLE,
        variables,
        coords,
        sample_kind=(MAXIMA if rank_dim is None else R_LARGEST).name,
        sample_dim=str(dim),
        blocks_per_year=per_year,
    )


def _declare(
    noise: NDArray | None, tail: Tail, is_speed: bool, per_year: float, values: NDArray
) -> Arrays:
    status = status_of_values(values, is_speed)
    if noise is not None:
        values = values + noise.reshape(values.shape[1:])
    if values.ndim == 3:
        values = tail.turn(-np.sort(-tail.turn(values.astype(float)), axis=2))
    if status.any():
        values = np.where(status.reshape(-1, *[1] * (values.ndim - 1)), np.nan, values)
    return _counted(values, status, per_year)
