"""The samples of several ways to take extremes, from one read of a series."""

import contextlib
import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import xarray as xr

from xrextremes.core.calendars import DAY
from xrextremes.questions.sensitivity import compared_levels
from xrextremes.sampling.largest import plan_largest
from xrextremes.sampling.maxima import BlockOptions, plan_maxima
from xrextremes.sampling.parts import Undivided
from xrextremes.sampling.peaks import AUTOMATIC_RATES, Threshold, plan_peaks
from xrextremes.sampling.plans import Plan, carry_out_together
from xrextremes.sampling.series import Data, Series, SeriesOptions, read_series
from xrextremes.sampling.streaming import match_source
from xrextremes.sampling.time.blocks import cut_blocks

_OF_FIT = ("method", "model")
_FORM = re.compile(
    r"(block|method|model)=\S+|r=\d+|events_per_year=\d+\.?\d*|threshold=auto", re.ASCII
)


def _usual(series: Series, start_month: int | None, is_pooled: bool) -> list[str]:
    """Those that the series' step and season allow."""
    choices = ["block=year"]
    for block in ("quarter", "month"):
        with contextlib.suppress(ValueError):
            is_shorter = cut_blocks(series.axis, block, start_month).per_year > 1
            choices += [f"block={block}"] * (is_shorter and series.axis.step < 20 * DAY)
    if series.axis.step < 2 * DAY:
        choices += ["r=3", "r=5", "r=10", "threshold=auto"]
        choices += [f"events_per_year={rate}" for rate in (1, 2, 5, 10)]
    return choices + ["method=pwm", "method=penalized", "model=gumbel"] * (not is_pooled)


def _parsed(choice: Any) -> dict[str, str]:
    words = choice.split() if isinstance(choice, str) else []
    settings = dict(word.split("=", 1) for word in words if _FORM.fullmatch(word))
    if not words or len(settings) < len(words) or len(settings.keys() - set(_OF_FIT)) > 1:
        raise ValueError(
            f'{choice!r} is not a choice. Give a sample, such as "block=month", "r=5", '
            '"threshold=auto" or "events_per_year=3"; a "method=" or "model=" of the fit; or both, '
            'as in "threshold=auto model=weibull".'
        )
    return settings


def sensitivity(
    data: Data,
    options: SeriesOptions,
    periods: Any,
    choices: Any,
    separation: Any,
    blocks: BlockOptions,
    confidence: float,
    fit_options: Mapping[str, Any],
) -> xr.Dataset:
    series = read_series(data, options, may_be_maxima=True)
    if choices is None:
        choices = _usual(series, blocks.start_month, fit_options["smooth"] is not None)
    listed = [choices] if isinstance(choices, str) else list(choices)
    settings = {choice: _parsed(choice) for choice in listed}
    if not 0 < len(settings) == len(listed):
        raise ValueError(f"choices must list one or more, each once, not {listed}.")
    years = cut_blocks(series.axis, "year", blocks.start_month)
    ranks = [int(x["r"]) for x in settings.values() if "r" in x]
    rates = [float(x.get("events_per_year", AUTOMATIC_RATES[1])) for x in settings.values()]

    def plan(own: Mapping[str, str]) -> Plan[xr.Dataset]:
        if "r" in own:
            return plan_largest(series, years, max(ranks), separation, blocks.min_coverage)
        if "threshold" in own or "events_per_year" in own:
            rate = float(own["events_per_year"]) if "events_per_year" in own else None
            rule, lowest = Threshold.checked(None, None, rate), Threshold(None, None, max(rates))
            return plan_peaks(series, Undivided(years), rule, separation, lowest=lowest)
        return plan_maxima(series, dataclasses.replace(blocks, block=own.get("block", "year")))

    samples = carry_out_together(series, [plan(own) for own in settings.values()])
    fits = {}
    for (choice, own), sample in zip(settings.items(), samples, strict=True):
        kept = sample.isel(rank=slice(int(own["r"]))) if "r" in own else sample
        fits[choice] = (
            kept,
            {name: own[name] for name in _OF_FIT if name in own} | dict(fit_options),
        )
    return match_source(series, compared_levels(fits, series.grid, periods, confidence))
