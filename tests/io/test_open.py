import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xrextremes
from tests import synthetic

pytestmark = pytest.mark.filterwarnings("ignore:variable 'rx1day' has multiple fill values")


@pytest.fixture(scope="module")
def wind():
    return synthetic.wind_grid(years=3, shape=(2, 3)).astype(np.float32)


def packed(array):
    low, high = float(array.min()), float(array.max())
    return {
        array.name: {
            "dtype": "int16",
            "scale_factor": (high - low) / 65000,
            "add_offset": (high + low) / 2,
            "_FillValue": -32767,
        }
    }


def test_old_and_new_downloads_out_of_order_and_overlapping(wind, tmp_path):
    early, middle, late = wind[:400], wind[380:800], wind[800:]
    new = late.rename(time="valid_time", lat="latitude", lon="longitude").assign_attrs(
        units="m s**-1"
    )
    new.assign_coords(expver=("valid_time", ["0001"] * len(late))).to_netcdf(tmp_path / "a.nc")
    versions = xr.concat(
        [
            middle.where(middle.time < middle.time[300]),
            middle.where(middle.time >= middle.time[300]),
        ],
        "expver",
    )
    versions.assign_coords(expver=[1, 5]).to_netcdf(
        tmp_path / "b.nc", encoding=packed(middle), format="NETCDF3_64BIT"
    )
    early.to_netcdf(tmp_path / "c.nc", encoding=packed(early))
    for paths in (
        tmp_path,
        str(tmp_path / "*.nc"),
        [tmp_path / name for name in ("c.nc", "a.nc", "b.nc", "a.nc")],
    ):
        with xrextremes.open(paths) as opened:
            assert opened.wind.chunks[0] == (400, 400, 296)
            assert_array_equal(opened.time, wind.time)
            assert_allclose(opened.wind, wind, atol=3e-4)


def test_components_in_separate_files_and_zarr(wind, tmp_path):
    (0.6 * wind).rename("u10").assign_attrs(standard_name="eastward_wind", units="m s-1").to_netcdf(
        tmp_path / "u.nc"
    )
    (-0.8 * wind)[5:].rename("v10").drop_attrs().assign_attrs(units="m s-1").to_zarr(
        tmp_path / "v.zarr", consolidated=False
    )
    speed = xrextremes.open(tmp_path).wind_speed
    assert speed[:5].isnull().all() and speed.units == "m s-1"
    assert_allclose(speed[5:], wind[5:], rtol=1e-6)


def test_one_time_per_file(wind, tmp_path):
    for day in range(3):
        wind[day].to_netcdf(tmp_path / f"{9 - day}.nc")
    assert_array_equal(xrextremes.open(tmp_path).wind, wind[:3])


def test_chunks_follow_the_file(wind, tmp_path, monkeypatch):
    monkeypatch.setattr("xrextremes.core.chunking._READ_BYTES", 9000)
    for name, stored, expected in (
        ("maps", (50, 2, 3), (350, 2, 3)),
        ("series", (1096, 1, 1), (1096, 1, 2)),
    ):
        wind.to_netcdf(tmp_path / name, encoding={"wind": {"chunksizes": stored}})
        assert xrextremes.open(tmp_path / name).wind.data.chunksize == expected


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda x: x.copy(data=x.values + 0.01),
            r"a\.nc and .*b\.nc overlap and conflict: at 1991-01",
        ),
        (lambda x: x.assign_coords(lon=x.lon + 0.25), r"grids differ: 'lon'.*b\.nc"),
        (lambda x: x[:, :1], r"grids differ: 'lat'.*b\.nc"),
        (lambda x: x.assign_attrs(units="knots"), r"units of 'wind' differ.*'knots' in .*b\.nc"),
        (lambda x: x.convert_calendar("noleap"), r"calendars differ.*b\.nc has noleap"),
        (lambda x: x.drop_vars("time"), r"b\.nc has no time axis"),
    ],
)
def test_files_that_disagree_are_named(wind, tmp_path, spoil, message):
    wind[:400].to_netcdf(tmp_path / "a.nc")
    spoil(wind[380:]).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(ValueError, match=message):
        xrextremes.open(tmp_path)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT"])
@pytest.mark.parametrize("unlimited", [[], ["time"]])
def test_truncated_files_are_named(wind, tmp_path, form, unlimited):
    wind.to_netcdf(tmp_path / "whole.nc", format=form, unlimited_dims=unlimited)
    assert_array_equal(xrextremes.open(tmp_path / "whole.nc").wind, wind)
    for length in (-4, 9000, 60, 0):
        (tmp_path / "cut.nc").write_bytes((tmp_path / "whole.nc").read_bytes()[:length])
        with pytest.raises(OSError, match=r"cut\.nc.*(truncated|download)"):
            xrextremes.open(tmp_path / "cut.nc")


@pytest.mark.parametrize("fill", [1e20, 9.969209968386869e36, -9999])
def test_undeclared_fill_values_are_never_data(wind, tmp_path, fill):
    spoilt = wind.copy()
    spoilt[700, 1, 1] = fill
    spoilt.to_netcdf(tmp_path / "wind.nc")
    with pytest.raises(ValueError, match=r"'wind' in .*wind\.nc holds .* fill value.*fill_values="):
        xrextremes.open(tmp_path).ev.block_maxima().compute()
    assert xrextremes.open(tmp_path, fill_values=float(f"{fill:.4g}")).wind.isnull().sum() == 1
    for sample in (
        spoilt.ev.peaks(),
        spoilt.ev.exceedances(),
        spoilt.ev.r_largest(2),
        spoilt.ev.as_maxima("time", per_year=365),
    ):
        assert sample.ev.summary().status == {"ok": 5, "fill_values": 1}
    assert spoilt.to_dataset(name="u").assign(v=wind).ev.directional().ev.summary().status == {
        "ok": 5,
        "fill_values": 1,
    }


def test_a_round_value_among_its_like_is_data(wind):
    fluxes = (-1000 * wind).round()
    fluxes[700] = -9999
    assert (fluxes.ev.block_maxima().status == 0).all()


def test_nothing_to_open(tmp_path):
    with pytest.raises(FileNotFoundError, match="matches"):
        xrextremes.open(tmp_path / "*.nc")


FORMS = {
    "360day_hadgem2_pr_2095.nc": "pr",
    "era5-2mt-2019-03-uk.grib": "t2m",
    "era5_newcds_sst_2000-2024.nc": "sst",
    "era5_newcds_uv10.nc": "wind_speed",
    "era5_oldcds_expver_uv100_monthly.nc": "wind_speed",
    "era5_oldcds_int16_waves.nc": "swh",
    "member_cordex_rx1day_monthly.nc": "rx1day",
    "rotpole_*.nc": "sfcWind",
    "station_noleap_ahccd_1950-2013.nc": "pr",
}


def long_enough(opened):
    """Records too short to fit are repeated, with noise, as twelve years of monthly values."""
    if len(np.unique(opened.time.dt.year)) >= 10:
        return opened
    time = xr.date_range("1990", periods=144, freq="MS", calendar=opened.time.dt.calendar)
    rows = np.random.default_rng(0).integers(opened.sizes["time"], size=144)
    noise = xr.DataArray(np.random.default_rng(1).lognormal(0, 0.3, 144), dims="time")
    extended = opened.isel(time=rows).assign_coords(time=time)
    return extended.assign(
        {k: x.copy(data=(x * noise).data) for k, x in extended.items() if "time" in x.dims}
    )


@pytest.mark.parametrize("name", FORMS)
def test_every_real_form_gives_maps(data, name):
    opened = xrextremes.open(data / "forms" / name)
    assert "expver" not in opened.variables and opened[FORMS[name]].chunks
    series = long_enough(opened)
    sample = series.ev.block_maxima(var=FORMS[name]).compute()
    yearly = series[FORMS[name]].resample(time="YS").max().transpose("time", ...)
    assert_array_equal(sample.extremes, np.where(sample.extremes.notnull(), yearly, np.nan))
    maps = sample.ev.fit(method="pwm").ev.return_levels(10, interval="delta")
    assert ((maps.status == 0) == series[FORMS[name]].notnull().any("time").values).mean() > 0.99


def test_era5_versions_and_grib(data, tmp_path):
    path = data / "forms/era5_oldcds_expver_uv100_monthly.nc"
    raw = xr.load_dataset(path).max("expver")
    assert_allclose(xrextremes.open(path).wind_speed, np.hypot(raw.u100, raw.v100))
    (tmp_path / "cut.grib").write_bytes(
        (data / "forms/era5-2mt-2019-03-uk.grib").read_bytes()[:100_001]
    )
    with pytest.raises(OSError, match=r"cut\.grib is truncated"):
        xrextremes.open(tmp_path / "cut.grib")
