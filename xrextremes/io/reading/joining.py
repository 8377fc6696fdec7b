"""Joining files along time, and refusing those that don't belong together."""

import dataclasses
import functools
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xrextremes.core.calendars import Calendar, holds_dates, to_seconds
from xrextremes.core.chunking import loaded
from xrextremes.core.geography import LEVEL_NAME
from xrextremes.core.notices import listing, notify
from xrextremes.io.reading.attributes import agreed_attributes, share_attributes
from xrextremes.io.reading.common_form import Part
from xrextremes.io.reading.concatenation import along_time, check_sizes, rows_of, with_centred_times
from xrextremes.io.reading.identity import on_one_grid, same_labels
from xrextremes.io.reading.members import by_member
from xrextremes.io.reading.networks import Network
from xrextremes.io.reading.options import ReadOptions
from xrextremes.io.reading.overlaps import selected, without_repeats
from xrextremes.io.reading.stations import CHUNK_VALUES, on_times
from xrextremes.sampling.components import LEVEL
from xrextremes.sampling.time.bounds import SPAN


def join(parts: Sequence[Part], options: ReadOptions) -> xr.Dataset:
    parts = _with_moorings_fixed(_in_one_calendar(parts))
    share_attributes(parts)
    if (network := Network.of(parts, options.station)) is not None:
        groups = [_join_grids(group, options.overlap) for group in network.groups]
        return network.labelled(_all_stations(groups, network.dim) if groups[1:] else groups[0])
    if len(kinds := {part.is_track: part.source for part in parts}) > 1:
        raise ValueError(
            f"{kinds[True]} holds tracks and {kinds[False]} a grid or a fixed station. Open them "
            "separately, or choose with variables=."
        )
    return (_join_tracks if parts[0].is_track else _join_grids)(parts, options.overlap)


def _calendar(part: Part) -> str:
    if not holds_dates(part.data.variables["time"]):
        return "years without dates"
    calendar = Calendar.of(part.times)
    return "standard" if calendar.is_like(Calendar()) else calendar.name


def _in_one_calendar(parts: Sequence[Part]) -> list[Part]:
    first = _calendar(parts[0])
    for part in parts:
        if _calendar(part) != first:
            raise ValueError(
                f"The calendars differ: {parts[0].source} has {first} and "
                f"{part.source} has {_calendar(part)}. Open them separately. If they are members "
                "of an ensemble, sample each, and join the samples with xrextremes.join_members()."
            )
    # Files that go beyond 2262 come as cftime, and in either of the Gregorian calendars.
    calendars = [Calendar.of(part.times) for part in parts]
    common = next((x for x in calendars if x.uses_cftime), calendars[0])
    return [
        part if own == common else part.with_times(common.times(to_seconds(part.times)))
        for part, own in zip(parts, calendars, strict=True)
    ]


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
                f"{odd.source} has {odd.series[:5]}. Open each product alone, give the variables "
                "the same name, and join them with xarray.concat."
            )
        notify(
            f"{listing(x for x in every if x not in names)} is left out, since not all track "
            f"files have it: {odd.source} lacks {lost!r}."
        )
    parts = [with_centred_times(part) for part in parts]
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
        rows = rows_of(name, parts, coords["time"])
        values, kept = without_repeats(rows, groups, overlap)
        like = parts[0].data.variables[name].transpose("time", ...)
        attrs = agreed_attributes(part.data.variables[name].attrs for part in parts)
        joined = xr.Variable(like.dims, selected(values, kept, 4 * len(parts)), attrs)
        variables[name] = joined.transpose(*parts[0].data.variables[name].dims)
    labels = {
        name: ("time", values[points], agreed_attributes(part.data[name].attrs for part in parts))
        for name, values in coords.items()
    }
    return xr.Dataset(variables, labels, agreed_attributes(part.data.attrs for part in parts))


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
    holders: dict[Hashable, list[int]] = {}
    for index, part in enumerate(parts):
        for name in part.series:
            holders.setdefault(name, []).append(index)
    batches: dict[tuple[int, ...], list[Hashable]] = {}
    for name, indices in holders.items():
        batches.setdefault(tuple(indices), []).append(name)
    by_axis: dict[Hashable, list[xr.Dataset]] = {}
    for batch, names in batches.items():
        own = [(members[index][0], parts[index]) for index in batch]
        labels = sorted({label for label, _ in own}, key=_natural)
        runs = [along_time(names, [x for key, x in own if key == y], overlap) for y in labels]
        series = runs[0]
        if dim is not None:
            for name in names:
                check_sizes(name, [part for _, part in own])
            series = _side_by_side(runs, pd.Index(labels, name=dim), "all").transpose("time", ...)
        levels = [x for x in varying if LEVEL_NAME.fullmatch(str(x)) and x in own[0][1].data.coords]
        for name in names if levels else ():
            series.variables[name].attrs[LEVEL] = own[0][1].data[levels[0]].item()
        axes = [part.axis for _, part in own]
        by_axis.setdefault("time" if "time" in axes else axes[0], []).append(series)
    for axis, pieces in by_axis.items():
        series = _aligned(pieces, parts)
        series["time"].attrs = next(x for x in parts if x.axis == axis).data["time"].attrs
        called = {"time": axis, SPAN: f"{axis}_span"}
        series = series.rename({k: x for k, x in called.items() if k in series.coords and k != x})
        ordered = {name: series.variables[name] for name in holders if name in series.variables}
        joined = joined.assign_coords(series.coords).assign(ordered)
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


def _all_stations(groups: list[xr.Dataset], dim: Hashable) -> xr.Dataset:
    """In chunks of all times and many stations, as those of one long table are."""
    if not all("time" in group.indexes for group in groups):
        return _side_by_side(groups, dim)
    times = functools.reduce(pd.Index.union, (group.indexes["time"] for group in groups))
    joined = _side_by_side([on_times(group, times) for group in groups], dim)
    width = max(1, CHUNK_VALUES // len(times))
    return joined.assign(
        {
            name: x.chunk({dim: width})
            for name, x in joined.data_vars.variables.items()
            if {"time", dim} <= set(x.dims)
        }
    )


def _side_by_side(pieces: list[xr.Dataset], along: Any, variables: Any = "minimal") -> xr.Dataset:
    """Members or stations, on the union of their times. A row's span is the shortest of theirs."""
    aligned = xr.align(*pieces, join="outer", exclude=[getattr(along, "name", along)], copy=False)
    spans = [x[SPAN].variable for x in aligned if SPAN in x.coords]
    plain = [x.drop_vars(SPAN, errors="ignore") for x in aligned]
    joined = xr.concat(plain, along, variables, coords="different", compat="equals", join="exact")
    if not spans:
        return joined
    shortest = xr.Variable.concat(spans, "__piece__").min("__piece__", keep_attrs=True)
    return joined.assign_coords({SPAN: shortest})


def _aligned(pieces: list[xr.Dataset], parts: Sequence[Part]) -> xr.Dataset:
    if len(pieces) == 1:
        return pieces[0]
    aligned = xr.align(*pieces, join="outer", copy=False)
    variables = {name: x for piece in aligned for name, x in piece.data_vars.variables.items()}
    for piece in pieces:
        positions = aligned[0].indexes["time"].get_indexer(piece.indexes["time"])
        # Padded with NaN at another variable's times, every series would be much larger to read.
        if len(positions) > 2 and np.mean(np.diff(positions) == 1) < 0.8:
            name = next(iter(piece))
            raise ValueError(
                f"{name!r} in {next(x.source for x in parts if name in x.series)} has other time "
                f"steps than the rest of {list(variables)}. Open that variable separately, with "
                "variables=."
            )
    coords = {key: x for piece in aligned[::-1] for key, x in piece.coords.variables.items()}
    return xr.Dataset(variables, coords)
