"""Smith and Brown-Resnick processes censored at a threshold (Raillard, Ailliot and Yao)."""

import functools
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.cells import Arrays, Output, floats, map_cells
from xrextremes.core.flags import Caution, Status, caution_where, first_failure
from xrextremes.core.results import inputs_of
from xrextremes.models import censored, datasets, law, stationary
from xrextremes.models.censored import Plan, Scheme
from xrextremes.models.datasets import PARAMETERS
from xrextremes.models.estimators import Estimator, estimate, tail_type
from xrextremes.models.observations import Observations, Sampling, observe, screen, shape_cautions
from xrextremes.models.options import FitOptions, refuse_others
from xrextremes.models.storm_levels import return_levels, return_period

__all__ = ["fit", "return_levels", "return_period"]
MAX_NEIGHBOURS = 100
_LABELS = (*PARAMETERS, "log_a_at_1h", "smoothness")
_IRREGULAR_MIN_LAG = "1h"
_DISAGREEMENT = 3.0  # standard errors of the two-stage shape
_MARGIN_WEIGHT = 0.5


def _attributes(sample: xr.Dataset, options: FitOptions) -> dict[str, Any]:
    refuse_others(
        options,
        ("joint", "margin_weight", "neighbours", "window", "min_lag"),
        "a sample of exceedances",
    )
    methods = ("pairwise", "markov", "independent", "mle")
    method = arguments.choice("method", options.method, methods, " for exceedances").replace(
        "mle", "pairwise"
    )
    if method != "pairwise":
        refuse_others(
            options, ("joint", "min_lag") if method == "markov" else (), f"method={method!r}"
        )
    if options.neighbours is not None and options.window is not None:
        raise ValueError("neighbours= and window= each choose the pairs. Give only one.")
    joint = (
        "auto"
        if options.joint == "auto"
        else "yes"
        if arguments.flag("joint", options.joint)
        else "no"
    )
    attrs = {
        "model": options.model,
        "method": method,
        "joint": joint,
        "min_years": options.min_years,
    }
    if options.window is None:
        given = 1 if options.neighbours is None else options.neighbours
        attrs["neighbours"] = arguments.whole_number("neighbours", given, 1, MAX_NEIGHBOURS)
    if joint != "no" and method == "pairwise":
        weight = _MARGIN_WEIGHT if options.margin_weight is None else options.margin_weight
        attrs["margin_weight"] = arguments.number("margin_weight", weight, 0, 1000, closed=True)
    elif options.margin_weight is not None:
        raise ValueError("margin_weight= only applies with joint=. Add that, or leave it out.")
    min_lag = options.min_lag
    if min_lag is None and "step" not in sample.attrs:
        min_lag = _IRREGULAR_MIN_LAG
    for name, value in (("window", options.window), ("min_lag", min_lag)):
        if value is not None:
            attrs[name] = arguments.describe_duration(arguments.seconds(name, value))
    return sample.attrs | attrs | {"shape_rule": "estimated", "parameters": " ".join(_LABELS)}


def fit(sample: xr.Dataset, options: FitOptions) -> xr.Dataset:
    attrs = _attributes(sample, options)
    named = (*PARAMETERS, "storm_duration", "smoothness")
    variables = map_cells(
        functools.partial(_fit, Sampling.of(attrs), Scheme.of(attrs), options.min_years),
        censored.series_inputs(sample) | inputs_of(sample, "status", "caution", "record_years"),
        floats(
            *named,
            *(f"{name}_se" for name in named),
            "endpoint",
            "log_likelihood",
            "two_stage_shape",
        )
        | floats("coefficients", parameter=5)
        | {"covariance": datasets.covariance_output(5), "tail_type": Output(dtype=np.int8)}
        | stationary.RECORD_OUTPUTS,
        cells_per_task=256,
    )
    return datasets.fit_dataset(sample, variables, **attrs)


def _margins(seen: Observations, observations: NDArray, wanted: NDArray) -> NDArray:
    """The independent likelihood's maximum, to start from, through the GPD's."""
    unknown = np.full(len(wanted), np.nan)
    excess = estimate(Estimator(over_threshold=True), seen, unknown, wanted, whole=False).parameters
    reduced = np.log(-np.log1p(-np.minimum(seen.size / observations, 0.99)))
    location = law.level_at(excess, reduced[:, None])[:, 0]
    return np.stack([location, excess[:, 1] * np.exp(excess[:, 2] * reduced), excess[:, 2]], axis=1)


class _CellFit(NamedTuple):
    coefficients: NDArray
    covariance: NDArray
    log_likelihood: Any
    two_stage_shape: Any
    disagrees: Any


def _fit_cell(scheme: Scheme, plan: Plan, shape: float) -> _CellFit | None:
    theta = np.array([0.0, 0.0, shape, 0.0, 2.0 if scheme.is_smith else 1.0])
    stages, disagrees = plan.two_stages, False
    if np.isnan(log_likelihood := censored.run(plan, stages, theta)):
        return None
    two_stage_shape = theta[2]
    if scheme.joint != "no":
        joint, refined = censored.joint_stages(scheme, plan, theta), theta.copy()
        value = censored.run(plan, joint, refined)
        variance = censored.sandwich(*censored.equations(plan, stages[:1], theta))[2, 2]
        disagrees = np.isnan(value) or not abs(refined[2] - theta[2]) < _DISAGREEMENT * np.sqrt(
            variance
        )
        if scheme.joint == "yes" or not disagrees:
            stages, theta, log_likelihood = joint, refined, value
        if np.isnan(log_likelihood):
            return None
    coefficients, jacobian = censored.natural(plan, theta)
    covariance = jacobian @ censored.sandwich(*censored.equations(plan, stages, theta)) @ jacobian.T
    if scheme.method == "independent":
        coefficients[3] = np.inf
    return _CellFit(coefficients, covariance, log_likelihood, two_stage_shape, bool(disagrees))


def _fit(sampling: Sampling, scheme: Scheme, min_years: float, **batch: NDArray) -> Arrays:
    sign, years = sampling.sign, batch["record_years"]
    seen = observe(sign, batch["extremes"], batch["threshold"])
    status, caution = screen(sampling, min_years, seen, years, batch["status"])
    caution |= np.nan_to_num(batch["caution"]).astype(np.int32) & datasets.SAMPLE_CAUTIONS
    observations = censored.observation_counts(batch)
    start, cells = _margins(seen, observations, status == Status.OK), len(status)
    found = _CellFit(*(np.full((cells, *shape), np.nan) for shape in ((5,), (5, 5), (), (), ())))
    for cell, series in censored.each_series(sign, batch, ~np.isnan(start[:, 1])):
        plan = censored.plan_fit(scheme, series, start[cell, 0], start[cell, 1])
        if plan is None:
            status[cell] = Status.TOO_SHORT
        elif fitted := _fit_cell(scheme, plan, start[cell, 2]):
            for array, value in zip(found, fitted, strict=True):
                array[cell] = value
    signs = np.array([sign, 1, 1, 1, 1])
    coefficients, covariance = found.coefficients, found.covariance
    errors, (log_a, alpha) = np.sqrt(np.einsum("cii->ci", covariance)), coefficients[:, 3:].T
    duration = np.exp(-2 * log_a / alpha)
    slopes = np.stack([-2 / alpha, 2 * log_a / alpha**2], axis=1)[:, None] * duration[:, None, None]
    results = {
        "coefficients": coefficients * signs,
        "covariance": covariance * np.outer(signs, signs),
        "storm_duration": duration,
        "storm_duration_se": law.standard_error(slopes, covariance[:, 3:, 3:])[:, 0],
        "smoothness": np.where(np.isinf(log_a), np.nan, alpha),
        "smoothness_se": np.where(np.isinf(log_a), np.nan, errors[:, 4]),
        "endpoint": sign * law.endpoint(coefficients[:, :3]),
        "log_likelihood": found.log_likelihood,
        "two_stage_shape": found.two_stage_shape,
        "tail_type": tail_type(coefficients[:, 2] / errors[:, 2]),
        "n_extremes": seen.size,
        "record_years": years,
        "caution": caution
        | shape_cautions(coefficients[:, 2])
        | caution_where(np.equal(found.disagrees, 1), Caution.SHAPES_DISAGREE),
    }
    for i, name in enumerate(PARAMETERS):
        results[name], results[f"{name}_se"] = signs[i] * coefficients[:, i], errors[:, i]
    return datasets.blank_failures(
        results, first_failure(status, (np.isnan(coefficients[:, 0]), Status.NO_MAXIMUM))
    )
