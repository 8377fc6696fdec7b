"""The streamed samplers against plain loops, for any chunking."""

import dask.array
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests import plain, synthetic
from xrextremes.sampling.streaming import graph


@st.composite
def records(draw):
    """Two cells of a few tied values, with NaN and absent rows, across a New Year."""
    count = draw(st.integers(8, 70))
    waits = draw(st.lists(st.sampled_from([1, 1, 1, 1, 2, 3, 9]), min_size=count, max_size=count))
    cells = st.lists(
        st.sampled_from([0, 0, 1, 2, 3, 4, 5, 6, np.nan]), min_size=2 * count, max_size=2 * count
    )
    hours = np.cumsum([1, 1, *waits[2:]])
    time = np.datetime64("2000-12-30T12", "ns") + hours.astype("timedelta64[h]")
    data = xr.DataArray(
        np.reshape(draw(cells), (count, 2)).astype(float), {"time": time}, ("time", "cell")
    )
    cuts = sorted(draw(st.sets(st.integers(1, count - 1), max_size=12)))
    return hours, data.chunk(time=tuple(np.diff([0, *cuts, count]).tolist()))


def duration(hours):
    return None if hours is None else f"{hours}h"


@settings(max_examples=120)
@given(records(), st.sampled_from([None, 1, 2, 5, 12]), st.sampled_from([0, 2, 3.5, 0.5j, 0.8j]))
def test_peaks(record, separation, rule):
    hours, data = record
    options = {"quantile": rule.imag} if rule.imag else {"threshold": rule}
    sample = data.ev.peaks(separation=duration(separation), **options).compute(scheduler="sync")
    for values, found in zip(data.values.T, (sample.isel(cell=i) for i in range(2)), strict=True):
        if np.isnan(values).all():
            assert found.status == 1
            continue
        threshold = np.nanquantile(values, rule.imag) if rule.imag else rule
        assert found.threshold == pytest.approx(threshold, abs=1e-12)
        rows = plain.cluster_maxima(hours, values, found.threshold.item(), separation)
        assert_array_equal(found.extremes.dropna("event"), values[rows])
        assert_array_equal(found.event_time.dropna("event"), data.time[rows])


@settings(max_examples=60)
@given(records(), st.sampled_from([1, 2, 5, 12]))
def test_r_largest(record, separation):
    hours, data = record
    sample = data.ev.r_largest(3, separation=duration(separation), min_coverage=0).compute(
        scheduler="sync"
    )
    for cell, values in enumerate(data.values.T):
        rows = plain.storm_peaks(hours, values, separation)
        for block in sample.extremes[:, :, cell]:
            own = values[rows[data.time.dt.year.values[rows] == block.time.dt.year.item()]]
            assert_array_equal(block.dropna("rank"), np.sort(own)[::-1][:3])


@settings(max_examples=40)
@given(records())
def test_exceedances(record):
    _, data = record
    sample = data.ev.exceedances(3).compute(scheduler="sync")
    for cell, values in enumerate(data.values.T):
        found = sample.isel(cell=cell)
        assert_array_equal(found.event_index[found.event_index >= 0], np.flatnonzero(values > 3))
        assert_array_equal(
            np.unpackbits(found.observed_bits.values, count=len(values)), ~np.isnan(values)
        )


@pytest.mark.parametrize("options", [{}, {"events_per_year": 6}, {"quantile": 0.97}])
@pytest.mark.parametrize("digits", [0, 6])
def test_chosen_thresholds_give_the_plain_peaks(options, digits, monkeypatch):
    monkeypatch.setattr(graph, "TILE_BYTES", (9000, 9000))  # so that summaries are cut into tiles
    wind = synthetic.wind_grid(years=12, shape=(2, 3), freq="6h").round(digits)
    lazy = wind.chunk(time=777).ev.peaks(**options)
    assert lazy.threshold.data.npartitions > 1
    sample = lazy.compute()
    monkeypatch.undo()
    xr.testing.assert_identical(sample, wind.ev.peaks(**options))
    for lat, lon in np.ndindex(2, 3):
        found, values = sample.isel(lat=lat, lon=lon), wind.values[:, lat, lon]
        rows = plain.cluster_maxima(6 * np.arange(len(wind)), values, found.threshold.item(), 48)
        assert_array_equal(found.extremes.dropna("event"), values[rows])
    if digits and "quantile" not in options:
        assert_allclose(sample.rate, options.get("events_per_year", 3), atol=0.05 if options else 1)


@pytest.mark.parametrize(
    "sampler",
    [
        lambda x: x.ev.block_maxima(),
        lambda x: x.ev.peaks(),
        lambda x: x.ev.peaks(quantile=0.98),
        lambda x: x.ev.r_largest(3),
        lambda x: x.ev.exceedances(),
        lambda x: x.ev.directional((x * 100).drop_attrs(), sectors=8, r=2),
    ],
)
def test_the_source_is_read_once_and_never_gathered(sampler, tmp_path):
    wind, reads = synthetic.wind_grid(years=12, shape=(2, 2)), []

    def read(chunk, block_id=None):
        reads.append(block_id)
        return chunk

    lazy = wind.copy(
        data=dask.array.from_array(wind.values, (365, 2, 2)).map_blocks(
            read, meta=np.empty((0, 0, 0))
        )
    )
    largest = []

    def note(key, result, *state):
        largest.append(max(np.shape(result), default=0) if isinstance(result, np.ndarray) else 0)

    with dask.callbacks.Callback(posttask=note):
        sampler(lazy).ev.return_levels(20).ev.to_netcdf(tmp_path / "maps.nc")
    assert sorted(reads) == [(i, 0, 0) for i in range(lazy.data.numblocks[0])]
    assert max(largest) < len(wind) / 2


def test_an_unloaded_file_is_streamed(tmp_path, monkeypatch):
    from xarray.backends.netCDF4_ import NetCDF4ArrayWrapper

    from xrextremes.core import chunking

    wind, sizes, read = synthetic.wind_grid(years=12), [], NetCDF4ArrayWrapper._getitem
    wind.to_netcdf(tmp_path / "wind.nc")
    monkeypatch.setattr(chunking, "_READ_BYTES", wind.nbytes // 10)
    monkeypatch.setattr(
        NetCDF4ArrayWrapper, "_getitem", lambda *key: sizes.append(read(*key).size) or read(*key)
    )
    with xr.open_dataset(tmp_path / "wind.nc") as unloaded:
        sample = unloaded.ev.block_maxima()
    assert wind.size / 20 < max(sizes) <= wind.size / 10
    assert sample.extremes.chunks is None
    xr.testing.assert_equal(sample, wind.ev.block_maxima())
