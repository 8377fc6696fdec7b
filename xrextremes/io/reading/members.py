"""Ensemble members that come in files of their own."""

import dataclasses
import itertools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from xrextremes.core.calendars import to_seconds
from xrextremes.core.notices import listing, notify
from xrextremes.io.reading.common_form import Part

_NAMES = ("realization", "realisation", "member", "member_id", "number", "ensemble", "ens")
_MODELS = ("source_id", "model_id", "driving_source_id", "driving_model_id")
_VARIANTS = ("variant_label", "driving_variant_label", "driving_model_ensemble_member")
_CMIP5_VARIANT = {"r": "realization", "i": "initialization_method", "p": "physics_version"}


def by_member(parts: Sequence[Part]) -> tuple[Hashable, list[tuple[Any, Part]]] | None:
    """The members' dimension, and the parts cut into single members; or None for one member."""
    names = [_member_coordinate(part) for part in parts]
    labels = [
        None if name is None else tuple(np.ravel(part.data[name].values).tolist())
        for name, part in zip(names, parts, strict=True)
    ]
    if len({frozenset(x) for x in labels if x is not None}) < 2:
        names, runs = [None] * len(parts), [_run(part) for part in parts]
        known = [run for run in runs if run]
        varying = [
            key for key in (*_MODELS, "variant") if len({x[key] for x in known if key in x}) > 1
        ]
        if not varying:
            return None
        labels = [
            ("_".join(run[key] for key in varying if key in run),) if run else None for run in runs
        ]
        if follow_each_other(parts, labels):
            runs_named = listing(dict.fromkeys(x[0] for x in labels if x))
            notify(
                f"The files are of different runs ({runs_named}), and were joined into one series."
            )
            return None
    members = []
    for name, own, part in zip(names, labels, parts, strict=True):
        if own is None:
            labelled = next(x for x, label in zip(parts, labels, strict=True) if label)
            raise ValueError(
                f"{labelled.source} is one of several members, but {part.source} doesn't say "
                "which it is. Open them separately."
            )
        for index, label in enumerate(own):
            data = part.data
            if name is not None:
                data = data.isel(dict.fromkeys(data[name].dims, index)).drop_vars([name])
                # Other labels of the member, such as its model, would pass for a level or a place.
                along = [x for x in data.coords if part.data[x].dims and not data[x].dims]
                data = data.drop_vars(along)
            members.append((label, dataclasses.replace(part, data=data)))
    return names[0] or "member", members


def follow_each_other(parts: Sequence[Part], labels: Sequence[Any]) -> bool:
    """Whether no two runs share any time, as when a scenario continues a historical run."""
    times: dict[Any, list[float]] = {}
    for part, label in zip(parts, labels, strict=True):
        times.setdefault(label, []).extend(to_seconds(part.times[[0, -1]]))
    spans = sorted((min(own), max(own)) for own in times.values())
    return all(one[1] < other[0] for one, other in itertools.pairwise(spans))


def is_member(name: Hashable, attrs: Mapping[Any, Any]) -> bool:
    word = str(name).lower().removeprefix("ensemble_")
    return word in _NAMES or attrs.get("standard_name") == "realization"


def _member_coordinate(part: Part) -> Hashable | None:
    found = [
        name
        for name, x in part.data.coords.variables.items()
        if x.ndim < 2 and "time" not in x.dims and is_member(name, x.attrs)
    ]
    return min(found, key=lambda x: (x not in part.data.dims, x not in _NAMES), default=None)


def _run(part: Part) -> dict[str, str]:
    """The model and the variant, by the global attributes of CMIP and CORDEX."""
    attrs = part.data.attrs
    variant = next((str(attrs[key]) for key in _VARIANTS if key in attrs), None)
    if variant is None and "realization" in attrs:
        variant = "".join(f"{x}{attrs[key]}" for x, key in _CMIP5_VARIANT.items() if key in attrs)
    if variant is None:
        return {}
    return {key: str(attrs[key]) for key in _MODELS if key in attrs} | {"variant": variant}
