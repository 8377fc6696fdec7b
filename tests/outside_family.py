"""A family defined outside the package: the generalised logistic (GLO), fitted by L-moments."""

import numpy as np
from scipy.special import log_expit

from xrextremes.core.kinds import MAXIMA
from xrextremes.models import estimators, laws
from xrextremes.models.declarations import Model
from xrextremes.models.family import Family
from xrextremes.models.observations import l_moments


def from_reduced(reduced):
    """The logistic variate whose chance of being exceeded is that of this Gumbel variate."""
    measure = np.exp(-reduced)
    return -measure - np.log(-np.expm1(-measure))


def to_reduced(logistic):
    return -np.log(-log_expit(logistic))


def moments(shape):
    """The mean and the L-scale at a location of 0 and a scale of 1 (Hosking and Wallis, 1997)."""
    l_scale = 1 / np.sinc(shape)
    return (l_scale - 1) / np.where(shape == 0, 1.0, shape), l_scale


def skew(shape):
    return shape


def by_moments(values, held_shape):
    mean, l_scale, third = l_moments(values)
    shape = np.where(np.isnan(held_shape), third / l_scale, held_shape)
    centre, spread = moments(shape)
    return np.column_stack([mean - centre * l_scale / spread, l_scale / spread, shape])


def estimate(estimator, seen, held_shape, to_fit, with_covariance):
    values, blank = np.where(to_fit[:, None], seen.leading, np.nan), np.full(len(to_fit), np.nan)
    parameters = by_moments(values, held_shape)
    if not with_covariance:
        return estimators.Estimate(parameters, blank, blank, blank)
    columns, count = np.arange(values.shape[1]), seen.size[:, None, None]
    left_out = [by_moments(np.where(columns == k, np.nan, values), held_shape) for k in columns]
    changes = (np.stack(left_out, axis=1) - parameters[:, None]) * (columns[:, None] < count)
    covariance = changes.swapaxes(1, 2) @ changes * (1 - 1 / count)
    reduced = to_reduced(laws.reduced_at(parameters, values))[:, None]
    log_likelihood = laws.log_likelihood(LOGISTIC, parameters[:, None], reduced, 1.0)
    score = parameters[:, laws.SHAPE] / np.sqrt(covariance[:, laws.SHAPE, laws.SHAPE])
    return estimators.Estimate(parameters, covariance, log_likelihood, score)


LOGISTIC = laws.Distribution(from_reduced, to_reduced, moments, skew, estimate)


class Logistic(Family):
    name = "logistic"
    title = "a generalised logistic fit"
    models = (
        Model(name="glo", label="GLO", description="generalised logistic", samples=(MAXIMA,)),
    )
    distribution = LOGISTIC
    methods = ("pwm",)
    options = ("shape",)
