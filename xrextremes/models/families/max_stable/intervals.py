"""Intervals of a max-stable fit's levels, which allow for dependence in time."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri, stdtrit

from xrextremes.core.cells import Input, dense
from xrextremes.core.flags import Caution, caution_where
from xrextremes.core.results import inputs_of
from xrextremes.kernels.likelihood.stationary import NO_PRIOR, Samples, fit_cells
from xrextremes.models import laws
from xrextremes.models.families.max_stable import composite
from xrextremes.models.families.max_stable.upcrossings import (
    LOG_A,
    SIZE,
    SMOOTHNESS,
    CensoredLaw,
    UpcrossingRecurrence,
)
from xrextremes.models.intervals.bootstrap import percentiles
from xrextremes.models.intervals.levels import SIDES, IntervalMethod, LevelBatch, Levels, widen
from xrextremes.models.intervals.likelihood import corrected_bounds
from xrextremes.models.laws import LOCATION, SCALE, SHAPE
from xrextremes.models.observations import observations_of
from xrextremes.models.series import each_series, observation_counts, series_inputs
from xrextremes.models.spec import Spec


def _corrected(batch: LevelBatch) -> Levels:
    """The margins' interval, and what it leaves out: how many high steps are one storm."""
    assert isinstance(batch.recurrence, UpcrossingRecurrence)
    law: CensoredLaw = batch.law
    quantile = float(batch.options.student(law.freedom))
    move = (np.arange(SIZE) == LOG_A) * quantile * law.log_a_error
    ends = [
        np.fmax(
            batch.recurrence.levels(law.coefficients + side * move, batch.periods), law.threshold
        )
        for side in SIDES
    ]
    return widen(batch.level, _of_margins(batch, quantile), np.stack(ends, axis=-1))


def _of_margins(batch: LevelBatch, quantile: float) -> Levels:
    """The skew comes from the margins' likelihood, and the size from the sandwich.

    Each value is counted for as much of an independent one as makes the two variances agree, and
    never for more than a whole one.
    """
    law, seen, reduced = batch.law, observations_of(batch.fitted), batch.reduced
    values, threshold = seen.samples.values, seen.samples.threshold
    below = observation_counts(batch.fitted) - seen.size.astype(float)
    samples = Samples(values, np.ones((1, values.shape[1])), threshold, below)
    hold_shape = batch.spec.holds_shape
    margins, naive, *_ = fit_cells(
        samples,
        dense(law.margins),
        hold_location=False,
        hold_shape=hold_shape,
        prior=NO_PRIOR,
        test_shape=False,
    )
    centres = np.column_stack([laws.level_at(margins, reduced), margins[:, SHAPE]])
    of_shape = np.tile(np.arange(LOG_A) == SHAPE, (len(below), 1, 1))
    gradient = np.concatenate([laws.level_gradient(margins, reduced), of_shape], axis=1)
    errors = [laws.standard_error(gradient, x) for x in (naive, law.covariance[:, :LOG_A, :LOG_A])]
    ratios = np.where(errors[0] == 0, 1.0, errors[0] / errors[1])  # a held shape has neither
    worth = np.minimum(ratios, 1.0) ** 2
    bounds, uncorrected = corrected_bounds(samples, margins, reduced, hold_shape, worth, quantile)
    bounds[~(worth > 0)] = np.nan
    bounds += (np.column_stack([batch.level, law.shape]) - centres)[..., None]
    return Levels.split(bounds, caution=caution_where(uncorrected[:, :-1], Caution.UNCORRECTED))


def _bootstrap(batch: LevelBatch) -> Levels:
    """Refit with the time blocks drawn with replacement."""
    assert isinstance(batch.recurrence, UpcrossingRecurrence)
    scheme, options, level = composite.Scheme.of(batch.spec), batch.options, batch.level
    coefficients, replicates = batch.law.coefficients, int(options.replicates or 0)
    bounds = np.full((len(coefficients), len(batch.periods) + 1, 2), np.nan)
    failed = np.zeros(len(coefficients), np.int32)
    for cell, series in each_series(batch.fitted, ~np.isnan(batch.law.shape)):
        own = coefficients[cell]
        plan = composite.plan_fit(scheme, series, own[LOCATION], own[SCALE])
        assert plan is not None
        log_a = min(own[LOG_A] + 0.5 * own[SMOOTHNESS] * plan.log_lag, 4.0)
        start = np.array([0.0, 0.0, own[SHAPE], log_a, own[SMOOTHNESS]])
        is_joint = own[SHAPE] != batch.fitted["two_stage_shape"][cell]
        is_joint |= scheme.hold_shape and scheme.joint != "no"
        stages = composite.joint_stages(scheme, plan, start) if is_joint else plan.two_stages
        blocks, rng = len(plan.record.block_edges) - 1, np.random.default_rng(options.seed)
        weights = rng.multinomial(blocks, [1 / blocks] * blocks, replicates).astype(float)
        draws = np.full((replicates, SIZE), np.nan)
        for replicate in range(replicates):
            theta = start.copy()
            if not np.isnan(composite.run(plan, stages, theta, weights[replicate])):
                draws[replicate] = composite.natural(plan, theta)[0]
        draws[:, LOG_A] = np.where(np.isinf(own[LOG_A]), np.inf, draws[:, LOG_A])
        failed[cell] = np.isnan(draws[:, LOCATION]).sum()
        found = np.column_stack([batch.recurrence.levels(draws, batch.periods), draws[:, SHAPE]])
        for k, estimate in enumerate([*level[cell], own[SHAPE]]):
            bounds[cell, k] = _accelerated(
                found[:, k], estimate, weights, options.upper_probability
            )
    return Levels.split(bounds, failed_replicates=failed)


def _accelerated(draws: NDArray, estimate: float, weights: NDArray, probability: float) -> NDArray:
    """Efron's BCa bounds, with each block's influence read off the replicates themselves."""
    valid = ~np.isnan(draws)
    if np.isnan(estimate) or valid.sum() < 10:
        return np.full(2, np.nan)
    bias = ndtri(np.clip(np.mean(draws[valid] < estimate), 0.05, 0.95))
    influence = (weights[valid] - 1).T @ (draws[valid] - draws[valid].mean())
    acceleration = np.nan_to_num((influence**3).sum() / (6 * (influence**2).sum() ** 1.5))
    shifted = bias + SIDES * stdtrit(weights.shape[1] - 1, probability)
    lower, upper = ndtr(bias + shifted / np.maximum(1 - acceleration * shifted, 0.1))
    return np.array([percentiles(draws, 1 - lower)[0], percentiles(draws, upper)[1]])


def _margin_inputs(fit: xr.Dataset, spec: Spec) -> dict[str, Input]:
    return inputs_of(fit, "observed_bits")


def _refit_inputs(fit: xr.Dataset, spec: Spec) -> dict[str, Input]:
    return series_inputs(fit) | inputs_of(fit, "two_stage_shape")


CORRECTED = IntervalMethod(bounds=_corrected, inputs=_margin_inputs)
BOOTSTRAP = IntervalMethod(
    bounds=_bootstrap, inputs=_refit_inputs, replicates=400, cells_per_task=8
)
