"""Samples by month, season or sector: whether and how their parts share the shape."""

import dataclasses
import functools
import operator
from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.cells import Arrays, Input, Output, map_cells
from xrextremes.core.flags import Status
from xrextremes.core.notices import notify
from xrextremes.models.laws import SHAPE
from xrextremes.models.options import FitOptions, given
from xrextremes.models.parts.directions import USUAL_SECTOR
from xrextremes.models.spec import Spec

# A part's extremes lie nearer to ordinary weather than a year's, and parts are never quite alike.
# Their shape is then off by about this much, however long the record.
SHAPE_BIAS = 0.06
_WITHOUT_SHAPE = ("gumbel", "exponential")


def settle_sharing(sample: xr.Dataset, options: FitOptions) -> FitOptions:
    """With `share_shape` given only if the fit is to estimate one shape for all parts."""
    if options.share_shape is not None and not arguments.flag("share_shape", options.share_shape):
        return dataclasses.replace(options, share_shape=None)
    if not (by := Spec.of(sample).by):
        if options.share_shape:
            raise ValueError(
                "share_shape= needs a sample that by= has divided into parts. Leave it out."
            )
        return options
    if options.share_shape and (options.shape is not None or options.model in _WITHOUT_SHAPE):
        raise ValueError("share_shape= does not apply to a fixed shape. Leave it out.")
    if options.share_shape or options.shape is not None:
        return options
    own = set(given(options)) - {"counts"}
    methods = (None, "mle", "pwm") if "smooth" in own else (None, "mle")
    is_plain = options.model in (None, "gev", "gpd") and options.method in methods
    if is_plain and (not own or "smooth" in own):
        return dataclasses.replace(options, share_shape=True)
    if options.model not in _WITHOUT_SHAPE:
        notify(
            "A shared shape needs smooth=, or the default model and method without further "
            f"options, so each {by} has its own shape here. Give share_shape=False to silence this "
            "warning."
        )
    return options


def without_calm_sectors(sample: xr.Dataset) -> xr.Dataset:
    """The maximum of a sector that many years lack is no extreme, and would bend the shape."""
    spec = Spec.of(sample)
    if spec.by != "direction" or spec.kind.over_threshold:
        return sample
    extremes, status = sample.variables["extremes"], sample.variables["status"]
    seen = extremes.fillna(0) != 0
    is_usual = seen.sum(spec.sample_dim) >= USUAL_SECTOR * seen.any(spec.by).sum(spec.sample_dim)
    status = status.where(status != Status.OK, np.int8(Status.TOO_SHORT))  # if it is emptied
    return sample.assign(extremes=extremes.where(is_usual), status=status)


def sum_over(dim: str, variable: xr.Variable) -> xr.Variable:
    """In a fixed order, so that chunking can't change the rounding."""
    each = (variable.isel({dim: k}) for k in range(variable.sizes[dim]))
    return functools.reduce(operator.add, each)


def with_shared_shape(own: Mapping[str, xr.Variable], dim: str) -> dict[str, xr.Variable]:
    """The summaries that `smooth=` pools, with each cell's parts agreed on the shape."""
    cores = {"summary": ("parameter",), "changes": ("parameter", "__group__"), "weight": ()}
    inputs = {name: Input(own[name], (dim, *core)) for name, core in cores.items()}
    outputs = {
        name: Output({dim: x.sizes[dim] for dim in core}, x.dtype)
        for name, (x, core) in inputs.items()
    }
    return map_cells(_averaged, inputs, outputs)


def _averaged(summary: NDArray, changes: NDArray, weight: NDArray) -> Arrays:
    is_used, total = weight > 0, weight.sum(axis=1, keepdims=True)
    found = {"summary": summary.copy(), "changes": changes.copy()}
    for array in found.values():
        own = array[:, :, SHAPE].T
        own[...] = np.where(is_used.T, own * (weight / total).T, 0.0).sum(axis=-2, keepdims=True)
    return found | {"weight": np.where(is_used, total / is_used.sum(axis=1, keepdims=True), 0.0)}
