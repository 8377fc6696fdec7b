"""One sample from the samples of an ensemble's members."""

import functools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.associations import associated_variables
from xrextremes.core.calendars import DAY, to_seconds
from xrextremes.core.caution_bits import any_along
from xrextremes.core.cells import Arrays, Input, Output, along, map_cells
from xrextremes.core.flags import Status
from xrextremes.core.results import SAMPLE, Grid
from xrextremes.models.datasets import COVARIATE, own_coords
from xrextremes.models.pooling.shared_weather import design_effect
from xrextremes.models.spec import Spec

_PAUSE = 365 * DAY  # between the series of two members, so that no storm spans both


def pool(sample: xr.Dataset, member: Any) -> xr.Dataset:
    """The record is the members' sum, less their shared weather. A spoilt one spoils its cell."""
    spec, cells = Spec.of(sample), sample["status"].dims
    if member not in cells:
        raise ValueError(f"pool={member!r} is not one of the cells' dimensions, which are {cells}.")
    dim, data = spec.sample_dim, sample.variables
    pooled_dim = dim if spec.kind.over_threshold else "pooled_block"
    stack = functools.partial(_stacked, {x: sample.sizes[x] for x in (dim, member)}, pooled_dim)
    codes = data["status"]
    spoilt = codes.where(codes >= Status.INFINITE_VALUES, 0).max(member)
    status = spoilt.where(spoilt > 0, (codes == Status.NO_DATA).all(member).astype(np.int8))
    extremes, attrs = data["extremes"].where(spoilt == 0), {}
    effect = design_effect(sample, spec, member)
    pooled = {"status": status.astype(np.int8), "design_effect": effect}
    pooled["record_years"] = data["record_years"].sum(member) / effect
    if "design_effect" in data:  # pooled before, over another dimension
        pooled["design_effect"] = effect * data["design_effect"].mean(member)
    if "n_incomplete" in data:
        pooled["n_incomplete"] = data["n_incomplete"].sum(member).astype(np.int32)
    if "caution" in data:
        pooled["caution"] = any_along(data["caution"], member)
    if spec.kind.over_threshold:
        # Only above the highest of the members' thresholds has every member been seen whole.
        highest = spec.tail.turn(data["threshold"]).fillna(-np.inf).max(member)
        pooled["threshold"] = spec.tail.turn(highest.where(highest > -np.inf))
        extremes = extremes.where(spec.tail.turn(extremes) > highest)
    if spec.kind.has_rate:
        pooled["observed"] = data["observed"].where(data["threshold"].notnull(), 0.0).sum(member)
        pooled["event_year"] = stack(data["event_year"].where(extremes.notnull(), np.int32(-1)))
    if spec.kind.is_series:
        count = sample.attrs["sampling_times"]
        starts = xr.Variable(member, count * np.arange(sample.sizes[member]))
        pooled["event_index"] = stack((data["event_index"] + starts).where(extremes.notnull(), -1))
        pooled |= _end_to_end(data, member, count)
        attrs["sampling_times"] = count * sample.sizes[member]
    pooled["extremes"] = stack(extremes)
    for variable in pooled.values():
        variable.attrs = {}
    if spec.kind.has_rate:
        pooled |= {x: stack(data[x]) for x in ("event_time", *associated_variables(sample))}
    for name in [str(name) for name in sample.data_vars if str(name).startswith(COVARIATE)]:
        if spec.kind.has_rate and member in data[name].dims:
            raise ValueError(
                "Pooled peaks share their years, so the covariate "
                f"{name.removeprefix(COVARIATE)!r} can't vary along {member!r}. Give its ensemble "
                "mean, or pool block maxima instead."
            )
        pooled[name] = data[name] if spec.kind.has_rate else stack(data[name])
    coords = {
        f"block_{name}" if name == dim else name: (
            stack(coord.to_base_variable()) if dim in coord.dims else coord
        )
        for name, coord in own_coords(sample, Grid.of(sample)).items()
    }
    return Grid.of(sample, without=(member,)).result(
        SAMPLE,
        pooled,
        coords,
        sample_dim=pooled_dim,
        pooled_over=str(member),
        pooled_members=sample.sizes[member],
        **attrs,
    )


def _stacked(sizes: Mapping[Hashable, int], dim: Hashable, variable: xr.Variable) -> xr.Variable:
    """A variable with the two dimensions of `sizes` as one, `dim`, which comes first."""
    whole = variable.set_dims(dict(sizes) | dict(variable.sizes))
    stacked = whole.stack({"__pooled__": tuple(sizes)}).transpose("__pooled__", ...)
    return xr.Variable((dim, *stacked.dims[1:]), stacked.data, variable.attrs)


def _end_to_end(
    data: Mapping[Hashable, xr.Variable], member: Hashable, count: int
) -> dict[str, xr.Variable]:
    """The members' sampling times one after another, as seconds, and which of them hold a value."""
    members = data["status"].sizes[member]
    times = along({"times": Input(data["sampling_time"], ("observation",))}, member, members)
    outputs = {"sampling_time": Output({"observation": members * count})}
    shifted = map_cells(_shifted, times, outputs)
    bits = Input(data["observed_bits"], (member, "time_byte"))
    outputs = {"observed_bits": Output({"time_byte": -(-members * count // 8)}, np.uint8)}
    return shifted | map_cells(functools.partial(_repacked, count), {"bits": bits}, outputs)


def _shifted(times: NDArray) -> Arrays:
    seconds = to_seconds(times)
    span = np.fmax.reduce(seconds, axis=(1, 2)) - np.fmin.reduce(seconds, axis=(1, 2))
    shifts = (span[:, None] + _PAUSE) * np.arange(seconds.shape[1])
    return {"sampling_time": (seconds + shifts[..., None]).reshape(len(seconds), -1)}


def _repacked(count: int, bits: NDArray) -> Arrays:
    present = np.unpackbits(bits.astype(np.uint8), axis=2, count=count)
    return {"observed_bits": np.packbits(present.reshape(len(bits), -1), axis=1)}
