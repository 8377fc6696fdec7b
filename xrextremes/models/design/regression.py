"""Fitting a formula to a batch of cells."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.cells import dense
from xrextremes.kernels.likelihood.design import Designs, fit_designs
from xrextremes.kernels.likelihood.stationary import NO_PRIOR, Prior
from xrextremes.models.design.formula import INTERCEPTS, Formula, Term
from xrextremes.models.design.standardising import Standardisation
from xrextremes.models.laws import LOCATION, LOG_RATE, SCALE, SHAPE
from xrextremes.models.observations import last_of_block


class Points(NamedTuple):
    """(cells, points per group, groups), with the weights of `kernels.likelihood.terms`."""

    values: NDArray
    a: NDArray
    b: NDArray

    @classmethod
    def of(cls, extremes: NDArray, over_threshold: bool) -> "Points":
        """Each block or event is a group."""
        values = extremes.astype(float)
        if values.ndim == 2:
            ones = np.ones((1, 1, values.shape[1]))
            return cls(values[:, None], ones, ones * (not over_threshold))
        ranked = -np.sort(-values, axis=2)
        values, last = ranked.swapaxes(1, 2), last_of_block(ranked).swapaxes(1, 2)
        return cls(values, np.ones((1, *values.shape[1:])), last)

    @property
    def present(self) -> NDArray:
        return np.asarray(~np.isnan(self.values).all(axis=1))


class Maximum(NamedTuple):
    """Of a standardised likelihood; NaN in cells without one."""

    theta: NDArray
    covariance: NDArray
    log_likelihood: NDArray


@dataclass(frozen=True)
class Regression:
    """A batch's points and design, standardised for the kernel."""

    designs: Designs
    units: Standardisation

    @classmethod
    def of(
        cls, points: Points, columns: NDArray, units: Standardisation, prior: Prior = NO_PRIOR
    ) -> "Regression":
        """`columns` are (cells or 1, coefficients, groups)."""
        designs = Designs(
            values=dense(units.values(points.values)),
            a=dense(points.a),
            b=dense(points.b),
            design=dense(units.columns(columns)),
            roles=dense(units.formula.roles, int),
            log_link=units.formula.log_scale,
            prior=prior,
        )
        return cls(designs, units)

    def maximise(self, theta: NDArray, free: NDArray, tolerance: float = 0.0) -> Maximum:
        return Maximum(*fit_designs(self.designs, dense(theta), dense(free, bool), tolerance))

    def in_own_units(self, found: Maximum) -> Maximum:
        return Maximum(
            self.units.coefficients(found.theta),
            self.units.covariance(found.covariance),
            self.units.log_likelihood(found.log_likelihood, self.designs.values),
        )


def from_stationary(formula: Formula, start: NDArray) -> NDArray:
    """Standard coefficients without slopes, in the units of the (cells, 3) `start` itself."""
    theta = np.zeros((len(start), len(formula.terms)))
    theta[:, SHAPE] = start[:, SHAPE]
    theta[np.isnan(start[:, SCALE]), SCALE] = np.nan  # which the kernel skips
    return theta


def regress_counts(
    formula: Formula, counts: NDArray, exposure: NDArray, columns: NDArray, to_fit: NDArray
) -> Maximum:
    """Poisson regression of yearly counts on the `columns` of the formula's terms of the rate.

    Its log-likelihood is the gain over a constant rate. A Gumbel point at 0 with unit scale has
    log λ = μ and Λ = exp μ, so the same kernel serves, with the log rate as the location.
    """
    total = counts.sum(axis=1)
    rate = total / exposure.sum(axis=1)
    slopes = [
        x._replace(role=LOCATION) for x in formula.terms if x.role == LOG_RATE and x.covariate
    ]
    gumbel = Formula((*(Term("", role) for role in range(INTERCEPTS)), *slopes), log_scale=True)
    columns = np.concatenate([columns[:, :1]] * (INTERCEPTS - 1) + [columns], axis=1)
    points = Points(
        np.where(exposure > 0, 0.0, np.nan)[:, None], counts[:, None], exposure[:, None]
    )
    start = np.stack([np.log(rate), np.where(to_fit, 1.0, np.nan), np.zeros(len(rate))], axis=1)
    units = Standardisation.of(gumbel, start[:, LOCATION], start[:, SCALE], columns, points.present)
    regression, kept = Regression.of(points, columns, units), gumbel.roles == LOCATION
    found = regression.in_own_units(regression.maximise(from_stationary(gumbel, start), kept[None]))
    gain = found.log_likelihood - total * (np.log(rate) - 1)
    return Maximum(found.theta[:, kept], found.covariance[:, kept][:, :, kept], gain)
