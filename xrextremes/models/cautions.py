"""The cautions that every model sets in the same way."""

from collections.abc import Hashable

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import FLAGS, Arrays, Input, map_cells
from xrextremes.core.flags import CAUTION_TYPE, Caution, caution_where
from xrextremes.models.years import LEAP_SLACK

ADVISED = 25  # years of maxima, or events over a threshold
_WIDEST = 6  # times a level's height over the location or threshold
_MOST_RISE = 1  # times that height, by which a predictive level may lie over the estimate
_LONGEST_PERIOD = 4  # times the record
# A fit is a sample too, and when it is fitted again only these of its cautions still hold.
_OF_SAMPLE = (
    Caution.RATE_OFF_TARGET
    | Caution.PARTIAL_YEARS
    | Caution.RUNNING_TOTAL
    | Caution.LISTED_PEAKS
    | Caution.THRESHOLD_GAP
    | Caution.SEASONAL_GAPS
    | Caution.INCOMPLETE_BLOCKS
    | Caution.UNSTABLE_THRESHOLD
    | Caution.FAR_FROM_SITES
    | Caution.OUTSIDE_COVARIATES
    | Caution.ODD_SITE
)


def stored_bits(caution: NDArray | int) -> NDArray:
    """A selection with `where` leaves cautions as floats, and NaN."""
    return np.nan_to_num(caution).astype(CAUTION_TYPE)


def of_sample(batch: Arrays) -> NDArray:
    return stored_bits(batch.get("caution", 0)) & _OF_SAMPLE


def any_of(bits: NDArray) -> NDArray:
    """The cautions that each cell has anywhere along its other axes."""
    return np.bitwise_or.reduce(stored_bits(bits).reshape(len(bits), -1), axis=1)


def any_along(caution: xr.Variable, *dims: Hashable) -> xr.Variable:
    if not (dims := tuple(dim for dim in dims if dim in caution.dims)):
        return caution
    outputs = {"caution": FLAGS["caution"]}
    return map_cells(_merge_cautions, {"bits": Input(caution, dims)}, outputs)["caution"]


def _merge_cautions(bits: NDArray) -> Arrays:
    return {"caution": any_of(bits)}


def of_shape(shape: NDArray) -> NDArray:
    low, high = (shape < -0.5, Caution.LOW_SHAPE), (shape > 0.5, Caution.HIGH_SHAPE)
    return caution_where(*low) | caution_where(*high)


def of_period(periods: NDArray, years: NDArray, results: NDArray) -> NDArray:
    """For (cells, periods) results, of which those that are NaN need no caution."""
    is_long = periods > _LONGEST_PERIOD * (years[:, None] + LEAP_SLACK)
    return caution_where(is_long & ~np.isnan(results), Caution.LONG_PERIOD)


def of_predictive(rise: NDArray, height: NDArray) -> NDArray:
    """Only shapes far above the estimate can raise a level so far, as a flat prior allows."""
    return caution_where(rise > _MOST_RISE * height, Caution.INFLATED_PREDICTIVE)


def of_width(width: NDArray, height: NDArray) -> NDArray:
    return caution_where(np.isfinite(width) & (width > _WIDEST * height), Caution.WIDE_INTERVAL)
