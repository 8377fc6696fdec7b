"""`bounds=`, `start=` and `end=`: the right cells and rows, and no read of any others."""

import datetime

import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

import xrextremes
from tests import synthetic
from xrextremes.cli import main
from xrextremes.io.reading import chunks

COMPRESSED = {"x": {"zlib": True, "chunksizes": (100, 3, 6)}}


def globe(longitude, time=None):
    time = xr.date_range("2000", "2003-12-31") if time is None else time
    axes = {"time": time, "lat": np.arange(80.0, -90, -20), "lon": longitude}
    values = np.random.default_rng(0).gumbel(8, 2, [len(x) for x in axes.values()])
    return xr.DataArray(values.astype("f4"), axes, list(axes), "x")


def saved(data, folder, name="a.nc", **options):
    data.to_netcdf(folder / name, **options)
    return folder / name


@pytest.fixture
def boxes(monkeypatch):
    """The file and the slices of each read of `x`."""
    found, read = [], chunks._Reader._box

    def noted(self, box):
        found.extend([(self.source.local().name, box)] * (self.name == "x"))
        return read(self, box)

    monkeypatch.setattr(chunks._Reader, "_box", noted)
    return found


@pytest.mark.parametrize("encoding", [{}, COMPRESSED], ids=["plain", "compressed"])
@pytest.mark.parametrize(
    ("first", "west", "east", "labels"),
    [
        (0, 10, 40, [10, 20, 30, 40]),
        (0, -25, 10, [-20, -10, 0, 10]),
        (0, 335, 10, [-20, -10, 0, 10]),
        (0, -30, -10, [330, 340, 350]),
        (0, 170, -170, [170, 180, 190]),
        (-180, 170, -170, [170, 180, 190]),
        (-180, 170, 190, [170, 180, 190]),
        (-180, 350, 10, [-10, 0, 10]),
        (-180, 330, 350, [-30, -20, -10]),
        (0, -180, 180, np.arange(-180, 180, 10)),
        (0, 0, 360, np.arange(0, 360, 10)),
        (0, 20, 20, [20]),
    ],
)
def test_a_region_in_either_convention(tmp_path, encoding, first, west, east, labels):
    whole = globe(first + np.arange(0.0, 360, 10))
    path = saved(whole, tmp_path, encoding=encoding)
    found = xrextremes.open(path, bounds=(west, east, -20, 40)).x
    assert_array_equal(found.lon, labels)
    assert_array_equal(found.lat, [40, 20, 0, -20])
    stored = (np.array(labels) - first) % 360 + first
    assert_array_equal(found, whole.sel(lat=found.lat, lon=stored))


def test_west_and_east_that_seem_swapped_are_mentioned(tmp_path):
    with pytest.warns(UserWarning, match="two separate parts of the grid"):
        found = xrextremes.open(saved(globe(np.arange(-5.0, 5)), tmp_path), bounds=(3, -4, 0, 9))
    assert found.lon.values.tolist() == [-5, -4, 3, 4]


def test_the_bounds_of_cells_move_with_their_longitudes(tmp_path):
    data = globe(np.arange(0.0, 361, 10)).to_dataset()  # with the first meridian twice
    data["lon_bnds"] = data.lon + xr.DataArray([-5, 5], dims="bnds")
    data.lon.attrs["bounds"] = "lon_bnds"
    found = xrextremes.open(saved(data, tmp_path), bounds=(-10, 10, -90, 90))
    assert_array_equal(found.lon_bnds, [[-15, -5], [-5, 5], [5, 15]])


def test_only_the_chunks_and_files_of_the_selection_are_read_and_each_once(tmp_path, boxes):
    whole = globe(np.arange(0.0, 360, 10))
    for year, part in whole.groupby("time.year"):
        saved(part, tmp_path, f"{year}.nc", encoding=COMPRESSED)
    data = xrextremes.open(tmp_path, bounds=(-25, 10, 10, 40), start="2001-05", end="2002-02-10")
    expected = whole.sel(time=slice("2001-05", "2002-02-10"), lat=[40, 20], lon=[340, 350, 0, 10])
    assert_array_equal(data.x, expected)
    reads = {name: np.zeros((4, 3, 6), int) for name, _ in boxes}
    for name, box in boxes:
        of_chunks = zip(box, COMPRESSED["x"]["chunksizes"], strict=True)
        reads[name][tuple(slice(x.start // n, (x.stop - 1) // n + 1) for x, n in of_chunks)] += 1
    assert sorted(reads) == ["2001.nc", "2002.nc"]
    for name, rows in (("2001.nc", [1, 2, 3]), ("2002.nc", [0])):
        wanted = np.zeros((4, 3, 6), int)
        wanted[np.ix_(rows, [0, 1], [0, 5])] = 1
        assert_array_equal(reads[name], wanted)


def test_what_is_wrong_outside_the_selection_does_not_matter(tmp_path):
    whole = globe(np.arange(0.0, 360, 10))
    saved(whole.sel(time="2000").isel(lon=slice(5)), tmp_path, "other_grid.nc")
    saved(whole.sel(time=slice("2001", None)).where(whole.lat > 0, 1e20), tmp_path, "a.nc")
    saved(whole.sel(time="2003") + 1, tmp_path, "conflict.nc")
    found = xrextremes.open(tmp_path, bounds=(0, 360, 10, 90), start=2001, end=2002)
    xr.testing.assert_equal(found.x, whole.sel(time=slice("2001", "2002"), lat=slice(90, 10)))


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
@pytest.mark.parametrize(
    ("start", "end", "first", "last"),
    [
        ("2001", "2002", "2001", "2002"),
        (2001, np.int64(2001), "2001", "2001"),
        ("2001-02", "2001-02-31", "2001-02", "2001-02"),
        (None, "2000-12-31", "2000", "2000"),
        ("2002-03-04 06:00", "2002-03-05T12", "2002-03-04 06", "2002-03-05 12"),
        (datetime.date(2001, 3, 4), np.datetime64("2001-03-05"), "2001-03-04", "2001-03-05"),
        (pd.Timestamp("2003-03-04 07:00+01:00"), None, "2003-03-04 06", "2003"),
    ],
)
def test_both_ends_are_included_in_any_calendar(tmp_path, calendar, start, end, first, last):
    whole = globe([0.0], xr.date_range("2000", "2003-12-30", freq="6h", calendar=calendar))
    found = xrextremes.open(saved(whole, tmp_path), start=start, end=end)
    xr.testing.assert_equal(found.x, whole.sel(time=slice(first, last)))


def test_a_row_stamped_at_its_end_belongs_to_the_time_that_it_covers(tmp_path):
    data = globe([0.0]).to_dataset()
    data["time_bnds"] = data.time - xr.DataArray(np.array([1, 0], "m8[D]"), dims="bnds")
    data.time.attrs["bounds"], data.time.encoding["units"] = "time_bnds", "days since 2000-01-01"
    path = saved(data, tmp_path)
    found = xrextremes.open(path, start="2001", end="2001")
    xr.testing.assert_equal(found.x, xrextremes.open(path).x.sel(time="2001"))
    assert_array_equal(found.x[0], data.x.sel(time="2001-01-02"))


@pytest.mark.filterwarnings("ignore:.*accumulated from the start")
def test_a_start_within_a_forecast_still_gives_the_amount_of_its_step(tmp_path):
    ends = xr.date_range("2000-01-01 06:00", periods=40, freq="6h")
    amounts = np.random.default_rng(0).gamma(1, size=(10, 4))
    bounds = np.stack([(ends - pd.Timedelta("6h")).floor("D"), ends], axis=1)
    data = xr.Dataset(
        {"x": ("time", amounts.cumsum(axis=1).ravel(), {"cell_methods": "time: sum"})},
        {"time": ("time", ends, {"bounds": "time_bnds"}), "time_bnds": (("time", "b"), bounds)},
    )
    data.time.encoding["units"] = "hours since 2000-01-01"
    found = xrextremes.open(saved(data, tmp_path), start="2000-01-05 18:00")
    assert_allclose(found.x, amounts.ravel()[18:])


def test_years_without_dates(tmp_path):
    maxima = xr.DataArray(np.arange(30.0), {"year": np.arange(1990, 2020)}, name="x")
    found = xrextremes.open(saved(maxima, tmp_path), start="1995-07", end=2000)
    assert found.year.values.tolist() == list(range(1995, 2001))


def stations():
    places = {"lat": [50, 10, 52, 51.0], "lon": [-3, 0, 40, 359.0]}
    coords = {name: ("station", values) for name, values in places.items()}
    coords |= {"time": xr.date_range("2000", "2001-12-31"), "station": list("ABCD")}
    values = np.random.default_rng(0).gumbel(8, 2, (731, 4)).round(2)
    return xr.DataArray(values, coords, ("time", "station"), "x")


def as_ragged(data, path):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("station", 4), file.createDimension("obs", data.size)
        for name in ("lat", "lon"):
            file.createVariable(name, "f8", "station")[:] = data[name].values
        file.createVariable("row_size", "i4", "station")[:] = 731
        file["row_size"].sample_dimension = "obs"
        file.createVariable("time", "i4", "obs")[:] = np.tile(np.arange(731), 4)
        file["time"].units = "days since 2000-01-01"
        file.createVariable("x", "f8", "obs")[:] = data.values.T.ravel()
        file["x"].coordinates = "time lat lon"


@pytest.mark.parametrize("form", ["array", "table", "files", "ragged"])
def test_stations_however_they_are_stored(tmp_path, form):
    data, options = stations(), {}
    if form == "array":
        saved(data, tmp_path)
    elif form == "table":
        data.to_dataframe().to_csv(tmp_path / "a.csv")
    elif form == "ragged":
        as_ragged(data, tmp_path / "a.nc")
    else:
        options = {"station": "file"}
        for name in "ABCD":
            saved(data.sel(station=name, drop=False).drop_vars("station"), tmp_path, f"{name}.nc")
    found = xrextremes.open(tmp_path, bounds=(-5, 5, 45, 55), start="2001", **options)
    assert_array_equal(found.x.transpose("time", ...), data.sel(time="2001", station=["A", "D"]))


def test_a_station_without_a_position_is_left_out_with_a_word(tmp_path):
    data = stations().assign_coords(lat=("station", [50, np.nan, 52, 51]))
    with pytest.warns(UserWarning, match="1 stations or points have no position"):
        found = xrextremes.open(saved(data, tmp_path), bounds=(-5, 5, 0, 55))
    assert found.station.values.tolist() == ["A", "D"]


@pytest.mark.parametrize("has_positions", [True, False])
def test_a_projected_grid_keeps_the_rows_and_columns_that_meet_the_region(tmp_path, has_positions):
    crs = pyproj.CRS("EPSG:3035")
    y, x = np.arange(2.5e6, 4e6, 1e5), np.arange(3e6, 5e6, 1e5)
    to_degrees = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
    lon, lat = to_degrees.transform(*np.meshgrid(x, y))
    data = xr.Dataset(
        {"v": (("time", "y", "x"), np.ones((3, 1, 1)) * lon, {"grid_mapping": "crs"})},
        {"time": xr.date_range("2000", periods=3), "crs": ((), 0, crs.to_cf())}
        | {"y": ("y", y, {"units": "m"}), "x": ("x", x, {"units": "m"})}
        | ({"lat": (("y", "x"), lat), "lon": (("y", "x"), lon)} if has_positions else {}),
    )
    found = xrextremes.open(saved(data, tmp_path), bounds=(-2, 6, 50, 54))
    inside = (lon >= -2) & (lon <= 6) & (lat >= 50) & (lat <= 54)
    assert 4 < found.v[0].size < lon.size / 4
    assert_array_equal(found.v, data.v.isel(y=inside.any(axis=1), x=inside.any(axis=0)))


def test_points_of_tracks_are_cut_but_the_command_bins_them_whole(tmp_path):
    path = saved(synthetic.track_points(1500, seed=0), tmp_path)
    whole = xrextremes.open(path)
    west, south = float(whole.lon.median()), float(whole.lat.median())
    bounds = (round(west), round(west) + 2, round(south), round(south) + 2)
    inside = (whole.lon >= bounds[0]) & (whole.lon <= bounds[1])
    inside &= (whole.lat >= bounds[2]) & (whole.lat <= bounds[3])
    assert 0 < inside.mean() < 1
    xr.testing.assert_equal(xrextremes.open(path, bounds=bounds), whole.isel(time=inside))
    expected = whole.ev.bin_tracks(resolution=1, box=3, bounds=bounds).ev.exceedances().compute()
    words = ["--bounds=" + ",".join(map(str, bounds)), "--resolution", "1", "--box", "3"]
    for way in ("--tracks", "--auto"):
        output = tmp_path / f"{way[2:]}.nc"
        done = CliRunner().invoke(main, ["atlas", str(path), way, *words, "--save-sample", output])
        assert done.exit_code == 0, done.output
        assert_array_equal(xr.load_dataset(output).n_extremes, expected.n_extremes)


def test_a_region_of_a_saved_sample(tmp_path):
    sample = globe(np.arange(0.0, 360, 10)).ev.block_maxima()
    sample.ev.to_netcdf(tmp_path / "sample.nc")
    found = xrextremes.open(tmp_path / "sample.nc", bounds=(-10, 0, 0, 20))
    assert_array_equal(found.extremes, sample.extremes.sel(lat=[20, 0], lon=[350, 0]))
    with pytest.raises(ValueError, match="saved result, so start= and end= can't apply"):
        xrextremes.open(tmp_path / "sample.nc", start="2001")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bounds": (50, 60, 0, 20)}, "No cell lies within.*longitudes 0 to 10 and the latitudes"),
        ({"bounds": (0, 10, 20, 0)}, r"must be \(west, east, south, north\)"),
        ({"bounds": (0, 10, 20)}, r"must be \(west, east, south, north\)"),
        ({"start": "2010"}, "the data run from 2000-01-01 to 2003-12-31"),
        ({"start": "2002", "end": "2001-12"}, "start=2002 is after end=2001-12"),
        ({"end": "01/02/2003"}, "end='01/02/2003' is no date"),
        ({"end": "2003-13"}, "is no date"),
        ({"start": 2001.5}, "is no date"),
    ],
)
def test_a_selection_that_makes_no_sense_is_explained(tmp_path, options, words):
    with pytest.raises(ValueError, match=words):
        xrextremes.open(saved(globe([0.0, 10]), tmp_path), **options)


def test_cells_without_positions_cannot_be_bounded(tmp_path):
    path = saved(stations().drop_vars(["lat", "lon"]), tmp_path)
    with pytest.raises(ValueError, match="bounds= needs the cells' latitudes and longitudes"):
        xrextremes.open(path, bounds=(0, 10, 0, 10))
