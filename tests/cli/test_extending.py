"""`--extend`: the command adds later data to a saved sample, and reads no earlier years."""

import json

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

from tests import recipes
from tests.server import OPTIONS, serving
from xrextremes.cli import main


def run(*words, code=0):
    done = CliRunner().invoke(main, ["atlas", *map(str, words)])
    assert done.exit_code == code, done.output
    return done.output


@pytest.fixture
def archive(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = recipes.source()
    angle = np.radians(data.direction)
    for name, wave in (("east", np.sin), ("north", np.cos)):
        data[name] = (-data.wind * wave(angle)).drop_attrs().assign_attrs(units="m s-1")
    data.to_netcdf("all.nc")
    return data


@pytest.mark.parametrize(
    ("sampling", "again"),
    [
        ("--var wind", ""),
        ("--var wind --units knots --sample peaks --threshold 30", "--units knots"),
        ("--var wind --by direction --sectors 4", ""),
        ("--var wind --sample directional --direction direction --sectors 4 -r 2", ""),
        ("--u east --v north --by direction --sectors 4", "--u east --v north"),
        ("--u east --v north --sample directional --sectors 4 -r 2", "--u east --v north"),
        ("--u east --v north --sample r-largest -r 2", "--u east --v north"),
    ],
)
def test_it_gives_the_sample_of_the_whole_record(archive, sampling, again):
    run("all.nc", *sampling.split(), "--end", "2002-08", "--save-sample", "old.nc")
    said = run("all.nc", "--extend", "old.nc", *again.split(), "--save-sample", "new.nc")
    run("all.nc", *sampling.split(), "--save-sample", "whole.nc")
    xr.testing.assert_allclose(*(xr.load_dataset(x).extremes for x in ("new.nc", "whole.nc")))
    assert "Warning" not in said


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_an_atlas_of_a_cloud_archive_is_brought_up_to_date(archive, tmp_path):
    archive.to_zarr("era.zarr", encoding={"wind": {"chunks": (200, 3, 4)}})
    with serving(tmp_path) as server:
        source = [f"{server.url}/era.zarr", "--storage-options", json.dumps(OPTIONS), "--auto"]
        chosen = ["--var", "wind", "--end", "2004", "--sample", "block-maxima"]
        run(*source, *chosen, "--save-sample", "old.nc", "-o", "a.nc")
        server.sent.clear()
        said = run(*source, "--extend", "old.nc", "--save-sample", "new.nc", "-o", "b.nc")
    start = xr.load_dataset("old.nc").time[-1]
    needed = np.unique(np.flatnonzero(archive.time >= start) // 200)
    assert list(server.chunks().values()) == [1] * len(needed) and len(needed) < 6
    assert f"takes up to {len(needed)} requests" in said
    sample = archive.wind.ev.block_maxima(start_month=int(start.dt.month))
    maps = xr.load_dataset("b.nc")
    xr.testing.assert_allclose(maps.return_level.variable, sample.ev.atlas().return_level.variable)
    assert "--extend old.nc" in maps.atlas_command


def test_the_sample_keeps_its_options_and_its_file(archive):
    run("all.nc", "--var", "wind", "--end", "2002", "--save-sample", "old.nc")
    extend = ["all.nc", "--extend", "old.nc"]
    assert "leave out --start-month" in run(*extend, "--start-month", 7, "-o", "a.nc", code=1)
    assert "is an input" in run(*extend, "--save-sample", "old.nc", "--overwrite", code=1)
    assert "adds nothing" in run(*extend, "--end", "1999", "-o", "a.nc", code=1)
