"""Max-stable fits with seasons, covariates, priors and pooling, and what feeds them."""

import dataclasses
import warnings

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose

import xrextremes
from tests import sea, synthetic
from xrextremes.cli import main
from xrextremes.core.flags import Caution
from xrextremes.models import levels, registry
from xrextremes.models.options import LevelOptions

DAYS = np.arange(round(20 * 365.25))
MONTHS = range(1, 13)


def daily(values):
    time = xr.date_range("1990", periods=len(values))
    return xr.DataArray(values, {"time": time}, ("time", "cell"), name="x")


def gumbel_days(cells, seed=0):
    return np.random.default_rng(seed).gumbel(size=(len(DAYS), cells))


def share(result, caution):
    return float((result.caution & int(caution) != 0).mean())


@pytest.fixture(scope="module")
def seasonal():
    """Independent days, whose location swings by 1 about 0."""
    swing = np.cos(2 * np.pi * (DAYS / 365.25 - 1 / 24))
    return daily(gumbel_days(60) + swing[:, None]), swing


def test_monthly_and_all_year_levels(seasonal):
    series, swing = seasonal
    fit = series.ev.exceedances(quantile=0.985).ev.fit(seasons=1, shape=0, smooth={"scale": np.inf})
    year, months = (fit.ev.return_levels(50, months=x).squeeze() for x in (None, MONTHS))
    measures = series.time.copy(data=np.exp(swing)).groupby("time.month").sum() / 20
    assert_allclose(year.return_level.mean(), np.log(50 * measures.sum()), atol=0.1)
    assert_allclose(months.return_level.mean("cell"), np.log(50 * measures), atol=0.25)
    assert (months.return_level < year.return_level).all()
    truth = np.log(50 * measures)
    assert ((months.return_level_lower < truth) & (truth < months.return_level_upper)).mean() > 0.9
    assert_allclose(fit.ev.return_period(year.return_level.drop_vars("return_period")), 50)


def test_the_mixtures_gradient_is_its_derivative(seasonal):
    series = seasonal[0][:, :1]
    years = series.time.dt.year.groupby("time.year").first()
    fit = series.ev.exceedances().ev.fit(seasons=2, scale={"t": years}, rate={"t": years})
    fit, spec, family = registry.fit_for(fit, "return_levels")
    inputs = levels.prepare(fit, LevelOptions(at={"t": 2005}))[2]
    batch = {
        k: np.array(x.transpose(..., *core).values, ndmin=1 + len(core))
        for k, (x, core) in inputs.items()
    }
    reduced = np.array([[5.0, 9.0]])
    gradient = family.law(spec, batch).gradient(reduced)
    for k in set(range(1, gradient.shape[2])) - {3, 4}:
        step = 1e-7 * (np.arange(gradient.shape[2]) == k)
        moved = [batch | {"coefficients": batch["coefficients"] + x} for x in (step, -step)]
        high, low = (family.law(spec, x).level(reduced) for x in moved)
        assert_allclose(gradient[..., k], (high - low) / 2e-7, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("by", ["year", "date"])
def test_a_trend_in_the_rate(by):
    """For a Gumbel law, a rise in the location multiplies the rate."""
    series = daily(gumbel_days(60, seed=1) + 0.05 * DAYS[:, None] / 365.25)
    years = np.arange(1990, 2011)
    covariate = xr.DataArray(years + 0.5, {"year": years})
    if by == "date":
        covariate = series.time.copy(data=1990 + DAYS / 365.25)
    fit = series.ev.exceedances(quantile=0.95).ev.fit(rate={"t": covariate}, shape=0)
    assert_allclose(fit.rate_t.mean(), 0.05, atol=0.005)
    assert 0.75 < fit.rate_t_se.mean() / fit.rate_t.std() < 1.3
    levels = fit.ev.return_levels(50, at={"t": [1990, 2010]}).return_level.mean("cell").squeeze()
    assert_allclose(levels, np.log(50 * 365.25) + np.array([0, 1]), atol=0.15)
    short = series.ev.exceedances().ev.fit(rate={"t": covariate[: len(covariate) // 2]})
    assert (short.status == 8).all()


def test_a_prior_draws_the_shape_and_keeps_its_own_doubt():
    sample = daily(gumbel_days(30)).ev.exceedances()
    plain = sample.ev.fit()
    tight, loose = (sample.ev.fit(method="penalized", prior=(0.2, x)) for x in (0.01, 10))
    assert_allclose(tight["shape"], 0.2, atol=0.01)
    assert_allclose(tight.shape_se, 0.01, rtol=0.15)
    assert_allclose(loose["shape"], plain["shape"], atol=0.01)


@pytest.mark.parametrize("seasons", [None, 1])
def test_ice_does_not_pass_for_calm(seasonal, seasons):
    series = seasonal[0][:, :5]
    thinned = series.where(np.random.default_rng(0).random(series.shape) < 0.5)
    iced = thinned.where(~thinned.time.dt.month.isin([12, 1, 2]))
    own_times = (
        iced.drop_vars("time")
        .rename(time="obs")
        .assign_coords(time=(("obs", "cell"), np.tile(series.time.values[:, None], 5)))
    )
    fit = own_times.ev.exceedances().ev.fit(seasons=seasons)
    assert share(fit, Caution.SEASONAL_GAPS) == 1
    assert share(thinned.ev.exceedances().ev.fit(seasons=seasons), Caution.SEASONAL_GAPS) == 0
    summer = own_times.ev.exceedances(months=[6, 7, 8]).ev.fit(seasons=seasons)
    assert share(summer, Caution.SEASONAL_GAPS) == 0
    if seasons:
        levels = fit.ev.return_levels(50, months=[1, 4]).return_level
        assert levels.sel(month=1).isnull().all() and levels.sel(month=4).notnull().all()


def test_upcrossings_reject_too_low_a_threshold():
    rng, days = np.random.default_rng(2), np.arange(14_610)
    values = rng.normal(size=(len(days), 30))
    values += 4 * (rng.random(values.shape) < 0.004)  # storms of another kind, over a light tail
    low = daily(values).ev.exceedances(quantile=0.6).ev.fit(shape=0)
    assert share(low, Caution.UPCROSSINGS_DISAGREE) > 0.5
    true = daily(np.stack([synthetic.smith_process(rng, DAYS, 1.0) for _ in range(60)], axis=1))
    assert share(true.ev.exceedances().ev.fit(), Caution.UPCROSSINGS_DISAGREE) < 0.04


def test_the_default_threshold_follows_the_step():
    values = np.random.default_rng(0).gumbel(size=(24 * 8766, 1))
    hourly = xr.DataArray(
        values, {"time": xr.date_range("1990", periods=len(values), freq="h")}, ("time", "cell")
    )
    counts = [x.ev.exceedances().n_extremes.item() for x in (hourly, hourly[::24], hourly[::240])]
    assert counts == [485, 168, 44]


def test_from_orbits_to_a_pooled_map():
    own, misses, errors = sea.SEAS["winter storms"], [], []
    for seed in range(6):
        sample = own.tracks(seed).ev.bin_tracks("hs", bounds=(0, 6, 0, 6)).ev.exceedances()
        maps = sample.ev.fit(smooth="auto", seasons=2).ev.return_levels(100)
        truth = own.level(100, years=5000)
        misses.append(
            ((maps.return_level_upper < truth) | (truth < maps.return_level_lower)).mean()
        )
        errors.append(abs(maps.return_level / truth - 1).mean())
    assert np.mean(misses) < 0.2 and np.mean(errors) < 0.1


def test_sydney(data):
    tracks = xrextremes.open(data / "altimeter/sydney_1985-2018.nc")
    fit = tracks.ev.bin_tracks(resolution=1).ev.exceedances().ev.fit(smooth="auto")
    maps = fit.ev.return_levels(100).compute()
    assert (
        maps.return_level.count() == 6 and maps.return_level.max() < 1.3 * maps.return_level.min()
    )
    assert (maps.return_level_upper < 2 * maps.return_level).all()


def test_observed_storms_lie_in_the_simulated_band():
    rng = np.random.default_rng(3)
    series = daily(
        np.stack([synthetic.smith_process(rng, DAYS[:4000], 1.0) for _ in range(6)], axis=1)
    )
    found = series.ev.exceedances().ev.fit("smith").ev.storm_statistics([4, 4.5], replicates=60)
    for name in ("upcrossing_rate", "time_above", "time_between", "extremal_index"):
        low, high = (found[f"simulated_{name}_{end}"] for end in ("lower", "upper"))
        assert (
            (low <= found[f"observed_{name}"]) & (found[f"observed_{name}"] <= high)
        ).mean() > 0.9
        assert ((low < found[f"expected_{name}"]) & (found[f"expected_{name}"] < high)).all()
    assert_allclose(found.expected_time_above, found.time_above, rtol=0.01)


def lone_points(values, hours=12):
    time = np.datetime64("2005", "ns") + np.timedelta64(hours, "h") * np.arange(len(values))
    places = {name: ("obs", np.full(len(values), 0.5)) for name in ("lat", "lon")}
    return xr.Dataset({"hs": ("obs", values)}, {"time": ("obs", time)} | places)


def test_a_lone_spike_goes_and_a_storm_stays():
    values = np.full(200, 2.0)
    values[50], values[100:103] = 25, (5, 10, 6)
    with pytest.warns(UserWarning, match="The value 10 at 2005-02-20.*is kept"):
        binned = lone_points(values).ev.bin_tracks(spike=3)
    assert (binned.hs.max(), binned.n_spikes, binned.largest_spike) == (10, 1, 25)
    with pytest.warns(UserWarning, match="The value 25 at.*no point is near enough"):
        assert lone_points(values, hours=100).ev.bin_tracks(spike=3).hs.max() == 25


def test_a_short_record_says_what_it_lacks():
    points = synthetic.track_points(400, seed=0, years=4)
    lone = points.isel(obs=[0]).assign_coords(lat=("obs", [-40.0]))
    fit = xr.concat([points, lone], "obs").ev.bin_tracks().ev.exceedances().ev.fit()
    assert fit.status.sel(lat=-40, method="nearest").max() == 2
    assert "years of record" in fit.ev.summary() and "min_years=10" in fit.ev.summary()


@pytest.fixture
def missions(tmp_path):
    """The second reads 0.3 m high, under another name, and flags its own nonsense."""
    tracks = dataclasses.replace(sea.Sea(), a_year=30).tracks(1, years=12)
    one, other = (tracks.isel(obs=tracks.mission == x).drop_vars("mission") for x in sea.ORBITS)
    is_bad = xr.DataArray(np.arange(other.sizes["obs"]) % 50 == 0, dims="obs")
    one.to_netcdf(tmp_path / "jason.nc")
    other = other.assign(hs=(other.hs + 0.3).where(~is_bad, 40).assign_attrs(units="metre"))
    other.rename(hs="SWH").assign(flag=is_bad.astype("i1")).to_netcdf(tmp_path / "envisat.nc")
    (tmp_path / "missions.toml").write_text(
        '[jason]\npaths = "jason.nc"\nvar = "hs"\n'
        '[envisat]\npaths = ["envisat.nc"]\nvar = "SWH"\nquality = {flag = [0]}\n'
    )
    return tmp_path / "missions.toml", tracks


def test_missions_are_joined_compared_and_calibrated(missions):
    path, truth = missions
    own = xrextremes.open_missions(path).ev.mission_offsets(lag="3h").compute()
    own = own.sel(mission="envisat", reference="jason")
    assert own.n_crossovers > 30 and abs(own.offset - 0.3) < 3 * own.offset_se < 0.12
    settings = {"paths": path.with_name("envisat.nc"), "var": "SWH", "quality": {"flag": [0]}}
    first = {"paths": path.with_name("jason.nc"), "var": "hs"}
    joined = xrextremes.open_missions({"jason": first, "envisat": settings | {"offset": -0.3}})
    assert_allclose(
        [joined.value.max(), joined.value.mean()], [truth.hs.max(), truth.hs.mean()], rtol=0.01
    )
    with pytest.raises(ValueError, match="needs paths and var"):
        xrextremes.open_missions({"jason": {"paths": "x"}})


def test_the_command_takes_missions(missions):
    path = missions[0]
    command = (
        f"atlas {path} --smooth auto --rate year --at year=2005 -o {path.with_name('maps.nc')}"
    )
    with warnings.catch_warnings(action="ignore"):
        said = CliRunner().invoke(main, command, catch_exceptions=False).output
    assert "envisat less jason: +0." in said and "duration_smoothing" in said
    assert (
        8
        < xr.load_dataset(path.with_name("maps.nc")).return_level.sel(return_period=100).median()
        < 22
    )


@pytest.mark.parametrize("annual", [False, True])
def test_a_pooled_predictive_level_grows_with_the_error(annual):
    """Without an error it is the estimate. With one, it stays under the upper bound."""
    fit = daily(gumbel_days(12)).ev.exceedances().ev.fit(smooth="auto")
    asked = {"predictive": True, "annual_probability": annual}
    maps = fit.ev.return_levels([10, 100], **asked)
    assert (maps.return_level < maps.predictive_level).all()
    assert (maps.predictive_level < maps.return_level_upper).all()
    sure = fit.assign(covariance=1e-6 * fit.covariance).ev.return_levels([10, 100], **asked)
    assert_allclose(sure.predictive_level, maps.return_level, rtol=1e-3)
