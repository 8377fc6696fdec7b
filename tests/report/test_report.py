import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests import recipes
from tests.formats.write import ANSWERS
from tests.report.pages import assert_levels, click, colour_at, maps_of, sample_of, settle, stored
from xrextremes.core.flags import Status
from xrextremes.core.meanings import fact_of
from xrextremes.core.quantities import main_quantity
from xrextremes.report import packing, write_report

MARKUP = "</script><img src=x onerror=\"document.title='run'\"><!-- {{ 7 * 7 }}"


def test_a_click_shows_that_cell(show, grid):
    page = show(grid)
    for lon, lat in ((170, 0), (-174, 12), (178, 8)):
        click(page, lon % 360, lat)
        assert page.inner_text("#cell h2") == f"lat {lat}, lon {lon}"
        assert_levels(page, grid.sel(lon=lon, lat=lat))
    assert page.locator("#curve .mark").count() == 3
    cautions = page.inner_text("#cell-cautions")
    assert "short_record" in cautions and "long_period" in cautions
    marks = page.locator("#levels .footnotes").all_inner_texts()
    assert ["2" in text for text in marks] == [False, False, True]  # only 100 years is that long

    page.keyboard.press("ArrowDown")
    assert_levels(page, grid.sel(lon=178, lat=4))
    page.click("#zoom-in")
    click(page, 174.5, 4)
    assert_levels(page, grid.sel(lon=174, lat=4))
    page.fill("#find-x", "-173.2")
    page.fill("#find-y", "0.9")
    page.click("#find button")
    assert_levels(page, grid.sel(lon=-174, lat=0))


def test_the_map_follows_the_period_and_marks_what_has_no_value(show, grid):
    maps = grid.copy(deep=True)
    one = {"lon": 174, "lat": 4, "return_period": 10}
    for name in ("interval_width", "return_level_upper"):
        maps[name].loc[one] = np.inf
    maps.return_level.loc[one], maps.return_level.loc[one | {"return_period": 100}] = 99, 1
    page = show(maps)
    page.uncheck("#marks")
    assert colour_at(page, 174, 4) == "#440154"  # the two ends of viridis
    page.select_option("#period", label="10")
    assert colour_at(page, 174, 4) == "#fde724"
    assert [colour_at(page, 182, lat) for lat in (12, 8)] == ["#dcdcdc", "#e6007e"]
    page.click("text=Interval width")
    assert colour_at(page, 174, 4) == "#2166ac" and "Open interval" in page.inner_text("#legend")
    click(page, 174, 4)
    assert_levels(page, maps.sel(lon=174, lat=4), "interval_width")
    page.click("#layers >> text=Return level")
    assert_levels(page, maps.sel(lon=174, lat=4))


def test_method_and_failed_cells_are_stated(show, grid):
    page = show(grid)
    method = page.inner_text("#method")
    assert all(word in method for word in ("GEV", "maximum likelihood", "95%, delta method"))
    assert f"degenerate\t1\t{fact_of(Status.DEGENERATE, {})}" in page.inner_text("#statuses")
    page.click("#failed summary")
    page.click("#failures button:text-is('lat 8, lon -178')")
    settle(page)
    assert f"No result: {fact_of(Status.DEGENERATE, {})} (degenerate)" in page.inner_text("#cell")


def test_text_from_files_stays_text(show):
    maps = maps_of(("site",), (3,), {"site": ["a", MARKUP, "c"]}, units=MARKUP, long_name=MARKUP)
    page = show(maps.assign_attrs(comment=MARKUP, model=MARKUP))
    page.select_option("#station", index=1)
    assert_levels(page, maps.isel(site=1))
    assert page.inner_text("#cell h2") == f"site {MARKUP}"
    assert MARKUP in page.inner_text("#method") and MARKUP in page.inner_text("#legend")
    assert page.locator("img").count() == 0 and page.title() != "run"


def test_stations_with_members_and_climates(show):
    coords = {"lon": ("site", [179.0, -179, 178]), "lat": ("site", [0.0, 1, 3]), "member": [7, 8]}
    sample = sample_of(("member", "site"), (2, 3), coords)
    fit = sample.ev.fit("gumbel", location={"t": xr.DataArray(np.arange(20.0), dims="year")})
    maps = fit.ev.return_levels([10, 50], at={"t": [0, 20]}, interval="delta")
    page = show(maps)
    click(page, 181, 1)
    page.get_by_label("member").select_option(label="8")
    assert_levels(page, maps.isel(site=1).sel(member=8, t=0))
    page.locator("select[id^=selector]", has_text="20").select_option(label="20")
    assert_levels(page, maps.isel(site=1).sel(member=8, t=20))

    change = fit.ev.level_change(50, reference={"t": 0}, at={"t": 20}).sel(member=7)
    click(page := show(change), 178, 3)
    assert_levels(page, change.isel(site=2), "level_change")


def test_two_dimensional_coordinates_without_intervals(show):
    j, i = np.mgrid[:3, :4]
    coords = {"lon": (("y", "x"), 5.25 + i + j), "lat": (("y", "x"), 50.5 + j)}
    maps = maps_of(("y", "x"), (3, 4), coords, interval=None)
    page = show(maps)
    click(page, 3, 1)
    assert "lon 9.25" in page.inner_text("#cell h2")
    assert_levels(page, maps.isel(y=1, x=3))
    assert "Interval width" not in page.inner_text("#layers")


def test_directions_get_a_selector(show):
    rng, time = np.random.default_rng(2), xr.date_range("1990", "2005", inclusive="left")
    speed = xr.DataArray(8 * rng.weibull(2, len(time)), {"time": time}, name="wind")
    direction = speed.copy(data=rng.uniform(0, 360, len(time)))
    fit = speed.ev.directional(direction, sectors=8, r=3).ev.fit(harmonics=(1, 0, 0))
    maps = fit.ev.return_levels([10, 50])
    page = show(maps)
    worst = maps.return_level.sel(return_period=50).idxmax().item()
    assert_levels(page, maps.sel(direction=worst))
    page.get_by_label("direction").select_option(label="225")
    assert_levels(page, maps.sel(direction=225))


def test_a_single_cell_and_period(show):
    maps = maps_of((), ()).sel(return_period=50)
    assert_levels(show(maps), maps)


def test_cells_beyond_the_first_block(show, grid):
    large = grid.isel(lat=np.arange(200) % 4, lon=np.arange(170) % 5)
    large = large.assign_coords(lat=np.arange(200) / 4, lon=np.arange(170) / 4)
    large["return_level"] = large.return_level + large.lat / 7 + large.lon / 11
    assert large.return_level.size > packing.BLOCK
    page = show(large)
    click(page, 41, 49.5)
    assert_levels(page, large.sel(lon=41, lat=49.5))


def test_any_number_survives_packing(show, grid):
    values = np.random.default_rng(1).standard_normal(60) * 10.0 ** np.arange(-120, 120, 4)
    values[:6] = 0, np.inf, -np.inf, 9.99996, 1000, -0.99999999
    maps = grid.copy(deep=True)
    maps["return_level_upper"] = (("return_period", "lat", "lon"), values.reshape(3, 4, 5))
    maps = maps.assign_coords(lat=np.arange(4), lon=np.arange(5), return_period=[1, 2, 3])
    script = """async () => {
        const name = "return_level_upper";
        const values = await readCells(name, [0], 0, 60);
        return [atlas.arrays[name].digits, [...values].map((value) => shown(name, value))];
    }"""
    digits, texts = show(maps).evaluate(script)
    found = [float(text.replace("−", "-").replace("∞", "inf")) for text in texts]
    assert found == [float(f"{value:.{digits}g}") for value in values]


def test_only_maps_are_reported_and_a_refusal_keeps_the_old_page(tmp_path):
    target, sample = tmp_path / "atlas.html", sample_of((), ())
    target.write_text("old")
    for data, found in ((sample, "a sample"), (sample.ev.fit(), "a fit"), (xr.Dataset(), "not a")):
        with pytest.raises(ValueError, match=f"needs maps, but this is {found}"):
            write_report(data, target)
    assert target.read_text() == "old" and list(tmp_path.iterdir()) == [target]


def test_the_page_says_what_it_shows_and_nothing_private(show):
    wind = recipes.source().assign_attrs(source="A hindcast, /home/me/secret/in.nc")
    maps = recipes.blocks(wind, months=[12, 1, 2]).ev.fit(smooth="auto").ev.return_levels(100)
    page = show(maps.assign_attrs(title="Winter wind", history="ran in /home/me/secret"))
    assert page.inner_text("h1") == "Winter wind"
    facts = page.inner_text("#facts")
    assert all(x in facts for x in ("m s⁻¹", "1989 to 2005", "December to February", "shape over"))
    assert page.inner_text("#credits") == "Data: A hindcast, in.nc. Coastline: Natural Earth."
    click(page, -4, 51)
    assert "secret" not in page.content() and not re.search(r"\w=|\(\)", page.inner_text("body"))
    assert page.evaluate("Boolean(atlas.coast)")


def test_listed_maxima_claim_no_season(show, grid):
    assert "Season" not in show(grid).inner_text("#facts")


def test_places_observations_and_downloads(show, tmp_path):
    fit = stored("gev_fit")
    maps = fit.ev.return_levels([2, 10, 50])
    page, cell = show(maps, fit=fit, sites={"Pier": (50.9, -4.2)}), maps.sel(lat=51, lon=-4)
    page.get_by_label("Place").select_option(label="Pier")
    assert_levels(page, cell)
    assert page.inner_text("#cell h2").startswith("Pier (18 km away)")
    assert page.locator("#curve .observed").count() == 8 + 1  # of 16 maxima, and the key
    for button, expected in (("cell", cell), ("map", maps.sel(return_period=50))):
        with page.expect_download() as saving:
            page.click(f"#download-{button}")
        table, own = pd.read_csv(saving.value.path()), expected.return_level_upper.values.ravel()
        np.testing.assert_allclose(table.return_level_upper, own[~np.isnan(own)], rtol=1e-3)


@pytest.mark.parametrize(("name", "dim"), [("months", "month"), ("idf", "duration")])
def test_one_place_has_a_table_of_its_parts(show, name, dim):
    maps = stored(f"{name}_maps").isel(lat=1, lon=1)
    page = show(maps)
    settle(page)
    rows = [x.split("\t") for x in page.locator(".across tbody tr").all_inner_texts()]
    expected = maps.return_level.sel(return_period=50)
    assert expected.dims == (dim,) and not page.is_visible("#map")
    np.testing.assert_allclose([float(x[1]) for x in rows], expected, rtol=1e-3)


def test_sectors_get_a_rose(show):
    page = show(stored("directional_maps"))
    click(page, -4, 51)
    assert page.locator(".rose .whisker").count() == 8


@pytest.mark.parametrize("name", ANSWERS)
def test_every_answer_has_a_report(show, name):
    result = stored(name)
    page, main = show(result), main_quantity(result, "")
    if name != "sites":
        for menu in page.locator("select[id^=selector]").all():
            menu.select_option(index=0)
        click(page, result.lon[1].item(), 51)
        value = result[main].isel(lat=1, lon=1).values.ravel()[0]
        numbers = re.findall(r"-?\d+\.?\d*", page.inner_text("#cell").replace("−", "-"))
        assert np.isclose(np.array(numbers, float), value, rtol=1e-3).any()
    assert "NaN" not in page.inner_text("body") and "undefined" not in page.inner_text("body")
