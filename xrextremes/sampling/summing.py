"""Whether a series' values may be added up over a duration, and which of them a window takes."""

import re

import numpy as np

from xrextremes.core.arguments import describe_duration
from xrextremes.core.calendars import HOUR
from xrextremes.core.notices import notify
from xrextremes.core.results import referenced_names
from xrextremes.core.units import accumulated, conversion, is_difference, is_temperature
from xrextremes.sampling.series import Series, Source
from xrextremes.sampling.time.bounds import SPAN, is_summed

_TEMPERATURES = re.compile(r"(?i).*temp.*|tas(max|min)?|t(max|min|avg|mean|[xng]|2m?)|sst")
_SLACK = 0.15  # of the step, by which a span may differ from it, as months do
_ODD_ROWS = 0.05  # the share of rows, such as the first and last, that may have any span
_WITHOUT = "take block_maxima() without durations="


def check_summable(source: Source) -> None:
    """Amounts and rates add up. A state, such as a temperature or a wind, only has a mean."""
    attrs, units = source.array.attrs, source.attrs["source_units"]
    cure = 'For the running mean, give statistic="mean".'
    if is_summed(attrs) or is_difference(source.name, attrs):
        return
    if is_temperature(units):
        raise ValueError(
            f"{source.label} is a temperature, in {units}, and its sum means nothing. {cure}"
        )
    name = str(attrs.get("standard_name", source.name))
    if source.is_speed or conversion(units, "Pa") or (not units and _TEMPERATURES.fullmatch(name)):
        notify(
            f"{source.label} does not seem to be an amount or a rate, but durations= adds its "
            f"values up. {cure}"
        )


def stride_of(series: Series, is_sum: bool) -> int:
    """How many steps each value covers, so that a window counts no time twice and misses none."""
    source, step, array = series.source, series.axis.step, series.source.array
    methods = str(array.attrs.get("cell_methods"))
    if "time: point" in methods or array.attrs.get("GRIB_stepType") == "instant":
        return 1
    if SPAN not in array.coords or array[SPAN].dims != (series.dim,):
        _mention_unknown_span(series)
        return 1
    spans = array[SPAN].values[series.rows] * HOUR
    if not (spans > 0).any():
        return 1
    ends = np.quantile(spans[spans > 0], [_ODD_ROWS, 1 - _ODD_ROWS], method="nearest")
    covered = " to ".join(dict.fromkeys(describe_duration(round(x)) for x in ends))
    fact = f"According to its time bounds, each value of {source.label} covers {covered}, "
    fact += f"and the time step is {describe_duration(step)}."
    shortest, longest = ends / step
    if longest > 1 + _SLACK:
        waits = np.diff(series.axis.seconds)
        if np.mean((spans[1:] + spans[:-1]) / 2 > (1 + _SLACK) * waits) > _ODD_ROWS:
            if not np.allclose(ends / step, round(longest), atol=0.01):
                raise ValueError(f"{fact} The values overlap unevenly, so {_WITHOUT}.")
            return round(longest)
        notify(
            f"{fact} The years in which values cover more than a step have no complete windows, "
            "and are left out."
        )
    if shortest < 1 - _SLACK:
        units = source.attrs["source_units"]
        is_amount = accumulated(units, step)[0] == units
        # Bounds that end at the last value added, as CDO's do, may lack half of the step.
        if is_sum and is_amount and shortest < 0.5:
            raise ValueError(
                f"{fact} A sum would miss the time between the values. Get the values of every "
                f"step, or {_WITHOUT}."
            )
        notify(
            f"{fact} If the bounds are right, the windows of durations= miss the time between the "
            "values."
        )
    return 1


def _mention_unknown_span(series: Series) -> None:
    """Of sums whose bounds were lost, and of ERA5's, which come without any."""
    source, step = series.source, series.axis.step
    bounds = referenced_names(source.time(series.dim).variable, "bounds")
    taken = f"Each value is taken to cover the step of {describe_duration(step)}."
    if is_summed(source.array.attrs) and not set(bounds) <= set(source.dataset.variables):
        notify(
            f"{source.label} holds sums, but a DataArray doesn't carry the time bounds that say "
            f"how long each sum is. {taken} To check that, sample the Dataset with var=."
        )
    elif source.array.attrs.get("GRIB_stepType") == "accum" and HOUR < step <= 12 * HOUR:
        notify(
            f"{source.label} holds sums, but has no time bounds that say how long each sum is. "
            f"{taken} The sums of ERA5 cover one hour, so download every hour."
        )
