"""Tests of a fit against its own record. Each sets a caution where an assumption visibly fails.

docs/proving-ground.md has their false alarms.
"""

import functools
from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import chdtrc, digamma, fdtri, polygamma

from xrextremes.core.calendars import DAY, holds_dates, to_seconds
from xrextremes.core.cells import Arrays, Input, dense
from xrextremes.core.flags import FEWEST_EXTREMES, Caution, caution_where
from xrextremes.kernels.ranks import lag_one_scores, widest_low_gap
from xrextremes.models.estimators import Estimator, estimate
from xrextremes.models.laws import PARAMETERS, Law
from xrextremes.models.observations import Observations, design_effect_in, last_of_block, observe
from xrextremes.models.spec import Spec

_SEASONAL, _LOW_GAP = 0.005, 0.01  # p-values
_MISFIT = 0.01  # of the worst direction; the harmonics have seen its values too
_PERSISTENT, _RANK_LIMIT = 3.3, 2.7  # normal scores
_ABSORBED = (0.9, 0.41, 0.85)  # the spread that a fit leaves to each rank score, by simulation
_FEWEST_YEARS = 5
_LOWEST_SHARE = 0.15  # of the blocks, among which outliers are looked for
_USUAL_SHAPE = -0.1  # against whose lower tail the gaps are measured


def block_years(sample: xr.Dataset, spec: Spec) -> Input:
    """When each block starts, in years; NaN where yearly blocks are in no known order."""
    dim = spec.sample_dim
    labels = next((sample[x] for x in (dim, "block_time") if x in sample.coords), None)
    years = np.arange(sample.sizes[dim]) / spec.per_year
    if labels is not None and holds_dates(labels):
        years = to_seconds(labels.values) / (365.25 * DAY)
    elif labels is not None and labels.dtype.kind in "iuf":
        years = np.unique(labels.values, return_inverse=True)[1] / spec.per_year
    elif spec.per_year <= 1 or "pooled_over" in sample.attrs:
        years = np.full(len(years), np.nan)
    return Input(xr.Variable(dim, years), (dim,))


def years_to_leave_out(sample: xr.Dataset, spec: Spec, call: str) -> NDArray:
    """Of each block, or each year of peaks: which of the record's years it lies in, from 0."""
    years = (
        np.array(spec.years) if spec.kind.has_rate else block_years(sample, spec).variable.values
    )
    if np.isnan(years).any():
        per_year = max(spec.per_year, 1) * sample.attrs.get("pooled_members", 1)
        years = np.arange(len(years)) / per_year
    distinct, numbers = np.unique(np.floor(years - years.min() + 0.02), return_inverse=True)
    if len(distinct) < _FEWEST_YEARS:
        raise ValueError(
            f"{call} leaves out years in turn, and needs at least {_FEWEST_YEARS} years, but this "
            f"sample has {len(distinct)}. If it is a list of peaks, give their dates."
        )
    return numbers


def of_fit(
    spec: Spec,
    seen: Observations,
    fitted: Arrays,
    law: Callable[[Spec, Arrays], Law],
    residuals: Callable[[Spec, Arrays], NDArray],
) -> NDArray:
    """All tests that apply to a sample of this kind."""
    # Mostly the values serve as well as their residuals, which cost as much as the fit.
    needs_residuals = bool(spec.covariate_names) or spec.kind.is_ranked or spec.per_year > 1
    values = residuals(spec, fitted) if needs_residuals else fitted["extremes"]
    leading = np.fmax.reduce(values, axis=2) if values.ndim == 3 else values
    if needs_residuals:
        lowest, highest = (x.reduce(leading, axis=1) for x in (np.fmin, np.fmax))
    else:
        lowest, highest = law(spec, fitted).reduced(np.column_stack([seen.lowest, seen.highest])).T
    caution = improbable_maximum(highest, seen.blocks, seen.size, spec)
    if spec.kind.over_threshold:
        return caution
    if spec.kind.is_ranked and values.shape[2] > 1:
        caution |= ranks_disagree(values)
    ascending = np.sort(leading, axis=1) if spec.covariate_names else seen.leading
    caution |= improbable_minimum(lowest, seen.blocks, spec)
    # Members that share their weather come in clumps, with gaps between them.
    caution |= low_outliers(ascending, seen.blocks) * (design_effect_in(fitted) == 1)
    years, effect = fitted["block_years"][0], design_effect_in(fitted)
    return caution | dependent_blocks(leading, years, spec.per_year, effect)


def _bends(spec: Spec) -> bool:
    return not spec.holds_shape and spec.method not in ("pwm", "penalized")


def improbable_minimum(lowest: NDArray, count: NDArray, spec: Spec) -> NDArray:
    """A single low outlier, from its reduced variate. The limit is as for the maximum."""
    limit = 0.07 * (40 / count) ** 0.7 * (_bends(spec) and not spec.kind.is_ranked)
    return caution_where(count * np.exp(-np.exp(-lowest)) < limit, Caution.LOW_OUTLIERS)


def improbable_maximum(highest: NDArray, count: NDArray, values: NDArray, spec: Spec) -> NDArray:
    """From the reduced variate of the highest of `count` independent ones, in a fit of `values`.

    A law bends to the maximum that it has seen, most of all with few values and a free shape. The
    limit follows that, so that one or two true laws in a hundred fall under it.
    """
    limit = np.maximum(0.12 * (30 / values) ** 0.3, 0.02)
    chance = -np.expm1(-np.exp(-highest) * count)
    return caution_where(chance < limit * (1 if _bends(spec) else 0.3), Caution.IMPROBABLE_MAXIMUM)


@functools.lru_cache(maxsize=64)
def _gap_weights(most: int) -> tuple[NDArray, NDArray]:
    """By number of values: the inverse of each expected gap, and the ratio that is too large."""
    count = np.arange(most + 1)[:, None]
    with np.errstate(all="ignore"):
        position = (np.arange(most // 2 + 1) + 1.0) / count
        weights = position * (-np.log(position)) ** (1 + _USUAL_SHAPE)
        tested = np.ceil(_LOWEST_SHARE * count.ravel())
        above = np.maximum(count.ravel() // 2 - tested / 2, 1)
        return dense(weights), fdtri(2, 2 * above, 1 - _LOW_GAP / tested) / above


def low_outliers(ascending: NDArray, count: NDArray) -> NDArray:
    """Several hide each other from a fit, but not the gap above them, about exponential."""
    if ascending.shape[1] > 1000:  # a few low values among so many no longer move the fit
        return np.zeros(len(count), np.int32)
    weights, limits = _gap_weights(ascending.shape[1])
    ratios = widest_low_gap(dense(ascending), dense(count, np.int64), weights, _LOWEST_SHARE)
    return caution_where(ratios > limits[count], Caution.LOW_OUTLIERS)


def dependent_blocks(
    values: NDArray, years: NDArray, per_year: float, design_effect: NDArray
) -> NDArray:
    """Of (cells, blocks) values that the model takes as alike and independent."""
    if np.isnan(years).any():
        return np.zeros(len(values), np.int32)
    if (np.diff(years) < 0).any():
        order = np.argsort(years, kind="stable")
        values, years = values[:, order], years[order]
    # The members of an ensemble each keep their own order.
    members = np.count_nonzero(years == years[0])
    runs = (
        values
        if members == 1
        else np.concatenate([values[:, k::members] for k in range(members)], 1)
    )
    is_off = lag_one_scores(dense(runs)) > _PERSISTENT * np.sqrt(design_effect)
    if per_year > 1:
        is_off |= _seasonal_pvalue(values, years, per_year) < _SEASONAL
    return caution_where(is_off, Caution.DEPENDENT_BLOCKS)


def _seasonal_pvalue(values: NDArray, years: NDArray, per_year: float) -> NDArray:
    """The score test of yearly and half-yearly waves."""
    phase = 2 * np.pi * (years - years[0])
    waves = np.stack([wave(k * phase) for k in (1, 2) for wave in (np.cos, np.sin)], axis=1)
    freedom = int(min(np.ceil(per_year) - 1, waves.shape[1]))
    basis = np.linalg.svd(waves - waves.mean(axis=0), full_matrices=False)[0][:, :freedom]
    count = (~np.isnan(values)).sum(axis=1, keepdims=True)
    centred = np.nan_to_num(values - np.nansum(values, axis=1, keepdims=True) / count)
    explained = ((centred @ basis) ** 2).sum(axis=1) / (centred**2).mean(axis=1)
    return chdtrc(freedom, explained)


def _rank_scores(reduced: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Three scores of (..., years, rank) variates, each about standard normal after a fit.

    They are high where the lowest rank varies more over the years than independent storms make it,
    where the annual maxima are lower than the fit says, and where the top ranks crowd together.
    """
    ranked = -np.sort(-reduced, axis=-1)
    ranks = (~np.isnan(ranked)).sum(axis=-1)
    years, lowest = (ranks > 0).sum(axis=-1), np.nansum(ranked * last_of_block(ranked), axis=-1)
    # The tail measure of the l-th largest is gamma with shape l.
    table = np.maximum(np.arange(reduced.shape[-1] + 1), 1)
    squares = (lowest + digamma(table)[ranks]) ** 2 / polygamma(1, table)[ranks] * (ranks > 0)
    spread = (np.cbrt(squares.sum(axis=-1) / years) - 1) * np.sqrt(4.5 * years)
    offset = np.nansum(np.euler_gamma - ranked[..., 0], axis=-1) / np.sqrt(years * np.pi**2 / 6)
    # And l times the gap below it is standard exponential.
    order = np.arange(1, reduced.shape[-1])
    depth = np.log(order) - np.log(order).mean()
    crowding = np.nansum((-np.diff(ranked) * order - 1) * depth, axis=(-2, -1))
    crowding = np.nan_to_num(crowding / np.sqrt(years * (depth**2).sum()))
    return spread / _ABSORBED[0], offset / _ABSORBED[1], crowding / _ABSORBED[2]


def ranks_disagree(reduced: NDArray) -> NDArray:
    """Of (cells, years, rank) variates, or of (cells, directions, years, rank) under one law."""
    scores = _rank_scores(reduced)
    if reduced.ndim == 4:  # the directions are worth about two independent ones
        known = ~np.isnan(scores[1])
        scores = tuple(np.sqrt(2) * np.nansum(x * known, 1) / known.sum(1) for x in scores)  # type: ignore[assignment]
    spread, offset, crowding = scores
    worst = np.fmax(np.fmax(spread, np.abs(offset) - 0.25), (offset + crowding) / np.sqrt(2))
    return caution_where(worst > _RANK_LIMIT, Caution.RANKS_DISAGREE)


def separate_fit(reduced: NDArray, holds_shape: bool) -> tuple[NDArray, NDArray]:
    """The GEV of (cells, years, rank) variates, and its likelihood ratio to their own law."""
    seen = observe(reduced)
    held = np.full(len(reduced), 0.0 if holds_shape else np.nan)
    is_usable = (seen.blocks >= FEWEST_EXTREMES) & np.isfinite(seen.highest - seen.lowest)
    own = estimate(Estimator(hold_shape=holds_shape), seen, held, is_usable, with_covariance=False)
    values, weights = seen.samples.values, seen.samples.tail_weights
    ratio = 2 * (own.log_likelihood + np.nansum(values + weights * np.exp(-values), axis=1))
    return own.parameters, np.maximum(ratio, 0)


def separate_pvalue(reduced: NDArray, holds_shape: bool, design_effect: NDArray) -> NDArray:
    ratio = separate_fit(reduced, holds_shape)[1]
    return chdtrc(len(PARAMETERS) - holds_shape, ratio / design_effect)


def of_directions(reduced: NDArray, spec: Spec, design_effect: NDArray) -> NDArray:
    """For (cells, directions, years, rank) variates under one law. Durations serve too."""
    cells, directions, _, ranks = reduced.shape
    flat = reduced.reshape(-1, *reduced.shape[2:])
    pvalues = separate_pvalue(flat, spec.holds_shape, np.repeat(design_effect, directions))
    lowest = np.fmin.reduce(pvalues.reshape(cells, directions), axis=1)
    caution = caution_where(lowest < _MISFIT, Caution.PARTS_DISAGREE)
    years = (~np.isnan(reduced[..., 0])).any(axis=1).sum(axis=1)
    highest = np.fmax.reduce(reduced, axis=(1, 2, 3))
    # Every direction counts as a storm here, which only makes the test milder.
    caution |= improbable_maximum(
        highest, years * directions, (~np.isnan(reduced)).sum(axis=(1, 2, 3)), spec
    )
    return caution | ranks_disagree(reduced) if ranks > 1 else caution
