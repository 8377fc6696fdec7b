"""A shape estimated jointly with the neighbours', while location and scale stay each cell's own.

The shape maximises the sum of the window's profile likelihoods. Neighbours share storms, so its
variance comes from the window's scores summed over whole years, and not from that sum's curvature.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.cells import Arrays, Input, Output, floats, map_cells
from xrextremes.core.flags import Caution, Status, caution_where, first_failure
from xrextremes.core.kinds import SampleKind
from xrextremes.core.results import inputs_of
from xrextremes.models import fitting, laws
from xrextremes.models.estimators import Estimator, estimate, wald_tail_type
from xrextremes.models.families import stationary
from xrextremes.models.family import GEV, GPD, Family
from xrextremes.models.intervals.delta import DELTA
from xrextremes.models.intervals.levels import (
    SIDES,
    IntervalMethod,
    LevelBatch,
    Levels,
    symmetric,
    widen,
)
from xrextremes.models.intervals.likelihood import CORRECTED, PROFILE
from xrextremes.models.laws import PARAMETERS, SHAPE, GevLaw
from xrextremes.models.observations import Observations
from xrextremes.models.options import FitOptions
from xrextremes.models.spatial import shared_shape
from xrextremes.models.spatial.neighbours import window_dims, window_sum
from xrextremes.models.spec import Spec

MAX_STEPS = 50
_REJECTED = 10.83  # a likelihood ratio that one true shape in a thousand exceeds
_NO_LIKELIHOOD = "a shape that is shared has no likelihood of the cell's own"


class Smooth(Family):
    name = "smooth"
    title = "a fit with smooth_shape="
    models = (GEV, GPD)
    chosen_by = ("smooth_shape",)
    refused_calls = dict.fromkeys(("compare", "plot.profile"), _NO_LIKELIHOOD)

    def options(self, kind: SampleKind) -> tuple[str, ...]:
        return ("smooth_shape", *super().options(kind))

    def intervals(self, spec: Spec) -> Mapping[str, IntervalMethod]:
        widened = {
            name: dataclasses.replace(
                method, bounds=functools.partial(_with_shape_error, method.bounds)
            )
            for name, method in (("corrected", CORRECTED), ("profile", PROFILE))
        }
        return widened | {"delta": DELTA}

    def specify(self, spec: Spec, options: FitOptions, sample: xr.Dataset) -> Spec:
        steps = arguments.whole_number("smooth_shape", options.smooth_shape, 1, MAX_STEPS)
        return dataclasses.replace(spec, shape_rule="smoothed", smooth_shape=steps)

    def fit(self, sample: xr.Dataset, spec: Spec, held_shape: Input) -> dict[str, xr.Variable]:
        tail, years = self.tail(spec), _years(sample, spec)
        around = functools.partial(
            window_sum, steps=spec.smooth_shape or 0, wraps=window_dims(sample)
        )
        own = tail.map_cells(
            functools.partial(shared_shape.profiles, spec),
            fitting.record_inputs(sample, spec),
            floats("own", "profile", __shape__=len(shared_shape.SHAPES))
            | {"usable": Output(dtype=np.int32)},
        )
        shared = map_cells(
            shared_shape.highest_peak,
            {"profile": Input(around(own["profile"]), ("__shape__",))},
            floats("shape", "information"),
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
            | floats("scores", __year__=len(np.unique(years))),
        )
        scores, drift = around(held.pop("scores").fillna(0.0) * own["usable"]), held.pop("drift")
        errors = tail.map_cells(
            _add_shape_error,
            {
                "covariance": Input(held["covariance"], ("parameter", "parameter_2")),
                "drift": Input(drift, ("parameter",)),
                "scores": Input(scores, ("__year__",)),
                "information": Input(shared["information"]),
                "shape": Input(held["shape"]),
            },
            floats(*(f"{name}_se" for name in PARAMETERS), "shape_freedom")
            | {name: stationary.OUTPUTS[name] for name in ("covariance", "tail_type")},
        )
        return held | errors | {"n_neighbours": around(own["usable"]).astype(np.int32)}

    def law_inputs(self, fit: xr.Dataset, spec: Spec) -> dict[str, Input]:
        return super().law_inputs(fit, spec) | inputs_of(fit, "shape_freedom")

    def law(self, spec: Spec, fitted: Arrays) -> GevLaw:
        return GevLaw.of(fitted)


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
    covariance: NDArray, drift: NDArray, scores: NDArray, information: NDArray, shape: NDArray
) -> Arrays:
    freedom = np.where(np.isnan(shape), np.nan, np.count_nonzero(scores, axis=1) - 1)
    variance = (scores**2).sum(axis=1) * (1 + 1 / freedom) ** 2 / information**2
    covariance = covariance + drift[:, :, None] * drift[:, None, :] * variance[:, None, None]
    errors = {f"{name}_se": np.sqrt(covariance[:, i, i]) for i, name in enumerate(PARAMETERS)}
    return errors | {
        "covariance": covariance,
        "shape_freedom": freedom,
        "tail_type": wald_tail_type(shape, np.sqrt(variance), freedom),
    }


def _with_shape_error(bounds: Callable[[LevelBatch], Levels], batch: LevelBatch) -> Levels:
    """The cell's own interval at the shared shape, widened by that shape's interval."""
    law: GevLaw = batch.law
    quantile = batch.options.student(batch.fitted["shape_freedom"])
    move = law.covariance[:, :, SHAPE] * (quantile / law.shape_error)[:, None]
    ends = [laws.level_at(law.parameters + side * move, batch.reduced) for side in SIDES]
    widened = widen(batch.level, bounds(batch), np.sort(np.stack(ends, axis=-1), axis=-1))
    return widened._replace(shape_bounds=symmetric(law.shape, move[:, SHAPE]))
