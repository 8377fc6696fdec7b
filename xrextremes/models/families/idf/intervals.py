"""Intervals of the law of durations. They take the year as the unit, and allow for misfit."""

import functools
from collections.abc import Callable

import numpy as np

from xrextremes.core.cells import dense
from xrextremes.core.results import inputs_of
from xrextremes.kernels.likelihood.sandwich import group_derivatives
from xrextremes.models import laws
from xrextremes.models.intervals.by_year import worth_and_quantile
from xrextremes.models.intervals.levels import IntervalMethod, LevelBatch, Levels, widen
from xrextremes.models.intervals.likelihood import corrected_bounds, with_uncorrected
from xrextremes.models.intervals.skewed import POOLED
from xrextremes.models.laws import SCALE, SHAPE
from xrextremes.models.observations import observe

_OF_MISFIT = 2.4  # added in quadrature, so many misfits move a bound by about one misfit


def _corrected(batch: LevelBatch) -> Levels:
    """Move all maxima to the duration asked for, and take them as one weighted GEV sample."""
    law, variates, is_free = batch.law, batch.fitted["variates"], not batch.spec.holds_shape
    standard = dense(laws.growth(variates, law.shape[:, None, None]))
    scores, slopes = group_derivatives(standard, np.ones(standard.shape), dense(law.shape))
    free = np.array([True, True, is_free])
    weights = worth_and_quantile(batch, (scores, slopes), free)
    # Those weights leave out the error of θ and η, which the law's own covariance has.
    naive = laws.free_inverse(slopes.sum(axis=1), free)
    gradient = law.gradient(batch.reduced)
    units = np.where(np.arange(SHAPE + 1) < SHAPE, law.parameters[:, SCALE, None], 1)
    in_scales = gradient * units[:, None]
    ratio = laws.standard_error(in_scales, naive) / laws.standard_error(gradient, law.covariance)
    weights["worth"][:, :-1] = np.fmin(weights["worth"][:, :-1], ratio**2)
    samples = observe(law.level(variates.reshape(len(variates), -1))).samples
    return with_uncorrected(
        *corrected_bounds(samples, law.parameters, batch.reduced, not is_free, **weights)
    )


def _with_misfit(bounds: Callable[[LevelBatch], Levels], batch: LevelBatch) -> Levels:
    """No law suits all durations exactly, so the interval reaches towards the duration's own."""
    own = batch.law.level(laws.level_at(batch.fitted["misfit"], batch.reduced))
    apart = _OF_MISFIT * np.nan_to_num(own - batch.level)
    sides = np.stack([np.minimum(apart, 0), np.maximum(apart, 0)], axis=-1)
    return widen(batch.level, bounds(batch), batch.level[..., None] + sides)


POOLED_INTERVAL = IntervalMethod(
    bounds=functools.partial(_with_misfit, POOLED.bounds), turns_back=True
)
CORRECTED = IntervalMethod(
    bounds=functools.partial(_with_misfit, _corrected),
    inputs=lambda fit, _: inputs_of(fit, "variates"),
    turns_back=True,
)
