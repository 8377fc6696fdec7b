"""Diagnostics for choosing a threshold, from a sample with a dimension of thresholds."""

import functools
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import stdtrit

from xrextremes.core import arguments
from xrextremes.core.cells import Arrays, Output, floats
from xrextremes.core.flags import FEWEST_EXTREMES, Status, first_failure
from xrextremes.core.quantities import ENDS
from xrextremes.core.results import DIAGNOSTIC, FIT, SAMPLE, Grid, inputs_of, stage_of
from xrextremes.models import datasets, driver, laws
from xrextremes.models.families.max_stable.family import ladder_options
from xrextremes.models.family import tail_of
from xrextremes.models.laws import SHAPE
from xrextremes.models.options import FitOptions, IntervalOptions
from xrextremes.models.registry import family_of
from xrextremes.models.spec import Spec

_DEFAULT_STEPS = 12
_HIGHEST_KEEPS = 15  # extremes above the last of the default thresholds


def raise_thresholds(sample: xr.Dataset, thresholds: Any) -> xr.Dataset:
    """The sample over each of several higher thresholds, along a new dimension of cells.

    Without `thresholds`, each cell's run evenly from its own to where few extremes are left.
    """
    spec = Spec.of(sample)
    if not spec.kind.over_threshold:
        raise ValueError("Thresholds only apply to a raw series, or to peaks() or exceedances().")
    tail, grid = spec.tail, Grid.of(sample)
    if thresholds is None:
        steps = np.arange(_DEFAULT_STEPS, dtype=np.int32)
        labels = xr.Variable("step", steps, {"long_name": "step of the threshold"})
        coords: dict[str, Any] = {"step": labels}
        inputs = inputs_of(sample, "extremes", "threshold")
        outputs = floats("threshold", step=_DEFAULT_STEPS)
        higher = tail.map_cells(_spread, inputs, outputs)["threshold"]
    else:
        coords = {"level": arguments.number_list("thresholds", thresholds)}
        higher = xr.Variable(
            "level", coords["level"].astype(sample["extremes"].dtype).astype(float)
        )
    data = {str(k): x.variable for k, x in sample.data_vars.items() if k not in grid.coords}
    # Under its own threshold a sample is incomplete, and must not pass for one.
    higher = higher.where(tail.turn(higher - data["threshold"]) >= 0)
    status = data["status"].set_dims(higher.sizes)
    data["status"] = status.where(
        (status != Status.OK) | higher.notnull(), np.int8(Status.MISSING_INPUT)
    )
    data["extremes"] = data["extremes"].where(tail.turn(data["extremes"] - higher) > 0)
    data["threshold"] = higher
    return grid.result(SAMPLE, data, datasets.own_coords(sample, grid) | coords)


def _spread(extremes: NDArray, threshold: NDArray) -> Arrays:
    ordered = np.sort(extremes, axis=1)
    rank = np.maximum((~np.isnan(ordered)).sum(axis=1) - _HIGHEST_KEEPS - 1, 0)
    span = np.take_along_axis(ordered, rank[:, None], 1) - threshold[:, None]
    return {"threshold": threshold[:, None] + span * np.linspace(0, 1, _DEFAULT_STEPS) * (1 - 1e-6)}


def mean_excess(sample: xr.Dataset, confidence: float) -> xr.Dataset:
    interval = IntervalOptions(confidence=arguments.number("confidence", confidence, 0, 1))
    variables = Spec.of(sample).tail.map_cells(
        functools.partial(_mean_excess, interval.upper_probability),
        inputs_of(sample, "status", "extremes", "threshold"),
        floats("mean_excess", "mean_excess_lower", "mean_excess_upper")
        | {"n_extremes": Output(dtype=np.int32), "status": Output(dtype=np.int8)},
    )
    variables["threshold"] = sample.variables["threshold"]
    return Grid.of(sample).result(DIAGNOSTIC, variables, confidence=interval.confidence)


def _mean_excess(
    probability: float, extremes: NDArray, threshold: NDArray, status: NDArray
) -> Arrays:
    excess = extremes - threshold[:, None]
    count = (~np.isnan(excess)).sum(axis=1)
    mean = np.nansum(excess, axis=1) / count
    error = np.sqrt(np.nansum((excess - mean[:, None]) ** 2, axis=1) / (count * (count - 1)))
    half_width = stdtrit(count - 1, probability) * error
    results = {
        "mean_excess": mean,
        "mean_excess_lower": mean - half_width,
        "mean_excess_upper": mean + half_width,
        "n_extremes": count,
    }
    return datasets.blank_failures(
        results, first_failure(status, (count < FEWEST_EXTREMES, Status.TOO_SHORT))
    )


def threshold_stability(
    ladder: xr.Dataset, origin: xr.Dataset | xr.DataArray, confidence: float
) -> xr.Dataset:
    """Parameters that stay constant above any threshold at which the model holds.

    If the ladder's `origin` is a max-stable fit, the refits keep its pairs.
    """
    interval = IntervalOptions(confidence=arguments.number("confidence", confidence, 0, 1))
    settings = {}
    if stage_of(origin) == FIT and Spec.of(origin).kind.is_series:
        settings = ladder_options(Spec.of(origin))
    fit = driver.fit(ladder, FitOptions(min_years=0, **settings))
    spec = Spec.of(fit)
    names = [name + end for name in ("shape", "modified_scale") for end in ENDS]
    variables = tail_of(family_of(spec), spec).map_cells(
        functools.partial(_stable, interval.quantile),
        inputs_of(fit, "location", "scale", "shape", "covariance"),
        floats(*names),
    )
    extra = [name for name in ("storm_duration", "storm_duration_se") if name in fit]
    variables |= {
        name: fit.variables[name] for name in ("threshold", "n_extremes", "status", *extra)
    }
    return Grid.of(fit).result(
        DIAGNOSTIC, variables, confidence=interval.confidence, parameters=None
    )


def _stable(
    quantile: float, location: NDArray, scale: NDArray, shape: NDArray, covariance: NDArray
) -> Arrays:
    gradient = np.stack([-shape, np.ones_like(shape), -location], axis=1)[:, None]
    modified_error = laws.standard_error(gradient, covariance[:, : SHAPE + 1, : SHAPE + 1]).ravel()
    errors = {
        "shape": (shape, np.sqrt(covariance[:, SHAPE, SHAPE])),
        "modified_scale": (scale - shape * location, modified_error),
    }
    return {
        name + end: centre + side * quantile * error
        for name, (centre, error) in errors.items()
        for end, side in zip(ENDS, (0, -1, 1), strict=True)
    }
