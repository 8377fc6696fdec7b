"""The kriging, against the textbook's linear system and against simulated fields."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from xrextremes.measurements import kriging
from xrextremes.measurements.kriging import Network


def simulated(count, seed):
    rng = np.random.default_rng(seed)
    points, heights = rng.uniform(0, 300, (count, 3)) * [1, 1, 0], rng.normal(size=(count, 1))
    covariance = 4 * np.exp(-cdist(points, points) / 60) + np.eye(count)
    return (
        points,
        heights,
        1.5 * heights[:, 0] + np.linalg.cholesky(covariance) @ rng.normal(size=count),
    )


def field_of(points, heights, values, noise=0.0):
    rows = np.repeat(values[:, None], 4, axis=1)
    return Network(points, heights, False).field(rows, np.full(len(values), noise), 3.0)


def textbook(field, values, points, heights):
    """Ordinary kriging, with the prior on the slope as one more term of the covariance."""
    network, model = field.network, field.model
    slopes = [network.design(x)[:, 1:] for x in (network.covariates, heights)]
    among = model.of_sites(cdist(network.points, network.points), field.noise)
    towards = model.between(cdist(network.points, points)) + slopes[0] @ slopes[1].T
    system = np.pad(among + slopes[0] @ slopes[0].T, (0, 1), constant_values=1)
    system[-1, -1] = 0
    right = np.vstack([towards, np.ones(len(points))])
    weights = np.linalg.solve(system, right)
    variance = model.sill + model.nugget + slopes[1].ravel() ** 2 - (weights * right).sum(axis=0)
    return values @ weights[:-1], field.scatter**2 * variance


def test_it_solves_the_kriging_system():
    points, heights, values = simulated(30, 0)
    field = field_of(points[:18], heights[:18], values[:18])
    (found,) = kriging.predict([field], field.network.around(points[18:], heights[18:]))
    mean, variance = textbook(field, values[:18], points[18:], heights[18:])
    assert_allclose(found.rows[:, 0], mean)
    assert_allclose(found.variance, variance)


def test_the_variance_from_the_nearest_sites_is_nearly_that_from_all():
    points, heights, values = simulated(400, 1)
    field = field_of(points[:300], heights[:300], values[:300])
    (found,) = kriging.predict([field], field.network.around(points[300:], heights[300:]))
    mean, variance = textbook(field, values[:300], points[300:], heights[300:])
    assert_allclose(found.rows[:, 0], mean)
    assert_allclose(found.variance, variance, rtol=0.02)


def test_a_site_is_left_out_exactly():
    points, heights, values = simulated(15, 2)
    field = field_of(points, heights, values, 0.5)
    design = field.design[:, 1:]
    covariance = field.model.of_sites(cdist(points, points), field.noise) + design @ design.T + 1e7
    for k in range(15):
        rest = np.arange(15) != k
        weights = np.linalg.solve(covariance[rest][:, rest], covariance[rest, k])
        variance = covariance[k, k] - weights @ covariance[rest, k]
        assert_allclose(field.left_out.value[k], weights @ values[rest], atol=1e-5)
        assert_allclose(field.left_out.error[k], 3 * np.sqrt(variance), 1e-5)


def test_intervals_cover_and_sound_sites_seldom_disagree():
    scores, alarms = [], []
    for seed in range(80):
        points, heights, values = simulated(55, seed)
        field = field_of(points[:25], heights[:25], values[:25])
        (found,) = kriging.predict([field], field.network.around(points[25:], heights[25:]))
        scores.append((found.rows[:, 0] - values[25:]) / found.error)
        alarms.append(field.left_out.disagrees.any())
    assert 0.935 < np.mean(np.abs(scores) < 1.96) < 0.965
    assert np.mean(alarms) < 0.08
