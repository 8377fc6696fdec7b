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
from xrextremes.models.driver import prepare
from xrextremes.models.families.max_stable.upcrossings import (
    LOG_A,
    extremal_index,
    upcrossing_chance,
)
from xrextremes.models.family import Family
from xrextremes.models.observations import design_effect_in
from xrextremes.models.options import LevelOptions
from xrextremes.models.registry import fit_for
from xrextremes.models.series import each_series, series_inputs
from xrextremes.models.spec import Spec

MAX_TIMES = 10**8
_STATISTICS = ("upcrossing_rate", "time_above", "time_between")
_CHECKS = tuple(
    f"{who}_{what}"
    for who in ("observed", "expected")
    for what in ("upcrossing_rate", "extremal_index")
)


def storm_statistics(
    data: xr.Dataset | xr.DataArray, levels: Any, options: LevelOptions
) -> xr.Dataset:
    fit, spec, family = fit_for(data, "storm_statistics")
    recurrence, _, inputs = prepare(fit, spec, family, options)
    levels = arguments.number_list("levels", levels)
    variables = family.tail(spec).map_cells(
        functools.partial(_statistics, family, spec, recurrence),
        inputs | series_inputs(fit) | {"level": Input(xr.Variable("level", levels), ("level",))},
        floats(*_STATISTICS, *_CHECKS, level=len(levels)) | floats("extremal_index"),
        cells_per_task=256,
    )
    variables |= {name: fit.variables[name] for name in ("status", "caution")}
    return Grid.of(fit).result(
        DIAGNOSTIC, variables, {"level": levels}, **recurrence.attrs, parameters=None
    )


def _statistics(family: Family, spec: Spec, recurrence: Any, /, **fitted: NDArray) -> Arrays:
    coefficients, levels = fitted["coefficients"], fitted["level"]
    measure = np.exp(-family.law(spec, fitted).reduced(levels))
    theta = extremal_index(coefficients, recurrence.step)
    chance, above = upcrossing_chance(measure, theta), np.abs(np.expm1(-measure))
    results = {
        "upcrossing_rate": recurrence.steps_per_year * chance,
        "time_above": recurrence.step * above / chance,
        "time_between": recurrence.step * (1 - above) / chance,
        "extremal_index": theta.ravel(),
    } | {name: np.full(measure.shape, np.nan) for name in _CHECKS}
    # Sparse sampling misses most up-crossings, so the check is made at the cell's own times.
    for cell, series in each_series(fitted, ~np.isnan(coefficients).any(axis=1)):
        lags, repeats = np.unique(np.diff(series.hours), return_counts=True)
        own, years = (
            extremal_index(coefficients[cell], lags),
            fitted["record_years"][cell] * design_effect_in(fitted)[cell],
        )
        for k in np.flatnonzero(~np.isnan(measure[cell])):
            is_above = series.values > levels[cell, k]
            seen = np.count_nonzero(is_above[1:] & ~is_above[:-1])
            expected = repeats @ upcrossing_chance(measure[cell, k], own)
            found = (
                seen / years,
                seen / is_above[1:].sum(),
                expected / years,
                expected / (repeats.sum() * above[cell, k]),
            )
            for name, value in zip(_CHECKS, found, strict=True):
                results[name][cell, k] = value
    return results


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
    series = family.tail(spec).map_cells(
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
        rng, (log_a, alpha) = (
            np.random.default_rng([seed, number[cell]]),
            coefficients[cell, LOG_A:],
        )
        if np.isinf(log_a):
            reduced[cell] = rng.gumbel(size=len(hours))
        else:
            reduced[cell] = simulate_process(rng, hours * np.exp(2 * log_a / alpha), alpha)
    return {"simulated": laws.level_at(coefficients[:, :LOG_A], reduced)[:, positions]}
