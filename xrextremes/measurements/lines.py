"""A calibration as one straight line in each cell of a fit, with the line's error.

A correction that changes with the level is a power law around the place's 2-year level. The line
meets that curve at the cell's own 2-year level, and at the highest extreme of the place.
"""

import functools
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, Input, floats, map_cells
from xrextremes.core.flags import CAUTION_TYPE
from xrextremes.core.notices import notify
from xrextremes.core.results import CALIBRATION, Grid, inputs_of, stage_of
from xrextremes.core.units import conversion
from xrextremes.models.family import Family
from xrextremes.models.parts.durations import DURATION
from xrextremes.models.spec import Spec

LINE = ("factor", "offset", "factor_variance", "offset_variance", "line_covariance")
_OF_SLOPE = ("correction_slope", "correction_slope_se", "correction_lever")


def of_calibration(
    fit: xr.Dataset, spec: Spec, family: Family, calibration: Any
) -> dict[str, xr.Variable]:
    """The `LINE`, and the calibration's `caution`."""
    is_ratio = _checked(fit, spec, family, calibration).attrs["correction_kind"] == "ratio"
    grid, maps = Grid.of(fit), {}
    for name in ("correction", "correction_se", "caution"):
        values = calibration[name]
        if "cell_site" in values.dims and "site" in grid.sizes:
            values = values.rename(cell_site="site")
        maps[name] = grid.align("The calibration", values)
    caution = maps.pop("caution").fillna(0).astype(CAUTION_TYPE)
    slope, slope_error, lever = (float(calibration[name]) for name in _OF_SLOPE)
    if slope and not family.takes_offset:
        notify(
            f"The correction changes with the level, which {family.title} can't follow. All its "
            "levels get the ratio of the highest extreme."
        )
    function = functools.partial(_line, is_ratio, family.takes_offset, slope, slope_error, lever)
    inputs = _anchors(fit, spec, family) | {name: Input(x) for name, x in maps.items()}
    return map_cells(function, inputs, floats(*LINE)) | {"caution": caution}


def _checked(fit: xr.Dataset, spec: Spec, family: Family, calibration: Any) -> xr.Dataset:
    if not isinstance(calibration, xr.Dataset) or stage_of(calibration) != CALIBRATION:
        raise TypeError(
            "adjust() needs the Dataset that model.ev.calibration(observed) returns. Give a number "
            "or a map as factor= or offset=."
        )
    if spec.is_interpolated:
        raise ValueError(
            "A calibration corrects the model's own fit, and this fit is interpolated. Adjust the "
            "fit of the stations, and interpolate that."
        )
    if "calibrated" in fit.attrs.get("adjustment", ""):
        raise ValueError("This fit is calibrated already. Adjust the fit that it came from.")
    if calibration.attrs["tail"] != fit.attrs["tail"]:
        raise ValueError(
            f"The calibration is of the {calibration.attrs['tail']} tail, and the fit is not. Make "
            f"it with tail={fit.attrs['tail']!r}."
        )
    units = [x.attrs.get("source_units") for x in (calibration, fit)]
    factor = conversion(*units) if all(units) else (1.0, 0.0)
    is_ratio = calibration.attrs["correction_kind"] == "ratio"
    is_total = "duration_statistic" in fit.attrs
    if not (is_ratio and is_total) and not (factor and (is_ratio or np.isclose(factor[0], 1))):
        raise ValueError(
            f"The calibration is of a series in {units[0]!r}, but the fit is in {units[1]!r}. "
            "Calibrate the series that was fitted."
        )
    if not is_ratio and (not family.takes_offset or fit.attrs.get("duration_statistic") == "sum"):
        raise ValueError(
            "This calibration is a difference, which applies neither to totals nor to a fit whose "
            "location is tied to its scale. Fit means, with location= for any covariate."
        )
    return calibration


def _anchors(fit: xr.Dataset, spec: Spec, family: Family) -> dict[str, Input]:
    """The 2-year level and the range of the cell's extremes, and of its place's over all parts."""
    if family.joined_dim == DURATION and DURATION in fit.dims:
        # Only ratios of levels matter here, and the law gives every duration the same ones.
        extremes = fit.variables["extremes"]
        fit = fit.assign(extremes=(extremes / extremes.mean([spec.sample_dim])).mean(DURATION))
    own = inputs_of(fit, "extremes", "record_years")
    parts = tuple(dim for dim in (spec.by, "direction") if dim in fit["status"].dims)
    of_place = {name: Input(x, (*core, *dict.fromkeys(parts))) for name, (x, core) in own.items()}
    extremes, core = own["extremes"]
    own["extremes"] = Input(extremes, tuple(dim for dim in core if dim != "direction"))
    function, outputs = functools.partial(_levels, spec), floats("typical", "highest", "lowest")
    cell, place = (map_cells(function, inputs, outputs) for inputs in (own, of_place))
    if "direction" in core:  # harmonics share one line, which starts at the weakest direction
        cell = {name: x.fillna(np.inf).min("direction") for name, x in cell.items()}
    levels = {"pivot": place["typical"], "highest": place["highest"]}
    return {name: Input(x) for name, x in (cell | levels).items()}


def _levels(spec: Spec, extremes: NDArray, record_years: NDArray) -> Arrays:
    """`lowest` is the smallest in size, apart from zeros."""
    cells = len(extremes)
    values = spec.tail.turn(extremes.astype(float)).reshape(*extremes.shape[:2], -1)
    sizes = np.where(np.abs(values) > spec.jitter / 2, np.abs(values), np.nan).reshape(cells, -1)
    if spec.kind.over_threshold:
        values = values.reshape(cells, -1)
        rank = np.log(2) * np.fmax.reduce(record_years.reshape(cells, -1), axis=1)
    else:
        values = np.fmax.reduce(values, axis=2)
        rank = (1 - 0.5 ** (1 / spec.per_year)) * (~np.isnan(values)).sum(axis=1)
    last = np.maximum((~np.isnan(values)).sum(axis=1) - 1, 0)
    ordered = spec.tail.turn(-np.sort(-values, axis=1))
    return {
        "typical": ordered[np.arange(cells), np.minimum(np.nan_to_num(rank), last).astype(int)],
        "highest": ordered[:, 0],
        "lowest": np.fmin.reduce(sizes, axis=1),
    }


def _line(
    is_ratio: bool,
    takes_offset: bool,
    slope: float,
    slope_error: float,
    lever: float,
    /,
    correction: NDArray,
    correction_se: NDArray,
    **levels: NDArray,
) -> Arrays:
    ends = np.stack([levels["typical"], levels["highest"]])
    if not is_ratio:
        apart = -levels["pivot"]
        return {
            "factor": np.full(len(apart), 1 + slope),
            "offset": correction + slope * apart,
            "factor_variance": np.full(len(apart), slope_error**2),
            "offset_variance": correction_se**2 + slope_error**2 * apart * (apart + 2 * lever),
            "line_covariance": slope_error**2 * (apart + lever),
        }
    # A place where most years are dry has no 2-year level, and gets the plain ratio.
    apart = np.nan_to_num(np.log(ends / levels["pivot"]), posinf=0.0, neginf=0.0)
    corrected = ends * correction * np.exp(slope * apart)
    # The errors of the two ends, from two independent sources: the slope, and the rest.
    rest = np.sqrt(np.maximum((correction_se / correction) ** 2 - (lever * slope_error) ** 2, 0))
    errors = corrected * np.stack([slope_error * (apart + lever), rest + 0 * apart])
    factor, of_factor = (
        np.diff(x, axis=-2)[..., 0, :] / np.diff(ends, axis=0)[0] for x in (corrected, errors)
    )
    offset, of_offset = corrected[0] - factor * ends[0], errors[:, 0] - of_factor * ends[0]
    is_possible = (factor > 0) & (offset + factor * levels["lowest"] > 0) & (ends > 0).all(axis=0)
    is_shifted = is_possible & np.isfinite(factor) & takes_offset
    ratio = correction * np.exp(slope * apart[1])
    of_ratio = ratio * np.stack([slope_error * (apart[1] + lever), rest])
    of_factor, of_offset = (
        np.where(is_shifted, of_factor, of_ratio),
        np.where(is_shifted, of_offset, 0),
    )
    return {
        "factor": np.where(is_shifted, factor, ratio),
        "offset": np.where(is_shifted, offset, 0.0),
        "factor_variance": (of_factor**2).sum(axis=0),
        "offset_variance": (of_offset**2).sum(axis=0),
        "line_covariance": (of_factor * of_offset).sum(axis=0),
    }
