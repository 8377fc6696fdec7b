"""Fits, levels and periods of any family, from what it declares."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.cells import FLAGS, Arrays, Input, Output, floats
from xrextremes.core.flags import CAUTION_TYPE, Caution, Status, caution_where
from xrextremes.core.kinds import kind_of
from xrextremes.core.results import (
    DIAGNOSTIC,
    FIT,
    SAMPLE,
    Grid,
    inputs_of,
    optional_inputs,
    require,
)
from xrextremes.core.units import in_units
from xrextremes.kernels.likelihood.terms import SHAPE_MAX, SHAPE_MIN
from xrextremes.models import cautions, datasets, registry, zeros
from xrextremes.models.design.alignment import align_covariates
from xrextremes.models.estimators import prior_settings
from xrextremes.models.family import Family, Model, Setting
from xrextremes.models.intervals.levels import IntervalMethod, LevelBatch, Levels
from xrextremes.models.intervals.rate import widen_for_rate
from xrextremes.models.intervals.zero_mass import levels_with, widen_for_zeros
from xrextremes.models.observations import design_effect_in
from xrextremes.models.options import (
    FitOptions,
    IntervalOptions,
    LevelOptions,
    given,
    refuse_others,
    warn_unused,
)
from xrextremes.models.parts import directions, durations, overall
from xrextremes.models.parts import sharing as parts
from xrextremes.models.pooling.distance import with_regions
from xrextremes.models.pooling.members import pool
from xrextremes.models.recurrence import COUNTS, Recurrence, count_variables
from xrextremes.models.spec import COVARIATE_ROLES, Spec

Data = xr.DataArray | xr.Dataset


def fit(data: Data, options: FitOptions) -> xr.Dataset:
    sample = datasets.sample_of(require(data, "fit", SAMPLE, FIT))
    sample, options, is_by_sector = directions.settle_harmonics(sample, options)
    options = parts.settle_sharing(sample, options)
    kind, asked = kind_of(sample.attrs), given(options)
    family, model = registry.choose(
        kind, options.model, asked + ["prior"] * (options.method == "penalized" and kind.is_series)
    )
    refuse_others(options, family.options(kind), f"{family.title} of {kind.name}")
    sample = family.arranged(sample)
    covariates = {role: getattr(options, role) for role in COVARIATE_ROLES if role in asked}
    sample = sample.assign(align_covariates(sample, covariates))
    if options.pool is not None:
        sample = pool(sample, options.pool)
    if options.regions is not None:
        sample = with_regions(sample, options.regions)
    spec = family.specify(_specify(sample, family, model, options), options, sample)
    spec = dataclasses.replace(
        spec,
        parameters=tuple(x.name for x in family.coefficients(spec)),
        harmonics="none" if is_by_sector else spec.harmonics,
    )
    cells = (
        directions.sectors_as_cells(sample) if is_by_sector else parts.without_calm_sectors(sample)
    )
    variables = family.fit(cells, spec, _held_shape(cells, model, options.shape))
    if kind.has_rate:
        variables |= count_variables(sample, variables)
    return datasets.fit_dataset(sample, spec, _described(variables, family, sample))


def _specify(sample: xr.Dataset, family: Family, model: Model, options: FitOptions) -> Spec:
    """The settings that mean the same in every family."""
    spec = Spec.of(sample)
    methods = family.methods(spec.kind)
    method = methods[0] if options.method == FitOptions.method else options.method
    arguments.choice("method", method, methods, f" for {family.title} of {spec.kind.name}")
    if options.shape is not None and model.shape != "free":
        raise ValueError(
            f"model={model.name!r} settles the shape itself. Leave out shape= or the model."
        )
    is_held = options.shape is not None or model.shape == "zero"
    if is_held and method == "penalized":
        raise ValueError(
            'method="penalized" is a prior on the shape, which is fixed here. Use "mle".'
        )
    counts = arguments.choice("counts", options.counts or COUNTS[0], COUNTS)
    return dataclasses.replace(
        spec,
        family=family.name,
        model=model.name,
        method=method,
        min_years=arguments.number("min_years", options.min_years, 0, closed=True),
        shape_rule="fixed" if is_held else "estimated",
        counts=counts if spec.kind.has_rate else None,
        location_covariates=tuple(options.location or ()),
        scale_covariates=tuple(options.scale or ()),
        rate_covariates=tuple(options.rate or ()),
        proportional_covariates=tuple(options.proportional or ()),
        share_shape=int(bool(options.share_shape)) if spec.by and not is_held else None,
        **prior_settings(method, options.prior),
    )


def _held_shape(sample: xr.Dataset, model: Model, shape: Any) -> Input:
    """In each cell; NaN where it is estimated."""
    if shape is None:
        return Input(xr.Variable((), 0.0 if model.shape == "zero" else np.nan))
    if not isinstance(shape, xr.DataArray):
        arguments.number("shape", shape, SHAPE_MIN, SHAPE_MAX)
    return Input(Grid.of(sample).align("shape", shape))


def _described(
    variables: dict[str, xr.Variable], family: Family, sample: xr.Dataset
) -> dict[str, xr.Variable]:
    units = sample.attrs.get("source_units")
    for parameter in family.parameters:
        if parameter.description and parameter.name in variables:
            datasets.describe(
                variables, parameter.name, parameter.description, parameter.units, units
            )
    return variables


def prepare(
    fit: xr.Dataset, spec: Spec, family: Family, options: LevelOptions
) -> tuple[Recurrence, Setting, dict[str, Input]]:
    """What a period means, what it is asked for, and the inputs of the law and its maps."""
    refuse_others(options, family.level_options(spec), f"this {spec.model} fit")
    recurrence, setting = family.recurrence(spec, options), family.setting(fit, spec, options)
    inputs = dict(setting.inputs) | family.law_inputs(fit, spec) | recurrence.inputs(fit)
    return recurrence, setting, inputs


def return_levels(
    data: Data, periods: Any, options: LevelOptions, interval: IntervalOptions
) -> xr.Dataset:
    fit, spec, family = registry.fit_for(data, "return_levels")
    recurrence, setting, law_inputs = prepare(fit, spec, family, options)
    method, interval = _interval_method(family, spec, interval)
    periods = recurrence.checked(periods)
    inputs = law_inputs | inputs_of(fit, "record_years", "caution", "status")
    posterior = _posterior(family, spec, interval)
    for own in filter(None, (method, posterior)):
        inputs |= own.inputs(fit, spec)
    variables = family.tail(spec).map_cells(
        functools.partial(_levels, family, spec, recurrence, periods, method, interval),
        inputs,
        _level_outputs(len(periods), interval) | recurrence.outputs | family.map_outputs(spec),
        cells_per_task=(posterior or method or IntervalMethod).cells_per_task,
    )
    if spec.by:
        joined = overall.Question(family, spec, recurrence, periods, interval)
        variables |= joined.levels(fit, law_inputs, variables)
    elif spec.has_durations and not family.joins_by:
        variables |= durations.with_crossings(fit, spec, variables)
    variables["caution"] = cautions.any_along(variables["caution"], *setting.within_cell)
    variables |= datasets.observed_extreme(fit, spec)
    attrs = recurrence.attrs | interval.attrs | dict(setting.attrs)
    return datasets.maps_dataset(fit, variables, periods, setting.coords, **attrs)


def _interval_method(
    family: Family, spec: Spec, interval: IntervalOptions
) -> tuple[IntervalMethod | None, IntervalOptions]:
    methods: Mapping[Any, IntervalMethod] = family.intervals(spec)
    context = f" for {family.title} by method={spec.method!r}"
    name = arguments.choice("interval", interval.method, ("auto", *methods, None), context)
    name = next(iter(methods)) if name == "auto" else name
    method = methods.get(name)
    interval = interval.checked(name, method.replicates if method else None)
    if not interval.rate_uncertainty and not spec.kind.has_rate:
        if "rate_uncertainty" not in family.ignored_options:
            raise ValueError("rate_uncertainty= only applies to a fit of peaks. Leave it out.")
        warn_unused("rate_uncertainty", family.title)
        interval = dataclasses.replace(interval, rate_uncertainty=True)
    return method, interval


def _posterior(family: Family, spec: Spec, interval: IntervalOptions) -> IntervalMethod | None:
    """The method that gives predictive levels or credible bounds, if either is asked for."""
    if not (interval.predictive or interval.method == "credible"):
        if interval.prior is not None:
            raise ValueError('prior= only applies with predictive=True or interval="credible".')
        return None
    if (method := family.intervals(spec).get("credible")) is None:
        raise ValueError(f"predictive= does not apply to {family.title}, which has no posterior.")
    if not interval.rate_uncertainty:
        raise ValueError("A posterior includes the rate's error. Leave out rate_uncertainty=.")
    if interval.prior is not None and spec.holds_shape:
        raise ValueError("prior= is for the shape, which is held or pooled here. Leave it out.")
    return method


def _level_outputs(periods: int, interval: IntervalOptions) -> dict[str, Output]:
    names = ["return_level"] + ["predictive_level"] * interval.predictive
    outputs = floats(*names, return_period=periods)
    if interval.method:
        bounds = ("return_level_lower", "return_level_upper", "interval_width")
        outputs |= floats(*bounds, return_period=periods) | floats("shape_lower", "shape_upper")
    if interval.replicates:
        outputs["failed_replicates"] = Output(dtype=np.int32)
    per_level = Output({"return_period": periods}, CAUTION_TYPE)
    return outputs | {"level_caution": per_level, "caution": FLAGS["caution"]}


def _levels(
    family: Family,
    spec: Spec,
    recurrence: Recurrence,
    periods: NDArray,
    method: IntervalMethod | None,
    interval: IntervalOptions,
    /,
    **fitted: NDArray,
) -> Arrays:
    law = family.law(spec, fitted)
    maps = family.maps(spec, law, fitted)
    fitted = zeros.as_fitted(spec, fitted) | maps
    if spec.kind.has_rate:  # a cell without a maximum has no rate stored, but may have a posterior
        counted = fitted["n_extremes"] / (fitted["record_years"] * design_effect_in(fitted))
        fitted["rate"] = np.where(fitted["status"] == Status.NO_MAXIMUM, counted, fitted["rate"])
    batch = LevelBatch(
        spec=spec,
        estimator=family.estimator(spec),
        law=law,
        recurrence=recurrence,
        periods=periods,
        reduced=recurrence.reduced(periods, fitted),
        fitted=fitted,
        options=interval,
    )
    has_zeros = (fraction := zeros.fraction_in(fitted)).any()
    level = levels_with(batch, fraction) if has_zeros else batch.level
    caution = family.level_cautions(batch) | cautions.of_period(
        periods, fitted["record_years"], level
    )
    if spec.kind.over_threshold:
        is_below = np.isnan(level) & (fitted["status"] == Status.OK)[:, None]
        caution |= caution_where(is_below, Caution.BELOW_THRESHOLD)
    results = maps | recurrence.maps(fitted) | {"return_level": level}
    if interval.predictive:
        predictive = family.intervals(spec)["credible"].predictive(batch)  # type: ignore[misc]
        is_floored = np.broadcast_to(fraction > 0, level.shape)
        predictive[is_floored] = (np.maximum(predictive, 0.0) * (level > 0))[is_floored]
        results["predictive_level"] = predictive
    cell_caution = cautions.stored_bits(fitted["caution"])
    if method is not None:
        levels = own = method.bounds(batch)
        if spec.kind.has_rate and interval.rate_uncertainty:
            levels = widen_for_rate(batch, levels, method)
        if has_zeros:
            levels = widen_for_zeros(batch, level, levels)
        if method.predictive is not None:  # a posterior needs no estimate
            is_alone = (fitted["status"] == Status.NO_MAXIMUM)[:, None, None]
            levels = levels._replace(bounds=np.where(is_alone, own.bounds, levels.bounds))
        bounds, per_level, per_cell = _bound_results(level, levels, method.predictive is not None)
        per_level |= cautions.of_width(bounds["interval_width"], batch.height)
        results, caution, cell_caution = (
            results | bounds,
            caution | per_level,
            cell_caution | per_cell,
        )
    return results | {"level_caution": caution, "caution": cell_caution | cautions.any_of(caution)}


def _bound_results(
    level: NDArray, levels: Levels, stand_alone: bool
) -> tuple[Arrays, NDArray, NDArray]:
    """The bounds as variables, the cautions of each level, and those of each cell."""
    lower, upper = np.moveaxis(levels.bounds, -1, 0)
    # An interval that could not be found is open; it is never missing beside a level.
    is_kept = np.isnan(level) & stand_alone
    lower = np.where(is_kept, lower, np.minimum(np.where(np.isnan(lower), -np.inf, lower), level))
    upper = np.where(is_kept, upper, np.maximum(np.where(np.isnan(upper), np.inf, upper), level))
    shape_lower, shape_upper = levels.shape_bounds.T
    results = {
        "return_level_lower": lower,
        "return_level_upper": upper,
        "interval_width": upper - lower,
        "shape_lower": shape_lower,
        "shape_upper": shape_upper,
    }
    per_level = levels.caution | caution_where(np.isinf(upper - lower), Caution.OPEN_INTERVAL)
    if levels.failed_replicates is not None:
        results["failed_replicates"] = levels.failed_replicates
        per_level |= caution_where(levels.failed_replicates[:, None] > 0, Caution.FAILED_REPLICATES)
    is_open = np.isinf(levels.shape_bounds).any(axis=1)
    return results, per_level, caution_where(is_open, Caution.OPEN_SHAPE_INTERVAL)


def return_period(data: Data, level: Any, options: LevelOptions) -> xr.DataArray:
    fit, spec, family = registry.fit_for(data, "return_period")
    recurrence, setting, inputs = prepare(fit, spec, family, options)
    grid = Grid.around(fit, "shape", fit.attrs)
    level = grid.named(in_units("level", level, fit.attrs.get("source_units")))
    if not isinstance(level, xr.DataArray) and np.ndim(level):
        listed = arguments.number_list("level", level)
        level = xr.DataArray(listed, {"level": listed})
    coords = {name: x for name, x in setting.coords.items() if name not in grid.sizes}
    if isinstance(level, xr.DataArray):
        if "return_period" in level.dims:  # levels from return_levels(): the name is needed here
            level = level.rename(return_period="nominal_period")
        coords = grid.other_labels(level) | coords
    asked = {"level": Input(grid.align("level", level, None))}
    variables = family.tail(spec).map_cells(
        functools.partial(period_of, family, spec, recurrence),
        dict(setting.inputs) | asked | inputs if family.level_dims_lead else inputs | asked,
        floats("return_period"),
    )
    annual = int(options.annual_probability)
    result = grid.result(DIAGNOSTIC, variables, coords, annual_probability=annual, parameters=None)
    return result["return_period"].assign_attrs(result.attrs)


def period_of(family: Family, spec: Spec, recurrence: Recurrence, /, **fitted: NDArray) -> Arrays:
    law = family.law(spec, fitted)
    reduced = law.reduced(fitted["level"][:, None]).ravel()
    return {"return_period": recurrence.period(reduced, fitted | family.maps(spec, law, fitted))}


def residuals(fit: xr.Dataset, spec: Spec, family: Family) -> Input:
    """-log Λ of each extreme under its fitted law."""
    inputs = family.residual_inputs(fit, spec) | optional_inputs(fit, "zero_fraction")
    core = inputs["extremes"].core
    outputs = {"reduced": Output({dim: fit.sizes[dim] for dim in core})}
    function = functools.partial(_residuals, family, spec)
    return Input(family.tail(spec).map_cells(function, inputs, outputs)["reduced"], core)


def _residuals(family: Family, spec: Spec, /, **fitted: NDArray) -> Arrays:
    return {"reduced": family.residuals(spec, zeros.as_fitted(spec, fitted))}
