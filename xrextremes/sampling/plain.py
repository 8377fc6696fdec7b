"""Data from pandas and Pint as plain NumPy types, and times in their plainest form."""

import datetime
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xrextremes.core.calendars import DAY, holds_dates, to_seconds
from xrextremes.core.notices import listing, notify
from xrextremes.core.results import referenced_names
from xrextremes.core.units import dequantified
from xrextremes.sampling.time.bounds import (
    are_nested,
    bounds_of,
    centred,
    is_summed,
    span_coordinate,
)

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")


def with_plain_types(data: xr.Dataset) -> xr.Dataset:
    stacked = {
        x
        for index in data.indexes.values()
        if index.nlevels > 1
        for x in (index.name, *index.names)
    }
    plain = {name: _plain(x) for name, x in data.variables.items() if name not in stacked}
    changed = {name: x for name, x in plain.items() if x is not data.variables[name]}
    coords = {name: x for name, x in changed.items() if name in data.coords}
    values = {name: x for name, x in changed.items() if name not in coords}
    return data.assign_coords(coords).assign(values) if changed else data


def plain_array(array: xr.DataArray) -> xr.DataArray:
    return with_plain_types(array.to_dataset(name="__array__"))["__array__"].rename(array.name)


def _plain(variable: xr.Variable) -> xr.Variable:
    variable = dequantified(variable)
    is_numpy = isinstance(variable.dtype, np.dtype)
    if (is_numpy and variable.dtype != object) or variable.chunks or not variable.size:
        return variable
    values: Any = variable.values.ravel() if is_numpy else variable.data
    if isinstance(variable, xr.IndexVariable):
        values = variable.to_index()
    values = pd.Series(getattr(values, "array", values))
    first = next(iter(values.dropna()[:1]), None)
    if isinstance(first, pd.Period):
        plain = pd.PeriodIndex(values).to_timestamp().to_numpy()
    elif isinstance(first, datetime.date):  # in UTC, if it has a zone
        plain = pd.to_datetime(values.astype(object) if is_numpy else values, utc=True)
        plain = plain.astype("datetime64[us, UTC]").dt.tz_convert(None).to_numpy()
    elif pd.api.types.infer_dtype(values.dropna()) in _NUMBERS:
        is_whole = isinstance(first, int | np.integer) and not is_numpy and not values.hasnans
        dtype = np.float32 if str(values.dtype) == "Float32" else float
        plain = values.to_numpy(int) if is_whole else values.to_numpy(dtype, na_value=np.nan)
    elif is_numpy:
        return variable
    else:
        plain = np.asarray(values.to_numpy(object), str if isinstance(first, pd.Interval) else None)
    return xr.Variable(variable.dims, plain.reshape(variable.shape), variable.attrs)


def with_plain_times(data: xr.Dataset, name: Any) -> xr.Dataset:
    """The times of a variable inside their bounds, and with their spans if some are short."""
    for key, coord in list(data[name].coords.items()):
        if coord.ndim != 1 or not holds_dates(coord):
            continue
        if (bounds := bounds_of(data, key)) is None:
            _check_lost_bounds(coord)
        elif not are_nested(bounds):
            times = (coord.dims, centred(coord.values, bounds), coord.attrs)
            spans = span_coordinate(
                coord.dims[0], bounds, data.attrs.get("history"), is_summed(data[name].attrs)
            )
            data = data.assign_coords({key: times} | spans)
        elif is_summed(data[name].attrs):
            raise ValueError(
                f"By its time bounds, {name!r} is accumulated from the start of each forecast. "
                "Open the file with xrextremes.open(), which gives the amount of each step."
            )
    return data


def _check_lost_bounds(times: xr.DataArray) -> None:
    """CDO stamps a yearly maximum in the middle of what it saw, so a partial year stands out."""
    if not referenced_names(times.variable, "bounds") or not 4 < times.size < 5000:
        return
    years = np.diff(to_seconds(times.values)) / (365.25 * DAY)
    if (np.abs(years[1:-1] - 1) < 0.03).all() and (
        is_off := np.abs(years[[0, -1]] - 1) > 0.09
    ).any():
        notify(
            f"The value of {listing(times.values[[0, -1]][is_off])} seems to cover only part of a "
            "year. That can't be checked, because a DataArray doesn't carry the time bounds. "
            "Sample the Dataset with var=, or open the file with xrextremes.open()."
        )
