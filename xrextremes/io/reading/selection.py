"""Applying `bounds=`, `start=` and `end=`.

Each file is cut before its values are chunked, so that nothing else is read. That cut may keep too
much, as where rows have yet to be sorted into stations. The joined Dataset is then cut exactly.
"""

import warnings
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.calendars import holds_dates
from xrextremes.core.notices import InputWarning, notify
from xrextremes.io.reading.grib import span_name
from xrextremes.io.reading.periods import Period
from xrextremes.io.reading.pieces import cut, taken_from
from xrextremes.io.reading.regions import Region, degrees_of_cells, with_unbroken_longitudes
from xrextremes.sampling.places import are_tracks
from xrextremes.sampling.time.bounds import are_nested, bounds_of, centred

Axes = dict[Hashable, list[Hashable]]  # the series along each time coordinate
Positions = dict[Hashable, NDArray]


class OutsideError(ValueError):
    """Nothing of some data is selected."""


@dataclass(frozen=True)
class Selection:
    region: Region | None = None
    period: Period | None = None
    spares_tracks: bool = False  # the command gives its region to `bin_tracks` instead

    def __bool__(self) -> bool:
        return bool(self.region or self.period)

    def of_files(self, files: Sequence[tuple[xr.Dataset, Axes]]) -> list[xr.Dataset | None]:
        """None stands for a file that has nothing of the selection.

        The files of one template have one and the same `Axes`, and their cells are chosen once.
        """
        lead = _longest_forecast(files) if self.period else 0.0
        found, errors = list[xr.Dataset | None](), []
        cells: dict[int, Positions] = {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # the exact cut gives each warning once
            for data, axes in files:
                try:
                    positions = {} if _is_ragged(data) else self._positions(data, axes, lead, cells)
                    found.append(taken_from(data, positions) if positions else data)
                except OutsideError as error:
                    found.append(None)
                    errors += [error] * bool(axes)
        if errors and len(errors) == sum(bool(axes) for _, axes in files):
            several = (
                f"None of the files has data within the selection. In the first file: {errors[0]}"
            )
            raise OutsideError(several) if errors[1:] else errors[0]
        return found

    def of_joined(self, data: xr.Dataset, axes: Axes) -> xr.Dataset:
        if self.period and not axes:
            raise ValueError("start= and end= need dates or years, and the data have none.")
        positions = self._positions(data, axes, 0.0, {}, is_final=True)
        data = cut(data, positions) if positions else data
        return with_unbroken_longitudes(data) if self.region else data

    def _positions(
        self,
        data: xr.Dataset,
        axes: Axes,
        lead: float,
        cells: dict[int, Positions],
        is_final: bool = False,
    ) -> Positions:
        """Along the dimensions that are not kept whole. `cells` keeps those of each `Axes`."""
        found = self._rows(data, axes, lead) if self.period else {}
        if id(axes) not in cells:
            cells[id(axes)] = self._cells(data, axes, is_final) if self.region else {}
        for dim, own in cells[id(axes)].items():
            is_point = dim in found  # of a track, with a time and a position of its own
            found[dim] = np.intersect1d(found[dim], own) if is_point else own
            if not len(found[dim]):
                raise OutsideError("No point lies both within bounds= and between start= and end=.")
        return {x: own for x, own in found.items() if not _is_whole(own, data.sizes[x])}

    def _rows(self, data: xr.Dataset, axes: Axes, lead: float) -> Positions:
        assert self.period is not None
        found, missed = Positions(), []
        for axis in axes:
            times = data.variables[axis]
            if holds_dates(times):
                is_inside = self.period.holds_dates(_stamps(data, axis, lead), lead)
            elif " " not in str(times.attrs.get("units")):  # years, and not undecoded dates
                is_inside = self.period.holds_years(times.values)
            else:
                continue
            if not is_inside.any():
                missed.append(times.values)
            # A forecast keeps all its steps, and its rows are chosen once they are in one line.
            dim = max(times.dims, key=lambda x: "time" in str(x).lower(), default=None)
            if dim is not None:
                others = tuple(k for k, x in enumerate(times.dims) if x != dim)
                found[dim] = np.flatnonzero(is_inside.any(axis=others))
        if missed and len(missed) == len(axes):
            first, last = (str(x)[:10] for x in (np.nanmin(missed[0]), np.nanmax(missed[0])))
            raise OutsideError(
                f"No time lies between start= and end=: the data run from {first} to {last}."
            )
        return found

    def _cells(self, data: xr.Dataset, axes: Axes, is_final: bool) -> Positions:
        assert self.region is not None
        names = [name for own in axes.values() for name in own] or list(data.data_vars)
        names = ["status"] if "xrextremes_stage" in data.attrs and "status" in data else names
        time = next((dim for axis in axes for dim in data[axis].dims), None)
        if self.spares_tracks and time is not None and are_tracks(data, time):
            return {}
        found, misses, is_placed = Positions(), [], False
        for name in {data.variables[x].dims: x for x in names}.values():
            if (degrees := degrees_of_cells(data, name, time)) is None:
                continue
            inside, is_placed = self.region.holds(degrees), True
            is_known = (degrees[0] + degrees[1]).notnull()
            is_unplaced = inside.ndim < 2 and not is_known.all()
            if is_unplaced and not is_final and time not in inside.dims:
                return {}  # another file may have the missing positions
            if not inside.any():
                misses.append(_outside(degrees))
                continue
            if is_unplaced:
                notify(
                    f"{int((~is_known).sum()):,} stations or points have no position, so bounds= "
                    "leaves them out."
                )
            if not inside.dims:
                return found
            found = self.region.positions(data, inside) | found
        if is_final and not is_placed:
            raise ValueError(
                "bounds= needs the cells' latitudes and longitudes, or a grid mapping, and the "
                "data have neither. Open them whole, and use .sel()."
            )
        if misses and not found:
            raise misses[0]
        return found


def _outside(degrees: Collection[xr.Variable]) -> OutsideError:
    north, east = (f"{float(x.min()):.5g} to {float(x.max()):.5g}" for x in degrees)
    return OutsideError(
        f"No cell lies within bounds=, which are (west, east, south, north): the data have the "
        f"longitudes {east} and the latitudes {north}."
    )


def _is_whole(positions: NDArray, size: int) -> bool:
    return np.array_equal(positions, np.arange(size))


def _is_ragged(data: xr.Dataset) -> bool:
    """Its stations and rows refer to each other by counts or numbers, which a cut would spoil."""
    marks = {"sample_dimension", "instance_dimension"}
    return any(marks & x.attrs.keys() for x in data.variables.values())


def _stamps(data: xr.Dataset, axis: Hashable, lead: float) -> NDArray:
    """The times that the rows will have once they are joined."""
    times = data.variables[axis].values
    if lead or (bounds := bounds_of(data, axis)) is None:
        return times
    return centred(times.ravel(), bounds.reshape(-1, 2)).reshape(times.shape)


def _longest_forecast(files: Sequence[tuple[xr.Dataset, Axes]]) -> float:
    """The seconds before the start that are needed to turn accumulated sums into steps."""
    spans, every = [0.0], []
    for data, axes in files:
        for axis, names in axes.items():
            spans += [float(data[span_name(x)].max()) for x in names if span_name(x) in data.coords]
            if (bounds := bounds_of(data, axis)) is not None:
                every.append(bounds.reshape(-1, 2))
    if every and are_nested(periods := np.concatenate(every)):
        spans.append(float(np.nanmax(np.diff(periods))))
    return float(np.nanmax(spans))
