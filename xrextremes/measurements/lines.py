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
from xrextremes.core.chunking import loaded
from xrextremes.core.flags import CAUTION_TYPE
from xrextremes.core.geography import STATION_NAME, find_positions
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
    _check_place(fit, calibration)
    grid, maps = Grid.of(fit), {}
    for name in ("correction", "correction_se", *_OF_SLOPE, "caution"):
        values = calibration[name]
        if "cell_site" in values.dims and "site" in grid.sizes:
            values = values.rename(cell_site="site")
        maps[name] = grid.align("The calibration", values)
    caution, slope = maps.pop("caution").fillna(0).astype(CAUTION_TYPE), maps["correction_slope"]
    if not family.takes_offset and (abs(loaded(slope)) > 0).any():
        notify(
            f"The correction changes with the level, which {family.title} can't follow. All its "
            "levels are multiplied by the ratio that applies to the highest extreme."
        )
    function = functools.partial(_of_ratio, family.takes_offset) if is_ratio else _of_difference
    inputs = _anchors(fit, spec, family) | {name: Input(x) for name, x in maps.items()}
    return map_cells(function, inputs, floats(*LINE)) | {"caution": caution}


def _checked(fit: xr.Dataset, spec: Spec, family: Family, calibration: Any) -> xr.Dataset:
    if not isinstance(calibration, xr.Dataset) or stage_of(calibration) != CALIBRATION:
        raise TypeError(
            "This is not a calibration. Make one from the measurements first, with calibration() "
            "or `xrextremes calibrate`. To adjust by a number or a map instead, give it as factor= "
            "or offset=."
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
            f"The calibration is of the {calibration.attrs['tail']} tail, but the fit is of the "
            f"other tail. Make the calibration with tail={fit.attrs['tail']!r}."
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
            "This calibration is a difference, and a difference can't be added to totals or to a "
            "fit whose location is tied to its scale. Fit means instead of totals, and give any "
            "covariate as location=."
        )
    names = [x.attrs.get("source_variable") for x in (calibration, fit)]
    if all(names) and names[0] != names[1]:
        notify(f"The calibration is of {names[0]!r}, but the fit is of {names[1]!r}.")
    return calibration


def _check_place(fit: xr.Dataset, calibration: xr.Dataset) -> None:
    """One cell's correction, and its small error, hold for that cell alone."""
    cells, coords = calibration["correction"], fit["status"].coords
    labels = [
        *find_positions(cells.coords),
        *filter(STATION_NAME.fullmatch, map(str, cells.coords)),
    ]
    is_elsewhere = (
        not cells.ndim and not labels and any(coords[x].size > 1 for x in find_positions(coords))
    )
    for name in (x for x in labels if not cells[x].ndim and x in coords):
        one, others = cells[name].values, coords[name].values
        is_same = np.isclose(one, others, atol=1e-3) if one.dtype.kind == "f" else one == others
        is_elsewhere |= not np.all(is_same)
    if is_elsewhere:
        raise ValueError(
            "The calibration is for one place, but the fit covers other places. Call calibration() "
            "on the series of all the fit's cells."
        )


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
    place = map_cells(function, of_place, outputs)
    cell = map_cells(function, own, outputs) if parts or "direction" in core else place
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


def _of_difference(
    correction: NDArray,
    correction_se: NDArray,
    correction_slope: NDArray,
    correction_slope_se: NDArray,
    correction_lever: NDArray,
    pivot: NDArray,
    **others: NDArray,
) -> Arrays:
    of_slope = correction_slope_se**2
    return {
        "factor": 1 + correction_slope,
        "offset": correction - correction_slope * pivot,
        "factor_variance": of_slope,
        "offset_variance": correction_se**2 + of_slope * pivot * (pivot - 2 * correction_lever),
        "line_covariance": of_slope * (correction_lever - pivot),
    }


def _of_ratio(takes_offset: bool, /, correction: NDArray, **batch: NDArray) -> Arrays:
    slope, slope_error, lever = (batch[name] for name in _OF_SLOPE)
    low, high = batch["typical"], batch["highest"]
    # The rest of the correction's error is independent of the slope's.
    rest = np.sqrt(
        ((batch["correction_se"] / correction) ** 2 - (lever * slope_error) ** 2).clip(0)
    )

    def corrected(level: NDArray) -> NDArray:
        """The corrected level, and its two independent errors."""
        # A place where most years are dry has no 2-year level, and gets the plain ratio.
        beyond = np.nan_to_num(np.log(level / batch["pivot"]), posinf=0.0, neginf=0.0)
        shares = np.stack([np.ones(len(level)), slope_error * (beyond + lever), rest])
        return level * correction * np.exp(slope * beyond) * shares

    at_low = corrected(low)
    factors = (corrected(high) - at_low) / (high - low)
    offsets = at_low - factors * low
    is_possible = (factors[0] > 0) & (offsets[0] + factors[0] * batch["lowest"] > 0)
    is_shifted = takes_offset & is_possible & (low > 0) & np.isfinite(factors[0])
    top = np.where(high > 0, high, 1.0)
    factors = np.where(is_shifted, factors, corrected(top) / top)
    offsets = np.where(is_shifted, offsets, 0.0)
    return {
        "factor": factors[0],
        "offset": offsets[0],
        "factor_variance": (factors[1:] ** 2).sum(axis=0),
        "offset_variance": (offsets[1:] ** 2).sum(axis=0),
        "line_covariance": (factors[1:] * offsets[1:]).sum(axis=0),
    }
