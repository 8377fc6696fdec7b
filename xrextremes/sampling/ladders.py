"""Samples over several thresholds at once, for the diagnostics that choose among them."""

from typing import Any

import numpy as np
import xarray as xr

from xrextremes.core import arguments
from xrextremes.core.results import FIT, SAMPLE, require, stage_of
from xrextremes.diagnostics.thresholds import raise_thresholds
from xrextremes.models.datasets import sample_of
from xrextremes.sampling.peaks import Threshold, peaks_over
from xrextremes.sampling.series import Data, SeriesOptions

_DEFAULT_TAILS = np.round(np.geomspace(0.1, 0.002, 12), 4)


def threshold_ladder(
    data: Data, call: str, options: SeriesOptions, thresholds: Any, quantiles: Any, separation: Any
) -> xr.Dataset:
    """A raw series is declustered afresh at each threshold; a sample keeps its own events."""
    if stage_of(data) is not None:
        if quantiles is not None or options != SeriesOptions() or separation != "48h":
            raise ValueError(
                f"A sample has been read and declustered already, so {call}() only takes "
                "thresholds here. Call it on the raw series for the other arguments."
            )
        return raise_thresholds(sample_of(require(data, call, SAMPLE, FIT)), thresholds)
    if thresholds is not None and quantiles is not None:
        raise ValueError("thresholds and quantiles each set the thresholds. Give only one.")
    if thresholds is not None:
        dim, labels = "level", arguments.number_list("thresholds", thresholds)
        rule = Threshold(level=xr.DataArray(labels, dims=dim))
    else:
        default = 1 - _DEFAULT_TAILS if options.tail == "upper" else _DEFAULT_TAILS
        dim, labels = (
            "quantile",
            arguments.number_list("quantiles", default if quantiles is None else quantiles, 0, 1),
        )
        rule = Threshold(quantile=xr.Variable(dim, labels))
    return peaks_over(data, options, rule, separation, None, ladder={dim: labels})
