"""Changes in percent, and per unit of a covariate."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, Input, floats, map_cells
from xrextremes.core.quantities import ENDS
from xrextremes.core.units import is_temperature
from xrextremes.models.datasets import COVARIATE
from xrextremes.models.family import Setting
from xrextremes.models.spec import Spec


def has_true_zero(result: xr.Dataset) -> bool:
    """A percentage of a temperature means nothing."""
    return not is_temperature(result.attrs.get("source_units"))


def percent(new: NDArray, old: NDArray) -> NDArray:
    """NaN across zero."""
    return np.where(new * old > 0, 100 * (new / old - 1), np.nan)


def per_unit(
    fit: xr.Dataset, found: Mapping[str, xr.Variable], name: str, after: Setting, before: Setting
) -> dict[str, xr.Variable]:
    """Of a change and its percentage, if the fit has one covariate. Percentages compound."""
    if len(covariates := Spec.of(fit).covariate_names) != 1:
        return {}
    covariate, results = covariates[0], {}
    per = fit[COVARIATE + covariate].attrs.get("units")
    for own in (x for x in (name, f"{name}_percent") if x in found):
        inputs = {f"change{end}": Input(found[own + end]) for end in ENDS} | {
            "after": after.inputs[f"at_{covariate}"],
            "before": before.inputs[f"reference_{covariate}"],
            "is_percent": Input(xr.Variable((), own != name)),
        }
        units = fit.attrs.get("source_units") if own == name else "percent"
        units = f"({units})/({per})" if units and per not in (None, "", "1") else units
        for key, variable in map_cells(_per_unit, inputs, floats(*ENDS)).items():
            variable.attrs = {"units": units} if units else {}
            results[f"{own}_per_unit{key}"] = variable
    return results


def _per_unit(after: NDArray, before: NDArray, is_percent: NDArray, **changes: NDArray) -> Arrays:
    step, every = np.where(after == before, np.nan, after - before), np.stack([*changes.values()])
    middle, *ends = np.where(is_percent, 100 * np.expm1(np.log1p(every / 100) / step), every / step)
    return dict(zip(ENDS, (middle, np.minimum(*ends), np.maximum(*ends)), strict=True))
