"""Joining files along time, and refusing those that don't belong together."""

import dataclasses
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.arguments import describe_duration
from xrextremes.core.calendars import Calendar, holds_dates, to_seconds
from xrextremes.core.chunking import loaded
from xrextremes.core.geography import LEVEL_NAME
from xrextremes.core.notices import listing, notify
from xrextremes.core.units import same_units
from xrextremes.io.reading.accumulations import per_step
from xrextremes.io.reading.common_form import Part
from xrextremes.io.reading.identity import on_one_grid, same_labels
from xrextremes.io.reading.members import by_member
from xrextremes.io.reading.overlaps import Rows, selected, without_repeats
from xrextremes.sampling.bounds import SPAN, are_nested, centred, span_coordinate
from xrextremes.sampling.components import LEVEL

_SAME_CALENDAR = {"gregorian": "standard", "proleptic_gregorian": "standard"}


def join(parts: Sequence[Part], overlap: str) -> xr.Dataset:
    parts = _with_moorings_fixed(_in_one_calendar(parts))
    if len(kinds := {part.is_track: part.source for part in parts}) > 1:
        raise ValueError(
            f"{kinds[True]} holds tracks and {kinds[False]} a grid or a fixed station. Open them "
            "separately, or choose with variables=."
        )
    return _join_tracks(parts, overlap) if parts[0].is_track else _join_grids(parts, overlap)


def _calendar(part: Part) -> str:
    if not holds_dates(part.data["time"]):
        return "years without dates"
    name = Calendar.of(part.data["time"].values).name
    return _SAME_CALENDAR.get(name, name)


def _in_one_calendar(parts: Sequence[Part]) -> list[Part]:
    for part in parts:
        if _calendar(part) != _calendar(parts[0]):
            raise ValueError(
                f"The calendars differ: {parts[0].source} has {_calendar(parts[0])} and "
                f"{part.source} has {_calendar(part)}. Open them separately."
            )
    # Files that go beyond 2262 come as cftime, and in either of the Gregorian calendars.
    calendars = [Calendar.of(part.data["time"].values) for part in parts]
    common = next((x for x in calendars if x.uses_cftime), calendars[0])
    return [
        part
        if own == common
        else _with_times(part, common.times(to_seconds(part.data["time"].values)))
        for part, own in zip(parts, calendars, strict=True)
    ]


def _with_times(part: Part, times: NDArray) -> Part:
    labels = ("time", times, part.data["time"].attrs)
    return dataclasses.replace(part, data=part.data.assign_coords(time=labels))


def _with_moorings_fixed(parts: list[Part]) -> list[Part]:
    """Positions along time make a track, unless no file's ever change."""
    tracks = [part for part in parts if part.is_track]
    places = [
        {name: pd.unique(x.data[name].dropna("time").values) for name in ("lat", "lon")}
        for x in tracks
    ]
    if any(len(values) != 1 for place in places for values in place.values()):
        return parts
    are_points = all(part.data.sizes["time"] == 1 for part in tracks)
    if are_points and len({(x["lat"][0], x["lon"][0]) for x in places}) > 1:
        return parts
    fixed = {
        id(part): part.data.assign_coords(
            {name: ((), values[0], part.data[name].attrs) for name, values in place.items()}
        )
        for part, place in zip(tracks, places, strict=True)
    }
    return [dataclasses.replace(part, data=fixed.get(id(part), part.data)) for part in parts]


def _centred(part: Part) -> Part:
    if part.bounds is None:
        return part
    return _with_times(part, centred(part.data["time"].values, part.bounds))


def _join_tracks(parts: Sequence[Part], overlap: str) -> xr.Dataset:
    """Points end to end, with the variables that every file has."""
    every = dict.fromkeys(name for part in parts for name in part.series)
    names = [name for name in every if all(name in part.series for part in parts)]
    if len(names) < len(every):
        lost = next(name for name in every if name not in names)
        one, odd = (next(x for x in parts if (lost in x.series) == has) for has in (True, False))
        if not names:
            raise ValueError(
                f"The track files share no variable: {one.source} has {one.series[:5]} and "
                f"{odd.source} has {odd.series[:5]}. Open each product alone, rename, and "
                "xarray.concat."
            )
        notify(
            f"{listing(x for x in every if x not in names)} is left out, since not all track "
            f"files have it: {odd.source} lacks {lost!r}."
        )
    parts = [_centred(part) for part in parts]
    coords = {
        name: np.concatenate([part.data[name].values for part in parts])
        for name in ("time", "lat", "lon")
    }
    # One point in two files is one point. Within a file, repeats are the product's own.
    owners = np.repeat(np.arange(len(parts)), [part.data.sizes["time"] for part in parts])
    shared = np.flatnonzero(pd.Index(coords["time"]).duplicated(keep=False))
    places = np.column_stack(
        [to_seconds(values[shared]) for values in coords.values()] if len(shared) else [shared]
    )
    _, first, inverse = np.unique(places, axis=0, return_index=True, return_inverse=True)
    original, same = np.arange(len(owners)), shared[first[inverse.ravel()]]
    original[shared] = np.where(owners[same] != owners[shared], same, shared)
    points, groups = np.unique(original, return_inverse=True)
    variables = {}
    for name in names:
        rows = _rows(name, parts)
        values, kept = without_repeats(rows, groups, overlap)
        like = parts[0].data.variables[name].transpose("time", ...)
        attrs = _agreed(part.data.variables[name].attrs for part in parts)
        joined = xr.Variable(like.dims, selected(values, kept, 4 * len(parts)), attrs)
        variables[name] = joined.transpose(*parts[0].data.variables[name].dims)
    labels = {
        name: ("time", values[points], _agreed(part.data[name].attrs for part in parts))
        for name, values in coords.items()
    }
    return xr.Dataset(variables, labels, _agreed(part.data.attrs for part in parts))


def _agreed(attributes: Iterable[dict[Any, Any]]) -> dict[Any, Any]:
    """The attributes on which no two files differ, and the first one's spelling of the units."""
    agreed, disputed = dict[Any, Any](), set[Any]()
    for attrs in attributes:
        disputed |= {k for k, x in attrs.items() if not np.array_equal(agreed.setdefault(k, x), x)}
    return {key: value for key, value in agreed.items() if key not in disputed or key == "units"}


def _join_grids(parts: Sequence[Part], overlap: str) -> xr.Dataset:
    """Each variable from whichever files have it, in time order, on the union of their times."""
    dim, members = by_member(parts) or (None, [(None, part) for part in parts])
    parts = on_one_grid([part for _, part in members])
    joined = with_static_fields(parts[0].data.drop_dims("time"), [x.data for x in parts[1:]])
    varying: list[Hashable] = []
    for name, coord in list(joined.coords.variables.items()):  # a height may differ by variable
        others = [part.data.variables[name] for part in parts if name in part.data.coords]
        is_label = name not in ("lat", "lon") and not coord.ndim
        if is_label and not all(same_labels(name, coord, other) for other in others):
            joined, varying = joined.drop_vars([name]), [*varying, name]
    by_axis: dict[Hashable, dict[Hashable, xr.DataArray]] = {}
    for name in dict.fromkeys(name for part in parts for name in part.series):
        own = [(label, x) for (label, _), x in zip(members, parts, strict=True) if name in x.series]
        labels = sorted({label for label, _ in own}, key=_natural)
        arrays = [_join_series(name, [x for key, x in own if key == y], overlap) for y in labels]
        array = (
            arrays[0]
            if dim is None
            else _side_by_side(name, [x for _, x in own], arrays, pd.Index(labels, name=dim))
        )
        levels = [x for x in varying if LEVEL_NAME.fullmatch(str(x)) and x in own[0][1].data.coords]
        if levels:
            array.attrs[LEVEL] = own[0][1].data[levels[0]].item()
        axes = [part.axis for _, part in own]
        by_axis.setdefault("time" if "time" in axes else axes[0], {})[name] = array
    for axis, arrays_of_axis in by_axis.items():
        series = _aligned(arrays_of_axis, parts)
        series["time"].attrs = next(x for x in parts if x.axis == axis).data["time"].attrs
        names = {"time": axis, SPAN: f"{axis}_span"}
        series = series.rename({k: x for k, x in names.items() if k in series.coords and k != x})
        joined = joined.assign(series.data_vars)
    if dim is not None:
        joined[dim].attrs = {"standard_name": "realization", "long_name": "ensemble member"}
    return joined


def _natural(label: Any) -> Any:
    """So that r2 comes before r10."""
    return (len(label), label) if isinstance(label, str) else (0, label)


def with_static_fields(data: xr.Dataset, others: Iterable[xr.Dataset]) -> xr.Dataset:
    """With the fields of `others` that are new to it, don't change with time, and fit its cells."""
    for other in others:
        new = {
            name: variable
            for name, variable in other.variables.items()
            if name not in data.variables
            and "time" not in variable.dims
            and all(data.sizes.get(dim, size) == size for dim, size in variable.sizes.items())
        }
        if new:
            data = data.assign_coords({k: x for k, x in new.items() if k in other.coords})
            data = data.assign({k: x for k, x in new.items() if k not in other.coords})
    lazy = {name: loaded(x) for name, x in data.coords.variables.items() if x.chunks}
    return data.assign_coords(lazy)


def _side_by_side(
    name: Hashable, parts: list[Part], arrays: list[xr.DataArray], members: pd.Index
) -> xr.DataArray:
    _check_alike(name, parts)
    aligned = xr.align(*arrays, join="outer", copy=False)
    spans = [x[SPAN].variable for x in aligned if SPAN in x.coords]
    plain = [x.drop_vars(SPAN, errors="ignore") for x in aligned]
    joined = xr.concat(plain, members, join="exact").transpose("time", ...)
    return (
        joined.assign_coords(
            {SPAN: xr.Variable.concat(spans, "__member__").min("__member__", keep_attrs=True)}
        )
        if spans
        else joined
    )


def _aligned(arrays: dict[Hashable, xr.DataArray], parts: Sequence[Part]) -> xr.Dataset:
    aligned = xr.align(*arrays.values(), join="outer", copy=False)
    for name, array in arrays.items():
        positions = aligned[0].indexes["time"].get_indexer(array.indexes["time"])
        # Padded with NaN at another variable's times, every series would be much larger to read.
        if len(positions) > 2 and np.mean(np.diff(positions) == 1) < 0.8:
            raise ValueError(
                f"{name!r} in {next(x.source for x in parts if name in x.series)} has other time "
                f"steps than the rest of {list(arrays)}. Open it apart from them, with variables=."
            )
    coords = {key: x.variable for array in aligned[::-1] for key, x in array.coords.items()}
    return xr.Dataset({x: array.variable for x, array in zip(arrays, aligned, strict=True)}, coords)


def _check_alike(name: Hashable, parts: Sequence[Part]) -> None:
    first = parts[0].data.variables[name]
    for part in parts:
        variable = part.data.variables[name]
        units = first.attrs.get("units"), variable.attrs.get("units")
        if not same_units(*units):
            raise ValueError(
                f"The units of {name!r} differ: {units[0]!r} in {parts[0].source}, but "
                f"{units[1]!r} in {part.source}. Convert one of the files."
            )
        if {**variable.sizes, "time": 0} != {**first.sizes, "time": 0}:
            raise ValueError(
                f"The grids differ: {name!r} has sizes {dict(first.sizes)} in {parts[0].source}, "
                f"but {dict(variable.sizes)} in {part.source}. Open only files of one grid."
            )


def _rows(name: Hashable, parts: Sequence[Part]) -> Rows:
    _check_alike(name, parts)
    first = parts[0].data.variables[name].transpose("time", ...)
    cells = dict(list(enumerate(dask.array.asarray(first.data).chunks))[1:])
    arrays = [dask.array.asarray(x.data.variables[name].transpose(*first.dims).data) for x in parts]
    values = dask.array.concatenate([array.rechunk(cells) for array in arrays])
    return Rows(name, parts, values, np.concatenate([x.data["time"].values for x in parts]))


def _join_series(name: Hashable, parts: list[Part], overlap: str) -> xr.DataArray:
    parts = sorted(parts, key=lambda part: to_seconds(part.data["time"].values[:1])[0])
    known = [part.bounds for part in parts if part.bounds is not None]
    bounds = np.concatenate(known) if len(known) == len(parts) else None
    if bounds is not None and are_nested(bounds):
        bounds = None  # they say when a forecast began, and not which time a row is about
    else:
        parts = [_centred(part) for part in parts]
    rows = _rows(name, parts)
    seconds = to_seconds(rows.times)
    if all(name in part.starts for part in parts):
        starts = np.concatenate([part.starts[name] for part in parts])
        ends = np.concatenate(known)[:, 1] if len(known) == len(parts) else seconds
        amounts = per_step(name, parts[0].source, rows.values, starts, ends)
        rows = dataclasses.replace(rows, values=amounts)
    first, groups = _same_times(rows, seconds, bounds)
    values, kept = without_repeats(rows, groups, overlap)
    _check_interleaving(rows, first, bounds)
    _check_steps(name, parts)
    like = parts[0].data.variables[name]
    attrs = {key: value for key, value in like.attrs.items() if key != "actual_range"}
    coords = {"time": rows.times[first]} | (
        {} if bounds is None else span_coordinate("time", bounds[first])
    )
    dims = like.transpose("time", ...).dims
    joined = xr.DataArray(selected(values, kept, 4 * len(parts)), coords, dims, name, attrs)
    return joined.transpose(*like.dims)


def _same_times(rows: Rows, seconds: NDArray, bounds: NDArray | None) -> tuple[NDArray, NDArray]:
    """The first row of each time, in order, and each row's place among those."""
    waits = np.abs(np.diff(seconds))
    # Times that were decoded from fractions of days are a little off.
    is_rapid = (
        len(waits) > 0 and 0 < np.median(waits) <= 2 and holds_dates(rows.parts[0].data["time"])
    )
    keys = np.round(seconds, 3 if is_rapid else 0)
    if bounds is not None and len(rows.parts) > 1 and (bounds[:, 1] - bounds[:, 0] > 2).all():
        # Rows about the same period are the same row, wherever in it each file stamps them.
        _, first, period = np.unique(
            np.round(bounds), axis=0, return_index=True, return_inverse=True
        )
        same = first[period.ravel()]
        keys = np.where(rows.owners[same] != rows.owners, keys[same], keys)
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def _check_steps(name: Hashable, parts: Sequence[Part]) -> None:
    long_enough = [part for part in parts if part.data.sizes["time"] > 10]
    steps = {float(np.median(np.diff(to_seconds(x.data["time"].values)))): x for x in long_enough}
    if steps and max(steps) > 1.5 * min(steps) > 0:
        fine, coarse = (
            f"{describe_duration(round(x, 3))} in {steps[x].source}"
            for x in (min(steps), max(steps))
        )
        notify(
            f"The time step of {name!r} is {fine}, but {coarse}. Coarser data have lower extremes, "
            "and nothing corrects for that."
        )


def _check_interleaving(rows: Rows, kept: NDArray, bounds: NDArray | None) -> None:
    sources = {part.source: index for index, part in enumerate(rows.parts)}
    owners = np.array([sources[part.source] for part in rows.parts])[rows.owners[kept]]
    changes = np.diff(owners) != 0
    if bounds is not None:
        shared = bounds[kept[:-1], 1] - bounds[kept[1:], 0] > 2
        lengths = np.diff(bounds[kept], axis=1)[:, 0]
        # Running sums and means overlap within each file too, by just as much.
        is_running = (shared & ~changes).any() or any(
            x.bounds is not None and (x.bounds[:-1, 1] - x.bounds[1:, 0] > 2).any()
            for x in rows.parts
        )
        if (
            (clash := shared & changes & (lengths[1:] > 0)).any()
            and not is_running
            and len(kept) > len(sources)
        ):
            at = clash.argmax()
            raise ValueError(
                f"{rows.parts[owners[at]].source} and {rows.parts[owners[at + 1]].source} overlap "
                f"and conflict: by their time bounds, their rows of {rows.name!r} near "
                f"{rows.times[kept[at]]} cover the same time. Open them separately."
            )
    elif changes.sum() > max(0.3 * len(kept), 4 * len(sources)):
        at = changes.argmax()
        notify(
            f"{rows.parts[owners[at]].source} and {rows.parts[owners[at + 1]].source} cover the "
            f"same period at different times, and their {rows.name!r} was woven into one series. "
            "If they are different runs or stations, open them separately."
        )
