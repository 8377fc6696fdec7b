"""The two-parameter Weibull law for excesses over a threshold: P(Y > y) = exp(-(y/c)^k).

-log Y is then Gumbel, with location -log c and scale 1/k, so fits and intervals are the Gumbel's.
"""

import functools
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, Input, Output, floats, map_cells
from xrextremes.core.flags import Status, TailType, first_failure
from xrextremes.core.results import inputs_of, sign_of
from xrextremes.models import datasets, intervals, stationary
from xrextremes.models.datasets import Levels
from xrextremes.models.estimators import Estimator, estimate
from xrextremes.models.observations import Observations, Sampling, observe, sample_inputs
from xrextremes.models.options import Conditions, FitOptions, Uncertainty, refuse_others
from xrextremes.models.periods import Recurrence

_PARAMETERS = ("weibull_scale", "weibull_shape")


def gumbel_estimator(method: str) -> Estimator:
    return Estimator(method=method, hold_shape=True)


def _logarithms(sign: int, extremes: NDArray, threshold: NDArray) -> Observations:
    return observe(-1, np.log(sign * (extremes - threshold[:, None])))


def fit(sample: xr.Dataset, options: FitOptions) -> xr.Dataset:
    refuse_others(options, ("counts",), 'model="weibull"')
    attrs = stationary.fit_attributes(sample, options) | {"parameters": " ".join(_PARAMETERS)}
    variables = map_cells(
        functools.partial(_fit, Sampling.of(attrs), attrs["method"], options.min_years),
        stationary.record_inputs(sample),
        floats(*_PARAMETERS, *(f"{name}_se" for name in _PARAMETERS), "shape", "log_likelihood")
        | {"covariance": datasets.covariance_output(2)}
        | dict.fromkeys(("tail_type", "n_parameters"), Output(dtype=np.int8))
        | stationary.RECORD_OUTPUTS,
    )
    variables |= stationary.count_variables(sample, variables)
    return datasets.fit_dataset(sample, variables, None, **attrs)


def _jacobian(scale: NDArray, exponent: NDArray) -> NDArray:
    """What turns the Gumbel's covariance of location and scale into that of c and k."""
    slopes = np.stack([scale, exponent**2], axis=1)
    return slopes[:, :, None] * slopes[:, None, :]


def _fit(sampling: Sampling, method: str, min_years: float, **record: NDArray) -> Arrays:
    _, results = stationary.screened(sampling, min_years, **record)
    logs = _logarithms(sampling.sign, record["extremes"], record["threshold"])
    zeros = np.zeros(len(logs.size))
    gumbel = estimate(gumbel_estimator(method), logs, zeros, results["status"] == Status.OK)
    scale, exponent = np.exp(-gumbel.parameters[:, 0]), 1 / gumbel.parameters[:, 1]
    covariance = gumbel.covariance[:, :2, :2] * _jacobian(scale, exponent)
    results |= {
        "weibull_scale": scale,
        "weibull_shape": exponent,
        "weibull_scale_se": np.sqrt(covariance[:, 0, 0]),
        "weibull_shape_se": np.sqrt(covariance[:, 1, 1]),
        "shape": zeros,  # whatever k is, the tail is light
        "tail_type": np.full(len(zeros), TailType.LIGHT),
        "n_parameters": np.full(len(zeros), 2),
        "covariance": covariance,
        "log_likelihood": gumbel.log_likelihood + np.nansum(logs.samples.values, axis=1),
    }
    status = first_failure(results["status"], (np.isnan(scale), Status.NO_MAXIMUM))
    return datasets.blank_failures(results, status)


def return_levels(
    fit: xr.Dataset, periods: Any, conditions: Conditions, wanted: Uncertainty
) -> xr.Dataset:
    method = fit.attrs["method"]
    wanted = wanted.resolved(intervals.AVAILABLE[method], f" for method={method!r}")
    inputs = inputs_of(fit, *_PARAMETERS, "covariance") | sample_inputs(fit)
    recurrence = stationary.recurrence_of(fit, conditions)
    return stationary.maps(
        fit, periods, recurrence, wanted, functools.partial(_levels, method), inputs
    )


def _levels(
    method: str, recurrence: Recurrence, periods: NDArray, wanted: Uncertainty, fitted: Arrays
) -> Levels:
    sign, reduced = recurrence.sampling.sign, recurrence.reduced(periods, fitted)
    scale, exponent, threshold = (fitted[name] for name in (*_PARAMETERS, "threshold"))

    def level_at(variate: NDArray) -> NDArray:
        excess = scale[:, None] * np.maximum(variate, 0.0) ** (1 / exponent[:, None])
        return sign * threshold[:, None] + excess

    covariance = np.zeros((len(scale), 3, 3))
    covariance[:, :2, :2] = fitted["covariance"] / _jacobian(scale, exponent)
    levels = intervals.stationary_levels(
        gumbel_estimator(method),
        _logarithms(sign, fitted["extremes"], threshold),
        np.stack([-np.log(scale), 1 / exponent, 0 * scale], axis=1),
        covariance,
        -np.log(np.maximum(reduced, 1e-12)),
        wanted,
    )
    levels = levels._replace(level=level_at(reduced))
    if levels.bounds is not None:
        bounds = sign * threshold[:, None, None] + np.exp(-levels.bounds[..., ::-1])
        levels = levels._replace(bounds=bounds)
    variance = intervals.rate_variance(recurrence, fitted)
    return intervals.widen_for_rate(levels, level_at, reduced, variance, wanted)


def _exponential_variates(sign: int, values: NDArray, fitted: Arrays) -> NDArray:
    excess = sign * (values - fitted["threshold"][:, None])
    ratio = np.where(excess >= 0, excess, np.nan) / fitted["weibull_scale"][:, None]
    return ratio ** fitted["weibull_shape"][:, None]


def return_period(fit: xr.Dataset, level: xr.Variable, conditions: Conditions) -> xr.Variable:
    recurrence = stationary.recurrence_of(fit, conditions)
    inputs = (
        inputs_of(fit, *_PARAMETERS, "threshold") | recurrence.inputs(fit) | {"level": Input(level)}
    )
    return map_cells(functools.partial(_period, recurrence), inputs, floats("period"))["period"]


def _period(recurrence: Recurrence, level: NDArray, **fitted: NDArray) -> Arrays:
    reduced = _exponential_variates(recurrence.sampling.sign, level[:, None], fitted)[:, 0]
    return {"period": recurrence.period(reduced, fitted)}


def reduced_variates(fit: xr.Dataset) -> xr.Variable:
    inputs = inputs_of(fit, "extremes", *_PARAMETERS, "threshold")
    outputs = floats("reduced", event=fit.sizes["event"])
    return map_cells(functools.partial(_reduced, sign_of(fit)), inputs, outputs)["reduced"]


def _reduced(sign: int, extremes: NDArray, **fitted: NDArray) -> Arrays:
    return {"reduced": _exponential_variates(sign, extremes, fitted)}
