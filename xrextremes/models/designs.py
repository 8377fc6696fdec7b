"""Directional designs: the chance that one is exceeded, and the one that meets a return period.

A design cut to estimated levels is exceeded more often than it says, because the direction that
was underestimated the most decides. So by default each direction's tail measure is averaged over
the uncertainty of its parameters.
"""

import functools
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import stdtrit

from xrextremes.core import arguments
from xrextremes.core.cells import Arrays, Input, Output, floats, map_cells
from xrextremes.core.flags import Caution, caution_where
from xrextremes.core.results import DIAGNOSTIC, MAPS, inputs_of, select_labels, sign_of
from xrextremes.models import law, stationary
from xrextremes.models.angular import (
    angular_dependence,
    by_cell,
    cell_grid,
    directional_fit,
    joint_measure,
)
from xrextremes.models.datasets import PARAMETERS
from xrextremes.models.directional import basis_of
from xrextremes.models.options import Uncertainty, checked_periods
from xrextremes.models.simulation import normal_draws

_DRAWS = 400
_CELLS_PER_TASK = 64


class _Laws:
    """How to get each direction's plausible laws from a batch of `inputs`."""

    def __init__(self, fit: xr.Dataset, estimation_error: bool) -> None:
        self.sign, self.degrees = sign_of(fit), fit["direction"].values
        self.is_uncertain = arguments.flag("estimation_error", estimation_error)
        is_smooth = fit.attrs["family"] == "directional"
        self.loadings = basis_of(fit).loadings(self.degrees) if is_smooth else None

    def inputs(self, fit: xr.Dataset) -> dict[str, Input]:
        return by_cell(
            fit, *PARAMETERS, "covariance", *["covariance_freedom"] * (self.loadings is not None)
        )

    def draws(self, fitted: Arrays) -> NDArray:
        """(cells, directions, draws, 3), turned so that extremes are high."""
        parameters, covariance = stationary.parameters_of(self.sign, fitted), fitted["covariance"]
        if not self.is_uncertain:
            return parameters[:, :, None]
        if self.loadings is not None:
            widening = stdtrit(fitted["covariance_freedom"], 0.975) / Uncertainty().quantile
            covariance = covariance * widening[:, None, None] ** 2
            covariance = self.loadings @ covariance[:, None] @ self.loadings.swapaxes(1, 2)
        # The scale is drawn as a logarithm, so that it stays positive.
        units = np.stack(np.broadcast_arrays(self.sign, 1 / parameters[..., 1], 1), axis=-1)
        parameters[..., 1] = np.log(parameters[..., 1])
        draws = normal_draws(
            parameters, covariance * units[..., None] * units[..., None, :], _DRAWS
        )
        draws[..., 1] = np.exp(draws[..., 1])
        return draws


def _measures(draws: NDArray, level: NDArray) -> NDArray:
    return np.exp(-law.reduced_at(draws, level[:, :, None, None])[..., 0])


def design_levels(
    data: xr.Dataset | xr.DataArray, periods: Any, estimation_error: bool
) -> xr.Dataset:
    fit = directional_fit(data, "design_levels")
    dependence, laws = angular_dependence(fit), _Laws(fit, estimation_error)
    periods = checked_periods(periods, 1, "as the inverse of a yearly probability")
    variables = map_cells(
        functools.partial(_design, laws, periods),
        laws.inputs(fit) | inputs_of(dependence, "concentration", "caution", "record_years"),
        floats("design_level", return_period=len(periods), direction=len(laws.degrees))
        | floats("directional_period", return_period=len(periods))
        | {"caution": Output(dtype=np.int32)},
        cells_per_task=_CELLS_PER_TASK,
    )
    kept = ("concentration", "concentration_se", "record_years", "status")
    return cell_grid(fit).result(
        MAPS,
        variables | {name: dependence.variables[name] for name in kept},
        {"return_period": periods, "direction": laws.degrees},
        parameters=None,
        annual_probability=1,
        estimation_error=int(estimation_error),
    )


def _design(laws: _Laws, periods: NDArray, concentration: NDArray, **fitted: NDArray) -> Arrays:
    """Every direction gets the same tail measure, such that together they give the period's."""
    independent = joint_measure(concentration, laws.degrees, 1 + 0 * fitted["scale"])
    wanted, draws = -np.log1p(-1 / periods) / independent[:, None], laws.draws(fitted)
    levels = law.level_at(draws[:, :, 0], -np.log(wanted)[:, None]).swapaxes(1, 2)
    for k in range(len(periods) * laws.is_uncertain):
        for _ in range(8):  # the log of the mean measure is close to linear in the level
            measures = _measures(draws, levels[:, k])
            slope = np.where(measures > 0, measures ** (1 + draws[..., 2]) / draws[..., 1], 0).mean(
                axis=2
            )
            mean = measures.mean(axis=2)
            levels[:, k] += np.log(mean / wanted[:, k, None]) * mean / slope
    own = -1 / np.expm1(-wanted)
    is_long = own.max(axis=1) > 4 * fitted["record_years"]
    return {
        "design_level": laws.sign * levels,
        "directional_period": own,
        "caution": fitted["caution"] | caution_where(is_long, Caution.LONG_PERIOD),
    }


def exceedance_probability(
    data: xr.Dataset | xr.DataArray, design: Any, estimation_error: bool
) -> xr.DataArray:
    fit = directional_fit(data, "exceedance_probability")
    grid, laws, coords = cell_grid(fit), _Laws(fit, estimation_error), {}
    if isinstance(design, xr.DataArray):
        if "direction" in design.indexes:
            design = select_labels("design", design, "direction", fit.indexes["direction"])
        own = [dim for dim in design.dims if dim not in (*grid.sizes, "direction")]
        coords = {dim: design[dim].variable for dim in own if dim in design.coords}
    level, count = grid.align("design", design, None), len(laws.degrees)
    if level.sizes.get("direction", count) != count:
        raise ValueError(f"design must have one level for each of the {count} directions.")
    variables = map_cells(
        functools.partial(_probability, laws),
        {"level": Input(level.set_dims({"direction": count} | dict(level.sizes)), ("direction",))}
        | laws.inputs(fit)
        | inputs_of(angular_dependence(fit), "concentration", "caution"),
        floats("exceedance_probability"),
        cells_per_task=_CELLS_PER_TASK,
    )
    result = grid.result(
        DIAGNOSTIC, variables, coords, parameters=None, estimation_error=int(estimation_error)
    )
    return result["exceedance_probability"].assign_attrs(result.attrs)


def _probability(laws: _Laws, level: NDArray, concentration: NDArray, **fitted: NDArray) -> Arrays:
    measures = _measures(laws.draws(fitted), laws.sign * level).mean(axis=2)
    is_missing = (np.isnan(level) & ~np.isnan(fitted["scale"])).any(axis=1)
    is_missing |= fitted["caution"] & Caution.SKIPPED_STORMS != 0  # the chance would be far too low
    chance = -np.expm1(-joint_measure(concentration, laws.degrees, measures))
    return {"exceedance_probability": np.where(is_missing, np.nan, chance)}
