"""Joining a sample of maxima or of the r largest to that of later data."""

import dataclasses
import functools

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.calendars import to_seconds
from xrextremes.core.cells import FLAGS, Arrays, Input, Output, map_cells
from xrextremes.core.flags import Status
from xrextremes.core.results import SAMPLE, Grid, inputs_of, optional_inputs
from xrextremes.core.tails import Tail
from xrextremes.models import cautions
from xrextremes.sampling.extension.junction import Junction, joined_status, observing
from xrextremes.sampling.extension.parts import on_parts_of, parts_like
from xrextremes.sampling.extension.saved import Saved
from xrextremes.sampling.largest import plan_largest
from xrextremes.sampling.maxima import COUNTS, BlockOptions, counted, plan_maxima, plan_parts
from xrextremes.sampling.plans import Found, Plan, carry_out_together
from xrextremes.sampling.series import Series
from xrextremes.sampling.time.blocks import BLOCK, cut_blocks


def _plan(saved: Saved, series: Series, degrees: xr.Variable | None) -> Plan[xr.Dataset]:
    """That by which the sample was taken."""
    sample, attrs = saved.sample, saved.attrs
    start_month, coverage = attrs["start_month"], attrs["min_coverage"]
    if "by" in attrs:
        return plan_parts(series, parts_like(saved, series, degrees), coverage)
    if saved.kind.is_ranked:
        sectors = sample.sizes["direction"] if saved.kind.has_directions else 0
        if sectors and not np.allclose(sample["direction"], np.arange(sectors) * 360 / sectors):
            raise ValueError("This sample has lost some sectors. Extend it first, and then select.")
        blocks = cut_blocks(series.axis, saved.block, start_month)
        ranks, resolve = sample.sizes["rank"], bool(attrs.get("resolved", True))
        return plan_largest(
            series, blocks, ranks, saved.separation, coverage, degrees, sectors, resolve
        )
    asked = BlockOptions(
        block=saved.block,
        start_month=start_month,
        min_coverage=coverage,
        durations=sample["duration"].values if "duration_statistic" in attrs else None,
        statistic=attrs.get("duration_statistic", "sum"),
        fixed_interval_correction="fixed_interval" in attrs,
    )
    return plan_maxima(series, asked)


def _with_gaps(plan: Plan[xr.Dataset], seconds: float) -> Plan[xr.Dataset]:
    """The sample also says which cells have observed less than so many seconds."""

    def build(found: Found) -> xr.Dataset:
        return plan.build(found).assign(has_gaps=found["observed"].sum(BLOCK) < seconds - 1)

    return dataclasses.replace(plan, build=build)


def joined(
    saved: Saved, junction: Junction, series: Series, degrees: xr.Variable | None
) -> xr.Dataset:
    plan, old, dim = _plan(saved, series, degrees), saved.sample, saved.attrs["sample_dim"]
    # The rows that both parts have show what the blocks to be replaced were made of.
    later, both = (junction.rows(series, junction.time, x) for x in (np.inf, junction.old_end))
    of_both = _with_gaps(observing(plan, both), series.axis.weights[slice(*both)].sum())
    samples = carry_out_together(series, [observing(plan, later), of_both])
    saved.check_units(samples[0].attrs.get("source_units"))
    new, shared = (on_parts_of(old, x, series.dim) for x in samples)
    starts = np.round(to_seconds(new[dim].values), 3)
    kept, taken = saved.starts < junction.time, starts >= junction.time
    between = junction.unobserved
    labels = np.concatenate([saved.starts[kept], between, starts[taken]])
    inputs = {f"old_{k}": x for k, x in inputs_of(old, "extremes", "status").items()}
    inputs |= optional_inputs(old, "caution", "n_incomplete")
    core = inputs["old_extremes"].core
    inputs |= {f"new_{x}": Input(new.variables[x]) for x in ("status", "caution", "n_incomplete")}
    inputs["new_extremes"] = Input(new.variables["extremes"], core)
    inputs["shared_extremes"] = Input(shared.variables["extremes"], core)
    inputs["shared_incomplete"] = Input(shared.variables["n_incomplete"])
    inputs["has_gaps"] = Input(shared.variables["has_gaps"])
    sizes = {x: old.sizes[x] for x in core} | {dim: len(labels)}
    dtype = np.result_type(old["extremes"].dtype, series.dtype)
    again = np.intersect1d(saved.starts[~kept], starts, return_indices=True)[1:]
    settings = (old.blocks_per_year, series.source.tail, saved.attrs.get("by") == "direction")
    variables = map_cells(
        functools.partial(_join, kept, len(between), taken, again, *settings),
        inputs,
        {"extremes": Output(sizes, dtype), **COUNTS, "n_incomplete": Output(dtype=np.int32)}
        | FLAGS,
    )
    coords = {x: old.variables[x] for x in core if x != dim}
    coords[dim] = xr.Variable(dim, series.axis.calendar.times(labels), old[dim].attrs)
    return Grid.of(old).result(SAMPLE, variables, coords, **series.attrs)


def _join(
    kept: NDArray,
    between: int,
    taken: NDArray,
    again: tuple[NDArray, NDArray],
    per_year: float,
    tail: Tail,
    has_calms: bool,
    /,
    **batch: NDArray,
) -> Arrays:
    """`again` has the places of the blocks that are replaced, among those and in the new part."""
    old, new = batch["old_extremes"], batch["new_extremes"].astype(float)
    before, after = old[:, ~kept][:, again[0]], new[:, again[1]]
    # A gap in the new data must not take away a storm that the sample has.
    is_lost = _highest(tail.turn(before)) > _highest(tail.turn(after))
    is_lost &= batch["has_gaps"][:, None]
    new[:, again[1]] = np.where(
        is_lost.reshape(is_lost.shape + (1,) * (old.ndim - 2)), before, after
    )
    status = joined_status(batch["old_status"], batch["new_status"])
    parts = [old[:, kept], np.full((len(old), between, *old.shape[2:]), np.nan), new[:, taken]]
    extremes = np.concatenate(_with_one_rule(parts, tail) if has_calms else parts, axis=1)
    extremes[status != Status.OK] = np.nan
    lacked, restored = _are_empty(before), (is_lost & _are_empty(after)).sum(axis=1)
    were_seen = (lacked & ~_are_empty(batch["shared_extremes"][:, again[1]])).sum(axis=1)
    replaced = np.minimum(lacked.sum(axis=1), batch["shared_incomplete"] + were_seen)
    earlier = np.maximum(batch.get("n_incomplete", 0) - replaced, 0)
    return counted(extremes, status, per_year) | {
        "n_incomplete": earlier + np.maximum(batch["new_n_incomplete"] - restored, 0),
        "caution": cautions.of_sample(batch) | batch["new_caution"],
    }


def _highest(extremes: NDArray) -> NDArray:
    return np.fmax.reduce(extremes, axis=tuple(range(2, extremes.ndim)), initial=-np.inf)


def _are_empty(extremes: NDArray) -> NDArray:
    return np.isnan(extremes).all(axis=tuple(range(2, extremes.ndim)))


def _with_one_rule(parts: list[NDArray], tail: Tail) -> list[NDArray]:
    """A year with nothing from a sector has a 0 only if no part shows that values can be lower."""
    has_lower = [(tail.turn(x) < 0).any(axis=1, keepdims=True) for x in parts]
    anywhere = functools.reduce(np.logical_or, has_lower)
    pairs = zip(parts, has_lower, strict=True)
    return [np.where((x == 0) & anywhere & ~own, np.nan, x) for x, own in pairs]
