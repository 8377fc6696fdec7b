"""Every family crossed with the stages that it takes, and which pair a fit or a call is for."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import xarray as xr

from xrextremes.core import arguments
from xrextremes.core.kinds import MAXIMA, PEAKS, SampleKind
from xrextremes.core.results import FIT, require
from xrextremes.core.selections import NO_RECORD
from xrextremes.models.declarations import TESTED, Model, Parameter
from xrextremes.models.families.harmonic import Harmonic
from xrextremes.models.families.idf.family import Idf
from xrextremes.models.families.linear import Linear
from xrextremes.models.families.max_stable.family import MaxStable
from xrextremes.models.families.max_stable.varying import Varying
from xrextremes.models.families.proportional import Proportional
from xrextremes.models.families.stationary import Stationary
from xrextremes.models.families.weibull import Weibull
from xrextremes.models.family import Family
from xrextremes.models.intervals.levels import IntervalMethod
from xrextremes.models.laws import EXTREME_VALUE
from xrextremes.models.pooling.distance import DISTANCE
from xrextremes.models.pooling.shape import PARTS, WINDOW
from xrextremes.models.pooling.stage import ALONE, Stage
from xrextremes.models.spec import Spec

STAGES = {stage.name: stage for stage in (ALONE, WINDOW, PARTS, DISTANCE)}
_BUILT_IN = (Stationary, Weibull, Linear, Proportional, Idf, Harmonic, MaxStable, Varying)
FAMILIES: dict[str, Family] = {family.name: family() for family in _BUILT_IN}
CALLS = (
    "goodness_of_fit",
    "compare",
    "plot.profile",
    "level_change",
    "storm_statistics",
    "simulate",
)
_OF_RECORD = ("goodness_of_fit", "compare", "plot.profile", "plot.qq", "interpolate")


def register(family: Family) -> None:
    FAMILIES[family.name] = family


class Pipeline(NamedTuple):
    family: Family
    stage: Stage

    @classmethod
    def of(cls, spec: Spec) -> "Pipeline":
        family = family_of(spec)
        if spec.smooth:
            return cls(family, DISTANCE)
        if spec.smooth_shape or spec.share_shape:
            return cls(family, WINDOW if spec.smooth_shape else PARTS)
        return cls(family, STAGES[family.stages[0]])

    @property
    def title(self) -> str:
        """A family that has only one stage names its options itself."""
        if self.stage is ALONE or len(self.family.stages) == 1:
            return self.family.title
        joint = "and" if " with " in self.family.title else "with"
        return f"{self.family.title} {joint} {self.stage.title}"

    def models(self, kind: SampleKind) -> list[Model]:
        # Peaks are pooled by moving their thresholds, which only the GPD allows.
        needs_gev = self.stage.needs_gev or (self.stage is DISTANCE and kind.over_threshold)
        if kind not in self.stage.samples or (needs_gev and not _is_gev(self.family)):
            return []
        return [x for x in self.family.models if kind in x.samples and x.shape in self.stage.shapes]

    def methods(self, kind: SampleKind) -> list[str]:
        """The first is the default. L-moments pool best, but can't take ranks."""
        methods = [x for x in self.family.methods if x != "pwm" or not kind.is_ranked]
        if self.stage is DISTANCE:
            methods.sort(key=lambda name: name != "pwm")
        return ["mle"] if self.stage.needs_gev else methods

    def options(self, kind: SampleKind) -> list[str]:
        applies = {
            "location": not kind.over_threshold,
            "rate": kind.over_threshold,
            "counts": kind.has_rate,
            "share_shape": kind in (MAXIMA, PEAKS),
        }
        of_family = () if self.stage.needs_gev else self.family.options
        return [x for x in (*self.stage.options, *of_family, "counts") if applies.get(x, True)]

    def intervals(self, spec: Spec) -> Mapping[str, IntervalMethod]:
        """The first is the default. Methods that need the GEV are withheld from other laws."""
        declared = self.stage.intervals(self.family, spec)
        return {name: x for name, x in declared.items() if _is_gev(self.family) or not x.needs_gev}

    def refusal(self, spec: Spec, call: str) -> str | None:
        """Why a call is not for this fit."""
        if call in self.family.refused_calls:
            return self.family.refused_calls[call]
        if spec.is_interpolated and call in _OF_RECORD:
            return f"it is interpolated, {NO_RECORD}"
        if call in ("compare", "plot.profile") and self.stage is not ALONE:
            return (
                "pooled parameters don't maximise the likelihood of any single cell. Use validate()"
            )
        if call == "level_change" and not spec.covariate_names:
            return "it needs a fit with covariates, or another fit as its reference"
        if call in ("storm_statistics", "simulate") and not spec.kind.is_series:
            return "it needs a fit of exceedances()"
        if call == "plot.profile" and "profile" not in self.intervals(spec):
            return "it needs the full likelihood of a single cell. Use plot.return_levels()"
        is_chosen = spec.model == TESTED.name or spec.harmonics == "auto"
        if call == "compare" and (spec.method != "mle" or is_chosen):
            return (
                'it needs two fits with method="mle", neither of which chose its model or '
                'harmonics by "auto"'
            )
        return None


def _is_gev(family: Family) -> bool:
    return family.distribution is EXTREME_VALUE


def pipelines() -> Iterator[Pipeline]:
    for family in FAMILIES.values():
        yield from (Pipeline(family, STAGES[name]) for name in family.stages)


def family_of(spec: Spec) -> Family:
    if spec.family not in FAMILIES:
        raise ValueError(
            f"This fit is of the family {spec.family!r}, which this version of xrextremes lacks. "
            "Upgrade it, or call .ev.fit() again."
        )
    return FAMILIES[spec.family]


def fit_for(data: xr.Dataset | xr.DataArray, call: str) -> tuple[xr.Dataset, Spec, Family]:
    """A fit that is whole and doesn't refuse the call, with the attributes of today's format."""
    fit = require(data, call, FIT)
    spec = Spec.of(fit)
    if reason := Pipeline.of(spec).refusal(spec, call):
        raise ValueError(f"{call}() does not apply to this {spec.model} fit: {reason}.")
    settings = {name: value for name, value in spec.attrs.items() if value is not None}
    return fit.assign_attrs(settings), spec, family_of(spec)


def choose(kind: SampleKind, name: str | None, options: Collection[str]) -> tuple[Pipeline, Model]:
    """Of the pipelines that take most of the `options`, the first that has the model."""
    taken = {x: [y for y in options if y in x.options(kind)] for x in pipelines() if x.models(kind)}
    most = max(taken.values(), key=len)
    models: dict[str, tuple[Pipeline, Model]] = {}
    for pipeline in (x for x in taken if len(taken[x]) == len(most)):
        for model in pipeline.models(kind):
            models.setdefault(model.name, (pipeline, model))
    context = f" for a sample of kind {kind.name!r}"
    if most:
        context += " with " + " and ".join(f"{option}=" for option in most)
    return models[
        arguments.choice("model", next(iter(models)) if name is None else name, models, context)
    ]


def all_models() -> dict[str, Model]:
    return {model.name: model for family in FAMILIES.values() for model in family.models}


def all_methods() -> list[str]:
    return list(dict.fromkeys(name for family in FAMILIES.values() for name in family.methods))


def shown_parameters() -> dict[str, Parameter]:
    """The parameters, of any family, that a summary or a report shows."""
    return {x.name: x for family in FAMILIES.values() for x in family.parameters if x.label}
