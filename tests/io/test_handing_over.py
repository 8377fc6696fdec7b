"""Sites, tables and GeoTIFF."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xrextremes
from tests import recipes
from tests.recipes import RECIPES
from xrextremes.io.writing.spreadsheets import write_table

CITIES = {
    "Sydney": (-33.87, 151.21),
    "Melbourne": (-37.81, 144.96),
    "Brisbane": (-27.47, 153.03),
    "Perth": (-31.95, 115.86),
    "Adelaide": (-34.93, 138.60),
    "Hobart": (-42.88, 147.33),
    "Darwin": (-12.46, 130.84),
}
NAMES = ["=1+1", "007", "Île d'Yeu, W", "NA"]


def maps_on(coords, dims=None):
    template = xr.Dataset(coords=coords)
    dims = dims or tuple(template.dims)
    values = np.random.default_rng(0).gumbel(20, 2, (30, *(template.sizes[x] for x in dims)))
    values.reshape(30, -1)[:, 0] = np.nan
    maxima = xr.DataArray(values, template.coords, ("year", *dims), "wind", {"units": "m s-1"})
    return maxima.ev.as_maxima("year").ev.return_levels([10, 100])


@pytest.fixture(scope="module")
def grid():
    return maps_on({"lon": [356.0, 357, 358, 359, 0, 1], "lat": [50.0, 51, 52, 53]})


def haversine(one, other):
    (north, east), (up, right) = np.radians(one), (np.radians(x) for x in other)
    inner = np.sin((up - north) / 2) ** 2
    inner = inner + np.cos(north) * np.cos(up) * np.sin((right - east) / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(inner))


def assert_nearest(maps, places):
    found = maps.ev.sites(places)
    assert list(found.site.values) == list(places) and (found.status == 0).all()
    north, east = ("lat", "lon") if "lat" in maps.coords else ("latitude", "longitude")
    for name, position in places.items():
        distance = haversine(position, (maps[north], maps[east])).where(maps.status == 0)
        nearest, own = maps.isel(distance.argmin(...)), found.sel(site=name)
        np.testing.assert_array_equal(own.return_level, nearest.return_level)
        assert own.distance.item() == pytest.approx(distance.min().item(), rel=2e-3)


def test_sites_on_any_cells(grid):
    places = {"masked": (50.0, -4.1), "east": (52.6, 0.7), "west": (51.2, 357.6)}
    assert_nearest(grid, places)
    east, north = np.meshgrid(np.arange(-4.0, 2), np.arange(50.0, 54))
    tilted = {"lon": (("y", "x"), east + 0.2 * (north - 50)), "lat": (("y", "x"), north)}
    assert_nearest(maps_on(tilted), places)
    assert_nearest(maps_on({k: ("node", x.ravel()) for k, (_, x) in tilted.items()}), places)


def test_sites_of_a_lazy_sample_can_be_fitted():
    wind = recipes.source().wind
    place = {"here": (float(wind.lat[1]), float(wind.lon[2]))}
    one = wind.chunk(time=999).ev.peaks().ev.sites(place).ev.return_levels(50)
    whole = wind.ev.peaks().ev.return_levels(50)
    np.testing.assert_allclose(one.return_level.squeeze(), whole.return_level[0, 1, 2])


def test_far_places_are_refused(grid):
    with pytest.raises(ValueError, match=r"'swapped'.*latitude, longitude"):
        grid.ev.sites({"fine": (52, 0), "swapped": (0, 52)})
    with pytest.raises(ValueError, match="10 km of 'masked'"):
        grid.ev.sites({"masked": (50, -4)}, max_distance=10)
    assert grid.ev.sites({"far": (40, 0)}, max_distance=2000).distance > 1100


def test_australian_cities(data):
    rain = xrextremes.open(data / "grids" / "agcd_precip_annmax_1980-2019.nc")
    assert_nearest(rain.ev.return_levels(100, interval=None).compute(), CITIES)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_names_stay_text(grid, suffix, tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    rows = "".join(f'"{name}";5{k},0;0,1\n' for k, name in enumerate(NAMES))
    (tmp_path / "places.csv").write_text("Name;Latitude;Longitude\n" + rows, "utf-8-sig")
    path = tmp_path / f"levels.{suffix}"
    table = grid.sel(return_period=[100]).ev.sites(tmp_path / "places.csv").ev.to_table(path)
    assert table.site.tolist() == NAMES
    if suffix == "xlsx":
        cells = openpyxl.load_workbook(path).active["A"][1:]
        assert [(x.value, x.data_type) for x in cells] == [(name, "s") for name in NAMES]
        again = pd.read_excel(path)
    else:
        again = pd.read_csv(path, dtype={"site": str}, keep_default_na=False)
        assert again.site.tolist() == ["'=1+1", *NAMES[1:]]
    np.testing.assert_array_equal(again.return_level_upper, table.return_level_upper)


def test_no_kind_of_column_lets_a_formula_through(tmp_path):
    columns = {"=a": ["x", "-y"], "b": [b"=x", b"y"], "c": [-1, "+y"], "d": [None, "@y"]}
    columns |= {"e": pd.Categorical(["x", "=y"]), "f": ["x", "y"], "g": [-1.5, 2.0]}
    write_table(pd.DataFrame(columns), tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text("utf-8-sig").splitlines() == [
        '''"'=a","b","c","d","e","f","g"''',
        """"x","'=x",-1,"","x","x",-1.5""",
        """"'-y","y","'+y","'@y","'=y","y",2.0""",
    ]


def test_a_table_is_rounded_and_in_words(grid):
    maps = grid.isel(lon=[0, 1]).ev.to_table().set_index(["lon", "lat", "return_period"])
    assert len(maps) == 14 and set(maps.units) == {"m s-1"} and set(maps.status) == {"ok"}
    for name in ("return_level", "return_level_lower", "return_level_upper"):
        exact = grid[name].to_series().reorder_levels(maps.index.names).loc[maps.index]
        assert (maps[name] - exact).abs().max() <= 0.05 and (maps[name] != exact).all()
    short = recipes.source().wind[:, 1, 1].ev.return_levels([10, 100]).ev.to_table().caution
    assert short.str.contains("fewer than 25 years").all()
    assert short.str.contains("over 4 times the length of the record").tolist() == [False, True]


@pytest.mark.parametrize("name", RECIPES)
def test_every_kind_of_maps_can_be_handed_over(name, tmp_path):
    rasterio = pytest.importorskip("rasterio")
    maps = xr.load_dataset(recipes.STORED / f"{name}_maps.nc")
    table = maps.ev.to_table(tmp_path / "levels.csv")
    assert table.return_level.count() == maps.return_level.count()
    assert table.return_level.sum() == pytest.approx(maps.return_level.sum().item(), rel=3e-3)
    if {"lat", "lon"} <= set(maps.dims):
        maps.ev.to_geotiff(tmp_path / "levels.tif")
        with rasterio.open(tmp_path / "levels.tif") as file:
            own = [k + 1 for k, x in enumerate(file.descriptions) if x.startswith("return_level ")]
            assert np.nansum(file.read(own)) == pytest.approx(maps.return_level.sum().item())


def value_at(path, band, longitude, latitude):
    rasterio, warp = pytest.importorskip("rasterio"), pytest.importorskip("rasterio.warp")
    with rasterio.open(path) as file:
        (x,), (y,) = warp.transform("EPSG:4326", file.crs, [longitude], [latitude])
        return file.read(file.descriptions.index(band) + 1)[file.index(x, y)]


def test_a_gis_finds_each_cell_in_its_place(grid, tmp_path):
    rasterio = pytest.importorskip("rasterio")
    grid.ev.to_geotiff(tmp_path / "maps.tif")
    for lon, lat in ((-3, 53), (1, 50)):
        found = value_at(tmp_path / "maps.tif", "return_level return_period=100", lon + 0.4, lat)
        assert found == grid.return_level.sel(return_period=100, lon=lon % 360, lat=lat)
    assert np.isnan(value_at(tmp_path / "maps.tif", "return_level return_period=10", -4, 50))
    grid.sortby("lon").isel(lon=slice(2, None)).ev.to_netcdf(tmp_path / "maps.nc")
    with rasterio.open(f"netcdf:{tmp_path / 'maps.nc'}:return_level") as file:
        assert file.crs.to_epsg() == 4326


def test_a_projected_grid(data, tmp_path):
    heat = xr.load_dataset(next(data.glob("grids/wrf_cesm2*"))).sel(time=slice("2020", "2060"))
    maps = heat.isel(x=slice(60, 70), y=slice(30, 38)).ev.return_levels(10, interval=None)
    maps.ev.to_geotiff(tmp_path / "maps.tif")
    for cell in (maps.isel(x=0, y=1), maps.isel(x=8, y=7)):
        place = cell.lon.item(), cell.lat.item()
        found = value_at(tmp_path / "maps.tif", "return_level return_period=10", *place)
        assert found == cell.return_level.item()
        site = maps.drop_vars(["lat", "lon"]).ev.sites({"x": place[::-1]})
        assert site.return_level.item() == found


def test_a_rotated_pole(tmp_path):
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    coords = {
        "rlat": ("rlat", [-1.0, 0, 1], {"standard_name": "grid_latitude"}),
        "rlon": ("rlon", [-1.0, 0, 1, 2], {"standard_name": "grid_longitude"}),
        "pole": ((), 0, pole | {"grid_mapping_name": "rotated_latitude_longitude"}),
    }
    maps = maps_on(coords)
    maps.ev.to_geotiff(tmp_path / "maps.tif")
    origin = maps.return_level.sel(rlat=0, rlon=0, return_period=10)
    assert value_at(tmp_path / "maps.tif", "return_level return_period=10", 18, 50.75) == origin
    assert maps.ev.sites({"origin": (50.75, 18)}).distance < 1e-3


@pytest.mark.parametrize(
    ("call", "name", "message"),
    [
        ("to_netcdf", "x.csv", "to_table"),
        ("to_netcdf", "x.zarr", "no .zarr"),
        ("to_table", "x.tif", "to_geotiff"),
        ("to_geotiff", "x.nc", "to_netcdf"),
        ("to_html", "x.pdf", "no .pdf"),
    ],
)
def test_a_suffix_never_lies(grid, call, name, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        getattr(grid.ev, call)(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_only_regular_grids_become_rasters(grid, tmp_path):
    with pytest.raises(ValueError, match="even steps"):
        grid.isel(lat=[0, 1, 3]).ev.to_geotiff(tmp_path / "x.tif")
    with pytest.raises(ValueError, match="to_table"):
        grid.ev.sites({"a": (51, 0), "b": (52, 0)}).ev.to_geotiff(tmp_path / "x.tif")


def test_one_cells_summary_has_its_levels(grid):
    cell = grid.isel(lat=1, lon=1)
    (line,) = (x for x in cell.ev.summary().splitlines() if x.startswith("  100 years"))
    shown = [float(x.strip("()")) for x in line.split()[2:] if x != "to"]
    exact = [cell[f"return_level{end}"][1] for end in ("", "_lower", "_upper")]
    np.testing.assert_allclose(shown, exact, atol=0.05)
