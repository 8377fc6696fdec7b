"""A fit's levels, bounds and cautions in a batch of cells."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.caution_bits import any_of, stored_bits
from xrextremes.core.cells import FLAGS, Arrays, Input, Output, floats
from xrextremes.core.flags import CAUTION_TYPE, Caution, Status, caution_where
from xrextremes.models import cautions, zeros
from xrextremes.models.declarations import CODES
from xrextremes.models.family import Family, tail_of
from xrextremes.models.intervals.adjustment import AdjustmentError
from xrextremes.models.intervals.levels import SIDES, IntervalMethod, LevelBatch, Levels
from xrextremes.models.intervals.rate import widen_for_rate
from xrextremes.models.intervals.rising import in_order, with_rising_lower
from xrextremes.models.intervals.zero_mass import levels_with, widen_for_zeros
from xrextremes.models.laws import Law
from xrextremes.models.observations import design_effect_in
from xrextremes.models.options import IntervalOptions
from xrextremes.models.recurrence import Recurrence
from xrextremes.models.spec import Spec


@dataclasses.dataclass(frozen=True)
class Curve:
    """The relation between a fit's levels and their return periods, in batches of cells."""

    family: Family
    spec: Spec
    recurrence: Recurrence

    def map_cells(
        self,
        function: Any,
        inputs: Mapping[str, Input],
        outputs: Mapping[str, Output],
        **options: Any,
    ) -> dict[str, xr.Variable]:
        """Map `function(curve, **batch)` over the cells, in the upper tail."""
        function = functools.partial(function, self)
        return tail_of(self.family, self.spec).map_cells(function, inputs, outputs, **options)

    def law(self, fitted: Arrays) -> tuple[Law, Arrays]:
        """The law, and the batch with the law's own maps in place of the fit's."""
        law = self.family.law(self.spec, fitted)
        return law, fitted | law.maps

    def period(self, fitted: Arrays, level: NDArray) -> NDArray:
        """The period of one level in each cell."""
        law, fitted = self.law(fitted)
        return self.recurrence.period(law.reduced(level[:, None]).ravel(), fitted)

    def batch(self, fitted: Arrays, periods: NDArray, interval: IntervalOptions) -> LevelBatch:
        law, fitted = self.law(fitted)
        return LevelBatch(
            spec=self.spec,
            estimator=self.family.estimator(self.spec),
            law=law,
            recurrence=self.recurrence,
            periods=periods,
            reduced=self.recurrence.reduced(periods, fitted),
            fitted=fitted,
            options=interval,
        )

    @property
    def outputs(self) -> dict[str, Output]:
        """The variables that the maps take from the law."""
        names = self.family.mapped if has_coefficients(self.family, self.spec) else ()
        names += ("rate",) if names and self.spec.kind.has_rate else ()
        return {name: CODES.get(name, Output()) for name in names}


def has_coefficients(family: Family, spec: Spec) -> bool:
    return spec.has_formula or "coefficients" in family.stored


def level_outputs(periods: int, interval: IntervalOptions) -> dict[str, Output]:
    names = ["return_level"] + ["predictive_level"] * interval.predictive
    outputs = floats(*names, return_period=periods)
    if interval.method:
        bounds = ("return_level_lower", "return_level_upper", "interval_width")
        outputs |= floats(*bounds, return_period=periods) | floats("shape_lower", "shape_upper")
    if interval.replicates:
        outputs["failed_replicates"] = Output(dtype=np.int32)
    per_level = Output({"return_period": periods}, CAUTION_TYPE)
    return outputs | {"level_caution": per_level, "caution": FLAGS["caution"]}


def levels_of(
    periods: NDArray,
    method: IntervalMethod | None,
    posterior: IntervalMethod | None,
    interval: IntervalOptions,
    curve: Curve,
    /,
    **fitted: NDArray,
) -> Arrays:
    spec, recurrence, fitted = curve.spec, curve.recurrence, zeros.as_fitted(curve.spec, fitted)
    if spec.kind.has_rate:  # a cell without a maximum has no rate stored, but may have a posterior
        counted = fitted["n_extremes"] / (fitted["record_years"] * design_effect_in(fitted))
        fitted["rate"] = np.where(fitted["status"] == Status.NO_MAXIMUM, counted, fitted["rate"])
    batch = curve.batch(fitted, periods, interval)
    fitted, fraction = batch.fitted, zeros.fraction_in(fitted)
    floored = functools.partial(zeros.floored, spec, fitted["has_floor"])
    level = levels_with(batch, fraction)
    caution = cautions.of_period(periods, fitted["record_years"], level)
    caution |= recurrence.cautions(batch)
    caution |= caution_where(np.abs(floored(level) - level) > 0, Caution.BELOW_ZERO)
    if spec.kind.over_threshold:
        is_below = np.isnan(level) & (fitted["status"] == Status.OK)[:, None]
        caution |= caution_where(is_below, Caution.BELOW_THRESHOLD)
    results = batch.law.maps | recurrence.maps(fitted) | {"return_level": floored(level)}
    if interval.predictive and posterior and posterior.predictive:
        predictive = posterior.predictive(batch)
        predictive = np.where(fraction > 0, np.maximum(predictive, 0.0) * (level > 0), predictive)
        if not (interval.prior or spec.prior or spec.shape_rule == "fixed"):
            caution |= cautions.of_predictive(floored(predictive) - level, batch.height)
        if error := AdjustmentError.of(fitted):
            is_zero = (fraction > 0) & (predictive == 0)
            predictive = np.where(is_zero, 0.0, error.predictive(batch, predictive))
        results["predictive_level"] = floored(predictive)
    cell_caution = stored_bits(fitted["caution"])
    if method is not None:
        levels = _bounds(batch, method, level, fraction)
        levels = levels._replace(bounds=floored(levels.bounds))
        if not method.is_linear:  # the delta interval stays the textbook's
            ordered, borrowed = in_order(periods, results["return_level"], levels.bounds)
            levels = levels._replace(bounds=ordered, caution=levels.caution | borrowed)
        bounds, per_level, per_cell = _bound_results(levels)
        per_level |= cautions.of_width(bounds["interval_width"], batch.height)
        results = results | bounds
        caution = caution | per_level
        cell_caution = cell_caution | per_cell
    return results | {"level_caution": caution, "caution": cell_caution | any_of(caution)}


def _bounds(batch: LevelBatch, method: IntervalMethod, level: NDArray, fraction: NDArray) -> Levels:
    """The method's bounds, with the errors of a rate, a `fraction` of zeros and an adjustment."""
    own = with_rising_lower(method.bounds, batch) if method.turns_back else method.bounds(batch)
    levels = own
    if batch.spec.kind.has_rate and batch.options.rate_uncertainty:
        levels = widen_for_rate(batch, levels, method)
    if fraction.any():
        levels = widen_for_zeros(batch, level, levels)
    # An interval that could not be found is open; it is never missing beside a level.
    filled = np.where(np.isnan(levels.bounds), SIDES * np.inf, levels.bounds)
    lower, upper = np.moveaxis(filled, -1, 0)
    bounds = np.stack([np.minimum(lower, level), np.maximum(upper, level)], axis=-1)
    if method.predictive is not None:  # a posterior needs no estimate
        is_alone = (batch.fitted["status"] == Status.NO_MAXIMUM)[:, None, None]
        bounds = np.where(is_alone, own.bounds, bounds)
    if error := AdjustmentError.of(batch.fitted):
        bounds = error.widened(level, bounds, batch.options.quantile, method.is_linear)
    return levels._replace(bounds=bounds)


def _bound_results(levels: Levels) -> tuple[Arrays, NDArray, NDArray]:
    """The bounds as variables, the cautions of each level, and those of each cell."""
    lower, upper = np.moveaxis(levels.bounds, -1, 0)
    shape_lower, shape_upper = levels.shape_bounds.T
    results = {
        "return_level_lower": lower,
        "return_level_upper": upper,
        "interval_width": upper - lower,
        "shape_lower": shape_lower,
        "shape_upper": shape_upper,
    }
    per_level = levels.caution | caution_where(np.isinf(upper - lower), Caution.OPEN_INTERVAL)
    if levels.failed_replicates is not None:
        results["failed_replicates"] = levels.failed_replicates
        per_level |= caution_where(levels.failed_replicates[:, None] > 0, Caution.FAILED_REPLICATES)
    is_open = np.isinf(levels.shape_bounds).any(axis=1)
    return results, per_level, caution_where(is_open, Caution.OPEN_SHAPE_INTERVAL)
