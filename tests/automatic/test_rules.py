"""What `atlas` decides, on records whose right treatment is known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xrextremes
from tests import sea, weather
from tests.automatic.records import choices, gumbel_level, maxima, rising, series, sparse
from xrextremes.automatic import trials


def assert_same(maps, expected):
    xr.testing.assert_allclose(maps, expected.compute())


def test_a_long_series_gives_pooled_maxima_of_whole_winters():
    waves = series()
    maps = waves.ev.atlas()
    fit = waves.ev.block_maxima(start_month=7).ev.fit(smooth="auto")
    assert_same(maps, fit.ev.return_levels([10, 50, 100], predictive=True))
    truth = weather.CLIMATES["waves"].level(50)
    level = maps.sel(return_period=50)
    assert ((level.return_level_lower < truth) & (truth < level.return_level_upper)).all()
    assert "1980/81 and 2010/11" in choices(maps)["Left out"]


@pytest.mark.parametrize(("years", "kind"), [(15, "peaks"), (25, "peaks"), (26, "maxima")])
def test_a_short_record_gives_peaks(years, kind):
    maps = series(years=years).ev.atlas(10)
    assert maps.sample_kind == kind and not maps.ev.flagged("short_record").any()


def test_gaps_count_against_the_record():
    waves = series(years=40)
    assert waves.where(waves.time.dt.year % 2 == 0).ev.atlas(10).sample_kind == "peaks"


def test_monthly_values_are_never_peaks():
    maps = series(years=15).resample(time="MS").max().ev.atlas(10)
    assert (maps.sample_kind, maps.start_month) == ("maxima", 7)


@pytest.mark.parametrize(
    ("climate", "tail", "start"),
    [("heat", "upper", 1), ("heat", "lower", 7), ("uneven years", "upper", 1)],
)
def test_the_start_of_the_year(climate, tail, start):
    assert series(climate).ev.atlas(10, tail=tail).start_month == start


@pytest.mark.parametrize("southern_rows", [1, 2])
def test_both_hemispheres_keep_their_winters(southern_rows):
    waves = series(side=4)
    waves = waves.where(waves.lat >= 50 + southern_rows, waves.roll(time=182))
    assert waves.ev.atlas(10).start_month in (4, 5, 10, 11)


def test_a_masked_season_is_recognised():
    waves = series()
    winters = waves.where(waves.time.dt.month.isin([11, 12, 1, 2, 3]))
    maps = winters.ev.atlas(50)
    fit = waves.ev.block_maxima(months=[11, 12, 1, 2, 3]).ev.fit(smooth="auto")
    assert_same(maps, fit.ev.return_levels(50, predictive=True))
    assert "November to March" in choices(maps)["Season"]
    assert_same(winters.dropna("time").ev.atlas(50), maps)


def test_a_season_that_only_some_cells_lack_is_kept():
    waves = series(side=4)
    maps = waves.where((waves.lat < 52) | (waves.time.dt.month > 3)).ev.atlas(10)
    assert "months" not in maps.attrs and (maps.status.sel(lat=[50, 51]) == 0).all()


def test_sparse_and_irregular_data_give_exceedances():
    waves = series()
    assert sparse(waves).ev.atlas(10).sample_kind == "exceedances"
    assert sparse(waves, 0.7).ev.atlas(10).sample_kind == "peaks"
    moved = np.random.default_rng(0).integers(0, 80_000, len(waves)).astype("timedelta64[s]")
    assert waves.assign_coords(time=waves.time + moved).ev.atlas(10).sample_kind == "exceedances"


def test_tracks_are_binned():
    tracks = sea.Sea().tracks(0, years=12)
    maps = tracks.ev.atlas(50, resolution=3)
    fit = tracks.ev.bin_tracks(resolution=3).ev.exceedances().ev.fit(smooth="auto")
    assert_same(maps, fit.ev.return_levels(50, predictive=True))
    assert_same(tracks.ev.bin_tracks(resolution=3).ev.atlas(50), maps)
    many = tracks.assign(dict.fromkeys("abcd", tracks.hs))
    with pytest.raises(ValueError, match=r"many variables: hs, a, b, c, d\. Choose one with var="):
        many.ev.atlas()


def test_maxima_are_known_by_their_years_or_their_dates():
    listed, expected = maxima(), maxima().ev.atlas(50)
    days = np.random.default_rng(0).integers(0, 365, 40).astype("timedelta64[D]")
    starts = xr.date_range("1981", periods=40, freq="YS").values
    for labels in (starts, starts + days, listed.year.values):
        maps = listed.rename(year="time").assign_coords(time=labels).ev.atlas(50)
        # Scattered dates group the years of the jackknife differently.
        assert_allclose(maps.return_level, expected.return_level, rtol=1e-3)
    assert_same(listed.ev.as_maxima("year").ev.atlas(50), expected)


def test_ranks_are_not_places():
    ranked = maxima(rank=4)
    assert_same(ranked.ev.atlas(50), ranked.max("rank").ev.atlas(50))
    assert ranked.ev.atlas(50, r=3).sample_kind == "r_largest"
    unnamed = ranked.copy(data=-np.sort(-ranked.values, axis=1)).rename(rank="k")
    with pytest.raises(ValueError, match='give rank_dim="k"'):
        unnamed.ev.atlas()
    assert "k" not in unnamed.ev.atlas(50, rank_dim="k").dims
    assert "k" in unnamed.ev.atlas(50, sample="maxima").dims


def test_members_are_pooled_unless_their_climates_differ():
    members = maxima(years=20, member=6)
    pooled = members.ev.atlas(50)
    assert pooled.pooled_over == "member"
    assert_allclose(pooled.return_level.mean(), gumbel_level(50), atol=0.4)
    models = (members + 2 * members.member).ev.atlas(50)
    assert models.interval == "members" and "member" not in models.dims
    assert_allclose(models.return_level.mean(), gumbel_level(50) + 5, atol=0.6)
    assert "member" in members.ev.atlas(50, pool=None).dims


def test_heights_are_mapped_apart():
    heights = maxima(height=2).assign_coords(height=[10, 100])
    heights = heights * (1 + heights.height / 200)
    alone = heights.sel(height=100).ev.atlas(50)
    assert_allclose(heights.ev.atlas(50).return_level.sel(height=100), alone.return_level)


def test_only_neighbours_are_pooled():
    stations = maxima().stack(station=["lat", "lon"]).reset_index("station")
    assert stations.ev.atlas(10).smooth == "auto"
    apart = stations.assign_coords(lat=10 * (stations.lat - 52), lon=20 * stations.lon)
    for data, reason in (
        (stations.drop_vars(["lat", "lon"]), "no positions"),
        (stations[:, :3], "too few places"),
        (stations[:, 0], "only one"),
        (apart, "too far for pooling"),
    ):
        maps = data.ev.atlas(10)
        assert "smooth" not in maps.attrs and reason in choices(maps)["Pooling"]


@pytest.mark.parametrize("most_whole", [4096, 50])
def test_part_years_are_left_out_but_a_mild_year_stays(most_whole, monkeypatch):
    monkeypatch.setattr(trials, "_MOST_WHOLE", most_whole)
    monkeypatch.setattr(trials, "_THINNED", 36)
    record = maxima(side=12)
    record = record - 9 * record.year.isin([1981, 2000]) - 2.5 * (record.year == 2010)
    maps = record.ev.atlas(50)
    fit = record.drop_sel(year=[1981, 2000]).ev.as_maxima("year").ev.fit(smooth="auto")
    assert_same(maps, fit.ev.return_levels(50, predictive=True))
    assert "1981 and 2000" in choices(maps)["Left out"]
    assert record.ev.atlas(50, drop_years=None).ev.flagged("odd_year").all()


def test_a_trend_gives_the_levels_of_the_last_year():
    maps = rising(maxima(), 4).ev.atlas(50)
    assert maps.at_year == 2020 and "2020" in maps.return_level.long_name
    assert_allclose(maps.return_level.mean(), gumbel_level(50), atol=0.5)
    assert not maps.ev.flagged("trend").any() and "changes by +4" in choices(maps)["Trend"]


def test_a_trend_of_rain_is_proportional():
    rain = maxima(name="rain")
    maps = (rain * np.exp(0.006 * (rain.year - 2020))).rename("rain").ev.atlas(50)
    assert_allclose(maps.proportional_year.mean(), 0.006, atol=0.0005)
    assert_allclose(maps.return_level.mean(), gumbel_level(50), atol=0.5)


def test_a_step_to_milder_years_does_not_lower_the_levels():
    record = maxima()
    for tail, sign in (("upper", 1), ("lower", -1)):
        maps = (sign * (record - 3 * (record.year > 2002))).ev.atlas(50, tail=tail)
        assert "at_year" not in maps.attrs and maps.ev.flagged("step").all()
    assert "at_year" in (record + 3 * (record.year > 2002)).ev.atlas(50).attrs


def test_steady_maps_seldom_get_a_trend():
    assert sum("at_year" in maxima(side=3, seed=k).ev.atlas(10).attrs for k in range(60)) <= 2


def test_a_single_site_is_warned_of_faint_trends():
    record = maxima()
    assert "may not reveal a weak trend" in choices(record.isel(lat=0, lon=0).ev.atlas(10))["Trend"]
    assert "may not reveal" not in choices(record.ev.atlas(10))["Trend"]


def test_each_choice_can_be_overridden():
    waves, warming = series(), rising(maxima(), 4)
    plain = waves.ev.atlas(50, start_month=1, smooth=None, predictive=False)
    assert_same(plain, waves.ev.return_levels(50))
    for options in ({"sample": "peaks"}, {"quantile": 0.99}, {"model": "gpd"}):
        assert waves.ev.atlas(50, **options).sample_kind == "peaks"
    assert series(years=15).ev.atlas(50, min_coverage=0.9).sample_kind == "maxima"
    assert warming.ev.atlas(50, location=None).ev.flagged("trend").all()
    assert maxima().ev.atlas(50, location="year").at_year == 2020
    assert maxima().ev.atlas(50, at={"year": 1990}).at_year == 1990
    own = warming.ev.atlas(50, location={"warmth": warming.year / 10}, at={"warmth": 202})
    assert_allclose(own.return_level, warming.ev.atlas(50).return_level, rtol=1e-5)
    assert maxima().ev.atlas(50, prior=(0, 0.1)).method == "penalized"
    assert "smoothing_region" in maxima().ev.atlas(50, regions=warming.lat > 51)


def test_a_choice_yields_to_an_option_that_excludes_it():
    maps = series().ev.atlas(50, model="weibull")
    assert "pooling is not available" in choices(maps)["Pooling"] and "predictive_level" not in maps
    maps = rising(maxima(), 4).ev.atlas(50, method="pwm")
    assert "can't include a trend" in choices(maps)["Trend"] and maps.ev.flagged("trend").all()


def test_what_the_data_do_not_settle_is_asked():
    site = series()[:, 0, 0]
    listed = site[site > site.quantile(0.995)]
    for data, question in (
        (xr.DataArray(site.values), "neither dates nor years"),
        (listed, "list of storm peaks"),
        (site[:2000], "give min_years=4.9"),
        (site.ev.block_maxima().ev.fit(), "from a fit, call return_levels"),
    ):
        with pytest.raises(ValueError, match=question):
            data.ev.atlas()
    assert listed.ev.atlas(10, threshold=float(listed.min()) - 0.01, years=30).status == 0
    assert site[:2000].ev.atlas(10, min_years=4.9).status == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"smoth": "auto"}, "Did you mean smooth="),
        ({"sample": "peaks", "block": "month"}, "block= does not apply"),
        ({"resolution": 1}, "is for tracks"),
        ({"model": "frechet"}, "frechet"),
        ({"drop_years": [1066]}, "which the sample lacks"),
        ({"confidence": 95}, "confidence"),
    ],
)
def test_wrong_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        series(years=12).chunk().ev.atlas(**options)


def test_each_variable_gets_its_maps():
    waves = series()
    data = xr.Dataset({"hs": waves, "u10": 3 * waves, "v10": 4 * waves, "mwd": 10 * waves})
    data["brief"] = waves.where(waves.time.dt.year < 1984)
    with pytest.warns(UserWarning, match="'brief' has no map"):
        found = data.ev.atlas(50)
    assert list(found) == ["hs", "wind_speed"]
    assert_allclose(found["wind_speed"].return_level, 5 * found["hs"].return_level, rtol=1e-5)
    assert "mwd is not mapped" in choices(found["hs"])["Variables"]
    assert list(data.ev.atlas(50, var=["hs"])) == ["hs"]


def test_the_columns_of_a_table(tmp_path):
    values = -np.sort(-maxima().values[:, 0, :2])
    for names in (["r1", "r2"], ["A [mm]", "B [mm]"], ["level", "soi"]):
        table = pd.DataFrame(values, pd.Index(range(1981, 2021), name="year"), names)
        table.to_csv(tmp_path / f"{names[1][0]}.csv")
    ranks, stations, quantities = (xrextremes.open(tmp_path / f"{x}.csv").ev.atlas() for x in "rBs")
    assert ranks.status.size == 1 and stations.status.size == 2
    assert_allclose(quantities["level"].return_level, ranks.return_level)


def test_measurements_calibrate_the_maps():
    waves = series()
    buoy = 1.2 * waves.sel(lat=51, lon=1, time=slice("2001", "2006"))
    maps = waves.ev.atlas(50, observed=buoy)
    assert_allclose(maps.return_level, 1.2 * waves.ev.atlas(50).return_level, rtol=1e-3)
    assert "calibrated" in choices(maps)["Measurements"]


def test_real_records(data):
    def atlas(name):
        return xrextremes.open(data / name).ev.atlas(50)

    paris = atlas("grids/era5_paris_tx3x_1940-2024.nc")
    assert paris.at_year == 2024 and not paris.caution.any()
    waves = atlas("grids/era5_portugal_swh_3h_1989-2020.nc")
    assert waves.start_month == 7 and waves.ev.flagged().sum() < 15
    assert atlas("stations/colorado_daily_rain_64stations_1990-2019.nc").months == "4 5 6 7 8 9 10"
    britain = xrextremes.open(data / "grids/ukcp_local_hourly_rain_annmax.nc")
    assert "2020,2060" in britain.isel(x=slice(20), y=slice(20)).ev.atlas(50).atlas_command


def test_options_that_an_engineer_would_try_first():
    waves = series()
    assert waves.ev.atlas(50, model="gumbel").shape_rule == "fixed"
    assert maxima().ev.atlas(50, model="gev").smooth == "auto"
    assert waves.ev.atlas([1, 10]).return_level.notnull().all()
    assert "overall_level" in waves.ev.atlas(50, by="season")
    assert (series(years=10).resample(time="MS").max().ev.atlas(10).status == 0).all()


def test_years_of_zeros_are_left_out_unless_zeros_are_usual():
    record = maxima()
    dead = record.where(record.year < 2012, 0.0)
    assert_allclose(dead.ev.atlas(50).return_level, record[:31].ev.atlas(50).return_level)
    snow = record.where((record.year != 2000) & (record > 28), 0.0)
    assert "Left out" not in choices(snow.ev.atlas(50))


def test_a_step_to_milder_years_in_half_of_the_map_gets_no_trend():
    record = maxima(side=6)
    mixed = rising(record, 6).where(record.lat < 53, record - 5 * (record.year > 2000))
    assert "at_year" not in mixed.ev.atlas(10).attrs


def test_minima_are_asked_about():
    with pytest.raises(ValueError, match='Give tail="lower"'):
        maxima(name="tasmin").ev.atlas()
    assert "extreme highs" in choices(series("heat", name="tasmin").ev.atlas(10))["Tail"]
    assert maxima(name="rain_10_min").ev.atlas(10).attrs["tail"] == "upper"


def test_a_speed_from_components_is_an_amount():
    wind = rising(maxima(), 6)
    maps = xr.Dataset({"u10": 0.6 * wind, "v10": 0.8 * wind}).ev.atlas(10)
    assert "proportional_year" in maps


def test_a_change_of_time_step_is_named():
    daily = series()[:, 0, 0]
    finer = daily.sel(time=slice("2001", None)).resample(time="6h").ffill()
    joined = xr.concat([daily.sel(time=slice("2000")), finer], "time")
    assert "from 24h to 6h" in choices(joined.ev.atlas(10))["Time step"]
