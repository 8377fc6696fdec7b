"""Reading a CF grid mapping as pyproj's coordinate reference systems, with nothing assumed."""

import re
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xrextremes.core.results import referenced_names
from xrextremes.core.units import conversion

WKT = ("crs_wkt", "spatial_ref")
_TEXTS = re.compile(r"(?i)proj\.?4?(_?(params|text|string|str))?|epsg(_code)?|esri_pe_string")
_FALSE_ORIGIN = ("false_easting", "false_northing")
_EARTH = ("earth_radius", "semi_major_axis", "reference_ellipsoid_name", "horizontal_datum_name")
_MODEL_SPHERES = (6371229.0, 6370000.0)  # of ECMWF and NCEP, and of WRF
_EQUATOR_METRES = 4e7
_LOSSY_KM = 25.0  # CF's parameters can't hold all that WKT does, such as a datum's shift
_MERIDIANS = (
    "longitude_of_central_meridian",
    "longitude_of_projection_origin",
    "straight_vertical_longitude_from_pole",
)
_MERIDIAN, _LATITUDE = _MERIDIANS[0], "latitude_of_projection_origin"
# The parameters for which pyproj would put 0 or 1. Projections not listed need their origin.
_REQUIRED = {
    "latitude_longitude": (),
    "rotated_latitude_longitude": ("grid_north_pole_latitude", "grid_north_pole_longitude"),
    "transverse_mercator": (_MERIDIAN, "scale_factor_at_central_meridian"),
    "oblique_mercator": ("crs_wkt",),  # CF has no parameter for the grid's own angle
    **dict.fromkeys(
        ("mercator", "sinusoidal", "geostationary", "lambert_cylindrical_equal_area"), (_MERIDIAN,)
    ),
}


class PlacementError(ValueError):
    """A grid mapping doesn't say where the cells are."""


class Doubt(NamedTuple):
    """Other readings of a mapping. Without positions to decide, they are worth a warning."""

    reason: str
    readings: list[Any]
    least_km: float = 0.0  # that they must move the cells by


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
    kinds = {name: x.attrs.get("grid_mapping_name") for name, x in mappings.items() if x.size == 1}
    return min(kinds, key=lambda name: kinds[name] == "latitude_longitude", default=None)


def readings_of(
    subject: str, attrs: Mapping[Any, Any], units: Any
) -> tuple[list[Any], list[Doubt]]:
    """Each CRS that the attributes state for axes in these units, and what else they may mean."""
    import pyproj

    meridian = [attrs[key] for key in _MERIDIANS if key in attrs][:1]  # files mix these names up
    attrs = {key: x for key in _MERIDIANS for x in meridian} | dict(attrs)
    if "radius_of_sphere" in attrs:  # as MODIS products have it
        attrs.setdefault("earth_radius", attrs["radius_of_sphere"])
    kind = attrs.get("grid_mapping_name")
    required = _REQUIRED.get(str(kind), (_MERIDIAN, _LATITUDE)) if kind else ("grid_mapping_name",)
    lacking = [key for key in required if key not in attrs]
    parameters = _parameters(attrs, units)
    by_parameters = _made(pyproj.CRS.from_cf, parameters)
    texts = [str(x) for key, x in attrs.items() if _TEXTS.fullmatch(str(key))]
    by_text = _made(pyproj.CRS, [f"EPSG:{x}" if x.isdigit() else x for x in texts])
    if by_wkt := _made(pyproj.CRS, [str(attrs[key]) for key in WKT if key in attrs][:1]):
        others = by_parameters * (not lacking)
        return by_wkt, [Doubt("has parameters that contradict its WKT", others, _LOSSY_KM)]
    if by_parameters and not lacking:
        doubts = [Doubt("", by_parameters[1:], np.inf)]
        if not attrs.keys() & set(_EARTH) and not by_text:
            spheres = [
                x | {"earth_radius": radius} for x in parameters for radius in _MODEL_SPHERES
            ]
            reason = (
                "gives no shape of the Earth, so WGS 84 was assumed, although a model may use a "
                "sphere"
            )
            doubts.append(Doubt(reason, _made(pyproj.CRS.from_cf, spheres)))
        # PROJ's text for a rotated pole may be in radians, so the parameters are trusted over it.
        return by_parameters[:1] + by_text * (kind != "rotated_latitude_longitude"), doubts
    if by_text:
        return by_text, []
    if "utm_zone_number" in attrs:
        zone = int(attrs["utm_zone_number"])
        halves = [f"+proj=utm +zone={abs(zone)} +datum=WGS84{x}" for x in ("", " +south")]
        if zone < 0 or "false_northing" in attrs:
            return _made(pyproj.CRS, [halves[zone < 0 or bool(attrs["false_northing"] > 0)]]), []
        north, south = (_made(pyproj.CRS, [x]) for x in halves)
        return north, [Doubt("gives no hemisphere, so the northern one was taken", south)]
    reason = f"lacks {' and '.join(lacking)}" if lacking else "is not one that PROJ knows"
    raise PlacementError(f"{subject} {reason}. Complete it, or give it a crs_wkt attribute.")


def _made(make: Callable[[Any], Any], descriptions: list[Any]) -> list[Any]:
    """The CRS of each description that pyproj can read."""
    import pyproj

    made = []
    for description in descriptions:
        try:
            made.append(make(description))
        except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError):
            continue
    return made


def _parameters(attrs: Mapping[Any, Any], units: Any) -> list[dict[Any, Any]]:
    """As pyproj takes them. The false origin is in the axes' units by CF, or else in metres."""
    given = {key: x for key, x in attrs.items() if key not in WKT}
    parallels = np.ravel(given.get("standard_parallel", []))
    if given.get("grid_mapping_name") == "lambert_conformal_conic" and len(parallels) == 1:
        given["standard_parallel"] = [parallels[0]] * 2  # or pyproj would move the origin there
    metres = (conversion(units, "m") or (1.0, 0.0))[0]
    if "perspective_point_height" in given and (radians := conversion(units, "rad")):
        metres = radians[0] * float(given["perspective_point_height"])
    origin = {key: float(given[key]) * metres for key in _FALSE_ORIGIN if key in given}
    is_possible = all(abs(x) < _EQUATOR_METRES for x in origin.values())
    return [given | origin] * is_possible + [given]
