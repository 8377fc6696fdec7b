"""Sampling within a limit, sources of any make, and the bar that shows progress."""

import re
import subprocess
import sys
import warnings

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

from tests import synthetic
from xrextremes.cli import main
from xrextremes.core import memory, progress
from xrextremes.core.checkpoints import keeping_summaries
from xrextremes.core.notices import CostWarning
from xrextremes.sampling import highest
from xrextremes.sampling.streaming import graph

SAMPLERS = {
    "maxima": lambda x, **more: x.ev.block_maxima("month", **more),
    "automatic": lambda x, **more: x.ev.peaks(**more),
    "rate": lambda x, **more: x.ev.peaks(events_per_year=6, tail="lower", jitter=0.1, **more),
    "quantile": lambda x, **more: x.ev.peaks(quantile=0.98, **more),
    "map": lambda x, **more: x.ev.peaks(x[0].drop_vars("time") / 9 + 14, **more),
    "largest": lambda x, **more: x.ev.r_largest(5, **more),
    "exceedances": lambda x, **more: x.ev.exceedances(**more),
    "directional": lambda x, **more: x.ev.directional(x.drop_attrs() * 99, sectors=4, r=2, **more),
}


@pytest.fixture(scope="module")
def wind():
    wind = synthetic.wind_grid(years=12, shape=(12, 20)).round(1).astype(np.float32)
    return wind.where(np.random.default_rng(0).random(wind.shape) > 0.02)


@pytest.fixture
def small(monkeypatch):
    """Sizes at which a small grid is cut as the globe is."""
    monkeypatch.setattr(graph, "TILE_BYTES", (2000, 10**7))
    monkeypatch.setattr(graph, "_TILES", 6)
    monkeypatch.setattr(graph, "_PIECE_BYTES", (10_000, 20_000))
    monkeypatch.setattr(graph, "_RUNS", 12)
    monkeypatch.setattr(graph, "_SPARE_BYTES", 1)
    monkeypatch.setattr(memory, "_PROCESS_BYTES", 1e6)


def counting(wind, reads, chunks):
    def read(chunk, block_id=None):
        reads.append(block_id)
        return chunk

    data = dask.array.from_array(wind.values, chunks)
    return wind.copy(data=data.map_blocks(read, meta=np.empty((0, 0, 0), wind.dtype)))


@pytest.mark.parametrize("name", SAMPLERS)
def test_bands_give_the_same_sample_at_the_cost_that_was_said(name, wind, request):
    expected, reads = SAMPLERS[name](wind), []
    request.getfixturevalue("small")
    lazy = counting(wind, reads, (7, -1, -1))
    with pytest.raises(ValueError, match=r"needs at least ([\d.]+) MB.*smaller chunks") as refusal:
        SAMPLERS[name](lazy, memory="1MB")
    least = float(re.search(r"least ([\d.]+)", str(refusal.value))[1])
    with pytest.warns(CostWarning, match="bands of cells") as said:
        sample = SAMPLERS[name](lazy, memory=f"{least + 0.1}MB")
    assert not reads and said[0].filename == __file__
    xr.testing.assert_identical(sample.compute(), expected)
    times = int(re.search(r"(\d+) times", str(said[0].message))[1])
    assert len(reads) - (name == "map") == times * lazy.data.numblocks[0]


@pytest.mark.parametrize("name", ["automatic", "directional"])
def test_kept_summaries_of_several_tiles_spare_their_reads(name, wind, tmp_path, request):
    expected, reads = SAMPLERS[name](wind), []
    request.getfixturevalue("small")
    lazy = counting(wind, reads, (7, -1, -1))
    with keeping_summaries(tmp_path):
        assert SAMPLERS[name](lazy).compute().identical(expected)
        kept, every = sorted(tmp_path.iterdir()), len(reads)
        kept[3].unlink()
        reads.clear()
        resumed = SAMPLERS[name](lazy)
    assert resumed.status.data.npartitions > 3
    xr.testing.assert_identical(resumed.compute(), expected)
    assert 0 < len(reads) < 2 * every / len(kept)


SOURCES = {
    "one step a chunk": lambda x: x.chunk(time=1),
    "tiles": lambda x: x.chunk(time=100, lat=5, lon=7),
    "by cell": lambda x: x.chunk(time=-1, lat=5),
    "time last": lambda x: x.transpose("lon", "lat", "time").chunk(time=50, lon=9),
    "split from larger chunks": lambda x: (x.chunk(time=400) + 0).chunk(time=33, lat=3),
    "rolling": lambda x: x.chunk(time=30).rolling(time=3, min_periods=1).max(),
    "less its mean": lambda x: (lazy := x.chunk(time=90).astype(float)) - lazy.max("time"),
    "masked": lambda x: x.chunk(time=90).where(x[0].chunk().drop_vars("time") > 5),
    "shuffled": lambda x: x.chunk(time=200)[::-1],
}


@pytest.mark.parametrize("name", SOURCES)
@pytest.mark.parametrize("fuse", [True, False])
def test_sources_of_any_make(name, fuse, wind, small):
    lazy = SOURCES[name](wind[: 800 if name == "one step a chunk" else None])
    with dask.config.set({"optimization.fuse.active": fuse}):
        found = lazy.ev.peaks(events_per_year=5).compute()
    xr.testing.assert_identical(found, lazy.compute().ev.peaks(events_per_year=5))


def test_a_selection_reads_only_its_own_tile(wind):
    reads = []
    counting(wind, reads, (100, 3, 5)).ev.peaks().isel(lat=11, lon=19).compute()
    assert {block[1:] for block in reads} == {(3, 3)}


@pytest.mark.parametrize("digits", [0, 3])
@pytest.mark.parametrize("rate", [None, 0.5, 9])
def test_needless_peaks_change_no_threshold(digits, rate, small, monkeypatch):
    normal = synthetic.autoregressive(np.random.default_rng(digits), 7305, 200, 0.97)
    series = synthetic.series((3 * normal).round(digits)).chunk(time=100)
    found = series.ev.peaks(events_per_year=rate).compute()
    every = highest.Peaks
    monkeypatch.setattr("xrextremes.sampling.peaks.Peaks", lambda *given: every(*given[:4]))
    xr.testing.assert_identical(found, series.compute().ev.peaks(events_per_year=rate))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_kth_largest(dtype):
    rng = np.random.default_rng(0)
    odd = rng.choice([-np.inf, np.inf, 0.0, -0.0, 1e-40, -3e38, 2.5], (300, 40))
    lists = np.where(rng.random(odd.shape) < 0.4, odd, rng.normal(size=odd.shape)).astype(dtype)
    ranks = rng.integers(1, 41, 300)
    expected = np.sort(lists)[np.arange(300), -ranks]
    np.testing.assert_array_equal(highest._kth_largest(lists, ranks), expected)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_process_stays_within_its_limit():
    """The summaries alone would take 0.6 GB."""
    script = """
import warnings, xrextremes
from benchmarks.sources import source
from benchmarks.timing import peak_gigabytes
for shape in (2, 2), (150, 300):
    series = source(shape, (24, -1, -1), years=20)
    sample = series.ev.peaks(quantile=0.87, separation=None, memory="900MB")
    assert sample.n_extremes.min().compute(num_workers=2) > 900
print(peak_gigabytes())
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "bands of cells" in done.stderr and float(done.stdout) < 0.9


@pytest.mark.parametrize("value", ["lots", 8, "8", -1, True, np.nan])
def test_a_limit_needs_its_unit(wind, value):
    with pytest.raises((ValueError, TypeError), match='such as "8GB"'):
        wind.ev.block_maxima(memory=value)


def test_only_a_given_limit_refuses(wind, monkeypatch, tmp_path):
    monkeypatch.setattr(memory, "_machine_memory", lambda: 1e8)
    with pytest.warns(CostWarning, match="needs at least"):
        assert wind.ev.block_maxima().n_extremes.min() == 12
    wind.to_netcdf(tmp_path / "in.nc")
    command = f"atlas {tmp_path}/in.nc -o {tmp_path}/out.nc --quiet"
    assert "the limit is 0.1 GB. Raise --memory" in CliRunner().invoke(main, command).output
    assert [x.name for x in tmp_path.iterdir()] == ["in.nc"]
    assert CliRunner().invoke(main, f"{command} --memory 2GB").exit_code == 0


def test_progress_shows_in_a_terminal_unless_silenced(wind, tmp_path, capsys, monkeypatch):
    sample = wind.chunk(time=999).ev.block_maxima()
    calls = sample.ev.summary, lambda **more: sample.ev.to_netcdf(tmp_path / "a.nc", **more)
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    for call in calls:
        for is_terminal, asked in (False, None), (True, None), (True, False), (False, True):
            monkeypatch.setattr(sys.stderr, "isatty", lambda is_terminal=is_terminal: is_terminal)
            with warnings.catch_warnings(action="error"):
                call(progress=asked)
            is_shown = "100%" in capsys.readouterr().err
            assert is_shown == (is_terminal if asked is None else asked)


def test_a_variable_that_another_needs_is_not_lost(wind):
    lazy = wind.chunk(time=999).ev.exceedances()
    with progress.showing("", False) as bar:
        xr.testing.assert_identical(bar.load(lazy), lazy.compute())
    assert lazy.rate.chunks is not None


def test_a_persisted_result_keeps_its_chunks_and_is_not_read_again(wind):
    reads = []
    lazy = counting(wind, reads, (999, 5, -1)).ev.peaks()
    with progress.showing("", False) as bar:
        held = bar.persist(lazy)
    reads.clear()
    found = held.compute()
    assert held.chunksizes == lazy.chunksizes and not reads
    xr.testing.assert_identical(found, lazy.compute())
