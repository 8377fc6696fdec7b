"""Eastward and northward components: finding them, their speed, and which way their north is."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xrextremes.core.chunking import loaded
from xrextremes.core.geography import find_positions, is_coordinate
from xrextremes.core.matching import select_labels
from xrextremes.core.notices import notify
from xrextremes.core.results import LINKS, referenced_names
from xrextremes.core.units import same_units

LEVEL = "at_level"  # an attribute of variables whose heights differ, and so are no coordinate
_EASTWARD = re.compile(r"eastward|^x_wind|_x_velocity")
_ALONG_GRID = re.compile(r"^grid_|^[xy]_wind|_[xy]_velocity")
_PAIRS = (
    (r"u(\d*n?|_?\d+m)", r"v\1"),
    (r"U(\d*M?|_\d+M)", r"V\1"),
    (r"u(as?\d*m?|o|(?:wnd|grd|_?wind|cur)\w*)", r"v\1"),
    (r"U((?:WND|GRD|_?WIND|CUR)\w*)", r"V\1"),
    (r"(water|wind)_u", r"\1_v"),
    (r"x(_wind\w*)", r"y\1"),
)
_SPEED_FROM = "speed from {} and {}"
_UPRIGHT = ("latitude_longitude", "mercator", "lambert_cylindrical_equal_area")


def find_components(data: xr.Dataset) -> list[tuple[Hashable, Hashable]]:
    """The pairs of eastward and northward components, by CF name or by custom."""
    arrays = data.data_vars.variables
    by_standard_name = {array.attrs.get("standard_name"): name for name, array in arrays.items()}
    pairs: list[tuple[Hashable, Hashable]] = []
    for name, array in arrays.items():
        standard = str(array.attrs.get("standard_name"))
        partners = [
            match.expand(north)
            for east, north in _PAIRS
            if (match := re.fullmatch(east, str(name)))
        ]
        if _EASTWARD.search(standard):
            northward = re.sub(r"(^|_)x_", r"\1y_", standard.replace("eastward", "northward"))
            partners.append(str(by_standard_name.get(northward)))
        partners = [x for x in partners if x in data.data_vars]
        pairs += [
            (name, x) for x in partners if data[x].attrs.get(LEVEL) == array.attrs.get(LEVEL)
        ][:1]
    return pairs


def find_speeds(data: xr.Dataset) -> dict[str, tuple[Hashable, Hashable]]:
    """The name of each speed that can be made, and its components."""
    pairs, speeds = find_components(data), {}
    for u, v in pairs:
        is_current = re.search(r"(?i)^uo |cur|water", f"{u} {data[u].attrs.get('standard_name')}")
        name = ("current_speed" if is_current else "wind_speed") + f"_{u}" * (len(pairs) > 1)
        if name not in data.variables and data[u].dims == data[v].dims:
            speeds[name] = (u, v)
    return speeds


def components_of(data: xr.Dataset, name: Hashable | None) -> tuple[Hashable, Hashable] | None:
    """Those that `speed_of` made this variable from, if it did."""
    long_name = data[name].attrs.get("long_name") if name in data.data_vars else None
    return next((x for x in find_components(data) if long_name == _SPEED_FROM.format(*x)), None)


def speed_of(u: xr.DataArray, v: xr.DataArray) -> xr.DataArray:
    if not same_units(u.attrs.get("units"), v.attrs.get("units")):
        raise ValueError(
            f"The components have different units: {u.attrs.get('units')!r} and "
            f"{v.attrs.get('units')!r}. Convert one."
        )
    speed = u.copy(data=_combine(_magnitude, u, v).data, deep=False)
    speed.attrs = {key: u.attrs[key] for key in ("units", *LINKS) if key in u.attrs}
    speed.attrs["long_name"] = _SPEED_FROM.format(u.name or "u", v.name or "v")
    speed.encoding = {key: u.encoding[key] for key in LINKS if key in u.encoding}
    return speed


def _magnitude(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    speed = np.hypot(u, v)
    # A fill value in a component must still look like one afterwards, so that it is caught.
    for component in (u, v):
        speed = np.where((component <= -999) & (component == np.round(component)), component, speed)
    return speed


def origin_of(u: xr.DataArray, v: xr.DataArray, context: xr.Dataset) -> xr.Variable:
    """Degrees from true north that the flow comes from. `context` holds the grid's description."""
    origin = _combine(_origin, u, v)
    turn = _grid_north(u, context) if _follows_grid(u, context) else None
    return origin if turn is None else (origin + turn.astype(origin.dtype)) % 360


def _origin(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    return np.degrees(np.arctan2(-u, -v)) % 360


def _combine(function: Any, u: xr.DataArray, v: xr.DataArray) -> xr.Variable:
    other = matched("v", v, u)
    dtype = np.result_type(u.dtype, other.dtype, np.float32)
    return xr.apply_ufunc(function, u.variable, other, dask="parallelized", output_dtypes=[dtype])


def matched(name: str, array: xr.DataArray, series: xr.DataArray | xr.Dataset) -> xr.Variable:
    """An array at the series' own times and cells."""
    if extra := set(array.dims) - set(series.dims):
        raise ValueError(f"{name} has dimensions that the series lacks: {extra}. Select one value.")
    for dim in array.dims:
        if dim in array.indexes and dim in series.indexes:
            array = select_labels(name, array, dim, series.indexes[dim])
        elif array.sizes[dim] != series.sizes[dim]:
            raise ValueError(f"{name} and the series differ in length along {dim!r}. Align them.")
    return array.variable


def _follows_grid(u: xr.DataArray, context: xr.Dataset) -> bool:
    standard = str(u.attrs.get("standard_name"))
    if _ALONG_GRID.search(standard):
        return True
    if "GRIB_uvRelativeToGrid" in u.attrs:
        return bool(u.attrs["GRIB_uvRelativeToGrid"])
    is_wrf = "stagger" in u.attrs or "MAP_PROJ" in context.attrs or "west_east" in u.dims
    return "eastward" not in standard and (is_wrf or str(u.name).startswith("x_wind"))


def _grid_north(u: xr.DataArray, context: xr.Dataset) -> xr.Variable | None:
    """The bearing of the grid's y axis in each cell, or None if it points north."""
    mappings = [
        context[x].attrs
        for x in referenced_names(u.variable, "grid_mapping")
        if x in context.variables
    ]
    projection = next((x["grid_mapping_name"] for x in mappings if "grid_mapping_name" in x), None)
    names = find_positions(u.coords)
    is_regular = bool(names) and all(name in u.dims for name in names)
    if is_regular or projection in _UPRIGHT or context.attrs.get("MAP_PROJ") == 3:
        return None
    if names and all(u[name].ndim == 2 and min(u[name].shape) > 1 for name in names):
        bearing = _bearing_of_y(u, *(loaded(u[name].variable) for name in names))
        if bearing is not None:
            return bearing
    problem = (
        f"{u.name or 'u'} and the other component follow the axes of a grid, and true north can't "
        "be found without the latitudes and longitudes of at least 2 × 2 cells."
    )
    cure = "Turn the components to true north, and give u the standard_name 'eastward_wind'."
    if projection or context.attrs.get("MAP_PROJ") or any(u[name].ndim == 2 for name in names):
        raise ValueError(f"{problem} {cure}")
    notify(f"{problem} The grid's y axis is taken as north. If it is not: {cure}")
    return None


def _bearing_of_y(
    u: xr.DataArray, latitude: xr.Variable, longitude: xr.Variable
) -> xr.Variable | None:
    """From the positions of the neighbours, on the sphere, so that poles and seams do no harm."""
    dims = sorted(latitude.dims, key=lambda d: is_coordinate("x", d, u[d].attrs))  # y, then x
    lat, lon = (np.radians(x.transpose(*dims).values.astype(float)) for x in (latitude, longitude))
    point = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)], axis=-1)
    north, bearings = np.cross(point, east), []
    for axis, dim in enumerate(dims):
        is_descending = u[dim].dtype.kind in "iuf" and u[dim].values[1] < u[dim].values[0]
        step = np.gradient(point, axis=axis) * (-1 if is_descending else 1)
        bearings.append(np.arctan2((step * east).sum(axis=-1), (step * north).sum(axis=-1)))
    if not np.nanmedian(np.sin(bearings[1] - bearings[0])) > 0.9:  # x is not to the right of y
        return None
    return xr.Variable(dims, np.degrees(bearings[0]))
