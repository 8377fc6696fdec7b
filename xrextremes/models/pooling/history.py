"""Tests of a pooled map as a whole: for odd years, trends, steps, slow swings and a poor fit.

Pooling narrows the intervals until faults matter that no single cell can show. So the cells' yearly
scores are averaged over wide neighbourhoods, and these series are tested. A year is one value,
however many cells saw its storms. A fault is flagged if it is both significant and large.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtr, stdtr

from xrextremes.core.cells import FLAGS, Arrays, Input, Output, dense, floats
from xrextremes.core.flags import Caution, Status, caution_where
from xrextremes.kernels.ranks import lag_one_scores
from xrextremes.models.declarations import Layout
from xrextremes.models.pooling.averaging import Neighbourhood
from xrextremes.models.pooling.places import Places
from xrextremes.models.pooling.regions import map_regions

_SCALES = (3, 9, 27)  # a region's extent over the width of each neighbourhood
_FALSE_ALARMS = 0.003  # of each test, in the area of one of the widest neighbourhoods
_LEAST_SHARE = 0.02  # of a cell's variance, that a trend, a step or a swing must explain
# In a cell's standard deviations: the departure from which an odd year is named, and flagged.
_NAMED_DEPARTURE, _FLAGGED_DEPARTURE = 0.8, 1.8
_LEAST_ASYMMETRY = 0.08  # mean score, which real maps stay well under
_MOST_ODD = 0.1  # share of the years
_LEAST_PRESENT = 0.3  # of a neighbourhood's fullest year, for a year to count
_FEWEST_YEARS, _SHORTEST_SIDE = 10, 3  # of a series that is tested, and on each side of a step
_TESTED = 4096  # cells, whose results the others take
_COLUMNS = 8  # years at a time, which spares a copy of the map
_SCORES, _YEAR = ("severity", "asymmetry"), "__year__"


def outputs(layout: Layout) -> dict[str, Output]:
    """What the cells' fits must give for `tested`, as `yearly.scores` does."""
    years = int(layout.inputs["year_numbers"].variable.values.max()) + 1
    return dict.fromkeys(_SCORES, Output({_YEAR: years}, np.float32))


def tested(
    sample: xr.Dataset, places: Places, layout: Layout, fitted: Mapping[str, xr.Variable]
) -> dict[str, xr.Variable]:
    """The fit's variables, with the map's cautions and the years that they concern."""
    starts, numbers, labels = (
        layout.inputs[name].variable.values
        for name in ("block_starts", "year_numbers", "calendar_years")
    )
    variables = dict(fitted)
    inputs = {name: Input(variables.pop(name), (_YEAR,)) for name in _SCORES}
    inputs["weight"] = Input(fitted["record_years"] * (fitted["status"] == Status.OK))
    years = labels[np.unique(numbers, return_index=True)[1]]
    function = functools.partial(_of_region, years, not np.isnan(starts).any())
    names = ("mild_year", "severe_year", "step_year")
    wanted = floats(*names, "regional_trend_pvalue") | {"caution": FLAGS["caution"]}
    found = map_regions(function, sample, places, inputs, wanted)
    found = {name: x.transpose(*fitted["status"].dims) for name, x in found.items()}
    found["caution"] = fitted["caution"] | found["caution"]
    # An odd year bends the fit, so that a cell's own tests then point to other years too.
    has_none = found["mild_year"].isnull() & found["severe_year"].isnull()
    for name in set(names) & set(fitted):
        found[name] = found[name].fillna(fitted[name].where(has_none))
    return variables | found


def _of_region(
    years: NDArray,
    is_ordered: bool,
    cells: Neighbourhood,
    used: NDArray,
    given: Arrays,
    results: Arrays,
) -> None:
    tested = cells.evenly(_TESTED)
    caution, step_year = np.zeros(len(tested), np.int64), np.full(len(tested), np.nan)
    odd, is_poor = np.zeros((len(tested), len(years))), np.zeros(len(tested), bool)
    pvalue = np.full(len(tested), np.nan)
    for scale in [_SCALES[0], *(x for x in _SCALES[1:] if cells.extent >= x * cells.spacing)]:
        width, limit = cells.extent / scale, _FALSE_ALARMS * (_SCALES[0] / scale) ** 2
        severity, asymmetry = (_means(cells, given[x], used, width, tested) for x in _SCORES)
        departures = _odd_years(severity, is_ordered, limit)
        odd = np.where(np.abs(departures) > np.abs(odd), departures, odd)
        severity, asymmetry = (np.where(departures == 0, x, np.nan) for x in (severity, asymmetry))
        is_poor |= _is_off_centre(asymmetry, limit)
        if is_ordered:  # the widest neighbourhood that sees a change names it
            straight = _Regression.of(severity, np.arange(len(years)))
            if scale == _SCALES[0]:
                pvalue = straight.pvalue(straight.persistence)
            change, first = _changes(severity, straight, limit)
            step_year = np.where((caution == 0) & (change == Caution.STEP), years[first], step_year)
            caution = np.where(caution == 0, change, caution)
    nearest = cells.nearest(tested)
    caution |= caution_where(np.abs(odd).max(axis=1) > _FLAGGED_DEPARTURE, Caution.ODD_YEAR)
    is_poor &= (caution == 0) & ~odd.any(axis=1)  # those faults bend the fit too
    caution |= caution_where(is_poor, Caution.POOR_FIT)
    results["caution"][used], results["step_year"][used] = caution[nearest], step_year[nearest]
    results["regional_trend_pvalue"][used] = pvalue[nearest]
    for name, sign in (("mild_year", -1), ("severe_year", 1)):
        if (columns := np.flatnonzero((sign * odd > 0).any(axis=0))).size:
            own = sign * given["severity"][np.ix_(used, columns)]
            is_odd = sign * odd[:, columns][nearest] > 0
            results[name][used] = _name_one(years[columns], is_odd, own)


def _name_one(years: NDArray, is_odd: NDArray, departures: NDArray) -> NDArray:
    """Each cell names the odd year in which it stands out most from the other cells.

    So a lesser odd year is named too, although it is no cell's worst.
    """
    departures = np.nan_to_num(departures) * is_odd
    relative = departures - departures.sum(axis=0) / is_odd.sum(axis=0)
    chosen = np.where(is_odd, relative, -np.inf).argmax(axis=1)
    return np.where(is_odd.any(axis=1), years[chosen], np.nan)


def _means(
    cells: Neighbourhood, scores: NDArray, used: NDArray, width: float, at: NDArray
) -> NDArray:
    """The (some cells, years) means of the scores that are there."""
    totals, shares = [], []
    for start in range(0, scores.shape[1], _COLUMNS):
        own = scores[used, start : start + _COLUMNS]
        is_there = ~np.isnan(own)
        totals.append(cells.mean(np.where(is_there, own, 0.0), width, at))
        shares.append(is_there[at] if is_there.all() else cells.mean(is_there * 1.0, width, at))
    total, share = np.hstack(totals), np.hstack(shares).astype(float)
    is_counted = share > _LEAST_PRESENT * share.max(axis=1, keepdims=True)
    is_counted &= is_counted.sum(axis=1, keepdims=True) >= _FEWEST_YEARS
    return np.where(is_counted, total / share, np.nan)


@dataclass(frozen=True)
class _Regression:
    """Of each (cells, years) series on one regressor, leaving out NaN."""

    count: NDArray
    explained: NDArray  # sum of squares
    residuals: NDArray
    leverage: NDArray

    @classmethod
    def of(cls, series: NDArray, regressor: NDArray) -> "_Regression":
        x, y = _centred(regressor + 0 * series), _centred(series)
        count, squares = (~np.isnan(y)).sum(axis=1), np.nansum(x * x, axis=1)
        slope = np.nan_to_num(np.nansum(x * y, axis=1) / squares)
        leverage = 1 / count[:, None] + np.nan_to_num(x * x / squares[:, None])
        return cls(count, slope**2 * squares, y - slope[:, None] * x, leverage)

    @property
    def unexplained(self) -> NDArray:
        return np.nansum(self.residuals**2, axis=1)

    def pvalue(self, persistence: NDArray | float = 0.0) -> NDArray:
        """Of the slope, if each year correlates so with the next."""
        worth = (1 - persistence) / (1 + persistence)
        score = np.sqrt(worth * self.explained / self.unexplained * (self.count - 2))
        return 2 * stdtr(self.count - 2, -score)

    def is_clear(self, limit: NDArray | float, persistence: NDArray | float = 0.0) -> NDArray:
        """Whether the slope is large, with a p-value under the limit."""
        return (self.pvalue(persistence) < limit) & (self.explained > _LEAST_SHARE * self.count)

    @property
    def persistence(self) -> NDArray:
        return np.clip(_lag_one_sum(self.residuals) / self.unexplained, 0.0, 1.0)


def _centred(series: NDArray) -> NDArray:
    return series - (np.nansum(series, axis=1) / (~np.isnan(series)).sum(axis=1))[:, None]


def _lag_one_sum(centred: NDArray) -> NDArray:
    return np.nansum(centred[:, 1:] * centred[:, :-1], axis=1)


def _odd_years(series: NDArray, is_ordered: bool, limit: float) -> NDArray:
    """Each odd year's departure from the others' trend, and else 0, by Rosner's test.

    The furthest year is left out in turn, so that odd years can't hide each other.
    """
    rest, rows = series.copy(), np.arange(len(series))
    departures, odd = np.zeros(series.shape), np.zeros(series.shape)
    for _ in range(1 + int(_MOST_ODD * series.shape[1])):
        line = _Regression.of(rest, np.arange(series.shape[1]) * is_ordered)
        drops = np.nan_to_num(line.residuals**2 / (1 - line.leverage))
        worst = rows, drops.argmax(axis=1)
        score = np.sqrt(drops[worst] / (line.unexplained - drops[worst]) * (line.count - 3))
        departure = line.residuals[worst] / (1 - line.leverage[worst])
        is_large = np.abs(departure) > _NAMED_DEPARTURE
        departures[worst], rest[worst] = np.where(is_large, departure, departures[worst]), np.nan
        is_odd = is_large & (2 * stdtr(line.count - 3, -score) * line.count < limit)
        odd[is_odd] = departures[is_odd]
    return odd


def _changes(series: NDArray, straight: _Regression, limit: float) -> tuple[NDArray, NDArray]:
    """The caution for a step, a trend or slow swings; and the first year after the best step."""
    steps, centred = np.arange(series.shape[1]), _centred(series)
    # Warming speeds up, so a trend may be a straight line or a cubic.
    cubic = _Regression.of(series, steps**3)
    power = np.where(cubic.explained > straight.explained, 3, 1)
    line = _Regression.of(series, steps ** power[:, None])
    count, before = line.count[:, None], np.cumsum(~np.isnan(series), axis=1)
    can_split = np.minimum(before, count - before) >= _SHORTEST_SIDE
    gains = np.nancumsum(centred, axis=1) ** 2 / (before * (count - before))
    # Of equal gains, as across missing years, the last is the year before the step.
    first = len(steps) - np.where(can_split, gains, -1.0)[:, ::-1].argmax(axis=1)
    step = _Regression.of(series, (steps >= first[:, None]) * 1.0)
    # Schwarz's criterion charges the step for its date.
    beats_line = line.count * np.log(line.unexplained / step.unexplained) > np.log(line.count)
    is_persistent = ndtr(-lag_one_scores(dense(series))) < limit
    is_persistent &= _lag_one_sum(centred) > _LEAST_SHARE * line.count
    caution = np.select(
        [
            beats_line & step.is_clear(limit / line.count, step.persistence),
            line.is_clear(limit / 2, line.persistence),
            is_persistent | line.is_clear(limit / 2) | step.is_clear(limit / line.count),
        ],
        [int(Caution.STEP), int(Caution.TREND), int(Caution.DEPENDENT_BLOCKS)],
    )
    return caution, np.minimum(first, steps[-1])


def _is_off_centre(series: NDArray, limit: float) -> NDArray:
    count = (~np.isnan(series)).sum(axis=1)
    mean = np.nansum(series, axis=1) / count
    error = np.sqrt(np.nansum(_centred(series) ** 2, axis=1) / (count * (count - 1)))
    is_significant = 2 * stdtr(count - 1, -np.abs(mean) / error) < limit
    return is_significant & (np.abs(mean) > _LEAST_ASYMMETRY)
