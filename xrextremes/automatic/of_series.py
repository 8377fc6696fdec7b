"""The choices for a series: its season, its years, and which of its values to fit."""

from collections.abc import Collection

import dask.local
import numpy as np
import xarray as xr

from xrextremes.automatic import seasons
from xrextremes.automatic.choices import Choice, Options, as_asked, options_of
from xrextremes.automatic.of_lists import listed_peaks
from xrextremes.automatic.probe import Probe
from xrextremes.automatic.samples import (
    exceedances_choice,
    extreme_word,
    may_be_minima,
    sample_choice,
)
from xrextremes.automatic.steps import parameters_of
from xrextremes.core import arguments
from xrextremes.core.calendars import DAY
from xrextremes.core.commands import SAMPLERS
from xrextremes.models.cautions import ADVISED
from xrextremes.models.options import FitOptions
from xrextremes.sampling.maxima import BlockOptions, plan_maxima
from xrextremes.sampling.plans import carry_out_together
from xrextremes.sampling.series import SeriesOptions, read_series
from xrextremes.sampling.time.axis import read_axis

_LONGEST_STORM_STEP = 1.5 * DAY  # a coarser series can't tell storms apart
_SPARSE = 0.5  # share of its values, under which a month hides too many storm peaks
_NEARLY_WHOLE = 1 - BlockOptions.min_coverage
_OF_REGULAR = ("block-maxima", "peaks", "r-largest", "directional", "exceedances")


def of_series(probe: Probe, given: Options, members: int) -> list[Choice]:
    is_whole = probe.has_all_rows and not np.isnan(probe.series.values).any()
    is_open = not is_whole and "sample" not in given  # only then do gaps decide anything
    axis = read_axis(probe.series["time"].values, None)[0] if is_open else None
    if axis and axis.is_list:
        return [listed_peaks(given)]
    season = as_asked("Season", given, "months") or (None if is_whole else seasons.season(probe))
    remarks = [*filter(None, [season, _tail(probe, given)])]
    if axis and np.isnan(axis.step):
        return [exceedances_choice(given, "The times are irregular"), *remarks]
    months = arguments.months((options_of(remarks) | dict(given)).get("months"))
    years, is_sparse = _coverage(probe, months) if is_open else (probe.span, False)
    years = int(years + _NEARLY_WHOLE)
    year = as_asked("Year", given, "start_month")
    if year is None and (season is None or len(months or ()) == 12) and not _is_by_season(given):
        fewest = given.get("min_years", FitOptions.min_years)
        is_short = (probe.span + _NEARLY_WHOLE) * members < fewest + 1
        year = seasons.year_start(probe, given.get("tail") == "lower", is_short)
    if is_sparse:
        reason = "Most months lack most of their values, as in a satellite product"
        sample = exceedances_choice(given, reason, _OF_REGULAR)
    else:
        start = (options_of(filter(None, [year])) | dict(given)).get("start_month", 1)
        years = max(years - _loses_a_year(probe, start, months or ()), 0)
        sample = _of_regular(probe, given, years, members)
    has_years = "start_month" in parameters_of(SAMPLERS[sample.options["sample"]])
    return [sample, *remarks, *filter(None, [year if has_years else None, _step(probe)])]


def _loses_a_year(probe: Probe, start_month: int, months: Collection[int]) -> bool:
    """Years that span New Year turn both ends of a record of calendar years into part years."""
    is_winter = {1, 12} <= set(months) and len(months) < 12
    return bool((start_month != 1 or is_winter) and probe.month[0] % 12 == 0)


def _is_by_season(given: Options) -> bool:
    """Then the sampler starts the year with a season."""
    return isinstance(by := given.get("by"), str) and by == "season"


def _tail(probe: Probe, given: Options) -> Choice | None:
    if "tail" in given or not may_be_minima(probe.series):
        return None
    words = 'The levels are those of extreme highs. For extreme lows, set the tail to "lower".'
    return Choice("Tail", words)


def _step(probe: Probe) -> Choice | None:
    if probe.has_all_rows or len(probe.seconds) < 100:
        return None
    years = probe.month // 12
    ends = (years <= years[0] + 1, years >= years[-1] - 1)
    first, last = (float(np.median(np.diff(probe.seconds[x]))) for x in ends)
    if not abs(np.log(first / last)) > np.log(1.5) or max(first, last) > _LONGEST_STORM_STEP:
        return None
    words = (
        f"The usual step changes from {arguments.describe_duration(first)} to "
        f"{arguments.describe_duration(last)} over the record. A finer time step catches higher "
        "peaks, so the change can look like a trend. The levels are not corrected for this."
    )
    return Choice("Time step", words)


def _coverage(probe: Probe, months: object) -> tuple[float, bool]:
    """The usual cell's complete years, and whether most of its months with values are sparse."""
    series = read_series(probe.series, SeriesOptions(months=months))
    blocks = [BlockOptions(), BlockOptions(block="month", min_coverage=_SPARSE)]
    blocks = blocks[: 1 + (series.axis.step < 20 * DAY)]
    plans = [plan_maxima(series, own) for own in blocks]
    samples = [x[["n_extremes", "n_incomplete"]] for x in carry_out_together(series, plans)]
    counts = xr.concat(samples, "block").compute(scheduler=dask.local.get_sync)
    complete, partial = counts["n_extremes"].values, counts["n_incomplete"].values
    is_sparse = len(blocks) > 1 and np.median(partial[1] - complete[1]) > 0
    return float(np.median(complete[0])) / probe.share, bool(is_sparse)


def _of_regular(probe: Probe, given: Options, years: int, members: int) -> Choice:
    whole = f"{BlockOptions.min_coverage:.0%} of their values"
    record = f"a typical cell has about {years} years with at least {whole}"
    record += f" in each of {members} members" * (members > 1)
    maxima = f"The {extreme_word(given)} of each year is taken"
    if probe.step > _LONGEST_STORM_STEP:
        words = f"{maxima}, since the time step is too long to tell storms apart."
        return sample_choice(given, _OF_REGULAR, words)
    if min(given.get("periods", [np.inf])) <= 1:
        words = (
            "Peaks beyond a threshold are taken, since yearly extremes can't give a level for a "
            "return period of 1 year or less."
        )
        return sample_choice(given, ("peaks", *_OF_REGULAR), words)
    if years * members >= ADVISED:
        return sample_choice(given, _OF_REGULAR, f"{maxima}, since {record}.")
    words = (
        f"Peaks beyond a threshold are taken, 2 to 4 a year, since {record}, and a fit of yearly "
        f"extremes needs {ADVISED} such years."
    )
    return sample_choice(given, ("peaks", *_OF_REGULAR), words)
