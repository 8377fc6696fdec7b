"""Levels of a max-stable fit, in closed form from its chance of an up-crossing per step."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import erf, exprel, ndtr, ndtri, stdtrit

from xrextremes.core import arguments
from xrextremes.core.calendars import HOUR
from xrextremes.core.cells import Arrays, Input, floats, map_cells
from xrextremes.core.flags import Caution, caution_where
from xrextremes.core.results import inputs_of, sign_of
from xrextremes.models import censored, datasets, intervals, law
from xrextremes.models.bootstrap import percentiles
from xrextremes.models.censored import Scheme
from xrextremes.models.datasets import Levels
from xrextremes.models.options import Conditions, Uncertainty, checked_periods, refuse_others


@dataclass(frozen=True)
class Clock:
    """The reference step at which storms are counted, in hours."""

    step: float
    steps_per_year: float
    sign: int
    annual: bool = False

    @classmethod
    def of(cls, fit: xr.Dataset, conditions: Conditions) -> "Clock":
        refuse_others(conditions, ("step",), "a max-stable fit")
        step = fit.attrs.get("step", "1h") if conditions.step is None else conditions.step
        hours = arguments.seconds("step", step) / HOUR
        annual = arguments.flag("annual_probability", conditions.annual_probability)
        return cls(hours, float(fit.attrs["season_hours"]) / hours, sign_of(fit), annual)

    @property
    def attrs(self) -> dict[str, Any]:
        step = arguments.describe_duration(round(self.step * HOUR, 3))
        return {"step": step, "annual_probability": int(self.annual)}

    def turned(self, coefficients: NDArray) -> NDArray:
        return coefficients * np.array([self.sign, 1, 1, 1, 1])

    def measure(self, fitted: Arrays, levels: NDArray) -> NDArray:
        """Λ of (cells, k) levels; NaN under the threshold, where the model says nothing."""
        reduced = law.reduced_at(self.turned(fitted["coefficients"])[:, :3], self.sign * levels)
        return np.where(
            self.sign * (levels - fitted["threshold"][:, None]) >= 0, np.exp(-reduced), np.nan
        )

    def levels(self, coefficients: NDArray, periods: NDArray) -> NDArray:
        """(..., periods) for turned coefficients (..., 5)."""
        chance = (-np.log1p(-1 / periods) if self.annual else 1 / periods) / self.steps_per_year
        theta = extremal_index(coefficients, self.step)
        measure = first = chance / theta
        for _ in range(40):  # a contraction wherever Λ is small enough to be in the tail
            measure = np.minimum(first * np.exp(measure) / exprel(-theta * measure), 2.0)
        return law.level_at(
            coefficients[..., :3], -np.log(np.where(measure < 0.7, measure, np.nan))
        )


def extremal_index(coefficients: NDArray, lags: Any) -> NDArray:
    """θ = 2Φ(a/2) - 1 at lags in hours, along a last axis."""
    a = np.exp(coefficients[..., 3:4] + 0.5 * coefficients[..., 4:5] * np.log(lags))
    return erf(a / np.sqrt(8))


def upcrossing_chance(measure: NDArray, theta: NDArray) -> NDArray:
    return np.exp(-measure) * np.abs(np.expm1(-theta * measure))


def return_levels(
    fit: xr.Dataset, periods: Any, conditions: Conditions, wanted: Uncertainty
) -> xr.Dataset:
    clock = Clock.of(fit, conditions)
    periods = checked_periods(periods, int(clock.annual), "as the inverse of a yearly probability")
    wanted = wanted.resolved(("delta", "bootstrap"), " for a max-stable fit", replicates=400)
    names = ("coefficients", "covariance", "two_stage_shape", "record_years", "caution")
    is_resampled = wanted.interval == "bootstrap"
    variables = map_cells(
        functools.partial(_levels, clock, Scheme.of(fit.attrs), periods, wanted),
        inputs_of(fit, *names)
        | (
            censored.series_inputs(fit) if is_resampled else inputs_of(fit, "extremes", "threshold")
        ),
        datasets.level_outputs(periods, wanted) | floats("extremal_index"),
        cells_per_task=8 if is_resampled else 32768,
    )
    return datasets.maps_dataset(fit, variables, periods, **clock.attrs | wanted.attrs)


def _levels(
    clock: Clock, scheme: Scheme, periods: NDArray, wanted: Uncertainty, **fitted: NDArray
) -> Arrays:
    sign, years = clock.sign, fitted["record_years"]
    coefficients, threshold = (
        clock.turned(fitted["coefficients"]),
        sign * fitted["threshold"][:, None],
    )
    covariance = clock.turned(clock.turned(fitted["covariance"]).swapaxes(1, 2))
    level = clock.levels(coefficients, periods)
    level = np.where(level > threshold, level, np.nan)
    highest = np.fmax.reduce(sign * fitted["extremes"], axis=1, keepdims=True)
    theta = extremal_index(coefficients, clock.step)[:, 0]
    lever = np.array([1.0, 0.5 * np.log(clock.step)])
    is_vague = (lever @ covariance[:, 3:, 3:] @ lever > 0.5**2) & (theta < 0.95)
    caution = (
        caution_where(np.isnan(level) & ~np.isnan(coefficients[:, :1]), Caution.BELOW_THRESHOLD)
        | caution_where((level < highest) & (periods > 2 * years[:, None]), Caution.BELOW_OBSERVED)
        | caution_where(is_vague[:, None], Caution.UNRESOLVED_STORMS)
    )
    levels = Levels(level, caution=caution)
    if wanted.interval == "delta":
        levels = _sandwich_bounds(
            clock, periods, wanted, coefficients, covariance, threshold, levels
        )
    elif wanted.interval == "bootstrap":
        levels = _bootstrap_bounds(clock, scheme, periods, wanted, fitted, levels)
    return datasets.level_results(levels, periods, sign, years, fitted["caution"]) | {
        "extremal_index": theta
    }


def _sandwich_bounds(
    clock: Clock,
    periods: NDArray,
    wanted: Uncertainty,
    coefficients: NDArray,
    covariance: NDArray,
    threshold: NDArray,
    levels: Levels,
) -> Levels:
    """The delta method on the logarithm of the height over the threshold, which has little skew."""
    steps = 1e-5 * np.where(np.arange(5) < 2, coefficients[:, 1:2], 1.0)
    moves = steps[:, :, None] * np.eye(5)
    higher, lower = (
        clock.levels(coefficients[:, None] + side * moves, periods) for side in (1, -1)
    )
    error = law.standard_error((higher - lower).swapaxes(1, 2) / (2 * steps[:, None]), covariance)
    quantile, height = (
        stdtrit(censored.BLOCKS - 1, wanted.upper_probability),
        levels.level - threshold,
    )
    bounds = threshold[..., None] + np.exp(
        intervals.symmetric(np.log(height), quantile * error / height)
    )
    shape_bounds = intervals.symmetric(coefficients[:, 2], quantile * np.sqrt(covariance[:, 2, 2]))
    return levels._replace(bounds=bounds, shape_bounds=shape_bounds)


def _bootstrap_bounds(
    clock: Clock,
    scheme: Scheme,
    periods: NDArray,
    wanted: Uncertainty,
    fitted: Arrays,
    levels: Levels,
) -> Levels:
    """Refit with the time blocks drawn with replacement."""
    coefficients, replicates = clock.turned(fitted["coefficients"]), int(wanted.replicates or 0)
    bounds = np.full((len(coefficients), len(periods) + 1, 2), np.nan)
    failed = np.zeros(len(coefficients), np.int32)
    for cell, series in censored.each_series(clock.sign, fitted, ~np.isnan(coefficients[:, 0])):
        own = coefficients[cell]
        plan = censored.plan_fit(scheme, series, own[0], own[1])
        assert plan is not None
        stages = plan.two_stages if own[2] == fitted["two_stage_shape"][cell] else plan.joint
        start = np.array([0.0, 0.0, own[2], min(own[3] + 0.5 * own[4] * plan.log_lag, 4.0), own[4]])
        blocks = len(plan.record.block_edges) - 1
        weights = (
            np.random.default_rng(wanted.seed).multinomial(
                blocks, [1 / blocks] * blocks, replicates
            )
            * 1.0
        )
        draws = np.full((replicates, 5), np.nan)
        for replicate in range(replicates):
            theta = start.copy()
            if not np.isnan(censored.run(plan, stages, theta, weights[replicate])):
                draws[replicate] = censored.natural(plan, theta)[0]
        draws[:, 3] = np.where(np.isinf(own[3]), np.inf, draws[:, 3])
        failed[cell] = np.isnan(draws[:, 0]).sum()
        found = np.column_stack([clock.levels(draws, periods), draws[:, 2]])
        for k, estimate in enumerate([*levels.level[cell], own[2]]):
            bounds[cell, k] = _accelerated(found[:, k], estimate, weights, wanted.upper_probability)
    return levels._replace(
        bounds=bounds[:, :-1], shape_bounds=bounds[:, -1], failed_replicates=failed
    )


def _accelerated(draws: NDArray, estimate: float, weights: NDArray, probability: float) -> NDArray:
    """Efron's BCa bounds, with each block's influence read off the replicates themselves."""
    valid = ~np.isnan(draws)
    if np.isnan(estimate) or valid.sum() < 10:
        return np.full(2, np.nan)
    bias = ndtri(np.clip(np.mean(draws[valid] < estimate), 0.05, 0.95))
    influence = (weights[valid] - 1).T @ (draws[valid] - draws[valid].mean())
    acceleration = np.nan_to_num((influence**3).sum() / (6 * (influence**2).sum() ** 1.5))
    shifted = bias + intervals.SIDES * stdtrit(weights.shape[1] - 1, probability)
    lower, upper = ndtr(bias + shifted / np.maximum(1 - acceleration * shifted, 0.1))
    return np.array([percentiles(draws, 1 - lower)[0], percentiles(draws, upper)[1]])


def return_period(fit: xr.Dataset, level: xr.Variable, conditions: Conditions) -> xr.Variable:
    inputs = {"level": Input(level)} | inputs_of(fit, "coefficients", "threshold")
    return map_cells(
        functools.partial(_period, Clock.of(fit, conditions)), inputs, floats("period")
    )["period"]


def _period(clock: Clock, level: NDArray, **fitted: NDArray) -> Arrays:
    theta = extremal_index(fitted["coefficients"], clock.step)
    yearly = (
        clock.steps_per_year * upcrossing_chance(clock.measure(fitted, level[:, None]), theta)[:, 0]
    )
    return {"period": 1 / (np.abs(np.expm1(-yearly)) if clock.annual else yearly)}
