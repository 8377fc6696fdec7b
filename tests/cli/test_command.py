import os
import subprocess
import sys
import time

import dask
import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import xrextremes
from tests import recipes, synthetic
from tests.recipes import RECIPES, written
from xrextremes.cli import main

COMMANDS = {
    "gev": "",
    "pwm": "--method pwm --replicates 100 --seed 3",
    "r_largest": "--sample r-largest -r 3",
    "gpd": "--sample peaks",
    "weibull": "--sample peaks --model weibull",
    "trend": "--location year --at year=1990,2005",
    "peak_trend": "--sample peaks --scale year --rate year --at year=1990,2005",
    "proportional": "--proportional year --at year=1990,2005",
    "smooth": "--smooth-shape 1",
    "regional": "--smooth auto --predictive",
    "regional_peaks": "--sample peaks --smooth auto --scale year --at year=1990,2005",
    "posterior": "--sample peaks --interval credible --predictive",
    "pooled": "--pool lat",
    "max_stable": "--sample exceedances",
    "seasonal": "--sample exceedances --seasons 1 --smooth auto --by-month",
    "directional": "--sample directional --direction direction --sectors 8 -r 3 --harmonics 2,1,0",
    "months": "--by month",
    "seasons": "--sample peaks --by season --smooth auto",
    "associated": "--sample peaks --associated direction",
    "by_sector": "--sample peaks --by direction --sectors 3",
    "durations": "--durations 1D,2D,5D --statistic mean",
    "idf": "--durations 1D,2D,5D --statistic mean --model idf",
    "sectors": "--sample directional --direction direction --sectors 8 -r 3 --harmonics none",
}


@pytest.fixture(scope="module")
def wind():
    return recipes.source()


@pytest.fixture
def folder(wind, tmp_path, monkeypatch):
    for name, part in (("a", slice(3000)), ("b", slice(3000, None))):
        wind.isel(time=part).to_netcdf(tmp_path / f"in_{name}.nc")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run(text, fails=False):
    result = CliRunner().invoke(main, text.split(), catch_exceptions=False)
    assert (result.exit_code != 0) == fails, result.output
    return result.output


@pytest.mark.parametrize("name", RECIPES)
def test_the_command_equals_the_accessor(name, wind, folder):
    output = run(f"atlas in_*.nc --var wind --periods 10,50 -o out.nc {COMMANDS[name]}")
    assert "100%" in output and "Cells by status" in output and output.endswith("Wrote out.nc\n")
    xr.testing.assert_equal(written("out.nc"), RECIPES[name].all(wind))
    assert sorted(os.listdir()) == ["in_a.nc", "in_b.nc", "out.nc"]


@pytest.mark.parametrize("name", ["agcd*", "eobs*", "sfcWind*"])
def test_real_grids(data, name, folder):
    run(f"atlas {data / 'grids' / name} -o out.nc")
    maps, (path,) = written("out.nc"), (data / "grids").glob(name)
    expected = xr.load_dataset(path).ev.return_levels([10, 50, 100])
    xr.testing.assert_equal(maps, expected.drop_vars("crs", errors="ignore"))
    assert (maps.status == 0).sum() > 0.98 * (maps.status != 1).sum()


def test_saved_samples_and_fits(wind, folder):
    run(
        "atlas in_*.nc --var wind --sample peaks --quantile 0.99 --separation none "
        "--save-sample s.nc"
    )
    run("atlas s.nc --model exponential --save-fit f.nc")
    run("atlas f.nc --periods 20 --interval none -o out.nc")
    expected = (
        wind.wind.ev.peaks(quantile=0.99, separation=None)
        .ev.fit("exponential")
        .ev.return_levels(20, interval=None)
    )
    xr.testing.assert_equal(written("out.nc"), expected)
    assert "already a sample" in run("atlas s.nc --months 1 -o other.nc", fails=True)
    assert "Wrote" in run("report out.nc -o out.html")


def test_maps_and_covariates_from_files(wind, folder):
    limits = (wind.wind.quantile(0.99, "time")).drop_vars("quantile")
    limits.to_netcdf("limits.nc")
    warming = xr.DataArray(np.linspace(0, 1, 30) ** 2, {"year": np.arange(1980, 2010)})
    warming.to_dataframe("gmst").to_csv("gmst.csv", sep=";", encoding="utf-8-sig")
    run(
        "atlas in_*.nc --var wind --sample peaks --threshold limits.nc --scale t=gmst.csv "
        "--at t=1 --reference t=0 --periods 10 -o out.nc"
    )
    expected = (
        wind.wind.ev.peaks(limits)
        .ev.fit(scale={"t": warming})
        .ev.level_change(10, reference={"t": 0}, at={"t": 1})
    )
    xr.testing.assert_allclose(
        xr.load_dataset("out.nc").probability_ratio, expected.probability_ratio
    )


def test_tracks(folder):
    points = synthetic.track_points(1500, seed=0)
    points["flag"] = ("obs", np.where(np.arange(points.sizes["obs"]) % 9, 1, 4))
    points.isel(obs=slice(9000)).to_netcdf("track_a.nc")
    points.isel(obs=slice(9000, None)).rename(
        time="TIME", lat="LATITUDE", lon="LONGITUDE"
    ).to_netcdf("track_b.nc")
    run(
        "atlas track_*.nc --tracks --var hs --box 3 --quality flag=1,2 --joint "
        "--periods 50 -o out.nc"
    )
    binned = points.ev.bin_tracks("hs", box=3, quality=points.flag == 1)
    xr.testing.assert_equal(
        written("out.nc"), binned.ev.exceedances().ev.fit(joint=True).ev.return_levels(50)
    )


def test_outputs_harm_nothing(folder):
    (folder / "out.nc").write_text("precious")
    (folder / "link.nc").hardlink_to("in_b.nc")
    assert "--overwrite" in run("atlas in_*.nc --var wind -o out.nc", fails=True)
    for target in ("in_a.nc", "link.nc"):
        assert "is an input" in run(f"atlas in_*.nc --var wind -o {target} --overwrite", fails=True)
    run("atlas in_*.nc --var wind --periods 0.5 -o out.nc --overwrite", fails=True)
    assert (folder / "out.nc").read_text() == "precious"
    run("atlas in_*.nc --var wind -o out.nc --overwrite")
    assert xr.load_dataset("out.nc").attrs["model"] == "gev"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("in_*.nc", "Choose one with --var"),
        ("none.nc", "No NetCDF"),
        ("in_*.nc --var wind --periods ten", "not of the form"),
        ("in_*.nc --var wind --quantile 0.9", "does not apply to --sample block-maxima"),
        ("in_*.nc --var wind --sample r-largest", "needs --r"),
        ("in_*.nc --var wind --min-coverage 3", "--min-coverage 3.0 must be"),
        ("in_*.nc --var wind --location year", "which climate"),
        ("in_*.nc --var wind --scheduler tcp://127.0.0.1:1 --workers 2", "Leave them out"),
    ],
)
def test_mistakes_are_named(folder, arguments, message):
    assert message in run(f"atlas {arguments} -o out.nc", fails=True)
    assert sorted(os.listdir()) == ["in_a.nc", "in_b.nc"]


def test_resume_after_a_kill(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    synthetic.gev_maxima(12_000, 30, 0.1, seed=0).to_netcdf("in.nc")
    command = "atlas in.nc --sample maxima --dim year --method pwm -o"
    process = subprocess.Popen(
        [sys.executable, "-m", "xrextremes", *command.split(), "out.nc"], stderr=subprocess.DEVNULL
    )
    tiles = tmp_path / "out.nc.tiles" / "maps"
    while not any(tiles.glob("*.npz")):
        assert process.poll() is None
        time.sleep(0.01)
    process.kill()
    process.wait()
    finished = list(tiles.glob("*.npz"))
    assert len(finished) < 32 and not os.path.exists("out.nc")
    assert "--resume" in run(f"{command} out.nc", fails=True)
    assert "options changed since the run was stopped (--seed)" in run(
        f"{command} out.nc --resume --seed 1", fails=True
    )
    stat = os.stat("in.nc")
    os.utime("in.nc")
    assert "inputs changed" in run(f"{command} out.nc --resume", fails=True)
    os.utime("in.nc", ns=(stat.st_atime_ns, stat.st_mtime_ns))
    saved, save = [], xrextremes.io.writing.tiles.save_arrays
    monkeypatch.setattr(
        "xrextremes.io.writing.tiles.save_arrays",
        lambda path, arrays: (saved.append(path), save(path, arrays)),
    )
    run(f"{command} out.nc --resume")
    assert len(saved) == 32 - len(finished)
    run(f"{command} whole.nc")
    xr.testing.assert_equal(xr.load_dataset("out.nc"), xr.load_dataset("whole.nc"))


def test_resume_does_not_read_the_series_again(wind, folder, monkeypatch):
    from xrextremes.io.reading.chunks import _Reader

    for year, part in wind.groupby("time.year"):
        part.to_netcdf(f"year_{year}.nc")
    reads, check = [], _Reader.__getitem__

    def stop_once(reader, key):
        if len(reads) == 13 and not os.path.exists("stopped"):
            (folder / "stopped").touch()
            raise OSError("interrupted")
        reads.append(reader.path)
        return check(reader, key)

    monkeypatch.setattr(_Reader, "__getitem__", stop_once)
    with dask.config.set(scheduler="synchronous"):  # so that the same work is done by then
        run("atlas year_*.nc --var wind -o out.nc", fails=True)
    reads.clear()
    run("atlas year_*.nc --var wind -o out.nc --resume")
    assert len(reads) <= 8
    xr.testing.assert_equal(written("out.nc"), wind.wind.ev.return_levels([10, 50, 100]))


def test_years_are_dropped(wind, folder):
    run("atlas in_*.nc --var wind --drop-years 1991,1994 --periods 10 -o out.nc")
    sample = wind.wind.ev.block_maxima()
    kept = sample.isel(time=~sample.time.dt.year.isin([1991, 1994]))
    xr.testing.assert_equal(written("out.nc"), kept.ev.return_levels(10))
    assert "--drop-years names 1891" in run("atlas in_*.nc --var wind --drop-years 1891 -o x.nc", 1)
