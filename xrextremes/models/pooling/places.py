"""Where a map's cells lie, as points in space."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.chunking import loaded
from xrextremes.core.geography import find_coordinate, find_positions, horizontal_dims, on_sphere
from xrextremes.core.results import place_dims

_KILOMETRES = dict.fromkeys(("km", "kilometer", "kilometre"), 1.0)
_KILOMETRES |= dict.fromkeys(("m", "meter", "metre"), 1e-3)


@dataclass(frozen=True)
class Places:
    dims: tuple[Hashable, ...]
    points: xr.Variable  # along `dims`, and three axes last
    units: str  # of distances


def places_of(sample: xr.Dataset) -> Places:
    """By latitude and longitude, else by x and y, else by grid steps."""
    cells = place_dims(sample)
    labels = {k: x for k, x in sample.coords.variables.items() if set(x.dims) <= set(cells)}
    numeric = {k: x for k, x in labels.items() if x.dtype.kind in "iuf"}
    plane = [find_coordinate(kind, numeric) for kind in ("y", "x")]
    for names in (find_positions(labels), () if None in plane else plane):
        if dims := tuple(dict.fromkeys(dim for name in names for dim in labels[name].dims)):
            sizes = {dim: sample.sizes[dim] for dim in dims}
            y, x = (loaded(labels[name]).set_dims(sizes).values.astype(float) for name in names)
            units = str(labels[names[0]].attrs.get("units", "")).lower()
            if names is not plane or units.startswith("degree"):  # a rotated pole keeps distances
                return _places(dims, on_sphere(y, x), "km")
            if (factor := _KILOMETRES.get(units.removesuffix("s"))) is not None:
                return _places(dims, [factor * y, factor * x], "km")
            if len(dims) == 1:  # stations have no steps, so their own unit has to serve
                return _places(dims, [y, x], "1")
    dims = horizontal_dims(cells, sample.coords) or cells
    if not 0 < len(dims) <= 2 or any(sample[dim].dtype.kind in "USO" for dim in dims):
        raise ValueError(
            f"smooth= needs to know where the cells are, but those along {cells} have no latitude "
            "and longitude, or x and y. Add them as coordinates."
        )
    return _places(dims, list(np.indices([sample.sizes[dim] for dim in dims], float)), "1")


def _places(dims: tuple[Hashable, ...], axes: list[NDArray], units: str) -> Places:
    if len(axes) < 3:  # from the middle, so that no origin or direction of the axes matters
        axes = [x - (np.nanmin(x) + np.nanmax(x)) / 2 for x in axes]
    points = np.stack(axes + [np.zeros_like(axes[0])] * (3 - len(axes)), axis=-1)
    return Places(dims, xr.Variable((*dims, "__axis__"), points), units)
