"""Directional designs: the chance that one is exceeded, and the one that meets a return period.

A design cut to estimated levels is exceeded more often than it says, because the direction that
was underestimated the most decides. So by default each direction's tail measure is averaged over
the uncertainty of its parameters. The model can still be wrong about how directions share storms,
so the record is asked too: its yearly worst excess over the design is one series of maxima, with a
predictive law. The higher of the two chances counts.
"""

import functools
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.caution_bits import any_of
from xrextremes.core.cells import FLAGS, Arrays, Input, along, floats
from xrextremes.core.flags import Caution
from xrextremes.core.matching import select_labels
from xrextremes.core.results import DIAGNOSTIC, MAPS, inputs_of
from xrextremes.models import cautions, laws
from xrextremes.models.design.formula import DIRECTION, Formula
from xrextremes.models.family import tail_of
from xrextremes.models.intervals.adjustment import AdjustmentError, adjustment_inputs
from xrextremes.models.intervals.posterior import predict_maxima
from xrextremes.models.laws import LOCATION, PARAMETERS, SCALE, SHAPE
from xrextremes.models.options import IntervalOptions, checked_periods
from xrextremes.models.registry import family_of
from xrextremes.models.simulation import normal_draws
from xrextremes.models.spec import Spec
from xrextremes.questions.angular import (
    angular_dependence,
    by_cell,
    cell_grid,
    directional_fit,
    joint_measure,
)
from xrextremes.questions.unseen import unseen_maxima

_DRAWS = 400
_SHAPE_SPREAD = 0.25  # of the prior for the worst excess
_CELLS_PER_TASK = 64


class _Sectors:
    """How to get each direction's plausible laws from a batch of `inputs`."""

    def __init__(self, fit: xr.Dataset, estimation_error: bool) -> None:
        spec = Spec.of(fit)
        self.tail, self.degrees = tail_of(family_of(spec), spec), fit["direction"].values
        self.is_uncertain = arguments.flag("estimation_error", estimation_error)
        self.formula = Formula.of(spec) if spec.has_harmonics else None

    def inputs(self, fit: xr.Dataset) -> dict[str, Input]:
        of_harmonics = () if self.formula is None else ("coefficients", "covariance_freedom")
        unseen = {"unseen": unseen_maxima(fit)} if self.is_uncertain else {}
        errors = adjustment_inputs(fit)
        return by_cell(fit, *PARAMETERS, "covariance", *of_harmonics, *errors) | unseen

    def draws(self, fitted: Arrays) -> NDArray:
        """(cells, directions, draws, 3)."""
        parameters, covariance = laws.stacked_parameters(fitted), fitted["covariance"]
        if not self.is_uncertain:
            return parameters[:, :, None]
        if self.formula is not None:
            shared = {name: fitted[name][:, None] for name in ("coefficients", "covariance")}
            usual = IntervalOptions()
            widening = usual.student(fitted["covariance_freedom"]) / usual.quantile
            law = self.formula.law(shared, {DIRECTION: self.degrees})
            covariance = law.covariance * widening[:, None, None, None] ** 2
        # The scale is drawn as a logarithm, so that it stays positive.
        units = np.ones_like(parameters)
        units[..., SCALE] = 1 / parameters[..., SCALE]
        parameters[..., SCALE] = np.log(parameters[..., SCALE])
        covariance = covariance * units[..., None] * units[..., None, :]
        if error := AdjustmentError.of(fitted):
            pivot, absolute, relative = (x.reshape(len(parameters), -1) for x in error)
            stretch = np.zeros_like(parameters)
            stretch[..., LOCATION] = (parameters[..., LOCATION] - pivot) * relative
            stretch[..., SCALE] = relative
            covariance += stretch[..., None] * stretch[..., None, :]
            covariance[..., LOCATION, LOCATION] += absolute**2
        draws = normal_draws(parameters, covariance, _DRAWS)
        draws[..., SCALE] = np.exp(draws[..., SCALE])
        return draws


def _measures(draws: NDArray, level: NDArray) -> NDArray:
    return np.exp(-laws.reduced_at(draws, level[:, :, None, None])[..., 0])


def _worst_excess(design: NDArray, fitted: Arrays) -> NDArray:
    """Each year's highest excess over the design, in units of each direction's scale."""
    excess = (fitted["unseen"] - design[:, None]) / fitted["scale"][:, None]
    return np.fmax.reduce(np.where(np.isfinite(excess), excess, np.nan), axis=2)


def design_levels(
    data: xr.Dataset | xr.DataArray, periods: Any, estimation_error: bool
) -> xr.Dataset:
    fit = directional_fit(data, "design_levels")
    dependence, sectors = angular_dependence(fit), _Sectors(fit, estimation_error)
    periods = checked_periods(periods, 1, "as the inverse of a yearly probability")
    variables = sectors.tail.map_cells(
        functools.partial(_design, sectors, periods),
        sectors.inputs(fit) | inputs_of(dependence, "concentration", "caution", "record_years"),
        floats("design_level", return_period=len(periods), direction=len(sectors.degrees))
        | floats("directional_period", return_period=len(periods))
        | {"caution": FLAGS["caution"]},
        cells_per_task=_CELLS_PER_TASK,
    )
    kept = ("concentration", "concentration_se", "record_years", "status")
    return cell_grid(fit).result(
        MAPS,
        variables | {name: dependence.variables[name] for name in kept},
        {"return_period": periods, "direction": sectors.degrees},
        parameters=None,
        annual_probability=1,
        estimation_error=int(estimation_error),
    )


def _design(
    sectors: _Sectors, periods: NDArray, concentration: NDArray, **fitted: NDArray
) -> Arrays:
    """Every direction gets the same tail measure, such that together they give the period's."""
    independent = joint_measure(
        concentration, sectors.degrees, np.where(np.isnan(fitted["scale"]), np.nan, 1.0)
    )
    target, draws = -np.log1p(-1 / periods) / independent[:, None], sectors.draws(fitted)
    levels = laws.level_at(draws[:, :, 0], -np.log(target)[:, None]).swapaxes(1, 2)
    for k in range(len(periods) * sectors.is_uncertain):
        for _ in range(8):  # the log of the mean measure is close to linear in the level
            measures = _measures(draws, levels[:, k])
            slope = np.where(
                measures > 0, measures ** (1 + draws[..., SHAPE]) / draws[..., SCALE], 0
            ).mean(axis=2)
            mean = measures.mean(axis=2)
            levels[:, k] += np.log(mean / target[:, k, None]) * mean / slope
        worst = _worst_excess(levels[:, k], fitted)
        chance = np.full((len(levels), 1), 1 / periods[k])
        shift, _ = predict_maxima(worst, _SHAPE_SPREAD, chance, chance[:, :0])
        levels[:, k] += np.fmax(shift, 0.0) * fitted["scale"]
    own = -1 / np.expm1(-target)
    is_long = any_of(cautions.of_period(own, fitted["record_years"], own))
    return {
        "design_level": levels,
        "directional_period": own,
        "caution": fitted["caution"] | is_long,
    }


def exceedance_probability(
    data: xr.Dataset | xr.DataArray, design: Any, estimation_error: bool
) -> xr.DataArray:
    fit = directional_fit(data, "exceedance_probability")
    grid, sectors, coords = cell_grid(fit), _Sectors(fit, estimation_error), {}
    if isinstance(design := grid.named(design), xr.DataArray):
        if "direction" in design.indexes:
            design = select_labels("design", design, "direction", fit.indexes["direction"])
        own = [dim for dim in design.dims if dim not in (*grid.sizes, "direction")]
        coords = {dim: design[dim].variable for dim in own if dim in design.coords}
    level, count = grid.align("design", design, None), len(sectors.degrees)
    if level.sizes.get("direction", count) != count:
        raise ValueError(f"design must have one level for each of the {count} directions.")
    variables = sectors.tail.map_cells(
        functools.partial(_probability, sectors),
        along({"level": Input(level)}, "direction", count)
        | sectors.inputs(fit)
        | inputs_of(angular_dependence(fit), "concentration", "caution"),
        floats("exceedance_probability"),
        cells_per_task=_CELLS_PER_TASK,
    )
    result = grid.result(
        DIAGNOSTIC, variables, coords, parameters=None, estimation_error=int(estimation_error)
    )
    return result["exceedance_probability"].assign_attrs(result.attrs)


def _probability(
    sectors: _Sectors, level: NDArray, concentration: NDArray, **fitted: NDArray
) -> Arrays:
    measures = _measures(sectors.draws(fitted), level).mean(axis=2)
    is_missing = (np.isnan(level) & ~np.isnan(fitted["scale"])).any(axis=1)
    is_missing |= fitted["caution"] & Caution.SKIPPED_STORMS != 0  # the chance would be far too low
    chance = -np.expm1(-joint_measure(concentration, sectors.degrees, measures))
    if sectors.is_uncertain:
        zero = np.zeros((len(level), 1))
        worst = _worst_excess(level, fitted)
        of_record = predict_maxima(worst, _SHAPE_SPREAD, zero[:, :0], zero)[1][:, 0]
        chance = np.maximum(chance, np.nan_to_num(of_record))
    return {"exceedance_probability": np.where(is_missing, np.nan, chance)}
