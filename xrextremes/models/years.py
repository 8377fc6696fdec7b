"""The one way to find the year of a block or a peak."""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.calendars import DAY, Calendar, holds_dates, to_seconds
from xrextremes.core.cells import Arrays
from xrextremes.core.chunking import loaded
from xrextremes.models.spec import Spec

_FEWEST_YEARS = 5  # with fewer, a jackknife over years means nothing
LEAP_SLACK = 0.02  # years by which a complete record can fall short of whole ones
ALL_YEARS = (1800, 2301)  # that a trend of exceedances spans, since their times may be lazy


def _labels(sample: xr.Dataset) -> xr.DataArray | None:
    """The dates or numbers of the blocks, or the years of peaks. `pool=` renames them."""
    dim = Spec.of(sample).covariate_dim
    for name, labels in sample.coords.variables.items():
        is_label = labels.dims == (dim,) and (name == dim or str(name).startswith("block_"))
        if is_label and (holds_dates(labels) or labels.dtype.kind in "iuf"):
            return xr.DataArray(loaded(labels.to_base_variable()), name=name)
    return None


def calendar_years(sample: xr.Dataset) -> xr.DataArray | None:
    """The year in which each block starts. Labels that are numbers are taken as years."""
    labels = _labels(sample)
    return labels.dt.year if labels is not None and holds_dates(labels) else labels


def is_seen(sample: xr.Dataset, spec: Spec, kept: Collection[Hashable] = ()) -> xr.Variable:
    """Whether each block, or each year of peaks, was observed anywhere along the other dimensions.

    The `kept` dimensions stay, such as those of the cells.
    """
    seen = sample["observed"] > 0 if spec.kind.has_rate else sample["extremes"].notnull()
    return seen.variable.any([x for x in seen.dims if x not in (spec.covariate_dim, *kept)])


def year_covariate(sample: xr.Dataset) -> xr.DataArray:
    """The covariate of a trend in time."""
    spec = Spec.of(sample)
    if spec.kind.is_series:
        return xr.DataArray(np.arange(*ALL_YEARS), {"year": np.arange(*ALL_YEARS)})
    if spec.covariate_dim not in sample.coords or calendar_years(sample) is None:
        raise ValueError(
            f"The sample has no years or dates along {spec.covariate_dim!r}. Give it a coordinate."
        )
    labels = sample[spec.covariate_dim]
    return labels.dt.year if holds_dates(labels) else labels


def without_years(sample: xr.Dataset, years: Any) -> xr.Dataset:
    """A year is named by the calendar year in which it starts."""
    if years is None or not np.size(years):
        return sample
    if Spec.of(sample).kind.is_series:
        raise ValueError("drop_years= does not apply to exceedances. Mask the series instead.")
    labels, years = year_covariate(sample), arguments.number_list("drop_years", years)
    if len(absent := np.setdiff1d(years, labels)):
        raise ValueError(
            f"drop_years= names {absent[0]:g}, which the sample lacks. The sample has the years "
            f"{labels.min().item():g} to {labels.max().item():g}, each named by the calendar year "
            "in which it starts."
        )
    return sample.isel({labels.dims[0]: ~np.isin(labels, years)})


def block_starts(sample: xr.Dataset, spec: Spec) -> NDArray:
    """When each block starts, in years from any origin; NaN if yearly blocks have no order."""
    labels, count = _labels(sample), sample.sizes[spec.covariate_dim]
    if labels is None:
        # A plain list of maxima may have been sorted.
        is_ordered = spec.per_year > 1 or spec.covariate_dim in ("year", "time")
        is_ordered &= not spec.is_pooled
        return np.arange(count) / spec.per_year if is_ordered else np.full(count, np.nan)
    if holds_dates(labels):
        return to_seconds(labels.values) / (Calendar.of(labels.values).month_days.sum() * DAY)
    return np.unique(labels.values, return_inverse=True)[1] / spec.per_year


def block_order(sample: xr.Dataset, spec: Spec) -> NDArray:
    """Each block's rank in time. Blocks without labels keep their order."""
    return np.argsort(np.argsort(block_starts(sample, spec), kind="stable"))


def year_numbers(sample: xr.Dataset, spec: Spec) -> NDArray:
    """The year of the record, counted from 0, of each block or each year of peaks."""
    starts = block_starts(sample, spec)
    if np.isnan(starts).any():
        per_year = max(spec.per_year, 1) * max(spec.members, 1)
        starts = np.arange(len(starts)) / per_year
    return np.unique(np.floor(starts - starts.min() + LEAP_SLACK), return_inverse=True)[1]


def years_to_leave_out(sample: xr.Dataset, spec: Spec, call: str) -> NDArray:
    numbers = year_numbers(sample, spec)
    if numbers.max() + 1 < _FEWEST_YEARS:
        raise ValueError(
            f"{call} leaves out years in turn, and needs at least {_FEWEST_YEARS} years, but this "
            f"sample has {numbers.max() + 1}. If it is a list of peaks, give their dates."
        )
    return numbers


def year_positions(years: NDArray, event_year: NDArray) -> NDArray:
    """The index in `years` of each event's year; len(years) if it is not there."""
    if years.dtype.kind == event_year.dtype.kind == "i" and (np.diff(years) == 1).all():
        # Read as unsigned, the offset of a year before the first is beyond the last too.
        offsets = np.subtract(event_year, years[0], dtype=np.int64).view(np.uint64)
        return np.minimum(offsets, np.uint64(len(years)), out=offsets).view(np.int64)
    order = np.argsort(years)
    nearest = order[np.minimum(np.searchsorted(years[order], event_year), len(years) - 1)]
    return np.where(years[nearest] == event_year, nearest, len(years))


def at_extremes(spec: Spec, numbers: NDArray, batch: Arrays) -> NDArray:
    """Spread a number for each block or year over the batch's extremes. Padding gets -1."""
    extremes = batch["extremes"]
    if spec.kind.has_rate:
        return np.append(numbers, -1)[year_positions(np.array(spec.years), batch["event_year"])]
    return np.broadcast_to(numbers.reshape(-1, *[1] * (extremes.ndim - 2)), extremes.shape)


def yearly_counts(years: NDArray, event_year: NDArray, weights: NDArray | None = None) -> NDArray:
    """The number of each cell's events in each of the `years`, or the sum of their weights."""
    slots = len(years) + 1
    flat = year_positions(years, event_year) + slots * np.arange(len(event_year))[:, None]
    sums = np.bincount(
        flat.ravel(), weights if weights is None else weights.ravel(), slots * len(flat)
    )
    return sums.reshape(-1, slots)[:, :-1]


def leading_extremes(spec: Spec, batch: Arrays, floor: NDArray) -> NDArray:
    """Each block's extreme, or each year's highest peak. A year without a peak gets the `floor`."""
    extremes = batch["extremes"].astype(float)
    if not spec.kind.has_rate:
        return np.fmax.reduce(extremes.reshape(*extremes.shape[:2], -1), axis=2)
    highest = np.repeat(floor.astype(float)[:, None], len(spec.years) + 1, axis=1)
    year = year_positions(np.array(spec.years), batch["event_year"])
    flat = year + highest.shape[1] * np.arange(len(highest))[:, None]  # NumPy's fast path
    np.fmax.at(highest.reshape(-1), flat.ravel(), extremes.ravel())
    return highest[:, :-1]
