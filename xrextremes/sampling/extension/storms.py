"""Joining a sample of peaks to that of later data, over the same threshold."""

import functools
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.calendars import to_seconds
from xrextremes.core.cells import FLAGS, Arrays, Input, Output, floats, map_cells
from xrextremes.core.chunking import loaded
from xrextremes.core.flags import Caution, Status, caution_where, first_failure
from xrextremes.core.results import SAMPLE, Grid, inputs_of, optional_inputs
from xrextremes.core.tails import Tail
from xrextremes.models import cautions
from xrextremes.sampling import peaks
from xrextremes.sampling.associated import Associated
from xrextremes.sampling.extension.junction import Junction, joined_status, observing, within
from xrextremes.sampling.extension.parts import on_parts_of, parts_like
from xrextremes.sampling.extension.saved import Saved
from xrextremes.sampling.highest import most_peaks
from xrextremes.sampling.parts import Undivided
from xrextremes.sampling.plans import carry_out_together
from xrextremes.sampling.series import Series
from xrextremes.sampling.streaming.reducers import Span
from xrextremes.sampling.time.gaps import LEAST_MISSING

_OF_BOTH = ("event_time", "event_year", "observed", "status")


def _capacity(saved: Saved, series: Series, given: int | None) -> int:
    """As for the whole record, with the rate that the threshold was chosen for, if any."""
    attrs, axis, earlier = saved.attrs, series.axis, series.axis.earlier
    assert earlier is not None
    rows, separation = axis.rows, saved.look_back
    possible = most_peaks(
        np.linspace(earlier.first, axis.seconds[-1], rows), Span(0, rows), separation
    )
    if given is not None:
        return min(arguments.whole_number("capacity", given, 1, peaks.MAX_CAPACITY), possible)
    if "given_capacity" in attrs:
        return min(int(attrs["given_capacity"]), possible)
    rule = peaks.Threshold(level=0.0)
    if attrs["threshold_rule"] in ("automatic", "events_per_year"):
        rule = peaks.Threshold(
            events_per_year=attrs.get("events_per_year", peaks.AUTOMATIC_RATES[1])
        )
    years = axis.years + earlier.rows * axis.step / axis.season.length
    usual = peaks.usual_capacity(rule, separation, rows, years, rows)
    return max(min(usual, possible), int(attrs["capacity"]))


def _threshold(saved: Saved) -> xr.Variable:
    """A cell without a result has lost its threshold, unless all cells were given the same."""
    threshold = saved.sample.variables["threshold"]
    return threshold.fillna(saved.attrs.get("given_threshold", np.nan))


def _rule(saved: Saved, parts: Undivided) -> peaks.Threshold:
    level = xr.DataArray(_threshold(saved)).drop_attrs()
    if (by := saved.attrs.get("by")) is not None:
        level = level.assign_coords({by: saved.sample[by].values})
        level = level.reindex({by: parts.coords[by].values})
    return peaks.Threshold(level)


def joined(
    saved: Saved,
    junction: Junction,
    series: Series,
    degrees: xr.Variable | None,
    associated: Associated,
    given_capacity: int | None,
) -> xr.Dataset:
    old, parts = saved.sample, parts_like(saved, series, degrees)
    saved.check_units(series.source.attrs["source_units"])
    capacity = _capacity(saved, series, given_capacity)
    # One more storm may have its peak in the rows before the junction.
    plan = peaks.plan_peaks(
        series, parts, _rule(saved, parts), saved.separation, capacity + 1, associated=associated
    )
    # The rows up to the junction, and up to the sample's end, show the storms that span each.
    ends = (junction.time, max(junction.old_end, junction.time))
    earlier = [within(plan, junction.rows(series, -np.inf, end)) for end in ends]
    plans = [observing(plan, junction.rows(series, junction.time, np.inf)), *earlier]
    new, before, both = (on_parts_of(old, x, series.dim) for x in carry_out_together(series, plans))
    calendar = series.axis.calendar
    first_year = calendar.month_and_day(np.array([junction.time]))[0][0] // 12
    kept, taken = old["year"].values < first_year, new["year"].values >= first_year
    between = np.arange(first_year - len(junction.unobserved), first_year)
    years = np.concatenate([old["year"].values[kept], between, new["year"].values[taken]])
    values = ("extremes", *(x.variable for x in associated))
    inputs = {f"old_{k}": x for k, x in inputs_of(old, *values, *_OF_BOTH).items()}
    inputs |= optional_inputs(old, "caution")
    inputs |= {"threshold": Input(_threshold(saved))}
    inputs |= {f"new_{k}": x for k, x in inputs_of(new, *values, *_OF_BOTH, "caution").items()}
    inputs["before_n_extremes"] = Input(before.variables["n_extremes"])
    inputs |= {f"both_{k}": x for k, x in inputs_of(both, "n_extremes", "observed").items()}
    events, dtype = {"event": capacity}, np.result_type(old["extremes"].dtype, series.dtype)
    replaced = np.where(kept, -1, old["year"].values)
    again = np.intersect1d(replaced, new["year"].values, return_indices=True)[1:]
    settings = (ends, capacity, series.source.tail, _Years(kept, len(between), taken, again))
    variables = map_cells(
        functools.partial(_join, values, *settings),
        inputs,
        {
            **dict.fromkeys(values, Output(events, dtype)),
            "observed": Output({"year": len(years)}),
            "n_extremes": Output(dtype=np.int32),
            **floats("threshold", "rate", "record_years"),
            **FLAGS,
            "event_time": Output(events),
            "event_year": Output(events, np.int32),
        },
    )
    span = np.array([saved.starts.min(), series.axis.seconds[-1]])
    variables["event_time"] = peaks.event_dates(calendar, span, variables["event_time"])
    coords = {"year": years.astype(np.int32)}
    if "year_coverage" in old.coords:
        earlier_shares = loaded(old.variables["year_coverage"]).values[kept]
        shares = earlier_shares, 0 * between, new["year_coverage"].values[taken]
        coords["year_coverage"] = xr.Variable("year", np.concatenate(shares))  # type: ignore[assignment]
    attrs = series.attrs | {"capacity": capacity}
    attrs |= {} if given_capacity is None else {"given_capacity": given_capacity}
    return Grid.of(old).result(SAMPLE, variables, coords, **attrs)


class _Years(NamedTuple):
    kept: NDArray  # of the old years
    between: int  # years that neither part has
    taken: NDArray  # of the new years
    again: tuple[NDArray, ...]  # the places of those that both have, in the old and in the new


def _own_storms(time: NDArray, storms_before: NDArray, tail: Tail, batch: Arrays) -> list[NDArray]:
    """Which old storms and which new ones count, if each cell changes over at its `time`."""
    old, new = batch["old_extremes"], batch["new_extremes"]
    old_times, new_times = batch["old_event_time"], batch["new_event_time"]
    is_old, is_new = (old_times < time) & ~np.isnan(old), new_times >= time
    cells = np.arange(len(old))
    last, first = np.where(is_old, old_times, -np.inf).argmax(axis=1), is_new.argmax(axis=1)
    # A storm that spans that time is listed twice if each part has its peak on its own side.
    spans = storms_before > (new_times < time).sum(axis=1)
    peaks_later = ((old_times >= time) & (old_times <= new_times[cells, first, None])).any(axis=1)
    is_twice = spans & ~peaks_later & is_old.any(axis=1) & is_new.any(axis=1)
    is_higher = tail.turn(new[cells, first]) > tail.turn(old[cells, last])
    is_old[cells, last] &= ~(is_twice & is_higher)
    is_new[cells, first] &= ~(is_twice & ~is_higher)
    return [is_old, is_new]


def _join(
    values: tuple[str, ...],
    ends: tuple[float, float],
    capacity: int,
    tail: Tail,
    years: _Years,
    /,
    **batch: NDArray,
) -> Arrays:
    """`values` name what each storm has. `ends` are the junction and the end of the old record."""
    batch |= {name: to_seconds(batch[name]) for name in ("old_event_time", "new_event_time")}
    # A cell whose new data have gaps that its old data lacked keeps the old to their end.
    lost = batch["old_observed"][:, years.again[0]] - batch["both_observed"][:, years.again[1]]
    keeps_old = lost.sum(axis=1, keepdims=True) > 1e-6
    new_observed = batch["new_observed"].copy()
    new_observed[:, years.again[1]] += np.where(keeps_old, lost, 0.0)
    storms_before = np.where(keeps_old[:, 0], batch["both_n_extremes"], batch["before_n_extremes"])
    own = _own_storms(np.where(keeps_old, ends[1], ends[0]), storms_before, tail, batch)
    is_used = np.concatenate(own, axis=1)
    status = joined_status(batch["old_status"], batch["new_status"])
    status = first_failure(status, (is_used.sum(axis=1) > capacity, Status.OVERFLOW))
    failed = status != Status.OK
    is_used[failed] = False
    cell, place = np.nonzero(is_used)
    slot = is_used.cumsum(axis=1)[cell, place] - 1

    def events(name: str, blank: float) -> NDArray:
        listed = np.full((len(status), capacity), blank)
        listed[cell, slot] = np.hstack([batch[f"old_{name}"], batch[f"new_{name}"]])[cell, place]
        return listed

    earlier, later = batch["old_observed"][:, years.kept], new_observed[:, years.taken]
    observed = np.hstack([earlier, np.zeros((len(status), years.between)), later])
    count, length = is_used.sum(axis=1), observed.sum(axis=1)
    is_same = ~_has_other_gaps(earlier, later)
    caution = batch["new_caution"] & ~caution_where(is_same, Caution.SEASONAL_GAPS)
    caution |= cautions.of_sample(batch)
    is_partial = ~failed & peaks.are_mostly_partial(observed)
    return {
        **{name: events(name, np.nan) for name in (*values, "event_time")},
        "event_year": events("event_year", -1),
        "observed": observed,
        "n_extremes": count,
        "threshold": np.where(failed, np.nan, batch["threshold"]),
        "rate": np.where(failed, np.nan, count / length),
        "record_years": length,
        "status": status,
        "caution": caution & ~np.int64(Caution.PARTIAL_YEARS)
        | caution_where(is_partial, Caution.PARTIAL_YEARS),
    }


def _has_other_gaps(old: NDArray, new: NDArray) -> NDArray:
    """A test of a few years is mostly chance, so it counts only if they lack more than the old do.

    Both arrays hold the share of each year that was observed.
    """
    old_years, new_years = ((x > 0).sum(axis=1) for x in (old, new))
    lacking = old.sum(axis=1) / old_years * new_years - new.sum(axis=1)
    return (new_years >= old_years) | (lacking > LEAST_MISSING * (old_years + new_years))
