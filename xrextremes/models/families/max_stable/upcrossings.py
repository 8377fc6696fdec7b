"""The chance of an up-crossing per step under a max-stable fit, and the levels that follow."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import erf, exprel

from xrextremes.core import arguments
from xrextremes.core.calendars import HOUR
from xrextremes.core.cells import Arrays, Input, Output, floats
from xrextremes.core.flags import Caution, caution_where
from xrextremes.core.results import inputs_of
from xrextremes.models import laws
from xrextremes.models.intervals.levels import LevelBatch
from xrextremes.models.laws import SHAPE
from xrextremes.models.observations import design_effect_in
from xrextremes.models.options import LevelOptions
from xrextremes.models.recurrence import Recurrence, is_annual
from xrextremes.models.series import each_series, observation_counts
from xrextremes.models.spec import Spec

# The columns of the coefficients after those of the margins, and how many there are in all.
LOG_A, SMOOTHNESS, SIZE = 3, 4, 5
MONTH = "__month__"  # in a batch: the month that is asked for, from 1
_VAGUE_DEPENDENCE = 0.5  # standard error of log a, beyond which storms count as unresolved
_NEARLY_INDEPENDENT = 0.95  # extremal index from which that error no longer matters
_DENSE = 0.5  # share of the steps with a value, from which the data show the dependence at one step
_BRIEF = 0.1  # steps; sparse data can't show a storm that is shorter
_UNBROKEN = 0.95  # the share of steps without a gap in a series that misses few storms


def extremal_index(coefficients: NDArray, lags: Any) -> NDArray:
    """θ = 2Φ(a/2) - 1 at lags in hours, along a last axis."""
    return erf(_dependence_size(coefficients, lags) / np.sqrt(8))


def _dependence_size(coefficients: NDArray, lags: Any) -> NDArray:
    log_a, smoothness = coefficients[..., LOG_A, None], coefficients[..., SMOOTHNESS, None]
    return np.exp(log_a + 0.5 * smoothness * np.log(lags))


def upcrossing_chance(measure: NDArray, theta: NDArray) -> NDArray:
    return np.exp(-measure) * np.abs(np.expm1(-theta * measure))


@dataclass(frozen=True)
class DependentLaw:
    """The law of each value of the process. It says nothing under the threshold."""

    coefficients: NDArray  # (cells, SIZE or more)
    covariance: NDArray
    threshold: NDArray  # (cells, 1)
    step: NDArray  # the hours at which storms are counted
    freedom: int

    @property
    def shape(self) -> NDArray:
        return self.coefficients[:, SHAPE]

    @property
    def shape_error(self) -> NDArray:
        return np.sqrt(self.covariance[:, SHAPE, SHAPE])

    @property
    def maps(self) -> Arrays:
        return {"threshold_variate": self.reduced(self.threshold)}

    def reduced(self, level: NDArray) -> NDArray:
        raise NotImplementedError

    @property
    def lever(self) -> NDArray:
        """(cells, 1, 2): of log a at the step, in log a at one hour and the smoothness."""
        return np.stack([np.ones_like(self.step), 0.5 * np.log(self.step)], axis=-1)

    @property
    def log_a_error(self) -> NDArray:
        """(cells, 1), at the step."""
        return laws.standard_error(self.lever, self.covariance[:, LOG_A:SIZE, LOG_A:SIZE])

    def dependence_gradient(self, reduced: NDArray, slope: NDArray) -> NDArray:
        """A period fixes the chance of an up-crossing, so the variate moves with the dependence.

        `slope` is that of the level in the variate.
        """
        a = _dependence_size(self.coefficients, self.step)
        theta, measure = extremal_index(self.coefficients, self.step), np.exp(-reduced)
        both_under = np.exp(-(1 + theta) * measure)
        per_theta = both_under / (theta * both_under - upcrossing_chance(measure, theta))
        per_log_a = np.where(np.isinf(a), 0.0, a * np.exp(-(a**2) / 8) / np.sqrt(2 * np.pi))
        return (slope * per_theta * per_log_a)[..., None] * self.lever


@dataclass(frozen=True)
class CensoredLaw(DependentLaw):
    """With one GEV for all values."""

    @property
    def margins(self) -> NDArray:
        return self.coefficients[:, :LOG_A]

    @property
    def floor(self) -> NDArray:
        """One scale of the excesses under the threshold."""
        location, scale, shape = self.margins.T[..., None]
        return self.threshold - (scale + shape * (self.threshold - location))

    def level(self, reduced: NDArray) -> NDArray:
        return laws.level_at(self.margins, reduced)

    def reduced(self, level: NDArray) -> NDArray:
        return np.where(level >= self.threshold, laws.reduced_at(self.margins, level), np.nan)

    def gradient(self, reduced: NDArray) -> NDArray:
        _, scale, shape = self.margins.T[..., None]
        dependence = self.dependence_gradient(reduced, scale * np.exp(shape * reduced))
        return np.concatenate([laws.level_gradient(self.margins, reduced), dependence], axis=-1)


@dataclass(frozen=True)
class UpcrossingRecurrence(Recurrence):
    """A period is the mean time between up-crossings, counted at a reference step in hours."""

    step: float
    steps_per_year: float

    @classmethod
    def of(cls, spec: Spec, options: LevelOptions) -> "UpcrossingRecurrence":
        step = (spec.step or "1h") if options.step is None else options.step
        hours = arguments.seconds("step", step) / HOUR
        return cls(is_annual(options), hours, spec.season_hours / hours)

    @property
    def attrs(self) -> dict[str, Any]:
        return super().attrs | {"step": arguments.describe_duration(round(self.step * HOUR, 3))}

    @property
    def outputs(self) -> dict[str, Output]:
        return floats("extremal_index")

    def maps(self, counted: Arrays) -> Arrays:
        return {"extremal_index": extremal_index(counted["coefficients"], self.step).ravel()}

    def inputs(self, fit: xr.Dataset) -> dict[str, Input]:
        step = {"step": Input(xr.Variable((), self.step))}
        return (
            super().inputs(fit)
            | inputs_of(fit, "coefficients", "threshold", "observed_bits")
            | step
        )

    def levels(self, coefficients: NDArray, periods: NDArray) -> NDArray:
        """(..., periods) for any coefficients (..., SIZE), whatever the threshold."""
        return laws.level_at(coefficients[..., :LOG_A], self._variates(coefficients, periods))

    def _variates(self, coefficients: NDArray, periods: NDArray) -> NDArray:
        chance = (-np.log1p(-1 / periods) if self.annual else 1 / periods) / self.steps_per_year
        theta = extremal_index(coefficients, self.step)
        measure = first = chance / theta
        for _ in range(40):  # a contraction wherever Λ is small enough to be in the tail
            measure = np.minimum(first * np.exp(measure) / exprel(-theta * measure), 2.0)
        return -np.log(np.where(measure < 0.7, measure, np.nan))

    def reduced(self, periods: NDArray, counted: Arrays) -> NDArray:
        reduced = self._variates(counted["coefficients"], periods)
        return np.where(reduced > counted["threshold_variate"], reduced, np.nan)

    def exposure(self, counted: Arrays) -> NDArray:
        """A high level is crossed θΛ times a step."""
        theta = extremal_index(counted["coefficients"], self.step).ravel()
        return theta * (self.steps_per_year if self.annual else 1.0)

    def period(self, reduced: NDArray, counted: Arrays) -> NDArray:
        theta = extremal_index(counted["coefficients"], self.step).ravel()
        return self._period_of(self.steps_per_year * upcrossing_chance(np.exp(-reduced), theta))

    def _period_of(self, yearly: NDArray) -> NDArray:
        return 1 / (np.abs(np.expm1(-yearly)) if self.annual else yearly)

    def cautions(self, batch: LevelBatch) -> NDArray:
        law: DependentLaw = batch.law
        highest = np.fmax.reduce(batch.fitted["extremes"], axis=1, keepdims=True)
        is_low = (batch.periods > 2 * batch.fitted["record_years"][:, None]) & (
            batch.level < highest
        )
        # The record's highest value says nothing of one month, or of another climate.
        is_low &= not (MONTH in batch.fitted or batch.spec.covariate_names)
        is_vague = self._has_unresolved_storms(law, batch.fitted)
        return caution_where(is_low, Caution.BELOW_OBSERVED) | caution_where(
            is_vague, Caution.UNRESOLVED_STORMS
        )

    def _has_unresolved_storms(self, law: DependentLaw, fitted: Arrays) -> NDArray:
        """Only values that are a step apart can show that storms are shorter than the step."""
        steps = fitted["record_years"] * design_effect_in(fitted) * self.steps_per_year
        is_dense = (observation_counts(fitted) > _DENSE * steps)[:, None]
        is_vague = law.log_a_error > _VAGUE_DEPENDENCE
        is_independent = extremal_index(law.coefficients, law.step) >= _NEARLY_INDEPENDENT
        size = _dependence_size(
            law.coefficients, _BRIEF * law.step
        )  # it is 1 at the storm duration
        is_brief = (size > 1) & np.isfinite(size)  # method="independent" has assumed it
        return np.where(is_dense, is_vague & ~is_independent, is_vague | is_brief)

    def counted_periods(self, spec: Spec, cell: Arrays) -> tuple[NDArray, NDArray] | None:
        """Only an unbroken series can count its own up-crossings."""
        series = next(each_series(cell, np.ones(1, bool)))[1]
        if np.isclose(np.diff(series.hours), self.step, rtol=0.01).mean() < _UNBROKEN:
            return None
        padded = np.pad(np.nan_to_num(series.values, nan=-np.inf), 1, constant_values=-np.inf)
        inner = padded[1:-1]
        peaks = np.sort(inner[(inner > padded[:-2]) & (inner >= padded[2:])])
        # Each spell at or above a level has one more value than it has neighbouring pairs.
        singles, pairs = np.sort(inner), np.sort(np.minimum(inner, padded[2:]))
        spells = np.searchsorted(pairs, peaks) - np.searchsorted(singles, peaks)
        return self._period_of(
            spells / (cell["record_years"] * design_effect_in(cell)).item()
        ), peaks
