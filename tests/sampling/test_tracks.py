import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xrextremes
from tests import synthetic
from xrextremes.sampling.tracks import binning


@pytest.fixture(scope="module")
def points():
    return synthetic.track_points(400, seed=0)


def plain_series(points, lat, lon, size, statistic):
    frame = points.reset_coords().to_dataframe().dropna()
    north, east = frame.lat - lat, (frame.lon - lon + 180) % 360 - 180
    frame["distance"] = np.hypot(north, east * np.cos(np.radians(lat)))
    frame = frame[(north.abs() < size / 2) & (east.abs() < size / 2)].sort_values("time")
    passes = frame.groupby((frame.time.diff() > np.timedelta64(10, "m")).cumsum())
    nearest = frame.loc[passes.distance.idxmin()]
    return nearest.time.values, (passes.hs.median() if statistic == "median" else nearest.hs).values


@pytest.mark.parametrize(("box", "statistic"), [(1, "nearest"), (2.5, "nearest"), (0.5, "median")])
def test_binning_equals_a_plain_loop(points, box, statistic, monkeypatch):
    monkeypatch.setattr(binning, "_BAND_POINTS", 1000)
    shuffled = points.isel(obs=np.random.default_rng(1).permutation(points.sizes["obs"]))
    shuffled["hs"][::7] = np.nan
    binned = shuffled.ev.bin_tracks("hs", resolution=1, box=box, statistic=statistic)
    assert binned.lat.values.tolist() == [-35.5, -34.5, -33.5]
    for lat, lon in np.ndindex(3, 3):
        cell = binned.isel(lat=lat, lon=lon).dropna("observation", subset=["hs"])
        times, values = plain_series(shuffled, cell.lat.item(), cell.lon.item(), box, statistic)
        assert_array_equal(cell.time, times)
        assert_array_equal(cell.hs, values)


@pytest.mark.parametrize(("shift", "first"), [(28, 178.5), (208, -1.5), (100, 250.5)])
def test_either_longitude_convention_and_the_date_line(points, shift, first):
    expected = points.ev.bin_tracks(resolution=1, box=2)
    eastern = points.assign_coords(lon=(points.lon + shift) % 360).ev.bin_tracks(
        resolution=1, box=2
    )
    signed = points.assign_coords(lon=(points.lon + shift + 180) % 360 - 180).ev.bin_tracks(
        resolution=1, box=2
    )
    assert eastern.lon.values.tolist() == [first, first + 1, first + 2]
    assert_array_equal(signed.lon % 360, eastern.lon % 360)
    for binned in (eastern, signed):
        assert_array_equal(binned.hs, expected.hs)


def test_boxes_wrap_round_the_globe(points):
    near_seam = points.assign_coords(lon=points.lon * 0 + 179.9, lat=points.lat * 0 + 1)
    binned = near_seam.ev.bin_tracks(resolution=2, box=4, bounds=(-180, 180, 0, 2))
    assert binned.lon[binned.n_passes[0] > 0].values.tolist() == [-179, 179]


def test_quality_and_spikes(points):
    spiked = points.copy(deep=True)
    spiked["hs"][[17, 500]] = [25.0, 30.0]
    filtered = spiked.ev.bin_tracks(resolution=3, spike=2, statistic="median")
    masked = spiked.ev.bin_tracks(resolution=3, quality=spiked.hs < 20, statistic="median")
    assert (filtered.n_spikes.item(), filtered.largest_spike.item()) == (2, 30)
    assert_array_equal(filtered.hs, masked.hs)
    assert filtered.ev.exceedances().ev.return_levels(50).n_spikes == 2


def test_values_stay_lazy_and_padding_is_never_held(points, no_compute, monkeypatch):
    with no_compute():
        maps = (
            points.assign(hs=points.hs.chunk(1000))
            .ev.bin_tracks()
            .ev.exceedances(quantile=0.8)
            .ev.return_levels(50)
        )
    xr.testing.assert_identical(
        maps.compute(), points.ev.bin_tracks().ev.exceedances(quantile=0.8).ev.return_levels(50)
    )
    monkeypatch.setattr(binning, "_DENSE_BYTES", 0)
    assert dask.is_dask_collection(points.ev.bin_tracks(resolution=0.01))


def test_exceedances_of_binned_tracks(points):
    binned = points.ev.bin_tracks()
    sample = binned.ev.exceedances(quantile=0.8, months=[6, 7, 8])
    winter = binned.hs.where(binned.time.dt.month.isin([6, 7, 8]))
    assert_array_equal(sample.threshold, winter.quantile(0.8, "observation"))
    assert_allclose(
        sample.extremes.sum("event"), winter.where(winter > sample.threshold).sum("observation")
    )
    assert (abs(sample.record_years - 20) < 4).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x.ev.bin_tracks().ev.block_maxima(), "exceedances"),
        (lambda x: x.ev.bin_tracks().hs.ev.peaks(), "exceedances"),
        (lambda x: x.ev.bin_tracks().hs[:, 0, 0].ev.block_maxima(), "exceedances"),
        (lambda x: x.ev.bin_tracks(resolution=1e-4), "limit of 30,000,000"),
        (lambda x: x.ev.bin_tracks(box=100), "10 times"),
        (lambda x: x.ev.bin_tracks(quality=x.hs), "boolean"),
        (lambda x: x.drop_vars("lon").ev.bin_tracks(), "longitude"),
    ],
)
def test_mistakes_are_named(points, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(points)


def test_real_altimeter_files(data):
    sydney = xrextremes.open(data / "altimeter/sydney_1985-2018.nc")
    one_box = sydney.ev.bin_tracks(resolution=(2, 3), bounds=(152, 155, -36, -34)).compute()
    assert one_box.n_passes.item() == 6233
    sample = one_box.ev.exceedances()
    assert sample.ev.fit(min_lag="1s").storm_duration < 1 < 2 < sample.ev.fit().storm_duration
    for folder, name in (("cmems", "VAVH"), ("imos", "SWH_KU_CAL")):
        tracks = xrextremes.open(data / "altimeter" / folder)
        binned = tracks.ev.bin_tracks(name, resolution=1).compute()
        kept = binned[name].values[binned[name].notnull().values]
        assert len(kept) > 500 and np.isin(kept, tracks[name].values).all()
