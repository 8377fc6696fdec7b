"""Sums over each cell's neighbours on a grid."""

import functools
from collections.abc import Hashable, Mapping

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.geography import circles_globe, horizontal_dims, is_coordinate
from xrextremes.core.results import place_dims


def window_dims(sample: xr.Dataset) -> dict[Hashable, bool]:
    """The dimensions along which cells are neighbours, and whether the ends of each meet."""
    cells = place_dims(sample)
    dims = horizontal_dims(cells, sample.coords)
    if not dims and len(cells) == 2 and not set(cells) & set(sample.coords):  # plain array axes
        dims = cells
    if not dims:
        raise ValueError(
            f"smooth_shape= needs a grid, but none of {cells} is a latitude, longitude, x or y. "
            "Stations and meshes have no grid steps."
        )
    for dim in set(dims) & set(sample.coords):
        steps = np.diff(sample[dim].values.astype(float))
        if is_coordinate("longitude", dim, sample[dim].attrs):
            steps = (steps + 180) % 360 - 180
        ratios = steps / np.median(steps) if len(steps) else steps
        if not ((ratios > 0) & (ratios < 3)).all():
            raise ValueError(
                f"smooth_shape= takes adjacent cells as neighbours, but the coordinate {dim!r} "
                "jumps. Sort or roll it so that it runs evenly, or fit each piece alone."
            )
    return {dim: circles_globe(dim, sample.coords) for dim in dims}


def window_sum(variable: xr.Variable, steps: int, wraps: Mapping[Hashable, bool]) -> xr.Variable:
    """The sum within `steps` along each dimension of `wraps`, which says if its ends meet."""
    data = variable.data
    for dim, periodic in wraps.items():
        axis, size = variable.dims.index(dim), variable.sizes[dim]
        if steps >= (size // 2 if periodic else size - 1):  # every cell, and each only once
            data = data.sum(axis=axis, keepdims=True) + np.zeros_like(data)
        elif isinstance(data, dask.array.Array):
            data = data.map_overlap(
                functools.partial(_shifted_sum, axis, steps, periodic),
                depth={axis: steps},
                boundary={axis: "periodic" if periodic else "none"},
                meta=data._meta,
            )
        else:
            data = _shifted_sum(axis, steps, periodic, data)
    return xr.Variable(variable.dims, data)


def _shifted_sum(axis: int, steps: int, periodic: bool, array: NDArray) -> NDArray:
    """Adds in a fixed order, unlike a running sum, so that chunking can't change the rounding."""
    moved = np.moveaxis(array, axis, 0)
    widths = [(steps, steps)] + [(0, 0)] * (array.ndim - 1)
    padded = np.pad(moved, widths, mode="wrap" if periodic else "constant")
    total = np.zeros_like(moved)
    for shift in range(2 * steps + 1):
        total += padded[shift : shift + len(moved)]
    return np.moveaxis(total, 0, axis)
