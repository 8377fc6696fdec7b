"""Adding later data to a sample.

The last block is sampled again together with the new data, so a sample carries no raw values.
`junction.py` finds the block at which the two meet, and `blocks.py` or `storms.py` joins them.
"""

import dataclasses
from collections.abc import Hashable
from typing import Any

import xarray as xr

from xrextremes.core.associations import associations_in
from xrextremes.core.notices import notify
from xrextremes.core.units import same_units
from xrextremes.sampling.associated import by_name, check_dims, read_associated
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
    associated: Any,
    capacity: int | None,
    memory: float | str | None,
) -> xr.Dataset:
    saved = Saved.of(sample)
    if capacity is not None and not saved.kind.has_rate:
        raise ValueError("capacity= only applies to a sample of peaks. Leave it out.")
    options = dataclasses.replace(saved.options, var=var, dim=dim, memory=memory)
    series, degrees = _read(saved, data, options, direction)
    companions = _associated(saved, data, series, associated)
    companions |= {} if degrees is None else {"degrees": degrees}
    series = saved.in_season(series)
    if (junction := Junction.of(saved, series)) is None:
        notify(f"The series adds nothing, since the sample runs to {saved.describe(saved.last)}.")
        return saved.sample
    series, companions = on_cells_of(saved.sample, junction.later_part(series), companions)
    degrees = companions.get("degrees")
    if saved.kind.has_rate:
        associated = {x: companions[x.variable] for x in associations_in(saved.sample)}
        result = storms.joined(saved, junction, series, degrees, associated, capacity)
    else:
        result = blocks.joined(saved, junction, series, degrees)
    is_lazy = series.source.array.chunks is not None or bool(saved.sample["status"].chunks)
    return result if is_lazy else result.compute(scheduler="threads")


def _associated(saved: Saved, data: Data, series: Series, given: Any) -> dict[str, xr.Variable]:
    """The later values of the sample's associated variables, under the sample's names for them."""
    stored, named = {x.name: x for x in associations_in(saved.sample)}, by_name(given)
    if unknown := [name for name in named if name not in stored]:
        raise ValueError(
            f"The sample has no associated variable {unknown[0]!r}, only {list(stored)}. To add "
            "one, sample the whole record again."
        )
    available = [*data.data_vars, "direction"] if isinstance(data, xr.Dataset) else data.coords
    named = {name: x.source for name, x in stored.items() if x.source in available} | named
    if lacking := [name for name in stored if name not in named]:
        raise ValueError(
            f"The sample keeps {lacking[0]!r} at each peak, but the series lacks that variable. "
            f"Give it with associated=, or drop {stored[lacking[0]].variable} from the sample."
        )
    check_dims(series, found := read_associated(data, named, series.source.name))
    for own in found:
        earlier = stored[own.name].units
        if own.units and earlier and not same_units(own.units, earlier):
            raise ValueError(
                f"The sample has {own.name!r} in {earlier!r}, and the series in {own.units!r}. "
                "Convert it first."
            )
    return {own.variable: values for own, values in found.items()}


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
        notify(
            f"The sample was taken from the variable {name!r}, but is being extended with {own!r}."
        )
    return series, degrees
