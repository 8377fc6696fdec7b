"""The small part of a series that is read first. It depends on the shape, and not on the chunks."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.calendars import Calendar, holds_dates, to_seconds
from xrextremes.core.memory import Budget
from xrextremes.core.threads import local_scheduler

Held = TypeVar("Held", xr.DataArray, xr.Dataset)
_SMALL = 2**25  # values of a series, up to which the probe takes all its years
_YEARS_FOR_ONE, _FEWEST_YEARS = 10, 2  # of a larger series, the probe takes one year in ten
_CELLS, _FEWEST_CELLS = 48, 6  # that the probe takes, and that must have values
_MOST_REREAD = 0.15  # share of a series that is read twice, unless memory can't hold the series
_HELD_SHARE = 1 / 8  # of the memory


@dataclass(frozen=True)
class Probe:
    """Some cells that have values, in some years and in time order."""

    series: xr.DataArray  # (time, cell)
    seconds: NDArray
    month: NDArray  # of each row, counted as 12·year + (0 to 11)
    span: float  # years from the whole record's first month to its last
    share: float  # of the record's years that the probe has
    has_all_rows: bool  # whether the whole record has one step, and no gap in its times

    @classmethod
    def of(cls, array: xr.DataArray, time: xr.DataArray) -> "Probe":
        dim, seconds = time.dims[0], to_seconds(time.values)
        if np.isnan(seconds).any():
            raise ValueError("Some of the times are missing (NaT). Drop those rows first.")
        order = np.argsort(seconds, kind="stable")
        seconds, calendar = seconds[order], Calendar.of(time.values)
        month, waits = calendar.month_and_day(seconds)[0], np.diff(seconds)
        years = np.unique(month // 12)
        taken = years[_years_taken(len(years), array.size)]
        rows = np.flatnonzero(np.isin(month // 12, taken))
        part = array.variable.transpose(dim, ...)
        is_whole = len(rows) == len(order) and (np.diff(order) > 0).all()
        values = _some_cells(part, slice(None) if is_whole else order[rows])
        series = xr.DataArray(values, {"time": time.values[order[rows]]}, ("time", "cell"))
        return cls(
            series.rename(array.name).assign_attrs(array.attrs),
            seconds[rows],
            month[rows],
            span=(month[-1] - month[0] + 1) / 12,
            share=len(taken) / len(years),
            has_all_rows=len(waits) > 0 and bool(waits.max() < 1.2 * waits.min()),
        )

    @property
    def step(self) -> float:
        return float(np.median(np.diff(self.seconds))) if len(self.seconds) > 1 else np.nan

    def by_month(self, reduction: np.ufunc, values: NDArray, **options: Any) -> NDArray:
        """(months, cells), in the order of `months`."""
        return reduction.reduceat(values, self.month.searchsorted(self.months), **options)

    @property
    def months(self) -> NDArray:
        return self.month[np.append(0, np.flatnonzero(np.diff(self.month)) + 1)]


def _years_taken(years: int, size: int) -> NDArray:
    if size <= _SMALL:
        return np.arange(years)
    count = min(max(round(years / _YEARS_FOR_ONE), _FEWEST_YEARS), years)
    return ((np.arange(count) + 0.5) * years / count).astype(int)


def lattice(sizes: dict[Hashable, int], most: float) -> dict[Hashable, slice]:
    """About so many cells, evenly spread."""
    slices = {}
    for index, dim in enumerate(sorted(sizes, key=lambda x: (sizes[x], str(x)))):
        count = min(max(round(most ** (1 / (len(sizes) - index))), 1), sizes[dim])
        stride = math.ceil(sizes[dim] / count)
        slices[dim] = slice((sizes[dim] - 1) % stride // 2, None, stride)
        most /= len(range(sizes[dim])[slices[dim]])
    return slices


def _some_cells(series: xr.Variable, rows: NDArray | slice) -> NDArray:
    """The lattice is made finer until it meets enough cells with values, as on a coast."""
    cells, most = dict(list(series.sizes.items())[1:]), _CELLS
    while True:
        part = series.isel(lattice(cells, most)).isel({series.dims[0]: rows})
        values = part.compute(scheduler=local_scheduler()).values.reshape(len(part), -1)
        values = values.astype(np.result_type(values, np.float32), copy=False)
        kept = np.flatnonzero(~np.isnan(np.fmax.reduce(values, axis=0)))
        if len(kept) >= _FEWEST_CELLS or values.shape[1] == math.prod(cells.values()):
            return values[:, kept[:: math.ceil(len(kept) / (2 * _CELLS)) or 1]]
        most *= 30


def held(data: Held, name: Hashable | None, memory: Any) -> Held:
    """The same data, in memory if the probe would otherwise read much of them a second time."""
    if isinstance(data, xr.DataArray):
        return (
            data.persist(scheduler=local_scheduler()) if _is_worth_holding(data, memory) else data
        )
    names = [name] if name in data.data_vars else list(data.data_vars)
    if not all(_is_worth_holding(data[x], memory, len(names)) for x in names):
        return data
    chosen = xr.Dataset({x: data.variables[x] for x in names})
    return data.assign(chosen.persist(scheduler=local_scheduler()).variables)


def _is_worth_holding(array: xr.DataArray, memory: Any, count: int = 1) -> bool:
    times = [x for x in array.coords.values() if x.ndim == 1 and holds_dates(x)]
    if array.chunks is None or not times:
        return False
    if count * array.nbytes > _HELD_SHARE * Budget.of(memory).limit:
        return False
    if array.size <= _SMALL:
        return True
    dim, year = times[0].dims[0], times[0].dt.year.values
    years = np.unique(year)
    taken: dict[Hashable, Any] = {dim: np.isin(year, years[_years_taken(len(years), array.size)])}
    taken |= lattice({x: n for x, n in array.sizes.items() if x != dim}, _CELLS)
    shares = []
    for own, chunks in array.chunksizes.items():
        touched = np.unique(np.repeat(np.arange(len(chunks)), chunks)[taken[own]])
        shares.append(np.array(chunks)[touched].sum() / array.sizes[own])
    return math.prod(shares) > _MOST_REREAD
