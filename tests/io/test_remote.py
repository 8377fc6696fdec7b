"""Zarr stores on a server: what is asked for, faults, resuming, and secrets."""

import json
import pickle
import re
import sys
import time
import traceback
import warnings

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

import xrextremes
from tests.server import OPTIONS, TOKEN, serving
from xrextremes.cli import main
from xrextremes.io.reading import remote

pytestmark = [
    pytest.mark.filterwarnings("ignore:Consolidated metadata"),
    pytest.mark.filterwarnings("ignore:Reading 'wind' from the server"),
]
REGION = {"bounds": (-40, 25, 42, 58), "start": "1993", "end": "2008"}
CHOSEN = ["--bounds=-40,25,42,58", "--start", "1993", "--end", "2008"]
CHUNKS = 5 * 2 * 2  # of that selection


@pytest.fixture(scope="module")
def wind():
    axes = {
        "time": xr.date_range("1985", "2014-12-31"),
        "latitude": np.arange(70.0, 30, -5),
        "longitude": np.arange(0.0, 360, 20),
    }
    values = np.random.default_rng(0).gumbel(8, 2, [len(x) for x in axes.values()])
    return xr.DataArray(values.astype("f4"), axes, list(axes), "wind", {"units": "m s-1"})


@pytest.fixture(scope="module")
def region(wind):
    part = wind.sel(time=slice("1993", "2008"), latitude=[55, 50, 45], longitude=[320, 340, 0, 20])
    return part.assign_coords(longitude=[-40.0, -20, 0, 20])


@pytest.fixture(scope="module")
def stores(wind, tmp_path_factory):
    folder, chunks = tmp_path_factory.mktemp("stores"), {"chunks": (1400, 2, 3)}
    layouts = {
        "v2": (2, chunks),
        "v3": (3, chunks),
        "sharded": (3, chunks | {"shards": (2800, 8, 9)}),
        "strips": (3, {"chunks": (1400, 2, 18)}),
    }
    for name, (version, encoding) in layouts.items():
        options = {"zarr_format": version, "consolidated": True, "encoding": {"wind": encoding}}
        with warnings.catch_warnings(action="ignore"):
            wind.to_dataset().to_zarr(folder / f"{name}.zarr", **options)
    return folder


@pytest.fixture
def server(stores, monkeypatch):
    monkeypatch.setattr(remote, "_WAITS", (0.01, 0.02, 0.04))
    with serving(stores) as server:
        yield server


def opened(server, name="v3", **options):
    return xrextremes.open(f"{server.url}/{name}.zarr", storage_options=OPTIONS, **REGION | options)


def is_chunk(path):
    return "/wind/c/" in path


@pytest.mark.parametrize("name", ["v2", "v3", "sharded", "strips"])
def test_the_announced_requests_are_made_and_no_others(server, region, name):
    with pytest.warns(UserWarning, match="from the server takes") as caught:
        data = opened(server, name)
    assert not server.chunks(server.asked)
    text = next(str(x.message) for x in caught if "server" in str(x.message))
    peaks = data.wind.ev.peaks().compute()
    xr.testing.assert_equal(peaks, region.ev.peaks())
    announced = int(re.search(r"takes up to (\d+) requests", text)[1])
    if name == "sharded":  # later versions of zarr ask for a shard's neighbouring chunks at once
        assert 12 <= sum(server.chunks().values()) <= announced <= 2 * CHUNKS
    else:
        assert list(server.chunks().values()) == [1] * announced
        assert announced == (10 if name == "strips" else CHUNKS)
    assert ("2 MB" if name == "strips" else "0.67 MB") in text


def test_a_chunk_that_holds_both_edges_of_the_region_is_fetched_once(server, wind):
    data = opened(server, bounds=(40, 5, 50, 50))
    expected = wind.sel(time=slice("1993", "2008"), latitude=[50]).roll(longitude=-2)[..., :-1]
    assert_array_equal(data.wind, expected)
    assert list(server.chunks().values()) == [1] * 5 * 6


def test_a_series_in_a_group(server, wind, region, stores):
    wind.to_dataset().to_zarr(stores / "nested.zarr", group="surface/daily", mode="w")
    xr.testing.assert_equal(opened(server, "nested").wind, region)


def test_a_server_that_ignores_ranges_gives_the_same_values(server, region):
    server.heeds_ranges = False
    xr.testing.assert_equal(opened(server, "sharded").wind, region)


@pytest.mark.parametrize("fault", [500, 503, 408, "cut", "drop"])
def test_passing_faults_are_retried(server, region, fault):
    server.fault = lambda path, attempt: fault if attempt < 3 else None
    xr.testing.assert_equal(opened(server).wind, region)
    assert list(server.chunks().values()) == [1] * CHUNKS


def test_a_server_that_asks_for_a_pause_gets_it(server, region):
    times = []

    def fault(path, attempt):
        times.extend([time.monotonic()] * path.endswith("/wind/c/2/1/0"))
        return 429 if path.endswith("/wind/c/2/1/0") and attempt == 1 else None

    server.fault = fault
    xr.testing.assert_equal(opened(server).wind, region)
    assert times[1] - times[0] >= 1


@pytest.mark.parametrize(
    ("fault", "tries", "words"),
    [
        (403, 1, r"refused the request for wind/c/3/1/0 \(403 Forbidden\).*credentials"),
        (503, 4, r"failed to send wind/c/3/1/0 in 4 tries \(503 Service Unavailable\)"),
        ("cut", 4, "failed to send wind/c/3/1/0 in 4 tries"),
        ("page", 1, "'wind' in .* can't be read"),
    ],
)
def test_a_refusal_or_a_lasting_fault_is_an_error(server, fault, tries, words):
    server.fault = lambda path, attempt: fault if path.endswith("/wind/c/3/1/0") else None
    with pytest.raises(OSError, match=words) as caught:
        opened(server).wind.ev.block_maxima().compute()
    assert server.asked["/v3.zarr/wind/c/3/1/0"] == tries
    assert TOKEN not in "".join(traceback.format_exception(caught.value))


def test_a_failed_read_stops_asking(server, wind, stores):
    wind.to_dataset().to_zarr(
        stores / "fine.zarr", encoding={"wind": {"chunks": (10, 8, 18)}}, mode="w"
    )
    data = opened(server, "fine", start=None, end=None)
    server.fault = lambda path, attempt: 403
    with pytest.raises(PermissionError):
        data.wind.data.blocks[0].compute()
    time.sleep(0.3)
    assert len(server.chunks(server.asked)) < data.wind.chunks[0][0] // 10


def test_an_absent_chunk_is_the_fill_value_and_is_mentioned(server, region):
    server.fault = lambda path, attempt: 404 if path.endswith("/wind/c/3/1/0") else None
    with pytest.warns(UserWarning, match="lacks some chunks, such as wind/c/3/1/0.* as missing"):
        values = opened(server).wind.values
    assert np.isnan(values).sum() == 1400 * 2
    assert_array_equal(values[~np.isnan(values)], region.values[~np.isnan(values)])


@pytest.mark.parametrize(
    ("lost", "words"),
    [
        ("wind/c/3/1/0", "the gap would be read as 15"),
        ("latitude/c/1", "the gap would spoil a coordinate"),
        ("time/c/1", "the gap would spoil a coordinate"),
    ],
)
def test_an_absent_chunk_never_becomes_a_plausible_value(server, wind, stores, lost, words):
    packing = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 15.0, "_FillValue": -32767}
    encoding = {"wind": packing | {"chunks": (1400, 2, 3), "fill_value": 0}}
    encoding |= {"latitude": {"chunks": (4,)}, "time": {"chunks": (4000,)}}
    wind.to_dataset().to_zarr(stores / "packed.zarr", encoding=encoding, mode="w", zarr_format=3)
    server.fault = lambda path, attempt: 404 if path.endswith(lost) else None
    with pytest.raises(OSError, match=f"lacks the chunk {lost}, and {words}"):
        opened(server, "packed").wind.compute()


def test_a_server_may_refuse_the_metadata_of_the_other_format(server, region):
    server.absent = 403
    xr.testing.assert_equal(opened(server, "v2").wind, region)


@pytest.mark.parametrize(
    ("options", "fault", "words"),
    [
        ({"headers": {"Authorization": "Bearer wrong-token"}}, None, "401 Unauthorized"),
        (OPTIONS, 502, "502 Bad Gateway"),
        ({"headers": {"Authorization": f"{TOKEN}\n"}}, None, "Check the address"),
        ({"no_such_option": TOKEN}, None, "storage_options="),
    ],
)
def test_a_store_that_cannot_be_opened_says_why_and_no_more(server, options, fault, words):
    server.fault = lambda path, attempt: fault
    with pytest.raises(OSError, match=words) as caught:
        xrextremes.open(f"{server.url}/v3.zarr", storage_options=options)
    assert not re.search(f"{TOKEN}|wrong-token", "".join(traceback.format_exception(caught.value)))


def test_a_remote_series_can_be_sent_to_a_worker(server, region):
    xr.testing.assert_equal(pickle.loads(pickle.dumps(opened(server))).wind, region)


def ways_to_log_in(server, folder):
    """Each as the command's arguments and its environment."""
    url, text = f"{server.url}/v3.zarr", json.dumps(OPTIONS)
    (folder / "login.json").write_text(text)
    return {
        "file": ([url, "--storage-options", str(folder / "login.json")], {}),
        "text": ([url, "--storage-options", text], {}),
        "joined": ([url, f"--storage-options={text}"], {}),
        "environment": ([url], {"XREXTREMES_STORAGE_OPTIONS": text}),
        "password": ([url.replace("://", f"://me:{TOKEN}@")], {}),
        "signature": ([f"{url}?sig={TOKEN}"], {}),
    }


def command(monkeypatch, *words, env=None):
    monkeypatch.setattr(sys, "argv", ["xrextremes", *map(str, words)])
    return CliRunner().invoke(main, sys.argv[1:], env=env)


@pytest.mark.parametrize("way", ["file", "text", "joined", "environment", "password", "signature"])
def test_the_command_resumes_and_tells_no_secret(server, region, way, tmp_path, monkeypatch):
    words, env = ways_to_log_in(server, tmp_path)[way]
    (folder := tmp_path / "run").mkdir()
    # With --auto, the series is first read while the method is chosen.
    is_automatic = way in ("file", "password")
    atlas = ["atlas", *words, *CHOSEN, "--periods", "50", "-o", folder / "maps.nc"]
    atlas += ["--auto"] * is_automatic
    server.fault = lambda path, attempt: 503 if path.endswith("/wind/c/5/2/0") else None
    stopped = command(monkeypatch, *atlas, env=env)
    assert stopped.exit_code == 1 and "--resume" in stopped.output
    assert stopped.output.index(f"takes up to {CHUNKS} requests") < stopped.output.index("503")
    assert server.chunks() and not (folder / "maps.nc").exists()
    kept = b"".join(x.read_bytes() for x in folder.rglob("*") if x.is_file())
    server.fault = lambda path, attempt: None
    resumed = command(monkeypatch, *atlas, "--resume", env=env)
    assert resumed.exit_code == 0, resumed.output
    assert list(server.chunks().values()) == [1] * CHUNKS
    assert [x.name for x in folder.iterdir()] == ["maps.nc"]
    maps = xr.load_dataset(folder / "maps.nc")
    expected = region.ev.atlas(50) if is_automatic else region.ev.return_levels(50)
    assert_allclose(maps.return_level, expected.return_level, rtol=1e-6)
    assert "/v3.zarr" in maps.history and "--start 1993" in maps.history
    inspected = command(monkeypatch, "inspect", *words, *CHOSEN, env=env)
    said = stopped.output + resumed.output + inspected.output + str(maps.attrs)
    assert TOKEN not in said and TOKEN.encode() not in kept + (folder / "maps.nc").read_bytes()


def test_a_selection_too_large_to_keep_resumes_from_its_summaries(server, tmp_path, monkeypatch):
    monkeypatch.setattr("xrextremes.io.reading.downloads._DISK_SHARE", 0)
    words, _ = ways_to_log_in(server, tmp_path)["file"]
    atlas = ["atlas", *words, *CHOSEN, "-o", tmp_path / "maps.nc"]
    server.fault = lambda path, attempt: 503 if path.endswith("/wind/c/5/2/0") else None
    assert command(monkeypatch, *atlas).exit_code == 1
    assert not (tmp_path / "maps.nc.tiles/downloads").exists() and server.chunks()
    server.fault = lambda path, attempt: None
    assert command(monkeypatch, *atlas, "--resume").exit_code == 0
    assert list(server.chunks().values()) == [1] * CHUNKS


def test_inspect_gives_the_cost_and_asks_for_no_values(server, tmp_path, monkeypatch):
    words, _ = ways_to_log_in(server, tmp_path)["file"]
    done = command(monkeypatch, "inspect", *words, *CHOSEN)
    assert f"takes up to {CHUNKS} requests" in done.output and not server.chunks(server.asked)
    assert (
        "--storage-options FILE --bounds=-40,25,42,58 --start 1993 --end 2008 --var wind --auto"
        in done.output
    )


def test_storage_options_that_are_no_json_are_not_repeated(monkeypatch):
    done = command(monkeypatch, "inspect", "a.nc", "--storage-options", f"{{token: {TOKEN}}}")
    assert done.exit_code == 2 and "JSON object" in done.output and TOKEN not in done.output


def test_a_url_in_any_option_loses_its_secret(wind, tmp_path, monkeypatch):
    wind[:800].to_netcdf(tmp_path / "a.nc")
    url = f"http://me:{TOKEN}@127.0.0.1/u.nc?sig={TOKEN}"
    words = ["atlas", tmp_path / "a.nc", "--sample", "peaks", "--threshold", url, "-o", "a.nc"]
    assert "no file 'http://HIDDEN@127.0.0.1/u.nc?HIDDEN'." in command(monkeypatch, *words).output
