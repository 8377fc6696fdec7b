"""The attributes of a series that several files hold."""

import operator
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from xrextremes.core.notices import listing, notify
from xrextremes.core.units import same_units
from xrextremes.io.reading.common_form import Part
from xrextremes.io.reading.detection import TABLE
from xrextremes.io.reading.sources import Source
from xrextremes.sampling.columns import ELEMENT, LIMIT, ROLE

Described = list[tuple[Source, dict[Any, Any]]]


def agreed_attributes(attributes: Iterable[dict[Any, Any]]) -> dict[Any, Any]:
    """The attributes on which no two files differ, and the first one's spelling of the units."""
    agreed, disputed = dict[Any, Any](), set[Any]()
    for attrs in attributes:
        disputed |= {k for k, x in attrs.items() if not np.array_equal(agreed.setdefault(k, x), x)}
    return {key: value for key, value in agreed.items() if key not in disputed or key == "units"}


def share_attributes(parts: Sequence[Part]) -> None:
    """Gives each series what holds for all its files. Raises if they measure different things."""
    by_name: dict[Hashable, Described] = {}
    for part in parts:
        for name in part.series:
            by_name.setdefault(name, []).append((part.source, part.data.variables[name].attrs))
    for name, files in by_name.items():
        _check_same(name, ELEMENT, [x for x in files if ELEMENT in x[1]], operator.eq)
        # A table may well leave its units out, as NDBC's early years do.
        silent = [
            source for source, attrs in files if source.kind == TABLE and "units" not in attrs
        ]
        stated = [
            (source, attrs) for source, attrs in files if source.kind != TABLE or "units" in attrs
        ]
        _check_same(name, "units", stated, same_units)
        shared = {}
        if silent and stated and (units := stated[0][1].get("units")):
            shared["units"] = units
            notify(
                f"{listing(silent, 2)} gave no units for {name!r}. They are taken to be {units!r}, "
                f"as in {stated[0][0]}."
            )
        if limits := [attrs[LIMIT] for _, attrs in files if LIMIT in attrs]:
            shared[LIMIT] = max(limits)
        is_measured = any(ROLE not in attrs for _, attrs in files)
        for _, attrs in files:
            attrs.update(shared)
            if is_measured:
                attrs.pop(ROLE, None)


def _check_same(
    name: Hashable, key: str, files: Described, same: Callable[[Any, Any], bool]
) -> None:
    for source, attrs in files[1:]:
        if not same(first := files[0][1].get(key), attrs.get(key)):
            raise ValueError(
                f"The {key.removesuffix('s')}s of {name!r} differ: {first!r} in {files[0][0]}, but "
                f"{attrs.get(key)!r} in {source}. Convert one of the files, or open them "
                "separately."
            )
