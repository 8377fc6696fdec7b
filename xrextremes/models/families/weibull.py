"""The two-parameter Weibull law for excesses over a threshold: P(Y > y) = exp(-(y/c)^k).

-log Y is then Gumbel, with location -log c and scale 1/k, so fits and intervals are the Gumbel's.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, floats
from xrextremes.core.flags import Status, TailType
from xrextremes.core.kinds import PEAKS
from xrextremes.models import laws
from xrextremes.models.declarations import CODES, Layout, Model, Parameter, estimate_outputs
from xrextremes.models.estimators import Estimator, estimate
from xrextremes.models.families.stationary import INTERVALS
from xrextremes.models.family import Family
from xrextremes.models.intervals.delta import DELTA
from xrextremes.models.intervals.levels import IntervalMethod, LevelBatch, Levels
from xrextremes.models.laws import EXTREME_VALUE, LOCATION, SCALE, SHAPE, ParametricLaw
from xrextremes.models.observations import Observations, design_effect_in, observe
from xrextremes.models.spec import Spec

_NAMES = ("weibull_scale", "weibull_shape")


@dataclass(frozen=True)
class WeibullLaw:
    floor: NDArray  # the threshold; like the two parameters, (cells, 1)
    scale: NDArray
    exponent: NDArray
    covariance: NDArray
    freedom: None = None

    @property
    def shape(self) -> NDArray:
        """Whatever the exponent is, the tail is light."""
        return np.where(np.isnan(self.scale.ravel()), np.nan, 0.0)

    shape_error = shape

    @property
    def maps(self) -> Arrays:
        return {}

    def level(self, reduced: NDArray) -> NDArray:
        return self.floor + self.scale * np.maximum(reduced, 0.0) ** (1 / self.exponent)

    def reduced(self, level: NDArray) -> NDArray:
        excess = level - self.floor
        return (np.where(excess >= 0, excess, np.nan) / self.scale) ** self.exponent

    def gradient(self, reduced: NDArray) -> NDArray:
        excess = self.level(reduced) - self.floor
        return np.stack(
            [excess / self.scale, -excess * np.log(reduced) / self.exponent**2], axis=-1
        )


class Weibull(Family):
    name = "weibull"
    title = "a Weibull fit"
    models = (
        Model(
            name="weibull",
            label="Weibull",
            description="Weibull excesses",
            samples=(PEAKS,),
            shape="zero",
        ),
    )
    parameters = (
        Parameter(name=_NAMES[0], label="Weibull scale"),
        Parameter(name=_NAMES[1], label="Weibull exponent", is_extra=True),
    )
    distribution = EXTREME_VALUE  # of -log y
    methods = ("mle", "pwm")
    stages = ("alone",)
    stored = ("threshold",)

    def intervals(self, spec: Spec) -> Mapping[str, IntervalMethod]:
        through_gumbel = {
            name: dataclasses.replace(
                method, bounds=functools.partial(_gumbel_bounds, method.bounds), includes_rate=False
            )
            for name, method in INTERVALS[spec.method].items()
        }
        return through_gumbel | {"delta": DELTA}

    def estimator(self, spec: Spec) -> Estimator:
        return Estimator(method=spec.method, hold_shape=True)

    def layout(self, sample: xr.Dataset, spec: Spec) -> Layout:
        return Layout(estimate_outputs(_NAMES, len(_NAMES)) | floats("shape") | CODES)

    def estimate(self, spec: Spec, seen: Observations, batch: Arrays) -> Arrays:
        logs, cells = observe(_gumbel_values(batch)), len(seen.size)
        gumbel = estimate(self.estimator(spec), logs, np.zeros(cells), batch["status"] == Status.OK)
        scale, exponent = np.exp(-gumbel.parameters[:, LOCATION]), 1 / gumbel.parameters[:, SCALE]
        slopes = np.stack([scale, exponent**2], axis=1)  # of c and k in the Gumbel's parameters
        covariance = gumbel.covariance[:, :SHAPE, :SHAPE] * (
            slopes[:, :, None] * slopes[:, None, :]
        )
        return laws.with_errors(_NAMES, np.stack([scale, exponent], axis=1), covariance) | {
            "shape": np.zeros(cells),
            "tail_type": np.full(cells, TailType.LIGHT),
            "n_parameters": np.full(cells, len(_NAMES)),
            "covariance": covariance,
            "log_likelihood": gumbel.log_likelihood + np.nansum(logs.samples.values, axis=1),
        }

    def law(self, spec: Spec, fitted: Arrays) -> WeibullLaw:
        threshold, scale, exponent = (fitted[name][:, None] for name in ("threshold", *_NAMES))
        return WeibullLaw(threshold, scale, exponent, fitted["covariance"])


def _gumbel_values(batch: Arrays) -> NDArray:
    return -np.log(batch["extremes"] - batch["threshold"][:, None])


def _gumbel_bounds(bounds: Callable[[LevelBatch], Levels], batch: LevelBatch) -> Levels:
    law: WeibullLaw = batch.law
    parameters = np.column_stack([-np.log(law.scale), 1 / law.exponent, law.shape])
    levels = bounds(
        dataclasses.replace(
            batch,
            law=ParametricLaw(
                parameters, covariance=np.empty(0)
            ),  # which only the delta interval needs
            reduced=-np.log(np.maximum(batch.reduced, 1e-12)),
            fitted={
                "extremes": _gumbel_values(batch.fitted),
                "design_effect": design_effect_in(batch.fitted),
            },
        )
    )
    return levels._replace(bounds=law.floor[..., None] + np.exp(-levels.bounds[..., ::-1]))
