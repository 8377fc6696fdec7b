"""A command that would fit the data that `inspect` has looked at."""

import re
import shlex
import warnings
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.cli.options import SECTIONS, Settings
from xrextremes.cli.steps import sample_step
from xrextremes.core.calendars import DAY, Calendar, holds_dates, to_seconds
from xrextremes.core.commands import as_words
from xrextremes.core.geography import find_positions
from xrextremes.core.results import FIT, SAMPLE, referenced_names, stage_of
from xrextremes.io.reading.probing import Probe
from xrextremes.sampling import columns
from xrextremes.sampling.places import ONE_SITE_KM, spread_km
from xrextremes.sampling.time.axis import read_axis

_LIKELY = re.compile(
    r"(?i)swh|hs|vhm0|wvht|tp|pr|rr|r[hs]k?|f[xg]x?|value|depth|flow"
    r"|.*(wave.*height|gust|spd|speed|rain|precip|prcp).*"
)
_UNLIKELY = re.compile(r"(?i)dir|flag|_qc|^dd|duration")
_YEAR = 365.25 * DAY
_YEARS_FOR_MAXIMA = 15  # a shorter record is better served by peaks
_DEFAULT_YEARS, _YEARS_TO_DESIGN = 10, 5
_MOST_YEARLY_ROWS, _MOST_YEARS = 1.6, 1000  # of a series of yearly maxima
_MANY_COLUMNS = 10  # fewer columns of one unit may as well be different quantities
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
    words = ["xrextremes atlas", shlex.join(files), *as_words(options), "-o atlas.nc"]
    return f"This command would fit the data.{remark}\n  {' '.join(words)}"


def _options(
    data: xr.Dataset, probes: dict[Hashable, Probe], reading: Options
) -> tuple[Options, str]:
    """Those of the first kind of sample that the data allow, and a remark on that."""
    if not (usable := [name for name, x in probes.items() if x.coverage or x.fill_values]):
        raise _NoCommandError("There are no values to fit.")
    name = _likely_variable(data, usable)
    chosen = {} if _stands_for_all_columns(data, name) else {"var": name}
    fills = {"fill_value": [*reading.get("fill_value", ()), *probes[name].fill_values]}
    others = " Another variable can be chosen with --var." if chosen and usable[1:] else ""
    problems = []
    for options, remark in _candidates(data, name, probes[name]):
        try:
            _try_sampling(data, chosen | options)
        except (ValueError, TypeError) as error:
            problems.append(error)
        else:
            return reading | fills | chosen | options, remark + others
    raise _NoCommandError(f"These data can't be fitted as they are. {problems[0]}")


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
    stations = columns.station_columns(data)
    return len(stations) > _MANY_COLUMNS and not _LIKELY.fullmatch(str(name))


def _try_sampling(data: xr.Dataset, options: Options) -> None:
    """Raises what the command would. It reads nothing, since sampling is lazy."""
    settings = {
        title: {str(x.name): options[str(x.name)] for x in section if x.name in options}
        for title, section in SECTIONS.items()
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sample_step(data.chunk(), settings)


def _candidates(data: xr.Dataset, name: Hashable, probe: Probe) -> Iterator[tuple[Options, str]]:
    """The options of each kind of sample that may suit the series, the best first."""
    if probe.dim in data.coords and holds_dates(data[probe.dim]):
        times = data[probe.dim].values
        years = np.ptp(to_seconds(times)) / _YEAR
        if _are_tracks(data, probe.dim):
            yield {"tracks": True}, " Tracks need ten years or more."
        elif years > 2 and len(times) * (probe.coverage or 1) < _MOST_YEARLY_ROWS * (years + 1):
            yield _as_maxima(data[name], probe.dim)
        else:
            yield _of_regular_series(times, probe)
            yield {"sample": "exceedances"}, " It takes exceedances, since the times are irregular."
    elif {probe.dim, "year"} & set(data.coords) or data.sizes[probe.dim] <= _MOST_YEARS:
        yield _as_maxima(data[name], probe.dim)
    else:
        raise _NoCommandError(
            "These values have no dates, and are too many to be yearly maxima. Add their dates, or "
            "give --sample as-peaks with --threshold and --years if they are storm peaks."
        )
    lowest = probe.lowest if np.isfinite(probe.lowest) else 0.0
    below = float(f"{lowest - 0.006 * abs(lowest):.3g}")  # also once it is rounded to three digits
    remark = " It takes the values as storm peaks: put in the list's own threshold."
    yield {"sample": "as-peaks", "threshold": below}, remark


def _are_tracks(data: xr.Dataset, dim: Hashable) -> bool:
    positions = [data[x].values for x in find_positions(data.coords) if data[x].dims == (dim,)]
    if len(positions) < 2 or not (is_known := ~np.isnan(sum(positions))).any():
        return False
    return spread_km(*(x[is_known] for x in positions)) > ONE_SITE_KM


def _as_maxima(array: xr.DataArray, dim: Hashable) -> tuple[Options, str]:
    options: Options = {"sample": "maxima"}
    if dim not in ("time", "year", "row"):
        options["dim"] = dim
    if "duration" in array.dims and "units" in array["duration"].attrs:
        options["duration_dim"] = "duration"
    if "rank" in array.dims:
        options["rank_dim"] = "rank"
    return options, " It takes each value as the maximum of a year."


def _of_regular_series(times: NDArray, probe: Probe) -> tuple[Options, str]:
    options, years = _season_and_years(times, probe)
    if years >= _YEARS_FOR_MAXIMA:
        return options, ""
    remark = f" It takes peaks, since only about {years:.2g} years are observed."
    if years < _DEFAULT_YEARS + 1:  # with room for cells that have seen less than the mean
        options["min_years"] = max(float(np.floor(8 * years)) / 10, 0.1)
    if years < _YEARS_TO_DESIGN:
        remark += " That is too few to design from."
    return {"sample": "peaks"} | options, remark


def _season_and_years(times: NDArray, probe: Probe) -> tuple[Options, float]:
    """`--months`, if some months have rows but hardly a value; and the years that a cell has."""
    seconds, coverage = to_seconds(times), probe.row_coverage
    try:
        years = read_axis(times, None)[0].years
    except ValueError:  # which sampling will report
        years = np.ptp(seconds) / _YEAR
    if probe.share_read < 1 or not probe.coverage:
        return {}, years
    month = Calendar.of(times).month_and_day(seconds)[0] % 12 + 1
    shares = {int(x): coverage[month == x].mean() for x in np.unique(month)}
    season = tuple(x for x, share in shares.items() if share > 0.1 * max(shares.values()))
    # Values at a coarser step than the rows leave no gap, so the days with a value count.
    seen, possible = (
        len(np.unique(seconds[x] // DAY)) for x in (coverage > 0, np.isin(month, season))
    )
    years *= min(seen / possible, 1) * coverage[coverage > 0].mean() / coverage.max()
    return ({"months": season} if len(season) < len(shares) else {}), years
