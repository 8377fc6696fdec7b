"""Joining files along time, and refusing those that don't belong together."""

from collections.abc import Hashable, Sequence
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.calendars import Calendar, to_seconds
from xrextremes.core.geography import find_coordinate
from xrextremes.core.variables import plain_units
from xrextremes.io.forms import Part

_SAME_CALENDAR = {"gregorian": "standard", "proleptic_gregorian": "standard"}
_COMPARED_VALUES = 2**22  # of an overlap, at a time


def join_tracks(parts: Sequence[Part]) -> xr.Dataset:
    """Points end to end, with the variables that every file has."""
    names = [name for name in parts[0].series if all(name in part.series for part in parts)]
    if not names:
        odd = next(part for part in parts if parts[0].series[0] not in part.series)
        raise ValueError(
            f"The track files share no variable: {parts[0].path} has {parts[0].series[:5]} and "
            f"{odd.path} has {odd.series[:5]}. Open each product alone, rename, and xarray.concat."
        )
    for name in names:
        _check_units(name, parts)
    pieces = [
        part.data[names].reset_coords(
            [c for c in part.data[names].coords if c not in ("time", "lat", "lon")], drop=True
        )
        for part in parts
    ]
    joined = xr.concat(
        pieces,
        "time",
        combine_attrs="drop_conflicts",
        data_vars="all",
        coords="all",
        compat="equals",
        join="exact",
    )
    owners = np.repeat(np.arange(len(parts)), [part.data.sizes["time"] for part in parts])
    times = joined["time"].values
    shared = np.flatnonzero(joined.indexes["time"].duplicated(keep=False))
    places = np.column_stack(
        [to_seconds(times[shared]), *(joined[name].values[shared] for name in ("lat", "lon"))]
    )
    _, first, inverse = np.unique(places, axis=0, return_index=True, return_inverse=True)
    kept = shared[first[inverse.ravel()]]
    kept, repeats = (rows[owners[kept] != owners[shared]] for rows in (kept, shared))
    for name in names:
        _check_overlaps(
            name, parts, owners, joined[name].transpose("time", ...).data, kept, repeats, times
        )
    return joined.isel(time=np.delete(np.arange(len(times)), repeats)) if len(repeats) else joined


def join_grids(parts: Sequence[Part]) -> xr.Dataset:
    """Each variable from whichever files have it, in time order, on the union of their times."""
    parts = _on_one_grid(parts)
    joined = parts[0].data.drop_dims("time")
    for part in parts[1:]:
        static = part.data.drop_dims("time")
        joined = joined.merge(
            static.drop_vars(list(joined.variables), errors="ignore"),
            compat="override",
            join="exact",
        )
    names = dict.fromkeys(name for part in parts for name in part.series)
    arrays = [_join_series(name, [part for part in parts if name in part.series]) for name in names]
    aligned = xr.align(*arrays, join="outer", copy=False)
    for name, array in zip(names, arrays, strict=True):
        positions = aligned[0].indexes["time"].get_indexer(array.indexes["time"])
        # Padded with NaN at another variable's times, its record would look full of holes.
        if len(positions) > 2 and np.mean(np.diff(positions) == 1) < 0.8:
            raise ValueError(
                f"{name!r} in {next(part.path for part in parts if name in part.series)} has other "
                f"time steps than the rest of {list(names)}. Open it apart from them, with "
                "variables= or --var."
            )
    for name, coord in list(joined.coords.items()):  # such as a height that differs by variable
        others = [part.data.variables[name] for part in parts if name in part.data.coords]
        if coord.ndim == 0 and not all(_same_labels(coord.variable, other) for other in others):
            joined = joined.drop_vars([name])
    joined = joined.assign(dict(zip(names, aligned, strict=True)))
    joined["time"].attrs = parts[0].data["time"].attrs
    return joined


def _calendar(part: Part) -> str:
    name = Calendar.of(part.data["time"].values).name
    return _SAME_CALENDAR.get(name, name)


def _on_one_grid(parts: Sequence[Part]) -> list[Part]:
    """The parts, with the first one's names for latitude and longitude."""
    first, result = parts[0], list[Part]()
    uses_cftime = [part for part in parts if part.data["time"].dtype == object]
    for part in parts:
        if _calendar(part) != _calendar(first):
            raise ValueError(
                f"The calendars differ: {first.path} has {_calendar(first)} and {part.path} has "
                f"{_calendar(part)}. Open them separately."
            )
        names = {
            find_coordinate(k, part.data.coords): find_coordinate(k, first.data.coords)
            for k in ("latitude", "longitude")
        }
        data = part.data.rename(
            {old: new for old, new in names.items() if None not in (old, new) and old != new}
        )
        if uses_cftime and data["time"].dtype.kind == "M":  # later files went beyond 2262
            calendar = Calendar.of(uses_cftime[0].data["time"].values)
            data = data.assign_coords(time=calendar.times(to_seconds(data["time"].values)))
        result.append(Part(part.path, data, part.precision, False))
        _check_grid(result[0], result[-1], scalars=False)
        for name in part.series:
            _check_grid(next(x for x in result if name in x.series), result[-1], scalars=True)
    return result


def _check_grid(first: Part, part: Part, scalars: bool) -> None:
    for name in sorted(set(part.data.coords) & set(first.data.coords) - {"time"}, key=str):
        own, other = part.data.variables[name], first.data.variables[name]
        if (own.ndim == 0) == scalars and not _same_labels(own, other):
            raise ValueError(
                f"The grids differ: {name!r} is {_brief(other)} in {first.path}, but "
                f"{_brief(own)} in {part.path}. Open only files of one grid, level and member."
            )


def _same_labels(one: xr.Variable, other: xr.Variable) -> bool:
    if one.sizes != other.sizes:
        return False
    values = one.transpose(*other.dims).values
    if "f" in (one.dtype.kind, other.dtype.kind) and {one.dtype.kind, other.dtype.kind} <= set(
        "iuf"
    ):
        return bool(np.allclose(values, other.values, rtol=2e-7, atol=1e-6, equal_nan=True))
    return bool(np.array_equal(values, other.values))


def _brief(variable: xr.Variable) -> str:
    values = variable.values.ravel()
    return (
        f"{values[0]}"
        if values.size == 1
        else f"{values.size} values from {values[0]} to {values[-1]}"
    )


def _check_units(name: Hashable, parts: Sequence[Part]) -> None:
    units = [part.data[name].attrs.get("units") for part in parts]
    for part, own in zip(parts, units, strict=True):
        if plain_units(own) != plain_units(units[0]):
            raise ValueError(
                f"The units of {name!r} differ: {units[0]!r} in {parts[0].path}, but {own!r} in "
                f"{part.path}. Convert one of the files."
            )


def _join_series(name: Hashable, parts: list[Part]) -> xr.DataArray:
    _check_units(name, parts)
    parts = sorted(parts, key=lambda part: to_seconds(part.data["time"].values[:1])[0])
    first = parts[0].data.variables[name]
    axis, arrays = first.dims.index("time"), []
    for part in parts:
        variable = part.data.variables[name]
        if {**variable.sizes, "time": 0} != {**first.sizes, "time": 0}:
            raise ValueError(
                f"The grids differ: {name!r} has sizes {dict(first.sizes)} in {parts[0].path}, but "
                f"{dict(variable.sizes)} in {part.path}. Open only files of one grid."
            )
        cells = {i: chunks for i, chunks in enumerate(first.data.chunks) if i != axis}
        arrays.append(variable.transpose(*first.dims).data.rechunk(cells))
    times = np.concatenate([part.data["time"].values for part in parts])
    owners = np.repeat(np.arange(len(parts)), [array.shape[axis] for array in arrays])
    _, kept, inverse = np.unique(
        np.round(to_seconds(times)), return_index=True, return_inverse=True
    )
    whole = dask.array.concatenate(arrays, axis)
    repeats = np.flatnonzero(kept[inverse] != np.arange(len(times)))
    better = _check_overlaps(
        name, parts, owners, np.moveaxis(whole, axis, 0), kept[inverse[repeats]], repeats, times
    )
    kept[inverse[better]] = better
    # Runs of consecutive rows keep the files' own chunks; a general selection would regroup them.
    runs = np.split(kept, np.flatnonzero(np.diff(kept) != 1) + 1)
    index = [slice(None)] * axis
    if len(runs) > 4 * len(parts):
        ordered = whole[(*index, kept)]
    else:
        ordered = dask.array.concatenate(
            [whole[(*index, slice(run[0], run[-1] + 1))] for run in runs], axis
        )
    attrs = {key: value for key, value in first.attrs.items() if key != "actual_range"}
    return xr.DataArray(ordered, {"time": times[kept]}, first.dims, attrs=attrs)


def _check_overlaps(
    name: Hashable,
    parts: Sequence[Part],
    owners: NDArray,
    whole: Any,
    kept: NDArray,
    repeats: NDArray,
    times: NDArray,
) -> NDArray:
    """Rows may differ by what their files' packing explains, or be empty in one of them.

    Returns the repeats that hold what their kept row lacks, as in forecasts padded with NaN.
    """
    steps, better = np.array([part.precision.get(name, 0.0) for part in parts]), [np.empty(0, int)]
    batch = max(1, _COMPARED_VALUES * len(whole) // whole.size)
    for start in range(0, len(kept), batch):
        rows = kept[start : start + batch], repeats[start : start + batch]
        read = dask.compute(whole[rows[0]], whole[rows[1]], scheduler="synchronous")
        one, other = (values.reshape(len(values), -1) for values in read)
        tolerance = 0.51 * (steps[owners[rows[0]]] + steps[owners[rows[1]]])[:, None]
        is_empty = np.isnan(one).all(axis=1), np.isnan(other).all(axis=1)
        differs = ~np.isclose(one, other, rtol=2e-7, atol=tolerance, equal_nan=True)
        differs[is_empty[0] | is_empty[1]] = False
        if differs.any():
            row, cell = np.argwhere(differs)[0]
            first, second = (parts[owners[own[row]]].path for own in rows)
            raise ValueError(
                f"{first} and {second} overlap and conflict: at {times[rows[0][row]]} {name!r} is "
                f"{one[row, cell]:.7g} in one and {other[row, cell]:.7g} in the other. Remove the "
                "outdated file, or cut the overlap."
            )
        better.append(rows[1][is_empty[0] & ~is_empty[1]])
    return np.concatenate(better)
