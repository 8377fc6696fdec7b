"""Maps of a max-stable fit's levels, with intervals that allow for dependence in time."""

import functools
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri, stdtrit

from xrextremes.core.cells import Arrays, Input, dense, floats, map_cells
from xrextremes.core.flags import Caution, caution_where
from xrextremes.core.results import inputs_of
from xrextremes.kernels.bounds import likelihood_bounds
from xrextremes.kernels.stationary import NO_PRIOR, Samples, fit_cells
from xrextremes.models import censored, datasets, intervals, law
from xrextremes.models.bootstrap import percentiles
from xrextremes.models.censored import Scheme
from xrextremes.models.datasets import Levels
from xrextremes.models.observations import observe
from xrextremes.models.options import Conditions, Uncertainty, checked_periods
from xrextremes.models.upcrossings import Clock, extremal_index, upcrossing_chance


def return_levels(
    fit: xr.Dataset, periods: Any, conditions: Conditions, wanted: Uncertainty
) -> xr.Dataset:
    clock = Clock.of(fit, conditions)
    periods = checked_periods(periods, int(clock.annual), "as the inverse of a yearly probability")
    wanted = wanted.resolved(
        ("corrected", "delta", "bootstrap"), " for a max-stable fit", replicates=400
    )
    names = ("coefficients", "covariance", "two_stage_shape", "record_years", "caution")
    is_resampled = wanted.interval == "bootstrap"
    variables = map_cells(
        functools.partial(_levels, clock, Scheme.of(fit.attrs), periods, wanted),
        inputs_of(fit, *names)
        | (
            censored.series_inputs(fit)
            if is_resampled
            else inputs_of(fit, "extremes", "threshold", "observed_bits")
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
    size_error = np.sqrt(lever @ covariance[:, 3:, 3:] @ lever)  # of log a at the step
    is_vague = (size_error > 0.5) & (theta < 0.95)
    caution = (
        caution_where(np.isnan(level) & ~np.isnan(coefficients[:, :1]), Caution.BELOW_THRESHOLD)
        | caution_where((level < highest) & (periods > 2 * years[:, None]), Caution.BELOW_OBSERVED)
        | caution_where(is_vague[:, None], Caution.UNRESOLVED_STORMS)
    )
    levels = Levels(level, caution=caution)
    quantile = float(stdtrit(censored.BLOCKS - 1, wanted.upper_probability))
    if wanted.interval == "corrected":
        levels = _corrected_bounds(sign, fitted, coefficients, covariance, quantile, levels)
        # What the margins leave out: how many of the steps above a level are separate storms.
        move = (np.arange(5) == 3) * (quantile * size_error)[:, None]
        ends = [
            np.fmax(clock.levels(coefficients + side * move, periods), threshold)
            for side in intervals.SIDES
        ]
        levels = intervals.widen(levels, np.stack(ends, axis=-1))
    elif wanted.interval == "delta":
        errors = _errors(clock, periods, coefficients, covariance)
        levels = _delta_bounds(coefficients, threshold, quantile * errors, levels)
    elif wanted.interval == "bootstrap":
        levels = _bootstrap_bounds(clock, scheme, periods, wanted, fitted, levels)
    return datasets.level_results(levels, periods, sign, years, fitted["caution"]) | {
        "extremal_index": theta
    }


def _errors(clock: Clock, periods: NDArray, coefficients: NDArray, covariance: NDArray) -> NDArray:
    """Sandwich standard errors of the levels, and last of the shape."""
    steps = 1e-5 * np.where(np.arange(5) < 2, coefficients[:, 1:2], 1.0)
    moves = steps[:, :, None] * np.eye(5)
    centred = coefficients * (np.arange(5) > 0)  # a far location would swamp the differences
    higher, lower = (clock.levels(centred[:, None] + side * moves, periods) for side in (1, -1))
    error = law.standard_error((higher - lower).swapaxes(1, 2) / (2 * steps[:, None]), covariance)
    return np.column_stack([error, np.sqrt(covariance[:, 2, 2])])


def _delta_bounds(
    coefficients: NDArray, threshold: NDArray, half_widths: NDArray, levels: Levels
) -> Levels:
    """On the logarithm of the height over a point one scale under the threshold."""
    location, scale, shape = coefficients[:, :3, None].swapaxes(0, 1)
    floor = threshold - (scale + shape * (threshold - location))
    height = levels.level - floor
    bounds = floor[..., None] + np.exp(
        intervals.symmetric(np.log(height), half_widths[:, :-1] / height)
    )
    return levels._replace(
        bounds=bounds, shape_bounds=intervals.symmetric(shape[:, 0], half_widths[:, -1])
    )


def _corrected_bounds(
    sign: int,
    fitted: Arrays,
    coefficients: NDArray,
    covariance: NDArray,
    quantile: float,
    levels: Levels,
) -> Levels:
    """The skew comes from the margins' likelihood, and the size from the sandwich.

    Each value is counted for as much of an independent one as makes the two variances agree, and
    never for more than a whole one.
    """
    seen = observe(sign, fitted["extremes"], fitted["threshold"])
    values, threshold = seen.samples.values, seen.samples.threshold
    below = censored.observation_counts(fitted) - seen.size * 1.0
    samples = Samples(values, np.ones((1, values.shape[1])), threshold, below)
    margins, naive = fit_cells(samples, dense(coefficients[:, :3]), False, False, NO_PRIOR, False)[
        :2
    ]
    reduced = law.reduced_at(coefficients[:, :3], levels.level)
    centres = np.column_stack([law.level_at(margins, reduced), margins[:, 2]])
    gradient = np.concatenate(
        [law.level_gradient(margins, reduced), np.tile([0, 0, 1.0], (len(below), 1, 1))], axis=1
    )
    ratios = law.standard_error(gradient, naive) / law.standard_error(
        gradient, covariance[:, :3, :3]
    )
    bounds, uncorrected = np.empty((*centres.shape, 2)), np.empty(centres.shape, bool)
    for k, worth in enumerate(np.minimum(ratios, 1.0).T ** 2):
        known = np.where(worth[:, None] > 0, margins, np.nan)
        found = likelihood_bounds(
            samples,
            known,
            dense(reduced[:, k : k + 1]),
            dense(worth),
            False,
            False,
            NO_PRIOR,
            quantile,
            True,
        )
        bounds[:, k], uncorrected[:, k] = found[0][:, 0], found[1][:, 0]
    bounds += (np.column_stack([levels.level, coefficients[:, 2]]) - centres)[..., None]
    caution = levels.caution | caution_where(uncorrected[:, :-1], Caution.UNCORRECTED)
    return Levels(levels.level, bounds[:, :-1], bounds[:, -1], caution)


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
        start = np.array([0.0, 0.0, own[2], min(own[3] + 0.5 * own[4] * plan.log_lag, 4.0), own[4]])
        is_joint = own[2] != fitted["two_stage_shape"][cell]
        stages = censored.joint_stages(scheme, plan, start) if is_joint else plan.two_stages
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
