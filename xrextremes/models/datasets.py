"""What all models' Datasets have in common: the sample inside a fit, and the layout of maps."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import FLAGS, Arrays, Input, Output, floats, map_cells
from xrextremes.core.flags import Caution, Status, caution_where
from xrextremes.core.results import FIT, MAPS, SAMPLE, Grid, stage_of
from xrextremes.core.selections import record_size
from xrextremes.models.options import Uncertainty

_SAMPLE_VARIABLES = (
    *("extremes", "event_time", "event_year", "event_index", "observed", "observed_bits"),
    *("sampling_time", "threshold", "rate", "n_extremes", "record_years", "status", "caution"),
    *("n_spikes", "largest_spike"),
)
_FIT_ATTRIBUTES = (
    *("model", "method", "family", "min_years", "shape_rule", "prior", "prior_mean"),
    *("prior_spread", "counts", "parameters", "harmonics", "smooth_shape", "joint", "neighbours"),
    *(
        "fitted_size",
        "margin_weight",
        "window",
        "min_lag",
        "location_covariates",
        "scale_covariates",
        "rate_covariates",
    ),
)
SAMPLE_CAUTIONS = (
    Caution.RATE_OFF_TARGET
    | Caution.PARTIAL_YEARS
    | Caution.RUNNING_TOTAL
    | Caution.LISTED_PEAKS
    | Caution.THRESHOLD_GAP
)
PARAMETERS = ("location", "scale", "shape")


def covariance_output(size: int) -> Output:
    return Output({"parameter": size, "parameter_2": size})


def sample_of(result: xr.Dataset) -> xr.Dataset:
    """The sample as it stands after any selection, without what a fit has added."""
    if stage_of(result) == FIT:
        grid = Grid.of(result)
        added = [v for v in result.data_vars if v not in _SAMPLE_VARIABLES and v not in grid.coords]
        result = result.drop_vars([*added, "harmonic"], errors="ignore")
        result.attrs = {k: v for k, v in result.attrs.items() if k not in _FIT_ATTRIBUTES}
        result.attrs["xrextremes_stage"] = SAMPLE
    if (
        result.sizes.get("event", np.inf) < result.attrs.get("capacity", 0)
        and "n_extremes" in result
    ):
        # Trimming the padding is harmless, but a cell that lost events would get too low a rate.
        is_whole = result["extremes"].count("event") >= result["n_extremes"]
        status = result["status"].where(is_whole, np.int8(Status.OVERFLOW))
        result = result.assign(extremes=result["extremes"].where(is_whole), status=status)
    if result.attrs["sample_kind"] == "peaks":
        if "year" not in result.dims:
            raise ValueError("This sample has lost its dimension 'year'. Select a range of years.")
        # Events count only in the years that are still there, and only while they have a value.
        kept = result["event_year"].isin(result["year"].values).variable
        kept = kept & result["extremes"].variable.notnull()
        result = result.copy()
        for name, blank in (("extremes", np.nan), ("event_year", np.int32(-1))):
            result[name] = result.variables[name].where(kept, blank)
    return result


def any_caution(caution: xr.Variable, dim: Hashable) -> xr.Variable:
    """The cautions that are set anywhere along a dimension."""
    return map_cells(_any_bit, {"bits": Input(caution, (dim,))}, {"caution": FLAGS["caution"]})[
        "caution"
    ]


def _any_bit(bits: NDArray) -> Arrays:
    return {"caution": np.bitwise_or.reduce(np.nan_to_num(bits).astype(np.int32), axis=1)}


def own_coords(result: xr.Dataset, grid: Grid) -> dict[Any, xr.Variable]:
    """The coordinates that belong to the sample or the model, and not to the cells."""
    return {
        name: coord.variable for name, coord in result.coords.items() if name not in grid.coords
    }


def fit_dataset(
    sample: xr.Dataset,
    variables: Mapping[str, xr.Variable],
    coords: Mapping[str, Any] | None = None,
    **attrs: Any,
) -> xr.Dataset:
    """A fit, which carries its sample."""
    grid = Grid.around(sample, "status", sample.attrs)
    carried = {
        name: sample.variables[name] for name in _SAMPLE_VARIABLES if name in sample.data_vars
    }
    labels = own_coords(sample, grid) | dict(coords or {})
    return grid.result(
        FIT, carried | dict(variables), labels, **attrs | {"fitted_size": record_size(sample)}
    )


def blank_failures(results: Arrays, status: NDArray) -> Arrays:
    """The results with `status`, and nothing but counts left in cells where it is not OK."""
    failed = status != Status.OK
    if failed.any():
        for name, array in results.items():
            if name not in ("n_extremes", "record_years"):
                mask = failed.reshape(-1, *[1] * (array.ndim - 1))
                results[name] = np.where(mask, np.nan if array.dtype.kind == "f" else 0, array)
    return results | {"status": status}


class Levels(NamedTuple):
    """A batch's levels, (cells, periods, ...), turned so that extremes are high."""

    level: NDArray
    bounds: NDArray | None = None  # one more axis: lower and upper
    shape_bounds: NDArray | None = None  # (cells, ..., 2)
    caution: Any = 0  # of each level
    failed_replicates: NDArray | None = None


def level_outputs(periods: NDArray, wanted: Uncertainty, **extra: int) -> dict[str, Output]:
    """What `level_results` returns. `extra` gives the sizes of dimensions such as direction."""
    sizes = {"return_period": len(periods), **extra}
    outputs = floats("return_level", **sizes)
    if wanted.interval:
        outputs |= floats("return_level_lower", "return_level_upper", "interval_width", **sizes)
        outputs |= floats("shape_lower", "shape_upper", **extra)
    if wanted.interval == "bootstrap":
        outputs["failed_replicates"] = Output(dtype=np.int32)
    return outputs | {"level_caution": Output(sizes, np.int32), "caution": Output(dtype=np.int32)}


def level_results(
    levels: Levels, periods: NDArray, sign: int, years: NDArray, caution: NDArray
) -> Arrays:
    """The levels in the data's own sign, with their cautions added to the fit's."""
    level, cells = levels.level, len(years)
    is_long = (periods > 4 * (years[:, None] + 0.02)).reshape(
        level.shape[:2] + (1,) * (level.ndim - 2)
    )
    per_level = levels.caution | caution_where(is_long & ~np.isnan(level), Caution.LONG_PERIOD)
    caution = np.nan_to_num(caution).astype(np.int32)
    results = {"return_level": sign * level}
    if levels.bounds is not None and levels.shape_bounds is not None:
        # An interval that could not be found is open; it is never missing beside a level.
        lower = np.minimum(
            np.where(np.isnan(levels.bounds[..., 0]), -np.inf, levels.bounds[..., 0]), level
        )
        upper = np.maximum(
            np.where(np.isnan(levels.bounds[..., 1]), np.inf, levels.bounds[..., 1]), level
        )
        per_level = per_level | caution_where(np.isinf(upper - lower), Caution.OPEN_INTERVAL)
        is_open = np.isinf(levels.shape_bounds).reshape(cells, -1).any(axis=1)
        caution = caution | caution_where(is_open, Caution.OPEN_SHAPE_INTERVAL)
        results |= {
            "return_level_lower": lower if sign > 0 else -upper,
            "return_level_upper": upper if sign > 0 else -lower,
            "interval_width": upper - lower,
            "shape_lower": levels.shape_bounds[..., 0],
            "shape_upper": levels.shape_bounds[..., 1],
        }
    if levels.failed_replicates is not None:
        results["failed_replicates"] = levels.failed_replicates
        lost = (levels.failed_replicates > 0).reshape(-1, *[1] * (level.ndim - 1))
        per_level = per_level | caution_where(lost, Caution.FAILED_REPLICATES)
    caution = caution | np.bitwise_or.reduce(per_level.reshape(cells, -1), axis=1)
    return results | {"level_caution": per_level, "caution": caution}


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
        if name not in (*variables, *grid.coords.variables)
        and not str(name).startswith("covariate_")
        and set(array.dims) <= {*grid.sizes, "harmonic"}
    }
    return grid.result(MAPS, dict(variables) | carried, labels, **attrs, parameters=None)
