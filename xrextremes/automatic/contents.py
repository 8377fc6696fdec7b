"""What the input holds: the variables to map, and which dimensions are not places."""

import re
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xrextremes.automatic.choices import Choice, Data, UnsettledError, in_prose
from xrextremes.automatic.probe import lattice
from xrextremes.core.calendars import holds_dates
from xrextremes.core.geography import map_dims
from xrextremes.core.notices import listing, notify
from xrextremes.core.results import stage_of
from xrextremes.io.reading.members import is_member
from xrextremes.sampling import columns, places
from xrextremes.sampling.associated import names_in
from xrextremes.sampling.compass import is_named_as_direction
from xrextremes.sampling.components import find_components
from xrextremes.sampling.plain import with_plain_types
from xrextremes.sampling.series import candidate_variables

Result = TypeVar("Result")
_FLAG = re.compile(r"(?i)flag|quality|(^|_)qc(\b|_)")
_RANK = re.compile(r"(?i)ranks?|order|r|(r_?|n_?)?(largest|highest)|top")
_RANK_LABEL = re.compile(r"(?i)(r|rank|max|top)[ _]?\d+")
_MANY_COLUMNS = 10  # fewer columns without units may as well be different quantities
_MOST_OF_TRACKS = 4  # variables: a file with more is a product with all its auxiliary fields


def variables_to_map(data: Data, associated: Any = None) -> tuple[list[Hashable], list[Choice]]:
    """No name is given where the samplers need none. The choice says what is passed over."""
    if isinstance(data, xr.DataArray) or stage_of(data) or are_columns_cells(data):
        return [], []
    data = with_plain_types(data)
    beside = names_in(associated)
    data = data.set_coords(places.label_names(data))
    names = candidate_variables(data, needs_time=False)
    reasons = {name: why for name in names if (why := _why_not(data, name, names))}
    reasons |= {name: "is an associated variable" for name in names if name in beside}
    kept = [name for name in names if name not in reasons]
    if not kept:
        return [], []
    dims = data[kept[0]].dims
    is_dated = any(holds_dates(x) for x in data[kept[0]].coords.values() if x.dims == dims)
    if (
        len(kept) > _MOST_OF_TRACKS
        and len(dims) == 1
        and is_dated
        and places.are_tracks(data, *dims)
    ):
        raise UnsettledError(
            f"The tracks have many variables: {listing(kept, 30)}. Choose one with var=."
        )
    words = " ".join(f"{name} is not mapped, since it {why}." for name, why in reasons.items())
    return kept, [Choice("Variables", words)] * bool(reasons)


def are_columns_cells(table: xr.Dataset) -> bool:
    """Whether a table's columns are stations or ranks of one quantity."""
    names = columns.station_columns(table)
    if not names or len(names) > _MANY_COLUMNS:
        return bool(names)
    are_ranks = all(_RANK_LABEL.fullmatch(str(name)) for name in names)
    return are_ranks or bool(table[names[0]].attrs.keys() & {"units", "latitude"})


def _why_not(data: xr.Dataset, name: Hashable, names: list[Hashable]) -> str:
    attrs = data[name].attrs
    if is_named_as_direction(name, attrs.get("standard_name")):
        return "is a direction"
    if _FLAG.search(str(name)) or attrs.keys() & {"flag_values", "flag_masks"}:
        return "is a quality flag"
    if any(name in pair for pair in find_components(data)):
        return "is a component of a speed"
    if not map_dims(data[name]) and any(map_dims(data[x]) for x in names):
        return "has no positions"
    return ""


def for_each(names: Iterable[Hashable], run: Callable[[Hashable], Result]) -> dict[str, Result]:
    """One variable that can't be mapped doesn't cost the others their maps."""
    results, failures = {}, {}
    for name in names:
        try:
            results[str(name)] = run(name)
        except ValueError as error:
            failures[name] = error
    if failures and not results:
        raise next(iter(failures.values()))
    for name, error_of_name in failures.items():
        notify(f"{name!r} has no map. {error_of_name}")
    return results


def member_dim(array: xr.DataArray) -> Hashable | None:
    others = [dim for dim in array.dims if dim not in map_dims(array) and array.sizes[dim] > 1]
    return next((dim for dim in others if is_member(dim, array[dim].attrs)), None)


def _beside(array: xr.DataArray, along: Hashable) -> dict[Hashable, np.ndarray]:
    return {dim: array[dim].values for dim in array.dims if dim not in (along, *map_dims(array))}


def rank_dim(array: xr.DataArray, along: Hashable) -> Hashable | None:
    """The dimension of listed maxima that is named, or labelled, as the ranks of each year."""
    for dim, labels in _beside(array, along).items():
        if _RANK.fullmatch(str(dim)) or all(_RANK_LABEL.fullmatch(str(x)) for x in labels):
            return dim
    return None


def ordered_dim(array: xr.DataArray, along: Hashable) -> Hashable | None:
    """A dimension that only counts, and along which the values of some cells never rise."""
    for dim, labels in _beside(array, along).items():
        if labels.dtype.kind in "iu" and labels[0] < 2 and (np.diff(labels) == 1).all():
            sizes = {x: size for x, size in array.sizes.items() if x not in (dim, along)}
            steps = array.isel(lattice(sizes, 50)).diff(dim).values
            if (steps < 0).any() and not (steps > 0).any():
                return dim
    return None


def of_other_dims(sample: xr.Dataset, joined: Iterable[Hashable]) -> list[Choice]:
    """Say that heights, durations and the like are not mixed."""
    status = sample["status"]
    dims = [x for x in status.dims if x not in (*map_dims(status), *joined) and status.sizes[x] > 1]
    words = f"A separate map is made for each {in_prose(dims or [''])}."
    return [Choice("Other dimensions", words)] * bool(dims and map_dims(status))
