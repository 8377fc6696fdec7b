"""Intervals and predictive levels of a law that is known only by its estimate and covariance.

A level's error grows with the level, so the log of its height over a floor is taken as normal.
"""

import dataclasses

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, stdtrit

from xrextremes.models.intervals.delta import delta_bounds
from xrextremes.models.intervals.levels import IntervalMethod, LevelBatch, Levels
from xrextremes.models.laws import standard_error

_SKEW = 0.35  # of a level's height; this gives about the skew of the GEV's corrected interval
_SCORES = np.linspace(-3.6, 3.6, 13)
_SHIFTS = np.linspace(-6, 9, 31)  # of the reduced variate, at which levels are tabulated


def _bounds(batch: LevelBatch) -> Levels:
    return delta_bounds(batch, batch.level - _SKEW * batch.height)


def _pooled_bounds(batch: LevelBatch) -> Levels:
    """A pooled estimate that is too high has no larger an error, so there is less skew below."""
    lower, upper = (delta_bounds(batch, batch.level - x * batch.height) for x in (1.0, _SKEW))
    return upper._replace(bounds=np.stack([lower.bounds[..., 0], upper.bounds[..., 1]], axis=-1))


def _predictive(batch: LevelBatch) -> NDArray:
    """Each bound of the intervals traces a law. The level is that of these laws' mean measure."""
    law, weights = batch.law, np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
    freedom = np.reshape(np.inf if law.freedom is None else np.nan_to_num(law.freedom), (-1, 1))
    distinct, index = np.unique(freedom, return_inverse=True)
    scores = stdtrit(distinct[:, None], ndtr(_SCORES))[index.ravel()]
    levels = np.empty(batch.reduced.shape)
    for k, reduced in enumerate(batch.reduced.T):
        table = dataclasses.replace(batch, reduced=reduced[:, None] + _SHIFTS)
        level, height = table.level, _SKEW * table.height
        error = standard_error(law.gradient(table.reduced), law.covariance) / height
        curves = level[:, None] + height[:, None] * np.expm1(scores[..., None] * error[:, None])
        curves = np.maximum.accumulate(curves, axis=2)
        low, high = curves[:, 0, 0], curves[:, -1, len(_SHIFTS) // 2]
        for _ in range(24):
            middle = (low + high) / 2
            is_low = (np.exp(-_shift_at(curves, middle)) * weights).sum(axis=1) > 1
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        levels[:, k] = (low + high) / 2
    return levels


def _shift_at(curves: NDArray, level: NDArray) -> NDArray:
    """Where each of a cell's rising curves reaches its level."""
    above = np.clip((curves < level[:, None, None]).sum(axis=2), 1, len(_SHIFTS) - 1)
    low, high = (np.take_along_axis(curves, i[..., None], 2)[..., 0] for i in (above - 1, above))
    share = np.clip(np.nan_to_num((level[:, None] - low) / (high - low)), 0, 20)
    return _SHIFTS[above - 1] + share * (_SHIFTS[1] - _SHIFTS[0])


LOG_DELTA = IntervalMethod(bounds=_bounds)
SKEWED = IntervalMethod(bounds=_pooled_bounds, predictive=_predictive)
