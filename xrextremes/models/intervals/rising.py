"""A true level rises with its period, so the bounds of the levels must too."""

import dataclasses
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.flags import Caution, caution_where
from xrextremes.models.intervals.levels import LevelBatch, Levels

_FIRST_RUNG, _RUNG = 1.0, 2.0  # of the reduced variate, over that of the threshold or location
_UNNOTICED = 0.01  # share of a bound's distance from its level, by which it may move unflagged


def with_rising_lower(bounds: Callable[[LevelBatch], Levels], batch: LevelBatch) -> Levels:
    """For methods whose lower bound turns back at long periods, as its error outgrows the level.

    The bound is also found on a fixed ladder of variates, and held between the highest values up
    to the rungs on either side. So it doesn't depend on which other periods are asked for.
    """
    base, asked = batch.base, batch.reduced.shape[1]
    passed = np.ceil(np.nan_to_num((batch.reduced - base - _FIRST_RUNG) / _RUNG)).clip(0, 20)
    passed = passed.astype(int)
    rungs = base + _FIRST_RUNG + _RUNG * np.arange(passed.max(initial=0) + 1)
    levels = bounds(dataclasses.replace(batch, reduced=np.hstack([batch.reduced, rungs])))
    highest = np.fmax.accumulate(levels.bounds[:, asked:, 0], axis=1)
    below, above = (np.take_along_axis(highest, x, 1) for x in (passed - 1, passed))
    own = levels.bounds[:, :asked].copy()
    held = np.fmax(below, np.fmin(own[..., 0], above))
    own[..., 0] = np.where((passed > 0) & ~np.isnan(own[..., 0]), held, own[..., 0])
    caution = np.broadcast_to(levels.caution, levels.bounds.shape[:2])[:, :asked]
    return levels._replace(bounds=own, caution=caution)


def in_order(periods: NDArray, level: NDArray, bounds: NDArray) -> tuple[NDArray, NDArray]:
    """The (cells, periods, 2) bounds, rising with the period, and the caution of those that moved.

    This mends what is left, where the search for a bound strays in a very short record. An upper
    bound that is open takes that of a longer period. Else a bound takes that of a shorter period.
    """
    order = np.argsort(periods)
    if not (np.diff(bounds[:, order], axis=1) < 0).any():
        return bounds, caution_where(np.zeros(level.shape), Caution.BORROWED_BOUND)
    ordered = bounds[:, order]
    upper = ordered[:, ::-1, 1]
    upper[...] = np.where(np.isinf(upper), np.fmin.accumulate(upper, axis=1), upper)
    risen = np.fmax.accumulate(ordered, axis=1)[:, np.argsort(order)]
    risen = np.where(np.isnan(bounds), np.nan, risen)
    has_moved = np.abs(risen - bounds) > _UNNOTICED * np.abs(risen - level[..., None])
    return risen, caution_where(has_moved.any(axis=2), Caution.BORROWED_BOUND)
