"""Samples by duration: as so many cells or as one, and levels that contradict each other."""

import functools
from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, Input, Output
from xrextremes.core.flags import CAUTION_TYPE, Caution, Status, caution_where
from xrextremes.models import cautions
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
        merged["caution"] = cautions.any_along(sample.variables["caution"], DURATION)
    return sample.assign(merged)


def rises(maxima: NDArray, hours: NDArray) -> NDArray:
    """Whether (cells, ..., durations) maxima mostly grow with duration, as totals do."""
    ordered = maxima[..., np.argsort(hours)]
    signs = np.sign(ordered[..., None, :] - ordered[..., None]) * np.tri(len(hours)).T
    return np.nansum(signs.reshape(len(maxima), -1), axis=1) >= 0


def with_crossings(
    fit: xr.Dataset, spec: Spec, maps: Mapping[str, xr.Variable]
) -> dict[str, xr.Variable]:
    """The maps' cautions, with `levels_cross` at both durations of each pair that does."""
    core, sizes = ("return_period", DURATION), maps["return_level"].sizes
    record = (spec.sample_dim, *spec.kind.own_dims, DURATION)
    found = spec.tail.map_cells(
        functools.partial(_crossings, fit[DURATION].values.astype(float)),
        {
            "return_level": Input(maps["return_level"], core),
            "level_caution": Input(maps["level_caution"], core),
            "caution": Input(maps["caution"], (DURATION,)),
            "extremes": Input(fit.variables["extremes"], record),
        },
        {
            "level_caution": Output({dim: sizes[dim] for dim in core}, CAUTION_TYPE),
            "caution": Output({DURATION: sizes[DURATION]}, CAUTION_TYPE),
        },
    )
    return {name: x.transpose(*maps[name].dims) for name, x in found.items()}


def _crossings(hours: NDArray, return_level: NDArray, extremes: NDArray, **bits: NDArray) -> Arrays:
    def falls(values: NDArray) -> NDArray:
        pairs = (values[..., None, :] < values[..., None]) & (hours > hours[:, None])
        return np.asarray(pairs.any(axis=-1) | pairs.any(axis=-2))

    # Means may not rise, and if they are never negative, their totals may not fall either.
    has_totals = np.fmin.reduce(extremes.reshape(len(extremes), -1), axis=1)[:, None, None] >= 0
    of_means = falls(-return_level) | (falls(return_level * hours) & has_totals)
    is_total = rises(extremes, hours)[:, None, None]
    added = caution_where(np.where(is_total, falls(return_level), of_means), Caution.LEVELS_CROSS)
    return {
        "level_caution": bits["level_caution"] | added,
        "caution": bits["caution"] | np.bitwise_or.reduce(added, axis=1),
    }
