"""Samples of every value over a threshold, with the times at which each cell was observed."""

import functools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.calendars import DAY, EPOCH_UNITS, HOUR, Calendar, to_seconds
from xrextremes.core.cells import FLAGS, Arrays, Input, Output, dense, floats, map_cells
from xrextremes.core.flags import Caution, Status, caution_where, first_failure
from xrextremes.core.kinds import EXCEEDANCES
from xrextremes.core.results import SAMPLE
from xrextremes.core.tails import Tail
from xrextremes.core.units import in_units
from xrextremes.kernels.sampling.passes import covered_time
from xrextremes.sampling.parts import Undivided
from xrextremes.sampling.peaks import MAX_CAPACITY, Threshold, plan_events
from xrextremes.sampling.series import Data, SeriesOptions, Source, read_series, select_source
from xrextremes.sampling.streaming import match_source
from xrextremes.sampling.streaming.reducers import Piece, Span
from xrextremes.sampling.survey import status_of_values
from xrextremes.sampling.time.axis import TimeAxis
from xrextremes.sampling.time.blocks import cut_blocks
from xrextremes.sampling.time.seasons import Season

DEFAULT_QUANTILE = 0.95
_DAYS_A_YEAR = 7  # over the automatic threshold of a daily series
_FEWEST_YEARS = 20  # a shorter record keeps as many values as this one
_LONGEST_WAIT = 60 * DAY  # in a sparse record, a shorter wait is never a gap
_REPORTS = ("n_spikes", "largest_spike")
_OBSERVATION_DIMS = ("observation", "obs", "pass", "time")


@dataclass(frozen=True)
class _Presence:
    """Which rows hold a value, eight to a byte."""

    rows: int

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"observed_bits": Output({"time_byte": -(-self.rows // 8)}, np.uint8)}

    def bytes_per_cell(self, span: Span) -> int:
        return (span.stop - span.start) // 8 + 2

    def summarise(self, piece: Piece) -> Arrays:
        present = ~np.isnan(piece.own(piece.raw))
        aligned = np.pad(present, ((piece.owned.start % 8, 0), (0, 0)))
        return {"observed_bits": np.packbits(aligned, axis=0).T}

    def merge(self, parts: Sequence[Arrays], spans: Sequence[Span]) -> Arrays:
        first = spans[0].start // 8
        bits = np.zeros((len(parts[0]["observed_bits"]), -(-spans[-1].stop // 8) - first), np.uint8)
        for part, span in zip(parts, spans, strict=True):
            bits[:, span.start // 8 - first : -(-span.stop // 8) - first] |= part["observed_bits"]
        return {"observed_bits": bits}

    def finish(self, summary: Arrays) -> Arrays:
        return summary


def default_quantile(tail: Tail) -> Threshold:
    return Threshold.checked(None, 1 - DEFAULT_QUANTILE if tail.is_lower else DEFAULT_QUANTILE)


def _most_above(axis: TimeAxis) -> float:
    """In a dense series, a twentieth of the values reaches far down into ordinary weather."""
    if not axis.is_uniform:
        return np.inf
    per_storm = max(1, DAY / axis.step) ** (1 / 3)  # a peak is over a high threshold only briefly
    return round(_DAYS_A_YEAR * per_storm * max(axis.years, _FEWEST_YEARS))


def exceedances_over(
    data: Data, options: SeriesOptions, rule: Threshold, capacity: int | None
) -> xr.Dataset:
    source = select_source(data, options)
    is_automatic = rule.level is None and rule.quantile is None
    if is_automatic:
        rule = default_quantile(source.tail)
    times = source.time(options.dim)
    of_rule = {"threshold_may_rise": 1} if is_automatic else {}
    if times.ndim > 1:
        return _of_own_times(source, times, options, rule, capacity).assign_attrs(of_rule)
    series = read_series(data, options, irregular=True)
    axis, rows = series.axis, len(series.rows)
    step = axis.step if axis.is_uniform else np.nan
    if is_automatic and (most := _most_above(axis)) < (1 - DEFAULT_QUANTILE) * rows:
        rule = replace(rule, most_above=most)
    if capacity is None and rule.level is not None:
        capacity = max(20_000, rows // 4)
    whole = Undivided(cut_blocks(axis, "year", None))
    plan = plan_events(series, whole, rule, 0.0, capacity, extra=(_Presence(rows),))
    variables, _, attrs = plan.carry_out(series)
    for name in ("event_year", "event_time", "observed"):
        del variables[name]
    variables |= map_cells(
        functools.partial(
            _record, axis.season.elapsed(axis.seconds)[None], step, axis.season.length
        ),
        {"bits": Input(variables["observed_bits"], ("time_byte",))}
        | {name: Input(variables[name]) for name in ("record_years", "n_extremes", "caution")},
        floats("record_years") | {"caution": FLAGS["caution"]},
    )
    if axis.calendar.uses_cftime:
        variables["sampling_time"] = xr.Variable(
            "observation", axis.seconds, {"units": "s", "comment": f"{EPOCH_UNITS} in the calendar"}
        )
    else:
        variables["sampling_time"] = xr.Variable("observation", axis.calendar.times(axis.seconds))
    described = None if np.isnan(step) else arguments.describe_duration(step)
    first, last = (axis.calendar.month_and_day(axis.seconds[[0, -1]])[0] // 12).tolist()
    attrs |= {"first_year": first, "last_year": last} | of_rule
    sample = series.grid.result(
        SAMPLE, _with_rate(variables), **attrs | _attributes(axis.season, rows), step=described
    )
    return match_source(series, sample)


def _attributes(season: Season, count: int) -> dict[str, Any]:
    return {
        "sample_kind": EXCEEDANCES.name,
        "sample_dim": "event",
        "sampling_times": count,
        "season_hours": season.length / HOUR,
        "start_month": None,
    }


def _with_rate(variables: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    years = variables["record_years"]
    return variables | {
        "rate": variables["n_extremes"] / years.where((years > 0) & (variables["status"] == 0))
    }


def _years(elapsed: NDArray, step: float, year: float, bits: NDArray) -> NDArray:
    return covered_time(dense(bits, np.uint8), dense(elapsed), step, _LONGEST_WAIT) / year


def _record(
    elapsed: NDArray,
    step: float,
    year: float,
    bits: NDArray,
    record_years: NDArray,
    n_extremes: NDArray,
    caution: NDArray,
) -> Arrays:
    """`record_years` is the survey's, which allows for coarser steps but not for sparse ones."""
    years = _years(elapsed, step, year, bits)
    years = np.where(np.isfinite(step) & (record_years > 1.01 * years), record_years, years)
    # A sparse record covers its waits too, so it lacks no part of its years.
    caution = caution & ~caution_where(~(years < 1.05 * record_years), Caution.PARTIAL_YEARS)
    return {"record_years": years, "caution": caution | _list_caution(n_extremes, bits)}


def _list_caution(exceedances: NDArray, bits: NDArray) -> NDArray:
    return caution_where(2 * exceedances > np.bitwise_count(bits).sum(axis=1), Caution.LISTED_PEAKS)


def _observation_dim(times: xr.DataArray, dim: Hashable | None) -> Hashable:
    if dim in times.dims:
        return dim
    labelled = {coord.dims[0] for coord in times.coords.values() if coord.ndim == 1}
    for candidates in (
        [d for d in times.dims if d in _OBSERVATION_DIMS],
        set(times.dims) - labelled,
    ):
        if len(candidates) == 1:
            return next(iter(candidates))
    raise ValueError(
        f"The times have dimensions {times.dims}. Say with dim= which one runs through time."
    )


def _of_own_times(
    source: Source,
    times: xr.DataArray,
    options: SeriesOptions,
    rule: Threshold,
    capacity: int | None,
) -> xr.Dataset:
    """Cells that each have their own times are short enough to be taken whole."""
    if times.dtype.kind != "M":
        raise TypeError(
            "Times that differ from cell to cell must be NumPy datetimes, with NaT for none."
        )
    dim, months = _observation_dim(times, options.dim), arguments.months(options.months)
    count, season = times.sizes[dim], Season.of_months(Calendar(), months)
    years = {key: source.array.attrs.get(key) for key in ("first_year", "last_year")}
    grid = source.grid(dim, months=months and " ".join(map(str, months)), **years)
    inputs = {
        "values": Input(source.array.variable, (dim,)),
        "times": Input(times.variable, (dim,)),
    }
    room, probability = count, np.nan
    if rule.level is not None:
        given = in_units("threshold", rule.level, source.attrs["source_units"])
        precision = np.result_type(source.array.dtype, np.float32)
        inputs["threshold"] = Input(grid.align("threshold", given).astype(precision))
    else:
        probability = rule.probabilities(source.tail)[0]
        room = min(count, int((1 - probability) * count) + 2)
    if capacity is not None:
        room = min(room, arguments.whole_number("capacity", capacity, 1, MAX_CAPACITY))
    variables = source.tail.map_cells(
        functools.partial(_select, source.tail, source.noise(count), season, probability, room),
        inputs,
        {
            "extremes": Output({"event": room}),
            "event_index": Output({"event": room}, np.int32),
            "observed_bits": Output({"time_byte": -(-count // 8)}, np.uint8),
            "sampling_time": Output({"observation": count}, times.dtype),
            "n_extremes": Output(dtype=np.int32),
        }
        | floats("threshold", "record_years")
        | FLAGS,
    )
    # What bin_tracks removed stays on record, all the way to the maps.
    variables |= {
        name: source.dataset.variables[name] for name in _REPORTS if name in source.dataset
    }
    return grid.result(SAMPLE, _with_rate(variables), **rule.attrs | _attributes(season, count))


def _select(
    tail: Tail,
    noise: NDArray | None,
    season: Season,
    probability: float,
    room: int,
    values: NDArray,
    times: NDArray,
    threshold: NDArray | None = None,
) -> Arrays:
    seconds = np.where(np.isnan(values), np.nan, to_seconds(times))
    known = ~np.isnan(seconds)
    if known.any() and not season.is_whole_year:
        seconds[known] = np.where(season.contains(seconds[known]), seconds[known], np.nan)
    order = np.argsort(seconds, axis=1, kind="stable")
    seconds = np.take_along_axis(seconds, order, 1)
    present, no_time = ~np.isnan(seconds), np.array("NaT", times.dtype)
    values = np.where(present, np.take_along_axis(values.astype(float), order, 1), np.nan)
    times = np.where(present, np.take_along_axis(times, order, 1), no_time)
    status = status_of_values(values)
    values = tail.turn(values if noise is None else values + noise)
    if threshold is None:
        level = np.full(len(values), np.nan)
        level[status == 0] = np.nanquantile(values[status == 0], probability, axis=1)
    else:
        level = threshold.astype(float)
    is_above = values > level[:, None]
    status = first_failure(
        status,
        (np.isnan(level), Status.MISSING_INPUT),
        (is_above.sum(axis=1) > room, Status.OVERFLOW),
    )
    is_above &= (status == Status.OK)[:, None]
    index = np.argsort(~is_above, axis=1, kind="stable")[:, :room]
    is_event, bits = np.take_along_axis(is_above, index, 1), np.packbits(present, axis=1)
    if present.any():
        seconds[present] = season.elapsed(seconds[present])
    return {
        "extremes": np.where(is_event, np.take_along_axis(values, index, 1), np.nan),
        "event_index": np.where(is_event, index, -1),
        "observed_bits": bits,
        "sampling_time": times,
        "n_extremes": is_event.sum(axis=1),
        "threshold": np.where(status == Status.OK, level, np.nan),
        "record_years": _years(seconds, np.nan, season.length, bits),
        "status": status,
        "caution": _list_caution(is_event.sum(axis=1), bits),
    }
