"""Estimating (location, scale, shape) in a batch of cells, by any method."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.cells import dense
from xrextremes.core.flags import TailType
from xrextremes.kernels import moments, stationary
from xrextremes.models.observations import Observations

METHODS = ("mle", "pwm", "penalized")
# Martins and Stedinger's beta law on (-0.5, 0.5), with mean 0.1 and standard deviation 0.122.
_GEOPHYSICAL_PRIOR: stationary.Prior = (8.0, 5.0, 0.0, 0.0)


@dataclass(frozen=True)
class Estimator:
    over_threshold: bool = False
    method: str = "mle"
    prior: stationary.Prior = stationary.NO_PRIOR
    hold_shape: bool = False
    choose: bool = False  # drop the shape where a test can't tell it from 0

    @classmethod
    def of(cls, attrs: Mapping[Any, Any]) -> "Estimator":
        prior = stationary.NO_PRIOR
        if "prior_mean" in attrs:
            prior = (0.0, 0.0, float(attrs["prior_mean"]), float(attrs["prior_spread"]) ** -2)
        elif attrs["method"] == "penalized":
            prior = _GEOPHYSICAL_PRIOR
        over_threshold, held = attrs["sample_kind"] == "peaks", attrs["shape_rule"] != "estimated"
        return cls(over_threshold, attrs["method"], prior, held, attrs["model"] == "auto")

    @property
    def unchosen(self) -> "Estimator":
        return dataclasses.replace(self, choose=False)


def prior_attributes(method: str, prior: Any) -> dict[str, Any]:
    if method != "penalized":
        if prior is not None:
            raise ValueError(
                'prior= only applies to method="penalized". Add that, or leave it out.'
            )
        return {}
    if prior is None:
        return {"prior": "martins-stedinger"}
    if not isinstance(prior, tuple | list) or len(prior) != 2:
        raise TypeError(f"prior must be the shape's (mean, standard deviation), not {prior!r}.")
    return {
        "prior": "normal",
        "prior_mean": arguments.number("The prior's mean", prior[0], -1, 2),
        "prior_spread": arguments.number("The prior's standard deviation", prior[1], 1e-6),
    }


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
    steps = (signed_root > stationary.CRITICAL_ROOT).astype(int) - (
        signed_root < -stationary.CRITICAL_ROOT
    )
    return np.where(np.isnan(signed_root), TailType.UNKNOWN, TailType.LIGHT + steps)


def starting_values(seen: Observations, shape: NDArray, wanted: NDArray) -> NDArray:
    start = moments.moment_estimates(seen.leading, seen.samples.threshold, dense(shape), False)
    start[~wanted] = np.nan
    return start


def estimate(
    estimator: Estimator, seen: Observations, shape: NDArray, wanted: NDArray, whole: bool = True
) -> Estimate:
    """Fit the `wanted` cells. `shape` is NaN unless it is held.

    Unless `whole`, only the parameters are sure to be there.
    """
    needs_test = not estimator.hold_shape and (whole or estimator.choose)
    if estimator.method == "pwm":
        result = _by_moments(seen, shape, wanted, whole)
    else:
        result = _by_likelihood(
            estimator, seen, shape, wanted, needs_test and estimator.method == "mle"
        )
    if estimator.hold_shape:
        result = result._replace(signed_root=np.where(shape == 0, 0.0, shape * np.inf))
    elif needs_test and estimator.method != "mle":
        plain = _by_likelihood(Estimator(estimator.over_threshold), seen, shape, wanted, True)
        result = result._replace(signed_root=plain.signed_root)
    if estimator.choose:
        light = (tail_type(result.signed_root) == TailType.LIGHT) & ~np.isnan(
            result.parameters[:, 2]
        )
        simpler = dataclasses.replace(estimator, hold_shape=True, choose=False)
        refit = estimate(simpler, seen, np.zeros(len(shape)), light, whole)
        for free, held in zip(result[:3], refit[:3], strict=True):
            free[light] = held[light]
    return result


def _by_likelihood(
    estimator: Estimator, seen: Observations, shape: NDArray, wanted: NDArray, test: bool
) -> Estimate:
    parameters, covariance, log_likelihood, root = stationary.fit_cells(
        seen.samples,
        starting_values(seen, shape, wanted),
        estimator.over_threshold,
        estimator.hold_shape,
        stationary.NO_PRIOR if estimator.hold_shape else estimator.prior,
        test,
    )
    # The threshold's own term is the constant -n; without it this is the GPD's likelihood.
    return Estimate(parameters, covariance, log_likelihood + seen.samples.threshold_weight, root)


def _by_moments(seen: Observations, shape: NDArray, wanted: NDArray, whole: bool) -> Estimate:
    data = (seen.leading, seen.samples.threshold, dense(shape))
    parameters = moments.moment_estimates(*data, True)
    parameters[~wanted] = np.nan
    blank = np.full(len(shape), np.nan)
    if not whole:
        return Estimate(parameters, blank.copy(), blank.copy(), blank)
    covariance = moments.moment_covariance(*data) + 0.0 * parameters[:, :, None]
    log_likelihood = stationary.log_likelihood_at(seen.samples, parameters)
    return Estimate(parameters, covariance, log_likelihood + seen.samples.threshold_weight, blank)
