"""What the law of durations declares."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from xrextremes.core import arguments
from xrextremes.core.cells import Arrays, Input, Output, floats
from xrextremes.core.kinds import MAXIMA
from xrextremes.core.notices import notify
from xrextremes.models.declarations import (
    CODES,
    Layout,
    Model,
    Parameter,
    Setting,
    Subsets,
    estimate_outputs,
)
from xrextremes.models.families.idf import estimation
from xrextremes.models.families.idf.intervals import CORRECTED, POOLED_INTERVAL
from xrextremes.models.families.idf.law import HOURS, NAMES, law_at
from xrextremes.models.family import Family
from xrextremes.models.intervals.delta import DELTA
from xrextremes.models.intervals.levels import IntervalMethod
from xrextremes.models.laws import EXTREME_VALUE, PARAMETERS, Law
from xrextremes.models.observations import Observations
from xrextremes.models.options import FitOptions, LevelOptions
from xrextremes.models.parts.durations import DURATION
from xrextremes.models.spec import Spec

_NO_LIKELIHOOD = "its likelihood takes the durations as independent"


class Idf(Family):
    name = "idf"
    title = "a law of durations"
    models = (
        Model(
            name="idf",
            label="IDF",
            description="one GEV law for all durations (intensity-duration-frequency)",
            samples=(MAXIMA,),
        ),
    )
    parameters = (
        *Family.parameters,
        Parameter(name="duration_offset", label="Duration offset θ"),
        Parameter(name="duration_exponent", label="Duration exponent η"),
    )
    refused_calls = dict.fromkeys(("compare", "plot.profile"), _NO_LIKELIHOOD)
    distribution = EXTREME_VALUE
    options = ("shape",)
    level_options = ("durations",)
    stored = ("coefficients", "covariance_freedom", "is_total")
    joined_dim = DURATION
    takes_offset = False

    def intervals(self, spec: Spec) -> Mapping[str, IntervalMethod]:
        if spec.smooth:
            return {"log-delta": POOLED_INTERVAL}
        return {"corrected": CORRECTED, "delta": DELTA}

    def specify(self, spec: Spec, options: FitOptions, sample: xr.Dataset) -> Spec:
        if not spec.has_durations or sample.sizes[DURATION] < 2 or spec.per_year != 1:
            raise ValueError(
                'The model "idf" needs annual maxima of two or more durations. Take them with '
                "block_maxima(durations=), or declare them with as_maxima(duration_dim=)."
            )
        if spec.tail.is_lower:
            raise ValueError('The model "idf" is for maxima. Fit minima duration by duration.')
        return spec

    def coefficients(self, spec: Spec) -> tuple[Parameter, ...]:
        return tuple(Parameter(name=name) for name in NAMES)

    def layout(self, sample: xr.Dataset, spec: Spec) -> Layout:
        size, count = len(NAMES), sample.sizes[DURATION]
        variates = {spec.sample_dim: sample.sizes[spec.sample_dim], "fitted_duration": count}
        outputs = (
            estimate_outputs([x for x in NAMES if x != "log_scale"], size)
            | floats(*self.mapped, duration=count)
            | floats("misfit", duration=count, misfit_parameter=len(PARAMETERS))
            | floats("coefficients", parameter=size)
            | floats("covariance_freedom")
            | CODES
            | {"variates": Output(variates), "is_total": Output(dtype=np.int8)}
        )
        inputs = {"sample_status": Input(sample.variables["status"])}
        return Layout(outputs, inputs, cells_per_task=2048)

    def estimate(self, spec: Spec, seen: Observations, batch: Arrays) -> Arrays:
        return estimation.with_sandwich(spec, batch)

    def subsets(self, spec: Spec) -> Subsets:
        return Subsets(estimation.POOLED, estimation.of_middle, estimation.pooled_results, 1024)

    def setting(self, fit: xr.Dataset, spec: Spec, options: LevelOptions) -> Setting:
        hours, misfit = fit.variables[DURATION].to_base_variable(), fit.variables["misfit"]
        if options.durations is not None:
            if not hours.ndim:
                raise ValueError(
                    "This fit has been cut down to one duration. Use durations= on the whole fit."
                )
            asked, own = arguments.hours("durations", options.durations), hours.values
            if asked.min() < own.min() or asked.max() > own.max():
                notify(
                    f"The fit has durations of {own.min():.4g} to {own.max():.4g} h. Levels "
                    "outside that range are extrapolated, and their confidence intervals assume "
                    "that the model still holds there."
                )
            hours = xr.Variable(DURATION, asked)
            order = np.argsort(own)
            place = np.interp(np.log(asked), np.log(own[order]), np.arange(len(own)))
            below, above = (
                misfit.isel({DURATION: order[x(place).astype(int)]}) for x in (np.floor, np.ceil)
            )
            misfit = below + (above - below) * xr.Variable(DURATION, place % 1)
        inputs = {HOURS: Input(hours), "misfit": Input(misfit, ("misfit_parameter",))}
        return Setting(inputs, {DURATION: hours.values} if hours.ndim else {}, {}, (DURATION,))

    def law(self, spec: Spec, fitted: Arrays) -> Law:
        return law_at(fitted, fitted[HOURS])
