"""The stage of `smooth=`: the one pooling by distance.

Each cell is estimated on all its years, and again without each group of years. The summaries of
these estimates are averaged over the map, and the jackknife gives the covariance of the averages.
"""

import dataclasses
import functools
import math
import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.cells import Arrays, Input, Output, floats, map_cells
from xrextremes.core.flags import Caution, Status, caution_where, first_failure
from xrextremes.core.kinds import EXCEEDANCES, MAXIMA, PEAKS, R_LARGEST
from xrextremes.core.results import Grid
from xrextremes.models import fitting
from xrextremes.models.datasets import COVARIATE
from xrextremes.models.declarations import Layout, Subsets
from xrextremes.models.design.covariates import mean_of
from xrextremes.models.design.formula import Formula
from xrextremes.models.estimators import prior_covariance, prior_of, wald_tail_type
from xrextremes.models.family import Family, tail_of
from xrextremes.models.intervals.delta import DELTA
from xrextremes.models.intervals.levels import IntervalMethod
from xrextremes.models.intervals.skewed import SKEWED
from xrextremes.models.laws import SCALE, SHAPE
from xrextremes.models.observations import Observations, design_effect_in, observations_of
from xrextremes.models.options import FitOptions
from xrextremes.models.parts.sharing import SHAPE_BIAS, with_shared_shape
from xrextremes.models.pooling.maps import WIDTHS, Pooling
from xrextremes.models.pooling.places import places_of
from xrextremes.models.pooling.stage import Stage
from xrextremes.models.pooling.summaries import Summaries
from xrextremes.models.screen import screen
from xrextremes.models.spec import STEADYING_SPREAD, Spec
from xrextremes.models.years import at_extremes, years_to_leave_out

_MOST_GROUPS = 20  # of years, which are left out in turn
_FURTHEST_HELD = 0.9  # shape; summaries can't express one beyond it
_REGION = "smoothing_region"


def _specify(spec: Spec, options: FitOptions) -> Spec:
    spec = dataclasses.replace(spec, smooth=_described(options))
    if spec.smooth and isinstance(shape := options.shape, numbers.Real):
        arguments.number("With smooth=, a held shape", shape, -_FURTHEST_HELD, _FURTHEST_HELD)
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


def with_regions(sample: xr.Dataset, regions: Any) -> xr.Dataset:
    """The sample with each cell's region, as a number."""
    if not isinstance(regions, xr.DataArray):
        raise TypeError("regions must be a DataArray on the cells, with a label for each.")
    if regions.dtype.kind in "USO":
        codes = pd.factorize(regions.values.ravel(), sort=True)[0].reshape(regions.shape)
        regions = regions.copy(data=np.where(codes < 0, np.nan, codes))
    aligned = Grid.of(sample).align("regions", regions).astype(float)
    return sample.assign({_REGION: aligned.set_dims(sample["status"].sizes)})


def _fit(family: Family, sample: xr.Dataset, spec: Spec, layout: Layout) -> dict[str, xr.Variable]:
    subsets = family.subsets(spec)
    part = None if spec.kind.over_threshold else 2 / (sample.sizes.get("rank", 1) + 1)
    summaries = Summaries(subsets.formula, family.distribution, part)
    groups = np.arange(subsets.groups or 0)
    if not subsets.groups:
        groups = years_to_leave_out(sample, spec, "smooth=") % _MOST_GROUPS
    size, count = len(subsets.formula.terms), int(groups.max()) + 1
    outputs = floats("summary", "centres", parameter=size) | floats("weight", "own_status")
    outputs["changes"] = Output({"parameter": size, "__group__": count}, np.float32)
    if spec.prior or subsets.groups:
        outputs |= floats("vague", parameter=size, parameter_2=size)
    summarise = functools.partial(_summarise, family, spec, summaries, groups)
    own = tail_of(family, spec).map_cells(
        summarise, layout.inputs, outputs, cells_per_task=subsets.cells_per_task
    )
    if spec.share_shape:
        own |= with_shared_shape(own, str(spec.by))
    widths = _widths(spec) | ({"shape": 0.0} if spec.shape_rule == "fixed" else {})
    pooling = Pooling(summaries, widths, spec.prior is None, SHAPE_BIAS * bool(spec.share_shape))
    used = {pooling.width_name(term) for term in subsets.formula.terms} if spec.smooth else set()
    recorded = [f"{name}_smoothing" for name in WIDTHS if name in used]
    layout = layout._replace(
        inputs={**layout.inputs, **_pooled(sample, spec, pooling, own)},
        outputs={**layout.outputs, **floats("covariance_freedom", *recorded)},
    )
    estimate = functools.partial(_results, subsets, count - 1)
    variables = fitting.fit_cells(family, spec, layout, estimate)
    for name in recorded:
        variables[name].attrs = {"units": places_of(sample).units}
    return variables


def _summarise(
    family: Family, spec: Spec, summaries: Summaries, groups: NDArray, /, **batch: NDArray
) -> Arrays:
    """Each cell's own `summary`, and the `changes` in it without each group of years."""
    seen, batch = screen(family, spec, batch)
    is_too_far = np.abs(batch["held_shape"]) >= _FURTHEST_HELD
    batch["status"] = first_failure(batch["status"], (is_too_far, Status.MISSING_INPUT))
    subsets = family.subsets(spec)
    if subsets.groups:
        found = subsets.estimate(spec, seen, batch)
        every = summaries.of_coefficients(found["coefficients"])
    else:
        every, found = _jackknife(subsets, spec, summaries, groups, batch)
    is_sound = np.isfinite(every).all(axis=(1, 2)) & (every[..., SCALE] > 0).all(axis=1)
    status = first_failure(found["status"], (~is_sound, Status.NO_MAXIMUM))
    return found | {
        "summary": every[:, 0],
        "changes": (every[:, 1:] - every[:, :1]).swapaxes(1, 2),
        "weight": np.where(status == Status.OK, found["weight"], 0.0),
        "own_status": status,
    }


def _jackknife(
    subsets: Subsets, spec: Spec, summaries: Summaries, groups: NDArray, batch: Arrays
) -> tuple[NDArray, Arrays]:
    """The (cells, 1 + groups, terms) summaries of all years, and then without each group.

    The arrays beside them are each cell's `status` and `weight`, the covariates at which its
    intercepts are (`centres`), and the covariance that a prior adds (`vague`).
    """
    formula, cells = subsets.formula, len(batch["status"])
    centres = np.zeros((cells, len(formula.terms)))
    for k, term in enumerate(formula.terms):
        if term.covariate in spec.covariate_names:
            centres[:, k] = mean_of(batch[f"{COVARIATE}{term.covariate}"])
    weight = batch["n_blocks"] / design_effect_in(batch)
    found = {"status": batch["status"], "weight": weight, "centres": centres}
    every, at_centres = list[NDArray](), _by_name(formula, centres)
    for subset in _subsets(spec, groups, batch):
        if spec.method == "pwm":
            every.append(summaries.of_values(subset))
            continue
        estimate = subsets.estimate(spec, observations_of(subset), subset)
        coefficients, jacobian = formula.recentred(estimate["coefficients"], at_centres)
        if not every:
            found["status"] = estimate.get("status", batch["status"])
            if spec.prior:
                covariance = jacobian @ estimate["covariance"] @ jacobian.swapaxes(1, 2)
                found["vague"] = prior_covariance(prior_of(spec), covariance)
        every.append(summaries.of_coefficients(coefficients))
    return np.stack(every, axis=1), found


def _subsets(spec: Spec, groups: NDArray, batch: Arrays) -> Iterator[Arrays]:
    """The whole batch, and then the batch without each group of years."""
    yield batch
    group_of = at_extremes(spec, groups, batch)
    for group in range(groups.max() + 1):
        subset = batch | {"extremes": np.where(group_of == group, np.nan, batch["extremes"])}
        if spec.kind.has_rate:
            subset["observed"] = batch["observed"] * (groups != group)
            subset["event_year"] = np.where(group_of == group, -1, batch["event_year"])
        yield subset


def _by_name(formula: Formula, columns: NDArray) -> dict[str, NDArray]:
    return {x.covariate: columns[:, k] for k, x in enumerate(formula.terms) if x.covariate}


def _pooled(
    sample: xr.Dataset, spec: Spec, pooling: Pooling, own: Mapping[str, xr.Variable]
) -> dict[str, Input]:
    """The outputs of `pooling`, and those of the cells' `own` variables that it doesn't use."""
    rest, size, cells = dict(own), len(pooling.formula.terms), sample["status"].dims
    cores = {"summary": ("parameter",), "changes": ("parameter", "__group__"), "weight": ()}
    given, sizes = {name: rest.pop(name) for name in cores}, {}
    if spec.smooth is not None:
        places = places_of(sample)
        sizes = {dim: sample.sizes[dim] for dim in places.dims}
        regions = sample.variables.get(_REGION, xr.Variable((), 0.0))
        given |= {"points": places.points, "regions": regions.set_dims(own["weight"].sizes)}
        cores |= {"points": ("__axis__",), "regions": ()}
    rest |= map_cells(
        pooling.of_maps if sizes else pooling.of_cells,
        {name: Input(x, (*sizes, *cores[name])) for name, x in given.items()},
        {
            "pooled": Output(sizes | {"parameter": size}),
            "pooled_covariance": Output(sizes | {"parameter": size, "parameter_2": size}),
            "is_rejected": Output(sizes, bool),
            "widths": Output(sizes | {"__width__": len(WIDTHS)}),
        },
        cells_per_task=1 if sizes else 8192,
    )
    return {name: Input(x, tuple(d for d in x.dims if d not in cells)) for name, x in rest.items()}


def _results(
    subsets: Subsets, freedom: int, spec: Spec, seen: Observations, batch: Arrays
) -> Arrays:
    pooled, is_held = batch["pooled"].copy(), spec.shape_rule == "fixed"
    if is_held:
        pooled[:, SHAPE] = batch["held_shape"]
    at_zero = _by_name(subsets.formula, -batch["centres"])
    coefficients, back = subsets.formula.recentred(pooled, at_zero)
    covariance = back @ (batch["pooled_covariance"] + batch.get("vague", 0.0)) @ back.swapaxes(1, 2)
    estimate = {
        "coefficients": coefficients,
        "covariance": covariance,
        "covariance_freedom": np.full(len(pooled), freedom),
    }
    shape_error = np.sqrt(estimate["covariance"][:, SHAPE, SHAPE])
    is_placed = ~np.isnan(batch["widths"][:, 0])
    return {
        **estimate,
        "tail_type": wald_tail_type(pooled[:, SHAPE], shape_error, freedom),
        "n_parameters": (batch["widths"] == 0).sum(axis=1) - is_held,  # the cell's own
        **subsets.results(spec, seen, batch | estimate),
        "status": first_failure(batch["own_status"], (~is_placed, Status.MISSING_INPUT)),
        "caution": caution_where(batch["is_rejected"], Caution.SHAPES_DISAGREE),
        **{f"{name}_smoothing": batch["widths"][:, k] for k, name in enumerate(WIDTHS)},
    }


def _intervals(family: Family, spec: Spec) -> dict[str, IntervalMethod]:
    """A pooled fit has only a covariance. A family may bring a log-delta interval of its own."""
    return {"log-delta": family.intervals(spec).get("log-delta", SKEWED), "delta": DELTA}


DISTANCE = Stage(
    name="distance",
    title="smooth=",
    fit=_fit,
    intervals=_intervals,
    specify=_specify,
    options=("smooth", "regions", "share_shape"),
    samples=(MAXIMA, R_LARGEST, PEAKS, EXCEEDANCES),
    shapes=("free", "zero"),
)
