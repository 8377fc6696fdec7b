"""Where cells lie by their grid mapping or GRIB's scanning order, and maps given as arguments."""

import re

import numpy as np
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xrextremes

pytestmark = pytest.mark.filterwarnings("error::UserWarning:xrextremes")
LAMBERT = {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": [46.0, 49.0],
    "longitude_of_central_meridian": 13.0,
    "latitude_of_projection_origin": 47.5,
    "reference_ellipsoid_name": "WGS 84",
}
TRUE_LAMBERT = "+proj=lcc +lat_1=46 +lat_2=49 +lon_0=13 +lat_0=47.5 +x_0=4e5 +y_0=4e5 +datum=WGS84"
HEIGHT = 35786023.0
SATELLITE = {
    "grid_mapping_name": "geostationary",
    "perspective_point_height": HEIGHT,
    "longitude_of_projection_origin": -75.0,
    "latitude_of_projection_origin": 0.0,
    "sweep_angle_axis": "x",
    "reference_ellipsoid_name": "WGS 84",
}
TRUE_SATELLITE = f"+proj=geos +h={HEIGHT} +lon_0=-75 +sweep=x +datum=WGS84"
UTM = "+proj=utm +zone=33 +datum=WGS84"
Y, X = 2e6 + 5e3 * np.arange(3), 3e5 + 5e3 * np.arange(4)


def sample_on(coords, link=None):
    template = xr.Dataset(coords=coords)
    dims = tuple(template.dims)
    values = np.random.default_rng(0).gumbel(20, 2, (30, *template.sizes.values()))
    attrs = {"grid_mapping": link} if link else {}
    return xr.DataArray(values, template.coords, ("year", *dims), "x_", attrs).ev.as_maxima("year")


def maps_on(coords, link=None):
    return sample_on(coords, link).ev.return_levels(10, interval=None)


def degrees(crs):
    transformer = pyproj.Transformer.from_crs(crs, 4326, always_xy=True)
    return transformer.transform(*np.meshgrid(X, Y))


def projected(mapping, units, metres, positions=None):
    attrs = {"units": units} if units else {}
    coords = {"y": ("y", Y / metres, attrs), "x": ("x", X / metres, attrs), "crs": ((), 0, mapping)}
    if positions:
        coords |= {
            name: (("y", "x"), x)
            for name, x in zip(("lon", "lat"), degrees(positions), strict=True)
        }
    return coords


def assert_in_place(maps, longitude, latitude, path):
    """As a GIS finds the GeoTIFF's values."""
    rasterio, warp = pytest.importorskip("rasterio"), pytest.importorskip("rasterio.warp")
    maps.ev.to_geotiff(path)
    with rasterio.open(path) as file:
        points = zip(
            *warp.transform(4326, file.crs, longitude.ravel(), latitude.ravel()), strict=True
        )
        assert_array_equal([x[0] for x in file.sample(points)], maps.return_level.values.ravel())


def origin(value):
    return {"false_easting": value, "false_northing": value}


SHAPELESS = {key: x for key, x in LAMBERT.items() if "ellipsoid" not in key} | origin(4e5)
MERCATOR = {"grid_mapping_name": "transverse_mercator"}
PLACED = {
    "km": (LAMBERT | origin(400.0), "km", 1e3, TRUE_LAMBERT),
    "km, with the origin in metres": (LAMBERT | origin(4e5), "km", 1e3, TRUE_LAMBERT),
    "metres": (LAMBERT | origin(4e5), "m", 1, TRUE_LAMBERT),
    "km beside WKT": (pyproj.CRS(TRUE_LAMBERT).to_cf(), "km", 1e3, TRUE_LAMBERT),
    "no units": (LAMBERT | origin(4e5), None, 1, TRUE_LAMBERT),
    "one parallel": (
        LAMBERT | origin(4e5) | {"standard_parallel": 25.0},
        "m",
        1,
        re.sub(r"_([12])=\d+", r"_\1=25", TRUE_LAMBERT),
    ),
    "scan angles": (SATELLITE, "rad", HEIGHT, TRUE_SATELLITE),
    "microradians": (SATELLITE, "microradian", HEIGHT / 1e6, TRUE_SATELLITE),
    "a zone": (MERCATOR | {"utm_zone_number": 33, "false_northing": 0.0}, "m", 1, UTM),
    "PROJ's text": (MERCATOR | {"proj4": UTM}, "m", 1, UTM),
    "an EPSG code": ({"epsg_code": "EPSG:32633"}, "km", 1e3, UTM),
}


@pytest.mark.parametrize("name", PLACED)
def test_projected_cells_are_in_their_place(name, tmp_path):
    *described, truth = PLACED[name]
    maps, (longitude, latitude) = maps_on(projected(*described), "crs"), degrees(truth)
    assert_in_place(maps, longitude, latitude, tmp_path / "a.tif")
    site = maps.ev.sites({"a": (latitude[2, 1], longitude[2, 1])})
    assert site.distance < 1e-3 and site.return_level.item() == maps.return_level[0, 2, 1]


def test_the_cells_own_positions_decide(tmp_path):
    sphere = TRUE_LAMBERT.replace("+datum=WGS84", "+R=6370000")
    maps = maps_on(projected(SHAPELESS, None, 1e3, sphere), "crs")
    assert_in_place(maps, *degrees(sphere), tmp_path / "a.tif")
    coords = projected(pyproj.CRS(UTM).to_cf(), "m", 1, UTM)
    coords |= {"datum": ((), 0, pyproj.CRS(4326).to_cf())}
    assert_in_place(maps_on(coords, "datum: lat lon crs: x y"), *degrees(UTM), tmp_path / "a.tif")


@pytest.mark.parametrize(
    ("coords", "message"),
    [
        (projected(LAMBERT, "m", 1, TRUE_LAMBERT), r"5\d\d\.\d km from their own latitudes"),
        (projected(MERCATOR, "m", 1), "lacks longitude_of_central_meridian"),
        (projected(LAMBERT | {"proj4": UTM}, "m", 1), "in ways that differ"),
        (projected(LAMBERT, None, 1e3), "units attribute of both axes"),
        (
            projected({"proj4": "+proj=stere +lat_0=90 +a=6378.1 +b=6356.7"}, "km", 1e3),
            "on the Earth",
        ),
        (projected(LAMBERT, "degrees", 1e5), "units attribute of both axes"),
    ],
)
def test_what_cannot_be_placed_is_refused(coords, message, tmp_path):
    maps = maps_on(coords, "crs")
    with pytest.raises(ValueError, match=message):
        maps.ev.to_geotiff(tmp_path / "a.tif")
    with pytest.warns(UserWarning, match=f"A GIS may.*{message}"):
        maps.ev.to_netcdf(tmp_path / "a.nc")


@pytest.mark.parametrize(
    "attrs",
    [{"standard_name": "grid_{}"}, {"units": "degrees"}, {"long_name": "{} in rotated pole grid"}],
)
def test_rotated_axes_called_lat_and_lon(attrs, tmp_path):
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    coords = {
        kind[:3]: (kind[:3], [-0.1, 0, 0.1], {key: x.format(kind) for key, x in attrs.items()})
        for kind in ("latitude", "longitude")
    }
    coords["pole"] = ((), 0, pole | {"grid_mapping_name": "rotated_latitude_longitude"})
    maps_on(coords, "pole").ev.to_netcdf(tmp_path / "a.nc")
    site = xrextremes.open(tmp_path / "a.nc").ev.sites({"origin": (50.75, 18)})
    assert site.distance < 1e-3 and site.lat == site.lon == 0


def test_rows_may_not_drift_and_a_meridian_counts_once(tmp_path):
    mercator = np.degrees(np.arctan(np.sinh(np.radians(0.03) * np.arange(450))))
    with pytest.raises(ValueError, match="pixels from their place"):
        maps_on({"lat": mercator, "lon": [0, 0.03]}).ev.to_geotiff(tmp_path / "a.tif")
    for west in (-180.0, 0.0):
        maps = maps_on({"lat": [0.0, 30], "lon": west + np.arange(0, 361, 30)})
        with pytest.warns(UserWarning, match="repeats the meridians"):
            maps.ev.to_geotiff(tmp_path / "a.tif")
        with pytest.importorskip("rasterio").open(tmp_path / "a.tif") as file:
            assert file.width == 12
            assert next(file.sample([(60, 30)]))[0] == maps.return_level.sel(lat=30, lon=60)


def write_grib(path, *messages, sample="regular_ll_sfc_grib2"):
    eccodes = pytest.importorskip("eccodes")
    with path.open("wb") as file:
        for day, keys in enumerate(messages):
            message = eccodes.codes_grib_new_from_samples(sample)
            for key, value in ({"Ni": 4, "Nj": 3, "dataDate": 20000101 + day} | keys).items():
                eccodes.codes_set(message, key, value)
            eccodes.codes_set_values(message, np.arange(12.0))
            eccodes.codes_write(message, file)
    return path


def scanning(latitudes, longitudes):
    keys = {"iScansNegatively": int(longitudes[0] > longitudes[1])}
    keys["jScansPositively"] = int(latitudes[0] < latitudes[1])
    for axis, index, degrees in (("latitude", "j", latitudes), ("longitude", "i", longitudes)):
        keys[f"{index}DirectionIncrementInDegrees"] = float(abs(degrees[1] - degrees[0]))
        for end, at in (("First", 0), ("Last", -1)):
            keys[f"{axis}Of{end}GridPointInDegrees"] = float(degrees[at] % 360)
    return keys


@pytest.mark.parametrize("latitudes", [[52, 51, 50], [50, 51, 52]])
@pytest.mark.parametrize("longitudes", [[1, 2, 3, 4], [4, 3, 2, 1], [-2, -1, 0, 1], [1, 0, -1, -2]])
def test_grib_in_any_direction(tmp_path, latitudes, longitudes):
    path = write_grib(tmp_path / "a.grib", *[scanning(latitudes, longitudes)] * 2)
    (found,) = xrextremes.open(path).values()
    found = found.assign_coords(longitude=(found.longitude + 180) % 360 - 180)
    expected = np.arange(12).reshape(3, 4)
    assert_allclose(found[1].sel(latitude=latitudes, longitude=longitudes), expected, atol=0.01)


def test_grib_that_would_be_misplaced(tmp_path):
    usual, path = scanning([52, 51, 50], [1, 2, 3, 4]), tmp_path / "a.grib"
    with pytest.raises(ValueError, match="down the columns"):
        xrextremes.open(write_grib(path, usual | {"jPointsAreConsecutive": 1}))
    with pytest.raises(ValueError, match="more than one grid"):
        xrextremes.open(write_grib(path, usual, scanning([52, 51, 50], [1, 3, 5, 7])))
    polar = {"DxInMetres": 1e5, "DyInMetres": 1e5, "LaDInDegrees": 60.0, "jScansPositively": 1}
    sample = "polar_stereographic_sfc_grib2"
    assert xrextremes.open(write_grib(path, polar, sample=sample)).latitude.shape == (3, 4)
    with pytest.raises(ValueError, match="backwards along a projected axis"):
        xrextremes.open(write_grib(path, polar | {"iScansNegatively": 1}, sample=sample))


@pytest.fixture(scope="module")
def fit():
    return sample_on({"lat": [50.1, 50.2, 50.3], "lon": [-0.2, -0.1, 0.0, 0.1]}).ev.fit()


def test_a_map_is_matched_however_its_axes_are_written(fit):
    level = fit.ev.return_levels(100, interval=None).return_level.squeeze(drop=True)
    other = level.assign_coords(lat=level.lat.astype("f4"), lon=(level.lon % 360).astype("f4"))
    other = other.rename(lat="latitude", lon="longitude").sortby("longitude")[::-1].T
    for found in (fit.ev.return_period(other), fit.ev.event(other).event_period):
        assert found.dims == ("lat", "lon")
        assert_allclose(found, 100)
    shape = other * 0 + other.latitude - 50
    assert_allclose(fit.ev.fit(shape=shape).shape[:, 0], [0.1, 0.2, 0.3], atol=1e-5)


@pytest.mark.parametrize(
    "level",
    [
        xr.DataArray(np.full((3, 4), 30.0)),
        xr.DataArray(np.full(12, 30.0), dims="cell"),
        xr.DataArray(np.full((2, 3, 4), 30.0), {"run": [0, 1], "row": range(3), "col": range(4)}),
        xr.DataArray([30.0, 31], {"station": ["a", "b"]}),
        xr.DataArray(
            [30.0, 31], {"lat": ("node", [50.1, 50.2]), "lon": ("node", [0, 0.1])}, "node"
        ),
        xr.DataArray(np.full((2, 2), 30.0), {"y": [0, 1], "x": [0, 1]}),
    ],
)
def test_a_map_of_other_cells_is_never_broadcast(fit, level):
    for call in (fit.ev.event, fit.ev.return_period):
        with pytest.raises(ValueError, match="but the cells' dimensions are"):
            call(level)


def test_storms_and_stations_are_matched(fit):
    storms = xr.DataArray([28.0, 29, 30], {"storm": ["Lothar", "Martin", "Klaus"]})
    assert fit.ev.return_period(storms).sizes == {"storm": 3, "lat": 3, "lon": 4}
    places = {"lat": ("node", [50.0, 51, 52]), "lon": ("node", [3.0, 3, 3])}
    names, numbers = {"name": ("node", ["a", "b", "c"])}, {"station_id": ("node", [7, 3, 9])}
    for coords in (places | {"country": ("node", ["DE"] * 3)}, places | names, numbers):
        stations = sample_on(coords).ev.fit()
        level = stations.ev.return_levels(100, interval=None).return_level.squeeze(drop=True)
        if "country" not in coords:
            assert_allclose(stations.ev.return_period(level[::-1]), 100)
        else:
            with pytest.raises(ValueError, match="other places than the data"):
                stations.ev.return_period(level[::-1])


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        (SHAPELESS, "no shape of the Earth"),
        (MERCATOR | {"utm_zone_number": 55}, "no hemisphere"),
        (LAMBERT | {"crs_wkt": pyproj.CRS(UTM).to_wkt()}, "contradict its WKT"),
    ],
)
def test_what_a_mapping_leaves_open_is_said(mapping, message):
    coords = projected(mapping, "m", 1)
    coords["y"], coords["x"] = (("y", 4e6 + Y / 5, {"units": "m"}), ("x", X / 5, {"units": "m"}))
    with pytest.warns(UserWarning, match=f"{message}.*may be off by .* km"):
        maps_on(coords, "crs").ev.sites({"a": (50, 10)}, max_distance=2e4)


def test_a_fine_grid_that_is_shifted_by_a_cell_is_refused():
    east, north = np.meshgrid(3 + 0.01 * np.arange(4), 50 + 0.01 * np.arange(3))
    fine = sample_on({"lat": (("j", "i"), north), "lon": (("j", "i"), east)}).ev.fit()
    with pytest.raises(ValueError, match="other places than the data"):
        fine.ev.return_period(fine.location.assign_coords(lat=fine.lat + 0.01))
