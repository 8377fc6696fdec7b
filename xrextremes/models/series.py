"""A sample of exceedances as each cell's censored series."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.calendars import HOUR, to_seconds
from xrextremes.core.cells import Arrays, Input, shared_row
from xrextremes.core.results import inputs_of
from xrextremes.models.spec import Spec

_BETWEEN_STORMS = 48.0  # hours
GROUPS = 19  # of half-years, for a jackknife; odd, so that each holds both halves of the year
_THIN = 0.15  # share of a usual month's values, under which a month counts as unseen


class Series(NamedTuple):
    """One cell's observations. Censored values are NaN."""

    hours: NDArray
    values: NDArray
    threshold: float


def series_inputs(sample: xr.Dataset) -> dict[str, Input]:
    """The variables that `each_series` takes."""
    count = sample.attrs["sampling_times"]
    if sample.sizes.get("observation") != count or sample.sizes.get("time_byte") != -(-count // 8):
        raise ValueError(
            "This sample has been cut along its sampling times, which no longer match its "
            "exceedances. Select the times in the raw series, and sample it again."
        )
    return inputs_of(
        sample, "extremes", "event_index", "observed_bits", "sampling_time", "threshold"
    )


def observation_counts(batch: Arrays) -> NDArray:
    return np.bitwise_count(batch["observed_bits"].astype(np.uint8)).sum(axis=1)


def month_numbers(spec: Spec, seconds: NDArray) -> NDArray:
    """Twelfths of a year since 1970, which are the calendar's months to within two days."""
    return np.floor(seconds / spec.year_seconds * 12).astype(np.int64)


def half_year_groups(spec: Spec, seconds: NDArray) -> NDArray:
    return month_numbers(spec, seconds) // 6 % GROUPS


def storms_among(hours: NDArray) -> int:
    return int(np.count_nonzero(np.diff(hours, prepend=-np.inf) > _BETWEEN_STORMS))


def months_seen(spec: Spec, batch: Arrays) -> NDArray:
    """(cells, 12): whether a month of the season has its share of values, as none has under ice."""
    counts = np.zeros((len(batch["extremes"]), 12))
    for cell, series in each_series(batch, np.ones(len(counts), bool)):
        counts[cell] = np.bincount(month_numbers(spec, series.hours * HOUR) % 12, minlength=12)
    usual = np.sort(counts, axis=1)[:, -min(3, len(spec.months)), None]
    return (counts > _THIN * usual) & np.isin(np.arange(1, 13), spec.months)


def each_series(batch: Arrays, cells: NDArray) -> Iterator[tuple[int, Series]]:
    hours = to_seconds(shared_row(batch["sampling_time"])) / HOUR
    for cell in np.flatnonzero(cells):
        values, is_event = np.full(hours.shape[1], np.nan), ~np.isnan(batch["extremes"][cell])
        values[batch["event_index"][cell, is_event].astype(int)] = batch["extremes"][cell, is_event]
        bits = batch["observed_bits"][cell].astype(np.uint8)
        seen, times = np.unpackbits(bits, count=len(values)).view(bool), hours[cell % len(hours)]
        yield int(cell), Series(times[seen], values[seen], batch["threshold"][cell])
