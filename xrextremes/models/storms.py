"""What a max-stable fit says about storms: their statistics, and synthetic series."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.calendars import HOUR, holds_dates, to_seconds
from xrextremes.core.cells import Arrays, Input, floats, map_cells
from xrextremes.core.results import DIAGNOSTIC, Grid, inputs_of
from xrextremes.kernels.storm_paths import simulate_process
from xrextremes.models import censored, law
from xrextremes.models.options import Conditions
from xrextremes.models.upcrossings import Clock, extremal_index, upcrossing_chance

MAX_TIMES = 10**8
_STATISTICS = ("upcrossing_rate", "time_above", "time_between")
_CHECKS = tuple(
    f"{who}_{what}"
    for who in ("observed", "expected")
    for what in ("upcrossing_rate", "extremal_index")
)


def storm_statistics(fit: xr.Dataset, levels: Any, conditions: Conditions) -> xr.Dataset:
    clock, levels = Clock.of(fit, conditions), arguments.number_list("levels", levels)
    variables = map_cells(
        functools.partial(_statistics, clock, levels),
        inputs_of(fit, "coefficients", "record_years") | censored.series_inputs(fit),
        floats(*_STATISTICS, *_CHECKS, level=len(levels)) | floats("extremal_index"),
        cells_per_task=256,
    )
    variables |= {name: fit.variables[name] for name in ("status", "caution")}
    return Grid.of(fit).result(
        DIAGNOSTIC, variables, {"level": levels}, **clock.attrs, parameters=None
    )


def _statistics(clock: Clock, levels: NDArray, **fitted: NDArray) -> Arrays:
    coefficients = fitted["coefficients"]
    measure, theta = clock.measure(fitted, levels[None]), extremal_index(coefficients, clock.step)
    chance, above = upcrossing_chance(measure, theta), np.abs(np.expm1(-measure))
    results = {
        "upcrossing_rate": clock.steps_per_year * chance,
        "time_above": clock.step * above / chance,
        "time_between": clock.step * (1 - above) / chance,
        "extremal_index": theta[:, 0],
    } | {name: np.full(measure.shape, np.nan) for name in _CHECKS}
    # Sparse sampling misses most up-crossings, so the check is made at the cell's own times.
    for cell, series in censored.each_series(clock.sign, fitted, ~np.isnan(coefficients[:, 0])):
        lags, repeats = np.unique(np.diff(series.hours), return_counts=True)
        own, years = extremal_index(coefficients[cell], lags), fitted["record_years"][cell]
        for k in np.flatnonzero(~np.isnan(measure[cell])):
            is_above = series.values > clock.sign * levels[k]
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


def simulate(fit: xr.Dataset, times: Any, seed: int | None) -> xr.DataArray:
    coordinate, grid = _times(times), Grid.of(fit)
    hours, positions = np.unique(to_seconds(coordinate.values) / HOUR, return_inverse=True)
    # A cell's stream of random numbers follows its place in the grid, whatever the chunks or order.
    dims = sorted(grid.sizes, key=str)
    shape = [grid.sizes[dim] for dim in dims]
    numbers = xr.Variable(dims, np.arange(np.prod(shape, dtype=int)).reshape(shape))
    sign = arguments.tail_sign(fit.attrs["tail"])
    series = map_cells(
        functools.partial(_simulate, sign, hours - hours[0], positions, arguments.seed(seed)),
        inputs_of(fit, "coefficients") | {"number": Input(numbers)},
        floats("simulated", time=len(positions)),
        cells_per_task=16,
    )
    return grid.result(DIAGNOSTIC, series, {"time": coordinate})["simulated"]


def _simulate(
    sign: int, hours: NDArray, positions: NDArray, seed: int, coefficients: NDArray, number: NDArray
) -> Arrays:
    reduced = np.full((len(number), len(hours)), np.nan)
    for cell in np.flatnonzero(~np.isnan(coefficients[:, 0])):
        rng, (log_a, alpha) = np.random.default_rng([seed, number[cell]]), coefficients[cell, 3:]
        if np.isinf(log_a):
            reduced[cell] = rng.gumbel(size=len(hours))
        else:
            reduced[cell] = simulate_process(rng, hours * np.exp(2 * log_a / alpha), alpha)
    return {
        "simulated": sign * law.level_at(coefficients[:, :3] * [sign, 1, 1], reduced)[:, positions]
    }
