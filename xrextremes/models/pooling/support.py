"""A pooled tail may end under a cell's own record. There the shape is raised until it doesn't."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays
from xrextremes.models.laws import SHAPE
from xrextremes.models.pooling.summaries import Summaries

_LEAST_CHANCE = 0.005  # of the highest value; low enough that `improbable_maximum` stays
_TRIALS, _ROUNDS = 16, 4  # shapes that are tried together, since a call costs more than its cells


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
    repeated = np.repeat(rows, _TRIALS)
    trials = {name: x[repeated] for name, x in batch.items()}

    def with_shape(cells: NDArray, shape: NDArray) -> NDArray:
        summary = summaries.of_coefficients(pooled[cells])
        summary[:, SHAPE] = summaries.distribution.skew(shape)
        return summaries.to_coefficients(summary)

    low = pooled[rows, SHAPE]
    step = -low
    for _ in range(_ROUNDS):
        step = step / (_TRIALS + 1)
        shapes = low[:, None] + np.outer(step, np.arange(1, _TRIALS + 1))
        chance = chance_of_record(trials | {"pooled": with_shape(repeated, shapes.ravel())})
        low = low + step * (chance.reshape(shapes.shape) < _LEAST_CHANCE).sum(axis=1)
    move = with_shape(rows, low + step)
    move -= pooled[rows]
    pooled[rows] += move
    covariance[rows] += move[:, :, None] * move[:, None]
    return batch | {"pooled": pooled, "pooled_covariance": covariance}
