import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from xrextremes.plot.fields import Gap, colour_range
from xrextremes.plot.labels import pretty_units
from xrextremes.plot.style import GAPS


def axes():
    return Figure(layout="constrained").subplots()


def maps_of(dims, shape, coords=None, spoil=False, **options):
    values = np.random.default_rng(0).gumbel(20, 2, (40, *shape))
    if spoil:
        flat = values.reshape(40, -1)
        flat[:, 0], flat[:, 1] = np.nan, 3.0
    maxima = xr.DataArray(values, coords, ("year", *dims), name="wind", attrs={"units": "m s-1"})
    fit = maxima.ev.as_maxima("year").ev.fit()
    return fit.ev.return_levels([10, 100], **{"interval": "delta"} | options)


@pytest.fixture(scope="module")
def grid():
    coords = {"lon": [-178.0, -174, 170, 174, 178], "lat": [12.0, 8, 4, 0]}
    return maps_of(("lon", "lat"), (5, 4), coords, spoil=True)


def colour_at(ax, x, y):
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    across, up = ax.transData.transform((x, y))
    return to_hex(pixels[len(pixels) - int(up), int(across), :3] / 255)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_each_value_is_drawn_at_its_place_across_the_date_line(grid):
    ax = axes()
    assert grid.ev.plot.level(100, ax=ax) is ax
    mesh = ax.collections[0]
    corners = mesh.get_coordinates().data
    centres = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    assert ax.get_xlim() == (168, 188) and ax.get_ylim() == (-2, 14)
    expected = grid.return_level.sel(
        return_period=100, lon=(centres[0, :, 0] + 180) % 360 - 180, lat=centres[:, 0, 1]
    )
    np.testing.assert_array_equal(mesh.get_array().filled(np.nan), expected.transpose("lat", "lon"))
    assert mesh.colorbar.ax.get_ylabel() == "100-year return level (m s⁻¹)"


def test_no_data_failure_and_open_intervals_each_have_their_colour(grid):
    opened = grid.copy(deep=True)
    opened.interval_width.loc[{"lon": 174, "lat": 4}] = np.inf
    ax = opened.ev.plot.width(10, ax=axes())
    assert colour_at(ax, 182, 12) == GAPS[Gap.NO_DATA][1]
    assert colour_at(ax, 182, 8) == GAPS[Gap.FAILED][1]
    assert colour_at(ax, 174, 4) == GAPS[Gap.INFINITE][1]
    assert legend(ax) == ["No data", "Fit failed", "Open interval"]


def test_status_counts_its_cells(grid):
    assert legend(grid.ev.plot.status(ax=axes())) == ["ok (18)", "no_data (1)", "degenerate (1)"]


def test_shape_is_centred_on_zero(grid):
    low, high = grid.ev.plot.shape(ax=axes()).collections[0].get_clim()
    assert low == -high < 0
    assert grid.ev.plot.shape(ax=axes(), vmax=0.3).collections[0].get_clim() == (-0.3, 0.3)


def test_an_outlier_gets_an_arrow_and_not_the_scale(grid):
    wild = grid.copy(deep=True)
    wild.return_level[{"lon": 3, "lat": 3}] = 1e6
    mesh = wild.ev.plot.level(100, ax=axes()).collections[0]
    assert mesh.get_clim()[1] < 50 and mesh.colorbar.extend == "max"
    assert colour_range(np.array([np.nan, np.inf])) == (0, 1)


def test_two_dimensional_coordinates_are_drawn_in_place():
    j, i = np.mgrid[:4, :5]
    lon, lat = 176.0 + 2 * i + j, 50.0 + 2 * j - 0.5 * i
    coords = {"lon": (("j", "i"), (lon + 180) % 360 - 180), "lat": (("j", "i"), lat)}
    maps = maps_of(("j", "i"), (4, 5), coords)
    mesh = maps.transpose("i", ...).ev.plot.level(10, ax=axes()).collections[0]
    corners = mesh.get_coordinates().data
    centres = ((corners[1:, 1:] + corners[:-1, :-1]) / 2).reshape(-1, 2)
    drawn = np.column_stack([centres, mesh.get_array().ravel()])
    levels = maps.return_level.sel(return_period=10).values
    expected = np.column_stack([lon.ravel(), lat.ravel(), levels.ravel()])
    np.testing.assert_allclose(sorted(drawn.tolist()), sorted(expected.tolist()))


def test_a_grid_around_the_pole_keeps_its_own_axes():
    y, x = np.mgrid[-1.5:2, -1.5:2]
    lon, lat = np.degrees(np.arctan2(y, x)), 90 - np.hypot(x, y)
    coords = {"x": x[0], "y": y[:, 0], "lon": (("y", "x"), lon), "lat": (("y", "x"), lat)}
    ax = maps_of(("y", "x"), (4, 4), coords).ev.plot.level(10, ax=axes())
    assert ax.get_xlim() == (-2, 2) and ax.get_xlabel() == "x"


def test_stations_with_positions():
    lon, lat = [1.0, 2, 3, 4, np.nan], [50.0, 52, 51, 53, np.nan]
    maps = maps_of(("site",), (5,), {"lon": ("site", lon), "lat": ("site", lat)}, spoil=True)
    ax = maps.ev.plot.level(100, ax=axes())
    np.testing.assert_array_equal(ax.collections[0].get_offsets()[:2], [[3, 51], [4, 53]])
    levels = maps.return_level.sel(return_period=100)
    np.testing.assert_array_equal(ax.collections[0].get_array()[:2], levels[2:4])
    assert legend(ax) == ["No data", "Fit failed", "1 without a position"]


def test_stations_without_positions_show_their_intervals():
    maps = maps_of(("site",), (3,), {"site": ["a", "$b^$", "c"]})
    ax = maps.ev.plot.level(100, ax=axes())
    ax.figure.draw_without_rendering()  # a name is not mathematics
    own = maps.sel(return_period=100)
    np.testing.assert_array_equal(ax.collections[0].get_offsets()[:, 1], own.return_level)
    ends = np.array(ax.collections[1].get_segments())[:, :, 1].T
    np.testing.assert_array_equal(ends, [own.return_level_lower, own.return_level_upper])


def test_lazy_maps_and_a_single_period(grid):
    lazy = grid.sel(return_period=10).chunk().ev.plot.level(ax=axes()).collections[0]
    eager = grid.ev.plot.level(10, ax=axes()).collections[0]
    np.testing.assert_array_equal(lazy.get_array(), eager.get_array())


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda maps: maps.ev.plot.level(), "needs a period. These maps have 10, 100"),
        (lambda maps: maps.ev.plot.level(50), "no period of 50 years"),
        (lambda maps: maps.sel(return_period=10).ev.plot.level(100), "no period of 100"),
        (lambda maps: maps.expand_dims(member=2).ev.plot.shape(), r"member \(2\).*isel\(member=0"),
        (lambda maps: maps.return_level.ev.plot.level(10), "whole result"),
        (lambda maps: maps.sel(lat=slice(0, 5)).ev.plot.status(), "no cells"),
        (lambda maps: maps.drop_vars("interval_width").ev.plot.width(10), "with intervals"),
    ],
)
def test_errors_say_what_to_do(grid, draw, message):
    with pytest.raises(ValueError, match=message):
        draw(grid)


@pytest.mark.parametrize(
    ("units", "shown"), [("m s^-1", "m s⁻¹"), ("m/s", "m/s"), ("m3 s-1", "m³ s⁻¹"), (None, "")]
)
def test_units(units, shown):
    assert pretty_units(units) == shown


def test_without_matplotlib_the_error_names_the_extra():
    code = (
        "import sys; sys.modules['matplotlib'] = sys.modules['jinja2'] = None\n"
        "import xarray, xrextremes.plot, xrextremes.report\n"
        "xarray.Dataset().ev.plot"
    )
    failed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "xrextremes[plot]" in failed.stderr.splitlines()[-1]


def test_every_status_has_a_colour_of_its_own():
    from xrextremes.core.flags import Status
    from xrextremes.plot.style import STATUS_COLOURS

    assert len({STATUS_COLOURS[code] for code in Status}) == len(Status)
