"""Where a result's cells are on the Earth, also if only a grid mapping says so."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.chunking import loaded
from xrextremes.core.geography import find_coordinate, find_positions, is_coordinate, on_sphere
from xrextremes.core.grid_mappings import PlacementError, mapping_names, mapping_of, readings_of
from xrextremes.core.notices import notify
from xrextremes.core.results import referenced_names
from xrextremes.core.units import conversion

_COMPARED_CELLS = 1000
_DATUM_SHIFT_KM = 0.3  # positions in a national datum lie this far from those in WGS 84
_LEAST_METRES = 1e4  # an axis without units that stays below this may be in km, or count cells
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

        to_degrees = pyproj.Transformer.from_crs(self.crs, "EPSG:4326", always_xy=True)
        east, north = to_degrees.transform(
            self.factors[1] * x.astype(float), self.factors[0] * y.astype(float)
        )
        return np.where(np.isinf(north), np.nan, north), np.where(np.isinf(east), np.nan, east)


def with_marked_axes(data: xr.Dataset, name: Hashable) -> xr.Dataset:
    """Axes that are only called latitude and longitude get the standard names of what they are."""
    variable = data.variables[name]
    mappings = [data.variables.get(x) for x in referenced_names(variable, "grid_mapping")]
    is_rotated = any(
        "rotated" in str(x.attrs.get("grid_mapping_name")) for x in mappings if x is not None
    )
    has_true_positions = any(
        x.ndim == 2
        and set(x.dims) <= set(variable.dims)
        and is_coordinate("latitude", key, x.attrs)
        for key, x in data.variables.items()
    )
    for kind in _ROTATED:
        for dim in (x for x in variable.dims if x in data.coords):
            attrs = data.variables[dim].attrs
            if not is_coordinate(kind, dim, attrs) or (
                attrs.get("standard_name") == kind and not has_true_positions
            ):
                continue
            units, says_rotated = (
                str(attrs.get("units")),
                "rotated" in str(attrs.get("long_name")).lower(),
            )
            if units.lower() in ("m", "km", "meter", "meters", "metre", "metres"):
                marks = {"standard_name": _PROJECTED[kind]}
            elif says_rotated or (
                is_rotated and (has_true_positions or units in ("degree", "degrees"))
            ):
                marks = {"standard_name": _ROTATED[kind], "units": "degrees"}
            else:
                if is_rotated and "units" not in attrs:
                    notify(
                        f"{name!r} names a rotated pole, but {dim!r} is taken as true {kind}. If "
                        f"it is rotated, give it the standard_name {_ROTATED[kind]!r}."
                    )
                continue
            data = data.assign_coords({dim: data[dim].assign_attrs(marks).variable})
    return data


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
    attrs, problem = result.variables[mapping].attrs, f"The grid mapping {mapping!r}"
    positions = [loaded(result.variables[x]) for x in find_positions(result.coords, cells)]
    has_positions = bool(positions) and all(x.notnull().any() for x in positions)
    readings = readings_of(problem, attrs, plane[1].attrs.get("units"), has_positions)
    placements = [x for crs in readings for x in _placements(crs, plane, has_positions)]
    if not placements:
        units = [axis.attrs.get("units") for axis in plane]
        raise PlacementError(
            f"{problem} can't place {axes[0]!r} and {axes[1]!r}, whose units are {units[0]!r} and "
            f"{units[1]!r}. Give both their true units attribute."
        )
    y, x, *declared = _some_cells([*plane, *positions])
    implied = [placement.degrees(y, x) for placement in placements]
    steps = [
        np.median(np.abs(np.diff(x.values))) / 2 if x.dims == (k,) and x.size > 1 else 0
        for k, x in zip(axes, plane, strict=True)
    ]
    half_cell = _apart(
        implied[0], placements[0].degrees(y + steps[0], x + steps[1]), np.median
    ) / np.sqrt(2)
    tolerance = np.fmax(half_cell, _DATUM_SHIFT_KM)
    if has_positions:
        errors = [_apart(own, declared, np.max) for own in implied]
        if min(errors) > tolerance:
            raise PlacementError(
                f"{problem} puts cells up to {min(errors):,.1f} km from their own latitudes and "
                "longitudes. Correct whichever is wrong, or drop it."
            )
        # The first that fits is the most literal reading.
        return placements[next(k for k, error in enumerate(errors) if error <= tolerance)]
    if (spread := max(_apart(implied[0], own, np.max) for own in implied)) > tolerance:
        raise PlacementError(
            f"{problem} describes the projection in ways that differ by {spread:,.1f} km, or puts "
            "the cells off the Earth. Correct it."
        )
    return placements[0]


def _placements(crs: Any, plane: tuple[xr.Variable, ...], is_checked: bool) -> Iterator[Placement]:
    """One for each unit that the axes may be in. Guesses count only if they will be checked."""
    metres = crs.axis_info[0].unit_conversion_factor
    target = f"{metres!r} m" if crs.is_projected else "degree"
    stated = [axis.attrs.get("units") for axis in plane]
    if all(stated):
        height = _satellite_height(crs)
        factors = [conversion(units, target) for units in stated]
        if None in factors and height:  # a geostationary satellite's scanning angles
            factors = [conversion(units, f"{metres / height!r} rad") for units in stated]
        if factors[0] and factors[1]:
            yield Placement(crs, (factors[0][0], factors[1][0]))
        return
    if not crs.is_projected:
        if np.nanmax(np.abs(plane[0].values)) <= 90.01:
            yield Placement(crs, (1.0, 1.0))
    elif is_checked:
        yield from (Placement(crs, (x, x)) for x in (1.0, 1000 / metres))
    elif max(np.nanmax(np.abs(axis.values)) for axis in plane) > _LEAST_METRES:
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
            crs = readings_of("", result.variables[name].attrs, None, False)[0]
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
