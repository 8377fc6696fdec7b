"""Levels of a fit with covariates, in one climate, and their change between two."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.cells import Arrays, Input, Output, dense, floats, map_cells
from xrextremes.core.flags import Caution, caution_where
from xrextremes.core.results import Grid, inputs_of, sign_of
from xrextremes.kernels.design import design_bounds
from xrextremes.models import datasets, intervals, law, regression, stationary
from xrextremes.models.bootstrap import percentiles
from xrextremes.models.datasets import Levels
from xrextremes.models.observations import Sampling
from xrextremes.models.options import Conditions, Uncertainty
from xrextremes.models.periods import Recurrence
from xrextremes.models.regression import Formula, Points
from xrextremes.models.simulation import normal_draws

_DRAWS = 2000


class Climate(NamedTuple):
    """Values of the covariates, and how a result records them."""

    inputs: dict[str, Input]
    coords: dict[Any, Any]
    attrs: dict[str, float]


def formula_of(fit: xr.Dataset) -> Formula:
    return Formula.of(fit.attrs, fit["year"].values if fit.attrs["sample_kind"] == "peaks" else ())


def climate(fit: xr.Dataset, argument: str, values: Any) -> Climate:
    """A list becomes a dimension named after its covariate; a DataArray keeps its own."""
    names, grid = formula_of(fit).names, Grid.of(fit)
    if not isinstance(values, Mapping) or set(values) != set(names):
        example = ", ".join(f"{name!r}: ..." for name in names)
        raise ValueError(
            f"This fit changes with {list(names)}, so say which climate you mean: "
            f"{argument}={{{example}}}, with these names and no others."
        )
    result = Climate({}, {}, {})
    for name in names:
        value, what = values[name], f"{argument}[{name!r}]"
        if not isinstance(value, xr.DataArray) and np.ndim(value):
            listed = arguments.number_list(what, value)
            dim = name if argument == "at" else f"{argument}_{name}"
            value = xr.DataArray(listed, {dim: (dim, listed, {"long_name": f"covariate {name}"})})
        variable = grid.align(what, value, None)
        result.inputs[f"{argument}_{name}"] = Input(variable)
        if not isinstance(value, xr.DataArray):
            result.attrs[f"{argument}_{name}"] = float(value)
        else:
            own = [dim for dim in value.dims if dim not in grid.sizes and dim in value.coords]
            result.coords.update({dim: value[dim].variable for dim in own})
    return result


def _values(formula: Formula, argument: str, batch: Arrays) -> dict[str, NDArray]:
    return {name: batch[f"{argument}_{name}"] for name in formula.names}


def _turned(sign: int, formula: Formula, batch: Arrays) -> tuple[NDArray, NDArray]:
    signs = np.where(formula.roles == 0, sign, 1)
    return batch["coefficients"] * signs, batch["covariance"] * np.outer(signs, signs)


def _law(
    formula: Formula, coefficients: NDArray, values: Mapping[str, NDArray]
) -> tuple[NDArray, Arrays]:
    """(location, scale, shape), and for peaks the rate."""
    linear = formula.predictors(coefficients, values)
    parameters = np.stack([linear[..., 0], np.exp(linear[..., 1]), linear[..., 2]], axis=-1)
    return parameters, {"rate": np.exp(linear[..., 3])} if formula.years else {}


def _law_covariance(
    formula: Formula, values: Mapping[str, NDArray], parameters: NDArray, covariance: NDArray
) -> NDArray:
    """Of location, scale, shape and log rate."""
    gradient = formula.loadings(values)[:, None] * np.eye(4)[formula.roles].T
    gradient[:, 1] *= parameters[:, 1:2]
    return gradient @ covariance @ gradient.swapaxes(1, 2)


def _law_maps(fit: xr.Dataset, at: Climate) -> dict[str, xr.Variable]:
    """Maps show the parameters of the climate that they are for, not the fit's intercepts."""
    formula = formula_of(fit)
    names = ["location", "location_se", "scale", "scale_se", "endpoint"]
    return map_cells(
        functools.partial(_parameters_at, sign_of(fit), formula),
        at.inputs | inputs_of(fit, "coefficients", "covariance"),
        floats(*names, *["rate"] * bool(formula.years)),
    )


def _parameters_at(sign: int, formula: Formula, **batch: NDArray) -> Arrays:
    at = _values(formula, "at", batch)
    coefficients, covariance = _turned(sign, formula, batch)
    parameters, rate = _law(formula, coefficients, at)
    local = _law_covariance(formula, at, parameters, covariance)
    return rate | {
        "location": sign * parameters[:, 0],
        "location_se": np.sqrt(local[:, 0, 0]),
        "scale": parameters[:, 1],
        "scale_se": np.sqrt(local[:, 1, 1]),
        "endpoint": sign * law.endpoint(parameters),
    }


def return_levels(
    fit: xr.Dataset, periods: Any, conditions: Conditions, wanted: Uncertainty
) -> xr.Dataset:
    recurrence, formula = stationary.recurrence_of(fit, conditions, "at"), formula_of(fit)
    wanted = wanted.resolved(("profile", "delta"), " with covariates")
    at = climate(fit, "at", conditions.at)
    inputs = at.inputs | inputs_of(fit, "coefficients", "covariance")
    if wanted.interval == "profile":
        stored = [f"covariate_{name}" for name in formula.names] + ["event_year"] * bool(
            formula.years
        )
        inputs |= inputs_of(fit, "extremes", *stored)
    levels_of = functools.partial(_levels, formula)
    return stationary.maps(
        fit,
        periods,
        recurrence,
        wanted,
        levels_of,
        inputs,
        _law_maps(fit, at),
        coords=at.coords,
        **at.attrs,
    )


def _levels(
    formula: Formula, recurrence: Recurrence, periods: NDArray, wanted: Uncertainty, batch: Arrays
) -> Levels:
    at = _values(formula, "at", batch)
    coefficients, covariance = _turned(recurrence.sampling.sign, formula, batch)
    parameters, rate = _law(formula, coefficients, at)
    reduced = recurrence.reduced(periods, batch | rate)
    local = _law_covariance(formula, at, parameters, covariance)
    if wanted.interval == "profile":
        free = np.einsum("cii->ci", covariance)[:, : formula.size] > 0
        bounds = _profile(
            recurrence.sampling, formula, batch, coefficients, parameters, free, reduced, wanted
        )
        levels = Levels(law.level_at(parameters, reduced), bounds[:, :-1], bounds[:, -1])
    else:
        levels = intervals.delta_levels(parameters, local[:, :3, :3], reduced, wanted)
    if not formula.years:
        return levels
    variance = local[:, 3, 3] * (1 + recurrence.excess_dispersion(batch))
    level_at = functools.partial(law.level_at, parameters)
    return intervals.widen_for_rate(levels, level_at, reduced, variance, wanted)


def _profile(
    sampling: Sampling,
    formula: Formula,
    batch: Arrays,
    coefficients: NDArray,
    parameters: NDArray,
    free: NDArray,
    reduced: NDArray,
    wanted: Uncertainty,
) -> NDArray:
    """With the covariates measured from the climate in question, its law is the intercepts'."""
    points = Points.of(sampling.sign, batch["extremes"], sampling.over_threshold)
    covariates, at = formula.at_extremes(batch), _values(formula, "at", batch)
    columns = [covariates[name] - at[name][:, None] for name in formula.location + formula.scale]
    design = regression.stack_columns(columns, points.values.shape[2])
    spread = regression.standardise(design, points.present)[1]
    roles, location, scale = formula.roles[: formula.size], parameters[:, 0], parameters[:, 1]
    theta = coefficients[:, : formula.size] / np.where(roles == 0, scale[:, None], 1.0)
    theta[:, 3:] *= spread
    theta[:, :2] = 0 * (location + scale)[:, None]
    designs = points.designs(location, scale, design / spread[..., None], roles)
    bounds = design_bounds(
        designs, dense(theta), dense(free, bool), dense(reduced), wanted.quantile
    )
    bounds[:, :-1] = location[:, None, None] + scale[:, None, None] * bounds[:, :-1]
    return bounds


def return_period(fit: xr.Dataset, level: xr.Variable, conditions: Conditions) -> xr.Variable:
    recurrence = stationary.recurrence_of(fit, conditions, "at")
    inputs = climate(fit, "at", conditions.at).inputs | {"level": Input(level)}
    inputs |= inputs_of(fit, "coefficients", "covariance") | recurrence.inputs(fit)
    return map_cells(
        functools.partial(_period, formula_of(fit), recurrence), inputs, floats("period")
    )["period"]


def _period(formula: Formula, recurrence: Recurrence, level: NDArray, **batch: NDArray) -> Arrays:
    sign = recurrence.sampling.sign
    parameters, rate = _law(
        formula, _turned(sign, formula, batch)[0], _values(formula, "at", batch)
    )
    return {
        "period": recurrence.period(
            law.reduced_at(parameters, sign * level[:, None])[:, 0], batch | rate
        )
    }


def level_change(
    fit: xr.Dataset, periods: Any, reference: Any, conditions: Conditions, confidence: float
) -> xr.Dataset:
    recurrence, formula = stationary.recurrence_of(fit, conditions, "at"), formula_of(fit)
    periods = recurrence.checked(periods)
    confidence = arguments.number("confidence", confidence, 0, 0.999, closed=True)
    before, after = climate(fit, "reference", reference), climate(fit, "at", conditions.at)
    names = [
        name + end
        for name in ("level_change", "probability_ratio")
        for end in ("", "_lower", "_upper")
    ]
    variables = map_cells(
        functools.partial(_change, formula, recurrence, periods, 0.5 + confidence / 2),
        before.inputs
        | after.inputs
        | inputs_of(fit, "coefficients", "covariance", "caution")
        | recurrence.inputs(fit),
        floats(*names, return_period=len(periods)) | {"caution": Output(dtype=np.int32)},
        cells_per_task=4096,
    )
    attrs = (
        recurrence.attrs
        | before.attrs
        | after.attrs
        | {"interval": "sampled", "confidence": confidence}
    )
    return datasets.maps_dataset(
        fit, variables | _law_maps(fit, after), periods, before.coords | after.coords, **attrs
    )


def _change(
    formula: Formula, recurrence: Recurrence, periods: NDArray, probability: float, **batch: NDArray
) -> Arrays:
    parts = [
        _sampled_change(
            formula,
            recurrence,
            periods,
            probability,
            {k: x[start : start + 32] for k, x in batch.items()},
        )
        for start in range(0, len(batch["caution"]), 32)
    ]
    results = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    is_open = np.isinf(results["probability_ratio_upper"]) | np.isinf(results["level_change_upper"])
    is_long = periods.max() > 4 * (batch["record_years"] + 0.02)
    caution = caution_where(is_open.any(axis=1), Caution.OPEN_INTERVAL)
    caution |= caution_where(is_long & ~np.isnan(batch["coefficients"][:, 0]), Caution.LONG_PERIOD)
    return results | {"caution": np.nan_to_num(batch["caution"]).astype(np.int32) | caution}


def _sampled_change(
    formula: Formula, recurrence: Recurrence, periods: NDArray, probability: float, batch: Arrays
) -> Arrays:
    """Push draws from the estimate's normal law through both results.

    A ratio can be 0 or very large near an endpoint, where the delta method has nothing to say.
    """
    sign = recurrence.sampling.sign
    coefficients, covariance = _turned(sign, formula, batch)
    cells, size = coefficients.shape
    # Measured from the reference climate, the draws don't depend on the covariates' origin.
    before, after = _values(formula, "reference", batch), _values(formula, "at", batch)
    recentre = np.tile(np.eye(size), (cells, 1, 1))
    intercepts = np.where(formula.roles == 3, formula.size, formula.roles)
    recentre[:, intercepts, np.arange(size)] = formula.loadings(before)
    centre = np.einsum("cij,cj->ci", recentre, coefficients)
    draws = normal_draws(centre, recentre @ covariance @ recentre.swapaxes(1, 2), _DRAWS)
    count = draws.shape[1]
    counted = {name: np.repeat(x, count) for name, x in batch.items() if x.ndim == 1}
    shift = {name: np.repeat(after[name] - before[name], count) for name in formula.names}
    then, rate_then = _law(
        formula, draws.reshape(-1, size), {name: 0 * x for name, x in shift.items()}
    )
    now, rate_now = _law(formula, draws.reshape(-1, size), shift)
    old = law.level_at(then, recurrence.reduced(periods, counted | rate_then))
    new = law.level_at(now, recurrence.reduced(periods, counted | rate_now))
    shorter = [
        recurrence.period(variate, counted | rate_now) for variate in law.reduced_at(now, old).T
    ]
    results = {}
    for name, found in (
        ("level_change", sign * (new - old)),
        ("probability_ratio", periods / np.stack(shorter, axis=1)),
    ):
        found = found.reshape(cells, count, -1).swapaxes(1, 2)
        bounds = percentiles(found[..., 1:], probability)
        results[name] = found[..., 0]
        results[f"{name}_lower"] = np.minimum(bounds[..., 0], found[..., 0])
        results[f"{name}_upper"] = np.maximum(bounds[..., 1], found[..., 0])
    results["probability_ratio_lower"] = np.maximum(results["probability_ratio_lower"], 0.0)
    return results
