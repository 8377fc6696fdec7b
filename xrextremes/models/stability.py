"""Diagnostics for choosing a threshold, from a sample with a dimension of thresholds."""

import functools
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import stdtrit

from xrextremes.core import arguments
from xrextremes.core.cells import Arrays, Output, floats, map_cells
from xrextremes.core.flags import Status, first_failure
from xrextremes.core.results import DIAGNOSTIC, SAMPLE, Grid, inputs_of, sign_of
from xrextremes.models import datasets, law
from xrextremes.models.observations import FEWEST_EXTREMES
from xrextremes.models.options import Uncertainty

_DEFAULT_STEPS = 12
_HIGHEST_KEEPS = 15  # extremes above the last of the default thresholds


def raise_thresholds(sample: xr.Dataset, thresholds: Any) -> xr.Dataset:
    """The sample over each of several higher thresholds, along a new dimension of cells.

    Without `thresholds`, each cell's run evenly from its own to where few extremes are left.
    """
    if sample.attrs["sample_kind"] not in ("peaks", "exceedances"):
        raise ValueError("Thresholds only apply to a raw series, or to peaks() or exceedances().")
    sign, grid = sign_of(sample), Grid.of(sample)
    if thresholds is None:
        coords: dict[str, Any] = {
            "step": xr.Variable(
                "step",
                np.arange(_DEFAULT_STEPS, dtype=np.int32),
                {"long_name": "step of the threshold"},
            )
        }
        inputs, outputs = (
            inputs_of(sample, "extremes", "threshold"),
            floats("higher", step=_DEFAULT_STEPS),
        )
        higher = map_cells(functools.partial(_spread, sign), inputs, outputs)["higher"]
    else:
        coords = {"level": arguments.number_list("thresholds", thresholds)}
        higher = xr.Variable(
            "level", coords["level"].astype(sample["extremes"].dtype).astype(float)
        )
    data = {
        str(name): array.variable
        for name, array in sample.data_vars.items()
        if name not in grid.coords
    }
    # Under its own threshold a sample is incomplete, and must not pass for one.
    higher = higher.where(sign * (higher - data["threshold"]) >= 0)
    status = data["status"].set_dims(higher.sizes)
    data["status"] = status.where(
        (status != Status.OK) | higher.notnull(), np.int8(Status.MISSING_INPUT)
    )
    data["extremes"] = data["extremes"].where(sign * (data["extremes"] - higher) > 0)
    data["threshold"] = higher
    return grid.result(SAMPLE, data, datasets.own_coords(sample, grid) | coords)


def _spread(sign: int, extremes: NDArray, threshold: NDArray) -> Arrays:
    ordered = np.sort(sign * extremes, axis=1)
    rank = np.maximum((~np.isnan(ordered)).sum(axis=1) - _HIGHEST_KEEPS - 1, 0)
    span = sign * np.take_along_axis(ordered, rank[:, None], 1) - threshold[:, None]
    return {"higher": threshold[:, None] + span * np.linspace(0, 1, _DEFAULT_STEPS) * (1 - 1e-6)}


def mean_excess(sample: xr.Dataset, confidence: float) -> xr.Dataset:
    wanted = Uncertainty("delta", arguments.number("confidence", confidence, 0, 1))
    variables = map_cells(
        functools.partial(_mean_excess, sign_of(sample), wanted.upper_probability),
        inputs_of(sample, "status", "extremes", "threshold"),
        floats("mean_excess", "mean_excess_lower", "mean_excess_upper")
        | {"n_extremes": Output(dtype=np.int32), "status": Output(dtype=np.int8)},
    )
    variables["threshold"] = sample.variables["threshold"]
    return Grid.of(sample).result(DIAGNOSTIC, variables, confidence=wanted.confidence)


def _mean_excess(
    sign: int, probability: float, extremes: NDArray, threshold: NDArray, status: NDArray
) -> Arrays:
    excess = sign * (extremes - threshold[:, None])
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


def stable_parameters(fit: xr.Dataset, confidence: float) -> xr.Dataset:
    """Parameters that stay constant above any threshold at which the model holds."""
    wanted = Uncertainty("delta", arguments.number("confidence", confidence, 0, 1))
    is_peaks = fit.attrs["sample_kind"] == "peaks"
    variables = map_cells(
        functools.partial(_stable, sign_of(fit), wanted.quantile),
        inputs_of(fit, "location", "scale", "shape", "covariance"),
        floats(
            *(
                name + end
                for name in ("shape", "modified_scale")
                for end in ("", "_lower", "_upper")
            )
        ),
    )
    extra = () if is_peaks else ("storm_duration", "storm_duration_se")
    variables |= {
        name: fit.variables[name] for name in ("threshold", "n_extremes", "status", *extra)
    }
    return Grid.of(fit).result(DIAGNOSTIC, variables, confidence=wanted.confidence, parameters=None)


def _stable(
    sign: int,
    quantile: float,
    location: NDArray,
    scale: NDArray,
    shape: NDArray,
    covariance: NDArray,
) -> Arrays:
    gradient = np.stack([-sign * shape, 1 + 0 * shape, -sign * location], axis=1)[:, None]
    errors = {
        "shape": (shape, np.sqrt(covariance[:, 2, 2])),
        "modified_scale": (
            scale - shape * sign * location,
            law.standard_error(gradient, covariance[:, :3, :3])[:, 0],
        ),
    }
    return {
        name + end: centre + side * quantile * error
        for name, (centre, error) in errors.items()
        for end, side in (("", 0), ("_lower", -1), ("_upper", 1))
    }
