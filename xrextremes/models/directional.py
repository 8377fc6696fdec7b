"""Directional samples: a smooth model in direction, or each direction on its own."""

import dataclasses
import functools
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import stdtrit

from xrextremes.core import arguments
from xrextremes.core.cells import Arrays, Input, Output, floats, map_cells
from xrextremes.core.flags import Caution, Status, caution_where, first_failure
from xrextremes.core.results import inputs_of
from xrextremes.models import datasets, intervals, law, stationary
from xrextremes.models.datasets import PARAMETERS, Levels
from xrextremes.models.estimators import tail_type
from xrextremes.models.harmonics import Basis, fit_harmonics, select_harmonics
from xrextremes.models.observations import ADVISED, FEWEST_EXTREMES, Sampling, shape_cautions
from xrextremes.models.options import Conditions, FitOptions, Uncertainty, refuse_others
from xrextremes.models.periods import Recurrence

MAX_HARMONICS = 12
_PAPERS = (3, 2, 0)
_RICHEST = (4, 3, 2)  # where automatic selection starts
_USUAL_SECTOR = (
    0.8  # a direction without storms in more of its years has no yearly maximum to model
)
_ORDERS = tuple(f"{name}_harmonics" for name in PARAMETERS)
_WAVES = ("amplitude", "phase")


def _without_rare_sectors(extremes: xr.Variable, dim: str) -> xr.Variable:
    seen = extremes.notnull().any("rank")
    return extremes.where(seen.sum(dim) >= _USUAL_SECTOR * seen.any("direction").sum(dim))


def sector_cautions(maxima: NDArray, is_fitted: NDArray) -> NDArray:
    """For (cells, years, directions) maxima, of which only some directions have a law."""
    overall = np.fmax.reduce(maxima, axis=2)
    strongest_left = np.fmax.reduce(np.where(is_fitted[:, None], np.nan, maxima), axis=(1, 2))
    is_strong = 2 * (overall <= strongest_left[:, None]).sum(axis=1) > (~np.isnan(overall)).sum(
        axis=1
    )
    return caution_where(~is_fitted.all(axis=1), Caution.EMPTY_SECTORS) | caution_where(
        is_strong, Caution.SKIPPED_STORMS
    )


def as_directional(sample: xr.Dataset) -> xr.Dataset:
    """A user's own yearly maxima, or r largest, along a dimension `direction`."""
    has_degrees = "direction" in sample.indexes and sample["direction"].dtype.kind in "iuf"
    if not has_degrees or sample.attrs.get("blocks_per_year") != 1:
        raise ValueError(
            "harmonics= needs a directional() sample, or yearly maxima with a coordinate "
            "`direction` in degrees. Leave it out."
        )
    extremes = sample["extremes"]
    ranked = extremes if "rank" in extremes.dims else extremes.expand_dims(rank=[1])
    return sample.assign(extremes=ranked).assign_attrs(sample_kind="directional")


def fit_separately(sample: xr.Dataset, options: FitOptions) -> xr.Dataset:
    """Direction becomes one more dimension of cells."""
    original = sample.variables["extremes"]
    if "direction" in original.dims:
        status = sample.variables["status"]
        status = status.where(status != Status.OK, np.int8(Status.TOO_SHORT))  # for emptied sectors
        sizes = {"direction": sample.sizes["direction"]} | dict(status.sizes)
        kept = _without_rare_sectors(original, sample.attrs["sample_dim"])
        sample = sample.assign(extremes=kept, status=status.set_dims(sizes))
    fitted = stationary.fit(sample, dataclasses.replace(options, harmonics=FitOptions.harmonics))
    return fitted.assign(extremes=original).assign_attrs(harmonics="none")


def _orders(harmonics: Any, sectors: int) -> tuple[int, ...]:
    most = (sectors - 1) // 2
    harmonics = _PAPERS if isinstance(harmonics, str) and harmonics == "default" else harmonics
    if isinstance(harmonics, str) and harmonics == "auto":
        return tuple(min(order, most) for order in _RICHEST)
    if not isinstance(harmonics, tuple | list) or len(harmonics) != 3:
        raise ValueError(
            f"harmonics={harmonics!r} must be three counts, for location, scale and shape, such as "
            '(3, 2, 0); or "auto"; or None to fit each direction alone.'
        )
    orders = tuple(arguments.whole_number("harmonics", n, 0, MAX_HARMONICS) for n in harmonics)
    if max(orders) > most:
        raise ValueError(
            f"harmonics={orders} needs at least {2 * max(orders) + 1} directions, but the sample "
            f"has {sectors}. Use at most {most} harmonics, or more sectors."
        )
    return orders


def basis_of(fit: xr.Dataset) -> Basis:
    labels = fit.attrs["parameters"].split()
    return Basis(tuple(sum(x.startswith(f"{name}_cos") for x in labels) for name in PARAMETERS))


def fit(sample: xr.Dataset, options: FitOptions) -> xr.Dataset:
    refuse_others(options, ("harmonics",), "a fit with harmonics")
    arguments.choice("method", options.method, ("mle",), " with harmonics")
    arguments.choice("model", options.model, ("gev",), " with harmonics")
    if "direction" in sample["status"].dims:  # the sample of a fit of separate directions
        sample = sample.assign(status=sample["status"].max("direction", keep_attrs=True))
    if "caution" in sample and "direction" in sample["caution"].dims:
        sample["caution"] = datasets.any_caution(sample.variables["caution"], "direction")
    degrees = sample["direction"].values
    basis, is_auto = (
        Basis(_orders(options.harmonics, len(degrees))),
        options.harmonics == "auto",
    )
    size, highest = len(basis.terms), max(*basis.orders, 1)
    inputs = inputs_of(sample, "extremes", "status", *{"caution"} & set(sample))
    kept = _without_rare_sectors(sample.variables["extremes"], sample.attrs["sample_dim"])
    inputs["kept"] = inputs["extremes"]._replace(variable=kept)
    variables = map_cells(
        functools.partial(
            _fit, Sampling.of(sample.attrs), basis, degrees, is_auto, options.min_years
        ),
        inputs,
        _by_direction(len(degrees))
        | floats(
            *(f"{name}_{wave}" for name in PARAMETERS for wave in _WAVES), harmonic=highest + 1
        )
        | floats("coefficients", parameter=size)
        | floats("log_likelihood", "covariance_freedom")
        | dict.fromkeys(("covariance", "naive_covariance"), datasets.covariance_output(size))
        | dict.fromkeys((*_ORDERS, "n_parameters"), Output(dtype=np.int8))
        | stationary.RECORD_OUTPUTS,
        cells_per_task=256,
    )
    attrs = stationary.fit_attributes(sample, options) | {
        "harmonics": "auto" if is_auto else " ".join(map(str, basis.orders)),
        "parameters": " ".join(basis.labels),
    }
    return datasets.fit_dataset(
        sample, variables, {"harmonic": np.arange(highest + 1, dtype=np.int32)}, **attrs
    )


def _by_direction(count: int) -> dict[str, Output]:
    names = (*PARAMETERS, *(f"{name}_se" for name in PARAMETERS), "endpoint")
    return floats(*names, direction=count) | {"tail_type": Output({"direction": count}, np.int8)}


def _fit(
    sampling: Sampling,
    basis: Basis,
    degrees: NDArray,
    is_auto: bool,
    min_years: float,
    extremes: NDArray,
    kept: NDArray,
    status: NDArray,
    caution: NDArray | int = 0,
) -> Arrays:
    values = -np.sort(-sampling.sign * kept.astype(float), axis=2)
    maxima = values[:, :, 0]
    usable = np.fmax.reduce(maxima, axis=1) - np.fmin.reduce(maxima, axis=1) > sampling.jitter
    blocks = (~np.isnan(maxima)).any(axis=2).sum(axis=1)
    values = np.where(usable[:, None, None], values, np.nan)
    most = (usable.sum(axis=1, keepdims=True) - 1) // 2
    orders = np.tile(basis.orders, (len(values), 1))
    orders = np.clip(orders, 0, np.maximum(most, 0)) if is_auto else orders
    status = first_failure(
        np.where(blocks == 0, np.nan_to_num(status, nan=Status.NO_DATA), Status.OK),
        (np.isinf(values).any(axis=(1, 2, 3)), Status.INFINITE_VALUES),
        (blocks < max(min_years - 0.02, FEWEST_EXTREMES), Status.TOO_SHORT),
        (~usable.any(axis=1), Status.DEGENERATE),
        ((orders > most).any(axis=1), Status.TOO_SHORT),
    )
    if is_auto:
        fitted, orders = select_harmonics(basis, degrees, values, orders, status == Status.OK)
    else:
        fitted = fit_harmonics(basis, degrees, values, orders, status == Status.OK)
    signs = np.where(basis.roles == 0, sampling.sign, 1)
    results = {
        "coefficients": fitted.coefficients * signs,
        "covariance": fitted.covariance * np.outer(signs, signs),
        "naive_covariance": fitted.naive_covariance * np.outer(signs, signs),
        "log_likelihood": fitted.log_likelihood,
        "covariance_freedom": fitted.years - 1,
        "n_parameters": 3 + 2 * orders.sum(axis=1),
        "n_extremes": (~np.isnan(values)).sum(axis=(1, 2, 3)),
        "record_years": blocks * 1.0,
    } | dict(zip(_ORDERS, orders.T, strict=True))
    results |= _waves(basis, results["coefficients"])
    results |= _evaluate(sampling.sign, basis, degrees, usable, results)[2]
    results["caution"] = (
        np.bitwise_or.reduce(shape_cautions(results["shape"]), axis=1)
        | np.nan_to_num(caution).astype(np.int32) & datasets.SAMPLE_CAUTIONS
        | caution_where(blocks < ADVISED, Caution.SHORT_RECORD)
        | sector_cautions(np.fmax.reduce(sampling.sign * extremes, axis=2), usable)
    )
    status = first_failure(status, (np.isnan(fitted.log_likelihood), Status.NO_MAXIMUM))
    return datasets.blank_failures(results, status)


def _waves(basis: Basis, coefficients: NDArray) -> Arrays:
    """Each harmonic as amplitude·cos(k·(direction - phase)). Harmonic 0 is the mean."""
    parts = np.zeros((2, 3, len(coefficients), max(*basis.orders, 1) + 1))
    for i, (role, k, wave) in enumerate(basis.terms):
        parts[int(wave == "sin"), role, :, k] = coefficients[:, i]
    amplitude = np.hypot(*parts)
    amplitude[..., 0] = parts[0, ..., 0]
    phase = np.degrees(np.arctan2(parts[1], parts[0])) % 360 / np.arange(parts.shape[-1])
    phase = np.where(np.isfinite(phase) & (amplitude != 0), phase, np.nan)
    return {
        f"{name}_{wave}": values[role]
        for role, name in enumerate(PARAMETERS)
        for wave, values in zip(_WAVES, (amplitude, phase), strict=True)
    }


def _evaluate(
    sign: int, basis: Basis, degrees: NDArray, usable: NDArray, fitted: Arrays
) -> tuple[NDArray, NDArray, Arrays]:
    """At each direction: turned parameters, their covariance, and the `_by_direction` outputs."""
    loadings = basis.loadings(degrees) * np.array([sign, 1, 1])[:, None]
    parameters = np.einsum("dip,cp->cdi", loadings, fitted["coefficients"])
    parameters = np.where((usable & (parameters[..., 1] > 0))[..., None], parameters, np.nan)
    covariance = (
        loadings @ fitted["covariance"][:, None] @ loadings.swapaxes(1, 2)
        + 0 * parameters[..., None]
    )
    errors = np.sqrt(np.einsum("cdii->cdi", covariance))
    widening = stdtrit(fitted["covariance_freedom"], 0.975)[:, None] / Uncertainty().quantile
    results = {
        "endpoint": sign * law.endpoint(parameters),
        "tail_type": tail_type(parameters[..., 2] / errors[..., 2] / widening),
    }
    for i, name in enumerate(PARAMETERS):
        results[name], results[f"{name}_se"] = (
            parameters[..., i] * (sign if i == 0 else 1),
            errors[..., i],
        )
    return parameters, covariance, results


def _directions(fit: xr.Dataset, conditions: Conditions) -> tuple[NDArray, Input]:
    """The directions asked for, and whether the nearest sector of each was fitted."""
    refuse_others(conditions, ("directions",), "a directional fit")
    if "direction" not in fit.dims:
        raise ValueError(
            "This fit has lost its dimension 'direction'. Use directions= to pick one."
        )
    own = fit["direction"].values
    degrees = (
        own
        if conditions.directions is None
        else arguments.number_list("directions", conditions.directions)
    )
    nearest = np.argmin(np.abs((degrees[:, None] - own + 180) % 360 - 180), axis=1)
    return degrees, Input(fit.variables["scale"].isel(direction=nearest).notnull(), ("direction",))


def return_levels(
    fit: xr.Dataset, periods: Any, conditions: Conditions, wanted: Uncertainty
) -> xr.Dataset:
    degrees, usable = _directions(fit, conditions)
    recurrence = Recurrence.of(fit, conditions)
    periods, wanted = recurrence.checked(periods), wanted.resolved(("delta",), " with harmonics")
    names = ("coefficients", "covariance", "covariance_freedom", "record_years", "caution")
    variables = map_cells(
        functools.partial(_levels, basis_of(fit), degrees, recurrence, periods, wanted),
        inputs_of(fit, *names) | {"usable": usable},
        datasets.level_outputs(periods, wanted, direction=len(degrees))
        | _by_direction(len(degrees)),
    )
    attrs = recurrence.attrs | wanted.attrs
    return datasets.maps_dataset(fit, variables, periods, {"direction": degrees}, **attrs)


def _levels(
    basis: Basis,
    degrees: NDArray,
    recurrence: Recurrence,
    periods: NDArray,
    wanted: Uncertainty,
    usable: NDArray,
    **fitted: NDArray,
) -> Arrays:
    sign = recurrence.sampling.sign
    parameters, covariance, results = _evaluate(sign, basis, degrees, usable, fitted)
    widening = stdtrit(fitted["covariance_freedom"], wanted.upper_probability) / wanted.quantile
    reduced = np.repeat(recurrence.reduced(periods, fitted), len(degrees), axis=0)
    covariance = covariance * widening[:, None, None, None] ** 2
    flat = intervals.delta_levels(
        parameters.reshape(-1, 3), covariance.reshape(-1, 3, 3), reduced, wanted
    )
    cells = (len(usable), len(degrees))
    levels = Levels(flat.level.reshape(*cells, -1).swapaxes(1, 2))
    if flat.bounds is not None and flat.shape_bounds is not None:
        bounds = flat.bounds.reshape(*cells, -1, 2).swapaxes(1, 2)
        levels = levels._replace(bounds=bounds, shape_bounds=flat.shape_bounds.reshape(*cells, 2))
    return results | datasets.level_results(
        levels, periods, sign, fitted["record_years"], fitted["caution"]
    )


def return_period(fit: xr.Dataset, level: xr.Variable, conditions: Conditions) -> xr.Variable:
    refuse_others(conditions, (), "a directional fit")
    return stationary.return_period(fit.assign(status=fit["scale"]), level, conditions)
