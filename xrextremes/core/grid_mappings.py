"""Reading a CF grid mapping as pyproj's coordinate reference systems, with nothing assumed."""

import contextlib
import re
from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from xrextremes.core.results import referenced_names
from xrextremes.core.units import conversion

_WKT = ("crs_wkt", "spatial_ref")
_TEXTS = re.compile(r"(?i)proj\.?4?(_?(params|text|string|str))?|epsg(_code)?|esri_pe_string")
_FALSE_ORIGIN = ("false_easting", "false_northing")
_EARTH = ("earth_radius", "semi_major_axis", "reference_ellipsoid_name", "horizontal_datum_name")
_MODEL_SPHERES = (6371229.0, 6370000.0)  # of ECMWF and NCEP, and of WRF
_EQUATOR_METRES = 4e7
_MERIDIAN, _ORIGIN = "longitude_of_central_meridian", "longitude_of_projection_origin"
# The parameters for which pyproj would put 0 or 1. Projections not listed need their origin.
_REQUIRED = {
    "latitude_longitude": (),
    "rotated_latitude_longitude": ("grid_north_pole_latitude", "grid_north_pole_longitude"),
    "transverse_mercator": (_MERIDIAN, "scale_factor_at_central_meridian"),
    "lambert_conformal_conic": (_MERIDIAN, "latitude_of_projection_origin"),
    "albers_conical_equal_area": (_MERIDIAN, "latitude_of_projection_origin"),
    "lambert_cylindrical_equal_area": (_MERIDIAN,),
    "polar_stereographic": ("straight_vertical_longitude_from_pole",),
    **dict.fromkeys(("mercator", "sinusoidal", "geostationary"), (_ORIGIN,)),
}


class PlacementError(ValueError):
    """A grid mapping doesn't say where the cells are."""


def mapping_names(result: xr.Dataset) -> list[Hashable]:
    named = (x for own in result.variables.values() for x in referenced_names(own, "grid_mapping"))
    marked = (name for name, x in result.variables.items() if "grid_mapping_name" in x.attrs)
    return [name for name in dict.fromkeys([*named, *marked]) if name in result.variables]


def mapping_of(result: xr.Dataset, axes: tuple[Hashable, ...]) -> Hashable | None:
    """The mapping of these axes: as in "crsOSGB: x y", or else one that is no plain datum."""
    for variable in result.variables.values():
        text = str(variable.attrs.get("grid_mapping", variable.encoding.get("grid_mapping", "")))
        for name, coordinates in re.findall(r"(\S+):((?:\s+[^\s:]+(?!\S))+)", text):
            if name in result.variables and set(axes) <= set(coordinates.split()):
                return name
    mappings = {name: result.variables[name] for name in mapping_names(result)}
    kinds = {
        name: x.attrs.get("grid_mapping_name")
        for name, x in mappings.items()
        if not x.ndim or x.size == 1
    }
    return min(kinds, key=lambda name: kinds[name] == "latitude_longitude", default=None)


def readings_of(subject: str, attrs: Mapping[Any, Any], units: Any, is_checked: bool) -> list[Any]:
    """Each CRS that the attributes describe, for axes in these units, the most literal first.

    If the readings will be checked against positions, the usual mistakes of files are among them.
    """
    import pyproj

    errors = (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError)
    kind = attrs.get("grid_mapping_name")
    required = _REQUIRED.get(str(kind), (_ORIGIN, "latitude_of_projection_origin"))
    lacking = [key for key in (required if kind else ["grid_mapping_name"]) if key not in attrs]
    texts = [attrs[key] for key in _WKT if key in attrs][:1]
    others = [x for key, x in attrs.items() if _TEXTS.fullmatch(str(key))]
    if lacking and "utm_zone_number" in attrs and not others:
        zone = int(attrs["utm_zone_number"])
        is_south = zone < 0 or float(attrs.get("false_northing", 0)) > 0
        others = [f"+proj=utm +zone={abs(zone)} +datum=WGS84" + " +south" * is_south]
    found: list[Any] = []

    def add(make: Any, *descriptions: Any) -> None:
        for description in descriptions:
            with contextlib.suppress(*errors):
                found.append(make(description))

    add(pyproj.CRS, *map(str, texts))
    if is_checked or not found:
        if is_checked or not lacking:
            add(pyproj.CRS.from_cf, *_parameters(attrs, units, is_checked))
        # PROJ's text for a rotated pole may be in radians, so whole parameters are trusted over it.
        if is_checked or not found or kind != "rotated_latitude_longitude":
            add(pyproj.CRS, *(f"EPSG:{x}" if str(x).isdigit() else str(x) for x in others))
    if not found:
        reason = f"lacks {' and '.join(lacking)}" if lacking else "is not one that PROJ knows"
        raise PlacementError(f"{subject} {reason}. Complete it, or give it a crs_wkt attribute.")
    return found


def _parameters(attrs: Mapping[Any, Any], units: Any, is_checked: bool) -> list[dict[Any, Any]]:
    """CF gives the false origin in the axes' units, and pyproj takes it in metres."""
    given = {key: x for key, x in attrs.items() if key not in _WKT}
    metres = (conversion(units, "m") or (1.0, 0.0))[0]
    if "perspective_point_height" in given and (radians := conversion(units, "rad")):
        metres = radians[0] * float(given["perspective_point_height"])
    origin = {key: float(given[key]) * metres for key in _FALSE_ORIGIN if key in given}
    is_possible = all(abs(x) < _EQUATOR_METRES for x in origin.values())
    readings = [given | origin] * is_possible + [given] * (is_checked or not is_possible)
    if is_checked and not given.keys() & set(_EARTH):
        readings += [x | {"earth_radius": radius} for x in readings for radius in _MODEL_SPHERES]
    return readings
