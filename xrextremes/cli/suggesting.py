"""A command that would fit the data that `inspect` has looked at."""

import re
import shlex
import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xrextremes.cli.options import Settings, assignment, flag
from xrextremes.cli.steps import sample_step
from xrextremes.core.calendars import DAY, Calendar, holds_dates, to_seconds
from xrextremes.core.geography import find_positions
from xrextremes.core.results import FIT, SAMPLE, referenced_names, stage_of
from xrextremes.io.reading.probing import Probe
from xrextremes.sampling import columns
from xrextremes.sampling.places import ONE_SITE_KM, spread_km
from xrextremes.sampling.timeaxis import read_axis

_LIKELY = re.compile(
    r"(?i)(wind|current)_speed\w*|swh|hs|vhm0|wvht|.*(wave.*height|gust|spd|speed|rain|precip|prcp).*|tp|pr|rr|r[hs]k?|f[xg]x?|value|depth|flow"
)
_YEARS_FOR_MAXIMA, _DEFAULT_YEARS = 15, 10  # a shorter record is better served by peaks
_MOST_YEARLY_ROWS, _MOST_YEARS = 1.6, 1000


def suggested_command(
    files: Sequence[str], data: xr.Dataset, probes: dict[Hashable, Probe], settings: Settings
) -> str:
    if (stage := stage_of(data)) is not None and stage not in (SAMPLE, FIT):
        return f"To hand these maps over:\n  xrextremes report {shlex.join(files)} -o report.html"
    words, remark = ["xrextremes", "atlas", *map(shlex.quote, files)], ""
    if stage is None:
        if not (usable := {name: x for name, x in probes.items() if x.coverage or x.fill_values}):
            return "There are no values to fit."
        name = _likely_variable(data, usable)
        options, remark = _options(data, name, usable[name])
        reading = settings["reading"] | {
            "fill_value": [*settings["reading"].get("fill_value", ()), *usable[name].fill_values]
        }
        if options is None:
            return remark
        words += _as_words(reading | options)
        if len(usable) > 1 and "var" in options:
            remark += " Another variable can be chosen with --var."
    return f"This command would fit the data.{remark}\n  {' '.join(words)} -o atlas.nc"


def _likely_variable(data: xr.Dataset, probes: dict[Hashable, Probe]) -> Hashable:
    flags = {
        x for own in data.variables.values() for x in referenced_names(own, "ancillary_variables")
    }

    def score(name: Hashable) -> tuple[bool, ...]:
        attrs = data.variables[name].attrs
        is_measured = (
            name not in flags
            and columns.ROLE not in attrs
            and not re.search("(?i)dir|flag|_qc|^dd|duration", str(name))
        )
        names = (str(name), str(attrs.get("standard_name")), str(attrs.get("long_name")))
        return is_measured, str(name).startswith("wind_speed"), any(map(_LIKELY.fullmatch, names))

    return max(probes, key=score)


def _options(data: xr.Dataset, name: Hashable, probe: Probe) -> tuple[dict[str, Any] | None, str]:
    """The options of the first kind of sample that the data allow, if any, and a remark."""
    if (
        probe.dim not in data.coords
        and "year" not in data.coords
        and data.sizes[probe.dim] > _MOST_YEARS
    ):
        return None, (
            "These values have no dates, and are too many to be yearly maxima. Add their dates, or "
            "give --sample as-peaks with --threshold and --years if they are storm peaks."
        )
    # Columns are stations if they have one unit, or are many. A few without units may be anything.
    stations = columns.station_columns(data)
    are_stations = name in stations and (len(stations) > 10 and not _LIKELY.fullmatch(str(name)))
    is_made = name == "value" and columns.COLUMNS not in data.attrs and "station" in data.dims
    chosen: dict[str, Any] = {} if are_stations or is_made else {"var": name}
    problem = ""
    for options, remark in _candidates(data, name, probe):
        tracks = {"tracks": True} if options.get("tracks") else {}
        sampling = chosen | {k: x for k, x in options.items() if k not in ("tracks", "min_years")}
        settings: Settings = {
            "sample": sampling,
            "tracks": tracks,
            "reading": {},
            "fit": {},
            "questions": {},
            "computing": {},
        }
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                sample_step(data.chunk(), settings)  # which is lazy
        except (ValueError, TypeError) as error:
            problem = problem or f"These data can't be fitted as they are. {error}"
        else:
            return chosen | options, remark
    return None, problem


def _candidates(data: xr.Dataset, name: Hashable, probe: Probe) -> list[tuple[dict[str, Any], str]]:
    array, dim = data[name], probe.dim
    lowest = probe.lowest if np.isfinite(probe.lowest) else 0.0
    listed = {"sample": "as-peaks", "threshold": float(f"{lowest - 0.006 * abs(lowest):.3g}")}
    as_peaks = " It takes the values as storm peaks: put in the list's own threshold."
    maxima: dict[str, Any] = {"sample": "maxima"} | (
        {} if dim in ("time", "year", "row") else {"dim": dim}
    )
    maxima |= (
        {"duration_dim": "duration"}
        if "duration" in array.dims and "units" in array["duration"].attrs
        else {}
    )
    maxima |= {"rank_dim": "rank"} if "rank" in array.dims else {}
    as_maxima = " It takes each value as the maximum of a year."
    if dim not in data.coords or not holds_dates(data[dim]):
        return [(maxima, as_maxima), (listed, as_peaks)]
    positions = [data[x].values for x in find_positions(data.coords) if data[x].dims == (dim,)]
    if (
        len(positions) == 2
        and spread_km(*(x[~np.isnan(sum(positions))] for x in positions)) > ONE_SITE_KM
    ):
        return [({"tracks": True}, " Tracks need ten years or more.")]
    seconds = np.unique(to_seconds(data[dim].values))
    years = np.ptp(seconds) / (365.25 * DAY)
    if len(seconds) < 2:
        return [({}, "")]
    if len(seconds) * (probe.coverage or 1) < _MOST_YEARLY_ROWS * (years + 1) and years > 2:
        return [(maxima, as_maxima)]
    options, observed = _season(data[dim].values, probe)
    if observed >= _YEARS_FOR_MAXIMA:
        plain = options, ""
    else:
        remark = f" It takes peaks, since only about {observed:.2g} years are observed."
        short = (
            {"min_years": max(np.floor(8 * observed) / 10, 0.1)}
            if observed < _DEFAULT_YEARS + 1
            else {}
        )
        plain = (
            {"sample": "peaks", **options, **short},
            remark + " That is too few to design from." * bool(observed < 5),
        )
    return [
        plain,
        ({"sample": "exceedances"}, " It takes exceedances, since the times are irregular."),
        (listed, as_peaks),
    ]


def _season(times: np.ndarray, probe: Probe) -> tuple[dict[str, Any], float]:
    """`--months`, if some months have rows but hardly a value; and the years that a cell has."""
    seconds = to_seconds(times)
    try:
        years = read_axis(times, None)[0].years
    except ValueError:
        years = np.ptp(seconds) / (365.25 * DAY)
    if probe.share_read < 1 or not probe.coverage:
        return {}, years
    month = Calendar.of(times).month_and_day(seconds)[0] % 12 + 1
    shares = {int(x): probe.row_coverage[month == x].mean() for x in np.unique(month)}
    kept = [x for x, share in shares.items() if share > 0.1 * max(shares.values())]
    # Values at a coarser step than the rows leave no gap, so the days with a value count.
    days = seconds // DAY
    of_days = len(np.unique(days[probe.row_coverage > 0])) / len(
        np.unique(days[np.isin(month, kept)])
    )
    of_rows = probe.row_coverage[probe.row_coverage > 0].mean() / probe.row_coverage.max()
    return {"months": tuple(kept)} if len(kept) < len(shares) else {}, years * min(
        of_days, 1
    ) * of_rows


def _as_words(options: dict[str, Any]) -> list[str]:
    words = []
    for name, given in options.items():
        for value in given if isinstance(given, list) else [given]:
            if name in ("where", "quality"):
                words.append(f"{flag(name)} {assignment(*value)}")
            elif value is True and name != "valid_range":
                words.append(flag(name))
            else:
                text = (
                    ",".join(map(str, value))
                    if isinstance(value, tuple)
                    else f"{value:.9g}"
                    if isinstance(value, float)
                    else str(value)
                )
                words.append(
                    flag(name) + ("=" if text.startswith("-") else " ") + shlex.quote(text)
                )
    return words
