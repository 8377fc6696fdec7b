"""Faults during a run, and what a run leaves behind."""

import os
import resource
import subprocess
import sys
import threading
import time

import dask
import numpy as np
import pytest
from click.testing import CliRunner
from dask.callbacks import Callback
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

import xrextremes
from tests import synthetic
from xrextremes.cli import main
from xrextremes.cli.computing import Computer
from xrextremes.io.locks import locked_output

SAMPLE = "atlas in.nc --sample maxima --save-sample out.nc --quiet"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    synthetic.gev_maxima(4000, 30, 0.1, seed=0).assign_attrs(units="m s⁻¹").to_netcdf("in.nc")
    return tmp_path


def command(text, most_bytes=resource.RLIM_INFINITY, **environment):
    return subprocess.run(
        [sys.executable, "-m", "xrextremes", *text.split()],
        capture_output=True,
        env=os.environ | environment,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes)),
        encoding="cp1252",
    )


def test_one_writer_at_a_time(folder):
    sample = xrextremes.open("in.nc").ev.as_maxima("year")
    with locked_output(folder / "out.nc"):
        assert "Another run is writing" in command(f"{SAMPLE} --overwrite").stderr
        with pytest.raises(FileExistsError, match="Another run"):
            sample.ev.to_netcdf("out.nc")
    (folder / ".out.nc.0123abcd.partial").write_text("from a run that was killed")
    sample.ev.to_netcdf("out.nc")
    assert sorted(os.listdir()) == ["in.nc", "out.nc"]


@pytest.mark.parametrize("most_bytes", [100, 10_000, 300_000])  # the manifest, a tile, the output
def test_a_full_disk_is_one_line(most_bytes):
    done = command(SAMPLE, most_bytes)
    (line,) = [x for x in done.stderr.splitlines() if "compiling" not in x]
    assert done.returncode == 1 and "the disk is full" in line and not os.path.exists("out.nc")
    assert ("--resume" in line) == (most_bytes == 300_000)
    assert command(f"{SAMPLE} --resume").returncode == 0
    assert sorted(os.listdir()) == ["in.nc", "out.nc"]


def test_any_console():
    done = command(f"{SAMPLE} --model gumbel -o maps.nc --interval none", PYTHONIOENCODING="cp1252")
    assert done.returncode == 0 and "return_level 100 y [m s" in done.stdout


@pytest.mark.parametrize("path", ["cmip/model=ec/var=hs/a.nc", "var=hs", "my data/old model=ec/a"])
def test_paths_are_printed_as_they_are(path):
    assert f"matches {path}." in CliRunner().invoke(main, ["atlas", path, "-o", "o.nc"]).output


def test_no_setting_of_the_process_changes_meanwhile(monkeypatch):
    from xrextremes.io.reading.chunks import _Reader

    before, seen, read = dict(dask.config.config), [], _Reader.__getitem__
    monkeypatch.setattr(
        _Reader,
        "__getitem__",
        lambda *x: (seen.append((dict(dask.config.config), set(Callback.active))), read(*x))[1],
    )
    xrextremes.open("in.nc").ev.as_maxima("year").ev.to_netcdf("first.nc")
    assert CliRunner().invoke(main, SAMPLE).exit_code == 0
    assert len(seen) > 1 and all(state == (before, set()) for state in seen)


def test_other_peoples_numba_is_left_alone():
    import numba

    xrextremes.open("in.nc").ev.as_maxima("year").compute()
    namespace = {}
    exec("def increment(x): return x + 1", namespace)
    assert numba.njit(namespace["increment"])(1) == 2


def test_closing_waits_for_readers():
    closing = threading.Thread(target=xrextremes.open("in.nc").close)
    with NETCDF4_PYTHON_LOCK:
        closing.start()
        closing.join(0.3)
        assert closing.is_alive()
    closing.join()


def test_a_run_that_fits_nothing_says_why():
    wind = synthetic.wind_grid(years=12, shape=(1, 2))
    wind.where(np.logical_or(wind.time.dt.month < 8, wind.time.dt.year > 1998)).to_netcdf("a.nc")
    said = CliRunner().invoke(main, "atlas a.nc -o out.nc --quiet").output
    for figure in ("No cell has a result", "3 years", "--min-years 10", "9 blocks", "coverage 0.8"):
        assert figure in said


def test_no_task_outlives_a_failed_stage():
    """A late task would make the run's folder again, just after its removal."""
    has_started, ended = threading.Event(), []

    def slow():
        has_started.set()
        time.sleep(0.5)
        ended.append(True)

    def fail():
        has_started.wait(10)
        raise OSError("full")

    with dask.config.set(num_workers=2), pytest.raises(OSError, match="full"):
        Computer(quiet=True).stage("Sampling")([dask.delayed(slow)(), dask.delayed(fail)()])
    assert ended
