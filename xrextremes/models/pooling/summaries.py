"""A cell's law as a centre, a spread and a skew, whose errors are nearly unrelated.

For blocks they are the L-moments of the maximum. For peaks they are the threshold and the mean
excess. The skew stands for the shape as the GEV's L-skewness.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel, gammaln

from xrextremes.models.laws import growth

_SHAPES = np.linspace(-0.95, 0.9, 1851)
_FINITE_MEAN = 0.8  # the highest shape from which a centre and a spread are worked out


def skew_of(shape: NDArray) -> NDArray:
    three, two = np.log(3), np.log(2)
    return 2 * growth(np.asarray(three), shape) / growth(np.asarray(two), shape) - 3


def shape_of(skew: NDArray) -> NDArray:
    return np.interp(skew, skew_of(_SHAPES), _SHAPES)


def l_moments(values: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The first three of (cells, n), without their NaN."""
    ordered = np.sort(values, axis=1)
    count = (~np.isnan(ordered)).sum(axis=1)
    lowest = ordered[:, 0]
    ordered = np.fmax(ordered - lowest[:, None], 0.0)
    rank = np.arange(ordered.shape[1])
    b0 = ordered.sum(axis=1) / count
    b1 = (ordered * rank).sum(axis=1) / (count * (count - 1))
    b2 = (ordered * (rank * (rank - 1))).sum(axis=1) / (count * (count - 1) * (count - 2))
    return lowest + b0, 2 * b1 - b0, 6 * b2 - 6 * b1 + b0


def standard_moments(shape: NDArray, part: float) -> tuple[NDArray, NDArray]:
    """The mean and the L-scale of a standard GEV's maximum over this part of a block."""
    shape = np.minimum(shape, _FINITE_MEAN)
    is_small = np.abs(shape) < 1e-6
    reduced = np.log(part) + np.where(is_small, np.euler_gamma, gammaln(1 - shape) / shape)
    spread = np.exp(shape * reduced) * np.log(2) * exprel(shape * np.log(2))
    return growth(reduced, shape), spread


def mean_excess(shape: NDArray) -> NDArray:
    """Of a standard GPD."""
    return 1 / (1 - np.minimum(shape, _FINITE_MEAN))
