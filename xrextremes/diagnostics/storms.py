"""What a max-stable fit says about storms: their statistics, and synthetic series."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.calendars import HOUR, holds_dates, to_seconds
from xrextremes.core.cells import Arrays, Input, floats
from xrextremes.core.results import DIAGNOSTIC, Grid, inputs_of
from xrextremes.kernels.storm_paths import simulate_process
from xrextremes.models import laws
from xrextremes.models.curve import Curve
from xrextremes.models.families.max_stable.family import MaxStable
from xrextremes.models.families.max_stable.upcrossings import (
    LOG_A,
    SMOOTHNESS,
    UpcrossingRecurrence,
    extremal_index,
    upcrossing_chance,
)
from xrextremes.models.family import tail_of
from xrextremes.models.fitting import record_inputs
from xrextremes.models.levels import prepare
from xrextremes.models.observations import design_effect_in
from xrextremes.models.options import MAX_REPLICATES, LevelOptions
from xrextremes.models.registry import fit_for
from xrextremes.models.series import each_series

MAX_TIMES = 10**8
_STATISTICS = ("upcrossing_rate", "time_above", "time_between")
_COUNTED = (*_STATISTICS, "extremal_index")
_OUTSIDE = 0.025  # on each side of the simulations' band


def storm_statistics(
    data: xr.Dataset | xr.DataArray,
    levels: Any,
    options: LevelOptions,
    replicates: int | None,
    seed: int | None,
) -> xr.Dataset:
    fit, spec, _ = fit_for(data, "storm_statistics")
    curve, setting, inputs = prepare(fit, options)
    levels = arguments.number_list("levels", levels)
    names = [f"{who}_{what}" for who in ("observed", "expected") for what in _COUNTED]
    if replicates is not None:
        replicates = arguments.whole_number("replicates", replicates, 40, MAX_REPLICATES)
        names += [f"simulated_{what}_{end}" for what in _COUNTED for end in ("lower", "upper")]
    variables = curve.map_cells(
        functools.partial(_statistics, replicates, arguments.seed(seed)),
        inputs
        | record_inputs(fit, spec)
        | {"level": Input(xr.Variable("level", levels), ("level",))},
        floats(*_STATISTICS, *names, level=len(levels)) | floats("extremal_index"),
        cells_per_task=4 if replicates else 256,
    )
    variables |= {name: fit.variables[name] for name in ("status", "caution")}
    attrs = (
        curve.recurrence.attrs
        | {"replicates": replicates, "parameters": None}
        | dict(setting.attrs)
    )
    return Grid.of(fit).result(DIAGNOSTIC, variables, {"level": levels, **setting.coords}, **attrs)


def _statistics(replicates: int | None, seed: int, curve: Curve, /, **fitted: NDArray) -> Arrays:
    family, spec, recurrence = curve.family, curve.spec, curve.recurrence
    assert isinstance(family, MaxStable) and isinstance(recurrence, UpcrossingRecurrence)
    coefficients, levels = fitted["coefficients"], fitted["level"]
    measure = np.exp(-family.law(spec, fitted).reduced(levels))
    theta = extremal_index(coefficients, recurrence.step)
    chance, above = upcrossing_chance(measure, theta), np.abs(np.expm1(-measure))
    results = {
        "upcrossing_rate": recurrence.steps_per_year * chance,
        "time_above": recurrence.step * above / chance,
        "time_between": recurrence.step * (1 - above) / chance,
        "extremal_index": theta.ravel(),
    }
    kinds = ("observed_{}", "expected_{}", "simulated_{}_lower", "simulated_{}_upper")
    counted = np.full((len(kinds), len(_COUNTED), *measure.shape), np.nan)
    # Sparse sampling misses most up-crossings, so the check is made at the cell's own times.
    for cell, series in each_series(fitted, ~np.isnan(coefficients).any(axis=1)):
        years = fitted["record_years"][cell] * design_effect_in(fitted)[cell]
        summarise = functools.partial(_from_counts, len(series.hours) - 1, years, spec.season_hours)
        limits = laws.reduced_at(family.margins_at(spec, fitted, cell, series), levels[cell]).T
        counted[0, :, cell] = summarise(*_counts(series.values > levels[cell, :, None]))
        measures = np.broadcast_to(np.exp(-limits), (len(limits), len(series.hours)))[:, 1:]
        own = extremal_index(coefficients[cell], np.diff(series.hours))
        expected = upcrossing_chance(measures, own), -np.expm1(-measures)
        counted[1, :, cell] = summarise(*(x.sum(axis=1) for x in expected))
        if replicates:
            rng = np.random.default_rng(seed)
            hours, rows = np.unique(series.hours, return_inverse=True)
            paths = (_path(rng, hours, coefficients[cell])[rows] for _ in range(replicates))
            draws = np.sort([summarise(*_counts(path > limits)) for path in paths], axis=0)
            ranks = np.multiply.outer([_OUTSIDE, 1 - _OUTSIDE], (~np.isnan(draws)).sum(axis=0))
            counted[2:, :, cell] = np.take_along_axis(draws, ranks.astype(int), 0)
    counted[..., np.isnan(measure)] = np.nan
    return results | {
        kind.format(name): counted[i, j]
        for i, kind in enumerate(kinds)
        for j, name in enumerate(_COUNTED)
    }


def _counts(is_above: NDArray) -> tuple[NDArray, NDArray]:
    """Up-crossings, and values above, in (levels, times)."""
    return (is_above[:, 1:] & ~is_above[:, :-1]).sum(axis=1), is_above[:, 1:].sum(axis=1)


def _from_counts(
    count: int, years: float, year_hours: float, crossings: NDArray, above: NDArray
) -> NDArray:
    """The `_COUNTED` statistics. Each value stands for an equal share of the record."""
    hours = years * year_hours / count / np.where(crossings > 0, crossings, np.nan)
    return np.stack([crossings / years, above * hours, (count - above) * hours, crossings / above])


def _path(rng: np.random.Generator, hours: NDArray, coefficients: NDArray) -> NDArray:
    """The process's reduced variates at distinct ascending times."""
    log_a, alpha = coefficients[LOG_A], coefficients[SMOOTHNESS]
    if np.isinf(log_a):
        return rng.gumbel(size=len(hours))
    return simulate_process(rng, (hours - hours[0]) * np.exp(2 * log_a / alpha), alpha)


def _times(times: Any) -> xr.Variable:
    values = np.asarray(times)
    if values.dtype.kind in "US" or (
        values.dtype == object and not holds_dates(xr.Variable("time", values.ravel()))
    ):
        values = pd.to_datetime(values).values
    if (
        values.ndim != 1
        or not holds_dates(xr.Variable("time", values))
        or np.isnan(to_seconds(values)).any()
    ):
        raise TypeError(
            "times must be a list of dates with none missing, such as xarray.date_range() gives."
        )
    arguments.whole_number("The number of times", len(values), 1, MAX_TIMES)
    return xr.Variable("time", values, {"standard_name": "time"})


def simulate(data: xr.Dataset | xr.DataArray, times: Any, seed: int | None) -> xr.DataArray:
    fit, spec, family = fit_for(data, "simulate")
    coordinate, grid = _times(times), Grid.of(fit)
    hours, positions = np.unique(to_seconds(coordinate.values) / HOUR, return_inverse=True)
    # A cell's stream of random numbers follows its place in the grid, whatever the chunks or order.
    dims = sorted(grid.sizes, key=str)
    shape = [grid.sizes[dim] for dim in dims]
    numbers = xr.Variable(dims, np.arange(np.prod(shape, dtype=int)).reshape(shape))
    series = tail_of(family, spec).map_cells(
        functools.partial(_simulate, hours - hours[0], positions, arguments.seed(seed)),
        inputs_of(fit, "coefficients") | {"number": Input(numbers)},
        floats("simulated", time=len(positions)),
        cells_per_task=16,
    )
    return grid.result(DIAGNOSTIC, series, {"time": coordinate})["simulated"]


def _simulate(
    hours: NDArray, positions: NDArray, seed: int, coefficients: NDArray, number: NDArray
) -> Arrays:
    reduced = np.full((len(number), len(hours)), np.nan)
    for cell in np.flatnonzero(~np.isnan(coefficients).any(axis=1)):
        reduced[cell] = _path(
            np.random.default_rng([seed, number[cell]]), hours, coefficients[cell]
        )
    return {"simulated": laws.level_at(coefficients[:, :LOG_A], reduced)[:, positions]}
