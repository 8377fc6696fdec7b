"""How far sites differ, and how that grows with their distance: by restricted likelihood."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import expit, softmax

_BLOCK = 260  # sites; larger networks are scored as independent blocks of neighbours
_RANGE_SPREAD = 1.5  # of the prior on the log range, around a third of the network's extent
_JITTER = 1e-6  # share of the variance, which keeps two sites at one place solvable


class Variogram(NamedTuple):
    """The covariance of two places is `sill · exp(-distance / range)`."""

    sill: float
    range: float
    nugget: float  # the variance that each place has to itself

    def between(self, distances: NDArray) -> NDArray:
        covariance = np.exp(distances * (-1 / self.range))
        covariance *= self.sill
        return covariance

    def of_sites(self, distances: NDArray, noise: NDArray) -> NDArray:
        """(..., sites, sites), with each site's sampling variance. One place has one nugget."""
        covariance, diagonal = self.between(distances), np.arange(noise.shape[-1])
        covariance[distances == 0] += self.nugget
        covariance[..., diagonal, diagonal] += noise + _JITTER * (self.sill + self.nugget)
        return covariance


def _blocks(points: NDArray, sites: NDArray) -> list[NDArray]:
    if len(sites) <= _BLOCK:
        return [sites]
    order = np.argsort(points[sites, np.ptp(points[sites], axis=0).argmax()], kind="stable")
    return [x for half in np.array_split(sites[order], 2) for x in _blocks(points, half)]


def estimate(
    points: NDArray, design: NDArray, values: NDArray, noise: NDArray, has_field: bool
) -> Variogram:
    """The values are in units of the scatter that is expected before any site is seen.

    The scatter has a half-normal prior of that size, and the covariates' slopes a normal one. The
    range and the field's share are at their posterior mode. The variance is its posterior mean, so
    that a few sites which happen to agree don't claim too much.
    """
    blocks = [(x, cdist(points[x], points[x])) for x in _blocks(points, np.arange(len(values)))]
    extent = max(float(np.linalg.norm(np.ptp(points, axis=0))), 1e-3)
    columns = np.column_stack([design, values])

    def variogram(theta: NDArray) -> Variogram:
        variance, share = math.exp(2 * theta[0]), has_field * expit(theta[1])
        return Variogram(variance * share, extent / 3 * math.exp(theta[2]), variance * (1 - share))

    def cost(theta: NDArray) -> float:
        """Minus the log posterior, in the log scatter, the share's logit and the log range."""
        products, total = np.diag([*slope_precision(design), 1e-12]), 0.0
        for sites, distances in blocks:
            root = cholesky(variogram(theta).of_sites(distances, noise[sites]), True, True, False)
            whitened = solve_triangular(root, columns[sites], lower=True, check_finite=False)
            products += whitened.T @ whitened
            total += np.log(root.diagonal()).sum()
        pivots = np.linalg.cholesky(products).diagonal()
        total += np.log(pivots[:-1]).sum() + pivots[-1] ** 2 / 2
        of_share = np.logaddexp(0, theta[1]) + np.logaddexp(0, -theta[1])
        of_scatter = math.exp(2 * theta[0]) / 2 - theta[0]
        return float(total + of_scatter + of_share + (theta[2] / _RANGE_SPREAD) ** 2 / 2)

    limits = [(-9, 4), (-8, 8), (-8, 4)]
    options = {"ftol": 1e-13, "gtol": 1e-6}
    mode = minimize(cost, np.array([-0.5, 0, 0]), jac="3-point", bounds=limits, options=options).x
    steps = np.outer(np.linspace(-1, 1, 21) * min(5, 9 / math.sqrt(len(values))), [1, 0, 0])
    weights = softmax([-cost(mode + step) for step in steps])
    mode[0] += math.log(weights @ np.exp(2 * steps[:, 0])) / 2
    return variogram(mode)


def slope_precision(design: NDArray) -> NDArray:
    """Of the prior on the coefficients, which is flat for the intercept."""
    return np.minimum(np.arange(design.shape[1]), 1.0)
