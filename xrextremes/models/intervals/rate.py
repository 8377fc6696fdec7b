"""Adding the error of the rate of peaks to any interval."""

import numpy as np

from xrextremes.models.intervals.levels import (
    SIDES,
    IntervalMethod,
    LevelBatch,
    Levels,
    symmetric,
    widen,
)
from xrextremes.models.observations import design_effect_in
from xrextremes.models.recurrence import PeakRecurrence

_STEP = 1e-6


def widen_for_rate(batch: LevelBatch, levels: Levels, method: IntervalMethod) -> Levels:
    """A change in the logarithm of the rate moves the reduced variate by just as much."""
    assert isinstance(batch.recurrence, PeakRecurrence)
    fitted, level_at = batch.fitted, batch.law.level
    poisson = fitted.get("log_rate_variance", design_effect_in(fitted) / fitted["n_extremes"])
    variance = poisson * ((not method.includes_rate) + batch.recurrence.excess_dispersion(fitted))
    move = batch.options.quantile * np.sqrt(variance)[:, None]
    if method.is_linear:
        slope = (level_at(batch.reduced + _STEP) - level_at(batch.reduced - _STEP)) / (2 * _STEP)
        return widen(batch.level, levels, symmetric(batch.level, move * slope))
    ends = [level_at(batch.reduced + side * move) for side in SIDES]
    return widen(batch.level, levels, np.stack(ends, axis=-1))
