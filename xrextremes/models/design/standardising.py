"""Values near 0 in units of their scale, and covariates near 0 in units of their spread.

The optimiser's tolerances mean the same in every cell only in these units. The stationary kernels
standardise for themselves, as they load a cell.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xrextremes.models.design.formula import Formula
from xrextremes.models.laws import LOCATION, SCALE


def standard_values(
    values: NDArray | float, origin: NDArray | float, unit: NDArray | float
) -> NDArray:
    """`origin` and `unit` are numbers, or one for each row of the values."""
    rows = (..., *[None] * (np.ndim(values) - np.ndim(origin)))
    return (values - np.asarray(origin)[rows]) / np.asarray(unit)[rows]


def centre_and_spread(columns: NDArray, present: NDArray) -> tuple[NDArray, NDArray]:
    """Of (cells or 1, k, groups) columns over the `present` groups; NaN if one lacks a value."""
    if len(columns) == 1 and present.all():
        present = present[:1]
    kept, count = np.where(present[:, None], columns, 0.0), present.sum(axis=1)[:, None]
    centre = kept.sum(axis=2) / count
    squares = np.where(present[:, None], kept - centre[..., None], 0.0) ** 2
    return centre, np.sqrt(squares.sum(axis=2) / count)


def is_singular(columns: NDArray, present: NDArray) -> NDArray:
    """Whether the covariates of one parameter are constant or collinear where there are data."""
    centre, spread = centre_and_spread(columns, present)
    is_constant = (spread <= 1e-12 * np.abs(centre)).any(axis=1)
    if columns.shape[1] < 2:
        return is_constant
    scores = np.where(present[: len(centre), None], standard_values(columns, centre, spread), 0.0)
    scores = np.nan_to_num(scores, posinf=0.0, neginf=0.0)
    least = np.linalg.eigvalsh(scores @ scores.swapaxes(1, 2))[:, 0]
    return is_constant | (least < 1e-8 * present.shape[1])


@dataclass(frozen=True)
class Standardisation:
    """The change of units for a design, and for its coefficients."""

    formula: Formula
    origin: NDArray  # (cells,): NaN in either leaves a cell out
    unit: NDArray
    centre: NDArray  # (cells or 1, coefficients): 0 but for covariates
    spread: NDArray  # 1 but for covariates

    @classmethod
    def of(
        cls, formula: Formula, origin: NDArray, unit: NDArray, columns: NDArray, present: NDArray
    ) -> "Standardisation":
        centre, spread = centre_and_spread(columns, present)
        slopes = formula.is_slope
        if not slopes.any():  # so that all cells go on sharing their columns
            centre, spread = centre[:1], spread[:1]
        return cls(
            formula, origin, unit, np.where(slopes, centre, 0.0), np.where(slopes, spread, 1.0)
        )

    def values(self, values: NDArray) -> NDArray:
        return standard_values(values, self.origin, self.unit)

    def columns(self, columns: NDArray) -> NDArray:
        return standard_values(columns, self.centre, self.spread)

    @property
    def _units(self) -> NDArray:
        roles = self.formula.roles
        has_units = (roles == LOCATION) | ((roles == SCALE) & (not self.formula.log_scale))
        return np.where(has_units, self.unit[:, None], 1.0) / self.spread

    @property
    def _offset(self) -> NDArray:
        offset = np.zeros((len(self.unit), len(self.formula.terms)))
        offset[:, LOCATION] = self.origin
        offset[:, SCALE] = np.log(self.unit) if self.formula.log_scale else 0.0
        return offset

    @property
    def jacobian(self) -> NDArray:
        """Of the user's coefficients in the standard ones."""
        units, terms = self._units, np.arange(len(self.formula.terms))
        jacobian = np.zeros((*units.shape, len(terms)))
        jacobian[:, self.formula.roles, terms] = -self.centre * units  # intercepts are at 0
        jacobian[:, terms, terms] = units
        return jacobian

    def coefficients(self, theta: NDArray) -> NDArray:
        return np.einsum("cij,cj->ci", self.jacobian, theta) + self._offset

    def theta(self, coefficients: NDArray) -> NDArray:
        """The inverse of `coefficients`."""
        to_intercepts = np.eye(len(self.formula.terms))[self.formula.roles]
        centred = coefficients + (coefficients * self.centre) @ to_intercepts
        return (centred - self._offset) / self._units

    def covariance(self, standard: NDArray) -> NDArray:
        return self.jacobian @ standard @ self.jacobian.swapaxes(1, 2)

    def log_likelihood(self, standard: NDArray, values: NDArray) -> NDArray:
        count = (~np.isnan(values)).reshape(len(values), -1).sum(axis=1)
        return standard - count * np.log(self.unit)
