"""Coles and Walshaw's model in a batch of cells: parameters as Fourier series in direction."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtrc

from xrextremes.core.cells import dense
from xrextremes.kernels.likelihood.design import cluster_derivatives
from xrextremes.kernels.likelihood.moments import moment_estimates
from xrextremes.models.design.formula import DIRECTION, Formula
from xrextremes.models.design.regression import Points, Regression
from xrextremes.models.design.standardising import Standardisation
from xrextremes.models.intervals.by_year import sandwich_by_year
from xrextremes.models.laws import LOCATION, SCALE, SHAPE
from xrextremes.models.observations import last_of_block

_KEEP_HARMONIC = 0.01  # the p-value under which automatic selection keeps one


@dataclass(frozen=True)
class Sectors:
    """A batch's storms, and what the model takes as given."""

    formula: Formula
    degrees: NDArray
    values: NDArray  # (cells, years, rank, directions), descending in rank
    covariates: Mapping[str, NDArray]  # (cells or 1, years)
    held_shape: NDArray  # NaN where it is estimated
    design_effect: NDArray
    members: int

    def take(self, cells: NDArray) -> "Sectors":
        covariates = {k: x[cells] if len(x) > 1 else x for k, x in self.covariates.items()}
        chosen = self.held_shape[cells], self.design_effect[cells]
        return Sectors(
            self.formula, self.degrees, self.values[cells], covariates, *chosen, self.members
        )

    @property
    def maxima(self) -> NDArray:
        return self.values[:, :, 0]

    def columns(self) -> NDArray:
        """(cells or 1, terms, groups). A group is a direction; with covariates, in one year."""
        values = {name: x[:, :, None] for name, x in self.covariates.items()}
        columns = self.formula.columns(values | {DIRECTION: self.degrees[None, None]})
        return columns.reshape(len(columns), -1, len(self.formula.terms)).swapaxes(1, 2)

    def points(self) -> Points:
        last = last_of_block(self.values.swapaxes(2, 3)).swapaxes(2, 3)
        cells, _, ranks, sectors = self.values.shape
        if self.covariates:
            values, last = (x.swapaxes(1, 2).reshape(cells, ranks, -1) for x in (self.values, last))
        else:
            values, last = (x.reshape(cells, -1, sectors) for x in (self.values, last))
        return Points(values, np.ones((1, *values.shape[1:])), last)


class HarmonicFit(NamedTuple):
    coefficients: NDArray
    covariance: NDArray
    naive_covariance: NDArray
    log_likelihood: NDArray
    years: NDArray


def _start(sectors: Sectors) -> NDArray:
    """Least squares through each direction's estimate at a shape of 0, or at the held one."""
    cells, years, count = sectors.maxima.shape
    formula, shape = sectors.formula, np.nan_to_num(sectors.held_shape)
    rows = dense(np.sort(sectors.maxima.swapaxes(1, 2).reshape(-1, years), axis=1))
    given = rows, np.full(len(rows), np.nan), np.repeat(shape, count)
    separate = moment_estimates(*given, exact=False).reshape(cells, count, -1)
    start = np.zeros((cells, len(formula.terms)))
    columns = formula.columns(
        dict.fromkeys(sectors.covariates, np.zeros(1)) | {DIRECTION: sectors.degrees}
    ).T
    for role in (LOCATION, SCALE):
        terms = (formula.roles == role) & ~formula.is_slope
        own, known = columns[terms], ~np.isnan(separate[:, :, role])
        ridge = np.diag([1e-12] + [1e-3] * (len(own) - 1))
        normal = (own * known[:, None]) @ own.T + ridge
        target = own @ np.nan_to_num(separate[:, :, role, None])
        start[:, terms] = np.linalg.solve(normal, target)[..., 0]
    start[:, SHAPE] = shape
    return start


def _yearly_derivatives(
    regression: Regression, theta: NDArray, shape: tuple[int, ...]
) -> tuple[NDArray, NDArray]:
    """Of the likelihood of each year, for values of this (cells, years, rank, directions) shape."""
    designs, (cells, years, ranks, sectors) = regression.designs, shape
    if designs.values.shape[2] == sectors and designs.values.shape[1] == years * ranks:
        return cluster_derivatives(designs, theta, ranks)

    def by_year(array: NDArray) -> NDArray:  # each year as a cell of its own
        split = array.reshape(*array.shape[:2], years, sectors).swapaxes(1, 2)
        return dense(split.reshape(-1, array.shape[1], sectors))

    split: dict[str, Any] = {
        x: by_year(getattr(designs, x)) for x in ("values", "a", "b", "design")
    }
    yearly = designs._replace(**split)
    scores, slopes = cluster_derivatives(yearly, np.repeat(theta, years, axis=0), ranks)
    return scores.reshape(cells, years, -1), slopes.reshape(cells, years, *slopes.shape[2:])


def fit_harmonics(sectors: Sectors, orders: NDArray, to_fit: NDArray) -> HarmonicFit:
    """At (cells, 3) orders, which may be lower than the formula's."""
    formula = sectors.formula
    included = np.array([x.harmonic for x in formula.terms]) <= orders[:, formula.roles]
    free = dense(included, bool).copy()
    free[:, SHAPE] = np.isnan(sectors.held_shape)
    start, points, columns = _start(sectors) * included, sectors.points(), sectors.columns()
    unit = np.where(to_fit & (start[:, SCALE] > 0), start[:, SCALE], np.nan)
    units = Standardisation.of(formula, start[:, LOCATION], unit, columns, points.present)
    regression = Regression.of(points, columns, units)
    found = regression.maximise(units.theta(start), free)
    derivatives = _yearly_derivatives(regression, found.theta, sectors.values.shape)
    covariance, years = sandwich_by_year(
        derivatives, free, found.covariance, sectors.members, sectors.design_effect, share=1.0
    )
    coefficients, naive, log_likelihood = regression.in_own_units(found)
    log_likelihood = np.where(np.isnan(covariance[:, LOCATION, LOCATION]), np.nan, log_likelihood)
    return HarmonicFit(coefficients, units.covariance(covariance), naive, log_likelihood, years)


def select_harmonics(
    sectors: Sectors, orders: NDArray, to_fit: NDArray
) -> tuple[HarmonicFit, NDArray]:
    """From the given orders down: drop the weakest top harmonic until all the rest are needed."""
    orders = orders.copy()
    result = fit_harmonics(sectors, orders, to_fit)
    open_cells = np.flatnonzero(to_fit)
    while len(open_cells):
        current = HarmonicFit(*(x[open_cells] for x in result))
        pvalues = _top_pvalues(sectors.formula, current, orders[open_cells])
        weakest = SHAPE - np.argmax(pvalues[:, ::-1], axis=1)  # of equal ones, the last
        drops = pvalues.max(axis=1) > _KEEP_HARMONIC
        open_cells = open_cells[drops]
        if len(open_cells):
            orders[open_cells, weakest[drops]] -= 1
            refit = fit_harmonics(sectors.take(open_cells), orders[open_cells], to_fit[open_cells])
            for array, part in zip(result, refit, strict=True):
                array[open_cells] = part
    return result, orders


def _top_pvalues(formula: Formula, fit: HarmonicFit, orders: NDArray) -> NDArray:
    """Hotelling's test of each parameter's highest harmonic: 0 if it has none, 1 without a fit."""
    cosines = np.zeros((SHAPE + 1, orders.max() + 1), int)  # its sine follows each
    for i, term in enumerate(formula.terms):
        if 0 < term.harmonic <= orders.max() and term.wave == "cos":
            cosines[term.role, term.harmonic] = i
    cells, i = np.arange(len(orders))[:, None], cosines[np.arange(SHAPE + 1), orders]
    x, y = fit.coefficients[cells, i], fit.coefficients[cells, i + 1]
    xx, xy, yy = (fit.covariance[cells, i + j, i + k] for j, k in ((0, 0), (0, 1), (1, 1)))
    statistic = (x * x * yy - 2 * x * y * xy + y * y * xx) / (xx * yy - xy * xy)
    years = fit.years[:, None]
    pvalues = fdtrc(2, years - 2, statistic * (years - 2) / (2 * (years - 1)))
    return np.where(orders > 0, np.nan_to_num(pvalues, nan=1.0), 0.0)
