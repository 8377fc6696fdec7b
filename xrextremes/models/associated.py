"""The median and the range of another variable, in storms as large as each return level.

The range comes from the storms' own scatter, which is often skewed, and not from a distribution.
"""

import functools
from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import stdtr, stdtrit

from xrextremes.core.associations import ENDINGS, RANGE, Association, associations_in
from xrextremes.core.caution_bits import any_along
from xrextremes.core.cells import Arrays, Input, Output, floats, map_cells
from xrextremes.core.flags import CAUTION_TYPE, FEWEST_EXTREMES, Caution, caution_where
from xrextremes.core.results import inputs_of
from xrextremes.core.signs import stops_at_zero
from xrextremes.core.tails import Tail

_SHARES = np.array([0.5, 0.5 - RANGE / 2, 0.5 + RANGE / 2])  # in the order of `ENDINGS`
_ENOUGH = 19  # storms: the lowest and the highest of fewer hold less than 90% of further ones
_NEAREST = 39  # storms that give a direction's range, which then leaves out one at each end
_SLOPE_PVALUE, _VEERING_PVALUE = 0.05, 0.01
_WIDEST_ARC = 180.0  # degrees, beyond which a range names no prevailing direction


def at_levels(
    fit: xr.Dataset, tail: Tail, periods: NDArray, maps: Mapping[str, xr.Variable]
) -> dict[str, xr.Variable]:
    """The `associated_*` variables of the maps, and the maps' cautions with theirs added."""
    size, results = (
        {"return_period": len(periods)},
        {x: maps[x] for x in ("caution", "level_caution")},
    )
    outputs = floats(*ENDINGS[:3], **size) | {"_caution": Output(size, CAUTION_TYPE)}
    inputs = {"level": Input(maps["return_level"], ("return_period",))}
    for own in associations_in(fit):
        inputs |= inputs_of(fit, "extremes", "record_years")
        inputs["values"] = inputs_of(fit, own.variable)[own.variable]
        floors = stops_at_zero(fit.attrs), stops_at_zero(_as_source(own))
        estimate = _of_directions if own.is_direction else functools.partial(_regressed, *floors)
        found = map_cells(functools.partial(_associated, estimate, tail, periods), inputs, outputs)
        results |= {own.variable + ending: x for ending, x in found.items()}
        results["level_caution"] = results["level_caution"] | found["_caution"]
        results["caution"] = results["caution"] | any_along(found["_caution"], "return_period")
    return results


def _as_source(own: Association) -> dict[str, str]:
    named = {"variable": own.name, "long_name": own.subject, "units": own.units}
    return {f"source_{key}": text for key, text in named.items() if text}


def _associated(
    estimate: Callable[..., tuple[NDArray, NDArray]],
    tail: Tail,
    periods: NDArray,
    /,
    level: NDArray,
    extremes: NDArray,
    record_years: NDArray,
    values: NDArray,
) -> Arrays:
    is_paired = ~np.isnan(extremes + values)
    sizes, values = (np.where(is_paired, x.astype(float), np.nan) for x in (extremes, values))
    count, highest = is_paired.sum(axis=1)[:, None], np.fmax.reduce(tail.turn(sizes), axis=1)
    is_beyond = (tail.turn(level) > highest[:, None]) | (periods > record_years[:, None])
    quantiles, is_weak = estimate(sizes, values, level, is_beyond)
    is_known = (count >= FEWEST_EXTREMES) & ~np.isnan(level)
    caution = caution_where(is_weak & is_known, Caution.WEAK_ASSOCIATION)
    caution |= caution_where((count < _ENOUGH) & ~np.isnan(level), Caution.FEW_ASSOCIATED)
    results = (np.where(is_known, x, np.nan) for x in np.moveaxis(quantiles, -1, 0))
    return dict(zip(ENDINGS, (*results, caution), strict=True))


class _Line:
    """The least-squares line of each row of y on x. Both have NaN in the same places."""

    def __init__(self, x: NDArray, y: NDArray) -> None:
        self.count = (~np.isnan(x)).sum(axis=1, keepdims=True)
        self.mean_x, self.mean_y = (_total(own) / self.count for own in (x, y))
        x, y = x - self.mean_x, y - self.mean_y
        self.slope = _total(x * y) / _total(x**2)
        residuals = y - self.slope * x
        self.slope_error = np.sqrt(_total(residuals**2) / (self.count - 2) / _total(x**2))
        # The line is drawn towards each storm, and most towards the largest.
        self.residuals = residuals / np.sqrt(1 - 1 / self.count - x**2 / _total(x**2))

    @property
    def pvalue(self) -> NDArray:
        """Of the test that the slope is 0."""
        return 2 * stdtr(self.count - 2, -np.abs(self.slope / self.slope_error))


def _total(values: NDArray) -> NDArray:
    return np.nansum(values, axis=1, keepdims=True)


def _quantiles(values: NDArray) -> NDArray:
    """Each row's `_SHARES`. A further value falls under the i-th of n with the chance i/(n + 1)."""
    last = np.maximum((~np.isnan(values)).sum(axis=1, keepdims=True) - 1, 0)
    position, ordered = np.clip(_SHARES * (last + 2) - 1, 0, last), np.sort(values, axis=1)
    low, high = (
        np.take_along_axis(ordered, x(position).astype(int), 1) for x in (np.floor, np.ceil)
    )
    return low + (high - low) * (position % 1)


def _regressed(
    sizes_have_floor: bool,
    values_have_floor: bool,
    sizes: NDArray,
    values: NDArray,
    level: NDArray,
    is_beyond: NDArray,
) -> tuple[NDArray, NDArray]:
    """(cells, periods, 3) quantiles. Between two positive quantities the line is a power law."""
    least_size, least_value = (np.fmin.reduce(x, axis=1, keepdims=True) for x in (sizes, values))
    logs_values = values_have_floor & (least_value > 0)
    logs_sizes = logs_values & sizes_have_floor & (least_size > 0)
    sizes, level = (np.where(logs_sizes, np.log(x), x) for x in (sizes, level))
    line = _Line(sizes, np.where(logs_values, np.log(values), values))
    scatter, lever = _quantiles(line.residuals)[:, None], level - line.mean_x
    of_slope = stdtrit(line.count - 2, _SHARES[-1]) * line.slope_error * lever
    median = (line.mean_y + line.slope * lever)[..., None] + scatter[..., :1]
    reach = np.hypot(scatter - scatter[..., :1], of_slope[..., None])
    found = median + np.sign(_SHARES - 0.5) * reach
    found = np.where(logs_values[..., None], np.exp(found), found)
    found = np.where((values_have_floor & (least_value >= 0))[..., None], found.clip(0), found)
    return found, is_beyond & ~(line.pvalue < _SLOPE_PVALUE)


def _of_directions(
    sizes: NDArray, degrees: NDArray, level: NDArray, is_beyond: NDArray
) -> tuple[NDArray, NDArray]:
    """Those of the storms nearest in size, since a line would pass between two kinds of storm."""
    found, is_weak = np.empty((*level.shape, 3)), np.empty(level.shape, bool)
    for k in range(level.shape[1]):
        nearest = np.argsort(np.abs(sizes - level[:, [k]]), axis=1, kind="stable")[:, :_NEAREST]
        own_sizes, own = (np.take_along_axis(x, nearest, 1) for x in (sizes, degrees))
        centre = np.angle(_total(np.exp(1j * np.radians(own))), deg=True)
        turns = (own - centre + 180) % 360 - 180
        quantiles = _quantiles(turns)
        veers = is_beyond[:, k] & (_Line(own_sizes, turns).pvalue[:, 0] < _VEERING_PVALUE)
        is_weak[:, k] = veers | (np.ptp(quantiles, axis=1) > _WIDEST_ARC)
        found[:, k] = (centre + quantiles).round(9) % 360
    return found, is_weak
