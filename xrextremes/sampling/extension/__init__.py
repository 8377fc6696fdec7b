"""Adding later data to a sample.

The last block is sampled again together with the new data, so a sample carries no raw values.
`junction.py` finds the block at which the two meet, and `blocks.py` or `storms.py` joins them.
"""

import dataclasses
from collections.abc import Hashable
from typing import Any

import xarray as xr

from xrextremes.core.notices import notify
from xrextremes.sampling.compass import FROM_COMPONENTS, speed_and_direction
from xrextremes.sampling.extension import blocks, storms
from xrextremes.sampling.extension.cells import on_cells_of
from xrextremes.sampling.extension.junction import Junction
from xrextremes.sampling.extension.saved import Saved
from xrextremes.sampling.series import Data, Series, SeriesOptions, read_series


def extend(
    sample: Data,
    data: Data,
    var: Hashable | None,
    dim: Hashable | None,
    direction: Any,
    capacity: int | None,
    memory: float | str | None,
) -> xr.Dataset:
    saved = Saved.of(sample)
    if capacity is not None and not saved.kind.has_rate:
        raise ValueError("capacity= only applies to a sample of peaks. Leave it out.")
    options = dataclasses.replace(saved.options, var=var, dim=dim, memory=memory)
    series, degrees = _read(saved, data, options, direction)
    series = saved.in_season(series)
    if (junction := Junction.of(saved, series)) is None:
        notify(f"The series adds nothing, since the sample runs to {saved.describe(saved.last)}.")
        return saved.sample
    series, degrees = on_cells_of(saved.sample, junction.later_part(series), degrees)
    if saved.kind.has_rate:
        result = storms.joined(saved, junction, series, degrees, capacity)
    else:
        result = blocks.joined(saved, junction, series, degrees)
    is_lazy = series.source.array.chunks is not None or bool(saved.sample["status"].chunks)
    return result if is_lazy else result.compute(scheduler="threads")


def _read(
    saved: Saved, data: Data, options: SeriesOptions, direction: Any
) -> tuple[Series, xr.Variable | None]:
    """With the variables that the sample was taken from, unless others are named."""
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise TypeError(
            f"extend() needs a DataArray or a Dataset, not {type(data).__name__}. Open files with "
            "xrextremes.open()."
        )
    names = data.variables if isinstance(data, xr.Dataset) else data.coords
    name, degrees = saved.attrs.get("source_variable"), None
    if options.var is None and isinstance(data, xr.Dataset) and name in data.data_vars:
        options = dataclasses.replace(options, var=name)
    if saved.has_directions:
        direction = saved.attrs.get("direction_variable") if direction is None else direction
        if direction is None:
            raise ValueError(
                "The sample doesn't record where its directions came from. Give direction= as a "
                'DataArray, as a name, or as "direction" to take it from u and v.'
            )
        if isinstance(direction, str) and direction in {FROM_COMPONENTS, "direction"} - {*names}:
            direction = None
        data, options, degrees = speed_and_direction(data, options, direction, (None, None))
    elif direction is not None:
        raise ValueError("This sample is not by direction. Leave out direction=.")
    series = read_series(data, options, may_be_maxima=saved.may_be_of_maxima)
    own = series.source.attrs["source_variable"]
    if options.var is None and name and own and own != name:
        notify(f"The sample is of {name!r}, and is extended by {own!r}.")
    return series, degrees
