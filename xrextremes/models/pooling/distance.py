"""`smooth=` and `regions=`: their checks, and the step of a fit that pools whole maps."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xrextremes.core import arguments
from xrextremes.core.cells import Input, Output, floats, map_cells
from xrextremes.core.results import Grid
from xrextremes.models.options import FitOptions
from xrextremes.models.pooling.maps import WIDTHS, Pooling
from xrextremes.models.pooling.places import places_of
from xrextremes.models.spec import Spec

MOST_GROUPS = 20  # of years, which are left out in turn
_REGION = "smoothing_region"


def described(options: FitOptions) -> str | None:
    """`smooth` as it is stored: "auto", or words such as "shape=200 scale=auto"."""
    smooth = options.smooth
    if smooth is None and options.regions is not None:
        raise ValueError('regions= only applies with smooth=. Add smooth="auto".')
    if smooth is None or (isinstance(smooth, str) and smooth == "auto"):
        return smooth
    if not isinstance(smooth, Mapping) or not smooth or not set(smooth) <= set(WIDTHS):
        raise ValueError(
            f'smooth must be "auto", or map some of {WIDTHS} to widths, such as '
            f'{{"shape": 200}}, not {smooth!r}.'
        )
    words = []
    for name, width in smooth.items():
        if not (width == "auto" or width == math.inf):
            width = arguments.number(f"The width of the {name}", width, 0, closed=True)
        words.append(f"{name}={width}")
    return " ".join(words)


def widths_of(spec: Spec) -> dict[str, float | None]:
    if spec.smooth in (None, "auto"):
        return dict.fromkeys(WIDTHS, 0.0 if spec.smooth is None else None)
    given = dict(word.split("=") for word in str(spec.smooth).split())
    every = dict.fromkeys(WIDTHS, "0") | {"slopes": "auto", "duration": "auto"} | given
    return {name: None if x == "auto" else float(x) for name, x in every.items()}


def with_regions(sample: xr.Dataset, regions: Any) -> xr.Dataset:
    """The sample with each cell's region, as a number."""
    if not isinstance(regions, xr.DataArray):
        raise TypeError("regions must be a DataArray on the cells, with a label for each.")
    if regions.dtype.kind in "USO":
        codes = pd.factorize(regions.values.ravel(), sort=True)[0].reshape(regions.shape)
        regions = regions.copy(data=np.where(codes < 0, np.nan, codes))
    aligned = Grid.of(sample).align("regions", regions).astype(float)
    return sample.assign({_REGION: aligned.set_dims(sample["status"].sizes)})


def summary_outputs(size: int, groups: int) -> dict[str, Output]:
    """Of each cell: its `summary`, the `changes` in it without each group, and its `weight`."""
    changes = Output({"parameter": size, "__group__": groups}, np.float32)
    return floats("summary", parameter=size) | floats("weight", "own_status") | {"changes": changes}


def pooled_inputs(
    sample: xr.Dataset, spec: Spec, pooling: Pooling, own: Mapping[str, xr.Variable]
) -> dict[str, Input]:
    """The outputs of `pooling`, and those of the cells' `own` that it doesn't use."""
    rest, size, cells = dict(own), len(pooling.formula.terms), sample["status"].dims
    cores = {"summary": ("parameter",), "changes": ("parameter", "__group__"), "weight": ()}
    given, sizes = {name: rest.pop(name) for name in cores}, {}
    if spec.smooth is not None:
        places = places_of(sample)
        sizes = {dim: sample.sizes[dim] for dim in places.dims}
        regions = sample.variables.get(_REGION, xr.Variable((), 0.0))
        given |= {"points": places.points, "regions": regions.set_dims(own["weight"].sizes)}
        cores |= {"points": ("__axis__",), "regions": ()}
    rest |= map_cells(
        pooling.of_maps if sizes else pooling.of_cells,
        {name: Input(x, (*sizes, *cores[name])) for name, x in given.items()},
        {
            "pooled": Output(sizes | {"parameter": size}),
            "pooled_covariance": Output(sizes | {"parameter": size, "parameter_2": size}),
            "is_rejected": Output(sizes, bool),
            "widths": Output(sizes | {"__width__": len(WIDTHS)}),
        },
        cells_per_task=1 if sizes else 8192,
    )
    return {name: Input(x, tuple(d for d in x.dims if d not in cells)) for name, x in rest.items()}


def width_names(spec: Spec, pooling: Pooling) -> list[str]:
    """The variables that record the widths."""
    used = {pooling.width_name(term) for term in pooling.formula.terms} if spec.smooth else set()
    return [f"{name}_smoothing" for name in WIDTHS if name in used]


def describe_widths(variables: Mapping[str, xr.Variable], sample: xr.Dataset) -> None:
    for name in (
        x for x in variables if x.removesuffix("_smoothing") in WIDTHS and x not in WIDTHS
    ):
        variables[name].attrs = {"units": places_of(sample).units}
