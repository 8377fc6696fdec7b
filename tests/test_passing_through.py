"""Positions, meshes and units reach the maps, whatever held them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import xrextremes
from tests import synthetic


@pytest.fixture(scope="module")
def wind():
    return synthetic.wind_grid(years=12, shape=(2, 2))


@pytest.fixture
def written(tmp_path):
    def write_and_load(result):
        result.ev.to_netcdf(tmp_path / "out.nc")
        return xr.load_dataset(tmp_path / "out.nc")

    return write_and_load


def on_cells(wind, **attrs):
    return xr.Dataset(
        {"x": (("time", "cell"), wind.values.reshape(-1, 4), attrs)}, {"time": wind.time}
    )


def test_a_mesh(wind, written, tmp_path):
    topology = {"node_coordinates": "nx ny", "face_node_connectivity": "faces"}
    faces = [[0, 1, 2, np.nan], [1, 2, 3, 0]]
    data = on_cells(wind, mesh="mesh", location="node").assign(
        mesh=((), 0, {"cf_role": "mesh_topology", "topology_dimension": 2} | topology),
        nx=("cell", [0.0, 1, 0, 1]),
        ny=("cell", [0.0, 0, 1, 1]),
        faces=(("face", "corner"), faces, {"cf_role": "face_node_connectivity"}),
    )
    data.to_netcdf(tmp_path / "in.nc")
    opened = xrextremes.open(tmp_path / "in.nc")
    for source in (data, opened):
        maps = written(source.ev.return_levels(10))
        assert (maps.return_level.attrs["mesh"], maps.status.attrs["location"]) == ("mesh", "node")
        assert_array_equal(maps.faces, faces)
        assert maps.faces.encoding["dtype"] == np.int32
    for part in (opened.x, opened.isel(cell=[0, 1])):  # these have lost the faces, or their nodes
        maps = written(part.ev.return_levels(10))
        assert "nx" in maps.coords and "mesh" not in {*maps.variables, *maps.return_level.attrs}


def test_radians(wind, written):
    degrees = np.array([50.0, 55, 60, 65])
    marks = {"clat": "latitude", "clon": "longitude"}
    data = on_cells(wind).assign_coords(
        {
            k: ("cell", np.radians(degrees), {"standard_name": x, "units": "radian"})
            for k, x in marks.items()
        }
    )
    maps = written(data.ev.return_levels(10))
    assert_allclose(maps.clat, degrees)
    assert (maps.clat.units, maps.clon.units) == ("degrees_north", "degrees_east")


def test_no_attribute_names_a_lost_variable(wind, written):
    sigma = {"standard_name": "atmosphere_sigma_coordinate", "formula_terms": "sigma: cell ps: ps"}
    data = on_cells(wind).assign_coords(cell=("cell", [0.9, 0.8, 0.7, 0.6], sigma))
    assert written(data.ev.block_maxima()).cell.attrs == {
        "long_name": "atmosphere sigma coordinate"
    }
    assert data.cell.attrs == sigma


def test_stacked_cells(wind, written):
    maps = written(wind.stack(cell=("lat", "lon")).ev.return_levels(10))
    unstacked = maps.set_index(cell=("lat", "lon")).return_level.unstack()
    assert_array_equal(unstacked.sel(lat=wind.lat), wind.ev.return_levels(10).return_level)


def test_positions_that_repeat_with_time_must_not_move(wind):
    lat = xr.DataArray([50.0, 51, 52, 53], dims="cell").broadcast_like(on_cells(wind).x)
    data = on_cells(wind).assign(lat=lat.where(lat.time > lat.time[0]), lon=0 * lat)
    assert data.ev.block_maxima().lat.values.tolist() == [50, 51, 52, 53]
    with pytest.raises(ValueError, match="'lat' changes with time"):
        data.assign(lat=lat.where(lat.time.dt.year < 1995, lat[:, ::-1].values)).ev.block_maxima()


def test_pint(wind):
    pint = pytest.importorskip("pint")
    quantity = wind.copy(data=pint.Quantity(wind.values, "m/s")).drop_attrs()
    for data in (quantity, quantity.to_dataset()):
        maps = data.ev.peaks(pint.Quantity(15, "m/s")).ev.return_levels(10)
        assert maps.return_level.units == "m s-1"
        assert_array_equal(maps.return_level, wind.ev.peaks(15).ev.return_levels(10).return_level)
    with pytest.raises(ValueError, match="knot"):
        quantity.ev.peaks(pint.Quantity(30, "knot"))


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x.convert_dtypes(),
        lambda x: x.astype("Float32"),
        lambda x: x.astype(object).where(x.notna(), None),
        lambda x: x.to_period("D"),
        lambda x: x.set_axis(pd.Index(x.index.date, name="time")),
        lambda x: x.tz_localize("UTC").tz_convert("Asia/Tokyo"),
    ],
)
def test_pandas_types(wind, convert):
    table = (8 * wind[:, 0, 0]).round().to_series().to_frame()
    table.iloc[5] = np.nan
    expected = table.to_xarray().ev.block_maxima().extremes
    for data in (convert(table).to_xarray(), convert(table).to_xarray().wind):
        assert_array_equal(data.ev.block_maxima().extremes, expected)


def test_labels_from_pandas(wind, written):
    data = on_cells(wind).assign_coords(
        cell=pd.CategoricalIndex(list("abcd")), code=("cell", pd.array([1, 2, 3, 4], "Int64"))
    )
    maps = written(data.ev.return_levels(10))
    assert maps.cell.values.tolist() == list("abcd") and maps.code.values.tolist() == [1, 2, 3, 4]


def test_dates_left_as_text(wind):
    with pytest.raises(ValueError, match=r"^wind has no time axis.*'1990-01-01'.*to_datetime"):
        wind.assign_coords(time=wind.time.dt.strftime("%Y-%m-%d")).ev.block_maxima()


def test_a_season_is_named_wherever_its_levels_go(wind):
    for months, named in (([12, 1, 2], True), (None, False)):
        maps = wind.ev.block_maxima(months=months).ev.return_levels(50)
        title = maps.ev.plot.level(ax=Figure().add_subplot()).get_title()
        for text in (maps.ev.summary(), maps.ev.to_table().to_csv(), title):
            assert ("December to February" in text) == named
