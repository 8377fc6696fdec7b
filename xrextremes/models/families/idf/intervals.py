"""Intervals of the law of durations. They take the year as the unit, and allow for misfit."""

import functools
from collections.abc import Callable

import numpy as np

from xrextremes.core.cells import dense
from xrextremes.core.results import inputs_of
from xrextremes.kernels.likelihood.bounds import likelihood_bounds
from xrextremes.kernels.likelihood.sandwich import group_derivatives
from xrextremes.kernels.likelihood.stationary import NO_PRIOR
from xrextremes.models import laws
from xrextremes.models.intervals.by_year import worth_and_quantile
from xrextremes.models.intervals.levels import IntervalMethod, LevelBatch, Levels, widen
from xrextremes.models.intervals.likelihood import with_uncorrected
from xrextremes.models.intervals.skewed import SKEWED
from xrextremes.models.laws import SCALE, SHAPE
from xrextremes.models.observations import observe

_OF_MISFIT = 2.4  # averaged and then added in quadrature, this about shifts a bound by it


def _corrected(batch: LevelBatch) -> Levels:
    """Moved to the duration asked for, all maxima are one GEV sample, of which each counts less."""
    law, variates, is_free = batch.law, batch.fitted["variates"], not batch.spec.holds_shape
    standard = dense(laws.growth(variates, law.shape[:, None, None]))
    scores, slopes = group_derivatives(standard, np.ones(standard.shape), dense(law.shape))
    free = np.array([True, True, is_free])
    weights = worth_and_quantile(batch, (scores, slopes), free)
    # That leaves out the error of θ and η, which the law's own covariance has.
    both = np.outer(free, free)
    naive = laws.inverse(np.where(both, slopes.sum(axis=1), np.eye(SHAPE + 1))) * both
    gradient = law.gradient(batch.reduced)
    in_scales = (
        gradient
        * np.where(np.arange(SHAPE + 1) < SHAPE, law.parameters[:, SCALE, None], 1)[:, None]
    )
    ratio = laws.standard_error(in_scales, naive) / laws.standard_error(gradient, law.covariance)
    weights["worth"][:, :-1] = np.fmin(weights["worth"][:, :-1], ratio**2)
    found = likelihood_bounds(
        observe(law.level(variates.reshape(len(variates), -1))).samples,
        dense(law.parameters),
        dense(batch.reduced),
        hold_location=False,
        hold_shape=not is_free,
        priors=dense(np.array([NO_PRIOR])),
        corrected=True,
        **weights,
    )
    return with_uncorrected(*found)


def _with_misfit(bounds: Callable[[LevelBatch], Levels], batch: LevelBatch) -> Levels:
    """No law suits all durations exactly, so the interval reaches towards the duration's own."""
    own = batch.law.level(laws.level_at(batch.fitted["misfit"], batch.reduced))
    apart = _OF_MISFIT * np.nan_to_num(own - batch.level)
    sides = np.stack([np.minimum(apart, 0), np.maximum(apart, 0)], axis=-1)
    return widen(batch.level, bounds(batch), batch.level[..., None] + sides)


POOLED_INTERVAL = IntervalMethod(bounds=functools.partial(_with_misfit, SKEWED.bounds))
CORRECTED = IntervalMethod(
    bounds=functools.partial(_with_misfit, _corrected),
    inputs=lambda fit, _: inputs_of(fit, "variates"),
)
