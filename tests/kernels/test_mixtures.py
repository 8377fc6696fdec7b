"""The chance of a level under a mixture of tabulated laws."""

import numpy as np
from scipy import stats

from xrextremes.kernels.mixtures import mean_chance


def test_gumbel_laws_give_their_own_chances_within_and_beyond_the_table():
    shifts, weights = np.linspace(-6, 9, 31), np.array([0.2, 0.5, 0.3])
    locations, scales = np.array([[9.0], [10.0], [12.0]]), np.array([[1.0], [2.0], [1.5]])
    levels, reduced = np.linspace(8, 28, 101), 4.0
    curves = np.tile(locations + scales * (reduced + shifts), (len(levels), 1, 1))
    measure = np.full(len(levels), np.exp(-reduced))
    expected = weights @ stats.gumbel_r.sf(levels, locations, scales)
    measure[0] = expected[0] = np.nan
    found = mean_chance(curves, shifts, weights, measure, levels)
    np.testing.assert_allclose(found, expected, rtol=1e-12)
