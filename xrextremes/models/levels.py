"""From a fit of any family to its return levels, their intervals, and the periods of levels."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.caution_bits import any_along
from xrextremes.core.cells import Arrays, Input, Output, floats
from xrextremes.core.notices import notify
from xrextremes.core.results import DIAGNOSTIC, Grid, inputs_of, optional_inputs
from xrextremes.core.units import in_units
from xrextremes.models import associated, datasets, fitting, registry, zeros
from xrextremes.models.curve import Curve, has_coefficients, level_outputs, levels_of
from xrextremes.models.declarations import Setting
from xrextremes.models.design.covariates import with_extrapolation
from xrextremes.models.family import Family, tail_of
from xrextremes.models.intervals.adjustment import adjustment_inputs
from xrextremes.models.intervals.levels import IntervalMethod
from xrextremes.models.options import IntervalOptions, LevelOptions, refuse_others, warn_unused
from xrextremes.models.parts import durations, overall, tied
from xrextremes.models.parts.total import Question
from xrextremes.models.registry import Pipeline
from xrextremes.models.spec import Spec

Data = xr.DataArray | xr.Dataset


def _law_inputs(fit: xr.Dataset, spec: Spec, family: Family) -> dict[str, Input]:
    names = (
        ["coefficients"] if has_coefficients(family, spec) else [x.name for x in family.parameters]
    )
    of_stages = optional_inputs(fit, "covariance_freedom", "shape_allowance")
    return inputs_of(fit, *names, "covariance", *family.stored) | of_stages


def prepare(fit: xr.Dataset, options: LevelOptions) -> tuple[Curve, Setting, dict[str, Input]]:
    """The fit's curve, the climate or directions that it is asked for, and the curve's inputs."""
    spec = Spec.of(fit)
    family = registry.family_of(spec)
    applies = {"counts": spec.kind.has_rate, "at": spec.covariate_names, "months": spec.seasons}
    accepted = [*family.level_options, *(name for name in applies if applies[name])]
    refuse_others(options, accepted, f"this {spec.model} fit")
    recurrence, setting = family.recurrence(spec, options), family.setting(fit, spec, options)
    inputs = dict(setting.inputs) | _law_inputs(fit, spec, family) | recurrence.inputs(fit)
    return Curve(family, spec, recurrence), setting, inputs


def return_levels(
    data: Data,
    periods: Any,
    options: LevelOptions,
    interval: IntervalOptions,
    whole: tied.Whole | None = None,
) -> xr.Dataset:
    """Parts are tied to a `whole`, if there is one."""
    fit, spec, family = registry.fit_for(data, "return_levels")
    curve, setting, law_inputs = prepare(fit, options)
    law_inputs |= zeros.floor_inputs(fit, spec) | adjustment_inputs(fit)
    method, interval = _interval_method(spec, interval)
    recurrence, periods = curve.recurrence, curve.recurrence.checked(periods)
    inputs = law_inputs | inputs_of(fit, "record_years", "caution", "status")
    posterior_name, posterior = _posterior(spec, interval)
    for own in filter(None, (method, posterior)):
        inputs |= own.inputs(fit, spec)
    variables = curve.map_cells(
        functools.partial(levels_of, periods, method, posterior, interval),
        inputs,
        level_outputs(len(periods), interval) | recurrence.outputs | curve.outputs,
        cells_per_task=(posterior or method or IntervalMethod).cells_per_task,
    )
    if spec.by:
        question = Question(family, spec, recurrence, periods, interval)
        if whole:
            variables |= tied.levels(question, fit, law_inputs, variables, whole)
        else:
            variables |= overall.levels(question, fit, law_inputs, variables)
    elif spec.has_durations and not family.joined_dim:
        variables |= durations.with_crossings(fit, spec, variables)
    variables["caution"] = any_along(variables["caution"], *setting.within_cell)
    variables["caution"] = with_extrapolation(variables["caution"], fit, spec, setting)
    variables |= associated.at_levels(fit, spec.tail, periods, variables)
    variables |= datasets.observed_extreme(fit, spec)
    attrs = recurrence.attrs | interval.attrs | dict(setting.attrs)
    attrs["predictive_method"] = posterior_name if interval.predictive else None
    coords = dict(setting.coords)
    if whole:
        coords, attrs = coords | dict(whole.coords), attrs | dict(whole.attrs)
    return datasets.maps_dataset(fit, variables, periods, coords, **attrs)


def _interval_method(
    spec: Spec, interval: IntervalOptions
) -> tuple[IntervalMethod | None, IntervalOptions]:
    pipeline, name = Pipeline.of(spec), interval.method
    methods: Mapping[Any, IntervalMethod] = pipeline.intervals(spec)
    if name == "credible" and spec.smooth and methods["log-delta"].predictive:  # as a release did
        notify(
            'A fit with smooth= has no posterior, so its interval is "log-delta" and not '
            '"credible".'
        )
        name = "log-delta"
    context = f" for {pipeline.title} by method={spec.method!r}"
    name = arguments.choice("interval", name, ("auto", *methods, None), context)
    name = next(iter(methods)) if name == "auto" else name
    method = methods.get(name)
    interval = interval.checked(name, method.replicates if method else None)
    if not interval.rate_uncertainty and not spec.kind.has_rate:
        if not (spec.has_harmonics or spec.kind.is_series):  # releases ignored it for these
            raise ValueError("rate_uncertainty= only applies to a fit of peaks. Leave it out.")
        warn_unused("rate_uncertainty", pipeline.title)
        interval = dataclasses.replace(interval, rate_uncertainty=True)
    return method, interval


def _posterior(spec: Spec, interval: IntervalOptions) -> tuple[str | None, IntervalMethod | None]:
    """The method that gives predictive levels or credible bounds, if either is asked for."""
    if not (interval.predictive or interval.method == "credible"):
        if interval.prior is not None:
            raise ValueError('prior= only applies with predictive=True or interval="credible".')
        return None, None
    pipeline = Pipeline.of(spec)
    posteriors = [(name, x) for name, x in pipeline.intervals(spec).items() if x.predictive]
    if not posteriors:
        raise ValueError(f"predictive= does not apply to {pipeline.title}, which has no posterior.")
    if not interval.rate_uncertainty:
        raise ValueError(
            "A posterior always includes the uncertainty of the rate. Leave out rate_uncertainty=."
        )
    if interval.prior is not None and spec.holds_shape:
        raise ValueError("prior= is for the shape, which is fixed or pooled here. Leave it out.")
    return posteriors[0]


def named_level(fit: xr.Dataset, level: Any) -> Any:
    """A user's level in the fit's units: a number, or a map with the fit's names for its cells."""
    level = Grid.of(fit).named(in_units("level", level, fit.attrs.get("source_units")))
    if not isinstance(level, xr.DataArray) and np.ndim(level):
        listed = arguments.number_list("level", level)
        return xr.DataArray(listed, {"level": listed})
    return level


def return_period(data: Data, level: Any, options: LevelOptions) -> xr.DataArray:
    fit, spec, family = registry.fit_for(data, "return_period")
    curve, setting, inputs = prepare(fit, options)
    grid, level = Grid.around(fit, "shape", fit.attrs), named_level(fit, level)
    coords = {name: x for name, x in setting.coords.items() if name not in grid.sizes}
    if isinstance(level, xr.DataArray):
        if "return_period" in level.dims:  # levels from return_levels(): the name is needed here
            level = level.rename(return_period="nominal_period")
        coords = grid.other_labels(level) | coords
    asked = {"level": Input(grid.align("level", level, None))}
    # Releases put the level's own dimensions before the cells' for these fits, and else after them.
    if (spec.has_formula or spec.kind.is_series) and not family.joined_dim:
        inputs = dict(setting.inputs) | asked | inputs
    variables = curve.map_cells(period_of, inputs | asked, floats("return_period"))
    annual = int(options.annual_probability)
    result = grid.result(DIAGNOSTIC, variables, coords, annual_probability=annual, parameters=None)
    return result["return_period"].assign_attrs(result.attrs)


def period_of(curve: Curve, /, **fitted: NDArray) -> Arrays:
    return {"return_period": curve.period(fitted, fitted["level"])}


def residual_inputs(fit: xr.Dataset, spec: Spec, family: Family) -> dict[str, Input]:
    """What `Family.residuals` takes. Joined directions or durations are cells here."""
    inputs = fitting.record_inputs(fit, spec) | _law_inputs(fit, spec, family)
    if not (dim := family.joined_dim):
        return inputs
    variable, core = inputs["extremes"]
    inputs["extremes"] = Input(variable, tuple(x for x in core if x != dim))
    return {f"__{dim}__": Input(fit.variables[dim].to_base_variable())} | inputs


def residuals(fit: xr.Dataset, spec: Spec, family: Family) -> Input:
    """-log Λ of each extreme under its fitted law."""
    inputs = residual_inputs(fit, spec, family) | optional_inputs(fit, "zero_fraction")
    core = inputs["extremes"].core
    outputs = {"reduced": Output({dim: fit.sizes[dim] for dim in core})}
    function = functools.partial(_residuals, family, spec)
    return Input(tail_of(family, spec).map_cells(function, inputs, outputs)["reduced"], core)


def _residuals(family: Family, spec: Spec, /, **fitted: NDArray) -> Arrays:
    return {"reduced": family.residuals(spec, zeros.as_fitted(spec, fitted))}
