"""The level of all months, seasons or sectors together.

The parts' rates of exceedance add up. The sum is multiplied by the record's number of storms per
exceedance, which is under 1 where a storm crosses parts.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.calendars import to_seconds
from xrextremes.core.caution_bits import any_of, stored_bits
from xrextremes.core.cells import Arrays, Input, Output, along, floats
from xrextremes.core.flags import CAUTION_TYPE, Caution, Status, caution_where
from xrextremes.core.results import inputs_of, optional_inputs
from xrextremes.models import cautions, laws
from xrextremes.models.family import Family, tail_of
from xrextremes.models.intervals.adjustment import AdjustmentError
from xrextremes.models.intervals.levels import SIDES
from xrextremes.models.intervals.rising import in_order
from xrextremes.models.intervals.skewed import SKEW
from xrextremes.models.observations import design_effect_in
from xrextremes.models.options import IntervalOptions
from xrextremes.models.parts import undivided
from xrextremes.models.recurrence import Recurrence
from xrextremes.models.spec import Spec
from xrextremes.models.years import LEAP_SLACK
from xrextremes.models.zeros import floored

_HALVINGS = 44
_SKEWS = np.array([0.6, SKEW])  # of the level's height, for the lower and the upper bound
_OF_ITS_SHARE = 0.1  # of the exceedances, from which a part's cautions are the overall level's
_OF_AN_EVEN_SHARE = 0.25  # from which a part's upper bound counts
_OF_PART_ALONE = Caution.RATE_OFF_TARGET | Caution.SHORT_RECORD
_UNKNOWN = (Status.INFINITE_VALUES, Status.FILL_VALUES, Status.OVERFLOW, Status.MISSING_INPUT)


@dataclass(frozen=True)
class Question:
    family: Family
    spec: Spec
    recurrence: Recurrence
    periods: NDArray
    interval: IntervalOptions

    def levels(
        self, fit: xr.Dataset, law_inputs: Mapping[str, Input], parts: Mapping[str, xr.Variable]
    ) -> dict[str, xr.Variable]:
        """The `overall_*` variables, and the parts' `caution` with what concerns them all."""
        spec, dim = self.spec, str(self.spec.by)
        names = ["threshold", "n_extremes"] if spec.kind.has_rate else []
        if not spec.is_interpolated:
            names += ["extremes", "event_time"] if spec.kind.has_rate else ["extremes"]
        inputs = dict(law_inputs) | inputs_of(fit, "status", *names)
        inputs |= {"caution": Input(fit.variables["caution"])} | optional_inputs(fit, "observed")
        inputs["level_cautions"] = Input(caution := parts["caution"])
        if self.interval.method:  # in the upper tail, as the function sees it
            far = parts["return_level_lower" if spec.tail.is_lower else "return_level_upper"]
            inputs["far_bounds"] = Input(spec.tail.turn(far), ("return_period",))
        count, separation = fit.sizes[dim], fit.attrs.get("separation", "none")
        reach = 0.0 if separation == "none" else arguments.seconds("separation", separation)
        size, bounds = {"return_period": len(self.periods)}, ("_lower", "_upper")
        found = tail_of(self.family, spec).map_cells(
            functools.partial(_overall, self, reach, fit.attrs.get("pooled_members", 1)),
            along(inputs, dim, count),
            floats(
                *(f"overall_level{x}" for x in ("", *bounds * bool(self.interval.method))), **size
            )
            | {
                "overall_caution": Output(size, CAUTION_TYPE),
                "caution": Output({dim: count}, CAUTION_TYPE),
            },
            cells_per_task=4096,
        )
        return found | {"caution": found["caution"].transpose(*caution.dims)}

    def measure(self, period: NDArray) -> NDArray:
        """Exceedances a year, which add up where chances don't."""
        is_chance = self.recurrence.is_chance or not self.spec.kind.has_rate
        return -np.log1p(-np.minimum(1 / period, 1.0)) if is_chance else 1 / period


class _Parts:
    """The laws of a batch of cells. Levels are (cells,), and results (cells, parts)."""

    def __init__(self, question: Question, batch: Arrays) -> None:
        self._question, self.size = question, batch["status"].shape
        flat = {name: x.reshape(-1, *x.shape[2:]) for name, x in batch.items()}
        self._law = question.family.law(question.spec, flat)
        self._flat = flat | self._law.maps
        self.is_fitted = (batch["status"] == Status.OK) & ~np.isnan(self._by_part(self._law.shape))

    def _by_part(self, values: NDArray) -> NDArray:
        return values.reshape(self.size)

    def _reduced(self, level: NDArray) -> NDArray:
        return self._law.reduced(np.repeat(level, self.size[1])[:, None])

    def level(self, period: float) -> NDArray:
        reduced = self._question.recurrence.reduced(np.array([period]), self._flat)
        return np.where(self.is_fitted, self._by_part(self._law.level(reduced)), np.nan)

    def measures(self, level: NDArray) -> NDArray:
        period = self._question.recurrence.period(self._reduced(level).ravel(), self._flat)
        return np.where(self.is_fitted, self._by_part(self._question.measure(period)), 0.0)

    def error(self, level: NDArray, storms: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The overall level's standard error, the parts' shares in it, and the scale there."""
        spec, law, flat = self._question.spec, self._law, self._flat
        measures = self.measures(level)
        shares = measures / measures.sum(axis=1, keepdims=True)
        reduced = np.where(shares.reshape(-1, 1) > 0, self._reduced(level), 0.0)
        scale = (law.level(reduced + 1e-5) - law.level(reduced - 1e-5)).ravel() / 2e-5
        gradient = law.gradient(reduced)
        variance = laws.standard_error(gradient, law.covariance).ravel() ** 2
        common = np.zeros(len(scale))
        if spec.share_shape:
            per_shape = (gradient[:, 0] * law.covariance[:, laws.SHAPE]).sum(axis=1)
            per_shape /= law.shape_error**2
            variance = np.fmax(variance - (per_shape * law.shape_error) ** 2, 0.0)
            common = per_shape * np.hypot(law.shape_error, flat.get("shape_allowance", 0.0))
        if spec.kind.has_rate and self._question.interval.rate_uncertainty:
            poisson = design_effect_in(flat) / flat["n_extremes"]
            variance += scale**2 * flat.get("log_rate_variance", poisson)
        pulls = np.where(shares > 0, shares / self._by_part(scale), 0.0)
        weights = pulls / pulls.sum(axis=1, keepdims=True)
        apart = np.where(shares > 0, weights**2 * self._by_part(variance), 0.0).sum(axis=1)
        together = np.where(shares > 0, weights * self._by_part(common), 0.0).sum(axis=1)
        if spec.is_interpolated:  # a place that is wetter than predicted is so in every part
            apart = np.where(shares > 0, weights * np.sqrt(self._by_part(variance)), 0).sum(1) ** 2
        error = np.sqrt(apart / np.minimum(storms, 1.0) + together**2)
        return error, shares, 1 / pulls.sum(axis=1)


def _level(
    question: Question, parts: _Parts, period: float, storms: NDArray, floor: Any
) -> NDArray:
    """Never under a part's own level, and NaN if it is under a threshold."""
    target = question.measure(np.array(period)) / storms
    own = np.fmax.reduce(parts.level(period), axis=1)
    low = np.fmax(own, floor)
    high = np.fmax(np.fmax.reduce(parts.level(period * 4 * parts.size[1]), axis=1), low)
    is_known = (own >= low) | (parts.measures(low).sum(axis=1) >= target)
    level = laws.bisect(lambda x: parts.measures(x).sum(axis=1) > target, low, high, _HALVINGS)
    return np.where(is_known, level, np.nan)


def _overall(question: Question, separation: float, members: int, /, **batch: NDArray) -> Arrays:
    spec, parts = question.spec, _Parts(question, batch)
    if spec.is_interpolated:
        record = undivided.of_laws(parts.level(undivided.ONE_STORM), parts.is_fitted)
    elif spec.kind.has_rate:
        # Members' events are stacked in turn, and their times say nothing of each other's storms.
        member = np.arange(batch["extremes"].shape[2]) % members
        seconds = to_seconds(batch["event_time"]) + 1e12 * member
        record = undivided.of_peaks(batch, seconds, separation, parts.is_fitted)
    else:
        record = undivided.of_maxima(batch["extremes"], parts.is_fitted)
    is_sound = np.asarray(~np.isin(batch["status"], _UNKNOWN).any(axis=1))
    floor = np.fmax.reduce(
        np.where(parts.is_fitted, batch.get("threshold", np.nan), np.nan), axis=1
    )
    levels = [_level(question, parts, x, record.storms, floor) for x in question.periods]
    level = np.where(is_sound[:, None], np.column_stack(levels), np.nan)
    error, shares, scale = (
        np.stack(x, axis=1)
        for x in zip(*(parts.error(own, record.storms) for own in level.T), strict=True)
    )
    height = np.maximum(level - record.base[:, None], 2 * scale)[..., None] * _SKEWS
    plain, limits = np.full(level.shape, np.nan), np.full(height.shape, np.nan)
    # The undivided fit has no covariates, and so another climate.
    if not (spec.covariate_names or spec.is_interpolated):
        effect = np.fmax.reduce(batch.get("design_effect", np.ones(parts.size)), axis=1)
        plain, limits = record.levels(question.measure(question.periods), effect)

    def reach(quantile: float) -> NDArray:
        return SIDES * height * np.expm1(quantile * error[..., None] * SIDES / height)

    # Where the plain fit differs, either may be the biased one, so the interval reaches towards it.
    towards = np.fmax(SIDES * (plain - level)[..., None], 0.0)
    bounds = level[..., None] + SIDES * np.hypot(reach(question.interval.quantile), towards)
    if adjustment := AdjustmentError.of(batch):  # that of the part with most exceedances
        main = np.nan_to_num(shares).argmax(axis=2)
        adjustment = AdjustmentError(*(np.take_along_axis(x[..., 0], main, 1) for x in adjustment))
        bounds = adjustment.widened(level, bounds, question.interval.quantile)
    if "far_bounds" in batch:  # whoever designs to this bound must not get less than a part's
        matters = shares > _OF_AN_EVEN_SHARE / parts.size[1]
        of_parts = np.where(matters, batch["far_bounds"].swapaxes(1, 2), -np.inf)
        bounds[..., 1] = np.maximum(bounds[..., 1], np.fmax.reduce(of_parts, axis=2))
    disagrees = (level < limits[..., 0]) | (level > limits[..., 1])
    disagrees |= (towards > reach(undivided.REJECTED)).any(axis=2)
    has_floor = (batch["has_floor"] | ~parts.is_fitted).all(axis=1)
    bounds, borrowed = in_order(question.periods, level, floored(spec, has_floor, bounds))
    inherited = stored_bits(batch["caution"])[:, None] & ~int(_OF_PART_ALONE)
    years = np.fmax.reduce(batch["record_years"], axis=1)
    caution = np.bitwise_or.reduce(inherited * (shares > _OF_ITS_SHARE), axis=2)
    caution |= cautions.of_period(question.periods, years, level) | record.caution[:, None]
    length = np.nansum(batch["n_extremes"], axis=1) if spec.kind.has_rate else years
    is_short = length < cautions.ADVISED - LEAP_SLACK
    caution |= caution_where(is_short[:, None], Caution.SHORT_RECORD)
    caution |= caution_where(np.isinf(bounds[..., 1]), Caution.OPEN_INTERVAL)
    caution |= caution_where(disagrees, Caution.PARTS_DISAGREE) | borrowed
    possible = floored(spec, has_floor, level)
    caution |= caution_where(possible != level, Caution.BELOW_ZERO)
    caution = np.where(np.isnan(level), 0, caution)
    is_below = np.isnan(level) & (is_sound & parts.is_fitted.any(axis=1))[:, None]
    shared = any_of(caution & (Caution.PARTS_DISAGREE | Caution.SKIPPED_STORMS))
    return {
        "overall_level": possible,
        "overall_level_lower": bounds[..., 0],
        "overall_level_upper": bounds[..., 1],
        "overall_caution": caution | caution_where(is_below, Caution.BELOW_THRESHOLD),
        "caution": batch["level_cautions"] | shared[:, None] * parts.is_fitted,
    }
