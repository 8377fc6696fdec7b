"""Whether two files are about the same cells: stations, levels and projections, within rounding."""

import dataclasses
import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy  # It imports its subpackages at their first use.
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.calendars import holds_dates
from xrextremes.core.chunking import loaded
from xrextremes.core.geography import LEVEL_NAME, find_positions, is_coordinate, is_position
from xrextremes.core.results import referenced_names
from xrextremes.core.units import converted
from xrextremes.io.reading.common_form import Part
from xrextremes.io.reading.detection import TABLE
from xrextremes.sampling.places import ONE_SITE_KM, spread_km

_SAME_PLACE_DEGREES = 1e-3
_PLATFORM = (
    *("platform_code", "wmo_platform_code", "site_code", "station_id", "station"),
    *("platform_id", "station_name", "wmo_id"),
)
_WRF_DOMAIN = ("MAP_PROJ", "TRUELAT1", "TRUELAT2", "STAND_LON", "CEN_LAT", "CEN_LON", "DX", "DY")
_CURE = 'Open only files of one grid and level. If each file is a station, give station="file".'


def on_one_grid(parts: Sequence[Part]) -> list[Part]:
    """The parts with the first one's names and order of cells. Raises if they have other cells."""
    scenarios = {str(x.data.attrs.get("experiment_id")): x for x in parts}
    if len(futures := [name for name in scenarios if re.match("ssp|rcp", name)]) > 1:
        raise ValueError(
            f"The scenarios differ: {scenarios[futures[0]].source} is of {futures[0]}, and "
            f"{scenarios[futures[1]].source} of {futures[1]}. Open one scenario at a time."
        )
    result, first_with = [_with_loaded_labels(parts[0])], dict[Hashable, Part]()
    passed: dict[object, Part] = {}  # by their cells: parts that needed no change
    for index, given in enumerate(parts):
        part = given
        if part.cells in passed and _are_alike(passed[part.cells], part):
            result.append(part)
            continue
        if index:
            part = _conformed(result[0], _with_loaded_labels(part))
        for other in {id(x): x for name in part.series if (x := first_with.get(name))}.values():
            part = part if other is result[0] else _conformed(other, part)
            _check_scalars(other, part)
            _check_projection(other, part)
        part = part if index else result.pop()
        result.append(part)
        first_with = dict.fromkeys(part.series, part) | first_with
        if _is_unchanged(given, part):
            passed[given.cells] = given
    return result


def _are_alike(first: Part, part: Part) -> bool:
    """Whether two parts with the same cells also have the same global attributes that matter."""
    one, other = first.data.attrs, part.data.attrs
    return all(
        key in one and key in other and np.array_equal(one[key], other[key])
        for key in (*_PLATFORM, *_WRF_DOMAIN)
        if key in one or key in other
    )


def _is_unchanged(given: Part, conformed: Part) -> bool:
    """Whether nothing was renamed or put in another order."""
    before, after = given.data.variables, conformed.data.variables
    return before.keys() == after.keys() and all(
        before[name].dims == after[name].dims and before[name].data is after[name].data
        for name in given.series
    )


def _cell_dims(part: Part) -> list[Hashable]:
    dims = dict.fromkeys(dim for name in part.series for dim in part.data.variables[name].dims)
    return [dim for dim in dims if dim != "time"]


def _labels(part: Part) -> list[Hashable]:
    """The coordinates that say which cell is which. Beside positions, others are mere fields."""
    cells, coords = set(_cell_dims(part)), part.data.coords
    positions = find_positions(coords, tuple(cells))
    placed = {dim for name in positions for dim in coords[name].dims}
    return [
        name
        for name, x in coords.variables.items()
        if x.ndim
        and set(x.dims) <= cells
        and (name in (*positions, *x.dims) or "cf_role" in x.attrs or not set(x.dims) & placed)
    ]


def _with_loaded_labels(part: Part) -> Part:
    lazy = {x: loaded(part.data.variables[x]) for x in _labels(part) if part.data[x].chunks}
    return dataclasses.replace(part, data=part.data.assign_coords(lazy)) if lazy else part


def _conformed(first: Part, part: Part) -> Part:
    part = dataclasses.replace(part, data=part.data.rename(_other_names(first, part)))
    shared = [name for name in _labels(first) if name in part.data.coords]
    differing = [
        x for x in shared if not same_labels(x, first.data.variables[x], part.data.variables[x])
    ]
    data = part.data
    for dim in {dim for name in differing for dim in first.data[name].dims}:
        along = [x for x in shared if first.data[x].dims == (dim,) == data[x].dims]
        if (order := _order(first.data, data, along)) is not None:
            is_reversed = (np.diff(order) == -1).all()
            data = data.isel({dim: slice(None, None, -1) if is_reversed else order})
            if dim in along and _is_counter(first.data[dim]) and _is_counter(part.data[dim]):
                data = data.assign_coords({dim: first.data.variables[dim]})
    for name in sorted(shared, key=str) if differing else ():
        if not same_labels(name, first.data.variables[name], data.variables[name]):
            raise _differing(name, first, part)
    # The first part's own arrays, so that a thousand files don't each keep their positions.
    labels = {name: first.data.variables[name] for name in shared}
    return dataclasses.replace(part, data=data.assign_coords(labels) if labels else data)


def _other_names(first: Part, part: Part) -> dict[Hashable, Hashable]:
    """Of positions, and of any dimension that a shared series has in place of another."""
    pairs = (find_positions(x.data.coords, tuple(_cell_dims(x))) for x in (part, first))
    names = dict(zip(*pairs, strict=False))
    for name in set(part.series) & set(first.series):
        own, other = (x.data.variables[name].dims for x in (part, first))
        extra = [dim for dim in own if dim not in other and dim not in names]
        lacking = [dim for dim in other if dim not in own and dim not in names.values()]
        if len(extra) == len(lacking) == 1:
            names[extra[0]] = lacking[0]
    levels = [[x for x in own.data.coords if LEVEL_NAME.fullmatch(str(x))] for own in (part, first)]
    if all(len(own) == 1 for own in levels) and set(part.series) & set(first.series):
        names.setdefault(levels[0][0], levels[1][0])
    taken = {*part.data.variables, *part.data.dims}
    return {old: new for old, new in names.items() if new not in taken}


def _is_counter(label: xr.DataArray) -> bool:
    is_plain = label.dtype.kind in "iu" and "cf_role" not in label.attrs
    return is_plain and label.values[0] in (0, 1) and bool((np.diff(label.values) == 1).all())


def _order(first: xr.Dataset, data: xr.Dataset, names: list[Hashable]) -> NDArray | None:
    """Where each of the first's cells is among the other's, if names or places show it.

    Bare whole numbers don't: a file may well number its stations as they come.
    """
    if not names or first[names[0]].size != data[names[0]].size:
        return None
    points: list[list[NDArray]] = [[], []]
    for name in names:
        pair = first.variables[name], data.variables[name]
        if any(x.dtype.kind not in "iuf" for x in pair):
            codes = pd.factorize(np.concatenate([_texts(x.values) for x in pair]))[0]
            columns = [1e6 * x for x in np.split(codes, 2)]
        elif pair[0].dtype.kind == "f" or "units" in pair[0].attrs or is_position(name, pair[0]):
            columns = [pair[0].values, _in_units_of(*pair)]
            if is_coordinate("longitude", name, pair[0].attrs):
                columns = [(x + 0.0137) % 360 for x in columns]  # a seam on which no grid lies
        else:
            continue
        for own, column in zip(points, columns, strict=True):
            own.append(np.nan_to_num(column.astype(float)))
    if not points[0]:
        return None
    order = scipy.spatial.KDTree(np.stack(points[1], axis=1)).query(np.stack(points[0], axis=1))[1]
    return order if len(np.unique(order)) == len(order) > 1 else None


def _texts(values: NDArray) -> NDArray:
    words = [x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in values.flat]
    return np.array([word.strip("\0 ").casefold() for word in words], object)


def _in_units_of(one: xr.Variable, other: xr.Variable) -> NDArray:
    values = other.transpose(*one.dims).values
    return converted(values, other.attrs.get("units"), one.attrs.get("units"))


def same_labels(name: Hashable, one: xr.Variable, other: xr.Variable) -> bool:
    if one.sizes != other.sizes:
        return False
    if one.dtype.kind not in "iuf" or other.dtype.kind not in "iuf":
        return bool(np.array_equal(_texts(one.values), _texts(other.transpose(*one.dims).values)))
    values, others = one.values, _in_units_of(one, other)
    if np.array_equal(values, others) or {values.dtype.kind, others.dtype.kind} <= set("iu"):
        return bool(np.array_equal(values, others))
    apart = np.abs(values.astype(float) - others)
    if is_coordinate("longitude", name, one.attrs):
        apart = np.abs((apart + 180) % 360 - 180)
    # Single precision, computed in a few steps; or, for a place, written with few decimals.
    tolerance = 1e-6 * np.nanmax(np.abs(values), initial=1)
    steps = np.abs(np.diff(values.astype(float).ravel()))
    spacing = np.median(steps[steps > 0]) if (steps > 0).any() else np.inf
    if is_position(name, one) or "degree" in str(one.attrs.get("units")):
        tolerance = _SAME_PLACE_DEGREES / (57.3 if "rad" in str(one.attrs.get("units")) else 1)
    tolerance = min(tolerance, 0.2 * spacing)
    return bool(((apart <= tolerance) | (np.isnan(values) & np.isnan(others))).all())


def _differing(name: Hashable, first: Part, part: Part, *values: Any) -> ValueError:
    arrays = [np.ravel(x) for x in values or (first.data[name].values, part.data[name].values)]
    if len(arrays[0]) != len(arrays[1]):
        shown = [f"{len(x)} values from {x[0]} to {x[-1]}" for x in arrays]
    else:
        unequal = np.flatnonzero(_texts(arrays[0]) != _texts(arrays[1]))
        at = unequal[0] if len(unequal) else 0
        shown = [f"{x[at]}" + f" at index {at}" * (len(x) > 1) for x in arrays]
    return ValueError(
        f"The grids differ: {name!r} is {shown[0]} in {first.source}, but {shown[1]} in "
        f"{part.source}. {_CURE}"
    )


def _check_scalars(first: Part, part: Part) -> None:
    """Heights, positions and names. Dates, such as the start of a forecast, name no cell."""
    pair = first.data, part.data
    positions = find_positions(first.data.coords, ())
    is_placed = bool(positions) and all(
        x in part.data.coords and not part.data[x].ndim for x in positions
    )
    platforms = [key for key in _PLATFORM if all(str(x.attrs.get(key, "")).strip() for x in pair)]
    differing = [key for key in platforms if pair[0].attrs[key] != pair[1].attrs[key]]
    if differing and not is_placed and not _cell_dims(part):
        raise _differing(differing[0], first, part, *(x.attrs[differing[0]] for x in pair))
    is_moved = False  # a mooring is never laid again in quite the same place
    if is_placed and not differing and (platforms or part.source.kind == TABLE):
        places = [np.array([float(x[name]) for x in pair]) for name in positions]
        is_moved = spread_km(*places) < ONE_SITE_KM
    for name, one in first.data.coords.variables.items():
        other = part.data.coords.variables.get(name)
        if other is None or one.ndim or other.ndim or holds_dates(one):
            continue
        is_marker = one.attrs.keys() & {"grid_mapping_name", "crs_wkt", "topology_dimension"}
        if not (is_marker or (is_moved and name in positions) or same_labels(name, one, other)):
            raise _differing(name, first, part)


def _check_projection(first: Part, part: Part) -> None:
    if all(find_positions(x.data.coords, tuple(_cell_dims(x))) for x in (first, part)):
        return  # latitudes and longitudes have been compared, and they say more
    for name in set(first.series) & set(part.series):
        one, other = (_projection(x, name) for x in (first, part))
        for key in sorted(one.keys() & other.keys()):
            values = np.ravel(one[key]), np.ravel(other[key])
            if all(x.dtype.kind in "iuf" for x in values):
                turn = 360 if re.search("longitude|meridian|_LON", key) else np.inf
                own, others = (np.where(x < 0, x + turn, x) if turn == 360 else x for x in values)
                is_same = np.allclose(
                    np.unique(own)[[0, -1]], np.unique(others)[[0, -1]], 1e-6, 1e-4
                )
            else:
                is_same = np.array_equal(*values)
            if not is_same:
                raise _differing(f"the projection's {key}", first, part, *values)


def _projection(part: Part, name: Hashable) -> dict[str, Any]:
    """Its parameters, without the names and descriptions that tools spell as they like."""
    facts = {key: part.data.attrs[key] for key in _WRF_DOMAIN if key in part.data.attrs}
    for mapping in referenced_names(part.data.variables[name], "grid_mapping"):
        attrs = part.data[mapping].attrs if mapping in part.data.variables else {}
        facts |= {
            k: x for k, x in attrs.items() if k == "grid_mapping_name" or not isinstance(x, str)
        }
        text = str(attrs.get("crs_wkt", attrs.get("spatial_ref", "")))
        numbers = re.findall(r'PARAMETER\["[^"]*",\s*([-+.\deE]+)', text)
        if numbers:
            facts["parameters"] = " ".join(sorted({f"{float(x):.7g}" for x in numbers}))
    return facts
