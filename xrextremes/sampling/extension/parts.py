"""The months, seasons, sectors and durations of a sample, for later data."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xrextremes.core.chunking import loaded
from xrextremes.core.flags import Status
from xrextremes.sampling.extension.saved import Saved
from xrextremes.sampling.parts import Undivided, divided
from xrextremes.sampling.series import Series

_OF_ABSENT_PART = {"status": Status.NO_DATA, "caution": 0, "n_incomplete": 0, "n_extremes": 0}


def parts_like(saved: Saved, series: Series, degrees: xr.Variable | None) -> Undivided:
    edges = None
    if degrees is not None:
        starts, ends = (loaded(saved.sample.variables[f"sector_{x}"]) for x in ("start", "end"))
        edges = np.sort(starts.values)
        if not np.array_equal(edges, np.sort(ends.values)):
            raise ValueError("This sample has lost some sectors. Extend it first, and then select.")
    return divided(series, saved.attrs.get("by"), edges, saved.attrs["start_month"], degrees)


def on_parts_of(old: xr.Dataset, new: xr.Dataset, time: Hashable) -> xr.Dataset:
    """With the names and the labels of the `old` sample. A short series lacks some months."""
    if time in new.dims and time != old.attrs["sample_dim"]:
        new = new.rename({time: old.attrs["sample_dim"]})
    own_dims = (old.attrs.get("by"), "duration", "direction", "rank")
    labels = {dim: old[dim].values for dim in own_dims if dim in new.indexes}
    blanks = _OF_ABSENT_PART | {"observed": 0.0, "event_year": -1}
    return new.reindex(labels, fill_value=blanks)
