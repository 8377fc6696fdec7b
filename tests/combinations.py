"""The manual's table of what combines with what: `python -m tests.combinations`."""

import dataclasses
from collections.abc import Iterable

import xarray as xr

from xrextremes.core.kinds import KINDS, SampleKind
from xrextremes.models.registry import CALLS, Pipeline, pipelines
from xrextremes.models.spec import COVARIATE_ROLES, Spec

_HEADER = ("fit", "samples", "`model`", "`method`", "options", "`interval`", "calls")


def _code(words: Iterable[str]) -> str:
    return ", ".join(f"`{word}`" for word in words)


def _abilities(pipeline: Pipeline, kind: SampleKind) -> tuple[str, ...]:
    models = [model.name for model in pipeline.models(kind)]
    if not models:
        return ()
    sample = xr.Dataset(attrs={"sample_kind": kind.name, "tail": "upper", "sample_dim": "time"})
    methods, options = pipeline.methods(kind), pipeline.options(kind)
    covariates = ("any",) * any(role in options for role in COVARIATE_ROLES)
    spec = dataclasses.replace(Spec.of(sample), model=models[0], scale_covariates=covariates)
    by_intervals: dict[str, list[str]] = {}
    for method in methods:
        own = _code(pipeline.intervals(dataclasses.replace(spec, method=method)))
        by_intervals.setdefault(own, []).append(method)
    (usual, _), *others = by_intervals.items()
    intervals = "; ".join([usual, *(f"by {_code(these)}: {own}" for own, these in others)])
    spec = dataclasses.replace(spec, method=methods[0])
    calls = [call for call in CALLS if pipeline.refusal(spec, call) is None]
    return _code(models), _code(methods), _code(options), intervals, _code(calls)


def table() -> str:
    rows = [_HEADER, ("---",) * len(_HEADER)]
    for pipeline in pipelines():
        samples: dict[tuple[str, ...], list[str]] = {}
        for kind in KINDS.values():
            if abilities := _abilities(pipeline, kind):
                samples.setdefault(abilities, []).append(kind.name)
        rows += [(pipeline.title, ", ".join(names), *own) for own, names in samples.items()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


if __name__ == "__main__":
    print(table())
