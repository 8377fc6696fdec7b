"""Samples by duration: as so many cells or as one, and levels that contradict each other."""

import functools
from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.caution_bits import any_along
from xrextremes.core.cells import Arrays, Input, Output
from xrextremes.core.flags import CAUTION_TYPE, Caution, Status, caution_where
from xrextremes.models.spec import Spec

DURATION = "duration"


def as_cells(sample: xr.Dataset) -> xr.Dataset:
    if not Spec.of(sample).has_durations or DURATION in sample["status"].dims:
        return sample
    sizes = {DURATION: sample.sizes[DURATION]} | dict(sample["status"].sizes)
    return sample.assign(status=sample.variables["status"].set_dims(sizes))


def as_one(sample: xr.Dataset) -> xr.Dataset:
    """A duration without values leaves a cell the others. One with spoilt values spoils it."""
    status = sample.variables["status"]
    if DURATION not in status.dims:
        return sample
    worst = status.max(DURATION)
    merged = {"status": worst.where(worst >= Status.INFINITE_VALUES, status.min(DURATION))}
    if "caution" in sample:
        merged["caution"] = any_along(sample.variables["caution"], DURATION)
    return sample.assign(merged)


def rises(maxima: NDArray, hours: NDArray) -> NDArray:
    """Whether (cells, ..., durations) maxima mostly grow with duration, as totals do."""
    ordered = maxima[..., np.argsort(hours)]
    signs = np.sign(ordered[..., None, :] - ordered[..., None]) * np.tri(len(hours)).T
    return np.nansum(signs.reshape(len(maxima), -1), axis=1) >= 0


def is_total(fit: xr.Dataset, spec: Spec) -> xr.Variable:
    """Whether each place's maxima are totals over their duration, and not means."""
    if "is_total" in fit:
        stored = fit.variables["is_total"] == 1
        return stored.any(DURATION) if DURATION in stored.dims else stored
    record = Input(fit.variables["extremes"], (spec.sample_dim, *spec.kind.own_dims, DURATION))
    function = functools.partial(_is_total, fit[DURATION].values.astype(float))
    outputs = {"is_total": Output(dtype=bool)}
    return spec.tail.map_cells(function, {"extremes": record}, outputs)["is_total"]


def _is_total(hours: NDArray, extremes: NDArray) -> Arrays:
    return {"is_total": rises(extremes, hours)}


def with_crossings(
    fit: xr.Dataset, spec: Spec, maps: Mapping[str, xr.Variable]
) -> dict[str, xr.Variable]:
    """The maps' cautions, with `levels_cross` at both durations of each pair that does."""
    core, sizes = ("return_period", DURATION), maps["return_level"].sizes
    if spec.is_interpolated:
        is_amount = (fit.variables["has_floor"] == 1).any(DURATION) & (not spec.tail.is_lower)
    else:
        is_negative = spec.tail.turn(fit.variables["extremes"]) < 0
        is_amount = ~is_negative.any((spec.sample_dim, *spec.kind.own_dims, DURATION))
    found = spec.tail.map_cells(
        functools.partial(_crossings, fit[DURATION].values.astype(float)),
        {
            "return_level": Input(maps["return_level"], core),
            "level_caution": Input(maps["level_caution"], core),
            "caution": Input(maps["caution"], (DURATION,)),
            "is_total": Input(is_total(fit, spec)),
            "is_amount": Input(is_amount),
        },
        {
            "level_caution": Output({dim: sizes[dim] for dim in core}, CAUTION_TYPE),
            "caution": Output({DURATION: sizes[DURATION]}, CAUTION_TYPE),
        },
    )
    return {name: x.transpose(*maps[name].dims) for name, x in found.items()}


def _crossings(
    hours: NDArray, return_level: NDArray, is_total: NDArray, is_amount: NDArray, **bits: NDArray
) -> Arrays:
    def falls(values: NDArray) -> NDArray:
        pairs = (values[..., None, :] < values[..., None]) & (hours > hours[:, None])
        return np.asarray(pairs.any(axis=-1) | pairs.any(axis=-2))

    # Means may not rise, and if they are never negative, their totals may not fall either.
    of_means = falls(-return_level) | (falls(return_level * hours) & is_amount[:, None, None])
    crosses = np.where(is_total[:, None, None], falls(return_level), of_means)
    added = caution_where(crosses, Caution.LEVELS_CROSS)
    return {
        "level_caution": bits["level_caution"] | added,
        "caution": bits["caution"] | np.bitwise_or.reduce(added, axis=1),
    }
