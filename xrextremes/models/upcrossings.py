"""The chance of an up-crossing per step under a max-stable fit, and the levels that follow."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import erf, exprel

from xrextremes.core import arguments
from xrextremes.core.calendars import HOUR
from xrextremes.core.cells import Arrays
from xrextremes.core.results import sign_of
from xrextremes.models import law
from xrextremes.models.options import Conditions, refuse_others


@dataclass(frozen=True)
class Clock:
    """The reference step at which storms are counted, in hours."""

    step: float
    steps_per_year: float
    sign: int
    annual: bool = False

    @classmethod
    def of(cls, fit: xr.Dataset, conditions: Conditions) -> "Clock":
        refuse_others(conditions, ("step",), "a max-stable fit")
        step = fit.attrs.get("step", "1h") if conditions.step is None else conditions.step
        hours = arguments.seconds("step", step) / HOUR
        annual = arguments.flag("annual_probability", conditions.annual_probability)
        return cls(hours, float(fit.attrs["season_hours"]) / hours, sign_of(fit), annual)

    @property
    def attrs(self) -> dict[str, Any]:
        step = arguments.describe_duration(round(self.step * HOUR, 3))
        return {"step": step, "annual_probability": int(self.annual)}

    def turned(self, coefficients: NDArray) -> NDArray:
        return coefficients * np.array([self.sign, 1, 1, 1, 1])

    def measure(self, fitted: Arrays, levels: NDArray) -> NDArray:
        """Λ of (cells, k) levels; NaN under the threshold, where the model says nothing."""
        reduced = law.reduced_at(self.turned(fitted["coefficients"])[:, :3], self.sign * levels)
        return np.where(
            self.sign * (levels - fitted["threshold"][:, None]) >= 0, np.exp(-reduced), np.nan
        )

    def levels(self, coefficients: NDArray, periods: NDArray) -> NDArray:
        """(..., periods) for turned coefficients (..., 5)."""
        chance = (-np.log1p(-1 / periods) if self.annual else 1 / periods) / self.steps_per_year
        theta = extremal_index(coefficients, self.step)
        measure = first = chance / theta
        for _ in range(40):  # a contraction wherever Λ is small enough to be in the tail
            measure = np.minimum(first * np.exp(measure) / exprel(-theta * measure), 2.0)
        return law.level_at(
            coefficients[..., :3], -np.log(np.where(measure < 0.7, measure, np.nan))
        )


def extremal_index(coefficients: NDArray, lags: Any) -> NDArray:
    """θ = 2Φ(a/2) - 1 at lags in hours, along a last axis."""
    a = np.exp(coefficients[..., 3:4] + 0.5 * coefficients[..., 4:5] * np.log(lags))
    return erf(a / np.sqrt(8))


def upcrossing_chance(measure: NDArray, theta: NDArray) -> NDArray:
    return np.exp(-measure) * np.abs(np.expm1(-theta * measure))
