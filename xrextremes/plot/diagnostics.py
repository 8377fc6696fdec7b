"""The threshold, direction and storm plots of one cell, as plain arrays."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from xrextremes.core import arguments
from xrextremes.core.quantities import QUANTITIES, main_quantity
from xrextremes.core.results import DIAGNOSTIC, FIT, MAPS, require, stage_of
from xrextremes.diagnostics.empirical import FittedCell
from xrextremes.models.datasets import COVARIATE
from xrextremes.models.options import IntervalOptions
from xrextremes.models.spec import Spec
from xrextremes.plot import cell, labels
from xrextremes.plot.curves import Curve, Diagram, curve_of, overall_of
from xrextremes.plot.fields import at_period, only_dims

_LADDER_DIMS = ("step", "level", "quantile")
_STABLE = {
    "shape": "Shape ξ",
    "modified_scale": "Modified scale σ − ξu",
    "storm_duration": "Storm duration",
}
_STORMS = {
    "upcrossing_rate": "Up-crossings per year",
    "time_above": "Mean time above the level (h)",
    "time_between": "Mean time between storms (h)",
    "extremal_index": "Extremal index",
}
_PARAMETERS = {"location": "Location μ", "scale": "Scale σ", "shape": "Shape ξ"}
_STORM_LEVELS = 25


def refuse_options(options: dict[str, Any], call: str) -> None:
    if options:
        raise ValueError(
            f"{next(iter(options))}= can't change a result that is computed already. Leave it out "
            f"of {call}, and give it to the call that made this result."
        )


def _ladder(data: cell.Data, method: str, needed: str, options: dict[str, Any]) -> xr.Dataset:
    call = f"plot.{method}()"
    if stage_of(data) == DIAGNOSTIC:
        if not isinstance(data, xr.Dataset) or needed not in data:
            raise ValueError(f"{call} needs a series, its peaks, or what .ev.{method}() returns.")
        refuse_options(options, call)
        result = data
    else:
        if stage_of(data) is not None:
            data = cell.one_cell(data, call)
        result = getattr(data.ev, method)(**options)
    # The cells may have a dimension of the same name, such as a pressure level.
    along = [dim for dim in _LADDER_DIMS if dim in result["threshold"].dims]
    if not along:
        raise ValueError(f"{call} needs several thresholds. Call it before you select one.")
    return cell.one_cell(result, call, (max(along, key=lambda dim: result.sizes[dim]),))


def _by_threshold(result: xr.Dataset, name: str, label: str) -> Diagram:
    x_label = labels.in_data_units("Threshold u", result.attrs)
    y_label = labels.with_units(label, result[name].attrs.get("units"))
    curve = curve_of(result, "threshold", name, "Estimate")
    return Diagram(curve, x_label, y_label, labels.title(result))


def mean_excess(data: cell.Data, options: dict[str, Any]) -> Diagram:
    result = _ladder(data, "mean_excess", "mean_excess", options)
    return _by_threshold(result, "mean_excess", "Mean excess")


def threshold_stability(data: cell.Data, parameter: str, options: dict[str, Any]) -> Diagram:
    arguments.choice("parameter", parameter, _STABLE)
    result = _ladder(data, "threshold_stability", "modified_scale", options)
    if parameter == "storm_duration":
        if parameter not in result:
            raise ValueError('parameter="storm_duration" needs exceedances(), not peaks.')
        # On the logarithm, so that the band stays positive.
        duration, quantile = result[parameter], ndtri(0.5 + result.attrs["confidence"] / 2)
        factor = np.exp(quantile * result["storm_duration_se"] / duration.where(duration > 0))
        result = result.assign(
            storm_duration_lower=duration / factor, storm_duration_upper=duration * factor
        )
    return _by_threshold(result, parameter, _STABLE[parameter])


def _directional_maps(data: cell.Data, period: Any, options: dict[str, Any]) -> xr.Dataset:
    call = "plot.rose()"
    if "direction" not in data.dims or stage_of(data) is None:
        raise ValueError(
            f"{call} needs a fit of .ev.directional(), or its maps, in all directions."
        )
    if stage_of(data) == MAPS or "design_level" in getattr(data, "data_vars", ()):
        refuse_options(options, call)
        return cell.one_cell(at_period(data, period, call), call, ("direction",))  # type: ignore[arg-type]
    fit = cell.one_cell(require(data, "plot.rose", FIT), call, ("direction",))
    if Spec.of(fit).has_harmonics:
        options = options | {"directions": np.arange(0.0, 360.0, 2.0)}
    maps = fit.ev.return_levels(arguments.number("period", period, 0), **options)
    return at_period(maps, None, call)


def rose(data: cell.Data, period: Any, separate: Any, options: dict[str, Any]) -> Diagram:
    maps = _directional_maps(data, period, options)
    name, years = main_quantity(maps, "plot.rose()"), maps["return_period"].item()
    is_smooth = Spec.of(maps).has_harmonics
    curve = curve_of(maps, "direction", name, "Harmonic fit" if is_smooth else "Each direction")
    if separate is True:
        separate = require(data, "plot.rose(separate=True)", FIT)
        separate = cell.one_cell(separate, "plot.rose()", ("direction",))
        separate = separate.ev.fit(harmonics=None, min_years=Spec.of(separate).min_years)
    points = None
    if isinstance(separate, xr.Dataset):
        annual = bool(maps.attrs.get("annual_probability"))
        is_fit = stage_of(separate) == FIT
        alone = _directional_maps(
            separate, years, {"interval": None, "annual_probability": annual} if is_fit else {}
        )
        if Spec.of(alone).has_harmonics:
            raise ValueError("separate= takes a fit with harmonics=None, or True to make one.")
        if labels.selection(alone) != labels.selection(maps):
            raise ValueError("separate= is another cell's fit. Select the same cell in both.")
        points = curve_of(alone, "direction", "return_level", "Each direction alone")
    elif separate is not False:
        raise TypeError("separate must be True, False, or a fit with harmonics=None.")
    label = labels.in_data_units(QUANTITIES[name].title(years), maps.attrs)
    title = labels.title(maps)
    return Diagram(curve, f"{label} by direction of origin", "", title, points, overall_of(maps))


def by_direction(data: cell.Data, parameter: str, confidence: float, at: Any) -> Diagram:
    call, fit = "plot.by_direction()", require(data, "plot.by_direction", FIT)
    arguments.choice("parameter", parameter, _PARAMETERS)
    if not (spec := Spec.of(fit)).has_harmonics or "direction" not in fit.dims:
        raise ValueError(f"{call} needs a fit of .ev.directional() with harmonics.")
    fit = cell.one_cell(fit, call, ("direction",))
    covariates = {
        role: {name: fit[COVARIATE + name] for name in names}
        for role, names in spec.covariates.items()
    }
    alone = fit.ev.fit(harmonics=None, min_years=spec.min_years, **covariates)
    maps = fit.ev.return_levels(100, interval=None, at=at, directions=np.arange(0.0, 361, 2))
    margin = (
        IntervalOptions(confidence=arguments.number("confidence", confidence, 0, 1)).student(
            fit["covariance_freedom"].item()
        )
        * maps[f"{parameter}_se"].values
    )
    curve = curve_of(maps, "direction", parameter, "Harmonic fit")
    band = f"{labels.percent(confidence)} interval"
    curve = curve._replace(bounds=(curve.y - margin, curve.y + margin), bounds_label=band)
    own = alone.ev.return_levels(100, interval=None, at=at)
    y_label = labels.with_units(_PARAMETERS[parameter], maps[parameter].attrs.get("units"))
    points = curve_of(own, "direction", parameter, "Each direction alone")
    return Diagram(curve, "Direction of origin", y_label, labels.title(fit), points)


def storm_statistics(data: cell.Data, statistic: str, options: dict[str, Any]) -> Diagram:
    call = "plot.storm_statistics()"
    arguments.choice("statistic", statistic, _STORMS)
    if isinstance(data, xr.Dataset) and "upcrossing_rate" in data:
        refuse_options(options, call)
        result = cell.one_cell(data, call)
    else:
        fit = cell.one_fit(data, call, refused_as="storm_statistics")
        furthest = FittedCell(fit).extremes()[-1]
        levels = np.linspace(fit["threshold"].item(), furthest, _STORM_LEVELS, endpoint=False)
        result = fit.ev.storm_statistics(**{"levels": levels} | options)
    result = only_dims(result, result["upcrossing_rate"].dims, ("level",), call)
    curve = curve_of(result, "level", statistic, f"Fit, at steps of {result.attrs['step']}")
    points = second = None
    if f"observed_{statistic}" in result:
        seen = curve_of(result, "level", f"observed_{statistic}", "Observed")
        points = Curve(seen.x[seen.y > 0], seen.y[seen.y > 0], seen.label)
        second = curve_of(result, "level", f"expected_{statistic}", "Fit, at the sampling times")
        if np.allclose(second.y, curve.y, rtol=0.03, equal_nan=True):
            second = None
    if f"simulated_{statistic}_lower" in result:
        low, high = (
            curve_of(result, "level", f"simulated_{statistic}_{x}").y for x in ("lower", "upper")
        )
        curve = curve._replace(bounds=(low, high), bounds_label="95% of simulated records")
    x_label = labels.in_data_units("Level", result.attrs)
    return Diagram(curve, x_label, _STORMS[statistic], labels.title(result), points, second)
