"""Choosing the threshold of exceedances from the stability of their pooled shape.

Over a threshold that lies in the tail, the shape is the same at every higher one. One cell's
exceedances can't show whether it is, but those of its neighbourhood can. A threshold in the swell
under rare storms makes the tail seem far heavier than it is.
"""

import functools
import itertools

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.calendars import HOUR
from xrextremes.core.cells import Arrays, Input, Output, floats
from xrextremes.core.flags import Caution
from xrextremes.models.cautions import ADVISED
from xrextremes.models.observations import l_moments
from xrextremes.models.pooling.averaging import Neighbourhood
from xrextremes.models.pooling.places import places_of
from xrextremes.models.pooling.regions import map_regions
from xrextremes.models.pooling.widths import jackknife, without_bias
from xrextremes.models.series import GROUPS, each_series, half_year_groups, series_inputs
from xrextremes.models.spec import Spec

# The shares of the exceedances that each candidate keeps. The last only tests the one before.
_KEPT = (1.0, 0.6, 0.4, 0.25, 0.15)
_WIDTH = 4  # spacings, over which the candidates' shapes are averaged
_SIGNIFICANT, _MATERIAL = 2.5, 0.06  # standard errors, and difference, between two shapes
# Swell makes a tail seem heavy, so fewer standard errors suffice where such a shape falls.
# The first number is for raising a threshold, and the second for flagging one that was given.
_HEAVY, _SUSPECT = 0.1, (1.0, 2.0)
_FEWEST = 6  # exceedances over the last candidate, in a cell that takes part


def with_stable_threshold(sample: xr.Dataset, spec: Spec) -> xr.Dataset:
    """The sample over the lowest stable threshold, with what it takes to restore the sample.

    A threshold that the user gave stays. It gets a caution if it is unstable, as does one that
    can't be raised far enough.
    """
    tail, sizes = spec.tail, {"__kept__": len(_KEPT), "__group__": 1 + GROUPS}
    own = tail.map_cells(
        functools.partial(_shapes, spec),
        series_inputs(sample),
        {"shapes": Output(sizes)} | floats("weight"),
        cells_per_task=1024,
    )
    inputs = {"shapes": Input(own["shapes"], tuple(sizes)), "weight": Input(own["weight"])}
    may_rise = bool(sample.attrs.get("threshold_may_rise"))
    choose = functools.partial(_choose, _SUSPECT[not may_rise])
    choice = map_regions(choose, sample, places_of(sample), inputs, {"choice": Output(dtype=int)})
    extremes = sample.variables["extremes"]
    raised = tail.map_cells(
        functools.partial(_raise, may_rise),
        {
            "extremes": Input(extremes, ("event",)),
            "threshold": Input(sample.variables["threshold"]),
            "choice": Input(choice["choice"]),
        },
        floats("threshold") | {"is_unstable": Output(dtype=bool)},
    )
    is_kept = tail.turn(extremes) > tail.turn(raised["threshold"])
    rate = sample.variables["rate"] * is_kept.sum("event") / extremes.count("event").clip(min=1)
    caution = raised["is_unstable"] * np.int64(Caution.UNSTABLE_THRESHOLD)
    changed = {
        "extremes": extremes.where(is_kept),
        "unused_extremes": extremes.where(~is_kept),
        "threshold": raised["threshold"],
        "sample_threshold": sample.variables["threshold"].copy(deep=False),
        "rate": rate,
        "caution": sample.variables["caution"] + caution,
    }
    for name, variable in changed.items():
        variable.attrs = sample.variables[name].attrs if name in sample else {}
    return sample.assign(changed)


def _thresholds(extremes: NDArray, threshold: NDArray, kept: NDArray) -> NDArray:
    """Midway between two values, so that at least the (cells, k) `kept` values lie over each."""
    descending = -np.sort(-extremes, axis=1)
    last = np.take_along_axis(descending, np.maximum(kept - 1, 0), 1)
    following = np.where(descending[:, None] < last[..., None], descending[:, None], np.nan)
    middle = (last + np.fmax.reduce(following, axis=2)) / 2
    return np.where(np.isnan(middle), threshold[:, None], middle)


def _shapes(spec: Spec, /, **batch: NDArray) -> Arrays:
    """By L-moments: over each candidate, of all years and then without each group."""
    extremes = batch["extremes"].astype(float)
    counts = (~np.isnan(extremes)).sum(axis=1)
    kept = np.rint(counts[:, None] * _KEPT).astype(int)
    thresholds = _thresholds(extremes, batch["threshold"], kept)
    shapes = np.full((len(counts), len(_KEPT), 1 + GROUPS), np.nan)
    for cell, series in each_series(batch, kept[:, -1] >= _FEWEST):
        is_event = ~np.isnan(series.values)
        groups = half_year_groups(spec, series.hours[is_event] * HOUR)
        excess = series.values[is_event] - thresholds[cell, :, None, None]
        excess = np.where((excess > 0) & (groups != np.arange(-1, GROUPS)[:, None]), excess, np.nan)
        mean, l_scale, _ = l_moments(excess.reshape(-1, len(groups)))
        shapes[cell] = np.clip(2 - mean / l_scale, -1, 1).reshape(shapes.shape[1:])
    return {"shapes": shapes, "weight": np.where(np.isfinite(shapes).all(axis=(1, 2)), counts, 0)}


def _choose(
    if_suspect: float, cells: Neighbourhood, used: NDArray, given: Arrays, results: Arrays
) -> None:
    """The first candidate whose pooled shape agrees with those of all the higher ones."""
    pooled = [
        cells.mean(without_bias(given["shapes"][used, k]), _WIDTH * cells.spacing)
        for k in range(len(_KEPT))
    ]
    is_stable = np.ones((len(used), len(_KEPT)), bool)
    for lower, higher in itertools.combinations(range(len(_KEPT)), 2):
        change = pooled[higher] - pooled[lower]
        is_suspect = (pooled[lower][:, 0] > _HEAVY) & (change[:, 0] < 0)
        errors = np.where(is_suspect, if_suspect, _SIGNIFICANT)
        allowed = np.maximum(errors * np.sqrt(jackknife(change, change)), _MATERIAL)
        is_stable[:, lower] &= np.abs(change[:, 0]) <= allowed
    results["choice"][used] = is_stable.argmax(axis=1)


def _raise(may_rise: bool, extremes: NDArray, threshold: NDArray, choice: NDArray) -> Arrays:
    if not may_rise:
        return {"threshold": threshold, "is_unstable": choice > 0}
    counts = (~np.isnan(extremes)).sum(axis=1)
    wanted = np.rint(counts * np.take(_KEPT, choice))
    kept = np.clip(wanted, np.maximum(np.rint(counts * _KEPT[-2]), ADVISED), counts).astype(int)
    raised = _thresholds(extremes.astype(float), threshold, kept[:, None])[:, 0]
    return {"threshold": raised, "is_unstable": kept > wanted}
