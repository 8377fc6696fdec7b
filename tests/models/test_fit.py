import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from tests import plain, synthetic

NAMES = ["location", "scale", "shape"]


def statuses(result):
    meanings = result.status.attrs["flag_meanings"].split()
    return [meanings[code] for code in result.status.values.ravel()]


@pytest.mark.parametrize("shape", [-0.3, 0.001, 0.4])
def test_maximum_and_covariance_match_a_plain_optimiser(shape):
    maxima = synthetic.gev_maxima(1, 50, shape, seed=1, location=10, scale=2)[:, 0]
    fit = maxima.ev.as_maxima("year").ev.fit()

    def nll(x):
        return plain.gev_nll(maxima.values, *x)

    best = plain.minimum(nll, [10, 2.2, shape])
    assert_allclose(fit[NAMES].to_dataarray(), best.x, atol=1e-6)
    assert -fit.log_likelihood == pytest.approx(best.fun, abs=1e-9)
    assert_allclose(fit.covariance, np.linalg.inv(plain.hessian(nll, best.x)), rtol=1e-3)
    assert_allclose(
        fit.endpoint, best.x[0] - best.x[1] / best.x[2] if best.x[2] < 0 else np.nan, rtol=1e-4
    )


def test_tail_type_and_auto_follow_the_likelihood_ratio():
    shapes = np.linspace(-0.4, 0.4, 400)
    sample = synthetic.gev_maxima(400, 60, shapes, seed=2).ev.as_maxima("year")
    gev, gumbel, auto = (sample.ev.fit(model) for model in ("gev", "gumbel", "auto"))
    rejects = 2 * (gev.log_likelihood - gumbel.log_likelihood) > stats.chi2.isf(0.05, 1)
    assert (gev.tail_type == 2 + np.sign(gev.shape) * rejects).all()
    assert set(gev.tail_type.values) == {1, 2, 3}
    xr.testing.assert_allclose(auto[NAMES], gev[NAMES].where(rejects, gumbel[NAMES]))
    assert_allclose(gev.ev.compare(gumbel).pvalue < 0.05, rejects)
    assert_allclose(
        stats.gumbel_r.fit(sample.extremes[:, 0]), [gumbel.location[0], gumbel.scale[0]], rtol=1e-7
    )


@pytest.mark.parametrize("model", ["gev", "gumbel"])
def test_moments_recover_the_truth_with_honest_errors(model):
    shape = -0.1 if model == "gev" else 0.0
    fit = (
        synthetic.gev_maxima(3000, 100, shape, seed=3)
        .ev.as_maxima("year")
        .ev.fit(model, method="pwm")
    )
    assert_allclose(fit[NAMES].mean().to_dataarray(), [0, 1, shape], atol=0.007)
    for name in NAMES:
        assert np.sqrt((fit[f"{name}_se"] ** 2).mean()) == pytest.approx(
            float(fit[name].std()), rel=0.06
        )


@pytest.mark.parametrize(
    ("prior", "law"), [(None, stats.beta(9, 6, loc=-0.5)), ((-0.1, 0.05), stats.norm(-0.1, 0.05))]
)
def test_penalized_is_the_posterior_mode(prior, law):
    maxima = synthetic.gev_maxima(1, 20, -0.3, seed=4)[:, 0]
    fit = maxima.ev.as_maxima("year").ev.fit(method="penalized", prior=prior)
    best = plain.minimum(
        lambda x: plain.gev_nll(maxima.values, *x) - law.logpdf(x[2]), [0, 1, 0.01]
    )
    assert_allclose(fit[NAMES].to_dataarray(), best.x, atol=1e-6)
    assert -fit.log_likelihood == pytest.approx(plain.gev_nll(maxima.values, *best.x), abs=1e-5)


def test_a_map_of_fixed_shapes_is_matched_by_label():
    maxima = synthetic.gev_maxima(3, 40, 0.1, seed=5).assign_coords(cell=["a", "b", "c"])
    shapes = xr.DataArray([np.nan, -0.1, 0.2], {"cell": ["c", "b", "a"]})
    fit = maxima.ev.as_maxima("year").ev.fit(shape=shapes)
    assert statuses(fit) == ["ok", "ok", "missing_input"]
    best = plain.minimum(lambda x: plain.gev_nll(maxima.values[:, 0], *x, 0.2), [0, 1])
    assert_allclose(fit[NAMES].sel(cell="a").to_dataarray(), [*best.x, 0.2], atol=1e-6)
    with pytest.raises(ValueError, match="no value at a"):
        maxima.ev.as_maxima("year").ev.fit(shape=shapes[:2])


@pytest.mark.parametrize("method", ["mle", "pwm", "penalized"])
def test_bad_cells_get_a_status_and_spare_their_neighbours(method):
    wind = synthetic.wind_grid(shape=(1, 10))[:, 0]
    bad = wind.copy()
    bad[:, 1], bad[:, 2], bad[:, 3] = np.nan, 5.0, np.minimum(wind[:, 3], 17)
    bad[3000:, 4], bad[70, 5], bad[70, 6], bad[70, 7], bad[70, 8] = (
        np.nan,
        np.inf,
        -np.inf,
        1e20,
        -9999,
    )
    maps = (
        bad.chunk(time=999).ev.block_maxima().ev.fit(method=method).ev.return_levels(50).compute()
    )
    assert statuses(maps) == [
        *("ok", "no_data", "degenerate", "degenerate", "too_short"),
        *("infinite_values", "infinite_values", "fill_values", "fill_values", "ok"),
    ]
    assert (
        maps[[*NAMES, "return_level", "interval_width"]]
        .isel(lon=slice(1, 9))
        .to_dataarray()
        .isnull()
        .all()
    )
    alone = wind[:, [0, 9]].ev.block_maxima().ev.fit(method=method).ev.return_levels(50)
    xr.testing.assert_identical(maps.isel(lon=[0, 9]), alone)


@settings(max_examples=150)
@given(st.lists(st.floats(width=64) | st.integers(-3, 3).map(float), min_size=1, max_size=25))
def test_any_values_end_in_a_result_or_a_status(values):
    maps = (
        xr.DataArray(values, dims="year")
        .ev.as_maxima("year")
        .ev.fit(min_years=0)
        .ev.return_levels(100)
    )
    if maps.status == 0:
        assert maps.return_level_lower <= maps.return_level <= maps.return_level_upper
        assert np.isfinite(maps.return_level) and -1 < maps.shape < 2
    else:
        assert maps.return_level.isnull()


def test_the_shortest_record():
    wind = synthetic.wind_grid(years=10, shape=(1, 1))
    for sample in (wind.ev.block_maxima(), wind.ev.block_maxima("100D"), wind.ev.peaks(15)):
        assert sample.ev.fit(method="pwm").status == 0
        assert statuses(sample.ev.fit(min_years=11)) == ["too_short"]
    assert statuses(wind[:2].ev.peaks().ev.fit()) == ["too_short"]
    assert statuses(wind[:-200].ev.block_maxima().ev.fit()) == ["too_short"]


def test_cautions():
    def cautions(years, shape, period=10):
        fit = synthetic.gev_maxima(1, years, shape, seed=6).ev.as_maxima("year").ev.fit()
        return set(fit.ev.return_levels(period, interval="delta").ev.summary().caution)

    assert cautions(25, 0.0, period=100) == set()
    assert cautions(24, 0.0, period=100) == {"short_record", "long_period"}
    assert cautions(200, -0.7) == {"low_shape"}
    assert cautions(200, 0.8) == {"high_shape"}
    bounded = synthetic.gev_maxima(200, 30, -0.4, seed=7).ev.as_maxima("year").ev.fit(method="pwm")
    beyond = (bounded.extremes.max("year") > bounded.endpoint).sum()
    assert bounded.ev.summary().caution["outside_support"] == beyond > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "gpd"}, "'gev', 'gumbel', 'auto'"),
        ({"method": "ml"}, "'mle', 'pwm', 'penalized'"),
        ({"model": "gumbel", "shape": 0.1}, "sets the shape itself"),
        ({"shape": 3}, "below 2"),
        ({"prior": (0, 1)}, "penalized"),
        ({"joint": True}, "does not apply"),
        ({"harmonics": (1, 1, 0)}, "directional"),
        ({"counts": "poisson"}, "peaks"),
        ({"pool": "member"}, "not one of"),
        ({"smooth_shape": 1}, "needs a grid"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        synthetic.gev_maxima(2, 30, 0.0, seed=0).ev.as_maxima("year").ev.fit(**options)


def test_a_fit_copies_the_peaks_only_where_years_are_left_out():
    time = xr.date_range("1990", "2019-12-31")
    values = np.random.default_rng(0).gumbel(8, 2, (len(time), 3))
    sample = xr.DataArray(values, {"time": time}, ("time", "cell"), "wind").ev.peaks()
    before = sample.copy(deep=True)
    assert np.shares_memory(sample.ev.fit().extremes.values, sample.extremes.values)
    later = sample.sel(year=slice(2000, None)).ev.fit()
    xr.testing.assert_equal(later.extremes, sample.extremes.where(sample.event_year >= 2000))
    xr.testing.assert_identical(sample, before)
