"""The stage of `smooth=`: the one pooling by distance.

Each cell is estimated on all its years, and again without each group of years. The summaries of
these estimates are averaged over the map, and the jackknife gives the covariance of the averages.
"""

import dataclasses
import functools
import math
import numbers
from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.cells import Arrays, Input, floats
from xrextremes.core.flags import Caution, Status, caution_where, first_failure
from xrextremes.core.kinds import EXCEEDANCES, MAXIMA, PEAKS, R_LARGEST
from xrextremes.models import checks, fitting, yearly
from xrextremes.models.declarations import Layout
from xrextremes.models.estimators import wald_tail_type
from xrextremes.models.family import Family
from xrextremes.models.intervals.delta import DELTA
from xrextremes.models.intervals.levels import IntervalMethod
from xrextremes.models.intervals.skewed import POOLED
from xrextremes.models.laws import SHAPE
from xrextremes.models.observations import Observations
from xrextremes.models.options import FitOptions
from xrextremes.models.parts.sharing import SHAPE_BIAS, with_shared_shape
from xrextremes.models.pooling import history
from xrextremes.models.pooling.jackknife import FURTHEST_HELD, by_covariate, own_summaries
from xrextremes.models.pooling.maps import WIDTHS, Pooling
from xrextremes.models.pooling.places import Places, places_of
from xrextremes.models.pooling.regions import map_regions
from xrextremes.models.pooling.stage import Stage
from xrextremes.models.pooling.summaries import Summaries
from xrextremes.models.pooling.support import allowing_record
from xrextremes.models.pooling.thresholds import with_stable_threshold
from xrextremes.models.spec import STEADYING_SPREAD, Spec


def _specify(spec: Spec, options: FitOptions) -> Spec:
    spec = dataclasses.replace(spec, smooth=_described(options))
    if spec.smooth and isinstance(shape := options.shape, numbers.Real):
        arguments.number("With smooth=, a held shape", shape, -FURTHEST_HELD, FURTHEST_HELD)
    return with_shape_rule(spec)


def with_shape_rule(spec: Spec) -> Spec:
    """A shape that is not held is steadied in each subset of years, and smoothed with the rest."""
    if spec.shape_rule == "fixed":
        return spec
    if spec.method != "pwm" and spec.prior is None:
        spec = dataclasses.replace(spec, steadying_spread=STEADYING_SPREAD)
    return dataclasses.replace(spec, shape_rule="smoothed") if spec.smooth else spec


def _described(options: FitOptions) -> str | None:
    """`smooth` as it is stored: "auto", or words such as "shape=200 scale=auto"."""
    smooth = options.smooth
    if smooth is None and options.regions is not None:
        raise ValueError('regions= only applies with smooth=. Add smooth="auto".')
    if smooth is None or (isinstance(smooth, str) and smooth == "auto"):
        return smooth
    if not isinstance(smooth, Mapping) or not smooth or not set(smooth) <= set(WIDTHS):
        raise ValueError(
            f'smooth must be "auto", or map some of {WIDTHS} to widths, such as '
            f'{{"shape": 200}}, not {smooth!r}.'
        )
    words = []
    for name, width in smooth.items():
        if not (width == "auto" or width == math.inf):
            width = arguments.number(f"The width of the {name}", width, 0, closed=True)
        words.append(f"{name}={width}")
    return " ".join(words)


def _widths(spec: Spec) -> dict[str, float | None]:
    if spec.smooth in (None, "auto"):
        return dict.fromkeys(WIDTHS, 0.0 if spec.smooth is None else None)
    given = dict(word.split("=") for word in str(spec.smooth).split())
    every = dict.fromkeys(WIDTHS, "0") | {"slopes": "auto", "duration": "auto"} | given
    return {name: None if x == "auto" else float(x) for name, x in every.items()}


def _resample(sample: xr.Dataset, spec: Spec) -> xr.Dataset:
    return with_stable_threshold(sample, spec) if spec.smooth and spec.kind.is_series else sample


def summaries_of(family: Family, sample: xr.Dataset, spec: Spec) -> Summaries:
    part = None if spec.kind.over_threshold else 2 / (sample.sizes.get("rank", 1) + 1)
    return Summaries(family.subsets(spec).formula, family.distribution, part)


def _fit(family: Family, sample: xr.Dataset, spec: Spec, layout: Layout) -> dict[str, xr.Variable]:
    summaries = summaries_of(family, sample, spec)
    own = own_summaries(family, sample, spec, layout, summaries, one_centre=False)
    places = places_of(sample) if spec.smooth else None
    if spec.share_shape:
        own |= with_shared_shape(own, str(spec.by))
    widths = _widths(spec) | ({"shape": 0.0} if spec.shape_rule == "fixed" else {})
    pooling = Pooling(summaries, widths, spec.prior is None, SHAPE_BIAS * bool(spec.share_shape))
    used = {pooling.width_name(term) for term in summaries.formula.terms} if spec.smooth else set()
    recorded = [f"{name}_smoothing" for name in WIDTHS if name in used]
    # Exceedances have no years to test.
    is_tested = places is not None and not spec.kind.is_series
    outputs = floats("covariance_freedom", *recorded) | (
        history.outputs(layout) if is_tested else {}
    )
    layout = layout._replace(
        inputs={**layout.inputs, **_pooled(sample, places, pooling, own)},
        outputs={**layout.outputs, **outputs},
    )
    estimate = functools.partial(_results, family, summaries, own["changes"].sizes["__group__"] - 1)
    variables = fitting.fit_cells(family, spec, layout, estimate)
    if places and is_tested:
        variables = history.tested(sample, places, layout, variables)
    for name in recorded:
        variables[name].attrs = {"units": places and places.units}
    return variables


def _pooled(
    sample: xr.Dataset, places: Places | None, pooling: Pooling, own: Mapping[str, xr.Variable]
) -> dict[str, Input]:
    """The outputs of `pooling`, and those of the cells' `own` variables that it doesn't use."""
    rest, cells = dict(own), sample["status"].dims
    cores = {"summary": ("parameter",), "changes": ("parameter", "__group__"), "weight": ()}
    inputs = {name: Input(rest.pop(name), core) for name, core in cores.items()}
    rest |= map_regions(pooling.of_region, sample, places, inputs, pooling.outputs)
    return {name: Input(x, tuple(d for d in x.dims if d not in cells)) for name, x in rest.items()}


def estimate_of(family: Family, spec: Spec, batch: Arrays) -> Arrays:
    """The family's variables, from the pooled coefficients at the mean covariates."""
    subsets, pooled = family.subsets(spec), batch["pooled"].copy()
    if spec.shape_rule == "fixed":
        pooled[:, SHAPE] = batch["held_shape"]
    at_zero = by_covariate(subsets.formula, -batch["centres"])
    coefficients, back = subsets.formula.recentred(pooled, at_zero)
    covariance = back @ (batch["pooled_covariance"] + batch.get("vague", 0.0)) @ back.swapaxes(1, 2)
    freedom, shape_error = batch["covariance_freedom"], np.sqrt(covariance[:, SHAPE, SHAPE])
    estimate = {
        "coefficients": coefficients,
        "covariance": covariance,
        "covariance_freedom": freedom,
        "tail_type": wald_tail_type(pooled[:, SHAPE], shape_error, freedom),
    }
    return estimate | subsets.results(spec, batch | estimate)


def _chance_of_record(family: Family, spec: Spec, batch: Arrays) -> NDArray:
    fitted = batch | estimate_of(family, spec, batch)
    highest = np.fmax.reduce(yearly.residuals(family, spec, fitted), axis=(1, 2, 3))
    return checks.chance_of_highest(family, spec, highest, fitted)


def _results(
    family: Family,
    summaries: Summaries,
    freedom: int,
    spec: Spec,
    seen: Observations,
    batch: Arrays,
) -> Arrays:
    batch = batch | {"covariance_freedom": np.full(len(batch["status"]), freedom)}
    if spec.shape_rule == "smoothed":
        chance_of_record = functools.partial(_chance_of_record, family, spec)
        batch = allowing_record(summaries, chance_of_record, batch)
    estimate, is_placed = estimate_of(family, spec, batch), ~np.isnan(batch["widths"][:, 0])
    if not spec.kind.is_series:
        estimate |= yearly.scores(family, spec, batch | estimate)
    return {
        "n_parameters": (batch["widths"] == 0).sum(axis=1) - (spec.shape_rule == "fixed"),
        **estimate,
        "status": first_failure(batch["own_status"], (~is_placed, Status.MISSING_INPUT)),
        "caution": caution_where(batch["is_rejected"], Caution.SHAPES_DISAGREE),
        **{f"{name}_smoothing": batch["widths"][:, k] for k, name in enumerate(WIDTHS)},
    }


def _intervals(family: Family, spec: Spec) -> dict[str, IntervalMethod]:
    """A pooled fit has only a covariance. A family may bring a log-delta interval of its own."""
    return {"log-delta": family.intervals(spec).get("log-delta", POOLED), "delta": DELTA}


DISTANCE = Stage(
    name="distance",
    title="smooth=",
    fit=_fit,
    intervals=_intervals,
    specify=_specify,
    resample=_resample,
    options=("smooth", "regions", "share_shape"),
    samples=(MAXIMA, R_LARGEST, PEAKS, EXCEEDANCES),
    shapes=("free", "zero"),
)
