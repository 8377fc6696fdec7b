"""Lazy results in Dask's own calls, and in Zarr."""

import dask
import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client
from hypothesis import given
from hypothesis import strategies as st
from zarr.storage import MemoryStore

from tests import recipes, synthetic
from tests.recipes import RECIPES
from xrextremes.core.chunking import regular_chunks, split_chunks
from xrextremes.sampling.streaming import graph, pacing


@pytest.fixture(scope="module")
def wind():
    return recipes.source(years=12)


@pytest.fixture(scope="module")
def lazy(wind):
    """As a region of a file, whose first chunk is cut short."""
    return wind.chunk(lon=(1, 3))


@pytest.fixture(scope="module")
def client():
    options = {
        "processes": False,
        "protocol": "tcp://",
        "dashboard_address": None,
        "host": "127.0.0.1",
    }
    with Client(n_workers=1, threads_per_worker=1, set_as_default=False, **options) as running:
        yield running


def is_regular(sizes):
    return len(set(sizes[:-1])) <= 1 and sizes[-1] <= sizes[0]


def assert_portable(result, expected, client=None):
    """With a client, also on its cluster and through Zarr, which both take far longer."""
    dataset = result if isinstance(result, xr.Dataset) else result.to_dataset()
    chunks = [sizes for x in dataset.variables.values() for sizes in x.chunks or ()]
    assert chunks and all(map(is_regular, chunks))
    with dask.config.set(scheduler="synchronous"):
        found = [
            dask.compute(result)[0],
            dask.delayed(lambda x: x)(result).compute(),
            dask.persist(result)[0].compute(),
        ]
        if client is not None:
            result.to_zarr(store := MemoryStore(), consolidated=False, zarr_format=2)
            found.append(xr.open_zarr(store, chunks=None, consolidated=False, zarr_format=2))
            found.append(client.compute(result).result())
    xr.testing.assert_allclose(found[0], expected, rtol=1e-7)
    for other in found[1:]:
        xr.testing.assert_equal(other, found[0])


SAMPLERS = {recipe.sample: name for name, recipe in reversed(RECIPES.items())}


@pytest.mark.parametrize("name", SAMPLERS.values())
def test_every_sample(name, wind, lazy, client):
    assert_portable(RECIPES[name].sample(lazy), RECIPES[name].sample(wind), client)


@pytest.mark.parametrize("name", RECIPES)
def test_every_fit_and_its_maps(name, wind, lazy, client):
    fit, expected = fitted(name, lazy), fitted(name, wind)
    assert_portable(fit, expected, client)
    assert_portable(RECIPES[name].maps(fit), RECIPES[name].maps(expected), client)


def fitted(name, data):
    return RECIPES[name].fit(RECIPES[name].sample(data))


def places_in(data):
    return {str(k): (data.lat[1].item(), data.lon[k].item()) for k in (0, 3, 1, 2)}


OTHERS = {
    "one cell": lambda x: fitted("gev", x).isel(lat=1, lon=2),
    "one period": lambda x: RECIPES["gpd"].all(x).sel(return_period=50),
    "some years": lambda x: recipes.blocks(x).sel(time=slice("1991", None)),
    "sites of a sample": lambda x: x.wind.ev.exceedances().ev.sites(places_in(x)),
    "sites of a fit": lambda x: fitted("gev", x).ev.sites(places_in(x)),
    "sites of maps": lambda x: RECIPES["gev"].all(x).ev.sites(places_in(x)),
    "given maxima": lambda x: x.wind.resample(time="YS").max().ev.as_maxima("time"),
    "event": lambda x: fitted("gev", x).ev.event(20),
    "period": lambda x: fitted("gev", x).ev.return_period(20),
    "adjusted": lambda x: fitted("gev", x).ev.adjust(factor=1.1, factor_se=0.01),
    "interpolated": lambda x: fitted("gev", x).ev.interpolate(x.wind),
    "calibration": lambda x: x.wind.ev.calibration(x.wind[:, 1].compute()),
    "goodness": lambda x: fitted("gev", x).ev.goodness_of_fit(),
    "comparison": lambda x: fitted("trend", x).ev.compare(fitted("gev", x)),
    "change": lambda x: fitted("trend", x).ev.level_change(
        10, reference={"year": 1990}, at={"year": 2000}
    ),
    "ensemble": lambda x: RECIPES["gev"].all(x).ev.ensemble("lat"),
    "members": lambda x: recipes.blocks(x).ev.compare_members("lat"),
    "validation": lambda x: recipes.blocks(x).ev.validate(),
    "storms": lambda x: fitted("max_stable", x).ev.storm_statistics([16, 18]),
    "simulation": lambda x: fitted("max_stable", x).ev.simulate(x.time[:50], seed=1),
    "design": lambda x: fitted("directional", x).ev.design_levels(50),
    "sensitivity": lambda x: x.wind.ev.sensitivity(20, choices=["r=2", "threshold=auto"]),
    "mean excess": lambda x: x.wind.ev.mean_excess(),
    "stability": lambda x: x.wind.ev.threshold_stability([15, 16]),
    "extremal index": lambda x: x.wind.ev.extremal_index(),
    "parent": lambda x: x.wind.ev.parent_weibull(),
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_results_and_selections(name, wind, lazy, client):
    assert_portable(OTHERS[name](lazy), OTHERS[name](wind), client if "sites" in name else None)


def test_tracks(client):
    points = synthetic.track_points(500, seed=0)
    result, expected = (x.ev.bin_tracks().ev.exceedances() for x in (points.chunk(obs=999), points))
    assert_portable(result, expected, client)


def test_lazy_positions_from_a_region_of_a_store(wind, client, tmp_path):
    series = wind.wind.rename(lat="y", lon="x")
    series = series.assign_coords(lat=series.y + 0 * series.x, lon=series.x + 0 * series.y)
    series.to_dataset().chunk(x=2).to_zarr(tmp_path / "in.zarr", consolidated=False, zarr_format=2)
    region = xr.open_zarr(tmp_path / "in.zarr", consolidated=False).isel(x=slice(1, None))
    expected = series.isel(x=slice(1, None)).ev.block_maxima()
    assert_portable(region.ev.block_maxima(), expected, client)
    assert region.lat.encoding["chunks"] == (3, 2) and region.lat.chunks == ((3,), (1, 2))


@given(
    st.lists(st.lists(st.integers(1, 60), min_size=1, max_size=4), max_size=3), st.integers(1, 999)
)
def test_cutting_chunks(chunks, limit):
    cut = split_chunks(list(map(tuple, chunks)), limit)
    assert np.prod([max(sizes) for sizes in cut]) <= limit
    for old, new, regular in zip(chunks, cut, regular_chunks(cut), strict=True):
        assert set(np.cumsum(old)) <= set(np.cumsum(new)) and sum(regular) == sum(new) == sum(old)
        assert is_regular(regular) and max(regular) == max(new)


def test_a_divisor_spares_crossing_the_chunks():
    assert split_chunks([(250, 250, 221)], 100) == ((50,) * 14 + (21,),)
    assert split_chunks([(251, 251)], 100) == ((84, 84, 83) * 2,)


def globe(latitudes, longitudes):
    data = dask.array.zeros((3650, 721, 1440), chunks=(1825, latitudes, longitudes), dtype="f4")
    return xr.DataArray(data, {"time": pd.date_range("2001", periods=3650)}, ("time", "y", "x"))


@pytest.mark.parametrize("chunks", [(250, 500), (181, 720), ((3, 251, 251, 216), (40, 700, 700))])
def test_large_results_have_regular_chunks(chunks, no_compute):
    with no_compute():
        sample = globe(*chunks).ev.block_maxima(memory=np.inf)
        results = sample, sample.ev.fit(), sample.ev.return_levels(50)
    every = [sizes for result in results for x in result.values() for sizes in x.chunks]
    assert all(map(is_regular, every)) and max(map(len, every)) > 10


def test_uneven_chunks_are_read_once(monkeypatch):
    wind, reads = synthetic.wind_grid(years=12, shape=(20, 12)), []

    def read(chunk, block_id=None):
        reads.append(block_id)
        return chunk

    expected = wind.ev.return_levels(50, interval="delta")
    monkeypatch.setattr(graph, "TILE_BYTES", (10_000, 10_000))
    data = dask.array.from_array(wind.values, (2500, (3, 7, 7, 3), (5, 7)))
    lazy = wind.copy(data=data.map_blocks(read, meta=np.empty((0, 0, 0))))
    xr.testing.assert_allclose(lazy.ev.return_levels(50, interval="delta").compute(), expected)
    assert sorted(reads) == list(np.ndindex(data.numblocks))


@pytest.mark.parametrize(("latitudes", "rows"), [((4, 4, 2), 0), ((3, 4, 3), 3), ((1, 4, 4, 1), 1)])
def test_the_plan_counts_results_that_wait_for_the_next_tile(latitudes, rows, monkeypatch):
    needs, pace = [], pacing.Needs.pace
    monkeypatch.setattr(pacing.Needs, "pace", lambda *given: needs.append(given[0]) or pace(*given))
    wind = synthetic.wind_grid(years=12, shape=(10, 6))
    for own in ((1, 9), latitudes):  # with the first, one row of cells waits
        wind.chunk(lat=own, lon=2).ev.block_maxima()
    assert needs[0].borders >= 6 * wind.dtype.itemsize * 12
    assert needs[1].borders == rows * needs[0].borders
