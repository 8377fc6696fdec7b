"""GEV, r-largest and GPD models whose parameters don't change with time."""

import dataclasses
import functools
from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from xrextremes.core.cells import Arrays, Input, floats
from xrextremes.core.flags import Caution, Status, caution_where
from xrextremes.core.kinds import BLOCKS, PEAKS, SampleKind
from xrextremes.models import fitting, laws
from xrextremes.models.estimators import Estimate, Estimator, estimate, tail_type
from xrextremes.models.family import EXPONENTIAL, GEV, GPD, GUMBEL, Family, Model
from xrextremes.models.intervals.bootstrap import BOOTSTRAP
from xrextremes.models.intervals.delta import DELTA
from xrextremes.models.intervals.levels import IntervalMethod, LevelBatch, Levels
from xrextremes.models.intervals.likelihood import CORRECTED, PROFILE
from xrextremes.models.intervals.posterior import CREDIBLE
from xrextremes.models.laws import PARAMETERS, SHAPE, GevLaw
from xrextremes.models.observations import Observations, observations_of
from xrextremes.models.spec import Spec

TESTED = Model(
    name="auto",
    label="",
    description="chosen in each cell by a test of zero shape",
    samples=(*BLOCKS, PEAKS),
    shape="tested",
)
INTERVALS = {
    "mle": {"corrected": CORRECTED, "profile": PROFILE, "delta": DELTA, "bootstrap": BOOTSTRAP},
    "penalized": {"profile": PROFILE, "delta": DELTA, "bootstrap": BOOTSTRAP},
    "pwm": {"bootstrap": BOOTSTRAP, "delta": DELTA},
}
OUTPUTS = fitting.estimate_outputs(PARAMETERS, len(PARAMETERS)) | floats("endpoint") | fitting.CODES


class Stationary(Family):
    name = "stationary"
    title = "a plain fit"
    models = (GEV, GUMBEL, GPD, EXPONENTIAL, TESTED)

    def methods(self, kind: SampleKind) -> tuple[str, ...]:
        return ("mle", "penalized") if kind.is_ranked else ("mle", "pwm", "penalized")

    def options(self, kind: SampleKind) -> tuple[str, ...]:
        return ("shape", "prior", *super().options(kind))

    def intervals(self, spec: Spec) -> Mapping[str, IntervalMethod]:
        if self.model(spec).shape != "tested":
            return INTERVALS[spec.method] | {"credible": CREDIBLE}
        return {
            name: dataclasses.replace(
                method,
                bounds=functools.partial(_with_free_shape, method.bounds),
                inputs=PROFILE.inputs,
            )
            for name, method in INTERVALS[spec.method].items()
        } | {"credible": CREDIBLE}

    def fit(self, sample: xr.Dataset, spec: Spec, held_shape: Input) -> dict[str, xr.Variable]:
        function = functools.partial(_estimate, self.estimator(spec))
        return fitting.fit_cells(self, sample, spec, function, {"held_shape": held_shape}, OUTPUTS)

    def law(self, spec: Spec, fitted: Arrays) -> GevLaw:
        return GevLaw.of(fitted)


def _estimate(estimator: Estimator, spec: Spec, seen: Observations, batch: Arrays) -> Arrays:
    found = estimate(estimator, seen, batch["held_shape"], batch["status"] == Status.OK)
    is_dropped = (
        estimator.is_tested & (found.parameters[:, SHAPE] == 0) & ~np.signbit(found.signed_root)
    )
    return results_of(estimator, found) | {
        "caution": caution_where(is_dropped, Caution.DROPPED_SHAPE)
    }


def results_of(estimator: Estimator, found: Estimate) -> Arrays:
    """The `OUTPUTS`."""
    parameters, covariance = found.parameters, found.covariance
    return laws.with_errors(PARAMETERS, parameters, covariance) | {
        "covariance": covariance,
        "endpoint": laws.endpoint(parameters),
        "log_likelihood": found.log_likelihood,
        "tail_type": tail_type(found.signed_root),
        "n_parameters": 2 - estimator.over_threshold + (covariance[:, SHAPE, SHAPE] != 0),
    }


def _with_free_shape(bounds: Callable[[LevelBatch], Levels], batch: LevelBatch) -> Levels:
    """A shape that a test could not tell from 0 is not known to be 0: the interval stays free."""
    free, shape = dataclasses.replace(batch.estimator, is_tested=False), batch.law.shape
    refit = estimate(
        free,
        observations_of(batch.fitted),
        np.full(len(shape), np.nan),
        ~np.isnan(shape),
        with_covariance=batch.options.method == "delta",
    )
    law = GevLaw(refit.parameters, refit.covariance)
    levels = bounds(dataclasses.replace(batch, estimator=free, law=law))
    lower, upper = levels.shape_bounds.T
    hull = np.stack([np.minimum(lower, shape), np.maximum(upper, shape)], axis=1)
    return levels._replace(shape_bounds=hull)
