"""GEV, r-largest and GPD models whose parameters don't change with time."""

import dataclasses
import functools
from collections.abc import Callable, Mapping

import numpy as np

from xrextremes.models.declarations import EXPONENTIAL, GEV, GPD, GUMBEL, TESTED
from xrextremes.models.estimators import estimate
from xrextremes.models.family import Family
from xrextremes.models.intervals.bootstrap import BOOTSTRAP
from xrextremes.models.intervals.delta import DELTA
from xrextremes.models.intervals.levels import IntervalMethod, LevelBatch, Levels
from xrextremes.models.intervals.likelihood import CORRECTED, PROFILE
from xrextremes.models.intervals.posterior import CREDIBLE
from xrextremes.models.laws import EXTREME_VALUE, ParametricLaw
from xrextremes.models.observations import observations_of
from xrextremes.models.spec import Spec

INTERVALS = {
    "mle": {"corrected": CORRECTED, "profile": PROFILE, "delta": DELTA, "bootstrap": BOOTSTRAP},
    "penalized": {"profile": PROFILE, "delta": DELTA, "bootstrap": BOOTSTRAP},
    "pwm": {"bootstrap": BOOTSTRAP, "delta": DELTA},
}


class Stationary(Family):
    name = "stationary"
    title = "a plain fit"
    models = (GEV, GUMBEL, GPD, EXPONENTIAL, TESTED)
    distribution = EXTREME_VALUE
    methods = ("mle", "pwm", "penalized")
    options = ("shape", "prior")
    stages = ("alone", "window", "parts", "distance")

    def intervals(self, spec: Spec) -> Mapping[str, IntervalMethod]:
        if spec.model != TESTED.name:
            return INTERVALS[spec.method] | {"credible": CREDIBLE}
        return {
            name: dataclasses.replace(
                method,
                bounds=functools.partial(_with_free_shape, method.bounds),
                inputs=PROFILE.inputs,
            )
            for name, method in INTERVALS[spec.method].items()
        } | {"credible": CREDIBLE}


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
    law = ParametricLaw(refit.parameters, refit.covariance)
    levels = bounds(dataclasses.replace(batch, estimator=free, law=law))
    lower, upper = levels.shape_bounds.T
    hull = np.stack([np.minimum(lower, shape), np.maximum(upper, shape)], axis=1)
    return levels._replace(shape_bounds=hull)
