"""Coasts, classes, panels and marks, and that nothing is cut off."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex

import xrextremes
from tests import recipes
from tests.plot.test_plot_maps import axes, colour_at, legend, maps_of
from xrextremes.core.flags import Caution

CAPE = (-9.5, 38.78)  # Cabo da Roca


@pytest.fixture(autouse=True)
def no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def iberia():
    coords = {"lat": np.arange(36.0, 44), "lon": np.arange(349.0, 359)}
    return maps_of(("lat", "lon"), (8, 10), coords, spoil=True)


def stored(name):
    return xrextremes.open(recipes.STORED / f"{name}.nc").compute()


def coast_near(ax, x, y):
    (line,) = (own for own in ax.lines if own.get_label() == "_coast")
    return np.nanmin(np.hypot(*(line.get_xydata() - (x, y)).T))


def assert_whole(figure):
    figure.draw_without_rendering()
    drawn, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert drawn.x0 > -0.01 and drawn.y0 > -0.01
    assert drawn.x1 < width + 0.01 and drawn.y1 < height + 0.01


def test_the_coast_is_where_it_belongs(iberia):
    ax = iberia.ev.plot.level(100)
    assert coast_near(ax, CAPE[0] + 360, CAPE[1]) < 0.1 and ax.get_xlim() == (348.5, 358.5)
    assert not iberia.ev.plot.level(100, coastlines=False).lines


def test_the_coast_on_a_projected_grid():
    import pyproj

    crs = pyproj.CRS("EPSG:3035")
    x, y = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform(*CAPE)
    coords = {
        name: (name, centre / 1000 + 50 * np.arange(-4, 5), {"units": "km"})
        for name, centre in (("y", y), ("x", x))
    }
    maps = maps_of(("y", "x"), (9, 9), coords).assign_coords(crs=((), 0, crs.to_cf()))
    assert coast_near(maps.ev.plot.level(100), x / 1000, y / 1000) < 10


def test_cartopy_axes(iberia):
    crs = pytest.importorskip("cartopy.crs")
    projection = crs.LambertConformal(-6, 40)
    ax = iberia.ev.plot.level(100, subplot_kws={"projection": projection}, coastlines=False)
    mesh, value = ax.collections[0], iberia.return_level.sel(lat=40, lon=355, return_period=100)
    place = projection.transform_point(-5, 40, crs.PlateCarree())
    assert colour_at(ax, *place) == to_hex(mesh.to_rgba(value.item()))


def test_classed_colours_and_usual_keywords(iberia):
    mesh = iberia.ev.plot.level(100, levels=[26, 28, 30], cmap="magma").collections[0]
    assert mesh.to_rgba(26.1) == mesh.to_rgba(27.9) != mesh.to_rgba(28.1)
    ax = iberia.ev.plot.level(100, robust=True, cbar_kwargs={"label": "own"}, figsize=(4, 3))
    limits = np.nanpercentile(iberia.return_level.sel(return_period=100), [2, 98])
    np.testing.assert_allclose(ax.collections[0].get_clim(), limits)
    assert ax.collections[0].colorbar.ax.get_ylabel() == "own"
    assert len(iberia.ev.plot.level(100, add_colorbar=False).figure.axes) == 1


def test_panels_share_a_scale(iberia):
    grid = iberia.ev.plot.level(col="return_period")
    assert [ax.get_title() for ax in grid.flat] == ["10 years", "100 years"]
    assert len({ax.collections[0].get_clim() for ax in grid.flat}) == 1
    for ax, period in zip(grid.flat, (10, 100), strict=True):
        own = iberia.return_level.sel(return_period=period)
        np.testing.assert_array_equal(ax.collections[0].get_array().filled(np.nan), own)


def marked(ax):
    (line,) = (x for x in ax.lines if x.get_marker() in ("x", "."))
    return {tuple(point) for point in line.get_xydata()}


def test_marks_for_cautions_and_significance(iberia):
    maps = iberia.copy(deep=True)
    maps["caution"][:], maps["level_caution"][:] = int(Caution.SHORT_RECORD), 0
    maps["caution"].loc[{"lat": 40, "lon": 355}] = int(Caution.TIES)
    ax = maps.ev.plot.level(100, ax=axes(), cautions=True)
    assert marked(ax) == {(355, 40)} and "Has a caution" in legend(ax)

    values = np.random.default_rng(0).gumbel(20, 1, (80, 3, 3))
    values[40:, 1, 2] += 9
    coords = {"year": np.arange(80), "lat": [0.0, 1, 2], "lon": [5.0, 6, 7]}
    sample = xr.DataArray(values, coords).ev.as_maxima("year")
    change = sample.ev.level_change(10, reference=(0, 39), at=(40, 79))
    ax = change.ev.plot.level(significance=True)
    assert marked(ax) == {(7, 1)} and "false discovery rate of 5%" in legend(ax)[0]
    assert ax.collections[0].colorbar.ax.get_ylabel() == "Change in the 10-year level"


CELL = {"lat": 1, "lon": 1}
PICTURES = {
    "level": lambda: stored("gev_maps").ev.plot.level(50, cautions=True, levels=6),
    "status": lambda: stored("gev_maps").ev.plot.status(),
    "months": lambda: stored("months_maps").ev.plot.level(50, col="month"),
    "durations": lambda: stored("idf_maps").ev.plot.level(
        row="return_period", col="duration", share_colours=False
    ),
    "overall": lambda: stored("seasons_maps").ev.plot.map("overall_level", 10),
    "by_month": lambda: stored("months_maps").isel(CELL).ev.plot.by_month(10),
    "sectors": lambda: stored("by_sector_maps").isel(CELL).ev.plot.rose(10),
    "idf": lambda: stored("idf_fit").isel(CELL).ev.plot.idf(),
    "spread": lambda: stored("sensitivity").ev.plot.map("level_spread", 50),
    "choices": lambda: stored("sensitivity").isel(CELL).ev.plot.sensitivity(50),
    "event": lambda: stored("event").ev.plot.level(),
    "ratio": lambda: stored("event").ev.plot.map("probability_ratio", significance=True),
    "change": lambda: stored("change").ev.plot.level(50, significance=True),
    "ensemble": lambda: stored("ensemble").ev.plot.level(50, significance=True),
    "members": lambda: stored("members").ev.plot.level(),
    "goodness": lambda: stored("goodness").ev.plot.level(significance=True),
}


@pytest.mark.parametrize("name", PICTURES)
def test_no_label_is_cut_off(name):
    assert_whole(np.ravel(PICTURES[name]())[0].figure)


def test_maps_keep_a_users_figure_whole(iberia):
    figure, grid = plt.subplots(2, 2, figsize=(9, 7), layout="constrained")
    iberia.ev.plot.level(100, ax=grid[0, 0])
    iberia.ev.plot.shape(ax=grid[0, 1])
    iberia.ev.plot.width(100, ax=grid[1, 0])
    maps_of(("month",), (12,), {"month": np.arange(1, 13)}).ev.plot.level(100, ax=grid[1, 1])
    assert_whole(figure)
    assert all(ax.get_position().width > 0.25 for ax in grid.flat)
