"""A cell's law as a centre, a spread and a skew, whose errors are nearly unrelated.

For blocks they are the L-moments of the maximum. For peaks they are the threshold, the mean excess,
and the shape expressed as the GEV's L-skewness. Slopes of the location are in units of the spread.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays
from xrextremes.models.design.formula import Formula
from xrextremes.models.laws import LOCATION, SCALE, SHAPE, Distribution, growth
from xrextremes.models.observations import l_moments

_SHAPES = np.linspace(-0.95, 0.9, 1851)
_FINITE_MEAN = 0.8  # the highest shape from which a centre and a spread are worked out


@dataclass(frozen=True)
class Summaries:
    """Converts (..., terms) coefficients of a formula to summaries, and back."""

    formula: Formula
    distribution: Distribution
    part: float | None  # of a block, whose maximum is summarised; None over a threshold

    def shape_of(self, skew: NDArray) -> NDArray:
        return np.interp(skew, self.distribution.skew(_SHAPES), _SHAPES)

    def standard(self, shape: NDArray) -> tuple[NDArray, NDArray]:
        """The centre and the spread at a location of 0 and a scale of 1."""
        shape = np.minimum(shape, _FINITE_MEAN)
        if self.part is None:
            return np.zeros(shape.shape), 1 / (1 - shape)
        mean, l_scale = self.distribution.moments(shape)
        factor = self.part**shape
        return growth(np.log(self.part), shape) + factor * mean, factor * l_scale

    def skew_error(self, shape_error: NDArray) -> NDArray:
        return self.distribution.skew(shape_error) - self.distribution.skew(np.zeros(1))

    def at_rate(
        self, threshold: NDArray, spread: NDArray, shape: NDArray, log_ratio: NDArray
    ) -> tuple[NDArray, NDArray]:
        """The threshold and the mean excess of peaks that are exp(`log_ratio`) times rarer."""
        scale = spread / self.standard(shape)[1]
        return threshold + scale * growth(log_ratio, shape), spread * np.exp(shape * log_ratio)

    @property
    def _location_slopes(self) -> NDArray:
        return self.formula.is_slope & (self.formula.roles == LOCATION)

    def of_coefficients(self, coefficients: NDArray) -> NDArray:
        summary, scale = coefficients.copy(), np.exp(coefficients[..., SCALE])
        centre, spread = self.standard(coefficients[..., SHAPE])
        summary[..., LOCATION] += scale * centre
        summary[..., SCALE] = scale * spread
        summary[..., SHAPE] = self.distribution.skew(coefficients[..., SHAPE])
        summary[..., self._location_slopes] /= summary[..., SCALE, None]
        return summary

    def to_coefficients(self, summary: NDArray) -> NDArray:
        coefficients, shape = summary.copy(), self.shape_of(summary[..., SHAPE])
        centre, spread = self.standard(shape)
        scale = summary[..., SCALE] / spread
        coefficients[..., LOCATION] -= scale * centre
        coefficients[..., SCALE], coefficients[..., SHAPE] = np.log(scale), shape
        coefficients[..., self._location_slopes] *= summary[..., SCALE, None]
        return coefficients

    def of_values(self, batch: Arrays) -> NDArray:
        """By the sample's L-moments, which need no estimate of the parameters."""
        mean, l_scale, third = l_moments(batch["extremes"].astype(float))
        columns = [mean, l_scale, third / l_scale]
        if self.part is None:
            excess = mean - batch["threshold"]
            rate = (~np.isnan(batch["extremes"])).sum(axis=1) / batch["observed"].sum(axis=1)
            skew = self.distribution.skew(2 - excess / l_scale)
            columns = [batch["threshold"], excess, skew, np.log(rate)]
        held = batch["held_shape"]
        columns[SHAPE] = np.where(np.isnan(held), columns[SHAPE], self.distribution.skew(held))
        return np.column_stack(columns)
