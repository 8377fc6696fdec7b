"""The ways to a cell: a place's dot, a position, a name, a finger and an address."""

import numpy as np
import pytest

from tests.report.pages import (
    assert_levels,
    bold_number,
    click,
    downloaded,
    find,
    maps_of,
    press,
    settle,
    stored,
    text_of,
    wait_for_start,
)

PHONE = {"viewport": {"width": 375, "height": 667}, "has_touch": True, "is_mobile": True}
HARBOUR = {"Harbour town": (11.0, -177.0)}  # in the cell without data, beside one that failed


@pytest.fixture(scope="module")
def stations():
    names = ["TORONTO CITY", "Montréal-Est", "ST. JOHN'S", *(f"Lake {k}" for k in range(17))]
    east, north = np.mgrid[-79.4:-75:5j, 43.67:46:4j].reshape(2, -1)
    coords = {"name": names, "lat": north, "lon": east}
    numbers = {"station": [str(6158355 + k) for k in range(20)]}
    return maps_of(("station",), (20,), numbers | {k: ("station", x) for k, x in coords.items()})


def test_a_place_s_dot_and_name_give_what_its_menu_gives(show, grid):
    page = show(grid, sites=HARBOUR)
    page.get_by_label("Place").select_option(label="Harbour town")
    expected = text_of(page, "#cell")
    assert_levels(page, grid.ev.sites(HARBOUR).isel(site=0))
    across, down = page.evaluate("view.toScreen(183, 11)")
    for x, y in ((across, down), (across - 70, down - 7)):
        click(page, 170, 0)
        page.click("#map", position={"x": x, "y": y})
        assert text_of(page, "#cell") == expected
    assert set(downloaded(page, "cell").place) == {"Harbour town"}


def test_positions_are_read_as_people_write_them(show, stations):
    page = show(stations)
    distance = stations.ev.sites({"a": (43.7, -79.4)}).distance.item()
    for north, east in (
        ("43.7", "-79.4"),
        ("43.7 N", "79.4 W"),
        ("n43,7", "w 79,4"),
        ("43°42′N", "79° 24' 0\" W"),
        ("+43.7°", "280.6"),
        ("43 42", "−79.4"),
        ("43.7, -79.4", ""),
    ):
        page.select_option("#station", value="5")
        find(page, north, east)
        heading = f"43.7°N, 79.4°W ({distance:.1f} km away): TORONTO CITY (6158355)"
        assert text_of(page, "#cell h2") == heading


def test_nonsense_and_far_places_are_refused(show, stations):
    page = show(stations)
    for north, east, reason in (
        ("999", "999", "A latitude lies between −90 and 90"),
        ("43.7", "999", "A longitude lies between"),
        ("79.4 W", "43.7 N", "is not a latitude"),
        ("43.7", "-79.4 W", "is not a longitude"),
        ("43 75", "-79.4", "is not a latitude"),
        ("Toronto", "0", "is not a latitude"),
        ("43.7", "79.4", "No result lies near 43.7°N, 79.4°E. The nearest is 9,"),
    ):
        page.select_option("#station", value="5")
        assert not page.is_visible("#refusal")
        find(page, north, east)
        assert reason in page.inner_text("#refusal") and page.locator("#number").count() == 0


def test_a_distant_result_gets_a_warning_and_a_distant_place_is_left_out(show, stations):
    places = {"Near": (43.7, -79.4), "Offshore": (42.0, -79.4), "Auckland": (-36.85, 174.76)}
    with pytest.warns(UserWarning, match="leaves out .*Auckland"):
        page = show(stations, sites=places)
    assert page.locator("#place option").all_inner_texts() == ["Near", "Offshore"]
    page.get_by_label("Place").select_option(label="Offshore")
    assert "186 km from Offshore" in text_of(page, "#far")
    page.get_by_label("Place").select_option(label="Near")
    assert "⚠ The nearest" not in text_of(page, "#cell")
    with pytest.raises(ValueError, match="None of the places"):
        show(stations, sites={"Auckland": places["Auckland"]})
    assert not show(stored("sites")).is_visible("#find")


def test_a_map_s_own_distance_is_a_coordinate_like_any_other(show, grid):
    page = show(grid.assign_coords(distance=grid.lat + grid.lon / 1000))
    find(page, "4 N", "174 E")
    assert text_of(page, "#cell h2").endswith("lat 4, lon 174, distance 4.17400")


def test_a_single_cell_names_its_place(show, grid):
    page = show(grid.sel(lat=4, lon=174), sites={"Reef": (4.1, 174)})
    assert text_of(page, "#cell h2") == "Reef (11 km away)"


def test_a_projected_grid_is_searched_in_degrees(show):
    j, i = np.mgrid[:3, :4]
    coords = {"lon": (("y", "x"), -5.25 - i - j), "lat": (("y", "x"), 50.5 + j)}
    find(page := show(maps := maps_of(("y", "x"), (3, 4), coords)), "51.4 N", "9.2 W")
    assert_levels(page, maps.isel(y=1, x=3))


def test_stations_are_found_by_name(show, stations):
    page = show(stations)
    assert "TORONTO CITY (6158355)" in page.locator("#station option").all_inner_texts()
    for query, station in (("city toron", 0), ("montreal est", 1), ("st johns", 2), ("6158360", 5)):
        page.fill("#search-name", query)
        page.keyboard.press("Enter")
        assert_levels(page, stations.isel(station=station))
    page.fill("#search-name", "lake")
    assert "5 more" in page.inner_text("#matches")
    press(page, "Lake 1 (6158359)")
    assert_levels(page, stations.isel(station=4))
    page.fill("#search-name", "Atlantis")
    assert page.inner_text("#matches") == "No name matches."


def test_the_address_holds_the_view(show):
    page = show(stored("months_maps"), sites={"Pier & quay": (50.9, -4.2)})
    first = page.url

    def seen():
        texts = [text_of(page, x) for x in ("#cell", "#legend", "#explanation")]
        return texts, page.evaluate("[view.magnification, ...view.centre]")

    page.select_option("#period", label="10")
    page.get_by_label("Month").select_option(label="March")
    for choose in (
        lambda: click(page, -5, 51),
        lambda: page.get_by_label("Place").select_option(index=0),
        lambda: (page.click("#zoom-in"), find(page, "50.1 N", "4.1 W"), press(page, "Cautions")),
        lambda: (press(page, "Overall level"), page.click("#tally a >> nth=0")),
    ):
        choose()
        expected = seen()
        page.reload()
        wait_for_start(page)
        assert seen() == expected
    shared = page.url
    for address, check in (
        (first + "&cell=99&zoom=x&colours=no&place=Atlantis", "state.cell === -1 && view.isWhole"),
        (shared, "state.cell === 1 && !view.isWhole"),
    ):
        page.goto(address)  # only the part after # changes, so the page is not loaded again
        page.wait_for_function(f"() => {check}")
    assert seen() == expected


def on_screen(page, x, y):
    box, (across, down) = (
        page.locator("#map").bounding_box(),
        page.evaluate(f"view.toScreen({x}, {y})"),
    )
    return box["x"] + across, box["y"] + down


def test_taps_choose_a_cell_and_do_nothing_else(show, grid):
    page, downloads = show(grid, PHONE), []
    page.on("download", downloads.append)
    page.locator("#map").scroll_into_view_if_needed()
    before = on_screen(page, 174, 4)
    for lon, lat in ((174, 4), (174, 4), (174, 4), (170, 12), (170, 12), (178, 0)):
        page.touchscreen.tap(*on_screen(page, lon, lat))
        expected = grid.return_level.sel(lon=lon, lat=lat, return_period=100).item()
        assert bold_number(page) == pytest.approx(expected, rel=5e-4)
        assert on_screen(page, 174, 4) == before
    bar = page.locator("#readout")
    assert page.inner_text("#number") in bar.inner_text() and "⚠" in bar.inner_text()
    assert 0 < bar.bounding_box()["y"] < 667 - 30
    assert not downloads and page.evaluate("visualViewport.scale") == 1
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_two_fingers_zoom_and_one_then_moves_the_map(show, grid):
    page = show(grid, PHONE)
    page.locator("#map").scroll_into_view_if_needed()
    browser, (x, y) = page.context.new_cdp_session(page), on_screen(page, 178, 6)

    def swipe(*frames):
        for k, fingers in enumerate(frames):
            points = [{"x": x + a, "y": y + b, "id": i} for i, (a, b) in enumerate(fingers)]
            kind = "touchMove" if k else "touchStart"
            browser.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        browser.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        settle(page)

    swipe(*([(0, -gap), (0, gap)] for gap in range(20, 61, 10)))
    assert page.evaluate("view.magnification") == pytest.approx(3, rel=0.02)
    assert on_screen(page, 178, 6) == pytest.approx((x, y), abs=1)
    swipe(*([(step, step)] for step in range(0, 41, 10)))
    assert on_screen(page, 178, 6) == pytest.approx((x + 40, y + 40), abs=1)
    swipe(*([(-gap, 0), (gap, 0)] for gap in range(90, 19, -10)))
    assert page.evaluate("view.isWhole && state.cell < 0 && visualViewport.scale === 1")
