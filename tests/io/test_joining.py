"""Which files belong together, and that only what a variable needs can refuse its file."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import xrextremes
from tests import synthetic

pytestmark = pytest.mark.filterwarnings("error::UserWarning:xrextremes")


@pytest.fixture(scope="module")
def wind():
    return synthetic.wind_grid(years=2, shape=(2, 3))


@pytest.fixture
def opened(tmp_path):
    """Writes its arguments as files, and opens them."""

    def write_and_open(*parts, **options):
        for index, part in enumerate(parts):
            part.to_netcdf(tmp_path / f"{index}.nc")
        with xrextremes.open([tmp_path / f"{n}.nc" for n in range(len(parts))], **options) as data:
            return data.load()

    return write_and_open


@pytest.mark.parametrize(
    "extra",
    [
        lambda n: {"tau": ("time", np.zeros(n), {"units": "hours since analysis"})},
        lambda n: {"Itime2": ("time", np.zeros(n), {"units": "msec since 00:00:00"})},
        lambda n: {"dstart": ((), n, {"units": "days since 1990-01-01"})},
        lambda n: {"corners": (("lat", "lon", "corner", "xy"), np.full((2, 3, 4, 2), n))},
        lambda n: {"profile": ("depth", np.zeros(n))},
        lambda n: {"empty": ("unused", np.zeros(0))},
        lambda n: {"when": (("time", "lat", "lon"), np.zeros((n, 2, 3), "M8[ns]"))},
        lambda n: {"other": ("time", np.zeros(n), {"units": f"{n} m", "valid_range": [1, 0]})},
        lambda n: {
            "rain": (("time1", "lat", "lon", "z"), np.zeros((9, 2, 3, 2))),
            "time1": pd.date_range("1990", periods=9, freq=f"{n}h"),
        },
        lambda n: {"tide": ("t2", np.zeros(3)), "t2": ("t2", [1, 2, 3], {"units": "h since x"})},
    ],
)
def test_other_variables_refuse_nothing(wind, opened, extra):
    parts = [x.to_dataset().assign(extra(len(x))) for x in (wind[:300], wind[300:])]
    xr.testing.assert_equal(opened(*parts, variables="wind").wind.reset_coords(drop=True), wind)


def test_a_second_time_axis_keeps_its_times(wind, opened):
    data = wind.to_dataset().assign(
        rain=wind[::10, 0, 0].rename(time="time1").reset_coords(drop=True)
    )
    found = opened(
        data.isel(time=slice(300), time1=slice(30)),
        data.isel(time=slice(300, None), time1=slice(30, None)),
    )
    xr.testing.assert_equal(found, data)


def test_a_file_of_static_fields(wind, opened):
    mask = wind[0].drop_vars("time").rename("mask")
    assert list(opened(wind, mask)) == ["wind", "mask"]
    with pytest.warns(UserWarning, match=r"1\.nc has no time axis and is on a different grid"):
        assert list(opened(wind, mask[:1])) == ["wind"]


def test_one_time_a_file_beside_the_start_of_its_forecast(wind, opened):
    start = {"standard_name": "forecast_reference_time"}
    parts = [
        xr.Dataset(coords={"reference": ((), wind.time.values[0], start), "forecast_period": day})
        .assign(wind=wind[day])
        for day in range(3)
    ]  # fmt: skip
    xr.testing.assert_equal(opened(*parts).wind, wind[:3])


@pytest.mark.parametrize(
    "respell",
    [
        lambda x: x.assign_coords(lon=x.lon.astype("f4") + np.float32(2e-5)),
        lambda x: x.assign_coords(lon=x.lon + 360),
        lambda x: x[:, ::-1],
        lambda x: x.roll(lon=1, roll_coords=True),
        lambda x: x.transpose("lon", "time", "lat"),
        lambda x: x.assign_attrs(units="meters per second"),
        lambda x: x.assign_attrs(units="m s⁻¹"),
        lambda x: x.assign_coords(level=((), 85000, {"units": "Pa"})),
    ],
)
def test_the_same_cells_in_other_words(wind, opened, respell):
    wind = wind.assign_coords(level=((), 850.0, {"units": "hPa"})).assign_attrs(units="m/s")
    xr.testing.assert_equal(opened(wind[:300], respell(wind[300:])).wind, wind)


@pytest.mark.parametrize(("one", "other"), [("m", "mm"), ("K", "degC"), ("s", "Hz"), ("m", "?")])
def test_units_that_mean_something_else(wind, opened, one, other):
    with pytest.raises(ValueError, match="units of 'wind' differ"):
        opened(wind[:300].assign_attrs(units=one), wind[300:].assign_attrs(units=other))


def stations(wind, **labels):
    data = wind[:, 0].drop_vars(["lat", "lon"]).rename(lon="station").to_dataset()
    return data.assign({name: ("station", x) for name, x in labels.items()})


@pytest.mark.parametrize("by", ["names", "positions", "positions at each time"])
def test_stations_in_another_order(wind, opened, by):
    labels = {"station_name": ["bay", "reef", "offshore"]}
    data = stations(
        wind, **labels if by == "names" else {"lat": [50.0, 50, 51], "lon": [1.0, 2, 1]}
    )
    if by == "positions at each time":
        data = data.assign({name: data[name].broadcast_like(data.wind) for name in ("lat", "lon")})
    parts = data.isel(time=slice(300)), data.isel(time=slice(300, None), station=[2, 0, 1])
    found = opened(*(part.assign_coords(station=[1, 2, 3]) for part in parts))
    assert_array_equal(found.wind, data.wind)
    assert ("station_name" if by == "names" else "lat") in found.ev.block_maxima().coords


def test_other_stations_are_refused(wind, opened):
    with pytest.raises(ValueError, match=r"'station_name' is c at index 2 in .* but d"):
        opened(
            *(stations(x, station_name=list(y)) for x, y in ((wind[:9], "abc"), (wind[9:], "abd")))
        )
    series = wind[:, 0, 0].reset_coords(drop=True).to_dataset()
    with pytest.raises(ValueError, match="'platform_code' is 62001"):
        opened(
            series.assign_attrs(platform_code="62001"), series.assign_attrs(platform_code="62002")
        )


@pytest.mark.parametrize("dims", [("time", "time"), ("LATITUDE", "LONGITUDE")])
def test_moorings(wind, opened, dims):
    def file(rows, latitude):
        series = wind[rows, 0, 0].reset_coords(drop=True).to_dataset()
        places = zip(("LATITUDE", "LONGITUDE"), dims, (latitude, 3.0), strict=True)
        coords = {name: (dim, np.full(series.sizes["time"], x)) for name, dim, x in places}
        return series.assign_coords(coords).assign_attrs(platform_code="62001")

    found = opened(file(slice(700), 50.0), file(slice(700, None), 50.01))
    assert_array_equal(found.wind, wind[:, 0, 0])
    assert found.lat == 50
    with pytest.raises(ValueError, match="grids differ: 'lat'"):
        opened(file(slice(700), 50.0), file(slice(700, None), 55.0))


def test_projections(wind, opened):
    def file(rows, **attrs):
        data = wind[rows].rename(lat="rlat", lon="rlon").assign_attrs(grid_mapping="pole")
        data = data.assign_coords(rlat=[0.0, 1], rlon=[0.0, 1, 2]).to_dataset()
        return data.assign(
            pole=((), 0, {"grid_mapping_name": "rotated_latitude_longitude"} | attrs)
        )

    first = file(slice(9), grid_north_pole_longitude=-162.0, comment="a")
    assert (
        len(opened(first, file(slice(9, 20), grid_north_pole_longitude=np.float32(198))).time) == 20
    )
    with pytest.raises(ValueError, match="grid_north_pole_longitude"):
        opened(first, file(slice(9, 20), grid_north_pole_longitude=0.0))


@pytest.mark.parametrize(
    ("label", "dim"),
    [
        (lambda x, n: x.expand_dims(realization=[n]), "realization"),
        (lambda x, n: x.assign_coords(number=n), "number"),
        (lambda x, n: x.assign_attrs(variant_label=f"r{n}i1p1f1", source_id="A"), "member"),
        (lambda x, n: x.assign_attrs(realization=n, physics_version=1), "member"),
    ],
)
def test_members_in_files_of_their_own(wind, opened, label, dim):
    parts = [
        label((wind[rows] + n).to_dataset(), n)
        for n in (10, 2)
        for rows in (slice(300), slice(300, 400 + n))
    ]
    found = opened(*parts).wind
    assert found.dims == ("time", dim, "lat", "lon")
    assert_array_equal(found[:, 1], wind[:410] + 10)
    assert_array_equal(found[:, 0], (wind[:410] + 2).where(wind.time[:410] < wind.time[402]))


def with_bounds(wind, hour, start=0):
    days = wind.indexes["time"]
    data = wind.to_dataset().assign_coords(
        time=("time", days + pd.Timedelta(hours=hour), {"bounds": "b"})
    )
    data["time"].encoding["units"] = "hours since 1990-01-01"
    days = days + pd.Timedelta(hours=start)
    return data.assign(b=(("time", "side"), np.c_[days, days + pd.Timedelta("1D")]))


def test_rows_are_compared_by_the_period_they_cover(wind, opened):
    assert_array_equal(opened(with_bounds(wind[:400], 0), with_bounds(wind[300:], 12)).wind, wind)
    for other in (with_bounds(wind + 1, 12), with_bounds(wind + 1, 12, start=9)):
        with pytest.raises(ValueError, match="overlap and conflict"):
            opened(with_bounds(wind, 0), other)
    with pytest.warns(UserWarning, match="interleaved into one series"):
        opened(wind, wind.assign_coords(time=wind.time + np.timedelta64(12, "h")))


def test_a_way_past_a_conflict(wind, opened):
    parts = wind[:400], (wind + 1)[369:]
    with pytest.raises(ValueError, match='overlap="first"'):
        opened(*parts)
    for rule, edge in (("first", 400), ("last", 369)):
        with pytest.warns(UserWarning, match="conflicting values at 31 times"):
            found = opened(*parts[::-1], overlap=rule).wind
        assert_array_equal(found, np.concatenate([wind[:edge], wind[edge:] + 1]))


def test_overlaps_complete_each_other_cell_by_cell(wind, opened):
    share = np.random.default_rng(0).integers(3, size=wind.shape)
    xr.testing.assert_equal(opened(*(wind.where(share == n) for n in range(3))).wind, wind)
    with pytest.raises(ValueError, match="conflict"):
        opened(wind.where(share == 0), wind.where(share == 1), wind.where(share == 1) + 1)


def test_maxima_along_years(opened):
    maxima = synthetic.gev_maxima(3, 30, 0.1, seed=0)
    xr.testing.assert_equal(opened(maxima[14:], maxima[:15]).x, maxima)
    xr.testing.assert_equal(opened(*maxima[:4]).x, maxima[:4])


@pytest.mark.filterwarnings("ignore:Unable to decode time")
def test_gregorian_calendars_beyond_2262(opened):
    parts = [
        xr.Dataset(
            {"x": ("time", [1.0, 2])},
            {"time": ("time", [0, 1], {"units": f"days since {year}-01-01", "calendar": name})},
        )
        for year, name in ((2200, "gregorian"), (2290, "standard"), (2291, "proleptic_gregorian"))
    ]
    assert opened(*parts).time.dt.year.values.tolist() == [2200, 2200, 2290, 2290, 2291, 2291]


def test_each_opening_has_keys_of_its_own(wind, tmp_path):
    import zarr

    wind.to_zarr(tmp_path / "a.zarr", consolidated=False)
    before = xrextremes.open(tmp_path).wind.persist()
    zarr.open_array(tmp_path / "a.zarr/wind", mode="r+")[:] = 0
    assert_array_equal(before - xrextremes.open(tmp_path).wind, wind)


def test_another_time_step_is_named(wind, opened):
    with pytest.warns(UserWarning, match="Coarser data have lower extremes"):
        opened(wind[:300:3], wind[300:])


def test_two_scenarios_are_not_one_series(wind, opened):
    early, late = (x.to_dataset() for x in (wind[:300], wind[300:]))
    with pytest.raises(ValueError, match="one scenario at a time"):
        opened(
            early.assign_attrs(experiment_id="ssp126"), late.assign_attrs(experiment_id="ssp585")
        )


def test_a_run_may_continue_another(wind, opened):
    early, late = (x.to_dataset() for x in (wind[:300], wind[300:]))
    with pytest.warns(UserWarning, match="joined into one series"):
        found = opened(
            early.assign_attrs(variant_label="r1i1p1f1"),
            late.assign_attrs(variant_label="r1i1p1f2"),
        )
    assert_array_equal(found.wind, wind)
