"""Profile and corrected intervals of one location, scale and shape."""

import functools

import numpy as np

from xrextremes.core.cells import dense
from xrextremes.core.flags import Caution, caution_where
from xrextremes.kernels.bounds import likelihood_bounds
from xrextremes.models.intervals.levels import IntervalMethod, LevelBatch, Levels
from xrextremes.models.observations import observations_of, sample_inputs


def with_uncorrected(bounds: np.ndarray, uncorrected: np.ndarray) -> Levels:
    """From a kernel's results for the levels and, last, the shape, which concerns them all."""
    is_plain = uncorrected[:, :-1] | uncorrected[:, -1:]
    return Levels.split(bounds, caution=caution_where(is_plain, Caution.UNCORRECTED))


def _bounds(batch: LevelBatch, corrected: bool) -> Levels:
    estimator = batch.estimator
    found = likelihood_bounds(
        observations_of(batch.fitted).samples,
        dense(batch.law.parameters),
        dense(batch.reduced),
        worth=np.ones(len(batch.reduced)),
        hold_location=estimator.over_threshold and not batch.options.rate_uncertainty,
        hold_shape=estimator.hold_shape,
        prior=estimator.prior,
        quantile=batch.options.quantile,
        corrected=corrected,
    )
    return with_uncorrected(*found)


PROFILE, CORRECTED = (
    IntervalMethod(
        bounds=functools.partial(_bounds, corrected=corrected),
        inputs=sample_inputs,
        includes_rate=True,  # peaks are fitted as a Poisson process
    )
    for corrected in (False, True)
)
