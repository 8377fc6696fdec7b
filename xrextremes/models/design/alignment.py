"""Putting a user's covariates on the blocks of a sample, by label."""

import functools
import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.calendars import BLOCK_MONTHS, DAY, Calendar, holds_dates, to_seconds
from xrextremes.core.cells import Arrays, Input, Output, map_cells
from xrextremes.core.matching import select_labels
from xrextremes.core.results import Grid
from xrextremes.models.datasets import COVARIATE, COVARIATE_MONTH
from xrextremes.models.series import month_numbers
from xrextremes.models.spec import Spec
from xrextremes.models.years import calendar_years

_SUFFIXES = ("se", "lower", "upper")
_COVERED = 0.8  # share of its usual number of values, without which a block has no mean


def align_covariates(sample: xr.Dataset, by_role: Mapping[str, Any]) -> dict[str, xr.Variable]:
    """Every covariate named for any parameter, along blocks or years and perhaps the cells."""
    given: dict[str, xr.DataArray] = {}
    for role, covariates in by_role.items():
        if not isinstance(covariates, Mapping):
            raise TypeError(f'{role}= must map names to DataArrays, such as {{"year": years}}.')
        for name, array in covariates.items():
            is_word = isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)
            if not is_word or name.rpartition("_")[2] in _SUFFIXES:
                raise ValueError(
                    f"{name!r} can't name a covariate. Use letters, digits and underscores, and "
                    f"don't end in any of {_SUFFIXES}."
                )
            if not isinstance(array, xr.DataArray) or array.dtype.kind not in "iufb":
                raise TypeError(
                    f"The covariate {name!r} must be a DataArray of numbers, so that its labels "
                    "can be matched. For a trend, use something like sample.time.dt.year."
                )
            earlier = given.setdefault(name, array)
            if earlier is not array and not _may_be_equal(earlier, array):
                raise ValueError(f"{name!r} names two different covariates. Rename one.")
    if given and Spec.of(sample).kind.is_series:
        return _by_month(sample, given)
    return {
        COVARIATE + name: _align(sample, f"The covariate {name!r}", x) for name, x in given.items()
    }


def _by_month(sample: xr.Dataset, given: Mapping[str, xr.DataArray]) -> dict[str, xr.Variable]:
    """Of a series: each covariate's mean in every month, or the value of its year."""
    spec, grid, spans = Spec.of(sample), Grid.of(sample), {}
    for name, array in given.items():
        array = grid.named(array)
        what, own = f"The covariate {name!r}", [x for x in array.dims if x not in grid.sizes]
        labels = array[own[0]] if len(own) == 1 and own[0] in array.coords else None
        if labels is None or not (holds_dates(labels) or labels.dtype.kind in "iu"):
            raise ValueError(f"{what} must run along one coordinate of dates or of whole years.")
        if holds_dates(labels):  # two days on, so that the first of a month lies inside it
            first = month_numbers(spec, to_seconds(labels.values) + 2 * DAY)
        else:
            first = 12 * (labels.values.astype(int) - 1970)
        is_yearly = len(first) < 2 or np.median(np.abs(np.diff(first))) > 10
        first = first // 12 * 12 if is_yearly else first
        spans[name] = grid.align(what, array, (own[0],)), own[0], first, 12 if is_yearly else 1
    ends = [(first.min(), first.max() + length) for *_, first, length in spans.values()]
    months = np.arange(np.min(ends), np.max(ends), dtype=np.int32)
    found = {
        COVARIATE_MONTH: xr.Variable(COVARIATE_MONTH, months, {"long_name": "months since 1970"})
    }
    for name, (variable, along, first, length) in spans.items():
        rows = np.argsort(first)
        limits = first[rows].searchsorted(months - length + 1), first[rows].searchsorted(months + 1)
        (found[COVARIATE + name],) = map_cells(
            functools.partial(_means, rows, *limits, limits[0] < limits[1]),
            {"values": Input(variable, (along,))},
            {"means": Output({COVARIATE_MONTH: len(months)})},
        ).values()
        units = {key: given[name].attrs[key] for key in ("units",) if key in given[name].attrs}
        found[COVARIATE + name].attrs = {"long_name": "covariate"} | units
    return found


def _may_be_equal(one: xr.DataArray, other: xr.DataArray) -> bool:
    if one.chunks is None and other.chunks is None:
        return one.equals(other)
    return getattr(one.data, "name", None) == getattr(other.data, "name", None)


def _align(sample: xr.Dataset, what: str, array: xr.DataArray) -> xr.Variable:
    grid, dim = Grid.of(sample), Spec.of(sample).covariate_dim
    array = grid.named(array)
    own = [name for name in array.dims if name not in grid.sizes]
    if len(own) != 1:
        raise ValueError(
            f"{what} must run along time or blocks, and may also vary by cell. Apart from the "
            f"cells' dimensions, it has {own or 'none: it is constant in each cell'}."
        )
    along = own[0]
    if along not in array.indexes or dim not in sample.indexes:
        if along != dim or array.sizes[along] != sample.sizes[dim]:
            raise ValueError(
                f"{what} runs along {along!r} ({array.sizes[along]}) and the sample along {dim!r} "
                f"({sample.sizes[dim]}), and there are no labels to match. Give both coordinates."
            )
        variable = grid.align(what, array, (along,))
    elif holds_dates(array[along]) and not array.indexes[along].equals(sample.indexes[dim]):
        variable = _block_means(sample, what, array, along)
    else:
        labels = sample.indexes[dim]
        if holds_dates(sample[dim]) and not holds_dates(array[along]):
            labels = pd.Index(calendar_years(sample))
        variable = grid.align(what, select_labels(what, array, along, labels), (along,))
    dims = [dim if name == along else name for name in variable.dims]
    attrs = {"long_name": "covariate"} | {k: array.attrs[k] for k in ("units",) if k in array.attrs}
    return xr.Variable(dims, variable.data.astype(float), attrs)


def _block_means(
    sample: xr.Dataset, what: str, array: xr.DataArray, along: Hashable
) -> xr.Variable:
    """The mean of a dated covariate over each block, within the season."""
    dim, times = Spec.of(sample).covariate_dim, array[along].values
    calendar, seconds = Calendar.of(times), to_seconds(times)
    starts, ends = _block_limits(sample, what, calendar)
    rows = np.argsort(seconds)
    if "months" in sample.attrs and len(rows) > 1.5 * len(starts):
        month = calendar.month_and_day(seconds[rows])[0] % 12 + 1
        rows = rows[np.isin(month, np.array(sample.attrs["months"].split(), int))]
    first, last = np.searchsorted(seconds[rows], starts), np.searchsorted(seconds[rows], ends)
    if (empty := first == last).any():
        raise ValueError(
            f"{what} does not match the sample: it has no value in the block of "
            f"{sample[dim].values[empty][0]} ({empty.sum()} of {len(empty)} blocks have none). "
            "Label the covariate with whole years or with the sample's own labels, or select the "
            "blocks that it covers."
        )
    variable = Grid.of(sample).align(what, array, (along,))
    count = last - first
    needed = _COVERED * np.median(count)
    if dim == "year" and "year_coverage" in sample.coords:
        needed = needed * sample["year_coverage"].values
    return map_cells(
        functools.partial(_means, rows, first, last, count >= needed),
        {"values": Input(variable, (along,))},
        {"means": Output({along: len(starts)})},
    )["means"]


def _block_limits(sample: xr.Dataset, what: str, calendar: Calendar) -> tuple[NDArray, NDArray]:
    """Start and end of each block, in the covariate's calendar."""
    labels, block = sample[Spec.of(sample).covariate_dim], sample.attrs.get("block")
    if not holds_dates(labels):
        if labels.dtype.kind not in "iu":
            raise ValueError(f"{what} has dates, but the sample has neither dates nor years.")
        months = 12 * labels.values.astype(int) + int(sample.attrs.get("start_month", 1)) - 1
        return calendar.month_starts(months), calendar.month_starts(months + 12)
    own, starts = Calendar.of(labels.values), to_seconds(labels.values)
    months = own.month_and_day(starts)[0]
    if block is None and sample.attrs["blocks_per_year"] == 1:
        months, block = months // 12 * 12, "year"
    if block in BLOCK_MONTHS:
        return calendar.month_starts(months), calendar.month_starts(months + BLOCK_MONTHS[block])
    if own.month_days.sum() != calendar.month_days.sum():
        raise ValueError(f"{what} is in the {calendar.name} calendar. Convert it to {own.name}.")
    return starts, starts + (arguments.seconds("block", block) if block else 1e-3)


def _means(
    rows: NDArray, first: NDArray, last: NDArray, is_covered: NDArray, values: NDArray
) -> Arrays:
    padded = np.concatenate([values[:, rows], np.zeros((len(values), 1))], axis=1)
    sums = np.add.reduceat(padded, np.stack([first, last], axis=1).ravel(), axis=1)[:, ::2]
    return {"means": np.where(is_covered, sums / (last - first), np.nan)}
