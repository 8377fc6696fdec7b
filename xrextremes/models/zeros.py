"""Zero: blocks without rain or snow are a point mass there, and no level of rain lies under it."""

import functools

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, Input, Output, map_cells
from xrextremes.core.results import inputs_of
from xrextremes.core.signs import stops_at_zero
from xrextremes.models.spec import Spec

_DETACHED = 0.3  # share of the median that must lie between a lone zero and the next value
_PACKING = 1e-3  # share of the highest extreme by which a stored zero may be negative


def set_aside(spec: Spec, batch: Arrays) -> Arrays:
    """The batch without the zeros of cells that have nothing lower, and with `zero_blocks`."""
    extremes, reach = batch["extremes"], spec.jitter / 2
    if not np.fmin.reduce(extremes, axis=None) <= reach:
        return batch | {"zero_blocks": np.zeros(len(extremes))}
    ranked = extremes.reshape(*extremes.shape[:2], -1)
    lowest, highest = (x.reduce(ranked, axis=(1, 2)) for x in (np.fmin, np.fmax))
    is_zero = (ranked <= reach) & ((lowest >= -reach) & (highest > reach))[:, None, None]
    # A lone zero just under the other values is only the lowest of them.
    lone = np.flatnonzero(is_zero.sum(axis=(1, 2)) == 1)
    ordered = np.sort(ranked[lone].reshape(len(lone), ranked[0].size), axis=1)
    middle = ordered[np.arange(len(lone)), (~np.isnan(ordered)).sum(axis=1) // 2]
    is_zero[lone[ordered[:, :2].max(axis=1) < _DETACHED * middle]] = False
    kept = np.where(is_zero, np.nan, ranked)
    is_empty = is_zero.any(axis=2) & np.isnan(kept).all(axis=2)
    counts = {"is_zero": is_empty, "zero_blocks": is_empty.sum(axis=1)}
    return batch | {"extremes": kept.reshape(extremes.shape)} | counts


def as_fitted(spec: Spec, fitted: Arrays) -> Arrays:
    """With the extremes that the law was fitted to. Fits of format 1 kept their zeros."""
    return set_aside(spec, fitted) if {"zero_fraction", "extremes"} <= set(fitted) else fitted


def floor_inputs(fit: xr.Dataset, spec: Spec) -> dict[str, Input]:
    """`has_floor` marks the cells whose quantity can't be negative."""
    if spec.is_interpolated:
        return {"has_floor": Input(fit.variables["has_floor"] == 1)}
    has_floor = xr.Variable((), False)
    if stops_at_zero(fit.attrs):
        function = functools.partial(_is_never_negative, spec.jitter / 2)
        outputs = {"has_floor": Output(dtype=bool)}
        has_floor = map_cells(function, inputs_of(fit, "extremes"), outputs)["has_floor"]
    return {"has_floor": Input(has_floor)}


def _is_never_negative(reach: float, extremes: NDArray) -> Arrays:
    flat = extremes.reshape(len(extremes), -1)
    lowest, highest = (x.reduce(flat, axis=1) for x in (np.fmin, np.fmax))
    return {"has_floor": lowest >= -reach - _PACKING * np.abs(highest)}


def floored(spec: Spec, has_floor: NDArray, levels: NDArray) -> NDArray:
    """(cells, ...) levels of the upper tail, with 0 for those that are negative in the data."""
    is_negative = (spec.tail.turn(levels).T < 0) & has_floor
    return np.where(is_negative.T, spec.tail.turn(0.0), levels)


def fraction_in(fitted: Arrays) -> NDArray:
    """The share of each cell's blocks that are zero, as (cells, 1)."""
    fraction = fitted.get("zero_fraction", np.zeros(len(fitted["record_years"])))
    return np.nan_to_num(fraction)[:, None]
