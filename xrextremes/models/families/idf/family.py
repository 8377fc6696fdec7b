"""What the law of durations declares."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.cells import Arrays, Input, Output, floats
from xrextremes.core.kinds import MAXIMA, SampleKind
from xrextremes.core.notices import notify
from xrextremes.core.results import inputs_of
from xrextremes.models import checks, fitting, laws
from xrextremes.models.families.idf.estimation import (
    POOLED,
    own_results,
    own_summaries,
    pooled_results,
    screen,
)
from xrextremes.models.families.idf.intervals import CORRECTED, POOLED_INTERVAL
from xrextremes.models.families.idf.law import (
    BY_DURATION,
    NAMES,
    by_duration,
    law_at,
    parameters_at,
)
from xrextremes.models.family import Family, Model, Parameter, Setting
from xrextremes.models.intervals.delta import DELTA
from xrextremes.models.intervals.levels import IntervalMethod
from xrextremes.models.laws import PARAMETERS, GevLaw
from xrextremes.models.observations import design_effect_in
from xrextremes.models.options import FitOptions, LevelOptions
from xrextremes.models.parts import durations
from xrextremes.models.parts.durations import DURATION
from xrextremes.models.pooling import distance as smoothing
from xrextremes.models.pooling.maps import Pooling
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
    joins_by = "durations"

    def options(self, kind: SampleKind) -> tuple[str, ...]:
        return ("shape", "smooth", "regions")

    def intervals(self, spec: Spec) -> Mapping[str, IntervalMethod]:
        return ({"log-delta": POOLED_INTERVAL} if spec.smooth else {"corrected": CORRECTED}) | {
            "delta": DELTA
        }

    def arranged(self, sample: xr.Dataset) -> xr.Dataset:
        spec = Spec.of(sample)
        if not spec.has_durations or sample.sizes[DURATION] < 2 or spec.per_year != 1:
            raise ValueError(
                'The model "idf" needs annual maxima of two or more durations. Take them with '
                "block_maxima(durations=), or declare them with as_maxima(duration_dim=)."
            )
        if spec.tail.is_lower:
            raise ValueError('The model "idf" is for maxima. Fit minima duration by duration.')
        return durations.as_one(sample)

    def specify(self, spec: Spec, options: FitOptions, sample: xr.Dataset) -> Spec:
        return dataclasses.replace(spec, smooth=smoothing.described(options))

    def coefficients(self, spec: Spec) -> tuple[Parameter, ...]:
        return tuple(Parameter(name=name) for name in NAMES)

    def fit(self, sample: xr.Dataset, spec: Spec, held_shape: Input) -> dict[str, xr.Variable]:
        hours, size = sample[DURATION].values.astype(float), len(NAMES)
        inputs, recorded = {"held_shape": held_shape}, list[str]()
        estimate = functools.partial(own_results, hours)
        if spec.smooth:
            groups = checks.years_to_leave_out(sample, spec, "smooth=") % smoothing.MOST_GROUPS
            own = spec.tail.map_cells(
                functools.partial(own_summaries, spec, hours, groups),
                fitting.record_inputs(sample, spec) | inputs,
                smoothing.summary_outputs(size, groups.max() + 1),
                cells_per_task=1024,
            )
            widths = smoothing.widths_of(spec) | ({"shape": 0.0} if spec.holds_shape else {})
            pooling = Pooling(POOLED, widths, 1.0)
            inputs |= smoothing.pooled_inputs(sample, spec, pooling, own)
            estimate = functools.partial(pooled_results, hours, groups.max())
            recorded = smoothing.width_names(spec, pooling)
        variables = fitting.fit_cells(
            self,
            sample,
            spec,
            estimate,
            inputs | {DURATION: Input(xr.Variable(DURATION, hours), (DURATION,))},
            fitting.estimate_outputs([x for x in NAMES if x != "log_scale"], size)
            | floats(*BY_DURATION, duration=len(hours))
            | floats("misfit", duration=len(hours), misfit_parameter=len(PARAMETERS))
            | {
                "variates": Output(
                    {spec.sample_dim: sample.sizes[spec.sample_dim], "fitted_duration": len(hours)}
                )
            }
            | floats("coefficients", parameter=size)
            | floats("covariance_freedom", *recorded)
            | fitting.CODES
            | {"is_total": Output(dtype=np.int8)},
            screen=screen,
            cells_per_task=2048,
        )
        smoothing.describe_widths(variables, sample)
        return variables

    def has_zero_mass(self, spec: Spec) -> bool:
        return False

    def check(self, spec: Spec, seen: Any, fitted: Arrays) -> NDArray:
        own = {name: fitted[name][:, None] for name in ("coefficients", "is_total")}
        parameters = parameters_at(own, fitted[DURATION])[0]
        reduced = laws.reduced_at(parameters, seen.swapaxes(1, 2))
        return checks.of_directions(reduced[..., None], spec, design_effect_in(fitted))

    def level_options(self, spec: Spec) -> tuple[str, ...]:
        return ("durations",)

    def setting(self, fit: xr.Dataset, spec: Spec, options: LevelOptions) -> Setting:
        hours, misfit = fit.variables[DURATION].to_base_variable(), fit.variables["misfit"]
        if options.durations is not None:
            if not hours.ndim:
                raise ValueError("One duration has been selected. Use durations= on the whole fit.")
            asked, own = arguments.hours("durations", options.durations), hours.values
            if asked.min() < own.min() or asked.max() > own.max():
                notify(
                    f"The fit has durations of {own.min():.4g} to {own.max():.4g} h. Beyond them "
                    "nothing checks the law, and the intervals take it as true."
                )
            hours = xr.Variable(DURATION, asked)
            order = np.argsort(own)
            place = np.interp(np.log(asked), np.log(own[order]), np.arange(len(own)))
            below, above = (
                misfit.isel({DURATION: order[x(place).astype(int)]}) for x in (np.floor, np.ceil)
            )
            misfit = below + (above - below) * xr.Variable(DURATION, place % 1)
        inputs = {DURATION: Input(hours), "misfit": Input(misfit, ("misfit_parameter",))}
        return Setting(inputs, {DURATION: hours.values} if hours.ndim else {}, {}, (DURATION,))

    def law_inputs(self, fit: xr.Dataset, spec: Spec) -> dict[str, Input]:
        return inputs_of(fit, "coefficients", "covariance", "covariance_freedom", "is_total")

    def law(self, spec: Spec, fitted: Arrays) -> GevLaw:
        return law_at(fitted, fitted[DURATION])

    def map_outputs(self, spec: Spec) -> dict[str, Output]:
        return floats(*BY_DURATION)

    def maps(self, spec: Spec, law: GevLaw, fitted: Arrays) -> Arrays:
        return by_duration(law)

    def residual_inputs(self, fit: xr.Dataset, spec: Spec) -> dict[str, Input]:
        extremes = Input(fit.variables["extremes"], (spec.sample_dim,))
        hours = Input(fit.variables[DURATION].to_base_variable())
        return {DURATION: hours, "extremes": extremes} | self.law_inputs(fit, spec)
