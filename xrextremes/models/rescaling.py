"""The fit of `offset + factor · x`, from the fit of x. Every family changes with its units."""

import enum
import functools

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import variables
from xrextremes.core.cells import Arrays, Input, Output, map_cells
from xrextremes.core.results import inputs_of
from xrextremes.models.declarations import Parameter
from xrextremes.models.family import Family
from xrextremes.models.spec import Spec

_VALUES = ("threshold", "sample_threshold", "unused_extremes", "endpoint", "largest_spike")
_AMPLITUDES = ("location_amplitude", "scale_amplitude")
_MATRICES = ("coefficients", "covariance", "naive_covariance")


class _Kind(enum.Enum):
    VALUE = enum.auto()  # takes the factor and the offset
    LENGTH = enum.auto()  # takes the factor
    LOG_LENGTH = enum.auto()
    NUMBER = enum.auto()  # has no units


def _kind_of(parameter: Parameter, spec: Spec) -> _Kind:
    if parameter.name == "location":
        return _Kind.VALUE
    if parameter.name == "log_scale":
        return _Kind.LOG_LENGTH
    units = parameter.units or variables.attributes(parameter.name, "", variables.DATA).get("units")
    is_linear_scale = spec.has_harmonics and parameter.name.startswith("scale_")
    is_length = parameter.is_signed or is_linear_scale or units == variables.DATA
    return _Kind.LENGTH if is_length else _Kind.NUMBER


def rescaled(
    fit: xr.Dataset, spec: Spec, family: Family, offset: xr.Variable, factor: xr.Variable
) -> dict[str, xr.Variable]:
    """The variables that change. The factor is positive, and blocks of zero stay zero."""
    coefficients = family.coefficients(spec)
    kinds = {x.name: _kind_of(x, spec) for x in (*family.parameters, *coefficients)}
    errors = [f"{name}_se" for name, kind in kinds.items() if kind in (_Kind.VALUE, _Kind.LENGTH)]
    kinds |= dict.fromkeys(("extremes", *_VALUES), _Kind.VALUE)
    kinds |= dict.fromkeys((*errors, *_AMPLITUDES), _Kind.LENGTH)
    changed = {}
    for name in (x for x in kinds if x in fit.data_vars):
        if kinds[name] is _Kind.VALUE:
            changed[name] = fit.variables[name] * factor + offset
        elif kinds[name] is _Kind.LENGTH:
            changed[name] = fit.variables[name] * factor
    if "zero_fraction" in fit and "extremes" in fit:
        extremes = fit.variables["extremes"]
        is_zero = (abs(extremes) <= spec.jitter / 2) & (fit.variables["zero_fraction"] > 0)
        changed["extremes"] = changed["extremes"].where(~is_zero, extremes)
    if "log_likelihood" in fit:
        of_units = fit.variables["n_extremes"] * np.log(factor)
        changed["log_likelihood"] = fit.variables["log_likelihood"] - of_units
    matrices = inputs_of(fit, *(name for name in _MATRICES if name in fit))
    changed |= map_cells(
        functools.partial(_rescaled_matrices, np.array([kinds[x.name] for x in coefficients])),
        matrices | {"offset": Input(offset), "factor": Input(factor)},
        {name: Output({dim: fit.sizes[dim] for dim in x.core}) for name, x in matrices.items()},
    )
    for name, variable in changed.items():
        changed[name] = variable.transpose(*fit[name].dims, ...)
        changed[name].attrs = fit[name].attrs
    return changed


def _rescaled_matrices(
    kinds: NDArray, /, offset: NDArray, factor: NDArray, **matrices: NDArray
) -> Arrays:
    slopes = np.where((kinds == _Kind.VALUE) | (kinds == _Kind.LENGTH), factor[:, None], 1.0)
    shifts = np.outer(offset, kinds == _Kind.VALUE)
    shifts += np.outer(np.log(factor), kinds == _Kind.LOG_LENGTH)
    return {
        name: x * slopes + shifts if x.ndim == 2 else x * slopes[:, None] * slopes[..., None]
        for name, x in matrices.items()
    }
