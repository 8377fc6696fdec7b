"""`level_change`: between two climates of one fit, two periods of a sample, or two fits."""

import dataclasses
from typing import Any

import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.caution_bits import any_along
from xrextremes.core.cells import Arrays, Input
from xrextremes.core.flags import CAUTION_TYPE
from xrextremes.core.results import SAMPLE, require, stage_of
from xrextremes.diagnostics.goodness import discoveries_by_period
from xrextremes.models import datasets
from xrextremes.models.curve import Curve
from xrextremes.models.design.covariates import climate
from xrextremes.models.driver import fit as fit_sample
from xrextremes.models.levels import prepare
from xrextremes.models.options import FitOptions, IntervalOptions, LevelOptions
from xrextremes.models.registry import fit_for
from xrextremes.questions import climates, difference


def level_change(
    data: xr.Dataset | xr.DataArray,
    periods: Any,
    reference: Any,
    options: LevelOptions,
    confidence: float,
    false_discovery_rate: float,
) -> xr.Dataset:
    rate = arguments.number("false_discovery_rate", false_discovery_rate, 0, 1)
    if isinstance(reference, xr.Dataset) and stage_of(reference):
        return difference.between_fits(data, reference, periods, options, confidence, rate)
    if stage_of(data) == SAMPLE:
        spans = difference.separate_spans(options.at, reference)
        sample = require(data, "level_change", SAMPLE)
        later, earlier = (fit_sample(difference.in_years(sample, x), FitOptions()) for x in spans)
        options = dataclasses.replace(options, at=None)
        return difference.between_fits(later, earlier, periods, options, confidence, rate)
    fit, spec, _ = fit_for(data, "level_change")
    curve, after, inputs = prepare(fit, options)
    before, periods = climate(fit, spec, "reference", reference), curve.recurrence.checked(periods)
    confidence = arguments.number("confidence", confidence, 0, 0.999, closed=True)
    interval = IntervalOptions(confidence=confidence)
    asked = {"period": Input(xr.Variable("return_period", periods))}
    variables = climates.between(fit, asked, options, before, interval)
    of_levels = any_along(variables["level_caution"], "return_period", *after.within_cell)
    variables["caution"] = of_levels | fit.variables["caution"].fillna(0).astype(CAUTION_TYPE)
    variables |= curve.map_cells(_maps, inputs, curve.outputs)
    variables |= discoveries_by_period(variables["pvalue"], rate)
    attrs = curve.recurrence.attrs | {**before.attrs, **after.attrs, "false_discovery_rate": rate}
    attrs |= dict.fromkeys(("interval", "change_interval"), climates.interval_name(spec))
    coords = {**before.coords, **after.coords}
    return datasets.maps_dataset(fit, variables, periods, coords, **attrs, confidence=confidence)


def _maps(curve: Curve, /, **batch: NDArray) -> Arrays:
    return curve.law(batch)[1]
