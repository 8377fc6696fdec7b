import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tests import plain, synthetic


@pytest.fixture(scope="module")
def wind():
    return synthetic.wind_grid(years=30, shape=(1, 3))[:, 0]


@pytest.fixture(scope="module")
def sample(wind):
    return wind[:, 0].ev.peaks(15)


def excesses(sample):
    return (sample.extremes - sample.threshold).dropna("event").values


def test_models_match_scipy(sample):
    y = excesses(sample)
    gpd, exponential, weibull = (
        sample.ev.fit(model) for model in ("gpd", "exponential", "weibull")
    )
    best = plain.minimum(lambda x: -stats.genpareto.logpdf(y, x[1], 0, x[0]).sum(), [2, 0.01])
    assert_allclose([gpd.scale, gpd.shape, -gpd.log_likelihood], [*best.x, best.fun], atol=1e-6)
    assert_allclose(
        [exponential.scale, exponential.scale_se], y.mean() / np.sqrt([1, len(y)]), rtol=1e-5
    )

    def nll(x):
        return -stats.weibull_min.logpdf(y, x[1], 0, x[0]).sum()

    best = plain.minimum(nll, [2, 1])
    assert_allclose(
        [weibull.weibull_scale, weibull.weibull_shape, -weibull.log_likelihood],
        [*best.x, best.fun],
        atol=1e-6,
    )
    assert_allclose(weibull.covariance, np.linalg.inv(plain.hessian(nll, best.x)), rtol=1e-3)
    level = 15 + stats.weibull_min.isf(1 / (50 * sample.rate.item()), best.x[1], 0, best.x[0])
    assert weibull.ev.return_levels(50).return_level.item() == pytest.approx(level)
    assert weibull.ev.return_period(level).item() == pytest.approx(50, rel=1e-5)


def test_moments_of_the_gpd(sample):
    y = excesses(sample)
    spread = np.abs(y[:, None] - y).sum() / (2 * len(y) * (len(y) - 1))
    fit, shape = sample.ev.fit(method="pwm"), 2 - y.mean() / spread
    assert_allclose([fit.shape, fit.scale], [shape, y.mean() * (1 - shape)])


@pytest.mark.parametrize("method", ["mle", "pwm"])
def test_weibull_intervals_cover(method):
    days = synthetic.gpd_days(3000, 80, 0.0, seed=1, years=10)
    days = days.where(days < 1, 1 + abs(days - 1) ** (1 / 1.4))
    maps = (
        days.ev.peaks(1, separation=None, capacity=150)
        .ev.fit("weibull", method=method)
        .ev.return_levels(50)
    )
    truth = 1 + np.log(8 * 50) ** (1 / 1.4)
    assert_allclose(
        [(maps.return_level_upper < truth).mean(), (maps.return_level_lower > truth).mean()],
        0.025,
        atol=0.015,
    )


def test_delta_includes_the_variance_of_the_rate(sample):
    fit = sample.ev.fit()
    fixed, free = (
        fit.ev.return_levels(2, interval="delta", rate_uncertainty=x).interval_width / 3.919928
        for x in (False, True)
    )
    slope = fit.scale * (2 * fit.rate) ** fit.shape
    assert_allclose(free**2 - fixed**2, slope**2 / fit.n_extremes, rtol=1e-5)


def test_periods_and_annual_probabilities(sample):
    fit = sample.ev.fit()
    law, rate = stats.genpareto(fit.shape.item(), 15, fit.scale.item()), fit.rate.item()
    maps = fit.ev.return_levels([0.5 / rate, 1 / rate, 2, 50])
    assert_allclose(maps.return_level, [np.nan, 15, *law.isf(1 / (rate * np.array([2, 50])))])
    assert "below_threshold" in maps.ev.summary().caution
    assert_allclose(fit.ev.return_period([14, maps.return_level[3].item()]), [np.nan, 50])
    annual = fit.ev.return_levels(2, annual_probability=True).return_level.item()
    assert np.exp(-rate * law.sf(annual)) == pytest.approx(0.5)
    assert fit.ev.return_levels(2, counts="poisson").return_level.item() == annual


@pytest.mark.parametrize("as_rows", [False, True])
def test_cutting_out_months_leaves_the_rate_unbiased(as_rows):
    days = synthetic.gpd_days(500, 120, 0.0, seed=2)
    month = (days.time.dt.year - 1990) * 12 + days.time.dt.month - 1
    kept = month.copy(data=(np.random.default_rng(3).random(240) > 0.35)[month])
    cut = days[kept] if as_rows else days.where(kept)
    sample = cut.ev.peaks(1, separation=None)
    assert sample.rate.mean() == pytest.approx(6, rel=0.012)
    assert_allclose(sample.record_years, kept.sum() / 365.25)


def test_a_season_counts_as_a_year(wind):
    sample = wind.sel(time=slice("1990-12", "2018-02")).ev.peaks(15, months=[12, 1, 2])
    assert_allclose(sample.record_years, 28)
    assert set(np.unique(sample.event_time[:, 0].dropna("event").dt.month)) == {12, 1, 2}


def test_overdispersed_counts():
    rng, years = np.random.default_rng(4), np.repeat(np.arange(40), 365)
    rates = np.stack([np.full((40, 400), 5.0), rng.gamma(2.5, 2.0, (40, 400))], axis=1).reshape(
        40, -1
    )
    is_event = rng.random((len(years), 800)) < rates[years] / 365
    days = synthetic.series(
        is_event * (1 + rng.standard_exponential(is_event.shape)), calendar="noleap"
    )
    fit = days.ev.peaks(1, separation=None, capacity=400).ev.fit("exponential", counts="auto")
    counts = is_event.reshape(40, 365, -1).sum(axis=1)
    assert_allclose(fit.dispersion_pvalue, stats.chisquare(counts).pvalue, atol=1e-12)
    maps = fit.ev.return_levels(2, interval="delta")
    assert (maps.count_model[:400] == 2).mean() == pytest.approx(0.05, abs=0.025)
    assert (maps.count_model[400:] == 2).mean() > 0.98
    one = fit.isel(cell=-1)
    size, cdf = (
        one.rate / (one.dispersion - 1),
        1 - np.exp(-(maps.return_level[0, -1] - 1) / one.scale),
    )
    n = np.arange(300)
    assert (stats.nbinom.pmf(n, size, 1 / one.dispersion) * cdf.item() ** n).sum() == pytest.approx(
        0.5
    )
    assert_allclose(fit.ev.return_period(maps.return_level[0]), 2)
    assert (
        fit.sel(year=slice(1990, 2009)).ev.fit(counts="auto").ev.return_levels(2).count_model == 0
    ).all()


def test_years_can_be_selected_after_sampling(wind):
    later = wind.ev.peaks(15, separation=None).sel(year=slice(2000, 2019)).ev.fit()
    direct = wind.sel(time=slice("2000", "2019")).ev.peaks(15, separation=None).ev.fit()
    xr.testing.assert_allclose(
        later[["rate", "shape", "dispersion"]], direct[["rate", "shape", "dispersion"]]
    )


def test_rounded_and_zero_inflated_rain():
    rng = np.random.default_rng(5)
    wet = rng.random((7305, 300)) < np.where(np.arange(300) < 299, 0.2, 0.0)
    rain = synthetic.series(np.round(wet * rng.exponential(4, wet.shape)))
    fit = rain.ev.peaks().ev.fit("exponential")
    assert fit.ev.summary().status == {"ok": 299, "degenerate": 1}
    assert (fit.threshold[:-1] % 0.5 == 0).all() and 2 < fit.rate.median() < 4
    assert fit.scale.mean() == pytest.approx(4, rel=0.04)
    assert (rain[:, :-1].ev.peaks(quantile=0.5, separation=None).threshold == 0).all()


def test_the_automatic_threshold_climbs_past_a_kink():
    days = synthetic.gpd_days(300, 400, 0.0, seed=6, years=100)
    kinked = days.where((days < 1) | (days > 1.5), 1.49 + 0.02 * (days - 1)).astype(float)
    assert (kinked.ev.peaks(separation=None).threshold > 1.499).mean() > 0.8


def test_a_map_of_thresholds_and_overflow(wind):
    limits = wind[0].copy(data=[np.nan, 5.0, 17.0]).drop_vars("time")
    sample = wind.ev.peaks(limits[::-1], capacity=300)
    assert sample.ev.fit().ev.summary().status == {"ok": 1, "overflow": 1, "missing_input": 1}
    assert sample.extremes[:, :2].isnull().all()
    assert_array_equal(
        sample.extremes[:, 2].dropna("event"), wind[:, 2].ev.peaks(17).extremes.dropna("event")
    )


def test_a_value_equal_to_the_threshold_is_not_over_it():
    days = synthetic.series(np.tile(np.float32([0.3, 0, 0, 0, 0.4, 0, 0, 0]), 100))
    assert days.ev.peaks(0.3).n_extremes == 100


def test_mean_excess_and_stability(wind, sample):
    one = wind[:, 0]
    means, stable = one.ev.mean_excess([15, 17]), one.ev.threshold_stability([15, 17])
    for level in (15, 17):
        own = one.ev.peaks(level)
        y, fit = excesses(own), own.ev.fit()
        band = stats.t.interval(0.95, len(y) - 1, y.mean(), stats.sem(y))
        assert_allclose(
            means.sel(level=level)[["mean_excess_lower", "mean_excess_upper"]].to_dataarray(), band
        )
        assert_allclose(stable.sel(level=level).modified_scale, fit.scale - fit.shape * level)
        assert_allclose(stable.sel(level=level).shape_upper, fit.shape + 1.959964 * fit.shape_se)
    assert_allclose(one.ev.mean_excess(quantiles=[0.9, 0.99]).threshold, one.quantile([0.9, 0.99]))
    raised = sample.ev.mean_excess([14, 17])
    y = excesses(sample) - 2
    assert_allclose(raised.mean_excess, [np.nan, y[y > 0].mean()])
    assert sample.ev.threshold_stability().shape[0] == pytest.approx(sample.ev.fit().shape)


def test_extremal_index_of_a_known_process():
    noise = np.random.default_rng(7).gumbel(size=(30_001, 20))
    doubled = synthetic.series(np.maximum(noise[1:], noise[:-1]))
    doubled[5000:9000] = np.nan
    for options in ({}, {"separation": "1D"}):
        assert doubled.ev.extremal_index(
            quantile=0.99, **options
        ).extremal_index.mean() == pytest.approx(0.5, abs=0.025)


@pytest.mark.parametrize("exponent", [0.7, 2.0, 9.0])
def test_parent_weibull_is_the_maximum_likelihood(exponent):
    values = 9 * np.random.default_rng(8).weibull(exponent, (3000, 2))
    values[:300], values[:, 1] = 0.0, np.nan
    fit = synthetic.series(values).chunk(time=700).ev.parent_weibull().compute()
    best = plain.minimum(
        lambda x: -stats.weibull_min.logpdf(values[300:, 0], x[1], 0, x[0]).sum(), [9, exponent]
    )
    assert_allclose(
        [fit.weibull_scale[0], fit.weibull_shape[0], fit.calm_fraction[0]],
        [*best.x, 0.1],
        rtol=1e-6,
    )
    assert fit.status.values.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 3, "quantile": 0.9}, "only one"),
        ({"quantile": 95}, "below 1"),
        ({"quantile": 0.95, "tail": "lower"}, "such as 0.05"),
        ({"separation": 48}, "with its unit"),
        ({"threshold": np.ones(3)}, "DataArray"),
        ({"threshold": xr.DataArray([1, 2], dims="height")}, "height"),
    ],
)
def test_mistakes_are_named(wind, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        wind.ev.peaks(**options)
