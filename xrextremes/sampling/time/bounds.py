"""What time bounds add to time stamps: which period a row is about, and how much of it was seen."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.calendars import HOUR, Calendar, holds_dates, to_seconds
from xrextremes.core.chunking import loaded
from xrextremes.core.results import referenced_names

SPAN = "time_span"  # a coordinate, since a DataArray can't carry bounds
_PARTIAL = 0.88  # of the usual span. February is not partial


def bounds_of(data: xr.Dataset, name: Hashable) -> NDArray | None:
    """The seconds at which each time's period starts and ends, along a last axis."""
    times = data.variables[name]
    for bounds in map(data.variables.get, referenced_names(times, "bounds")):
        if (
            bounds is None
            or bounds.size != 2 * times.size
            or not set(times.dims) < set(bounds.dims)
        ):
            continue
        bounds = loaded(bounds).transpose(*times.dims, ...)
        if holds_dates(bounds) and holds_dates(times):
            seconds = np.sort(to_seconds(bounds.values))
            own = to_seconds(times.values)
            # Bounds in other units than their times, or left from before a shift, say nothing.
            reach = np.maximum(seconds[..., 1] - seconds[..., 0], 1)
            if not ((own < seconds[..., 0] - reach) | (own > seconds[..., 1] + reach)).any():
                return seconds
    return None


def are_nested(bounds: NDArray) -> bool:
    """Whether periods share their start, as those since the start of a forecast do."""
    periods = np.unique(bounds[bounds[:, 1] > bounds[:, 0]], axis=0)
    return bool(np.count_nonzero(np.diff(periods[:, 0]) == 0) > 0.2 * len(periods))


def centred(times: NDArray, bounds: NDArray) -> NDArray:
    """A stamp at the end of its period would fall in the next block, so it moves to the middle."""
    if not (np.abs(to_seconds(times) - bounds[:, 1]) < 1e-3).all():
        return times
    return Calendar.of(times).times(bounds.mean(axis=1))


def span_coordinate(
    dim: Hashable, bounds: NDArray, history: Any, is_sum: bool = False
) -> dict[str, xr.Variable]:
    """Each row's span, if the values are sums or the step doesn't tell it."""
    spans = (bounds[:, 1] - bounds[:, 0]) / HOUR
    usual, waits = np.median(spans), np.diff(np.sort(bounds[:, 1])) / HOUR
    if len(waits) and (lacking := _lacking_by_cdo(str(history), usual, np.median(waits))):
        spans, usual = spans + lacking, usual + lacking
    is_off_step = len(waits) and not _PARTIAL * usual < np.median(waits) < usual / _PARTIAL
    if not (usual > 0 and (is_sum or is_off_step or (spans < _PARTIAL * usual).any())):
        return {}
    return {SPAN: xr.Variable(dim, spans, {"long_name": "time between the bounds", "units": "h"})}


def _lacking_by_cdo(history: str, span: float, step: float) -> float:
    """If its input has no bounds, CDO's run from the first time to the last, a step too short."""
    if not span or not (
        last := re.search(r"\bcdo\b.*?\b(\w+)(?:sum|mean|avg)(?:,(\d+))?", history)
    ):
        return 0.0
    if last[1] == "run":
        return step if np.isclose(span, (int(last[2] or 0) - 1) * step) else 0.0
    is_one_short = step / 2 <= span < step and np.isclose(
        count := step / (step - span), round(count)
    )
    return step - span if is_one_short else 0.0


def is_summed(attrs: Mapping[Any, Any]) -> bool:
    """Whether each value is a total over some time, by CF's cell methods or by GRIB's step type."""
    return (
        bool(re.search(r": sum\b", str(attrs.get("cell_methods"))))
        or attrs.get("GRIB_stepType") == "accum"
    )


def shares_seen(spans: NDArray, periods: NDArray | float = 1.0) -> NDArray:
    """The part of its period that each row covers.

    It is relative to the usual row, since CDO's bounds end with the last time and not after it.
    """
    shares = spans / periods
    if not (usual := np.nanmedian(shares)) > 0:
        return np.ones(len(spans))
    return np.where(shares < _PARTIAL * usual, shares / usual, 1.0)
