"""Loopback clusters of processes."""

import os
import signal
import subprocess
import sys
import threading
import time

import pytest
import xarray as xr
from distributed import Client, LocalCluster

import xrextremes
from tests import recipes, synthetic
from tests.recipes import RECIPES

pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def wind():
    return recipes.source()


@pytest.fixture(scope="module")
def files(wind, tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    for start in range(0, 6000, 2000):
        wind.isel(time=slice(start, start + 2000)).to_netcdf(folder / f"{start}.nc")
    return folder


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as running:
        yield running


def atlas(*arguments, **environment):
    command = [sys.executable, "-m", "xrextremes", "atlas", *map(str, arguments)]
    done = subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    return done.stderr


@pytest.mark.parametrize("name", RECIPES)
def test_every_model_equals_its_threaded_result(name, wind, files, cluster, tmp_path, monkeypatch):
    expected = RECIPES[name].all(wind)
    if name in ("gev", "gpd"):
        monkeypatch.setattr("xrextremes.io.writing.netcdf._IN_MEMORY_BYTES", 0)
    with Client(cluster):
        RECIPES[name].all(xrextremes.open(files).chunk(lon=2)).ev.to_netcdf(tmp_path / "maps.nc")
    assert os.listdir(tmp_path) == ["maps.nc"]
    with xr.open_dataset(tmp_path / "maps.nc", mode="a") as written:  # nobody holds a lock
        xr.testing.assert_equal(written.drop_vars("crs", errors="ignore"), expected)


def test_compressed_files_and_persisted_series(wind, cluster, tmp_path, capsys):
    wide = xr.concat([wind.wind] * 4, "member")
    wide.to_netcdf(tmp_path / "wind.nc", encoding={"wind": {"zlib": True}})
    expected = wide.ev.peaks()
    with Client(cluster):
        xr.testing.assert_equal(
            xrextremes.open(tmp_path / "wind.nc").ev.peaks().compute(), expected
        )
        sample = (wide.chunk(time=200) + 0).persist().ev.peaks()
        xr.testing.assert_equal(sample.compute(), expected)
        assert sample.ev.summary(progress=True).status == expected.ev.summary().status
    assert "100%" in capsys.readouterr().err


def test_measurements_on_a_cluster(wind, files, cluster):
    def maps(data):
        fit = recipes.blocks(data).ev.fit().ev.adjust(data.wind.ev.calibration(wind.wind[:, 1]))
        return fit.ev.interpolate(data.wind).ev.return_levels(50).return_level_upper.compute()

    with Client(cluster):
        found = maps(xrextremes.open(files).chunk(lon=2))
    xr.testing.assert_allclose(found, maps(wind))


@pytest.mark.parametrize("sample", ["block_maxima", "peaks"])
def test_one_call_on_a_cluster(sample, wind, files, cluster):
    def curvilinear(data):
        y, x = (own.variable for own in xr.broadcast(data.lat, data.lon))
        return data.wind.drop_vars(["lat", "lon"]).assign_coords(latitude=y, longitude=x)

    with Client(cluster):
        found = curvilinear(xrextremes.open(files)).chunk(lon=2).ev.atlas(sample=sample)
    assert "smooth" in found.atlas_calls
    xr.testing.assert_allclose(found, curvilinear(wind).ev.atlas(sample=sample))


def test_tracks_on_a_cluster(cluster):
    points = synthetic.track_points(500, seed=0)
    expected = points.ev.bin_tracks().ev.exceedances()
    with Client(cluster):
        xr.testing.assert_identical(
            points.chunk(obs=999).ev.bin_tracks().ev.exceedances().compute(), expected
        )


def test_the_command_with_a_cold_cache(wind, files, tmp_path):
    options = ("--var", "wind", "--interval", "delta", "--workers", 2, "--memory-limit", "2GB")
    messages = atlas(
        files, *options, "-o", tmp_path / "maps.nc", NUMBA_CACHE_DIR=str(tmp_path / "cache")
    )
    assert "compiling" in messages and any((tmp_path / "cache").rglob("*.nbi"))
    xr.testing.assert_equal(
        recipes.written(tmp_path / "maps.nc"),
        wind.wind.ev.return_levels([10, 50, 100], interval="delta"),
    )


def test_a_worker_killed_mid_run(cluster, tmp_path):
    maxima = synthetic.gev_maxima(20_000, 30, 0.1, seed=0)
    maxima.to_netcdf(tmp_path / "in.nc")
    expected = maxima.ev.as_maxima("year").ev.fit(method="pwm").ev.return_levels([10, 50, 100])
    tiles, done_at_kill = tmp_path / "maps.nc.tiles" / "maps", []

    def kill():
        deadline = time.monotonic() + 300
        while not any(tiles.glob("*.npz")) and time.monotonic() < deadline:
            time.sleep(0.01)
        os.kill(next(iter(cluster.workers.values())).pid, signal.SIGKILL)
        done_at_kill.append(len(list(tiles.glob("*.npz"))))

    threading.Thread(target=kill, daemon=True).start()
    options = (
        "--sample",
        "maxima",
        "--dim",
        "year",
        "--method",
        "pwm",
        "--scheduler",
        cluster.scheduler_address,
    )
    atlas(tmp_path / "in.nc", *options, "-o", tmp_path / "maps.nc")
    assert 0 < done_at_kill[0] < 32
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "maps.nc"), expected)
    assert sorted(os.listdir(tmp_path)) == ["in.nc", "maps.nc"]
