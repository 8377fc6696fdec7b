"""Each cell's own summary for `smooth=`: of all its years, and without each group of years."""

import functools
from collections.abc import Iterator

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, Output, floats
from xrextremes.core.flags import Status, first_failure
from xrextremes.models.datasets import COVARIATE
from xrextremes.models.declarations import Layout, Subsets
from xrextremes.models.design.covariates import mean_of
from xrextremes.models.design.formula import Formula
from xrextremes.models.estimators import prior_covariance, prior_of
from xrextremes.models.family import Family, tail_of
from xrextremes.models.laws import SCALE
from xrextremes.models.observations import design_effect_in, observations_of, present_blocks
from xrextremes.models.pooling.summaries import Summaries
from xrextremes.models.screen import screen
from xrextremes.models.spec import Spec
from xrextremes.models.years import at_extremes, years_to_leave_out

_MOST_GROUPS = 20  # of years, which are left out in turn
FURTHEST_HELD = 0.9  # shape; summaries can't express one beyond it


def own_summaries(
    family: Family,
    sample: xr.Dataset,
    spec: Spec,
    layout: Layout,
    summaries: Summaries,
    one_centre: bool = True,
) -> dict[str, xr.Variable]:
    """The `summary`, its `changes` along `__group__`, and the cell's `weight` and `own_status`.

    Without `one_centre`, each cell's intercepts are at the mean covariates of its own record.
    Elsewhere they would carry the error of the cell's own slopes, which pooling can't take back.
    """
    subsets = family.subsets(spec)
    groups = np.arange(subsets.groups or 0)
    if not subsets.groups:
        groups = years_to_leave_out(sample, spec, "smooth=") % _MOST_GROUPS
    size = len(subsets.formula.terms)
    outputs = floats("summary", "centres", parameter=size) | floats("weight", "own_status")
    outputs["changes"] = Output({"parameter": size, "__group__": int(groups.max()) + 1}, np.float32)
    if spec.prior or subsets.groups:
        outputs |= floats("vague", parameter=size, parameter_2=size)
    summarise = functools.partial(_summarise, family, spec, summaries, groups, one_centre)
    return tail_of(family, spec).map_cells(
        summarise, layout.inputs, outputs, cells_per_task=subsets.cells_per_task
    )


def _summarise(
    family: Family,
    spec: Spec,
    summaries: Summaries,
    groups: NDArray,
    one_centre: bool,
    /,
    **batch: NDArray,
) -> Arrays:
    seen, batch = screen(family, spec, batch)
    is_too_far = np.abs(batch["held_shape"]) >= FURTHEST_HELD
    batch["status"] = first_failure(batch["status"], (is_too_far, Status.MISSING_INPUT))
    subsets = family.subsets(spec)
    if subsets.groups:
        found = subsets.estimate(spec, seen, batch)
        every = summaries.of_coefficients(found["coefficients"])
    else:
        centres = _centres(subsets.formula, spec, batch, one_centre)
        every, found = _jackknife(subsets, spec, summaries, groups, centres, batch)
    is_sound = np.isfinite(every).all(axis=(1, 2)) & (every[..., SCALE] > 0).all(axis=1)
    status = first_failure(found["status"], (~is_sound, Status.NO_MAXIMUM))
    return found | {
        "summary": every[:, 0],
        "changes": (every[:, 1:] - every[:, :1]).swapaxes(1, 2),
        "weight": np.where(status == Status.OK, found["weight"], 0.0),
        "own_status": status,
    }


def _centres(formula: Formula, spec: Spec, batch: Arrays, one_centre: bool) -> NDArray:
    """The (cells, terms) covariates at which the intercepts are."""
    centres = np.zeros((len(batch["status"]), len(formula.terms)))
    for k, term in enumerate(formula.terms):
        if term.covariate in spec.covariate_names:
            covariate = batch[f"{COVARIATE}{term.covariate}"]
            if not one_centre:
                covariate = np.where(_is_seen(spec, batch), covariate, np.nan)
            centres[:, k] = mean_of(covariate)
    return centres


def _is_seen(spec: Spec, batch: Arrays) -> NDArray:
    """(cells, blocks), or (cells, years) of peaks."""
    return batch["observed"] > 0 if spec.kind.has_rate else present_blocks(batch["extremes"])


def _jackknife(
    subsets: Subsets,
    spec: Spec,
    summaries: Summaries,
    groups: NDArray,
    centres: NDArray,
    batch: Arrays,
) -> tuple[NDArray, Arrays]:
    """The (cells, 1 + groups, terms) summaries of all years, and then without each group.

    The arrays beside them are each cell's `status` and `weight`, the covariates at which its
    intercepts are (`centres`), and the covariance that a prior adds (`vague`).
    """
    formula = subsets.formula
    weight = batch["n_blocks"] / design_effect_in(batch)
    found = {"status": batch["status"], "weight": weight, "centres": centres}
    every, at_centres = list[NDArray](), by_covariate(formula, centres)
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


def by_covariate(formula: Formula, columns: NDArray) -> dict[str, NDArray]:
    return {x.covariate: columns[:, k] for k, x in enumerate(formula.terms) if x.covariate}
