"""Where a result's cells are on the Earth, also if only a grid mapping says so."""

import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.chunking import loaded
from xrextremes.core.geography import find_coordinate, find_positions, is_coordinate, on_sphere
from xrextremes.core.grid_mappings import (
    WKT,
    PlacementError,
    mapping_names,
    mapping_of,
    readings_of,
)
from xrextremes.core.notices import notify
from xrextremes.core.results import referenced_names
from xrextremes.core.units import conversion

_COMPARED_CELLS = 1000
_DATUM_SHIFT_KM = 0.3  # positions in a national datum lie this far from those in WGS 84
_TWO_DECIMALS_KM = 0.8  # the most that rounding to 0.01° moves a position
LEAST_METRES = 1e4  # an axis without units that stays below this may be in km, or count cells
_ROTATED = {"latitude": "grid_latitude", "longitude": "grid_longitude"}
_PROJECTED = {"latitude": "projection_y_coordinate", "longitude": "projection_x_coordinate"}


@dataclass(frozen=True)
class Placement:
    """A pyproj CRS, and the factors that turn the cells' y and x into its units."""

    crs: Any
    factors: tuple[float, float]

    def degrees(self, y: NDArray, x: NDArray) -> tuple[NDArray, NDArray]:
        """Latitude and longitude; NaN off the Earth."""
        import pyproj

        try:
            to_degrees = pyproj.Transformer.from_crs(self.crs, "EPSG:4326", always_xy=True)
        except pyproj.exceptions.ProjError:  # such as an ellipsoid that is given in km
            return np.full(y.shape, np.nan), np.full(y.shape, np.nan)
        east, north = to_degrees.transform(
            self.factors[1] * x.astype(float), self.factors[0] * y.astype(float)
        )
        return np.where(np.isinf(north), np.nan, north), np.where(np.isinf(east), np.nan, east)


def with_marked_axes(data: xr.Dataset, name: Hashable) -> xr.Dataset:
    """Axes that only seem to be latitude and longitude get the standard names of what they are."""
    variable = data.variables[name]
    mappings = referenced_names(variable, "grid_mapping") or data.variables
    has_pole = any(
        "rotated" in str(data.variables[x].attrs.get("grid_mapping_name"))
        for x in mappings
        if x in data.variables
    )
    axes = {
        kind: dim
        for dim in variable.dims
        for kind in _ROTATED
        if dim in data.coords and is_coordinate(kind, dim, data.variables[dim].attrs)
    }
    is_contradicted = any(
        _is_contradicted(data, kind, dim, variable.dims) for kind, dim in axes.items()
    )
    for kind, dim in axes.items():
        attrs = data.variables[dim].attrs
        units, marks = str(attrs.get("units")).lower(), {}
        seems_rotated = "rotated" in str(attrs.get("long_name")).lower() or (
            has_pole and (units in ("degree", "degrees") or dim in ("rlat", "rlon"))
        )
        if re.fullmatch(r"k?m|met(er|re)s?", units):
            marks = {"standard_name": _PROJECTED[kind]}
        elif is_contradicted or (seems_rotated and attrs.get("standard_name") != kind):
            marks = {"standard_name": _ROTATED[kind], "units": "degrees"}
        elif has_pole and kind == "latitude":
            notify(
                f"{name!r} comes with a rotated pole, but its axes are taken as true latitude and "
                "longitude. If they are rotated, give them the standard names grid_latitude and "
                "grid_longitude."
            )
        data = data.assign_coords({dim: data[dim].assign_attrs(marks).variable}) if marks else data
    return data


def _is_contradicted(
    data: xr.Dataset, kind: str, dim: Hashable, dims: tuple[Hashable, ...]
) -> bool:
    """Whether the cells' own latitudes or longitudes are over a degree from the axis."""
    for key, own in data.coords.variables.items():
        if (
            own.ndim == 2
            and dim in own.dims
            and set(own.dims) <= set(dims)
            and is_coordinate(kind, key, own.attrs)
        ):
            apart = (loaded(own) - data.variables[dim].to_base_variable() + 180) % 360 - 180
            return bool(abs(apart).median() > 1)
    return False


def _plane_names(data: xr.Dataset, cells: Any) -> tuple[Hashable, ...]:
    own = {k: x for k, x in data.coords.variables.items() if set(x.dims) <= set(cells)}
    names = tuple(find_coordinate(kind, own) for kind in ("y", "x"))
    return () if None in names else names


def plane_of(
    result: xr.Dataset, name: Hashable = "status"
) -> tuple[xr.Variable, xr.Variable] | None:
    """The y and x of a variable's cells."""
    names = _plane_names(result, result.variables[name].dims)
    return (
        (loaded(result.variables[names[0]]), loaded(result.variables[names[1]])) if names else None
    )


def placement_of(result: xr.Dataset, name: Hashable = "status") -> Placement | None:
    """How y and x lie on the Earth; None without them, or without a grid mapping.

    Raises PlacementError for a mapping that is incomplete or ambiguous, or that contradicts the
    cells' own latitudes and longitudes. Those also decide between the readings of a mapping.
    """
    cells = result.variables[name].dims
    axes, plane = _plane_names(result, cells), plane_of(result, name)
    if plane is None or (mapping := mapping_of(result, axes)) is None:
        return None
    attrs, subject = result.variables[mapping].attrs, f"The grid mapping {mapping!r}"
    positions = [loaded(result.variables[x]) for x in find_positions(result.coords, cells)]
    y, x, *declared = _some_cells([*plane, *positions])
    declared = [np.where(np.abs(own) <= 360, own, np.nan) for own in declared]
    is_checked = bool(declared) and not np.isnan(sum(declared)).all()
    stated, doubts = readings_of(subject, attrs, plane[1].attrs.get("units"))

    def placed(readings: list[Any]) -> list[Placement]:
        has_wkt = bool(attrs.keys() & set(WKT))
        return [own for crs in readings for own in _placements(crs, plane, is_checked, has_wkt)]

    if not (placements := placed(stated)):
        units = [axis.attrs.get("units") for axis in plane]
        raise PlacementError(
            f"{subject} can't place {axes[0]!r} and {axes[1]!r}, whose units are {units[0]!r} and "
            f"{units[1]!r}. Correct the units attribute of both axes."
        )
    literal = placements[0].degrees(y, x)
    # From a cell's centre to its corner; stations have no cells.
    corner = [
        np.median(np.abs(np.diff(own.values))) / 2 if own.dims == (key,) and own.size > 1 else 0
        for key, own in zip(axes, plane, strict=True)
    ]
    half_cell = _apart(
        literal, placements[0].degrees(y + corner[0], x + corner[1]), np.median
    ) / np.sqrt(2)
    tolerance = max(half_cell if np.isfinite(half_cell) else 0.0, _DATUM_SHIFT_KM)
    if is_checked:
        placements += placed([crs for doubt in doubts for crs in doubt.readings])
        return _agreeing(subject, placements, (y, x), declared, tolerance)
    if (
        spread := max(_apart(literal, own.degrees(y, x), np.max) for own in placements)
    ) > tolerance:
        problem = f"describes the projection in ways that differ by {spread:,.1f} km"
        raise PlacementError(
            f"{subject} {problem if np.isfinite(spread) else 'puts no cell on the Earth'}. Correct "
            "it."
        )
    for doubt in doubts:
        moved = min(
            (_apart(literal, own.degrees(y, x), np.max) for own in placed(doubt.readings)),
            default=0,
        )
        if max(tolerance, doubt.least_km) < moved < np.inf:
            notify(
                f"{subject} {doubt.reason}. The positions of the cells may be off by {moved:,.0f} "
                "km."
            )
    return placements[0]


def _agreeing(
    subject: str,
    placements: list[Placement],
    plane: tuple[NDArray, NDArray],
    declared: list[NDArray],
    tolerance: float,
) -> Placement:
    """The most literal reading that agrees with the cells' own positions."""
    if np.nanmax(np.abs(np.round(declared, 2) - declared)) < 2e-5:
        tolerance += _TWO_DECIMALS_KM
    errors = [_apart(placement.degrees(*plane), declared, np.max) for placement in placements]
    if min(errors) > tolerance:
        far = (
            f"up to {min(errors):,.1f} km" if np.isfinite(min(errors)) else "off the Earth, and far"
        )
        raise PlacementError(
            f"{subject} puts cells {far} from their own latitudes and longitudes. Correct or drop "
            "whichever is wrong, the grid mapping or the coordinates."
        )
    return next(own for own, error in zip(placements, errors, strict=True) if error <= tolerance)


def _placements(
    crs: Any, plane: tuple[xr.Variable, ...], is_checked: bool, has_wkt: bool
) -> Iterator[Placement]:
    """One for each unit that the axes may be in. Guesses count only if they will be checked."""
    metres = crs.axis_info[0].unit_conversion_factor
    stated = [axis.attrs.get("units") for axis in plane]
    if all(stated):
        factors = [conversion(x, f"{metres!r} m" if crs.is_projected else "degree") for x in stated]
        if None in factors and (height := _satellite_height(crs)):  # scanning angles
            factors = [conversion(units, f"{metres / height!r} rad") for units in stated]
        if factors[0] and factors[1]:
            yield Placement(crs, (factors[0][0], factors[1][0]))
    elif not crs.is_projected:
        if np.nanmax(np.abs(plane[0].values)) <= 90.01:
            yield Placement(crs, (1.0, 1.0))
    elif is_checked:
        yield from (Placement(crs, (x, x)) for x in (1.0, 1000 / metres))
    elif has_wkt or max(np.nanmax(np.abs(axis.values)) for axis in plane) > LEAST_METRES:
        yield Placement(crs, (1.0, 1.0))


def _satellite_height(crs: Any) -> float | None:
    operation = (crs.source_crs if crs.is_bound else crs).coordinate_operation
    heights = [
        x.value
        for x in (operation.params if operation else ())
        if x.name.lower() == "satellite height"
    ]
    return next(iter(heights), None)


def _some_cells(coordinates: list[xr.Variable]) -> list[NDArray]:
    """Their values in cells from all over the grid, with its corners."""
    sizes = {dim: size for x in coordinates for dim, size in x.sizes.items()}
    count = round(_COMPARED_CELLS ** (1 / max(len(sizes), 1)))
    picked = {
        dim: np.unique(np.linspace(0, size - 1, count).astype(int)) for dim, size in sizes.items()
    }
    return [x.to_base_variable().set_dims(sizes).isel(picked).values.ravel() for x in coordinates]


def _apart(one: Any, other: Any, statistic: Any) -> float:
    """The kilometres between pairs of positions; infinite if no pair is known."""
    distances = np.linalg.norm(np.subtract(on_sphere(*one), on_sphere(*other)), axis=0)
    known = distances[~np.isnan(distances)]
    return float(statistic(known)) if len(known) else np.inf


def geographic_crs(result: xr.Dataset) -> Any:
    """The datum of a grid in latitude and longitude, if a grid mapping gives it; else None."""
    for name in mapping_names(result):
        try:
            crs = readings_of("", result.variables[name].attrs, None)[0][0]
        except PlacementError:
            continue
        if crs.is_geographic and not crs.is_derived:
            return crs
    return None


def degrees_of(
    result: xr.Dataset, name: Hashable = "status"
) -> tuple[xr.Variable, xr.Variable] | None:
    """The cells' latitude and longitude, along the same dimensions; None if nothing tells."""
    names = find_positions(result.coords, result.variables[name].dims)
    found = [loaded(result.variables[key]) for key in names] or plane_of(result, name)
    try:
        placement = None if names else placement_of(result, name)
    except PlacementError as error:
        notify(f"The cells have only their y and x, and no latitude and longitude. {error}")
        return None
    if found is None or not (names or placement):
        return None
    sizes = {dim: size for axis in found for dim, size in axis.sizes.items()}
    north, east = (axis.to_base_variable().set_dims(sizes) for axis in found)
    if placement is None:
        return north, east
    latitude, longitude = placement.degrees(north.values, east.values)
    return xr.Variable(north.dims, latitude), xr.Variable(north.dims, longitude)
