"""Maxima by duration, their separate fits, and one law for all."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tests import weather
from tests.recipes import without_history
from xrextremes.core.flags import Caution
from xrextremes.core.units import accumulated

HOURS = np.array([1.0, 2, 6, 24, 72])


@pytest.fixture(scope="module")
def rain():
    return weather.Climate(weather.showers, per_day=24).series(0, 12, 3).assign_attrs(units="mm")


def true_totals(cells, years=30, seed=0):
    """Maxima that follow the law, with a correlation of 0.8 between durations."""
    rng = np.random.default_rng(seed)
    normal = 0.8**0.5 * rng.normal(size=(years, 1, cells))
    normal = normal + 0.2**0.5 * rng.normal(size=(years, len(HOURS), cells))
    scale = xr.DataArray(6 * HOURS / (HOURS + 0.5) ** 0.7, {"duration": HOURS})
    law = stats.genextreme(-0.1, 3)
    values = xr.DataArray(law.ppf(stats.norm.cdf(normal)), dims=("year", "duration", "cell"))
    return (values * scale).assign_coords(year=range(years)), scale * law.ppf(0.98)


def declared(totals, **options):
    return totals.ev.as_maxima("year", duration_dim="duration", **options)


@pytest.mark.parametrize("chunk", [97, 8760, -1])
@pytest.mark.parametrize(("statistic", "tail"), [("sum", "upper"), ("mean", "lower")])
def test_running_maxima_equal_those_of_rolling_windows(chunk, statistic, tail, rain):
    gappy = (rain[: 3 * 8760] + 0.1).where(np.random.default_rng(0).random((3 * 8760, 3)) > 0.002)
    gappy[5000:5010] = np.nan
    options = {"durations": ["24h", "1h", "7h"], "statistic": statistic, "tail": tail}
    sample = gappy.dropna("time", how="all").chunk(time=chunk).ev.block_maxima(**options).compute()
    assert_array_equal(sample.extremes, gappy.ev.block_maxima(**options).extremes)
    for hours in sample.duration.values:
        running = getattr(gappy.astype(float).rolling(time=int(hours)), statistic)()
        expected = getattr(running.groupby("time.year"), "max" if tail == "upper" else "min")()
        assert_allclose(sample.extremes.sel(duration=hours), expected, rtol=1e-6)


def test_gaps_cost_long_windows_their_coverage_and_are_flagged_in_storms(rain):
    sample = rain.where(rain.time.dt.dayofyear % 5 + rain.time.dt.hour > 0).ev.block_maxima(
        durations=["1h", "72h"]
    )
    assert sample.n_extremes.max("cell").values.tolist() == [12, 0]
    is_wettest = rain.rolling(time=24, center=True).sum().fillna(0)
    is_wettest = is_wettest.groupby("time.year") == is_wettest.groupby("time.year").max()
    broken = rain.where(~is_wettest.values).ev.block_maxima(durations="24h")
    assert (broken.caution & Caution.SEASONAL_GAPS).all()
    assert not rain.ev.block_maxima(durations="24h").caution.any()
    assert rain.ev.block_maxima(durations="20D", months=[6, 7]).n_extremes.min() == 12


@pytest.mark.parametrize(
    ("units", "expected", "factor"),
    [
        ("mm", "mm", 1),
        ("mm h-1", "mm", 3),
        ("mm/hr", "mm", 3),
        ("mm/day", "mm", 1 / 8),
        ("mm per 3h", "mm", 1),
        ("kg m**-2 s**-1", "kg m-2", 10800),
        ("kg/m2/s", "kg m-2", 10800),
        ("m3/s", "m3", 10800),
        ("m of water equivalent", "m of water equivalent", 1),
        (None, None, 1),
    ],
)
def test_a_rate_sums_to_an_amount(units, expected, factor):
    assert accumulated(units, 3 * 3600) == (expected, pytest.approx(factor))


def test_units_and_the_correction_for_fixed_intervals(rain):
    rate = (rain / 3600).assign_attrs(units="kg m-2 s-1")
    plain, of_rate = (x.ev.block_maxima(durations=["1h", "2h"]) for x in (rain, rate))
    assert of_rate.extremes.units == "kg m-2" and plain.duration.units == "h"
    assert_allclose(of_rate.extremes, plain.extremes, rtol=1e-6)
    assert rate.ev.block_maxima(durations="2h", statistic="mean").extremes.units == rate.units
    raised = rain.ev.block_maxima(durations=["1h", "2h"], fixed_interval_correction=True)
    assert_allclose((raised.extremes / plain.extremes)[0, :, 0], [1.13, 1.046], atol=1e-3)
    again = plain.extremes.ev.as_maxima(
        "time", duration_dim="duration", fixed_interval_correction="1h"
    )
    assert_allclose(again.extremes, raised.extremes, rtol=1e-6)
    assert raised.fixed_interval == again.fixed_interval == "1h"


def test_durations_in_any_units():
    totals = true_totals(2)[0]
    minutes = xr.Variable("duration", (HOURS * 60).astype(int), {"units": "minutes"})
    for labels in (minutes, pd.to_timedelta(HOURS, "h"), [f"{x:g}h" for x in HOURS]):
        backwards = totals.assign_coords(duration=labels)[:, ::-1].rename(duration="d")
        found = backwards.ev.as_maxima("year", duration_dim="d")
        xr.testing.assert_identical(without_history(found), without_history(declared(totals)))
    minutes.attrs = {"long_name": "duration in minutes"}
    with pytest.warns(UserWarning, match="taken as hours"):
        declared(totals.assign_coords(duration=minutes))


def test_just_the_levels_that_cross_are_flagged():
    maps = declared(true_totals(200, years=15)[0]).ev.fit().ev.return_levels([2, 100])
    level = maps.return_level
    falls = (level < level.cumulative("duration").max()).any("duration")
    flagged = (maps.level_caution & Caution.LEVELS_CROSS > 0).any("duration")
    assert 20 < falls.sum() < 200 and (falls == flagged).all()


@pytest.mark.parametrize("options", [{}, {"smooth": "auto"}, {"shape": 0.1}])
def test_the_law_is_recovered_with_intervals_that_hold(options):
    totals, truth = true_totals(600)
    totals = totals.assign_coords(x=("cell", np.arange(600.0)), y=("cell", np.zeros(600)))
    fit = declared(totals).ev.fit("idf", **options)
    maps = fit.ev.return_levels(50)
    assert_allclose((maps.return_level / truth).median(), 1, atol=0.03)
    assert_allclose(fit.duration_exponent.median(), 0.7, atol=0.02)
    assert (maps.return_level_upper < truth).mean() < 0.04
    assert (maps.return_level_lower > truth).mean() < 0.04
    assert (maps.caution & Caution.PARTS_DISAGREE > 0).mean() < 0.06


def test_totals_and_means_give_the_same_law_at_any_duration():
    totals = true_totals(5)[0]
    of_totals, of_means = (declared(x).ev.fit("idf") for x in (totals, totals / totals.duration))
    depth, intensity = (
        x.ev.return_levels(50, durations=["90min", 10]) for x in (of_totals, of_means)
    )
    for name in ("return_level", "return_level_upper"):
        assert_allclose(depth[name], intensity[name] * depth.duration, rtol=1e-6)
    assert_allclose(of_totals.ev.return_period(of_totals.ev.return_levels(50).return_level), 50)
    with pytest.warns(UserWarning, match="outside that range"):
        of_totals.ev.return_levels(50, durations="5min")


def test_a_duration_that_breaks_the_law_is_found():
    totals = true_totals(50)[0]
    totals.loc[{"duration": 24}] *= 0.65
    fit = declared(totals).ev.fit("idf")
    assert (fit.caution & Caution.PARTS_DISAGREE > 0).mean() > 0.9
    pvalues = fit.ev.goodness_of_fit().durations_pvalue.median("cell")
    assert pvalues.idxmin() == 24 and pvalues.min() < 0.01


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x.ev.block_maxima(durations="90min"), "not a whole number of steps of 1h"),
        (lambda x: x.ev.block_maxima(statistic="mean"), "only apply with durations="),
        (lambda x: x.ev.block_maxima(durations="1h", by="month"), "give months= instead"),
        (lambda x: x.ev.block_maxima().ev.fit("idf"), "two or more durations"),
        (lambda x: x.ev.return_levels(10, durations="1h"), 'it is for the model "idf"'),
    ],
)
def test_refusals(call, message, rain):
    with pytest.raises(ValueError, match=message):
        call(rain)


def test_goerlitz(data, reference):
    table = pd.read_csv(data / "textbook/idf_goerlitz.csv", index_col=["year", "minutes"])
    listed = table.intensity_mm_h.to_xarray()
    listed.minutes.attrs["units"] = "min"
    sample, expected = (
        listed.ev.as_maxima("year", duration_dim="minutes"),
        reference["idf_goerlitz"],
    )
    series = xr.load_dataset(data / "series/goerlitz_5min_rain_1991-2020.nc").fillna(0)
    totals = series.ev.block_maxima(durations=sample.duration).extremes
    assert_allclose(totals / totals.duration, sample.extremes, atol=6e-4)
    fit, known = sample.ev.fit("idf"), expected["parameters"]
    names = ["location_ratio", "shape", "duration_offset", "duration_exponent"]
    assert_allclose(
        [fit[x] for x in names], [known[x] for x in ("mut", "xi", "theta", "eta")], 1e-4
    )
    assert_allclose(-fit.log_likelihood, expected["nll"], atol=1e-5)
    maps = fit.ev.return_levels(100, durations="1h", interval="delta")
    assert_allclose(maps.return_level, expected["level_1h_100y"], rtol=1e-6)
    error = maps.interval_width.item() / 2 / stats.t.ppf(0.975, 29)
    assert 1 < error / expected["level_se_by_year"] < 1.15  # which has no small-sample factor


def test_canada(data):
    stations = xr.load_dataset(data / "stations/canada_idf_annmax_9durations.nc")
    stations.duration.attrs["units"] = "minutes"
    maps = declared(stations).ev.fit("idf").ev.return_levels([2, 100, 1000])
    assert (maps.status == 0).mean() > 0.99
    assert not (maps.return_level.diff("duration") < 0).any()


def test_the_laws_bounds_do_not_jump_between_durations(data):
    depth = xr.load_dataset(data / "stations" / "canada_idf_annmax_9durations.nc").depth
    depth = depth.assign_coords(duration=depth.duration.values / 60).sel(station="3075040")
    fit = depth.ev.as_maxima("year", duration_dim="duration").ev.fit("idf")
    maps = fit.ev.return_levels(100, durations=np.geomspace(0.1, 24, 30))
    for name in ("return_level_lower", "return_level_upper"):
        assert (np.log(maps[name]).diff("duration") > -0.02).all()
