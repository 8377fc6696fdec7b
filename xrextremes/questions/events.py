"""How rare a value is. The confidence interval of its period inverts that of the return level."""

import dataclasses
import functools
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.associations import associated_variables
from xrextremes.core.caution_bits import any_along, stored_bits
from xrextremes.core.cells import FLAGS, Arrays, Input, floats
from xrextremes.core.flags import OF_ONE_LEVEL, Caution, Status, caution_where
from xrextremes.core.quantities import ENDS
from xrextremes.core.results import MAPS, Grid, inputs_of
from xrextremes.models import cautions, levels
from xrextremes.models.design.covariates import climate
from xrextremes.models.options import IntervalOptions, LevelOptions
from xrextremes.models.registry import fit_for
from xrextremes.models.spec import Spec
from xrextremes.questions import climates
from xrextremes.questions.engine import with_bounds

# Years beyond the shortest possible period, at which bounds are tabulated.
_BEYOND = np.exp([-6, -4, -2.5, -1.4, *np.arange(-0.5, 6, 0.8), 7, 8.5, 10.5, 14, 20])
_OF_FIT = ("shape", "shape_lower", "shape_upper", "location", "scale", "threshold", "rate")
_OF_RECORD = ("n_extremes", "record_years", "observed_extreme", "n_parameters", "status")


def event(
    data: xr.Dataset | xr.DataArray,
    level: Any,
    options: LevelOptions,
    reference: Any,
    confidence: float,
) -> xr.Dataset:
    fit, spec, _ = fit_for(data, "event")
    fit = fit.drop_vars(associated_variables(fit))
    if reference is not None and not spec.covariate_names:
        raise ValueError(
            "reference= gives the covariate values of another climate, so it needs a fit with "
            "covariates. To compare two fits or two periods, use level_change()."
        )
    level = levels.named_level(fit, level)
    coords: dict[Hashable, Any] = {}
    if isinstance(level, xr.DataArray):
        if "return_period" in level.coords:
            level = level.rename(return_period="nominal_period")
        coords = {x: level[x].variable for x in level.indexes if x not in fit.variables}
        if shared := {spec.sample_dim, "year"} & set(level.dims) & set(fit.dims):
            coords |= {x: level[x].variable for x in shared & set(level.coords)}
    interval = IntervalOptions(confidence=confidence)
    maps, found = _periods(fit, spec, level, options, interval)
    attrs = {"interval": maps.attrs["interval"]}
    if reference is not None:
        before = climate(fit, spec, "reference", reference)
        given = {
            x: xr.DataArray(before.inputs[f"reference_{x}"].variable) for x in spec.covariate_names
        }
        as_asked = dataclasses.replace(options, at=given)
        then = _periods(fit, spec, level, as_asked, interval)[1]
        found |= {f"reference_period{end}": then[f"event_period{end}"] for end in ENDS}
        event_level = {"level": Input(found["event_level"])}
        found |= climates.between(fit, event_level, options, before, interval)
        coords |= before.coords
        attrs |= {**before.attrs, "change_interval": climates.interval_name(spec)}
    kept = {name: maps.variables[name] for name in (*_OF_FIT, *_OF_RECORD) if name in maps}
    grid = Grid.of(maps)
    asked = [x for x in maps.indexes if x not in (*grid.sizes, "return_period", "harmonic")]
    coords |= {name: maps.variables[name] for name in asked}
    return grid.result(MAPS, found | kept, coords, **attrs)


def _periods(
    fit: xr.Dataset, spec: Spec, level: Any, options: LevelOptions, interval: IntervalOptions
) -> tuple[xr.Dataset, dict[str, xr.Variable]]:
    """The maps of the tabulated periods, and the event's variables."""
    curve, _, inputs = levels.prepare(fit, options)
    recurrence = curve.recurrence
    maps = levels.return_levels(fit, recurrence.shortest + _BEYOND, options, interval)
    value = Grid.around(maps.isel(return_period=0), "return_level", {}).align("level", level, None)
    asked = {"level": Input(value)}
    estimate = curve.map_cells(levels.period_of, asked | inputs, floats("return_period"))
    common = asked | inputs_of(fit, "status", "caution", "record_years")
    found = spec.tail.map_cells(
        functools.partial(_event, recurrence.shortest),
        _curves(maps, "return_level") | common | {"period": Input(estimate["return_period"])},
        floats(*(f"event_period{end}" for end in ENDS)) | {"caution": FLAGS["caution"]},
    )
    if spec.by and spec.by not in value.dims:
        found |= spec.tail.map_cells(
            functools.partial(_overall, recurrence.shortest),
            _curves(maps, "overall_level") | asked,
            floats(*(f"overall_period{end}" for end in ENDS)),
        )
        of_any_level = maps.variables["overall_caution"] & ~np.int64(
            OF_ONE_LEVEL | Caution.PARTS_DISAGREE
        )
        found["overall_caution"] = any_along(of_any_level, "return_period")
    in_cells = value + xr.zeros_like(found["event_period"])
    return maps, found | {"event_level": in_cells.transpose(*found["event_period"].dims)}


def _curves(maps: xr.Dataset, name: str) -> dict[str, Input]:
    names = {f"return_level{end}": maps.variables[name + end] for end in ENDS}
    return {key: Input(variable, ("return_period",)) for key, variable in names.items()}


def _crossing(curve: NDArray, level: NDArray, unit: NDArray, is_lower_bound: bool) -> NDArray:
    """Where a curve at the `_BEYOND` first rises through the level: 0 or inf if it never does.

    An approximate lower bound may fall again at long periods. The true levels can't.
    """
    nodes, rows, last = np.log(_BEYOND), np.arange(len(level))[:, None], len(_BEYOND) - 1
    height = np.arcsinh((curve - level[:, None]) / unit[:, None])
    is_above = height >= 0
    after = np.where(is_above.any(axis=1), is_above.argmax(axis=1), last + 1)
    pair = np.clip(after, 1, last)[:, None] + np.array([-1, 0])
    (low, high), (left, right) = height[rows, pair].T, nodes[pair].T
    # Beside an open bound, the node that makes the period's interval wider.
    found = np.where(
        np.isfinite(high - low),
        left - low * (right - left) / (high - low),
        right if is_lower_bound else left,
    )
    four = np.clip(after - 2, 0, last - 3)[:, None] + np.arange(4)
    x, y = height[rows, four], nodes[four]
    cubic = sum(
        y[:, i] * np.prod([x[:, j] / (x[:, j] - x[:, i]) for j in range(4) if j != i], axis=0)
        for i in range(4)
    )
    is_smooth = (np.diff(x) > 0).all(axis=1) & (np.abs(cubic - found) < 0.15 * (right - left))
    found = np.exp(np.where(is_smooth, np.clip(cubic, left, right), found))
    return np.select([after == 0, after > last], [0.0, np.inf], found)


def _bounds(shortest: float, level: NDArray, curves: Arrays) -> list[NDArray]:
    """The periods at which the estimate, the upper bound and the lower bound reach the level."""
    estimate = curves["return_level"]
    usual = estimate[:, np.searchsorted(_BEYOND, [10, 100])]
    unit = np.where(np.diff(usual) > 0, 2 * np.diff(usual), 1.0).ravel()
    middle, upper, lower = (
        _crossing(curves[f"return_level{end}"], level, unit, end == "_lower") for end in ENDS
    )
    return [shortest + x for x in (middle, np.minimum(lower, _BEYOND[-1]), upper)]


def _event(shortest: float, /, period: NDArray, level: NDArray, **batch: NDArray) -> Arrays:
    results = with_bounds("event_period", period, *_bounds(shortest, level, batch)[1:])
    is_below = np.isnan(period) & ~np.isnan(level) & (batch["status"] == Status.OK)
    caution = (
        stored_bits(batch["caution"])
        | cautions.of_period(period[:, None], batch["record_years"], period[:, None])[:, 0]
        | caution_where(np.isinf(results["event_period_upper"]), Caution.OPEN_INTERVAL)
        | caution_where(is_below, Caution.BELOW_THRESHOLD)
    )
    return results | {"caution": caution}


def _overall(shortest: float, /, level: NDArray, **curves: NDArray) -> Arrays:
    period, lower, upper = _bounds(shortest, level, curves)
    lowest = np.fmin.reduce(curves["return_level"], axis=1)
    is_known = (level >= lowest) | (~np.isnan(curves["return_level"][:, 0] + level))
    return with_bounds("overall_period", np.where(is_known, period, np.nan), lower, upper)
