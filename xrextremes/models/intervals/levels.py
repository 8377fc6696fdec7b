"""What an interval method is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, Input
from xrextremes.models.estimators import Estimator
from xrextremes.models.options import IntervalOptions
from xrextremes.models.recurrence import Recurrence
from xrextremes.models.spec import Spec

SIDES = np.array([-1.0, 1.0])


@dataclass(frozen=True, kw_only=True)
class LevelBatch:
    """A batch of fitted cells, and the levels that are asked of them."""

    spec: Spec
    estimator: Estimator
    law: Any  # the family's own kind of `Law`
    recurrence: Recurrence
    periods: NDArray
    reduced: NDArray  # (cells, periods)
    fitted: Arrays
    options: IntervalOptions

    @property
    def level(self) -> NDArray:
        return self.law.level(self.reduced)

    @property
    def base(self) -> NDArray:
        """The (cells, 1) reduced variate of the threshold, or else of the location."""
        if "threshold" not in self.fitted:
            return np.zeros_like(self.reduced[:, :1])
        return np.nan_to_num(self.law.reduced(self.fitted["threshold"][:, None]))

    @property
    def height(self) -> NDArray:
        """Each level's height over the threshold or location, but at least about two scales."""
        base, has_threshold = self.base, "threshold" in self.fitted
        bottom = self.fitted["threshold"][:, None] if has_threshold else self.law.level(base)
        return self.law.level(np.maximum(self.reduced, base + 2)) - bottom


class Levels(NamedTuple):
    """The last axis of bounds is (lower, upper)."""

    bounds: NDArray  # (cells, periods, 2)
    shape_bounds: NDArray  # (cells, 2)
    caution: Any = 0  # of each level
    failed_replicates: NDArray | None = None

    @classmethod
    def split(cls, bounds: NDArray, **others: Any) -> "Levels":
        """From the bounds of the levels, and last of the shape."""
        return cls(bounds[:, :-1], bounds[:, -1], **others)


@dataclass(frozen=True, kw_only=True)
class IntervalMethod:
    bounds: Callable[[LevelBatch], Levels]
    inputs: Callable[[xr.Dataset, Spec], dict[str, Input]] = lambda fit, spec: {}
    predictive: Callable[[LevelBatch], NDArray] | None = None  # levels, if it is a posterior
    needs_gev: bool = False  # whether it is only valid for the GEV and the GPD
    includes_rate: bool = False  # whether the Poisson error of a rate of peaks is in its bounds
    is_linear: bool = False  # whether a rate's error is to be added by the delta method too
    turns_back: bool = False  # whether its lower bound would fall at long periods
    replicates: int | None = None  # by default, if it resamples
    cells_per_task: int = 8192


def symmetric(centre: NDArray, half_width: NDArray) -> NDArray:
    return centre[..., None] + half_width[..., None] * SIDES


def widen(level: NDArray, levels: Levels, other: NDArray) -> Levels:
    """Add an independent error, given as the bounds that it would cause alone.

    Each side's distances add in quadrature, which keeps the skew of both.
    """
    centre = level[..., None]
    distance = np.hypot(levels.bounds - centre, other - centre)
    return levels._replace(bounds=centre + SIDES * distance)
