"""Levels and bounds where some blocks are zero."""

import numpy as np
from numpy.typing import NDArray

from xrextremes.models import zeros
from xrextremes.models.intervals.levels import SIDES, LevelBatch, Levels, widen
from xrextremes.models.recurrence import BlockRecurrence


def levels_with(batch: LevelBatch, fraction: NDArray) -> NDArray:
    """The batch's levels, if this (cells, 1) share of the blocks is zero."""
    if not fraction.any():
        return batch.level
    assert isinstance(batch.recurrence, BlockRecurrence)
    counted = batch.fitted | {"zero_fraction": fraction.ravel()}
    level = batch.law.level(batch.recurrence.reduced(batch.periods, counted))
    is_zero = batch.recurrence.chance(batch.periods) >= 1 - fraction
    return np.where(fraction > 0, np.maximum(level, 0.0) * ~is_zero, level)


def widen_for_zeros(batch: LevelBatch, level: NDArray, levels: Levels) -> Levels:
    """Add the binomial error of the share of zeros."""
    fraction = zeros.fraction_in(batch.fitted)
    blocks = batch.fitted["record_years"][:, None] * batch.spec.per_year
    move = batch.options.quantile * np.sqrt(fraction * (1 - fraction) / blocks)
    ends = [levels_with(batch, np.clip(fraction - side * move, 1e-9, 1)) for side in SIDES]
    widened = widen(level, levels, np.stack(ends, axis=-1)).bounds
    widened = np.where(ends[-1][..., None] > 0, np.maximum(widened, 0.0), 0.0)
    return levels._replace(bounds=np.where(fraction[..., None] > 0, widened, levels.bounds))
