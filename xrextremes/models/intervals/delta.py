"""The delta interval, of any law."""

import numpy as np
from numpy.typing import NDArray

from xrextremes.models.intervals.levels import IntervalMethod, LevelBatch, Levels, symmetric
from xrextremes.models.laws import Law, standard_error

_SKEW = 0.35  # of a level's height; this gives about the skew of the GEV's corrected interval


def delta_bounds(batch: LevelBatch, floor: NDArray | None = None) -> Levels:
    law: Law = batch.law
    quantile = np.broadcast_to(batch.options.student(law.freedom), len(batch.reduced))
    level = batch.level
    half_width = quantile[:, None] * standard_error(law.gradient(batch.reduced), law.covariance)
    floor = law.floor if floor is None else floor
    if floor is None:
        bounds = symmetric(level, half_width)
    else:
        height = level - floor
        relative = np.where(height == 0, 0.0, half_width / height)
        bounds = floor[..., None] + np.exp(symmetric(np.log(height), relative))
    return Levels(bounds, symmetric(law.shape, quantile * law.shape_error))


def _log_delta_bounds(batch: LevelBatch) -> Levels:
    """A level's error grows with the level, so the interval is symmetric in a logarithm."""
    return delta_bounds(batch, batch.level - _SKEW * batch.height)


DELTA = IntervalMethod(bounds=delta_bounds, is_linear=True)
LOG_DELTA = IntervalMethod(bounds=_log_delta_bounds)
