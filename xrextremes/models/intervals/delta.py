"""The delta interval, of any law."""

import numpy as np
from numpy.typing import NDArray

from xrextremes.models.intervals.levels import IntervalMethod, LevelBatch, Levels, symmetric
from xrextremes.models.laws import Law, standard_error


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


DELTA = IntervalMethod(bounds=delta_bounds, is_linear=True)
