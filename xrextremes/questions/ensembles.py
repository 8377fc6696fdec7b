"""Ensembles: what members that were fitted one by one agree on, and whether they may be pooled."""

import functools
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import chdtrc

from xrextremes.core import arguments
from xrextremes.core.associations import associations_in
from xrextremes.core.caution_bits import stored_bits
from xrextremes.core.cells import FLAGS, Arrays, Input, Output, along, floats, map_cells
from xrextremes.core.flags import OF_ASSOCIATED, Caution, Status
from xrextremes.core.notices import listing, notify
from xrextremes.core.quantities import main_quantity
from xrextremes.core.results import DIAGNOSTIC, FIT, MAPS, SAMPLE, Grid, inputs_of, require
from xrextremes.diagnostics.goodness import control_discoveries
from xrextremes.models.datasets import own_coords, sample_of
from xrextremes.models.pooling import shared_weather
from xrextremes.models.spec import Spec
from xrextremes.models.years import leading_extremes

_CHANGES = ("level_change", "intensity_change")
_SUMMED = (
    *(x + form for x in _CHANGES for form in ("", "_percent", "_per_unit", "_percent_per_unit")),
    *("return_level", "overall_level", "design_level", "predictive_level", "event_period"),
    *("reference_period", "probability_ratio", "shape"),
)


def _check_dim(result: xr.Dataset, dim: Any) -> None:
    if dim not in result["status"].dims or result.sizes[dim] < 2:
        raise ValueError(
            f"{dim!r} must be a dimension of two or more members. The cells have "
            f"{dict(result['status'].sizes)}."
        )


def ensemble(data: xr.Dataset | xr.DataArray, dim: Hashable, share: float) -> xr.Dataset:
    maps = require(data, "ensemble", MAPS)
    _check_dim(maps, dim)
    share = arguments.number("share", share, 0, 1, closed=True)
    names, found = [x for x in _SUMMED if x in maps and dim in maps[x].dims], {}
    main = main_quantity(maps, "ensemble()")
    for name in names:
        own = map_cells(
            functools.partial(_across, share),
            {"values": Input(maps.variables[name], (dim,))},
            floats("", "_lower", "_upper", "agreement"),
        )
        units = {key: maps[name].attrs[key] for key in ("units",) if key in maps[name].attrs}
        if name in _CHANGES:
            found["sign_agreement"] = own["agreement"]
        if name == main:
            found["member_spread"] = own["_upper"] - own["_lower"]
            found["member_spread"].attrs = units
        for end, text in (("", "median"), ("_lower", "low quantile"), ("_upper", "high quantile")):
            described = f"{text} over {dim} of the {maps[name].attrs.get('long_name', name)}"
            own[end].attrs = units | {"long_name": described}
            found[name + end] = own[end]
    flags = {name: Input(maps.variables[name], (dim,)) for name in FLAGS}
    found |= map_cells(_flags, flags, FLAGS | {"n_members": Output(dtype=np.int32)})
    for name in (x for x in ("level_caution", "overall_caution") if x in maps):
        status = maps.variables["status"]
        status = status.min([x for x in status.dims if x not in maps[name].dims])  # over parts
        flags = {"status": Input(status, (dim,)), "caution": Input(maps.variables[name], (dim,))}
        found[name] = map_cells(_flags, flags, {"caution": FLAGS["caution"]})["caution"]
    if associated := associations_in(maps):
        named = listing(x.name for x in associated)
        notify(f"ensemble() leaves out the associated {named}. A fit with pool= keeps them.")
    grid = Grid.of(maps, without=(dim,))
    coords = {
        k: x for k, x in own_coords(maps, grid).items() if dim not in x.dims and k != "harmonic"
    }
    return grid.result(MAPS, found, coords, interval="members", confidence=share, members=str(dim))


def _across(share: float, values: NDArray) -> Arrays:
    ordered, count = np.sort(values, axis=1), (~np.isnan(values)).sum(axis=1)

    def quantile(probability: float) -> NDArray:
        position, rows = probability * np.maximum(count - 1, 0), np.arange(len(values))
        low, high = (ordered[rows, x(position).astype(int)] for x in (np.floor, np.ceil))
        return np.where(low == high, low, low + (high - low) * (position % 1))

    median = quantile(0.5)
    agreeing = (np.sign(values) == np.sign(median)[:, None]).sum(axis=1)
    ends = {"_lower": quantile(0.5 - share / 2), "_upper": quantile(0.5 + share / 2)}
    return ends | {"": median, "agreement": agreeing / count}


def _flags(status: NDArray, caution: NDArray) -> Arrays:
    """The cautions are those of at least half of the members that have a result."""
    status = np.nan_to_num(status, nan=Status.NO_DATA)
    count, bits = (status == Status.OK).sum(axis=1), stored_bits(caution)
    common = sum(
        int(x) * (2 * (bits & int(x) > 0).sum(axis=1) >= np.maximum(count, 1))
        for x in Caution
        if x not in OF_ASSOCIATED
    )
    return {
        "status": np.where(count > 0, 0, status.max(axis=1)),
        "caution": common,
        "n_members": count,
    }


def compare_members(
    data: xr.Dataset | xr.DataArray, dim: Hashable, false_discovery_rate: float
) -> xr.Dataset:
    sample = sample_of(require(data, "compare_members", SAMPLE, FIT))
    _check_dim(sample, dim)
    spec = Spec.of(sample)
    rate = arguments.number("false_discovery_rate", false_discovery_rate, 0, 1)
    if spec.kind.is_series:
        raise ValueError(
            "compare_members() needs years, which exceedances lack. Use block_maxima() or peaks() "
            "instead."
        )
    names = ["extremes", "status", *["event_year", "observed"] * spec.kind.has_rate]
    inputs = along(inputs_of(sample, *names), dim, sample.sizes[dim])
    tests = ("shared_weather", "different_climates")
    found = spec.tail.map_cells(
        functools.partial(_tests, spec),
        inputs,
        floats("design_effect", *(f"{x}_pvalue" for x in tests)) | {"status": FLAGS["status"]},
    )
    for test in tests:
        found |= control_discoveries(found[f"{test}_pvalue"], f"{test}_", rate)
    grid = Grid.of(sample, without=(dim,))
    return grid.result(DIAGNOSTIC, found, false_discovery_rate=rate, members=str(dim))


def _annual_maxima(spec: Spec, batch: Arrays) -> NDArray:
    """(cells, members, years). A year without a peak is lower than any with one."""
    cells, members = batch["extremes"].shape[:2]
    records = {name: x.reshape(cells * members, *x.shape[2:]) for name, x in batch.items()}
    lowest = np.fmin.reduce(batch["extremes"].reshape(cells, -1), axis=1)
    maxima = leading_extremes(spec, records, np.repeat(lowest, members))
    return np.where(records.get("observed", 1.0) > 0.5, maxima, np.nan).reshape(cells, members, -1)


def _friedman(values: NDArray) -> NDArray:
    """The p-value that members rank alike within each year, which no common trend affects."""
    from scipy.stats import rankdata  # slow to import

    is_there = ~np.isnan(values)
    count = is_there.sum(axis=1, keepdims=True)
    ranks = rankdata(np.nan_to_num(values, nan=np.inf), axis=1)
    scores = np.where(is_there, ranks / (count + 1) - 0.5, 0.0)
    yearly = np.nan_to_num((scores**2).sum(axis=1, keepdims=True) / (count - 1))
    variance = (is_there * yearly).sum(axis=2)
    members = (variance > 0).sum(axis=1)
    statistic = np.nansum(scores.sum(axis=2) ** 2 / variance, axis=1)
    return np.where(members > 1, chdtrc(members - 1, statistic), np.nan)


def _tests(spec: Spec, /, status: NDArray, **batch: NDArray) -> Arrays:
    maxima = _annual_maxima(spec, batch)
    pairs = maxima.shape[2] // 2 * 2
    swings = np.abs(maxima[..., 1:pairs:2] - maxima[..., 0:pairs:2])
    # Climates may differ in their level or in their swings from year to year.
    differing = np.minimum(2 * np.fmin(_friedman(maxima), _friedman(swings)), 1.0)
    ratio, pvalue = shared_weather.tested(spec, batch)
    is_tested = ~np.isnan(differing)
    failure = np.maximum(np.nan_to_num(status, nan=Status.NO_DATA).max(axis=1), Status.NO_DATA)
    return {
        "design_effect": np.where(is_tested, ratio, np.nan),
        "shared_weather_pvalue": np.where(is_tested, pvalue, np.nan),
        "different_climates_pvalue": differing,
        "status": np.where(is_tested, Status.OK, failure),
    }
