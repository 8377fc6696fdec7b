"""The stages that share the shape, while location and scale stay each cell's own.

The shape maximises the sum of the cells' profile likelihoods. Its variance allows for the storms
that neighbours share, and for true shapes that differ within the window.
"""

import dataclasses
import functools

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.cells import FLAGS, Arrays, Input, Output, dense, floats, map_cells
from xrextremes.core.flags import Caution, Status, caution_where, first_failure
from xrextremes.core.kinds import MAXIMA, PEAKS
from xrextremes.core.results import optional_inputs
from xrextremes.kernels.likelihood.sandwich import group_derivatives
from xrextremes.kernels.likelihood.stationary import NO_PRIOR
from xrextremes.models import fitting, laws
from xrextremes.models.declarations import Layout
from xrextremes.models.estimators import Estimator, estimate, results_of, wald_tail_type
from xrextremes.models.family import Family, tail_of
from xrextremes.models.intervals.delta import DELTA
from xrextremes.models.intervals.levels import LevelBatch, Levels
from xrextremes.models.intervals.likelihood import CORRECTED, PROFILE, likelihood_levels
from xrextremes.models.intervals.posterior import Evidence, credible, own_evidence
from xrextremes.models.laws import LOCATION, PARAMETERS, SCALE, SHAPE, ParametricLaw
from xrextremes.models.observations import Observations, design_effect_in, observations_of
from xrextremes.models.options import FitOptions
from xrextremes.models.parts.sharing import SHAPE_BIAS, sum_over
from xrextremes.models.pooling import shape_profiles
from xrextremes.models.pooling.neighbours import window_dims, window_sum
from xrextremes.models.pooling.stage import Stage
from xrextremes.models.spec import Spec
from xrextremes.models.years import year_numbers

MAX_STEPS = 50
_REJECTED = 10.83  # a likelihood ratio that one true shape in a thousand exceeds
_LEAST_ADDED = 1e-3  # share of the shape's precision, so that the others' mean stays finite


def _fit(family: Family, sample: xr.Dataset, spec: Spec, layout: Layout) -> dict[str, xr.Variable]:
    tail, years = tail_of(family, spec), year_numbers(sample, spec)
    # The sum over the cells that share a shape, and the likely bias that no record shows.
    around, bias = functools.partial(sum_over, str(spec.by)), SHAPE_BIAS
    if spec.smooth_shape:
        wraps, bias = window_dims(sample), 0.0
        around = functools.partial(window_sum, steps=spec.smooth_shape, wraps=wraps)
    own = tail.map_cells(
        functools.partial(shape_profiles.profiles, family, spec),
        layout.inputs,
        floats("own", "profile", __shape__=len(shape_profiles.SHAPES))
        | floats("peak")
        | {"usable": Output(dtype=np.int32)},
    )
    shared = map_cells(
        shape_profiles.highest_peak,
        {"profile": Input(around(own["profile"]), ("__shape__",))},
        floats("shape", "information", "peak"),
    )
    inputs = {"shape": Input(shared["shape"]), "own": Input(own["own"], ("__shape__",))}
    outputs = floats("drift", parameter=len(PARAMETERS)) | floats("squares")
    outputs |= floats("scores", __year__=years.max() + 1)
    held = fitting.fit_cells(
        family,
        spec,
        Layout({**layout.outputs, **outputs}, {**layout.inputs, **inputs}),
        functools.partial(_estimate, family.estimator(spec), years),
    )
    scores, count = held.pop("scores").fillna(0.0) * own["usable"], around(own["usable"])
    errors = tail.map_cells(
        functools.partial(_add_shape_error, bias),
        {
            "covariance": Input(held["covariance"], ("parameter", "parameter_2")),
            "drift": Input(held.pop("drift"), ("parameter",)),
            "scores": Input(around(scores), ("__year__",)),
            "squares": Input(around(held.pop("squares").fillna(0.0) * own["usable"])),
            "deviance": Input(2 * (around(own["peak"]) - shared["peak"])),
            "count": Input(count),
            "information": Input(shared["information"]),
            "shape": Input(held["shape"]),
            "caution": Input(held["caution"]),
        }
        | optional_inputs(sample, "design_effect"),
        floats(*(f"{name}_se" for name in PARAMETERS), "shape_freedom", "shape_allowance")
        | {name: layout.outputs[name] for name in ("covariance", "tail_type")}
        | {"caution": FLAGS["caution"]},
    )
    return held | errors | {"n_neighbours": count.astype(np.int32)}


def _estimate(
    estimator: Estimator, years: NDArray, spec: Spec, seen: Observations, batch: Arrays
) -> Arrays:
    status = first_failure(batch["status"], (np.isnan(batch["shape"]), Status.NO_MAXIMUM))
    found = estimate(estimator, seen, batch["shape"], status == Status.OK)
    disagrees = shape_profiles.deviance(batch["own"], batch["shape"]) > _REJECTED
    return (
        results_of(estimator, found)
        | shape_profiles.yearly_scores(spec, years, found.parameters, batch)
        | {"status": status, "caution": caution_where(disagrees, Caution.SHAPES_DISAGREE)}
    )


def _add_shape_error(
    bias: float, covariance: NDArray, drift: NDArray, shape: NDArray, **window: NDArray
) -> Arrays:
    freedom = np.where(np.isnan(shape), np.nan, np.count_nonzero(window["scores"], axis=1) - 1)
    variance, allowance, is_uneven = shape_profiles.variances(window)
    covariance = covariance + drift[:, :, None] * drift[:, None, :] * variance[:, None, None]
    errors = {f"{name}_se": np.sqrt(covariance[:, i, i]) for i, name in enumerate(PARAMETERS)}
    disagrees = caution_where(is_uneven & ~np.isnan(shape), Caution.SHAPES_DISAGREE)
    return errors | {
        "covariance": covariance,
        "shape_freedom": freedom,
        "shape_allowance": np.where(np.isnan(shape), np.nan, np.sqrt(allowance + bias**2)),
        "tail_type": wald_tail_type(shape, np.sqrt(variance), freedom),
        "caution": window["caution"] | disagrees,
    }


def _bounds(corrected: bool, batch: LevelBatch) -> Levels:
    return likelihood_levels(batch, corrected, _from_others(batch))


def _evidence(batch: LevelBatch) -> Evidence:
    return own_evidence(batch)._replace(guess=batch.law.shape, priors=_from_others(batch))


def _from_others(batch: LevelBatch) -> NDArray:
    """A normal prior for what the other cells add to the cell's own likelihood of the shape.

    Together they peak at the shared shape, with its variance. Copies of the cell add nothing.
    """
    law: ParametricLaw = batch.law
    samples, parameters = observations_of(batch.fitted).samples, law.parameters
    standard = (samples.values - parameters[:, LOCATION, None]) / parameters[:, SCALE, None]
    weights = np.broadcast_to(samples.tail_weights, standard.shape)
    scores, slopes = group_derivatives(
        dense(standard[:, None]), dense(weights[:, None]), dense(law.shape)
    )
    free, slopes = slice(int(batch.spec.kind.over_threshold), SHAPE), slopes[:, 0]
    adapted = (laws.inverse(slopes[:, free, free]) @ slopes[:, free, SHAPE, None])[..., 0]
    own = slopes[:, SHAPE, SHAPE] - (adapted * slopes[:, free, SHAPE]).sum(axis=1)
    variance = law.shape_error**2 + batch.fitted.get("shape_allowance", 0.0) ** 2
    total = design_effect_in(batch.fitted) / variance
    precision = np.maximum(total - own, _LEAST_ADDED * total)
    priors = np.zeros((len(own), len(NO_PRIOR)))
    priors[:, -2:] = np.column_stack([law.shape + scores[:, 0, SHAPE] / precision, precision])
    return priors


def _specify(spec: Spec, options: FitOptions) -> Spec:
    steps = options.smooth_shape
    if steps is not None:
        steps = arguments.whole_number("smooth_shape", steps, 1, MAX_STEPS)
    return dataclasses.replace(spec, shape_rule="smoothed", smooth_shape=steps)


_INTERVALS = {
    "corrected": dataclasses.replace(CORRECTED, bounds=functools.partial(_bounds, True)),
    "profile": dataclasses.replace(PROFILE, bounds=functools.partial(_bounds, False)),
    "delta": DELTA,
    "credible": credible(_evidence),
}
WINDOW = Stage(
    name="window",
    title="smooth_shape=",
    fit=_fit,
    intervals=lambda family, spec: _INTERVALS,
    specify=_specify,
    options=("smooth_shape",),
    shapes=("free",),
    needs_gev=True,
)
# The months, seasons or sectors of one cell take the place of its neighbours.
PARTS = dataclasses.replace(
    WINDOW,
    name="parts",
    title="a shape that its parts share",
    options=("share_shape",),
    samples=(MAXIMA, PEAKS),
)
