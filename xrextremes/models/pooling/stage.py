"""A stage stands between a family's estimate and the checks, and may pool the cells."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import xarray as xr

from xrextremes.core.kinds import KINDS, SampleKind
from xrextremes.models import fitting
from xrextremes.models.declarations import Layout
from xrextremes.models.family import Family
from xrextremes.models.intervals.levels import IntervalMethod
from xrextremes.models.options import FitOptions
from xrextremes.models.spec import Spec


@dataclass(frozen=True, kw_only=True)
class Stage:
    name: str  # as a family's `stages` list it
    title: str  # as in "a plain fit with {title}"
    fit: Callable[[Family, xr.Dataset, Spec, Layout], dict[str, xr.Variable]]
    intervals: Callable[[Family, Spec], Mapping[str, IntervalMethod]]
    specify: Callable[[Spec, FitOptions], Spec] = lambda spec, options: spec
    resample: Callable[[xr.Dataset, Spec], xr.Dataset] = lambda sample, spec: sample
    options: tuple[str, ...] = ()  # of `fit`
    samples: tuple[SampleKind, ...] = tuple(KINDS.values())
    shapes: tuple[str, ...] = ("free", "zero", "tested")  # of the models that it takes
    # Whether it estimates the shape itself, by the GEV's likelihood and with no prior.
    needs_gev: bool = False


ALONE = Stage(
    name="alone",
    title="",
    fit=lambda family, sample, spec, layout: fitting.fit_cells(family, spec, layout),
    intervals=lambda family, spec: family.intervals(spec),
)
