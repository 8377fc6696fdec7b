"""Parametric bootstrap intervals by test inversion.

Each replicate is a set of random numbers. It is traced back to the one law under which those
numbers would have given the cell's own estimate, and the interval is the range of those laws'
levels. For a known shape this is exact; percentiles of refitted levels lean far to the unsafe side.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.cells import dense
from xrextremes.kernels.likelihood.replicates import (
    SHAPE_FIRST,
    SHAPE_NODES,
    SHAPE_STEP,
    draw_parameters,
)
from xrextremes.models import laws
from xrextremes.models.estimators import Estimator, prior_density
from xrextremes.models.intervals.levels import IntervalMethod, LevelBatch, Levels
from xrextremes.models.laws import LOCATION, SCALE, SHAPE
from xrextremes.models.observations import design_effect_in, observations_of, sample_inputs
from xrextremes.models.options import IntervalOptions
from xrextremes.models.simulation import Size, by_size, nearby_sizes, refits

_BATCH_DRAWS = 2**17


@functools.lru_cache(maxsize=128)
def _table(estimator: Estimator, size: Size, replicates: int, seed: int, nodes: range) -> NDArray:
    table = np.full((replicates, SHAPE_NODES, 3), np.nan)
    for node in nodes:
        shape = round(SHAPE_FIRST + SHAPE_STEP * node, 9)
        fits = refits(estimator, size, shape, replicates, seed)
        table[:, node] = np.concatenate([fit.parameters for _, fit in fits])
    table[:, :, SCALE] = np.log(table[:, :, SCALE])
    return table


def percentiles(draws: NDArray, probability: float, weights: NDArray | None = None) -> NDArray:
    """The draws at 1 - `probability` and `probability` along the last axis.

    A draw that is NaN counts against both ends, so failures widen an interval, or open it.
    """
    ends = []
    for side in (-1, 1):
        turned = np.where(np.isnan(draws), np.inf, side * draws)
        if weights is None:
            count = draws.shape[-1]
            rank = min(int(np.ceil(probability * (count + 1) - 1e-9)), count) - 1
            ends.append(side * np.partition(turned, rank, axis=-1)[..., rank])
        else:
            order = np.argsort(turned, axis=-1)
            below = np.cumsum(np.take_along_axis(weights, order, -1), axis=-1)
            rank_of = np.argmax(below >= probability * below[..., -1:], axis=-1, keepdims=True)
            end = np.take_along_axis(turned, np.take_along_axis(order, rank_of, -1), -1)[..., 0]
            ends.append(side * np.where(below[..., -1] > 0, end, np.inf))
    return np.stack(ends, axis=-1)


def _bootstrap(batch: LevelBatch) -> Levels:
    estimator, options, reduced, level = batch.estimator, batch.options, batch.reduced, batch.level
    seen, parameters = observations_of(batch.fitted), batch.law.parameters
    replicates, shape = int(options.replicates or 0), parameters[:, SHAPE]
    centres = np.concatenate([level, shape[:, None]], axis=1)[:, :, None]
    bounds = np.full((*centres.shape[:2], 2), np.nan)
    failed = np.zeros(len(shape), np.int32)
    # Cells mostly share their number of blocks, but hardly ever their number of peaks.
    sizes = nearby_sizes(
        seen, 12 if estimator.over_threshold else 64, 1.15 if estimator.over_threshold else 1.1
    )
    effective = seen.blocks / design_effect_in(batch.fitted)
    for size, cells in by_size(sizes, ~np.isnan(shape)):
        nodes = range(SHAPE_NODES)
        if estimator.hold_shape:
            positions = (shape[cells] - SHAPE_FIRST) / SHAPE_STEP
            nodes = range(int(positions.min()), min(int(positions.max()) + 2, SHAPE_NODES))
        table = _table(estimator, size, replicates, int(options.seed or 0), nodes)
        for part in np.array_split(cells, -(-len(cells) * replicates // _BATCH_DRAWS)):
            draws, failed[part] = draw_parameters(table, dense(shape[part]), estimator.hold_shape)
            bounds[part] = _bounds(estimator, draws, parameters[part], reduced[part], options)
        # The table may be for a slightly different size.
        shrink = np.sqrt(size.blocks / effective[cells])[:, None, None]
        bounds[cells] = centres[cells] + (bounds[cells] - centres[cells]) * shrink
    return Levels.split(bounds, failed_replicates=failed)


def _bounds(
    estimator: Estimator,
    draws: NDArray,
    parameters: NDArray,
    reduced: NDArray,
    options: IntervalOptions,
) -> NDArray:
    location, scale, shape = draws
    weights = None
    if estimator.method == "penalized" and not estimator.hold_shape:
        # Inversion undoes the prior's pull on the estimate; weighting puts the prior back.
        weights = prior_density(estimator.prior, shape)
    ends = []
    for variate in estimator.distribution.from_reduced(reduced).T:
        finite = np.clip(shape, SHAPE_FIRST, SHAPE_FIRST + SHAPE_STEP * SHAPE_NODES)
        levels = location + scale * laws.growth(variate[:, None], finite)
        levels = np.where(shape == np.inf, np.inf, levels)
        standard = percentiles(levels, options.upper_probability, weights)
        ends.append(parameters[:, LOCATION, None] + parameters[:, SCALE, None] * standard)
    return np.stack([*ends, percentiles(shape, options.upper_probability, weights)], axis=1)


BOOTSTRAP = IntervalMethod(
    bounds=_bootstrap, inputs=sample_inputs, replicates=1000, cells_per_task=2048
)
