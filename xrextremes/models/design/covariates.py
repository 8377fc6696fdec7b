"""Covariates in a fit: their checks, their slopes, and the climate that is asked for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.cells import Arrays, Input
from xrextremes.core.flags import CAUTION_TYPE, Caution, Status
from xrextremes.core.results import Grid, inputs_of
from xrextremes.models import datasets
from xrextremes.models.datasets import COVARIATE, COVARIATE_MONTH
from xrextremes.models.declarations import Parameter, Setting
from xrextremes.models.design.formula import DIRECTION, Formula
from xrextremes.models.design.standardising import centre_and_spread, is_singular
from xrextremes.models.laws import LOCATION, SCALE, SHAPE
from xrextremes.models.spec import Spec
from xrextremes.models.years import is_seen

MAX_COVARIATES = 20
_FURTHEST_TREND = 0.5  # share of a record's length, by which a trend may be carried beyond it


def coefficients_of(formula: Formula) -> tuple[Parameter, ...]:
    return tuple(
        Parameter(
            name=term.label,
            is_signed=term.role == LOCATION,
            is_extra=bool(term.role == SHAPE or term.covariate or term.harmonic),
        )
        for term in formula.terms
    )


def covariate_inputs(sample: xr.Dataset, spec: Spec) -> dict[str, Input]:
    """The covariates, and the variables that say which of their values each extreme has."""
    names = [COVARIATE + name for name in spec.covariate_names]
    if spec.kind.has_rate:
        names.append("event_year")
    elif spec.kind.is_series and names:
        names.append(COVARIATE_MONTH)
    return inputs_of(sample, *names)


def mean_of(covariate: NDArray) -> NDArray:
    """Each cell's mean over the whole axis, even over the blocks that the cell lacks."""
    return np.nansum(covariate, axis=1) / (~np.isnan(covariate)).sum(axis=1)


def check_covariates(sample: xr.Dataset, spec: Spec) -> None:
    """Covariates that all cells share can be checked at once; the others get a status."""
    arguments.whole_number("The number of covariates", len(spec.covariate_names), 0, MAX_COVARIATES)
    # The covariates of a series are monthly, and each cell has months of its own.
    for role, names in () if spec.kind.is_series else spec.covariates.items():
        variables = {name: sample.variables[COVARIATE + name] for name in names}
        shared = {k: x.values for k, x in variables.items() if x.ndim == 1 and not x.chunks}
        if not shared:
            continue
        columns = np.stack(list(shared.values()))[None]
        with np.errstate(all="ignore"):
            is_refused = is_singular(columns, np.isfinite(columns).all(axis=1)).item()
        if is_refused:
            raise ValueError(
                f"The covariates of the {role}, {list(shared)}, are constant or collinear over the "
                "sample, so their effects can't be told apart. Leave one out."
            )


def covariate_failures(
    formula: Formula, columns: NDArray, present: NDArray
) -> list[tuple[NDArray, Status]]:
    """For `first_failure`: where a covariate is unfit, in (cells or 1, terms, groups) columns."""
    by_role = [formula.is_slope & (formula.roles == role) for role in np.unique(formula.roles)]
    designs = [columns[:, own] for own in by_role if own.any()]
    spreads = [centre_and_spread(design, present)[1] for design in designs]
    return [(~np.isfinite(spread).all(axis=1), Status.MISSING_INPUT) for spread in spreads] + [
        (is_singular(design, present), Status.BAD_COVARIATE) for design in designs
    ]


def describe_slopes(variables: dict[str, xr.Variable], sample: xr.Dataset, spec: Spec) -> None:
    formula = Formula.of(spec)
    for term in (x for x in formula.terms if x.covariate):
        parameter = term.label.removesuffix(f"_{term.covariate}")
        parameter = "location and scale" if formula.is_proportional else parameter
        is_linear = term.role == LOCATION or (term.role == SCALE and not formula.log_scale)
        changed = parameter if is_linear else f"logarithm of the {parameter}"
        units = sample.attrs.get("source_units") if is_linear else "1"
        per = sample[f"{COVARIATE}{term.covariate}"].attrs.get("units")
        if units and per not in (None, "", "1"):
            units = f"({units})/({per})"
        description = f"change in the {changed} per unit of {term.covariate}"
        datasets.describe(variables, term.label, description, units)
    for name in ("location", "scale") if formula.is_slope.any() else ():
        variables[name].attrs = {"long_name": f"{name} parameter where all covariates are 0"}


def climate(fit: xr.Dataset, spec: Spec, argument: str, values: Any) -> Setting:
    """A list becomes a dimension named after its covariate; a DataArray keeps its own."""
    names, grid = spec.covariate_names, Grid.of(fit)
    if not names:
        return Setting()
    if not isinstance(values, Mapping) or set(values) != set(names):
        example = ", ".join(f"{name!r}: ..." for name in names)
        raise ValueError(
            f"This fit changes with {list(names)}, so say which climate you mean: "
            f"{argument}={{{example}}}, with these names and no others."
        )
    inputs, attrs, coords = {}, {}, dict[Any, xr.Variable]()
    for name in names:
        value, what = grid.named(values[name]), f"{argument}[{name!r}]"
        if not isinstance(value, xr.DataArray) and np.ndim(value):
            listed = arguments.number_list(what, value)
            dim = name if argument == "at" else f"{argument}_{name}"
            value = xr.DataArray(listed, {dim: (dim, listed, {"long_name": f"covariate {name}"})})
        inputs[f"{argument}_{name}"] = Input(grid.align(what, value, None))
        if not isinstance(value, xr.DataArray):
            attrs[f"{argument}_{name}"] = float(value)
        else:
            coords |= grid.other_labels(value)
    return Setting(inputs, coords, attrs)


def with_extrapolation(
    caution: xr.Variable, fit: xr.Dataset, spec: Spec, setting: Setting
) -> xr.Variable:
    """Flag a trend in time that is carried far beyond a cell's record, as at a closed station."""
    if "at_year" not in setting.inputs or spec.kind.is_series or spec.is_interpolated:
        return caution
    dim, seen = spec.covariate_dim, is_seen(fit, spec, fit["status"].dims)
    years = fit.variables[f"{COVARIATE}year"]
    first, last = years.where(seen, np.inf).min(dim), years.where(seen, -np.inf).max(dim)
    reach, at = _FURTHEST_TREND * (last - first).clip(0), setting.inputs["at_year"].variable
    is_far = ((at > last + reach) | (at < first - reach)) & (fit.variables["status"] == Status.OK)
    is_far = is_far.any([x for x in is_far.dims if x not in caution.dims])
    bits = caution | is_far.astype(CAUTION_TYPE) * int(Caution.EXTRAPOLATED_TREND)
    return caution.copy(data=bits.transpose(*caution.dims).data)


def values_in(spec: Spec, argument: str, batch: Arrays) -> dict[str, NDArray]:
    """A batch's covariates in the `climate` of that argument, and its direction if it has one."""
    values = {name: batch[f"{argument}_{name}"] for name in spec.covariate_names}
    return values | {name: batch[name] for name in (DIRECTION,) if name in batch}
