"""Samples from a list of storm peaks that the user has already."""

import functools
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.calendars import DAY, Calendar, holds_dates, to_seconds
from xrextremes.core.cells import FLAGS, Arrays, Input, Output, floats
from xrextremes.core.chunking import loaded
from xrextremes.core.flags import Caution, Status, caution_where, first_failure
from xrextremes.core.kinds import PEAKS
from xrextremes.core.notices import notify
from xrextremes.core.results import SAMPLE
from xrextremes.core.tails import Tail
from xrextremes.core.units import in_units
from xrextremes.sampling.peaks import event_dates
from xrextremes.sampling.places import check_one_station
from xrextremes.sampling.series import Data, SeriesOptions, Source, select_source
from xrextremes.sampling.survey import status_of_values
from xrextremes.sampling.time.axis import find_time

_LIST_DIMS = ("year", "event", "peak", "storm", "row", "index")


def as_peaks(data: Data, options: SeriesOptions, threshold: Any, years: Any) -> xr.Dataset:
    source = select_source(data, options, needs_time=False)
    dim, when = _listing(source, options.dim)
    check_one_station(source.dataset, dim)
    if when is None and years is None:
        raise ValueError(
            "These peaks have no dates, so the length of the record is unknown. Give years=."
        )
    calendar, seconds = _seconds(source, dim, when)
    year = np.zeros(seconds.shape, np.int32) if when is None else _years_of(calendar, seconds)
    # Without a calendar to lay them out in, all years are one.
    labels = np.arange(year[year > -(2**31)].min(), year.max() + 1, dtype=np.int32)
    if years is None:
        notify(
            f"The list is taken to hold all peaks of {labels[0]} to {labels[-1]}, {len(labels)} "
            "years"
            + ", or fewer in a cell whose own peaks span fewer years" * (source.array.ndim > 1)
            + ". If more or less time was observed, give years=."
        )
    elif not isinstance(years, xr.DataArray):
        arguments.number("years", years, 0)
    grid, events = source.grid(dim, calendar=calendar.name), {"event": source.array.sizes[dim]}
    threshold = in_units("threshold", threshold, source.attrs["source_units"])
    dims = (dim,) if when is None else when.dims
    variables = source.tail.map_cells(
        functools.partial(
            _select, source.tail, source.noise(events["event"]), source.is_speed, labels
        ),
        {
            "values": Input(source.array.variable, (dim,)),
            "seconds": Input(xr.Variable(dims, seconds), (dim,)),
            "year": Input(xr.Variable(dims, year), (dim,)),
            "threshold": Input(grid.align("threshold", threshold).astype(source.dtype)),
        }
        | ({} if years is None else {"years": Input(grid.align("years", years))}),
        {
            "extremes": Output(events, source.dtype),
            "event_time": Output(events),
            "event_year": Output(events, np.int32),
            "observed": Output({"year": len(labels)}),
            "n_extremes": Output(dtype=np.int32),
        }
        | floats("threshold", "rate", "record_years")
        | FLAGS,
    )
    is_dated = when is not None and holds_dates(when)
    times = variables["event_time"] if is_dated else xr.full_like(variables["event_time"], np.nan)
    variables["event_time"] = event_dates(calendar, seconds, times)
    return grid.result(
        SAMPLE,
        variables,
        {"year": labels},
        sample_kind=PEAKS.name,
        sample_dim="event",
        separation="as listed",
        threshold_rule="given",
        start_month=1,
        capacity=events["event"],
    )


def _listing(source: Source, dim: Hashable | None) -> tuple[Hashable, xr.Variable | None]:
    """The dimension that the peaks lie along, and their dates or years if they have any."""
    array = source.array
    when = None
    if any(
        x.ndim and holds_dates(x) and dim in (None, name, *x.dims)
        for name, x in array.coords.items()
    ):
        when = array[find_time(array, dim, source.label)].variable
    dims = array.dims if when is None else when.dims
    candidates = [x for x in dims if x == dim or len(dims) == 1] if dim in (None, *dims) else []
    candidates = candidates or [x for x in dims if dim is None and x in _LIST_DIMS]
    if when is not None and when.ndim == 1:
        candidates = list(when.dims)
    if len(candidates) != 1:
        raise ValueError(f"Say with dim= which of {array.dims} the peaks are listed along.")
    if when is None and "year" in array.coords and candidates[0] in array["year"].dims:
        when = array["year"].variable
    return candidates[0], when


def _seconds(source: Source, dim: Hashable, when: xr.Variable | None) -> tuple[Calendar, NDArray]:
    """Times that put the peaks in order; NaN for a peak without one."""
    if when is None:
        return Calendar(), np.arange(source.array.sizes[dim], dtype=float)
    values = loaded(when).values
    if not holds_dates(when):
        middles = Calendar().month_starts(12 * np.nan_to_num(values).astype(int) + 6)
        return Calendar(), np.where(np.isnan(values), np.nan, middles)
    seconds = to_seconds(values)
    if np.isnan(seconds).all():
        raise ValueError("None of the peaks has a date. Drop the dates, and give years=.")
    waits = np.diff(np.sort(seconds, axis=when.dims.index(dim)), axis=when.dims.index(dim))
    if source.array.ndim == when.ndim and waits.size > 100 and np.nanquantile(waits, 0.75) <= DAY:
        notify(
            "Most of these values follow each other within a day, as in a series. as_peaks() "
            "counts each value as a separate storm. To group the values into storms, use peaks()."
        )
    return Calendar.of(values), seconds


def _years_of(calendar: Calendar, seconds: NDArray) -> NDArray:
    years, known = np.full(seconds.shape, -(2**31), np.int32), ~np.isnan(seconds)
    years[known] = calendar.month_and_day(seconds[known])[0] // 12
    return years


def _select(
    tail: Tail,
    noise: NDArray | None,
    is_speed: bool,
    labels: NDArray,
    values: NDArray,
    seconds: NDArray,
    year: NDArray,
    threshold: NDArray,
    years: NDArray | None = None,
) -> Arrays:
    if years is None:
        own = np.where(np.isnan(values) | np.isnan(seconds), np.nan, year)
        first, last = np.fmin.reduce(own, axis=1), np.fmax.reduce(own, axis=1)
        observed = ((labels >= first[:, None]) & (labels <= last[:, None])).astype(float)
        years = observed.sum(axis=1)
    else:
        observed = np.repeat(np.nan_to_num(years)[:, None] / len(labels), len(labels), axis=1)
    status = status_of_values(values, is_speed)
    values = tail.turn(values if noise is None else values + noise)
    excess = values - threshold[:, None]
    is_undated = ((excess > 0) & np.isnan(seconds)).any(axis=1)
    status = first_failure(
        status, (np.isnan(threshold) | ~(years > 0) | is_undated, Status.MISSING_INPUT)
    )
    is_over = (excess > 0) & (status == Status.OK)[:, None]
    order = np.argsort(np.where(is_over, seconds, np.inf), axis=1, kind="stable")
    kept, count = np.take_along_axis(is_over, order, 1), is_over.sum(axis=1)

    def listed(array: NDArray, blank: float) -> NDArray:
        return np.where(kept, np.take_along_axis(array, order, 1), blank)

    # The least of n excesses is about 1/n of their mean, if the list goes down to the threshold.
    least, mean = np.fmin.reduce(excess, axis=1), np.where(is_over, excess, 0).sum(axis=1) / count
    has_gap = (status == Status.OK) & (least > np.maximum(10 / count, 0.15) * (mean - least))
    return {
        "extremes": listed(values, np.nan),
        "event_time": listed(seconds, np.nan),
        "event_year": listed(year, -1),
        "observed": observed,
        "n_extremes": count,
        "threshold": np.where(status == Status.OK, threshold, np.nan),
        "rate": np.where(status == Status.OK, count / years, np.nan),
        "record_years": years,
        "status": status,
        "caution": caution_where(has_gap, Caution.THRESHOLD_GAP),
    }
