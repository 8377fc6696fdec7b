"""Quality flags that are variables of a file. A table's reader applies those that are columns."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xrextremes.core.notices import listing, notify
from xrextremes.core.results import referenced_names
from xrextremes.io.reading.detection import TABLE
from xrextremes.io.reading.options import ReadOptions, as_numbers
from xrextremes.io.reading.sources import Source


def _flags_of(data: xr.Dataset, name: Hashable) -> list[str]:
    return referenced_names(data.variables[name], "ancillary_variables")


def with_good_values(
    source: Source, data: xr.Dataset, names: list[Hashable], options: ReadOptions
) -> xr.Dataset:
    """A flag masks those of these series that refer to it, or else all that have its dimensions."""
    for name, good in options.quality.items() if source.kind != TABLE else ():
        if name not in data.variables:
            raise ValueError(
                f"There is no quality flag {name!r} in {source}. Choose from "
                f"{listing(map(repr, data.data_vars), 30)}."
            )
        flag = data[name]
        if flag.dtype.kind in "iufb":
            numbers = as_numbers(good)
            is_good = flag.isin(numbers) | (flag.isnull() & np.isnan(numbers).any())
        else:
            is_good = flag.astype(str).str.strip().isin([str(x).strip() for x in good])
        able = [
            x
            for x in names
            if x not in options.quality and set(flag.dims) <= set(data.variables[x].dims)
        ]
        for own in [x for x in able if name in _flags_of(data, x)] or able:
            variable = data.variables[own]
            masked = variable.where(is_good.variable).transpose(*variable.dims)
            data = data.assign({own: variable.copy(data=masked.data, deep=False)})
    return data


def mention_flags(data: xr.Dataset, names: list[Hashable], options: ReadOptions) -> None:
    for name in names:
        for flag in set(_flags_of(data, name)) - {*(options.variables or ()), *options.quality}:
            attrs = data.variables[flag].attrs if flag in data.variables else {}
            if "bad" in (meanings := str(attrs.get("flag_meanings"))).lower():
                codes = zip(np.ravel(attrs.get("flag_values", [])), meanings.split(), strict=False)
                good = next((code for code, word in codes if word.lower().startswith("good")), 1)
                notify(
                    f"{name!r} has the quality flags {flag!r}, which are not applied. To keep only "
                    f'some values, name their flags, as in quality={{"{flag}": ["{good}"]}}.'
                )
