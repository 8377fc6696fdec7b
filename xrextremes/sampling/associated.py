"""Other variables at each storm's peak, which are read together with the series."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.associations import DEGREE, ENDINGS, Association
from xrextremes.core.cells import Arrays, Input, Output, map_cells
from xrextremes.core.flags import Status
from xrextremes.core.results import rename_reserved
from xrextremes.core.units import conversion
from xrextremes.sampling.compass import (
    MOST_DEGREES,
    degrees_of_origin,
    is_named_as_direction,
    pick,
    points_ahead,
)
from xrextremes.sampling.components import components_of, find_components, matched, origin_of
from xrextremes.sampling.highest import PEAK
from xrextremes.sampling.plain import plain_array, with_plain_types
from xrextremes.sampling.plans import Found
from xrextremes.sampling.series import Data, Series, check_numbers
from xrextremes.sampling.streaming.reducers import Piece, Span, Wrapper
from xrextremes.sampling.survey import status_of_values

Associated = Mapping[Association, xr.Variable]  # each at the times and cells of the series
NONE: Associated = {}
_EXAMPLE = 'associated={"period": "tp"}'
_ORIGIN = "direction that it comes from"
_BUOY_CODES = (99.0, 999.0)  # for a missing value, if they are over twice every other value


def by_name(given: Any) -> dict[str, Any]:
    """The argument `associated` as a mapping. A variable that comes alone keeps its own name."""
    if isinstance(given, Mapping):
        named = dict(given)
    else:
        listed = [] if given is None else given if isinstance(given, list | tuple) else [given]
        names = [x if isinstance(x, str) else getattr(x, "name", None) for x in listed]
        if None in names:
            raise TypeError(f"associated= needs a name for each variable, as in {_EXAMPLE}.")
        words = (re.sub(r"\W+", "_", str(name), flags=re.ASCII).strip("_") for name in names)
        if len(named := dict(zip(words, listed, strict=True))) < len(listed):
            raise ValueError(
                f"associated= repeats a name. Give each variable its own name, as in {_EXAMPLE}."
            )
    for name in named:
        is_word = isinstance(name, str) and re.fullmatch(r"\w+", name, flags=re.ASCII)
        if not is_word or name.endswith(ENDINGS[1:]):
            raise ValueError(
                f"{name!r} can't name an associated variable. Use letters, digits and "
                f"underscores, without an ending of {', '.join(ENDINGS[1:])}, as in {_EXAMPLE}."
            )
    return named


def read_associated(data: Data, given: Any, var: Hashable | None = None) -> Associated:
    """Lazily. Directions become degrees of origin, and durations seconds."""
    if not (named := by_name(given)):
        return {}
    data, found = with_plain_types(data) if isinstance(data, xr.Dataset) else plain_array(data), {}
    for name, value in named.items():
        array = _picked(data, label := f"associated[{name!r}]", value, var)
        if array.dtype.kind == "m":  # as xarray decodes a period in "seconds"
            array = array.copy(data=array.data / np.timedelta64(1, "s")).assign_attrs(units="s")
        check_numbers(array.variable, label)
        values = matched(label, rename_reserved(array), rename_reserved(data))
        units, long_name = (array.attrs.get(key) for key in ("units", "long_name"))
        if _is_direction(name, array):
            long_name = _ORIGIN if points_ahead(values) else long_name
            values, units = degrees_of_origin(values), DEGREE
        source = value if isinstance(value, str) else None  # an array may keep another's name
        texts = (None if x is None else str(x) for x in (units, long_name, source))
        found[Association(name, *texts)] = values
    return found


def _picked(data: Data, label: str, value: Any, var: Hashable | None) -> xr.DataArray:
    """As for `by`, the name "direction" may stand for that of the components."""
    is_made = isinstance(value, str) and value == "direction"
    if is_made and isinstance(data, xr.Dataset) and value not in data.variables:
        pairs = find_components(data)
        if pair := components_of(data, var) or (len(pairs) == 1 and pairs[0]):
            u, v = (data[x] for x in pair)
            origin = u.copy(data=origin_of(u, v, data).transpose(*u.dims).data)
            return origin.drop_attrs(deep=False).assign_attrs(units=DEGREE, long_name=_ORIGIN)
    return pick(data, label, value)


def _is_direction(name: str, array: xr.DataArray) -> bool:
    """Bare degrees may be those of a temperature, and some directions have odd units or none."""
    units = str(array.attrs.get("units") or "")
    labels = (name, array.name, *map(array.attrs.get, ("standard_name", "long_name")))
    if conversion(units, DEGREE):
        return not re.search(r"(?i)temp|celsius", str(labels))
    return is_named_as_direction(*labels) and bool(re.search(r"(?i)deg|°|rad|^1?$", units))


def names_in(given: Any) -> set[Any]:
    """What the input calls the variables of the argument `associated`."""
    return {getattr(x, "name", x) for x in by_name(given).values()}


def without_associated(data: Data, given: Any, by: Any) -> Data:
    """So that the variable to sample may be the only one left. A direction `by` is still needed."""
    if not isinstance(data, xr.Dataset):
        return data
    names = names_in(given) & set(data.data_vars)
    names -= {by} if isinstance(by, str) else set()
    return data.drop_vars(names) if len(names) < len(data.data_vars) else data


def check_dims(series: Series, associated: Associated) -> None:
    dims = series.source.array.dims
    for own, values in associated.items():
        if series.dim not in values.dims or not set(values.dims) <= set(dims):
            raise ValueError(
                f"associated[{own.name!r}] has the dimensions {values.dims}. It needs "
                f"{series.dim!r}, and may only have dimensions of the series, which are {dims}."
            )


def _at_rows(rows: NDArray, values: NDArray, wanted: NDArray) -> NDArray:
    """Each cell's `values` at the `wanted` of its `rows`, which ascend. A row of -1 is padding."""
    offsets = np.arange(len(rows), dtype=np.int64)[:, None] << 32
    found = np.full(wanted.shape, np.nan, values.dtype)
    places = np.searchsorted((rows + offsets)[rows >= 0], (wanted + offsets)[wanted >= 0])
    found[wanted >= 0] = values[rows >= 0][places]
    return found


def _rows_of(summary: Arrays) -> NDArray:
    return np.where(summary["peaks"] > -np.inf, summary["rows"], -1)


@dataclass(frozen=True)
class AtPeaks(Wrapper):
    """Around `Peaks`: the values of the last companions at each peak in its lists."""

    names: tuple[str, ...]
    dtype: np.dtype

    @property
    def outputs(self) -> Mapping[str, Output]:
        own = self.reducer.outputs
        return {**own, **dict.fromkeys(self.names, own["peaks"])}

    def bytes_per_cell(self, span: Span) -> int:
        size, own = self.dtype.itemsize, self.reducer.bytes_per_cell(span)
        return own + own // (2 * size + 4) * size * len(self.names)

    def summarise(self, piece: Piece) -> Arrays:
        summary = self.reducer.summarise(piece)
        rows = np.maximum(_rows_of(summary) - piece.held.start, 0)
        cells, companions = np.arange(len(rows))[:, None], piece.companions[-len(self.names) :]
        return summary | {k: x[rows, cells] for k, x in zip(self.names, companions, strict=True)}

    def merge(self, parts: Sequence[Arrays], spans: Sequence[Span]) -> Arrays:
        merged = self.reducer.merge(parts, spans)
        rows, kept = np.hstack([_rows_of(part) for part in parts]), _rows_of(merged)
        return merged | {
            name: _at_rows(rows, np.hstack([part[name] for part in parts]), kept)
            for name in self.names
        }

    def finish(self, summary: Arrays) -> Arrays:
        finished = self.reducer.finish(summary)
        rows, kept = _rows_of(summary), _rows_of(finished)
        return finished | {name: _at_rows(rows, summary[name], kept) for name in self.names}


def at_events(
    associated: Associated, found: Found, event_rows: xr.Variable
) -> dict[str, xr.Variable]:
    """From the lists of `AtPeaks`, the values at the peaks that became the sample's events."""
    common = {name: Input(found[name], (PEAK,)) for name in ("peaks", "rows")}
    common["event_rows"] = Input(event_rows, ("event",))
    outputs = {"values": Output({"event": event_rows.sizes["event"]}, found["peaks"].dtype)}
    return {
        own.variable: map_cells(
            _directions_at_events if own.is_direction else _values_at_events,
            common | {"values": Input(found[own.variable], (PEAK,))},
            outputs,
        )["values"]
        for own in associated
    }


def _values_at_events(values: NDArray, event_rows: NDArray, **lists: NDArray) -> Arrays:
    """A cell with an undeclared fill value keeps none of its values, and its maps say so."""
    found = _at_rows(_rows_of(lists), values, event_rows)
    is_code = np.isin(found, _BUOY_CODES)
    others = np.fmax.reduce(np.where(is_code, np.nan, np.abs(found)), axis=1, keepdims=True)
    is_sound = (status_of_values(found) == Status.OK) & ~(is_code & ~(found <= 2 * others)).any(1)
    return {"values": np.where(is_sound[:, None], found, np.nan)}


def _directions_at_events(values: NDArray, event_rows: NDArray, **lists: NDArray) -> Arrays:
    found = _at_rows(_rows_of(lists), values, event_rows)
    return {"values": np.where(np.abs(found) <= MOST_DEGREES, found % 360, np.nan)}
