"""`adjust`: a fit of the corrected quantity, by a calibration or by the user's own numbers."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.cells import Arrays, Input, floats, map_cells
from xrextremes.core.flags import CAUTION_TYPE, Status
from xrextremes.core.results import FIT, Grid, optional_inputs
from xrextremes.core.units import conversion, dequantified
from xrextremes.measurements import lines
from xrextremes.models.datasets import ADJUSTMENT, ADJUSTMENT_ERRORS, own_coords
from xrextremes.models.family import Family
from xrextremes.models.registry import fit_for
from xrextremes.models.rescaling import rescaled
from xrextremes.models.spec import Spec

_OF_RECORD = ("record_years", "n_extremes", "n_incomplete", "observed")


def adjust(data: xr.Dataset | xr.DataArray, calibration: Any, **numbers: Any) -> xr.Dataset:
    fit, spec, family = fit_for(data, "adjust")
    given = {name: x for name, x in numbers.items() if x is not None}
    if (calibration is None) == (not given):
        raise ValueError(
            "Give adjust() either a calibration, or factor= or offset=. To apply both, call it "
            "twice."
        )
    if calibration is None:
        line, words = _own_line(fit, family, given), _in_words(fit, given)
    else:
        line = lines.of_calibration(fit, spec, family, calibration)
        words = calibration.attrs["description"]
    return _adjusted(fit, spec, family, line, words)


def _own_line(fit: xr.Dataset, family: Family, given: dict[str, Any]) -> dict[str, xr.Variable]:
    grid, maps = Grid.of(fit), {}
    for name, value in given.items():
        if name.removesuffix("_se") not in given:
            raise ValueError(f"{name}= needs {name.removesuffix('_se')}= as well.")
        value = dequantified(value)
        units = getattr(value, "attrs", {}).get("units"), fit.attrs.get("source_units")
        if "offset" in name and all(units) and not np.isclose((conversion(*units) or [0])[0], 1):
            raise ValueError(f"{name} is in {units[0]!r}, but the fit in {units[1]!r}. Convert it.")
        if "factor" in name and units[0] in ("%", "percent"):
            raise ValueError(f"{name} is in per cent. Give it as a plain number, such as 1.2.")
        if name != "offset" and not np.ndim(value):
            arguments.number(name, value, 0, closed=name != "factor")
        maps[name] = grid.align(name, value).astype(float)
    if "offset" in given and not family.takes_offset:
        raise ValueError(
            f"offset= does not apply to {family.title}, whose location is tied to its scale. Give "
            "a factor, or add the offset to the series."
        )
    inputs = {name: Input(x) for name, x in maps.items()} | optional_inputs(fit, "zero_fraction")
    return map_cells(_of_numbers, inputs, floats(*lines.LINE))


def _of_numbers(**given: NDArray) -> Arrays:
    zero = np.zeros(len(next(iter(given.values()))))
    factor, offset = given.get("factor", zero + 1), given.get("offset", zero)
    factor_se, offset_se = given.get("factor_se", zero), given.get("offset_se", zero)
    # An offset would move the years of zero, which the fit keeps apart as zeros.
    moves_zeros = (offset != 0) & (given.get("zero_fraction", zero) > 0)
    is_sound = (factor > 0) & (factor_se >= 0) & (offset_se >= 0) & ~moves_zeros
    return {
        "factor": np.where(is_sound, factor, np.nan),
        "offset": offset,
        "factor_variance": factor_se**2,
        "offset_variance": offset_se**2,
        "line_covariance": zero,
    }


def _in_words(fit: xr.Dataset, given: dict[str, Any]) -> str:
    words = []
    for name, verb in (("factor", "multiplied by"), ("offset", "shifted by")):
        if name not in given:
            continue
        value, error = (dequantified(given.get(x, 0)) for x in (name, f"{name}_se"))
        text = f"a map of {name}s" if np.ndim(value) else f"{float(value):g}"
        if not np.ndim(value) and not np.ndim(error) and error:
            text += f" ± {float(error):g}"
        if name == "offset" and not np.ndim(value):
            text += f" {fit.attrs.get('source_units', '')}".rstrip()
        words.append(f"{verb} {text}")
    return " and ".join(words)


def _adjusted(
    fit: xr.Dataset, spec: Spec, family: Family, line: dict[str, xr.Variable], words: str
) -> xr.Dataset:
    status = fit.variables["status"]
    inputs = {"status": Input(status)} | {name: Input(line[name]) for name in lines.LINE}
    after = map_cells(
        _composed,
        inputs | optional_inputs(fit, *ADJUSTMENT),
        floats("factor", "offset", *ADJUSTMENT),
    )
    factor, offset = after.pop("factor"), after.pop("offset")
    changed = rescaled(fit, spec, family, offset, factor)
    grid, is_lost = Grid.of(fit), factor.isnull()
    data = {str(name): x.variable for name, x in fit.items() if name not in grid.coords}
    for name, variable in data.items():
        is_estimate = variable.dtype.kind == "f" and name not in (*_OF_RECORD, "status", "caution")
        if is_estimate and name not in changed and set(status.dims) <= set(variable.dims):
            changed[name] = variable.where(~is_lost)
    is_fitted = (status == Status.OK) | (status == Status.NO_MAXIMUM)
    changed["status"] = status.where(~(is_lost & is_fitted), np.int8(Status.MISSING_INPUT))
    caution = fit.variables["caution"].fillna(0).astype(CAUTION_TYPE) | line.get("caution", 0)
    changed["caution"] = caution.where(changed["status"] == Status.OK, 0)
    for name, variable in changed.items():
        variable.attrs = fit[name].attrs
    described = ", then ".join(filter(None, [fit.attrs.get("adjustment"), words]))
    return grid.result(FIT, data | changed | after, own_coords(fit, grid), adjustment=described)


def _composed(status: NDArray, **batch: NDArray) -> Arrays:
    """The line, and the stored variables of all adjustments so far. NaN where the line is."""
    is_sound = np.isfinite([batch[name] for name in lines.LINE]).all(axis=0)
    factor, offset = (np.where(is_sound, batch[name], np.nan) for name in ("factor", "offset"))
    pivot, absolute, relative = (batch.get(name, 0.0) for name in ADJUSTMENT_ERRORS)
    # Each stretch has a pivot in the new levels. Together they act about their weighted mean.
    own_pivot = offset - factor * np.nan_to_num(batch["line_covariance"] / batch["factor_variance"])
    own_stretch = batch["factor_variance"] / factor**2
    own_shift = batch["offset_variance"] - own_stretch * (own_pivot - offset) ** 2
    pivot, stretch = offset + factor * pivot, own_stretch + relative**2
    share = np.nan_to_num(own_stretch / stretch)
    between = stretch * share * (1 - share) * (own_pivot - pivot) ** 2
    return {
        "factor": factor,
        "offset": offset,
        "adjustment_factor": factor * batch.get("adjustment_factor", 1.0),
        "adjustment_offset": offset + factor * batch.get("adjustment_offset", 0.0),
        "adjustment_pivot": pivot + share * (own_pivot - pivot),
        "adjustment_absolute_se": np.sqrt(
            np.maximum(own_shift, 0) + (factor * absolute) ** 2 + between
        ),
        "adjustment_relative_se": np.sqrt(stretch),
    }
