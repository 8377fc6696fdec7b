"""Samples that `xarray.concat` has joined in time. They are mended, or else refused.

Such a Dataset has the attributes of its first piece, and often that piece's per-cell variables.
"""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.calendars import BLOCK_MONTHS, DAY, Calendar, holds_dates, to_seconds
from xrextremes.core.cells import Arrays, Input, Output, map_cells
from xrextremes.core.flags import Status
from xrextremes.core.kinds import kind_of

SPAN_ATTRIBUTES = ("sampled_from", "sampled_until", "sampled_rows")
_CURE = "Add later data with sample.ev.extend(series), or sample the joined series."
_LOST_STORMS = (
    "These peaks were joined by concat(), which loses storms or the years that they belong to. "
    f"{_CURE}"
)
_CUT_STORMS = (
    "These samples were joined in time by concat(), but a storm or a window may lie across the "
    f"join. {_CURE}"
)


def check_join(sample: xr.Dataset, is_spread: bool) -> xr.Dataset:
    """`is_spread` says that its per-cell variables had gained the dimension of the blocks."""
    attrs, kind = sample.attrs, kind_of(sample.attrs)
    if "pooled_over" in attrs or kind.is_series:
        return sample
    if kind.has_rate:
        return _checked_peaks(sample)
    labels = sample.coords.variables.get(attrs["sample_dim"])
    if "block" not in attrs or labels is None or not holds_dates(labels):
        return sample
    starts, shortest = np.sort(to_seconds(labels.values)), _shortest_block(attrs["block"])
    is_longer = _is_longer(attrs, Calendar.of(labels.values), starts, shortest)
    # Years that were drawn with replacement, as for a bootstrap, repeat on purpose.
    may_be_joined = is_spread or is_longer or "sampled_until" not in attrs
    if may_be_joined and (overlaps := np.diff(starts) < shortest).any():
        date = Calendar.of(labels.values).text_of(starts[1:][overlaps][0])[:10]
        raise ValueError(
            f"This sample has blocks that overlap, from {date} on. That happens when concat() "
            f"joins records that overlap in time. {_CURE}"
        )
    if not is_longer:
        return sample
    sample = sample.drop_attrs(deep=False)
    sample.attrs = {key: value for key, value in attrs.items() if key not in SPAN_ATTRIBUTES}
    if attrs.get("separation", "none") != "none" or "duration_statistic" in attrs:
        if is_spread:
            raise ValueError(_CUT_STORMS)
        blocks = sample.variables["extremes"].count(_own_dims(sample, "extremes"))
        return _refusing(sample, blocks > sample.variables["n_extremes"], _CUT_STORMS)
    # A cell may have had no values in the first piece.
    status = sample.variables["status"]
    has_values = sample.variables["extremes"].notnull().any(_own_dims(sample, "extremes"))
    is_empty = (status == Status.NO_DATA) | (status == Status.TOO_SHORT)
    return sample.assign(status=status.copy(data=status.where(~(is_empty & has_values), 0).data))


def _shortest_block(block: str) -> float:
    """Of a season's last block of a fixed length, which is cut short, only the start is known."""
    if block in BLOCK_MONTHS:
        return (30 * BLOCK_MONTHS[block] - 2) * DAY
    return min(arguments.seconds("block", block), 28 * DAY) - 1e-3


def _is_longer(attrs: dict, calendar: Calendar, starts: NDArray, shortest: float) -> bool:
    """Whether these blocks are more than the record that the attributes describe can hold."""
    if "sampled_until" not in attrs:
        return False
    first, last = (calendar.seconds_of(attrs[key]) for key in SPAN_ATTRIBUTES[:2])
    block = attrs["block"]
    longest = (
        31 * DAY * BLOCK_MONTHS[block] if block in BLOCK_MONTHS else arguments.seconds("", block)
    )
    is_outside = starts[0] <= first - longest or starts[-1] > last
    return bool(is_outside or len(starts) > (last - first) / shortest + 2)


def _checked_peaks(sample: xr.Dataset) -> xr.Dataset:
    if "year" not in sample.indexes or not {"observed", "record_years"} <= set(sample.data_vars):
        return sample
    years, attrs = sample.indexes["year"], sample.attrs
    if not years.is_unique or sample.sizes["event"] > attrs.get("capacity", np.inf):
        raise ValueError(_LOST_STORMS)
    if "sampled_until" in attrs:
        calendar = Calendar.named(attrs.get("calendar"))
        ends = np.array([calendar.seconds_of(attrs[key]) for key in SPAN_ATTRIBUTES[:2]])
        first, last = (calendar.month_and_day(ends)[0] - attrs["start_month"] + 1) // 12
        if first <= years.min() and years.max() <= last:
            return sample
    # Members with other years may have been put side by side, which leaves NaN.
    observed = sample.variables["observed"].fillna(0)
    sample = sample.assign(observed=sample.variables["observed"].copy(data=observed.data))
    has_more = observed.sum("year") > sample.variables["record_years"] * (1 + 1e-6) + 1e-6
    return _refusing(sample, has_more, _LOST_STORMS)


def _own_dims(sample: xr.Dataset, name: str) -> list:
    return [dim for dim in sample[name].dims if dim not in sample["status"].dims]


def _refusing(sample: xr.Dataset, is_wrong: xr.Variable, message: str) -> xr.Dataset:
    """The same sample, but computing its `status` raises an error if any cell is wrong."""

    def refuse_join(status: NDArray, is_wrong: NDArray) -> Arrays:
        if is_wrong.any():
            raise ValueError(message)
        return {"status": status}

    status = sample.variables["status"]
    inputs = {"status": Input(status), "is_wrong": Input(is_wrong)}
    checked = map_cells(refuse_join, inputs, {"status": Output(dtype=status.dtype)})["status"]
    return sample.assign(status=status.copy(data=checked.data))
