"""The coastline that ships with the package, and where degrees lie on a layout."""

import functools
from importlib import resources

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.spatial import KDTree

from xrextremes.core.geography import on_sphere
from xrextremes.plot.layout import Layout

CREDIT = "Coastline: Natural Earth"
_MOST_NODES = 300  # along each axis, between which a grid counts as flat


@functools.cache
def world() -> tuple[NDArray, NDArray]:
    """Longitudes and latitudes, with NaN between lines."""
    with resources.as_file(resources.files("xrextremes.plot") / "coastline.nc") as path:
        lines = xr.load_dataset(path)
    east, north = (lines[name].values.astype(float) for name in ("longitude", "latitude"))
    # Land was cut at the date line and around the pole, and those cuts are no coast.
    is_cut = (np.abs(east) > 179.99) | (north < -89)
    east[is_cut | (np.abs(np.diff(east, prepend=np.nan)) > 180)] = np.nan
    return east, np.where(np.isnan(east), np.nan, north)


def around(longitudes: NDArray) -> tuple[NDArray, NDArray]:
    """The world, as often as a map with these longitudes can show it."""
    turns = range(
        int((np.nanmin(longitudes) + 160) // 360), int((np.nanmax(longitudes) + 200) // 360) + 1
    )
    east, north = (np.append(x, np.nan) for x in world())
    return np.concatenate([east + 360 * k for k in turns]), np.tile(north, len(turns))


def placed(
    layout: Layout, east: NDArray, north: NDArray, in_degrees: bool
) -> tuple[NDArray, NDArray]:
    """Where places lie on a map that is drawn in degrees, or else in the layout's x and y."""
    if in_degrees:
        own = layout.mesh[0] if layout.mesh else layout.x
        middle = (np.nanmin(own) + np.nanmax(own)) / 2
        return east - 360 * np.round((east - middle) / 360), north
    if layout.degrees is not None and layout.kind == "grid":
        return on_grid(layout, east, north)
    return east, north


def on_grid(layout: Layout, east: NDArray, north: NDArray) -> tuple[NDArray, NDArray]:
    """The x and y of places, from the cells' own degrees; NaN off the grid."""
    assert layout.degrees is not None
    rows, columns = (
        np.unique(np.linspace(0, size - 1, _MOST_NODES).round().astype(int))
        for size in (len(layout.y), len(layout.x))
    )
    found = np.full((2, len(east)), np.nan)
    if min(len(rows), len(columns)) < 2:
        return found[1], found[0]
    longitude, latitude = (x[np.ix_(rows, columns)] for x in layout.degrees)
    nodes = np.stack(on_sphere(latitude, longitude), axis=-1)
    axes = layout.y[rows], layout.x[columns]
    slopes = np.stack(np.gradient(nodes, *axes, axis=(0, 1)), axis=-1).reshape(-1, 3, 2)
    known, asked = np.flatnonzero(np.isfinite(slopes).all(axis=(1, 2))), ~np.isnan(east + north)
    if not len(known):
        return found[1], found[0]
    points, nodes = np.column_stack(on_sphere(north[asked], east[asked])), nodes.reshape(-1, 3)
    distance, nearest = KDTree(nodes[known]).query(points)
    nearest, steps = known[nearest], [np.abs(np.diff(x)).max() for x in axes]
    offsets = np.einsum("pij,pj->ip", np.linalg.pinv(slopes[nearest]), points - nodes[nearest])
    reach = np.linalg.norm(slopes[nearest] * steps, axis=(1, 2))
    at = [x[k] for x, k in zip(axes, np.divmod(nearest, len(columns)), strict=True)]
    found[:, asked] = np.where(distance < 2 * reach, at + offsets, np.nan)
    return found[1], found[0]
