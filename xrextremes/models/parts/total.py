"""The parts' own total in a batch of cells: its level, and that level's error.

The parts' rates of exceedance add up. The sum is multiplied by the record's number of storms per
exceedance, which is under 1 where a storm crosses parts.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.calendars import to_seconds
from xrextremes.core.cells import Arrays, Input, along
from xrextremes.core.flags import Status
from xrextremes.core.results import inputs_of, optional_inputs
from xrextremes.models import laws
from xrextremes.models.family import Family
from xrextremes.models.intervals.levels import SIDES
from xrextremes.models.intervals.skewed import SKEW
from xrextremes.models.observations import design_effect_in
from xrextremes.models.options import IntervalOptions
from xrextremes.models.parts import undivided
from xrextremes.models.recurrence import Recurrence
from xrextremes.models.spec import Spec

_HALVINGS = 44
_SKEWS = np.array([0.6, SKEW])  # of the level's height, for the lower and the upper bound
_UNKNOWN = (Status.INFINITE_VALUES, Status.FILL_VALUES, Status.OVERFLOW, Status.MISSING_INPUT)


@dataclass(frozen=True)
class Question:
    """What is asked of a fit by parts."""

    family: Family
    spec: Spec
    recurrence: Recurrence
    periods: NDArray
    interval: IntervalOptions

    def measure(self, period: NDArray) -> NDArray:
        """Exceedances a year, which add up where chances don't."""
        return -np.log1p(-np.minimum(1 / period, 1.0)) if self._is_chance else 1 / period

    def period(self, measure: float) -> float:
        return -1 / np.expm1(-measure) if self._is_chance else 1 / measure

    @property
    def _is_chance(self) -> bool:
        return self.recurrence.is_chance or not self.spec.kind.has_rate

    def inputs(self, fit: xr.Dataset, own: Mapping[str, Input]) -> dict[str, Input]:
        """What a `Total` needs besides the `own` inputs, all with the parts as their first axis."""
        spec, dim = self.spec, str(self.spec.by)
        names = ["threshold", "n_extremes"] if spec.kind.has_rate else []
        if not spec.is_interpolated:
            names += ["extremes", "event_time"] if spec.kind.has_rate else ["extremes"]
        inputs = dict(own) | inputs_of(fit, "status", *names)
        inputs |= {"caution": Input(fit.variables["caution"])} | optional_inputs(fit, "observed")
        return along(inputs, dim, fit.sizes[dim])

    def totals(self, fit: xr.Dataset) -> Callable[[Arrays], "Total"]:
        """The function that makes a batch's total."""
        separation = fit.attrs.get("separation", "none")
        seconds = 0.0 if separation == "none" else arguments.seconds("separation", separation)
        return functools.partial(Total, self, seconds, fit.attrs.get("pooled_members", 1))


class Errors(NamedTuple):
    """Those of each part's level where it equals one level of the cell. Most are (cells, parts)."""

    shares: NDArray  # of the exceedances
    weights: NDArray  # with which a part's error moves the total's level
    variance: NDArray  # that a part has to itself
    common: NDArray  # the standard error that the shared shape causes in all parts at once
    scale: NDArray  # (cells,): the rise of the total's level that makes it e times rarer

    def mean(self, values: NDArray) -> NDArray:
        return np.where(self.shares > 0, self.weights * values, 0.0).sum(axis=1)


class Total:
    """Levels are (cells,), and what the parts have at them is (cells, parts)."""

    def __init__(self, question: Question, separation: float, members: int, batch: Arrays) -> None:
        self.question, self.size = question, batch["status"].shape
        flat = {name: x.reshape(-1, *x.shape[2:]) for name, x in batch.items()}
        self._law = question.family.law(question.spec, flat)
        self._flat = flat | self._law.maps
        self.is_fitted = (batch["status"] == Status.OK) & ~np.isnan(self._by_part(self._law.shape))
        self.is_sound = np.asarray(~np.isin(batch["status"], _UNKNOWN).any(axis=1))
        thresholds = np.where(self.is_fitted, batch.get("threshold", np.nan), np.nan)
        self.threshold = np.fmax.reduce(thresholds, axis=1)
        self.record = self._undivided(separation, members, batch)

    def _undivided(self, separation: float, members: int, batch: Arrays) -> undivided.Undivided:
        if self.question.spec.is_interpolated:
            return undivided.of_laws(self._of_parts(undivided.ONE_STORM), self.is_fitted)
        if not self.question.spec.kind.has_rate:
            return undivided.of_maxima(batch["extremes"], self.is_fitted)
        # Members' events are stacked in turn, and their times say nothing of each other's storms.
        member = np.arange(batch["extremes"].shape[2]) % members
        seconds = to_seconds(batch["event_time"]) + 1e12 * member
        return undivided.of_peaks(batch, seconds, separation, self.is_fitted)

    def _by_part(self, values: NDArray) -> NDArray:
        return values.reshape(self.size)

    def _reduced(self, level: NDArray) -> NDArray:
        return self._law.reduced(np.repeat(level, self.size[1])[:, None])

    def _of_parts(self, period: float) -> NDArray:
        reduced = self.question.recurrence.reduced(np.array([period]), self._flat)
        return np.where(self.is_fitted, self._by_part(self._law.level(reduced)), np.nan)

    def measures(self, level: NDArray) -> NDArray:
        period = self.question.recurrence.period(self._reduced(level).ravel(), self._flat)
        return np.where(self.is_fitted, self._by_part(self.question.measure(period)), 0.0)

    def heights(self, levels: NDArray) -> NDArray:
        """Of (cells, parts, k) levels over each part's location, but at least about two scales."""
        bottom, least = (self._law.level(np.full((levels[..., 0].size, 1), x)) for x in (0.0, 2.0))
        return (np.fmax(levels.reshape(len(least), -1), least) - bottom).reshape(levels.shape)

    def level(self, period: float, storms: NDArray) -> NDArray:
        """Never under a part's own level, and NaN if it is under a threshold."""
        target = self.question.measure(np.array(period)) / storms
        own = np.fmax.reduce(self._of_parts(period), axis=1)
        low = np.fmax(own, self.threshold)
        high = np.fmax(np.fmax.reduce(self._of_parts(period * 4 * self.size[1]), axis=1), low)
        is_known = (own >= low) | (self.measures(low).sum(axis=1) >= target)
        level = laws.bisect(lambda x: self.measures(x).sum(axis=1) > target, low, high, _HALVINGS)
        return np.where(is_known, level, np.nan)

    def errors(self, level: NDArray) -> Errors:
        spec, law, flat = self.question.spec, self._law, self._flat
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
        if spec.kind.has_rate and self.question.interval.rate_uncertainty:
            poisson = design_effect_in(flat) / flat["n_extremes"]
            variance += scale**2 * flat.get("log_rate_variance", poisson)
        pulls = np.where(shares > 0, shares / self._by_part(scale), 0.0)
        weights = pulls / pulls.sum(axis=1, keepdims=True)
        scale = 1 / pulls.sum(axis=1)
        return Errors(shares, weights, self._by_part(variance), self._by_part(common), scale)

    def estimate(self) -> "Estimate":
        periods, storms = self.question.periods, self.record.storms
        level = np.column_stack([self.level(period, storms) for period in periods])
        level = np.where(self.is_sound[:, None], level, np.nan)
        errors = [self.errors(own) for own in level.T]
        error, shares, scale = (
            np.stack(x, axis=1)
            for x in zip(*((self._error(x), x.shares, x.scale) for x in errors), strict=True)
        )
        height = np.maximum(level - self.record.base[:, None], 2 * scale)
        return Estimate(level, error, height, shares)

    def _error(self, errors: Errors) -> NDArray:
        apart = errors.mean(errors.weights * errors.variance)
        if self.question.spec.is_interpolated:  # a place that is too wet is so in every part
            apart = errors.mean(np.sqrt(errors.variance)) ** 2
        crossing = np.minimum(self.record.storms, 1.0)
        return np.sqrt(apart / crossing + errors.mean(errors.common) ** 2)


class Estimate(NamedTuple):
    """The total's (cells, periods) levels."""

    level: NDArray
    error: NDArray
    height: NDArray
    shares: NDArray  # (cells, periods, parts)

    def reach(self, quantile: float) -> NDArray:
        """The distances to the lower and the upper bound."""
        height = self.height[..., None] * _SKEWS
        return SIDES * height * np.expm1(quantile * self.error[..., None] * SIDES / height)

    def towards(self, other: NDArray) -> NDArray:
        """The distance to another estimate on its own side, and 0 on the other."""
        return np.fmax(SIDES * (other - self.level)[..., None], 0.0)

    def rejects(self, other: NDArray) -> NDArray:
        return np.asarray((self.towards(other) > self.reach(undivided.REJECTED)).any(axis=2))
