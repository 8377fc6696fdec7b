"""How much of their weather an ensemble's members share."""

import functools
from collections.abc import Hashable

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import chdtrc, chdtri, ndtri

from xrextremes.core.calendars import DAY, to_seconds
from xrextremes.core.cells import Arrays, along, floats
from xrextremes.core.results import inputs_of
from xrextremes.models.spec import Spec
from xrextremes.models.years import yearly_counts

_FALSE_ALARMS = 0.005
_NEAR_COPIES = 0.9  # share of the largest possible ratio that needs no test


def design_effect(sample: xr.Dataset, spec: Spec, member: Hashable) -> xr.Variable:
    """The variance of the members' yearly sum over that for independent ones: Kish's ratio."""
    names = ["event_year", "observed"] if spec.kind.has_rate else ["extremes"]
    names = ["event_index", "sampling_time"] if spec.kind.is_series else names
    inputs = along(inputs_of(sample, *names), member, sample.sizes[member])
    function = functools.partial(_design_effect, spec)
    return spec.tail.map_cells(function, inputs, floats("design_effect"))["design_effect"]


def _ratio(spec: Spec, batch: Arrays) -> tuple[NDArray, NDArray, int]:
    """Also its degrees of freedom, and the number of members."""
    cells, members = next(iter(batch.values())).shape[:2]
    rows = {name: x.reshape(cells * members, *x.shape[2:]) for name, x in batch.items()}
    # Changes from year to year leave out a trend, which members share without sharing weather.
    changes = np.diff(_storminess(spec, rows), axis=1).reshape(cells, members, -1)
    years = (~np.isnan(changes)).any(axis=1).sum(axis=1)
    changes = np.nan_to_num(changes / np.sqrt(np.nansum(changes**2, axis=2, keepdims=True)))
    ratio = (changes.sum(axis=1) ** 2).sum(axis=1) / (changes**2).sum(axis=(1, 2))
    return ratio, np.maximum(years / 1.5, 1), members  # successive changes correlate at -1/2


def _design_effect(spec: Spec, /, **batch: NDArray) -> Arrays:
    ratio, freedom, members = _ratio(spec, batch)
    by_chance = 1 + (chdtri(freedom, _FALSE_ALARMS) / freedom - 1) * (1 - 1 / members)
    # The ratio can't exceed the number of members.
    return {
        "design_effect": np.where(ratio > np.minimum(by_chance, _NEAR_COPIES * members), ratio, 1.0)
    }


def tested(spec: Spec, batch: Arrays) -> tuple[NDArray, NDArray]:
    """Kish's ratio of (cells, members, ...) arrays, and the p-value that it is 1."""
    ratio, freedom, members = _ratio(spec, batch)
    statistic = freedom * (1 + (ratio - 1) / np.sqrt(1 - 1 / members))
    return ratio, chdtrc(freedom, np.maximum(statistic, 0.0))


def _storminess(spec: Spec, rows: Arrays) -> NDArray:
    """(records, years): the rate of events, or the normal score of the maximum."""
    if spec.kind.has_rate:
        counts = yearly_counts(np.array(spec.years), rows["event_year"])
        return counts / np.where(rows["observed"] > 0.5, rows["observed"], np.nan)
    if spec.kind.is_series:
        seconds = to_seconds(rows["sampling_time"])
        year = np.nan_to_num(seconds // (365.25 * DAY), nan=-1e9).astype(int)
        events = np.take_along_axis(year, np.maximum(rows["event_index"], 0).astype(int), 1)
        years = np.unique(np.append(year[year > -1e9], 0))
        counts = yearly_counts(years, np.where(rows["event_index"] >= 0, events, -1e9))
        return counts / yearly_counts(years, year)
    extremes = rows["extremes"]
    maxima = np.fmax.reduce(extremes.reshape(*extremes.shape[:2], -1), axis=2)
    ranks, is_missing = np.argsort(np.argsort(maxima, axis=1), axis=1), np.isnan(maxima)
    count = (~is_missing).sum(axis=1, keepdims=True)
    return np.where(is_missing, np.nan, ndtri((ranks + 0.5) / count))
