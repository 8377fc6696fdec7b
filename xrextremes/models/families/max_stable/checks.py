"""Holding a max-stable fit against the storms, and the seasons, of its own record."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import pdtr, pdtrc

from xrextremes.models.families.max_stable.upcrossings import extremal_index, upcrossing_chance
from xrextremes.models.series import Series, storms_among

_REJECTED = 0.005  # p-value on either side, at each level
_PER_YEAR = np.array([0.5, 2.0])  # up-crossings, at the levels that are tested


def yearly_excess(series: Series, years: NDArray, lowest: NDArray) -> NDArray:
    """Each year's exceedances beyond those that the fit expects, in Poisson standard deviations.

    `lowest` is the threshold's variate at each time, and `years` the year of each.
    """
    year = np.unique(years, return_inverse=True)[1]
    expected = np.bincount(year, -np.expm1(-np.exp(-lowest)))
    counted = np.bincount(year, ~np.isnan(series.values))
    return np.where(expected >= 1, (counted - expected) / np.sqrt(expected), np.nan)


def rejects_upcrossings(
    series: Series, reduced: NDArray, coefficients: NDArray, years: float, lowest: float
) -> bool:
    """From each value's variate under its own margin, which is known wherever it is over `lowest`.

    One storm may cross a level several times, which is no Poisson count. So too many are judged by
    the storms alone, and too few by all the crossings.
    """
    lags, repeats = np.unique(np.diff(series.hours), return_counts=True)
    theta = extremal_index(coefficients, lags)
    for measure in _PER_YEAR * years / (repeats @ theta):
        if -np.log(measure) > lowest:
            is_above = reduced > -np.log(measure)
            expected = repeats @ upcrossing_chance(measure, theta)
            crossings = np.count_nonzero(is_above[1:] & ~is_above[:-1])
            storms = storms_among(series.hours[is_above])
            chances = pdtr(crossings, expected), pdtrc(storms - 1, expected) if storms else 1.0
            if min(chances) < _REJECTED:
                return True
    return False
