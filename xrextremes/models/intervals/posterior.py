"""Credible intervals, and predictive levels, which allow for their own error."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.cells import dense
from xrextremes.core.flags import Status
from xrextremes.kernels.likelihood import posterior
from xrextremes.kernels.likelihood.stationary import Samples
from xrextremes.models.intervals.by_year import worth_and_quantile
from xrextremes.models.intervals.levels import IntervalMethod, LevelBatch, Levels, symmetric, widen
from xrextremes.models.intervals.likelihood import PROFILE, yearly_derivatives
from xrextremes.models.observations import observations_of, observe

_SOUND = 0.1  # share of the highest shapes; with more, the prior's end decides the levels
_USUAL_FAILURE = -0.5  # most likelihoods without a maximum rise towards a shape of -1
_Given = tuple[Samples, NDArray, NDArray, NDArray]


class Evidence(NamedTuple):
    """What the posterior of a batch is made from."""

    samples: Samples
    guess: NDArray  # of the shape; NaN leaves a cell out
    priors: NDArray  # (cells, 4), as `kernels.stationary.Prior`
    worth: NDArray  # (cells, periods + 1): what a value counts for
    other_variance: NDArray | None = None  # of each level, from errors that the posterior lacks

    def by_worth(self, reduced: NDArray) -> Iterator[tuple[Any, _Given, NDArray]]:
        """Columns of the variates that share one posterior, with the kernels' arguments."""
        is_shared = (self.worth == self.worth[:, :1]).all()
        for columns in [slice(None)] if is_shared else np.arange(reduced.shape[1])[:, None]:
            worth = dense(self.worth[:, columns][:, 0])
            given = (self.samples, dense(self.guess), dense(self.priors), worth)
            yield columns, given, dense(reduced[:, columns])


def own_evidence(batch: LevelBatch) -> Evidence:
    """Of a record with one law. A likelihood without a maximum still has a posterior."""
    fitted, shape = batch.fitted, batch.law.shape
    priors = np.tile(batch.options.shape_prior or batch.estimator.prior, (len(shape), 1))
    guess = shape
    if batch.spec.shape_rule == "fixed":
        priors[:, 2], priors[:, 3] = shape, np.inf
    else:
        is_rescued = (fitted["status"] == Status.NO_MAXIMUM) & (fitted.get("zero_blocks", 0) == 0)
        guess = np.where(is_rescued, _USUAL_FAILURE, shape)
    free = [True, True, batch.spec.shape_rule != "fixed"]
    worth = worth_and_quantile(batch, yearly_derivatives(batch, True), free)["worth"]
    return Evidence(observations_of(fitted).samples, guess, priors, worth)


def _if_sound(batch: LevelBatch, at_top: NDArray, results: NDArray) -> NDArray:
    results[np.isnan(batch.law.shape) & ~(at_top < _SOUND)] = np.nan
    return results


@dataclasses.dataclass(frozen=True)
class _Posterior:
    evidence: Callable[[LevelBatch], Evidence]

    def bounds(self, batch: LevelBatch) -> Levels:
        evidence, bounds = self.evidence(batch), np.empty((*batch.reduced.shape, 2))
        for columns, given, reduced in evidence.by_worth(batch.reduced):
            outside = 1 - batch.options.upper_probability
            found, at_top = posterior.credible_bounds(*given, reduced, outside)
            bounds[:, columns] = _if_sound(batch, at_top, found)[:, :-1]
        levels = Levels(bounds, found[:, -1])
        if evidence.other_variance is None:
            return levels
        move = batch.options.quantile * np.sqrt(evidence.other_variance)
        return widen(batch.level, levels, symmetric(batch.level, move))

    def predictive(self, batch: LevelBatch) -> NDArray:
        evidence = self.evidence(batch)
        levels = _predictive(batch, evidence, batch.reduced)
        if evidence.other_variance is None:
            return levels
        # A small error raises the level by its variance over twice the tail's scale there. In a
        # steep tail the rise is only in proportion to the error.
        scale = 2 * (levels - _predictive(batch, evidence, batch.reduced - 0.5))
        return levels + np.hypot(2 * scale, np.sqrt(2 * evidence.other_variance)) - 2 * scale


def _predictive(batch: LevelBatch, evidence: Evidence, reduced: NDArray) -> NDArray:
    levels, exposure = np.empty(reduced.shape), dense(batch.recurrence.exposure(batch.fitted))
    for columns, given, own in evidence.by_worth(reduced):
        found, _, at_top = posterior.predict(*given, exposure, own, np.empty((len(own), 0)))
        levels[:, columns] = _if_sound(batch, at_top, found)
    return levels


def credible(
    evidence: Callable[[LevelBatch], Evidence], inputs: Any = PROFILE.inputs
) -> IntervalMethod:
    own = _Posterior(evidence)
    return IntervalMethod(
        bounds=own.bounds,
        predictive=own.predictive,
        inputs=inputs,
        needs_gev=True,
        includes_rate=True,
        cells_per_task=4096,
    )


CREDIBLE = credible(own_evidence)


def predict_maxima(
    maxima: NDArray, spread: float, chances: NDArray, levels: NDArray
) -> tuple[NDArray, NDArray]:
    """The levels of some (cells, k) chances, and the chances of some levels, for the next block.

    The shape has a normal prior of this spread around 0.
    """
    ones = np.ones(len(maxima))
    given = (np.zeros(len(ones)), np.outer(ones, [0, 0, 0, spread**-2]), ones, ones)
    reduced = dense(-np.log(-np.log1p(-chances)))
    return posterior.predict(observe(maxima).samples, *given, reduced, dense(levels))[:2]
