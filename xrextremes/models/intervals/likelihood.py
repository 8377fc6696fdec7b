"""Profile and corrected intervals of one location, scale and shape."""

import functools
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, Input, dense
from xrextremes.core.flags import Caution, caution_where
from xrextremes.core.results import inputs_of
from xrextremes.kernels.likelihood.bounds import likelihood_bounds
from xrextremes.kernels.likelihood.stationary import NO_PRIOR, Samples
from xrextremes.models.intervals.by_year import (
    block_derivatives,
    peak_derivatives,
    worth_and_quantile,
)
from xrextremes.models.intervals.levels import IntervalMethod, LevelBatch, Levels
from xrextremes.models.observations import observations_of, sample_inputs
from xrextremes.models.spec import Spec

# The likelihood ratio of n values and p effects exceeds its χ² by this many times p/n.
_BARTLETT = 2.0


def with_uncorrected(bounds: NDArray, uncorrected: NDArray) -> Levels:
    """From a kernel's results for the levels and, last, the shape, which concerns them all."""
    is_plain = uncorrected[:, :-1] | uncorrected[:, -1:]
    return Levels.split(bounds, caution=caution_where(is_plain, Caution.UNCORRECTED))


def takes_years_whole(batch: LevelBatch, corrected: bool) -> bool:
    """The profile of a plain likelihood stays the textbook's, to compare with other tools."""
    extremes = batch.fitted["extremes"]
    is_default = corrected or batch.estimator.method != "mle"
    return is_default and extremes.ndim == 3 and extremes.shape[2] > 1


def region_reach(batch: LevelBatch, weights: Arrays) -> NDArray:
    """The root of the likelihood ratio at the edge of the coefficients' confidence region."""
    spec, reach = batch.spec, weights["quantile"] / np.sqrt(weights["worth"][:, 0])
    if takes_years_whole(batch, corrected=True):  # Student's quantile allows for a short record
        return reach
    intercepts = 3 - spec.holds_shape  # for peaks, the rate takes the location's place
    size = batch.fitted["n_extremes"] * weights["worth"][:, 0]
    return reach * np.sqrt(1 + _BARTLETT * (intercepts + len(spec.covariate_names)) / size.clip(10))


def yearly_derivatives(batch: LevelBatch, corrected: bool) -> tuple[NDArray, NDArray] | None:
    """Of each year's likelihood, where an interval takes the year as its unit."""
    if takes_years_whole(batch, corrected):
        return block_derivatives(batch.fitted["extremes"], batch.law.parameters[:, None])
    if corrected and batch.estimator.over_threshold and batch.options.rate_uncertainty:
        return peak_derivatives(batch)
    return None


def corrected_bounds(
    samples: Samples,
    law: NDArray,
    reduced: NDArray,
    hold_shape: bool,
    worth: NDArray,
    quantile: Any,
) -> tuple[NDArray, NDArray]:
    """The kernel's corrected bounds for weighted samples without a prior."""
    given = samples, dense(law), dense(reduced), dense(worth)
    quantiles, priors = np.full(len(law), quantile), np.array([NO_PRIOR])
    return likelihood_bounds(
        *given,
        hold_location=False,
        hold_shape=hold_shape,
        priors=priors,
        quantile=quantiles,
        corrected=True,
    )


def likelihood_levels(batch: LevelBatch, corrected: bool, priors: NDArray | None = None) -> Levels:
    """`priors`, one for each cell, replace the estimator's and set a held shape free."""
    estimator, parameters = batch.estimator, batch.law.parameters
    hold_shape = estimator.hold_shape and priors is None
    derivatives = yearly_derivatives(batch, corrected)
    found = likelihood_bounds(
        observations_of(batch.fitted).samples,
        dense(parameters),
        dense(batch.reduced),
        hold_location=estimator.over_threshold and not batch.options.rate_uncertainty,
        hold_shape=hold_shape,
        priors=dense(np.array([estimator.prior]) if priors is None else priors),
        corrected=corrected,
        **worth_and_quantile(batch, derivatives, free=[True, True, not hold_shape]),
    )
    return with_uncorrected(*found)


def _inputs(fit: xr.Dataset, spec: Spec) -> dict[str, Input]:
    by_year = ("event_year", "observed") * spec.kind.has_rate
    return sample_inputs(fit, spec) | inputs_of(fit, *by_year)


PROFILE, CORRECTED = (
    IntervalMethod(
        bounds=functools.partial(likelihood_levels, corrected=corrected),
        inputs=_inputs,
        needs_gev=True,
        includes_rate=True,  # peaks are fitted as a Poisson process
    )
    for corrected in (False, True)
)
