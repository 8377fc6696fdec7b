"""`xrextremes inspect`: what was understood of the files, before anything is fitted."""

import math
import textwrap
import warnings
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.cli.options import Settings
from xrextremes.cli.steps import reading_options
from xrextremes.cli.suggesting import suggested_command
from xrextremes.core.arguments import describe_duration
from xrextremes.core.calendars import DAY, HOUR, Calendar, holds_dates, to_seconds
from xrextremes.core.geography import find_positions
from xrextremes.core.grid_mappings import PlacementError, mapping_names
from xrextremes.core.notices import CostWarning, InputWarning, Tally, listing
from xrextremes.core.projection import degrees_of, placement_of, plane_of, with_marked_axes
from xrextremes.core.results import stage_of
from xrextremes.io.reading import detection
from xrextremes.io.reading.opening import open_sources
from xrextremes.io.reading.options import ReadOptions
from xrextremes.io.reading.probing import Probe, probe_series
from xrextremes.io.reading.quality import mention_flags
from xrextremes.io.reading.sources import Source, find_sources
from xrextremes.sampling import columns
from xrextremes.sampling.places import in_degrees
from xrextremes.sampling.time.bounds import SPAN

_FORMATS = {
    detection.NETCDF: "NetCDF",
    detection.GRIB: "GRIB",
    detection.ZARR: "Zarr",
    detection.TABLE: "table",
}
_MOST_VARIABLES = 30
_WRAPPER = textwrap.TextWrapper(100, "  ", "    ", break_long_words=False, break_on_hyphens=False)


def inspect_files(files: Sequence[str], variables: Sequence[str], settings: Settings) -> str:
    options = ReadOptions.of(variables or None, **reading_options(settings))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        sources = find_sources(files, **settings["access"])
        with open_sources(sources, options) as data:
            costs = [str(x.message) for x in caught if isinstance(x.message, CostWarning)]
            sections = {"Files": [_files(sources), *costs]}
            if (stage := stage_of(data)) is None:
                if not variables:  # `open` names only the flags of series that were chosen
                    mention_flags(data, list(data.data_vars), options)
                data = _as_sampled(data, variables)
                is_remote = bool(options.downloads.costs)
                probes = probe_series(data, _MOST_VARIABLES, is_remote)
                sections |= _sections(data, probes)
            else:
                probes, sections["Result"] = (
                    {},
                    [f"A saved {stage}, with the dimensions {dict(data.sizes)}."],
                )
            said = [x.message.args[0] for x in caught if isinstance(x.message, InputWarning)]
            command = suggested_command(files, data, probes, settings)
    tallies = Tally.totals(x for x in said if isinstance(x, Tally))
    notes = [x for x in said if not isinstance(x, Tally)] + tallies
    is_one = len(sources) == 1
    sections["Read as"] = [
        text if is_one else f"{listing(names, 1)}: {text}"
        for text, names in options.findings.remarks.items()
    ]
    sections["Warnings"] = list(dict.fromkeys(map(str, notes)))
    blocks = [
        f"{title}\n" + "\n".join(_indented(lines)) for title, lines in sections.items() if lines
    ]
    return "\n".join([*blocks, "", command])


def _indented(lines: list[str]) -> Iterator[str]:
    most = _MOST_VARIABLES + 2
    for line in lines[:most] + [f"... and {len(lines) - most:,} more."] * (len(lines) > most):
        yield _WRAPPER.fill(line)


def _files(sources: list[Source]) -> str:
    kinds = " and ".join(dict.fromkeys(_FORMATS[str(source.kind)] for source in sources))
    return f"{len(sources):,} ({kinds}): {listing(sources, 3)}"


def _as_sampled(data: xr.Dataset, variables: Sequence[str]) -> xr.Dataset:
    """A table too wide to list is shown as the samplers take it, with its columns as stations."""
    is_wide = not variables and len(data.data_vars) > _MOST_VARIABLES
    if not is_wide or (stations := columns.as_stations(data)) is data:
        return data
    stations["value"].attrs[columns.COLUMNS] = 1
    return stations


def _sections(data: xr.Dataset, probes: dict[Hashable, Probe]) -> dict[str, list[str]]:
    if not probes:
        return {"Variables": [f"No variable is a time series: {listing(data.data_vars, 10)}."]}
    main = max(probes, key=lambda name: data.variables[name].ndim)
    others = [name for name, x in data.data_vars.variables.items() if name not in probes and x.ndim]
    variables = [_variable(name, data[name], probe) for name, probe in probes.items()]
    if others:
        variables.append(f"Also: {listing(others, 10)}.")
    if any(probe.share_read < 1 for probe in probes.values()):
        least = min(probe.share_read for probe in probes.values())
        variables.append(
            f"Ranges and coverage are estimated from at least {least:.2%} of the values, spread "
            "over the record."
        )
    axes = dict.fromkeys(probe.dim for probe in probes.values())
    return {
        "Variables": variables,
        "Times": [line for dim in axes for line in _times(data, dim)],
        "Cells": list(_cells(data, main, probes[main].dim)),
    }


def _variable(name: Hashable, array: xr.DataArray, probe: Probe) -> str:
    described = [array.attrs.get(key) for key in ("long_name", columns.ELEMENT, columns.ROLE)]
    title = ", ".join([str(name), *(str(x) for x in described if x and x != name)])
    text = f"{title} [{array.attrs.get('units') or 'no units'}]: "
    if probe.problem:
        return text + probe.problem
    if not probe.coverage:
        return text + "no values."
    text += f"{probe.lowest:.5g} to {probe.highest:.5g}, "
    text += f"with a value in {_percent(probe.coverage)} of the rows"
    if probe.empty_cells:
        text += f"; {probe.empty_cells:,} cells have none"
    if probe.least_coverage < probe.coverage - 0.05:
        text += f"; the sparsest cell has {_percent(probe.least_coverage)}"
    return text + "."


def _percent(share: float) -> str:
    """Rounded down, so that 100% means all."""
    return f"{np.floor(1000 * share) / 10:g}%"


def _times(data: xr.Dataset, dim: Hashable) -> Iterator[str]:
    count = data.sizes[dim]
    if dim not in data.coords or not holds_dates(data[dim]):
        name = "year" if "year" in data.coords and data["year"].dims == (dim,) else dim
        if name in data.coords and data[name].dtype.kind in "iuf":
            labels = data[name].values
            yield f"By {name}, {labels.min():g} to {labels.max():g}, in {count:,} rows."
        else:
            yield f"There are no dates. The values lie along {dim!r}, which has {count:,} rows."
        return
    times = np.sort(data[dim].values)
    seconds = to_seconds(times)
    first, last = (str(x).replace("T", " ")[:16].removesuffix(" 00:00") for x in times[[0, -1]])
    calendar = Calendar.of(times)
    years = np.ptp(seconds) / (calendar.month_days.sum() * DAY)
    ending = f", in the {calendar.name} calendar." if calendar.uses_cftime else "."
    yield f"{first} to {last} ({years:.1f} years), in {count:,} rows{ending}"
    if len(waits := np.diff(np.unique(seconds))):
        step = float(np.median(waits))
        is_usual = np.abs(waits / step - 1) < (0.02 if step < 25 * DAY else 0.11)
        text = f"The usual step is {_length(step)}"
        if not is_usual.all():
            text += f", for {_percent(is_usual.mean())} of the rows"
            text += f". The longest is {_length(waits.max())}"
        yield text + "."
    if SPAN in data.coords and data[SPAN].dims == (dim,):
        span = _length(np.nanmedian(data[SPAN].values) * HOUR)
        yield f"According to the time bounds, a value usually covers {span}."


def _length(seconds: float) -> str:
    if seconds < DAY:
        return describe_duration(round(seconds, 3))
    return f"{seconds / DAY:.4g} day" + ("" if seconds == DAY else "s")


def _cells(data: xr.Dataset, name: Hashable, along: Hashable) -> Iterator[str]:
    data = in_degrees(with_marked_axes(data, name))
    sizes = {dim: size for dim, size in data[name].sizes.items() if dim != along}
    positions = find_positions(data.coords)
    if sizes:
        shape = " × ".join(f"{size:,} {dim}" for dim, size in sizes.items())
        yield shape + (f", which makes {math.prod(sizes.values()):,}." if len(sizes) > 1 else ".")
    elif stations := columns.station_columns(data):
        yield f"Without var=, each of the {len(stations):,} columns is fitted as a station."
    else:
        yield "Points along tracks." if any(data[x].dims == (along,) for x in positions) else "One."
    for key, coord in data[name].coords.items():
        is_label = coord.dims in ((), (key,)) or coord.dtype.kind in "USO"
        is_place = key in positions or key in mapping_names(data)
        if is_label and not is_place and along not in coord.dims:
            labels = listing(map(_label, np.ravel(coord.values).tolist()))
            yield f"{key}: {labels} {coord.attrs.get('units', '')}".strip()
    yield from _positions(data, name)


def _label(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return f"{value:g}" if isinstance(value, float) else str(value)


def _positions(data: xr.Dataset, name: Hashable) -> Iterator[str]:
    has_own = bool(find_positions(data.coords))
    try:
        if (placement := placement_of(data, name)) is not None:
            method = getattr(placement.crs.coordinate_operation, "method_name", placement.crs.name)
            ending = ", and agrees with the file's latitudes and longitudes." if has_own else "."
            yield f"The grid mapping is {method}{ending}"
    except PlacementError as error:
        yield str(error)
        if not has_own:
            return
    if (degrees := degrees_of(data, name)) is None:
        has_plane = plane_of(data, name) is not None
        yield "The cells have only y and x." if has_plane else "The cells have no positions."
        return
    north, east = (np.ravel(x.values) for x in degrees)
    if (is_known := ~np.isnan(north + east)).any():
        yield f"Latitude {_extent(north[is_known])}, longitude {_extent(east[is_known])}."
    if not is_known.all():
        yield f"{np.count_nonzero(~is_known):,} have no position."


def _extent(degrees: NDArray) -> str:
    return " to ".join(dict.fromkeys(f"{x:.5g}" for x in (degrees.min(), degrees.max())))
