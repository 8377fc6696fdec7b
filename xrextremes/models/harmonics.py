"""Coles and Walshaw's model in a batch of cells: parameters as Fourier series in direction."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, fdtrc

from xrextremes.core.cells import dense
from xrextremes.kernels.design import Designs, cluster_derivatives, fit_designs
from xrextremes.kernels.moments import moment_estimates
from xrextremes.kernels.sandwich import jackknife_covariance
from xrextremes.models.datasets import PARAMETERS
from xrextremes.models.observations import last_of_block

_KEEP_HARMONIC = 0.01  # the p-value under which automatic selection keeps one


@dataclass(frozen=True)
class Basis:
    """The three intercepts, then the cosine and sine of each harmonic of each parameter."""

    orders: tuple[int, ...]

    @property
    def terms(self) -> list[tuple[int, int, str]]:
        """(parameter, harmonic, "cos" or "sin") of each coefficient."""
        waves = [
            (role, k, wave)
            for role, order in enumerate(self.orders)
            for k in range(1, order + 1)
            for wave in ("cos", "sin")
        ]
        return [(role, 0, "cos") for role in range(3)] + waves

    @property
    def labels(self) -> list[str]:
        return [PARAMETERS[role] + (f"_{wave}{k}" if k else "") for role, k, wave in self.terms]

    @property
    def roles(self) -> NDArray:
        return np.array([role for role, _, _ in self.terms])

    def columns(self, degrees: NDArray) -> NDArray:
        """(coefficients, directions)."""
        return np.stack([getattr(np, wave)(k * np.radians(degrees)) for _, k, wave in self.terms])

    def loadings(self, degrees: NDArray) -> NDArray:
        """(directions, 3, coefficients): from coefficients to location, scale and shape."""
        return self.columns(degrees).T[:, None] * np.eye(3)[self.roles].T

    def mask(self, orders: NDArray) -> NDArray:
        """Which coefficients belong to models of (cells, 3) lower orders."""
        return np.array([k for _, k, _ in self.terms]) <= orders[:, self.roles]


class HarmonicFit(NamedTuple):
    coefficients: NDArray
    covariance: NDArray
    naive_covariance: NDArray
    log_likelihood: NDArray
    years: NDArray


def _start(basis: Basis, degrees: NDArray, maxima: NDArray) -> NDArray:
    """Least squares through each direction's Gumbel estimate, from (cells, years, directions)."""
    cells, years, sectors = maxima.shape
    rows = dense(np.sort(maxima.swapaxes(1, 2).reshape(-1, years), axis=1))
    separate = moment_estimates(rows, np.full(len(rows), np.nan), np.zeros(len(rows)), False)
    separate = separate.reshape(cells, sectors, 3)
    start, columns = np.zeros((cells, len(basis.terms))), basis.columns(degrees)
    for role in range(2):
        own, known = columns[basis.roles == role], ~np.isnan(separate[:, :, role])
        ridge = np.diag([1e-12] + [1e-3] * (len(own) - 1))
        normal = (own * known[:, None]) @ own.T + ridge
        target = own @ np.nan_to_num(separate[:, :, role, None])
        start[:, basis.roles == role] = np.linalg.solve(normal, target)[..., 0]
    return start


def fit_harmonics(
    basis: Basis, degrees: NDArray, values: NDArray, orders: NDArray, wanted: NDArray
) -> HarmonicFit:
    """Fit (cells, years, rank, directions) values, descending in rank, at (cells, 3) orders."""
    cells, _, ranks, sectors = values.shape
    free = dense(basis.mask(orders), bool)
    start = _start(basis, degrees, values[:, :, 0]) * free
    origin, unit = start[:, 0].copy(), np.where(wanted & (start[:, 1] > 0), start[:, 1], np.nan)
    units = np.where(basis.roles < 2, unit[:, None], 1.0)
    start[:, 0] = 0.0
    last = last_of_block(values.swapaxes(2, 3)).swapaxes(2, 3).reshape(cells, -1, sectors)
    standard = (values.reshape(last.shape) - origin[:, None, None]) / unit[:, None, None]
    ones, columns = np.ones((1, *last.shape[1:])), basis.columns(degrees)[None]
    designs = Designs(dense(standard), ones, dense(last), dense(columns), basis.roles, False)
    theta, naive, log_likelihood = fit_designs(designs, dense(start / units), free, 0.0)
    covariance, years = jackknife_covariance(*cluster_derivatives(designs, theta, ranks), free, 1.0)
    # With fewer years than coefficients the sandwich is singular: lean a little on the naive one.
    covariance += (naive - covariance) / years[:, None, None]
    coefficients, squares = theta * units, units[:, :, None] * units[:, None, :]
    coefficients[:, 0] += origin
    log_likelihood = log_likelihood - (~np.isnan(standard)).sum(axis=(1, 2)) * np.log(unit)
    log_likelihood = np.where(np.isnan(covariance[:, 0, 0]), np.nan, log_likelihood)
    return HarmonicFit(coefficients, covariance * squares, naive * squares, log_likelihood, years)


def select_harmonics(
    basis: Basis, degrees: NDArray, values: NDArray, orders: NDArray, wanted: NDArray
) -> tuple[HarmonicFit, NDArray]:
    """From the given orders down: drop the weakest top harmonic until all the rest are needed."""
    orders = orders.copy()
    result = fit_harmonics(basis, degrees, values, orders, wanted)
    open_cells = np.flatnonzero(wanted)
    while len(open_cells):
        pvalues = _top_pvalues(
            basis, HarmonicFit(*(x[open_cells] for x in result)), orders[open_cells]
        )
        weakest = 2 - np.argmax(pvalues[:, ::-1], axis=1)
        drops = pvalues.max(axis=1) > _KEEP_HARMONIC
        open_cells = open_cells[drops]
        if len(open_cells):
            orders[open_cells, weakest[drops]] -= 1
            refit = fit_harmonics(
                basis, degrees, values[open_cells], orders[open_cells], wanted[open_cells]
            )
            for whole, part in zip(result, refit, strict=True):
                whole[open_cells] = part
    return result, orders


def _top_pvalues(basis: Basis, fit: HarmonicFit, orders: NDArray) -> NDArray:
    """Hotelling's test of each parameter's highest harmonic: 0 if it has none, 1 without a fit."""
    cells = np.arange(len(orders))[:, None]
    i = 3 + 2 * (np.cumsum((0, *basis.orders[:2])) + orders - 1)
    i = np.where(orders > 0, i, 0)
    x, y = fit.coefficients[cells, i], fit.coefficients[cells, i + 1]
    xx, xy, yy = (fit.covariance[cells, i + j, i + k] for j, k in ((0, 0), (0, 1), (1, 1)))
    statistic = (x * x * yy - 2 * x * y * xy + y * y * xx) / (xx * yy - xy * xy)
    years = fit.years[:, None]
    pvalues = fdtrc(2, years - 2, statistic * (years - 2) / (2 * (years - 1)))
    return np.where(orders > 0, np.nan_to_num(pvalues, nan=1.0), 0.0)


def adjusted_pvalue(statistic: float, covariance: NDArray, naive: NDArray, years: float) -> float:
    """P(Σ λᵢzᵢ² > statistic), with the λ of the tested blocks of the two covariances.

    The sum is matched to a scaled χ² by its first two moments, with Σλ² corrected for the noise of
    λ estimated from few years.
    """
    ratio = np.linalg.solve(naive, covariance)
    total, squares, freedom = np.trace(ratio), np.trace(ratio @ ratio), years - 1
    unbiased = (squares - total**2 / freedom) * freedom**2 / ((freedom - 1) * (freedom + 2))
    terms = np.clip(total**2 / max(unbiased, 1e-300), 1, len(ratio))
    return float(chdtrc(terms, terms * statistic / total))
