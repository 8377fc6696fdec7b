"""A pooled tail may end under a cell's own record. There the shape is raised until it doesn't."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays
from xrextremes.models.laws import SHAPE, bisect
from xrextremes.models.pooling.summaries import Summaries

_LEAST_CHANCE = 0.005  # of the highest value; low enough that `improbable_maximum` stays
_HALVINGS = 30


def allowing_record(
    summaries: Summaries, chance_of_record: Callable[[Arrays], NDArray], batch: Arrays
) -> Arrays:
    """The batch with a `pooled` estimate under which each cell's highest value has some chance.

    The centre and the spread stay, and no shape is raised above 0. The move joins the covariance.
    """
    pooled, covariance = batch["pooled"].copy(), batch["pooled_covariance"].copy()
    rows = np.flatnonzero((pooled[:, SHAPE] < 0) & (chance_of_record(batch) < _LEAST_CHANCE))
    if not rows.size:
        return batch
    few, summary = {k: x[rows] for k, x in batch.items()}, summaries.of_coefficients(pooled[rows])

    def with_shape(shape: NDArray) -> NDArray:
        summary[:, SHAPE] = summaries.distribution.skew(shape)
        return summaries.to_coefficients(summary)

    def is_low(shape: NDArray) -> NDArray:
        return chance_of_record(few | {"pooled": with_shape(shape)}) < _LEAST_CHANCE

    move = with_shape(bisect(is_low, pooled[rows, SHAPE], np.zeros(len(rows)), _HALVINGS))
    move -= pooled[rows]
    pooled[rows] += move
    covariance[rows] += move[:, :, None] * move[:, None]
    return batch | {"pooled": pooled, "pooled_covariance": covariance}
