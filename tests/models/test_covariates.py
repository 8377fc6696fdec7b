import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

from tests import plain, synthetic

LEVELS = ["return_level", "return_level_lower", "return_level_upper"]


@pytest.fixture(scope="module")
def maxima():
    steady = synthetic.gev_maxima(1500, 70, -0.1, seed=0)
    return steady + 0.02 * (steady.year - 2000)


def test_fit_and_profile_match_a_plain_optimiser(maxima):
    one, t = maxima[:, 0], (maxima.year - 2000) / 50
    fit = one.ev.as_maxima("year").ev.fit(location={"t": t}, scale={"t": t})

    def nll(x):
        return plain.gev_nll(
            one.values, x[0] + x[3] * t.values, np.exp(x[1] + x[4] * t.values), x[2]
        )

    best = plain.minimum(nll, fit.coefficients.values + 0.02)
    assert_allclose(fit.coefficients, best.x, atol=1e-5)
    assert_allclose(
        [fit.location_t, fit.scale_t, fit.scale], [*best.x[3:], np.exp(best.x[1])], atol=1e-5
    )
    assert_allclose(fit.covariance, np.linalg.inv(plain.hessian(nll, best.x)), rtol=2e-3, atol=1e-7)
    maps = fit.ev.return_levels(50, at={"t": 0.5}, interval="profile")
    assert maps.location == pytest.approx(best.x[0] + 0.5 * best.x[3], abs=1e-5)

    def held(x):
        above = synthetic.gev_level(50, x[1], 0.5 * x[2], np.exp(x[0] + 0.5 * x[3]))
        return nll([maps.return_level_upper.item() - above, *x])

    assert 2 * (plain.minimum(held, best.x[1:] + [0.3, 0.1, 0, 0]).fun - best.fun) == pytest.approx(
        3.841459, abs=1e-3
    )


def test_r_largest_with_a_trend():
    ranked = synthetic.directional_storms(1, 40, 0.0, seed=1, r=3, degrees=np.zeros(1)).squeeze(
        drop=True
    )
    t = (ranked.year - 2000) / 20
    fit = ranked.ev.as_maxima("year", rank_dim="rank").ev.fit(location={"t": t})
    best = plain.minimum(
        lambda x: plain.largest_nll(ranked.values, x[0] + x[3] * t.values[:, None], *x[1:3]),
        [18, 2, -0.1, 0.1],
    )
    assert_allclose([fit.location, fit.scale, fit.shape, fit.location_t], best.x, atol=1e-5)


def test_raw_and_centred_years_give_the_same(maxima):
    sample, results = maxima[:, :20].ev.as_maxima("year"), []
    for origin in (0, 2010):
        year = {"year": sample.year - origin}
        fit = sample.ev.fit(location=year, scale=year)
        change = fit.ev.level_change(
            50, reference={"year": 1990 - origin}, at={"year": 2030 - origin}
        )
        results.append((fit.ev.return_levels(50, at={"year": 2030 - origin}), change))
    for raw, centred in zip(*results, strict=True):
        xr.testing.assert_allclose(raw, centred, rtol=1e-6)


def test_intervals_cover_and_the_test_holds_its_level():
    steady = synthetic.gev_maxima(6000, 30, -0.1, seed=9)
    year, maxima = {"year": steady.year}, steady + 0.02 * (steady.year - 1979)
    fit = maxima.ev.as_maxima("year").ev.fit(location=year)
    fit = fit.isel(cell=fit.status.values == 0)
    change = fit.ev.level_change(20, reference={"year": 1979}, at={"year": 2009})
    ratio = 20 * stats.genextreme.sf(synthetic.gev_level(20, -0.1) - 0.6, 0.1)
    for name, truth, most in (("level_change", 0.6, 0.96), ("probability_ratio", ratio, 0.965)):
        is_covered = (change[f"{name}_lower"] < truth) & (truth < change[f"{name}_upper"])
        assert 0.94 < is_covered.mean() < most
    # The test is the likelihood ratio of compare(), with its allowance for a short record.
    plain = fit.ev.compare(fit.ev.fit()).likelihood_ratio
    is_tested = plain.notnull() & (fit.ev.fit()["shape"] > -0.6)
    ours = stats.chi2.isf(change.pvalue[0], 1) * (1 + 2 * 4 / 30)
    assert np.isclose(ours, plain, rtol=0.01, atol=1e-3)[is_tested].mean() > 0.995
    before = fit.ev.return_levels(20, at={"year": 1979}, interval=None).return_level[0]
    assert_allclose(
        change.probability_ratio[0], 20 / fit.ev.return_period(before, at={"year": 2009}), rtol=1e-7
    )


def test_the_error_of_a_slope_and_its_likelihood_ratio_hold_in_a_long_record():
    steady = synthetic.gev_maxima(6000, 200, -0.1, seed=10).ev.as_maxima("year")
    fit = steady.ev.fit(location={"year": steady.year})
    assert 0.94 < (abs(fit.location_year) < 1.96 * fit.location_year_se).mean() < 0.96
    assert 0.04 < (fit.ev.compare(steady.ev.fit()).pvalue < 0.05).mean() < 0.06


def test_peaks_with_a_trend_in_scale_and_rate():
    rng, t = np.random.default_rng(2), np.repeat(np.linspace(-1, 1, 30), 365)[:, None]
    is_event = rng.random((len(t), 1500)) < 5 * np.exp(0.4 * t) / 365
    days = synthetic.series(
        is_event * (1 + np.exp(0.3 * t) * rng.standard_exponential(is_event.shape)),
        calendar="noleap",
    )
    sample, covariate = (
        days.ev.peaks(1, separation=None, capacity=300),
        {"t": days.time.copy(data=t[:, 0])},
    )
    fit = sample.ev.fit(scale=covariate, rate=covariate)
    for name, truth in (("scale_t", 0.3), ("rate_t", 0.4)):
        assert fit[name].mean() == pytest.approx(truth, abs=0.02)
        assert fit[name].std() == pytest.approx(fit[f"{name}_se"].mean().item(), rel=0.12)
    maps, truth = fit.ev.return_levels(20, at={"t": 1}), 1 + np.exp(0.3) * np.log(100 * np.exp(0.4))
    assert (
        0.94
        < ((maps.return_level_lower < truth) & (truth < maps.return_level_upper)).mean()
        < 0.965
    )
    counts, yearly = is_event[:, 0].reshape(30, -1).sum(axis=1), t[::365, 0]
    best = plain.minimum(
        lambda x: -stats.poisson.logpmf(counts, np.exp(x[0] + x[1] * yearly)).sum(), [1, 0.1]
    )
    gain = -best.fun - stats.poisson.logpmf(counts, counts.mean()).sum()
    assert sample.ev.fit(rate=covariate).ev.compare(sample.ev.fit()).likelihood_ratio[
        0
    ] == pytest.approx(2 * gain, abs=1e-6)


def test_covariates_are_matched_by_label():
    wind = synthetic.wind_grid(years=25, shape=(1, 2))
    sample = wind.ev.block_maxima()
    index = xr.DataArray(
        np.random.default_rng(3).normal(size=40), {"year": np.arange(2019, 1979, -1)}
    )
    daily = index.sel(year=wind.time.dt.year).drop_vars("year")
    expected = sample.ev.fit(location={"index": index.sel(year=sample.time.dt.year)}).location_index
    for covariate in (
        index,
        daily,
        daily.resample(time="MS").mean(),
        daily.resample(time="YE").mean(),
        (daily + 0 * wind).chunk(),
    ):
        assert_allclose(
            sample.ev.fit(location={"index": covariate}).location_index, expected, rtol=1e-7
        )
    partial = wind[:-200]
    assert (partial.ev.peaks().ev.fit(scale={"index": daily[:-200]}).status == 0).all()
    assert "missing_input" in sample.ev.fit(location={"index": daily[:-200]}).ev.summary().status


def test_covariates_that_fail_in_some_cells(maxima):
    few = maxima[:, :3]
    local = xr.concat([few.year * 1.0, few.year * 0.0, few.year.where(few.year != 1990)], "cell")
    fit = few.ev.as_maxima("year").ev.fit(location={"local": local})
    assert fit.ev.summary().status == {"ok": 1, "missing_input": 1, "bad_covariate": 1}


def test_pooling_is_one_long_record():
    members = synthetic.gev_maxima(12, 8, 0.1, seed=4).rename(cell="member")
    pooled = members.ev.as_maxima("year").ev.fit(pool="member")
    flat = xr.DataArray(members.values.ravel(), dims="year").ev.as_maxima("year").ev.fit()
    xr.testing.assert_allclose(pooled.ev.return_levels(100), flat.ev.return_levels(100))
    assert pooled.record_years == 96
    t = members.year - 1980 + 0.1 * members.member
    trend = members.ev.as_maxima("year").ev.fit(pool="member", location={"t": t})
    flat_trend = flat.ev.fit(location={"t": xr.DataArray(t.values.ravel(), dims="year")})
    assert_allclose(trend.coefficients, flat_trend.coefficients, rtol=1e-8)


def test_pooled_peaks_share_the_highest_threshold():
    days = synthetic.gpd_days(5, 60, 0.0, seed=5).rename(cell="member")
    sample = days.ev.peaks(events_per_year=2, separation=None)
    pooled = sample.ev.fit("exponential", pool="member")
    over = days.values[days.values > sample.threshold.max().item()]
    assert_allclose(
        [pooled.rate, pooled.scale], [len(over) / 100, over.mean() - pooled.threshold], rtol=1e-5
    )


def test_mistakes_are_named(maxima):
    sample, year = maxima[:, :2].ev.as_maxima("year"), maxima.year
    fit = sample.ev.fit(location={"year": year})
    for call, message in (
        (lambda: sample.ev.fit(location={"year": year[5:]}), "no value at 1979"),
        (lambda: sample.ev.fit(location={"c": year * 0 + 3}), "constant or collinear"),
        (lambda: sample.ev.fit(scale={"a": year, "b": 2 * year + 1}), "constant or collinear"),
        (lambda: sample.ev.fit(location={"year": year.values}), "must be a DataArray"),
        (lambda: sample.ev.fit(location={"se": year}), "can't name"),
        (lambda: sample.ev.fit(location={"t": year}, scale={"t": year**2}), "two different"),
        (lambda: sample.ev.fit(rate={"year": year}), "does not apply"),
        (lambda: sample.ev.fit(location={"year": year}, method="pwm"), "with covariates"),
        (lambda: fit.ev.return_levels(10), "say which climate"),
        (lambda: sample.ev.fit().ev.compare(fit), "special case"),
        (lambda: fit.ev.compare((maxima[:, :2] + 1).ev.as_maxima("year").ev.fit()), "same sample"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            call()


def test_a_change_far_from_the_records_covariates_keeps_its_interval():
    """A temperature in kelvin, asked for as if it were an anomaly."""
    maxima = synthetic.gev_maxima(5, 45, -0.1, seed=11)
    fit = maxima.ev.as_maxima("year").ev.fit(location={"g": 287 + (maxima.year - 2000) / 50})
    near, far = (fit.ev.level_change(50, reference={"g": x}, at={"g": x + 1}) for x in (287, 0))
    for name in ("level_change_lower", "level_change_upper", "pvalue"):
        assert_allclose(far[name], near[name], atol=1e-3)


def test_a_change_of_levels_under_the_threshold_is_flagged():
    peaks = synthetic.wind_grid(shape=(1, 2)).ev.peaks()
    change = peaks.ev.fit(rate={"t": peaks.year}).ev.level_change(
        [0.1, 10], reference={"t": 1990}, at={"t": 2010}
    )
    assert (change.level_change.isnull() == (change.return_period < 1)).all()
    assert change.ev.flagged("below_threshold").all()


def test_levels_of_one_year_say_so(tmp_path):
    years = xr.DataArray(np.arange(1981, 2021), {"year": np.arange(1981, 2021)})
    maxima = (years / 20 + np.random.default_rng(0).gumbel(size=40)).rename("heat")
    fit = maxima.ev.as_maxima("year").ev.fit(location={"year": years})
    maps = fit.ev.return_levels(50, at={"year": 2020})
    maps.ev.to_netcdf(tmp_path / "maps.nc")
    title = xr.load_dataset(tmp_path / "maps.nc").title
    for text in (title, maps.return_level_upper.long_name, maps.ev.summary()):
        assert "heat in the climate of 2020" in text
    assert maps.ev.to_table().climate_of.tolist() == ["2020"]


def test_a_trend_far_beyond_a_record_is_flagged():
    coords = {"year": np.arange(1981, 2021), "station": ["open", "closed"]}
    maxima = xr.DataArray(np.random.default_rng(0).gumbel(size=(40, 2)), coords)
    maxima = maxima.where((maxima.station == "open") | (maxima.year < 2005))
    fit = maxima.ev.as_maxima("year").ev.fit(location={"year": maxima.year})
    maps = fit.ev.return_levels(10, at={"year": [1950, 2010, 2020, 2050]})
    flagged = maps.ev.flagged("extrapolated_trend").transpose("station", "year")
    assert flagged.values.tolist() == [[True, False, False, True], [True, False, True, True]]
