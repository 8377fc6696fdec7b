"""Series that the same files hold, end to end in time order and with each time once."""

import dataclasses
from collections.abc import Hashable, Sequence

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.arguments import describe_duration
from xrextremes.core.calendars import holds_dates, to_seconds
from xrextremes.core.notices import notify
from xrextremes.io.reading.accumulations import per_step
from xrextremes.io.reading.common_form import Part
from xrextremes.io.reading.graphs import end_to_end
from xrextremes.io.reading.overlaps import Rows, selected, without_repeats
from xrextremes.sampling.time.bounds import are_nested, centred, span_coordinate


def with_centred_times(part: Part) -> Part:
    if part.bounds is None:
        return part
    return part.with_times(centred(part.times, part.bounds))


def check_sizes(name: Hashable, parts: Sequence[Part]) -> None:
    first = parts[0].data.variables[name]
    for part in parts:
        variable = part.data.variables[name]
        if {**variable.sizes, "time": 0} != {**first.sizes, "time": 0}:
            raise ValueError(
                f"The grids differ: {name!r} has sizes {dict(first.sizes)} in {parts[0].source}, "
                f"but {dict(variable.sizes)} in {part.source}. Open only files of one grid."
            )


def rows_of(name: Hashable, parts: Sequence[Part], times: NDArray) -> Rows:
    check_sizes(name, parts)
    dims = ("time", *(dim for dim in parts[0].data.variables[name].dims if dim != "time"))
    series = [part.data.variables[name] for part in parts]
    arrays = [(x if x.dims == dims else x.transpose(*dims)).data for x in series]
    if len(arrays) == 1:
        return Rows(name, parts, arrays[0], times)
    if all(isinstance(array, np.ndarray) for array in arrays):
        return Rows(name, parts, np.concatenate(arrays), times)
    return Rows(name, parts, end_to_end([dask.array.asarray(array) for array in arrays]), times)


def along_time(names: list[Hashable], parts: list[Part], overlap: str) -> xr.Dataset:
    """The times are worked out once for all the series, of which a table may have thousands."""
    parts = sorted(parts, key=lambda part: to_seconds(part.times[:1])[0])
    known = [part.bounds for part in parts if part.bounds is not None]
    bounds = given = np.concatenate(known) if len(known) == len(parts) else None
    if bounds is not None and are_nested(bounds):
        bounds = None  # they say when a forecast began, and not which time a row is about
    else:
        parts = [with_centred_times(part) for part in parts]
    times = np.concatenate([part.times for part in parts])
    seconds, leading = to_seconds(times), rows_of(names[0], parts, times)
    history = parts[0].data.attrs.get("history")
    first, groups = _same_times(leading, seconds, bounds)
    spans = {} if bounds is None else span_coordinate("time", bounds[first], history)
    variables = {}
    for name in names:
        rows = leading if name == names[0] else rows_of(name, parts, times)
        if all(name in part.starts for part in parts):
            starts = np.concatenate([part.starts[name] for part in parts])
            ends = seconds if given is None else given[:, 1]
            amounts, lengths = per_step(name, parts[0].source, rows.values, starts, ends)
            rows = dataclasses.replace(rows, values=amounts)
            summed = np.stack([ends - lengths, ends], 1)[first]
            spans = span_coordinate("time", summed, history, is_sum=True)
        values, kept = (
            (rows.values, first)
            if len(first) == len(groups)
            else without_repeats(rows, groups, overlap)
        )
        like = parts[0].data.variables[name]
        attrs = {key: value for key, value in like.attrs.items() if key != "actual_range"}
        dims = ("time", *(dim for dim in like.dims if dim != "time"))
        variables[name] = xr.Variable(
            dims, selected(values, kept, 4 * len(parts)), attrs
        ).transpose(*like.dims)
    _check_interleaving(leading, first, bounds)
    _check_steps(names[0], parts)
    return xr.Dataset(variables, {"time": times[first]} | spans)


def _same_times(rows: Rows, seconds: NDArray, bounds: NDArray | None) -> tuple[NDArray, NDArray]:
    """The first row of each time, in order, and each row's place among those."""
    waits = np.abs(np.diff(seconds))
    # Times that were decoded from fractions of days are a little off.
    is_rapid = (
        len(waits) > 0 and 0 < np.median(waits) <= 2 and holds_dates(rows.parts[0].data["time"])
    )
    keys = np.round(seconds, 3 if is_rapid else 0)
    if bounds is not None and len(rows.parts) > 1 and (bounds[:, 1] - bounds[:, 0] > 2).all():
        # Rows about the same period are the same row, wherever in it each file stamps them.
        _, first, period = np.unique(
            np.round(bounds), axis=0, return_index=True, return_inverse=True
        )
        same = first[period.ravel()]
        keys = np.where(rows.owners[same] != rows.owners, keys[same], keys)
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def _check_steps(name: Hashable, parts: Sequence[Part]) -> None:
    long_enough = [part for part in parts if part.data.sizes["time"] > 10]
    steps = {float(np.median(np.diff(to_seconds(x.times)))): x for x in long_enough}
    if steps and max(steps) > 1.5 * min(steps) > 0:
        fine, coarse = (
            f"{describe_duration(round(x, 3))} in {steps[x].source}"
            for x in (min(steps), max(steps))
        )
        notify(
            f"The time step of {name!r} is {fine}, but {coarse}. Coarser data have lower extremes, "
            "and the results are not corrected for this."
        )


def _check_interleaving(rows: Rows, kept: NDArray, bounds: NDArray | None) -> None:
    sources = {part.source: index for index, part in enumerate(rows.parts)}
    owners = np.array([sources[part.source] for part in rows.parts])[rows.owners[kept]]
    changes = np.diff(owners) != 0
    if bounds is not None:
        shared = bounds[kept[:-1], 1] - bounds[kept[1:], 0] > 2
        lengths = np.diff(bounds[kept], axis=1)[:, 0]
        # Running sums and means overlap within each file too, by just as much.
        is_running = (shared & ~changes).any() or any(
            x.bounds is not None and (x.bounds[:-1, 1] - x.bounds[1:, 0] > 2).any()
            for x in rows.parts
        )
        if (
            (clash := shared & changes & (lengths[1:] > 0)).any()
            and not is_running
            and len(kept) > len(sources)
        ):
            at = clash.argmax()
            raise ValueError(
                f"{rows.parts[owners[at]].source} and {rows.parts[owners[at + 1]].source} overlap "
                f"and conflict: according to their time bounds, their rows of {rows.name!r} near "
                f"{rows.times[kept[at]]} cover the same time. Open them separately."
            )
    elif changes.sum() > max(0.3 * len(kept), 4 * len(sources)):
        at = changes.argmax()
        notify(
            f"{rows.parts[owners[at]].source} and {rows.parts[owners[at + 1]].source} cover the "
            f"same period with different time stamps, and their values of {rows.name!r} were "
            "interleaved into one series. If they are different runs or stations, open them "
            "separately."
        )
