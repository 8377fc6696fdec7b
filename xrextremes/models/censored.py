"""Fitting a censored max-stable process to one cell's series, stage by stage."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.calendars import HOUR, to_seconds
from xrextremes.core.cells import Arrays, Input, dense, once
from xrextremes.core.results import inputs_of
from xrextremes.kernels import composite
from xrextremes.kernels.sandwich import jackknife_covariance

BLOCKS = 40  # runs of observations that the sandwich and the bootstrap treat as independent
_MOST_NEIGHBOURS = 1000  # within a window
_MARGINS, _SIZE, _SMOOTHNESS = np.arange(5) < 3, np.arange(5) == 3, np.arange(5) == 4
_NO_PAIRS = composite.Pairs(np.empty(0, int), np.empty(0, int), np.empty(0), 1.0, 0.0)


class Series(NamedTuple):
    """One cell's observations, turned so that extremes are high. Censored values are NaN."""

    hours: NDArray
    values: NDArray
    threshold: float


def series_inputs(sample: xr.Dataset) -> dict[str, Input]:
    """The variables that `each_series` takes."""
    count = sample.attrs["sampling_times"]
    if sample.sizes.get("observation") != count or sample.sizes.get("time_byte") != -(-count // 8):
        raise ValueError(
            "This sample has been cut along its sampling times, which no longer match its "
            "exceedances. Select the times in the raw series, and sample it again."
        )
    return inputs_of(
        sample, "extremes", "event_index", "observed_bits", "sampling_time", "threshold"
    )


def observation_counts(batch: Arrays) -> NDArray:
    return np.bitwise_count(batch["observed_bits"].astype(np.uint8)).sum(axis=1)


def each_series(sign: int, batch: Arrays, wanted: NDArray) -> Iterator[tuple[int, Series]]:
    hours = to_seconds(once(batch["sampling_time"])) / HOUR
    for cell in np.flatnonzero(wanted):
        values, is_event = np.full(hours.shape[1], np.nan), ~np.isnan(batch["extremes"][cell])
        values[batch["event_index"][cell, is_event].astype(int)] = (
            sign * batch["extremes"][cell, is_event]
        )
        seen = np.unpackbits(batch["observed_bits"][cell].astype(np.uint8), count=len(values)).view(
            bool
        )
        yield (
            int(cell),
            Series(hours[cell % len(hours)][seen], values[seen], sign * batch["threshold"][cell]),
        )


@dataclass(frozen=True)
class Scheme:
    """Which composite likelihood is maximised, and how. Durations are in hours."""

    is_smith: bool
    method: str
    joint: str  # "no", "yes" or "auto"
    neighbours: int
    window: float
    min_lag: float
    margin_weight: float

    @classmethod
    def of(cls, attrs: Mapping[Any, Any]) -> "Scheme":
        def hours(key: str, default: float) -> float:
            return arguments.seconds(key, attrs[key]) / HOUR if key in attrs else default

        neighbours = int(attrs.get("neighbours", _MOST_NEIGHBOURS))
        window, min_lag = hours("window", math.inf), hours("min_lag", 0.0)
        return cls(
            attrs["model"] == "smith",
            attrs["method"],
            attrs["joint"],
            neighbours,
            window,
            min_lag,
            float(attrs.get("margin_weight", 0.0)),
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


def plan_fit(scheme: Scheme, series: Series, origin: float, unit: float) -> Plan | None:
    """None if there are no pairs to show the dependence."""
    count = len(series.hours)
    edges = np.linspace(0, count, min(BLOCKS, count) + 1).astype(np.int64)
    record = composite.Record(
        (series.values - origin) / unit, (series.threshold - origin) / unit, edges
    )
    margins = Stage(_NO_PAIRS, _MARGINS)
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
    dependence, extra = _SIZE | (_SMOOTHNESS & (not scheme.is_smith)), []
    if not scheme.is_smith and np.mean(np.abs(pairs.log_lag) < 0.05) > 0.8:
        # Pairs that are all one step apart can't show α. Longer ones do, and decide nothing else.
        first, second, log_lags = listed(4, math.inf)
        longer = composite.Pairs(first, second, log_lags - typical, 0.0, 0.0)
        dependence, extra = _SIZE, [Stage(longer, _SMOOTHNESS)]
    stages = [margins, Stage(pairs, dependence), *extra, *[Stage(pairs, dependence)] * len(extra)]
    return Plan(
        record, origin, unit, typical, stages, [Stage(pairs, _MARGINS | dependence), *extra]
    )


def joint_stages(scheme: Scheme, plan: Plan, theta: NDArray) -> list[Stage]:
    """The joint fit, with extra weight on the margins.

    Pairs that are nearly independent add little but their misfit, so the weight grows with the
    odds of the extremal index at the typical lag.
    """
    index = min(math.erf(math.exp(theta[3]) / math.sqrt(8)), 0.95)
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
        if stage.free[0] or stage.free[3]:
            log_likelihood = value - terms.points[:, 1].sum() * math.log(plan.unit)
    return log_likelihood


def equations(plan: Plan, stages: list[Stage], theta: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Each block's estimating equations and their slopes, and which parameters they determine."""
    blocks = len(plan.record.block_edges) - 1
    scores, slopes, solved = np.zeros((blocks, 5)), np.zeros((blocks, 5, 5)), np.zeros(5, bool)
    for stage in reversed(stages):
        if (own := stage.free & ~solved).any():
            gradients, hessians = composite.block_derivatives(plan.record, stage.pairs, theta)
            scores[:, own], slopes[:, own] = gradients[:, own], hessians[:, own]
            solved |= own
    return scores, slopes, solved & (theta > composite.LOWER) & (theta < composite.UPPER)


def sandwich(scores: NDArray, slopes: NDArray, free: NDArray) -> NDArray:
    """With most of the jackknife's correction: all of it explodes for the worst storm's block."""
    covariance = jackknife_covariance(
        dense(scores[None]), dense(slopes[None]), dense(free[None], bool), 0.85
    )[0][0]
    # Where the data say little, the estimate leans on the faint prior, and shares its spread.
    total = np.where(np.outer(free, free), slopes.sum(axis=0), np.eye(len(free)))
    if not np.isfinite(covariance).all():
        return covariance
    inverse = np.linalg.inv(total)
    return (
        covariance
        + (inverse * (np.resize(composite.PRIOR_PRECISION, len(free)) * free)) @ inverse.T
    )


def natural(plan: Plan, theta: NDArray) -> tuple[NDArray, NDArray]:
    """(location, scale, shape, log a at one hour, α), and its derivatives in theta."""
    scale, lever = plan.unit * math.exp(theta[1]), -0.5 * plan.log_lag
    jacobian = np.diag([plan.unit, scale, 1.0, 1.0, 1.0])
    jacobian[3, 4] = lever
    values = [
        plan.origin + plan.unit * theta[0],
        scale,
        theta[2],
        theta[3] + lever * theta[4],
        theta[4],
    ]
    return np.array(values), jacobian
