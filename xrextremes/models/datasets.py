"""What all models' Datasets have in common: the sample inside a fit, and the layout of maps."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.associations import associated_variables
from xrextremes.core.cells import Arrays, floats
from xrextremes.core.flags import CAUTION_TYPE, Caution, Status
from xrextremes.core.kinds import kind_of
from xrextremes.core.results import FIT, MAPS, SAMPLE, Grid, inputs_of, stage_of
from xrextremes.core.selections import record_size
from xrextremes.core.variables import DATA
from xrextremes.models.spec import SETTINGS, Spec
from xrextremes.models.years import calendar_years

COVARIATE = "covariate_"  # before the name under which a fit carries each
COVARIATE_MONTH = "month_number"  # since 1970: the dimension of a series' covariates
ADJUSTMENT_ERRORS = ("adjustment_pivot", "adjustment_absolute_se", "adjustment_relative_se")
ADJUSTMENT = ("adjustment_factor", "adjustment_offset", *ADJUSTMENT_ERRORS)
_SAMPLE_VARIABLES = (
    *("extremes", "event_time", "event_year", "event_index", "observed", "observed_bits"),
    *("sampling_time", "threshold", "rate", "n_extremes", "record_years", "status", "caution"),
    *("n_spikes", "largest_spike", "design_effect", "n_incomplete"),
    *ADJUSTMENT,
)
_OF_STAGES = ("smoothing_region", "sample_threshold", "unused_extremes")


def sample_of(result: xr.Dataset) -> xr.Dataset:
    """The sample as it stands after any selection, without what a fit has added."""
    if stage_of(result) == FIT:
        result = _over_own_threshold(result) if "sample_threshold" in result else result
        grid = Grid.of(result)
        kept = (*_SAMPLE_VARIABLES, *associated_variables(result), *grid.coords.variables)
        added = [name for name in result.data_vars if name not in kept]
        result = result.drop_vars([*added, "harmonic", COVARIATE_MONTH], errors="ignore")
        result.attrs = {k: v for k, v in result.attrs.items() if k not in SETTINGS}
        result.attrs["xrextremes_stage"] = SAMPLE
    is_trimmed = result.sizes.get("event", np.inf) < result.attrs.get("capacity", 0)
    if is_trimmed and "n_extremes" in result:
        # Trimming the padding is harmless, but a cell that lost events would get too low a rate.
        is_whole = result["extremes"].count("event") >= result["n_extremes"]
        status = result["status"].where(is_whole, np.int8(Status.OVERFLOW))
        result = result.assign(extremes=result["extremes"].where(is_whole), status=status)
    if kind_of(result.attrs).has_rate:
        if "year" not in result.dims:
            raise ValueError("This sample has lost its dimension 'year'. Select a range of years.")
        # Events count only in the years that are still there, and only while they have a value.
        is_kept = _is_among(result["event_year"], result["year"].values)
        is_kept = is_kept & result["extremes"].variable.notnull()
        result = result.copy()
        for name, blank in (("extremes", np.nan), ("event_year", np.int32(-1))):
            own = result.variables[name]
            result[name] = xr.apply_ufunc(
                functools.partial(_blanked, blank),
                own,
                is_kept,
                dask="parallelized",
                output_dtypes=[np.result_type(own.dtype, blank)],
                keep_attrs=True,
            )
    return result


def _blanked(blank: Any, values: NDArray, kept: NDArray) -> NDArray:
    """Usually only the padding is not kept. The values are then shared, which halves the memory."""
    is_blank = np.isnan(values) if np.isnan(blank) else values == blank
    is_alike = values.shape == kept.shape and values.dtype == np.result_type(values, blank)
    return values if is_alike and (kept | is_blank).all() else np.where(kept, values, blank)


def _is_among(event_year: xr.DataArray, years: NDArray) -> xr.Variable:
    """Comparisons are faster than `isin`, and keep each cell's events together in memory."""
    if event_year.dtype.kind == "i" and len(years) and (np.diff(years) == 1).all():
        return (event_year.variable >= years[0]) & (event_year.variable <= years[-1])
    return event_year.isin(years).variable


def _over_own_threshold(fit: xr.Dataset) -> xr.Dataset:
    """Undo `pooling.thresholds.with_stable_threshold`."""
    extremes = fit.variables["extremes"].fillna(fit.variables["unused_extremes"])
    count, years = extremes.count("event").astype(np.int32), fit.variables["record_years"]
    caution = fit.variables["caution"].fillna(0).astype(CAUTION_TYPE)
    restored = {
        "extremes": extremes,
        "threshold": fit.variables["sample_threshold"].copy(deep=False),
        "n_extremes": count,
        "rate": count / years.where(years > 0),
        "caution": caution & ~np.int64(Caution.UNSTABLE_THRESHOLD),
    }
    for name, variable in restored.items():
        variable.attrs = fit.variables[name].attrs
    return fit.assign(restored)


def own_coords(result: xr.Dataset, grid: Grid) -> dict[Any, xr.Variable]:
    """The coordinates that belong to the sample or the model, and not to the cells."""
    return {
        name: coord.variable for name, coord in result.coords.items() if name not in grid.coords
    }


def fit_dataset(sample: xr.Dataset, spec: Spec, variables: Mapping[str, xr.Variable]) -> xr.Dataset:
    """A fit, which carries its sample. A variable that is named like its dimension labels it."""
    grid = Grid.of(sample)
    kept = (*_SAMPLE_VARIABLES, *_OF_STAGES, *associated_variables(sample))
    carried = [x for x in sample.data_vars if x in kept or str(x).startswith(COVARIATE)]
    labels = {name: x for name, x in variables.items() if x.dims == (name,)}
    data = {str(name): sample.variables[name] for name in carried}
    data |= {name: x for name, x in variables.items() if name not in labels}
    attrs = spec.attrs | {"fitted_size": record_size(sample)}
    return grid.result(FIT, data, own_coords(sample, grid) | labels, **attrs)


def describe(
    variables: Mapping[str, xr.Variable],
    name: str,
    description: str,
    units: str | None,
    data_units: str | None = None,
) -> None:
    """Give a parameter and its standard error their attributes."""
    units = data_units if units == DATA else units
    for key, text in ((name, description), (f"{name}_se", f"standard error of the {description}")):
        if key in variables:
            variables[key].attrs = {"long_name": text} | ({"units": units} if units else {})


def blank_failures(results: Arrays, status: NDArray) -> Arrays:
    """The results with `status`, and nothing but counts left in cells where it is not OK."""
    failed = status != Status.OK
    if failed.any():
        for name, array in results.items():
            if name not in ("n_extremes", "record_years"):
                mask = failed.reshape(-1, *[1] * (array.ndim - 1))
                results[name] = np.where(mask, np.nan if array.dtype.kind == "f" else 0, array)
    return results | {"status": status}


def observed_extreme(fit: xr.Dataset, spec: Spec) -> dict[str, xr.Variable]:
    """The record's most extreme value, unless it has one for each direction or duration."""
    if spec.is_interpolated:
        return {}
    inputs = inputs_of(fit, "extremes")
    if set(inputs["extremes"].core) - {spec.sample_dim, "rank"}:
        return {}
    return spec.tail.map_cells(_highest, inputs, floats("observed_extreme"))


def _highest(extremes: NDArray) -> Arrays:
    return {"observed_extreme": np.fmax.reduce(extremes.reshape(len(extremes), -1), axis=1)}


def _years_of(fit: xr.Dataset) -> dict[str, int]:
    """The years in which the record's first and last blocks start, if the labels tell."""
    labels = calendar_years(fit)
    if labels is None or "year" not in str(labels.name).lower() or not labels.notnull().any():
        return {}
    return {"first_year": int(labels.min()), "last_year": int(labels.max())}


def maps_dataset(
    fit: xr.Dataset,
    variables: Mapping[str, xr.Variable],
    periods: NDArray,
    coords: Mapping[str, Any] | None = None,
    **attrs: Any,
) -> xr.Dataset:
    """Maps: the new variables, and all of the fit's that are maps too."""
    grid = Grid.of(fit)
    labels = {"return_period": periods, **(coords or {})}
    if "harmonic" in fit.dims:
        labels["harmonic"] = fit.variables["harmonic"]
    carried = {
        str(name): array.variable
        for name, array in fit.data_vars.items()
        if name not in (*variables, *grid.coords.variables, "design_effect", "has_floor")
        and not str(name).startswith(COVARIATE)
        and set(array.dims) <= {*grid.sizes, "harmonic"}
    }
    if "n_incomplete" in fit and "n_incomplete" not in carried:  # it runs along joined durations
        carried["n_incomplete"] = fit.variables["n_incomplete"].max("duration", keep_attrs=True)
    return grid.result(
        MAPS, dict(variables) | carried, labels, **attrs | _years_of(fit), parameters=None
    )
