"""A shape estimated jointly with the neighbours', while location and scale stay each cell's own.

The shape maximises the sum of the window's profile likelihoods. Neighbours share storms, so its
variance comes from the window's scores summed over whole years, and not from that sum's curvature.
"""

import functools
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import stdtrit

from xrextremes.core import arguments
from xrextremes.core.cells import Arrays, Input, Output, dense, floats, map_cells
from xrextremes.core.flags import Caution, Status, caution_where, first_failure
from xrextremes.core.geography import circles_globe, horizontal_dims, is_coordinate
from xrextremes.core.results import inputs_of
from xrextremes.core.windows import window_sum
from xrextremes.kernels.shape_profile import shape_profiles, shape_scores
from xrextremes.models import datasets, intervals, law, stationary
from xrextremes.models.alignment import covariate_dim
from xrextremes.models.datasets import PARAMETERS, Levels
from xrextremes.models.estimators import Estimator, estimate, starting_values, tail_type
from xrextremes.models.observations import Sampling, last_of_block, sample_inputs
from xrextremes.models.options import Conditions, FitOptions, Uncertainty, refuse_others
from xrextremes.models.periods import Recurrence, year_positions
from xrextremes.models.stationary import reduced_variates, return_period

__all__ = ["fit", "reduced_variates", "return_levels", "return_period"]
MAX_STEPS = 50
_REJECTED = 10.83  # a likelihood ratio that one true shape in a thousand exceeds
_STEP = 0.05
_SHAPES = np.arange(-19, 42) * _STEP


def _window(sample: xr.Dataset) -> dict[Hashable, bool]:
    cells = sample["status"].dims
    dims = horizontal_dims(cells, sample.coords)
    if not dims and len(cells) == 2 and not set(cells) & set(sample.coords):  # plain array axes
        dims = cells
    if not dims:
        raise ValueError(
            f"smooth_shape= needs a grid, but none of {cells} is a latitude, longitude, x or y. "
            "Stations and meshes have no grid steps."
        )
    for dim in set(dims) & set(sample.coords):
        steps = np.diff(sample[dim].values.astype(float))
        if is_coordinate("longitude", dim, sample[dim].attrs):
            steps = (steps + 180) % 360 - 180
        if (
            len(steps)
            and not ((steps / np.median(steps) > 0) & (steps / np.median(steps) < 3)).all()
        ):
            raise ValueError(
                f"smooth_shape= takes cells side by side as neighbours, but {dim!r} jumps. Sort or "
                "roll it so that it runs evenly, or fit each piece alone."
            )
    return {dim: circles_globe(dim, sample.coords) for dim in dims}


def fit(sample: xr.Dataset, options: FitOptions) -> xr.Dataset:
    refuse_others(options, ("smooth_shape", "counts"), "a fit with smooth_shape=")
    steps = arguments.whole_number("smooth_shape", options.smooth_shape, 1, MAX_STEPS)
    arguments.choice("method", options.method, ("mle",), " with smooth_shape=")
    arguments.choice("model", options.model, ("gev", "gpd"), " with smooth_shape=")
    attrs = stationary.fit_attributes(sample, options) | {
        "shape_rule": "smoothed",
        "smooth_shape": steps,
    }
    sampling, record = Sampling.of(attrs), stationary.record_inputs(sample)
    around = functools.partial(window_sum, steps=steps, wraps=_window(sample))
    own = map_cells(
        functools.partial(_profiles, sampling, options.min_years),
        record,
        floats("own", "profile", __shape__=len(_SHAPES)) | {"usable": Output(dtype=np.int32)},
    )
    shared = map_cells(
        _peak,
        {"profile": Input(around(own["profile"]), ("__shape__",))},
        floats("shape", "information"),
    )
    years = _years(sample)
    held = map_cells(
        functools.partial(_held_fit, sampling, options.min_years, years),
        record
        | {"shape": Input(shared["shape"]), "own": Input(own["own"], ("__shape__",))}
        | inputs_of(sample, *["event_year"] * sampling.over_threshold),
        stationary.FIT_OUTPUTS
        | floats("drift", parameter=3)
        | floats("scores", __year__=len(np.unique(years))),
    )
    scores, drift = around(held.pop("scores") * own["usable"]), held.pop("drift")
    variables = held | map_cells(
        functools.partial(_add_shape_error, sampling.sign),
        {
            "covariance": Input(held["covariance"], ("parameter", "parameter_2")),
            "drift": Input(drift, ("parameter",)),
            "scores": Input(scores, ("__year__",)),
            "information": Input(shared["information"]),
            "shape": Input(held["shape"]),
        },
        floats(*(f"{name}_se" for name in PARAMETERS), "shape_freedom")
        | {name: stationary.FIT_OUTPUTS[name] for name in ("covariance", "tail_type")},
    )
    variables["n_neighbours"] = around(own["usable"]).astype(np.int32)
    return datasets.fit_dataset(
        sample, variables | stationary.count_variables(sample, variables), None, **attrs
    )


def _years(sample: xr.Dataset) -> NDArray:
    """The year of each block, or the years of a sample of peaks."""
    if sample.attrs["sample_kind"] == "peaks":
        return sample["year"].values
    per_year = max(1, round(sample.attrs["blocks_per_year"]))
    return np.arange(sample.sizes[covariate_dim(sample)]) // per_year


def _profiles(sampling: Sampling, min_years: float, **record: NDArray) -> Arrays:
    seen, results = stationary.screened(sampling, min_years, **record)
    start = starting_values(seen, np.zeros(len(seen.size)), results["status"] == Status.OK)
    profiles = shape_profiles(seen.samples, start, sampling.over_threshold, _SHAPES)
    # A cell with no maximum of its own is given the window's shape, but must not drag it along.
    usable = ~np.isnan(_peak(profiles)["shape"])
    return {"own": profiles, "profile": np.where(usable[:, None], profiles, 0.0), "usable": usable}


def _peak(profile: NDArray) -> Arrays:
    """The highest interior maximum, refined on the quartic through five nodes."""
    views = np.lib.stride_tricks.sliding_window_view(profile, 5, axis=1)
    is_peak = (
        (views[..., 2] > views[..., 1])
        & (views[..., 2] >= views[..., 3])
        & ~np.isnan(views).any(axis=2)
    )
    best = np.argmax(np.where(is_peak, views[..., 2], -np.inf), axis=1)
    around = views[np.arange(len(best)), best]
    _, first, second, third, fourth = (
        np.linalg.solve(np.vander(np.arange(-2.0, 3), increasing=True), np.eye(5))
        @ (around - around[:, 2:3]).T
    )
    x = np.zeros(len(best))
    for _ in range(4):
        bend = 2 * second + x * (6 * third + 12 * x * fourth)
        x = np.clip(x - (first + x * (2 * second + x * (3 * third + 4 * x * fourth))) / bend, -1, 1)
    shape = np.where(is_peak.any(axis=1) & (bend < 0), _SHAPES[best + 2] + _STEP * x, np.nan)
    return {"shape": shape, "information": -bend / _STEP**2}


def _held_fit(
    sampling: Sampling,
    min_years: float,
    years: NDArray,
    shape: NDArray,
    own: NDArray,
    **record: NDArray,
) -> Arrays:
    seen, results = stationary.screened(sampling, min_years, **record)
    results["status"] = first_failure(results["status"], (np.isnan(shape), Status.NO_MAXIMUM))
    nearest = np.abs(_SHAPES - np.nan_to_num(shape)[:, None]).argmin(axis=1)
    deviance = 2 * (np.fmax.reduce(own, axis=1) - own[np.arange(len(own)), nearest])
    results["caution"] |= caution_where(deviance > _REJECTED, Caution.SHAPES_DISAGREE)
    estimator = Estimator(sampling.over_threshold, hold_shape=True)
    fitted = estimate(estimator, seen, shape, results["status"] == Status.OK)
    values, cells = sampling.sign * record["extremes"].astype(float), len(shape)
    if sampling.over_threshold:
        weights, year = np.zeros(values.shape), year_positions(years, record["event_year"])
    else:
        values = -np.sort(-values.reshape(cells, len(years), -1), axis=2)
        weights, year = last_of_block(values).reshape(cells, -1), np.repeat(years, values.shape[2])
        values = values.reshape(cells, -1)
    scores, drift = shape_scores(
        dense(values), dense(weights), fitted.parameters, sampling.over_threshold
    )
    # A cell's true shape differs a little from the window's; that offset is no sampling error.
    scores = np.where(np.isnan(values), 0.0, scores - (scores.sum(axis=1) / seen.size)[:, None])
    slots = len(np.unique(years)) + 1
    flat = (year + slots * np.arange(cells)[:, None]).ravel()
    yearly = np.bincount(flat, np.nan_to_num(scores).ravel(), cells * slots).reshape(cells, slots)
    return stationary.fit_results(sampling, fitted, results) | {
        "scores": yearly[:, :-1],
        "drift": drift,
    }


def _add_shape_error(
    sign: int,
    covariance: NDArray,
    drift: NDArray,
    scores: NDArray,
    information: NDArray,
    shape: NDArray,
) -> Arrays:
    freedom = np.where(np.isnan(shape), np.nan, np.count_nonzero(scores, axis=1) - 1)
    variance = (scores**2).sum(axis=1) * (1 + 1 / freedom) ** 2 / information**2
    drift = drift * [sign, 1, 1]
    covariance = covariance + drift[:, :, None] * drift[:, None, :] * variance[:, None, None]
    errors = {f"{name}_se": np.sqrt(covariance[:, i, i]) for i, name in enumerate(PARAMETERS)}
    root = shape / np.sqrt(variance) * Uncertainty().quantile / stdtrit(freedom, 0.975)
    return errors | {
        "covariance": covariance,
        "shape_freedom": freedom,
        "tail_type": tail_type(root),
    }


def return_levels(
    fit: xr.Dataset, periods: Any, conditions: Conditions, wanted: Uncertainty
) -> xr.Dataset:
    wanted = wanted.resolved(("corrected", "profile", "delta"), " with smooth_shape=")
    inputs = inputs_of(fit, *PARAMETERS, "covariance", "shape_freedom") | sample_inputs(fit)
    levels_of = functools.partial(_levels, Estimator.of(fit.attrs))
    return stationary.maps(
        fit, periods, stationary.recurrence_of(fit, conditions), wanted, levels_of, inputs
    )


def _levels(
    estimator: Estimator,
    recurrence: Recurrence,
    periods: NDArray,
    wanted: Uncertainty,
    fitted: Arrays,
) -> Levels:
    """The cell's own interval at the shared shape, widened by that shape's interval."""
    levels = stationary.batch_levels(estimator, recurrence, periods, wanted, fitted)
    if wanted.interval in (None, "delta"):
        return levels
    sign, reduced = recurrence.sampling.sign, recurrence.reduced(periods, fitted)
    parameters, covariance = (
        stationary.parameters_of(sign, fitted),
        stationary.covariance_of(sign, fitted),
    )
    quantile = stdtrit(fitted["shape_freedom"], wanted.upper_probability)
    move = covariance[:, :, 2] * (quantile / np.sqrt(covariance[:, 2, 2]))[:, None]
    ends = np.stack(
        [law.level_at(parameters + side * move, reduced) for side in intervals.SIDES], axis=-1
    )
    widened = intervals.widen(levels, np.sort(ends, axis=-1))
    return widened._replace(shape_bounds=intervals.symmetric(parameters[:, 2], move[:, 2]))
