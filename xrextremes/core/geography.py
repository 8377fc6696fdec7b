"""Recognising horizontal coordinates, by the CF conventions and by custom."""

import re
from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

_EARTH_RADIUS = 6371.0  # km
LEVEL_NAME = re.compile(
    r"level|p?lev|(pressure|model)_level|isobaricInhPa|height(AboveGround)?|depth"
)
STATION_NAME = re.compile(
    r"(?i)(stations?|site|platform|buoy|gauge|stn|wmo)([ _.]?(names?|id|code|no|nr|number))?"
)
_MARKS = {
    "longitude": {
        "standard_name": ("longitude",),
        "units": ("degrees_east", "degree_east", "degrees_e", "degree_e", "degreese", "degreee"),
        "name": ("lon", "longitude", "long", "nav_lon", "xlong", "loncell", "lon_rho"),
    },
    "latitude": {
        "standard_name": ("latitude",),
        "units": ("degrees_north", "degree_north", "degrees_n", "degree_n", "degreesn", "degreen"),
        "name": ("lat", "latitude", "nav_lat", "xlat", "latcell", "lat_rho"),
    },
    "x": {
        "standard_name": (
            "grid_longitude",
            "projection_x_coordinate",
            "projection_x_angular_coordinate",
        ),
        "axis": ("x",),
        "name": ("x", "rlon", "west_east", "easting"),
    },
    "y": {
        "standard_name": (
            "grid_latitude",
            "projection_y_coordinate",
            "projection_y_angular_coordinate",
        ),
        "axis": ("y",),
        "name": ("y", "rlat", "south_north", "northing"),
    },
}
_KIND_OF_STANDARD_NAME = {x: kind for kind, marks in _MARKS.items() for x in marks["standard_name"]}


def is_coordinate(kind: str, name: Hashable, attrs: Mapping[Any, Any]) -> bool:
    """A standard name of another kind overrules the rest: a rotated axis may be called lat."""
    standard = _KIND_OF_STANDARD_NAME.get(str(attrs.get("standard_name")).lower())
    if standard is not None:
        return standard == kind
    facts = {**attrs, "name": name}
    return any(str(facts.get(key)).lower() in marks for key, marks in _MARKS[kind].items())


def is_position(name: Hashable, variable: Any) -> bool:
    return any(is_coordinate(kind, name, variable.attrs) for kind in ("latitude", "longitude"))


def find_coordinate(kind: str, variables: Mapping[Any, Any]) -> Hashable | None:
    """The name of the "longitude", "latitude", "x" or "y" among these variables."""
    found = [name for name, x in variables.items() if is_coordinate(kind, name, x.attrs)]
    return min(found, key=lambda name: not is_coordinate(kind, name, {}), default=None)


def find_positions(
    variables: Mapping[Any, Any], dims: Collection[Hashable] | None = None
) -> tuple[Hashable, ...]:
    """The names of the latitude and the longitude within these dimensions; none if one lacks."""
    variables = getattr(variables, "variables", variables)
    within = {
        name: x
        for name, x in variables.items()
        if x.dtype.kind in "iuf" and (dims is None or set(x.dims) <= set(dims))
    }
    names = tuple(find_coordinate(kind, within) for kind in ("latitude", "longitude"))
    return () if None in names else names


def horizontal_dims(dims: tuple[Hashable, ...], coords: Mapping[Any, Any]) -> tuple[Hashable, ...]:
    """The dimensions that span a map, y first. Stations and meshes have none."""
    found = []
    for kinds in (("latitude", "y"), ("longitude", "x")):
        found += [
            dim
            for dim in dims
            if any(is_coordinate(k, dim, coords[dim].attrs if dim in coords else {}) for k in kinds)
        ][:1]
    longitude = find_coordinate("longitude", coords)
    if not found and longitude is not None and coords[longitude].ndim == 2:
        return tuple(coords[longitude].dims)
    return tuple(found)


def map_dims(array: Any) -> tuple[Hashable, ...]:
    """The dimensions along which the cells of a DataArray are known to lie in space."""
    coords = {name: x for name, x in array.coords.variables.items() if x.dtype.kind in "iuf"}
    plane = [find_coordinate(kind, coords) for kind in ("y", "x")]
    for names in (find_positions(coords), () if None in plane else plane):
        if dims := tuple(dict.fromkeys(dim for name in names for dim in coords[name].dims)):
            return dims
    return horizontal_dims(array.dims, array.coords)


def on_sphere(latitude: NDArray, longitude: NDArray) -> list[NDArray]:
    """The three axes, in km, of places given in degrees."""
    latitude, longitude = (np.radians(x, dtype=float) for x in (latitude, longitude))
    ring = _EARTH_RADIUS * np.cos(latitude)
    return [ring * np.cos(longitude), ring * np.sin(longitude), _EARTH_RADIUS * np.sin(latitude)]


def circles_globe(dim: Hashable, coords: Mapping[Any, Any]) -> bool:
    """Whether a dimension is a longitude whose last cell lies next to its first."""
    if dim not in coords or not is_coordinate("longitude", dim, coords[dim].attrs):
        return False
    degrees = np.asarray(coords[dim].values, float)
    steps = (np.diff(degrees, append=degrees[0]) + 180) % 360 - 180
    return len(steps) > 2 and bool(np.allclose(steps, steps[0], rtol=0.01))
