"""From a fit of any family to its return levels, their intervals, and the periods of levels."""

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
from xrextremes.core.notices import notify
from xrextremes.core.results import DIAGNOSTIC, Grid, inputs_of, optional_inputs
from xrextremes.core.units import in_units
from xrextremes.models import cautions, datasets, fitting, registry, zeros
from xrextremes.models.declarations import CODES, Setting
from xrextremes.models.family import Family, tail_of
from xrextremes.models.intervals.levels import IntervalMethod, LevelBatch, Levels
from xrextremes.models.intervals.rate import widen_for_rate
from xrextremes.models.intervals.zero_mass import levels_with, widen_for_zeros
from xrextremes.models.laws import Law
from xrextremes.models.observations import design_effect_in
from xrextremes.models.options import IntervalOptions, LevelOptions, refuse_others, warn_unused
from xrextremes.models.parts import durations, overall
from xrextremes.models.recurrence import Recurrence
from xrextremes.models.registry import Pipeline
from xrextremes.models.spec import Spec

Data = xr.DataArray | xr.Dataset


@dataclasses.dataclass(frozen=True)
class Curve:
    """The relation between a fit's levels and their return periods, in batches of cells."""

    family: Family
    spec: Spec
    recurrence: Recurrence

    def map_cells(
        self,
        function: Any,
        inputs: Mapping[str, Input],
        outputs: Mapping[str, Output],
        **options: Any,
    ) -> dict[str, xr.Variable]:
        """Map `function(curve, **batch)` over the cells, in the upper tail."""
        function = functools.partial(function, self)
        return tail_of(self.family, self.spec).map_cells(function, inputs, outputs, **options)

    def law(self, fitted: Arrays) -> tuple[Law, Arrays]:
        """The law, and the batch with the law's own maps in place of the fit's."""
        law = self.family.law(self.spec, fitted)
        return law, fitted | law.maps

    def period(self, fitted: Arrays, level: NDArray) -> NDArray:
        """The period of one level in each cell."""
        law, fitted = self.law(fitted)
        return self.recurrence.period(law.reduced(level[:, None]).ravel(), fitted)

    def batch(self, fitted: Arrays, periods: NDArray, interval: IntervalOptions) -> LevelBatch:
        law, fitted = self.law(fitted)
        return LevelBatch(
            spec=self.spec,
            estimator=self.family.estimator(self.spec),
            law=law,
            recurrence=self.recurrence,
            periods=periods,
            reduced=self.recurrence.reduced(periods, fitted),
            fitted=fitted,
            options=interval,
        )

    @property
    def outputs(self) -> dict[str, Output]:
        """The variables that the maps take from the law."""
        names = self.family.mapped if _has_coefficients(self.family, self.spec) else ()
        names += ("rate",) if names and self.spec.kind.has_rate else ()
        return {name: CODES.get(name, Output()) for name in names}


def _has_coefficients(family: Family, spec: Spec) -> bool:
    return spec.has_formula or "coefficients" in family.stored


def _law_inputs(fit: xr.Dataset, spec: Spec, family: Family) -> dict[str, Input]:
    names = (
        ["coefficients"] if _has_coefficients(family, spec) else [x.name for x in family.parameters]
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
    data: Data, periods: Any, options: LevelOptions, interval: IntervalOptions
) -> xr.Dataset:
    fit, spec, family = registry.fit_for(data, "return_levels")
    curve, setting, law_inputs = prepare(fit, options)
    method, interval = _interval_method(spec, interval)
    recurrence, periods = curve.recurrence, curve.recurrence.checked(periods)
    inputs = law_inputs | inputs_of(fit, "record_years", "caution", "status")
    posterior_name, posterior = _posterior(spec, interval)
    for own in filter(None, (method, posterior)):
        inputs |= own.inputs(fit, spec)
    variables = curve.map_cells(
        functools.partial(_levels, periods, method, posterior, interval),
        inputs,
        _level_outputs(len(periods), interval) | recurrence.outputs | curve.outputs,
        cells_per_task=(posterior or method or IntervalMethod).cells_per_task,
    )
    if spec.by:
        joined = overall.Question(family, spec, recurrence, periods, interval)
        variables |= joined.levels(fit, law_inputs, variables)
    elif spec.has_durations and not family.joined_dim:
        variables |= durations.with_crossings(fit, spec, variables)
    variables["caution"] = cautions.any_along(variables["caution"], *setting.within_cell)
    variables |= datasets.observed_extreme(fit, spec)
    attrs = recurrence.attrs | interval.attrs | dict(setting.attrs)
    attrs["predictive_method"] = posterior_name if interval.predictive else None
    return datasets.maps_dataset(fit, variables, periods, setting.coords, **attrs)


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
        raise ValueError("A posterior includes the rate's error. Leave out rate_uncertainty=.")
    if interval.prior is not None and spec.holds_shape:
        raise ValueError("prior= is for the shape, which is held or pooled here. Leave it out.")
    return posteriors[0]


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
    periods: NDArray,
    method: IntervalMethod | None,
    posterior: IntervalMethod | None,
    interval: IntervalOptions,
    curve: Curve,
    /,
    **fitted: NDArray,
) -> Arrays:
    spec, recurrence, fitted = curve.spec, curve.recurrence, zeros.as_fitted(curve.spec, fitted)
    if spec.kind.has_rate:  # a cell without a maximum has no rate stored, but may have a posterior
        counted = fitted["n_extremes"] / (fitted["record_years"] * design_effect_in(fitted))
        fitted["rate"] = np.where(fitted["status"] == Status.NO_MAXIMUM, counted, fitted["rate"])
    batch = curve.batch(fitted, periods, interval)
    fitted, fraction = batch.fitted, zeros.fraction_in(fitted)
    level = levels_with(batch, fraction)
    caution = cautions.of_period(periods, fitted["record_years"], level)
    caution |= recurrence.cautions(batch)
    if spec.kind.over_threshold:
        is_below = np.isnan(level) & (fitted["status"] == Status.OK)[:, None]
        caution |= caution_where(is_below, Caution.BELOW_THRESHOLD)
    results = batch.law.maps | recurrence.maps(fitted) | {"return_level": level}
    if interval.predictive and posterior and posterior.predictive:
        predictive = posterior.predictive(batch)
        is_floored = np.broadcast_to(fraction > 0, level.shape)
        predictive[is_floored] = (np.maximum(predictive, 0.0) * (level > 0))[is_floored]
        results["predictive_level"] = predictive
    cell_caution = cautions.stored_bits(fitted["caution"])
    if method is not None:
        levels = own = method.bounds(batch)
        if spec.kind.has_rate and interval.rate_uncertainty:
            levels = widen_for_rate(batch, levels, method)
        if fraction.any():
            levels = widen_for_zeros(batch, level, levels)
        if method.predictive is not None:  # a posterior needs no estimate
            is_alone = (fitted["status"] == Status.NO_MAXIMUM)[:, None, None]
            levels = levels._replace(bounds=np.where(is_alone, own.bounds, levels.bounds))
        bounds, per_level, per_cell = _bound_results(level, levels, method.predictive is not None)
        per_level |= cautions.of_width(bounds["interval_width"], batch.height)
        results = results | bounds
        caution = caution | per_level
        cell_caution = cell_caution | per_cell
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
