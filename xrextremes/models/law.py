"""Levels and probabilities of the GEV family on arrays, through the reduced variate w = -log Λ."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel


def growth(reduced: NDArray, shape: NDArray) -> NDArray:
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


def endpoint(parameters: NDArray) -> NDArray:
    location, scale, shape = np.moveaxis(parameters, -1, 0)
    return np.where(shape < 0, location - scale / shape, np.nan)


def standard_error(gradient: NDArray, covariance: NDArray) -> NDArray:
    """The delta method, for gradients (cells, k, p) and covariances (cells, p, p)."""
    return np.sqrt(np.maximum(np.einsum("ckp,ckp->ck", gradient @ covariance, gradient), 0.0))
