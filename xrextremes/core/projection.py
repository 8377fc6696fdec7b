"""Where a result's cells are on the Earth, also if only a grid mapping says so."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.chunking import loaded
from xrextremes.core.geography import find_coordinate, find_positions
from xrextremes.core.results import referenced_names
from xrextremes.core.units import converted


def mapping_names(result: xr.Dataset) -> list[Hashable]:
    named = (x for own in result.variables.values() for x in referenced_names(own, "grid_mapping"))
    marked = (name for name, x in result.variables.items() if "grid_mapping_name" in x.attrs)
    return [name for name in dict.fromkeys([*named, *marked]) if name in result.variables]


def crs_of(result: xr.Dataset) -> Any:
    """The pyproj CRS of the first grid mapping that is whole, or None."""
    import pyproj

    for name in mapping_names(result):
        try:
            return pyproj.CRS.from_cf(result.variables[name].attrs)
        except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError):
            continue
    return None


def plane_of(result: xr.Dataset) -> tuple[xr.Variable, xr.Variable] | None:
    """The cells' y and x."""
    cells = set(result["status"].dims)
    own = {k: x for k, x in result.coords.variables.items() if set(x.dims) <= cells}
    y, x = (find_coordinate(kind, own) for kind in ("y", "x"))
    return None if y is None or x is None else (loaded(own[y]), loaded(own[x]))


def in_units_of(crs: Any, axis: xr.Variable) -> NDArray:
    units = crs.axis_info[0].unit_name if crs.is_projected else None
    return converted(axis.values.astype(float), axis.attrs.get("units"), units)


def degrees_of(result: xr.Dataset) -> tuple[xr.Variable, xr.Variable] | None:
    """The cells' latitude and longitude, along the same dimensions; None if nothing tells."""
    names = find_positions(result.coords, result["status"].dims)
    found = [loaded(result.variables[name]) for name in names] or plane_of(result)
    crs = None if names or found is None else crs_of(result)
    if found is None or not (names or crs):
        return None
    sizes = {dim: size for axis in found for dim, size in axis.sizes.items()}
    north, east = (axis.to_base_variable().set_dims(sizes) for axis in found)
    if crs is None:
        return north, east
    import pyproj

    to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    longitude, latitude = to_degrees.transform(in_units_of(crs, east), in_units_of(crs, north))
    latitude, longitude = (np.where(np.isinf(x), np.nan, x) for x in (latitude, longitude))
    return xr.Variable(north.dims, latitude), xr.Variable(north.dims, longitude)
