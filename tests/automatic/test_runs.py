"""`atlas` as a whole: what it reads, what it states, and that its statements repeat it."""

import collections
import os
import shlex

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import xrextremes
from tests import sea
from tests.automatic.records import maxima, rising, series, sparse
from tests.recipes import written
from xrextremes.automatic import probe
from xrextremes.cli import main


def with_part_year(record):
    return record - 9 * (record.year == 1990)


def warming_series(years):
    heat = series("heat", years, name="heat")
    return heat + 0.25 * (heat.time.dt.year - 1981)


def summers():
    rain = series("rain", name="rain")
    return rain.where(rain.time.dt.month.isin([5, 6, 7, 8]))


RECORDS = {
    "winters": (series, {}, ""),
    "peaks with a trend": (lambda: warming_series(20), {}, ""),
    "maxima with a trend": (lambda: warming_series(30), {"at": {"year": 2000}}, "--at year=2000"),
    "summers": (summers, {}, ""),
    "sparse": (lambda: sparse(warming_series(30)), {}, ""),
    "tracks": (lambda: sea.Sea().tracks(0, years=12).hs, {"resolution": 3}, "--resolution 3"),
    "a part year": (lambda: with_part_year(rising(maxima(), 4)).rename("heat"), {}, ""),
    "ranks": (lambda: maxima(rank=3), {"factor": 1.5}, "--factor 1.5"),
    "members": (lambda: maxima(member=3), {"prior": (0, 0.1)}, "--prior 0,0.1"),
    "models": (
        lambda: (maxima(member=4) + xr.DataArray([0, 3, 6, 9], dims="member")).rename("x"),
        {},
        "",
    ),
    "overridden": (
        lambda: with_part_year(rising(maxima(), 4)).rename("heat"),
        {"smooth": None, "location": None, "drop_years": [1985], "predictive": False},
        "--smooth none --location none --drop-years 1985 --no-predictive",
    ),
}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(command, fails=False):
    done = CliRunner().invoke(main, shlex.split(command), catch_exceptions=False)
    assert (done.exit_code != 0) == fails, done.output
    return done.output


@pytest.mark.parametrize("name", RECORDS)
def test_the_call_the_command_and_both_statements_agree(name):
    make, options, words = RECORDS[name]
    make().to_netcdf("in.nc")
    with xrextremes.open("in.nc") as opened:
        data = opened.compute().chunk()
    maps = data.ev.atlas(**options)
    assert not maps.chunks
    said = run(f"atlas in.nc --auto {words} -o auto.nc")
    stored = written("auto.nc")
    xr.testing.assert_allclose(stored, maps)
    assert stored.atlas_choices == maps.atlas_choices
    assert all(line in said for line in [*stored.atlas_calls.splitlines(), stored.atlas_command])
    for own in (maps, stored):
        names = {"data": data}
        exec(own.atlas_calls, names)
        xr.testing.assert_allclose(names["maps"].compute(), maps)
        run(own.atlas_command.removeprefix("xrextremes").replace("FILES", "in.nc") + " --overwrite")
        xr.testing.assert_allclose(written("maps.nc"), maps)


def counted(array, chunks):
    reads = collections.Counter()

    def read(block, block_id=None):
        reads[block_id] += 1
        return block

    lazy = array.chunk(chunks)
    return lazy.copy(data=lazy.data.map_blocks(read, meta=lazy.data._meta)), reads


@pytest.mark.parametrize("is_large", [False, True])
def test_the_series_is_read_once_apart_from_the_probe(is_large, monkeypatch):
    waves = series(side=10)
    if is_large:
        monkeypatch.setattr(probe, "_SMALL", 1000)
    expected = waves.ev.atlas(50)
    years = {"time": tuple(waves.time.groupby("time.year").count().values.tolist())}
    for chunks, reread in ((years, 3 * is_large), ({"lat": 2, "lon": 5}, 0), ({"time": 4000}, 0)):
        lazy, reads = counted(waves, chunks)
        xr.testing.assert_allclose(lazy.ev.atlas(50), expected)
        assert sum(reads.values()) == lazy.data.npartitions + reread


def test_a_wrong_option_shows_before_the_read(monkeypatch):
    monkeypatch.setattr(probe, "_SMALL", 1000)
    lazy, reads = counted(series(), {"time": 100})
    with pytest.raises(ValueError, match="confidence"):
        lazy.ev.atlas(confidence=95)
    assert sum(reads.values()) < 0.15 * lazy.data.npartitions


def test_the_probe_finds_a_narrow_sea():
    waves = series(side=20, years=26)
    maps = waves.where((waves.lon == 0) & (waves.lat > 62)).ev.atlas(10)
    assert maps.start_month == 7 and (maps.status == 0).sum() == 7


def test_the_command_maps_each_variable():
    waves = series()
    xr.Dataset({"hs": waves, "rain": summers(), "mwd": waves}).to_netcdf("in.nc")
    run("atlas in.nc --auto -o out.nc --save-sample sample.nc")
    assert sorted(os.listdir()) == [
        "in.nc",
        *(f"{x}_{y}.nc" for x in ("out", "sample") for y in ("hs", "rain")),
    ]
    xr.testing.assert_allclose(written("out_hs.nc"), waves.ev.atlas())
    run("atlas sample_rain.nc --auto -o again.nc")
    xr.testing.assert_allclose(written("again.nc"), written("out_rain.nc"))
    os.remove("out_rain.nc")
    assert "hs are finished already" in run("atlas in.nc --auto -o out.nc --resume")
    assert written("out_rain.nc").months == "5 6 7 8"


def test_the_command_calibrates():
    waves = series().assign_attrs(units="m")
    waves.to_netcdf("in.nc")
    (1.2 * waves.sel(lat=51, lon=1, time=slice("2001", "2006"))).to_netcdf("buoy.nc")
    run("atlas in.nc --auto --observed buoy.nc -o out.nc")
    maps, names = written("out.nc"), {"data": xrextremes.open("in.nc"), "observed": "buoy.nc"}
    np.testing.assert_allclose(maps.return_level, 1.2 * waves.ev.atlas().return_level, rtol=1e-3)
    exec(maps.atlas_calls, names)
    xr.testing.assert_allclose(names["maps"].compute(), maps)
    assert "Measurements: " in maps.atlas_choices and "--observed buoy.nc" in maps.atlas_command


def test_the_command_maps_a_change_up_to_the_last_year():
    rising(maxima(), 4).rename("heat").to_netcdf("in.nc")
    run("atlas in.nc --auto --reference year=1981 -o out.nc")
    np.testing.assert_allclose(written("out.nc").level_change.mean(), 4, atol=0.6)


def test_the_command_refuses_what_is_no_map():
    series().to_netcdf("in.nc")
    assert "be combined with --auto" in run(
        "atlas in.nc --auto --sensitivity -o out.nc", fails=True
    )
    assert os.listdir() == ["in.nc"]


def test_the_report_states_the_choices(tmp_path):
    rising(maxima(), 4).rename("heat").to_netcdf("in.nc")
    run(f"atlas {tmp_path / 'in.nc'} --auto -o out.html")
    page = (tmp_path / "out.html").read_text("utf-8")
    for text in (
        "in the climate of 2020</h1>",
        "so a linear trend is fitted",
        "atlas in.nc --var heat",
    ):
        assert text in page
    assert str(tmp_path) not in page


def test_only_a_plain_map_points_to_atlas():
    sample = maxima().ev.as_maxima("year")
    assert "--auto" in sample.ev.return_levels(50).ev.summary()
    for fit in (sample.ev.fit(smooth="auto"), sample.isel(lat=0, lon=0).ev.fit()):
        assert "atlas" not in fit.ev.return_levels(50).ev.summary()


def test_the_help_starts_with_the_common_options():
    assert "atlas FILES --auto" in run("--help")
    text = run("atlas --help")
    assert text.index("Common options") < text.index("--periods") < text.index("--save-sample")
    assert text.count("--periods") == 1
