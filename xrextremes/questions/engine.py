"""The one engine for changes: from the uncertainty of two levels to that of their difference.

A change's interval is its range over a confidence region of the two levels. Its p-value is that of
the smallest such region that includes no change.
"""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtr

from xrextremes.core.cells import Arrays, Input, floats, map_cells
from xrextremes.core.flags import Caution, caution_where
from xrextremes.core.quantities import ENDS
from xrextremes.core.units import is_temperature
from xrextremes.models.datasets import COVARIATE
from xrextremes.models.declarations import Setting
from xrextremes.models.spec import Spec

Pair = tuple[NDArray, NDArray]  # the new level, and the reference level
Quantity = Callable[[NDArray, NDArray], NDArray]


class TwoLevels(Protocol):
    estimate: Pair

    def edge(self, quantity: Quantity, side: int) -> Pair:
        """Points of the region's edge, along a first axis, that include the quantity's extreme."""

    def root_of_no_change(self) -> NDArray:
        """The normal score at which the region first reaches two equal levels."""


def changes(name: str, levels: TwoLevels, has_percent: bool) -> Arrays:
    """The change under this name, and perhaps its percentage, each with its bounds."""
    change = np.subtract(*levels.estimate)
    lower, upper = (np.subtract(*levels.edge(np.subtract, side)) for side in (-1, 1))
    results = with_bounds(name, change, lower.min(axis=0), upper.max(axis=0))
    if not has_percent:
        return results
    # A level whose bound crosses zero leaves the percentage open on that side.
    open_end = np.where(levels.estimate[0] > 0, np.inf, -np.inf)
    shares = [percent(*levels.edge(percent, side)) for side in (-1, 1)]
    ends = np.concatenate(
        [np.where(np.isnan(x), side * open_end, x) for side, x in zip((-1, 1), shares, strict=True)]
    )
    lowest = np.maximum(ends.min(axis=0), -100)
    return results | with_bounds(
        f"{name}_percent", percent(*levels.estimate), lowest, ends.max(axis=0)
    )


def with_adjustment(results: Arrays, name: str, relative_error: Any, quantile: float) -> Arrays:
    """Both levels share an adjustment, whose error only stretches the change between them."""
    change = results[name]
    for end, side in (("_lower", -1), ("_upper", 1)):
        bound = results[name + end]
        added = bound * np.expm1(side * np.sign(bound) * quantile * relative_error)
        widened = change + side * np.hypot(bound - change, added)
        results = results | {name + end: np.where(np.nan_to_num(added) != 0, widened, bound)}
    return results


def with_bounds(name: str, estimate: NDArray, lower: NDArray, upper: NDArray) -> Arrays:
    ends = estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)
    return {name + end: values for end, values in zip(ENDS, ends, strict=True)}


def tested(results: Arrays, levels: TwoLevels, quantile: float) -> Arrays:
    """The `pvalue` and the cautions of a `level_change`. The test agrees with the interval."""
    change, lower, upper = (results[f"level_change{end}"] for end in ENDS)
    root, excludes_zero = levels.root_of_no_change(), (lower > 0) | (upper < 0)
    root = np.where(excludes_zero, np.fmax(root, quantile + 1e-9), np.fmin(root, quantile - 1e-9))
    return results | {
        "pvalue": np.where(np.isnan(change), np.nan, 2 * ndtr(-root * (change != 0))),
        "level_caution": caution_where(np.isinf(upper - lower), Caution.OPEN_INTERVAL),
    }


def names_of(name: str, has_percent: bool) -> list[str]:
    return [x + end for x in ([name, f"{name}_percent"] if has_percent else [name]) for end in ENDS]


def has_true_zero(result: xr.Dataset) -> bool:
    """A percentage of a temperature means nothing."""
    return not is_temperature(result.attrs.get("source_units"))


def percent(new: NDArray, old: NDArray) -> NDArray:
    """NaN across zero."""
    return np.where(new * old > 0, 100 * (new / old - 1), np.nan)


def per_unit(
    fit: xr.Dataset, found: Mapping[str, xr.Variable], name: str, after: Setting, before: Setting
) -> dict[str, xr.Variable]:
    """Of a change and its percentage, if the fit has one covariate. Percentages compound."""
    if len(covariates := Spec.of(fit).covariate_names) != 1:
        return {}
    covariate, results = covariates[0], {}
    per = fit[COVARIATE + covariate].attrs.get("units")
    for own in (x for x in (name, f"{name}_percent") if x in found):
        inputs = {f"change{end}": Input(found[own + end]) for end in ENDS} | {
            "after": after.inputs[f"at_{covariate}"],
            "before": before.inputs[f"reference_{covariate}"],
            "is_percent": Input(xr.Variable((), own != name)),
        }
        units = fit.attrs.get("source_units") if own == name else "percent"
        units = f"({units})/({per})" if units and per not in (None, "", "1") else units
        for key, variable in map_cells(_per_unit, inputs, floats(*ENDS)).items():
            variable.attrs = {"units": units} if units else {}
            results[f"{own}_per_unit{key}"] = variable
    return results


def _per_unit(after: NDArray, before: NDArray, is_percent: NDArray, **changes: NDArray) -> Arrays:
    step, every = np.where(after == before, np.nan, after - before), np.stack([*changes.values()])
    middle, *ends = np.where(is_percent, 100 * np.expm1(np.log1p(every / 100) / step), every / step)
    return dict(zip(ENDS, (middle, np.minimum(*ends), np.maximum(*ends)), strict=True))
