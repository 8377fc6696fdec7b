"""Fitted laws on arrays, in the upper tail, through the reduced variate w = -log Λ."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel, gammaln

from xrextremes.core.cells import Arrays

# The columns of an array of parameters. Fits with covariates add the rate of peaks.
LOCATION, SCALE, SHAPE, LOG_RATE = range(4)
PARAMETERS = ("location", "scale", "shape")


class Law(Protocol):
    """The laws of a batch of cells. Levels and variates are (cells, k)."""

    @property
    def covariance(self) -> NDArray:
        """The covariance of the law's p parameters, (cells, p, p)."""

    @property
    def freedom(self) -> Any:
        """The covariance's degrees of freedom, or None if it counts as known."""

    @property
    def floor(self) -> NDArray | None:
        """(cells, 1). If there is one, delta intervals are of the log of the height over it."""

    @property
    def shape(self) -> NDArray: ...

    @property
    def shape_error(self) -> NDArray: ...

    @property
    def maps(self) -> Arrays:
        """Values that depend on the climate or the direction, and so replace the fit's own."""

    def level(self, reduced: NDArray) -> NDArray: ...

    def reduced(self, level: NDArray) -> NDArray:
        """The inverse of `level`: infinite beyond an endpoint, NaN where the law says nothing."""

    def gradient(self, reduced: NDArray) -> NDArray:
        """A level's derivatives in the parameters, at a fixed return period: (cells, k, p)."""


class Distribution(NamedTuple):
    """A distribution of x = location + scale·(exp(shape·y) - 1)/shape, for a standard variate y.

    The GEV has a Gumbel y, the GPD an exponential one, and the generalised logistic a logistic one.
    """

    from_reduced: Callable[[NDArray], NDArray]  # the y that is as rare as a reduced variate
    to_reduced: Callable[[NDArray], NDArray]
    moments: Callable[[NDArray], tuple[NDArray, NDArray]]  # by shape: the standard mean and L-scale
    skew: Callable[[NDArray], NDArray]  # the L-skewness, which must rise with the shape
    estimate: Callable[..., Any] | None = None  # as `estimators.estimate`, which is the GEV's


def _gev_moments(shape: NDArray) -> tuple[NDArray, NDArray]:
    reduced = np.where(np.abs(shape) < 1e-6, np.euler_gamma, gammaln(1 - shape) / shape)
    return growth(reduced, shape), np.exp(shape * reduced) * growth(np.log(2), shape)


def _gev_skew(shape: NDArray) -> NDArray:
    return 2 * growth(np.log(3), shape) / growth(np.log(2), shape) - 3


EXTREME_VALUE = Distribution(np.asarray, np.asarray, _gev_moments, _gev_skew)  # the GEV and the GPD


@dataclass(frozen=True)
class ParametricLaw:
    """A `Distribution` with its parameters. For peaks, the location is the threshold."""

    parameters: NDArray  # (cells, 3)
    covariance: NDArray
    freedom: Any = None
    distribution: Distribution = EXTREME_VALUE
    floor = None

    @property
    def maps(self) -> Arrays:
        return {}

    @property
    def shape(self) -> NDArray:
        return self.parameters[:, SHAPE]

    @property
    def shape_error(self) -> NDArray:
        return np.sqrt(self.covariance[:, SHAPE, SHAPE])

    def level(self, reduced: NDArray) -> NDArray:
        return level_at(self.parameters, self.distribution.from_reduced(reduced))

    def reduced(self, level: NDArray) -> NDArray:
        return self.distribution.to_reduced(reduced_at(self.parameters, level))

    def gradient(self, reduced: NDArray) -> NDArray:
        return level_gradient(self.parameters, self.distribution.from_reduced(reduced))


@dataclass(frozen=True, kw_only=True)
class LocalLaw(ParametricLaw):
    """The law in one climate, direction or duration. Maps show its parameters."""

    of_rate: Arrays = field(default_factory=dict)  # for peaks: `rate` and `log_rate_variance`

    @property
    def maps(self) -> Arrays:
        estimates = with_errors(PARAMETERS, self.parameters, self.covariance)
        return estimates | self.of_rate | {"endpoint": endpoint(self.parameters)}


def stacked_parameters(fitted: Arrays) -> NDArray:
    return np.stack([fitted[name] for name in PARAMETERS], axis=-1)


def with_errors(names: Any, estimates: NDArray, covariance: NDArray) -> Arrays:
    """The leading columns of `estimates` under these names, each with its `_se`."""
    results = {}
    for i, name in enumerate(names):
        results[name], results[f"{name}_se"] = estimates[..., i], np.sqrt(covariance[..., i, i])
    return results


def growth(reduced: Any, shape: NDArray) -> NDArray:
    """The standardised level (exp(ξw) - 1)/ξ."""
    return reduced * exprel(shape * reduced)


def level_at(parameters: NDArray, reduced: NDArray) -> NDArray:
    """Levels, (..., k), for parameters (..., 3) and reduced variates (..., k)."""
    location, scale, shape = np.moveaxis(parameters[..., None], -2, 0)
    return location + scale * growth(reduced, shape)


def level_gradient(parameters: NDArray, reduced: NDArray) -> NDArray:
    """Derivatives of `level_at` in location, scale and shape, along a last axis."""
    _, scale, shape = np.moveaxis(parameters[..., None], -2, 0)
    u = shape * reduced
    ratio = exprel(u)
    slope = np.where(np.abs(u) < 1e-4, 0.5 + u / 3, (np.exp(u) - ratio) / u)
    return np.stack([np.ones_like(u), reduced * ratio, scale * reduced**2 * slope], axis=-1)


def reduced_at(parameters: NDArray, level: NDArray) -> NDArray:
    """The inverse of `level_at`; infinite beyond an endpoint."""
    location, scale, shape = np.moveaxis(parameters[..., None], -2, 0)
    z = (level - location) / scale
    return np.where(shape == 0, z, np.log1p(np.maximum(shape * z, -1.0)) / shape)


def shifted(parameters: NDArray, reduced: NDArray) -> NDArray:
    """The parameters of the same tail, with the location at this variate's level."""
    _, scale, shape = np.moveaxis(parameters, -1, 0)
    location = level_at(parameters, reduced[..., None])[..., 0]
    return np.stack([location, scale * np.exp(shape * reduced), shape], axis=-1)


def endpoint(parameters: NDArray) -> NDArray:
    location, scale, shape = np.moveaxis(parameters, -1, 0)
    return np.where(shape < 0, location - scale / shape, np.nan)


def log_likelihood(
    distribution: Distribution, parameters: NDArray, reduced: NDArray, tail_weights: Any
) -> NDArray:
    """The sum over each cell's (cells, m, k) variates; -inf if the law rules out a value.

    `parameters` are (cells, m or 1, 3). `tail_weights` are 1 at the smallest value of each block.
    """
    variate, step = distribution.from_reduced, 1e-4
    slope = (variate(reduced + step) - variate(reduced - step)) / (2 * step)
    scale, shape = parameters[..., SCALE, None], parameters[..., SHAPE, None]
    terms = np.log(scale * slope) + shape * variate(reduced) + reduced
    total = -np.nansum(terms + tail_weights * np.exp(-reduced), axis=(1, 2))
    total = np.where(np.isinf(reduced).any(axis=(1, 2)), -np.inf, total)
    return np.where(np.isnan(reduced).all(axis=(1, 2)), np.nan, total)


def standard_error(gradient: NDArray, covariance: NDArray) -> NDArray:
    """The delta method, for gradients (cells, k, p) and covariances (cells, p, p)."""
    return np.sqrt(np.maximum(np.einsum("ckp,ckp->ck", gradient @ covariance, gradient), 0.0))


def inverse(matrices: NDArray) -> NDArray:
    """A singular matrix gives NaN, so that one cell can't stop the others."""
    determinant = np.linalg.det(np.nan_to_num(matrices))[..., None, None]
    is_finite = np.isfinite(matrices).all(axis=(-2, -1), keepdims=True)
    is_regular = is_finite & np.isfinite(determinant) & (determinant != 0)
    regular = np.where(is_regular, matrices, np.eye(matrices.shape[-1]))
    return np.where(is_regular, np.linalg.inv(regular), np.nan)


def free_inverse(information: NDArray, free: NDArray) -> NDArray:
    """The inverse over the `free` parameters, and 0 for those that are held."""
    both = free[..., :, None] & free[..., None, :]
    return inverse(np.where(both, information, np.eye(free.shape[-1]))) * both


def bisect(
    is_low: Callable[[NDArray], NDArray], low: NDArray, high: NDArray, steps: int
) -> NDArray:
    """The point of each bracket at which `is_low` turns false."""
    for _ in range(steps):
        middle = (low + high) / 2
        is_below = is_low(middle)
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return (low + high) / 2
