"""A batch of cells' extremes as the kernels take them, and whether each cell can be fitted."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.cells import Input, dense
from xrextremes.core.flags import FEWEST_EXTREMES, Caution, Status, caution_where, first_failure
from xrextremes.core.results import inputs_of
from xrextremes.kernels.ranks import count_ties
from xrextremes.kernels.stationary import Samples

PARTIAL = 0.7  # share of a year under which a season may be missing
ADVISED = 25  # years of maxima, or events over a threshold


@dataclass(frozen=True)
class Sampling:
    """How a sample was taken, as far as its likelihood cares."""

    over_threshold: bool = False
    sign: int = 1
    per_year: float = 1.0
    jitter: float = 0.0

    @classmethod
    def of(cls, attrs: Mapping[Any, Any]) -> "Sampling":
        return cls(
            attrs["sample_kind"] in ("peaks", "exceedances"),
            arguments.tail_sign(attrs["tail"]),
            float(attrs.get("blocks_per_year", 1.0)),
            float(attrs.get("jitter", 0.0)),
        )


class Observations(NamedTuple):
    """Extremes turned so that they are high."""

    samples: Samples
    leading: NDArray  # each block's largest, or every peak: ascending, then NaN
    size: NDArray
    blocks: NDArray  # how many values lead
    distinct: NDArray
    most_equal: NDArray

    def take(self, cells: NDArray) -> "Observations":
        weights = self.samples.tail_weights
        samples = Samples(
            self.samples.values[cells],
            weights[cells] if len(weights) > 1 else weights,
            self.samples.threshold[cells],
            self.samples.threshold_weight[cells],
        )
        return Observations(samples, *(array[cells] for array in self[1:]))

    @property
    def highest(self) -> NDArray:
        return self.samples.values[np.arange(len(self.size)), self.size - 1]


def sample_inputs(sample: xr.Dataset) -> dict[str, Input]:
    """The variables that `observe` takes."""
    names = ["threshold"] * Sampling.of(sample.attrs).over_threshold
    return inputs_of(sample, "extremes", *names)


def last_of_block(ranked: NDArray) -> NDArray:
    """1 at the smallest value of each block, for (..., rank) arrays that descend and end in NaN."""
    present = ~np.isnan(ranked)
    return (present & (np.cumsum(present, axis=-1) == present.sum(axis=-1, keepdims=True))) * 1.0


def observe(sign: int, extremes: NDArray, threshold: NDArray | None = None) -> Observations:
    """From (cells, blocks), (cells, blocks, rank), or (cells, events) with a threshold."""
    cells = len(extremes)
    values = np.multiply(extremes, float(sign), dtype=float, order="C")
    if values.ndim == 3:
        ranked = -np.sort(-values, axis=2)
        flat, leading = ranked.reshape(cells, -1), np.sort(ranked[:, :, 0], axis=1)
        order = np.argsort(flat, axis=1, kind="stable")
        values = np.take_along_axis(flat, order, 1)
        weights = np.take_along_axis(last_of_block(ranked).reshape(cells, -1), order, 1)
    else:
        values.sort(axis=1)
        leading, weights = values, np.full((1, values.shape[1]), float(threshold is None))
    count, distinct, most_equal = count_ties(dense(values))
    blocks = count if leading is values else (~np.isnan(leading)).sum(axis=1)
    if threshold is None:
        samples = Samples(dense(values), dense(weights), np.full(cells, np.nan), np.zeros(cells))
    else:
        used = max(count.max(), 1)  # a generous capacity leaves most columns empty
        leading = values = dense(values[:, :used])
        samples = Samples(values, dense(weights[:, :used]), dense(sign * threshold), count * 1.0)
    return Observations(samples, dense(leading), count, blocks, distinct, most_equal)


def _cuts_rounding_class(seen: Observations) -> NDArray:
    """Whether a threshold is far enough from midway between rounded values to bias the fit."""
    values, threshold = seen.samples.values, seen.samples.threshold
    tied = (values == values[:, :1]).sum(axis=1)
    following = values[np.arange(len(values)), np.minimum(tied, values.shape[1] - 1)]
    offset = values[:, 0] - threshold - (following - values[:, 0]) / 2
    mean_excess = np.nansum(values, axis=1) / seen.size - threshold
    return (tied > 2) & (np.abs(offset) > 0.025 * mean_excess)


def screen(
    sampling: Sampling, min_years: float, seen: Observations, years: NDArray, status: NDArray
) -> tuple[NDArray, NDArray]:
    """Each cell's status before fitting, and its cautions. `status` is the sample's."""
    count, lowest, highest = seen.size, seen.samples.values[:, 0], seen.highest
    # A complete record can fall short of whole years by a leap day, or by part of a block.
    slack = 0.02 + (0.0 if sampling.per_year.is_integer() else 1 / sampling.per_year)
    # Rounded peaks pile up just over their threshold, so more ties are normal there.
    fewest_distinct, most_shared = (3, 0.8) if sampling.over_threshold else (4, 0.5)
    is_tied = (seen.distinct < fewest_distinct) | (seen.most_equal > most_shared * count)
    rounding = max(sampling.jitter, 0.0) + 1e-14 * np.abs(highest)
    status = first_failure(
        np.where(count == 0, np.nan_to_num(status, nan=Status.NO_DATA), Status.OK),
        (np.isinf(lowest) | np.isinf(highest), Status.INFINITE_VALUES),
        (~(years > 0), Status.NO_DATA),
        ((years < min_years - slack) | (seen.blocks < FEWEST_EXTREMES), Status.TOO_SHORT),
        (is_tied | (highest - lowest <= rounding), Status.DEGENERATE),
    )
    is_short = (count if sampling.over_threshold else years + slack) < ADVISED
    has_ties = (seen.most_equal > 0.2 * count) & (seen.most_equal > 2)
    if sampling.over_threshold:
        has_ties |= _cuts_rounding_class(seen)
    return status, caution_where(is_short, Caution.SHORT_RECORD) | caution_where(
        has_ties, Caution.TIES
    )


def shape_cautions(shape: NDArray) -> NDArray:
    return caution_where(shape < -0.5, Caution.LOW_SHAPE) | caution_where(
        shape > 0.5, Caution.HIGH_SHAPE
    )
