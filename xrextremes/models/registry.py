"""The families, and which of them a fit, a model's name or a set of options belongs to."""

from collections.abc import Collection

import xarray as xr

from xrextremes.core import arguments
from xrextremes.core.kinds import SampleKind
from xrextremes.core.results import FIT, require
from xrextremes.models.families.harmonic import Harmonic
from xrextremes.models.families.idf.family import Idf
from xrextremes.models.families.linear import Linear
from xrextremes.models.families.max_stable.family import MaxStable
from xrextremes.models.families.max_stable.varying import Varying
from xrextremes.models.families.proportional import Proportional
from xrextremes.models.families.regional import Regional
from xrextremes.models.families.smooth import SharedByParts, Smooth
from xrextremes.models.families.stationary import Stationary
from xrextremes.models.families.weibull import Weibull
from xrextremes.models.family import Family, Model, Parameter
from xrextremes.models.spec import Spec

FAMILIES: dict[str, Family] = {}


def register(family: Family) -> None:
    """The first model that is registered for a kind of sample is its default."""
    FAMILIES[family.name] = family


for _family in (
    Stationary(),
    Weibull(),
    Linear(),
    Proportional(),
    Smooth(),
    SharedByParts(),
    Regional(),
    Idf(),
    Harmonic(),
    MaxStable(),
    Varying(),
):
    register(_family)


def family_of(spec: Spec) -> Family:
    if spec.family not in FAMILIES:
        raise ValueError(
            f"This fit is of the family {spec.family!r}, which this version of xrextremes lacks. "
            "Upgrade it, or call .ev.fit() again."
        )
    return FAMILIES[spec.family]


def fit_for(data: xr.Dataset | xr.DataArray, call: str) -> tuple[xr.Dataset, Spec, Family]:
    """A fit that is whole, and whose family doesn't refuse the call."""
    fit = require(data, call, FIT)
    spec = Spec.of(fit)
    family = family_of(spec)
    if reason := family.refusal(spec, call):
        raise ValueError(f"{call}() does not apply to this {spec.model} fit: {reason}.")
    return fit, spec, family


def choose(kind: SampleKind, name: str | None, options: Collection[str]) -> tuple[Family, Model]:
    """Of the families that the `options` choose, the one that takes most; else the model's own."""
    serving = [x for x in FAMILIES.values() if any(kind in model.samples for model in x.models)]
    chosen = [family for family in serving if set(family.chosen_by) & set(options)]
    own = [x for x in serving if not x.chosen_by and any(name == y.name for y in x.models)]
    if own and set(options) <= set(own[0].options(kind)):
        chosen = []
    if chosen:
        families = [max(chosen, key=lambda x: len(set(x.options(kind)) & set(options)))]
        context = f" for {families[0].title}"
    else:
        families = [family for family in serving if not family.chosen_by]
        context = f" for a sample of kind {kind.name!r}"
    models = {
        x.name: (family, x) for family in families for x in family.models if kind in x.samples
    }
    return models[
        arguments.choice("model", next(iter(models)) if name is None else name, models, context)
    ]


def all_models() -> dict[str, Model]:
    return {model.name: model for family in FAMILIES.values() for model in family.models}


def all_methods() -> list[str]:
    by_kind = [
        (family, kind) for family in FAMILIES.values() for x in family.models for kind in x.samples
    ]
    return list(dict.fromkeys(name for family, kind in by_kind for name in family.methods(kind)))


def shown_parameters() -> dict[str, Parameter]:
    """Those of any family that a summary or a report shows."""
    return {x.name: x for family in FAMILIES.values() for x in family.parameters if x.label}
