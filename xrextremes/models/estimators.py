"""Estimating (location, scale, shape) in a batch of cells, by any method."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, dense
from xrextremes.core.flags import TailType
from xrextremes.kernels.likelihood import moments, stationary
from xrextremes.models.laws import (
    EXTREME_VALUE,
    PARAMETERS,
    SHAPE,
    Distribution,
    endpoint,
    with_errors,
)
from xrextremes.models.observations import Observations
from xrextremes.models.options import IntervalOptions, normal_prior
from xrextremes.models.spec import Spec

# Martins and Stedinger's beta law on (-0.5, 0.5), with a mean of 0.1.
_GEOPHYSICAL_PRIOR: stationary.Prior = (8.0, 5.0, 0.0, 0.0)
_GEOPHYSICAL_SPREAD = 0.122


@dataclass(frozen=True, kw_only=True)
class Estimator:
    over_threshold: bool = False
    method: str = "mle"
    prior: stationary.Prior = stationary.NO_PRIOR
    hold_shape: bool = False
    is_tested: bool = False  # drop the shape where a test can't tell it from 0
    distribution: Distribution = EXTREME_VALUE


def prior_of(spec: Spec) -> stationary.Prior:
    if spread := spec.prior_spread or spec.steadying_spread:
        return 0.0, 0.0, float(spec.prior_mean or 0.0), float(spread) ** -2
    return stationary.NO_PRIOR if spec.prior is None else _GEOPHYSICAL_PRIOR


def prior_covariance(prior: stationary.Prior, covariance: NDArray) -> NDArray:
    """The part of a penalized estimate's (..., p, p) covariance that is the prior's own spread."""
    with_shape = covariance[..., SHAPE]
    precision = prior[3] or _GEOPHYSICAL_SPREAD**-2
    return precision * with_shape[..., None] * with_shape[..., None, :]


def prior_settings(method: str, prior: Any) -> dict[str, Any]:
    if method != "penalized":
        if prior is not None:
            raise ValueError(
                'prior= only applies to method="penalized". Add that, or leave it out.'
            )
        return {}
    if prior is None:
        return {"prior": "martins-stedinger"}
    mean, spread = normal_prior(prior)
    return {"prior": "normal", "prior_mean": mean, "prior_spread": spread}


def prior_density(prior: stationary.Prior, shape: NDArray) -> NDArray:
    """Up to a constant."""
    low, high, mean, precision = prior
    if low == 0:
        return np.exp(-0.5 * precision * (shape - mean) ** 2)
    return np.where(np.abs(shape) < 0.5, (0.5 + shape) ** low * (0.5 - shape) ** high, 0.0)


class Estimate(NamedTuple):
    """NaN in cells without one."""

    parameters: NDArray
    covariance: NDArray
    log_likelihood: NDArray
    signed_root: NDArray  # of the likelihood ratio against ξ = 0; ±inf for a held shape


def tail_type(signed_root: NDArray) -> NDArray:
    steps = np.sign(signed_root) * (np.abs(signed_root) > stationary.CRITICAL_ROOT)
    return np.where(np.isnan(signed_root), TailType.UNKNOWN, TailType.LIGHT + steps)


def signed_root(shape: NDArray, gain: Any) -> NDArray:
    """The signed root of the likelihood ratio, from the log-likelihood's gain over a shape of 0."""
    ratio = 2 * np.maximum(np.nan_to_num(gain, nan=np.inf), 0)
    return np.sign(shape) * np.where(shape == 0, 0, np.sqrt(ratio))


def wald_tail_type(shape: NDArray, error: NDArray, freedom: Any = None) -> NDArray:
    """By the shape's standard error, where there is no likelihood ratio to go by."""
    usual = IntervalOptions()
    return tail_type(
        np.where(shape == 0, 0.0, shape / error) * usual.quantile / usual.student(freedom)
    )


def results_of(estimator: Estimator, found: Estimate) -> Arrays:
    """The variables of a fit without covariates."""
    parameters, covariance = found.parameters, found.covariance
    return with_errors(PARAMETERS, parameters, covariance) | {
        "covariance": covariance,
        "endpoint": endpoint(parameters),
        "log_likelihood": found.log_likelihood,
        "tail_type": tail_type(found.signed_root),
        "n_parameters": 2 - estimator.over_threshold + (covariance[:, SHAPE, SHAPE] != 0),
    }


def starting_values(seen: Observations, shape: NDArray, to_fit: NDArray) -> NDArray:
    start = moments.moment_estimates(
        seen.leading, seen.samples.threshold, dense(shape), exact=False
    )
    start[~to_fit] = np.nan
    return start


def estimate(
    estimator: Estimator,
    seen: Observations,
    shape: NDArray,
    to_fit: NDArray,
    with_covariance: bool = True,
) -> Estimate:
    """Fit some cells. `shape` is NaN unless it is held.

    Unless `with_covariance`, only the parameters are sure to be there.
    """
    if estimator.distribution.estimate is not None:
        return estimator.distribution.estimate(estimator, seen, shape, to_fit, with_covariance)
    needs_test = not estimator.hold_shape and (with_covariance or estimator.is_tested)
    if estimator.method == "pwm":
        result = _by_moments(seen, shape, to_fit, with_covariance)
    else:
        test = needs_test and estimator.method == "mle"
        result = _by_likelihood(estimator, seen, shape, to_fit, test)
    if estimator.hold_shape:
        result = result._replace(signed_root=np.where(shape == 0, 0.0, shape * np.inf))
    elif needs_test and estimator.method != "mle":
        plain = Estimator(over_threshold=estimator.over_threshold)
        root = _by_likelihood(plain, seen, shape, to_fit, test=True).signed_root
        result = result._replace(signed_root=root)
    if estimator.is_tested:
        is_light = tail_type(result.signed_root) == TailType.LIGHT
        is_light &= ~np.isnan(result.parameters[:, SHAPE])
        simpler = dataclasses.replace(estimator, hold_shape=True, is_tested=False)
        refit = estimate(simpler, seen, np.zeros(len(shape)), is_light, with_covariance)
        for name in ("parameters", "covariance", "log_likelihood"):
            getattr(result, name)[is_light] = getattr(refit, name)[is_light]
    return result


def _by_likelihood(
    estimator: Estimator, seen: Observations, shape: NDArray, to_fit: NDArray, test: bool
) -> Estimate:
    parameters, covariance, log_likelihood, root = stationary.fit_cells(
        seen.samples,
        starting_values(seen, shape, to_fit),
        hold_location=estimator.over_threshold,
        hold_shape=estimator.hold_shape,
        prior=stationary.NO_PRIOR if estimator.hold_shape else estimator.prior,
        test_shape=test,
    )
    # The threshold's own term is the constant -n; without it this is the GPD's likelihood.
    return Estimate(parameters, covariance, log_likelihood + seen.samples.threshold_weight, root)


def _by_moments(
    seen: Observations, shape: NDArray, to_fit: NDArray, with_covariance: bool
) -> Estimate:
    data = (seen.leading, seen.samples.threshold, dense(shape))
    parameters = moments.moment_estimates(*data, exact=True)
    parameters[~to_fit] = np.nan
    blank = np.full(len(shape), np.nan)
    if not with_covariance:
        return Estimate(parameters, blank.copy(), blank.copy(), blank)
    covariance = np.where(
        np.isnan(parameters)[:, :, None], np.nan, moments.moment_covariance(*data)
    )
    log_likelihood = stationary.log_likelihood_at(seen.samples, parameters)
    return Estimate(parameters, covariance, log_likelihood + seen.samples.threshold_weight, blank)
