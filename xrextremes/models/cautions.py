"""The cautions that every model sets in the same way."""

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.caution_bits import stored_bits
from xrextremes.core.cells import Arrays
from xrextremes.core.flags import Caution, caution_where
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


def of_sample(batch: Arrays) -> NDArray:
    return stored_bits(batch.get("caution", 0)) & _OF_SAMPLE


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
