"""One sample from the samples of an ensemble's members."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xrextremes.core.flags import Status
from xrextremes.core.results import SAMPLE, Grid, sign_of
from xrextremes.models.datasets import any_caution, own_coords


def stack_members(variable: xr.Variable, sample: xr.Dataset, member: Hashable) -> xr.Variable:
    """A variable along the pooled sample's dimension: each block or event, member by member."""
    dim = sample.attrs["sample_dim"]
    sizes = {dim: sample.sizes[dim], member: sample.sizes[member]} | dict(variable.sizes)
    stacked = variable.set_dims(sizes).stack({"__pooled__": (dim, member)})
    stacked = stacked.transpose("__pooled__", ...)
    return xr.Variable((pooled_dim(sample), *stacked.dims[1:]), stacked.data, variable.attrs)


def pooled_dim(sample: xr.Dataset) -> str:
    return "event" if sample.attrs["sample_kind"] == "peaks" else "pooled_block"


def pool(sample: xr.Dataset, member: Any) -> xr.Dataset:
    """The record is the sum of the members'. A member that is spoilt spoils its cell."""
    cells = sample["status"].dims
    if sample.attrs["sample_kind"] == "exceedances":
        raise ValueError("pool= does not apply to exceedances. Fit each member, or pool its peaks.")
    if member not in cells:
        raise ValueError(f"pool={member!r} is not one of the cells' dimensions, which are {cells}.")
    data: Mapping[Hashable, xr.Variable] = sample.variables
    codes = data["status"]
    spoilt = codes.where(codes >= Status.INFINITE_VALUES, 0).max(member)
    status = spoilt.where(spoilt > 0, (codes == Status.NO_DATA).all(member).astype(np.int8))
    extremes = data["extremes"].where(spoilt == 0)
    pooled = {"status": status.astype(np.int8), "record_years": data["record_years"].sum(member)}
    if "caution" in data:
        pooled["caution"] = any_caution(data["caution"], member)
    if sample.attrs["sample_kind"] == "peaks":
        # Only above the highest of the members' thresholds has every member been seen whole.
        sign = sign_of(sample)
        highest = (sign * data["threshold"]).fillna(-np.inf).max(member)
        pooled["threshold"] = sign * highest.where(highest > -np.inf)
        extremes = extremes.where(sign * extremes > highest)
        pooled["observed"] = data["observed"].where(data["threshold"].notnull(), 0.0).sum(member)
        pooled["event_time"] = stack_members(data["event_time"], sample, member)
        year = data["event_year"].where(extremes.notnull(), np.int32(-1))
        pooled["event_year"] = stack_members(year, sample, member)
    pooled["extremes"] = stack_members(extremes, sample, member)
    for name in pooled.keys() - {"event_time"}:
        pooled[name].attrs = {}
    dim = sample.attrs["sample_dim"]
    coords = {
        f"block_{name}" if name == dim else name: (
            stack_members(coord.to_base_variable(), sample, member) if dim in coord.dims else coord
        )
        for name, coord in own_coords(sample, Grid.of(sample)).items()
    }
    return Grid.of(sample, without=(member,)).result(
        SAMPLE,
        pooled,
        coords,
        sample_dim=pooled_dim(sample),
        pooled_over=str(member),
        pooled_members=sample.sizes[member],
    )
