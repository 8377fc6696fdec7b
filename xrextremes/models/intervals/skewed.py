"""Intervals and predictive levels of a law that is known only by its estimate and covariance.

A level's error grows with the level, so the log of its height over a floor is taken as normal.
"""

import dataclasses
import functools

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel, ndtr, stdtrit

from xrextremes.core.cells import dense
from xrextremes.kernels.mixtures import mean_chance
from xrextremes.models.intervals.delta import delta_bounds
from xrextremes.models.intervals.levels import SIDES, IntervalMethod, LevelBatch, Levels, symmetric
from xrextremes.models.laws import SHAPE, bisect, standard_error

# Shares of a level's height, which give about the skew of the GEV's corrected interval.
SKEW, _POOLED_SKEW = 0.35, 0.27
# The height's relative error over the shape's, at about 100 years. Longer periods add no more skew.
_MOST_SKEWED = 2.5
_SCORES = np.linspace(-3.6, 3.6, 13)
_SHIFTS = np.linspace(-6, 9, 31)  # of the reduced variate, at which levels are tabulated


def _log_delta_bounds(skews: tuple[float, float], batch: LevelBatch) -> Levels:
    lower, upper = (delta_bounds(batch, batch.level - x * batch.height) for x in skews)
    return upper._replace(bounds=np.stack([lower.bounds[..., 0], upper.bounds[..., 1]], axis=-1))


def log_delta(below: float, above: float) -> IntervalMethod:
    """For a cell's own estimate. Each bound's floor lies this share of the height below."""
    bounds = functools.partial(_log_delta_bounds, (below, above))
    return IntervalMethod(bounds=bounds, turns_back=True)


def _at_scores(batch: LevelBatch, scores: NDArray, skews: NDArray) -> NDArray:
    """The (cells, scores, periods) levels at so many standard errors from a pooled estimate.

    An error of the location only shifts a level, and an error of the scale is in proportion to the
    height. The error that goes with the shape is in proportion to `skews` times the height.
    """
    law, gradient = batch.law, batch.law.gradient(batch.reduced)
    error = standard_error(gradient, law.covariance)
    of_height = gradient - np.nan_to_num(law.gradient(batch.base))
    height, shape_error = batch.height, law.shape_error[:, None]
    with_shape = (of_height @ law.covariance[:, :, SHAPE, None])[..., 0] / shape_error / height
    with_shape = np.minimum(np.abs(np.nan_to_num(with_shape)), _MOST_SKEWED * shape_error)
    variance = (standard_error(of_height, law.covariance) / height)[:, None] ** 2
    variance = variance + with_shape[:, None] ** 2 * (skews[:, None] ** -2.0 - 1)
    skewed = exprel(scores[..., None] * np.sqrt(variance))
    return batch.level[:, None] + scores[..., None] * error[:, None] * skewed


def _pooled_bounds(batch: LevelBatch) -> Levels:
    """A free shape skews the upper bound. A prior keeps it from that."""
    law, skews = batch.law, np.array([1.0, 1.0 if batch.spec.prior else _POOLED_SKEW])
    quantile = np.broadcast_to(batch.options.student(law.freedom), len(batch.reduced))
    bounds = _at_scores(batch, quantile[:, None] * SIDES, skews).swapaxes(1, 2)
    return Levels(bounds, symmetric(law.shape, quantile * law.shape_error))


def _predictive(batch: LevelBatch) -> NDArray:
    """The bounds at each confidence trace one law. The level is set by these laws' mean chance."""
    return np.column_stack([_predictive_level(batch, x) for x in batch.reduced.T[..., None]])


def _predictive_level(batch: LevelBatch, reduced: NDArray) -> NDArray:
    law, weights = batch.law, np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
    distinct, index = np.unique(np.nan_to_num(law.freedom), return_inverse=True)
    scores = stdtrit(distinct[:, None], ndtr(_SCORES))[index]
    exposure, middle = batch.recurrence.exposure(batch.fitted)[:, None], _SHIFTS.searchsorted(0)
    table = dataclasses.replace(batch, reduced=reduced + _SHIFTS)
    curves = _at_scores(table, scores, np.where(_SCORES < 0, 1.0, _POOLED_SKEW))
    # Far from the level in question, a bound may turn back, which no law does.
    curves[..., middle:] = np.maximum.accumulate(curves[..., middle:], axis=2)
    curves[..., middle::-1] = np.minimum.accumulate(curves[..., middle::-1], axis=2)
    centre = curves[:, len(_SCORES) // 2, middle]
    unit = standard_error(law.gradient(reduced), law.covariance).ravel()
    low, high = (np.arcsinh((curves[:, end, middle] - centre) / unit) for end in (0, -1))
    measure, curves = dense((exposure * np.exp(-reduced)).ravel()), dense(curves)
    target = -np.expm1(-measure)

    def is_low(trial: NDArray) -> NDArray:
        return (
            mean_chance(curves, _SHIFTS, weights, measure, centre + unit * np.sinh(trial)) > target
        )

    return centre + unit * np.sinh(bisect(is_low, low, high, 24))


POOLED = IntervalMethod(bounds=_pooled_bounds, predictive=_predictive, turns_back=True)
