"""Fitting a censored max-stable process to one cell's series, stage by stage."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.calendars import HOUR
from xrextremes.core.cells import dense
from xrextremes.kernels.likelihood import composite
from xrextremes.kernels.likelihood.sandwich import jackknife_covariance
from xrextremes.models import laws
from xrextremes.models.design.standardising import standard_values
from xrextremes.models.families.max_stable.upcrossings import LOG_A, SIZE, SMOOTHNESS
from xrextremes.models.laws import LOCATION, SHAPE
from xrextremes.models.series import Series
from xrextremes.models.spec import Spec

BLOCKS = 40  # runs of observations that the sandwich and the bootstrap treat as independent
# The share of a block's curvature that its jackknife step leaves out. With a share of 1, the step
# explodes for the block of the worst storm.
_LEFT_OUT = 0.85
_MOST_NEIGHBOURS = 1000  # within a window
_MARGINS, _LOG_A, _SMOOTHNESS = (np.isin(range(SIZE), x) for x in (range(LOG_A), LOG_A, SMOOTHNESS))
_NO_PAIRS = composite.Pairs(np.empty(0, int), np.empty(0, int), np.empty(0), 1.0, 0.0)


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """Which composite likelihood is maximised, and how. Durations are in hours."""

    is_smith: bool
    method: str
    joint: str  # "no", "yes" or "auto"
    neighbours: int
    window: float
    min_lag: float
    margin_weight: float
    hold_shape: bool

    @classmethod
    def of(cls, spec: Spec) -> "Scheme":
        def hours(duration: str | None, default: float) -> float:
            return default if duration is None else arguments.seconds("A lag", duration) / HOUR

        return cls(
            is_smith=spec.model == "smith",
            method=spec.method,
            joint=spec.joint or "no",
            neighbours=int(spec.neighbours or _MOST_NEIGHBOURS),
            window=hours(spec.window, math.inf),
            min_lag=hours(spec.min_lag, 0.0),
            margin_weight=float(spec.margin_weight or 0.0),
            hold_shape=spec.holds_shape,
        )


class Stage(NamedTuple):
    pairs: composite.Pairs
    free: NDArray


class Plan(NamedTuple):
    """A cell's standardised record, and the stages that fit it."""

    record: composite.Record
    origin: float
    unit: float
    log_lag: float  # log Δ₀
    two_stages: list[Stage]
    joint: list[Stage]


def margins_of(excesses: NDArray, share: NDArray | float) -> NDArray:
    """The GEV of every value, from the GPD of the `share` of them that exceed the threshold."""
    return laws.shifted(excesses, np.atleast_1d(np.log(-np.log1p(-np.minimum(share, 0.99)))))


def plan_fit(scheme: Scheme, series: Series, origin: float, unit: float) -> Plan | None:
    """None if there are no pairs to show the dependence."""
    count = len(series.hours)
    edges = np.linspace(0, count, min(BLOCKS, count) + 1).astype(np.int64)
    record = composite.Record(
        standard_values(series.values, origin, unit),
        float(standard_values(series.threshold, origin, unit)),
        edges,
    )
    margins = Stage(_NO_PAIRS, _MARGINS & ~((np.arange(SIZE) == SHAPE) & scheme.hold_shape))
    if scheme.method == "independent":
        return Plan(record, origin, unit, 0.0, [margins], [])

    def listed(neighbours: int, window: float) -> tuple[NDArray, NDArray, NDArray]:
        first, second = composite.list_pairs(
            series.hours, neighbours, window + 1e-7, scheme.min_lag - 1e-7
        )
        return first, second, np.log(series.hours[second] - series.hours[first])

    first, second, log_lags = listed(scheme.neighbours, scheme.window)
    if len(first) < BLOCKS:
        return None
    typical = float(np.partition(log_lags, len(log_lags) // 2)[len(log_lags) // 2])
    weights = (1.0, -1.0) if scheme.method == "markov" else (0.0, 0.0)
    pairs = composite.Pairs(first, second, log_lags - typical, *weights)
    dependence, extra = _LOG_A | (_SMOOTHNESS & (not scheme.is_smith)), []
    if not scheme.is_smith and np.mean(np.abs(pairs.log_lag) < 0.05) > 0.8:
        # Pairs that are all one step apart can't show α. Longer ones do, and decide nothing else.
        first, second, log_lags = listed(4, math.inf)
        longer = composite.Pairs(first, second, log_lags - typical, 0.0, 0.0)
        dependence, extra = _LOG_A, [Stage(longer, _SMOOTHNESS)]
    stages = [margins, Stage(pairs, dependence), *extra, *[Stage(pairs, dependence)] * len(extra)]
    return Plan(
        record, origin, unit, typical, stages, [Stage(pairs, margins.free | dependence), *extra]
    )


def joint_stages(scheme: Scheme, plan: Plan, theta: NDArray) -> list[Stage]:
    """The joint fit, with extra weight on the margins.

    Pairs that are nearly independent add little but their misfit, so the weight grows with the
    odds of the extremal index at the typical lag.
    """
    index = min(math.erf(math.exp(theta[LOG_A]) / math.sqrt(8)), 0.95)
    weight = scheme.margin_weight * max(1.0, index / (1 - index))
    (pairs, free), *rest = plan.joint
    return [Stage(pairs._replace(pair_margins=pairs.pair_margins + weight), free), *rest]


def run(plan: Plan, stages: list[Stage], theta: NDArray, weights: NDArray | None = None) -> float:
    """Take theta through the stages. Returns the main log-likelihood, or NaN if any stage fails."""
    blocks, log_likelihood = len(plan.record.block_edges) - 1, 0.0
    for stage in stages:
        terms = composite.gather(
            plan.record, stage.pairs, np.ones(blocks) if weights is None else weights, 0, blocks
        )
        value = composite.maximise(terms, theta, stage.free)
        if math.isnan(value):
            return value
        if stage.free[LOCATION] or stage.free[LOG_A]:
            densities = terms.points[:, 1].sum()  # the weights `a` of `kernels.likelihood.terms`
            log_likelihood = value - densities * math.log(plan.unit)
    return log_likelihood


def equations(plan: Plan, stages: list[Stage], theta: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Each block's estimating equations and their slopes, and which parameters they determine."""
    blocks = len(plan.record.block_edges) - 1
    scores = np.zeros((blocks, SIZE))
    slopes = np.zeros((blocks, SIZE, SIZE))
    solved = np.zeros(SIZE, bool)
    for stage in reversed(stages):
        if (own := stage.free & ~solved).any():
            gradients, hessians = composite.block_derivatives(plan.record, stage.pairs, theta)
            scores[:, own], slopes[:, own] = gradients[:, own], hessians[:, own]
            solved |= own
    return scores, slopes, solved & (theta > composite.LOWER) & (theta < composite.UPPER)


def sandwich(scores: NDArray, slopes: NDArray, free: NDArray) -> NDArray:
    """The sandwich covariance over the blocks, with most of the jackknife's correction."""
    covariance = jackknife_covariance(
        dense(scores[None]), dense(slopes[None]), dense(free[None], bool), share=_LEFT_OUT
    )[0][0]
    # Where the data say little, the estimate leans on the faint prior, and shares its spread.
    inverse = laws.free_inverse(slopes.sum(axis=0), free)
    precision = np.resize(composite.PRIOR_PRECISION, len(free))
    return covariance + (inverse * precision) @ inverse.T


def natural(plan: Plan, theta: NDArray) -> tuple[NDArray, NDArray]:
    """(location, scale, shape, log a at one hour, α), and its derivatives in theta."""
    location, log_scale, shape, log_a, smoothness = theta
    scale, lever = plan.unit * math.exp(log_scale), -0.5 * plan.log_lag
    jacobian = np.diag([plan.unit, scale, 1.0, 1.0, 1.0])
    jacobian[LOG_A, SMOOTHNESS] = lever
    margins = [plan.origin + plan.unit * location, scale, shape]
    return np.array([*margins, log_a + lever * smoothness, smoothness]), jacobian
