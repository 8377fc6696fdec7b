"""A batch of cells' extremes as the kernels take them."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, Input, dense
from xrextremes.core.results import inputs_of
from xrextremes.kernels.likelihood.stationary import Samples
from xrextremes.kernels.ranks import count_ties
from xrextremes.models.spec import Spec

PARTIAL = 0.7  # share of a year under which a season may be missing


class Observations(NamedTuple):
    samples: Samples
    leading: NDArray  # each block's largest, or every peak: ascending, then NaN
    size: NDArray
    blocks: NDArray  # how many values lead
    distinct: NDArray
    most_equal: NDArray

    @property
    def lowest(self) -> NDArray:
        return self.samples.values[:, 0]

    @property
    def highest(self) -> NDArray:
        return self.samples.values[np.arange(len(self.size)), self.size - 1]


def sample_inputs(sample: xr.Dataset, spec: Spec) -> dict[str, Input]:
    """The variables that `observations_of` takes."""
    return inputs_of(sample, "extremes", *["threshold"] * spec.kind.over_threshold)


def observations_of(batch: Arrays) -> Observations:
    return observe(batch["extremes"], batch.get("threshold"))


def design_effect_in(batch: Arrays) -> NDArray:
    """How many of a cell's values count as one, because pooled members share their weather."""
    return batch.get("design_effect", np.ones(len(next(iter(batch.values())))))


def parts_as_cells(values: NDArray) -> NDArray:
    """A (cells, ..., parts) array as (cells · parts, ...)."""
    return np.moveaxis(values, -1, 1).reshape(-1, *values.shape[1:-1])


def present_blocks(extremes: NDArray) -> NDArray:
    """(cells, blocks): whether a block has a value at any rank or part."""
    return ~np.isnan(extremes).reshape(*extremes.shape[:2], -1).all(axis=2)


def last_of_block(ranked: NDArray) -> NDArray:
    """1 at the smallest value of each block, for (..., rank) arrays that descend and end in NaN."""
    present = ~np.isnan(ranked)
    return (present & (np.cumsum(present, axis=-1) == present.sum(axis=-1, keepdims=True))) * 1.0


def observe(extremes: NDArray, threshold: NDArray | None = None) -> Observations:
    """From (cells, blocks), (cells, blocks, rank), or (cells, events) with a threshold."""
    cells = len(extremes)
    if extremes.ndim == 3:
        ranked = -np.sort(-dense(extremes), axis=2)
        flat, leading = ranked.reshape(cells, -1), np.sort(ranked[:, :, 0], axis=1)
        order = np.argsort(flat, axis=1, kind="stable")
        values = np.take_along_axis(flat, order, 1)
        weights = np.take_along_axis(last_of_block(ranked).reshape(cells, -1), order, 1)
    else:
        values = dense(np.sort(extremes, axis=1))  # single precision sorts twice as fast
        leading, weights = values, np.full((1, values.shape[1]), float(threshold is None))
    count, distinct, most_equal = count_ties(dense(values))
    blocks = count if leading is values else (~np.isnan(leading)).sum(axis=1)
    if threshold is None:
        samples = Samples(dense(values), dense(weights), np.full(cells, np.nan), np.zeros(cells))
    else:
        used = max(count.max(), 1)  # a generous capacity leaves most columns empty
        leading = values = dense(values[:, :used])
        samples = Samples(values, dense(weights[:, :used]), dense(threshold), count * 1.0)
    return Observations(samples, dense(leading), count, blocks, distinct, most_equal)


def l_moments(values: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The first three L-moments of (cells, n) values, leaving out NaN."""
    ordered = np.sort(values, axis=1)
    count = (~np.isnan(ordered)).sum(axis=1)
    lowest = ordered[:, 0]
    ordered = np.fmax(ordered - lowest[:, None], 0.0)
    rank = np.arange(ordered.shape[1])
    b0 = ordered.sum(axis=1) / count
    b1 = (ordered * rank).sum(axis=1) / (count * (count - 1))
    b2 = (ordered * (rank * (rank - 1))).sum(axis=1) / (count * (count - 1) * (count - 2))
    return lowest + b0, 2 * b1 - b0, 6 * b2 - 6 * b1 + b0
