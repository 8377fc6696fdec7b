"""The manual's table of what combines with what: `python -m xrextremes.models.combinations`."""

import dataclasses
from collections.abc import Iterable

import xarray as xr

from xrextremes.core.kinds import KINDS, SampleKind
from xrextremes.models.family import CALLS, Family
from xrextremes.models.registry import FAMILIES
from xrextremes.models.spec import COVARIATE_ROLES, Spec

_HEADER = ("fit", "samples", "`model`", "`method`", "options", "`interval`", "calls")


def _code(words: Iterable[str]) -> str:
    return ", ".join(f"`{word}`" for word in words)


def _abilities(family: Family, kind: SampleKind) -> tuple[str, ...]:
    models = [model.name for model in family.models if kind in model.samples]
    if not models:
        return ()
    sample = xr.Dataset(attrs={"sample_kind": kind.name, "tail": "upper", "sample_dim": "time"})
    methods, options = family.methods(kind), family.options(kind)
    covariates = ("any",) * any(role in options for role in COVARIATE_ROLES)
    spec = dataclasses.replace(Spec.of(sample), model=models[0], scale_covariates=covariates)
    by_intervals: dict[str, list[str]] = {}
    for method in methods:
        own = _code(family.intervals(dataclasses.replace(spec, method=method)))
        by_intervals.setdefault(own, []).append(method)
    (usual, _), *others = by_intervals.items()
    intervals = "; ".join([usual, *(f"by {_code(these)}: {own}" for own, these in others)])
    spec = dataclasses.replace(spec, method=methods[0])
    calls = [call for call in CALLS if family.refusal(spec, call) is None]
    return _code(models), _code(methods), _code(options), intervals, _code(calls)


def table() -> str:
    rows = [_HEADER, ("---",) * len(_HEADER)]
    for family in FAMILIES.values():
        samples: dict[tuple[str, ...], list[str]] = {}
        for kind in KINDS.values():
            if abilities := _abilities(family, kind):
                samples.setdefault(abilities, []).append(kind.name)
        rows += [(family.title, ", ".join(names), *own) for own, names in samples.items()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


if __name__ == "__main__":
    print(table())
