import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize

from tests import synthetic


def smoothed(maxima, steps):
    return maxima.ev.as_maxima("year").ev.fit(smooth_shape=steps)


def test_the_shape_maximises_the_windows_likelihood_and_skips_masked_cells():
    maxima = synthetic.correlated_maxima(5, 40, seed=0)[0]
    maxima[:, 0, 1] = np.nan
    fit, window = smoothed(maxima, 1), maxima[:, :3, :3].ev.as_maxima("year")
    best = optimize.minimize_scalar(
        lambda shape: -window.ev.fit(shape=shape).log_likelihood.sum().item(), bounds=(-0.5, 0.5)
    )
    assert fit.shape[1, 1] == pytest.approx(best.x, abs=3e-4)
    assert fit.scale[1, 1] == pytest.approx(
        window.ev.fit(shape=best.x).scale[1, 1].item(), rel=1e-4
    )
    assert fit.n_neighbours[1, 1] == 8 and fit.status[0, 1] == 1 and fit.shape[0, 1].isnull()


def test_a_global_longitude_wraps():
    maxima = synthetic.correlated_maxima(8, 30, seed=1)[0].assign_coords(lon=np.arange(0, 360, 45))
    fit = smoothed(maxima.chunk(lon=3, lat=2), 2)
    assert (fit.n_neighbours[4] == 25).all()
    assert_allclose(smoothed(maxima.roll(lon=3), 2).shape, fit.shape.roll(lon=3), atol=1e-10)
    assert (smoothed(maxima, 9).n_neighbours == 64).all()


def test_copies_of_one_cell_add_no_certainty():
    one = synthetic.gev_maxima(1, 300, 0.05, seed=2)[:, 0]
    fit = smoothed(one.expand_dims(lat=5, lon=5), 2)
    assert fit.shape_se[2, 2] == pytest.approx(
        one.ev.as_maxima("year").ev.fit().shape_se.item(), rel=0.2
    )


def test_smoothing_cuts_the_error_and_still_covers():
    maxima, truth = synthetic.correlated_maxima(36, 40, seed=3)
    alone, shared = (smoothed(maxima, steps).ev.return_levels(100) for steps in (None, 2))
    errors = [np.sqrt(((maps.return_level - truth) ** 2).mean()) for maps in (alone, shared)]
    assert errors[1] < 0.7 * errors[0]
    assert (
        0.90
        < ((shared.return_level_lower < truth) & (truth < shared.return_level_upper)).mean()
        < 0.98
    )


def test_peaks_can_share_a_shape():
    days = synthetic.gpd_days(400, 60, 0.1, seed=4)
    grid = xr.DataArray(days.values.reshape(-1, 20, 20), {"time": days.time}, ("time", "y", "x"))
    maps = (
        grid.ev.peaks(1, separation=None, capacity=150).ev.fit(smooth_shape=1).ev.return_levels(50)
    )
    truth = 1 + synthetic.growth(np.log(150), 0.1)
    assert maps.shape.std() == pytest.approx(maps.shape_se.mean().item(), rel=0.2)
    assert ((maps.return_level_lower < truth) & (truth < maps.return_level_upper)).mean() > 0.88
