"""The predictive law of a block maximum, by quadrature over the GEV's posterior.

With Λ(x) = λ·t(x) and t(x) = (1 + ξ(x - x₀)/s)^(-1/ξ), the prior dμ dσ/σ makes λ gamma given
(ξ, s). That leaves two dimensions.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_SHAPES = np.linspace(-0.88, 0.88, 23) + 1e-6  # and not exactly 0
_LOG_SCALES = np.linspace(-1.2, 1.2, 33)  # about a robust estimate
_SHAPE_SPREAD = 0.25  # of its normal prior


@dataclass(frozen=True)
class Predictive:
    """Arrays are (cells, nodes), or (cells, 1)."""

    median: NDArray
    scale: NDArray
    shape: NDArray
    total: NDArray  # Σ t of the maxima
    count: NDArray
    weight: NDArray

    @classmethod
    def of(cls, maxima: NDArray) -> "Predictive":
        """From (cells, blocks), where NaN is skipped."""
        count = (~np.isnan(maxima)).sum(axis=1, keepdims=True)
        ordered = np.sort(maxima, axis=1)
        low, median, high = (
            np.take_along_axis(ordered, (share * count).astype(int), 1) for share in (0.1, 0.5, 0.9)
        )
        shape, log_scale = (x.ravel() for x in np.meshgrid(_SHAPES, _LOG_SCALES))
        scale = (high - low) / 3 * np.exp(log_scale)
        total, logs = np.zeros((2, *scale.shape))
        for column in ordered.T[..., None]:
            log_t = -np.log1p(shape * (column - median) / scale) / shape  # NaN beyond an end
            total += np.where(np.isnan(column), 0.0, np.exp(log_t))
            logs += np.where(np.isnan(column), 0.0, log_t)
        density = (1 + shape) * logs - count * np.log(total) - (count - 1) * np.log(scale)
        density -= 0.5 * (shape / _SHAPE_SPREAD) ** 2
        density = np.where(np.isfinite(density), density, -np.inf)
        weight = np.exp(density - density.max(axis=1, keepdims=True))
        total = np.where(weight > 0, total, 1.0)
        return cls(median, scale, shape, total, count, weight / weight.sum(axis=1, keepdims=True))

    def chance(self, level: NDArray) -> NDArray:
        """That the next maximum exceeds each cell's level."""
        base = np.maximum(1 + self.shape * (level[:, None] - self.median) / self.scale, 0.0)
        above = -np.expm1(-self.count * np.log1p(base ** (-1 / self.shape) / self.total))
        return (self.weight * above).sum(axis=1)

    def level(self, chance: float) -> NDArray:
        unit, low = self.scale.mean(axis=1), np.full(len(self.median), -5.0)
        for halving in range(32):  # of an interval in the inverse hyperbolic sine
            middle = low + 10 / 2**halving
            is_low = self.chance(self.median.ravel() + unit * np.sinh(middle)) > chance
            low = np.where(is_low, middle, low)
        return np.where(
            np.isnan(self.weight[:, 0]), np.nan, self.median.ravel() + unit * np.sinh(low)
        )
