"""Choosing the model for a sample, and passing each call on a fit to it.

A model is a module with `fit`, `return_levels` and `return_period`, and `reduced_variates` if its
fit can be tested. A fit remembers its module as the attribute `family`.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xrextremes.core import arguments
from xrextremes.core.results import DIAGNOSTIC, FIT, SAMPLE, Grid, require
from xrextremes.models import (
    climates,
    comparison,
    covariates,
    directional,
    goodness,
    max_stable,
    smooth,
    stability,
    stationary,
    storms,
    weibull,
)
from xrextremes.models.alignment import align_covariates, covariate_dim
from xrextremes.models.datasets import sample_of
from xrextremes.models.options import Conditions, FitOptions, Uncertainty
from xrextremes.models.pooling import pool, stack_members

Data = xr.DataArray | xr.Dataset

_BLOCK_MODELS = ("gev", "gumbel", "auto")
# The first is the default.
MODELS = {
    "maxima": _BLOCK_MODELS,
    "r_largest": _BLOCK_MODELS,
    "directional": _BLOCK_MODELS,
    "peaks": ("gpd", "exponential", "weibull", "auto"),
    "exceedances": ("brown-resnick", "smith"),
}
_FAMILIES: dict[str, Any] = {
    "stationary": stationary,
    "weibull": weibull,
    "covariates": covariates,
    "smooth": smooth,
    "directional": directional,
    "max_stable": max_stable,
}


def _family(sample: xr.Dataset, options: FitOptions) -> str:
    kind = sample.attrs["sample_kind"]
    if kind == "exceedances":
        return "max_stable"
    if kind == "directional":
        has_harmonics = options.harmonics is not None and "direction" in sample["extremes"].dims
        return "directional" if has_harmonics else "stationary"
    if options.location or options.scale or options.rate:
        return "covariates"
    if options.smooth_shape is not None:
        return "smooth"
    return "weibull" if options.model == "weibull" else "stationary"


def fit(data: Data, options: FitOptions) -> xr.Dataset:
    sample = sample_of(require(data, "fit", SAMPLE, FIT))
    is_default = isinstance(options.harmonics, str) and options.harmonics == "default"
    if sample.attrs["sample_kind"] != "directional" and not is_default:
        sample = directional.as_directional(sample)
    kind = sample.attrs["sample_kind"]
    model = MODELS[kind][0] if options.model is None else options.model
    given = {role: getattr(options, role) for role in ("location", "scale", "rate")}
    named = {
        role: x for role, x in given.items() if not (x is None or (isinstance(x, dict) and not x))
    }
    aligned = align_covariates(sample, named) if named and kind != "exceedances" else {}
    member = options.pool
    options = dataclasses.replace(
        options,
        model=arguments.choice("model", model, MODELS[kind], f" for a sample of kind {kind!r}"),
        min_years=arguments.number("min_years", options.min_years, 0, closed=True),
        pool=None,
        location=named.get("location"),
        scale=named.get("scale"),
        rate=named.get("rate"),
    )
    if member is not None:
        pooled = pool(sample, member)
        aligned = {name: _pool_covariate(sample, member, name, x) for name, x in aligned.items()}
        sample = pooled
    sample = sample.assign({f"covariate_{name}": x for name, x in aligned.items()})
    family = _family(sample, options)
    if kind == "directional" and family == "stationary":
        return directional.fit_separately(sample, options).assign_attrs(family=family)
    return _FAMILIES[family].fit(sample, options).assign_attrs(family=family)


def _pool_covariate(sample: xr.Dataset, member: Any, name: str, values: xr.Variable) -> xr.Variable:
    if covariate_dim(sample) == sample.attrs["sample_dim"]:
        return stack_members(values, sample, member)
    if member in values.dims:
        raise ValueError(
            f"Pooled peaks share their years, so the covariate {name!r} can't vary along "
            f"{member!r}. Give its ensemble mean, or pool block maxima instead."
        )
    return values


def return_levels(
    data: Data, periods: Any, conditions: Conditions, wanted: Uncertainty
) -> xr.Dataset:
    fitted = require(data, "return_levels", FIT)
    return _FAMILIES[fitted.attrs["family"]].return_levels(fitted, periods, conditions, wanted)


def return_period(data: Data, level: Any, conditions: Conditions) -> xr.DataArray:
    fitted = require(data, "return_period", FIT)
    grid = Grid.around(fitted, "shape", fitted.attrs)
    if not isinstance(level, xr.DataArray) and np.ndim(level):
        listed = arguments.number_list("level", level)
        level = xr.DataArray(listed, {"level": listed})
    coords = {}
    if isinstance(level, xr.DataArray):
        if "return_period" in level.dims:  # levels from return_levels(): the name is needed here
            level = level.rename(return_period="nominal_period")
        coords = {
            d: level[d].variable for d in level.dims if d not in grid.sizes and d in level.coords
        }
    family = fitted.attrs["family"]
    period = _FAMILIES[family].return_period(fitted, grid.align("level", level, None), conditions)
    if family == "covariates":
        coords |= climates.climate(fitted, "at", conditions.at).coords
    annual = int(conditions.annual_probability)
    result = grid.result(
        DIAGNOSTIC, {"return_period": period}, coords, annual_probability=annual, parameters=None
    )
    return result["return_period"].assign_attrs(result.attrs)


def _fit_of(data: Data, call: str, family: str) -> xr.Dataset:
    fitted = require(data, call, FIT)
    if fitted.attrs["family"] != family:
        what = "a fit of exceedances()" if family == "max_stable" else "a fit with covariates"
        raise ValueError(f"{call}() needs {what}, and this is a plain {fitted.attrs['model']} fit.")
    return fitted


def level_change(
    data: Data, periods: Any, reference: Any, conditions: Conditions, confidence: float
) -> xr.Dataset:
    fitted = _fit_of(data, "level_change", "covariates")
    return climates.level_change(fitted, periods, reference, conditions, confidence)


def goodness_of_fit(data: Data, false_discovery_rate: float) -> xr.Dataset:
    fitted = require(data, "goodness_of_fit", FIT)
    family = fitted.attrs["family"]
    if family in ("max_stable", "directional"):
        cure = (
            "storm_statistics()" if family == "max_stable" else "compare(), or fit(harmonics=None)"
        )
        raise ValueError(
            f"goodness_of_fit() assumes independent extremes, and these are not. Use {cure}."
        )
    return goodness.goodness_of_fit(
        fitted, _FAMILIES[family].reduced_variates(fitted), false_discovery_rate
    )


def compare(data: Data, simpler: Any, false_discovery_rate: float) -> xr.Dataset:
    if not isinstance(simpler, xr.Dataset):
        raise TypeError(
            f"compare() takes the simpler fit, a Dataset, not {type(simpler).__name__}."
        )
    return comparison.compare(
        require(data, "compare", FIT), require(simpler, "compare", FIT), false_discovery_rate
    )


def threshold_stability(
    ladder: xr.Dataset, fitted_as: Mapping[Any, Any], confidence: float
) -> xr.Dataset:
    """A max-stable process is refitted with the settings in `fitted_as`, if it has any."""
    settings: dict[str, Any] = {}
    if fitted_as.get("family") == "max_stable":
        settings = {
            key: fitted_as.get(key)
            for key in ("model", "method", "window", "min_lag", "margin_weight")
        }
        settings["joint"] = {"yes": True, "no": False}.get(fitted_as["joint"], "auto")
        if fitted_as["method"] == "pairwise":
            settings["neighbours"] = fitted_as.get("neighbours")
        elif fitted_as["method"] == "independent":
            del settings["min_lag"]
    return stability.stable_parameters(fit(ladder, FitOptions(min_years=0, **settings)), confidence)


def storm_statistics(data: Data, levels: Any, conditions: Conditions) -> xr.Dataset:
    return storms.storm_statistics(
        _fit_of(data, "storm_statistics", "max_stable"), levels, conditions
    )


def simulate(data: Data, times: Any, seed: int | None) -> xr.DataArray:
    return storms.simulate(_fit_of(data, "simulate", "max_stable"), times, seed)
