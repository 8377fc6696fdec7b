"""Derivatives and densities against numerical differentiation."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests import plain
from xrextremes.kernels.elementary import vector_exp, vector_log
from xrextremes.kernels.likelihood.pairs import pair_terms
from xrextremes.kernels.likelihood.stationary import (
    NO_PRIOR,
    Samples,
    load,
    negative_log_likelihood,
    new_points,
)
from xrextremes.kernels.likelihood.terms import growth, point_terms

UPPER_TRIANGLE = np.triu_indices(3)


def test_log_and_exp_are_good_to_the_last_digits():
    both = numba.njit(lambda x: [(vector_log(np.exp(v)), vector_exp(v)) for v in x])
    x = np.concatenate([np.linspace(-699, 699, 5001), np.linspace(-1, 1, 5001)])
    logs, powers = np.array(both(x)).T
    assert_allclose(logs, np.log(np.exp(x)), rtol=1e-15, atol=3e-16)
    assert_allclose(powers, np.exp(x), rtol=1e-15)


@pytest.mark.parametrize("shape", [-0.4, -0.0101, -1e-7, 0.0, 0.0099, 0.3, 0.9])
@pytest.mark.parametrize("z", [-0.9, 0.3, 2.0])
def test_point_terms(shape, z):
    def value(theta):
        law = stats.genextreme(-theta[2], theta[0], np.exp(theta[1]))
        return -(law.logpdf(z) - law.logcdf(z)) - 3 * law.logcdf(z)

    terms, point = point_terms(z, shape, 1.0, 3.0), np.array([0.0, 0.0, shape])
    assert terms[0] == pytest.approx(value(point), rel=1e-12)
    assert_allclose(terms[1:4], plain.jacobian(value, point), rtol=1e-6, atol=1e-8)
    assert_allclose(terms[4:], plain.hessian(value, point)[UPPER_TRIANGLE], rtol=2e-5, atol=1e-6)


@numba.njit
def likelihood_of(samples, theta):
    points = new_points(samples.values.shape[1], NO_PRIOR)
    gradient, hessian = np.zeros(3), np.zeros((3, 3))
    load(points, samples, 0, 0.0, 1.0)
    return negative_log_likelihood(points, theta, gradient, hessian), gradient, hessian, points.rows


def peaks_over_zero(values):
    count = len(values)
    return Samples(values[None], np.zeros((1, count)), np.zeros(1), np.full(1, float(count)))


@pytest.mark.parametrize("shape", [-0.45, -0.0101, 0.0, 0.0099, 0.0101, 0.4, 1.9])
@pytest.mark.parametrize("count", [7, 48, 101, 3000])  # the product of 3000 factors can overflow
def test_peaks_summed_together_match_their_own_terms(shape, count):
    values = np.linspace(0.01, 2, count)
    value, gradient, hessian, rows = likelihood_of(peaks_over_zero(values), np.array([0, 0, shape]))
    each = np.array([point_terms(z, shape, 1.0, 0.0) for z in values])
    total = each.sum(axis=0) + point_terms(0.0, shape, 0.0, count)
    # Near a shape of 0.01, either way rounds each point's second derivative to about 1e-11.
    assert_allclose([value, *gradient, *hessian[UPPER_TRIANGLE]], total, 1e-12, 1e-10 * count)
    assert_allclose(rows[3:, :count].T, each[:, [1, 4, 5, 6]], rtol=1e-12, atol=1e-14)


def test_two_peaks_outside_the_support_do_not_cancel():
    samples = peaks_over_zero(np.append(np.linspace(0.1, 1, 62), [3, 4]))
    assert likelihood_of(samples, np.array([0, 0, -0.5]))[0] == np.inf


@pytest.mark.parametrize("shape", [-0.3, -0.0041, 1e-9, 0.0039, 0.5])
def test_growth(shape):
    value, slope, bend = growth(5.0, shape)
    assert value == pytest.approx(np.expm1(5 * shape) / shape, rel=1e-12)
    slopes = plain.jacobian(lambda x: np.array(growth(5.0, x[0])), np.array([shape]))[:, 0]
    assert_allclose([slope, bend], slopes[:2], rtol=1e-7)


def pair_cdf(w, a):
    z1, z2 = np.exp(w)
    p = a / 2 + np.log(z2 / z1) / a
    return np.exp(-stats.norm.cdf(p) / z1 - stats.norm.cdf(a - p) / z2)


@pytest.mark.parametrize("a", [0.3, 1.0, 4.0])
@pytest.mark.parametrize("seen", [(False, False), (True, False), (False, True), (True, True)])
def test_pair_density_in_each_censoring_case(a, seen):
    w = np.where(seen, [1.5, 1.3], 1.0)

    def cdf(x):
        return pair_cdf(x, a)

    numerical = {
        (False, False): cdf(w),
        (True, False): plain.jacobian(cdf, w)[0],
        (False, True): plain.jacobian(cdf, w)[1],
        (True, True): plain.hessian(cdf, w)[0, 1],
    }[seen]
    terms = pair_terms(*w, np.log(a), *seen)
    assert np.exp(-terms[0] - w[list(seen)].sum()) == pytest.approx(numerical, rel=2e-6)

    def value(x):
        return pair_terms(x[0], x[1] if any(seen) else x[0], x[2], *seen)[0]

    point = np.array([*w, np.log(a)])
    assert_allclose(terms[1:4], plain.jacobian(value, point), rtol=1e-6, atol=1e-9)
    assert_allclose(terms[4:], plain.hessian(value, point)[UPPER_TRIANGLE], rtol=1e-5, atol=1e-6)


def test_pair_density_far_in_the_normal_tail():
    terms = pair_terms(1.0, 5.0, np.log(0.1), True, False)
    assert terms[0] == pytest.approx(np.exp(-1.0), rel=1e-9)
    unlikely = pair_terms(5.0, 1.0, np.log(0.1), True, False)[0]
    assert unlikely == pytest.approx(np.exp(-1.0) - stats.norm.logcdf(0.05 - 40), rel=1e-10)
