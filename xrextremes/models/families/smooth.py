"""A shape estimated jointly with the neighbours', while location and scale stay each cell's own.

The shape maximises the sum of the window's profile likelihoods. Its variance allows for the storms
that neighbours share, and for true shapes that differ within the window.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import ClassVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.cells import FLAGS, Arrays, Input, Output, dense, floats, map_cells
from xrextremes.core.flags import Caution, Status, caution_where, first_failure
from xrextremes.core.kinds import MAXIMA, PEAKS, SampleKind
from xrextremes.core.results import inputs_of, optional_inputs
from xrextremes.kernels.likelihood.sandwich import group_derivatives
from xrextremes.kernels.likelihood.stationary import NO_PRIOR
from xrextremes.models import fitting, laws
from xrextremes.models.estimators import Estimator, estimate, wald_tail_type
from xrextremes.models.families import stationary
from xrextremes.models.family import GEV, GPD, Family, Model
from xrextremes.models.intervals.delta import DELTA
from xrextremes.models.intervals.levels import (
    IntervalMethod,
    LevelBatch,
    Levels,
)
from xrextremes.models.intervals.likelihood import CORRECTED, PROFILE, likelihood_levels
from xrextremes.models.intervals.posterior import Evidence, credible, own_evidence
from xrextremes.models.laws import LOCATION, PARAMETERS, SCALE, SHAPE, GevLaw
from xrextremes.models.observations import Observations, design_effect_in, observations_of
from xrextremes.models.options import FitOptions
from xrextremes.models.parts.sharing import SHAPE_BIAS, sum_over
from xrextremes.models.pooling import shape_profiles as shared_shape
from xrextremes.models.pooling.neighbours import window_dims, window_sum
from xrextremes.models.spec import Spec

MAX_STEPS = 50
_REJECTED = 10.83  # a likelihood ratio that one true shape in a thousand exceeds
_LEAST_ADDED = 1e-3  # share of the shape's precision, so that the others' mean stays finite
_NO_LIKELIHOOD = "a shape that is shared has no likelihood of the cell's own"


class Smooth(Family):
    name = "smooth"
    title = "a fit with smooth_shape="
    models: ClassVar[tuple[Model, ...]] = (GEV, GPD)
    chosen_by = ("smooth_shape",)
    refused_calls = dict.fromkeys(("compare", "plot.profile"), _NO_LIKELIHOOD)
    shape_bias = 0.0  # its likely size, which no record shows

    def options(self, kind: SampleKind) -> tuple[str, ...]:
        return ("smooth_shape", *super().options(kind))

    def intervals(self, spec: Spec) -> Mapping[str, IntervalMethod]:
        widened = {
            name: dataclasses.replace(
                method, bounds=functools.partial(_bounds, method is CORRECTED)
            )
            for name, method in (("corrected", CORRECTED), ("profile", PROFILE))
        }
        return widened | {"delta": DELTA, "credible": credible(_evidence)}

    def specify(self, spec: Spec, options: FitOptions, sample: xr.Dataset) -> Spec:
        steps = arguments.whole_number("smooth_shape", options.smooth_shape, 1, MAX_STEPS)
        return dataclasses.replace(spec, shape_rule="smoothed", smooth_shape=steps)

    def summing(self, sample: xr.Dataset, spec: Spec) -> Callable[[xr.Variable], xr.Variable]:
        """Over the cells that share a shape."""
        steps, wraps = spec.smooth_shape or 0, window_dims(sample)
        return functools.partial(window_sum, steps=steps, wraps=wraps)

    def fit(self, sample: xr.Dataset, spec: Spec, held_shape: Input) -> dict[str, xr.Variable]:
        tail, years = self.tail(spec), _years(sample, spec)
        around = self.summing(sample, spec)
        own = tail.map_cells(
            functools.partial(shared_shape.profiles, self, spec),
            fitting.record_inputs(sample, spec),
            floats("own", "profile", __shape__=len(shared_shape.SHAPES))
            | floats("peak")
            | {"usable": Output(dtype=np.int32)},
        )
        shared = map_cells(
            shared_shape.highest_peak,
            {"profile": Input(around(own["profile"]), ("__shape__",))},
            floats("shape", "information", "peak"),
        )
        held = fitting.fit_cells(
            self,
            sample,
            spec,
            functools.partial(_estimate, self.estimator(spec), years),
            {"shape": Input(shared["shape"]), "own": Input(own["own"], ("__shape__",))}
            | inputs_of(sample, *["event_year"] * spec.kind.has_rate),
            stationary.OUTPUTS
            | floats("drift", parameter=len(PARAMETERS))
            | floats("scores", __year__=len(np.unique(years)))
            | floats("squares"),
        )
        scores, count = held.pop("scores").fillna(0.0) * own["usable"], around(own["usable"])
        errors = tail.map_cells(
            functools.partial(_add_shape_error, self.shape_bias),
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
            | {name: stationary.OUTPUTS[name] for name in ("covariance", "tail_type")}
            | {"caution": FLAGS["caution"]},
        )
        return held | errors | {"n_neighbours": count.astype(np.int32)}

    def law_inputs(self, fit: xr.Dataset, spec: Spec) -> dict[str, Input]:
        return super().law_inputs(fit, spec) | optional_inputs(fit, "shape_allowance")

    def law(self, spec: Spec, fitted: Arrays) -> GevLaw:
        return GevLaw.of(fitted)


class SharedByParts(Smooth):
    """The months, seasons or sectors of one cell take the place of its neighbours."""

    name = "parts"
    title = "a fit whose parts share the shape"
    models = tuple(
        dataclasses.replace(x, samples=(kind,)) for x, kind in ((GEV, MAXIMA), (GPD, PEAKS))
    )
    chosen_by = ("share_shape",)
    shape_bias = SHAPE_BIAS

    def options(self, kind: SampleKind) -> tuple[str, ...]:
        return (*self.chosen_by, *Family.options(self, kind))

    def specify(self, spec: Spec, options: FitOptions, sample: xr.Dataset) -> Spec:
        return dataclasses.replace(spec, shape_rule="smoothed")

    def summing(self, sample: xr.Dataset, spec: Spec) -> Callable[[xr.Variable], xr.Variable]:
        return functools.partial(sum_over, str(spec.by))


def _years(sample: xr.Dataset, spec: Spec) -> NDArray:
    """The year of each block, or the years of a sample of peaks."""
    if spec.kind.has_rate:
        return np.array(spec.years)
    return np.arange(sample.sizes[spec.sample_dim]) // max(1, round(spec.per_year))


def _estimate(
    estimator: Estimator, years: NDArray, spec: Spec, seen: Observations, batch: Arrays
) -> Arrays:
    status = first_failure(batch["status"], (np.isnan(batch["shape"]), Status.NO_MAXIMUM))
    found = estimate(estimator, seen, batch["shape"], status == Status.OK)
    disagrees = shared_shape.deviance(batch["own"], batch["shape"]) > _REJECTED
    return (
        stationary.results_of(estimator, found)
        | shared_shape.yearly_scores(spec, years, found.parameters, batch)
        | {"status": status, "caution": caution_where(disagrees, Caution.SHAPES_DISAGREE)}
    )


def _add_shape_error(
    bias: float, covariance: NDArray, drift: NDArray, shape: NDArray, **window: NDArray
) -> Arrays:
    freedom = np.where(np.isnan(shape), np.nan, np.count_nonzero(window["scores"], axis=1) - 1)
    variance, allowance, is_uneven = shared_shape.variances(window)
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
    law: GevLaw = batch.law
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
