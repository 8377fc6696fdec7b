"""Samples of cluster maxima over a threshold."""

import functools
import math
import numbers
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.associations import attributes_of
from xrextremes.core.calendars import EPOCH_UNITS, Calendar, to_datetime64
from xrextremes.core.cells import FLAGS, Arrays, Input, Output, dense, floats, map_cells
from xrextremes.core.flags import Caution, Status, caution_where, first_failure
from xrextremes.core.kinds import PEAKS
from xrextremes.core.results import SAMPLE
from xrextremes.core.tails import Tail
from xrextremes.core.units import in_units
from xrextremes.kernels.sampling import thresholds
from xrextremes.models.observations import PARTIAL
from xrextremes.sampling.associated import (
    NONE,
    Associated,
    AtPeaks,
    at_events,
    check_dims,
    read_associated,
    without_associated,
)
from xrextremes.sampling.highest import PEAK, Peaks, Quantiles, most_peaks
from xrextremes.sampling.parts import Undivided, read_in_parts
from xrextremes.sampling.plans import Found, Plan
from xrextremes.sampling.series import Data, Series, SeriesOptions
from xrextremes.sampling.streaming import match_source
from xrextremes.sampling.streaming.reducers import Reducer, Span
from xrextremes.sampling.time.blocks import BLOCK

AUTOMATIC_RATES = (2.0, 4.0)  # the renewal method's events a year
_OF_EACH_PART = 1.5  # events a year: enough for a 1-year level. More would reach ordinary weather
_PEAKS_PER_CLUSTER = 3  # room for the lesser peaks inside clusters
MAX_CAPACITY = 10**8


@dataclass(frozen=True)
class Threshold:
    """How the threshold is set. At most one field is given; with none it is automatic.

    Diagnostics give several levels or quantiles at once, along a dimension of their own.
    """

    level: Any = None
    quantile: xr.Variable | None = None
    events_per_year: float | None = None
    most_above: float = math.inf  # values over a quantile, which is raised to keep to it

    @classmethod
    def checked(cls, level: Any, quantile: Any, events_per_year: Any = None) -> "Threshold":
        given = {"threshold": level, "quantile": quantile, "events_per_year": events_per_year}
        if len(named := [name for name, value in given.items() if value is not None]) > 1:
            raise ValueError(f"{' and '.join(named)} each set the threshold. Give only one.")
        if quantile is not None:
            quantile = xr.Variable((), arguments.number("quantile", quantile, 0, 1))
        if events_per_year is not None:
            events_per_year = arguments.number("events_per_year", events_per_year, 0, 1e6)
        return cls(level, quantile, events_per_year)

    @property
    def attrs(self) -> dict[str, Any]:
        if self.level is not None:
            number = float(self.level) if isinstance(self.level, numbers.Real) else None
            return {"threshold_rule": "given", "given_threshold": number}
        if self.quantile is not None and self.most_above == math.inf:
            return {"threshold_rule": "quantile", "threshold_quantile": self.quantile.values[()]}
        if self.events_per_year is not None:
            return {"threshold_rule": "events_per_year", "events_per_year": self.events_per_year}
        return {"threshold_rule": "automatic"}

    def probabilities(self, tail: Tail) -> tuple[float, ...]:
        """The quantiles of the series once it is turned so that extremes are high."""
        assert self.quantile is not None
        given = np.ravel(self.quantile.values)
        if tail.is_lower and given.max() > 0.5:
            raise ValueError(
                f'With tail="lower", quantile={given.max():g} would keep most of the series. Give '
                f"the low quantile itself, such as {1 - given.max():g}."
            )
        return tuple(1 - given if tail.is_lower else given)


def _capacity(
    series: Series, rule: Threshold, separation: float, given: int | None
) -> tuple[int, int]:
    """How many clusters a cell can hold, and how many peaks are kept to find them."""
    rows, years = len(series.rows), series.axis.years
    possible = most_peaks(series.axis.seconds, Span(0, rows), separation)
    above = rows
    if rule.quantile is not None:
        share = 1 - min(rule.probabilities(series.source.tail))
        above = int(min(share * rows, rule.most_above)) + 2
    if given is not None:
        capacity = arguments.whole_number("capacity", given, 1, MAX_CAPACITY)
    else:
        capacity = usual_capacity(rule, separation, rows, years, above)
    room = capacity * _PEAKS_PER_CLUSTER if separation else capacity + 1
    return min(capacity, possible, above), min(room, possible, above)


def usual_capacity(rule: Threshold, separation: float, rows: int, years: float, above: int) -> int:
    """`above` is the most values that can lie over the threshold."""
    if rule.level is None and rule.quantile is None:
        most = 2 * rule.events_per_year if rule.events_per_year else AUTOMATIC_RATES[1]
        return math.ceil(most * years) + 20
    if separation:
        return max(2000, math.ceil(60 * years))
    return max(2000, rows // 10) if rule.quantile is None else above


class Events(NamedTuple):
    """What a sample of events is made of. `event_index` is each event's row."""

    variables: dict[str, xr.Variable]
    coords: dict[str, Any]
    attrs: dict[str, Any]


def plan_events(
    series: Series,
    parts: Undivided,
    rule: Threshold,
    separation: float,
    capacity: int | None,
    extra: tuple[Reducer, ...] = (),
    lowest: Threshold | None = None,
    associated: Associated = NONE,
) -> Plan[Events]:
    """The outputs of any `extra` reducers come along. Enough is kept for the `lowest` rule too."""
    axis, tail, widest = series.axis, series.source.tail, lowest or rule
    enough = None
    if rule.level is None and rule.quantile is None:
        enough = int((widest.events_per_year or AUTOMATIC_RATES[1]) * axis.years) + 2
    room = _capacity(series, widest, separation, capacity)[1]
    peaks: Reducer = Peaks(axis.seconds, separation, room, series.dtype, enough)
    if associated:
        check_dims(series, associated)
        peaks = AtPeaks(peaks, tuple(x.variable for x in associated), series.dtype)
    reducers = [*parts.surveys(series), parts.each(peaks), *extra]
    level = floor = None
    if rule.level is not None:
        given = in_units("threshold", rule.level, series.source.attrs["source_units"])
        # In the data's own precision, a value that prints as the threshold is not above it.
        level = tail.turn(parts.align(series.grid, "threshold", given).astype(series.dtype))
        own: list[Hashable] = [dim for dim in level.dims if dim not in series.grid.sizes]
        floor = level.min(own) if own else level
    elif rule.quantile is not None:
        shares = rule.probabilities(tail)
        quantiles = Quantiles(shares, len(series.rows), series.dtype, rule.most_above)
        reducers.append(parts.each(quantiles))

    def build(found: Found) -> Events:
        threshold = level
        if rule.quantile is not None:
            threshold = found["quantiles"].isel({} if rule.quantile.ndim else {"quantile": 0})
        most = _capacity(series, rule, separation, capacity)[0]
        events = _events(series, parts, rule, most, threshold, parts.by_year(found))
        events.variables.update({name: found[name] for x in extra for name in x.outputs})
        events.variables.update(at_events(associated, found, events.variables["event_index"]))
        return events._replace(attrs=events.attrs | attributes_of(associated))

    return Plan(reducers, build, separation, (*parts.companions, *associated.values()), floor)


def _events(
    series: Series,
    parts: Undivided,
    rule: Threshold,
    capacity: int,
    level: xr.Variable | None,
    found: Found,
) -> Events:
    axis, years = series.axis, parts.years
    inputs = {name: Input(found[name], (PEAK,)) for name in ("peaks", "links", "rows")}
    inputs |= {name: Input(found[name]) for name in ("dropped", "status", "caution", "gap_caution")}
    inputs["observed"] = Input(found["observed"], (BLOCK,))
    if level is not None:
        inputs["given"] = Input(level)
    labels = (axis.calendar.month_and_day(years.starts)[0] // 12).astype(np.int32)
    events = {"event": capacity}
    variables = series.source.tail.map_cells(
        functools.partial(_select, rule.events_per_year, capacity, axis.season.length),
        inputs,
        {
            "extremes": Output(events, series.dtype),
            "event_index": Output(events, np.int32),
            "observed": Output({"year": len(labels)}),
            "n_extremes": Output(dtype=np.int32),
        }
        | floats("threshold", "rate", "record_years")
        | FLAGS,
    )
    dated = map_cells(
        functools.partial(_date, axis.seconds, labels[years.of_row]),
        {"rows": Input(variables["event_index"], ("event",))},
        {"seconds": Output(events), "event_year": Output(events, np.int32)},
    )
    variables["event_time"] = event_dates(axis.calendar, axis.seconds, dated["seconds"])
    variables["event_year"] = dated["event_year"]
    attrs = {"sample_dim": "event", "start_month": years.start_month, "capacity": capacity}
    on_axis = xr.Variable(
        "year", np.bincount(years.of_row, axis.weights, len(labels)) / years.expected
    )
    coords = {"year": labels, "year_coverage": on_axis} | parts.coords
    return Events(variables, coords, rule.attrs | attrs | parts.attrs)


def plan_peaks(
    series: Series,
    parts: Undivided,
    rule: Threshold,
    separation: Any,
    capacity: int | None = None,
    ladder: dict[str, NDArray] | None = None,
    lowest: Threshold | None = None,
    associated: Associated = NONE,
) -> Plan[xr.Dataset]:
    """`ladder` labels the dimension of a rule with several thresholds."""
    reach = 0.0 if separation is None else arguments.seconds("separation", separation)
    plan = plan_events(series, parts, rule, reach, capacity, lowest=lowest, associated=associated)

    def build(found: Found) -> xr.Dataset:
        variables, coords, attrs = plan.build(found)
        del variables["event_index"]
        return series.grid.result(
            SAMPLE,
            variables,
            coords | (ladder or {}),
            sample_kind=PEAKS.name,
            separation=arguments.describe_duration(reach) if reach else "none",
            given_capacity=capacity,
            **attrs | series.attrs,
        )

    return Plan(plan.reducers, build, plan.reach, plan.companions, plan.floor)


def peaks_over(
    data: Data,
    options: SeriesOptions,
    rule: Threshold,
    separation: Any,
    capacity: int | None,
    start_month: int | None = None,
    ladder: dict[str, NDArray] | None = None,
    by: Any = None,
    sectors: Any = None,
    associated: Any = None,
) -> xr.Dataset:
    companions = read_associated(data, associated, options.var)
    data = without_associated(data, associated, by) if options.var is None else data
    series, parts = read_in_parts(data, options, by, sectors, start_month)
    if by is not None and rule.attrs["threshold_rule"] == "automatic":
        rule = Threshold(events_per_year=_OF_EACH_PART)
    plan = plan_peaks(series, parts, rule, separation, capacity, ladder, associated=companions)
    return match_source(series, plan.carry_out(series))


def _select(
    events_per_year: float | None,
    capacity: int,
    year: float,
    peaks: NDArray,
    links: NDArray,
    rows: NDArray,
    dropped: NDArray,
    status: NDArray,
    caution: NDArray,
    gap_caution: NDArray,
    observed: NDArray,
    given: NDArray | None = None,
) -> Arrays:
    used = slice(max(1, np.count_nonzero(peaks.max(axis=0) > -np.inf)))  # most room stays empty
    lists = dense(peaks[:, used]), dense(links[:, used]), dense(rows[:, used], np.int32)
    years = observed.sum(axis=1) / year
    is_given = given is not None
    if given is None:
        threshold, ran_out = _choose_threshold(
            lists, dense(dropped), years, events_per_year, capacity
        )
    else:
        threshold, ran_out = given, given < dropped
    maxima, when, count = thresholds.decluster(*lists, dense(threshold), capacity)
    status = first_failure(
        status,
        (ran_out | (count > capacity), Status.OVERFLOW),
        (np.isnan(threshold) & (years < 1) & (not is_given), Status.TOO_SHORT),
        (np.isnan(threshold), Status.MISSING_INPUT if is_given else Status.DEGENERATE),
    )
    failed = status != Status.OK
    maxima[failed], when[failed], count[failed] = np.nan, -1, 0
    low, high = AUTOMATIC_RATES
    if events_per_year is not None:
        low, high = 0.9 * events_per_year, 1.1 * events_per_year
    missed = ~failed & (not is_given) & ((count < low * years - 1) | (count > high * years + 1))
    is_partial = are_mostly_partial(observed / year)
    return {
        "extremes": maxima,
        "event_index": when,
        "observed": observed / year,
        "n_extremes": count,
        "threshold": np.where(failed, np.nan, threshold),
        "rate": np.where(failed, np.nan, count / years),
        "record_years": years,
        "status": status,
        "caution": caution
        | gap_caution
        | caution_where(missed, Caution.RATE_OFF_TARGET)
        | caution_where(~failed & is_partial, Caution.PARTIAL_YEARS),
    }


def are_mostly_partial(observed: NDArray) -> NDArray:
    """From the share of each year that each cell has observed."""
    return 2 * (observed > PARTIAL).sum(axis=1) < (observed > 0).sum(axis=1)


def _choose_threshold(
    lists: tuple[NDArray, NDArray, NDArray],
    dropped: NDArray,
    years: NDArray,
    events_per_year: float | None,
    capacity: int,
) -> tuple[NDArray, NDArray]:
    """Thresholds for a number of events a year, and where more peaks were needed than kept."""
    ordered = np.sort(lists[0]), np.sort(lists[1]), dropped
    target = (events_per_year or AUTOMATIC_RATES[1]) * years
    is_automatic = events_per_year is None
    threshold, exhausted = thresholds.threshold_for_count(*ordered, target, is_automatic)
    maxima, _, count = thresholds.decluster(*lists, threshold, capacity)
    if not is_automatic:
        return threshold, exhausted & (dropped > -np.inf) & (count < target - 0.5) & (count > 0)
    fewest = AUTOMATIC_RATES[0] * years
    chosen = thresholds.most_linear_threshold(np.sort(maxima), threshold, fewest)
    return chosen, exhausted & (dropped > -np.inf) & (count < fewest) & (count > 0)


def event_dates(calendar: Calendar, every: NDArray, seconds: xr.Variable) -> xr.Variable:
    """Some of `every` time's `seconds` as dates, or as they are where cftime would be needed."""
    if calendar.uses_cftime:  # its arrays can't hold a missing time
        attrs = {"units": "s", "comment": f"{EPOCH_UNITS} in the calendar"}
        return xr.Variable(seconds.dims, seconds.data, attrs)
    dtype = calendar.times(np.array([np.nanmin(every), np.nanmax(every)])).dtype
    convert = functools.partial(_as_dates, dtype)
    return xr.apply_ufunc(convert, seconds, dask="parallelized", output_dtypes=[dtype])


def _as_dates(dtype: np.dtype, seconds: NDArray) -> NDArray:
    return to_datetime64(seconds).astype(dtype)


def _date(seconds: NDArray, year_of_row: NDArray, rows: NDArray) -> Arrays:
    return {
        "seconds": np.where(rows < 0, np.nan, seconds[rows]),
        "event_year": np.where(rows < 0, -1, year_of_row[rows]),
    }
