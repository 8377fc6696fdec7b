"""The steps that a call takes by itself when it is given data from an earlier one."""

from collections.abc import Hashable

import xarray as xr

from xrextremes import models
from xrextremes.core.integrity import warn_if_unfitted
from xrextremes.core.results import FIT, SAMPLE, require, stage_of
from xrextremes.core.tails import Tail
from xrextremes.models.datasets import sample_of
from xrextremes.sampling.exceedances import default_quantile, exceedances_over
from xrextremes.sampling.maxima import BlockOptions, block_maxima
from xrextremes.sampling.peaks import Threshold
from xrextremes.sampling.series import Data, SeriesOptions


def reported_fit(data: Data, options: models.FitOptions) -> xr.Dataset:
    """A fit that the user asked for. The refits inside other calls may fail without a warning."""
    fit = models.fit(data, options)
    warn_if_unfitted(fit["status"], fit.attrs)
    return fit


def default_fit(data: Data, var: Hashable | None) -> Data:
    if stage_of(data) is None:
        data = block_maxima(data, SeriesOptions(var=var), BlockOptions())
    elif var is not None:
        raise ValueError("var= picks a raw series from a Dataset. Leave it out here.")
    return reported_fit(data, models.FitOptions()) if stage_of(data) == SAMPLE else data


def as_exceedances(data: Data, options: SeriesOptions, rule: Threshold) -> xr.Dataset:
    if stage_of(data) is None:
        if rule.level is None and rule.quantile is None:
            rule = default_quantile(Tail.named(options.tail))
        return exceedances_over(data, options, rule, None)
    if options != SeriesOptions() or rule.level is not None or rule.quantile is not None:
        raise ValueError(
            "A sample has its threshold and season already. Leave those arguments out."
        )
    return sample_of(require(data, "extremal_index", SAMPLE, FIT))
