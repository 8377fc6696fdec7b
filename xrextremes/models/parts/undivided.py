"""The record of all parts as one: how often its storms cross parts, and what its plain fit says."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays
from xrextremes.core.flags import FEWEST_EXTREMES, Caution, Status, caution_where
from xrextremes.models.estimators import Estimator, estimate
from xrextremes.models.intervals.likelihood import corrected_bounds
from xrextremes.models.laws import level_at
from xrextremes.models.observations import observe

_COUNTED = 0.4  # storms a year, the highest, in which crossings are counted
_FITTED = 3.0  # storms a year in the plain fit of peaks
_MAIN_SHARE = 0.1  # of the high storms, which makes a part one that every whole year must have
_FITTED_SHARE = 0.9  # of the high storms, which the fitted parts should hold
_MOST_RAISED = 3.0  # factor by which storms of parts without a result may raise the rate
ONE_STORM = 1.58  # years: the period of the annual maximum that one storm a year exceeds
REJECTED = 2.2  # standard errors, by the corrected likelihood root


class Undivided(NamedTuple):
    extremes: NDArray  # annual maxima, or storm peaks
    threshold: NDArray | None
    rate: NDArray
    base: NDArray  # the level of about one storm a year
    storms: NDArray  # for each exceedance in a fitted part
    caution: NDArray

    def levels(self, measures: NDArray, design_effect: NDArray) -> tuple[NDArray, NDArray]:
        """The plain fit's levels at these yearly rates, and their widest bounds."""
        seen, is_peaks = observe(self.extremes, self.threshold), self.threshold is not None
        is_usable = (seen.blocks >= FEWEST_EXTREMES) & (seen.distinct > 3)
        free = np.full(len(self.rate), np.nan)
        found = estimate(Estimator(over_threshold=is_peaks), seen, free, is_usable, False)
        reduced = np.log(self.rate[:, None] / measures)
        reduced[is_peaks & (reduced < 0.1)] = np.nan
        worth = np.repeat(1 / design_effect[:, None], len(measures) + 1, axis=1)
        bounds, _ = corrected_bounds(
            seen.samples, found.parameters, reduced, False, worth, REJECTED
        )
        return level_at(found.parameters, reduced), bounds[:, :-1]


def _highest(values: NDArray, count: NDArray) -> NDArray:
    """The level that so many of each cell's values exceed, or all but the lowest."""
    ordered = -np.sort(-values, axis=1)
    last = np.maximum((~np.isnan(values)).sum(axis=1) - 1, 0)
    rank = np.clip(np.nan_to_num(count).round(), 0, last)
    return ordered[np.arange(len(values)), rank.astype(int)]


def _left_out(is_fitted: NDArray, years: NDArray, every: NDArray, of_fitted: NDArray) -> NDArray:
    """A calm part costs nothing. One that was hardly observed, or has high storms, may."""
    is_unseen = ~is_fitted & ~(2 * years > np.fmax.reduce(years, axis=1, keepdims=True))
    return caution_where(is_unseen.any(axis=1), Caution.EMPTY_SECTORS) | caution_where(
        of_fitted < _FITTED_SHARE * every, Caution.SKIPPED_STORMS
    )


def of_laws(yearly_levels: NDArray, is_fitted: NDArray) -> Undivided:
    """Without a record, no storm is taken to cross parts, which errs on the safe side."""
    ones, caution = np.ones(len(is_fitted)), caution_where(~is_fitted.all(1), Caution.EMPTY_SECTORS)
    base = np.fmax.reduce(yearly_levels, axis=1)
    return Undivided(np.empty((len(ones), 0)), None, ones, base, ones, caution)


def of_maxima(maxima: NDArray, is_fitted: NDArray) -> Undivided:
    """From (cells, parts, years). Only years that have all the main parts are annual maxima."""
    typical = np.fmax.reduce(maxima, axis=1)
    years = (~np.isnan(typical)).sum(axis=1)
    level = _highest(typical, -np.expm1(-_COUNTED) * years)[:, None, None]
    is_above = maxima > level
    is_main = is_above.sum(axis=2, keepdims=True) > _MAIN_SHARE * is_above.sum(
        axis=(1, 2), keepdims=True
    )
    is_whole = ~(is_main & np.isnan(maxima)).any(axis=1) & ~np.isnan(typical)
    is_above &= is_whole[:, None]
    of_fitted = is_above & is_fitted[..., None]

    def measure(is_exceeded: Any) -> NDArray:
        return -np.log1p(-is_exceeded.sum(axis=-1).T / (is_whole.sum(axis=1) + 1)).T

    every, together = measure(is_above.any(axis=1)), measure(of_fitted.any(axis=1))
    storms = np.fmin(together / measure(of_fitted).sum(axis=1), 1.0) * _raised(every, together)
    annual = np.where(is_whole, typical, np.nan)
    caution = _left_out(is_fitted, (~np.isnan(maxima)).sum(axis=2), every, together)
    base = _highest(typical, -np.expm1(-1) * years)
    return Undivided(annual, None, np.ones(len(maxima)), base, storms, caution)


def _raised(every: NDArray, of_fitted: NDArray) -> NDArray:
    """For the storms of parts without a result."""
    return np.clip(np.nan_to_num(every / of_fitted, nan=1.0), 1.0, _MOST_RAISED)


def of_peaks(batch: Arrays, seconds: NDArray, separation: float, is_fitted: NDArray) -> Undivided:
    """From (cells, parts, events). Peaks of two parts within `separation` are one storm."""
    cells, parts, events = batch["extremes"].shape
    years = np.where(batch["status"] == Status.NO_DATA, np.nan, batch["observed"].sum(axis=2))
    longest = np.fmax.reduce(years, axis=1)
    complete = np.fmax.reduce(batch["threshold"], axis=1)  # above it, no part lacks a storm
    values = batch["extremes"].reshape(cells, -1).astype(float)
    values = np.where(values > complete[:, None], values, np.nan)
    order = np.argsort(np.where(np.isnan(values), np.inf, seconds.reshape(cells, -1)), 1, "stable")
    values = np.take_along_axis(values, order, 1)
    seconds = np.take_along_axis(seconds.reshape(cells, -1), order, 1)
    part, is_peak = order // events, ~np.isnan(values)
    for apart in range(1, parts):
        is_close = (seconds[:, apart:] - seconds[:, :-apart] <= separation) & (separation > 0)
        if not (is_close & ~np.isnan(values[:, apart:])).any():
            break
        is_peak[:, apart:] &= ~(is_close & (values[:, :-apart] >= values[:, apart:]))
        is_peak[:, :-apart] &= ~(is_close & (values[:, apart:] > values[:, :-apart]))
    peaks = np.where(is_peak, values, np.nan)

    def above(rate: float) -> NDArray:
        is_enough = is_peak.sum(axis=1) > rate * longest + 1
        return np.where(is_enough, _highest(peaks, rate * longest), complete)

    is_high = values > above(2 * _COUNTED)[:, None]
    is_known = np.take_along_axis(is_fitted, part, 1)
    every, together, exceedances = (
        (is_high & x).sum(axis=1) for x in (is_peak, is_peak & is_known, is_known)
    )
    storms = np.where(exceedances > 0, np.minimum(every / exceedances, _MOST_RAISED), 1.0)
    threshold = above(_FITTED)
    peaks = np.where(peaks > threshold[:, None], peaks, np.nan)
    rate = np.where(np.isnan(peaks), 0.0, 1 / np.take_along_axis(years, part, 1)).sum(axis=1)
    caution = _left_out(is_fitted, years, every, together)
    return Undivided(peaks, threshold, rate, above(1.0), storms, caution)
