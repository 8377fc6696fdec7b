"""GEV, r-largest and GPD models whose parameters don't change with time."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.cells import FLAGS, Arrays, Input, Output, floats, map_cells
from xrextremes.core.flags import Caution, Status, caution_where, first_failure
from xrextremes.core.results import Grid, inputs_of
from xrextremes.kernels.terms import SHAPE_MAX, SHAPE_MIN
from xrextremes.models import datasets, intervals, law
from xrextremes.models.datasets import PARAMETERS, Levels
from xrextremes.models.estimators import (
    METHODS,
    Estimate,
    Estimator,
    estimate,
    prior_attributes,
    tail_type,
)
from xrextremes.models.observations import (
    PARTIAL,
    Observations,
    Sampling,
    observe,
    sample_inputs,
    screen,
    shape_cautions,
)
from xrextremes.models.options import Conditions, FitOptions, Uncertainty, refuse_others
from xrextremes.models.periods import COUNTS, Recurrence, dispersion_test

LIGHT_MODELS = ("gumbel", "exponential")
RECORD_OUTPUTS = {"n_extremes": Output(dtype=np.int32), "record_years": Output()} | FLAGS
FIT_OUTPUTS = (
    floats(*PARAMETERS, *(f"{name}_se" for name in PARAMETERS), "endpoint", "log_likelihood")
    | {"covariance": datasets.covariance_output(3)}
    | dict.fromkeys(("tail_type", "n_parameters"), Output(dtype=np.int8))
    | RECORD_OUTPUTS
)


def fit_attributes(sample: xr.Dataset, options: FitOptions) -> dict[str, Any]:
    """The settings of a fit, checked. `Estimator.of` reads them back."""
    kind, model = sample.attrs["sample_kind"], options.model
    methods = METHODS if kind in ("maxima", "peaks") else ("mle", "penalized")
    method = arguments.choice("method", options.method, methods, f" for a sample of kind {kind!r}")
    if options.shape is not None and model not in ("gev", "gpd"):
        raise ValueError(
            f"model={model!r} settles the shape itself. Leave out shape= or the model."
        )
    is_held = options.shape is not None or model in (*LIGHT_MODELS, "weibull")
    if is_held and method == "penalized":
        raise ValueError(
            'method="penalized" is a prior on the shape, which is fixed here. Use "mle".'
        )
    if options.counts is not None and kind != "peaks":
        raise ValueError("counts= only applies to a sample of peaks. Leave it out.")
    counts = arguments.choice("counts", options.counts or "asymptotic", COUNTS)
    return (
        sample.attrs
        | prior_attributes(method, options.prior)
        | {
            "model": model,
            "method": method,
            "min_years": options.min_years,
            "shape_rule": "fixed" if is_held else "estimated",
            "counts": counts if kind == "peaks" else None,
            "parameters": " ".join(PARAMETERS),
        }
    )


def held_shape(sample: xr.Dataset, options: FitOptions) -> Input:
    """The shape to hold in each cell, or NaN."""
    if options.shape is None:
        return Input(xr.Variable((), 0.0 if options.model in LIGHT_MODELS else np.nan))
    if not isinstance(options.shape, xr.DataArray):
        arguments.number("shape", options.shape, SHAPE_MIN, SHAPE_MAX)
    return Input(Grid.of(sample).align("shape", options.shape))


def record_inputs(sample: xr.Dataset) -> dict[str, Input]:
    """The variables that `screened` takes."""
    extra = [name for name in ("caution",) if name in sample]
    extra += ["observed"] * (sample.attrs["sample_kind"] == "peaks")
    return sample_inputs(sample) | inputs_of(sample, "status", *extra)


def screened(
    sampling: Sampling, min_years: float, **record: NDArray
) -> tuple[Observations, Arrays]:
    """A batch's observations, and its `RECORD_OUTPUTS` before any fit."""
    seen = observe(sampling.sign, record["extremes"], record.get("threshold"))
    years = (
        record["observed"].sum(axis=1) if "observed" in record else seen.blocks / sampling.per_year
    )
    status, caution = screen(sampling, min_years, seen, years, record["status"])
    if sampling.per_year > 1:
        present = ~np.isnan(record["extremes"]).reshape(
            len(years), record["extremes"].shape[1], -1
        ).all(axis=2)
        span = present.shape[1] - present.argmax(axis=1) - present[:, ::-1].argmax(axis=1)
        caution |= caution_where(seen.blocks < PARTIAL * span, Caution.PARTIAL_YEARS)
    if "caution" in record:
        caution |= np.nan_to_num(record["caution"]).astype(np.int32) & datasets.SAMPLE_CAUTIONS
    return seen, {
        "n_extremes": seen.size,
        "record_years": years,
        "status": status,
        "caution": caution,
    }


def count_variables(sample: xr.Dataset, fitted: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    """The rate and the dispersion test of a sample of peaks."""
    if sample.attrs["sample_kind"] != "peaks":
        return {}
    tested = map_cells(
        functools.partial(dispersion_test, sample["year"].values),
        inputs_of(sample, "event_year", "observed"),
        floats("dispersion", "dispersion_pvalue"),
    )
    years = fitted["record_years"]
    rate = fitted["n_extremes"] / years.where(years > 0)
    return {name: x.where(fitted["status"] == 0) for name, x in {"rate": rate, **tested}.items()}


def fit(sample: xr.Dataset, options: FitOptions) -> xr.Dataset:
    refuse_others(
        options, ("shape", "prior", "counts"), f"a sample of kind {sample.attrs['sample_kind']!r}"
    )
    attrs = fit_attributes(sample, options)
    variables = map_cells(
        functools.partial(_fit, Sampling.of(attrs), Estimator.of(attrs), options.min_years),
        record_inputs(sample) | {"shape": held_shape(sample, options)},
        FIT_OUTPUTS,
    )
    return datasets.fit_dataset(sample, variables | count_variables(sample, variables), **attrs)


def lacks_held_shape(estimator: Estimator, shape: NDArray) -> NDArray:
    """Cells where the shape to hold is missing or out of range."""
    return estimator.hold_shape & ~((shape > SHAPE_MIN) & (shape < SHAPE_MAX))


def _fit(
    sampling: Sampling, estimator: Estimator, min_years: float, shape: NDArray, **record: NDArray
) -> Arrays:
    seen, results = screened(sampling, min_years, **record)
    lacks_shape = lacks_held_shape(estimator, shape)
    results["status"] = first_failure(results["status"], (lacks_shape, Status.MISSING_INPUT))
    fitted = estimate(estimator, seen, shape, results["status"] == Status.OK)
    return fit_results(sampling, fitted, results)


def fit_results(sampling: Sampling, fitted: Estimate, record: Arrays) -> Arrays:
    """`FIT_OUTPUTS`, in the data's own sign."""
    signs = np.array([sampling.sign, 1.0, 1.0])
    parameters, covariance = fitted.parameters, fitted.covariance
    status = first_failure(record["status"], (np.isnan(parameters[:, 1]), Status.NO_MAXIMUM))
    results = record | {
        "covariance": covariance if sampling.sign > 0 else covariance * np.outer(signs, signs),
        "endpoint": sampling.sign * law.endpoint(parameters),
        "log_likelihood": fitted.log_likelihood,
        "tail_type": tail_type(fitted.signed_root),
        "n_parameters": 2 - sampling.over_threshold + (covariance[:, 2, 2] != 0),
        "caution": record["caution"]
        | shape_cautions(parameters[:, 2])
        | caution_where(fitted.log_likelihood == -np.inf, Caution.OUTSIDE_SUPPORT),
    }
    for i, name in enumerate(PARAMETERS):
        results[name], results[f"{name}_se"] = (
            signs[i] * parameters[:, i],
            np.sqrt(covariance[:, i, i]),
        )
    return datasets.blank_failures(results, status)


def parameters_of(sign: int, fitted: Arrays) -> NDArray:
    """A batch's stored parameters as (cells, 3), turned so that extremes are high."""
    return np.stack([sign * fitted["location"], fitted["scale"], fitted["shape"]], axis=-1)


def covariance_of(sign: int, fitted: Arrays) -> NDArray:
    signs = np.array([sign, 1.0, 1.0])
    return fitted["covariance"] * np.outer(signs, signs)


LevelFunction = Callable[[Recurrence, NDArray, Uncertainty, Arrays], Levels]


def maps(
    fit: xr.Dataset,
    periods: Any,
    recurrence: Recurrence,
    wanted: Uncertainty,
    levels_of: LevelFunction,
    inputs: dict[str, Input],
    more: dict[str, xr.Variable] | None = None,
    **extra: Any,
) -> xr.Dataset:
    """Maps of the levels that `levels_of(recurrence, periods, wanted, arrays)` gives for a batch.

    `more` holds further variables, and `extra` further coordinates and attributes.
    """
    periods = recurrence.checked(periods)
    outputs = datasets.level_outputs(periods, wanted)
    if recurrence.sampling.over_threshold:
        outputs["count_model"] = Output(dtype=np.int8)
    elif not wanted.rate_uncertainty:
        raise ValueError("rate_uncertainty= only applies to a fit of peaks. Leave it out.")
    variables = map_cells(
        functools.partial(_levels, levels_of, recurrence, periods, wanted),
        inputs | recurrence.inputs(fit) | inputs_of(fit, "caution", "status"),
        outputs,
        cells_per_task=2048 if wanted.interval == "bootstrap" else 32768,
    )
    return datasets.maps_dataset(
        fit, variables | (more or {}), periods, **recurrence.attrs | wanted.attrs | extra
    )


def _levels(
    levels_of: LevelFunction,
    recurrence: Recurrence,
    periods: NDArray,
    wanted: Uncertainty,
    **fitted: NDArray,
) -> Arrays:
    levels, counted = levels_of(recurrence, periods, wanted, fitted), {}
    if recurrence.sampling.over_threshold:
        is_below = np.isnan(levels.level) & (fitted["status"] == Status.OK)[:, None]
        levels = levels._replace(
            caution=levels.caution | caution_where(is_below, Caution.BELOW_THRESHOLD)
        )
        counted = {"count_model": recurrence.count_model(fitted)}
    sign, years = recurrence.sampling.sign, fitted["record_years"]
    return counted | datasets.level_results(levels, periods, sign, years, fitted["caution"])


def recurrence_of(fit: xr.Dataset, conditions: Conditions, *accepted: str) -> Recurrence:
    if fit.attrs["sample_kind"] == "peaks":
        accepted = (*accepted, "counts")
    refuse_others(conditions, accepted, f"this {fit.attrs['model']} fit")
    return Recurrence.of(fit, conditions)


def return_levels(
    fit: xr.Dataset, periods: Any, conditions: Conditions, wanted: Uncertainty
) -> xr.Dataset:
    estimator = Estimator.of(fit.attrs)
    wanted = wanted.resolved(
        intervals.AVAILABLE[estimator.method], f" for method={estimator.method!r}"
    )
    inputs = inputs_of(fit, *PARAMETERS, "covariance")
    if intervals.needs_sample(estimator, wanted):
        inputs |= sample_inputs(fit)
    levels_of = functools.partial(batch_levels, estimator)
    return maps(fit, periods, recurrence_of(fit, conditions), wanted, levels_of, inputs)


def batch_levels(
    estimator: Estimator,
    recurrence: Recurrence,
    periods: NDArray,
    wanted: Uncertainty,
    fitted: Arrays,
) -> Levels:
    sign, reduced = recurrence.sampling.sign, recurrence.reduced(periods, fitted)
    parameters, covariance = parameters_of(sign, fitted), covariance_of(sign, fitted)
    seen = (
        observe(sign, fitted["extremes"], fitted.get("threshold")) if "extremes" in fitted else None
    )
    levels = intervals.stationary_levels(estimator, seen, parameters, covariance, reduced, wanted)
    if not estimator.over_threshold:
        return levels
    variance = intervals.rate_variance(
        recurrence, fitted, wanted.interval in ("delta", "bootstrap")
    )
    level_at = functools.partial(law.level_at, parameters)
    return intervals.widen_for_rate(levels, level_at, reduced, variance, wanted)


def return_period(fit: xr.Dataset, level: xr.Variable, conditions: Conditions) -> xr.Variable:
    recurrence = recurrence_of(fit, conditions)
    inputs = inputs_of(fit, *PARAMETERS) | recurrence.inputs(fit) | {"level": Input(level)}
    return map_cells(functools.partial(_period, recurrence), inputs, floats("period"))["period"]


def _period(recurrence: Recurrence, level: NDArray, **fitted: NDArray) -> Arrays:
    sign = recurrence.sampling.sign
    reduced = law.reduced_at(parameters_of(sign, fitted), sign * level[:, None])[:, 0]
    return {"period": recurrence.period(reduced, fitted)}


def reduced_variates(fit: xr.Dataset) -> xr.Variable:
    """-log Λ of each extreme under its fitted law."""
    inputs = inputs_of(fit, "extremes", *PARAMETERS)
    core = {dim: fit.sizes[dim] for dim in inputs["extremes"].core}
    function = functools.partial(_reduced, Sampling.of(fit.attrs).sign)
    return map_cells(function, inputs, {"reduced": Output(core)})["reduced"]


def _reduced(sign: int, extremes: NDArray, **fitted: NDArray) -> Arrays:
    flat = sign * extremes.reshape(len(extremes), -1)
    return {"reduced": law.reduced_at(parameters_of(sign, fitted), flat).reshape(extremes.shape)}
