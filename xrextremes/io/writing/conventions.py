"""Making a result conform to the CF conventions, whatever its input's coordinates carried."""

import datetime
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xrextremes.core.calendars import EPOCH_UNITS, Calendar, holds_dates, to_seconds
from xrextremes.core.geography import find_positions, horizontal_dims, is_coordinate
from xrextremes.core.grid_mappings import PlacementError, mapping_names
from xrextremes.core.meanings import climate_year
from xrextremes.core.notices import notify
from xrextremes.core.projection import placement_of
from xrextremes.core.results import FIT, SAMPLE, mesh_parts, referenced_names
from xrextremes.core.version import __version__

_GEOGRAPHIC_UNITS = {"latitude": "degrees_north", "longitude": "degrees_east"}
# These describe how the input was stored or what it once held, and are no longer true.
_STALE = ("actual_range", "valid_min", "valid_max", "valid_range", "coordinates", "missing_value")
_LINKS = ("formula_terms", "cell_measures", "ancillary_variables", "climatology", "mesh")
_MESH_LINKS = ("_coordinates", "_connectivity")
_TITLES = {
    "sample": "Sample of extremes",
    "fit": "Extreme-value fit",
    "maps": "Return levels",
    "calibration": "Extreme-value calibration",
}
_SORTED = ("return_period", "direction", "duration", "level", "quantile", "year")
_POSITIVE = {"height": "up", "altitude": "up", "depth": "down"}
_CHUNK_VALUES = 2**18


def conforming(result: xr.Dataset) -> xr.Dataset:
    """A copy with the attributes and encodings to write."""
    unordered = [
        dim
        for dim, index in result.indexes.items()
        if dim in _SORTED and not (index.is_monotonic_increasing or index.is_monotonic_decreasing)
    ]
    result = result.sortby(unordered) if unordered else result.copy()
    stacked = [
        dim for dim in result.dims if dim in result.indexes and result.indexes[dim].nlevels > 1
    ]
    result = _without_broken_links(result.reset_index(stacked) if stacked else result)
    result = _with_crs(result)
    _check_placement(result)
    bounds = {name for x in result.variables.values() for name in referenced_names(x, "bounds")}
    mappings = {
        name
        for x in result.data_vars.values()
        for name in referenced_names(x.variable, "grid_mapping")
    }
    for name, variable in result.variables.items():
        links = {
            key: variable.attrs.get(key, variable.encoding.get(key))
            for key in ("bounds", "grid_mapping")
            if (names := referenced_names(variable, key)) and set(names) <= set(result.variables)
        }
        dropped = (*_STALE, "bounds", "grid_mapping")
        variable.attrs = {} if name in bounds else _storable(variable.attrs, dropped)
        variable.encoding = links | _encoding(
            variable, may_be_missing=name in result.data_vars and name not in bounds | mappings
        )
        if variable.chunks and variable.dtype.kind == "M" and name in result.data_vars:
            _encode_dates(variable)
        if name in result.coords and name not in bounds | mappings:
            _describe_coordinate(name, variable)
    for name in mappings & set(result.variables):
        _name_mapping(result, name)
    _mark_periods(result)
    result.attrs = _storable(result.attrs, ()) | _provenance(result.attrs)
    return result


def _with_crs(result: xr.Dataset) -> xr.Dataset:
    """A GIS places maps in plain latitude and longitude only if they name a CRS."""
    dims = horizontal_dims(tuple(result.dims), result.coords)
    is_plain = len(dims) == 2 and find_positions(result.coords, dims) == dims
    is_for_maps = result.attrs["xrextremes_stage"] not in (SAMPLE, FIT)
    if not (is_plain and is_for_maps) or mapping_names(result) or "crs" in result.variables:
        return result
    import pyproj

    for array in result.data_vars.values():
        if set(dims) <= set(array.dims):
            array.attrs["grid_mapping"] = "crs"
    return result.assign(crs=((), np.int32(0), pyproj.CRS("EPSG:4326").to_cf()))


def _check_placement(result: xr.Dataset) -> None:
    """The input's grid mapping is kept as it is, and a GIS will trust it."""
    if "status" in result and result.attrs["xrextremes_stage"] not in (SAMPLE, FIT):
        try:
            placement_of(result)
        except PlacementError as error:
            notify(f"A GIS may put the maps in a wrong place. {error}")


def _encode_dates(variable: xr.Variable) -> None:
    """xarray would first sort each chunk's dates, to look for units."""
    variable.data = variable.data.map_blocks(to_seconds, dtype=float)
    variable.attrs |= {"units": variable.encoding.pop("units"), "calendar": Calendar().name}


def _without_broken_links(result: xr.Dataset) -> xr.Dataset:
    """No attribute may name a variable that stayed behind with the series or a selection."""
    for name in [x for x in result.coords if result[x].attrs.get("cf_role") == "mesh_topology"]:
        if not _is_whole_mesh(result, result.variables[name]):
            parts = [x for x in mesh_parts(result.variables[name]) if x in result.variables]
            result = result.drop_vars([name, *(x for x in parts if "cf_role" in result[x].attrs)])
    for variable in result.variables.values():
        attrs = variable.attrs
        for key in [x for x in attrs if x in _LINKS or str(x).endswith(_MESH_LINKS)]:
            names = [word for word in str(attrs[key]).split() if not word.endswith(":")]
            if not set(names) <= set(result.variables):
                del attrs[key]
                if key == "mesh":
                    attrs.pop("location", None)
                if key == "formula_terms" and "standard_name" in attrs:  # which requires them
                    attrs.setdefault("long_name", attrs.pop("standard_name").replace("_", " "))
    return result


def _is_whole_mesh(result: xr.Dataset, mesh: xr.Variable) -> bool:
    """A DataArray carries no connectivity, and a selection of nodes renumbers them."""
    required = referenced_names(mesh, "node_coordinates", "face_node_connectivity")
    if not required or not set(required) <= set(result.variables):
        return False
    return all(
        x.max() - x.attrs.get("start_index", 0) < result[required[0]].size
        for name in referenced_names(mesh, "face_node_connectivity")
        for x in [result[name]]
    )


def _name_mapping(result: xr.Dataset, name: str) -> None:
    """GDAL describes a mapping by its WKT alone, but CF requires a name."""
    attrs = result.variables[name].attrs
    if "grid_mapping_name" in attrs or result.variables[name].ndim:
        return
    if str(attrs.get("crs_wkt", attrs.get("spatial_ref"))).lstrip().startswith("GEOG"):
        attrs["grid_mapping_name"] = "latitude_longitude"
        return
    attrs.setdefault("long_name", "map projection")
    for variable in result.variables.values():
        variable.encoding.pop("grid_mapping", None)


def _mark_periods(result: xr.Dataset) -> None:
    """CDO takes an axis in "year" for time, and one in "yr" for levels.

    Levels are what periods are, unless a further dimension or a height needs that place.
    """
    if "return_period" in result.dims:
        others = {
            dim
            for array in result.data_vars.values()
            if "return_period" in array.dims
            for dim in array.dims
        }
        has_height = any(
            "positive" in x.attrs
            or x.attrs.get("axis") == "Z"
            or x.attrs.get("units") in ("Pa", "hPa", "millibars")
            for x in result.coords.values()
        )
        if (
            not has_height
            and len(others) == 3
            and len(horizontal_dims(tuple(others), result.coords)) == 2
        ):
            result.variables["return_period"].attrs["units"] = "yr"


def _storable(attrs: dict[Any, Any], dropped: tuple[str, ...]) -> dict[str, Any]:
    kept = {}
    for key, value in attrs.items():
        if key in dropped or value is None or not re.fullmatch(r"[A-Za-z]\w*", str(key)):
            continue
        kind = np.asarray(value, object if isinstance(value, dict) else None).dtype.kind
        kept[key] = (
            np.asarray(value, np.int8)[()]
            if kind == "b"
            else value
            if kind in "iufU"
            else str(value)
        )
    return kept


def _encoding(variable: xr.Variable, may_be_missing: bool) -> dict[str, Any]:
    kind, encoding = variable.dtype.kind, dict[str, Any]()
    if holds_dates(variable):
        encoding = {"units": EPOCH_UNITS, "dtype": "float64"}
        variable.attrs["units_metadata"] = "leap_seconds: none"
        if kind != "M" and variable.values.flat[0].calendar not in (
            "standard",
            "proleptic_gregorian",
            "julian",
        ):
            del variable.attrs["units_metadata"]
    elif kind in "UO":
        return {"dtype": "S1"}  # CF allows no strings in a coordinate variable, only characters
    elif kind == "m":
        encoding = {"units": "seconds", "dtype": "float64"}
    if kind in "fMm" or encoding:
        encoding["_FillValue"] = np.nan if may_be_missing else None
    if kind == "f" and str(variable.attrs.get("cf_role")).endswith("_connectivity"):
        encoding = {"dtype": "int32", "_FillValue": -1}  # NaN pads the faces with fewer nodes
    if kind in "fiuM" and variable.ndim and variable.size:
        sizes = [max(own) for own in variable.chunks or ()] or list(variable.shape)
        for axis in range(variable.ndim):  # whole maps, as far as they fit
            sizes[axis] = max(1, min(sizes[axis], _CHUNK_VALUES // int(np.prod(sizes[axis + 1 :]))))
        encoding |= {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": tuple(sizes)}
    return encoding


def _describe_coordinate(name: Hashable, variable: xr.Variable) -> None:
    attrs = variable.attrs
    is_text = variable.dtype.kind in "USO" and not holds_dates(variable)
    if attrs.get("standard_name") == "unknown" or (
        is_text and attrs.get("standard_name") == "realization"
    ):
        del attrs["standard_name"]
    for kind, units in _GEOGRAPHIC_UNITS.items():
        if (
            is_coordinate(kind, name, attrs)
            and attrs.get("standard_name", kind) == kind
            and not is_text
            and not str(attrs.get("units")).lower().startswith("rad")
        ):
            attrs |= {"standard_name": kind, "units": units}
    if attrs.get("standard_name") in _POSITIVE:
        attrs.setdefault("positive", _POSITIVE[attrs["standard_name"]])
    if holds_dates(variable):
        attrs.setdefault("standard_name", "time")
    if variable.dims != (name,) and variable.ndim:
        attrs.pop("axis", None)
    if "standard_name" not in attrs:
        attrs.setdefault("long_name", str(name))


def _provenance(attrs: dict[Any, Any]) -> dict[str, str]:
    stage = attrs["xrextremes_stage"]
    subject = attrs.get("source_long_name") or attrs.get("source_variable") or "a series"
    subject = f"{subject} {climate_year(attrs)}".strip()
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    entry = f"{now}: {stage} written by xrextremes {__version__}"
    title = str(attrs.get("title", ""))
    is_ours = not title or title.startswith(
        (*_TITLES.values(), "Extreme-value")
    )  # of an earlier step
    return {
        "Conventions": "CF-1.11",
        "title": f"{_TITLES.get(stage, 'Extreme-value diagnostics')} of {subject}"
        if is_ours
        else title,
        "history": "\n".join(filter(None, [attrs.get("history"), entry])),
    }
