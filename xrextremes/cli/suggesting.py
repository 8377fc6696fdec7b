"""A command that would fit the data that `inspect` has looked at."""

import os
import re
import shlex
import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.automatic.choices import UnsettledError, options_of
from xrextremes.automatic.contents import are_columns_cells
from xrextremes.automatic.of_input import sampling_choices
from xrextremes.cli.choosing import merged
from xrextremes.cli.credentials import FLAG, VARIABLE
from xrextremes.cli.options import SECTIONS, Settings
from xrextremes.cli.steps import sample_step
from xrextremes.core.calendars import DAY, Calendar, holds_dates, to_seconds
from xrextremes.core.commands import as_words
from xrextremes.core.results import FIT, SAMPLE, referenced_names, stage_of
from xrextremes.io.reading.probing import NOT_READ, Probe
from xrextremes.sampling import columns
from xrextremes.sampling.time.axis import read_axis

_LIKELY = re.compile(
    r"(?i)swh|hs|vhm0|wvht|tp|pr|rr|r[hs]k?|f[xg]x?|value|depth|flow"
    r"|.*(wave.*height|gust|spd|speed|rain|precip|prcp).*"
)
_UNLIKELY = re.compile(r"(?i)dir|flag|_qc|^dd|duration")
_YEAR = 365.25 * DAY
_DEFAULT_YEARS, _YEARS_TO_DESIGN = 10, 5
_MOST_YEARS = 1000  # of a list of yearly maxima
Options = dict[str, Any]


class _NoCommandError(Exception):
    pass


def suggested_command(
    files: Sequence[str], data: xr.Dataset, probes: dict[Hashable, Probe], settings: Settings
) -> str:
    """With a line above it that says what it assumes; or the reason why there is none."""
    if (stage := stage_of(data)) not in (None, SAMPLE, FIT):
        return f"To hand these maps over:\n  xrextremes report {shlex.join(files)} -o report.html"
    try:
        options, remark = ({}, "") if stage else _options(data, probes, settings["reading"])
    except _NoCommandError as error:
        return str(error)
    login = [f"{FLAG} FILE"] if settings["access"] and VARIABLE not in os.environ else []
    words = [shlex.join(files), *login, *as_words(options | {"auto": stage != FIT}), "-o atlas.nc"]
    return f"This command would fit the data.{remark}\n  xrextremes atlas {' '.join(words)}"


def _options(
    data: xr.Dataset, probes: dict[Hashable, Probe], reading: Options
) -> tuple[Options, str]:
    """Those that --auto would ask for, and a remark on them."""
    usable = [k for k, x in probes.items() if x.coverage or x.fill_values or x.problem == NOT_READ]
    if not usable:
        raise _NoCommandError("There are no values to fit.")
    name = _likely_variable(data, usable)
    chosen = {} if _stands_for_all_columns(data, name) else {"var": name}
    fills = {"fill_value": [*reading.get("fill_value", ()), *probes[name].fill_values]}
    others = " Another variable can be chosen with --var." if chosen and usable[1:] else ""
    try:
        options, remark = _answers(data, chosen, probes[name])
    except (ValueError, TypeError) as error:
        raise _NoCommandError(f"These data can't be fitted as they are. {error}") from None
    return reading | fills | chosen | options, remark + others


def _likely_variable(data: xr.Dataset, names: list[Hashable]) -> Hashable:
    flags = {
        x for own in data.variables.values() for x in referenced_names(own, "ancillary_variables")
    }

    def score(name: Hashable) -> tuple[bool, ...]:
        attrs = data.variables[name].attrs
        is_aside = name in flags or columns.ROLE in attrs or _UNLIKELY.search(str(name))
        words = map(str, (name, attrs.get("standard_name"), attrs.get("long_name")))
        return not is_aside, str(name).startswith("wind_speed"), any(map(_LIKELY.fullmatch, words))

    return max(names, key=score)


def _stands_for_all_columns(data: xr.Dataset, name: Hashable) -> bool:
    """Whether the table's columns are stations, which the command takes without --var."""
    if columns.COLUMNS in data.variables[name].attrs:
        return True
    return are_columns_cells(data) and not _LIKELY.fullmatch(str(name))


def _answers(data: xr.Dataset, chosen: Options, probe: Probe) -> tuple[Options, str]:
    """A guess at what the data leave unsettled. This raises what the command would."""
    is_dated = probe.dim in data.coords and holds_dates(data[probe.dim])
    if probe.fill_values or probe.problem:  # the series can't be read yet, or only at a cost
        return {}, ""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            options = chosen | options_of(sampling_choices(data, chosen))
            sample_step(data.chunk(), merged({title: {} for title in SECTIONS}, options))
    except UnsettledError:
        if is_dated:
            below = float(f"{probe.lowest - 0.006 * abs(probe.lowest):.3g}")  # also once rounded
            remark = (
                " It takes the values as storm peaks. Replace the threshold by the one that the "
                "list was made with."
            )
            return {"sample": "as-peaks", "threshold": below}, remark
        if data.sizes[probe.dim] > _MOST_YEARS:
            raise _NoCommandError(
                "These values have no dates, and are too many to be yearly maxima. Add their "
                "dates, or give --sample as-peaks with --threshold and --years if they are storm "
                "peaks."
            ) from None
        remark = " It takes each value as the maximum of a year."
        return {"sample": "maxima", "dim": probe.dim}, remark
    if not is_dated or options["sample"] == "maxima":
        return {}, ""
    times = data[probe.dim].values
    is_sparse = options["sample"] == "exceedances"
    return _of_record(
        float(np.ptp(to_seconds(times))) / _YEAR if is_sparse else _years(times, probe)
    )


def _of_record(years: float) -> tuple[Options, str]:
    if years >= _DEFAULT_YEARS + 1:  # with room for cells that have seen less than the mean
        return {}, ""
    remark = f" Only about {years:.2g} years are observed."
    remark += " That is too short a record for design." * (years < _YEARS_TO_DESIGN)
    return {"min_years": max(float(np.floor(8 * years)) / 10, 0.1)}, remark


def _years(times: NDArray, probe: Probe) -> float:
    """The years that a cell has seen, where one season counts as a year."""
    seconds, coverage = to_seconds(times), probe.row_coverage
    years = read_axis(times, None)[0].years
    if probe.share_read < 1 or not probe.coverage:
        return years
    month = Calendar.of(times).month_and_day(seconds)[0] % 12 + 1
    shares = {int(x): coverage[month == x].mean() for x in np.unique(month)}
    season = tuple(x for x, share in shares.items() if share > 0.1 * max(shares.values()))
    # Values at a coarser step than the rows leave no gap, so the days with a value count.
    seen, possible = (
        len(np.unique(seconds[x] // DAY)) for x in (coverage > 0, np.isin(month, season))
    )
    share = min(seen / possible, 1) * coverage[coverage > 0].mean() / coverage.max()
    return float(years * share)
