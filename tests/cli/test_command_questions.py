"""The command's questions beyond levels, and its outputs beyond NetCDF."""

import os

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests import recipes
from tests.cli.test_command import run
from tests.recipes import RECIPES, written

ATLAS = "atlas in.nc --var wind --quiet"
TREND = {"at": {"year": 2015}, "reference": {"year": 1995}}


@pytest.fixture(scope="module")
def wind():
    return recipes.source(24)


@pytest.fixture(autouse=True)
def folder(wind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wind.to_netcdf("in.nc")
    (tmp_path / "places.csv").write_text("name,lat,lon\nPier,50.1,-4.9\nReef,52,-2\n")


def trend(wind):
    return RECIPES["trend"].fit(recipes.blocks(wind))


QUESTIONS = {
    "--event 22": lambda x: recipes.blocks(x).ev.fit().ev.event(22),
    "--event 22 --location year --at year=2015 --reference year=1995": lambda x: trend(x).ev.event(
        22, **TREND
    ),
    "--periods 10 --at-years 2002,2013 --reference-years 1990,2001": lambda x: recipes.blocks(
        x
    ).ev.level_change(10, at=(2002, 2013), reference=(1990, 2001)),
    "--goodness-of-fit": lambda x: recipes.blocks(x).ev.fit().ev.goodness_of_fit(),
    "--periods 10 --ensemble lat": lambda x: x.wind.ev.return_levels(10).ev.ensemble("lat"),
    "--compare-members lat": lambda x: recipes.blocks(x).ev.compare_members("lat"),
    "--periods 10 --sensitivity --choices r=2,block=year": lambda x: x.wind.ev.sensitivity(
        10, choices=["r=2", "block=year"]
    ),
    "--periods 10 --sample directional --direction direction --sectors 8 -r 3 --design-levels": (
        lambda x: recipes.directional(x).ev.fit().ev.design_levels(10)
    ),
}


@pytest.mark.parametrize("options", QUESTIONS)
def test_questions_equal_the_accessor(wind, options):
    run(f"{ATLAS} {options} -o out.nc")
    expected = QUESTIONS[options](wind).drop_vars("caution", errors="ignore")
    xr.testing.assert_allclose(written("out.nc")[list(expected)], expected, rtol=1e-9)
    run("report out.nc -o out.html")


def test_a_map_of_the_event_and_saved_fits(wind):
    storm, plain = wind.wind.max("time"), recipes.blocks(wind).ev.fit()
    storm.to_netcdf("storm.nc")
    run(f"{ATLAS} --event storm.nc --save-fit plain.nc -o event.nc")
    xr.testing.assert_allclose(written("event.nc"), plain.ev.event(storm))
    run(f"{ATLAS} --location year --at year=2000 --compare plain.nc -o test.nc")
    xr.testing.assert_allclose(written("test.nc").pvalue, trend(wind).ev.compare(plain).pvalue)
    run(f"{ATLAS} --months 1,2,3 --periods 10 --reference-fit plain.nc -o change.nc")
    winter = recipes.blocks(wind, months=[1, 2, 3]).ev.fit()
    xr.testing.assert_allclose(written("change.nc"), winter.ev.level_change(10, reference=plain))


def test_units_title_and_sites(wind):
    run(f"{ATLAS} --units knots --title Pier --credit Me --sites places.csv --periods 50 -o out.nc")
    found, expected = xr.load_dataset("out.nc"), wind.wind.ev.return_levels(50).return_level
    assert (found.title, found.source, found.return_level.units) == ("Pier", "Me", "knots")
    metres = [expected.sel(lat=50, lon=-4), expected.sel(lat=52, lon=-2)]
    np.testing.assert_allclose(found.return_level.values.ravel() * 1852 / 3600, np.ravel(metres))
    assert "can't" in run(f"{ATLAS} --units mm -o other.nc", fails=True)


@pytest.mark.parametrize(
    ("suffix", "start"),
    [("csv", b"\xef\xbb\xbf"), ("xlsx", b"PK"), ("tif", b"II"), ("html", b"<!")],
)
def test_the_suffix_chooses_the_format(suffix, start, tmp_path):
    run(f"{ATLAS} -o direct.{suffix}")
    run(f"{ATLAS} -o maps.nc")
    run(f"export maps.nc -o later.{suffix}")
    for name in ("direct", "later"):
        assert (tmp_path / f"{name}.{suffix}").read_bytes().startswith(start)
    if suffix == "csv":
        pd.testing.assert_frame_equal(pd.read_csv("direct.csv"), pd.read_csv("later.csv"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-o x.shp", "no .shp"),
        ("--save-fit x.csv", "End the name in .nc"),
        ("--sites places.csv -o x.tif", "other than a GeoTIFF"),
        ("--at-years 2002,2013 -o x.nc", "--reference-years"),
        ("--event 22 --predictive -o x.nc", "--predictive does not apply"),
        ("--design-levels -o x.nc", "directional"),
    ],
)
def test_refusals_come_before_any_work(options, message):
    assert message in run(f"{ATLAS} {options}", fails=True)
    assert sorted(os.listdir()) == ["in.nc", "places.csv"]
