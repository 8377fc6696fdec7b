"""One cell's exceedances as a rate and a GPD that follow the season and covariates, month by month.

Everything is estimated again without each group of half-years, which all cells share.
"""

import dataclasses
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.calendars import HOUR
from xrextremes.core.flags import Status
from xrextremes.core.kinds import PEAKS
from xrextremes.kernels.likelihood.composite import PRIOR_PRECISION
from xrextremes.kernels.likelihood.stationary import Prior
from xrextremes.models import laws
from xrextremes.models.design.covariates import covariate_failures
from xrextremes.models.design.formula import OF_STORMS, Formula, Term
from xrextremes.models.design.regression import Points, Regression, from_stationary, regress_counts
from xrextremes.models.design.standardising import Standardisation
from xrextremes.models.estimators import prior_covariance
from xrextremes.models.families.max_stable import composite
from xrextremes.models.families.max_stable.upcrossings import LOG_A, SIZE, SMOOTHNESS
from xrextremes.models.laws import LOCATION, LOG_RATE, SCALE, SHAPE
from xrextremes.models.series import GROUPS, Series, month_numbers, storms_among
from xrextremes.models.spec import Spec

_ANCHOR = 4.0  # storms of every season that are added, so that a calm month can't run wild
_ANCHOR_VARIATES = 2 + np.sqrt(2) * np.array([-1, 1])  # Gauss and Laguerre's, with their weights
_ANCHOR_WEIGHTS = (4 - _ANCHOR_VARIATES) / 4
_DEPENDENCE = tuple(Term(x, LOG_RATE, covariate=OF_STORMS) for x in ("log_a_at_1h", "smoothness"))


def waves(spec: Spec, months: NDArray) -> dict[str, NDArray]:
    """The season's harmonics in the middle of these months, counted from any January."""
    angle = (months + 0.5) * np.pi / 6
    orders = range(1, (spec.seasons or 0) + 1)
    return {f"{x.__name__}{k}": x(k * angle) for k in orders for x in (np.cos, np.sin)}


def formula_of(spec: Spec) -> Formula:
    """That of peaks, with the dependence where every max-stable fit has it.

    The scale takes one harmonic only: a few hundred exceedances can't show more.
    """
    names = tuple(waves(spec, np.zeros(1)))
    scale, rate = (*names[:2], *spec.scale_covariates), (*names, *spec.rate_covariates)
    of_peaks = dataclasses.replace(spec, kind=PEAKS, scale_covariates=scale, rate_covariates=rate)
    terms = Formula.of(of_peaks).terms
    return Formula((*terms[:LOG_A], *_DEPENDENCE, *terms[LOG_A:]), log_scale=True)


class Replicates(NamedTuple):
    coefficients: NDArray  # (1 + GROUPS, terms)
    vague: NDArray  # the covariance that is the priors', and that no left-out year shows
    storms: float


@dataclass(frozen=True)
class Estimation:
    spec: Spec
    prior: Prior

    def of(
        self, series: Series, covariates: dict[str, NDArray], start: NDArray
    ) -> Replicates | Status:
        """`covariates` are of each month with a value, about their mean. `start` is a plain GPD."""
        formula, is_event = formula_of(self.spec), ~np.isnan(series.values)
        months, month = np.unique(
            month_numbers(self.spec, series.hours * HOUR), return_inverse=True
        )
        # Twelve more months hold the anchors.
        values = {name: np.pad(x, (0, 12)) for name, x in covariates.items()}
        values |= waves(self.spec, np.append(months, np.arange(12)))
        columns = formula.columns(values | {OF_STORMS: np.zeros(len(months) + 12)}).T[None]
        is_kept = np.append(months // 6 % GROUPS, [-2] * 12) != np.arange(-1, GROUPS)[:, None]
        of_rate = (formula.roles == LOG_RATE) & (np.arange(len(formula.terms)) >= SIZE)
        of_excess = formula.roles != LOG_RATE
        parts = [
            Formula(tuple(itertools.compress(formula.terms, x)), True) for x in (of_excess, of_rate)
        ]
        for part, own in zip(parts, (of_excess, of_rate), strict=True):
            for has_failed, status in covariate_failures(part, columns[:, own], is_kept[:1]):
                if has_failed.any():
                    return status
        storms = storms_among(series.hours[is_event])
        per_storm = is_event.sum() / storms
        found = np.zeros((1 + GROUPS, len(formula.terms)))
        vague = np.zeros((len(formula.terms),) * 2)
        found[:, of_excess], covariance = self._excesses(
            parts[0], columns[:, of_excess], is_kept, month[is_event], series, start, per_storm
        )
        if self.spec.prior is not None:
            vague[np.ix_(of_excess, of_excess)] = prior_covariance(self.prior, covariance)
        anchors = np.full(12, _ANCHOR * per_storm / 12 * bool(self.spec.seasons))
        counts = np.append(np.bincount(month, is_event), anchors) * is_kept
        exposure = np.append(np.bincount(month), anchors / is_event.mean()) * is_kept
        everywhere = np.ones(1 + GROUPS, bool)
        found[:, of_rate] = regress_counts(
            parts[1], counts, exposure, columns[:, of_rate], everywhere
        ).theta
        if not np.isfinite(found).all():
            return Status.NO_MAXIMUM
        dependence = self._dependence(series, months[month] // 6, start)
        if isinstance(dependence, Status):
            return dependence
        found[:, LOG_A:SIZE], vague[LOG_A:SIZE, LOG_A:SIZE] = dependence
        return Replicates(found, vague, storms)

    def _excesses(
        self,
        formula: Formula,
        columns: NDArray,
        is_kept: NDArray,
        month: NDArray,
        series: Series,
        start: NDArray,
        per_storm: float,
    ) -> tuple[NDArray, NDArray]:
        """Each storm counts once, so that a prior has its due weight beside a dense series."""
        values = series.values[~np.isnan(series.values)]
        weights = np.full(len(month), 1 / per_storm)
        if self.spec.seasons:
            month = np.append(month, np.repeat(np.arange(-12, 0), 2))
            values = np.append(values, np.tile(laws.level_at(start, _ANCHOR_VARIATES), 12))
            weights = np.append(weights, np.tile(_ANCHOR * _ANCHOR_WEIGHTS / 12, 12))
        kept = np.where(is_kept[:, month], values, np.nan)[:, None]
        points = Points(kept, weights[None, None], np.zeros((1, 1, len(month))))
        starts, columns = np.tile(start, (len(kept), 1)), columns[:, :, month]
        units = Standardisation.of(
            formula, starts[:, LOCATION], starts[:, SCALE], columns, points.present
        )
        free = np.ones((1, len(formula.terms)), bool)
        free[:, LOCATION], free[:, SHAPE] = False, self.spec.shape_rule != "fixed"
        regression = Regression.of(points, columns, units, self.prior)
        found = regression.in_own_units(regression.maximise(from_stationary(formula, starts), free))
        return found.theta, found.covariance[0]

    def _dependence(
        self, series: Series, half_years: NDArray, start: NDArray
    ) -> tuple[NDArray, NDArray] | Status:
        """Under constant margins. One Newton step stands for each refit."""
        scheme = dataclasses.replace(composite.Scheme.of(self.spec), hold_shape=True)
        margins = composite.margins_of(start[None], np.mean(~np.isnan(series.values)))[0]
        if (plan := composite.plan_fit(scheme, series, *margins[:SHAPE])) is None:
            return Status.TOO_SHORT
        blocks, firsts = np.unique(half_years, return_index=True)
        edges = np.append(firsts, len(half_years))
        plan = plan._replace(record=plan.record._replace(block_edges=edges))
        theta = np.zeros(SIZE)
        theta[SHAPE], theta[SMOOTHNESS] = start[SHAPE], 2.0 if scheme.is_smith else 1.0
        if np.isnan(composite.run(plan, plan.two_stages, theta)):
            return Status.NO_MAXIMUM
        scores, slopes, free = composite.equations(plan, plan.two_stages, theta)
        coefficients, jacobian = composite.natural(plan, theta)
        lever = (jacobian @ laws.free_inverse(slopes.sum(axis=0), free))[LOG_A:]
        moves = (blocks % GROUPS == np.arange(-1, GROUPS)[:, None]) @ scores @ lever.T
        return coefficients[LOG_A:] + moves, (lever * PRIOR_PRECISION) @ lever.T
