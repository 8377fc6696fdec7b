"""Mapping a function over the regions of a map, each of which one task sees whole."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, Input, Output, map_cells
from xrextremes.core.results import Grid
from xrextremes.models.pooling.averaging import Neighbourhood
from xrextremes.models.pooling.places import Places

_REGION = "smoothing_region"
# It takes a region's cells, their rows in the map, the map's arrays, and the results to fill in.
OfRegion = Callable[[Neighbourhood, NDArray, Arrays, Arrays], None]


def with_regions(sample: xr.Dataset, regions: Any) -> xr.Dataset:
    """The sample with each cell's region, as a number."""
    if not isinstance(regions, xr.DataArray):
        raise TypeError("regions must be a DataArray on the cells, with a label for each.")
    if regions.dtype.kind in "USO":
        codes = pd.factorize(regions.values.ravel(), sort=True)[0].reshape(regions.shape)
        regions = regions.copy(data=np.where(codes < 0, np.nan, codes))
    aligned = Grid.of(sample).align("regions", regions).astype(float)
    return sample.assign({_REGION: aligned.set_dims(sample["status"].sizes)})


def map_regions(
    function: OfRegion,
    sample: xr.Dataset,
    places: Places | None,
    inputs: Mapping[str, Input],
    outputs: Mapping[str, Output],
) -> dict[str, xr.Variable]:
    """Cells without a positive `weight` among the inputs are left out, and get NaN or 0.

    Without `places`, each cell is a region of its own.
    """
    if places is None:
        of_cells = functools.partial(_of_cells, function, outputs)
        return map_cells(of_cells, inputs, outputs, cells_per_task=8192)
    sizes = {dim: sample.sizes[dim] for dim in places.dims}
    regions = sample.variables.get(_REGION, xr.Variable((), 0.0))
    given = dict(inputs) | {
        "points": Input(places.points, ("__axis__",)),
        "regions": Input(regions.set_dims(inputs["weight"].variable.sizes)),
    }
    return map_cells(
        functools.partial(_of_maps, function, outputs),
        {name: Input(x, (*sizes, *core)) for name, (x, core) in given.items()},
        {name: Output(sizes | dict(core), dtype) for name, (core, dtype) in outputs.items()},
        cells_per_task=1,
    )


def _of_cells(function: OfRegion, outputs: Mapping[str, Output], /, **cells: NDArray) -> Arrays:
    count = len(cells["weight"])
    alone = {"points": np.zeros((count, 3)), "regions": np.arange(count)}
    return _of_map(function, outputs, cells | alone)


def _of_maps(function: OfRegion, outputs: Mapping[str, Output], /, **maps: NDArray) -> Arrays:
    """To `map_cells`, a whole map is one cell."""
    count, *shape = maps["weight"].shape
    flat = {name: x.reshape(count, -1, *x.shape[1 + len(shape) :]) for name, x in maps.items()}
    each = [_of_map(function, outputs, {k: x[i] for k, x in flat.items()}) for i in range(count)]
    return {
        name: np.stack([x[name] for x in each]).reshape(count, *shape, *output.core.values())
        for name, output in outputs.items()
    }


def _of_map(function: OfRegion, outputs: Mapping[str, Output], given: Arrays) -> Arrays:
    weight, points, regions = given["weight"], given["points"], given["regions"]
    results = {}
    for name, (core, dtype) in outputs.items():
        blank = np.nan if np.dtype(dtype).kind == "f" else 0
        results[name] = np.full((len(weight), *core.values()), blank, dtype)
    is_used = (weight > 0) & np.isfinite(points.sum(axis=1) + regions)
    for region in np.unique(regions[is_used]):
        used = np.flatnonzero(is_used & (regions == region))
        function(Neighbourhood(points[used], weight[used]), used, given, results)
    return results
