"""The error of an adjustment, in the intervals and the predictive levels of any model."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import exprel

from xrextremes.core.cells import Arrays, Input
from xrextremes.core.results import optional_inputs
from xrextremes.models.datasets import ADJUSTMENT_ERRORS
from xrextremes.models.intervals.levels import SIDES, LevelBatch
from xrextremes.models.laws import bisect

_SCORES = np.linspace(-4, 4, 21)
_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_HALVINGS = 24
_FURTHEST = 16  # standard errors by which a predictive level may rise


def adjustment_inputs(fit: xr.Dataset) -> dict[str, Input]:
    return optional_inputs(fit, *ADJUSTMENT_ERRORS)


class AdjustmentError(NamedTuple):
    """Two independent errors: one shifts all levels, and one stretches them from a pivot.

    This form holds any error that is linear in the level. The stretch is log-normal, so the error
    of a plain factor, whose pivot is 0, never changes a level's sign.
    """

    pivot: NDArray
    absolute: NDArray
    relative: NDArray

    @classmethod
    def of(cls, batch: Arrays) -> "AdjustmentError | None":
        """With a last axis for the periods; None for a fit that was not adjusted."""
        if ADJUSTMENT_ERRORS[0] not in batch:
            return None
        return cls(*(batch[name][..., None] for name in ADJUSTMENT_ERRORS))

    def widened(
        self, level: NDArray, bounds: NDArray, quantile: float, is_linear: bool = False
    ) -> NDArray:
        """The bounds with this error added in quadrature, on each side."""
        centre = np.where(np.isnan(level), bounds.mean(axis=-1), level)  # of a posterior alone
        height, centre = (centre - self.pivot)[..., None], centre[..., None]
        stretch = SIDES * np.sign(height) * quantile * self.relative[..., None]
        stretched = height * (stretch if is_linear else np.expm1(stretch))
        added = np.hypot(stretched, quantile * self.absolute[..., None])
        widened = centre + SIDES * np.hypot(bounds - centre, added)
        return np.where(np.isfinite(centre), widened, bounds)

    def narrowed(
        self, level: NDArray, bounds: NDArray, quantile: float, is_linear: bool
    ) -> NDArray:
        """The bounds without this error: the inverse of `widened`."""
        centre = level[..., None]
        added = self.widened(level, centre + 0 * SIDES, quantile, is_linear) - centre
        return centre + SIDES * np.sqrt(np.maximum((bounds - centre) ** 2 - added**2, 0.0))

    def predictive(self, batch: LevelBatch, levels: NDArray) -> NDArray:
        """The levels whose chance, averaged over this error too, is that of their period.

        The predictive distribution is taken as the fitted one, stretched to pass through `levels`.
        """
        estimate = batch.level
        stretch = np.fmax(1 + (levels - estimate) / batch.height, 1.0)
        exposure = batch.recurrence.exposure(batch.fitted)[:, None, None]
        lowest = batch.base[..., None] if batch.spec.kind.over_threshold else -np.inf
        target = np.expm1(-exposure[..., 0] * np.exp(-batch.reduced))

        def is_low(trial: NDArray) -> NDArray:
            error, skew = self.at(trial)
            moves = error[..., None] * _SCORES * exprel(-skew[..., None] * _SCORES)
            apart = ((trial - levels)[..., None] - moves) / stretch[..., None]
            fitted = (estimate[..., None] + apart).reshape(len(levels), -1)
            reduced = np.fmax(batch.law.reduced(fitted).reshape(apart.shape), lowest)
            return np.expm1(-exposure * np.exp(-reduced)) @ _WEIGHTS < target

        error = self.at(levels)[0]
        found = bisect(is_low, levels - error, levels + _FURTHEST * error, _HALVINGS)
        if batch.spec.kind.over_threshold:  # no storm under it was counted, which pulls levels down
            found = np.maximum(found, levels)
        # A cell with only a posterior has no fitted curve, and rises by one standard error.
        return np.where(np.isnan(estimate), levels + error, found)

    def at(self, levels: NDArray) -> tuple[NDArray, NDArray]:
        """The standard error of these levels, and the skew that its stretching part gives it."""
        height = levels - self.pivot
        error = np.hypot(self.absolute, self.relative * height)
        return error, np.nan_to_num(self.relative**2 * height / error)
