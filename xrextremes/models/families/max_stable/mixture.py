"""The law of a value of the process whose margin differs from month to month."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xrextremes.models import laws
from xrextremes.models.families.max_stable.upcrossings import LOG_A, SIZE, DependentLaw
from xrextremes.models.laws import LOG_RATE, SCALE, SHAPE


@dataclass(frozen=True, kw_only=True)
class MixtureLaw(DependentLaw):
    """Its tail measure is the sum over the months of their shares times their own."""

    parameters: NDArray  # (cells, months, 4): each month's GPD, and the log of its rate
    loadings: NDArray  # (cells, months, 4, coefficients)
    shares: NDArray  # (cells, months)

    @property
    def floor(self) -> NDArray:
        return self.threshold - self.parameters[:, :, SCALE].mean(axis=1, keepdims=True)

    def _measures(self, level: NDArray) -> tuple[NDArray, NDArray]:
        """(cells, months, k), and the variates in each month's GPD."""
        variates = laws.reduced_at(self.parameters[..., :LOG_RATE], level[:, None])
        rates = self.shares * np.exp(self.parameters[..., LOG_RATE])
        return np.where(
            self.shares[..., None] > 0, rates[..., None] * np.exp(-variates), 0
        ), variates

    def reduced(self, level: NDArray) -> NDArray:
        is_known = (level >= self.threshold) & self.shares.any(axis=1, keepdims=True)
        return np.where(is_known, -np.log(self._measures(level)[0].sum(axis=1)), np.nan)

    def level(self, reduced: NDArray) -> NDArray:
        """Between the lowest and the highest that any month would give if all were like it."""
        shift = self.parameters[..., LOG_RATE] + np.log(self.shares.sum(axis=1, keepdims=True))
        each = laws.level_at(self.parameters[..., :LOG_RATE], reduced[:, None] + shift[..., None])
        each = np.where(self.shares[..., None] > 0, each, np.nan)
        low, high = np.fmin.reduce(each, axis=1), np.fmax.reduce(each, axis=1)
        target, steps = np.exp(-reduced), 50 if each.shape[1] > 1 else 0
        return laws.bisect(lambda x: self._measures(x)[0].sum(axis=1) > target, low, high, steps)

    def gradient(self, reduced: NDArray) -> NDArray:
        """Each month's own, weighted by its share in the density at the level."""
        measures, variates = self._measures(self.level(reduced))
        variates = np.where(measures > 0, variates, 0.0)
        scale, shape = (self.parameters[..., role, None] for role in (SCALE, SHAPE))
        slopes = scale * np.exp(shape * variates)  # of the level in the variate
        own = laws.level_gradient(self.parameters[..., :LOG_RATE], variates)
        own[..., SCALE] *= scale
        own = np.concatenate([own, slopes[..., None]], axis=-1) @ self.loadings
        density: Any = measures / slopes
        total = density.sum(axis=1)
        gradient = (density[..., None] * own).sum(axis=1) / total[..., None]
        gradient[..., LOG_A:SIZE] = self.dependence_gradient(reduced, measures.sum(axis=1) / total)
        return gradient
