"""The shape that maximises the sum of several cells' profile likelihoods, and its variance."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from xrextremes.core.cells import Arrays, dense
from xrextremes.core.flags import Status
from xrextremes.kernels.likelihood.shape_profile import shape_profiles, shape_scores
from xrextremes.models.estimators import starting_values
from xrextremes.models.family import Family
from xrextremes.models.observations import design_effect_in, last_of_block
from xrextremes.models.screen import screen
from xrextremes.models.spec import Spec
from xrextremes.models.years import at_extremes, yearly_counts

_STEP = 0.05
_SMALL_SAMPLE = 1.15  # by which the deviance of a few dozen values exceeds its χ²
_LEAST_APART = 0.02  # share of that deviance that is expected even of near copies
_MARGIN = 1.0  # standard errors of the deviance that are put down to chance
_UNEVEN = 0.005  # p-value
_UNSEEN_STORMS = 1.3  # a record without great storms has too low a shape, and hides their sharing
SHAPES = np.arange(-19, 42) * _STEP
_QUARTIC = np.linalg.inv(np.vander(np.arange(-2.0, 3), increasing=True))


def profiles(family: Family, spec: Spec, /, **batch: NDArray) -> Arrays:
    """Each cell's `own` profile at the `SHAPES`, and the `profile` that it adds to a sum."""
    seen, batch = screen(family, spec, batch)
    start = starting_values(seen, np.zeros(len(seen.size)), batch["status"] == Status.OK)
    own = shape_profiles(seen.samples, start, spec.kind.over_threshold, SHAPES)
    # A cell with no maximum of its own is given the window's shape, but must not drag it along.
    best = highest_peak(own)
    usable = ~np.isnan(best["shape"])
    added = {
        "profile": np.where(usable[:, None], own, 0.0),
        "peak": np.where(usable, best["peak"], 0.0),
    }
    return added | {"own": own, "usable": usable}


def highest_peak(profile: NDArray) -> Arrays:
    """The highest interior maximum, refined on the quartic through five nodes."""
    views = np.lib.stride_tricks.sliding_window_view(profile, 5, axis=1)
    is_peak = (
        (views[..., 2] > views[..., 1])
        & (views[..., 2] >= views[..., 3])
        & ~np.isnan(views).any(axis=2)
    )
    best = np.argmax(np.where(is_peak, views[..., 2], -np.inf), axis=1)
    around = views[np.arange(len(best)), best]
    # Not a matrix product, whose rounding would depend on the size of the batch.
    _, first, second, third, fourth = (_QUARTIC[:, None] * (around - around[:, 2:3])).sum(axis=2)
    x = np.zeros(len(best))
    for _ in range(4):
        bend = 2 * second + x * (6 * third + 12 * x * fourth)
        x = np.clip(x - (first + x * (2 * second + x * (3 * third + 4 * x * fourth))) / bend, -1, 1)
    shape = np.where(is_peak.any(axis=1) & (bend < 0), SHAPES[best + 2] + _STEP * x, np.nan)
    peak = around[:, 2] + x * (first + x * (second + x * (third + x * fourth)))
    return {"shape": shape, "information": -bend / _STEP**2, "peak": peak}


def variances(window: Arrays) -> tuple[NDArray, NDArray, NDArray]:
    """The shared shape's variance, what intervals add to it, and whether the shapes clearly differ.

    Shared storms multiply the variance by Kish's design effect. Differences between the cells add
    a random effect, estimated from the `deviance` of one shape against one each.
    """
    count, information = window["count"], window["information"] / design_effect_in(window)
    effect = np.clip((dense(window["scores"]) ** 2).sum(axis=1) / window["squares"], 1, count)
    expected = _SMALL_SAMPLE * np.maximum(count - effect, _LEAST_APART * count)
    deviance, freedom = window["deviance"] / design_effect_in(window), np.maximum(count - 1, 1)
    excess = np.maximum(deviance - expected * (1 + _MARGIN * np.sqrt(2 / freedom)), 0.0)
    is_uneven = chdtrc(freedom, deviance / _SMALL_SAMPLE) < _UNEVEN
    unseen = np.minimum(_UNSEEN_STORMS * effect, count) - effect
    return effect / information, (unseen + excess) / information, is_uneven


def deviance(own: NDArray, shape: NDArray) -> NDArray:
    """Twice the fall of each cell's own profile at the shared shape."""
    nearest = np.abs(SHAPES - np.nan_to_num(shape)[:, None]).argmin(axis=1)
    return 2 * (np.fmax.reduce(own, axis=1) - own[np.arange(len(own)), nearest])


def yearly_scores(spec: Spec, years: NDArray, parameters: NDArray, batch: Arrays) -> Arrays:
    """The shape's `scores` by year, their `squares`, and the other parameters' `drift`."""
    values: NDArray = batch["extremes"].astype(float)
    weights: NDArray = np.zeros(values.shape)
    cells = len(parameters)
    if not spec.kind.over_threshold:
        ranked = -np.sort(-values.reshape(*values.shape[:2], -1), axis=2)
        values, weights = ranked.reshape(cells, -1), last_of_block(ranked).reshape(cells, -1)
    scores, drift = shape_scores(
        dense(values), dense(weights), parameters, spec.kind.over_threshold
    )
    # A cell's true shape differs a little from the window's; that offset is no sampling error.
    offset = scores.sum(axis=1) / (~np.isnan(values)).sum(axis=1)
    scores = np.where(np.isnan(values), 0.0, scores - offset[:, None])
    year = at_extremes(spec, years, batch).reshape(cells, -1)
    yearly = yearly_counts(np.unique(years), year, np.nan_to_num(scores))
    return {"scores": yearly, "squares": (yearly**2).sum(axis=1), "drift": drift}
