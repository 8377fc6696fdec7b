"""The samples of an ensemble's members side by side, whatever their calendars and years."""

import functools
import itertools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.associations import ASSOCIATED, associations_in, attributes_of
from xrextremes.core.calendars import BLOCK_MONTHS, Calendar, holds_dates, to_seconds
from xrextremes.core.chunking import loaded
from xrextremes.core.joins import SPAN_ATTRIBUTES
from xrextremes.core.kinds import kind_of
from xrextremes.core.matching import check_same_place, on_cells
from xrextremes.core.notices import notify
from xrextremes.core.provenance import HISTORY
from xrextremes.core.results import SAMPLE, Grid, require
from xrextremes.core.units import same_units
from xrextremes.models.datasets import own_coords, sample_of
from xrextremes.models.years import calendar_years
from xrextremes.sampling.peaks import event_dates

# What must be the same for the members' extremes to mean the same.
_SHARED = (
    *("sample_kind", "tail", "block", "blocks_per_year", "start_month", "months", "season_days"),
    *("separation", "by", "resolved", "duration_statistic", "fixed_interval", "pooled_over"),
    *("adjustment", ASSOCIATED),
)
_BLANKS = {"observed": 0.0, "event_year": -1}


def join_members(samples: Any, dim: Hashable) -> xr.Dataset:
    if isinstance(samples, list | tuple):
        samples = dict(enumerate(samples))
    is_mapping = isinstance(samples, Mapping) and not isinstance(samples, xr.Dataset)
    if not (is_mapping and samples and all(isinstance(x, xr.Dataset) for x in samples.values())):
        raise TypeError("join_members() needs a list of samples, or a mapping of names to samples.")
    members = {k: sample_of(require(x, "join_members", SAMPLE)) for k, x in samples.items()}
    first = next(iter(members.values()))
    _check_alike(members)
    if dim in first.dims or dim in first.variables:
        raise ValueError(f"The samples have a {dim!r} already. Choose another name with dim=.")
    calendars = [Calendar.named(x.attrs.get("calendar")) for x in members.values()]
    is_mixed = len(set(calendars)) > 1
    grid = Grid.of(first)
    pieces = [_on_cells_of(grid, first.attrs["sample_dim"], name, x) for name, x in members.items()]
    if is_mixed:
        pieces = [_in_gregorian(*pair) for pair in zip(pieces, calendars, strict=True)]
    _mention_periods(pieces, dim)
    pieces = _on_shared_record(pieces, first.attrs["sample_dim"])
    names = [name for name in pieces[0].data_vars if all(name in x for x in pieces)]
    variables = {
        str(name): xr.Variable.concat([x.variables[name] for x in pieces], dim) for name in names
    }
    agreed = xr.merge(
        [xr.Dataset(attrs=x.attrs) for x in members.values()], combine_attrs="drop_conflicts"
    )
    attrs = {k: x for k, x in agreed.attrs.items() if k not in SPAN_ATTRIBUTES}
    attrs |= {key: first.attrs.get(key) for key in ("sample_dim", "source_units", "calendar")}
    attrs |= attributes_of(associations_in(first))
    attrs |= {"calendar": Calendar.name} if is_mixed else {}
    attrs["member_calendars"] = " ".join(x.name for x in calendars)
    steps = {name: str(x.attrs.get(HISTORY, "")).splitlines() for name, x in members.items()}
    attrs[HISTORY] = "\n".join(f"# {name}: {x}" for name, own in steps.items() for x in own) or None
    attrs["capacity"] = pieces[0].sizes.get("event")
    described = {"standard_name": "realization", "long_name": "ensemble member"}
    coords = own_coords(pieces[0], grid) | {dim: xr.Variable(dim, list(members), described)}
    return Grid(grid.sizes, grid.coords, grid.links, attrs).result(SAMPLE, variables, coords)


def _check_alike(members: Mapping[Any, xr.Dataset]) -> None:
    (label, first), *others = members.items()
    if kind_of(first.attrs).is_series:
        raise ValueError(
            "join_members() takes maxima, the r largest or peaks. Exceedances need the same times "
            "in every member: join the series, and then sample them."
        )
    units = ("source_units", *(f"{x.variable}_units" for x in associations_in(first)))
    for name, sample in others:
        for key in (*_SHARED, *units):
            own, other = first.attrs.get(key), sample.attrs.get(key)
            if not (same_units(own, other) if key in units else own == other):
                raise ValueError(
                    f"The members differ in their {key}: {label!r} has {own}, and {name!r} has "
                    f"{other}. Sample them all in the same way."
                )


def _on_cells_of(grid: Grid, sample_dim: str, name: Any, sample: xr.Dataset) -> xr.Dataset:
    """Its variables, with the labels of only its own dimensions."""
    own_grid = Grid.of(sample)
    check_same_place(f"The member {name!r}", own_grid.coords.coords, grid.coords.coords)
    own = tuple(dim for dim in sample.dims if dim not in own_grid.sizes)
    variables = {
        key: on_cells(f"The member {name!r}", grid.named(array), grid.sizes, grid.coords, own)
        for key, array in sample.data_vars.items()
        if key not in own_grid.coords.variables
    }
    if lacking := [dim for dim in grid.sizes if dim not in variables["status"].dims]:
        raise ValueError(f"The member {name!r} lacks the dimension {lacking[0]!r} of the first.")
    labels = {dim: sample.variables[dim] for dim in own if dim in sample.indexes}
    names = {sample.attrs["sample_dim"]: sample_dim}
    return xr.Dataset(variables, labels, sample.attrs).rename(
        {k: x for k, x in names.items() if k != x}
    )


def _in_gregorian(sample: xr.Dataset, calendar: Calendar) -> xr.Dataset:
    """Each date keeps its month, and its share of that month."""
    if "event_time" in sample:
        years = sample["year"].values.astype(int)
        months = np.arange(12 * years.min(), 12 * years.max() + 25)
        starts = calendar.month_starts(months), Calendar().month_starts(months)
        times = xr.apply_ufunc(
            functools.partial(_moved, *starts),
            sample.variables["event_time"],
            dask="parallelized",
            output_dtypes=[float],
        )
        return sample.assign(event_time=event_dates(Calendar(), starts[1], times))
    dim = next(x for x in sample.indexes if x not in ("rank", "direction", "duration"))
    if not holds_dates(labels := loaded(sample.variables[dim])):
        return sample
    if sample.attrs.get("block", "year") not in BLOCK_MONTHS:
        raise ValueError(
            'Blocks of a fixed length differ between calendars. Use "year", "quarter" or "month".'
        )
    months = Calendar.of(labels.values).month_and_day(to_seconds(labels.values))[0]
    return sample.assign_coords(
        {dim: (dim, Calendar().times(Calendar().month_starts(months)), labels.attrs)}
    )


def _moved(own_starts: NDArray, starts: NDArray, times: NDArray) -> NDArray:
    return np.interp(to_seconds(times), own_starts, starts)


def _mention_periods(pieces: list[xr.Dataset], dim: Hashable) -> None:
    years = [calendar_years(x) for x in pieces]
    spans = sorted((x.values.min(), x.values.max()) for x in years if x is not None)
    if spans[1:] and all(one[1] <= other[0] for one, other in itertools.pairwise(spans)):
        notify(
            f"The samples follow each other in time, but are put side by side along {dim!r}. If "
            "they are one record, extend the first by the later series instead."
        )


def _on_shared_record(pieces: list[xr.Dataset], dim: str) -> list[xr.Dataset]:
    """On the years of any member, and with room for the events of each."""
    if dim == "event":
        most = max(x.sizes["event"] for x in pieces)
        numbered = (x.assign_coords(event=np.arange(x.sizes["event"])) for x in pieces)
        room = {"event": pd.RangeIndex(most)}
        pieces = [x.reindex(room, fill_value=_BLANKS).drop_vars("event") for x in numbered]
    record = "year" if dim == "event" else dim
    if any(
        not x.drop_dims(record).coords.equals(pieces[0].drop_dims(record).coords) for x in pieces
    ):
        raise ValueError(
            "The members differ in their ranks, sectors or durations. Give them the same."
        )
    return list(xr.align(*pieces, join="outer", fill_value=_BLANKS, copy=False))
