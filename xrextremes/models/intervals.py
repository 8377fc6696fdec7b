"""Levels with intervals for a batch of stationary fits, by any method."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, dense
from xrextremes.core.flags import Caution, caution_where
from xrextremes.kernels.bounds import likelihood_bounds
from xrextremes.kernels.stationary import NO_PRIOR
from xrextremes.models import law
from xrextremes.models.bootstrap import bootstrap_levels
from xrextremes.models.datasets import Levels
from xrextremes.models.estimators import Estimator, estimate
from xrextremes.models.observations import Observations
from xrextremes.models.options import Uncertainty
from xrextremes.models.periods import Recurrence

SIDES = np.array([-1.0, 1.0])
# The first of each is what interval="auto" means.
AVAILABLE = {
    "mle": ("corrected", "profile", "delta", "bootstrap"),
    "penalized": ("profile", "delta", "bootstrap"),
    "pwm": ("bootstrap", "delta"),
}


def symmetric(centre: NDArray, half_width: NDArray) -> NDArray:
    return centre[..., None] + half_width[..., None] * SIDES


def widen(levels: Levels, other: NDArray) -> Levels:
    """Add an independent error, given as the bounds that it would cause alone.

    Each side's distances add in quadrature, which keeps the skew of both.
    """
    if levels.bounds is None:
        return levels
    centre = levels.level[..., None]
    distance = np.hypot(levels.bounds - centre, other - centre)
    return levels._replace(bounds=centre + SIDES * distance)


def widen_for_rate(
    levels: Levels,
    level_at: Callable[[NDArray], NDArray],
    reduced: NDArray,
    variance: NDArray,
    wanted: Uncertainty,
) -> Levels:
    """Add the error of the rate, whose logarithm has this variance."""
    if not wanted.rate_uncertainty or not wanted.interval:
        return levels
    step = np.sqrt(variance)[:, None]
    if wanted.interval == "delta":
        slope = (level_at(reduced + 1e-6) - level_at(reduced - 1e-6)) / 2e-6
        return widen(levels, symmetric(levels.level, wanted.quantile * step * slope))
    ends = [level_at(reduced + side * wanted.quantile * step) for side in SIDES]
    return widen(levels, np.stack(ends, axis=-1))


def rate_variance(recurrence: Recurrence, counted: Arrays, poisson_part: bool = True) -> NDArray:
    """Variance of the log rate."""
    return (poisson_part + recurrence.excess_dispersion(counted)) / counted["n_extremes"]


def delta_levels(
    parameters: NDArray, covariance: NDArray, reduced: NDArray, wanted: Uncertainty
) -> Levels:
    level = law.level_at(parameters, reduced)
    if wanted.interval is None:
        return Levels(level)
    error = law.standard_error(law.level_gradient(parameters, reduced), covariance)
    shape_bounds = symmetric(parameters[:, 2], wanted.quantile * np.sqrt(covariance[:, 2, 2]))
    return Levels(level, symmetric(level, wanted.quantile * error), shape_bounds)


def stationary_levels(
    estimator: Estimator,
    seen: Observations | None,
    parameters: NDArray,
    covariance: NDArray,
    reduced: NDArray,
    wanted: Uncertainty,
) -> Levels:
    """Only profile and corrected intervals include the Poisson error of a rate.

    `seen` may be None where `needs_sample` says so.
    """
    level = law.level_at(parameters, reduced)
    if wanted.interval is None:
        return Levels(level)
    if estimator.choose and seen is not None:
        # A shape that a test could not tell from 0 is not known to be 0: the interval stays free.
        free = estimator.unchosen
        unknown = np.full(len(level), np.nan)
        refit = estimate(
            free, seen, unknown, ~np.isnan(parameters[:, 2]), wanted.interval == "delta"
        )
        levels = stationary_levels(free, seen, *refit[:2], reduced, wanted)
        assert levels.shape_bounds is not None
        shape = parameters[:, 2]
        hull = (
            np.minimum(levels.shape_bounds[:, 0], shape),
            np.maximum(levels.shape_bounds[:, 1], shape),
        )
        return levels._replace(level=level, shape_bounds=np.stack(hull, axis=1))
    if wanted.interval == "delta" or seen is None:
        return delta_levels(parameters, covariance, reduced, wanted)
    if wanted.interval == "bootstrap":
        return bootstrap_levels(estimator, seen, parameters, reduced, wanted)
    bounds, uncorrected = likelihood_bounds(
        seen.samples,
        dense(parameters),
        dense(reduced),
        np.ones(len(level)),
        estimator.over_threshold and not wanted.rate_uncertainty,
        estimator.hold_shape,
        NO_PRIOR if estimator.hold_shape else estimator.prior,
        wanted.quantile,
        wanted.interval == "corrected",
    )
    caution = caution_where(uncorrected[:, :-1] | uncorrected[:, -1:], Caution.UNCORRECTED)
    return Levels(level, bounds[:, :-1], bounds[:, -1], caution)


def needs_sample(estimator: Estimator, wanted: Uncertainty) -> bool:
    return wanted.interval is not None and (wanted.interval != "delta" or estimator.choose)
